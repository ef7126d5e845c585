"""The checkpoint of a run: a NumPy .npz archive, read without pickle, of its plan and of its finished units' sums.

Version 1 holds a long run of 15 measures. Version 2 adds more measures, controls, restarts, and paths from a start.
Version 3 names the origin, adds shortfall, moments and transforms, and lets each simulator list its own measures.
"""

import io
import json
import threading
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fluidq import _limits
from fluidq._errors import UsageError
from fluidq._types import Array, FilePath
from fluidq.files import write_atomically
from fluidq.models import Model
from fluidq.simulate import horizon
from fluidq.simulate._counted import Counted, quantities_from
from fluidq.simulate._phases import Restarts
from fluidq.simulate._plan import Plan
from fluidq.simulate._simulator import EMPTY, FULL, simulator_of
from fluidq.simulate.controls import Layout, Tallies, may_have_controls, tally_shapes
from fluidq.simulate.work._units import Finished, Work

_FORMAT, _VERSION = "fluidq checkpoint", 3
_PAUSE = 0.5  # seconds between two writes
_DAMAGE = (
    OSError,
    ValueError,
    LookupError,
    TypeError,
    ArithmeticError,
    EOFError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
)


class Checkpoint:
    """`work` and `done` are what the file held, if it existed."""

    def __init__(self, path: FilePath, model: Model) -> None:
        self._path = Path(path)
        self.work: Work | None = None
        self.done: dict[int, Finished] = {}
        self._changed = threading.Event()
        self._failure: Exception | None = None
        if self._path.exists():
            try:
                self._read(model)
            except UsageError:
                raise
            except _DAMAGE as error:
                raise self.refusal("is not a fluidq checkpoint, or is damaged") from error

    def refusal(self, reason: str) -> UsageError:
        """Return the error that refuses the file, which is left as it is."""
        return UsageError(f"{self._path}: {reason}; give another name, or delete the file to start afresh")

    def _read(self, model: Model) -> None:
        with zipfile.ZipFile(self._path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _limits.TABLE_BYTES:
                raise ValueError("too large")
        with np.load(self._path, allow_pickle=False) as stored:
            header = json.loads(stored["header"].tobytes())
            if header["format"] != _FORMAT:
                raise ValueError("another format")
            if header["version"] > _VERSION:
                raise self.refusal(f"has format version {header['version']}, which needs a newer fluidq")
            if not model.has_fingerprint(header["model"]):
                raise self.refusal("is the checkpoint of another model")
            header = _migrated(header)
            work = _work_from(model, header, stored)
            self.done = {unit: _unit_from(work, unit, header, stored) for unit in header["done"]}
        self.work = _with_fitting_controls(work, self.done)

    @contextmanager
    def keeping(self, work: Work) -> Iterator[None]:
        """Within this, a unit that is added is soon on disk, whatever the caller does next; and at its end, all are."""
        self._write(work)  # a file that cannot be written should fail before the work, not after
        over = threading.Event()
        writer = threading.Thread(target=self._write_changes, args=(work, over), daemon=True)
        writer.start()
        try:
            yield
        finally:
            over.set()
            self._changed.set()
            writer.join()
            self._write(work)

    def add(self, unit: int, finished: Finished) -> None:
        """Keep a unit."""
        self.done[unit] = finished
        self._changed.set()
        if self._failure is not None:
            raise self._failure

    def _write_changes(self, work: Work, over: threading.Event) -> None:
        while self._changed.wait() and not over.is_set():
            self._changed.clear()
            try:
                self._write(work)
            except Exception as error:  # the caller's thread raises it
                self._failure = error
                return
            if over.wait(_PAUSE):
                return

    def _write(self, work: Work) -> None:
        done = self.done.copy()
        header = _header_of(work) | {"done": sorted(done)}
        arrays: dict[str, Any] = {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}
        if work.long_run is not None:
            arrays["points"] = work.long_run.counted.points
        for unit, finished in done.items():
            arrays[f"unit{unit}"] = finished.sums
            if finished.tallies is not None:
                arrays |= {f"{name}{unit}": array for name, array in finished.tallies._asdict().items()}
        buffer = io.BytesIO()
        np.savez(buffer, **arrays)
        write_atomically(self._path, buffer.getvalue())


def _header_of(work: Work) -> dict[str, Any]:
    header: dict[str, Any] = {
        "format": _FORMAT,
        "version": _VERSION,
        "model": work.model.fingerprint(),
        "engine": work.engine,
        "seed": work.seed,
        "events": work.events,
    }
    if (plan := work.long_run) is not None:
        header["origin"] = plan.origin.name
        header["measures"] = plan.counted.rows
        header["uncounted"] = plan.uncounted
        header["quantities"] = plan.counted.quantities
        header["thinned"] = plan.counted.thinned
        if plan.restarts is not None:
            header["restarts"] = plan.restarts._asdict()
        if plan.controls is not None:
            header["controls"] = plan.controls._asdict()
    if work.paths is not None:
        header["paths"] = work.paths.to_dict()
    return header


def _work_from(model: Model, header: Mapping[str, Any], stored: Mapping[str, Array]) -> Work:
    shared = {"model": model, "engine": header["engine"], "seed": header["seed"], "events": header["events"]}
    long_run = None
    if "origin" in header:
        simulator = simulator_of(model, header["engine"])
        origin = {each.name: each for each in (EMPTY, FULL, *simulator.origins)}[header["origin"]]
        rows = simulator.rows
        known = len(header["measures"])
        if tuple(header["measures"]) != rows[:known]:
            raise ValueError("other measures")
        points = _with_rows(stored["points"], known, len(rows), np.inf)
        counted = Counted(rows, points, quantities_from(header["quantities"]), header["thinned"])
        uncounted = (*header["uncounted"], *rows[known:])
        long_run = Plan(origin=origin, counted=counted, uncounted=uncounted, **shared)
        if "restarts" in header:
            long_run = long_run._replace(restarts=Restarts(**header["restarts"]))
        if "controls" in header:
            layout = Layout(**header["controls"])
            long_run = long_run._replace(controls=layout._replace(inner=tuple(layout.inner)))
    paths = horizon.PathPlan.from_dict(model, header["paths"]) if "paths" in header else None
    return Work(long_run=long_run, paths=paths, **shared)


def _migrated(header: dict[str, Any]) -> dict[str, Any]:
    """Return the header of an earlier version as version 3 would have it."""
    if header["version"] >= 3 or "level" not in header:
        return header
    origin = FULL if header["level"] else EMPTY
    return header | {"origin": origin.name, "uncounted": [], "quantities": [], "thinned": False}


def _with_rows(table: Array, known: int, rows: int, filler: float) -> Array:
    """Put rows after the `known` ones, on the last axis but one, for the measures that came after the file."""
    return np.insert(table, [known] * (rows - known), filler, axis=-2)


def _unit_from(work: Work, unit: int, header: Mapping[str, Any], stored: Mapping[str, Array]) -> Finished:
    sums = stored[f"unit{unit}"]
    if work.paths is not None and unit in work.path_units and sums.shape == work.paths.unit_shape:
        return Finished(sums)
    if work.long_run is None or unit not in work.long_units:
        raise ValueError("no such unit")
    plan = work.long_run
    sums = _with_rows(sums, len(header["measures"]), len(plan.counted.rows), 0.0)
    if sums.shape != plan.counted.zeros(len(plan.sizes(unit)) - 1).shape:
        raise ValueError("another shape")
    if plan.controls is None:
        return Finished(sums)
    return Finished(sums, tallies=Tallies(**{name: stored[f"{name}{unit}"] for name in Tallies._fields}))


def _with_fitting_controls(work: Work, done: Mapping[int, Finished]) -> Work:
    """Go on without controls if the stored ones are not those that this release would keep."""
    plan = work.long_run
    if plan is None or plan.controls is None:
        return work
    without = work._replace(long_run=plan._replace(controls=None))
    if not may_have_controls(work.model, plan.controls.events):
        return without
    shapes = tally_shapes(work.model, plan.controls, len(plan.sizes(0)) - 1, plan.units)
    stored = [[array.shape for array in each.tallies] for each in done.values() if each.tallies is not None]
    return work if all(each == shapes for each in stored) else without
