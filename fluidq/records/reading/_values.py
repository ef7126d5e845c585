"""The values of a trace: numbers, with units in their cells or in a column of their own, and marks for "no value"."""

import re
from typing import Any

import numpy as np
import pandas as pd

from fluidq import _limits
from fluidq._errors import ModelError
from fluidq._types import Array
from fluidq._units import factor
from fluidq.files import split_quantity
from fluidq.records.reading._columns import says_missing
from fluidq.records.reading._sources import Source
from fluidq.records.reading._stamps import as_text

_NEGATIVE_MARKS = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999, -999999, -6999, -7999, -32768)
_FAR_BELOW = 5  # where values may be negative, a mark is at least this many times the lowest true one
_EXACT_IN_A_FLOAT = 2.0**53
_PLAIN_QUANTITY = re.compile(r"(-?[0-9][0-9.,]*(?:[eE][-+]?[0-9]+)?) ?([A-Za-z][A-Za-z/]*)?")
_PLAIN_UNITS = {  # data lose their prefix, and so do short numbers such as "1.5 K"
    r"^(?i:[kmgtp]i?)?(b|(?i:bits?))\b": "bit",
    r"^(?i:[kmgtp]i?)?(B|(?i:bytes?|octets?))\b": "B",
    r"^(k|K|M|G|T|Mil|Bil|Tri)(?![^/])": "",
}


def read_values(
    source: Source, cells: "pd.Series[Any]", units: Any, signed: bool, gaps: str | None, notes: list[str]
) -> tuple[Array, str]:
    """Return the values, with NaN where there is none, and their unit if the cells or the `units` give one."""
    if cells.dtype.kind in "mM":
        raise ModelError("the values must be numbers, and not times; give another --value-column")
    try:
        values = source.numbers.column(cells) if cells.dtype == "string" else cells.to_numpy().astype(float)
    except ModelError:  # some cells have a unit, or say that they have no value
        codes, distinct = cells.factorize()
        pairs = np.array([_number_and_unit(cell) for cell in distinct], dtype=object)
        cells, in_cells = (pd.Series(pd.array(each, cells.dtype).take(codes), cells.index) for each in pairs.T)
        units = in_cells if pairs[:, 1].any() else units
        if (is_word := cells.str.fullmatch(r"\D+")).any() and gaps is None:
            advice = "mend it or, if it stands for no value, say what a blank means (--gaps skip)"
            raise source.error(is_word.idxmax(), f"'{cells[is_word].iloc[0]:.40}' is not a number; {advice}") from None
        values = source.numbers.column(cells.mask(is_word, ""))
    is_mark = np.isin(values, _NEGATIVE_MARKS)
    if signed:
        is_mark &= values < _FAR_BELOW * np.min(values, initial=0, where=~is_mark & (values < 0))
    values[is_mark] = np.nan
    if (is_huge := np.abs(values) > _limits.LARGEST).any():
        raise source.error(cells.index[is_huge][0], "the value is too large; mend it, or leave it blank")
    if units is not None:
        return _in_one_unit(source, values, as_text(units), notes)
    if np.any(values >= _EXACT_IN_A_FLOAT):  # a 64-bit counter needs the longest float for its differences
        exact = (int(cell) if str(cell).isdecimal() else value for cell, value in zip(cells, values, strict=True))
        values = np.array([np.longdouble(each) for each in exact])
    return values, ""


def _number_and_unit(cell: str) -> tuple[str, str]:
    if plain := _PLAIN_QUANTITY.fullmatch(cell):  # most cells, and quickly
        return plain[1], plain[2] or ""
    return ("", "") if says_missing(cell) else split_quantity(cell)


def _in_one_unit(source: Source, values: Array, units: "pd.Series[str]", notes: list[str]) -> tuple[Array, str]:
    """Bytes or bits for data, whatever their prefix; for anything else the smallest unit. 0 is the same in all."""
    used = units[np.abs(values) > 0].drop_duplicates()
    first = next(iter(used), "")
    sizes = {unit: factor(unit, first) or 0.0 for unit in used}
    smallest = min(sizes, key=sizes.__getitem__, default="")
    if not all(sizes.values()):
        odd, usual = (f"the unit '{each:.20}'" if each else "no unit" for each in (smallest, first))
        advice = "give them all in one unit, or keep the rows of one (--where)"
        raise source.error(used.map(sizes).idxmin(), f"the value has {odd}, and earlier ones have {usual}; {advice}")
    common = re.sub(r"(?i)(?<=b)ps$|(?<=bit)ps$", "/s", smallest)
    for pattern, plain in _PLAIN_UNITS.items():
        common = re.sub(pattern, plain, common)
    if set(used) - {common}:
        notes.append(f"The values were converted to {common or 'plain numbers'}.")
    return values * units.map({unit: factor(unit, common) for unit in used}).to_numpy(float, na_value=1), common
