"""Generators too large to hold dense, which stay SciPy CSR arrays from the user's hands to the solver's."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from fluidq import _limits
from fluidq._errors import ModelError
from fluidq._types import Array

TABLE_KEYS = {"size", "rows", "columns", "values"}
_ROWS_AT_ONCE = 256  # made dense for a digest: 10 MB at most


def is_sparse(value: Any) -> bool:
    """Whether a value is one of SciPy's sparse matrices or arrays, told without importing SciPy."""
    return hasattr(value, "tocsr")


def dense(matrix: Any, advice: str = "") -> Array:
    """Return a matrix as a NumPy array, if it is small enough."""
    _limits.enforce(max(matrix.shape), _limits.STATES, "rows or columns", advice)
    return np.asarray(matrix.toarray() if is_sparse(matrix) else matrix)


def canonical(matrix: Any) -> Any:
    """Return a CSR copy with sorted entries, none repeated and none 0."""
    from scipy import sparse

    _limits.enforce(max(matrix.shape), _limits.SPARSE_STATES, "rows or columns")
    copy = sparse.csr_array(matrix, copy=True)
    copy.sum_duplicates()
    copy.eliminate_zeros()
    return copy


def with_new_diagonal(matrix: Any, diagonal: Array) -> Any:
    """Return a copy of a dense or sparse matrix with that diagonal."""
    if not is_sparse(matrix):
        copy = np.array(matrix, dtype=float)
        np.fill_diagonal(copy, diagonal)
        return copy
    from scipy import sparse

    off = matrix - sparse.diags_array(matrix.diagonal())
    return canonical(off + sparse.diags_array(diagonal))


def row_of(matrix: Any, row: int) -> Array:
    """Return one row of a dense or sparse matrix."""
    return np.asarray(matrix[[row]].toarray()[0] if is_sparse(matrix) else matrix[row])


def to_table(matrix: Any) -> dict[str, Any]:
    """Return the form that a model file holds."""
    entries = matrix.tocoo()
    return {
        "size": matrix.shape[0],
        "rows": entries.row.tolist(),
        "columns": entries.col.tolist(),
        "values": entries.data.tolist(),
    }


def from_table(table: Mapping[str, Any]) -> Any:
    """Read what `to_table` returns."""
    from scipy import sparse

    try:
        places = np.array([table["rows"], table["columns"]])
        if places.dtype.kind not in "iu":
            raise TypeError("rows and columns must be whole numbers")
        return sparse.coo_array((np.array(table["values"], dtype=float), tuple(places)), shape=(table["size"],) * 2)
    except (ValueError, TypeError, OverflowError) as error:
        raise ModelError(
            f"a sparse matrix needs its size, and lists of equal length of rows, columns (from 0) and values: {error}"
        ) from None


def digest(matrix: Any) -> str:
    """Return a hash of the entries, which is the dense matrix's wherever a model could hold it dense."""
    found = hashlib.sha256()
    if matrix.shape[0] <= _limits.STATES:
        for first in range(0, matrix.shape[0], _ROWS_AT_ONCE):
            found.update(matrix[first : first + _ROWS_AT_ONCE].toarray().astype("<f8").tobytes())
    else:
        for part in (matrix.indptr, matrix.indices, matrix.data):
            found.update(part.astype("<f8").tobytes())
    return found.hexdigest()
