"""The corners of a path, from a table, and how exactly they were written."""

import re
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fluidq import _limits, files
from fluidq._errors import UsageError
from fluidq._types import Array

_COLUMNS = ("time", "level")
_FULL_DIGITS = 14  # numbers with more have not been rounded for print
_TRIED = 2000  # numbers of a column, from which its digits are told


class Corners(NamedTuple):
    """The `time` and `level` of each corner, and the `rows` in which they stand. `place` is what goes before a row."""

    time: Array
    level: Array
    rows: Array
    place: str

    def where(self, index: int) -> str:
        return f"{self.place} {self.rows[index]}"


def corners_of(source: Any) -> Corners:
    """Read a file, a DataFrame, a mapping of columns, or pairs of a time and a level."""
    corners = _from_file(Path(source)) if isinstance(source, str | PathLike) else _from_memory(source)
    for name, values in zip(_COLUMNS, (corners.time, corners.level), strict=True):
        if not np.isfinite(values).all():
            raise UsageError(f"{corners.where(int(np.isfinite(values).argmin()))}: the {name} is blank, or not finite")
    _limits.enforce(len(corners.time), _limits.PATH_EVENTS, "corners of a path")
    return corners


def _from_file(path: Path) -> Corners:
    table = files.Table(path, decimal=None, sheet=None, hint="write it without a thousands mark")
    headings = (row for row in reversed(table.above) if set(_COLUMNS) <= set(map(_first_word, row)))
    header = next(headings, table.header)  # a row of units may stand under the names
    columns = _positions(str(path), header, table.width)
    chunks = [
        (*(table.numbers.convert(cells[column], lines) for column in columns), np.asarray(lines))
        for lines, cells in table.chunks()
    ]
    time, level, rows = map(np.concatenate, zip(*chunks, strict=True))
    return Corners(time, level, rows, f"{path}, line")


def _from_memory(source: Any) -> Corners:
    import pandas as pd

    try:
        frame = source.to_frame() if hasattr(source, "to_frame") else pd.DataFrame(source)
    except (TypeError, ValueError):
        raise UsageError("path: give a DataFrame or a file with the columns time and level") from None
    if _first_word(frame.index.name) == "time" and "time" not in map(_first_word, frame.columns):
        frame = frame.reset_index()
    header = None if isinstance(frame.columns, pd.RangeIndex) else list(frame.columns)
    found = []
    for name, column in zip(_COLUMNS, _positions("path", header, frame.shape[1]), strict=True):
        values = frame.iloc[:, column].infer_objects()
        if len(values) and values.dtype.kind not in "fiu":
            raise UsageError(f"path: the column '{name}' must hold plain numbers, in the model's units")
        found.append(values.to_numpy(dtype=float, na_value=np.nan))
    time, level = found
    return Corners(time, level, np.arange(len(frame)), "path, row")


def _positions(place: str, header: Sequence[Any] | None, width: int) -> list[int]:
    """Return where the two columns are. A heading may go on, as "Time (s)" does."""
    names = list(_COLUMNS) if header is None and width == 2 else [str(name).strip().lower() for name in header or ()]
    if not set(_COLUMNS) <= set(names):
        names = [name if name in _COLUMNS else _first_word(name) for name in names]
    if any(names.count(name) != 1 for name in _COLUMNS):
        found = f"{width} columns without names" if header is None else ", ".join(map(str, header))
        raise UsageError(f"{place}: needs the columns time and level, once each, and has {found or 'none':.200}")
    return [names.index(name) for name in _COLUMNS]


def _first_word(heading: Any) -> str:
    return re.split(r"[\W_]", str(heading).strip().lower())[0]


def rounding_of(values: Array) -> Array:
    """Return how far each number may be from the one that was meant, if the column was rounded or kept as float32.

    It may have been written to a fixed number of decimals or of significant digits: allow for the fewest of either that
    fit all the numbers.
    """
    tried = values[:: max(len(values) // _TRIED, 1)]
    tried = tried[tried != 0]
    if not len(tried):
        return np.zeros(len(values))
    if np.array_equal(tried.clip(-1e38, 1e38).astype(np.float32), tried) and (tried % 1).any():
        return np.asarray(np.spacing(np.abs(values).astype(np.float32)), dtype=float)
    written = [np.format_float_scientific(value, _FULL_DIGITS, trim="-").split("e") for value in np.abs(tried)]
    digits = np.array([len(mantissa.replace(".", "").rstrip("0")) for mantissa, _ in written])
    exponents = np.array([int(exponent) for _, exponent in written])
    with np.errstate(divide="ignore"):
        by_digits = 10 ** (np.floor(np.log10(np.abs(values))) + 1 - digits.max())
    by_decimals = 10.0 ** (exponents + 1 - digits).min()
    return np.asarray(np.maximum(by_digits, by_decimals) / 2)
