"""One state whose level jumps one way, by amounts of any law, and drifts back: a compound Poisson process.

With jumps up the level is the workload of an M/G/1 queue, or a finite dam. With jumps down it is the reserve of the
Cramer-Lundberg model. Spread each jump over time, at the speed of the drift. The level is then that of one on-off
source with an exponential period, and the true law is that in the exponential periods.

S. Asmussen and H. Albrecher (2010), Ruin Probabilities, second edition, World Scientific, chapters III and IV.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from fluidq._types import Array
from fluidq.analytic._answers import Answers, fraction, minus
from fluidq.analytic._decay import JumpTerm, decay_of_chain
from fluidq.analytic.distributions import Constant, Distribution, Estimate, Joint, Limit, StillLevel, Values
from fluidq.analytic.distributions.laws import Atoms, Law, MixedLaw, law_of, positive_share
from fluidq.analytic.drivers import NotCoveredError
from fluidq.analytic.transform._level import RESOLUTION, OfLevel
from fluidq.analytic.transform._peak import Peak
from fluidq.analytic.transform._ruin import RuinTime
from fluidq.analytic.transform._tail import vouched
from fluidq.analytic.transform.walk import Increment, Periods, SteadyWalk, Walk, increment_of, mixed_increment
from fluidq.measures import measure_of
from fluidq.models import MarkovFluid, durations

_ROUNDING = 1e-13  # of the turnover, in a number that has a closed form


class CompoundPoisson:
    """Jumps of the law `size` come at `rate`, with the `sign` +1 or -1. The level drifts back at `speed`."""

    def __init__(self, model: MarkovFluid) -> None:
        if model.size > 1:
            raise NotCoveredError("with 'jumps' it needs a single state")
        streams = [each for each in model.jump_streams if each.size.expectation > 0]
        if not streams or any(each.sign * model.net.item() >= 0 for each in streams):
            raise NotCoveredError("it needs jumps that all go one way, and a rate that goes the other")
        rates = np.array([each.rates.item() * positive_share(each.size) for each in streams])
        self.sign = streams[0].sign
        self.speed = abs(model.net.item())
        self.rate = float(rates.sum())
        self.size = MixedLaw([law_of(each.size) for each in streams], rates / self.rate)
        self.flow = self.rate * self.size.mean

    def walk(self, sign: int) -> Walk:
        """Return the walk in which the jumps have that sign."""
        cycles = 1 / (self.size.mean / self.speed + 1 / self.rate)
        between = increment_of(law_of(durations.Exponential(rate=self.rate))).scaled(self.speed)
        jumps, drifts = Periods(_table_of(self.size), self.speed, cycles), Periods(between, self.speed, cycles)
        return Walk(rises=jumps, falls=drifts) if sign > 0 else Walk(rises=drifts, falls=jumps)


def _table_of(size: MixedLaw) -> Increment:
    if len(size.laws) == 1:
        return increment_of(size.laws[0])
    smooth: list[tuple[Law, float]] = []
    masses: dict[float, float] = {}
    for law, weight in zip(size.laws, size.weights, strict=True):
        if law.atoms is None:
            smooth.append((law, weight))
        for value, mass in zip(*(law.atoms or ((), ())), strict=True):
            masses[value] = masses.get(value, 0.0) + weight * mass
    atoms = Atoms(*np.array(sorted(masses.items())).T) if masses else None
    if not smooth:
        return increment_of(atoms)
    laws, weights = zip(*smooth, strict=True)
    part = increment_of(MixedLaw(laws, np.array(weights) / sum(weights))).scaled(1.0, positive=sum(weights))
    return replace(mixed_increment(part.table, atoms, size.mean, like=size), beyond=part.beyond, bias=part.bias)


class PoissonAnswers(Answers):
    """The steady state, and the time to ruin."""

    def __init__(self, model: MarkovFluid, process: CompoundPoisson) -> None:
        self._model = model
        self._process = process
        self._jumps_up = process.sign > 0
        self._top = model.top

    @property
    def states(self) -> Sequence[str]:
        return self._model.state_names

    def details(self) -> dict[str, Any]:
        return {"cells": len(self._steady.edges) - 1} if "_steady" in vars(self) else {}

    def covers(self, measure: str) -> bool:
        is_covered = {"peak": self._jumps_up, "time_to_empty": not self._jumps_up and self._top == math.inf}
        return is_covered.get(measure_of(measure).name, super().covers(measure))

    @cached_property
    def _steady(self) -> SteadyWalk:
        return SteadyWalk(self._process.walk(self._process.sign), self._top, RESOLUTION)

    @property
    def drift(self) -> Estimate:
        process = self._process
        return Estimate(process.sign * (process.flow - process.speed), _ROUNDING * (process.flow + process.speed))

    @cached_property
    def _resting(self) -> Estimate:
        """The share of time at the end to which the level drifts."""
        if self._top == 0:
            return Estimate(1.0, 0.0)
        if self._top == math.inf:
            return _times(minus(self.drift), self._jumps_up / self._process.speed)
        return self._at_end(floor=self._jumps_up)

    @cached_property
    def _overshoot(self) -> Estimate:
        """The volume that jumps would carry past the other end, per unit time."""
        if self._top == 0:
            return Estimate(self._process.flow, self.drift.error)
        if self._top == math.inf:
            return _times(minus(self.drift), not self._jumps_up)
        return _times(self._at_end(floor=not self._jumps_up), self._process.speed)

    def _at_end(self, *, floor: bool) -> Estimate:
        """The walk's time at an end, over its time between jumps."""
        steady = self._steady
        between = steady.walk.falls if self._jumps_up else steady.walk.rises
        share = vouched(*steady.estimate(steady.empty_in_falls if floor else steady.full_in_rises), unit=1.0)
        return _times(share, 1 / between.share)

    @property
    def p_empty(self) -> Estimate:
        return self._resting if self._jumps_up or self._top == 0 else Estimate(0.0, 0.0)

    @property
    def p_full(self) -> Estimate:
        return self._resting if not self._jumps_up or self._top == 0 else Estimate(0.0, 0.0)

    @property
    def p_shortfall(self) -> Estimate:
        return _times(self._resting, self._jumps_up)

    @property
    def loss_rate(self) -> Estimate:
        return self._overshoot if self._jumps_up else _times(self._resting, self._process.speed)

    @property
    def shortfall_rate(self) -> Estimate:
        return _times(self._resting, self._process.speed) if self._jumps_up else self._overshoot

    @property
    def loss_fraction(self) -> Estimate:
        return fraction(self.loss_rate, self._mean_flow(0))

    @property
    def shortfall_fraction(self) -> Estimate:
        return fraction(self.shortfall_rate, self._mean_flow(1))

    def _mean_flow(self, side: int) -> Estimate:
        """What is offered, or demanded."""
        assert self._model.flows is not None
        return Estimate((self._model.flows[side] + self._model.jump_flows[side]).item(), self.drift.error)

    @property
    def decay_rate(self) -> Estimate:
        process = self._process
        jumps = JumpTerm(np.full((1, 1), process.rate), lambda theta: process.size.growth(process.sign * theta))
        return decay_of_chain(np.zeros((1, 1)), self._model.net, jumps=[jumps])

    @cached_property
    def level(self) -> Distribution:
        return _Level(self._steady, self._process, self._process.sign) if self._top else StillLevel(0.0, np.ones(1))

    @cached_property
    def peak(self) -> Distribution:
        return Peak(self._steady.walk, self._top, memoryless=self._steady)

    @cached_property
    def time_to_empty(self) -> Distribution:
        """The chance of ruin from the reserve u is P(workload > u), in the queue with the signs reversed."""
        assert self._model.start is not None
        process, reserve = self._process, self._model.start.level
        if reserve == 0:
            return Constant(0.0)
        ever = Limit(cdf=1.0, sf=0.0, error=0.0)
        if self.drift.value > self.drift.error:
            workload = _Level(SteadyWalk(process.walk(1), math.inf, RESOLUTION), process, sign=1)
            error = float(workload.tails_at(reserve).error)
            ever = Limit(cdf=float(workload.sf(reserve)), sf=float(workload.cdf(reserve)), error=error)
        in_time = MixedLaw(process.size.laws, process.size.weights, factor=1 / process.speed)
        root = _times(self.decay_rate, process.speed) if self.drift.value < -self.drift.error else None
        return RuinTime(in_time, process.rate, reserve / process.speed, ever, root)


def _times(number: Estimate, factor: float) -> Estimate:
    return Estimate(number.value * factor + 0.0, number.error * factor)


class _Level(OfLevel, Joint):
    """The level between jumps. The workload of an M/G/1 queue has a mean and a transform in closed form."""

    joint_keeps_digits = False

    def __init__(self, steady: SteadyWalk, process: CompoundPoisson, sign: int) -> None:
        self._process = process
        self._jumps_up = sign > 0
        self._is_workload = self._jumps_up and steady.endless
        self._share = (steady.walk.falls if self._jumps_up else steady.walk.rises).share
        self._idle = 1 - process.flow / process.speed
        mean = None
        if self._is_workload:
            value = process.rate * process.size.square / (2 * process.speed * self._idle)
            mean = Estimate(value, _ROUNDING * value / self._idle)
        super().__init__(steady, unit=1.0, mean=mean)

    def _above(self, x: Array) -> Array:
        return np.asarray(
            (self._steady.falling_above if self._jumps_up else self._steady.rising_above)(x) / self._share
        )

    def _below(self, x: Array) -> Array:
        return np.asarray(
            (self._steady.falling_below if self._jumps_up else self._steady.rising_below)(x) / self._share
        )

    def _below_top(self, order: int) -> Array:
        moment = self._steady.other_moment if self._jumps_up else self._steady.rising_moment
        return np.asarray(moment(order) / self._share)

    def _at_top(self) -> Array:
        steady = self._steady
        held = 0.0 if self._jumps_up else steady.full_in_rises / self._share
        return np.asarray((1 - steady.escaped) * held + steady.escaped)

    def by_state(self, x: Array) -> tuple[Array, Array]:
        return np.asarray(self.cdf(x))[..., None], np.asarray(self.sf(x))[..., None]

    def _laplace(self, s: Array) -> Values:
        """Pollaczek and Khinchine: (1 - load) / (1 - rate (1 - E exp(-s size)) / (speed s))."""
        if not self._is_workload:
            return super()._laplace(s)
        process = self._process
        value = self._idle / (1 - process.rate * process.size.killed(s + 0j).real / (process.speed * s))
        return Values(value, _ROUNDING * value / self._idle)
