"""A function that is a polynomial in each cell of a mesh. The tails of the jumps and of the level are both held so."""

from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from fluidq._types import Array

_CHUNK = 4096  # pieces at a time, which keeps the work in the processor's cache


class Gauss(NamedTuple):
    """Gauss's rule on (0, 1). `fit` turns the values at its `nodes` into the coefficients of a Legendre series."""

    nodes: Array
    weights: Array
    fit: Array


@cache
def gauss(count: int) -> Gauss:
    """Return the rule with `count` nodes."""
    nodes, weights = legendre.leggauss(count)
    fit = legendre.legvander(nodes, count - 1) * weights[:, None] * (np.arange(count) + 0.5)
    return Gauss(nodes=(nodes + 1) / 2, weights=weights / 2, fit=fit)


def basis(shares: Array, terms: int) -> Array:
    """Return the Legendre polynomials, along a new last axis, at shares of the way through a cell."""
    return np.asarray(legendre.legvander(2 * shares - 1, terms - 1))


def mirror_signs(terms: int) -> Array:
    """Return the factors that turn a Legendre series back to front, which are also its terms at the cell's start."""
    return np.asarray((-1.0) ** np.arange(terms))


def nodes_in(low: Array, high: Array, count: int) -> Array:
    """Return Gauss's nodes, a row for each interval."""
    return np.asarray(low[:, None] + (high - low)[:, None] * gauss(count).nodes)


class Piecewise:
    """`coefficients[..., cell, term]` is a Legendre series between two `edges`. Outside them the function is 0.

    Leading axes, if any, hold several functions on one mesh.
    """

    def __init__(self, edges: Array, coefficients: Array) -> None:
        self.edges = edges
        self.coefficients = coefficients
        self.widths = np.diff(edges)
        self.end = float(edges[-1])
        self.terms = coefficients.shape[-1]

    @classmethod
    def joined(cls, parts: list["Piecewise"]) -> "Piecewise":
        """Return the function made of parts, each of which begins where the one before ends."""
        edges = np.concatenate([parts[0].edges[:1], *(part.edges[1:] for part in parts)])
        return cls(edges, np.concatenate([part.coefficients for part in parts]))

    def cell_of(self, x: Array) -> Array:
        """Return the cell that holds each point, or the nearest one. An edge belongs to the cell on its right."""
        return np.asarray(np.clip(np.searchsorted(self.edges, x, side="right") - 1, 0, len(self.widths) - 1))

    def __call__(self, x: Array) -> Array:
        """Return the values at x."""
        cells = self.cell_of(x)
        shares = np.clip((x - self.edges[cells]) / self.widths[cells], 0, 1)
        values = (self.coefficients[..., cells, :] * basis(shares, self.terms)).sum(-1)
        return np.where((x >= 0) & (x < self.end), values, 0.0)

    @property
    def at_starts(self) -> Array:
        """The value at the start of each cell."""
        return np.asarray(self.coefficients @ mirror_signs(self.terms))

    @property
    def at_ends(self) -> Array:
        """The limit at the end of each cell."""
        return np.asarray(self.coefficients.sum(-1))

    def derivative(self) -> "Piecewise":
        """Return the derivative inside the cells."""
        slopes = legendre.legder(self.coefficients, axis=-1)
        return Piecewise(self.edges, 2 * slopes / self.widths[:, None])

    def moment(self, order: int) -> Array:
        """Return the integral of x^order times the function."""
        count = (self.terms + order) // 2 + 1
        rule = gauss(count)
        x = nodes_in(self.edges[:-1], self.edges[1:], count)
        values = self.coefficients @ basis(rule.nodes, self.terms).T
        return np.asarray((values * x**order) @ rule.weights @ self.widths)

    # What follows is for a single function.

    def means(self, low: Array, length: Array, count: int) -> Array:
        """Return, for each interval, the mean of the function times each of the interval's first `count` polynomials.

        An interval is cut into pieces at the edges, and Gauss's rule is exact on each piece.
        """
        meets = np.flatnonzero((length > 0) & (low < self.end) & (low + length > 0))
        first = self.cell_of(low[meets])
        last = np.searchsorted(self.edges, low[meets] + length[meets]) - 1
        piece_counts = np.clip(last, first, len(self.widths) - 1) - first + 1
        first_pieces = np.cumsum(piece_counts) - piece_counts
        intervals = np.repeat(meets, piece_counts)
        cells = np.arange(len(intervals)) + np.repeat(first - first_pieces, piece_counts)

        parts = np.empty((len(intervals), count))
        for start in range(0, len(intervals), _CHUNK):
            chunk = slice(start, start + _CHUNK)
            parts[chunk] = self._in_pieces(cells[chunk], low[intervals[chunk]], length[intervals[chunk]], count)
        result = np.zeros((len(low), count))
        if len(meets):
            result[meets] = np.add.reduceat(parts, first_pieces)
        return result

    def on(self, edges: Array) -> "Piecewise":
        """Return the projection on other cells, which is the same function if they only divide the present ones."""
        means = self.means(edges[:-1], np.diff(edges), self.terms)
        return Piecewise(edges, means * (2 * np.arange(self.terms) + 1))

    def _in_pieces(self, cells: Array, low: Array, length: Array, count: int) -> Array:
        """Places are kept as shares of the interval, so that a short interval far out keeps its digits."""
        rule = gauss((self.terms + count) // 2)
        offset = low - self.edges[cells]
        begins = np.clip(-offset / length, 0, 1)
        ends = np.clip((self.edges[cells + 1] - low) / length, 0, 1)
        of_interval = begins + (ends - begins) * rule.nodes[:, None]
        of_cell = (offset + length * of_interval) / self.widths[cells]
        values = legendre.legval(2 * of_cell - 1, self.coefficients[cells].T, tensor=False)
        weighted = values * rule.weights[:, None] * (ends - begins)
        return np.asarray(np.einsum("np,npk->pk", weighted, basis(of_interval, count)))

    @cached_property
    def _from_edges(self) -> Array:
        areas = self.coefficients[:, 0] * self.widths
        return np.append(np.cumsum(areas[::-1])[::-1], 0.0)

    def integral_from(self, x: Array) -> Array:
        """Return the integral from each x >= 0 to the end."""
        following = self.cell_of(x) + 1
        rest_of_cell = np.maximum(self.edges[following] - x, 0)
        return np.asarray(self._from_edges[following] + rest_of_cell * self.means(x, rest_of_cell, 1)[:, 0])
