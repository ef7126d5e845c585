"""The errors that a solved line states. They are not bounds: benchmarks/lines.py holds them against simulation."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fluidq._types import Array
from fluidq.analytic.distributions import Distribution, Estimate, Tails, Values


class Errors(NamedTuple):
    throughput: float
    chance: float
    loss: float
    level: float

    def of_chance(self, p):
        return self.chance

    def of_loss(self, p):
        return self.loss


EXACT = Errors(1e-10, 1e-10, 1e-10, 1e-10)


def stated_errors(stations: int) -> Errors:
    return Errors(0.01, 0.1, 0.02, 0.1)


class ApproximateLevel(Distribution):
    """The level of a block, which stands for that of a buffer. Its errors are the stated ones."""

    def __init__(self, solved: Distribution, errors: Errors) -> None:
        super().__init__()
        self._solved = solved
        self._errors = errors
        self.top, self.scale = solved.top, solved.scale

    def cdf(self, x: ArrayLike) -> Any:
        return self._solved.cdf(x)

    def sf(self, x: ArrayLike) -> Any:
        return self._solved.sf(x)

    def ppf(self, q: ArrayLike) -> Any:
        return self._solved.ppf(q)

    def isf(self, q: ArrayLike) -> Any:
        return self._solved.isf(q)

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Any:
        return self._solved.rvs(size, random_state)

    def var(self) -> float:
        return self._solved.var()

    def density_inside(self, x: Array) -> Array:
        return self._solved.density_inside(x)

    def _tails(self, x: Array) -> Tails:
        tails = self._solved.tails_at(x)
        return tails._replace(error=tails.error + self._errors.of_chance(tails.sf))

    def _moment(self, order: int) -> Estimate:
        value, error = self._solved.moment_estimate(order)
        return Estimate(value, error + self._errors.level * self.top**order)

    def laplace_estimate(self, s: ArrayLike) -> Values:
        value, error = self._solved.laplace_estimate(s)
        return Values(value, error - self._errors.chance * np.expm1(-np.asarray(s) * self.top))
