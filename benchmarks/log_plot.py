"""Small log-log plots as SVG, which needs no browser to draw and is text in the repository."""

import math
from collections.abc import Iterator, Mapping, Sequence

WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM = 400, 290, 56, 28, 34, 46
COLOURS = ("#1f6fb2", "#c9620a")

Series = Mapping[str, Sequence[float]]


def log_plots(x_title: str, x: Sequence[float], panels: Mapping[str, Series]) -> str:
    """Return one panel for each title, side by side."""
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH * len(panels)}" height="{HEIGHT}" '
        'font-family="sans-serif" font-size="12">',
        '<rect width="100%" height="100%" fill="white"/>',
    ]
    for place, (title, series) in enumerate(panels.items()):
        lines.append(f'<g transform="translate({place * WIDTH})">')
        lines += [*_panel(x_title, x, title, series), "</g>"]
    return "\n".join([*lines, "</svg>", ""])


def _panel(x_title: str, x: Sequence[float], title: str, series: Series) -> Iterator[str]:
    values = [value for each in series.values() for value in each]
    ticks = [digit * 10.0**power for power in range(-2, 7) for digit in (1, 2, 5)]
    low, high = max(t for t in ticks if t <= min(values)), min(t for t in ticks if t > max(values))

    def across(value: float) -> float:
        share = math.log(value / x[0]) / math.log(x[-1] / x[0])
        return round(LEFT + share * (WIDTH - LEFT - RIGHT), 1)

    def down(value: float) -> float:
        share = math.log(high / value) / math.log(high / low)
        return round(TOP + share * (HEIGHT - TOP - BOTTOM), 1)

    def text(left: float, top: float, words: str, anchor: str, colour: str = "#222") -> str:
        return f'<text x="{left}" y="{top}" text-anchor="{anchor}" fill="{colour}">{words}</text>'

    yield text(LEFT, TOP - 14, title, "start")
    yield text((WIDTH + LEFT - RIGHT) / 2, HEIGHT - 8, x_title, "middle")
    for tick in (tick for tick in ticks if low <= tick <= high):
        yield f'<path d="M{LEFT} {down(tick)}H{WIDTH - RIGHT}" stroke="#ddd"/>'
        yield text(LEFT - 8, down(tick) + 4, f"{tick:,g}", "end")
    for tick in x:
        yield text(across(tick), HEIGHT - BOTTOM + 18, f"{tick:,g}", "middle")
    for row, (name, y) in enumerate(series.items()):
        points, colour = [(across(a), down(b)) for a, b in zip(x, y, strict=True)], COLOURS[row]
        path = " ".join(f"{a},{b}" for a, b in points)
        yield f'<polyline points="{path}" fill="none" stroke="{colour}" stroke-width="2"/>'
        yield from (f'<circle cx="{a}" cy="{b}" r="3" fill="{colour}"/>' for a, b in points)
        yield text(LEFT + 8, TOP + 16 * (row + 1), name, "start", colour)
