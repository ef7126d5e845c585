"""The outcome of a validation, and its JSON form."""

import json
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import fluidq
from fluidq import _limits
from fluidq._errors import FluidqError, ModelError
from fluidq._internal import internal
from fluidq._types import Array, FilePath
from fluidq.compare._check import Check, MethodCheck, is_tested
from fluidq.compare.claims import Claims
from fluidq.files import check_file, json_text, open_text, write_atomically
from fluidq.models import Model, load

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_FORMAT, _VERSION = "fluidq validation", 1


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """A `verdict` ("agree", "disagree" or "inconclusive"), the `reason` for it, and the checks behind it.

    A check fails if its p-value is below `threshold`, which is `alpha` shared among all that were planned. `detectable`
    is the smallest relative error that any check could have caught. `events_needed` comes with too short a run.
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
    _claims: Claims | None = field(default=None, kw_only=True)

    @property
    def worst(self) -> Check | None:
        """The tested check with the smallest p-value."""
        return min(filter(is_tested, self.checks), key=lambda check: check.p_value, default=None)

    def to_frame(self) -> "pd.DataFrame":
        """Return the checks, a row each."""
        import pandas as pd

        return pd.DataFrame(self.checks, columns=list(Check._fields))

    def to_dict(self) -> dict[str, Any]:
        """Return what `to_json` writes."""
        keys = {key: value for key, value in vars(self).items() if not key.startswith("_")}
        tables = {key: [row._asdict() for row in keys[key]] for key in ("checks", "method_checks")}
        return {"format": _FORMAT, "version": _VERSION, **keys, **tables, "model": self.model.to_dict()}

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
        return self._claims.curve(measure, points) if self._claims else None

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
    with open_text(Path(path)) as file:
        text = file.read()
    try:
        keys = json.loads(text)
        if keys["format"] != _FORMAT:
            raise ValueError(keys["format"])
        if keys["version"] > _VERSION:
            raise ModelError(f"{path}: has format version {keys['version']}, which needs a newer fluidq")
        own = {key: keys[key] for key in Result.__dataclass_fields__ if not key.startswith("_")}
        own |= {"model": load(dict(keys["model"])), "detectable": _restored(keys["detectable"])}
        for key, kind in (("checks", Check), ("method_checks", MethodCheck)):
            numbers = [name for name, annotation in kind.__annotations__.items() if annotation is float]
            own[key] = tuple(kind(**(row | {name: _restored(row[name]) for name in numbers})) for row in keys[key])
        return Result(**own)
    except FluidqError:
        raise
    except (ValueError, LookupError, TypeError, RecursionError):
        raise ModelError(f"{path}: is not the JSON result of a validation") from None


def _restored(value: Any) -> float:
    return math.nan if value is None else float(value)
