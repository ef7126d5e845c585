"""The random walk that the level makes from one period of the driver to the next, and its steady state's equations."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fluidq._types import Array
from fluidq.analytic.transform.walk._jump import Jump
from fluidq.analytic.transform.walk._kinks import Kinks, common_step, merged, reached, steps_of
from fluidq.analytic.transform.walk._mesh import TERMS, solve_graded
from fluidq.analytic.transform.walk._moves import Slope, as_coefficients, from_floor, from_top, rise_matrix

_NARROWEST = 1 / 32  # of its mean: a law's finer detail is left for the refinement to find
_SMOOTHED = 0.2  # of a kink's weight is left after a step that smooths it
_UNSMOOTHED = 0.5  # and after one that does not, as half of the steps go the other way
_LATTICE_POINTS = 512  # from each end, that are offered as edges
_LATTICE_WEIGHT = 1e-3
_THIN = 1 / 16  # of the scale: such a layer beside a kink gets edges of its own
_LAYER_EDGES = (2.0, 8.0, 32.0)  # in widths of the layer


@dataclass(frozen=True)
class Periods:
    """Periods in which the level moves one way at `speed`, by `jump` in all. They begin at `rate` per unit time."""

    jump: Jump
    speed: float
    rate: float

    @property
    def flow(self) -> float:
        """The volume by which they move a free level, per unit time."""
        return self.rate * self.jump.mean

    @property
    def share(self) -> float:
        """The share of time spent in them."""
        return self.flow / self.speed


@dataclass(frozen=True)
class Walk:
    """The level rises and falls in periods of any length.

    Without a middle state the two take turns. With one, which holds `middle_share` of the time and in which the level
    moves at `middle_slope`, each period begins from it after an exponential time, and ends in it.
    """

    rises: Periods
    falls: Periods
    middle_share: float = 0.0
    middle_slope: float = 0.0

    @property
    def alternates(self) -> bool:
        """Whether rises and falls take turns."""
        return self.middle_share == 0

    @property
    def middle_flow(self) -> float:
        """The volume by which the middle state lifts a free level, per unit time."""
        return self.middle_share * self.middle_slope

    @property
    def drift(self) -> float:
        """The mean net rate."""
        return self.rises.flow - self.falls.flow + self.middle_flow

    @property
    def turnover(self) -> float:
        """The mean of the net rate's absolute value."""
        return self.rises.flow + self.falls.flow + abs(self.middle_flow)

    @property
    def layer(self) -> float:
        """The mean distance that the level moves in one stay in the middle state."""
        return abs(self.middle_flow) / (self.rises.rate + self.falls.rate)

    @property
    def scale(self) -> float:
        """The size of the smaller jump."""
        jumps = self.rises.jump, self.falls.jump
        return min(float(np.clip(jump.scale, _NARROWEST * jump.mean, jump.mean)) for jump in jumps)

    @property
    def is_discrete(self) -> bool:
        """Whether each move has one of finitely many sizes, so that the level at a turn has only atoms."""
        return self.middle_flow == 0 and not self.rises.jump.smooth and not self.falls.jump.smooth

    @cached_property
    def lattice(self) -> float | None:
        """The step of which all moves are multiples, if there is one."""
        up, down = self.rises.jump.atoms, self.falls.jump.atoms
        if not (self.is_discrete and up and down):
            return None
        return common_step(np.concatenate([up.values, down.values]))

    def lattice_points(self, top: float, count: int) -> Array:
        """Return the first `count` multiples of the lattice's step from each end, as far as they lie between."""
        multiples = (self.lattice or math.inf) * np.arange(1, count + 1)
        places = np.concatenate([multiples, top - multiples])
        places = places[places > multiples[0] * 1e-9]  # what is left of a top that is itself a multiple
        return merged([Kinks(places, np.ones(len(places)))], top).places

    def kinks(self, top: float, *, from_top: bool) -> Kinks:
        """Return the places where the law of the level in a buffer of size `top` may not be smooth."""
        fading = _UNSMOOTHED if self.is_discrete else _SMOOTHED
        kinks = reached(steps_of(self.rises.jump), steps_of(self.falls.jump), top, fading, from_top=from_top)
        parts = [kinks]
        if self.lattice:
            points = self.lattice_points(top, _LATTICE_POINTS)
            parts.append(Kinks(points, np.full(len(points), _LATTICE_WEIGHT)))
        if 0 < self.layer < _THIN * self.scale:
            layer = math.copysign(self.layer, self.middle_slope)
            parts += [Kinks(kinks.places + widths * layer, _SMOOTHED * kinks.weights) for widths in _LAYER_EDGES]
        return merged(parts, top)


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
        before_rise = solve_graded(rise + fall + fall @ rise, -incoming)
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
        matrix = walk.rises.rate * self.rise + walk.falls.rate * self.fall
        incoming = np.column_stack([walk.rises.rate * self.rise_in, walk.falls.rate * self._fall_in])
        slope = abs(walk.middle_flow) * rise_matrix(Slope(), self.edges, self._terms)
        if walk.middle_flow > 0:
            matrix += slope
            incoming[:, 0] += walk.middle_flow * from_floor(Slope(), self.edges, self._terms)
        else:
            matrix += slope.T
            incoming[:, 1] -= walk.middle_flow * from_top(Slope(), self.edges, self._terms)
        return matrix, incoming
