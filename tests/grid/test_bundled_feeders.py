import csv

import numpy as np
import pytest

from models import across_pu, plain_engine
from support import ROOT, shared
from voltvar import load_study
from voltvar.grid.feeder import Feeder
from voltvar.grid.linear import LinearModel
from voltvar.study.schema import Der


@pytest.mark.parametrize(
    ("name", "taps", "tolerance_pu"),
    [
        ("ieee13", {"reg1": 1.0625, "reg2": 1.05, "reg3": 1.06875}, 0.0013),
        ("ieee37", {"reg1a": 1.04375, "reg1c": 1.025}, 0.0001),
    ],
)
def test_they_match_the_published_solutions(name, taps, tolerance_pu):
    edits = [f"edit transformer.{reg} wdg=2 tap={tap}" for reg, tap in taps.items()]
    dss = plain_engine(ROOT / "feeders" / f"{name}.dss", *edits, "set controlmode=off", "solve")
    with shared("reference", f"{name}_published_voltages.csv").open() as file:
        rows = list(csv.DictReader(file))
    got = [across_pu(dss, f"{row['bus']}.{row['phase'].replace('-', '.')}") for row in rows]
    assert got == pytest.approx([float(row["v_pu"]) for row in rows], abs=tolerance_pu)


def test_flat_on_one_phase_is_the_path_sums_of_the_impedances():
    buses = [str(number) for number in range(2, 27)]
    ders = tuple(Der(name=f"pv{bus}", bus=bus, kw=100) for bus in buses)
    feeder = Feeder(load_study("ieee37_1ph").model_copy(update={"ders": ders}))
    model = LinearModel(feeder, flat=True)

    dss, path = plain_engine(ROOT / "feeders" / "ieee37_1ph.dss"), {"1": {}}
    for line in dss.Lines:
        start, end = (bus.split(".")[0] for bus in (line.Bus1(), line.Bus2()))
        ohm = complex(line.RMatrix()[0], line.XMatrix()[0]) * line.Length()
        path[end] = {**path[start], line.Name(): ohm}
    common = [[sum(z for n, z in path[a].items() if n in path[b]) for b in buses] for a in buses]
    per_kva = np.array(common) * 1000 / 4800**2
    assert model.x_der == pytest.approx(per_kva.imag, rel=1e-5)
    assert pytest.approx(per_kva.real, rel=1e-5) == feeder.der_voltages(model.r.T).T
    # The published impedances give about 0.232 pu on 1 MVA, by how the phases are merged.
    assert np.linalg.norm(model.x_der, 2) * 1000 == pytest.approx(0.232, rel=0.02)
