"""A table of claimed values, with the columns measure, point, value and, if wanted, tolerance."""

import math
import re
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fluidq import _limits
from fluidq._errors import ModelError, suggest
from fluidq._types import Array
from fluidq.compare.claims._base import ROUNDING, Claim, Claims, is_passage_time
from fluidq.files import Table
from fluidq.measures import MEASURES, measure_of

_COLUMNS = ("measure", "point", "value", "tolerance")
_CALLS = ("sf", "cdf", "mean")


class ClaimTable(Claims):
    """A list of claims, each of which must be tested. It is `ours`, as for a sized value, unless a user wrote it."""

    def __init__(self, label: str, claims: list[Claim], ours: bool = True) -> None:
        self.label = label
        self.ours = ours
        self._claims = claims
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
    table = Table(path, decimal=None, sheet=None, hint="write it without a thousands mark", labelled=True)
    claims = []
    for row in _rows_of(table):
        try:
            claims.append(_claim(row))
        except ModelError as error:
            raise ModelError(f"{path}, line {row.line}: {error}") from None
        _limits.enforce(len(claims), _limits.POINTS * len(MEASURES), "claims")
    return ClaimTable(path.name, claims, ours=False)


class _Row(NamedTuple):
    """A blank number is NaN. `written` is the text of the value."""

    line: int
    name: str
    point: float
    value: float
    written: str
    tolerance: float


def _rows_of(table: Table) -> Iterator[_Row]:
    names = _column_names(table)
    for lines, cells in table.chunks():
        columns = dict(zip(names, cells, strict=True))
        blank = [""] * len(lines)
        numbers = {name: table.numbers.convert(columns.get(name, blank), lines) for name in _COLUMNS[1:]}
        for index, line in enumerate(lines):
            yield _Row(
                line=line,
                name=str(columns["measure"][index]),
                point=float(numbers["point"][index]),
                value=float(numbers["value"][index]),
                written=str(columns["value"][index]).strip().lower(),
                tolerance=float(numbers["tolerance"][index]),
            )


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


def _claim(row: _Row) -> Claim:
    measure, _, call = re.sub(r"[\s-]+", "_", row.name.strip().lower()).partition(".")
    if measure not in MEASURES:
        raise ModelError(f"unknown measure '{measure:.40}'; {suggest(measure, MEASURES)}")
    error = _error_of(row)
    has_point = not math.isnan(row.point)
    if not measure_of(measure).is_distribution:
        if call or has_point:
            raise ModelError(f"{measure} is one number; give its name alone, and leave the point blank")
        return Claim(measure, "value", math.nan, row.value, error)

    call = call or ("sf" if has_point else "mean")
    if call not in _CALLS:
        raise ModelError(f"unknown statistic '{call:.40}'; {suggest(call, _CALLS)}")
    if call == "mean":
        if has_point:
            raise ModelError("a mean takes no point")
        return Claim(measure, "mean", math.nan, row.value, error)
    if not row.point >= 0:
        raise ModelError("a tail needs a point, 0 or more")
    if row.point == math.inf and not is_passage_time(measure):
        raise ModelError("a tail needs a point that is finite; only a passage time may never come")
    if call == "cdf":
        return Claim(measure, "sf", row.point, 1 - row.value, error, cdf=row.value)
    return Claim(measure, "sf", row.point, row.value, error)


def _error_of(row: _Row) -> float:
    if math.isnan(row.value) and row.written != "nan":
        raise ModelError("the value is missing")
    if row.tolerance < 0 or row.tolerance == math.inf:
        raise ModelError("the tolerance is an absolute error, so it must be finite, and 0 or more")
    stated = 0.0 if math.isnan(row.tolerance) else row.tolerance
    return stated + _last_digit(row.written, row.value) / 2 + ROUNDING * abs(row.value)


def _last_digit(written: str, value: float) -> float:
    """Return the unit of the last digit that was written, or 0 if the value was not rounded.

    A fraction is exact. So are 0 and 1, also as 0.0 and 1.0: no one rounds a probability that far.
    """
    if "/" in written or not math.isfinite(value) or re.fullmatch(r"[-+]?[01]([.,]0?)?", written):
        return 0.0
    mantissa, *exponent = re.split("[ed]", written)
    digits = re.sub(r"\D", "", mantissa)
    if value == 0:
        return 0.0 if exponent else 10.0 ** (1 - len(digits))
    first_place = Decimal(repr(value)).adjusted()
    return 10.0 ** (first_place + 1 - len(digits.lstrip("0")))
