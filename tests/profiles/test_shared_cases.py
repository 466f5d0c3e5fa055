"""The reference data's sample exports, each solved on its street. Its first line has the result."""

import re

import pytest

from support import shared
from voltvar import InputError, load_study
from voltvar.simulation.setup.site import Site


def test_each_sample_gives_its_stated_power():
    paths = sorted(shared("cases", "files").glob("*.yaml"))
    assert paths
    for path in paths:
        claim = path.read_text(encoding="utf-8").splitlines()[0]
        try:
            site = Site.build(load_study(path))
        except InputError as error:
            assert "or the run stops" in claim, error
            assert "`" in error.remedy
            continue
        assert site.settle_at(site.study.time.start_s)
        head_kw = -site.feeder.engine.dss.Circuit.TotalPower()[0]
        expected_kw = float(re.search(r"head_kw is (-?[\d.]*\d)", claim)[1])
        assert head_kw == pytest.approx(expected_kw, rel=0.01), path.name
