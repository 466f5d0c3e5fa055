"""Times as people read them. Inside the product a time is seconds from the first midnight."""


def format_time(time_s: float) -> str:
    """Return ``HH:MM``, with seconds if there are any. Hours count on past 24."""
    minutes, seconds = divmod(round(time_s, 6), 60)
    text = f"{int(minutes // 60):02d}:{int(minutes % 60):02d}"
    return f"{text}:{seconds:09.6f}".rstrip("0").rstrip(".") if seconds else text


def format_day_and_time(time_s: float) -> str:
    """Return ``HH:MM`` on the first day, and after it a time such as ``day 12, 14:30``."""
    days, within_s = divmod(round(time_s, 6), 86400)
    return f"day {days + 1:.0f}, {format_time(within_s)}" if days > 0 else format_time(time_s)


def format_duration(duration_s: float) -> str:
    """Return a duration in the largest unit that divides it, such as ``90min``."""
    for unit, size_s in (("h", 3600), ("min", 60)):
        if duration_s >= size_s and duration_s % size_s == 0:
            return f"{int(duration_s // size_s)}{unit}"
    return f"{duration_s:.12g}s"
