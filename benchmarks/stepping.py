"""The local engine against OpenDSS's own InvControl, and pooled agents against OpenDER objects.

InvControl gets the same Category B curve, profiles, solver tolerance and recorded values. It keeps
them in memory, where voltvar also writes them to disk.
"""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import opender

from benchmarks.common import Row, reference_study, scratch, seconds
from voltvar import RuleSet, Study, load_study
from voltvar.grid.feeder import TOLERANCE_PU, master_file
from voltvar.grid.script import compile_model
from voltvar.results.folder import RunFolder
from voltvar.rules import Inverter, Nameplate, SafeSettings
from voltvar.rules.registry import rule_names, rule_type
from voltvar.simulation.agents.host import Agents
from voltvar.simulation.engines.local import LocalEngine
from voltvar.simulation.setup.plan import AgentSpec, Plan
from voltvar.simulation.setup.run_start import begin_run, make_plan
from voltvar.simulation.setup.site import Site


def started_engine(study: Study, folder: Path) -> LocalEngine:
    RunFolder(folder).create(overwrite=False)
    site = Site.build(study)
    plan = make_plan(study, site.der_config(), folder)
    begin_run(study, site.der_config(), plan, "local", site.notes, site.describe())
    engine = LocalEngine(site, plan)
    engine.start()
    return engine


def local_rate(study: Study) -> float:
    """Return steps a second, from the first step until the last is on disk."""
    with scratch() as folder:
        engine = started_engine(study, folder)
        return study.time.steps / seconds(lambda: (engine.run(), engine.close()))


def invcontrol_rate(study: Study) -> float:
    site, steps, step_s = Site.build(study), study.time.steps, study.time.step_s
    feeder = site.feeder
    powers = site.conditions.at(study.time.start_s + step_s * np.arange(steps)).powers
    engine, _ = compile_model(master_file(study), study.commands)
    dss, shapes = engine.dss, {}

    def shape(values: np.ndarray) -> str:
        key = values.round(9).tobytes()
        if key not in shapes:
            shapes[key] = f"s{len(shapes)}"
            dss(f"new loadshape.{shapes[key]} npts={steps} sinterval={step_s}")
            dss.LoadShape.PMult(values.tolist())
        return shapes[key]

    for i, load in enumerate(feeder.loads):
        engine.edit(load.element, f"daily={shape(powers.load_kw_pu[:, i])} status=variable")
    for i, (der, plate) in enumerate(zip(feeder.ders, feeder.nameplates, strict=True)):
        conn = "delta" if der.pairs[0].second else "wye"
        dss(
            f"new pvsystem.{der.name} phases=1 conn={conn} bus1={plate.bus} pmpp={der.kw} "
            f"kv={plate.nominal_v / 1000} kva={der.kva} kvarmax={der.kvar_max} "
            f"kvarmaxabs={der.kvar_max} %cutin=0 %cutout=0 "
            f"daily={shape(powers.p_kw[:, i] / der.kw)}"
        )
    dss("new xycurve.b npts=6 xarray=[0.5 0.92 0.98 1.02 1.08 1.5] yarray=[1 1 0 0 -1 -1]")
    dss("new invcontrol.b mode=voltvar vvc_curve1=b refreactivepower=varmax")
    for control in engine.names("RegControl") + engine.names("CapControl"):
        engine.edit(control, "enabled=no")
    dss(f"set mode=daily stepsize={step_s} number=1 tolerance={TOLERANCE_PU}")
    dss("set maxiterations=100 maxcontroliter=1000 controlmode=static")
    dss.Solution.SolveSnap()
    index = {name: i for i, name in enumerate(engine.node_names())}
    first, second = (
        np.array([index.get(f"{p.bus}.{p[end]}", 0) for p in feeder.monitored]) for end in (1, 2)
    )
    rows, plants, began_s = [], dss.PVsystems, time.perf_counter()
    for _ in range(steps):
        dss.Solution.Solve()
        volts = engine.node_volts()
        v_pu = abs(volts[first] - volts[second]) / feeder.nominal_v
        delivered = [(plants.kW(), plants.kvar()) for _ in plants]
        flows = dss.Circuit.TotalPower(), dss.Circuit.Losses()
        rows.append((v_pu, delivered, flows, max(dss.PDElements.AllPctNorm())))
    return steps / (time.perf_counter() - began_s)


def agent_step_row(count: int = 1177) -> Row:
    specs = tuple(AgentSpec(f"d{i}", 2.0, "agents") for i in range(count))
    agents = Agents(Plan(Path(), Path(), 0, 1, 1, specs, rule_names()), specs)
    kind, plate = rule_type("category_b"), Nameplate(2.0, 4.5)
    safe = SafeSettings(1, 0, 1)
    agents.receive(RuleSet(tuple(kind.initial(Inverter(s.name, "", plate), safe) for s in specs)))
    v_pu, q_kvar = np.linspace(0.95, 1.05, count), np.zeros(count)
    ours_s = seconds(lambda: [agents.step(v_pu, q_kvar, None) for _ in range(1000)], 3) / 1000

    opender.DER.t_s = 1
    objects = [opender.DER_PV() for _ in specs]
    for each in objects:
        each.der_file.QV_MODE_ENABLE = True

    def step_objects() -> None:
        for each, v in zip(objects, v_pu.tolist(), strict=True):
            each.update_der_input(v_pu=v, f=60, p_dc_pu=0.5)
            each.run()

    peer_s = seconds(step_objects, 4)
    return (
        f"One pooled agent step, {count:,} DERs",
        f"{ours_s * 1e6:.0f} µs",
        f"as many OpenDER objects, {peer_s * 1e3:.0f} ms",
        f"{peer_s / ours_s:,.0f} × faster",
    )


def measure() -> Iterator[Row]:
    for name, duration, repeats in (
        ("ieee13", "2h", 5),
        ("ieee123", "1h", 3),
        ("ieee8500", "10min", 1),
    ):
        study = load_study(
            reference_study(name), ["rule=category_b", "time.step=1s", f"time.duration={duration}"]
        )
        ours, peer = (
            max(rate(study) for _ in range(repeats)) for rate in (local_rate, invcontrol_rate)
        )
        yield (
            f"{name}: local engine, `category_b` at 1 s",
            f"{ours:,.0f} steps/s",
            f"InvControl, {peer:,.0f} steps/s",
            f"{ours / peer:.2f}",
        )
    yield agent_step_row()
