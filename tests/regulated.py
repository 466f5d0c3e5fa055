"""A small feeder with a substation tap changer, three line regulators behind it, and a bank."""

import numpy as np

from models import small_study

CIRCUIT = """
new circuit.small bus1=source basekv=69 pu=1 mvasc3=400 mvasc1=420
new transformer.sub phases=3 buses=[source bar] conns=[delta wye] kvs=[69 12.47]
~ kvas=[10000 10000] xhl=7
new regcontrol.ltc transformer=sub winding=2 vreg=124 band=2 ptratio=60 delay=30
new linecode.wire r1=0.3 x1=0.6 r0=0.7 x0=1.8 c1=0 c0=0 units=km normamps=200
new line.a bus1=bar bus2=mid linecode=wire length=4 units=km
new transformer.ra phases=1 buses=[mid.1 reg.1] kvs=[7.2 7.2] kvas=[2000 2000] xhl=0.01
new transformer.rb like=ra buses=[mid.2 reg.2]
new transformer.rc like=ra buses=[mid.3 reg.3]
new regcontrol.ra transformer=ra winding=2 vreg=124 band=2 ptratio=60 ctprim=150 r=2 x=4 delay=45
new regcontrol.rb like=ra transformer=rb
new regcontrol.rc like=ra transformer=rc
new line.b bus1=reg bus2=end linecode=wire length=4 units=km
new capacitor.bank bus1=end kv=12.47 kvar=600 numsteps=2 states=[0 0]
new capcontrol.switch capacitor=bank element=line.b terminal=2 type=voltage on=110 off=130
new load.near bus1=bar kv=12.47 kw=900 kvar=300
new load.mid bus1=mid kv=12.47 kw=700 kvar=250
new load.far bus1=end kv=12.47 kw=900 kvar=450
new load.lopsided phases=1 bus1=end.1 kv=7.2 kw=250 kvar=100
new pvsystem.pv bus1=end kv=12.47 pmpp=1500 kva=1680 irradiance=1 %cutin=0 %cutout=0
"""
BASES = "\nset voltagebases=[69 12.47]\ncalcvoltagebases\n"
DEVICES = [*(f"regcontrol.{name}" for name in ("ltc", "ra", "rb", "rc")), "capacitor.bank"]
STEP_S, STEPS = 10, 360
#: From 00:30, at each step: a load that triples and falls back, and a sun that clouds cross.
TIMES_S = 1800 + STEP_S * np.arange(STEPS)
_EVERY_S = STEP_S * np.arange(1, 721)
LOAD = np.interp(_EVERY_S, [0, 2100, 3300, 4200, 5400], [0.4, 0.4, 1.3, 1.3, 0.3]).round(4)
SUN = (0.45 + 0.25 * np.sin(_EVERY_S / 97) * np.sin(_EVERY_S / 41)).round(4)
SHAPES = (
    f"new loadshape.load npts=720 sinterval={STEP_S} mult={LOAD.tolist()}\n"
    f"new loadshape.sun npts=720 sinterval={STEP_S} mult={SUN.tolist()}\n"
    "batchedit load..* yearly=load\nedit pvsystem.pv yearly=sun\n"
)


def regulated_study(folder, extra="", **content):
    """Write an hour on it, with a push every ten minutes and by default no vars."""
    defaults = {
        "controls": "designed",
        "rule": "none",
        "profiles": {"load": "model", "solar": "model"},
        "time": {"start": "00:30", "duration": "1h", "step": f"{STEP_S}s"},
        "design": {"every": "10min", "scenarios": 12, "objective": {"loss_weight": 1}},
    }
    return small_study(folder, SHAPES + extra, circuit=CIRCUIT, bases=BASES, **defaults | content)


def positions_at(run, time_s):
    """Return where devices.parquet has each device at a time."""
    rows = (row for row in run.devices.to_pylist() if row["time_s"] <= time_s)
    return {row["device"]: row["position"] for row in rows}
