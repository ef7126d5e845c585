"""The errors that a solved line states. They are not bounds: benchmarks/lines.py holds them against simulation."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fluidq._types import Array
from fluidq.analytic.distributions import Distribution, Estimate, Tails, Values
from fluidq.models import Line

# Each number is the worst that the benchmark's lines need, with a margin of a tenth or more.
_THROUGHPUT = 0.0075  # relative, for up to so many stations; from there it grows in proportion, up to threefold
_SHORT_LINE, _MOST_GROWTH = 10, 3
# The others are absolute, and grow as the root of the number of buffers.
_LEAST_CHANCE, _CHANCE_SLOPE, _MOST_CHANCE = 0.015, 0.1, 0.035
_LOSS = 0.4  # of a chance's error, for a machine's starved and blocked shares
_OF_THE_TOP, _OF_THE_DEVIATION = 0.03, 0.3  # for a mean level: the less of the two
_TEN_DIGITS = 1e-10
# Between rival bottlenecks the labels lose track of a level that wanders over more than so many stops' output. At the
# second size its chances may be off by a half, and its mean by half of its range.
_TRACKED, _LOST, _WHEN_LOST = 8, 32, 0.5


class Errors(NamedTuple):
    """The relative error of the `throughput`, and the `scale` of the absolute ones.

    A buffer between rival bottlenecks has a further `doubt` in its chances, and that share of its `reach` in its mean.
    """

    throughput: float
    scale: float
    doubt: float = 0.0
    reach: float = 0.0

    def of_chance(self, p: Array | float) -> Any:
        """Return the error of a probability, which is least near 0 and 1."""
        spread = np.sqrt(np.abs(p * (1 - p)))
        usual = self.scale * np.minimum(_LEAST_CHANCE + _CHANCE_SLOPE * spread, _MOST_CHANCE)
        return usual + self.doubt + _TEN_DIGITS * p

    def of_loss(self, share: float) -> float:
        """Return the error of the share of its speed that a machine loses to one side."""
        return float(_LOSS * self.of_chance(share))

    def of_mean(self, level: Distribution) -> float:
        """Return the error of a mean level."""
        return self.scale * min(_OF_THE_TOP * level.top, _OF_THE_DEVIATION * level.std()) + self.doubt * self.reach

    def of_buffer(self, line: Line, index: int) -> "Errors":
        """Return the errors of one buffer, given the weakest machine on each side of it.

        The content between those two is a random walk. Its drift is the difference of their rates, and each adds a
        variance of 2 v^2 U^2 D^2 / (U + D)^3 per unit time, for the speed v and the mean up and down times U and D. So
        it reaches about variance / (2 drift) from one end. One block follows that, but several cannot.
        """
        rates = line.isolated_rates
        rivals = [int(rates[: index + 1].argmin()), index + 1 + int(rates[index + 1 :].argmin())]
        if np.count_nonzero(line.buffers[rivals[0] : rivals[1]]) == 1:
            return self
        speeds, up, down = line.speeds[rivals], line.mean_uptimes[rivals], line.mean_downtimes[rivals]
        variance = np.sum(2 * (speeds * up / (up + down)) ** 2 * down * (down / (up + down)))
        reach = float(variance / max(2 * np.ptp(rates[rivals]), variance / line.buffers[index]))
        stops = reach / np.max(speeds * down)
        doubt = np.interp(np.log(stops), np.log([_TRACKED, _LOST]), [0, _WHEN_LOST])
        return self._replace(doubt=float(doubt), reach=reach)


EXACT = Errors(throughput=_TEN_DIGITS, scale=0.0)


def stated_errors(stations: int) -> Errors:
    """Return the errors of an approximation of a line of so many stations."""
    growth = min(max(stations / _SHORT_LINE, 1), _MOST_GROWTH)
    return Errors(throughput=_THROUGHPUT * growth, scale=math.sqrt(stations - 1))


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
        """If the k-th root of E X^k is off as far as the mean, by d, then E X^k is by k d times that root^(k-1)."""
        value, error = self._solved.moment_estimate(order)
        shift = self._errors.of_mean(self._solved)
        return Estimate(value, error + order * shift * value ** (1 - 1 / order))

    def laplace_estimate(self, s: ArrayLike) -> Values:
        """The transform is the chance that the level is below an exponential variable of the rate s."""
        value, error = self._solved.laplace_estimate(s)
        return Values(value, error + self._errors.of_chance(value) * (np.asarray(s) > 0))
