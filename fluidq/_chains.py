"""Subtraction-free algebra on finite Markov chains.

A chain is given by its off-diagonal rates `off` (the diagonal is ignored) and its rates of leaving, `exits`. This
is the GTH algorithm: Gaussian elimination in which each pivot is formed as a sum of rates. So each entry of a result is
accurate to its own last digits however small it is. `fundamental_matrix` and `censor` also take stacks, of the shapes
(..., n, n) and (..., n), and complex rates.

W. K. Grassmann, M. I. Taksar and D. P. Heyman (1985), Regenerative analysis and steady state distributions for Markov
chains, Operations Research 33, 1107-1116.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from fluidq._jit import cubic_kernel
from fluidq._types import Array

_DIRECT_INVERSE = 52  # states; above this, matrix products beat scalar elimination
_DIRECT_LAW = 120  # the same for a stationary law, whose elimination is a third of the work
_BANDED = 20  # moves a state; with fewer, scalar elimination gains more by skipping zeros
_QUICK_REACH = 120  # states; up to here, squaring the links is quicker than importing SciPy's graphs


class Transient(NamedTuple):
    """A chain that is left in the end: its rates between states, and of leaving from each."""

    off: Array
    exits: Array


class Censored(NamedTuple):
    """A chain watched in some states only, with the time `hidden` in each other state per unit of time in each."""

    off: Array
    exits: Array
    hidden: Array


def closed_classes(links: Any) -> list[Array]:
    """Return the states of each closed class of a graph, given as a dense or sparse matrix of links."""
    size = links.shape[0]
    if isinstance(links, np.ndarray) and _plainly_connected(links):
        return [np.arange(size)]
    from scipy import sparse
    from scipy.sparse import csgraph

    graph = sparse.csr_matrix(links != 0)
    count, classes = csgraph.connected_components(graph, connection="strong")
    if count == 1:
        return [np.arange(size)]
    sources, targets = graph.nonzero()
    leaves_its_class = classes[sources] != classes[targets]
    closed = np.setdiff1d(np.arange(count), classes[sources[leaves_its_class]])
    return [np.flatnonzero(classes == each) for each in closed]


def _plainly_connected(links: Array) -> bool:
    """A quick test for the usual case, which spares the import of SciPy's graphs."""
    size = len(links)
    is_linked = links != 0
    has_every_link = np.count_nonzero(is_linked) - np.count_nonzero(is_linked.diagonal()) == size**2 - size
    if has_every_link or size > _QUICK_REACH:
        return bool(has_every_link)
    reach = is_linked + np.eye(size)
    for _ in range(size.bit_length()):
        reach = np.sign(reach @ reach)
        if reach.all():
            return True
    return False


def recurrent_states(off: Array, empty_off: Array, rates: Array) -> list[tuple[Array, Array]]:
    """Return each closed class of a fluid queue, as its states with fluid in the buffer and those without.

    The graph has two copies of each state: a busy one, and then an empty one.
    """
    size = len(rates)
    busy, empty = slice(size), slice(size, None)
    links = np.zeros((2 * size, 2 * size), dtype=bool)
    links[busy, busy] = off > 0
    links[empty, busy] = (empty_off > 0) & (rates > 0)
    links[empty, empty] = (empty_off > 0) & (rates <= 0)
    falling = np.flatnonzero(rates < 0)
    links[falling, size + falling] = True
    # A rising state is never empty. Its copy leads away, so that it is no class of its own.
    rising = np.flatnonzero(rates > 0)
    links[size + rising] = False
    links[size + rising, rising] = True
    return [(each[each < size], each[each >= size] - size) for each in closed_classes(links)]


def fundamental_matrix(off: Array, exits: Array) -> Array:
    """Return the mean time spent in each state, from each state, before the chain leaves: (-T)^-1.

    A large chain is watched in the last half of its states, with the first half censored.
    """
    size = off.shape[-1]
    if size <= _DIRECT_INVERSE:
        kind = complex if "c" in (off.dtype.kind, exits.dtype.kind) else float
        count = math.prod(off.shape[:-2])
        stack = off.astype(kind, order="C").reshape(count, size, size)
        leaving = exits.astype(kind, order="C").reshape(count, size)
        inverses = _inverted(stack, leaving) if count > 0 else stack
        return inverses.reshape(off.shape)
    first, last = slice(size // 2), slice(size // 2, None)
    first_to_last = off[..., first, last]
    last_to_first = off[..., last, first]
    in_first = fundamental_matrix(off[..., first, first], exits[..., first] + row_sums(first_to_last))
    enters_last = in_first @ first_to_last
    hidden = last_to_first @ in_first
    watched_off = off[..., last, last] + last_to_first @ enters_last
    watched_exits = exits[..., last] + apply(hidden, exits[..., first])
    in_last = fundamental_matrix(watched_off, watched_exits)

    result = np.empty(off.shape, dtype=in_last.dtype)
    result[..., last, last] = in_last
    np.matmul(in_last, hidden, out=result[..., last, first])
    np.matmul(enters_last, in_last, out=result[..., first, last])
    np.add(in_first, enters_last @ result[..., last, first], out=result[..., first, first])
    return result


def product(left: Array, right: Array) -> Array:
    """Return `left @ right`, which is slow on small matrices, in a quicker way where there is one."""
    if left.ndim <= 2 and right.ndim <= 2:
        result: Array = left.dot(right)
    elif left.shape[-1] == 1 and min(left.ndim, right.ndim) > 1:  # columns times rows
        result = left * right
    else:
        result = left @ right
    return result


def apply(matrix: Array, vector: Array) -> Array:
    """Return the product of a matrix and a column vector, or of stacks of them."""
    return product(matrix, vector) if vector.ndim == 1 else product(matrix, vector[..., None])[..., 0]


def row_sums(matrix: Array) -> Array:
    """Return `matrix.sum(-1)`, by a product, which is several times as quick on short rows."""
    return product(matrix, _ones(matrix.shape[-1]))


@lru_cache(maxsize=64)
def _ones(size: int) -> Array:
    return np.ones(size)


def block(matrix: Array, rows: Array, columns: Array) -> Array:
    """Return a copy of the given rows and columns."""
    return matrix.take(rows, axis=-2).take(columns, axis=-1)


def off_diagonal(matrix: Array) -> Array:
    """Return a copy with a zero diagonal."""
    result = matrix.copy()
    diagonal_of(result)[...] = 0
    return result


def diagonal_of(matrix: Array) -> Array:
    """Return the diagonal of a matrix, or of a stack, as a view that can be written to."""
    diagonal = matrix.diagonal(axis1=-2, axis2=-1)
    diagonal.setflags(write=True)
    return diagonal


def with_diagonal(off: Array, exits: Array | float = 0.0) -> Array:
    """Return the generator, or the subgenerator if there are exits."""
    result = off_diagonal(off).astype(np.result_type(off, exits), copy=False)
    diagonal_of(result)[...] = -(result.sum(-1) + exits)
    return result


def censor(off: Array, exits: Array, keep: Array, drop: Array) -> Censored:
    """Watch a chain in the states `keep` only. This is the stochastic complement, T_kk + T_kd (-T_dd)^-1 T_dk."""
    kept_off = block(off, keep, keep)
    if len(drop) == 0:
        return Censored(kept_off, exits[..., keep], hidden=np.zeros((*kept_off.shape[:-1], 0)))
    back = block(off, drop, keep)
    in_dropped = fundamental_matrix(block(off, drop, drop), exits[..., drop] + back.sum(-1))
    hidden = block(off, keep, drop) @ in_dropped
    return Censored(
        off=off_diagonal(kept_off + hidden @ back),
        exits=exits[..., keep] + apply(hidden, exits[..., drop]),
        hidden=hidden,
    )


def stationary_law(off: Array, closed: Array | None = None) -> Array:
    """Return the stationary law of a chain with one `closed` class, exactly 0 in its transient states."""
    if closed is None:
        closed = closed_classes(off)[0]
    shares = np.zeros(len(off))
    shares[closed] = gth_solve(off if len(closed) == len(off) else block(off, closed, closed))
    return shares


def gth_solve(off: Array) -> Array:
    """Return the solution of pi Q = 0 and pi 1 = 1, for a chain that has one closed class."""
    size = len(off)
    if size > _DIRECT_LAW and np.count_nonzero(off != 0) > _BANDED * size:
        with np.errstate(all="ignore"):
            weights = _by_halves(off)
            total = weights.sum()
        # Halving fails where the closed class, or all but 1e-308 of the mass, lies in a half that was censored.
        if np.isfinite(total):
            return np.asarray(weights / total)
    weights = _eliminate(np.array(off, dtype=float, order="C"))
    return np.asarray(weights / weights.sum())


def _by_halves(off: Array) -> Array:
    """Return stationary weights: those of the first half, watched alone, and then those that it hides."""
    size = len(off)
    if size <= _DIRECT_LAW:
        return _eliminate(np.array(off, order="C")) if np.isfinite(off).all() else np.full(size, np.nan)
    first, last = slice(size // 2), slice(size // 2, None)
    back = off[last, first]
    hidden = off[first, last] @ fundamental_matrix(off[last, last], back.sum(1))
    kept = _by_halves(off[first, first] + hidden @ back)
    return np.concatenate([kept, kept @ hidden])


@cubic_kernel
def _inverted(stack: Array, exits: Array) -> Array:
    """Gauss-Jordan elimination in place. Each pivot is the sum of the rates that leave the states done so far."""
    size = len(stack[0])
    pivot_row = exits[0].copy()  # room apart from the matrix, so that the compiler may use vector instructions
    for index in range(len(stack)):
        rates = stack[index]
        leaving = exits[index]
        for k in range(size):
            pivot = leaving[k]
            for j in range(k + 1, size):
                pivot += rates[k][j]
            scale = 1 / pivot if pivot != 0 else pivot + np.inf
            rates[k][k] = 1.0
            for j in range(size):
                rates[k][j] *= scale
                pivot_row[j] = rates[k][j]
            leaving[k] *= scale
            for i in range(size):
                share = rates[i][k]
                if i != k and share != 0:
                    row = rates[i]
                    for j in range(size):
                        row[j] += share * pivot_row[j]
                    row[k] = share * pivot_row[k]
                    leaving[i] += share * leaving[k]
    return stack


@cubic_kernel
def _eliminate(rates: Array) -> Array:
    """Return stationary weights, the largest being 1. Zeros are skipped, so a banded chain costs little."""
    size = len(rates)
    pivots = np.zeros(size)
    root = 0
    for k in range(size - 1, 0, -1):
        pivot_row = rates[k][:k].copy()  # apart from the matrix, so that the compiler may use vector instructions
        pivot = 0.0
        for j in range(k):
            pivot += pivot_row[j]
        if pivot == 0:  # none of the states that are left is reached from this one: they are transient
            root = k
            break
        pivots[k] = pivot
        for j in range(k):
            pivot_row[j] /= pivot
        for i in range(k):
            row = rates[i]
            share = row[k]
            if share != 0:
                for j in range(k):
                    row[j] += share * pivot_row[j]

    weights = np.zeros(size)
    weights[root] = 1
    for k in range(root + 1, size):
        inflow = 0.0
        for i in range(k):
            inflow += weights[i] * rates[i][k]
        if inflow > pivots[k]:
            for i in range(k):
                weights[i] *= pivots[k] / inflow
            weights[k] = 1
        else:
            weights[k] = inflow / pivots[k]
    return weights
