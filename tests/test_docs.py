"""The docs' `sh` and `python` blocks run, and their links lead somewhere.

A block that cannot run on one machine, or needs the reader's own files, is fenced as `text`.
"""

import os
import re
import shlex
import shutil
import signal
import subprocess
import sys

import pytest

from support import ROOT, cli, command, wait_for, write_study

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
#: These set up the environment that the tests already run in.
SET_UP = ("pip ", "python dev.py", "python -m pip ", "python -m venv ", "git ")
#: `federates/test_bridge.py` runs this one, and checks its results.
TESTED_ELSEWHERE = "python examples/pandapower/run.py "
#: The commands run as they are written, on less time and with less training.
SHORTER = ["--set", "time.duration=3min"]
LESS_TRAINING = ["--set", "design.iterations=5", "--set", "design.scenarios=8"]
#: And with fewer processes. HELICS runs and the sweep have tests of their own.
FEWER_PROCESSES = {"run": ["--engine", "local"], "compare": ["--jobs", "1", "--no-sweep"]}


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def run_line(line, folder):
    program, *arguments = shlex.split(line, comments=True)
    assert not {"--listen", "--broker", "--parent"} & set(arguments), "fence this as text"
    if program == "voltvar":
        long = arguments[0] in ("run", "compare", "federation") and "time.duration" not in line
        trains = arguments[0] in ("run", "compare", "federation", "design", "validate")
        arguments += SHORTER * long + LESS_TRAINING * trains
        cli(*arguments, *FEWER_PROCESSES.get(arguments[0], []), cwd=folder, here=True)
    elif program == "python":
        trains = arguments[0] == "examples/paper_tables.py"
        call([sys.executable, *arguments, *LESS_TRAINING * trains], folder)
    else:
        assert program == "helics"
        call([sys.executable, "-m", "helics.cli", *arguments], folder)


def call(line, folder):
    done = subprocess.run(line, cwd=folder, capture_output=True, encoding="utf-8", timeout=600)
    assert done.returncode == 0, f"{line}\n{done.stdout}{done.stderr}"


def run_script(text, folder):
    background = None
    try:
        for line in text.splitlines():
            if not line.strip() or line.startswith(("#", *SET_UP, TESTED_ELSEWHERE)):
                continue
            if line.startswith("cd "):
                folder /= line[3:]
            elif line.endswith("# in one terminal"):
                words = shlex.split(line, comments=True)
                words += LESS_TRAINING + FEWER_PROCESSES["run"]
                background = subprocess.Popen(command(*words[1:]), cwd=folder)
                wait_for((folder / words[words.index("--out") + 1] / "live.json").exists)
            else:
                run_line(line, folder)
    finally:
        if background:
            background.send_signal(signal.SIGTERM if os.name == "nt" else signal.SIGINT)
            background.wait()


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if {"sh", "python"} & {kind for kind, _ in blocks(page)}],
    ids=lambda page: page.name,
)
def test_its_commands_and_examples_run(page, tmp_path):
    for name in ("feeders", "examples"):
        shutil.copytree(ROOT / name, tmp_path / name)
    if "--out study.yaml" not in page.read_text(encoding="utf-8"):
        write_study(tmp_path)
    for kind, text in blocks(page):
        named = re.match(r"# (\w+\.(yaml|py))\n", text)
        if named:
            (tmp_path / named[1]).write_text(text, encoding="utf-8")
        elif kind == "python":
            call([sys.executable, "-c", text], tmp_path)
        elif kind == "sh":
            run_script(text, tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_its_links_lead_somewhere_and_its_blocks_have_a_kind(page):
    assert all(kind for kind, _ in blocks(page))
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]
