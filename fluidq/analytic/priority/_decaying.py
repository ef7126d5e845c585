"""A law with a smooth, exponentially decaying tail, whose transform is costly."""

from collections.abc import Callable

import numpy as np

from fluidq._types import Array
from fluidq.analytic._values import Estimate, Tails
from fluidq.analytic.distributions import Inverted
from fluidq.analytic.inversion import Curves, Effort, Inverse

_EFFORT = Effort(relative=1e-7, absolute=0.0, most=1536)


class Decaying(Inverted):
    """Like `Inverted`, but that `killed` also takes s of negative real part, and gives NaN where it diverges.

    The points within an octave then share their values of the transform, and far tails keep their digits.
    """

    def __init__(self, killed: Callable[[Array], Array], mean: Estimate, cost: float, positive: float) -> None:
        super().__init__(killed, mean, cost, positive)
        self._inverse = Inverse(_Tail(killed), self.scale, oscillations=lambda _: [])

    def _tails(self, x: Array) -> Tails:
        sf, error = self._inverse.at(x, np.zeros(len(x)), _EFFORT)
        sf = np.where(x > 0, sf, self._positive)
        return Tails(cdf=1 - sf, sf=sf, error=error + sf * self._mean.error / self._mean.value)


class _Tail(Curves):
    """P(X > x), whose transform is (1 - E exp(-s X)) / s."""

    may_decay = True

    def __init__(self, killed: Callable[[Array], Array]) -> None:
        self._killed = killed

    def transform(self, s: Array, points: Array) -> Array:
        return np.asarray(self._killed(s) / s)[:, None]
