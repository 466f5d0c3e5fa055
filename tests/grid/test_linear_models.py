from dataclasses import replace

import numpy as np
import pytest

from models import ONE_DER, small_study, solved
from support import shared
from voltvar.grid.linear import LinearModel, Powers
from voltvar.grid.probes import Probes


def differences(feeder, ders, read):
    feeder.engine.command("set tolerance=1e-10")
    columns = []
    for i in ders:
        change_kvar, ends = 0.02 * feeder.ders[i].kvar_max, []
        for sign in (1, -1):
            feeder.q_kvar[i] = sign * change_kvar
            assert feeder.solve(0, controls=False)
            ends.append(read())
        feeder.q_kvar[i] = 0
        columns.append((ends[0] - ends[1]) / (2 * change_kvar))
    return np.array(columns).T


def gap(a, b):
    return np.linalg.norm(a - b) / np.linalg.norm(b)


@pytest.mark.parametrize("name", ["ieee13", "ieee37", "ieee123", "smartds", "epri_j1"])
def test_operating_agrees_with_finite_differences(name):
    feeder = solved(shared("studies", f"{name}.yaml")).feeder
    probes = Probes(feeder, unbalance=True)
    model = LinearModel(feeder, probes=probes)
    ders = range(0, len(feeder.ders), 1 + len(feeder.ders) // 30)
    assert gap(model.x[:, ders], differences(feeder, ders, lambda: feeder.v_pu)) < 1e-3
    assert gap(model.x_probes[:, ders], differences(feeder, ders, probes.read)) < 1e-3


@pytest.mark.parametrize("limits", ["vminpu=0.8", "vminpu=0.99", "vminpu=0.7 vmaxpu=0.8"])
@pytest.mark.parametrize(
    "model", [*map(str, range(1, 8)), "8 zipv=[0.5 0.2 0.3 0.1 0.6 0.3 0]", "1 conn=delta"]
)
def test_every_load_model_inside_and_outside_its_limits(tmp_path, model, limits):
    load = f"edit load.town kw=2500 kvar=1200 model={model} {limits}"
    feeder = solved(small_study(tmp_path, load, ders=ONE_DER)).feeder
    assert gap(LinearModel(feeder).x, differences(feeder, [0], lambda: feeder.v_pu)) < 1e-4


def test_predictions_err_in_the_second_order_on_a_meshed_feeder_with_other_generators(tmp_path):
    extra = """
    new line.tie bus1=source bus2=end r1=3 x1=3 r0=6 x0=9 c1=0 c0=0
    new pvsystem.other bus1=mid kv=12.47 pmpp=500 kva=600
    new generator.diesel bus1=mid kv=12.47 kw=200 pf=0.9
    """
    feeder = solved(small_study(tmp_path, extra, ders=ONE_DER)).feeder
    feeder.engine.command("set tolerance=1e-11")
    assert feeder.solve(0)
    model, flat, origin = LinearModel(feeder), LinearModel(feeder, flat=True), Powers.of(feeder)
    assert flat.predict(Powers(*(v[None] for v in vars(origin).values())))[0] == pytest.approx(
        feeder.v_pu, abs=2e-4
    )
    errors = []
    for share in (0.4, 0.2):
        powers = Powers(*((1 - share) * values[None] for values in vars(origin).values()))
        powers = replace(powers, q_kvar=np.array([[300.0 * share]]))
        powers.apply(feeder, 0)
        assert feeder.solve(0)
        errors.append(abs(model.predict(powers)[0] - feeder.v_pu).max())
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.1)
