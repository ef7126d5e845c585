"""A table of claimed values, with the columns measure, point, value and, if wanted, tolerance."""

import math
import re
from pathlib import Path

import numpy as np

from fluidq import _limits
from fluidq._errors import ModelError, suggest
from fluidq._types import Array
from fluidq.compare.claims._claims import Claim, Claims
from fluidq.files import Table
from fluidq.measures import MEASURES

_COLUMNS = ("measure", "point", "value", "tolerance")
_CALLS = ("sf", "cdf", "mean")


class ClaimTable(Claims):
    """A list of claims, each of which must be tested."""

    def __init__(self, label: str, claims: list[Claim]) -> None:
        self.label, self._claims = label, claims
        self.measures = tuple(name for name in MEASURES if any(claim.measure == name for claim in claims))
        self.points = {}
        for claim in claims:
            if claim.statistic == "sf":
                self.points.setdefault(claim.measure, []).append(claim.point)

    def summary(self, measure: str) -> list[Claim]:
        return [claim for claim in self._claims if claim.measure == measure and claim.statistic != "sf"]

    def tails(self, measure: str, points: Array) -> list[Claim]:
        return [claim for claim in self._claims if claim.measure == measure and np.isin(claim.point, points)]


def read_claims(path: Path) -> ClaimTable:
    """A distribution's row is its tail at the point, or its mean if the point is blank; `level.cdf` gives the cdf."""
    table, claims = Table(path, None, None, "write it without a thousands mark", labelled=True), []
    names = _column_names(table)
    for lines, cells in table.chunks():
        columns = dict(zip(names, cells, strict=True))
        numbers = [table.numbers.convert(columns.get(name, [""] * len(lines)), lines) for name in _COLUMNS[1:]]
        for line, name, text, *row in zip(lines, columns["measure"], columns["value"], *numbers, strict=True):
            try:
                claims.append(_claim(str(name), str(text), *map(float, row)))
            except ModelError as error:
                raise ModelError(f"{path}, line {line}: {error}") from None
        _limits.enforce(len(claims), _limits.POINTS * len(MEASURES), "claims")
    return ClaimTable(path.name, claims)


def _column_names(table: Table) -> list[str]:
    if table.header is None:
        names = ["measure", "value"] if table.width == 2 else list(_COLUMNS[: table.width])
    else:
        names = [name.strip().lower() for name in table.header]
    for name in names:
        if name and name not in _COLUMNS and (near := suggest(name, _COLUMNS)).startswith("did"):
            raise ModelError(f"{table.path}: unknown column '{name}'; {near}")
    repeated = any(names.count(name) > 1 for name in _COLUMNS)
    if repeated or len(names) != table.width or not {"measure", "value"} <= set(names):
        raise ModelError(f"{table.path}: needs the columns measure, point, value and, if wanted, tolerance, once each")
    return names


def _claim(name: str, text: str, point: float, value: float, tolerance: float) -> Claim:
    measure, _, call = re.sub(r"[\s-]+", "_", name.strip().lower()).partition(".")
    if measure not in MEASURES:
        raise ModelError(f"unknown measure '{measure:.40}'; {suggest(measure, MEASURES)}")
    if math.isnan(value) and text.strip().lower() != "nan":
        raise ModelError("the value is missing")
    if tolerance < 0 or tolerance == math.inf:
        raise ModelError("the tolerance is an absolute error, so it must be finite, and 0 or more")
    error = 1e-12 * abs(value) + (0.0 if math.isnan(tolerance) else tolerance)
    if not MEASURES[measure].is_distribution:
        if call or not math.isnan(point):
            raise ModelError(f"{measure} is one number; give its name alone, and leave the point blank")
        return Claim(measure, "value", math.nan, value, error)
    call = call or ("mean" if math.isnan(point) else "sf")
    if call not in _CALLS:
        raise ModelError(f"unknown statistic '{call:.40}'; {suggest(call, _CALLS)}")
    if not (math.isnan(point) if call == "mean" else 0 <= point < math.inf):
        raise ModelError("a mean takes no point, and a tail needs one that is finite, and 0 or more")
    return Claim(measure, "mean" if call == "mean" else "sf", point, 1 - value if call == "cdf" else value, error)
