"""The same time series by our plant and by plain OpenDSS, to hold one against the other."""

import numpy as np

from voltvar.simulation.feeder.plant import OpenDssPlant, Setpoints
from voltvar.simulation.setup.run_start import make_plan
from voltvar.simulation.setup.site import Site


class NoPlainSolution(Exception):
    """Plain OpenDSS does not converge at a step, so there is nothing to compare with."""


def our_series(study, folder):
    """Return the site, and each step's head kVA and monitored voltages, with no vars."""
    site = Site.build(study)
    der_config = site.der_config()
    plant = OpenDssPlant(site, der_config, make_plan(study, der_config, folder))
    head_kva, v_pu = [], []
    for step in range(study.time.steps):
        plant.run_commands(step)
        solution = plant.step(step, Setpoints(np.zeros(len(site.feeder.ders))))
        head_kva.append(complex(*solution.flows[:2]))
        v_pu.append(np.nan_to_num(solution.monitored_pu))
    return site, np.array(head_kva), np.array(v_pu)


def plain_series(dss, site, events=(), *, by_seconds=0):
    """Return the same from an engine in a time-series mode, by OpenDSS's own time loop.

    Its controls start at rest. They then keep their delays: step by step at 1 s, and within each
    longer step by `controlmode=event`. ``events`` are pairs of a step and a command.
    That mode never ends with a regulator at its last tap, so ``by_seconds`` starts each step with
    that many of 1 s instead.
    """
    time, active = site.study.time, site.feeder.controls_active
    solution = dss.Solution

    def set_clock(time_s):
        solution.Hour(int(time_s // 3600))
        solution.Seconds(time_s % 3600)

    set_clock(time.start_s)
    _read_price_and_load_level(dss)
    dss(f"set controlmode={'static' if active else 'off'}")
    solution.StepSize(time.step_s)
    solution.SolveSnap()
    dss.YMatrix.SystemYChanged(True)  # the start of a voltage-holding generator leaves it stale
    if active:
        dss(f"set controlmode={'time' if time.step_s <= 1 or by_seconds else 'event'}")
    head_kva, v_pu = [], []
    for step in range(time.steps):
        for command in (command for when, command in events if when == step):
            dss(command)
        for second in range(by_seconds):
            set_clock(time.start_s + step * time.step_s + second)
            solution.SolveSnap()
        set_clock(time.start_s + (step - 1) * time.step_s + by_seconds)
        solution.Solve()
        if not solution.Converged():
            raise NoPlainSolution(step)
        kva = 0
        for _ in dss.Vsources:
            kva -= complex(*dss.CktElement.TotalPowers()[:2])
        head_kva.append(kva)
        names = (name.lower() for name in dss.Circuit.YNodeOrder())
        volts = dict(zip(names, np.array(dss.Circuit.YNodeVArray()).view(complex), strict=True))
        across = [
            volts.get(f"{bus}.{a}", 0) - volts.get(f"{bus}.{b}", 0)
            for bus, a, b in site.feeder.monitored
        ]
        v_pu.append(np.abs(across) / site.feeder.nominal_v)
    return np.array(head_kva), np.array(v_pu)


def _read_price_and_load_level(dss):
    """Only the time loop does, so run it for no time, and with nothing that would remember it."""
    names = [n for n in dss.Circuit.AllElementNames() if n.startswith(("InvControl", "ExpControl"))]
    dss("set number=1 controlmode=off")
    dss.Solution.StepSize(0)
    for enabled in (False, True):
        for name in names:
            dss.Circuit.SetActiveElement(name)
            dss.CktElement.Enabled(enabled)
        if not enabled:
            dss.Solution.Solve()


def differences(ours, plain):
    """Return the worst of head power, over its size at that step, and of voltage in pu.

    Near zero flow, a tenth of the series' largest counts as the size.
    """
    size_kva = np.maximum(abs(plain[0]), abs(plain[0]).max() / 10)
    return (abs(ours[0] - plain[0]) / size_kva).max(), abs(ours[1] - plain[1]).max()
