"""The default method for a finite chain: every measure, from slabs."""

from functools import cached_property

import numpy as np

from fluidq._chains import block
from fluidq._errors import SolverError
from fluidq._types import Array
from fluidq.analytic._answers import ChainAnswers, mean_rate
from fluidq.analytic.distributions import DiscretePhaseType, Distribution, Estimate, PhaseType
from fluidq.analytic.slabs import _delay, _periods
from fluidq.analytic.slabs._steady import Level, Steady, Still, StillLevel


class Doubling(ChainAnswers):
    """The measures of a finite Markov fluid queue. Equation numbers are those of the chapter on congestion and loss."""

    @cached_property
    def _steady(self) -> Steady | Still:
        return Steady(self.chain) if self.chain.moves else Still(self.chain)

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
        return self._number(min(self.loss_rate.value / (self._shares @ self.chain.flows[0]), 1.0))

    @cached_property
    def level(self) -> Distribution:
        return StillLevel(self._steady) if isinstance(self._steady, Still) else Level(self._steady)

    @cached_property
    def delay(self) -> Distribution:
        assert self.chain.flows is not None
        return _delay.delay(self._steady, self.level, *self.chain.flows)

    @cached_property
    def busy_period(self) -> Distribution:
        return _periods.busy_period(self.moving)

    @cached_property
    def peak(self) -> Distribution:
        return _periods.Peak(self.moving)

    @cached_property
    def valley(self) -> Distribution:
        return _periods.Valley(self.moving)

    @cached_property
    def peak_count(self) -> Distribution:
        return _periods.PeakCount(self.moving)

    @cached_property
    def idle_period(self) -> PhaseType:
        chain, alpha = self.chain, np.zeros(len(self.chain.idle))
        alpha[np.searchsorted(chain.idle, chain.down)] = self.moving.start @ self.moving.first_return
        off, exits = block(chain.empty_off, chain.idle, chain.idle), block(chain.empty_off, chain.idle, chain.up).sum(1)
        return PhaseType(alpha, off, exits, 0.0, chain.accuracy)

    def _at_top(self, off: Array | float, falls: Array) -> tuple[Array, Array, Array, float, float]:
        """A chain at the top that `falls` from it, and goes on if the level comes back before the buffer empties."""
        start, slab = self.moving.start, self.moving.ladder.top
        flat = (0, len(falls) - len(start))
        rebounds = np.pad(falls @ slab.rebounds, ((0, 0), flat))
        alpha, atom = np.pad(start @ slab.climbs, flat), start @ slab.returns.sum(1)
        return alpha, off + rebounds, falls @ slab.descends.sum(1), atom, self.chain.accuracy

    @cached_property
    def loss_periods(self) -> Distribution:
        """(3.28)"""
        return DiscretePhaseType(*self._at_top(0.0, self.moving.chain.at_top[1]))

    @cached_property
    def loss_volume(self) -> PhaseType:
        """(3.33)"""
        unit = self.moving.chain.unit
        return PhaseType(*self._at_top(unit.rising[0], unit.peaks))

    @cached_property
    def loss_time(self) -> PhaseType:
        """(3.34), with the states in the one order (rising, flat)."""
        chain = self.chain
        return PhaseType(
            *self._at_top(block(chain.off, chain.full, chain.full), block(chain.off, chain.full, chain.down))
        )
