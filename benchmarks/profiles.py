"""Loading a year of synthetic 15-minute meter readings in long form, and refusing larger files."""

import json
import subprocess
import sys
import time
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
from pyarrow import csv

from benchmarks.common import Row, scratch

_ROWS_A_METER = 365 * 96
_READ = """
import json, sys, time
began = time.perf_counter(), time.process_time()
from voltvar.errors import InputError
from voltvar.profiles.reader import read_profile
from voltvar.profiles.source import ProfileFile
try:
    found = read_profile(ProfileFile(file=sys.argv[1], date="2023-06-21"), 0, 86400, "load")
    found = float(found.at([36450]).sum())
except InputError as error:
    found = error.cause
print(json.dumps([time.perf_counter() - began[0], time.process_time() - began[1], found]))
"""


def _write(path: Path, meters: int) -> float:
    """Write the file, and return its meters' total kW from 10:00 to 10:15 on 21 June."""
    stamps = np.datetime64("2023-01-01T00:00") + np.arange(_ROWS_A_METER) * np.timedelta64(15, "m")
    times, random, total_kw = pa.array(stamps.astype(str)), np.random.default_rng(0), 0.0
    options = csv.WriteOptions(include_header=False, quoting_style="none")
    with path.open("wb") as stream:
        stream.write(b"meter_id,timestamp,kWh\n")
        for meter in range(meters):
            kwh = random.gamma(2, 0.1, _ROWS_A_METER).round(4)
            ids = np.full(_ROWS_A_METER, 4_100_000 + meter)
            csv.write_csv(pa.table({"id": ids, "time": times, "kwh": kwh}), stream, options)
            total_kw += 4 * kwh[171 * 96 + 40]
    return total_kw


def _read(path: Path) -> tuple[float, float, float, object]:
    """Return the wall time, the CPU time, the peak GB and the result of a fresh process."""
    process = psutil.Popen([sys.executable, "-c", _READ, str(path)], stdout=subprocess.PIPE)
    peak = 0
    while process.poll() is None:
        peak = max(peak, process.memory_info().rss)
        time.sleep(0.02)
    wall_s, cpu_s, found = json.load(process.stdout)
    return wall_s, cpu_s, peak / 1e9, found


def measure() -> Iterator[Row]:
    with scratch() as folder:
        path, cpu_times_s = folder / "meters.csv", []
        for meters in (100, 1000):
            total_kw = _write(path, meters)
            wall_s, cpu_s, peak_gb, found = _read(path)
            if not isinstance(found, float) or abs(found - total_kw) > 1e-6:
                sys.exit(f"Read {found}, and not {total_kw} kW.")
            cpu_times_s.append(cpu_s)
            yield (
                f"A year of 15-minute readings for {meters:,} meters in long form",
                f"{wall_s:.1f} s ({cpu_s:.1f} s of CPU), {peak_gb:.2f} GB",
                f"100 meters, {cpu_times_s[0]:.1f} s of CPU" if meters > 100 else "",
                f"{cpu_s / cpu_times_s[0]:.1f}" if meters > 100 else "",
            )
        book = folder / "meters.xlsx"
        with zipfile.ZipFile(book, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            archive.writestr("xl/workbook.xml", "")
            archive.writestr("xl/worksheets/sheet1.xml", b" " * 300 * 2**20)
        wall_s, _, _, found = _read(book)
        if "above the limit" not in str(found):
            sys.exit(f"The workbook was not refused for its size: {found}")
        yield "Refusing a workbook that unpacks to 300 MB", f"{wall_s:.2f} s", "", ""
