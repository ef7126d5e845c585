"""The outline of a driver: what happens in it, how often, and how much each happening weighs.

A sample cannot show a state that it never met, so the verdict asks the model what a run is likely to have missed.
Orders of magnitude are enough for that, and the outline never solves for the level.
"""

from collections.abc import Iterator
from functools import lru_cache, singledispatch
from typing import NamedTuple

import numpy as np

from fluidq._chains import block, off_diagonal, sojourns
from fluidq._errors import FluidqError
from fluidq._types import Array
from fluidq.analytic.distributions.laws import law_of
from fluidq.analytic.drivers import Cuts, cuts_of, expand, law_of as shares_of
from fluidq.models import BlockChain, FiniteQBD, MarkovFluid, Model, Mountain, OnOff, QueueFed
from fluidq.models.durations import Law

_QBD_STATES = 400  # of a QBD, only so many states are listed, which takes a few hundredths of a second
_CUT_MASS = 1e-7  # an infinite driver is cut where about this much of its law is left
_RAREST = 1e-100  # rarer states are left out, since the waits for them would overflow
_MOST_TRANSITIONS = 50_000  # in a denser chain, each state stands for the transitions into it
_SCATTER = (0.618, 0.414)  # irrational steps, each of which marks half of the states without a pattern
_SLICES = 1.25 ** np.arange(-20.0, 140)  # the lengths, in means, at which the law of a duration is sliced
_PARTS = 4  # each slice is split again, so that a few of its draws can count as rare


class Happenings(NamedTuple):
    """Kinds of happening: the number of each for one event of a run, and the time, volume and events that one adds.

    Each row of `sizes` is a way to rank them.
    """

    frequency: Array
    time: Array
    volume: Array
    events: Array
    sizes: Array


class Outline(NamedTuple):
    """Groups of `happenings`, and the least order at which a duration has an infinite moment."""

    happenings: tuple[Happenings, ...]
    tail_index: float


class _Duration(NamedTuple):
    """A duration's `draws` for each event, the `speed` at which it moves volume, and its `sway` on the whole driver."""

    law: Law
    draws: float
    speed: float
    sway: float


class _Chain(NamedTuple):
    """The rates `off` between states, and rows of the rates at which volume moves, the net rate first."""

    off: Array
    flows: Array


@lru_cache(maxsize=2)
def outline_of(model: Model) -> Outline:
    """Return the outline of a model's driver."""
    durations = list(_durations(model))
    happenings = [_lengths_of(each) for each in durations]
    if isinstance(model, FiniteQBD):
        happenings.append(_steps_against_the_drift(model))
    try:
        chains = list(_chains(model))
    except FluidqError:  # too large to list, or not of phase type: its durations stand for it
        chains = []
    happenings += [_transitions_of(chain) for chain in chains if chain.off.any()]
    tail_index = min((law_of(each.law).index for each in durations), default=np.inf)
    return Outline(tuple(happenings), tail_index)


def _durations(model: Model) -> Iterator[_Duration]:
    """Every other event is taken to start a duration. One of n equal sources or servers has a sway of 1 / sqrt(n)."""
    if isinstance(model, Mountain):
        leaving = model.middle_to_low + model.middle_to_high
        yield _Duration(model.low, draws=model.middle_to_low / leaving / 2, speed=-model.slopes[0], sway=1.0)
        yield _Duration(model.high, draws=model.middle_to_high / leaving / 2, speed=model.slopes[2], sway=1.0)
    elif isinstance(model, OnOff):
        cycle_rates = [each.count / (each.on.expectation + each.off.expectation) for each in model.sources]
        for sources, rate in zip(model.sources, cycle_rates, strict=True):
            draws = rate / sum(cycle_rates) / 2
            for law in (sources.on, sources.off):
                yield _Duration(law, draws=draws, speed=sources.peak_rate, sway=sources.count**-0.5)
    elif isinstance(model, QueueFed):
        yield _Duration(model.service, draws=0.5, speed=model.rate_per_server, sway=model.usable_servers**-0.5)


def _lengths_of(duration: _Duration) -> Happenings:
    """Each happening is a draw that falls in one slice of the duration's law."""
    law = law_of(duration.law)
    edges = law.mean * _SLICES
    with np.errstate(all="ignore"):
        chances = -np.diff(law.sf(edges), prepend=1)
    possible = chances > 0
    lengths = np.repeat(edges[possible], _PARTS)
    chances = np.repeat(chances[possible], _PARTS) / _PARTS
    time = duration.sway * lengths
    return Happenings(
        frequency=duration.draws * chances,
        time=time,
        volume=duration.speed * lengths,
        events=1 + time / law.mean / duration.draws,
        sizes=lengths[None],
    )


def _steps_against_the_drift(model: FiniteQBD) -> Happenings:
    """The phases may change far more often than the level. A step against the drift lasts until one with it."""
    rates = model.up + model.local + model.down
    shares = shares_of(rates)
    seldom, often = sorted([shares @ model.up.sum(1), shares @ model.down.sum(1)])
    if often == 0:
        nothing = np.zeros(1)
        return Happenings(frequency=nothing, time=nothing, volume=nothing, events=nothing, sizes=nothing[None])
    event_rate = shares @ rates.sum(1)
    return Happenings(
        frequency=np.array([seldom / event_rate]),
        time=np.array([1 / often]),
        volume=np.ones(1),
        events=np.array([event_rate / often]),
        sizes=np.ones((1, 1)),
    )


@singledispatch
def _chains(model: Model) -> Iterator[_Chain]:
    """Yield the chains that drive a model, unless its durations say all."""
    yield from ()


@_chains.register
def _markov(model: MarkovFluid) -> Iterator[_Chain]:
    generator = model.generator
    never_rises = not model.net[model.recurrent].max() > 0
    if model.empty_generator is not None and never_rises:
        generator = model.empty_generator
    yield _Chain(off_diagonal(generator), np.array([model.net, *(model.flows or ())]))


@_chains.register
def _countable(model: BlockChain | QueueFed) -> Iterator[_Chain]:
    chain = expand(model)
    if isinstance(chain, Cuts):
        _, chain, _ = next(cuts_of(chain, _CUT_MASS))
    yield _Chain(chain.off, chain.rates[None])


@_chains.register
def _qbd(model: FiniteQBD) -> Iterator[_Chain]:
    """The phases behave otherwise at the two ends, so the levels count too, less some of the middle ones."""
    from scipy.linalg import block_diag

    rises = model.up.sum(1)
    falls = model.down.sum(1)
    flows = np.array([rises - falls, rises, falls])
    highest = min(model.top_level, _QBD_STATES // len(rises))
    if highest < 1:
        yield _Chain(model.up + model.local + model.down, flows)
        return
    levels = highest + 1
    bottom, top = model.end_rates
    off = block_diag(bottom, *(model.local for _ in range(levels - 2)), top)
    off += np.kron(np.eye(levels, k=1), model.up)
    off += np.kron(np.eye(levels, k=-1), model.down)
    yield _Chain(off, np.tile(flows, levels))


def _transitions_of(chain: _Chain) -> Happenings:
    """A transition from i to j adds |v[j] - v[i]| to a sum of rewards r, where v solves Q v = mean(r) - r (Poisson).

    The rewards are of three sorts: time in some sets of states, volume moved, and events.
    """
    shares = shares_of(chain.off)
    kept = np.flatnonzero(shares > _RAREST)
    shares = shares[kept]
    leaving = chain.off.sum(1)[kept]
    flows = chain.flows[:, kept]
    net = flows[0]
    scattered = [np.arange(len(net)) * step % 1 < 0.5 for step in _SCATTER]
    times = [net > 0, net < 0, *scattered]
    volumes = [*flows, np.maximum(net, 0), np.minimum(net, 0)]
    values = _poisson(chain.off, kept, shares, rewards=np.array([*times, *volumes, leaving]).T)

    off = block(chain.off, kept, kept)
    source, target = np.nonzero(off) if off.any() else np.zeros((2, 1), int)
    event_rate = shares @ leaving or 1
    if len(source) > _MOST_TRANSITIONS:
        frequency = shares * leaving / event_rate
        jumps = np.abs(values - shares @ values).T
    else:
        frequency = shares[source] * off[source, target] / event_rate
        jumps = np.abs(values[target] - values[source]).T
    time, volume, events = np.split(jumps, [len(times), len(times) + len(volumes)])
    return Happenings(frequency, time=time.max(0), volume=volume.max(0), events=1 + events[0], sizes=jumps)


def _poisson(off: Array, kept: Array, shares: Array, rewards: Array) -> Array:
    """Return, from each kept state, the rewards in excess of their mean until the most visited state is reached."""
    home = (shares * off.sum(1)[kept]).argmax()
    others = np.delete(np.arange(len(kept)), home)
    values = np.zeros(rewards.shape)
    if len(others):
        away = kept[others]
        exits = np.delete(off[away], away, axis=1).sum(1)
        excess = rewards - shares @ rewards
        values[others] = sojourns(block(off, away, away), exits) @ excess[others]
    values[:, np.ptp(rewards, axis=0) == 0] = 0  # a constant reward leaves only rounding
    return values
