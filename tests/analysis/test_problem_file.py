from dataclasses import replace

import numpy as np
import pytest
from analysis.linear_feeders import random_problem

from voltvar.analysis import load_problem, save_problem
from voltvar.analysis.problem import Channel, Regulators
from voltvar.errors import InputError

GOOD = {
    "x": np.array([[2e-4, 1e-4], [1e-4, 3e-4], [1e-4, 1e-4]]),
    "v0": np.full((4, 3), 1.02),
    "der_rows": [0, 1],
    "kvar_max": [50, 60],
    "der_names": ["a", "b"],
}


def test_a_file_from_another_tool_opens(tmp_path):
    np.savez(tmp_path / "p.npz", **GOOD)
    problem = load_problem(tmp_path / "p.npz")
    np.testing.assert_array_equal(problem.x_der, GOOD["x"][:2])
    assert problem.der_names == ("a", "b")
    assert problem.step_s is None


@pytest.mark.parametrize("own_voltages", [False, True])
def test_everything_survives_a_round_trip(tmp_path, own_voltages):
    problem = random_problem(0)
    problem = replace(
        problem,
        x_der=problem.x_der * (1 + own_voltages),
        unbalance=Channel(("bus",), problem.x[:2], problem.v0[:, :2] - 1),
        regulators=Regulators(Channel(("r",), problem.x[:1], problem.v0[:, :1]), np.array([0.01])),
        kvar_available=problem.v0_der * 50,
    )
    save_problem(problem, tmp_path / "p.npz")
    with np.load(tmp_path / "p.npz") as saved:
        assert ("x_der" in saved) == own_voltages != ("der_rows" in saved)
    with np.printoptions(precision=17):
        assert repr(load_problem(tmp_path / "p.npz")) == repr(problem)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"v0": np.where(np.eye(4, 3, -2), np.nan, 1.0)}, r"v0\[2, 0\]: the value is NaN"),
        ({"v0": np.ones((4, 2))}, r"v0: its shape is \(4, 2\)"),
        ({"v0": np.ones((0, 3))}, "empty"),
        ({"v0": np.full((4, 3), 240.0)}, "per unit"),
        ({"x": GOOD["x"] * 1j}, "real numbers"),
        ({"der_rows": [0, 3]}, "from 0 to 2"),
        ({"der_rows": None}, "no array `der_rows`"),
        ({"x_der": np.eye(2)}, "no array `v0_der`"),
        ({"kvar_max": [50, -1]}, r"kvar_max\[1\]"),
        ({"der_names": ["a", "a"]}, "'a' is repeated"),
        ({"der_names": np.array(["a", None])}, "no objects"),
        ({"format": 2}, "Upgrade"),
    ],
)
def test_bad_content_is_named(tmp_path, change, message):
    np.savez(tmp_path / "p.npz", **{k: v for k, v in (GOOD | change).items() if v is not None})
    with pytest.raises(InputError, match=message) as caught:
        load_problem(tmp_path / "p.npz")
    assert "p.npz" in str(caught.value)


def test_other_files_are_refused(tmp_path):
    with pytest.raises(InputError, match="cannot be read"):
        load_problem(tmp_path / "missing.npz")
    (tmp_path / "text.npz").write_text("x,v0")
    with pytest.raises(InputError, match="not a NumPy"):
        load_problem(tmp_path / "text.npz")
