"""Set up and run voltvar from a clone, with nothing but Python.

python dev.py demo [options]   run the bundled co-simulation
python dev.py test [options]   run the tests; options go to pytest
python dev.py lint             run ruff, mypy and the import rules
python dev.py bench [names]    run the benchmarks
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
SCRIPTS = VENV / ("Scripts" if os.name == "nt" else "bin")
PYTHON = str(SCRIPTS / ("python.exe" if os.name == "nt" else "python"))
SOURCE = ["src", "federates", "feeders", "helics_configs", "dev.py"]
OLDEST_PYTHON = (3, 11)
TORCH_CPU_INDEX = "https://download.pytorch.org/whl/cpu"


def call(*command: str, cwd: Path = ROOT) -> None:
    """Run a command, and end with its exit status if it fails."""
    with subprocess.Popen(command, cwd=cwd) as process:
        while process.returncode is None:
            try:
                process.wait()
            except KeyboardInterrupt:  # it heard Ctrl-C too, and is closing in good order
                continue
    if process.returncode:
        sys.exit(process.returncode)


def install_cpu_torch() -> None:
    """On Linux, plain `torch` brings gigabytes of CUDA. Elsewhere it is the CPU build already."""
    if sys.platform != "linux":
        return
    pins = (ROOT / "constraints.txt").read_text(encoding="utf-8").split()
    build = next(pin for pin in pins if pin.startswith("torch==")) + "+cpu"
    command = [PYTHON, "-m", "pip", "install", "--no-deps", "--retries=1", build]
    # pip's own sources come first, since a site with a mirror may reach nothing else.
    for source in ([], ["--index-url", TORCH_CPU_INDEX, "--timeout=20"]):
        if not subprocess.run([*command, *source], capture_output=True).returncode:
            return
    print(f"{build} is not to be had, so torch will take several GB.", file=sys.stderr)


def install(*, tools: bool) -> None:
    """Make .venv and install the pinned versions, unless that is already done."""
    recipe = [ROOT / "pyproject.toml", ROOT / "constraints.txt"]
    digest = hashlib.sha256(os.fsencode(ROOT) + b"".join(map(Path.read_bytes, recipe))).hexdigest()
    stamp = VENV / "installed.txt"
    done = stamp.read_text() if stamp.exists() else ""
    if done in (f"{digest} True", f"{digest} {tools}"):
        return
    print("Installing into .venv. This happens once, and takes a few minutes.", file=sys.stderr)
    if not any(SCRIPTS.glob("pip*")):
        try:
            venv.create(VENV, with_pip=True)
        except (subprocess.CalledProcessError, SystemExit):
            sys.exit("This Python cannot make environments. On Debian, install python3-venv.")
    install_cpu_torch()
    target = ".[dev]" if tools else "."
    call(PYTHON, "-m", "pip", "install", "--quiet", "-c", "constraints.txt", "--editable", target)
    stamp.write_text(f"{digest} {tools}")


def main() -> None:
    task, *options = sys.argv[1:] or [""]
    if task not in ("demo", "test", "lint", "bench"):
        print(__doc__)
        sys.exit(0 if task in ("-h", "--help") else 2)
    if sys.version_info < OLDEST_PYTHON:
        sys.exit(f"voltvar needs Python 3.11 or later, and this is {sys.version.split()[0]}.")
    install(tools=task != "demo")
    if task == "demo":
        call(PYTHON, "-m", "voltvar", "demo", *options, cwd=Path.cwd())
    elif task == "test":
        workers = str(min((os.cpu_count() or 1) + 1, 6))  # one more, since federations often wait
        call(PYTHON, "-m", "pytest", "-n", workers, "--dist=worksteal", *options)
    elif task == "bench":
        call(PYTHON, "-m", "benchmarks", *options)
    else:
        call(PYTHON, "-m", "ruff", "check", ".")
        call(PYTHON, "-m", "ruff", "format", "--check", ".")
        call(PYTHON, "-m", "mypy", "--strict", *SOURCE)
        call(str(SCRIPTS / "lint-imports"))


if __name__ == "__main__":
    main()
