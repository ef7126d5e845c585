"""Subtraction-free algebra on finite Markov chains.

A chain is given by its off-diagonal rates `off` (the diagonal is ignored) and its rates of leaving, `exits`. Every
pivot is formed as a sum of rates, after Grassmann, Taksar and Heyman (1985), so each entry of a result is accurate to
its own last digits however small it is. `sojourns` and `censor` also take stacks of matrices, and complex ones.
"""

from typing import Any

import numpy as np

from fluidq._jit import cubic_kernel
from fluidq._types import Array

_DIRECT = 40  # above this order, matrix products beat scalar elimination


def closed_classes(links: Any) -> list[Array]:
    """Return the states of each closed class of a graph, given as a dense or sparse matrix of links."""
    size = links.shape[0]
    if isinstance(links, np.ndarray) and _plainly_connected(links):
        return [np.arange(size)]
    from scipy import sparse
    from scipy.sparse import csgraph

    graph = sparse.csr_matrix(links != 0)
    count, label = csgraph.connected_components(graph, connection="strong")
    if count == 1:
        return [np.arange(size)]
    source, target = graph.nonzero()
    leaky = label[source[label[source] != label[target]]]
    return [np.flatnonzero(label == each) for each in np.setdiff1d(np.arange(count), leaky)]


def _plainly_connected(links: Array) -> bool:
    """A quick test for the usual case, which spares the import of SciPy's graphs."""
    size = len(links)
    if size > 3 * _DIRECT:
        return bool(np.count_nonzero(links) - np.count_nonzero(links.diagonal()) == size**2 - size)
    reach = (links != 0) + np.eye(size)
    for _ in range(size.bit_length()):
        if reach.all():
            return True
        reach = np.sign(reach @ reach)
    return bool(reach.all())


def recurrent_states(off: Array, empty_off: Array, rates: Array) -> list[tuple[Array, Array]]:
    """Return each closed class of a fluid queue, as its states with fluid in the buffer and those without."""
    size = len(rates)
    links = np.zeros((2 * size, 2 * size), dtype=bool)
    links[:size, :size] = off > 0
    falling = np.flatnonzero(rates < 0)
    links[falling, size + falling] = True
    links[size:, :size] = (empty_off > 0) & (rates > 0)
    links[size:, size:] = (empty_off > 0) & (rates <= 0)
    impossible = size + np.flatnonzero(rates > 0)
    links[impossible] = False
    links[impossible, impossible - size] = True
    return [(each[each < size], each[each >= size] - size) for each in closed_classes(links)]


def sojourns(off: Array, exits: Array) -> Array:
    """Return the mean time spent in each state, from each state, before the chain leaves: (-T)^-1."""
    size = off.shape[-1]
    if size <= _DIRECT:
        kind = np.result_type(off, exits, float)
        count = int(np.prod(off.shape[:-2]))
        result = np.array(off, dtype=kind, order="C")
        _invert(result.reshape(count, size, size), np.array(exits, dtype=kind, order="C").reshape(count, size))
        return result
    first, last = slice(size // 2), slice(size // 2, None)
    out, back = off[..., first, last], off[..., last, first]
    inner = sojourns(off[..., first, first], exits[..., first] + out.sum(-1))
    onward, visits = inner @ out, back @ inner
    outer = sojourns(off[..., last, last] + back @ onward, exits[..., last] + apply(visits, exits[..., first]))
    result = np.empty(off.shape, dtype=outer.dtype)
    result[..., last, last] = outer
    result[..., last, first] = returning = outer @ visits
    result[..., first, last] = onward @ outer
    result[..., first, first] = inner + onward @ returning
    return result


def apply(matrix: Array, vector: Array) -> Array:
    """Return the product of a matrix and a column vector, or of stacks of them."""
    result: Array = (matrix @ vector[..., None])[..., 0]
    return result


def block(matrix: Array, rows: Array, columns: Array) -> Array:
    """Return a copy of the given rows and columns."""
    return matrix.take(rows, axis=-2).take(columns, axis=-1)


def off_diagonal(matrix: Array) -> Array:
    """Return a copy with a zero diagonal."""
    result = matrix.copy()
    index = np.arange(matrix.shape[-1])
    result[..., index, index] = 0
    return result


def with_diagonal(off: Array, exits: Array | float = 0.0) -> Array:
    """Return the generator, or the subgenerator if there are exits."""
    result = off_diagonal(off).astype(np.result_type(off, exits), copy=False)
    index = np.arange(off.shape[-1])
    result[..., index, index] = -(result.sum(-1) + exits)
    return result


def censor(off: Array, exits: Array, keep: Array, drop: Array) -> tuple[Array, Array, Array]:
    """Watch a chain in the states `keep` only.

    Returns its rates and exits, and the time spent in each dropped state per unit of time in each kept one.
    """
    if len(drop) == 0:
        return block(off, keep, keep), exits[..., keep], block(off, keep, drop)
    back = block(off, drop, keep)
    hidden = block(off, keep, drop) @ sojourns(block(off, drop, drop), exits[..., drop] + back.sum(-1))
    rates = off_diagonal(block(off, keep, keep) + hidden @ back)
    return rates, exits[..., keep] + apply(hidden, exits[..., drop]), hidden


def stationary(off: Array) -> Array:
    """Return the stationary distribution of a chain that has one closed class."""
    size = len(off)
    if size > 3 * _DIRECT and np.count_nonzero(off) > 20 * size:
        with np.errstate(all="ignore"):
            weights = _by_halves(off)
            total = weights.sum()
        # Halving fails where the closed class, or all but 1e-308 of the mass, lies in a half that was censored.
        if np.isfinite(total):
            return np.asarray(weights / total)
    weights = _eliminate(np.array(off, dtype=float, order="C"))
    return np.asarray(weights / weights.sum())


def _by_halves(off: Array) -> Array:
    size = len(off)
    if size <= 3 * _DIRECT:
        return _eliminate(np.array(off, order="C")) if np.isfinite(off).all() else np.full(size, np.nan)
    half = size // 2
    back = off[half:, :half]
    hidden = off[:half, half:] @ sojourns(off[half:, half:], back.sum(1))
    kept = _by_halves(off[:half, :half] + hidden @ back)
    return np.concatenate([kept, kept @ hidden])


@cubic_kernel
def _invert(stack: Array, exits: Array) -> None:
    """Gauss-Jordan elimination in place."""
    size = stack.shape[1]
    for index in range(len(stack)):
        rates, leaving = stack[index], exits[index]
        for k in range(size):
            pivot = leaving[k]
            for j in range(k + 1, size):
                pivot += rates[k, j]
            scale = 1 / pivot if pivot != 0 else pivot + np.inf
            rates[k, k] = 1
            for j in range(size):
                rates[k, j] *= scale
            leaving[k] *= scale
            for i in range(size):
                share = rates[i, k]
                if i != k and share != 0:
                    rates[i, k] = 0
                    for j in range(size):
                        rates[i, j] += share * rates[k, j]
                    leaving[i] += share * leaving[k]


@cubic_kernel
def _eliminate(rates: Array) -> Array:
    """Return stationary weights, the largest being 1. Zeros are skipped, so a banded chain costs little."""
    size = len(rates)
    pivots = np.zeros(size)
    root = 0
    for k in range(size - 1, 0, -1):
        for j in range(k):
            pivots[k] += rates[k, j]
        if pivots[k] == 0:  # none of the states that are left is reached from this one: they are transient
            root = k
            break
        for j in range(k):
            rates[k, j] /= pivots[k]
        for i in range(k):
            share = rates[i, k]
            if share != 0:
                for j in range(k):
                    rates[i, j] += share * rates[k, j]
    weights = np.zeros(size)
    weights[root] = 1
    for k in range(root + 1, size):
        inflow = 0.0
        for i in range(k):
            inflow += weights[i] * rates[i, k]
        if inflow > pivots[k]:
            for i in range(k):
                weights[i] *= pivots[k] / inflow
            weights[k] = 1
        else:
            weights[k] = inflow / pivots[k]
    return weights
