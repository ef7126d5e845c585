"""The equations of the walk's steady state."""

from functools import cached_property

import numpy as np

from fluidq._types import Array
from fluidq.analytic.transform.walk._mesh import TERMS, solve_graded
from fluidq.analytic.transform.walk._moves import (
    Slope,
    as_coefficients,
    from_floor,
    from_top,
    rise_matrix,
    steps_at_edges,
)
from fluidq.analytic.transform.walk._walk import Walk

_DRIFT_RULES = 4 * TERMS**2  # in a cell where the drift is this many times the spread of the jumps over the width


class Balance:
    """The equations of the steady state on a mesh whose last edge is the top of the buffer.

    Let G be the tail of the level where a rise begins: 1 below 0, and 0 from the top on. A rise adds R G + r to it, and
    a fall adds F G. In the steady state, these cancel:

    - taking turns, the tail before a fall is H = G + R G + r, and G = H + F H (Lindley's equation, with two ends);
    - with a middle state, G is the tail there, and the changes sum to 0 when each is weighted by its rate.

    The distribution function obeys the same equations, with a term f that comes in from the top in place of r.
    """

    def __init__(self, walk: Walk, edges: Array, terms: int = TERMS) -> None:
        self.edges = edges
        self._walk = walk
        self.rise = rise_matrix(walk.rises.jump.table, edges, terms)
        self.fall = rise_matrix(walk.falls.jump.table, edges, terms).T
        self.rise_in = from_floor(walk.rises.jump.table, edges, terms)
        self._fall_in = from_top(walk.falls.jump.table, edges, terms)
        self._terms = terms

    def solve(self, terms: int) -> Array:
        """Return the tail and the distribution function, before a rise and before a fall."""
        size = terms * (len(self.edges) - 1)
        before_rise, before_fall = self._taking_turns(size) if self._walk.alternates else self._with_middle(size)
        stages = before_rise.T, before_fall.T
        return np.array([[as_coefficients(self.edges, side, self._terms) for side in stage] for stage in stages])

    def _taking_turns(self, size: int) -> tuple[Array, Array]:
        rise, fall = self.rise[:size, :size], self.fall[:size, :size]
        rise_in, fall_in = self.rise_in[:size], self._fall_in[:size]
        incoming = np.column_stack([rise_in + fall @ rise_in, fall_in])
        relief = self._relief[:size, :size] / self._walk.rises.rate
        before_rise = solve_graded(rise + fall + fall @ rise + relief, -incoming)
        before_fall = before_rise + rise @ before_rise
        before_fall[:, 0] += rise_in
        return before_rise, before_fall

    def _with_middle(self, size: int) -> tuple[Array, Array]:
        matrix, incoming = self._weighted_by_rates
        in_middle = solve_graded(matrix[:size, :size], -incoming[:size])
        return in_middle, in_middle

    @cached_property
    def _weighted_by_rates(self) -> tuple[Array, Array]:
        walk = self._walk
        matrix = walk.rises.rate * self.rise + walk.falls.rate * self.fall + self._relief
        incoming = np.column_stack([walk.rises.rate * self.rise_in, walk.falls.rate * self._fall_in])
        slope = abs(walk.middle_flow) * rise_matrix(Slope(), self.edges, self._terms)
        if walk.middle_flow > 0:
            matrix += slope
            incoming[:, 0] += walk.middle_flow * from_floor(Slope(), self.edges, self._terms)
        else:
            matrix += slope.T
            incoming[:, 1] -= walk.middle_flow * from_top(Slope(), self.edges, self._terms)
        return matrix, incoming

    @cached_property
    def _relief(self) -> Array:
        """A term that is 0 for the true solution, and keeps the error of one cell out of the next.

        Jumps tie the polynomials of two cells together with a strength of half the turnover. Where cells are so wide
        that only the drift matters, a tie that is stronger than half the drift hands errors on almost undamped, and
        they swamp a small tail. This takes the excess away, which leaves the upwind scheme for the drift.
        """
        walk = self._walk
        is_wide = abs(walk.drift) > _DRIFT_RULES * walk.spread_over(np.diff(self.edges))
        steps = steps_at_edges(self.edges, self._terms)[is_wide[:-1] & is_wide[1:]]
        return np.asarray((walk.turnover - abs(walk.drift)) / 2 * steps.T @ steps)
