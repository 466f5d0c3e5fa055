"""What an engineer would want to be told about a run. docs/reports.md gives the thresholds."""

from __future__ import annotations

import numpy as np

from voltvar.arrays import Bools, Floats, Ints
from voltvar.clock import format_time
from voltvar.errors import name_some
from voltvar.results.blocks import DerBlock, der_blocks, feeder_blocks
from voltvar.results.run import Run

_WINDOW_STEPS, _LEAST_WINDOW_STEPS = 64, 16
_LEAST_CYCLES = 3
_LEAST_SWING_SHARE, _LEAST_SWING_PU = 0.04, 0.002
_LEAST_LIKENESS = 0.7

_SATURATED_SHARE = 0.5
_STILL_OFF_PU = 0.02

_FELT_PU = 0.002  # a third of the usual tap step
_PUSHING_SHARE = 0.2
_LEAST_OPPOSED_TAPS = 3


def diagnose(run: Run) -> list[str]:
    """Return a warning, with its remedy, for each of hunting, saturation and opposed regulators."""
    checks = (_Hunting(run), _Saturation(run), _OpposedTaps(run))
    for block in der_blocks(run):
        for check in checks:
            check.add(block)
    return [text for check in checks if (text := check.warning())]


def _names(run: Run, flagged: Bools, badness: Floats) -> str:
    order = [i for i in np.argsort(-badness, kind="stable") if flagged[i]]
    return name_some(run.setup["ders"][i]["name"] for i in order)


class _Oscillation:
    """Finds the columns that keep swinging with a steady period. Clouds swing without one."""

    def __init__(self, columns: int, least_swing: float) -> None:
        self.swing = np.zeros(columns)  # the widest of each column, 0 if it does not oscillate
        self.first_step: int | None = None
        self._least_swing = least_swing
        self._rows: Floats = np.empty((0, columns))
        self._before = np.zeros(columns, dtype=bool)
        self._windows = 0

    def add(self, rows: Floats) -> None:
        self._rows = np.vstack([self._rows, rows])
        while len(self._rows) >= 2 * _WINDOW_STEPS:
            self._judge(self._rows[:_WINDOW_STEPS], alone=False)
            self._rows = self._rows[_WINDOW_STEPS:]

    def finish(self) -> None:
        if len(self._rows) >= _LEAST_WINDOW_STEPS:
            self._judge(self._rows, alone=not self._windows)

    def _judge(self, rows: Floats, *, alone: bool) -> None:
        moves, span = np.diff(rows, axis=0), np.ptp(rows, axis=0)
        early, late = (abs(half).sum(axis=0) for half in np.array_split(moves, 2))
        now = (span >= self._least_swing) & (early + late >= 2 * _LEAST_CYCLES * span)
        now &= late >= early / 2  # ringing that dies away is only a transient
        if now.any():
            now[now] = _repeats(moves[:, now])
        # Once can be chance, so it has to go on into a second window where there is one.
        lasting = now & (self._before | alone)
        if lasting.any() and self.first_step is None:
            self.first_step = max(self._windows - 1, 0) * _WINDOW_STEPS
        self.swing = np.where(lasting, np.maximum(self.swing, span), self.swing)
        self._before, self._windows = now, self._windows + 1


def _repeats(moves: Floats) -> Bools:
    """Return where the moves turn against themselves at one lag, and repeat at a longer one."""
    turned = repeated = np.zeros(moves.shape[1], dtype=bool)
    for lag in range(1, min(len(moves), _WINDOW_STEPS) // _LEAST_CYCLES + 1):
        a, b = moves[lag:], moves[:-lag]
        likeness = (a * b).sum(axis=0) / np.sqrt((a * a).sum(axis=0) * (b * b).sum(axis=0) + 1e-300)
        repeated = repeated | (turned & (likeness >= _LEAST_LIKENESS))
        turned = turned | (likeness < 0)
    return repeated


class _Hunting:
    def __init__(self, run: Run) -> None:
        self._run = run
        # A thinned record can skip every other swing, but the feeder's table has each step.
        self._thinned = run.setup["every_steps"] > 1
        self._vars = _Oscillation(len(run.setup["ders"]), _LEAST_SWING_SHARE)

    def add(self, block: DerBlock) -> None:
        if not self._thinned:
            self._vars.add(block.q_share)

    def warning(self) -> str | None:
        found = self._feeder_oscillation() if self._thinned else self._vars
        found.finish()
        if found.first_step is None:
            return None
        setup, swing = self._run.setup, found.swing
        when = format_time(setup["start_s"] + found.first_step * setup["step_s"])
        if self._thinned:
            what = f"the voltages swing back and forth by up to {swing.max():.3f} pu"
        else:
            what = (
                f"the vars of {_names(self._run, swing > 0, swing)} swing back and forth by up "
                f"to {swing.max():.0%} of the rating"
            )
        return (
            f"Hunting: from about {when}, {what}, with a steady period. Lower `step_kvar_per_pu` "
            "or `beta_max`, lengthen a curve's `response_s`, or cut `delay_steps`; `voltvar check` "
            "tests the new settings."
        )

    def _feeder_oscillation(self) -> _Oscillation:
        found = _Oscillation(2, _LEAST_SWING_PU)
        for _, values in feeder_blocks(self._run, ["v_min_pu", "v_max_pu", "abs_kvar"]):
            # With no vars in play, whatever swings is not the inverters.
            found.add(values[:, :2] if values[:, 2].any() else np.zeros((len(values), 2)))
        return found


class _Saturation:
    def __init__(self, run: Run) -> None:
        self._run, self._rows = run, 0
        self._stuck, self._error_pu = np.zeros((2, len(run.setup["ders"])))

    def add(self, block: DerBlock) -> None:
        error_pu = block.v_pu - self._run.setup["target_pu"]
        stuck = block.at_limit & (abs(error_pu) > _STILL_OFF_PU)
        self._rows += len(block.steps)
        self._stuck += stuck.sum(axis=0)
        self._error_pu += np.where(stuck, error_pu, 0).sum(axis=0)

    def warning(self) -> str | None:
        share = self._stuck / max(self._rows, 1)
        flagged = share >= _SATURATED_SHARE
        if not flagged.any():
            return None
        mean_pu = self._error_pu / np.maximum(self._stuck, 1)
        worst_pu = max(mean_pu[flagged], key=abs)
        side, move = ("above", "lower") if worst_pu > 0 else ("below", "raise")
        upstream = "the regulators' setpoints" if self._run.setup.get("regulators") else "the taps"
        return (
            f"Saturation: {_names(self._run, flagged, abs(mean_pu))} sat at the var limit for at "
            f"least {share[flagged].min():.0%} of the run, the worst with its voltage still "
            f"{abs(worst_pu):.3f} pu {side} the target. No rule can do more there. Raise "
            f"`kvar_max` or `kva`, {move} {upstream}, or move `design.target_pu`."
        )


class _OpposedTaps:
    """Counts the tap steps that moved the DERs' voltages the way that they were pushing against."""

    def __init__(self, run: Run) -> None:
        self._run, self._opposed = run, 0
        self._last: tuple[Ints, Floats] | None = None
        found = [np.empty((0, 2))]
        for steps, values in feeder_blocks(run, ["tap_operations"]):
            found.append(np.column_stack([steps, values])[values[:, 0] > 0])
        self._tap_steps, taps = np.vstack(found).T
        self._taps_so_far = np.concatenate([[0], np.cumsum(taps)])

    def add(self, block: DerBlock) -> None:
        if not len(self._tap_steps):
            return
        steps_before, v_before_pu = self._last or (block.steps[:1], block.v_pu[:1])
        self._last = block.steps[-1:], block.v_pu[-1:]
        steps = np.concatenate([steps_before, block.steps])
        taps = np.diff(self._taps_so_far[np.searchsorted(self._tap_steps, steps, side="right")])
        moved_pu = np.diff(np.vstack([v_before_pu, block.v_pu]), axis=0)[taps > 0]
        felt_pu = np.where(abs(moved_pu) >= _FELT_PU, moved_pu, 0)
        against = -(felt_pu * block.q_share[taps > 0]).sum(axis=1)
        opposed = against > _PUSHING_SHARE * abs(felt_pu).sum(axis=1)
        self._opposed += int(taps[taps > 0][opposed].sum())

    def warning(self) -> str | None:
        total, setup = int(self._taps_so_far[-1]), self._run.setup
        if self._opposed < max(_LEAST_OPPOSED_TAPS, total / 2):
            return None
        aims = [r for r in setup.get("regulators", ()) if r["target_pu"] is not None]
        aims.sort(key=lambda r: -abs(r["target_pu"] - setup["target_pu"]))
        listed = name_some((f"{r['name']} at {r['target_pu']:.3f} pu" for r in aims), 2)
        return (
            f"Regulators pull against the inverters: {self._opposed} of {total} tap steps moved "
            "the voltage the way that the inverters were spending vars to prevent. The target is "
            f"{setup['target_pu']:g} pu"
            + (f", and the setpoints are {listed}, before line-drop compensation" if aims else "")
            + ". Bring `design.target_pu` and the regulators' `vreg` together, widen their "
            "`band`, or use a designed rule with a higher `design.objective.regulator_weight`."
        )
