"""Peaks, valleys and the length of a typical busy period of a finite Markov fluid queue."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from fluidq._types import Array
from fluidq.analytic._exponential import Sandwich, evolve, survival
from fluidq.analytic.distributions import Distribution, Estimate, Inverted, InvertedCount, Tails
from fluidq.analytic.drivers import UnitChain
from fluidq.analytic.slabs._slab import return_phase, returned, slab_of
from fluidq.analytic.slabs._steady import Steady

_EXACT_COUNTS = 256


class _OfHeights(Distribution):
    """A height within a busy period, whose tail takes a slab for each point."""

    mean_points = 300

    def __init__(self, steady: Steady) -> None:
        super().__init__()
        self._start, self._unit, self._accuracy = steady.start, steady.chain.unit, steady.chain.accuracy
        self.top, self.scale = steady.chain.buffer, 8 * steady.ladder.step
        self.cost, self._chunk = self._unit.cost(), 1 + 2**16 // self._unit.off.size


class Peak(_OfHeights):
    """The highest level of a busy period: P(peak > x) = pi+ M(x) 1."""

    def __init__(self, steady: Steady) -> None:
        super().__init__(steady)
        self._ladder = steady.ladder

    def _heights(self, x: Array) -> Array:
        self._ladder.reach(x.max())
        return np.asarray(np.minimum(x, self._ladder.height))

    def _tails(self, x: Array) -> Tails:
        slab = slab_of(self._unit, self._heights(x))
        sf = slab.climbs.sum(-1) @ self._start
        return Tails(slab.returns.sum(-1) @ self._start, sf, self._accuracy * sf)

    def density_inside(self, x: Array) -> Array:
        slab = slab_of(self._unit, self._heights(x))
        return np.asarray((self._start @ slab.climbs @ self._unit.peaks * slab.descends.sum(-1)).sum(-1))


class Valley(_OfHeights):
    """The lowest valley: the path rises to z without a turn, has a valley above z, and falls to 0 without a turn."""

    def __init__(self, steady: Steady) -> None:
        super().__init__(steady)
        self.cost *= 3 if self.top < math.inf else 0.3

    @cached_property
    def _unbounded(self) -> Array:
        return _with_valleys(self._unit, math.inf)

    @cached_property
    def _single(self) -> tuple[Array, float]:
        """W(1), and what the top adds to the chance of a single peak above any height."""
        single = Sandwich(self._unit.rising, self._unit.mirrored.rising)(self._unit.peaks)
        rise, fall = self._sides(np.array([self.top]))
        return single, (rise @ (self._unit.at_ceiling()[0] - single) @ fall).item()

    def _sides(self, z: Array) -> tuple[Array, Array]:
        rise = evolve(self._start, *self._unit.rising, z)[:, None, :-1]
        return rise, survival(*self._unit.mirrored.rising, z)[:, :, None]

    def _tails(self, x: Array) -> Tails:
        rise, fall = self._sides(x)
        if self.top == math.inf:
            sf = (rise @ self._unbounded @ fall)[:, 0, 0]
        else:
            # Taking the single peaks from all returns is quick, and is trusted where it cancels under two digits.
            whole = (rise @ return_phase(self._unit, self.top - x) @ fall)[:, 0, 0]
            sf = whole - (rise @ self._single[0] @ fall)[:, 0, 0] - self._single[1]
            if (few := sf < 0.01 * whole).any():
                sf[few] = (rise[few] @ _with_valleys(self._unit, self.top - x[few]) @ fall[few])[:, 0, 0]
        return Tails(1 - sf, sf, self._accuracy * sf)

    def density_inside(self, x: Array) -> Array:
        rise, fall = self._sides(x)
        back = return_phase(self._unit, self.top - x if self.top < math.inf else math.inf)
        return np.asarray((rise @ back @ self._unit.mirrored.peaks @ back @ fall)[:, 0, 0])


def _with_valleys(unit: UnitChain, height: Array | float) -> Array:
    """The part of Gamma(height) that has a valley, by a chain that remembers one."""
    size, ups = len(unit.off), unit.ups
    first = np.concatenate([np.arange(ups), 2 * ups + np.arange(size - ups)])
    second = np.concatenate([ups + np.arange(ups), size + np.arange(ups, size)])
    off = np.zeros((2 * size, 2 * size))
    off[np.ix_(first, first)] = off[np.ix_(second, second)] = unit.off
    off[np.ix_(first[ups:], first[:ups])] = 0
    off[np.ix_(first[ups:], second[:ups])] = unit.off[ups:, :ups]
    back = return_phase(UnitChain(off, np.zeros(2 * size), 2 * ups), height)
    return back[..., :ups, size - ups :]


class ByPeaks:
    """The matrices W(n) of an infinite buffer, by (2.5) and (2.6), and their tails W(n + 1) + W(n + 2) + ..."""

    def __init__(self, unit: UnitChain, first_return: Array) -> None:
        self._solve = Sandwich(unit.rising, unit.mirrored.rising)
        self._valleys = unit.mirrored.peaks
        self.exactly = [0 * first_return, self._solve(unit.peaks)]
        self.more = [first_return, self._solve(first_return @ self._valleys @ first_return)]

    def extend(self, count: int) -> None:
        """Make both lists reach the index `count`."""
        for n in range(len(self.exactly), count + 1):
            before = np.hstack([each @ self._valleys for each in self.exactly[1:n]])
            self.exactly.append(self._solve(before @ np.vstack(self.exactly[n - 1 : 0 : -1])))
            last = self.more[n - 1] @ self._valleys @ self.more[0]
            self.more.append(self._solve(before @ np.vstack(self.more[n - 1 : 0 : -1]) + last))


class PeakCount(InvertedCount):
    """The number of peaks: by W(n) where the buffer is infinite and n small, else by its generating function."""

    def __init__(self, steady: Steady) -> None:
        unit = steady.chain.unit
        rates = np.concatenate([unit.peaks.sum(1), np.zeros(len(unit.off) - unit.ups)])
        mean = (steady.inside(rates[:, None])[0] + steady.arrivals.sum()) / steady.starts.sum()
        self._steady, self._accuracy = steady, steady.chain.accuracy
        self._exact = _EXACT_COUNTS if steady.ladder.endless else 0
        killed = _killed_in_a_period(steady, self._marked)
        super().__init__(killed, Estimate(mean, self._accuracy * mean), 3 * unit.cost())

    def _marked(self, s: Array) -> UnitChain:
        """The chains in which a path survives each peak with probability exp(-s)."""
        unit = self._steady.chain.unit
        off, kill = np.tile(unit.off.astype(complex), (len(s), 1, 1)), np.zeros((len(s), len(unit.off)), complex)
        off[:, : unit.ups, unit.ups :] *= np.exp(-s)[:, None, None]
        kill[:, : unit.ups] = np.outer(-np.expm1(-s), unit.peaks.sum(1))
        return UnitChain(off, kill, unit.ups)

    @cached_property
    def _by_peaks(self) -> ByPeaks:
        return ByPeaks(self._steady.chain.unit, self._steady.first_return)

    def _tail(self, x: float) -> Estimate:
        if x == 0:
            return Estimate(1.0, 0.0)
        if x > self._exact:
            return super()._tail(x)
        self._by_peaks.extend(int(x))
        value = self._steady.start @ self._by_peaks.more[int(x)].sum(1)
        return Estimate(value, self._accuracy * value)

    def density_inside(self, x: Array) -> Array:
        masses = super().density_inside(x)
        for index in np.flatnonzero((x > 0) & (x <= self._exact)):
            self._by_peaks.extend(int(x[index]))
            masses[index] = self._steady.start @ self._by_peaks.exactly[int(x[index])].sum(1)
        return masses


def busy_period(steady: Steady) -> Distribution:
    """Return the length of a busy period: its exact mean, and its transform from slabs with T - sI in place of T."""
    chain, mean = steady.chain, steady.p_busy / steady.starts.sum()
    killed = _killed_in_a_period(steady, chain.killed)
    return Inverted(killed, Estimate(mean, chain.accuracy * mean), 3 * chain.unit.cost())


def _killed_in_a_period(steady: Steady, chains: Callable[[Array], UnitChain]) -> Callable[[Array], Array]:
    chunk = 1 + 2**18 // steady.chain.off.size

    def killed(s: Array) -> Array:
        units = (chains(s[start : start + chunk]) for start in range(0, len(s), chunk))
        parts = [returned(unit, slab_of(unit, steady.chain.buffer, for_return=True))[1] for unit in units]
        return np.asarray(np.concatenate(parts) @ steady.start)

    return killed
