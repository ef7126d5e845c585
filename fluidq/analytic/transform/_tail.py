"""A distribution known only by numerical values of its tail."""

import math
from collections.abc import Callable

import numpy as np

from fluidq._errors import SolverError
from fluidq._types import Array
from fluidq.analytic.distributions import Distribution, Estimate, Tails


class ByTail(Distribution):
    """`tail` gives P(X > x) and its error for x > 0, and `positive` is P(X > 0).

    Moments of order `index` and above are infinite. `mean`, if given, spares the integral of the tail.
    """

    def __init__(
        self,
        tail: Callable[[Array], tuple[Array, Array]],
        scale: float,
        index: float,
        cost: float,
        mean: Callable[[], Estimate] | None = None,
        positive: Estimate | None = None,
    ) -> None:
        super().__init__()
        self._tail, self.scale, self._index, self.cost, self._mean = tail, scale, index, cost, mean
        self._positive = positive or Estimate(1.0, 0.0)
        self.mean_points = 0 if mean or index <= 1 else 300

    def _tails(self, x: Array) -> Tails:
        sf, error = (np.full(len(x), each) for each in self._positive)
        if x[-1] > 0:
            sf[x > 0], error[x > 0] = self._tail(x[x > 0])
        return Tails(1 - sf, sf, error)

    def density_inside(self, x: Array) -> Array:
        """One-sided differences of two widths, which must agree."""
        widths = np.array([1e-3, 2.5e-4]) * self.scale
        start = np.maximum(x, 1e-9 * self.scale)[:, None, None]
        wide, narrow = (self.sf(start + widths[:, None] * np.arange(3)) @ [1.5, -2, 0.5] / widths).T
        if np.any(np.abs(wide - narrow) > 1e-4 / self.scale):
            raise SolverError("the density cannot be vouched for so near a kink or an atom; use cdf or sf")
        return np.asarray(narrow)

    def _panels(self, order: int) -> Array:
        """Go out while the tail stands clear of its error."""
        edges = [0.0, self.scale]
        while (tails := self.tails_at(2 * edges[-1])).sf > 30 * tails.error:
            edges.append(2 * edges[-1])
        return np.array([*edges, 2 * edges[-1]])

    def _moment(self, order: int) -> Estimate:
        if order >= self._index:
            return Estimate(math.inf, 0.0)
        if order == 1 and self._mean:
            return self._mean()
        value, error = super()._moment(order)
        # What lies further out is judged as if the tail went on as the power law of its last octave.
        ends = self._panels(order)[-2:]
        tails = self.tails_at(ends)
        last = tails.sf[1] + tails.error[1]
        power = min(math.log2(max(tails.sf[0] / last, 1)), self._index)
        error += order * last * ends[1] ** order / (power - order) if power > order else math.inf
        if not error < 1e-3 * value:
            raise SolverError(
                f"moment {order} depends on a further tail than the method reaches; use sf, or `simulate`"
            )
        return Estimate(value, error)
