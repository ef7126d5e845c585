"""A matrix or a vector from a file, with the labels of its rows and columns."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fluidq import _limits
from fluidq._errors import ModelError
from fluidq._types import Array
from fluidq.files._binary import read_array
from fluidq.files._cells import filled, is_comment
from fluidq.files._layout import MATLAB_SCALE
from fluidq.files._numbers import is_number, parse_number
from fluidq.files._tables import Table
from fluidq.files._text import ARRAYS, format_of

_HINT = 'give the decimal mark, as in { file = "name.csv", decimal = "," }'
_ABOVE_LABELS = re.compile(r"|unnamed.*|states?|phases?|index|names?|labels?|id|from(\W*to)?", re.IGNORECASE)
_PROSE = re.compile(r"[:=]|\b(of|by|the|for|with|per|my|matrix|vector|generator|rates)\b", re.IGNORECASE)

Labels = tuple[str, ...]


class Labelled(NamedTuple):
    """A two-dimensional array, dense or sparse, and the labels of its rows and of its columns, where it has them."""

    values: Any
    rows: Labels | None
    columns: Labels | None


def read_labelled(path: Path, decimal: str | None = None, sheet: str | None = None) -> Labelled:
    """Read a matrix or a vector. Labels come in the file's order, and what a file stores as sparse stays sparse."""
    if format_of(path) in ARRAYS:
        return Labelled(read_array(path, sheet), None, None)
    table = Table(path, decimal, sheet, _HINT)
    top, left, values, lines = _read_body(table)
    header = _header(table, left)
    if header is None and (header := _numbered_header(top, left[1:])):
        left, lines = left[1:], lines[1:]
    else:
        values = np.vstack([table.numbers.convert(top[1:], lines[:1] * (table.width - 1)), values])
    rows = None
    if table.width > 1 and _are_labels(left, header):
        rows = _labels(left)
        header = header and header[1:]
    else:
        values = np.column_stack([table.numbers.convert(left, lines), values])
    if np.isnan(values).any():
        row, column = np.argwhere(np.isnan(values))[0]
        raise ModelError(f"{path}, line {lines[row]}: entry {column + 1} is empty or NaN; give a number")
    columns = _labels(header) if header and all(header) else None
    for cells in table.above:
        if factor := MATLAB_SCALE.fullmatch(" ".join(cells).strip()):  # MATLAB prints a common one above a matrix
            values = values * float(factor[1])
    if rows and _ends_with_a_total(values, rows):
        values, rows = values[:-1], rows[:-1]
    if columns and _ends_with_a_total(values.T, columns):
        values, columns = values[:, :-1], columns[:-1]
    return Labelled(values, rows, columns)


def _ends_with_a_total(values: Array, labels: Labels) -> bool:
    """Whether the last row is called a total, and is one."""
    if len(labels) < 3 or labels[-1].lower() not in ("total", "sum") or not np.isfinite(values).all():
        return False
    terms = values[:-1]
    return bool(np.all(np.abs(terms.sum(axis=0) - values[-1]) <= 1e-6 * np.abs(terms).sum(axis=0)))


def _read_body(table: Table) -> tuple[list[str], list[str], Array, list[int]]:
    """Return the first row and the first column as text, since they may be labels; the rest; and the lines."""
    top: list[str] = []
    left: list[str] = []
    lines: list[int] = []
    parts = []
    for numbers, columns in table.chunks():
        skipped = 0 if top else 1
        top = top or [column[0].strip() for column in columns]
        left += [cell.strip() for cell in columns[0]]
        lines += numbers
        _limits.enforce(len(lines) * table.width, (_limits.STATES + 1) ** 2, f"entries in {table.path}")
        inner = [table.numbers.convert(column[skipped:], numbers[skipped:]) for column in columns[1:]]
        parts.append(np.reshape(inner, (table.width - 1, len(numbers) - skipped)).T)
    return top, left, np.concatenate(parts), lines


def _header(table: Table, left: list[str]) -> list[str] | None:
    """The row of words above the body, unless it is a title that happens to have as many."""
    if not table.above:
        return None
    above = table.above[-1]
    names = [cell.strip() for cell in above[: filled(above)]]
    names_the_rows = bool(set(names) & set(left))
    if table.header is None:
        lacks_its_corner = len(names) == table.width - 1 and names_the_rows  # as R writes it
        return ["", *names] if lacks_its_corner else None
    if table.is_spaced and not table.header[0] and not names_the_rows and is_number(left[0]):
        return table.header if _counts(left) and len(left) == table.width - 1 else None
    if len(table.above) > 1 and len(set(table.header[1:])) == 1 < len(table.header[1:]):  # units, under the names
        over_the_units = [cell.strip() for cell in table.above[-2]]
        return over_the_units if len(over_the_units) == table.width else None
    may_be_a_title = table.is_spaced or is_comment(above)
    if may_be_a_title and not names_the_rows and _PROSE.search(" ".join(names)):
        return None
    return table.header


def _numbered_header(top: list[str], labels: list[str]) -> list[str] | None:
    """The first row of the body, if it holds labels of which some are numbers, such as a DataFrame's columns."""
    corner, *names = top
    if not labels or not names:
        return None
    if not names[-1] and set(_labels(top[:-1])) == set(_labels(labels)):
        return ["", *top[:-1]]
    if is_number(corner):
        is_one_row_too_many = len(labels) == len(top) > 1
        return top if is_one_row_too_many and top == list(map(str, range(len(top)))) else None
    same_labels = len(set(names)) == len(names) and sorted(_labels(names)) == sorted(_labels(labels))
    if same_labels and (len(names) > 1 or not corner):
        return ["", *names]
    if _ABOVE_LABELS.fullmatch(corner):
        words = not any(map(is_number, labels))
        numbered = _counts(names) and len(set(labels)) == len(labels) and (_counts(labels) or names == ["0"])
        if words or numbered:
            return ["", *names]
    return None


def _are_labels(left: list[str], header: list[str] | None) -> bool:
    """Whether the first column holds labels."""
    if not any(map(is_number, left)):
        return any(left)
    if header is None:
        return False
    corner, *names = header
    is_one_column_too_many = len(names) == len(left) and (_counts(left) or sorted(names) == sorted(left))
    return bool(_ABOVE_LABELS.fullmatch(corner)) or (is_one_column_too_many and len(left) > 1)


def _counts(cells: Sequence[str]) -> bool:
    """Whether the cells number their places from 0 or from 1, in any order."""
    numbers = set(map(parse_number, cells))
    return any(numbers == set(range(first, first + len(cells))) for first in (0, 1))


def _labels(cells: Sequence[str]) -> Labels:
    """A workbook's numbers come in exponent form, and go back to what the user sees."""
    stored = re.compile(r"-?\d\.\d{17}e[-+]\d+")
    return tuple(repr(float(cell)).removesuffix(".0") if stored.fullmatch(cell) else cell for cell in cells)
