"""Regenerative importance sampling of a driver whose states can be listed.

A cycle runs from one idle state at level 0 back to it. Plain cycles give its mean length. Cycles that are made to leave
level 0 give the mean number of busy periods that start in each state. Busy periods are then run from those states
under the exponential tilt, until they reach the target. By the renewal-reward theorem,

    P(level > x) = E(busy periods in a cycle) E(time above x in a busy period) / E(length of a cycle).

Each factor has a measure of its own, as in Goyal, A., Shahabuddin, P., Heidelberger, P., Nicola, V. F. and Glynn, P. W.
(1992), A unified framework for simulating Markovian models of highly dependable systems, IEEE Transactions on Computers
41, 36-51.
"""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

import numpy as np

from fluidq._errors import NotApplicableError
from fluidq._types import Array
from fluidq.models import Feature, Model
from fluidq.simulate._draws import PILOT, RARE, stream
from fluidq.simulate._series import Series
from fluidq.simulate._workers import tick
from fluidq.simulate.rare._batches import BATCHES, PILOT_EVENTS, TOO_SLOW, UNITS, in_units, most_events
from fluidq.simulate.rare._sampler import Climbs, Cycles, Sampler, sampler_of
from fluidq.simulate.rare._starts import missing_share
from fluidq.simulate.rare._stays import least_times, missing_times
from fluidq.simulate.rare._tilt import tilts_of

FEATURES = {Feature.EMPTY_GENERATOR}

_CYCLES_SHARE = 0.25  # of a level's events, for the plain cycles and again for the bound ones
_PILOT_BUDGET = 40 * PILOT_EVENTS
_MOST_OVERRUN = 4  # times its share of a batch, which a single cycle or climb may take
_PILOT_CYCLES = 100
_FEWEST_EQUAL_CLIMBS = 100  # that the weighted ones must be worth


class _Target(NamedTuple):
    level: float
    v: Array
    climbs: int


class _Plan(NamedTuple):
    """What goes into each batch, and the events after which a part of it is given up."""

    model: Model
    plain_cycles: int
    bound_cycles: int
    targets: list[_Target]
    budget: int


class _Batch(NamedTuple):
    """The mean time, input and number of busy periods of a cycle, and the means of a busy period for each target.

    The `bound` cycles are those that counted the busy periods.
    """

    time: float
    offered: float
    periods: float
    climbs: list[Climbs]
    bound: Cycles


class _Unit(NamedTuple):
    """Some batches, and in how many of them plain cycles `met` each state."""

    batches: list[_Batch]
    met: Array


def decay_of(model: Model) -> float:
    """Return the rate at which far tails of the level fall."""
    return sampler_of(model).decay


def sample(
    model: Model, targets: list[float], seed: int, events: int, workers: int | None, executor: Executor | None
) -> list[Series]:
    """Return the series for each target level, where the top stands for the losses."""
    plan = _planned(model, targets, events)
    units = in_units(_unit, (plan, seed), workers, executor)
    batches = [batch for unit in units for batch in unit.batches]
    time = np.array([batch.time for batch in batches])
    offered = np.array([batch.offered for batch in batches])
    periods = np.array([batch.periods for batch in batches])
    sampler = sampler_of(model)
    met = np.sum([unit.met for unit in units], axis=0)
    unseen_time = sampler.unseen_share(met)
    bound = [batch.bound for batch in batches]
    unseen_periods = missing_share(sampler, bound, prize=np.ones(len(met)))
    series = []
    for index, target in enumerate(plan.targets):
        level = target.level
        climbs = [batch.climbs[index] for batch in batches]
        reached = periods * [each.reached for each in climbs]
        times_above = periods[:, None] * [each.times for each in climbs]  # by batch and state
        above = times_above.sum(1)
        lost = periods * [each.lost for each in climbs]

        stays = np.sum([each.stays for each in climbs], axis=0)
        height = min(1 / sampler.decay, model.top - level)
        least = least_times(sampler.chain, sampler.shares_of_time * time.sum(), level)
        missing = missing_times(sampler.chain, times_above.sum(0), stays, height, least)
        missing_time = float(missing.sum())
        missing_volume = float(missing @ np.maximum(sampler.chain.net, 0))
        unseen_climbs = missing_share(sampler, bound, prize=target.v)
        per_time = partial(_ratio, weights=time, unseen_share=math.hypot(unseen_climbs, unseen_time))

        if level < model.top:
            per_period = partial(_ratio, weights=periods, unseen_share=max(unseen_climbs, unseen_periods))
            series.append(per_time("level", level, above, missing=missing_time))
            series.append(per_period("peak", level, reached, missing=0.0))
            continue
        series.append(per_time("p_full", math.nan, above, missing=missing_time))
        series.append(per_time("loss_rate", math.nan, lost, missing=missing_volume))
        if not model.why_not("loss_fraction") and sampler.sees_the_input(met):
            per_input = partial(_ratio, weights=offered, unseen_share=unseen_climbs)
            series.append(per_input("loss_fraction", math.nan, lost, missing=missing_volume))
    return series


def _ratio(measure: str, point: float, totals: Array, *, missing: float, weights: Array, unseen_share: float) -> Series:
    """Return a number, or a tail at a point. Its error allows for what is `missing`, and for a share that is unseen."""
    floor = math.hypot(missing, unseen_share * totals.sum()) / float(weights.sum())
    statistic = "value" if math.isnan(point) else "sf"
    return Series(measure, statistic, point, totals, weights, floor=floor)


def _planned(model: Model, levels: list[float], events: int) -> _Plan:
    """Choose each level's tilt, and how many cycles and climbs fit in a batch, on a stream of their own."""
    sampler = sampler_of(model)
    rng = stream(0, PILOT, RARE)
    seen = np.zeros(len(sampler.chain.net), bool)
    batch = events / BATCHES
    cycles = partial(sampler.cycles, rng, budget=_PILOT_BUDGET, seen=seen)
    plain_cycles = _fitting(_CYCLES_SHARE * batch, partial(cycles, bound=False))
    bound_cycles = _fitting(_CYCLES_SHARE * batch, partial(cycles, bound=True))
    starts = cycles(_PILOT_CYCLES, bound=True).starts
    if not starts.sum() > 0:
        raise NotApplicableError("busy periods are rarer than floating-point numbers reach")
    with np.errstate(all="ignore"):
        tilts = tilts_of(sampler.chain.rates, sampler.chain.net, sampler.decay, starts, levels)
    targets = []
    for level, tilt in zip(levels, tilts, strict=True):
        climber = sampler.tilted(tilt.v)
        count = _fitting(
            batch, partial(climber.climbs, rng, budget=_PILOT_BUDGET, seen=seen, starts=starts, level=level)
        )
        if not count * BATCHES > _FEWEST_EQUAL_CLIMBS * tilt.spread:
            raise NotApplicableError("importance sampling needs more events: the weights of its paths vary widely")
        targets.append(_Target(level, tilt.v, count))
    return _Plan(model, plain_cycles, bound_cycles, targets, most_events(events))


def _fitting(events: float, run: Callable[[int], Cycles | Climbs]) -> int:
    """Return how many cycles or climbs take so many events."""
    count = 8
    while (spent := run(count).events) < PILOT_EVENTS / 4:
        count *= 4
    if spent >= _PILOT_BUDGET or spent / count > _MOST_OVERRUN * events:
        raise NotApplicableError(TOO_SLOW)
    return math.ceil(events * count / float(spent))


def _unit(plan: _Plan, seed: int, number: int) -> _Unit:
    sampler = sampler_of(plan.model)
    rng = stream(seed, RARE, number)
    size = len(sampler.chain.net)
    climbers: list[Sampler] = [sampler.tilted(target.v) for target in plan.targets]
    cycled, climbed = np.zeros((2, size), bool)
    met = np.zeros(size, int)
    starts, idle = np.zeros((2, size))
    batches = []
    for _ in range(BATCHES // UNITS):
        seen = np.zeros(size, bool)
        plain = sampler.cycles(rng, plan.plain_cycles, plan.budget, seen, bound=False)
        met += seen
        cycled |= seen
        bound = sampler.cycles(rng, plan.bound_cycles, plan.budget, cycled, bound=True)
        starts += bound.starts
        idle += bound.idle
        climbs = [
            climber.climbs(rng, target.climbs, plan.budget, climbed, starts=bound.starts, level=target.level)
            for climber, target in zip(climbers, plan.targets, strict=True)
        ]
        if max(plain.events, bound.events, *(each.events for each in climbs)) >= plan.budget:
            raise NotApplicableError(TOO_SLOW)
        if ((cycled | climbed) & sampler.chain.cut).any():
            raise NotApplicableError("overflows take the driver beyond the states that importance sampling can hold")
        periods = bound.starts.sum() / plan.bound_cycles
        time = plain.time / plan.plain_cycles
        offered = plain.offered / plan.plain_cycles
        batches.append(_Batch(time, offered, periods, climbs, bound))
        tick(1)
    sampler.require_nothing_missed(starts, idle, cycled)
    return _Unit(batches, met)
