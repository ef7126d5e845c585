"""The values of a trace: numbers, with units in their cells or in a column of their own, and marks for "no value"."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from fluidq import _limits
from fluidq._errors import ModelError
from fluidq._types import Array
from fluidq.files import Column, Lines, kind_of, split_quantity
from fluidq.records.reading._sources import Source
from fluidq.records.reading._stamps import as_text
from fluidq.records.reading._units import multiple_of

_MISSING = re.compile(
    r"\s*(-?nan|nat|<na>|-+|\?+|\*+|\.|u|m|nil|n\.a\.?|no ?(data|value)|missing|undefined|unknown|offline|\\n)\s*",
    re.IGNORECASE,
)
_NEGATIVE_MARKS = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999, -999999, -6999, -7999, -32768)
_POSITIVE_MARKS = (99.99, 999.9, 999.99, 9999, 9999.9, 99999, 999999, 2**16 - 1, 2**31 - 1, 2**32 - 1, 9.96921e36)
_FAR_ABOVE = 5  # a positive mark is at least this many times the largest true value
_FEWEST_LEVELS = 3  # of the true values; a source that is on or off may be on at any rate
_EXACT_IN_A_FLOAT = 2.0**53
_WORDY = re.compile(r"[^0-9.,eE+ ]")
_PLAIN_QUANTITY = re.compile(r"(-?[0-9][0-9.,]*(?:[eE][-+]?[0-9]+)?) ?([A-Za-z][A-Za-z/]*)?")


def says_missing(cell: str) -> bool:
    """Whether a cell says that nothing was measured."""
    return bool(_MISSING.fullmatch(cell)) or kind_of(cell) == "empty"


class ValueReader:
    """Collects the chunks of the column of values, and brings them to one unit."""

    def __init__(self, source: Source, signed: bool) -> None:
        self._signed = signed
        self._source = source
        self._parts: list[Array] = []
        self._first_line_of: dict[str, int] = {}  # for each unit

    def add(self, cells: Column, units: Column | None, lines: Lines) -> None:
        """Read a chunk, all of whose rows have a time."""
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "mM":
            raise ModelError(f"{self._source.origin}: the values must be numbers, and not times")
        if not isinstance(cells, np.ndarray) and (_WORDY.search("".join(cells)) or "." in cells):
            cells, in_cells = _numbers_and_units(cells)
            units = in_cells if any(in_cells) else units
        values = self._source.numbers.convert(cells, lines).astype(float)
        values[np.isin(values, _NEGATIVE_MARKS)] = np.nan
        wrong = ((values < 0) & (not self._signed)) | (values > _limits.LARGEST)
        if wrong.any():
            raise ModelError(f"{self._source.place(lines[int(wrong.argmax())])}: the value is negative or too large")
        if np.any(values >= _EXACT_IN_A_FLOAT) and units is None:
            values = _with_every_digit(cells, values)
        self._parts.append(values * self._factors(units, values, lines))

    def _factors(self, units: Column | None, values: Array, lines: Lines) -> Array:
        """Each row's multiple of its base unit. A value of 0 is the same in every unit."""
        if units is None:
            codes, distinct = np.zeros(len(values), int), np.array([""])
        else:
            codes, distinct = pd.factorize(np.array(as_text(units), dtype=object))
        names = [str(unit).strip() for unit in distinct]
        counting = np.flatnonzero(values > 0)
        for code, first in zip(*np.unique(codes[counting], return_index=True), strict=True):
            self._first_line_of.setdefault(names[code], lines[counting[first]])
        return np.array([multiple_of(name).factor for name in names] or [1.0])[codes]

    def finish(self, notes: list[str]) -> tuple[Array, str]:
        """Return the values, with NaN where there is none, and their unit if the rows give one."""
        values = np.concatenate(self._parts)
        self._parts.clear()
        unit = self._common_unit()
        if unit in self._first_line_of:
            values /= multiple_of(unit).factor
        if set(self._first_line_of) - {unit}:
            notes.append(f"The values were converted to {unit or 'plain numbers'}.")
        return values, unit

    def _common_unit(self) -> str:
        """Bytes or bits for data, whatever their prefix; for anything else the smallest unit that occurs."""
        units = list(self._first_line_of) or [""]
        base = multiple_of(units[0]).base
        for unit in units:
            if multiple_of(unit).base != base:
                shown = [f"the unit '{each:.20}'" if each else "no unit" for each in (unit, units[0])]
                raise ModelError(
                    f"{self._source.place(self._first_line_of[unit])}: the value has {shown[0]}, and earlier ones have "
                    f"{shown[1]}; give them all in one unit"
                )
        if base.partition("/")[0] in ("", "B", "bit"):
            return base
        return min(units, key=lambda unit: multiple_of(unit).factor)


def _numbers_and_units(cells: Sequence[str]) -> tuple[Sequence[str], Sequence[str]]:
    """Split each cell. One that says it has no value becomes empty."""
    pairs = {cell: _number_and_unit(cell) for cell in set(cells)}
    return [pairs[cell][0] for cell in cells], [pairs[cell][1] for cell in cells]


def _number_and_unit(cell: str) -> tuple[str, str]:
    if plain := _PLAIN_QUANTITY.fullmatch(cell):  # most cells, and quickly
        return plain[1], plain[2] or ""
    return ("", "") if says_missing(cell) else split_quantity(cell)


def _with_every_digit(cells: Column, values: Array) -> Array:
    """Keep a 64-bit counter in the longest float that the machine has, so that its differences are right."""
    if isinstance(cells, np.ndarray):
        return np.where(np.isnan(values), np.nan, cells.astype(np.longdouble))
    exact = [int(cell) if cell.strip().isdecimal() else value for cell, value in zip(cells, values, strict=True)]
    return np.array([np.longdouble(each) for each in exact])


def _without_positive_marks(values: Array, notes: list[str]) -> Array:
    """A row of nines, or the largest number that a register holds, far above all else, says "no value"."""
    largest = np.max(values, initial=0, where=~np.isnan(values))
    if largest not in _POSITIVE_MARKS:
        return values
    others = values[values < largest]
    if len(np.unique(others)) < _FEWEST_LEVELS or largest < _FAR_ABOVE * others.max():
        return values
    notes.append(
        f"The value {float(largest):.10g} lies far above all others, and was taken to mean that there is none."
    )
    return np.where(values == largest, np.nan, values)
