"""The guard: an agent shortens its own step when its loop rings. docs/faults.md has the law.

A DER's vars move its voltage by some ``x`` pu/kvar, its neighbours' moves included. Its rule rings
once ``x`` passes a limit that follows from its own settings. So the guard holds the moves of its
voltage against those of its vars. Clouds move the two apart, and noise does not keep them together.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from voltvar.arrays import Bools, Floats, Ints
from voltvar.rules.registry import is_continuous
from voltvar.rules.settings import DerRule

LEAST_GAIN = 1 / 64
_WHOLE = 0.999  # a gain above this is 1

_LARGE_MOVE_PU, _WATCHFUL_MOVE_PU = 0.02, 0.002  # without a ceiling, and with one
_BEYOND_CLOUDS_PU = 0.06  # above a large move
_TIMES_USUAL = 6.0  # 4.8 standard deviations of Gaussian noise
_FIRST_USUAL_PU = 0.006  # until the meter's noise is known
_MOST_TIMES_LIMIT = 32.0  # beyond this the vars hardly moved, and were not the cause
_FELT_MOVE_PU = 2e-4
_LEAST_RINGING_SHARE = 0.03  # of the saturation, for a first cut
_NEAR_LIMIT, _LEAST_CORRELATION = 0.95, 0.8
_FIRST_HOLD_BLOCKS, _MOST_HOLD_BLOCKS = 2.0, 64.0
_RISE, _ROOM_TO_RISE = math.sqrt(2), 0.7
_FADE = 0.99  # for each block, so that a grid that has recovered unseen is found in the end


@dataclass
class GuardState:
    """All that the guards of some DERs remember. The last axis of each array is the DER."""

    v_pu: Floats  # recent readings: row n modulo their count is the one that update n acts on
    q_kvar: Floats  # the vars that went with them
    ceiling_kvar_per_pu: Floats  # on the step; infinite when there is none
    usual_move_pu: Floats
    strikes: Floats  # the worth of the present run of strikes
    strike_update: Floats  # when its latest one came
    strike_pu_per_kvar: Floats  # the least sensitivity in it
    seen_pu_per_kvar: Floats  # the latest sensitivity seen under a ceiling
    cut_update: Floats  # when the step was last cut
    rang: Floats  # 1 if the last block rang
    wait_blocks: Floats  # until the ceiling rises
    hold_blocks: Floats  # the wait after the next cut


class Guard:
    """The guards of one host's DERs. Each sees only its own DER's readings."""

    def __init__(self, guarded: Bools, lag_steps: int = 0) -> None:
        """``lag_steps`` is the delay that the plant adds to the rules' own."""
        self._guarded, self._lag_steps = guarded, lag_steps
        self._groups: dict[tuple[int, int], _Group] = {}
        self._timings: list[tuple[int, int]] = []
        self._watching: list[_Group] = []
        #: The share of its step that each DER runs, or None if all run the whole.
        self.gain: Floats | None = None

    def adopt(self, rules: Sequence[DerRule]) -> None:
        """Watch these rules from now on. A ceiling outlasts the rule that caused it."""
        timings = [(rule.delay_steps, rule.update_steps) for rule in rules]
        if timings != self._timings:
            self._timings, members = timings, dict[tuple[int, int], list[int]]()
            for i in np.flatnonzero(self._guarded).tolist():
                members.setdefault(timings[i], []).append(i)
            self._groups = {
                timing: _Group(np.array(index), len(rules), *timing, self._lag_steps)
                for timing, index in sorted(members.items())
            }
        for group in self._groups.values():
            group.adopt([rules[i] for i in group.index])
        self._watching = [group for group in self._groups.values() if group.has_step.any()]
        self._gather()

    def watch(self, step: int, v_pu: Floats, q_kvar: Floats, measured: Bools | None) -> bool:
        """Take a step's readings, before the rules do. Return whether `gain` may have changed."""
        changed = False
        for group in self._watching:
            changed |= group.watch(step, v_pu, q_kvar, measured)
        if changed:
            self._gather()
        return changed

    def _gather(self) -> None:
        gain = np.ones(len(self._guarded))
        for group in self._watching:
            gain[group.index] = group.gain
        self.gain = gain if (gain < 1).any() else None


class _Group:
    """DERs that share a delay and an update period. Time is counted in their updates."""

    def __init__(
        self, index: Ints, hosted: int, delay_steps: int, update_steps: int, lag_steps: int
    ) -> None:
        self.index, self._is_everyone = index, len(index) == hosted
        self._update_steps = update_steps
        self._v_late_steps, self._q_late_steps = delay_steps, delay_steps + lag_steps
        self._delay = self._q_late_steps // update_steps
        self._block = max(16, 4 * (2 * self._delay + 1))  # two periods of the ringing, or more
        self._rows = self._block + self._delay + 2
        readings, ones = np.full((self._rows, len(index)), np.nan), np.ones(len(index))
        self.state = GuardState(
            v_pu=readings,
            q_kvar=readings.copy(),
            ceiling_kvar_per_pu=np.inf * ones,
            usual_move_pu=_FIRST_USUAL_PU * ones,
            strikes=0 * ones,
            strike_update=-np.inf * ones,
            strike_pu_per_kvar=0 * ones,
            seen_pu_per_kvar=0 * ones,
            cut_update=-np.inf * ones,
            rang=0 * ones,
            wait_blocks=0 * ones,
            hold_blocks=_FIRST_HOLD_BLOCKS * ones,
        )

    def adopt(self, rules: Sequence[DerRule]) -> None:
        self.has_step: Bools = np.array(
            [r.step_kvar_per_pu > 0 and r.q_max_kvar > 0 and not is_continuous(r) for r in rules]
        )
        self._step = np.where(self.has_step, [r.step_kvar_per_pu for r in rules], 1.0)
        self._droop = np.array([rule.droop_pu_per_kvar for rule in rules])
        self._least_ringing_kvar = _LEAST_RINGING_SHARE * np.array([r.q_max_kvar for r in rules])
        self._beta = np.array([rule.beta_max for rule in rules])
        self._derive_limit()
        self._derive_large_move()

    def watch(self, step: int, v_pu: Floats, q_kvar: Floats, measured: Bools | None) -> bool:
        state, every, rows = self.state, self._update_steps, self._rows
        if measured is not None:
            v_pu = np.where(measured, v_pu, np.nan)  # no comparison with it holds
        if not self._is_everyone:
            v_pu, q_kvar = v_pu[self.index], q_kvar[self.index]
        if (due := step + self._v_late_steps) % every == 0:
            state.v_pu[due // every % rows] = v_pu
        if (due := step + self._q_late_steps) % every == 0:
            state.q_kvar[due // every % rows] = q_kvar
        if step % every:
            return False
        update, changed = step // every, False
        move_pu = state.v_pu[update % rows] - state.v_pu[(update - 1) % rows]
        # The sum of squares is the quickest way to see that no move is large.
        if not move_pu.dot(move_pu) < self._calm_pu2:
            changed = self._judge_move(update, move_pu)
        if update % self._block == 0:
            changed |= self._judge_block(update)
        elif not changed:
            return False
        self._derive_large_move()
        return changed

    def _judge_move(self, update: int, move_pu: Floats) -> bool:
        """Cut at a run of large moves that went with the vars: the plainer, the fewer."""
        state, large = self.state, np.abs(move_pu) >= self._large_move_pu
        if not large.any():
            return False
        move_kvar = state.q_kvar[update % self._rows] - state.q_kvar[(update - 1) % self._rows]
        x = move_pu / np.where(move_kvar == 0, np.nan, move_kvar)
        excess = x / self._limit
        strike = large & (excess >= _NEAR_LIMIT) & (excess <= _MOST_TIMES_LIMIT)
        if not strike.any():
            return False
        worth = np.where(excess >= 1.5, 0.5, 0.25)
        worth[np.abs(move_pu) < 2 * self._large_move_pu] /= 2
        worth[(excess >= 2) & (np.abs(move_pu) >= self._large_move_pu + _BEYOND_CLOUDS_PU)] = 1.0
        goes_on = update - state.strike_update <= 2 * self._delay + 2
        # A cloud's edge can mimic one strike or two, but with no one sensitivity behind them.
        goes_on &= (x <= 3 * state.strike_pu_per_kvar) & (3 * x >= state.strike_pu_per_kvar)
        least = np.where(goes_on, np.minimum(x, state.strike_pu_per_kvar), x)
        state.strikes = np.where(strike, worth + goes_on * state.strikes, state.strikes)
        state.strike_update = np.where(strike, update, state.strike_update)
        state.strike_pu_per_kvar = np.where(strike, least, state.strike_pu_per_kvar)
        return self._cut(update, strike & (state.strikes >= 1), least)

    def _judge_block(self, update: int) -> bool:
        """Cut at ringing that is small but lasts, and raise the ceilings that have waited."""
        state = self.state
        rows = np.arange(update - self._block, update + 1) % self._rows
        v_pu, q_kvar = state.v_pu[rows], state.q_kvar[rows]
        dv, dq = v_pu[1:] - v_pu[:-1], q_kvar[1:] - q_kvar[:-1]
        mean_pu, usual_pu = np.abs(dv).sum(axis=0) / self._block, state.usual_move_pu
        # It follows noise within a few blocks, and too slowly for ringing to hide in it.
        moved_pu = (usual_pu + np.minimum(mean_pu, 2 * usual_pu + _WATCHFUL_MOVE_PU)) / 2
        state.usual_move_pu = np.where(np.isnan(mean_pu), usual_pu, moved_pu)
        vq, qq = (dv * dq).sum(axis=0), (dq * dq).sum(axis=0)
        rings = vq > _NEAR_LIMIT * self._limit * qq
        if rings.any():
            rings &= self.has_step & (mean_pu >= _FELT_MOVE_PU)
            rings &= vq >= _LEAST_CORRELATION * np.sqrt(qq * (dv * dv).sum(axis=0))
            # At its limit a DER's vars hardly move, and any flicker then looks like a high gain.
            swings = qq >= self._block * self._least_ringing_kvar**2
            rings &= swings | np.isfinite(state.ceiling_kvar_per_pu)
        rang, state.rang = state.rang, rings * 1.0
        if not (self._any_ceiling or rings.any()):
            return False
        felt = (mean_pu >= _FELT_MOVE_PU) & (qq > 0)
        x = vq / np.where(felt, qq, 1.0)
        # What dies away after a cut is slow, and says nothing of the pattern that rang.
        is_news = felt & (update - state.cut_update > 2 * self._block)
        state.seen_pu_per_kvar = np.where(is_news, x, _FADE * state.seen_pu_per_kvar)
        rose = self._any_ceiling and self._raise_ceilings(~rings)
        return self._cut(update, rings & (rang > 0), x) or rose

    def _raise_ceilings(self, calm: Bools) -> bool:
        state, ceiling = self.state, self.state.ceiling_kvar_per_pu
        calm = calm & np.isfinite(ceiling)
        state.wait_blocks = state.wait_blocks - calm
        has_room = state.seen_pu_per_kvar <= _ROOM_TO_RISE * self._risen_limit
        rise = calm & (state.wait_blocks <= 0) & (has_room | (self.gain == 1))
        # It goes on rising after it has ceased to bind, which keeps the guard watchful for a while.
        lifted = rise & ((ceiling >= 3 * self._step) | ~self.has_step)
        state.ceiling_kvar_per_pu = np.where(lifted, np.inf, ceiling * np.where(rise, _RISE, 1.0))
        state.hold_blocks = np.where(lifted, _FIRST_HOLD_BLOCKS, state.hold_blocks)
        if rise.any():
            self._derive_limit()
        return bool(rise.any())

    def _cut(self, update: int, which: Bools, x_pu_per_kvar: Floats) -> bool:
        """Halve the step, once or as often as leaves a gain margin of 2 at ``x_pu_per_kvar``."""
        if not which.any():
            return False
        state, step = self.state, self.gain * self._step
        loop_gain = step * np.where(which, x_pu_per_kvar, 0.0)
        excess = loop_gain / math.sin(math.pi / (4 * self._delay + 2))
        halvings = np.ceil(np.log2(np.maximum(excess, 2.0)) - 1e-6)
        ceiling = np.maximum(step / 2**halvings, LEAST_GAIN * self._step)
        state.ceiling_kvar_per_pu = np.where(which, ceiling, state.ceiling_kvar_per_pu)
        state.wait_blocks = np.where(which, state.hold_blocks, state.wait_blocks)
        longer = np.minimum(2 * state.hold_blocks, _MOST_HOLD_BLOCKS)
        state.hold_blocks = np.where(which, longer, state.hold_blocks)
        state.strike_update = np.where(which, -np.inf, state.strike_update)
        state.cut_update = np.where(which, update, state.cut_update)
        state.rang = np.where(which, 0.0, state.rang)
        state.seen_pu_per_kvar = np.where(which, x_pu_per_kvar, state.seen_pu_per_kvar)
        self._derive_limit()
        return True

    def _derive_limit(self) -> None:
        ceiling = self.state.ceiling_kvar_per_pu
        self._any_ceiling = bool(np.isfinite(ceiling).any())
        share = ceiling / self._step
        self.gain: Floats = np.where(self.has_step & (share < _WHOLE), share, 1.0)
        beta = np.where(self.gain < 1, 0.0, self._beta)
        self._limit = ringing_limit(self.gain * self._step, self._droop, beta, self._delay)
        if self._any_ceiling:
            gain = np.minimum(_RISE * self.gain, 1.0)
            beta = np.where(gain < _WHOLE, 0.0, self._beta)
            self._risen_limit = ringing_limit(gain * self._step, self._droop, beta, self._delay)

    def _derive_large_move(self) -> None:
        capped = np.isfinite(self.state.ceiling_kvar_per_pu)
        least_pu = np.where(capped, _WATCHFUL_MOVE_PU, _LARGE_MOVE_PU)
        large_pu = np.maximum(least_pu, _TIMES_USUAL * self.state.usual_move_pu)
        self._large_move_pu = np.where(self.has_step, large_pu, np.inf)
        self._calm_pu2 = 0.99 * float(self._large_move_pu.min()) ** 2


def ringing_limit(
    step_kvar_per_pu: Floats, droop_pu_per_kvar: Floats, beta: Floats, delay: int
) -> Floats:
    """Return the sensitivity in pu/kvar at which each rule would ring if it were alone.

    It is where ``own + row · x = 0`` on the unit circle, in `voltvar.analysis.criterion`'s terms.
    ``delay`` counts updates.
    """
    leak = 1 + step_kvar_per_pu * droop_pu_per_kvar

    def response(angle: Floats) -> Floats:
        back = np.exp(-1j * angle)
        value: Floats = leak / (back * (1 + beta - beta * back)) - 1
        return value

    low, high = np.zeros(len(leak)), np.full(len(leak), np.pi)
    for _ in range(40 if delay else 0):
        middle = (low + high) / 2
        below = np.angle(response(middle)) + delay * middle < np.pi
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return np.abs(response(high)) / step_kvar_per_pu
