"""Happenings, and those of a Markov chain: its transitions, each weighed by Poisson's equation."""

from typing import Any, NamedTuple

import numpy as np

from fluidq._chains import sojourns
from fluidq._types import Array

_RAREST = 1e-100  # rarer states are left out, since the waits for them would overflow
_MOST_TRANSITIONS = 50_000  # in a denser chain, each state stands for the transitions into it
_SCATTER = (0.618, 0.414)  # irrational steps, each of which marks half of the states without a pattern


class Place(NamedTuple):
    """The part of the time in which a chain is in force: that of "p_empty" or "p_full", or that of some regimes."""

    measure: str
    regimes: range = range(0)


class Happenings(NamedTuple):
    """Kinds of happening: the number of each for one event of a run, and the time, volume and events that one adds.

    Each row of `sizes` is a way to rank them. The driver has `pace` events per unit of time, in the `place` where they
    happen or, if that is None, throughout. If they go `by_level`, the driver's state alone does not say how often.
    """

    frequency: Array
    time: Array
    volume: Array
    events: Array
    sizes: Array
    pace: float
    place: Place | None = None
    by_level: bool = False


class Chain(NamedTuple):
    """The dense or sparse rates `off` between states, and the states' `shares` of time.

    Each row of `flows` holds rates at which volume moves, the net rate first. If the states include the level, `ends`
    marks those at each end of the buffer. `in_vain` has the rates of events that leave each state as it was.
    """

    off: Any
    flows: Array
    shares: Array
    place: Place | None = None
    ends: tuple[Array, ...] = ()
    in_vain: Array | None = None


def transitions_of(chain: Chain) -> Happenings:
    """A transition from i to j adds |v[j] - v[i]| to a sum of rewards r, where v solves Q v = mean(r) - r (Poisson).

    The rewards are of three sorts: time in some sets of states, volume moved, and events.
    """
    kept = np.flatnonzero(chain.shares > _RAREST)
    shares = chain.shares[kept]
    leaving = chain.off.sum(axis=1)[kept]
    paces = leaving if chain.in_vain is None else leaving + chain.in_vain[kept]
    flows = chain.flows[:, kept]
    net = flows[0]
    scattered = [np.arange(len(net)) * step % 1 < 0.5 for step in _SCATTER]
    at_ends = [is_there[kept] for is_there in chain.ends]
    times = [net > 0, net < 0, *at_ends, *scattered]
    volumes = [*flows, np.maximum(net, 0), np.minimum(net, 0)]
    rewards = np.array([*times, *volumes, paces]).T

    values = np.zeros(rewards.shape)
    home = (shares * leaving).argmax()
    away = np.delete(np.arange(len(kept)), home)
    if len(away):
        excess = rewards - shares @ rewards
        values[away] = _sums_until_exit(chain.off, kept[away], excess[away])
    values[:, np.ptp(rewards, axis=0) == 0] = 0  # a constant reward leaves only rounding

    off = chain.off[kept][:, kept]
    source, target = off.nonzero()
    event_rate = shares @ paces or 1
    if 0 < len(source) <= _MOST_TRANSITIONS:
        frequency = shares[source] * off[source, target] / event_rate
        jumps = np.abs(values[target] - values[source]).T
    else:
        frequency = shares * leaving / event_rate
        jumps = np.abs(values - shares @ values).T
    time, volume, events = np.split(jumps, [len(times), len(times) + len(volumes)])
    return Happenings(
        frequency,
        time=time.max(0),
        volume=volume.max(0),
        events=1 + events[0],
        sizes=jumps,
        place=chain.place,
        pace=event_rate,
        by_level=chain.place is not None or bool(chain.ends),
    )


def _sums_until_exit(off: Any, states: Array, rewards: Array) -> Array:
    """Return, from each of some states, the mean rewards that are gathered until the chain leaves them all."""
    rows = off[states]
    if isinstance(off, np.ndarray):
        exits = np.delete(rows, states, axis=1).sum(1)
        return np.asarray(sojourns(rows[:, states], exits) @ rewards)
    from scipy import sparse

    from fluidq.analytic.projection import Factors, Ordering

    within = rows[:, states]
    return Factors(sparse.diags_array(rows.sum(axis=1)) - within, Ordering(within, copies=1)).solve(rewards)
