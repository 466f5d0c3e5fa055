"""What the bridge makes of a mapping and of the values that it reads."""

import json
from dataclasses import replace

import numpy as np
import pytest
import yaml

from support import ROOT, cli, cli_json
from voltvar import InputError, RunError, design_rules, load_study
from voltvar.simulation.agents.host import Agents
from voltvar.simulation.designer.history import Window
from voltvar.simulation.external.plant import MappedPlant
from voltvar.simulation.external.site import ExternalSite
from voltvar.simulation.feeder.plant import Setpoints
from voltvar.simulation.messages import Request
from voltvar.simulation.setup.run_start import make_plan

X = np.array([[1.0, 1.0], [2.0, 1.0], [1.0, 3.0]]) * 1e-4
V0 = np.array([[0.99, 0.98, 0.97], [0.99, 0.985, 0.975]])
VOLTAGES = {"key": "v", "type": "vector", "index": "order", "unit": "pu"}
SETPOINTS = {"key": "{name}/q", "unit": "kvar", "sign": "generator"}
DELIVERED = {"key": "{name}/s", "type": "complex", "unit": "var", "sign": "load"}
GOOD = {"v": [0.99, 0.98, 0.97], "a/s": [0.0, 0.0], "b/s": [0.0, 0.0]}


def study_file(folder, study=(), arrays=(), **mapping):
    arrays = arrays or {"der_rows": [1, 2]}
    np.savez(folder / "p.npz", x=X, v0=V0, kvar_max=[200, 200], der_names=["a", "b"], **arrays)
    mapping = {"voltages": VOLTAGES, "setpoints": SETPOINTS, **mapping}
    (folder / "map.yaml").write_text(yaml.safe_dump(mapping))
    content = {"feeder": "p.npz", "federation": {"plant": "map.yaml"}, **dict(study)}
    (folder / "study.yaml").write_text(yaml.safe_dump(content))
    return folder / "study.yaml"


def open_plant(path):
    """Return the site, the plant, and the publications that it has not read yet."""
    site, unread = ExternalSite(load_study(path)), {}
    plan = make_plan(site.study, site.der_config(), path.parent)
    return site, MappedPlant(site, plan, lambda key: unread.pop(key, None)), unread


def test_units_signs_and_places_of_their_own(tmp_path):
    by_name = {"0": {"key": "head", "base_v": 7200}}
    voltages = {"key": "bus{name}", "type": "complex", "unit": "kV", "base_v": 240}
    setpoints = {"key": "q", "type": "vector", "unit": "Mvar", "sign": "load"}
    _, plant, unread = open_plant(
        study_file(
            tmp_path,
            voltages={**voltages, "by_name": by_name},
            setpoints={**setpoints, "by_name": {"a": {"index": 1}, "B": {"index": 0}}},
            delivered=DELIVERED,
            power={**DELIVERED, "unit": "W"},
        )
    )
    unread.update({"head": [0, -7.2], "bus1": [0.1368, 0.1824], "bus2": [-0.252, 0]})
    unread.update({"a/s": [-5e4, 2e4], "b/s": [-1e3, -3e3]})
    solution = plant.step(0, Setpoints(np.zeros(2)))
    assert solution.monitored_pu == pytest.approx([1, 0.95, 1.05])
    assert solution.v_pu == pytest.approx([0.95, 1.05])
    assert [*solution.p_kw, *solution.q_kvar] == pytest.approx([50, 1, -20, 3])
    assert plant.publications(np.array([100.0, -30.0])) == {"q": pytest.approx([0.03, -0.1])}


def test_json_setpoints(tmp_path):
    setpoints = {**SETPOINTS, "key": "q", "type": "json", "id": "sgen.{name}", "unit": "var"}
    _, plant, _ = open_plant(study_file(tmp_path, setpoints=setpoints))
    content = json.loads(plant.publications(np.array([1.0, -2.0]))["q"])
    assert content == {"ids": ["sgen.a", "sgen.b"], "values": [1000, -2000], "units": "var"}


def test_the_pydss_mapping_reads_what_opendss_reports(tmp_path):
    import opendssdirect

    site, plant, unread = open_plant(ROOT / "examples" / "pydss" / "study.yaml")
    dss = opendssdirect.NewContext()
    dss(f'redirect "{site.study.feeder}"\npvsystem.pv646.kvar=70\nset tolerance=1e-8\nsolve')
    for bus in dss.Circuit.AllBusNames():
        dss.Circuit.SetActiveBus(bus)
        unread[f"pydss.Bus.{bus}.puVmagAngle"] = list(dss.Bus.puVmagAngle())
    for system in dss.PVsystems:
        unread[f"pydss.PVSystem.{system.Name()}.Powers"] = list(dss.CktElement.Powers())
    solution = plant.step(0, Setpoints(np.zeros(5)))
    assert solution.p_kw == pytest.approx([450, 450, 300, 450, 1200], abs=0.01)
    assert solution.q_kvar == pytest.approx([0, 0, 70, 0, 0], abs=0.01)
    dss.Circuit.SetActiveBus("646")
    assert solution.v_pu[2] == pytest.approx(abs(complex(*dss.Bus.VLL()[:2])) / 4160)
    dss.Circuit.SetActiveBus("611")
    assert solution.v_pu[0] == pytest.approx(dss.Bus.puVmagAngle()[0])


@pytest.mark.parametrize(
    ("published", "words"),
    [
        ({"v": None}, "'v' has never been published"),
        ({"v": [1, -1e49, 1]}, "'v' holds -1e49"),
        ({"v": [1, 1]}, "'v' holds 2 numbers, and none is for 2"),
        ({"v": [1, np.nan, 1]}, "'v' gives 1 a value that is not a finite"),
        ({"v": [1, 240, 1]}, "'v' puts 1 at 240 pu"),
        ({"v": [1, 1, 0]}, "'v' puts 2 at 0 pu"),
        ({"b/s": [0, 5e7]}, "'b/s' gives b -5e\\+04 kvar"),
    ],
)
def test_unsound_values_are_refused(tmp_path, published, words):
    _, plant, unread = open_plant(study_file(tmp_path, delivered=DELIVERED))
    unread.update(GOOD, **published)
    with pytest.raises(RunError, match=words):
        plant.step(0, Setpoints(np.zeros(2)))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("-1e49", "is not JSON with"),
        ('{"ids": ["0", "1", "2"], "values": [1, 1]}', "is not JSON with"),
        ('{"ids": ["0", "1"], "values": [1, 1]}', "has no id '2'"),
        ('{"ids": ["0", "1", "2"], "values": [1, 1, NaN]}', "puts 2 at nan"),
        ('{"ids": ["0", "1", "2"], "values": [1, 1, -1e49]}', "implausible"),
    ],
)
def test_unsound_json_is_refused(tmp_path, text, words):
    voltages = {"key": "v", "type": "json", "unit": "pu"}
    _, plant, unread = open_plant(study_file(tmp_path, voltages=voltages))
    unread["v"] = text
    with pytest.raises(RunError, match=f"'v' .*{words}"):
        plant.step(0, Setpoints(np.zeros(2)))


def test_a_value_is_held_only_as_long_as_the_mapping_says(tmp_path):
    _, plant, unread = open_plant(study_file(tmp_path, hold_steps=2))
    unread.update(GOOD)
    assert [plant.step(step, Setpoints(np.zeros(2))).v_pu[0] for step in range(3)] == [0.98] * 3
    with pytest.raises(RunError, match="at 11:00:15, 'v' is stale"):
        plant.step(3, Setpoints(np.zeros(2)))


def test_vars_against_the_setpoint_point_to_the_signs(tmp_path):
    _, plant, unread = open_plant(study_file(tmp_path, delivered=DELIVERED))
    with pytest.raises(RunError, match="'a/s' gives a -50 kvar, the opposite"):
        for step in range(3):
            unread.update(GOOD, **{"a/s": [0, 5e4]})
            plant.step(step, Setpoints(np.array([50.0, 0.0])))


def test_a_lagging_plant_acts_as_a_measurement_delay(tmp_path):
    """The designer's proofs are for a delay in the agent, so the two must be the same loop."""

    def setpoints(lag_steps, delay_steps):
        study = {"der_defaults": {"delay_steps": delay_steps}, "rule": "untrained"}
        path = study_file(tmp_path, study, lag_steps=lag_steps, delivered=DELIVERED)
        site, plant, unread = open_plant(path)
        plan = replace(make_plan(site.study, site.der_config(), tmp_path), lag_steps=lag_steps)
        agents, sent = Agents(plan, plan.agents), [np.zeros(2)] * (1 + lag_steps)
        agents.receive(replace(design_rules(path), version=1))
        for step in range(20):
            q_kvar = sent[-1 - lag_steps]
            unread.update({"a/s": [0, -1e3 * q_kvar[0]], "b/s": [0, -1e3 * q_kvar[1]]})
            unread["v"] = list(V0[0] + X @ q_kvar)
            solution = plant.step(step, Setpoints(sent[-1]))
            assert (solution.q_set_kvar == q_kvar).all()
            sent.append(agents.step(solution.v_pu, plant.feedback_kvar(solution), None).q_next_kvar)
        return np.array(sent[-20:])

    assert setpoints(2, 0) == pytest.approx(setpoints(0, 2))
    assert setpoints(2, 0) != pytest.approx(setpoints(0, 0))


def test_the_designer_takes_the_vars_out_of_the_measurements(tmp_path):
    own = {"x_der": X[1:] * 1.1, "v0_der": V0[:, 1:]}
    voltages = {"key": "{name}", "unit": "pu"}
    path = study_file(tmp_path, arrays=own, voltages=voltages, monitored=["2", "0"])
    site, plant, unread = open_plant(path)
    q_kvar, v0 = np.array([[30.0, -80.0]]), np.array([1.01, 1.02, 1.03])
    v_pu, own_pu = v0 + X @ q_kvar[0], v0[1:] + own["x_der"] @ q_kvar[0]
    unread.update({"0": [v_pu[0]], "2": [v_pu[2]], "a": [own_pu[0]], "b": [own_pu[1]]})
    monitored_pu = plant.step(0, Setpoints(q_kvar[0])).monitored_pu[None]
    window = Window(
        np.zeros(1), monitored_pu, 0 * q_kvar, q_kvar, q_kvar[:, :0], plant.probes()[None]
    )
    problem, _ = site.problem(Request(1, 2, ("untrained",) * 2), window)
    assert problem.v0[0] == pytest.approx([1.03, 1.01])
    assert problem.v0_der[0] == pytest.approx([1.02, 1.03])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"format": 2}, "map.yaml: its format is 2"),
        ({"lag_step": 1}, "(?s)line 1.*Did you mean 'lag_steps'"),
        ({"voltages": {**VOLTAGES, "unit": "volts"}}, "voltages.unit"),
        ({"voltages": {**VOLTAGES, "unit": "V"}}, "(?s)map.yaml, voltages.*base_v"),
        ({"voltages": {**VOLTAGES, "index": None}}, "no `index` for 0"),
        ({"voltages": {**VOLTAGES, "index": "sum"}}, "cannot be sum"),
        ({"voltages": {**VOLTAGES, "index": "node"}}, "`index: node` cannot be used"),
        ({"voltages": {**VOLTAGES, "index": 0}}, "0 and 1 have the same place on 'v'"),
        ({"voltages": {**VOLTAGES, "type": "double"}}, "takes no `index`"),
        ({"setpoints": {"key": "{name}", "unit": "kvar"}}, "`sign` is missing"),
        ({"setpoints": {**SETPOINTS, "key": "{nme}"}}, "Did you mean 'name'"),
        ({"setpoints": {**SETPOINTS, "by_name": {"c": {"key": "q"}}}}, "'c' is not among"),
        ({"setpoints": {**SETPOINTS, "by_name": {"a": {"key": "v"}}}}, "published and read"),
        ({"setpoints": {**SETPOINTS, "type": "vector", "index": 1}}, "no DER has the index 0"),
        ({"monitored": ["7"]}, "no monitored voltage '7'"),
        ({"study": {"ders": [{"name": "c"}]}}, "study.yaml, ders: the problem file has no DER"),
        ({"study": {"design": {"source": "forecast"}}}, "design.source: it cannot be used"),
        ({"study": {"profiles": {"load": 0.5}}}, "profiles: it cannot be used"),
        ({"study": {"events": [{"at": "11:00", "der": "a", "trip": "5s"}]}}, "trip: it cannot"),
    ],
)
def test_bad_mappings_are_refused(tmp_path, changes, words):
    with pytest.raises(InputError, match=words):
        ExternalSite(load_study(study_file(tmp_path, **changes)))


def test_other_commands_work_or_say_why_not(tmp_path):
    study = study_file(tmp_path, {"rule": "untrained"})
    found = cli_json("inspect", study, here=True)
    assert (found["ders"], found["v_min_pu"]) == (2, 0.97)
    assert "0.9700 to 0.9900" in cli("inspect", study, here=True).stdout
    rules = cli_json("design", study, "--out", tmp_path / "rules.json", here=True)
    assert rules["cost"] < rules["cost_no_control"] / 2
    for name, words in [
        ("run", "voltvar federation"),
        ("validate", "OpenDSS"),
        ("compare", "plant"),
    ]:
        assert words in cli(name, study, "--out", tmp_path / name, status=2, here=True).stderr
        assert not (tmp_path / name).exists()
