"""What a run is likely to have missed, judged from the model: a sample cannot show a state that it never met.

An episode is a transition, or a long duration, that carries a fair share of the variance although the run expects only
a few of its kind. Checks allow for the episodes, and a run in which they matter much is inconclusive.
"""

import math
from collections.abc import Iterator
from functools import lru_cache, singledispatch
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from fluidq._chains import block, off_diagonal, sojourns
from fluidq._errors import FluidqError
from fluidq._types import Array
from fluidq.analytic.distributions.laws import law_of
from fluidq.analytic.drivers import Cuts, cuts_of, expand, law_of as shares_of
from fluidq.measures import Measure
from fluidq.models import BlockChain, FiniteQBD, MarkovFluid, Model, Mountain, OnOff, QueueFed
from fluidq.models.durations import Law, Pareto
from fluidq.simulate import Run, Series

_FEW = 12
_QBD_STATES = 400


class _Group(NamedTuple):
    """Kinds of happening: how many there are for each event, and the time, volume and events that each adds.

    Each row of `sizes` is a way to rank them.
    """

    frequency: Array
    time: Array
    volume: Array
    events: Array
    sizes: Array


class BlindSpots:
    """The episodes of one run. `share` is the part of its time that they may sway, and `heavy` marks Pareto tails."""

    def __init__(self, run: Run) -> None:
        model, drift = run.model, next(run.series("drift"))
        self._time = next(run.series("p_empty")).weights.sum()
        self.top, self._offered = model.top, next(run.series("loss_fraction")).weights.sum() / self._time
        self._groups, self._events = _groups(model), run.events
        self._slow = self._time / len(drift.weights) / max(2, run.plan.units / 16)
        # How fast a heap of fluid goes: by drift, or by diffusion to an end.
        self._speed = abs(drift.estimate) + drift.standard_error * (
            1 + drift.standard_error * self._time / (self.top or 1)
        )
        self.heavy = any(isinstance(law, Pareto) and law.shape <= 4 for law, *_ in _durations(model))
        self._linear, self._square = self._episodes(run.events, 2, 0.1), self._episodes(run.events, 4, 0.3)
        self.share = self.share_at(run.events)

    def share_at(self, events: float) -> float:
        """Return the `share` that a run of so many events would have."""
        count, time = self._episodes(events, 2, 0.1)[:2]
        return float(count @ time / self._time * self._events / events)

    def _episodes(self, events: float, power: int, least: float) -> Array:
        """Rows of the episodes' doubtful count, and of their time, volume and events."""
        found = [np.zeros((4, 0))]
        for group in self._groups:
            counts, live = group.frequency * events, np.zeros(len(group.time), bool)
            for sizes in group.sizes:
                order = np.argsort(-sizes) if counts.min() < _FEW else np.zeros(0, int)
                rare = group.time > self._slow * events / self._events
                rare[order[np.cumsum(counts[order]) < _FEW]] = True
                weights = counts * (sizes / (sizes.max() or 1)) ** power
                live |= rare & (sizes > 0) & (weights[rare].sum() > least * weights.sum())
            heap = np.minimum(group.volume[live], self.top)
            doubt = counts[live] * min(1, 4 / math.sqrt(counts[live].sum() or 1))
            time = group.time[live] + heap / (self._speed or math.inf)
            found.append(np.array([doubt, time, group.volume[live], group.events[live]]))
        return np.hstack(found)

    def allowance(self, measure: Measure, series: Series) -> float:
        """Return how far the episodes may move an estimate."""
        is_square = series.statistic == "mean" and measure.over != "periods"
        count, time, volume, events = np.hstack([self._linear, self._square]) if is_square else self._linear
        weight = {"time": time, "drops": volume + time * self._offered, "periods": events}[measure.over]
        if "input" in measure.needs:
            weight = volume + time * self._offered
        if series.statistic == "sf" or measure.type in ("probability", "count"):
            total = weight
        elif is_square:
            total = weight * (np.minimum(volume, self.top) if measure.below_top else time)
        else:
            total = time if measure.unit == "time" else volume
        return float(count @ (total + abs(series.estimate) * weight) / series.weights.sum()) if count.any() else 0.0


@lru_cache(maxsize=2)
def _groups(model: Model) -> list[_Group]:
    groups = [_of_duration(*each) for each in _durations(model)]
    if isinstance(model, FiniteQBD):
        groups.append(_of_steps(model))
    try:
        chain = _chain(model)
    except FluidqError:  # too large to look into
        chain = None
    return groups if chain is None or not chain[0].any() else [*groups, _of_chain(*chain)]


@singledispatch
def _chain(model: Model) -> tuple[Array, Array] | None:
    """The rates between states, and rows of the rates at which volume moves."""
    return None


@_chain.register
def _markov(model: MarkovFluid) -> tuple[Array, Array]:
    off = off_diagonal(model.generator)
    if model.empty_generator is not None and not model.net[model.recurrent].max() > 0:
        off = off_diagonal(model.empty_generator)
    return off, np.array([model.net, *(model.flows or ())])


@_chain.register
def _countable(model: BlockChain | QueueFed) -> tuple[Array, Array]:
    found = expand(model)
    chain = next(cuts_of(found, 1e-7))[1] if isinstance(found, Cuts) else found
    return chain.off, chain.rates[None]


@_chain.register
def _qbd(model: FiniteQBD) -> tuple[Array, Array]:
    """The phases behave otherwise at the two ends, so the levels count too, less some of the middle ones."""
    up, down = model.up.sum(1), model.down.sum(1)
    flows, most = np.array([up - down, up, down]), _QBD_STATES // len(up)
    if most < 1:
        return model.up + model.local + model.down, flows
    levels = 1 + min(model.top_level, most)
    off = block_diag(model.end_rates[0], *[model.local] * (levels - 2), model.end_rates[1])
    off += np.kron(np.eye(levels, k=1), model.up) + np.kron(np.eye(levels, k=-1), model.down)
    return off, np.tile(flows, levels)


def _of_chain(off: Array, flows: Array) -> _Group:
    """A transition adds the jump that it makes in the solution of Poisson's equation."""
    shares = shares_of(off)
    kept = np.flatnonzero(shares > 1e-100)
    leaving, beyond = off.sum(1)[kept], np.delete(off[kept], kept, axis=1).sum(1)
    off, flows, shares, net = block(off, kept, kept), flows[:, kept], shares[kept], flows[0, kept]
    marks = [net > 0, net < 0, *(np.arange(len(net)) * turn % 1 < 0.5 for turn in (0.618, 0.414))]
    rewards = np.array([*marks, *flows, np.maximum(net, 0), np.minimum(net, 0), leaving]).T
    others, values = np.delete(np.arange(len(net)), (shares * leaving).argmax()), np.zeros(rewards.shape)
    if len(others):
        exits = np.delete(off[others], others, axis=1).sum(1) + beyond[others]
        values[others] = sojourns(block(off, others, others), exits) @ (rewards - shares @ rewards)[others]
    values *= np.ptp(rewards, axis=0) > 0
    source, target = np.nonzero(off) if off.any() else np.zeros((2, 1), int)
    frequency = shares[source] * off[source, target] / (shares @ leaving or 1)
    if len(source) > 50_000:  # in a dense chain, states stand for the transitions into them
        jumps, frequency = np.abs(values - shares @ values).T, shares * leaving / (shares @ leaving)
    else:
        jumps = np.abs(values[target] - values[source]).T
    return _Group(frequency, jumps[:4].max(0), jumps[4:-1].max(0), 1 + jumps[-1], jumps)


def _of_steps(model: FiniteQBD) -> _Group:
    """The phases may change far more often than the level. A step against the drift lasts until one with it."""
    rates = model.up + model.local + model.down
    shares = shares_of(rates)
    seldom, often = sorted(shares @ each.sum(1) for each in (model.up, model.down))
    total, one = shares @ rates.sum(1) or 1, np.ones(1) * (often > 0)
    return _Group(one * seldom / total, one / (often or 1), one, one * total / (often or 1), one[None])


def _durations(model: Model) -> Iterator[tuple[Law, float, float, float]]:
    """Each duration, with its draws for each event, the rate at which it moves volume, and its sway on the driver."""
    if isinstance(model, Mountain):
        leaving = model.middle_to_low + model.middle_to_high
        yield model.low, model.middle_to_low / leaving / 2, -model.slopes[0], 1.0
        yield model.high, model.middle_to_high / leaving / 2, model.slopes[2], 1.0
    elif isinstance(model, OnOff):
        cycles = [each.count / (each.on.expectation + each.off.expectation) for each in model.sources]
        for each, rate in zip(model.sources, cycles, strict=True):
            yield from ((law, rate / sum(cycles) / 2, each.peak_rate, each.count**-0.5) for law in (each.on, each.off))
    elif isinstance(model, QueueFed):
        yield model.service, 0.5, model.rate_per_server, model.usable_servers**-0.5


def _of_duration(duration: Law, draws: float, speed: float, sway: float) -> _Group:
    law = law_of(duration)
    edges = law.mean * 1.25 ** np.arange(-20.0, 140)
    with np.errstate(all="ignore"):
        chances = np.maximum(-np.diff(law.sf(edges), prepend=1), 0)
    # The body goes in thin slices, so that a few of its draws can count as rare.
    sizes, chances = np.repeat(edges[chances > 0], 4), np.repeat(chances[chances > 0], 4) / 4
    return _Group(draws * chances, sway * sizes, speed * sizes, 1 + sway * sizes / law.mean / draws, sizes[None])
