"""Small OpenDSS models for tests, and a plain engine that knows nothing of the product."""

import numpy as np

from support import write_study
from voltvar import load_study
from voltvar.grid.library import new_context
from voltvar.simulation.setup.site import Site

CIRCUIT = """
new circuit.small bus1=source basekv=12.47 pu=1 r1=0.1 x1=0.5 r0=0.1 x0=0.5
new line.a bus1=source bus2=mid r1=1 x1=2 r0=2 x0=5 c1=0 c0=0
new line.b bus1=mid bus2=end r1=1 x1=2 r0=2 x0=5 c1=0 c0=0
new load.town bus1=end kv=12.47 kw=600 kvar=200
"""
BASES = "\nset voltagebases=[12.47 0.48 0.208]\ncalcvoltagebases\n"
ONE_DER = [{"name": "pv", "bus": "end", "kw": 300}]


def small_study(folder, extra="", *, circuit=CIRCUIT, bases=BASES, **content):
    (folder / "master.dss").write_text(circuit + extra + bases, encoding="utf-8")
    content = {"profiles": {"load": 1.0, "solar": 1.0}, "rule": "untrained", **content}
    return write_study(folder, feeder="master.dss", **content)


def solved(study_file):
    site = Site.build(load_study(study_file))
    assert site.settle_at(site.study.time.start_s)
    return site


def voltages(site):
    return dict(zip(map(str, site.feeder.monitored), site.feeder.v_pu, strict=True))


def plain_engine(master, *commands):
    dss = new_context()
    dss.Basic.AllowChangeDir(False)
    for line in (f'redirect "{master}"', "set tolerance=1e-9 maxiterations=200", *commands):
        dss.Text.Command(line)
    return dss


def across_pu(dss, terminals):
    """Return the voltage of ``bus.node`` or, line to line, of ``bus.node.node``."""
    bus, *nodes = terminals.split(".")
    dss.Circuit.SetActiveBus(bus)
    volts = dict(zip(dss.Bus.Nodes(), np.array(dss.Bus.Voltages()).view(complex), strict=True))
    base_v = 1000 * dss.Bus.kVBase()
    if len(nodes) == 1:
        return abs(volts[int(nodes[0])]) / base_v
    return abs(volts[int(nodes[0])] - volts[int(nodes[1])]) / base_v / 3**0.5
