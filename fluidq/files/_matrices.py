"""A matrix or a vector from a file, without its row and column labels."""

from pathlib import Path

import numpy as np

from fluidq import _limits
from fluidq._errors import ModelError
from fluidq._types import Array
from fluidq.files._binary import ARRAY_SUFFIXES
from fluidq.files._numbers import is_number
from fluidq.files._tables import Table

_HINT = 'give the decimal mark, as in { file = "name.csv", decimal = "," }'


def read_matrix(path: Path, decimal: str | None = None, sheet: str | None = None) -> Array:
    """Return the numbers of a table as a two-dimensional array."""
    table = Table(path, decimal, sheet, _HINT)
    if path.suffix.lower() in ARRAY_SUFFIXES:
        return np.column_stack(next(table.chunks())[1])
    parts: list[Array] = []
    lines: list[int] = []
    labels: list[str] = []
    labelled = None
    for numbers, columns in table.chunks():
        if labelled is None:
            labelled = len(columns) > 1 and not any(map(is_number, columns[0]))
        if labelled:
            labels += [label.strip() for label in columns.pop(0)]
        parts.append(np.column_stack([table.numbers.convert(column, numbers) for column in columns]))
        lines += list(numbers)
        _limits.enforce(len(lines) * table.width, (_limits.STATES + 1) ** 2, f"entries in {path}")
    values = np.concatenate(parts)
    names = table.header[1:] if labelled and table.header else []
    if sorted(names) == sorted(labels) and names != labels:
        raise ModelError(f"{path}: its rows and columns have the same labels in different orders; use one order")
    top, left = (0, 0) if labelled else _numbered_edges(values, table.header)
    if labelled and not labels[0] and table.header is None:
        top = 1
    values = values[top:, left:]
    if np.isnan(values).any():
        row, column = np.argwhere(np.isnan(values))[0]
        raise ModelError(f"{path}, line {lines[top + row]}: entry {column + 1} is empty or NaN; give a number")
    return np.asarray(values * table.scale)


def _numbered_edges(values: Array, header: list[str] | None) -> tuple[int, int]:
    """Return how many leading rows and columns are labels that happen to be numbers, such as a pandas index."""
    rows, columns = values.shape
    if header is not None:
        extra = columns == rows + 1 and _counts(values[:, 0])
        return 0, int(columns > 1 and (not header[0] or header[0].startswith("Unnamed") or extra))
    if rows > 1 and columns > 1 and np.isnan(values[0, 0]):
        names, labels = values[0, 1:], values[1:, 0]
        if np.array_equal(names, labels) or (_counts(names) and _counts(labels)):
            return 1, 1
    return int(rows == columns + 1 > 2 and np.array_equal(values[0], np.arange(columns))), 0


def _counts(values: Array) -> bool:
    return values[0] in (0, 1) and bool(np.all(np.diff(values) == 1))
