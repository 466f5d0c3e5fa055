"""A table of DERs, saved in the ways that people save one."""

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from voltvar.errors import InputError
from voltvar.study.der_table import read_der_table

PLAIN = "name,bus,kw,rule\npv é,675.10,1450.5,none\npv_b,675.1,4,\n"
DERS = [
    {"name": "pv é", "bus": "675.10", "kw": 1450.5, "rule": "none"},
    {"name": "pv_b", "bus": "675.1", "kw": 4.0},
]
SAME = {
    "plain": PLAIN,
    "German": "Name;Bus;kW;Rule\npv é;675.10;1.450,5;none\npv_b;675,1;4;\n",
    "declared": "sep=|\n" + PLAIN.replace(",", "|"),
    "tabs": PLAIN.replace(",", "\t"),
    "title, blanks and total": "DER list, 2024\n,,,\n" + PLAIN + "\n,,,\nTotal,,1454.5,\n",
    "quotes and units": "DER name, Bus, Pmpp (kW), rule\n"
    '"pv é",="675.10","1,450.5",none\npv_b, 675.1 ,4 kW',
    "row of units": PLAIN.replace("rule\n", "rule\n,,[kW],\n"),
    "remark": PLAIN.replace("pv_b", "# pv_x,1,1\npv_b"),
    "other order": "rule,kw,bus,name,\nnone,1450.5,675.10,pv é,\nn/a,4,675.1,pv_b,\n",
}


def read(tmp_path, text):
    (tmp_path / "ders.csv").write_text(text, encoding="utf-8")
    return read_der_table(tmp_path / "ders.csv")


@pytest.mark.parametrize("text", SAME.values(), ids=SAME)
def test_the_same_ders(tmp_path, text):
    assert read(tmp_path, text)[0] == DERS


def test_parquet(tmp_path):
    pq.write_table(pa.Table.from_pylist(DERS), tmp_path / "ders.parquet")
    assert read_der_table(tmp_path / "ders.parquet")[0] == DERS


def test_unrelated_columns_are_passed_over_and_said(tmp_path):
    ders, notes = read(tmp_path, "name,owner\npv1,Ann\n")
    assert ders == [{"name": "pv1"}]
    assert "not used: owner" in notes[0]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("name;bus;kw\na;b;1.200\n", "line 2, kw: '1.200' could be 1200 or 1.200"),
        ('name,bus,kw\na,b,"1,200"\n', "could be 1200 or 1.200"),
        ("name,bus,kw\na,b,4,5\n", "line 2: has 4 cells"),
        ("name,bus,kw\na,b,4 MW\n", "'4 MW' is not a finite number"),
        ("name,bus,kw,kvarmx\na,b,4,1\n", "Did you mean 'kvar_max'"),
        ("name,bus,kw,rated kVA\na,b,4,1\n", "Did you mean 'kva'"),
        ("name,bus,kw,kW\na,b,4,1\n", "two `kw` columns"),
        ("name,bus,kw\na,b,4\n\nA,c,4\n", "line 4, ders.1.name: two DERs"),
        ("name,bus,kw\n=1+1,b,4\n", "cannot be a DER's name"),
        ('name,bus,kw\n"a,b,4\nc,d,4\ne,f,4\n', "line 2: cannot be split"),
        ("a,b,4\n", "no heading row"),
    ],
)
def test_faults_name_their_cause(tmp_path, text, said):
    with pytest.raises(InputError) as caught:
        read(tmp_path, text)
    assert said in str(caught.value)
