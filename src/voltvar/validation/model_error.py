"""Both linear models against OpenDSS, on scenarios from a study.

No prediction uses the solve that it is compared with. With no control, each model gets only the
loads and the solar. Under the rules, each works out their equilibrium itself, and OpenDSS is then
solved at those very powers. There `operating` is used as the designer uses it: ``v0`` is the
scenario's own voltage with no vars, and the model predicts what the vars add.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from voltvar.analysis.problem import Problem, available_vars
from voltvar.analysis.rest import come_to_rest
from voltvar.arrays import Floats
from voltvar.clock import format_time
from voltvar.errors import RunError
from voltvar.grid.feeder import DEAD_PU
from voltvar.grid.linear import LinearModel, Powers
from voltvar.rules.settings import DerRule
from voltvar.simulation.designer.active_power import with_active_power
from voltvar.simulation.setup.conditions import Block
from voltvar.simulation.setup.site import Site

_SAMPLES_FOR_A_MEAN = 61
_AWAY = 0.8  # where nothing varies, the share of the powers at which to linearize
_MOST_ROUNDS, _SETTLED_PU = 15, 1e-5


@dataclass(frozen=True)
class ModelErrors:
    """One model in one case. Arrays are scenarios × something; NaN is a solve that failed."""

    times_s: Floats
    p_kw: Floats
    q_kvar: Floats
    linear_pu: Floats
    nonlinear_pu: Floats  # at the same powers
    settled_pu: Floats  # where the rules come to rest on OpenDSS itself

    @classmethod
    def join(cls, parts: Sequence[ModelErrors]) -> ModelErrors:
        names = cls.__dataclass_fields__
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


class ModelTrials:
    """The taps and capacitors stay where they come to rest at the study's start."""

    def __init__(self, site: Site, rules: Sequence[DerRule]) -> None:
        self._site, self._feeder, self._rules = site, site.feeder, rules
        self.warnings: dict[str, None] = {}

    def run(self) -> dict[tuple[str, str], ModelErrors]:
        """Return a trial for each model and case."""
        time, design = self._site.study.time, self._site.study.design
        count = min(design.scenarios, time.steps)
        times_s = time.start_s + time.step_s * np.floor(
            (np.arange(count) + 0.5) * time.steps / count
        )
        last_s = time.start_s + (time.steps - 1) * time.step_s
        self._site.settle_at(time.start_s)
        flat = LinearModel(self._feeder, flat=True)
        periods, parts = times_s // design.every_s, []
        for period in np.unique(periods):
            first_s, end_s = period * design.every_s, (period + 1) * design.every_s
            span_s = np.linspace(
                max(first_s, time.start_s), min(end_s, last_s), _SAMPLES_FOR_A_MEAN
            )
            parts.append(self._period(flat, times_s[periods == period], span_s))
        return {key: ModelErrors.join([part[key] for part in parts]) for key in parts[0]}

    def _period(
        self, flat: LinearModel, times_s: Floats, span_s: Floats
    ) -> dict[tuple[str, str], ModelErrors]:
        block, point = (
            self._site.conditions.at(times_s),
            self._site.conditions.at(span_s).powers.mean(),
        )
        if np.isclose(block.powers.stacked(), point.stacked()).all(axis=1).any():
            point = Powers(**{name: _AWAY * values for name, values in vars(point).items()})
            self.warnings[
                f"The profiles do not vary, so `operating` was linearized at {_AWAY:.0%} of their "
                "powers. At the scenario itself it would be exact by construction."
            ] = None
        idle = self._linearize(point, span_s.mean())
        uncontrolled_pu = self._solve(block.powers, times_s)
        v0_pu = np.nan_to_num(uncontrolled_pu, nan=1.0)
        # As in a run, X is renewed at the vars that the rules use on average.
        used_kvar = self._equilibrium(idle, v0_pu, block).q_kvar.mean(axis=0)
        busy = self._linearize(replace(point, q_kvar=used_kvar), span_s.mean())
        settled_pu = self._settle_on_opendss(busy, uncontrolled_pu, block, times_s)

        def trial(powers: Powers, linear_pu: Floats) -> ModelErrors:
            controlled = powers is not block.powers
            real_pu = self._solve(powers, times_s) if controlled else uncontrolled_pu
            rest_pu = settled_pu if controlled else uncontrolled_pu
            return ModelErrors(times_s, powers.p_kw, powers.q_kvar, linear_pu, real_pu, rest_pu)

        by_flat = self._equilibrium(flat, flat.predict(block.powers), block)
        by_busy = self._equilibrium(busy, v0_pu, block)
        change_pu = busy.predict(by_busy) - busy.predict(block.powers)
        return {
            ("flat", "no_control"): trial(block.powers, flat.predict(block.powers)),
            ("flat", "designed"): trial(by_flat, flat.predict(by_flat)),
            ("operating", "no_control"): trial(block.powers, idle.predict(block.powers)),
            ("operating", "designed"): trial(by_busy, uncontrolled_pu + change_pu),
        }

    def _equilibrium(
        self, model: LinearModel, v0_pu: Floats, block: Block, p_kw: Floats | None = None
    ) -> Powers:
        """``v0_pu`` is with no vars, and with the output ``p_kw``: by default, all there is."""
        feeder = self._feeder
        problem = Problem(
            x=model.x,
            v0=v0_pu,
            x_der=model.x_der,
            v0_der=feeder.der_voltages(v0_pu),
            kvar_max=feeder.capability.kvar_max,
            der_names=tuple(der.name for der in feeder.ders),
            **available_vars(block.least_kvar, block.most_kvar, feeder.capability.kvar_max),
        )
        available_kw, names = block.powers.p_kw, [rule.rule for rule in self._rules]
        p_kw = available_kw if p_kw is None else p_kw
        problem = with_active_power(
            problem, feeder, model, names, available_kw=available_kw, p_kw=p_kw
        )
        q_kvar, p_kw, _ = come_to_rest(problem, self._rules)
        return replace(block.powers, p_kw=available_kw if p_kw is None else p_kw, q_kvar=q_kvar)

    def _settle_on_opendss(
        self, model: LinearModel, v_pu: Floats, block: Block, times_s: Floats
    ) -> Floats:
        """Correct ``v0`` by a solve and settle again, until the real voltages stop moving."""
        powers = block.powers
        for _ in range(_MOST_ROUNDS):
            v0_pu = np.nan_to_num(v_pu, nan=1.0) - powers.q_kvar @ model.x.T
            powers = self._equilibrium(model, v0_pu, block, powers.p_kw)
            before_pu, v_pu = v_pu, self._solve(powers, times_s)
            moved_pu = np.nan_to_num(abs(v_pu - before_pu)).max()
            if moved_pu < _SETTLED_PU:
                return v_pu
        self.warnings[
            f"The rules' equilibrium on OpenDSS was found only to {moved_pu:.0e} pu, which limits "
            "the accuracy of `cost_nonlinear`."
        ] = None
        return v_pu

    def _linearize(self, powers: Powers, time_s: float) -> LinearModel:
        powers.apply(self._feeder)
        if not self._feeder.solve(time_s, controls=False):
            raise RunError(
                f"the power flow does not converge around {format_time(round(time_s))}",
                remedy="Check the size and unit of the load and solar with `voltvar inspect`.",
            )
        return LinearModel(self._feeder)

    def _solve(self, powers: Powers, times_s: Floats) -> Floats:
        v_pu = np.full((len(times_s), len(self._feeder.monitored)), np.nan)
        for row, time_s in enumerate(times_s):
            powers.apply(self._feeder, row)
            if self._feeder.solve(time_s, controls=False) and self._feeder.v_pu.min() > DEAD_PU:
                v_pu[row] = self._feeder.v_pu
        return v_pu
