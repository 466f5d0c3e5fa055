"""Another simulator as the plant: its publications in, checked, and setpoints out."""

from __future__ import annotations

import cmath
import json
import math
from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from voltvar.arrays import Floats
from voltvar.clock import format_time
from voltvar.errors import RunError
from voltvar.results.rows import EquipmentState, Solution
from voltvar.rules.open_loop import OpenLoopRule
from voltvar.rules.registry import rule_type
from voltvar.rules.ruleset import DeviceSettings
from voltvar.simulation.external.site import ExternalSite
from voltvar.simulation.external.wiring import Tap
from voltvar.simulation.feeder.plant import Setpoints
from voltvar.simulation.messages import Notice
from voltvar.simulation.setup.plan import Plan

#: A key's content: text for the JSON types, else its numbers.
Content = str | Sequence[float]

_PLAUSIBLE_PU = (0.5, 1.5)
#: In ratings. It is far enough to be a wrong unit or key, and not an overload.
_MOST_POWER = 3.0
#: Delivered vars this near a setpoint, as a share of the rating, are that setpoint.
_SAME_SHARE = 0.01
_OPPOSED_STEPS = 3
_UNPUBLISHED_BELOW = -1e48


class MappedPlant:
    """``fetch`` returns what was published on a key since it was last asked, or else None."""

    def __init__(
        self, site: ExternalSite, plan: Plan, fetch: Callable[[str], Content | None]
    ) -> None:
        self.notices: list[Notice] = []
        self._site, self._wiring, self._plan, self._fetch = site, site.wiring, plan, fetch
        self._mapping = site.mapping
        nameplates = [inverter.nameplate for inverter in site.der_config().inverters]
        self._kvar_max = np.array([each.kvar_rating for each in nameplates])
        self._kva = np.array([each.kva for each in nameplates])
        self._held: dict[str, tuple[int, Sequence[float] | dict[str, float]]] = {}
        self._zeros = self._v_pu = self._opposed_steps = np.zeros(len(nameplates))
        self._sent = deque([self._zeros] * (1 + site.mapping.lag_steps))
        self._step = 0
        if any(each.ride_through or each.full_vars_from_kw for each in nameplates):
            self._cannot_send(plan.first_step, "`ride_through` and `night_vars`")
        kinds = [rule_type(inverter.rule) for inverter in site.der_config().inverters]
        for kind in () if site.wiring.power else kinds:
            if isinstance(kind, OpenLoopRule) and kind.follows_output:
                text = f"The mapping has no `power`, so the rule '{kind.name}' takes it as 0 kW."
                self.notices.append(Notice(text, plan.start_s))
                break

    def step(self, step: int, setpoints: Setpoints, interval_s: float | None = None) -> Solution:
        self._step, wiring, q_set_kvar = step, self._wiring, setpoints.q_kvar
        if setpoints.p_limit_kw is not None:
            self._cannot_send(step, "the agents' kW limits")
        self._sent.popleft()
        self._sent.append(q_set_kvar)
        in_force_kvar = self._sent[0]
        for key in wiring.inputs:
            self._refresh(key)
        v_pu = self._voltages()
        self._v_pu = np.array([v_pu[rows].mean() for rows in self._site.der_rows])
        p_kw = self._powers(wiring.power, "kW") if wiring.power else self._zeros
        q_kvar = in_force_kvar
        if wiring.delivered:
            q_kvar = self._powers(wiring.delivered, "kvar")
            self._check_sign(q_kvar, in_force_kvar)
        return Solution(
            self._plan.time_s(step), True, v_pu[: len(self._site.monitored_names)], self._v_pu,
            None, p_kw, p_kw, in_force_kvar, q_kvar, (math.nan,) * 3, 0,
        )  # fmt: skip

    def run_commands(self, step: int) -> None:
        """A study with another simulator has no such events."""

    def command_devices(self, step: int, settings: DeviceSettings) -> None:
        if settings:
            self._cannot_send(step, "the settings for regulators and capacitors")

    def equipment(self, solution: Solution) -> EquipmentState:
        return EquipmentState()

    def positions(self) -> Floats:
        return np.empty(0)

    def probes(self) -> Floats:
        """Return the DERs' own voltages, which need not be among the monitored ones."""
        return self._v_pu

    def feedback_kvar(self, solution: Solution) -> Floats:
        """Return the vars from which the agents take their next step.

        With a lag, an inverter that follows its setpoints will reach the newest. Stepping from the
        vars that it has now would split the loop in two, which momentum then drives apart.
        """
        if not self._mapping.lag_steps:
            return solution.q_kvar
        follows = abs(solution.q_kvar - solution.q_set_kvar) <= _SAME_SHARE * self._kvar_max
        return np.where(follows, self._sent[-1], solution.q_kvar)

    def publications(self, q_set_kvar: Floats) -> dict[str, Content]:
        """Return the setpoints as the other simulator takes them, by key."""
        by_key: dict[str, list[tuple[Tap, float]]] = {}
        for tap, kvar in zip(self._wiring.setpoints, q_set_kvar.tolist(), strict=True):
            by_key.setdefault(tap.key, []).append((tap, kvar / tap.scale + 0.0))  # no -0.0
        return {key: self._encode(entries) for key, entries in by_key.items()}

    def _cannot_send(self, step: int, what: str) -> None:
        text = f"The other simulator takes only var setpoints, so {what} had no effect."
        self.notices.append(Notice(text, self._plan.time_s(step)))

    def _encode(self, entries: list[tuple[Tap, float]]) -> Content:
        signal = self._mapping.setpoints
        if signal.type == "commands":
            return json.dumps(
                [{"obj_name": t.id, "obj_property": "kvar", "val": repr(v)} for t, v in entries]
            )
        if signal.type == "json":
            ids, values = [tap.id for tap, _ in entries], [value for _, value in entries]
            return json.dumps({"ids": ids, "values": values, "units": signal.unit})
        return [value for _, value in sorted(entries, key=lambda entry: entry[0].index or 0)]

    def _refresh(self, key: str) -> None:
        content = self._fetch(key)
        if isinstance(content, str):
            self._held[key] = self._step, self._by_id(key, content)
        elif content is not None:
            if any(value < _UNPUBLISHED_BELOW for value in content):
                cause = "holds -1e49, which is how HELICS reads an unpublished value"
                raise self._refusal(key, cause, "Its publisher passes on an input that is unset.")
            self._held[key] = self._step, content
        elif key not in self._held:
            remedy = "The other simulator must publish it at time 0, and at each step after."
            raise self._refusal(key, "has never been published", remedy)
        elif self._step - self._held[key][0] > self._mapping.hold_steps:
            last = format_time(self._plan.time_s(self._held[key][0]))
            raise self._refusal(
                key,
                f"is stale: it was last published for {last}",
                "Check that the other simulator still runs, with the study's step and duration and "
                "the mapping's `time_unit`. If it publishes only changes, set `hold_steps`.",
            )

    def _by_id(self, key: str, text: str) -> dict[str, float]:
        try:
            content = json.loads(text)
            pairs = zip(content["ids"], content["values"], strict=True)
            return {str(name).lower(): float(value) for name, value in pairs}
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
            cause = f"is not JSON with as many `ids` as `values`: {text[:60]!r}"
            raise self._refusal(key, cause, "Check its `type` in the mapping.") from error

    def _value(self, tap: Tap, key: str) -> complex:
        content = self._held[key][1]
        if isinstance(content, dict):
            if str(tap.id).lower() not in content:
                raise self._refusal(
                    key,
                    f"has no id '{tap.id}', for {tap.name}",
                    f"Its ids begin {', '.join(list(content)[:3])}. Check `id` in the mapping.",
                )
            return content[str(tap.id).lower()]
        width = 1 if tap.type in ("double", "vector") else 2
        if len(content) < width * (1 + (tap.index or 0)) or len(content) % width:
            cause = f"holds {len(content)} numbers, and none is for {tap.name}"
            raise self._refusal(key, cause, "Check `type` and `index` in the mapping.")
        if tap.index is not None:
            content = content[width * tap.index : width * (tap.index + 1)]
        if not math.isfinite(sum(content)):
            cause = f"gives {tap.name} a value that is not a finite number"
            raise self._refusal(key, cause, "The other simulator's power flow may have failed.")
        if tap.type == "polar_vector":
            return sum(map(cmath.rect, content[::2], map(math.radians, content[1::2])))
        return sum(content) if width == 1 else complex(sum(content[::2]), sum(content[1::2]))

    def _voltages(self) -> Floats:
        taps, spans = self._wiring.voltages, self._wiring.spans
        values = []
        for tap in taps:
            imaginary = self._value(tap, tap.imag_key) if tap.imag_key else 0
            values.append(tap.scale * (self._value(tap, tap.key) + 1j * imaginary))
        v_pu = np.empty(len(spans))
        for row, (name, ends, scale) in enumerate(spans):
            v_pu[row] = scale * abs(values[ends[0]] - sum(values[end] for end in ends[1:]))
            if not _PLAUSIBLE_PU[0] <= v_pu[row] <= _PLAUSIBLE_PU[1]:
                raise self._refusal(
                    taps[ends[0]].key,
                    f"puts {name} at {v_pu[row]:.4g} pu, which is implausible",
                    "Check `unit`, `base_v` and `index` under `voltages` in the mapping.",
                )
        return v_pu

    def _powers(self, taps: Sequence[Tap], unit: str) -> Floats:
        values = np.empty(len(taps))
        for row, tap in enumerate(taps):
            value = self._value(tap, tap.key)
            reactive = unit == "kvar" and isinstance(value, complex)
            values[row] = tap.scale * (value.imag if reactive else value.real)
            # A problem file gives no kVA, and a DER may offer few vars for its size.
            known = unit == "kvar" or self._site.knows_kva
            most = _MOST_POWER * max(self._kva[row], 1) if known else math.inf
            if not (math.isfinite(values[row]) and abs(values[row]) <= most):
                raise self._refusal(
                    tap.key,
                    f"gives {tap.name} {values[row]:.4g} {unit}, which is implausible",
                    "Check its `unit` and `index` in the mapping.",
                )
        return values

    def _check_sign(self, q_kvar: Floats, q_set_kvar: Floats) -> None:
        near_kvar = _SAME_SHARE * self._kvar_max
        opposed = (abs(q_kvar + q_set_kvar) < near_kvar) & (abs(q_set_kvar) > near_kvar)
        self._opposed_steps = (self._opposed_steps + 1) * opposed
        if self._opposed_steps.max() >= _OPPOSED_STEPS:
            der = int(self._opposed_steps.argmax())
            tap = self._wiring.delivered[der]
            raise self._refusal(
                tap.key,
                f"gives {tap.name} {q_kvar[der]:.4g} kvar, the opposite of its setpoint",
                "Check `sign` under `setpoints` and under `delivered` in the mapping.",
            )

    def _refusal(self, key: str, cause: str, remedy: str) -> RunError:
        when = format_time(self._plan.time_s(self._step))
        return RunError(f"at {when}, '{key}' {cause}", remedy=remedy)
