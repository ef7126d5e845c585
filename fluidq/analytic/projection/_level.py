"""The level, and the delay, of a projected solution."""

from collections.abc import Callable

import numpy as np

from fluidq._errors import NotApplicableError
from fluidq._types import Array
from fluidq.analytic.distributions import Distribution, Estimate, Joint, Tails, Values
from fluidq.analytic.projection._modes import Places, above_floor, under_top
from fluidq.analytic.projection._solved import KrylovSolution

_ONE_ULP = 2.0**-52  # what taking a tail from 1 costs


class _Distance(Distribution):
    """The distance of the solved level from its own floor, or from its top."""

    cost = 2e-4
    mean_points = 600
    _chunk = 512

    def __init__(self, solved: KrylovSolution, *, from_top: bool) -> None:
        super().__init__()
        self._solved = solved
        self._from_top = from_top
        self.top = solved.top
        self.scale = 1 / solved.equation.fastest

    def _places(self, x: Array) -> Places:
        return under_top(x, self.top) if self._from_top else above_floor(x, self.top)

    def _tails(self, x: Array) -> Tails:
        above, error = self._solved.read(lambda modes: modes.tail(self._places(x)))
        if self._from_top:
            return Tails(cdf=above, sf=1 - above, error=error + _ONE_ULP)
        return Tails(cdf=1 - above, sf=above, error=error)

    def density_inside(self, x: Array) -> Array:
        return self._solved.converged.with_errors.modes.density(self._places(x))

    def var(self) -> float:
        if self._from_top:  # near the top, moments about 0 would cancel
            return _Distance(self._solved, from_top=False).var()
        return super().var()


class Level(_Distance, Joint):
    """The level at a random time. Its law jointly with the state converges slowly, so that comes from `exact_level`."""

    exact_level: Callable[[], object] | None = None
    joint_keeps_digits = False
    joint_is_deferred = True

    def __init__(self, solved: KrylovSolution, states: int) -> None:
        super().__init__(solved, from_top=solved.equation.mirrored)
        self._states = states

    def by_state(self, x: Array) -> tuple[Array, Array]:
        exact = self.exact_level() if self.exact_level else None
        if not isinstance(exact, Joint):
            raise NotApplicableError("the method 'projection' does not give the level jointly with the state")
        below, above = exact.by_state(x)
        # The other method cuts an infinite driver less deep.
        padding = [(0, 0)] * x.ndim + [(0, max(self._states - below.shape[-1], 0))]
        return np.pad(below, padding), np.pad(above, padding)


class Delay(Distribution):
    """The wait of an accepted drop, when the output has the constant rate c.

    The mean net rate at the times when the level is above x is the loss rate. So drops are accepted at those times at
    the mean rate c P(level > x), and P(delay > t) = c P(level > c t) / (the mean accepted rate).
    """

    def __init__(self, level: Distribution, capacity: float, accepted: Estimate) -> None:
        super().__init__()
        self._level = level
        self._capacity = capacity
        self._factor = capacity / accepted.value
        self._relative_error = accepted.error / accepted.value
        self.top = level.top / capacity
        self.scale = level.scale / capacity
        self.cost = level.cost

    def _levels(self, times: Array) -> Array:
        """Rounding must not carry a time below the longest wait onto the top."""
        return np.minimum(self._capacity * times, np.nextafter(self._level.top, 0))

    def _tails(self, x: Array) -> Tails:
        tails = self._level.tails_at(self._levels(x))
        sf = self._factor * tails.sf
        return Tails(cdf=1 - sf, sf=sf, error=self._factor * tails.error + self._relative_error * sf)

    def density_inside(self, x: Array) -> Array:
        return self._factor * self._capacity * self._level.density_inside(self._levels(x))

    def _moment(self, order: int) -> Estimate:
        value, error = self._level.moment_estimate(order)
        unit = self._factor / np.float64(self._capacity) ** order
        return Estimate(unit * value, unit * (error + self._relative_error * value))

    def _laplace(self, s: Array) -> Values:
        value, error = self._level.laplace_estimate(s / self._capacity)
        rest = self._factor * (1 - value)
        return Values(1 - rest, self._factor * error + self._relative_error * rest)
