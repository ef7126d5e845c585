"""Importance sampling of superposed sources, whose joint states are never listed.

Looking back from a random time, let S(t) be the input less the capacity over the last t. The level is over x exactly
if S passes x before it falls below x - top, and the buffer is full if that holds for x = top. Backwards, an on-off
source is the same source. So each path is S, from the steady state until it is decided; paths are independent, and
there is no warm-up.

References
----------
Loynes, R. M. (1962). The stability of a queue with non-independent inter-arrival and service times. Mathematical
    Proceedings of the Cambridge Philosophical Society 58, 497-520.
Siegmund, D. (1976). The equivalence of absorbing and reflecting barrier problems for stochastically monotone Markov
    processes. Annals of Probability 4, 914-924.
"""

import math
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import logsumexp

from fluidq._errors import NotApplicableError
from fluidq._jit import kernel
from fluidq._types import Array
from fluidq.models import ROUNDING, Feature, OnOff
from fluidq.simulate._draws import PILOT, RARE, stream
from fluidq.simulate._series import Series
from fluidq.simulate._workers import tick
from fluidq.simulate.rare._batches import BATCHES, FEWEST_PATHS, PILOT_EVENTS, TOO_SLOW, UNITS, in_units, most_events
from fluidq.simulate.rare._superposed_tilt import Superposition, superposition_of

FEATURES: set[Feature] = set()

# An event here costs a fraction of one in a plain run, and a climb of many sources takes thousands of them.
_EFFORT = 4
_MOST_AT_ONCE = 20_000  # paths, for the memory of their weights under each tilt


class _Moves(NamedTuple):
    """The moves of single sources between phases, the input rate of each phase, and the capacity.

    Under each tilt and in each cell of time up to its edge, a source makes each move at its `rates`. `log_factors` and
    `extra_rates` compare those with the plain rates, by their ratio and their difference.
    """

    sources: Array
    targets: Array
    inputs: Array
    capacity: float
    edges: Array
    rates: Array
    log_factors: Array
    extra_rates: Array


class _Sums(NamedTuple):
    """The weight of the paths that got there, the same times their net rate at the start, and the events spent."""

    reached: float
    lost: float
    events: int


class _Climber:
    """Paths towards one level."""

    def __init__(self, superposed: Superposition, level: float, top: float) -> None:
        self._superposed = superposed
        self._level = level
        self._floor = level - top
        mixture = superposed.mixture(level)
        self._chances = mixture.chances
        generator = block_diag(*(each.generator for each in superposed.classes))
        sources, targets = np.nonzero(generator > 0)
        plain = generator[sources, targets]
        factors = mixture.h[..., targets] / mixture.h[..., sources]
        self._moves = _Moves(
            sources=sources,
            targets=targets,
            inputs=np.concatenate([each.rates for each in superposed.classes]),
            capacity=superposed.capacity,
            edges=mixture.edges,
            rates=np.ascontiguousarray(plain * factors),
            log_factors=np.ascontiguousarray(np.log(factors)),
            extra_rates=np.ascontiguousarray(plain * (factors - 1)),
        )
        splits = np.cumsum([len(each.rates) for each in superposed.classes])[:-1]
        by_class = zip(superposed.classes, np.split(mixture.starts, splits, axis=1), strict=True)
        self._start_factors = [weights / (weights @ each.shares)[:, None] for each, weights in by_class]

    def run(self, rng: np.random.Generator, count: int, budget: int) -> _Sums:
        """Run so many paths, each under a tilt picked at random, and weigh each against the whole mixture."""
        tilts = rng.choice(len(self._chances), count, p=self._chances)
        by_class = zip(self._superposed.classes, self._start_factors, strict=True)
        starts = np.hstack([rng.multinomial(each.members, each.shares * factors[tilts]) for each, factors in by_class])
        log_ratios = starts @ np.log(np.hstack(self._start_factors)).T
        reached = np.zeros(count, bool)
        events = _climb(rng, self._moves, tilts, starts, self._level, self._floor, budget, log_ratios, reached)
        if events >= budget:
            raise NotApplicableError(TOO_SLOW)
        if not reached.any():
            return _Sums(0.0, 0.0, events)
        weights = np.exp(-logsumexp(log_ratios[reached], b=self._chances, axis=1))
        net = starts[reached] @ self._moves.inputs - self._superposed.capacity
        return _Sums(reached=weights.sum(), lost=weights @ np.maximum(net, 0), events=events)

    def paths_for(self, events: float) -> int:
        """Return how many paths take about so many events, judged on a stream of its own."""
        rng = stream(0, PILOT, RARE)
        count = 64
        while (spent := self.run(rng, count, 200 * PILOT_EVENTS).events) < PILOT_EVENTS and count < _MOST_AT_ONCE:
            count *= 4
        paths = events * count / spent
        if paths < FEWEST_PATHS:
            raise NotApplicableError(TOO_SLOW)
        return math.ceil(paths)


def decay_of(model: OnOff) -> float:
    """Return the rate at which far tails of the level fall."""
    return superposition_of(model).decay


def sample(
    model: OnOff, targets: list[float], seed: int, events: int, workers: int | None, executor: Executor | None
) -> list[Series]:
    """Return the series for each target level, where the top stands for the losses."""
    superposed = superposition_of(model)
    climbers = [_Climber(superposed, level, model.top) for level in targets]
    paths = [climber.paths_for(_EFFORT * events / BATCHES) for climber in climbers]
    units = in_units(_unit, (climbers, paths, seed, most_events(_EFFORT * events)), workers, executor)
    by_target = np.concatenate(units).transpose(1, 2, 0)
    series = []
    for level, count, (reached, lost) in zip(targets, paths, by_target, strict=True):
        weights = np.full(BATCHES, float(count))
        if level < model.top:
            series.append(Series("level", "sf", level, reached, weights))
        else:
            series.append(Series("p_full", "value", math.nan, reached, weights))
            series.append(Series("loss_rate", "value", math.nan, lost, weights))
            series.append(Series("loss_fraction", "value", math.nan, lost, weights * superposed.mean_input))
    return series


def _unit(climbers: list[_Climber], paths: list[int], seed: int, budget: int, unit: int) -> Array:
    """Return what reached each target, and what was lost, in each of a unit's batches."""
    rng = stream(seed, RARE, unit)
    batches = np.zeros((BATCHES // UNITS, len(climbers), 2))
    for batch in batches:
        for totals, climber, count in zip(batch, climbers, paths, strict=True):
            for done in range(0, count, _MOST_AT_ONCE):
                sums = climber.run(rng, min(count - done, _MOST_AT_ONCE), budget)
                totals += sums.reached, sums.lost
        tick(1)
    return batches


@kernel
def _climb(
    rng: np.random.Generator,
    moves: _Moves,
    tilts: Array,
    starts: Array,
    level: float,
    floor: float,
    budget: int,
    log_ratios: Array,
    reached: Array,
) -> int:
    """Run a path from each row of `starts` until it passes `level` or `floor`, and return the events spent.

    One that is `reached` adds the log-likelihood ratio of each tilt to its row of `log_ratios`.
    """
    count = len(moves.sources)
    jumps = np.zeros((len(moves.edges), count))
    exposures = np.zeros((len(moves.edges), count))  # the time for which a source could have made each move
    intensities = np.empty(count)
    occupancy = np.empty(starts.shape[1])
    events = 0
    for path in range(len(tilts)):
        occupancy[:] = starts[path]
        rates = moves.rates[tilts[path]]
        time = height = 0.0
        cell = 0
        while floor <= height <= level and events < budget:
            events += 1
            inflow = total = 0.0
            for phase in range(len(occupancy)):
                inflow += occupancy[phase] * moves.inputs[phase]
            net = inflow - moves.capacity if abs(inflow - moves.capacity) > ROUNDING * inflow else 0.0
            for move in range(count):
                total += occupancy[moves.sources[move]] * rates[cell, move]
                intensities[move] = total
            stay = rng.standard_exponential() / total
            leaves_the_cell = time + stay >= moves.edges[cell]
            if leaves_the_cell:
                stay = moves.edges[cell] - time
            if height + net * stay > level:
                stay = (level - height) / net
                reached[path] = True
            for move in range(count):
                exposures[cell, move] += occupancy[moves.sources[move]] * stay
            if reached[path]:
                break
            time += stay
            height += net * stay
            if leaves_the_cell:
                cell += 1
                continue
            draw = rng.random() * total
            chosen = 0
            for move in range(count - 1):
                chosen += draw >= intensities[move]
            occupancy[moves.sources[chosen]] -= 1
            occupancy[moves.targets[chosen]] += 1
            jumps[cell, chosen] += 1
        if reached[path]:
            _add_log_ratios(moves, jumps[: cell + 1], exposures[: cell + 1], log_ratios[path])
        jumps[: cell + 1] = 0
        exposures[: cell + 1] = 0
    return events


@kernel
def _add_log_ratios(moves: _Moves, jumps: Array, exposures: Array, log_ratios: Array) -> None:
    for tilt in range(len(log_ratios)):
        for cell in range(jumps.shape[0]):
            for move in range(jumps.shape[1]):
                log_ratios[tilt] += jumps[cell, move] * moves.log_factors[tilt, cell, move]
                log_ratios[tilt] -= exposures[cell, move] * moves.extra_rates[tilt, cell, move]
