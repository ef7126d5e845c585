"""The default method for a finite chain: every measure, from slabs."""

from functools import cached_property

import numpy as np

from fluidq._chains import block
from fluidq._errors import SolverError
from fluidq._types import Array
from fluidq.analytic._answers import ChainAnswers, mean_rate
from fluidq.analytic.distributions import DiscretePhaseType, Distribution, Estimate, PhaseType
from fluidq.analytic.slabs._counts import PeakCount, busy_period
from fluidq.analytic.slabs._delay import delay
from fluidq.analytic.slabs._heights import Peak, Valley
from fluidq.analytic.slabs._level import level_of
from fluidq.analytic.slabs._steady import Steady, Still, steady_state


class Doubling(ChainAnswers):
    """The measures of a finite Markov fluid queue. Equation numbers are those of the chapter on congestion and loss."""

    @cached_property
    def _steady(self) -> Steady | Still:
        return steady_state(self.chain)

    @property
    def moving(self) -> Steady:
        """The steady state, for measures of busy periods."""
        if isinstance(self._steady, Still):
            raise SolverError("the level rises or falls with a probability below 1e-280, past floating-point range")
        return self._steady

    def _number(self, value: float) -> Estimate:
        return Estimate(float(value), float(self.chain.accuracy * value))

    @property
    def _shares(self) -> Array:
        return self.chain.shares if self.chain.plain else self._steady.shares

    @property
    def drift(self) -> Estimate:
        if self.chain.plain:
            return super().drift
        return mean_rate(self._shares, self.chain.rates, self.chain.accuracy)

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
    def loss_fraction(self) -> Estimate:
        assert self.chain.flows is not None
        inflow, _ = self.chain.flows
        offered = self._shares @ inflow
        return self._number(min(self.loss_rate.value / offered, 1.0))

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
        """(3.28)"""
        leaves = self.moving.chain.at_top.leaves
        alpha, again, ends = self._stays_at_top(leaves)
        return DiscretePhaseType(alpha, again, ends, atom=self._no_stay, accuracy=self.chain.accuracy)

    @cached_property
    def loss_volume(self) -> PhaseType:
        """(3.33)"""
        unit = self.moving.chain.unit
        alpha, again, ends = self._stays_at_top(unit.peaks)
        return PhaseType(alpha, unit.rising.off + again, ends, atom=self._no_stay, accuracy=self.chain.accuracy)

    @cached_property
    def loss_time(self) -> PhaseType:
        """(3.34), with the states in the one order (rising, flat)."""
        chain = self.chain
        alpha, again, ends = self._stays_at_top(block(chain.off, chain.full, chain.down))
        staying = block(chain.off, chain.full, chain.full)
        return PhaseType(alpha, staying + again, ends, atom=self._no_stay, accuracy=chain.accuracy)

    def _stays_at_top(self, falls: Array) -> tuple[Array, Array, Array]:
        """Join the stays of a busy period at the top, for a chain there that `falls` from it into each falling state.

        Returns the law of the first phase, the falls that come back to the top, and those that end the busy period.
        """
        slab = self.moving.ladder.top
        flat_states = len(falls) - len(self.chain.up)  # no stay begins in one
        alpha = np.pad(self.moving.start @ slab.climbs, (0, flat_states))
        again = np.pad(falls @ slab.rebounds, ((0, 0), (0, flat_states)))
        return alpha, again, falls @ slab.descends.sum(1)

    @property
    def _no_stay(self) -> float:
        """The chance that a busy period never reaches the top."""
        return float(self.moving.start @ self.moving.ladder.top.returns.sum(1))
