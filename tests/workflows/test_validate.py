import csv

import numpy as np
import pytest

from models import ONE_DER, small_study
from support import cli, cli_json, shared, write_study
from voltvar import run_study, validate_models


@pytest.mark.parametrize("name", ["ieee13", "ieee37", "ieee123"])
def test_operating_is_close_at_the_designed_equilibrium_and_closer_than_flat(name, tmp_path):
    models = validate_models(shared("studies", f"{name}.yaml"), tmp_path).summary["models"]
    assert 1e-4 < models["operating"]["max_error_pu"] <= 0.008
    assert models["operating"]["mean_error_pu"] < models["flat"]["mean_error_pu"]
    idle = {name: model["no_control"]["mean_error_pu"] for name, model in models.items()}
    assert 1e-5 < idle["operating"] < idle["flat"]


def test_flat_errs_by_what_the_closed_form_says(tmp_path):
    circuit = """
    new circuit.two bus1=a.1 phases=1 basekv=1 r1=0 x1=1e-9 r0=0 x0=1e-9
    new line.l phases=1 bus1=a.1 bus2=end.1 rmatrix=[0.5] xmatrix=[1] cmatrix=[0]
    new load.town bus1=end.1 phases=1 kv=1 kw=100 kvar=40 vminpu=0.5
    """
    profiles = {"load": 1.0, "solar": 0.0}
    study = small_study(tmp_path, circuit=circuit, bases="", ders=ONE_DER, profiles=profiles)
    validation = validate_models(study, tmp_path / "out")
    r, x, p, q = 0.5, 1.0, 0.1, 0.04
    half = 0.5 - (r * p + x * q)
    exact = np.sqrt(half + np.sqrt(half**2 - (r**2 + x**2) * (p**2 + q**2)))
    models = validation.summary["models"]
    assert models["flat"]["no_control"]["max_error_pu"] == pytest.approx(
        1 - r * p - x * q - exact, abs=1e-5
    )
    # With constant profiles, a model linearized at the scenario itself would show no error.
    assert models["operating"]["no_control"]["max_error_pu"] > 1e-4
    assert "do not vary" in " ".join(validation.summary["warnings"])


def test_the_real_cost_is_where_a_run_comes_to_rest(tmp_path):
    time = {"start": "11:00", "duration": "20min"}
    study = write_study(
        tmp_path, profiles={"load": 1.0, "solar": 0.2}, rule="category_a", time=time
    )
    summary = validate_models(study, tmp_path / "validation").summary
    at_rest = run_study(study, tmp_path / "run", engine="local").feeder["cost"][-1].as_py()
    assert summary["models"]["operating"]["cost_nonlinear"] == pytest.approx(at_rest, rel=1e-3)
    assert 0 < summary["step"]["max_error_pu"] < 0.005


def test_the_command_writes_tables_and_holds_the_tolerance(tmp_path):
    study, out = write_study(tmp_path, rule="untrained"), tmp_path / "out"
    worst_pu = cli_json("validate", study, "--out", out, "--tolerance", 0.01, here=True)["models"][
        "operating"
    ]["max_error_pu"]
    with (out / "nodes.csv").open(encoding="utf-8-sig") as file:
        rows = [
            r for r in csv.DictReader(file) if (r["model"], r["case"]) == ("operating", "designed")
        ]
    assert max(float(row["max_error_pu"]) for row in rows) == pytest.approx(worst_pu)
    done = cli(
        "validate",
        study,
        "--out",
        out,
        "--overwrite",
        "--tolerance",
        worst_pu / 2,
        status=1,
        here=True,
    )
    assert "above the tolerance" in done.stderr
    assert (out / "report.html").exists()
