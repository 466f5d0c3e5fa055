"""dev.py's choice of torch, with a real pip and folders in place of the indexes."""

import importlib.util
import os
import sys
import zipfile

import pytest

from support import ROOT


def index_with(folder, version):
    """Write a package index with an empty `torch`, and return its address."""
    (folder / "torch").mkdir(parents=True)
    name, about = f"torch-{version}-py3-none-any.whl", f"torch-{version}.dist-info"
    with zipfile.ZipFile(folder / "torch" / name, "w") as wheel:
        wheel.writestr(
            f"{about}/METADATA", f"Metadata-Version: 2.1\nName: torch\nVersion: {version}\n"
        )
        wheel.writestr(
            f"{about}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n"
        )
        wheel.writestr(f"{about}/RECORD", "")
    (folder / "torch" / "index.html").write_text(f'<a href="{name}">{name}</a>')
    return folder.as_uri()


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere torch has only the CPU build")
@pytest.mark.parametrize(
    ("usual", "pytorch", "installed"),
    [("1.2+cpu", "0.1", ["1.2+cpu"]), ("1.2", "1.2+cpu", ["1.2+cpu"]), ("1.2", "0.1", [])],
)
def test_the_cpu_build_is_taken_wherever_it_is(
    usual, pytorch, installed, tmp_path, monkeypatch, capsys
):
    spec = importlib.util.spec_from_file_location("dev", ROOT / "dev.py")
    dev = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(dev)
    (tmp_path / "constraints.txt").write_text("# pins\ntorch==1.2\n")
    dev.ROOT, dev.PYTHON = tmp_path, sys.executable
    dev.TORCH_CPU_INDEX = index_with(tmp_path / "pytorch", pytorch)
    for name in [name for name in os.environ if name.startswith("PIP_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("PIP_CONFIG_FILE", os.devnull)
    monkeypatch.setenv("PIP_DISABLE_PIP_VERSION_CHECK", "1")
    monkeypatch.setenv("PIP_INDEX_URL", index_with(tmp_path / "usual", usual))
    monkeypatch.setenv("PIP_TARGET", str(tmp_path / "site"))

    dev.install_cpu_torch()
    assert [p.stem.removeprefix("torch-") for p in tmp_path.glob("site/*.dist-info")] == installed
    assert ("several GB" in capsys.readouterr().err) == (not installed)
