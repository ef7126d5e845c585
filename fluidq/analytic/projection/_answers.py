"""The measures of the method `projection`."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from fluidq import _limits
from fluidq.analytic._answers import Answers, fraction, mean_rate, minus
from fluidq.analytic._decay import decay_of_levels
from fluidq.analytic.distributions import Constant, Distribution, Estimate, StillLevel
from fluidq.analytic.drivers import Levels
from fluidq.analytic.projection._driver import sparse_driver
from fluidq.analytic.projection._level import Delay, Level
from fluidq.analytic.projection._modes import Modes, above_floor
from fluidq.analytic.projection._solved import KrylovSolution
from fluidq.models import require_drains

_NEVER = 1e-250  # a level that rises, or falls, for a smaller share of the time stands still
_STILL_ERROR = 1e-230  # what that may leave out
_ONE_ULP = 2.0**-52
_DENSE_CUT_MASS = 1e-7  # the default method needs at least the states that hold all but this


class Projection(Answers):
    """The numbers, the level and the delay of a fluid queue with a large sparse driver."""

    def __init__(self, levels: Levels, top: float, tol: float) -> None:
        self._levels = levels
        self._top = top
        self._driver = driver = sparse_driver(levels)
        rises = driver.shares[driver.rates > 0].sum() > _NEVER
        falls = driver.shares[driver.rates < 0].sum() > _NEVER
        if top == math.inf and rises:
            require_drains(driver.shares, driver.rates)
        self._solved = KrylovSolution(driver, top, tol) if rises and falls and top > 0 else None
        self._stays_full = top == 0 or (rises and not falls)

    @property
    def states(self) -> Sequence[str]:
        return self._driver.names()

    @property
    def fits_dense_methods(self) -> bool:
        """Whether the driver, or the part of it that matters, is within the limits of the dense methods."""
        if self._levels.most == 0:
            return self._levels.states <= _limits.STATES
        return bool(self._driver.shares[_limits.CUT_STATES :].sum() < _DENSE_CUT_MASS)

    def take_joint_law_from(self, exact_level: Callable[[], object]) -> None:
        """Name what gives the level of another method, for when it is wanted jointly with the state."""
        if isinstance(self.level, Level):
            self.level.exact_level = exact_level

    def covers(self, measure: str) -> bool:
        if measure == "delay":
            return self._capacity is not None
        return super().covers(measure)

    def defers(self, measure: str) -> bool:
        return measure == "decay_rate" and self._levels.most > 0

    def details(self) -> dict[str, Any]:
        details: dict[str, Any] = {"states": len(self._driver.rates)}
        if self._levels.most:
            details["depth"] = self._driver.depth
        if self._solved:
            details["vectors"] = self._solved.converged.vectors
            details["error_estimate"] = self._solved.converged.relative_error
        return details

    @property
    def drift(self) -> Estimate:
        return mean_rate(self._driver.shares, self._driver.rates, 10 * self._driver.accuracy)

    @property
    def p_empty(self) -> Estimate:
        if self._solved is None:
            return Estimate(float(self._top == 0 or not self._stays_full), _STILL_ERROR)
        return self._far_end[0] if self._solved.equation.mirrored else self._near_end

    @property
    def p_full(self) -> Estimate:
        if self._solved is None:
            return Estimate(float(self._stays_full), _STILL_ERROR)
        return self._near_end if self._solved.equation.mirrored else self._far_end[0]

    @property
    def loss_rate(self) -> Estimate:
        if self._solved is None:
            rise = self._mean(np.maximum(self._driver.rates, 0))
            return rise if self._stays_full else Estimate(0.0, rise.value)
        if self._solved.equation.mirrored:  # what drifts in is lost, and so is what the idle output did not take
            return _sum(self.drift, self._stopped)
        return self._stopped

    @property
    def shortfall_rate(self) -> Estimate:
        """The mirror of the loss: the two differ by the drift."""
        if self._solved is None:
            fall = self._mean(np.maximum(-self._driver.rates, 0))
            return fall if self.p_empty.value else Estimate(0.0, fall.value)
        return self._stopped if self._solved.equation.mirrored else _sum(minus(self.drift), self._stopped)

    @property
    def p_shortfall(self) -> Estimate:
        if self._solved is None:
            return self._mean((self._driver.rates < 0) * self.p_empty.value)
        above_floor, at_far_end = map(Estimate, *self._solved.read(Modes.pressing))
        if self._solved.equation.mirrored:
            return at_far_end
        falling = self._mean(self._driver.rates < 0)
        return Estimate(falling.value * (1 - above_floor.value), falling.value * above_floor.error + falling.error)

    @property
    def loss_fraction(self) -> Estimate:
        assert self._driver.flows is not None
        return fraction(self.loss_rate, self._mean(self._driver.flows[0]))

    @property
    def shortfall_fraction(self) -> Estimate:
        assert self._driver.flows is not None
        return fraction(self.shortfall_rate, self._mean(self._driver.flows[1]))

    @cached_property
    def decay_rate(self) -> Estimate:
        if self._solved is None or self._levels.most:
            return decay_of_levels(self._levels)
        return self._solved.decay_rate

    @cached_property
    def level(self) -> Distribution:
        if self._solved is None:
            return StillLevel(self._top if self._stays_full else 0.0, self._driver.shares)
        return Level(self._solved, len(self._driver.rates))

    @cached_property
    def delay(self) -> Distribution:
        assert self._capacity is not None and self._driver.flows is not None
        if self._solved is None:
            return Constant(self.level.top / self._capacity)
        # The output takes all but what it idles away; and all that is offered is accepted, but for the loss.
        whole = Estimate(self._capacity, 0.0) if self._solved.equation.mirrored else self._mean(self._driver.flows[0])
        accepted = _sum(whole, minus(self._stopped))
        return Delay(self.level, self._capacity, accepted)

    @cached_property
    def _capacity(self) -> float | None:
        """The rate of output, if it is the same in every state."""
        if self._driver.flows is None:
            return None
        outflow = self._driver.flows[1][self._driver.shares > 0]
        return float(outflow[0]) if np.ptp(outflow) == 0 else None

    @property
    def _near_end(self) -> Estimate:
        """The mass at the end to which the level drifts."""
        assert self._solved is not None
        floor = above_floor(np.zeros(1), self._top)
        (away,), (error,) = self._solved.read(lambda modes: modes.tail(floor))
        return Estimate(1 - away, error + _ONE_ULP)

    @cached_property
    def _far_end(self) -> list[Estimate]:
        """The mass at the other end, and the share of the flow towards it that it stops."""
        assert self._solved is not None
        return list(map(Estimate, *self._solved.read(Modes.at_top)))

    @property
    def _stopped(self) -> Estimate:
        """The volume that the far end stops per unit time: the loss, or in overload the output that goes unused."""
        assert self._solved is not None
        towards = -self._driver.rates if self._solved.equation.mirrored else self._driver.rates
        flow = self._mean(np.maximum(towards, 0))
        share = self._far_end[1]
        return Estimate(flow.value * share.value, flow.value * share.error + flow.error * share.value)

    def _mean(self, values: Any) -> Estimate:
        return mean_rate(self._driver.shares, values, 10 * self._driver.accuracy)


def _sum(first: Estimate, second: Estimate) -> Estimate:
    return Estimate(first.value + second.value, first.error + second.error)
