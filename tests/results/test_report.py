"""The pages, opened in a real browser."""

import contextlib
import json
import os
import shutil
import tracemalloc
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest

from support import cli
from voltvar import (
    InputError,
    RunError,
    compare_rules,
    load_study,
    open_run,
    run_study,
    validate_models,
    write_report,
)
from voltvar.results import tables
from voltvar.results.report.ranking import verdict
from voltvar.results.report.run_page import run_page

SHORT = ["rule=untrained", "time.duration=10min", "time.step=10s", "design.every=5min"]
EVENTS = (
    'events=[{at: "11:02", der: pv_675_1, rule: category_a},'
    ' {at: "11:07", der: pv_611_3, trip: 1min}]'
)
# Each plot's traces by name, as the browser holds them.
TRACES = """() => Object.fromEntries([...document.querySelectorAll(".js-plotly-plot")].reverse()
    .flatMap((plot) => plot.data.map((trace) => [`${trace.name} ${trace.yaxis || "y"}`, trace])))"""


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome", "chrome", "msedge")
    found = os.environ.get("VOLTVAR_CHROMIUM") or next(filter(None, map(shutil.which, names)), None)
    if not found:
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop("needs Chromium on PATH, or its path in VOLTVAR_CHROMIUM")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found)


@contextlib.contextmanager
def opened(browser, folder):
    """Yield a drawn page, and then check that it neither complained nor asked for anything."""
    path, faults = folder / "report.html", []
    assert path.stat().st_size < 10_000_000
    page = browser.new_page(timezone_id="Asia/Kolkata", offline=True)
    page.set_default_timeout(120_000)
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    local = (path.as_uri(), "data:", "blob:")
    page.on("request", lambda asked: asked.url.startswith(local) or faults.append(asked.url))
    page.goto(path.as_uri())
    page.wait_for_selector("body[data-drawn]")
    yield page
    page.close()
    assert not faults


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    study = load_study("ieee13", [*SHORT, EVENTS])
    return run_study(study, tmp_path_factory.mktemp("run"), engine="local")


def test_a_run_page_draws_the_record(browser, run):
    with opened(browser, run.path) as page:
        assert f"{run.summary['v_min_pu']:.3f} to {run.summary['v_max_pu']:.3f}" in page.inner_text(
            "h1"
        )
        assert "synthetic, not measured" in page.inner_text("header")
        assert page.locator("section h2").count() == 7
        assert "11:04" in page.locator(".xtick text").all_text_contents()  # in any time zone
        traces = page.evaluate(TRACES)
        rows = run.ders.filter(pc.field("der") == "pv_675_2")
        assert traces["Highest y"]["y"] == pytest.approx(run.feeder["v_max_pu"].to_pylist())
        assert traces["pv_675_2 y"]["y"] == pytest.approx(rows["v_pu"].to_pylist(), abs=1e-5)
        share = 100 * rows["q_kvar"].to_numpy() / (0.44 * 560)
        assert traces["pv_675_2 y2"]["y"] == pytest.approx(share, abs=0.01)
        assert traces["Rule swapped y"]["x"] == ["1970-01-01T11:02:00.000"]
        assert len(traces["DER tripped y"]["x"]) == 1
        assert traces["Predicted: untrained y"]["y"][0] == pytest.approx(
            run.rules[0].cost_untrained
        )
        last = run.feeder["cost"].to_numpy()[30:].mean()
        assert traces["Real y"]["y"][-1] == pytest.approx(last, rel=1e-5)

        # Category A is a straight line from 0.25 of the kVA at 0.9 pu to -0.25 at 1.1 pu.
        curve = page.evaluate("document.querySelectorAll('.many > div')[6].data.at(-1)")
        vars_kvar = np.interp([0.85, 0.95, 1.1], curve["x"], curve["y"])
        assert vars_kvar == pytest.approx([140, 70, -140], abs=0.1)

        page.select_option("select", label="pv_675_2")
        shown = page.evaluate("document.querySelector('[data-view=one] .js-plotly-plot').data[1].y")
        assert shown == pytest.approx(rows["q_kvar"].to_pylist(), abs=0.05)


def test_a_real_time_run_shows_its_lateness(tmp_path):
    done = run_study(load_study("ieee13", SHORT), tmp_path, engine="local", speed=5000)
    section = run_page(done).sections[-1]
    assert "a step has 2 ms" in section.text
    assert section.figures[0]["data"][0]["y"].tolist() == done.feeder["lateness_ms"].to_pylist()


def test_a_comparison_page(browser, tmp_path):
    done = compare_rules(load_study("ieee13", SHORT), tmp_path, rules=["none", "untrained"])
    with opened(browser, tmp_path) as page:
        assert "untrained has the lowest cost" in page.inner_text("h1")
        row = done.rows["untrained"]
        assert f"{row['cost']:.3e}" in page.inner_text("tr.marked")
        assert page.locator(".figure.js-plotly-plot").count() == 9
        assert (tmp_path / page.get_attribute("tr.marked a", "href")).is_file()
    shutil.rmtree(tmp_path / "runs")  # as when only the results are passed on
    assert '<a href="runs' not in write_report(tmp_path).read_text("utf-8")


def test_a_validation_page(browser, tmp_path):
    study = load_study("ieee13", [*SHORT, "design.scenarios=6"])
    done = validate_models(study, tmp_path, tolerance_pu=1e-9)
    (tmp_path / "report.html").unlink()
    assert json.loads(cli("report", tmp_path, "--json").stdout)["report"].endswith("report.html")
    with opened(browser, tmp_path) as page:
        error_pu = done.summary["models"]["operating"]["max_error_pu"]
        assert f"within {error_pu:.5f} pu" in page.inner_text("h1")
        assert "above the tolerance" in page.inner_text(".alert")
        assert page.evaluate(TRACES)["operating, under the rules y"]["y"][0] == pytest.approx(
            error_pu
        )


def test_odd_names_stay_plain_text(browser, run, tmp_path):
    """A study refuses such names, but a model's own elements and buses are named by others."""
    name, bus = "<img src=x></script><b>&amp;%{y}", "<a href=x>675</a>"
    folder = shutil.copytree(run.path, tmp_path / "run")
    for path in (folder / "run.json", folder / "journal.jsonl", *folder.glob("rules/*.json")):
        text = path.read_text("utf-8").replace("pv_675_1", name).replace('"675"', f'"{bus}"')
        path.write_text(text.replace('"title": "ieee13"', f'"title": "{name}"'), "utf-8")
    buses = [bus if each == "675" else each for each in run.nodes["bus"].to_pylist()]
    tables.write_table(run.nodes.set_column(1, "bus", [buses]), folder / "nodes.parquet")
    replace(run_page(open_run(folder)), warnings=[f"`{name}` {name}"]).write(folder / "report.html")
    with opened(browser, folder) as page:
        for where in (".legendtext", "td", "option", ".kind b", ".warnings code"):
            assert name in page.locator(where).all_text_contents(), where
        assert bus in page.locator(".textpoint").all_text_contents()
        assert not page.locator("img, svg a").count()


def long_run(like, folder, ders, steps, every_steps=1):
    """Write a run that was killed, from another simulator: no summary, rules, map or head power.

    Its voltages are noise, with one spike, one dip and a stretch that did not converge.
    """
    folder.mkdir()
    nameplates = [{"name": f"der{i}", "kvar_max": 10.0, "kva": 25.0} for i in range(ders)]
    setup = {k: v for k, v in like.setup.items() if k not in ("map", "regulators", "profiles")}
    setup.update(ders=nameplates, steps=steps + 5, start_s=0, step_s=1, every_steps=every_steps)
    (folder / "run.json").write_text(json.dumps({**setup, "speed": None}))
    writers = [
        (tables.PartWriter(folder / f"{name}.parquet", schema, 1), schema)
        for name, schema in (("ders", tables.DERS), ("feeder", tables.FEEDER))
    ]
    random = np.random.default_rng(0)
    for times in np.array_split(np.arange(steps), max(ders * steps // 50_000, 1)):
        v_pu = random.uniform(0.99, 1.01, (len(times), ders))
        v_pu[times == 444, 3], v_pu[times == 666, 5] = 1.0789, 0.9123
        solved, kept = (times < 0.8 * steps) | (times > 0.9 * steps), times % every_steps == 0
        q_kvar, zeros = random.uniform(-5, 5, v_pu[kept].size), np.zeros(len(times))
        by_der = {"time_s": np.repeat(times[kept], ders), "v_pu": v_pu[kept].ravel()}
        by_der.update(q_kvar=q_kvar, q_set_kvar=q_kvar, measured=np.repeat(solved[kept], ders))
        by_step = {"time_s": times, "converged": solved, "tap_operations": zeros}
        for key, values in (("v_min_pu", v_pu.min(1)), ("v_max_pu", v_pu.max(1)), ("cost", zeros)):
            by_step[key] = pa.array(values, mask=~solved)
        for (writer, schema), known in zip(writers, (by_der, by_step), strict=True):
            nulls = pa.nulls(len(known["time_s"]))
            writer.append(pa.table({k: known.get(k, nulls) for k in schema.names}).cast(schema))
    return folder


@pytest.mark.parametrize(
    ("ders", "steps", "every_steps"), [(9, 86_400, 1), (1200, 1500, 1), (2500, 700, 222)]
)
def test_a_large_run_stays_small_and_keeps_its_extremes(
    browser, run, tmp_path, ders, steps, every_steps
):
    folder = long_run(run, tmp_path / "run", ders, steps, every_steps)
    write_report(folder)
    with opened(browser, folder) as page:
        assert f"interrupted after {steps:,} of {steps + 5:,} steps" in page.inner_text(".alert")
        assert "Hunting" not in page.inner_text("header")
        traces = page.evaluate(TRACES)
        high, low = (np.array(traces[f"{n} y"]["y"], dtype=float) for n in ("Highest", "Lowest"))
        assert (np.nanmax(high), np.nanmin(low)) == (1.0789, 0.9123)
        assert len(high) <= 1500
        assert np.isnan(high).mean() == pytest.approx(0.1, abs=0.01)
        fleet = "document.querySelector('[data-view=fleet]').data.filter((trace) => !trace.yaxis)"
        ends = page.evaluate(
            f"""{fleet}.flatMap((trace) => (trace.z || trace.y).flat()).filter((v) => v !== null)
                .reduce(([a, b], v) => [Math.min(a, v), Math.max(b, v)], [9, 0])"""
        )
        assert ends == pytest.approx([0.9123, 1.0789], abs=1e-5)
        assert page.locator("option:checked").inner_text() == "der5"
        if ders > 10:
            page.locator("[data-view=fleet] .nsewdrag").first.click(force=True)
            page.wait_for_function("document.querySelector('option:checked').text != 'der5'")


def test_memory_does_not_grow_with_the_length_of_a_run(run, tmp_path):
    peaks = []
    for steps in (10_000, 60_000):
        opened_run = open_run(long_run(run, tmp_path / str(steps), 20, steps))
        tracemalloc.start()
        run_page(opened_run)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


@pytest.mark.parametrize(
    ("stop", "words"),
    [
        (KeyboardInterrupt(), "This run was interrupted after 0 of 60 steps"),
        (RunError("the wire fell"), "This run failed after 0 of 60 steps: the wire fell"),
    ],
)
def test_a_run_that_ends_before_its_first_step_says_so(tmp_path, stop, words):
    def progress(state):
        if state.get("training"):
            raise stop

    with pytest.raises(type(stop)):
        run_study(load_study("ieee13", SHORT), tmp_path, engine="local", progress=progress)
    text = (tmp_path / "report.html").read_text("utf-8")
    assert words in text
    assert "No step was solved" in text


def test_a_folder_with_no_results_is_refused(run, tmp_path):
    with pytest.raises(InputError, match="holds no run"):
        write_report(tmp_path)
    folder = shutil.copytree(run.path, tmp_path / "run")
    tables.part_files(folder / "ders.parquet")[-1].write_bytes(b"torn")
    with pytest.raises(InputError, match="missing or damaged"):
        write_report(folder)


@pytest.mark.parametrize(
    ("costs", "words"),
    [
        (
            {"none": 9, "category_b": 8, "untrained": 2.5, "curve": 2, "central": 1},
            "Of the local rules, curve has the lowest cost: "
            "75% below category_b and 20% below untrained.",
        ),
        (
            {"untrained": 2, "curve": 4, "accelerated": 2.001},
            "Of these rules, untrained has the lowest cost: level with accelerated.",
        ),
        ({"none": 6, "central": 2}, "no control has the lowest cost: 3.0 times central dispatch."),
        ({"central": 2}, "Only central dispatch was completed, at a cost of 2.000e+00."),
    ],
)
def test_the_verdict_names_the_baselines(costs, words):
    rows = {n: {"status": "completed", "cost": c, "unconverged_steps": 0} for n, c in costs.items()}
    assert verdict(rows).endswith(words)
