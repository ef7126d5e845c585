"""What a jump does to a function of the level: as a matrix on a mesh (Galerkin's method), and at single points.

With S the tail of the jump Z, and f a function that is 0 outside the mesh, a rise changes f by
E f(x - Z) - f(x) = -(S * df)(x). So only S is needed, and nothing cancels when a cell is far wider than the jump.
A fall has the transposed matrix. With equal cells and one term this is the lattice walk whose jumps are rounded so as
to keep their means.
"""

from functools import cache
from typing import Protocol

import numpy as np
from numpy.polynomial import legendre

from fluidq._types import Array
from fluidq.analytic.transform.walk._piecewise import Piecewise, basis, gauss, mirror_signs

_ROUNDED_ZERO = 1e-11  # most entries of the table of overlaps are 0, and their rounding would show as a false drift


class Tail(Protocol):
    """The tail of a jump, as far as the matrices need it."""

    end: float

    def means(self, low: Array, length: Array, count: int) -> Array: ...


class Slope:
    """A steady movement at speed 1 is the limit of many small jumps: their tail has area 1, and all of it lies at 0."""

    end = 0.0

    def means(self, low: Array, length: Array, count: int) -> Array:
        from_zero = (low == 0) & (length > 0)
        height = np.divide(1, length, out=np.zeros(len(low)), where=from_zero)
        return np.outer(height, mirror_signs(count))


def norms(edges: Array, terms: int) -> Array:
    """Return the norm of each polynomial of each cell. Matrices and vectors are in the basis of norm 1.

    They are ordered by term and then by cell, so that those with fewer terms are their leading parts.
    """
    return np.sqrt(np.diff(edges) / (2 * np.arange(terms)[:, None] + 1)).ravel()


def rise_matrix(tail: Tail, edges: Array, terms: int) -> Array:
    """Return the matrix of f -> E f(x - Z) - f(x).

    The entry for polynomials p and q is the integral of c'(u) S(u) over u > 0, with c(u) the integral of p(x) q(x - u).
    As u grows, the narrower cell enters the wider one, passes through it, and leaves it; in each of these three
    stretches c is a polynomial.
    """
    widths = np.diff(edges)
    target, source = np.tril_indices(len(widths))
    reached = edges[target] - edges[source + 1] <= tail.end
    target, source = target[reached], source[reached]
    gap = edges[target] - edges[source + 1]
    narrow = np.minimum(widths[target], widths[source])
    wide = np.maximum(widths[target], widths[source])

    starts = np.column_stack([gap, gap + narrow, gap + wide])
    lengths = np.column_stack([narrow, wide - narrow, narrow])
    means = tail.means(starts.ravel(), lengths.ravel(), 2 * terms - 1).reshape(len(gap), 1, -1)
    by_ratio = basis(narrow / wide, terms)[:, :, None] * means
    blocks = (by_ratio.reshape(len(gap), -1) @ _overlap_slopes(terms)).reshape(-1, terms, terms)
    blocks *= narrow[:, None, None]

    # The table is for a target that is the wider cell. The other case is its mirror image.
    mirrored = widths[target] < widths[source]
    signs = np.outer(mirror_signs(terms), mirror_signs(terms))
    blocks[mirrored] = signs * blocks[mirrored].transpose(0, 2, 1)

    matrix = np.zeros((terms, len(widths), terms, len(widths)))
    matrix[:, target, :, source] = blocks
    sizes = norms(edges, terms)
    return np.asarray(matrix.reshape(len(sizes), -1) / sizes[:, None] / sizes)


@cache
def _overlap_slopes(terms: int) -> Array:
    """The Legendre series of c' in each stretch, as a Legendre series in the ratio of the two widths.

    Rows run over the ratio's term, the stretch and the stretch's term; columns over the wide and the narrow cell's.
    """
    ratio = gauss(terms).nodes[:, None, None]
    progress = gauss(2 * terms).nodes[:, None]
    across = gauss(terms).nodes  # through the overlap
    # For each stretch: the overlap's share of the narrow cell, and its nodes as shares of the wide and the narrow cell.
    entering = progress, ratio * progress * across, 1 - progress + progress * across
    passing = 1.0, (1 - ratio) * progress + ratio * across, across
    leaving = 1 - progress, 1 - ratio * (1 - progress) * (1 - across), (1 - progress) * across
    slopes = []
    for stretch in (entering, passing, leaving):
        overlap, in_wide, in_narrow = np.broadcast_arrays(*stretch)
        weights = overlap * gauss(terms).weights
        values = np.einsum("rtx,rtxa,rtxb->rtab", weights, basis(in_wide, terms), basis(in_narrow, terms))
        series = np.einsum("rtab,rk,tm->kmab", values, gauss(terms).fit, gauss(2 * terms).fit, optimize=True)
        slopes.append(2 * legendre.legder(series, axis=1))
    table = np.stack(slopes, axis=1).reshape(-1, terms * terms)
    return np.where(np.abs(table) < _ROUNDED_ZERO, 0.0, table)


def from_floor(tail: Tail, edges: Array, terms: int) -> Array:
    """Return the vector of S(x): what a rise brings in of a function that is 1 below the mesh."""
    return as_vector(edges, tail.means(edges[:-1], np.diff(edges), terms))


def from_top(tail: Tail, edges: Array, terms: int) -> Array:
    """Return the vector of S(top - x): what a fall brings in of a function that is 1 above the mesh."""
    return as_vector(edges, tail.means(edges[-1] - edges[1:], np.diff(edges), terms) * mirror_signs(terms))


def steps_at_edges(edges: Array, terms: int) -> Array:
    """Return the matrix that gives a function's step at each inner edge."""
    cells = np.eye(len(edges) - 1)
    at_starts = np.kron(mirror_signs(terms), cells[1:])
    at_ends = np.kron(np.ones(terms), cells[:-1])
    return np.asarray((at_starts - at_ends) / norms(edges, terms))


def as_vector(edges: Array, means: Array) -> Array:
    """Return the vector of a function, from its means with each polynomial of each cell."""
    integrals = means * np.diff(edges)[:, None]
    return np.asarray(integrals.T.ravel() / norms(edges, means.shape[1]))


def as_coefficients(edges: Array, vector: Array, terms: int) -> Array:
    """Return a vector as a Legendre series in each cell, padded with zeros to `terms` terms."""
    cells = len(edges) - 1
    used = len(vector) // cells
    coefficients = np.zeros((cells, terms))
    coefficients[:, :used] = (vector / norms(edges, used)).reshape(used, cells).T
    return coefficients


def convolve(tail: Tail, function: Piecewise, x: Array, *, from_below: bool) -> Array:
    """Return the integral of f(y) S(|x - y|) over the y below each x, or else over those above it."""
    cell_starts, cell_ends = function.edges[:-1], function.edges[1:]
    if from_below:
        distance = np.maximum(x[:, None] - cell_ends, 0)
        length = np.minimum(x[:, None], cell_ends) - cell_starts
    else:
        distance = np.maximum(cell_starts - x[:, None], 0)
        length = cell_ends - np.maximum(x[:, None], cell_starts)
    points, cells = np.nonzero((length > 0) & (distance <= tail.end))
    distance, length = distance[points, cells], length[points, cells]

    # A rule with the weight S on the part of each cell that counts. Its nodes run away from x.
    rule = gauss(function.terms)
    weights = length[:, None] * tail.means(distance, length, function.terms) @ rule.fit.T
    from_far_edge = (length / function.widths[cells])[:, None] * (1 - rule.nodes)
    shares = from_far_edge if from_below else 1 - from_far_edge
    per_term = np.zeros((len(x), len(cell_starts), function.terms))
    per_term[points, cells] = np.einsum("pn,pnk->pk", weights, basis(shares, function.terms))
    return np.asarray(np.tensordot(function.coefficients, per_term, axes=((-2, -1), (1, 2))))
