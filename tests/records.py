"""Holding a resumed run's folder against an unbroken run's."""

import json
import shutil

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

WALL_CLOCK = {"lateness_ms", "late", "late_steps", "lateness_p99_ms", "wall_s", "train_s"}


def assert_same_record(run, whole):
    """Every table, push and journal line counts, whichever there are."""
    names = sorted(path.name for path in whole.path.glob("*.parquet"))
    assert names == sorted(path.name for path in run.path.glob("*.parquet"))
    for name in names:
        ours, theirs = (pq.read_table(each.path / name) for each in (run, whole))
        assert len(ours) == len(theirs), name
        for column in set(theirs.column_names) - WALL_CLOCK:
            values = [table[column].to_numpy() for table in (ours, theirs)]
            if pa.types.is_floating(theirs[column].type):
                np.testing.assert_allclose(*values, rtol=0, atol=1e-9, err_msg=column)
            else:
                np.testing.assert_array_equal(*values, err_msg=column)
    assert [(r.version, r.from_s, r.ders, r.devices) for r in run.rules] == [
        (r.version, r.from_s, r.ders, r.devices) for r in whole.rules
    ]
    # Warnings from several federates have no fixed order.
    assert sorted(map(json.dumps, run.journal)) == sorted(map(json.dumps, whole.journal))
    assert run.summary["status"] == "completed"
    assert not list(run.path.rglob("*.tmp"))


def cut_short(run, folder, steps):
    """Copy a run as if it was killed when its feeder table had this many steps.

    The other files are then ahead of that table, as they can be after a kill.
    """
    shutil.copytree(run.path, folder, ignore=shutil.ignore_patterns("summary.json", "report.html"))
    for part in sorted((folder / "feeder.parquet").iterdir()):
        with part.open("rb") as file:
            table = pq.read_table(file)[:steps]
        pq.write_table(table, part)
        steps -= len(table)
    return folder
