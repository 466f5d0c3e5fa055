"""What an engineer would want to be told about a run. docs/reports.md gives the thresholds."""

from __future__ import annotations

import numpy as np

from voltvar.arrays import Bools, Floats, Ints
from voltvar.clock import format_time
from voltvar.errors import name_some
from voltvar.results.blocks import DerBlock, der_blocks, feeder_blocks
from voltvar.results.device_hunting import hunting_devices
from voltvar.results.oscillation import Oscillation
from voltvar.results.run import Run

_MEANS_OF = (1, 4, 16)  # slower swings show in the means of several rows
# In rows. Unless a row is one step, a short period says nothing of what follows what.
_ANY_PERIOD, _SLOW_PERIOD, _FAST_PERIOD = (2, 21), (5, 21), (2, 6)
_LEAST_SWING_SHARE, _LEAST_SWING_PU = 0.04, 0.002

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
    hunting, *others = (check.warning() for check in checks)
    # A loop that hunts also hits its limits and upsets the taps, and their remedies would mislead.
    return [hunting] if hunting else hunting_devices(run) + [text for text in others if text]


def _names(run: Run, flagged: Bools, badness: Floats) -> str:
    order = [i for i in np.argsort(-badness, kind="stable") if flagged[i]]
    return name_some((run.setup["ders"][i]["name"] for i in order), 3)


class _Hunting:
    def __init__(self, run: Run) -> None:
        self._run, count = run, len(run.setup["ders"])
        self._scales = [
            Oscillation(
                count,
                _LEAST_SWING_SHARE,
                mean_of=rows,
                periods=_ANY_PERIOD if rows * run.setup["every_steps"] == 1 else _SLOW_PERIOD,
            )
            for rows in _MEANS_OF
        ]

    def add(self, block: DerBlock) -> None:
        for scale in self._scales:
            scale.add(block.steps, block.q_share, block.v_pu)

    def warning(self) -> str | None:
        for found in self._scales:
            if found.finish():
                names = _names(self._run, found.swing > 0, found.swing)
                size = f"{found.swing.max():.0%} of the rating"
                return self._words(found, f"the vars of {names}", size)
        if self._run.setup["every_steps"] == 1 or not self._run.summary["kvarh"]:
            return None
        # A thinned record can skip every other swing, but the feeder's table has each step.
        found = Oscillation(2, _LEAST_SWING_PU, periods=_FAST_PERIOD)
        for steps, v_pu in feeder_blocks(self._run, ["v_min_pu", "v_max_pu"]):
            found.add(steps, v_pu, v_pu)
        if found.finish():
            return self._words(found, "the voltages", f"{found.swing.max():.3f} pu")
        return None

    def _words(self, found: Oscillation, what: str, size: str) -> str:
        setup = self._run.setup
        when = format_time(setup["start_s"] + found.first_step * setup["step_s"])
        return (
            f"Hunting: from about {when}, {what} swing back and forth by up to {size}, with a "
            "steady period. Lower `step_kvar_per_pu` or `beta_max`, lengthen a curve's "
            "`response_s`, or cut `delay_steps`; `voltvar check` tests the new settings."
        )


class _Saturation:
    def __init__(self, run: Run) -> None:
        self._run, self._rows = run, 0
        self._stuck, self._error_pu, self._distance_pu = np.zeros((3, len(run.setup["ders"])))

    def add(self, block: DerBlock) -> None:
        error_pu = block.v_pu - self._run.setup["target_pu"]
        # Vars that push its own voltage away from the target serve other nodes, by design.
        stuck = block.at_limit & (abs(error_pu) > _STILL_OFF_PU) & (block.q_share * error_pu <= 0)
        self._rows += len(block.steps)
        self._stuck += stuck.sum(axis=0)
        self._error_pu += np.where(stuck, error_pu, 0).sum(axis=0)
        self._distance_pu += np.where(stuck, abs(error_pu), 0).sum(axis=0)

    def warning(self) -> str | None:
        share = self._stuck / max(self._rows, 1)
        flagged = share >= _SATURATED_SHARE
        if not flagged.any():
            return None
        mean_pu = self._distance_pu / np.maximum(self._stuck, 1)
        worst = np.argmax(mean_pu * flagged)
        side, move = ("above", "lower") if self._error_pu[worst] > 0 else ("below", "raise")
        upstream = "the regulators' setpoints" if self._run.setup.get("regulators") else "the taps"
        return (
            f"Saturation: {_names(self._run, flagged, mean_pu)} sat at the var limit for at "
            f"least {share[flagged].min():.0%} of the run, the worst with its voltage still "
            f"{mean_pu[worst]:.3f} pu {side} the target. No rule can do more there. Raise "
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
        all_designed = setup.get("designed_devices") and not setup.get("regulators")
        if all_designed or self._opposed < max(_LEAST_OPPOSED_TAPS, total / 2):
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
            "`band`, or use a designed rule with a higher `design.objective.regulator_weight`. "
            "`controls: designed` sets the regulators and the inverters together."
        )
