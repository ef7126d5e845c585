"""Vectors and matrices, from lists, NumPy, SciPy, pandas or files."""

from collections.abc import Mapping
from contextvars import ContextVar
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fluidq import _limits, files
from fluidq._errors import ModelError, suggest
from fluidq._types import Array
from fluidq.models import _sparse
from fluidq.models._numbers import RANGE, is_narrow, to_float, widened
from fluidq.models._record import fold_keys

FOLDER: ContextVar[Path] = ContextVar("folder", default=Path())
Labels = tuple[str, ...]
_FILE_OPTIONS = ("file", "decimal", "sheet")
_PLAIN_CELLS = {int, float, np.float64, np.int64}


class Given(NamedTuple):
    """A key's `values` as handed in or read, with the labels of their `rows` and `columns` if they had any."""

    values: Any
    rows: Labels | None = None
    columns: Labels | None = None


def given(value: Any) -> Given:
    """Read the file that a value names, or take the labels off a pandas object."""
    if isinstance(value, np.ndarray | list) or _sparse.is_sparse(value):  # before Mapping, which a DOK matrix also is
        return Given(value)
    if isinstance(value, Mapping) and set(value) == _sparse.TABLE_KEYS:
        return Given(_sparse.from_table(value))
    if isinstance(value, str) and (number := to_float(value)) is not None and not (FOLDER.get() / value).is_file():
        return Given(number)
    if isinstance(value, str | PathLike | Mapping):
        return _from_file(value)
    if hasattr(value, "to_numpy") and hasattr(value, "index"):
        return Given(_from_pandas(value), _labels(value.index), _labels(getattr(value, "columns", None)))
    return Given(value)


def _from_pandas(table: Any) -> Any:
    if table.ndim == 1:
        return table.to_numpy()
    kinds = set(table.dtypes)
    if len(kinds) > 1 and any(map(is_narrow, kinds)):  # NumPy would widen those columns with their rounding
        return np.column_stack([_floats(column.to_numpy()) for _, column in table.items()])
    return table.to_numpy()


def _labels(index: Any) -> Labels | None:
    return None if index is None else tuple(str(label).strip() for label in index)


def _from_file(value: Any) -> Given:
    options = fold_keys(value) if isinstance(value, Mapping) else {"file": str(value)}
    for key, option in options.items():
        if key not in _FILE_OPTIONS:
            raise ModelError(f"unknown key '{key}'; {suggest(key, _FILE_OPTIONS)}")
        if not isinstance(option, str | PathLike):
            raise ModelError(f"'{key}' must be text, in quotes")
    if "file" not in options:
        raise ModelError("must be a list of numbers or the name of a file")
    table = files.read_labelled(FOLDER.get() / options.pop("file"), **options)
    return Given(table.values, table.rows, table.columns)


def cell_name(index: tuple[int, ...]) -> str:
    """Name an entry both as people count and as Python does."""
    spoken = f"entry {index[0] + 1}" if len(index) == 1 else f"row {index[0] + 1}, column {index[1] + 1}"
    return f"{spoken} (index {', '.join(map(str, index))})"


def first_cell(mask: Any) -> tuple[int, ...]:
    """Return the index of the first true entry of a dense or sparse array."""
    return tuple(int(along[0]) for along in mask.nonzero())


def checked_array(values: Any, longest: int) -> Array:
    """Return finite numbers, in at most two dimensions of at most `longest` entries. The array may be no copy."""
    shape = getattr(values, "shape", None) or (len(values) if isinstance(values, list | tuple) else 1,)
    _limits.enforce(max(shape), longest, "rows or columns")
    if _sparse.is_sparse(values):
        _limits.enforce(np.prod(shape, dtype=float), _limits.STATES**2, "entries")
        values = values.toarray()
    array = _floats(values)
    if array.size == 0 or array.ndim > 2:
        raise ModelError("must be a list of numbers or a list of rows, and not empty")
    _require_in_range(np.atleast_1d(array))
    return array


def checked_sparse(values: Any) -> Any:
    """Like `checked_array`, for a sparse matrix that stays so."""
    matrix = _sparse.canonical(values)
    matrix.data = _floats(matrix.data)
    if not np.abs(matrix.data).max(initial=0) <= _limits.LARGEST:
        entries = matrix.tocoo()
        first = int(np.argmin(np.abs(entries.data) <= _limits.LARGEST))
        raise _out_of_range((int(entries.row[first]), int(entries.col[first])), entries.data[first])
    return matrix


def _floats(values: Any) -> Array:
    if hasattr(values, "mask") and np.ma.is_masked(values):  # NumPy is slow to import `ma`
        index = first_cell(np.atleast_1d(np.ma.getmaskarray(values)))
        raise ModelError(f"{cell_name(index)} is masked; give a number, as with the array's method `filled`")
    if isinstance(values, np.ndarray) and values.dtype.kind in "OU" and values.ndim:
        values = values.tolist()
    if isinstance(values, list | tuple):
        values = _numbers_in(values)
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "iufO":
            raise TypeError
        return widened(array) if is_narrow(array.dtype) else array.astype(float, copy=False)
    except (ValueError, TypeError, OverflowError):
        raise ModelError("must hold only real numbers, in a list or a list of rows") from None


def _numbers_in(items: list[Any] | tuple[Any, ...]) -> list[Any]:
    """Return a list, or a list of rows, with each cell a plain number."""
    if not (items and _is_row(items[0])):
        return _row_of_numbers(items, place=())
    rows = []
    for index, row in enumerate(items):
        if not _is_row(row):
            raise ModelError(f"row {index + 1} is {row!r:.40}; give a list of numbers")
        if len(row) != len(items[0]):
            raise ModelError(f"row {index + 1} has {len(row)} entries but row 1 has {len(items[0])}; make them equal")
        rows.append(_row_of_numbers(row, place=(index,)))
    return rows


def _is_row(item: Any) -> bool:
    return isinstance(item, list | tuple | range) or (getattr(item, "ndim", 0) > 0 and not _sparse.is_sparse(item))


def _row_of_numbers(cells: Any, place: tuple[int, ...]) -> list[Any]:
    if set(map(type, cells)) <= _PLAIN_CELLS:
        return list(cells)
    numbers = []
    for column, cell in enumerate(cells):
        number = to_float(cell)
        if number is None:
            shown = "a list" if _is_row(cell) else f"{cell!r:.40}"
            raise ModelError(f"{cell_name((*place, column))} is {shown}; give a number")
        numbers.append(number)
    return numbers


def _require_in_range(array: Array) -> None:
    sizes = np.abs(array)
    largest = sizes.max()
    if not largest <= _limits.LARGEST:
        index = first_cell(~(sizes <= _limits.LARGEST))
        raise _out_of_range(index, array[index])
    if 0 < largest < _limits.SMALLEST:
        raise ModelError(f"its entries are outside {RANGE}")


def _out_of_range(index: tuple[int, ...], value: float) -> ModelError:
    if np.isfinite(value):
        return ModelError(f"{cell_name(index)} is outside {RANGE}")
    return ModelError(f"{cell_name(index)} is {'NaN' if np.isnan(value) else 'infinite'}; give a finite number")
