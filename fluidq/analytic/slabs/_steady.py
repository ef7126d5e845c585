"""The steady state of a finite Markov fluid queue: the rates at which its floor and top are reached, and its masses.

The phase that starts a busy period is a Markov chain with the matrix Gamma W, where W (falling x rising) gives the
phase that ends an idle period. Its stationary law gives the mean time in each place over one cycle, and so, by the
renewal-reward theorem, each share of time.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fluidq._chains import block, gth_solve, off_diagonal
from fluidq._types import Array
from fluidq.analytic.drivers import Chain
from fluidq.analytic.slabs._first_return import first_return
from fluidq.analytic.slabs._return import RARE_DESCENT, returned, slab_of
from fluidq.analytic.slabs._sequence import DoublingSequence, Profile


class _BusyPeriod(NamedTuple):
    """From each rising phase: the phase of return, and the mean arrivals at the top, which are scaled by `weight`."""

    first_return: Array
    arrivals: Array
    weight: float = 1.0


class SteadyState:
    """A queue whose level moves.

    `first_return` is Gamma, or Psi, and `start` the law of the phase that starts a busy period. `starts` and
    `arrivals` are the rates, per unit time, of leaving level 0 and of reaching the top. `empty` and `full` are the
    masses at the two ends, for every state of the chain.
    """

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self.endless = chain.buffer == math.inf
        period = self._busy_period()
        self.first_return = period.first_return
        self.start = self._law_of_starts()

        # First for one cycle of a busy and an idle period, and then per unit time.
        self.starts = period.weight * self.start
        self.arrivals = self.start @ period.arrivals
        self.empty = np.zeros(len(chain.rates))
        self.empty[chain.idle] = self.starts @ self.first_return @ chain.at_floor.times
        self.full = np.zeros(len(chain.rates))
        self._leaves = np.zeros(len(chain.down))
        if not self.endless:
            self.full[chain.full] = self.arrivals @ chain.at_top.times
            self._leaves = self.arrivals @ chain.at_top.leaves
        cycle = self._cycle_time()
        for amounts in (self.starts, self.arrivals, self.empty, self.full, self._leaves):
            amounts /= cycle

    @cached_property
    def slabs(self) -> DoublingSequence:
        """The slabs of the buffer."""
        return DoublingSequence(self.chain.unit, self.chain.buffer)

    def _busy_period(self) -> _BusyPeriod:
        slab = self.slabs.top
        if self.endless:
            return _BusyPeriod(slab.returns, arrivals=np.zeros_like(slab.climbs))
        weight = 1.0
        if slab.descends.max() < RARE_DESCENT:  # the arrivals would overflow: count a small share of a period
            slab = slab_of(self.chain.unit, self.chain.buffer, for_return=True)
            weight = self.slabs.top.descends.max() / slab.descends.max()
        back = returned(self.chain.unit, slab)
        return _BusyPeriod(back.phase, arrivals=back.arrivals, weight=weight)

    def _law_of_starts(self) -> Array:
        """Starts and returns take turns. The chain of whichever has fewer phases is solved."""
        wakes = self.chain.at_floor.leaves
        if len(self.chain.up) <= len(self.chain.down):
            return gth_solve(self.first_return @ wakes)
        return np.asarray(gth_solve(wakes @ self.first_return) @ wakes)

    def _cycle_time(self) -> float:
        return float(self.empty.sum() + self.p_busy)

    @property
    def p_busy(self) -> float:
        """The time spent above level 0."""
        return self.mean_inside(np.ones(len(self.empty))) + float(self.full.sum())

    @property
    def entries(self) -> Array:
        """The rates of entering the top slab, where nothing comes down from above an infinite buffer's."""
        return np.concatenate([self.starts, self._leaves])

    def inside(self, weights: Array) -> Array:
        """Return the integral of the weighted density of crossings over all the levels between the ends."""
        return np.asarray(self.entries @ Profile(self.slabs, weights).whole())

    def mean_inside(self, values: Array) -> float:
        """Return the mean of a function of the state that counts only while the level is between its ends."""
        return float(self.inside(self.chain.per_distance(values[:, None]))[0])

    @cached_property
    def shares(self) -> Array:
        """The share of time in each state."""
        if self.chain.plain:
            return self.chain.shares
        between = self.inside(self.chain.per_distance(np.eye(len(self.empty))))
        return np.asarray(self.empty + between + self.full)

    @cached_property
    def climbing(self) -> Array:
        """The mean distance that the level of an infinite buffer climbs in each rising state, per unit time."""
        return np.asarray(self.shares[self.chain.up] * self.chain.rates[self.chain.up])

    def reversed_rise(self) -> tuple[Array, Array]:
        """Return the rates and exits of the chain that runs down through the levels of an infinite buffer.

        Level x is crossed upwards at the rates `starts` exp(K x), where K = Q++ + Psi Q-+. Reversed by `climbing`, K is
        a subgenerator, whose exits need no subtraction.
        """
        unit = self.chain.unit
        rises = off_diagonal(unit.rising.off + self.first_return @ unit.valleys)
        return rises.T * self.climbing / self.climbing[:, None], self.starts / self.climbing

    def on_both_ways(self, weights: Array) -> Array:
        """Return the weight of an upward crossing of an infinite buffer's level, with the downward one that follows."""
        ups = len(self.chain.up)
        return np.asarray(weights[:ups] + self.first_return @ weights[ups:])


class Draining(SteadyState):
    """An infinite buffer with one generator. The driver's law then tells how much it climbs, and Psi is enough."""

    def _busy_period(self) -> _BusyPeriod:
        ups = len(self.chain.up)
        return _BusyPeriod(first_return(self.chain.unit), arrivals=np.zeros((ups, ups)))

    def _cycle_time(self) -> float:
        """The output that goes unused at level 0 makes up for the drift."""
        return float(self.empty @ self.chain.rates / (self.chain.shares @ self.chain.rates))

    def inside(self, weights: Array) -> Array:
        return np.asarray(self.climbing @ self.on_both_ways(weights))


class Still:
    """A queue whose level never leaves one end, or whose two ends are one."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        stays_full = len(chain.up) > 0 and chain.buffer > 0
        if stays_full:
            states = chain.busy
            off = chain.off
        else:
            states = np.union1d(chain.up, chain.idle)
            off = np.where((chain.rates > 0)[:, None], chain.off, chain.empty_off)
        nothing = np.zeros(len(chain.rates))
        self.shares = nothing.copy()
        self.shares[states] = gth_solve(block(off, states, states))
        self.empty = nothing if stays_full else self.shares
        self.full = self.shares if stays_full or chain.buffer == 0 else nothing
        self.level = chain.buffer if stays_full else 0.0


def steady_state(chain: Chain) -> SteadyState | Still:
    """Return the steady state of a stable chain."""
    if not chain.moves:
        return Still(chain)
    return Draining(chain) if chain.plain and chain.buffer == math.inf else SteadyState(chain)
