"""Whole runs on seeded traces of voltage and sun, against EPRI's model of an IEEE 1547 inverter."""

import numpy as np
import opender
import pytest
from traces import KVA, KW, in_opender, run_on_traces, step_opender

from support import by_der

MODES = [
    {"rule": "none"},
    {"rule": "category_a"},
    {"rule": "category_b"},
    {"rule": "category_b", "kvar_max": 4.62, "kvar_absorb_max": 2.7},
    {"rule": "constant_pf"},
    {"rule": "constant_pf", "settings": {"power_factor": 0.85, "excitation": "inject"}},
    {"rule": "constant_q", "settings": {"kvar": -4.0}},
    {"rule": "watt_var"},
]


def worst_errors(run, ders, sun_pu, step_s, monkeypatch, first):
    """Return each DER's largest difference in kW or kvar, as a share of its kVA."""
    monkeypatch.setattr(opender.DER, "t_s", step_s)
    v_pu, p_kw, q_kvar = (by_der(run, column) for column in ("v_pu", "p_kw", "q_kvar"))
    errors = []
    for i, der in enumerate(ders):
        p, q, _ = step_opender(in_opender(der), v_pu[:, i], KW * sun_pu)
        errors.append(abs(np.r_[(p - p_kw[:, i])[first:], (q - q_kvar[:, i])[first:]]).max() / KVA)
    return np.array(errors)


def test_every_mode_comes_to_rest_where_opender_does(tmp_path, monkeypatch):
    random = np.random.default_rng(1)
    v_pu = random.uniform(0.89, 1.099, 80)
    sun_pu = np.where(
        random.random(80) < 0.4, random.uniform(0, 0.25, 80), random.random(80) ** 0.3
    )
    ders = [
        {**mode, "phases": phases, "volt_watt": volt_watt, "night_vars": night_vars}
        for mode in MODES
        for phases, volt_watt, night_vars in ((1, True, False), (3, True, True), (3, False, False))
    ]
    run = run_on_traces(tmp_path, ders, v_pu, sun_pu, 60)
    assert by_der(run, "v_pu")[:, 0] == pytest.approx(v_pu, abs=1e-5)
    assert min(run.summary["curtailed_kwh_by_cause"][c] for c in ("volt_watt", "vars")) > 0
    errors = worst_errors(run, ders, sun_pu, 60, monkeypatch, first=1)
    assert errors.max() < 5e-4


def test_and_follows_it_on_the_way_there(tmp_path, monkeypatch):
    random, step_s = np.random.default_rng(2), 0.1
    times_s = step_s * np.arange(900)
    # Ten calm seconds let the vars rise from 0, where OpenDER's start at their target.
    v_pu = np.interp(
        times_s,
        [0, 12, 35, 50, 70, 90],
        [1.03, 1.03, *random.uniform(1.07, 1.095, 2), *random.uniform(0.95, 1.05, 2)],
    )
    sun_pu = np.interp(
        times_s, [0, 12, 30, 55, 80, 90], [0.7, 0.7, 1.0, *random.uniform(0.4, 1, 2), 0.3]
    )
    ders = [
        {**mode, "phases": 1 + 2 * (i % 2), "volt_watt": True, "night_vars": False}
        for i, mode in enumerate(MODES)
    ]
    run = run_on_traces(tmp_path, ders, v_pu, sun_pu, step_s)
    errors = worst_errors(run, ders, sun_pu, step_s, monkeypatch, first=120)
    # OpenDER's lag runs on beyond a limit, and ours from the vars delivered, which leave it sooner.
    meets_a_limit = np.isin(np.arange(len(ders)), [3, 5, 7])
    assert errors[~meets_a_limit].max() < 5e-3
    assert errors[meets_a_limit].max() < 2e-2


def test_trips_cessation_and_return_are_within_a_step_of_opender(tmp_path, monkeypatch):
    random, pieces = np.random.default_rng(0), [np.ones(3)]
    for level in random.permutation([0.4, 0.47, 0.6, 0.8, 1.07, 1.15, 1.25]):
        pieces.append(np.full(random.choice([1, 2, 8, 15]), level))
        pieces.append(np.full(random.choice([4, 200]), random.uniform(0.93, 1.04)))
    v_pu, step_s = np.concatenate([*pieces, np.ones(320)]), 2
    categories = ("category_i", "category_ii", "category_iii")
    ders = [{"ride_through": c, "phases": 1 + 2 * (i % 2)} for i, c in enumerate(categories)]
    sun_pu = np.full(len(v_pu), 0.4)  # which the current limit lets through at every level
    run = run_on_traces(tmp_path, ders, v_pu, sun_pu, step_s)
    monkeypatch.setattr(opender.DER, "t_s", step_s)
    for i, der in enumerate(ders):
        p_kw, _, status = step_opender(in_opender(der), v_pu, KW * sun_pu)
        # What a step's voltage decides shows at the next. Below 0.5 pu the plant gives nothing.
        expected_kw = p_kw[:-1] * (v_pu[1:] > 0.5)
        assert by_der(run, "p_kw")[1:, i] == pytest.approx(expected_kw, abs=5e-3 * KVA)
        tripped = np.flatnonzero(np.diff((status == "Trip").astype(int)) > 0) + 1
        noted = [e for e in run.journal if e["kind"] == "trip" and e["der"] == f"pv{i}"]
        assert [(e["time_s"] - run.setup["start_s"]) / step_s - 1 for e in noted] == list(tripped)
        assert run.curtailment["trips"][i].as_py() == len(tripped) > 0
