"""The types of keys: numbers, vectors and matrices, each with its checks."""

from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from fluidq import _limits
from fluidq._errors import ModelError
from fluidq._types import Array
from fluidq.models import _numbers, _sparse
from fluidq.models._arrays import cell_name, checked_array, checked_sparse, first_cell, given
from fluidq.models._record import frozen

# In single precision, P - I has a diagonal that is off by 6e-8 however small the rates are, and dividing by a step of
# time hides that scale. So such a diagonal is trusted within this share of its row's rates, or within that rounding.
_NARROW_DIAGONAL = 1e-3
_NARROW_ROUNDINGS = 4


def _vector(value: Any) -> Array:
    return _flattened(checked_array(given(value).values, _limits.SAMPLES))


def _flattened(array: Array) -> Array:
    if array.ndim == 2 and 1 not in array.shape:
        raise ModelError(f"must be one list of numbers, not a {array.shape[0]} x {array.shape[1]} table")
    vector: Array = frozen(array.reshape(-1))
    return vector


def _rates(value: Any) -> Array:
    """A vector, or the diagonal matrix that papers and BuTools write."""
    values = given(value).values
    is_sparse = _sparse.is_sparse(values) and values.ndim == 2 and min(values.shape) > 1
    array = checked_sparse(values) if is_sparse else checked_array(values, _limits.SAMPLES)
    if array.ndim == 2 and array.shape[0] == array.shape[1]:
        rows, columns = array.nonzero()
        if len(stray := np.flatnonzero(rows != columns)):
            cell = cell_name((int(rows[stray[0]]), int(columns[stray[0]])))
            raise ModelError(f"must be one list of numbers, or a diagonal matrix, but {cell} is not 0")
        array = array.diagonal()
    return _flattened(array)


def _samples(value: Any) -> Array:
    """Masked samples were not observed."""
    if isinstance(value, np.ma.MaskedArray) and np.squeeze(value).ndim <= 1:
        value = value.compressed()
    return _vector(value)


def _matrix(value: Any) -> Array:
    array = checked_array(given(value).values, _limits.STATES)
    if array.ndim < 2 and array.size > 1:
        raise ModelError("must be a list of rows, such as [[0, 1], [2, 0]]")
    matrix: Array = frozen(np.atleast_2d(array))
    return matrix


def _generator(value: Any) -> Array:
    values = given(value).values
    matrix: Array = _without_narrow_rounding(_matrix(values), getattr(values, "dtype", None))
    return matrix


def _sparse_generator(value: Any) -> Any:
    values = given(value).values
    if _sparse.is_sparse(values) and values.ndim == 2 and max(values.shape) > _limits.DENSIFIED_STATES:
        return frozen(_without_narrow_rounding(checked_sparse(values), values.dtype))
    return _generator(values)


def _without_narrow_rounding(matrix: Any, kind: Any) -> Any:
    """Set right the diagonal entries that differ from minus their rows' rates only by the rounding of their dtype."""
    if not _numbers.is_narrow(kind) or matrix.shape[0] != matrix.shape[1]:
        return matrix
    gaps = matrix.sum(axis=1)
    leaving = gaps - matrix.diagonal()
    allowed = np.maximum(_NARROW_DIAGONAL * leaving, _NARROW_ROUNDINGS * np.finfo(kind).eps)
    is_rounding = (np.abs(gaps) <= allowed) & matrix.diagonal().any()
    return frozen(_sparse.with_new_diagonal(matrix, np.where(is_rounding, -leaving, matrix.diagonal())))


def require_non_negative(key: str, array: Array) -> None:
    """Refuse an array with a negative entry, naming it."""
    if array.min() < 0:
        index = first_cell(array < 0)
        raise ModelError(f"{key}: {cell_name(index)} is negative ({array[index]:g}); it must be 0 or more")


def require_shape(key: str, array: Array, shape: tuple[int, ...], because: str) -> None:
    """Refuse an array of another shape."""
    if array.shape != shape:
        got, wanted = (" x ".join(map(str, each)) for each in (array.shape, shape))
        raise ModelError(f"{key}: has {got} entries but needs {wanted}, {because}")


Size = Annotated[float, PlainValidator(_numbers.size)]
NonNegative = Annotated[float, PlainValidator(_numbers.non_negative)]
Positive = Annotated[float, PlainValidator(_numbers.positive)]
Integer = Annotated[int, PlainValidator(_numbers.whole_number)]
Count = Annotated[int, PlainValidator(_numbers.count)]
CountOrUnlimited = Annotated[int | None, PlainValidator(_numbers.count_or_unlimited)]
Vector = Annotated[Array, PlainValidator(_vector)]
Rates = Annotated[Array, PlainValidator(_rates)]
Samples = Annotated[Array, PlainValidator(_samples)]
Matrix = Annotated[Array, PlainValidator(_matrix)]
Generator = Annotated[Array, PlainValidator(_generator)]
SparseGenerator = Annotated[Array, PlainValidator(_sparse_generator)]  # or a CSR array, if it is large
