"""The default method for a finite chain: every measure, from slabs."""

from functools import cached_property

import numpy as np

from fluidq._chains import block
from fluidq._errors import SolverError
from fluidq._types import Array
from fluidq.analytic._answers import ChainAnswers, mean_rate
from fluidq.analytic.distributions import Distribution, Estimate, PhaseType
from fluidq.analytic.slabs._counts import PeakCount, busy_period
from fluidq.analytic.slabs._delay import delay
from fluidq.analytic.slabs._heights import Peak, Valley
from fluidq.analytic.slabs._level import level_of
from fluidq.analytic.slabs._stays import Stays
from fluidq.analytic.slabs._steady import SteadyState, Still, steady_state


class Doubling(ChainAnswers):
    """The measures of a finite Markov fluid queue."""

    @cached_property
    def _steady(self) -> SteadyState | Still:
        return steady_state(self.chain)

    @property
    def moving(self) -> SteadyState:
        """The steady state, for measures of busy periods."""
        if isinstance(self._steady, Still):
            raise SolverError("the level rises or falls with a probability below 1e-280, past floating-point range")
        return self._steady

    def _number(self, value: float) -> Estimate:
        return Estimate(float(value), float(self.chain.accuracy * value))

    @property
    def shares(self) -> Array:
        return self.chain.shares if self.chain.plain else self._steady.shares

    @property
    def drift(self) -> Estimate:
        if self.chain.plain:
            return super().drift
        return mean_rate(self.shares, self.chain.rates, self.chain.accuracy)

    @property
    def p_empty(self) -> Estimate:
        return self._number(min(self._steady.empty.sum(), 1.0))

    @property
    def p_full(self) -> Estimate:
        return self._number(min(self._steady.full.sum(), 1.0))

    @property
    def loss_rate(self) -> Estimate:
        return self._number(float(self._steady.full @ np.maximum(self.chain.rates, 0)))

    @property
    def shortfall_rate(self) -> Estimate:
        return self._number(float(self._steady.empty @ np.maximum(-self.chain.rates, 0)))

    @property
    def p_shortfall(self) -> Estimate:
        return self._number(min(self._steady.empty[self.chain.rates < 0].sum(), 1.0))

    @cached_property
    def level(self) -> Distribution:
        return level_of(self._steady)

    @cached_property
    def delay(self) -> Distribution:
        assert self.chain.flows is not None
        inflow, outflow = self.chain.flows
        return delay(self._steady, self.level, inflow=inflow, outflow=outflow)

    @cached_property
    def busy_period(self) -> Distribution:
        return busy_period(self.moving)

    @cached_property
    def peak(self) -> Distribution:
        return Peak(self.moving)

    @cached_property
    def valley(self) -> Distribution:
        return Valley(self.moving)

    @cached_property
    def peak_count(self) -> Distribution:
        return PeakCount(self.moving)

    @cached_property
    def idle_period(self) -> PhaseType:
        chain = self.chain
        alpha = np.zeros(len(chain.idle))
        alpha[np.searchsorted(chain.idle, chain.down)] = self.moving.start @ self.moving.first_return
        off = block(chain.empty_off, chain.idle, chain.idle)
        wakes = block(chain.empty_off, chain.idle, chain.up).sum(1)
        return PhaseType(alpha, off, wakes, atom=0.0, accuracy=chain.accuracy)

    @cached_property
    def loss_periods(self) -> Distribution:
        return self._stays_at_top.number(is_leaving=self._rates_at_top < 0)

    @cached_property
    def loss_volume(self) -> Distribution:
        return self._stays_at_top.amount(speeds=self._rates_at_top)

    @cached_property
    def loss_time(self) -> Distribution:
        return self._stays_at_top.amount(speeds=1.0 * (self._rates_at_top >= 0))

    @property
    def _rates_at_top(self) -> Array:
        return np.asarray(self.chain.rates[np.concatenate([self.chain.full, self.chain.down])])

    @cached_property
    def _stays_at_top(self) -> Stays:
        """The states are in the order rising, flat, falling. A falling one rebounds, or ends the busy period."""
        chain, start, slab = self.chain, self.moving.start, self.moving.slabs.top
        states = np.concatenate([chain.full, chain.down])
        rising, held, falling = slice(len(chain.up)), slice(len(chain.full)), slice(len(chain.full), None)
        first, ends = np.zeros((2, len(states)))
        moves = np.zeros((len(states), len(states)))
        first[rising] = start @ slab.climbs
        moves[held] = block(chain.off, chain.full, states)
        moves[falling, rising] = slab.rebounds
        ends[falling] = slab.descends.sum(1)
        return Stays(first, float(start @ slab.returns.sum(1)), moves, ends, chain.accuracy)
