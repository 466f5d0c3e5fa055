"""Streaming a run's steps to disk."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from voltvar.arrays import Floats
from voltvar.results import tables
from voltvar.results.curtailment import CurtailmentWriter
from voltvar.results.device_table import DeviceWriter
from voltvar.results.folder import RunFolder, cannot_write
from voltvar.results.rows import IDLE_SIGNALS, Decision, EquipmentState, Solution, Timeliness

FLUSH_EVERY_S = 1.0
_MOST_WAITING_VALUES = 2_000_000
_MOST_WAITING_STEPS = 4096
_Row = tuple[int, Solution, Decision, Timeliness | None, EquipmentState]


class Recorder:
    """Collects steps, and writes them from a thread, so that a blocked run has them on disk."""

    def __init__(
        self,
        folder: RunFolder,
        der_names: Sequence[str],
        monitored_names: Sequence[str],
        rule_names: Sequence[str],
        *,
        target_pu: float,
        every_steps: int,
    ) -> None:
        self._folder, self._target_pu, self._every_steps = folder, target_pu, every_steps
        self._der_names, self._rule_names = pa.array(der_names), pa.array(rule_names)
        self._monitored_names = list(monitored_names)
        self._ders = tables.PartWriter(folder / "ders.parquet", tables.DERS, 50_000)
        self._feeder = tables.PartWriter(folder / "feeder.parquet", tables.FEEDER, 20_000)
        self._devices = DeviceWriter(folder)
        self._curtailment = CurtailmentWriter(folder)
        self._low_pu, self._high_pu = self._extremes_so_far()
        self._waiting: deque[_Row] = deque()
        values_per_step = len(monitored_names) + 10 * len(der_names)
        self._most_waiting = min(_MOST_WAITING_VALUES // values_per_step + 1, _MOST_WAITING_STEPS)
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._failure: OSError | None = None
        threading.Thread(target=self._flush_often, daemon=True).start()

    def add(
        self,
        step: int,
        solution: Solution,
        decision: Decision,
        timeliness: Timeliness | None,
        equipment: EquipmentState,
    ) -> None:
        """Take one step. Its arrays must not be changed afterwards."""
        self._waiting.append((step, solution, decision, timeliness, equipment))
        if len(self._waiting) >= self._most_waiting:
            self.flush()
        if self._failure:
            self._raise()

    def flush(self) -> None:
        with self._lock:
            rows = [self._waiting.popleft() for _ in range(len(self._waiting))]
            if rows and not self._failure and not self._closed.is_set():
                try:
                    self._write(*zip(*rows, strict=True))
                except OSError as error:
                    self._failure = error

    def close(self) -> None:
        """Write what is left. Any thread may call this; steps that come later are dropped."""
        self.flush()
        with self._lock:
            self._closed.set()
        if self._failure:
            self._raise()

    def _raise(self) -> None:
        assert self._failure
        raise cannot_write(self._folder, self._failure)

    def _flush_often(self) -> None:
        while not self._closed.wait(FLUSH_EVERY_S):
            self.flush()

    def _write(
        self,
        steps: Sequence[int],
        solutions: Sequence[Solution],
        decisions: Sequence[Decision],
        timeliness: Sequence[Timeliness | None],
        equipment: Sequence[EquipmentState],
    ) -> None:
        everyone = np.ones(len(self._der_names), dtype=bool)
        measured = np.array([everyone if s.measured is None else s.measured for s in solutions])
        columns: dict[str, Any] = {"measured": measured}
        for names, rows in ((Solution._fields, solutions), (Decision._fields, decisions)):
            for name, values in zip(names, zip(*rows, strict=True), strict=True):
                if name in IDLE_SIGNALS:
                    idle = everyone * IDLE_SIGNALS[name]
                    columns[name] = np.array([idle if v is None else v for v in values])
                elif name not in ("measured", "ride_through_kw", "limited_kw"):
                    columns[name] = np.array(values)
        kept = np.array(steps) % self._every_steps == 0
        # The feeder's table goes last, so that a step in it is in the other one too.
        self._ders.append(self._der_table({name: v[kept] for name, v in columns.items()}))
        self._write_extremes(columns["monitored_pu"][columns["converged"]])
        columns["curtailed_kw"] = self._curtailment.append(solutions, columns)
        self._devices.append(
            (solution.time_s, *position)
            for solution, state in zip(solutions, equipment, strict=True)
            for position in state.positions
        )
        _, columns["max_loading_pu"], columns["most_loaded"] = zip(*equipment, strict=True)
        self._feeder.append(self._feeder_table(columns, timeliness))

    def _der_table(self, columns: dict[str, Any]) -> pa.Table:
        steps, count = columns["v_pu"].shape
        flat = {name: columns[name].ravel() for name in tables.DERS.names if name in columns}
        flat.update(
            time_s=np.repeat(columns["time_s"], count),
            der=self._der_names.take(np.tile(np.arange(count), steps)),
            rule=self._rule_names.take(columns["rule_code"].ravel().astype(np.int32)),
            rules_version=flat["rules_version"].astype(np.int32),
        )
        return pa.table(flat, schema=tables.DERS)

    def _feeder_table(
        self, columns: dict[str, Any], timeliness: Sequence[Timeliness | None]
    ) -> pa.Table:
        v_pu, converged = columns["monitored_pu"], columns["converged"]
        solved = {
            "cost": np.nansum((v_pu - self._target_pu) ** 2, axis=1),
            "v_min_pu": np.fmin.reduce(v_pu, axis=1),
            "v_max_pu": np.fmax.reduce(v_pu, axis=1),
            **dict(zip(("head_kw", "head_kvar", "loss_kw"), columns["flows"].T, strict=True)),
            "max_loading_pu": np.array(columns["max_loading_pu"]),
        }
        content = {k: pa.array(v, mask=~converged | np.isnan(v)) for k, v in solved.items()}
        content.update(
            time_s=columns["time_s"],
            converged=converged,
            settled=columns["settled"],
            abs_kvar=abs(columns["q_kvar"]).sum(axis=1),
            curtailed_kw=columns["curtailed_kw"],
            tap_operations=columns["tap_operations"].astype(np.int32),
            most_loaded=list(columns["most_loaded"]),
            lateness_ms=[each and each.lateness_ms for each in timeliness],
            late=[each and each.late for each in timeliness],
        )
        return pa.table(content, schema=tables.FEEDER)

    def _extremes_so_far(self) -> tuple[Floats, Floats]:
        path = self._folder / "nodes.parquet"
        if not path.exists():
            unknown = np.full(len(self._monitored_names), np.nan)
            return unknown, unknown
        table = tables.read_file(path)
        return table["v_min_pu"].to_numpy(), table["v_max_pu"].to_numpy()

    def _write_extremes(self, v_pu: Floats) -> None:
        self._low_pu = np.fmin.reduce(np.vstack([self._low_pu, v_pu]))
        self._high_pu = np.fmax.reduce(np.vstack([self._high_pu, v_pu]))
        content = {
            "node": self._monitored_names,
            "bus": [name.split(".")[0] for name in self._monitored_names],
            "v_min_pu": pa.array(self._low_pu, from_pandas=True),
            "v_max_pu": pa.array(self._high_pu, from_pandas=True),
        }
        tables.write_table(pa.table(content, schema=tables.NODES), self._folder / "nodes.parquet")
