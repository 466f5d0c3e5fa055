"""Preparing a study's OpenDSS model: what is monitored, and what stands in for each DER."""

from __future__ import annotations

import re
from importlib.resources import files
from pathlib import Path

import numpy as np

from voltvar.arrays import Floats
from voltvar.errors import InputError, name_some
from voltvar.grid.capability import Capability
from voltvar.grid.checks.findings import Findings
from voltvar.grid.checks.options import overridden_options
from voltvar.grid.checks.ratings import check_voltage_ratings
from voltvar.grid.checks.references import check_references
from voltvar.grid.checks.values import check_definitions, check_power_factors, check_shapes
from voltvar.grid.checks.wiring import check_faults, check_regulators, check_sources
from voltvar.grid.controls import Regulator, TapsAndCapacitors
from voltvar.grid.der_shapes import as_opendss_runs_generators
from voltvar.grid.ders import read_inverter, resolve_ders
from voltvar.grid.dispatch import DispatchSignals
from voltvar.grid.event_commands import EventCommand, Rehearsal, rehearse, run_event_command
from voltvar.grid.inverter_controls import release_inverters
from voltvar.grid.library import DssError
from voltvar.grid.loads import default_growth, read_loads, reread
from voltvar.grid.model_state import enter_yearly_mode, take_up_switch_states
from voltvar.grid.nameplates import read_nameplates
from voltvar.grid.network import Network
from voltvar.grid.power_flow import ABSURD_PU, CONTROLS_OFF, DEAD_PU
from voltvar.grid.script import load_model
from voltvar.grid.shapes import own_shape
from voltvar.grid.terminals import ROOT_3, Pair, Terminals
from voltvar.study.schema import Study

_OTHERS_WITH_SHAPES = ("Generator", "Storage", "Vsource", "Isource")
_GENERATOR_RATINGS = ("kw", "kvar", "maxkvar", "minkvar")


def master_file(study: Study) -> Path:
    path = Path(study.feeder)
    return path if path.is_absolute() else Path(str(files("voltvar.feeders") / f"{path}.dss"))


class FeederModel:
    """An OpenDSS model with a constant-power element standing in for each DER.

    The engine reads the arrays `load_kw_pu`, `load_kvar_pu`, `other_solar_pu`, `p_kw` and `q_kvar`
    where they are, so write them in place.
    """

    def __init__(self, study: Study) -> None:
        try:
            self._build(study)
        except InputError as error:
            raise error.within(study.source or master_file(study)) from None
        except DssError as error:
            raise InputError(
                f"OpenDSS cannot build this circuit: {' '.join(error.args[-1].split())}",
                file=master_file(study),
                remedy="Check that it solves in OpenDSS itself.",
            ) from error

    def _build(self, study: Study) -> None:
        self._script = script = load_model(master_file(study), study.commands, study.source)
        engine = self.engine = script.engine
        self.notes = script.notes()
        self._study, self._loadmult = study, engine.dss.Solution.LoadMult()
        #: While an event's `loadmult` scales the loads, their own kW and kvar.
        self._unscaled: dict[str, tuple[float, float]] = {}
        self._event_loadmult, self._growth = self._loadmult, default_growth(engine)
        #: Sources other than the model's first stay as they are.
        self._source = engine.names("Vsource")[0]
        self._read_and_check(study)
        self._choose_monitored(study)
        self.nameplates, notes = read_nameplates(engine, self.terminals, self.ders, study)
        self.notes += notes
        self.capability = Capability(self.ders, self.nameplates)
        self.dispatch = DispatchSignals(engine)
        self._take_over_elements()
        self._follow_shapes(study)
        self.controls_active = study.controls != "fixed"
        self.notes += overridden_options(engine, script.options_set, active=self.controls_active)
        if self.controls_active and engine.dss.Solution.ControlMode() == CONTROLS_OFF:
            self.controls_active = False
            self.notes.append(
                "The model sets `controlmode=off`, so its controls stay fixed. To let them act, "
                "add `set controlmode=static` to `commands`."
            )
        enter_yearly_mode(engine)

    def _read_and_check(self, study: Study) -> None:
        """Read the loads, buses and DERs, and report all that is wrong with them at once."""
        engine, findings = self.engine, Findings()
        check_power_factors(engine, findings)
        check_definitions(engine, findings)
        check_references(engine, findings)
        check_shapes(engine, study.profiles, findings)
        check_faults(engine, findings)
        take_up_switch_states(engine, self._script.closed)
        engine.build_admittance()
        self.loads = read_loads(engine)
        engine.build_admittance()
        network = Network(engine)
        self.terminals = Terminals(engine, network)
        rehearsal = self._rehearse_events(study)
        check_sources(engine, network, findings)
        try:
            self.devices = TapsAndCapacitors(engine)
            check_regulators(engine, [r.transformer for r in self.devices.regulators], findings)
            ders, notes = resolve_ders(
                engine, self.terminals, study.ders, study.der_defaults.priority
            )
        except (InputError, ZeroDivisionError):
            findings.raise_errors()  # which may be the cause
            raise
        check_voltage_ratings(engine, self.terminals, self.loads, ders, findings)
        findings.raise_errors()
        rehearsal.refuse_changes_to((der.element for der in ders), study)
        #: What OpenDSS accepts in the model, though it is probably not meant.
        self.model_warnings = findings.warnings
        self.ders, raised = as_opendss_runs_generators(engine, ders, study)
        self.notes = [*findings.warnings, *self.notes, *notes, *raised, *rehearsal.notes]

    def _rehearse_events(self, study: Study) -> Rehearsal:
        copy = None
        if any(event.command for event in study.events):
            copy = load_model(master_file(study), study.commands, study.source)
        rehearsal = rehearse(copy, study, self.terminals) if copy else Rehearsal()
        #: Of the model's lines and data files, those of its events too, to tell if they change.
        self.digest = (copy or self._script).engine.model_digest.hexdigest()
        return rehearsal

    def _choose_monitored(self, study: Study) -> None:
        served = [load.pairs for load in self.loads] + [der.pairs for der in self.ders]
        pairs = dict.fromkeys(pair for each in served for pair in each)
        dead = [pair for pair in pairs if not self.terminals.is_live(pair)]
        if dead:
            self.notes.append(
                f"Not monitored, since they have no voltage: {name_some(map(str, dead))}."
            )
        self.monitored: list[Pair] = [pair for pair in pairs if self.terminals.is_live(pair)]
        chosen = any(re.search("voltagebases|setkvbase", line.lower()) for line in study.commands)
        self.notes += self.terminals.mend_bases(self.monitored, chosen=chosen)
        self.nominal_v: Floats = np.array([self.terminals.nominal_v(p) for p in self.monitored])
        row = {pair: i for i, pair in enumerate(self.monitored)}
        self._der_rows = np.array([row[p] for der in self.ders for p in der.pairs], dtype=np.intp)
        self._der_phases = np.array([len(der.pairs) for der in self.ders], dtype=np.intp)
        self._der_starts = np.cumsum(self._der_phases) - self._der_phases

    def _take_over_elements(self) -> None:
        engine = self.engine
        own = [der.element for der in self.ders if der.element]
        self.notes += release_inverters(engine, own)
        for element in own:
            engine.edit(element, "enabled=no")
        if own:
            self.notes.append(
                f"{len(own)} of the model's elements run as DERs, at constant power within their "
                "own ratings whatever their `kV`, `model` and power factor."
            )
        if batteries := [element for element in own if element.startswith("Storage")]:
            self.notes.append(
                f"As a DER, {name_some(batteries)} keeps its kW and its state of charge. For it to "
                "charge and discharge as the model says, give the DER a `bus` beside it instead."
            )
        self.other_solar = [read_inverter(engine, name) for name in engine.names("PVSystem")]
        self.load_kw_pu, self.load_kvar_pu = np.ones(len(self.loads)), np.ones(len(self.loads))
        self.other_solar_pu = np.ones(len(self.other_solar))
        self.p_kw, self.q_kvar = np.zeros(len(self.ders)), np.zeros(len(self.ders))
        for i, load in enumerate(self.loads):
            engine.bind_shape(f"voltvar_load{i}", self.load_kw_pu[i:], self.load_kvar_pu[i:])
            engine.edit(load.element, f"yearly=voltvar_load{i} status=variable")
        for i, plant in enumerate(self.other_solar):
            engine.bind_shape(f"voltvar_sun{i}", self.other_solar_pu[i:], self.other_solar_pu[i:])
            engine.edit(plant.element or "", f"yearly=voltvar_sun{i}")
        for i in range(len(self.ders)):
            engine.bind_shape(f"voltvar_der{i}", self.p_kw[i:], self.q_kvar[i:])
        self._define_stand_ins("new")

    def _define_stand_ins(self, verb: str) -> None:
        for i, der in enumerate(self.ders):
            share = -1 / len(der.pairs)
            for phase, pair in enumerate(der.pairs):
                self.engine.command(
                    f"{verb} load.voltvar_der{i}_{phase} phases=1 conn=wye model=1 "
                    f'bus1="{pair.bus}.{pair.first}.{pair.second}" '
                    f"kv={self.terminals.nominal_v(pair) / 1000} "
                    f"kw={share} kvar={share} status=exempt yearly=voltvar_der{i} "
                    f"vlowpu={DEAD_PU / 2} vminpu={DEAD_PU} vmaxpu={ABSURD_PU} enabled=yes"
                )

    def _run_command(self, command: EventCommand) -> None:
        """Run an event's command. It reaches the model's own loads, and never a DER's stand-in."""
        engine, solution = self.engine, self.engine.dss.Solution
        if command.only_switches:
            run_event_command(self._script, command, self._study)
            return
        for element, (kw, kvar) in self._unscaled.items():
            engine.edit(element, f"kw={kw} kvar={kvar}")
        solution.LoadMult(self._event_loadmult)
        run_event_command(self._script, command, self._study)
        self._event_loadmult, self._unscaled = solution.LoadMult(), {}
        solution.LoadMult(1)  # which in yearly mode would scale the stand-ins too
        self._define_stand_ins("edit")
        engine.build_admittance()
        for element, ratio in self._load_ratios().items():
            engine.select(element)
            kw, kvar = self._unscaled[element] = engine.number("kw"), engine.number("kvar")
            engine.edit(element, f"kw={ratio * kw} kvar={ratio * kvar}")
        self.loads = [reread(engine, load) for load in self.loads]

    def _load_ratios(self) -> dict[str, float]:
        """Return what each load lacks of growth and loadmult, since the engine applies neither."""
        engine, ratios = self.engine, {}
        known = {load.element: load.status for load in self.loads}
        for element in engine.names("Load"):
            if element in known:
                ratio = self._event_loadmult / self._loadmult if self._loadmult else 1
                ratios[element] = ratio if known[element] == "variable" else 1
            elif not element.startswith("Load.voltvar_der"):  # an event has added or enabled it
                engine.select(element)
                is_variable = engine.text("status") == "Variable"
                ratios[element] = self._growth * (self._event_loadmult if is_variable else 1)
        return {element: ratio for element, ratio in ratios.items() if ratio != 1}

    def _follow_shapes(self, study: Study) -> None:
        """Leave other elements to their own shapes, of which yearly mode reads only one kind."""
        engine = self.engine
        for element in (name for kind in _OTHERS_WITH_SHAPES for name in engine.names(kind)):
            engine.select(element)
            shape = own_shape(engine)
            if element == self._source and shape and study.federation.transmission:
                engine.edit(element, "yearly=none")
                self.notes.append(
                    f"The transmission simulator's voltage replaces loadshape.{shape}."
                )
                continue
            if shape and element.startswith("Vsource"):
                self.notes.append(
                    f"The voltage of {element.lower()} follows loadshape.{shape}, not its `pu`."
                )
            if shape and not engine.text("yearly"):
                # A shape in kW would rate a generator anew.
                keys = _GENERATOR_RATINGS if element.startswith("Generator") else ()
                kept = " ".join(f"{key}={engine.text(key)}" for key in keys)
                engine.edit(element, f'yearly="{shape}" {kept}')
        for element in (plant.element or "" for plant in self.other_solar):
            engine.select(element)
            if shape := own_shape(engine, "t"):
                engine.edit(element, f'tyearly="{shape}"')
        self._is_dispatched = self.dispatch.connect()

    def set_source_pu(self, v_pu: float) -> None:
        sources = self.engine.dss.Vsources
        sources.Name(self._source.split(".", 1)[1])
        if sources.PU() != v_pu:
            sources.PU(v_pu)

    def der_voltages(self, monitored: Floats) -> Floats:
        """Return each DER's mean over its phases, along the last axis of monitored values."""
        own = monitored.take(self._der_rows, axis=-1)
        if len(self._der_rows) == len(self.ders):
            return own
        return np.add.reduceat(own, self._der_starts, axis=-1) / self._der_phases

    def der_extremes(self, monitored: Floats) -> tuple[Floats, Floats]:
        """Return each DER's lowest and highest phase, from one row of monitored values."""
        own, starts = monitored[self._der_rows], self._der_starts
        return np.minimum.reduceat(own, starts), np.maximum.reduceat(own, starts)

    def target_pu(self, regulator: Regulator) -> float | None:
        """Return the voltage that a regulator aims at, before its line-drop compensation."""
        base_v = self.terminals.base_v[regulator.bus]
        choices = [regulator.target_v / (base_v * span) for span in (1, ROOT_3) if base_v]
        return min(choices, key=lambda v_pu: abs(v_pu - 1), default=None)

    @property
    def frequency_hz(self) -> float:
        return float(self.engine.dss.Solution.Frequency())
