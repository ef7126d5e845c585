"""The checkpoint of a run: a NumPy .npz archive, read without pickle, of its plan and of its finished units' sums."""

import io
import json
import time
import zipfile
import zlib
from pathlib import Path

import numpy as np

from fluidq import _limits
from fluidq._errors import UsageError
from fluidq._types import Array, FilePath
from fluidq.files import write_atomically
from fluidq.models import Model
from fluidq.simulate._plan import Plan
from fluidq.simulate._sojourns import ROW, new_sums

_FORMAT, _VERSION = "fluidq checkpoint", 1
_PAUSE = 1.0  # seconds between writes


class Checkpoint:
    """`plan` and `done` are what the file held, if it existed."""

    def __init__(self, path: FilePath, model: Model) -> None:
        self._path, self._model, self._written = Path(path), model, 0.0
        self.plan: Plan | None = None
        self.done: dict[int, Array] = {}
        if self._path.exists():
            try:
                self._read()
            except UsageError:
                raise
            except (
                OSError,
                ValueError,
                LookupError,
                TypeError,
                EOFError,
                RuntimeError,
                zipfile.BadZipFile,
                zlib.error,
            ) as error:
                raise self.refusal("is not a fluidq checkpoint, or is damaged") from error

    def refusal(self, reason: str) -> UsageError:
        """Return the error that refuses the file, which is left as it is."""
        return UsageError(f"{self._path}: {reason}; give another name, or delete the file to start afresh")

    def _read(self) -> None:
        with zipfile.ZipFile(self._path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _limits.TABLE_BYTES:
                raise ValueError("too large")
        with np.load(self._path, allow_pickle=False) as stored:
            header = json.loads(stored["header"].tobytes())
            if header["format"] != _FORMAT or header["measures"] != list(ROW)[: len(header["measures"])]:
                raise ValueError("another format")
            if header["version"] > _VERSION:
                raise self.refusal(f"has format version {header['version']}, which needs a newer fluidq")
            if not self._model.has_fingerprint(header["model"]):
                raise self.refusal("is the checkpoint of another model")
            keys = {key: header[key] for key in ("engine", "seed", "events", "level")}
            added = (0, len(ROW) - len(header["measures"]))  # rows for the measures that came after the file
            points = np.pad(stored["points"], (added, (0, 0)), constant_values=np.inf)
            self.plan = plan = Plan(self._model, points=points, **keys)
            self.done = {unit: np.pad(stored[f"unit{unit}"], ((0, 0), added, (0, 0))) for unit in header["done"]}
        for unit, sums in self.done.items():
            if not 0 <= unit < plan.units or sums.shape != new_sums(len(plan.sizes(unit)) - 1, plan.points).shape:
                raise ValueError("another shape")

    def save(self, plan: Plan, now: bool = False) -> None:
        """Write the file, unless that was done a moment ago."""
        if now or time.monotonic() - self._written > _PAUSE:
            header = {
                "format": _FORMAT,
                "version": _VERSION,
                "model": self._model.fingerprint(),
                "measures": list(ROW),
            }
            more = {"engine": plan.engine, "seed": plan.seed, "events": plan.events, "level": plan.level}
            text = json.dumps(header | more | {"done": sorted(self.done)}).encode()
            arrays = {f"unit{unit}": sums for unit, sums in self.done.items()}
            buffer = io.BytesIO()
            np.savez(buffer, header=np.frombuffer(text, np.uint8), points=plan.points, **arrays)  # type: ignore[arg-type]
            write_atomically(self._path, buffer.getvalue())
            self._written = time.monotonic()
