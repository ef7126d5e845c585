"""The measures that the method gives, for a single source and for a mountain."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from fluidq._types import Array
from fluidq.analytic._answers import Answers, fraction, minus
from fluidq.analytic.distributions import Constant, Distribution, Estimate, StillLevel
from fluidq.analytic.transform._busy import BusyPeriod
from fluidq.analytic.transform._idle import Idle, busy_starts, memoryless_idle
from fluidq.analytic.transform._level import RESOLUTION, Delay, Level
from fluidq.analytic.transform._models import OnOffSource, decay_of_mountain, is_memoryless, walk_of_mountain
from fluidq.analytic.transform._peak import Peak
from fluidq.analytic.transform._shape import Shape
from fluidq.analytic.transform._tail import vouched
from fluidq.analytic.transform.walk import SteadyWalk, Walk
from fluidq.models import ROUNDING, FluidModel, Mountain

_ROUNDING = 1e-14  # of the turnover, in a number that has a closed form


class _WalkAnswers(Answers):
    """What every walk gives. If the level cannot move, as the buffer is 0 or nothing lifts it, none is solved.

    `rising_flow` is the mean of the net rate's positive part, which is what a buffer of 0 loses. `shares` are those of
    the time in each of the `states`, and `falling` is their sum over those of negative rate.
    """

    work = 2e8

    def __init__(self, model: FluidModel, drift: Estimate, rising_flow: float, shares: Array, falling: float) -> None:
        self._shares = shares
        self._falling = falling
        self._top = model.top
        self._moves = model.why_not("peak") is None
        self._rising_flow = rising_flow
        self._drift = drift

    @property
    def _walk(self) -> Walk:
        raise NotImplementedError

    @cached_property
    def _steady(self) -> SteadyWalk:
        return SteadyWalk(self._walk, self._top, RESOLUTION)

    def _number(self, versions: Array, unit: float = 1.0) -> Estimate:
        value, error = self._steady.estimate(versions, unit)
        return vouched(value, error, unit)

    def details(self) -> dict[str, Any]:
        return {"cells": len(self._steady.edges) - 1} if "_steady" in vars(self) else {}

    @property
    def drift(self) -> Estimate:
        return self._drift

    @cached_property
    def p_empty(self) -> Estimate:
        if not self._moves:
            return Estimate(1.0, 0.0)
        return self._number(self._empty)

    @property
    def _empty(self) -> Array:
        return np.asarray(self._steady.empty_in_falls + self._steady.empty_in_middle)

    @cached_property
    def p_full(self) -> Estimate:
        if not self._moves:
            return Estimate(float(self._top == 0), 0.0)
        return self._number(self._steady.full_in_rises + self._steady.full_in_middle)

    @cached_property
    def loss_rate(self) -> Estimate:
        if not self._moves:
            return Estimate(self._rising_flow, _ROUNDING * self._rising_flow)
        return self._number(self._steady.loss_rate, unit=max(self._walk.rises.speed, self._walk.middle_slope))

    @cached_property
    def shortfall_rate(self) -> Estimate:
        if self._top == math.inf:
            return minus(self.drift)
        if not self._moves:
            return Estimate(self._rising_flow - self.drift.value, self.drift.error)
        return self._number(self._steady.shortfall_rate, unit=max(self._walk.falls.speed, -self._walk.middle_slope))

    @cached_property
    def p_shortfall(self) -> Estimate:
        if not self._moves:
            return Estimate(self._falling, _ROUNDING)
        is_middle_flat = self._walk.middle_slope == 0 and not self._walk.alternates
        return self._number(self._steady.empty_in_falls) if is_middle_flat else self.p_empty

    @cached_property
    def level(self) -> Distribution:
        return Level(self._steady, self._mean_level) if self._moves else StillLevel(0.0, self._shares)

    @property
    def _mean_level(self) -> Estimate | None:
        """The mean level, where it has a closed form."""
        return None


class SourceAnswers(_WalkAnswers):
    """One on-off source, or one server."""

    def __init__(self, model: FluidModel, source: OnOffSource) -> None:
        rising_flow = source.activity * source.rise_speed if source.rises else 0.0
        drift = Estimate(source.mean_input - source.capacity, _ROUNDING * (source.mean_input + source.capacity))
        shares = np.array([1 - source.activity, source.activity])
        falls_when_on = source.rise_speed < -ROUNDING * source.peak_rate
        super().__init__(model, drift, rising_flow, shares, falling=1.0 if falls_when_on else shares[0])
        self._source = source

    @property
    def states(self) -> Sequence[str]:
        return self._source.states

    @property
    def _walk(self) -> Walk:
        return self._source.walk

    @cached_property
    def p_empty(self) -> Estimate:
        if self._moves and self._top == math.inf:  # what is not sent is the time at 0 times the capacity
            return Estimate(-self.drift.value / self._source.capacity, self.drift.error / self._source.capacity)
        return super().p_empty

    @property
    def loss_fraction(self) -> Estimate:
        return fraction(self.loss_rate, Estimate(self._source.mean_input, 0.0))

    @property
    def shortfall_fraction(self) -> Estimate:
        return fraction(self.shortfall_rate, Estimate(self._source.capacity, 0.0))

    @property
    def decay_rate(self) -> Estimate:
        return self._source.decay_rate

    @cached_property
    def delay(self) -> Distribution:
        if not self._moves:
            return Constant(0.0)
        source = self._source
        mean = self._mean_level
        if mean:  # Little's law
            mean = Estimate(mean.value / source.mean_input, mean.error / source.mean_input)
        return Delay(self._steady, source.peak_rate, source.capacity, mean)

    @property
    def _mean_level(self) -> Estimate | None:
        """With exponential off periods, the level in them is the wait in an M/G/1 queue (Pollaczek and Khinchine).

        In an on period, the part of its rise that has passed comes on top of that.
        """
        source = self._source
        if self._top < math.inf or not source.memoryless_off:
            return None
        square_rate = self._walk.rises.rate * source.rise_speed**2 * source.on_square
        mean = square_rate / 2 * (1 / -self.drift.value + 1 / source.rise_speed)
        return Estimate(mean, 4 * mean * self.drift.error / -self.drift.value)

    @cached_property
    def peak(self) -> Distribution:
        return Peak(self._walk, self._top, memoryless=self._steady if self._source.memoryless_off else None)


class MountainAnswers(_WalkAnswers):
    """The mountain of Boxma, Perry and van der Duyn Schouten (1999), with a buffer of any size."""

    def __init__(self, model: Mountain) -> None:
        self._model = model
        times = np.array(
            [model.middle_to_low * model.low.expectation, 1, model.middle_to_high * model.high.expectation]
        )
        shares = times / times.sum()
        flows = shares * model.slopes
        drift = Estimate(flows.sum(), _ROUNDING * np.abs(flows).sum())
        super().__init__(model, drift, flows[flows > 0].sum(), shares, falling=shares[model.slopes < 0].sum())

    @property
    def states(self) -> Sequence[str]:
        return ("low", "middle", "high")

    @property
    def decay_rate(self) -> Estimate:
        return decay_of_mountain(self._model)

    def covers(self, measure: str) -> bool:
        return super().covers(measure) and (measure != "busy_period" or self._top == math.inf)

    @cached_property
    def _walk(self) -> Walk:
        return walk_of_mountain(self._model)

    def _per_period(self, share: Array) -> Estimate:
        """The mean length of the busy or idle periods, which together hold that share of the time."""
        value, error = self._steady.estimate(share)
        starts, starts_error = self._steady.estimate(busy_starts(self._steady) / self._walk.rises.rate)
        mean = value / starts / self._walk.rises.rate
        return vouched(mean, np.abs(mean) * (np.abs(error / value) + np.abs(starts_error / starts)))

    @cached_property
    def peak(self) -> Distribution:
        return Peak(self._walk, self._top)

    @cached_property
    def idle_period(self) -> Distribution:
        if is_memoryless(self._model.low):
            return memoryless_idle(self._steady)
        return Idle(self._steady, mean=self._per_period(self._empty))

    @cached_property
    def busy_period(self) -> Distribution:
        return BusyPeriod(Shape(self._model), mean=self._per_period(self._steady.busy))
