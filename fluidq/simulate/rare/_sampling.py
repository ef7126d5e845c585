"""Importance sampling of rare overflows.

A cycle runs from one idle state at level 0 back to it. Plain cycles give its mean length. Cycles that are made to leave
level 0 give the mean number of busy periods that start in each state. Busy periods are then run from those states
under the exponential tilt, until they reach the target. Every weight is the likelihood ratio of the simulated path, so
a poor tilt costs variance and adds no bias.
"""

import math
from collections.abc import Iterable
from concurrent.futures import Executor
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from fluidq._arguments import checked_seed
from fluidq._errors import NotApplicableError, UsageError
from fluidq._types import Array
from fluidq.models import Model, Source, load
from fluidq.simulate._draws import PILOT, RARE, stream
from fluidq.simulate._engines import checked_events
from fluidq.simulate._run import Series, frame_of
from fluidq.simulate._workers import each_result, tick
from fluidq.simulate.compiled import walks
from fluidq.simulate.rare._tables import Table, table_of
from fluidq.simulate.rare._tilt import decay_of, tilts_of, times_of, totals_of, value_of_leaving, ways_up

if TYPE_CHECKING:
    import pandas as pd

_BATCHES, _UNITS = 256, 8
_PILOT_EVENTS = 100_000
_DEPTH = 30  # minus the logarithm of a typical rare probability
_TOO_SLOW = "importance sampling needs more events: the buffer seldom empties, or the climb is long"


class Sampler(NamedTuple):
    """The tilted tables of a model. Its tails fall about as exp(-`decay` x)."""

    model: Model
    table: Table
    home: int
    decay: float
    chains: tuple[Any, Any, Any]
    log_h: Array
    log_v: Array = np.zeros(0)
    choices: Any = None

    def tilted(self, v: Array) -> "Sampler":
        """Return the sampler that climbs with its rates scaled by ratios of `v`."""
        plain, empty, bound = self.chains
        climbing = _with_exits(sparse.diags(1 / v) @ plain @ sparse.diags(v))
        return self._replace(choices=walks.choices(sparse.vstack([plain, empty, climbing, bound])), log_v=np.log(v))

    def cycles(self, rng: np.random.Generator, count: int, budget: int, bound: bool, seen: Array) -> tuple[Any, ...]:
        """Return the time, the input, the weighted starts of busy periods, and the events of so many cycles."""
        tallies, table = np.zeros((2, len(seen))), self.table
        chain = self.choices, table.net, table.inflow, self.log_h, self.home, self.model.top
        time, offered, events = walks.regenerate(rng, *chain, count, budget, bound, tallies, seen)
        # Later busy periods are counted by their rate, so that a rare way of starting one is not missed.
        return time, offered, tallies[0] + tallies[1] @ table.empty_rates * (table.net > 0), events, tallies[1]

    def climbs(
        self, rng: np.random.Generator, starts: Array, count: int, level: float, budget: int, seen: Array
    ) -> Array:
        """Return the mean hits, time above `level` and volume lost of a busy period, and the events spent."""
        promise = starts / starts.sum() * np.exp(self.log_v)
        origins = rng.choice(len(starts), count, p=promise / promise.sum())
        chain = self.choices, self.table.net, self.log_v
        *sums, events = walks.climb(rng, *chain, origins, level, self.model.top, 3 / self.decay, budget, seen)
        return np.append(np.array(sums) * promise.sum() / count, events)

    def require_nothing_missed(self, starts: Array, idle: Array, cycled: Array) -> None:
        """Refuse if states that no cycle entered would lead to a fair share of the overflows."""
        table, v = self.table, np.exp(self.log_v)
        missed = idle @ table.empty_rates * ((idle == 0) & (table.net <= 0))
        missed[self.home] = 0
        shares = [missed @ v / (starts @ v)]
        if not (table.rates != table.empty_rates).nnz:  # a rare state may also last for many busy periods
            shares += [ways_up(table.rates, table.net, self.home, prize)[~cycled].sum() for prize in (1.0, v)]
        if max(shares) > 1e-3:
            raise NotApplicableError("overflows come from states that importance sampling meets too seldom")

    def sees_the_input(self, met: Array) -> bool:
        """Whether plain cycles measure the input, given the number of batches in which they `met` each state."""
        table = self.table
        never_empty, always_empty = table.rates, self.chains[1] + sparse.diags(1.0 * (table.net > 0)) @ table.rates
        for rates in (never_empty, always_empty):
            volumes = times_of(rates, self.home) * table.inflow
            if volumes[met == 0].sum() + volumes[met < _BATCHES / 8].max(initial=0) > 1e-3 * volumes.sum():
                return False
        return True


def rare_events(
    model: Source,
    levels: Iterable[float] = (),
    *,
    seed: int | None = None,
    events: int = 30_000_000,
    workers: int | None = None,
    executor: Executor | None = None,
) -> "pd.DataFrame":
    """Estimate the tails of `level` and `peak` at `levels`, and the losses of a finite buffer, however rare they are.

    The driver must be Markov and the drift negative. About `events` are spent on each level. `loss_fraction` is
    left out if a fair share of the input comes from states too rare to sample; `loss_rate` is still given.
    """
    model = load(model)
    targets = [float(level) for level in levels]
    if not all(0 <= level < model.top for level in targets) or not (targets or model.top < math.inf):
        raise UsageError("levels must be 0 or more and below the top, and an infinite buffer needs at least one")
    targets += [model.top] if model.top < math.inf else []
    return frame_of(sample(model, targets, checked_seed(seed), checked_events(events, "compiled"), workers, executor))


def sample(
    model: Model, targets: list[float], seed: int, events: int, workers: int | None, executor: Executor | None
) -> list[Series]:
    """Return the series for each target level, where the top stands for the losses."""
    counts, tilts = _planned(sampler_of(model), targets, events / _BATCHES)
    most = 50 * events // _BATCHES + 10**5
    tasks = {unit: (model, targets, counts, tilts, seed, unit, most) for unit in range(_UNITS)}
    results = dict(each_result(_unit, tasks, workers, executor, "Sampling rare events", _BATCHES))
    rows, met = zip(*(results[unit] for unit in range(_UNITS)), strict=True)
    time, offered, periods, *rest = np.concatenate(rows).T
    series = []
    for level, (hits, above, lost) in zip(targets, np.reshape(rest, (len(targets), 3, -1)) * periods, strict=True):
        if level < model.top:
            series += [Series("level", "sf", level, above, time), Series("peak", "sf", level, hits, periods)]
        else:
            losses = [("p_full", above, time), ("loss_rate", lost, time)]
            losses += [("loss_fraction", lost, offered)] * sampler_of(model).sees_the_input(np.sum(met, axis=0))
            series += [Series(name, "value", math.nan, *sums) for name, *sums in losses if not model.why_not(name)]
    return series


def _planned(sampler: Sampler, targets: list[float], budget: float) -> tuple[list[int], list[Array]]:
    """How many plain cycles, bound cycles and climbs to each target fit in a batch, and each target's tilt.

    They are judged on a stream of their own.
    """
    rng, seen = stream(0, PILOT, RARE), np.zeros(len(sampler.log_v), bool)

    def fitting(share: float, spend: Any) -> int:
        count = 8
        while (spent := spend(count, 40 * _PILOT_EVENTS)) < _PILOT_EVENTS / 4:
            count *= 4
        if spent >= 40 * _PILOT_EVENTS or spent / count > 4 * share * budget:
            raise NotApplicableError(_TOO_SLOW)
        return math.ceil(share * budget * count / float(spent))

    counts = [
        fitting(0.25, lambda n, most, b=bound: sampler.cycles(rng, n, most, b, seen)[3]) for bound in (False, True)
    ]
    starts = sampler.cycles(rng, 100, 40 * _PILOT_EVENTS, True, seen)[2]
    if not starts.sum() > 0:
        raise NotApplicableError("busy periods are rarer than floating-point numbers reach")
    with np.errstate(all="ignore"):
        tilts = tilts_of(sampler.table.rates, sampler.table.net, sampler.decay, starts, targets)
    for level, tilt in zip(targets, tilts, strict=True):
        climber = sampler.tilted(tilt.v)
        counts.append(fitting(1, lambda n, most, x=level, c=climber: c.climbs(rng, starts, n, x, most, seen)[3]))
        if not counts[-1] * _BATCHES > 100 * tilt.spread:
            raise NotApplicableError("importance sampling needs more events: the weights of its paths vary widely")
    return counts, [tilt.v for tilt in tilts]


def _unit(
    model: Model, targets: list[float], counts: list[int], tilts: list[Array], seed: int, unit: int, budget: int
) -> tuple[Array, Array]:
    sampler, rng, rows = sampler_of(model), stream(seed, RARE, unit), []
    (cycled, climbed), tallies = np.zeros((2, len(sampler.log_v)), bool), np.zeros((2, len(sampler.log_v)))
    climbers = list(zip(map(sampler.tilted, tilts), targets, counts[2:], strict=True))
    met = np.zeros((_BATCHES // _UNITS, len(cycled)), bool)
    for seen in met:
        time, offered, _, plain, _ = sampler.cycles(rng, counts[0], budget, False, seen)
        cycled |= seen
        *_, starts, bound, idle = sampler.cycles(rng, counts[1], budget, True, cycled)
        tallies += starts, idle
        climbs = np.array([climber.climbs(rng, starts, n, x, budget, climbed) for climber, x, n in climbers])
        if max(plain, bound, *climbs[:, 3]) >= budget:
            raise NotApplicableError(_TOO_SLOW)
        if ((cycled | climbed) & sampler.table.cut).any():
            raise NotApplicableError("overflows take the driver beyond the states that importance sampling can hold")
        rows.append([time / counts[0], offered / counts[0], starts.sum() / counts[1], *climbs[:, :3].ravel()])
        tick(1)
    sampler.require_nothing_missed(tallies[0], tallies[1], cycled)
    return np.array(rows), met.sum(0)


@lru_cache(maxsize=2)
def sampler_of(model: Model) -> Sampler:
    """Tilt a model, or raise NotApplicableError."""
    if reason := model.why_not("peak"):
        raise NotApplicableError(f"importance sampling does not apply: {reason}")
    table = table_of(model)
    if not table.net.min() < 0 < table.net.max():
        raise NotApplicableError("the driver has more states than importance sampling can hold")
    idle = sparse.diags(1.0 * (table.net <= 0))
    plain, empty = _with_exits(table.rates), _with_exits(idle @ table.empty_rates)
    home = _home(table, plain, empty)
    with np.errstate(all="ignore"):
        decay = decay_of(table.rates, table.net, home)
        v = tilts_of(table.rates, table.net, decay, 1.0 * (np.arange(len(table.net)) == home), [_DEPTH / decay])[0].v
        h = value_of_leaving(empty, table.net, home, 1.0) + value_of_leaving(empty, table.net, home, v)
    bound = _with_exits(sparse.diags(1 / h) @ empty @ sparse.diags(h * (np.arange(len(h)) != home)))
    table = table._replace(net=np.array(table.net))
    return Sampler(model, table, home, decay, (plain, empty, bound), np.log(h)).tilted(v)


def _with_exits(rates: Any) -> Any:
    """Give each state with no way out a jump to itself."""
    return sparse.csr_matrix(rates + sparse.diags(1.0 * (totals_of(rates) == 0)))


def _home(table: Table, plain: Any, empty: Any) -> int:
    """The state that a short walk enters most often at level 0."""
    rng, states = stream(0, PILOT, RARE, 0), np.empty(_PILOT_EVENTS, np.int64)
    uniforms, times = rng.random(len(states)), rng.standard_exponential(len(states))
    choices = walks.choices(sparse.vstack([plain, empty]))
    walks.walk_with_floor(choices, np.array(table.net), math.inf, 0, 0.0, uniforms, times, states)
    steps = np.cumsum(table.net[states] * times)
    lowest = np.minimum.accumulate(np.minimum(steps, 0))
    at_floor = states[(steps == lowest) & (table.net[states] <= 0)]
    if len(at_floor) < 100:
        raise NotApplicableError("importance sampling needs a buffer that often empties")
    return int(np.bincount(at_floor).argmax())
