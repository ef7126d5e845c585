"""The outcome of a validation, and its JSON form."""

import json
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import fluidq
from fluidq import _limits
from fluidq._errors import FluidqError, ModelError
from fluidq._internal import internal
from fluidq._types import Array, FilePath
from fluidq.compare._check import Check, MethodCheck, worst_of
from fluidq.compare.claims import Solved
from fluidq.files import check_file, json_text, read_text, write_atomically
from fluidq.models import Model, load

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_FORMAT = "fluidq validation"
_VERSION = 3
_ADDED_IN = {
    2: ("rtol", "control_checks", "solved", "solved_error", "relative_difference", "repeated"),
    3: (
        "atol",
        "relation",
        "approximate",
        "row",
        "column",
        "measured_error",
        "measured_error_low",
        "measured_error_high",
    ),
}
_TABLES: dict[str, Any] = {"checks": Check, "method_checks": MethodCheck, "control_checks": Check}


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """A `verdict` ("agree", "disagree" or "inconclusive"), the `reason` for it, and the checks behind it.

    A check fails if its p-value is below `threshold`, which is `alpha` shared among all that were planned. `detectable`
    is the smallest relative error that any check could have caught. `events_needed` comes with a run that was too short
    for some checks, or for all, if the run can tell how many. `rtol` is NaN if the claims were fluidq's own.
    `control_checks` test the simulator itself: each is on a sum whose mean is 0 if its draws follow the model's rates.
    `relation` says whether the claims were bounds. An `approximate` solution is tested within the error that it states.
    """

    verdict: str
    reason: str
    model: Model
    method: str
    alpha: float
    threshold: float
    seed: int
    events: int
    engine: str
    detectable: float
    events_needed: int | None
    checks: tuple[Check, ...]
    method_checks: tuple[MethodCheck, ...]
    details: dict[str, Any]
    versions: dict[str, str]
    rtol: float = math.nan
    control_checks: tuple[Check, ...] = ()
    atol: float = 0.0
    relation: str = "equal"
    approximate: bool = False
    _solved: Solved | None = field(default=None, kw_only=True)  # never a user's object, which may not pickle
    _version: int = field(default=_VERSION, kw_only=True)  # a result that was read is written as it was

    @property
    def worst(self) -> Check | None:
        """The tested check with the smallest p-value, among the failed ones if any failed."""
        return worst_of(self.checks)

    def to_frame(self) -> "pd.DataFrame":
        """Return the checks, a row each."""
        import pandas as pd

        return pd.DataFrame(self.checks, columns=list(Check._fields))

    def to_dict(self) -> dict[str, Any]:
        """Return what `to_json` writes."""
        keys = {key: getattr(self, key) for key in _written(Result.__dataclass_fields__, self._version)}
        keys["model"] = self.model.without_files().to_dict()
        for table in _written(_TABLES, self._version):
            columns = _written(_TABLES[table]._fields, self._version)
            keys[table] = [{column: getattr(row, column) for column in columns} for row in keys[table]]
        return {"format": _FORMAT, "version": self._version, **keys}

    def to_json(self, path: FilePath) -> Path:
        """Write a file that `fluidq.compare.read_result` opens."""
        return write_atomically(path, json_text(self.to_dict()) + "\n")

    def to_html(self, path: FilePath) -> Path:
        """Write the report, as one self-contained file."""
        return fluidq.report.write(self, path)

    def plot(self, measure: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw a distribution's solved tail over the simulated one or, without a measure, all the residuals."""
        return fluidq.report.plot(self, measure, ax=ax)

    @internal
    def curve(self, measure: str, points: Array) -> Array | None:
        """Return the claimed tail at many points, for drawing, if it is at hand and quick."""
        return self._solved.curve(measure, points) if self._solved else None

    def __str__(self) -> str:
        return f"{self.model.name or self.model.kind}: {self.verdict}. {self.reason}"

    def __repr__(self) -> str:
        return f"<Result {self}>"

    def _repr_html_(self) -> str:
        import html

        return f"<p>{html.escape(str(self))}</p>{self.to_frame().to_html(na_rep='', max_rows=30)}"


def read_result(path: FilePath) -> Result:
    """Read what `Result.to_json` or `fluidq validate --json` wrote for one model."""
    check_file(Path(path), _limits.MODEL_BYTES)
    text = read_text(Path(path))
    try:
        keys = json.loads(text)
        if keys["format"] != _FORMAT:
            raise ValueError(keys["format"])
        if keys["version"] > _VERSION:
            raise ModelError(f"{path}: has format version {keys['version']}, which needs a newer fluidq")
        return _result_from(keys, version=keys["version"])
    except FluidqError:
        raise
    except (ValueError, LookupError, TypeError, RecursionError):
        raise ModelError(f"{path}: is not the JSON result of a validation") from None


def _result_from(keys: dict[str, Any], version: int) -> Result:
    fields = _restored(keys, Result, version)
    fields["model"] = load(dict(keys["model"]))
    for table in _written(_TABLES, version):
        kind = _TABLES[table]
        fields[table] = tuple(kind(**_restored(row, kind, version)) for row in keys[table])
    return Result(**fields, _version=version)


def _restored(keys: dict[str, Any], kind: type, version: int) -> dict[str, Any]:
    """Return the fields of a class. JSON holds NaN as null, and infinity as text."""
    fields = {name: keys[name] for name in _written(kind.__annotations__, version)}
    for name, value in fields.items():
        if kind.__annotations__[name] is float:
            fields[name] = math.nan if value is None else float(value)
    return fields


def _written(names: Iterable[str], version: int) -> list[str]:
    """Return those of the names that a file of this version holds."""
    later = {name for since, added in _ADDED_IN.items() if since > version for name in added}
    return [name for name in names if not name.startswith("_") and name not in later]
