"""The types of keys: numbers, vectors and matrices, each with its checks."""

import math
from collections.abc import Mapping
from contextvars import ContextVar
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from fluidq import _limits
from fluidq._errors import ModelError, suggest
from fluidq._types import Array
from fluidq.files import read_matrix
from fluidq.models._record import fold_keys

FOLDER: ContextVar[Path] = ContextVar("folder", default=Path())
_RANGE = f"fluidq's range of {_limits.SMALLEST:g} to {_limits.LARGEST:g}; change the units"


def _number(value: Any) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real | str):
        raise ModelError(f"must be a number, not {value!r:.40}")
    try:
        number = float(value)
    except (ValueError, OverflowError):
        raise ModelError("must be a number" + (f", not {value!r:.40}" if isinstance(value, str) else "")) from None
    if math.isnan(number):
        raise ModelError("is NaN; give a number")
    if 0 < abs(number) < _limits.SMALLEST or _limits.LARGEST < abs(number) < math.inf:
        raise ModelError(f"{number:g} is outside {_RANGE}")
    return number


def _size(value: Any) -> float:
    number = _number(value)
    if number < 0:
        raise ModelError(f"is negative ({number:g}); it must be 0 or more")
    return number


def _non_negative(value: Any) -> float:
    if (number := _size(value)) == math.inf:
        raise ModelError("must be finite")
    return number


def _positive(value: Any) -> float:
    if (number := _number(value)) <= 0:
        raise ModelError(f"must be positive, not {number:g}")
    return _non_negative(number)


def _integer(value: Any) -> int:
    if not (number := _number(value)).is_integer():
        raise ModelError(f"must be a whole number, not {number:g}")
    return int(number)


def _count(value: Any) -> int:
    if (number := _integer(value)) < 1:
        raise ModelError(f"must be 1 or more, not {number}")
    return number


def _count_or_unlimited(value: Any) -> int | None:
    return None if _number(value) == math.inf else _count(value)


def cell_name(index: tuple[int, ...]) -> str:
    """Name an entry both as people count and as Python does."""
    spoken = f"entry {index[0] + 1}" if len(index) == 1 else f"row {index[0] + 1}, column {index[1] + 1}"
    return f"{spoken} (index {', '.join(map(str, index))})"


def _from_file(value: Any) -> Array:
    options = fold_keys(value) if isinstance(value, Mapping) else {"file": str(value)}
    for key, option in options.items():
        if key not in ("file", "decimal", "sheet"):
            raise ModelError(f"unknown key '{key}'; {suggest(key, ('file', 'decimal', 'sheet'))}")
        if not isinstance(option, str):
            raise ModelError(f"'{key}' must be text, in quotes")
    if "file" not in options:
        raise ModelError("must be a list of numbers or the name of a file")
    return read_matrix(FOLDER.get() / options.pop("file"), **options)


def _array(value: Any, longest: int) -> Array:
    if isinstance(value, str | PathLike | Mapping):
        value = _from_file(value)
    shape = getattr(value, "shape", None) or ((len(value),) if isinstance(value, list | tuple) else (1,))
    _limits.enforce(max(shape), longest, "rows or columns")
    if hasattr(value, "toarray"):
        value = value.toarray()
    if isinstance(value, list | tuple):
        _check_rows(value)
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "iufO":
            raise TypeError
        array = np.array(array, dtype=float, order="C")
    except (ValueError, TypeError, OverflowError):
        raise ModelError("must hold only real numbers, in a list or a list of rows") from None
    if array.size == 0 or array.ndim > 2:
        raise ModelError("must be a list of numbers or a list of rows, and not empty")
    size = np.abs(np.atleast_1d(array))
    if not size.max() <= _limits.LARGEST:
        index = tuple(np.argwhere(~(size <= _limits.LARGEST))[0].tolist())
        if np.isfinite(size[index]):
            raise ModelError(f"{cell_name(index)} is outside {_RANGE}")
        raise ModelError(
            f"{cell_name(index)} is {'NaN' if np.isnan(size[index]) else 'infinite'}; give a finite number"
        )
    if 0 < size.max() < _limits.SMALLEST:
        raise ModelError(f"its entries are outside {_RANGE}")
    array.setflags(write=False)
    return array


def _check_rows(rows: list[Any] | tuple[Any, ...]) -> None:
    nested = bool(rows) and isinstance(rows[0], list | tuple)
    for index, row in enumerate(rows if nested else [rows]):
        if not isinstance(row, list | tuple):
            continue
        if nested and len(row) != len(rows[0]):
            raise ModelError(f"row {index + 1} has {len(row)} entries but row 1 has {len(rows[0])}; make them equal")
        if set(map(type, row)) & {bool, str, type(None), list, tuple}:
            column = next(j for j, cell in enumerate(row) if isinstance(cell, bool | str | None | list | tuple))
            shown = "a list" if isinstance(row[column], list | tuple) else f"{row[column]!r:.40}"
            raise ModelError(f"{cell_name((index, column) if nested else (column,))} is {shown}; give a number")


def _vector(value: Any) -> Array:
    array = _array(value, _limits.SAMPLES)
    if array.ndim == 2 and 1 not in array.shape:
        raise ModelError(f"must be one list of numbers, not a {array.shape[0]} x {array.shape[1]} table")
    return array.reshape(-1)


def _matrix(value: Any) -> Array:
    array = _array(value, _limits.STATES)
    if array.ndim < 2 and array.size > 1:
        raise ModelError("must be a list of rows, such as [[0, 1], [2, 0]]")
    return np.atleast_2d(array)


def require_non_negative(key: str, array: Array) -> None:
    """Refuse an array with a negative entry, naming it."""
    if array.min() < 0:
        index = tuple(np.argwhere(array < 0)[0].tolist())
        raise ModelError(f"{key}: {cell_name(index)} is negative ({array[index]:g}); it must be 0 or more")


def require_shape(key: str, array: Array, shape: tuple[int, ...], because: str) -> None:
    """Refuse an array of another shape."""
    if array.shape != shape:
        got, wanted = (" x ".join(map(str, each)) for each in (array.shape, shape))
        raise ModelError(f"{key}: has {got} entries but needs {wanted}, {because}")


Size = Annotated[float, PlainValidator(_size)]
NonNegative = Annotated[float, PlainValidator(_non_negative)]
Positive = Annotated[float, PlainValidator(_positive)]
Integer = Annotated[int, PlainValidator(_integer)]
Count = Annotated[int, PlainValidator(_count)]
CountOrUnlimited = Annotated[int | None, PlainValidator(_count_or_unlimited)]
Vector = Annotated[Array, PlainValidator(_vector)]
Matrix = Annotated[Array, PlainValidator(_matrix)]
