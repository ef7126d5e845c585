"""What adds up over a typical busy period of a finite Markov fluid queue: its peaks, and its time.

The transform of the time is the first-return matrix Gamma of the chain with Q - s I in place of Q. The generating
function of the peaks is that with z Q+- in place of Q+-. W(n) (rising x falling), the return after n peaks, solves the
Sylvester equation Q++ W(n) + W(n) Q-- + sum over k of W(k) Q-+ W(n - k) = 0, with Q+- in place of the sum for n = 1.
These are (2.5) and (2.6) of "Congestion and loss in Markov fluid queues": see docs/background/papers.md.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from fluidq._types import Array
from fluidq.analytic._exponential import Sandwich
from fluidq.analytic.distributions import Distribution, Estimate, Inverted, InvertedCount
from fluidq.analytic.drivers import Chain, UnitChain
from fluidq.analytic.slabs._return import returned, slab_of
from fluidq.analytic.slabs._steady import SteadyState

Transform = Callable[[Array], Array]

_EXACT_COUNTS = 256  # the recursion takes quadratic time, and past here inversion is quicker
_COMPLEX_COST = 3  # a complex slab, in real ones
_STACK_ENTRIES = 2**18  # in one stack of complex slabs


class ByPeaks:
    """The matrices W(n) of an infinite buffer, and their tails W(n + 1) + W(n + 2) + ..."""

    def __init__(self, unit: UnitChain, first_return: Array) -> None:
        self._wrapped = Sandwich(unit.rising, unit.falling)
        self._valleys = unit.valleys
        self._first_return = first_return
        self.exactly = [np.zeros_like(first_return), self._wrapped(unit.peaks)]
        self.more = [first_return, self._wrapped(first_return @ self._valleys @ first_return)]

    def extend(self, count: int) -> None:
        """Make both lists reach the index `count`. The lowest valley parts n peaks into k before it and n - k after."""
        for n in range(len(self.exactly), count + 1):
            before = np.hstack([self.exactly[k] @ self._valleys for k in range(1, n)])
            exactly_after = np.vstack([self.exactly[n - k] for k in range(1, n)])
            more_after = np.vstack([self.more[n - k] for k in range(1, n)])
            enough_before = self.more[n - 1] @ self._valleys @ self._first_return
            self.exactly.append(self._wrapped(before @ exactly_after))
            self.more.append(self._wrapped(before @ more_after + enough_before))


class PeakCount(InvertedCount):
    """The number of peaks: by W(n) where the buffer is infinite and n small, else by its generating function."""

    def __init__(self, steady: SteadyState) -> None:
        unit = steady.chain.unit
        self._steady = steady
        self._accuracy = steady.chain.accuracy
        self._most_exact = _EXACT_COUNTS if steady.endless else 0
        turning = np.zeros((len(unit.off), 1))
        turning[: unit.ups, 0] = unit.peaks.sum(1)
        peaks_per_time = steady.inside(turning)[0] + steady.arrivals.sum()
        mean = peaks_per_time / steady.starts.sum()
        killed = _killed_in_a_period(steady, self._marked)
        super().__init__(killed, Estimate(mean, self._accuracy * mean), cost=_COMPLEX_COST * unit.cost())

    def _marked(self, s: Array) -> UnitChain:
        """The chains in which a path survives each peak with probability exp(-s)."""
        unit = self._steady.chain.unit
        off = np.tile(unit.off.astype(complex), (len(s), 1, 1))
        off[:, : unit.ups, unit.ups :] *= np.exp(-s)[:, None, None]
        kill = np.zeros((len(s), len(unit.off)), complex)
        kill[:, : unit.ups] = np.outer(-np.expm1(-s), unit.peaks.sum(1))
        return UnitChain(off, kill, unit.ups)

    @cached_property
    def _by_peaks(self) -> ByPeaks:
        return ByPeaks(self._steady.chain.unit, self._steady.first_return)

    def _tail(self, x: float) -> Estimate:
        if x == 0:
            return Estimate(1.0, 0.0)
        if x > self._most_exact:
            return super()._tail(x)
        self._by_peaks.extend(int(x))
        value = self._steady.start @ self._by_peaks.more[int(x)].sum(1)
        return Estimate(value, self._accuracy * value)

    def density_inside(self, x: Array) -> Array:
        masses = super().density_inside(x)
        for index in np.flatnonzero((x > 0) & (x <= self._most_exact)):
            count = int(x[index])
            self._by_peaks.extend(count)
            masses[index] = self._steady.start @ self._by_peaks.exactly[count].sum(1)
        return masses


def busy_period(steady: SteadyState) -> Distribution:
    """Return the length of a busy period: its exact mean, and its transform from slabs with T - sI in place of T."""
    chain = steady.chain
    mean = steady.p_busy / steady.starts.sum()
    killed = _killed_in_a_period(steady, chain.killed)
    return Inverted(killed, Estimate(mean, chain.accuracy * mean), cost=_COMPLEX_COST * chain.unit.cost())


def _killed_in_a_period(steady: SteadyState, chains_at: Callable[[Array], UnitChain]) -> Transform:
    """The chance that a busy period is cut short, in the chain that belongs to each s."""

    def killed(s: Array) -> Array:
        chains = chains_at(s)
        slabs = slab_of(chains, steady.chain.buffer, for_return=True)
        return np.asarray(returned(chains, slabs).killed @ steady.start)

    return in_stacks(killed, steady.chain)


def in_stacks(transform: Transform, chain: Chain) -> Transform:
    """Return a transform that takes its points a few at a time, as each needs matrices of the chain's size."""
    count = 1 + _STACK_ENTRIES // chain.off.size
    return lambda s: np.concatenate([transform(s[start : start + count]) for start in range(0, len(s), count)])
