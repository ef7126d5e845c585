"""Guillemin and Sericola's formula (8): the level at a given time, in the queue whose rates are all +1 or -1."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from fluidq import _limits
from fluidq._types import Array
from fluidq.analytic.distributions import as_points
from fluidq.analytic.distributions.poisson import poisson_window
from fluidq.analytic.drivers import Chain
from fluidq.analytic.uniformization._triangle import UPDATES, Triangle

_NEGLIGIBLE = 1e-30  # a term of a row
_RAREST = 1e-20  # a number of moves
_WORK_PER_POINT = 50  # a binomial probability, in units of one update


def transient(chain: Chain, time: float, x: ArrayLike) -> Any:
    """Return P(level at `time` > x) from an empty start.

    It is the mean of c(n, k), summed over the states, for n Poisson with the mean rate x time, and k binomial with n
    trials and the chance x / time.
    """
    triangle = Triangle(chain, _NEGLIGIBLE)
    points = as_points(x)
    mean_moves = triangle.rate * time
    work = mean_moves**2 * (triangle.moves.nnz + _WORK_PER_POINT * points.size)
    _limits.enforce(work, _limits.SERIES_WORK, UPDATES)

    chances = np.clip(points / time, 0, 1)
    first, weights = poisson_window(mean_moves)
    total = np.zeros(points.shape)
    for index in np.flatnonzero(weights > _RAREST):
        n = first + int(index)
        triangle.advance(n - triangle.n)
        total += weights[index] * _binomial(n, triangle.width, chances) @ triangle.row.sum(0)
    return np.select([points < 0, points >= time], [1.0, 0.0], total)[()]


def _binomial(trials: int, count: int, chances: Array) -> Array:
    """The probabilities of 0 to `count` - 1 successes, along a new last axis."""
    k = np.arange(count)
    chances = chances[..., None]
    logs = special.xlogy(k, chances) + special.xlog1py(trials - k, -chances) - special.betaln(k + 1, trials - k + 1)
    return np.asarray(np.exp(logs) / (trials + 1))
