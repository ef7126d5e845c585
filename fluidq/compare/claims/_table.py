"""A table of claimed values, with the columns measure, point, value and, if wanted, tolerance, state, row, column."""

import math
import re
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from fluidq import _limits
from fluidq._errors import ModelError, UsageError, suggest
from fluidq._quantities import Quantity
from fluidq.compare.claims._base import ROUNDING, Claim, Claims
from fluidq.compare.claims._grid import CALLS, NAMES, NUMBERS, Grid
from fluidq.files import Table
from fluidq.measures import MEASURES, measure_of
from fluidq.models import Model

_INDICES = ("state", "row", "column")
_COLUMNS = ("measure", "point", "value", "tolerance", *_INDICES)


class ClaimTable(Claims):
    """A list of claims, each of which must be tested. It is `ours`, as for a sized value, unless a user wrote it."""

    def __init__(self, label: str, claims: list[Claim], ours: bool = True) -> None:
        self.label = label
        self.ours = ours
        self.claims = [claim.as_tail() for claim in claims]
        self.measures = tuple(dict.fromkeys(claim.quantity.measure for claim in claims))

    def listed(self, grid: Grid) -> list[Claim]:
        return self.claims


def read_claims(path: Path, model: Model) -> ClaimTable:
    """A distribution's row is its tail at the point, or its mean if the point is blank; `level.cdf` gives the cdf.

    The model's parts may go by their names.
    """
    table = Table(path, decimal=None, sheet=None, hint="write it without a thousands mark", labelled=True)
    claims = []
    for row in _rows_of(table):
        try:
            claims.append(Claim(_quantity(row).on(model), row.value, _error_of(row)))
        except (ModelError, UsageError) as error:
            raise ModelError(f"{path}, line {row.line}: {error}") from None
        _limits.enforce(len(claims), _limits.POINTS * len(MEASURES), "claims")
    return ClaimTable(path.name, claims, ours=False)


class _Row(NamedTuple):
    """A blank number is NaN. `written` is the text of the value, and `indices` are those of a state or of an entry."""

    line: int
    name: str
    point: float
    value: float
    written: str
    tolerance: float
    indices: list[float]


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
                indices=[float(numbers[name][index]) for name in _INDICES if not math.isnan(numbers[name][index])],
            )


def _column_names(table: Table) -> list[str]:
    if table.header is None:
        names = ["measure", "value"] if table.width == 2 else list(_COLUMNS[:4][: table.width])
    else:
        names = [name.strip().lower() for name in table.header]
    for name in names:
        if name and name not in _COLUMNS and (near := suggest(name, _COLUMNS)).startswith("did"):
            raise ModelError(f"{table.path}: unknown column '{name}'; {near}")
    repeated = any(names.count(name) > 1 for name in _COLUMNS)
    if repeated or len(names) != table.width or not {"measure", "value"} <= set(names):
        raise ModelError(f"{table.path}: needs the columns measure, point, value and, if wanted, tolerance, once each")
    return names


def _quantity(row: _Row) -> Quantity:
    """Read a name such as "level", "classes.0.delay.cdf", "level.joint_sf[2]", "psi.0.1" or "level>5"."""
    has_point = not math.isnan(row.point)
    if re.search(r"[<>(]", row.name):
        if has_point:
            raise ModelError(f"'{row.name:.40}' holds its point, so leave the column 'point' blank")
        return Quantity.named(row.name)
    steps = [step.strip() for step in re.findall(r"[^.,\[\]]+", row.name.lower())] or [""]
    words = [re.sub(r"[\s-]+", "_", step) for step in steps]
    place = next((place for place in (2, 0) if words[place : place + 1] and words[place] in NAMES), None)
    if place is None:
        unknown = words[2] if len(words) > 2 and not words[2].isdecimal() else words[0]
        raise ModelError(f"unknown measure '{unknown:.40}'; {suggest(unknown, NAMES)}")
    measure = ".".join([*steps[:place], words[place]])
    calls = [word for word in words[place + 1 :] if not word.isdecimal()]
    indices = [float(word) for word in words[place + 1 :] if word.isdecimal()] + row.indices
    if not all(index >= 0 and index.is_integer() for index in indices):
        raise ModelError("a state, a row or a column is an index from 0")
    entry = tuple(map(int, indices))

    declared = measure_of(measure)
    if declared.type == "matrix":
        if calls or has_point or len(entry) != 2:
            raise ModelError(f"{measure} is a matrix; give a row and a column, as in {measure}.0.1, and no point")
        return Quantity(measure, "entry", entry=entry)
    if not declared.is_distribution:
        if calls or entry or has_point:
            raise ModelError(f"{measure} is one number; give its name alone, and leave the point blank")
        return Quantity(measure)
    call = ".".join(calls) or ("joint_sf" if entry else "sf" if has_point else "mean")
    if call not in CALLS:
        raise ModelError(f"unknown statistic '{call:.40}'; {suggest(call, CALLS)}")
    if len(entry) != call.startswith("joint"):
        raise ModelError(f"joint_sf and joint_cdf take one state, as in {measure}.joint_sf.0, and nothing else does")
    if call in NUMBERS:
        if has_point:
            raise ModelError(f"a {call} takes no point")
        return Quantity(measure, call)
    _check_argument(call, row.point, declared.is_passage_time)
    return Quantity(measure) if call == "moment" and row.point == 1 else Quantity(measure, call, row.point, entry)


def _check_argument(call: str, point: float, is_passage_time: bool) -> None:
    if not point >= 0:
        raise ModelError(f"{'a tail' if call in ('sf', 'cdf') else call} needs a point, 0 or more")
    if point == math.inf and not (is_passage_time and call in ("sf", "cdf")):
        raise ModelError("a tail needs a point that is finite; only a passage time may never come")
    if call == "ppf" and point > 1:
        raise ModelError("the point of a quantile is a probability, from 0 to 1")
    if call == "moment" and not (point >= 1 and point.is_integer()):
        raise ModelError("the point of a moment is its order, a whole number from 1")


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
