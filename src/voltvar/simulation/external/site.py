"""A study whose feeder another simulator plays, and what the designer can know of it."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from voltvar.analysis.problem import Problem, available_vars, var_range
from voltvar.analysis.problem_file import load_problem
from voltvar.arrays import Floats
from voltvar.errors import InputError, suggest
from voltvar.grid.terminals import Pair
from voltvar.inputs.paths import fold
from voltvar.rules.settings import DEFAULT_KVAR_PER_KVA, Nameplate
from voltvar.simulation.designer.history import Window, stride
from voltvar.simulation.designer.scenarios import first_problem
from voltvar.simulation.external.wiring import Metered, Terminal, Wiring
from voltvar.simulation.feeder.schedule import period_steps
from voltvar.simulation.messages import Request
from voltvar.simulation.setup.der_configuration import DerConfiguration, configure_ders
from voltvar.simulation.setup.site import Site
from voltvar.study.inverter_functions import with_functions
from voltvar.study.mapping import load_mapping
from voltvar.study.schema import Der, Study


def open_site(study: Study) -> Site | ExternalSite:
    return ExternalSite(study) if study.federation.plant else Site.build(study)


class ExternalSite:
    """It is the designer's `ProblemSource` too. X comes from the study's model or problem file."""

    def __init__(self, study: Study) -> None:
        assert study.federation.plant
        self.study, self.mapping = study, load_mapping(study.federation.plant)
        _refuse_what_needs_our_feeder(study)
        self._known = _ProblemFile(study) if study.has_problem_file else _Model(study)
        self.knows_kva = not study.has_problem_file
        known = self._known
        try:
            self._rows = self._monitored_rows()
            # The monitored voltages come first, and then those that only a DER needs.
            rows = list(dict.fromkeys([*self._rows, *(r for own in known.der_rows for r in own)]))
            ders = [_metered_der(name, plate) for name, plate in known.nameplates.items()]
            terminals = [known.terminals[row] for row in rows]
            self.wiring = Wiring(self.mapping, terminals, ders, study.federation.prefix)
        except InputError as error:
            raise error.within(study.federation.plant) from None
        place_of = {row: place for place, row in enumerate(rows)}
        #: For each DER, the wiring's spans of which its voltage is the mean.
        self.der_rows = [[place_of[row] for row in own] for own in known.der_rows]
        self.monitored_names = tuple(known.terminals[row].whole.name for row in self._rows)

    @property
    def notes(self) -> list[str]:
        notes = [*self._known.notes, "The other simulator's losses and head power are not known."]
        if not self.mapping.delivered:
            notes.append("The mapping has no `delivered`, so DERs are taken to meet any setpoint.")
        if not self.mapping.power:
            notes.append("The mapping has no `power`, so `p_kw` is recorded as 0.")
        return notes

    def der_config(self) -> DerConfiguration:
        der_config = configure_ders(self.study, self._known.nameplates, self.monitored_names)
        # The designer allows for the plant's lag as it does for a late measurement.
        lag = self.mapping.lag_steps
        inverters = tuple(replace(i, delay_steps=i.delay_steps + lag) for i in der_config.inverters)
        return replace(der_config, inverters=inverters)

    def describe(self) -> dict[str, Any]:
        """Return what a report needs to know of the feeder."""
        profiles = dict.fromkeys(("load", "solar"), "the other simulator's own")
        return {"profiles": profiles, "regulators": [], "map": self._known.map()}

    def problem(self, request: Request, window: Window | None) -> tuple[Problem, list[str]]:
        problem, warnings = self.before_measurements
        if window is None:
            return problem, warnings
        plates = [inverter.nameplate for inverter in self.der_config().inverters]
        inject, absorb = (
            np.broadcast_to(limit, window.q_kvar.shape)
            for limit in ([p.kvar_max for p in plates], [p.absorb_kvar for p in plates])
        )
        power = problem.power if self.wiring.power else None
        measured = replace(
            problem,
            v0=window.monitored_pu - window.q_kvar @ problem.x.T,
            v0_der=window.probes - window.q_kvar @ problem.x_der.T,
            step_s=stride(period_steps(self.study)) * self.study.time.step_s,
            power=power and replace(power, available_kw=window.p_kw),
            **available_vars(-absorb, inject, problem.kvar_max),
        )
        return measured, []

    def der_voltages(self, window: Window) -> Floats:
        return window.probes

    @cached_property
    def before_measurements(self) -> tuple[Problem, list[str]]:
        """The problem with the model's or the file's own scenarios, and warnings."""
        problem, warnings = self._known.problem()
        monitored = replace(
            problem,
            x=problem.x[self._rows],
            v0=problem.v0[:, self._rows],
            monitored_names=self.monitored_names,
            unbalance=None,
            regulators=None,
        )
        return monitored, warnings

    def _monitored_rows(self) -> list[int]:
        choice, known = self.mapping.monitored, self._known
        names = [terminal.whole.name for terminal in known.terminals[: known.monitored]]
        if choice == "all":
            return list(range(len(names)))
        if choice == "ders":
            rows = sorted({row for own in known.der_rows for row in own})
            if rows[-1] >= len(names):
                raise InputError(
                    "the problem file's DER voltages are not rows of its `x`",
                    place="monitored",
                    remedy="Write `all`, or list the names.",
                )
            return rows
        row_of = {name.lower(): row for row, name in enumerate(names)}
        for name in choice:
            if name.lower() not in row_of:
                cause = f"the study's feeder has no monitored voltage '{name}'"
                raise InputError(cause, place="monitored", remedy=suggest(name, names))
        return list(dict.fromkeys(row_of[name.lower()] for name in choice))


class _Model:
    def __init__(self, study: Study) -> None:
        self._site = Site.build(study)
        feeder, self._inverters = self._site.feeder, self._site.der_config().inverters
        self.nameplates = {each.name: each.nameplate for each in self._inverters}
        self.terminals = [self._terminal(pair) for pair in feeder.monitored]
        self.monitored = len(self.terminals)
        row_of = {pair: row for row, pair in enumerate(feeder.monitored)}
        self.der_rows = [[row_of[pair] for pair in der.pairs] for der in feeder.ders]
        self.notes = [
            *self._site.notes,
            "The study's model and profiles give X and the first design's scenarios. Later designs "
            "use what the other simulator measured.",
        ]

    def problem(self) -> tuple[Problem, list[str]]:
        return first_problem(self._site, self._inverters)

    def map(self) -> Any:
        return self._site.describe()["map"]

    def _terminal(self, pair: Pair) -> Terminal:
        terminals, bus = self._site.feeder.terminals, pair.bus
        numbers = sorted(filter(None, terminals.volts[bus]))
        nodes = tuple(
            Metered(
                f"{bus}.{n}", {"bus": bus, "node": str(n)}, numbers.index(n), terminals.base_v[bus]
            )
            for n in filter(None, pair[1:])
        )
        if len(nodes) == 1:
            return Terminal(nodes[0], nodes)
        words = {"bus": bus, "node": f"{pair.first}.{pair.second}"}
        return Terminal(Metered(str(pair), words, None, terminals.nominal_v(pair)), nodes)


class _ProblemFile:
    def __init__(self, study: Study) -> None:
        problem = load_problem(study.feeder)
        self.notes, self.monitored = list(study.notes), len(problem.x)
        names = list(problem.monitored_names or map(str, range(self.monitored)))
        self.nameplates = _nameplates(study, problem)
        plates = tuple(self.nameplates.values())
        self._problem = replace(
            problem,
            kvar_max=np.array([plate.kvar_rating for plate in plates]),
            der_names=tuple(self.nameplates),
            power=problem.power and replace(problem.power, nameplates=plates),
        )
        if any(plate.kvar_absorb_max is not None for plate in plates):
            least_kvar, most_kvar = var_range(self._problem)
            self._problem = replace(
                self._problem,
                kvar_available=np.minimum(most_kvar, [plate.kvar_max for plate in plates]),
                kvar_absorb_available=np.minimum(-least_kvar, [p.absorb_kvar for p in plates]),
            )
        rows = np.hstack([problem.x, problem.v0.T])
        row_of = {row.tobytes(): index for index, row in reversed(list(enumerate(rows)))}
        self.der_rows = []
        for name, own in zip(
            self.nameplates, np.hstack([problem.x_der, problem.v0_der.T]), strict=True
        ):
            # A DER whose voltage is not a monitored one has a reading under its own name.
            self.der_rows.append([row_of.get(own.tobytes(), len(names))])
            names += [] if own.tobytes() in row_of else [name]
        self.terminals = [Terminal(Metered(name, _bus_words(name))) for name in names]

    def problem(self) -> tuple[Problem, list[str]]:
        return self._problem, []

    def map(self) -> Any:
        return {"buses": {}, "links": [], "source": ""}


def _nameplates(study: Study, problem: Problem) -> dict[str, Nameplate]:
    """Return every DER of the problem. The study's `ders` only add to what is known of them."""
    listed = {fold(der.name): der for der in study.ders or ()}
    nameplates = {}
    for i, name in enumerate(problem.der_names):
        rating_kvar = float(problem.kvar_max[i])
        der = listed.pop(fold(name), None) or Der.model_construct(name=name)
        kvar_max = rating_kvar if der.kvar_max is None else der.kvar_max
        most_kvar = max(kvar_max, rating_kvar, der.kvar_absorb_max or 0)
        saved = problem.power.nameplates[i] if problem.power else None
        plate = Nameplate(
            kvar_max,
            der.kva or max(saved.kva if saved else most_kvar / DEFAULT_KVAR_PER_KVA, most_kvar),
            saved.kw if saved and der.kw is None else der.kw,
            der.bus,
            element=der.element,
            kvar_absorb_max=der.kvar_absorb_max,
            priority=der.priority
            or study.der_defaults.priority
            or (saved.priority if saved else None),
        )
        nameplates[der.name] = with_functions(plate, der, study.der_defaults)
    for der in listed.values():
        raise InputError(
            f"the problem file has no DER '{der.name}'",
            file=study.source,
            place="ders",
            remedy=suggest(der.name, problem.der_names),
        )
    return nameplates


def _bus_words(terminals: str) -> dict[str, str]:
    bus, _, node = terminals.partition(".")
    return {"bus": bus, **({"node": node} if node else {})}


def _metered_der(name: str, nameplate: Nameplate) -> Metered:
    words = _bus_words(nameplate.bus) if nameplate.bus else {}
    return Metered(name, {**words, **({"element": nameplate.element} if nameplate.element else {})})


def _refuse_what_needs_our_feeder(study: Study) -> None:
    needs = {
        "federation.transmission": study.federation.transmission,
        "time.settle": study.time.settle,
        "design.source": study.design.source == "forecast",
        "design.objective.unbalance_weight": study.design.needs_unbalance,
        **{f"events[{i}].trip": event.trip_s for i, event in enumerate(study.events)},
        **{f"events[{i}].command": event.command for i, event in enumerate(study.events)},
    }
    unused = [
        key
        for key in ("commands", "profiles")
        if study.has_problem_file and getattr(study, key) != Study.model_fields[key].default
    ]
    if study.has_problem_file and study.design.commands:
        unused.append("design.commands")
    for place in [*(key for key, used in needs.items() if used), *unused]:
        why = "a problem file" if place in unused else "another simulator as the plant"
        raise InputError(
            f"it cannot be used with {why}", file=study.source, place=place, remedy="Remove it."
        )
