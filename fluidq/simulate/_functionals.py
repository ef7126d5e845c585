"""Moments, transforms and joint laws: what must be counted for them, and a distribution that offers them."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fluidq import _limits
from fluidq._errors import UsageError
from fluidq._quantities import Quantity
from fluidq._types import Array
from fluidq.simulate._counted import FUNCTIONALS
from fluidq.simulate._series import Row, Series
from fluidq.simulate._simulator import Simulator

_HIGHEST_ORDER = 20  # of a moment; higher ones rest on the one greatest observation


class Asked(NamedTuple):
    """What a run is to count besides the usual: the tails at some `points`, and `quantities` with rows of their own."""

    points: dict[str, Array]
    quantities: tuple[Quantity, ...]

    def with_points(self, name: str, points: ArrayLike) -> Array:
        """Return these points of a distribution, together with those asked for."""
        return np.union1d(points, self.points.get(name, ()))


NOTHING = Asked({}, ())


def asked_of(simulator: Simulator, quantities: Iterable[Quantity | str] | str) -> Asked:
    """Return what must be counted for the quantities. Those that cannot be are left out, and `why_uncountable`."""
    points: dict[str, list[float]] = {}
    counted: list[Quantity] = []
    for each in [quantities] if isinstance(quantities, str) else quantities:
        quantity = (each if isinstance(each, Quantity) else Quantity.named(each)).on(simulator.model)
        if quantity.is_chance and 0 <= quantity.point < math.inf:
            points.setdefault(quantity.measure, []).append(quantity.cut)
        elif quantity.functional in ("var", "std"):
            counted += moments_of(quantity)
        else:
            counted.append(quantity)
    for at in points.values():
        _limits.enforce(len(set(at)), _limits.POINTS, "points of one distribution")
    countable = tuple(each for each in dict.fromkeys(counted) if not why_uncountable(simulator, each))
    _limits.enforce(len(countable), 5 * _limits.POINTS, "moments, transforms and joint tails")
    return Asked({name: np.unique(at) for name, at in points.items()}, countable)


def why_uncountable(simulator: Simulator, quantity: Quantity) -> str | None:
    """Say why no run has a row of sums for a quantity, or return None if one may."""
    if reason := simulator.model.why_not(quantity.measure) or simulator.why_not(quantity.measure):
        return reason
    if quantity.functional not in FUNCTIONALS or not quantity.declared.is_distribution:
        return "the simulator estimates means, tails, moments, transforms and joint tails"
    if quantity.functional == "moment" and quantity.at not in range(1, _HIGHEST_ORDER + 1):
        return f"the order of a simulated moment is a whole number from 1 to {_HIGHEST_ORDER}"
    if not 0 <= quantity.point < math.inf:
        return "its argument must be finite, and 0 or more"
    is_countable = not quantity.entry if quantity.is_from_start else simulator.can_count(quantity)
    return None if is_countable else "the simulator of this model does not estimate it"


def moments_of(quantity: Quantity) -> tuple[Quantity, Quantity]:
    """Return the first two moments of a quantity's measure."""
    return Quantity(quantity.measure, "moment", 1), Quantity(quantity.measure, "moment", 2)


def dispersion(quantity: Quantity, first: Series, second: Series) -> Series:
    """Return the series of a variance or a standard deviation, from those of the first two moments.

    By the delta method: the mean m is taken as known in (X - m)^2, and sqrt(v) is (v / s + s) / 2 near v = s^2.
    """
    mean, weights = first.estimate, first.weights
    totals = second.totals - 2 * mean * first.totals + mean**2 * weights
    variance = Series.of(quantity, totals, weights)._replace(sampling=first.sampling)
    if quantity.functional == "var":
        return variance
    deviation = math.sqrt(max(variance.estimate, 0))
    return variance._replace(totals=(totals / (deviation or math.inf) + deviation * weights) / 2)


class SimulatedDistribution:
    """A distribution's mean, its tails at the `points` where they were counted, and what else the run was asked for."""

    def __init__(self, rows: Sequence[Row], series_of: Callable[[Quantity], Series]) -> None:
        mean, *tails = rows
        self._measure = mean.measure
        self._mean = mean.estimate
        self._tails = {tail.point: tail.estimate for tail in tails}
        self._series_of = series_of
        self.points = np.array(list(self._tails))

    def mean(self) -> float:
        """Return the estimate of E X."""
        return self._mean

    def sf(self, x: ArrayLike) -> Any:
        """Return the estimate of P(X > x)."""
        try:
            return np.vectorize(self._tails.__getitem__, otypes=[float])(x)[()]
        except KeyError as error:
            raise UsageError(f"the tail was not counted at {error.args[0]}; give `run` the `points`") from None

    def cdf(self, x: ArrayLike) -> Any:
        """Return the estimate of P(X <= x)."""
        return 1 - self.sf(x)

    def moment(self, order: int) -> float:
        """Return the estimate of E X^order."""
        return self._mean if order == 1 else self._estimate("moment", order)

    def var(self) -> float:
        """Return the estimate of the variance."""
        return self._estimate("var")

    def std(self) -> float:
        """Return the estimate of the standard deviation."""
        return self._estimate("std")

    def laplace(self, s: ArrayLike) -> Any:
        """Return the estimate of E exp(-s X)."""
        return np.vectorize(lambda at: self._estimate("laplace", float(at)), otypes=[float])(s)[()]

    def _estimate(self, functional: str, at: float | None = None) -> float:
        return self._series_of(Quantity(self._measure, functional, at)).estimate
