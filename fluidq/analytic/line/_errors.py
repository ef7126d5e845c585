"""The errors that a solved line states. They are not bounds: benchmarks/lines.py holds them against simulation.

The labels are a Markov chain, and the buffers that they stand for are not. That does two kinds of harm.

It misjudges each block's drift a little. What that does to a figure is found by solving the line again, with every
level tilted up, and then down. A level that hardly drifts is moved far by that, and moves its neighbours.

And it adds variance. A station that is slowed by an empty buffer makes up for a stop by just what it lost, but its
label does not know how much that was. So the errors grow with the share of time in which a block's stations are slowed
while its level is between the ends. At an end the level forgets.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fluidq._types import Array
from fluidq.analytic.distributions import Distribution, Estimate, Tails, Values

TEN_DIGITS = 1e-10  # the relative error of an exact line
# Each other number is the worst that the benchmark's lines and the fuzzer's need, with a margin.
_THROUGHPUT = 0.0075  # relative, for up to so many stations; from there it grows in proportion, up to threefold
_SHORT_LINE, _MOST_GROWTH = 10, 3
_THROUGHPUT_IF_SLOWED = 0.03  # more, for each share of time in which one station is slowed from either side
_TILT, _TILT_IF_SLOWED = 0.035, 0.15  # of each net rate,
_FEW_BLOCKS = 7  # in a line of up to so many blocks
_LEAST_CHANCE = 0.015
_AT_AN_END = 0.01  # of a buffer: as far as a level creeps from an end in a near tie
_OFF_AN_END = 2.5  # times a mean level's distance from its end: the rare trips away from it are what labels miss most
_SHAPE, _SHAPE_IF_SLOWED, _MOST_SHAPE = 0.05, 2.5, 0.4  # what no tilt shows, in standard deviations
_SHAPE_OF_MEAN, _SHAPE_OF_LOSS = 0.75, 0.5  # the parts of that which show in a mean level, and in starved and blocked


def throughput_error(slowed: Array) -> float:
    """Return the relative error. `slowed` holds `Block.slowed` of each block."""
    growth = np.clip((len(slowed) + 1) / _SHORT_LINE, 1, _MOST_GROWTH)
    from_both_sides = np.minimum(slowed[1:, 0].sum(1), slowed[:-1, 1].sum(1)).max(initial=0)
    return float(max(_THROUGHPUT * growth, _THROUGHPUT + _THROUGHPUT_IF_SLOWED * from_both_sides))


def tilts(slowed: Array) -> Array:
    """Return the tilt of each block. Tilts add up along a line, but independent errors only as the root does."""
    in_a_short_line = _TILT + _TILT_IF_SLOWED * slowed[..., 0].max(1)
    return np.asarray(in_a_short_line * np.sqrt(min(_FEW_BLOCKS / len(slowed), 1)))


def shapes(slowed: Array) -> Array:
    """Return the error in the shape of each block's law, in standard deviations."""
    return np.asarray(np.minimum(_SHAPE + _SHAPE_IF_SLOWED * slowed[..., 0].max(1), _MOST_SHAPE))


def chance_error(p: Array | float, tilted: ArrayLike, shape: float) -> Any:
    """Return the error of a probability, given its two `tilted` values."""
    return _untilted_error(p, shape) + _shift(p, tilted)


def loss_error(share: float, tilted: ArrayLike, shape: float) -> float:
    """Return the error of the share of its speed that a machine loses to one side, but for the throughput's."""
    return float(_SHAPE_OF_LOSS * _untilted_error(share, shape) + _shift(share, tilted))


def _untilted_error(p: Array | float, shape: float) -> Any:
    return _LEAST_CHANCE + shape * np.sqrt(np.abs(p * (1 - p)))


def _shift(value: Array | float, tilted: ArrayLike) -> Any:
    return np.abs(np.subtract(tilted, value)).max(0)


class ApproximateLevel(Distribution):
    """The level of a block, which stands for that of a buffer. `tilted` are its laws under the two tilts.

    `ties` is a further error of its atoms.
    """

    def __init__(self, solved: Distribution, tilted: Sequence[Distribution], shape: float, ties: float) -> None:
        super().__init__()
        self._solved = solved
        self._tilted = tilted
        self._shape = shape
        self._ties = ties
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
        tilted = [each.sf(x) for each in self._tilted]
        of_ties = self._ties * (np.minimum(x, self.top - x) < _AT_AN_END * self.top)
        return tails._replace(error=tails.error + chance_error(tails.sf, tilted, self._shape) + of_ties)

    def _moment(self, order: int) -> Estimate:
        """If the k-th root of E X^k is off by d, then E X^k is by k d times that root^(k-1)."""
        value, error = self._solved.moment_estimate(order)
        tilted = [each.moment_estimate(order).value for each in self._tilted]
        mean = self._solved.mean()
        near_an_end = min(_OFF_AN_END * min(mean, self.top - mean), _AT_AN_END * self.top)
        of_root = max(_SHAPE_OF_MEAN * self._shape * self._solved.std(), near_an_end)
        of_shape = order * of_root * value ** (1 - 1 / order)
        return Estimate(value, error + of_shape + float(_shift(value, tilted)))

    def laplace_estimate(self, s: ArrayLike) -> Values:
        """The transform is the chance that the level is below an exponential variable of the rate s."""
        value, error = self._solved.laplace_estimate(s)
        tilted = [each.laplace_estimate(s)[0] for each in self._tilted]
        return Values(value, error + chance_error(value, tilted, self._shape) * (np.asarray(s) > 0))
