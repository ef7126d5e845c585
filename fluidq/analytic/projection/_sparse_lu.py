"""Sparse LU factors, whose size is counted before they are made.

The matrices here are M-matrices, or nearly that with an imaginary diagonal added, and need no pivoting. So one order of
the states serves every matrix of a pattern, and the pattern alone fixes the fill.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from fluidq import _limits
from fluidq._errors import LimitError, SolverError
from fluidq._jit import kernel
from fluidq._types import Array

_NO_PIVOTING: dict[str, Any] = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
_LEAST_PART = 8_000  # states, which take under a second to order however they are linked
_NARROW_BAND = 30  # entries a state; so thin a band is as good as any order, and its fill needs no compiled count


class Ordering:
    """An order of elimination for a pattern. The factors of one matrix have at most `fill` entries.

    `copies` is the least number of factorisations that must fit in memory together.
    """

    def __init__(self, matrix: Any, copies: int) -> None:
        size = matrix.shape[0]
        links = abs(sparse.csr_array(matrix)).sign()
        links = sparse.csr_array(links + links.T + sparse.eye_array(size))
        most_fill = _limits.FILL // copies
        self.order = csgraph.reverse_cuthill_mckee(links, symmetric_mode=True)
        band = _reordered(links, self.order)
        heights = np.arange(size) - np.minimum.reduceat(band.indices, band.indptr[:-1])
        if heights.mean() > _NARROW_BAND:
            # Ordering takes time in step with the fill. So parts of the chain, which need less, are tried first.
            may_overflow = 2 * heights.sum() > most_fill
            halvings = max(int(math.log2(size / _LEAST_PART)), 0) if may_overflow else 0
            for count in (size >> halving for halving in range(halvings, 0, -1)):
                _, of_part = _minimum_degree(_reordered(links, self.order[-count:]), most_fill)
                _require_room(of_part, size, most_fill)
            self.order, heights = _minimum_degree(links, most_fill)
        _require_room(heights, size, most_fill)
        self.fill = int(2 * heights.sum() + size)


class Factors:
    """The LU factors of a matrix."""

    def __init__(self, matrix: Any, ordering: Ordering, *, is_in_order: bool = False) -> None:
        self._order = ordering.order
        in_order = matrix if is_in_order else _reordered(matrix, self._order)
        try:
            self._lu = linalg.splu(in_order, permc_spec="NATURAL", **_NO_PIVOTING)
        except RuntimeError:
            raise SolverError("the driver's rates lie too far apart: its sparse factors are singular") from None

    def solve(self, sides: Array, *, transposed: bool = False) -> Array:
        """Return M^-1 b, or M^-T b, for a vector b or for each column."""
        solved = self._lu.solve(sides[self._order], trans="T" if transposed else "N")
        result: Array = np.empty_like(solved)
        result[self._order] = solved
        return result


class Pencil:
    """The matrices p diag(`rates`) - `matrix`, for any number p. No entry on the diagonal of `matrix` may be 0."""

    def __init__(self, rates: Array, matrix: Any, copies: int) -> None:
        self.ordering = Ordering(matrix, copies)
        self._matrix = _reordered(matrix, self.ordering.order)
        self._matrix.sort_indices()
        rows = self._matrix.indices
        columns = np.repeat(np.arange(len(rates)), np.diff(self._matrix.indptr))
        self._rates = np.where(rows == columns, rates[self.ordering.order][rows], 0)

    def at(self, point: complex) -> Factors:
        """Return the factors at p."""
        entries = point * self._rates - self._matrix.data
        matrix = sparse.csc_array((entries, self._matrix.indices, self._matrix.indptr), shape=self._matrix.shape)
        return Factors(matrix, self.ordering, is_in_order=True)


def _require_room(heights: Array, size: int, most_fill: int) -> None:
    """Refuse factors that have `heights` entries under the diagonal of each column, if they are past a limit."""
    if 2 * heights.sum() + len(heights) > most_fill:
        fault = f"hold more than the limit of {most_fill:,} entries"
    elif np.square(heights, dtype=float).sum() > _limits.FACTOR_WORK:
        fault = f"take more than the limit of {_limits.FACTOR_WORK:,} multiplications"
    else:
        return
    raise LimitError(
        f"the sparse factors of these {size:,} states would each {fault}; merge classes of sources, or use fewer "
        "phases. `simulate` still works"
    )


def _reordered(matrix: Any, order: Array) -> sparse.csc_array:
    return sparse.csc_array(sparse.csr_array(matrix)[order][:, order])


def _minimum_degree(links: Any, most_fill: int) -> tuple[Array, Array]:
    """Return an order of little fill, and its `_column_counts`.

    SuperLU tells its order only with factors, so ask for incomplete ones that drop every entry.
    """
    dominant = sparse.csc_array(links + sparse.diags_array(10 * links.sum(axis=1)))
    stub = linalg.spilu(dominant, drop_tol=1.0, fill_factor=1, permc_spec="MMD_AT_PLUS_A", **_NO_PIVOTING)
    order = np.argsort(stub.perm_c)
    in_order = _reordered(links, order)
    return order, _column_counts(in_order.indptr.astype(np.int64), in_order.indices.astype(np.int64), most_fill)


@kernel
def _column_counts(starts: Array, neighbours: Array, most_fill: int) -> Array:
    """Count the entries under the diagonal in each column of L, and stop once L and U together pass `most_fill`.

    Row i of L holds the states on the paths, in the elimination tree, from i's earlier neighbours up to i.
    """
    size = len(starts) - 1
    parent = np.full(size, -1)
    last_row = np.full(size, -1)
    counts = np.zeros(size, dtype=np.int64)
    fill = size
    for row in range(size):
        for column in neighbours[starts[row] : starts[row + 1]]:
            while column < row and last_row[column] != row:
                last_row[column] = row
                counts[column] += 1
                fill += 2
                if parent[column] == -1:
                    parent[column] = row
                column = parent[column]
        if fill > most_fill:
            break
    return counts
