"""What a voltage means: bases, delta, split phase, neutrals and dead buses."""

import numpy as np
import pytest

from models import BASES, CIRCUIT, ONE_DER, small_study, solved, voltages
from support import write_study
from voltvar import InputError

SERVICE = """
new transformer.pole phases=1 windings=3 buses=[end.1 house.1.0 house.0.2] kvs=[7.2 0.12 0.12]
~ kvas=[50 50 50] xhl=2 xht=2 xlt=1.4
new load.house bus1=house.1 phases=1 kv=0.12 kw=2
new pvsystem.roof bus1=house.1.2 phases=1 conn=wye kv=0.24 pmpp=5 kva=6
new transformer.pad buses=[mid shop] kvs=[12.47 0.48] kvas=[300 300]
new load.shop bus1=shop kv=0.48 kw=50
"""


@pytest.mark.parametrize(
    ("bases", "said"),
    [(BASES, ""), ("", "missing"), ("set voltagebases=[7.2 0.277 0.12]\ncalcv", "does not fit")],
)
def test_missing_and_wrong_bases_come_from_the_ratings(tmp_path, bases, said):
    site = solved(small_study(tmp_path, SERVICE, bases=bases))
    nominal_v = dict(zip(voltages(site), site.feeder.nominal_v, strict=True))
    expected = {"end.1": 7200, "house.1": 120, "house.1.2": 240, "shop.3": 277.1}
    assert {name: nominal_v[name] for name in expected} == pytest.approx(expected, rel=1e-3)
    assert site.feeder.v_pu == pytest.approx(1, abs=0.03)
    assert said in " ".join(site.notes)
    assert ("voltage base" in " ".join(site.notes)) == bool(said)


def test_a_whole_split_phase_bus_means_across_it(tmp_path):
    site = solved(small_study(tmp_path, SERVICE, ders=[{"name": "a", "bus": "House", "kw": 3}]))
    assert [str(pair) for pair in site.feeder.ders[0].pairs] == ["house.1.2"]


def test_three_wires_have_no_line_to_neutral(tmp_path):
    def study(bus):
        return write_study(tmp_path, feeder="ieee37", ders=[{"name": "a", "bus": bus, "kw": 90}])

    with pytest.raises(InputError, match=r"(?s)DER a.*no neutral.*712\.1\.2"):
        solved(study("712.1"))
    feeder = solved(study("712")).feeder
    assert {str(pair) for pair in feeder.ders[0].pairs} == {"712.1.2", "712.2.3", "712.1.3"}
    own = [v for p, v in zip(feeder.monitored, feeder.v_pu, strict=True) if p.bus == "712"]
    assert feeder.der_voltages(feeder.v_pu) == pytest.approx(np.mean(own))


def test_neutrals_and_live_nodes_above_three(tmp_path):
    extra = """
    new line.four phases=4 bus1=end.1.2.3.0 bus2=farm.1.2.3.4 r1=2 x1=1 r0=2 x0=1 c1=0 c0=0
    new load.barn bus1=farm.1.4 phases=1 kv=7.2 kw=100
    new line.odd phases=1 bus1=end.2 bus2=shed.7 r1=1 x1=1 r0=1 x0=1 c1=0 c0=0
    """
    ders = [{"name": "a", "bus": "farm.2", "kw": 9}, {"name": "b", "bus": "shed", "kw": 9}]
    found = voltages(solved(small_study(tmp_path, extra, ders=ders)))
    assert {"farm.1.4", "farm.2.4", "shed.7"} < set(found)
    assert list(found.values()) == pytest.approx([1] * len(found), abs=0.07)


def test_a_dead_bus_is_not_monitored_and_takes_no_der(tmp_path):
    extra = """
    new line.spur bus1=end bus2=island r1=1 x1=1
    new load.island bus1=island kv=12.47 kw=10
    open line.spur 1
    """
    site = solved(small_study(tmp_path, extra, ders=ONE_DER))
    assert list(voltages(site)) == ["end.1", "end.2", "end.3"]
    assert "island.1" in " ".join(site.notes)
    with pytest.raises(InputError, match="no source reaches bus 'island'"):
        solved(small_study(tmp_path, extra, ders=[{"name": "a", "bus": "island", "kw": 1}]))


def test_voltages_keep_their_names_when_switching_renumbers_the_nodes(tmp_path):
    first = "new line.stub bus1=source bus2=stub r1=1 x1=1 c1=0 c0=0\nnew line.a"
    site = solved(small_study(tmp_path, SERVICE, circuit=CIRCUIT.replace("new line.a", first)))
    before, order = voltages(site), site.feeder.engine.node_names()
    site.feeder.engine.command("edit line.stub bus2=end r1=1e9 r0=1e9")
    assert site.feeder.solve(0)
    assert site.feeder.engine.node_names() != order
    assert voltages(site) == pytest.approx(before, abs=1e-5)


@pytest.mark.parametrize(
    ("bus", "cause"), [("6750.1", "Did you mean '675'"), ("611.1", "Its phases are 3")]
)
def test_an_unknown_bus_or_node(tmp_path, bus, cause):
    with pytest.raises(InputError, match=rf"(?s)study\.yaml, DER a: .*{cause}"):
        solved(write_study(tmp_path, ders=[{"name": "a", "bus": bus, "kw": 1}]))


FOUR_WIRE_DELTA = """
new transformer.light phases=1 windings=3 buses=[end.1 s.1.0 s.0.2] kvs=[7.2 0.12 0.12]
~ kvas=[50 50 50] xhl=2 xht=2 xlt=1.4
new transformer.power phases=1 buses=[end.2 s.2.3] kvs=[7.2 0.24] kvas=[25 25] xhl=2
new load.motor bus1=s conn=delta kv=0.24 kw=6
new load.lamp bus1=s.1 phases=1 kv=0.12 kw=1
new load.odd bus1=s.3 phases=1 kv=0.208 kw=1
"""


@pytest.mark.parametrize("base_kv", [0.208, 0.24])
def test_a_four_wire_delta_has_a_high_leg(tmp_path, base_kv):
    bases, ders = f"set voltagebases=[12.47 {base_kv}]\ncalcv", [{"name": "a", "bus": "s", "kw": 5}]
    site = solved(small_study(tmp_path, FOUR_WIRE_DELTA, bases=bases, ders=ders))
    nominal_v = dict(zip(voltages(site), site.feeder.nominal_v, strict=True))
    expected = {"s.1.2": 240, "s.2.3": 240, "s.1.3": 240, "s.1": 120, "s.3": 208}
    assert {name: nominal_v[name] for name in expected} == pytest.approx(expected, rel=2e-3)
    assert {str(pair) for pair in site.feeder.ders[0].pairs} == {"s.1.2", "s.2.3", "s.1.3"}


@pytest.mark.parametrize(
    ("winding_kv", "base_kv", "commands", "nominal_kv"),
    [
        (0.24, 0.208, [], 0.24),
        (0.416, 0.48, [], 0.416),
        (0.433, 0.4, [], 0.4),
        (0.433, 0.4, ["set voltagebases=[12.47 0.38]", "calcv"], 0.38),
    ],
)
def test_a_neighbouring_base_is_mended_unless_it_is_near_or_chosen(
    tmp_path, winding_kv, base_kv, commands, nominal_kv
):
    extra = f"new transformer.t buses=[mid shop] kvs=[12.47 {winding_kv}] kvas=[300 300]\n"
    extra += f"new load.shop bus1=shop conn=delta kv={winding_kv} kw=5\n"
    bases = f"set voltagebases=[12.47 {base_kv}]\ncalcv"
    site = solved(small_study(tmp_path, extra, bases=bases, commands=commands))
    assert site.feeder.nominal_v[-1] == pytest.approx(1000 * nominal_kv)
