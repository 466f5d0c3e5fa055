"""Seeded small OpenDSS models, with every kind of element whose meaning the plant must keep."""

import random
from dataclasses import dataclass, field

import numpy as np

STEPS = 24
_WIDE = "vminpu=0.6 vmaxpu=1.4"  # a DER keeps its power at any voltage, so its element must too


@dataclass
class RandomModel:
    """``lines`` define it, and ``state`` switches it. ``ders`` are elements that run as DERs."""

    mode: str
    start_s: int
    step_s: int
    controls: str
    lines: list = field(default_factory=list)
    state: list = field(default_factory=list)
    ders: list = field(default_factory=list)
    events: list = field(default_factory=list)  # of a step and a command


def random_model(seed, folder):
    """Return a model, and write its data files into the folder."""
    return _Builder(random.Random(seed), folder).build()


class _Builder:
    def __init__(self, rng, folder):
        self.rng, self.folder, self.shapes = rng, folder, 0
        step_s = rng.choice([1, 900, 1800, 3600])
        self.model = RandomModel(
            mode=rng.choice(["daily", "daily", "yearly", "duty"]),
            # Not near 2:00, when whether storage starts to charge depends on what it did before.
            start_s=3600 * rng.randint(4, 24),
            step_s=step_s,
            controls=rng.choice(["active", "active", "fixed"]),
        )
        self.add, self.buses = self.model.lines.append, ["b1", "b2", "b3"]

    def chance(self, share):
        return self.rng.random() < share

    def number(self, low, high):
        return round(self.rng.uniform(low, high), 3)

    def bus(self):
        return self.rng.choice(self.buses)

    def build(self):
        self.network()
        for i in range(self.rng.randint(2, 4)):
            self.load(i)
        for part, share in (
            (self.switched_lateral, 0.5), (self.capacitor, 0.4), (self.generator, 0.5),
            (self.storage, 0.5), (self.solar_der, 0.6), (self.controlled_solar, 0.35),
            (self.current_source, 0.15), (self.multipliers, 0.4), (self.events, 0.4),
        ):  # fmt: skip
            if self.chance(share):
                part()
        self.add("set voltagebases=[12.47]\ncalcvoltagebases")
        self.add("set maxcontroliter=2000 maxiterations=300 tolerance=1e-8")
        return self.model

    def shape(self, low, high, *, actual=False, with_q=False):
        """Define a shape in one of the ways that OpenDSS offers, and return the words to use it."""
        rng, count = self.rng, self.rng.randint(3, 9)
        self.shapes += 1
        name, interval_s = f"s{self.shapes}", self.model.step_s * rng.choice([1, 2, 3, 4])
        p, q = ([self.number(low, high) for _ in range(count)] for _ in range(2))
        spacing = rng.choice(
            [
                f"sinterval={interval_s}",
                f"minterval={interval_s / 60!r}",
                f"interval={interval_s / 3600!r}",
            ]
        )
        file = self.folder / f"{name}.dat"
        ways = [
            "mult",
            "file",
            "csvfile",
            "sngfile",
            "dblfile",
            "mapped",
            "hour",
            "edge",
            "normalize",
        ]
        way = rng.choice(["pq", "qmult"] if with_q else ways[: -1 if actual or low < 0 else None])
        if way == "mapped" and (actual or low < 0):
            way = "file"  # from a mapped shape, OpenDSS takes neither a peak kW nor a minus sign
        values = f"mult={p}"
        if way in ("file", "csvfile", "mapped"):
            file.write_text("".join(f"{value:12.4f}\n" for value in p))
            values = f"csvfile={file.name}" if way == "csvfile" else f"mult=(file={file.name})"
            values = f"memorymapping=yes {values}" if way == "mapped" else values
        elif way in ("sngfile", "dblfile"):
            np.array(p, dtype="<f4" if way == "sngfile" else "<f8").tofile(file)
            values = f"{way}={file.name}"
        elif way == "pq":
            file.write_text("".join(f"{a}, {b / 3}\n" for a, b in zip(p, q, strict=True)))
            values = f"pqcsvfile={file.name}"
        elif way == "qmult":
            values += f" qmult={[b / 3 * self.chance(0.8) for b in q]}"
        elif way == "hour":
            # OpenDSS reads outside such a shape before its first point, so that is at 0.
            spacing = f"interval=0 hour={[0, *sorted(rng.sample(range(1, 40), count - 1))]}"
        elif way == "edge":
            values += " interpolation=edge"
        elif way == "normalize" and high <= 1.3:
            values = f"mult={[100 * value for value in p]} action=normalize"
        self.add(f"new loadshape.{name} npts={count} {spacing} useactual={actual} {values}")
        return f"{self.model.mode}={name}"

    def network(self):
        hz = self.rng.choice([60, 60, 50])
        self.add(f"set defaultbasefrequency={hz}")
        self.add(f"new circuit.c bus1=head basekv=12.47 pu={self.number(0.99, 1.03)} mvasc3=300")
        self.add("~ mvasc1=280")
        if self.chance(0.2):
            self.add(f"new loadshape.v npts=3 sinterval={3 * self.model.step_s} mult=[1.02 0.98 1]")
            self.add(f"edit vsource.source {self.model.mode}=v")
        self.add("new linecode.c r1=0.2 x1=0.4 r0=0.5 x0=1.2 c1=9 c0=4 units=km")
        first = "head"
        if self.chance(0.5):
            first = "out"
            self.add(
                "new transformer.r buses=[head out] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.1"
            )
            self.add(
                f"new regcontrol.r transformer=r winding=2 ptratio=60 ctprim=100 band=2 r=2 x=3 "
                f"vreg={self.number(120, 123)} delay={self.rng.randint(2, 9)} tapdelay=2"
            )
        for i, (a, b) in enumerate(zip([first, *self.buses], self.buses, strict=False), start=1):
            self.add(
                f"new line.l{i} bus1={a} bus2={b} linecode=c length={self.number(0.5, 2)} units=km"
            )

    def load(self, i):
        rng, bus, kw = self.rng, self.bus(), self.number(100, 600)
        wiring = rng.choice(
            [f"{bus} kv=12.47", f"{bus} kv=12.47 conn=delta", f"{bus}.2 phases=1 kv=7.2",
             f"{bus}.1.3 phases=1 conn=delta kv=12.47"]
        )  # fmt: skip
        power = rng.choice([f"kw={kw} kvar={kw / 3}", f"kw={kw} pf=0.93", f"kva={kw} pf=-0.97"])
        actual = self.chance(0.25)
        shape = self.shape(
            *((50, 600) if actual else (0.2, 1.3)), actual=actual, with_q=self.chance(0.25)
        )
        status = rng.choice(["variable", "variable", "fixed", "exempt"]) if i else "variable"
        model = rng.choice([1, 1, 2, 3, 4, 5, 6, 7, "8 zipv=[0.3 0.3 0.4 0.2 0.3 0.5 0.3]"])
        both = f"{shape} {power}" if self.chance(0.5) else f"{power} {shape}"
        self.add(f"new load.l{i} bus1={wiring} model={model} status={status} {both}")

    def switched_lateral(self):
        self.add(f"new line.lat bus1={self.bus()} bus2=far linecode=c length=0.3 units=km")
        self.add(f"new load.far bus1=far kv=12.47 kw=400 pf=0.95 {self.shape(0.3, 1.2)}")
        kind = self.rng.choice(["fuse", "recloser", "relay", "swtcontrol"])
        settings = {
            "fuse": "monitoredobj=line.lat ratedcurrent=400",
            "recloser": "monitoredobj=line.lat phasetrip=600 groundtrip=600",
            "relay": "monitoredobj=line.lat phasetrip=600 phasecurve=very_inv",
            "swtcontrol": "switchedobj=line.lat",
        }
        opened = "[open open open]" if kind == "fuse" else "open"
        how = self.rng.choice(["closed", "command", "normal", "state"])
        stated = f" {how}={opened}" if how in ("normal", "state") else ""
        self.add(f"new {kind}.lat {settings[kind]}{stated}")
        if how == "command":
            self.model.state.append("open line.lat 1")
        if self.chance(0.5):
            verbs = ["open", "close"] if how == "closed" else ["close", "open"]
            steps = sorted(self.rng.sample(range(1, STEPS), 2))
            self.model.events += [(s, f"{v} line.lat 1") for s, v in zip(steps, verbs, strict=True)]

    def capacitor(self):
        steps = self.rng.choice([1, 1, 2])
        self.add(f"new capacitor.c bus1=b3 kv=12.47 kvar=300 numsteps={steps}")
        control = self.rng.choice(
            [
                "type=kvar on=250 off=-200",
                "type=voltage ptratio=60 on=118.5 off=122.5",
                "type=time on=8.2 off=19.2",
            ]
        )
        self.add(
            f"new capcontrol.c capacitor=c element=line.l1 {control} delay=3 delayoff=5 deadtime=0"
        )
        if self.chance(0.3):
            self.model.state.append("open capacitor.c 1")

    def signal(self):
        """Return a way to dispatch by the circuit's load level or price, and a middling value."""
        if self.chance(0.5) or self.model.mode == "duty":  # which holds the price
            if self.model.mode == "yearly" or self.chance(0.5):
                which = "yearly" if self.model.mode == "yearly" else "daily"
                self.add(f"set default{which}={self.shape(0.3, 1.2).split('=')[1]}")
            return "loadlevel", 0.7
        self.shapes += 1
        prices = [self.number(10, 60) for _ in range(5)]
        self.add(
            f"new priceshape.p{self.shapes} npts=5 sinterval={2 * self.model.step_s} price={prices}"
        )
        self.add(f"set pricecurve=p{self.shapes}")
        return "price", 35

    def generator(self):
        is_der, actual = self.chance(0.4), self.chance(0.3)
        words = [f"new generator.g bus1={self.bus()} kv=12.47 kw={self.number(100, 500)} {_WIDE}"]
        model = 1 if is_der else self.rng.choice([1, 2, 3, 4, 5, 7])
        words.append("pf=1" if is_der else f"pf=0.95 model={model}")
        if self.chance(0.7):
            words.append(self.shape(*((50, 700) if actual else (0.1, 1.6)), actual=actual))
        if model == 3:
            words.append("vpu=1 maxkvar=300 minkvar=-300")
        elif self.chance(0.3):
            words.append("dispmode={} dispvalue={}".format(*self.signal()))
        self.add(" ".join([*words, f"status={self.rng.choice(['variable', 'variable', 'fixed'])}"]))
        self.model.ders += ["generator.g"] * is_der

    def storage(self):
        hours = STEPS * self.model.step_s / 3600 * self.number(0.05, 0.4)
        way = self.rng.choice(["follow", "triggers", "signal", "external", "controller"])
        if way == "follow":
            dispatch = f"dispmode=follow {self.shape(-1, 1)}"
        elif way == "triggers":
            dispatch = f"dischargetrigger=0.8 chargetrigger=0.5 {self.shape(0.2, 1.2)}"
        elif way == "signal":
            mode, middle = self.signal()
            dispatch = (
                f"dispmode={mode} dischargetrigger={1.1 * middle} chargetrigger={0.9 * middle}"
            )
        elif way == "external":
            dispatch = f"dispmode=external state={self.rng.choice(['charging', 'discharging'])}"
        else:
            dispatch = ""
        self.add(
            f"new storage.s bus1={self.bus()} kv=12.47 kwrated=300 kva=330 kwhrated={300 * hours} "
            f"%stored={self.rng.randint(30, 90)} {dispatch}"
        )
        if way == "controller":
            self.add(
                "new storagecontroller.s element=line.l1 modedischarge=peakshave kwtarget=700 "
                "modecharge=peakshavelow kwtargetlow=400"
            )

    def solar(self, name):
        words = [f"new pvsystem.{name} bus1={self.bus()} kv=12.47 pmpp=600 {_WIDE}"]
        words += [
            f"kva={self.rng.choice([500, 700])} irradiance={self.number(0.7, 1)}",
            self.shape(0, 1.1),
        ]
        if self.chance(0.3):
            self.add(f"new xycurve.e{name} npts=3 xarray=[0.1 0.4 1] yarray=[0.86 0.93 0.97]")
            words.append(f"effcurve=e{name}")
        if self.chance(0.3):
            self.add(f"new xycurve.t{name} npts=3 xarray=[0 25 75] yarray=[1.2 1 0.8]")
            self.add(f"new tshape.{name} npts=3 sinterval={3 * self.model.step_s} temp=[10 45 90]")
            words.append(f"p-tcurve=t{name} t{self.model.mode}={name}")
        if self.chance(0.2):
            words.append(f"dutystart={self.model.step_s * 2 / 3600 * (self.model.step_s > 1)}")
        self.add(" ".join(words))

    def solar_der(self):
        self.solar("der")
        self.model.ders.append("pvsystem.der")
        if self.chance(0.3):
            self.add("new pvsystem.off bus1=b1 kv=12.47 pmpp=100 kva=110 enabled=no")

    def controlled_solar(self):
        self.solar("own")
        self.add("new xycurve.vv npts=4 xarray=[0.5 0.95 1.05 1.5] yarray=[1 1 -1 -1]")
        inverter = (
            "new invcontrol.i derlist=[pvsystem.own] mode=voltvar deltaq_factor=0.3 "
            "voltagechangetolerance=1e-6 varchangetolerance=1e-5 "
        )
        window = f"{4 * self.model.step_s}"
        self.add(
            self.rng.choice([
                f"{inverter} vvc_curve1=vv",
                f"{inverter} vvc_curve1=vv voltage_curvex_ref=avg avgwindowlen={window}",
                f"new expcontrol.e pvsystemlist=[own] slope=20 vregtau={window} deltaq_factor=0.3",
            ])
        )  # fmt: skip

    def current_source(self):
        shape = self.shape(0.2, 1.2) if self.chance(0.5) else ""
        self.add(f"new isource.i bus1={self.bus()} amps={self.number(3, 20)} angle=-10 {shape}")

    def multipliers(self):
        self.add(f"set loadmult={self.number(0.6, 1.2)} genmult={self.number(0.5, 1.4)}")
        if self.chance(0.5):
            self.add("new growthshape.g npts=2 year=[1 3] mult=[1.02 1.05]\nedit load.l1 growth=g")
            self.add(f"set %growth=3 year={self.rng.randint(1, 6)}")

    def events(self):
        commands = [
            f"edit vsource.source pu={self.number(0.93, 1)}",
            "edit line.l2 length=3 units=km",
            "disable load.l1",
            "new load.late bus1=b2 kv=12.47 kw=200 kvar=50",
            "batchedit load..* vminpu=0.99",
            "new line.spur bus1=b1 bus2=a_new_bus linecode=c length=1 units=km",
        ]
        self.model.events += [
            (self.rng.randrange(1, STEPS), c) for c in self.rng.sample(commands, 2)
        ]
