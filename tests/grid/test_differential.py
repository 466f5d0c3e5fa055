"""Random models give the same time series in our plant as in plain OpenDSS.

Set VOLTVAR_SEEDS to a range, such as 0:2000, for a longer search.
"""

import os

import pytest
from plain_series import NoPlainSolution, differences, our_series, plain_series
from random_models import STEPS, random_model

from models import plain_engine
from support import write_study
from voltvar import load_study
from voltvar.clock import format_time
from voltvar.grid.library import DssError

SEEDS = range(*map(int, os.environ.get("VOLTVAR_SEEDS", "0:40").split(":")))
#: A generator DER dispatched by a shape with uneven points, and fixed vars under a shape in kW.
ONCE_WRONG = (456, 827, 1642, 1815)


def both_series(seed, folder):
    model = random_model(seed, folder)
    (folder / "defined.dss").write_text("\n".join(model.lines) + "\n")
    (folder / "master.dss").write_text("\n".join(["redirect defined.dss", *model.state]))
    ders = [{"name": element.replace(".", "_"), "element": element} for element in model.ders]
    study = write_study(
        folder,
        feeder="master.dss",
        rule="none",
        controls=model.controls,
        ders=ders or [{"name": "idle", "bus": "b1", "kw": 0, "kva": 1}],
        profiles={"interpolate_shapes": False},
        design={},
        time={
            "start": format_time(model.start_s),
            "step": f"{model.step_s}s",
            "duration": f"{STEPS * model.step_s}s",
        },
        events=[
            {"at": format_time(model.start_s + step * model.step_s), "command": command}
            for step, command in model.events
        ],
    )
    site, *ours = our_series(load_study(study), folder)
    # A user of plain OpenDSS switches after `set mode`, which would put everything back.
    dss = plain_engine(
        folder / "defined.dss", "set tolerance=1e-8", f"set mode={model.mode}", *model.state
    )
    try:
        return site, ours, plain_series(dss, site, model.events)
    finally:
        dss("clear")


@pytest.mark.parametrize("seed", sorted({*SEEDS, *ONCE_WRONG}))
def test_a_random_model_gives_what_plain_opendss_gives(tmp_path, seed):
    try:
        site, ours, plain = both_series(seed, tmp_path)
    except (NoPlainSolution, DssError):  # ours raises neither
        pytest.skip("plain OpenDSS does not solve it")
    head, v_pu = differences(ours, plain)
    assert head < 1e-3
    assert v_pu < 1e-4
    assert not site.feeder.warnings
