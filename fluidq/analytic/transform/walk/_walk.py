"""The random walk that the level makes from one period of the driver to the next."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fluidq._types import Array
from fluidq.analytic.transform.walk._jump import Increment
from fluidq.analytic.transform.walk._kinks import Kinks, common_step, merged, reached, steps_of

_NARROWEST = 1 / 32  # of its mean: a law's finer detail is left for the refinement to find
_SMOOTHED = 0.2  # of a kink's weight is left after a step that smooths it
_UNSMOOTHED = 0.5  # and after one that does not, as half of the steps go the other way
_LATTICE_POINTS = 512  # from each end, that are offered as edges
_LATTICE_WEIGHT = 1e-3
_THIN = 1 / 16  # of the scale: such a layer beside a kink gets edges of its own
_LEAST_LEFT = 1e-16  # of a difference's terms: less than this is rounding
_LAYER_EDGES = (2.0, 8.0, 32.0)  # in widths of the layer


@dataclass(frozen=True)
class Periods:
    """Periods in which the level moves one way at `speed`, by `jump` in all. They begin at `rate` per unit time."""

    jump: Increment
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

    def spread_over(self, widths: Array) -> Array:
        """Return the drift that would matter as much as the jumps' variance does, across each width."""
        of_rises = self.rises.rate * self.rises.jump.mean_excess(widths)
        of_falls = self.falls.rate * self.falls.jump.mean_excess(widths)
        return np.asarray(of_rises + of_falls)

    def net_spread_over(self, width: float) -> float:
        """Like `spread_over`, less what a rise and a fall cancel when they take turns. Fixed ones leave nothing.

        With U and D cut off at the width, E (U - D)^2 is less than E U^2 + E D^2 by 2 E U E D.
        """
        spread = float(self.spread_over(np.array([width]))[0])
        if not self.alternates:
            return spread
        rise = self.rises.jump.mean_up_to(width)
        fall = self.falls.jump.mean_up_to(width)
        cancelled = self.rises.rate * rise * (fall / width)
        return max(spread - cancelled, _LEAST_LEFT * spread)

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
