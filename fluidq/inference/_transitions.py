"""The transitions of a driver, each with how often it comes and how much it adds to the sums of a run.

Orders of magnitude are enough. Nothing here solves for the level.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from fluidq._chains import closed_classes, fundamental_matrix, off_diagonal, stationary_law
from fluidq._types import Array
from fluidq.models import durations as laws

_RAREST = 1e-100  # rarer states are left out, since the waits for them would overflow
_MOST_TRANSITIONS = 50_000  # in a denser chain, each state stands for the transitions into it
_SCATTER = (0.618, 0.414)  # irrational steps, each of which marks half of the states without a pattern
_SLICES = 1.25 ** np.arange(-20.0, 140)  # the lengths, in means, at which the law of a duration is sliced
_PARTS = 4  # each slice is split again, so that a few of its draws can count as rare
_MOST_WORK = 5e10  # multiplications, which take seconds; of a larger chain only the sojourns are looked at
_SHIFT = 1e-14  # of each rate of leaving: keeps a sparse generator regular, for inverse iteration


class Transitions(NamedTuple):
    """Kinds of transition: the `rate` of each per unit time, and the time, volume and events that one adds.

    Each row of `sizes` is a way to rank them. `rate` is None where it depends on the level.
    """

    rate: Array | None
    time: Array
    volume: Array
    events: Array
    sizes: Array

    def cut_to(self, events: float) -> "Transitions":
        """Return the transitions as independent paths of so many events meet them: a long one in pieces."""
        pieces = np.maximum(self.events / events, 1)
        rate = None if self.rate is None else self.rate * pieces
        return Transitions(rate, self.time / pieces, self.volume / pieces, self.events / pieces, self.sizes / pieces)


class RewardChain:
    """A Markov chain with dense or sparse `rates`. Each row of `flows` is a rate of volume, net first."""

    def __init__(self, rates: Any, flows: Array) -> None:
        is_sparse = sparse.issparse(rates)
        self.off = sparse.csr_array(rates - sparse.diags_array(rates.diagonal())) if is_sparse else off_diagonal(rates)
        self.flows = flows
        self._is_too_large = is_sparse and _work_of_factors(self.off) > _MOST_WORK
        if self._is_too_large:
            self.shares = np.full(rates.shape[0], 1 / rates.shape[0])
        else:
            self.shares = _sparse_law(self.off) if is_sparse else stationary_law(self.off)
        self.paces = rates.maximum(0).sum(axis=1) if is_sparse else np.maximum(rates, 0).sum(1)  # loops are events too
        self.pace = float(self.shares @ self.paces)
        self.drift = float(self.shares @ flows[0])

    def transitions(self, *marked: Array) -> Transitions:
        """A move from i to j adds v[j] - v[i] to a sum of rewards r, where v solves Poisson's equation Q v = E r - r.

        The rewards are time in some sets of states, the `marked` ones among them; volume moved; and events. See Glynn
        and Meyn, "A Liapounov bound for solutions of the Poisson equation", Ann. Probab. 24, 1996.
        """
        if self._is_too_large:
            return self._longest_sojourn()
        kept = np.flatnonzero(self.shares > _RAREST)
        shares = self.shares[kept]
        leaving = self.off.sum(axis=1)[kept]
        net = self.flows[0, kept]
        scattered = [np.arange(len(net)) * step % 1 < 0.5 for step in _SCATTER]
        times = [net > 0, net < 0, *(each[kept] for each in marked), *scattered]
        volumes = [*self.flows[:, kept], np.maximum(net, 0), np.minimum(net, 0)]
        rewards = np.array([*times, *volumes, self.paces[kept]]).T

        values = np.zeros(rewards.shape)
        away = np.delete(np.arange(len(kept)), (shares * leaving).argmax())
        if len(away):
            excess = rewards - shares @ rewards
            values[away] = _sums_until_exit(self.off, kept[away], excess[away])
        values[:, np.ptp(rewards, axis=0) == 0] = 0  # a constant reward leaves only rounding

        off = self.off[kept][:, kept]
        source, target = off.nonzero()
        if 0 < len(source) <= _MOST_TRANSITIONS:
            rate = shares[source] * off[source, target]
            sizes = np.abs(values[target] - values[source]).T
        else:
            rate = shares * leaving
            sizes = np.abs(values - shares @ values).T
        time, volume, events = np.split(sizes, [len(times), len(times) + len(volumes)])
        return Transitions(rate, time=time.max(0), volume=volume.max(0), events=1 + events[0], sizes=sizes)

    def largest(self) -> Transitions:
        """Return one transition that adds as much as any does, or any one sojourn, at a rate that is not known."""
        each, stay = self.transitions(), self._longest_sojourn()
        time, volume, events = (np.maximum(a.max(), b) for a, b in zip(each[1:4], stay[1:4], strict=True))
        return stay._replace(time=time, volume=volume, events=events)

    def _longest_sojourn(self) -> Transitions:
        leaving = self.off.sum(axis=1)
        stays = 1 / np.where(leaving > 0, leaving, np.inf)
        volume = np.abs(self.flows * stays).max()
        return Transitions(None, stays.max(keepdims=True), np.array([volume]), np.ones(1), sizes=np.ones((1, 1)))


def _work_of_factors(off: Any) -> float:
    """Bound the work of a sparse factorisation by that in the order of Cuthill and McKee."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    position = np.argsort(reverse_cuthill_mckee(sparse.csr_matrix(off)))
    source, target = off.nonzero()
    heights = np.zeros(len(position))
    np.maximum.at(heights, np.maximum(position[source], position[target]), np.abs(position[source] - position[target]))
    return float(heights @ heights)


def _sums_until_exit(off: Any, states: Array, rewards: Array) -> Array:
    """Return, from each of some states, the mean rewards that are gathered until the chain leaves them all."""
    rows = off[states]
    if sparse.issparse(off):
        return np.asarray(_factors(rows.sum(axis=1), rows[:, states]).solve(rewards))
    exits = np.delete(rows, states, axis=1).sum(1)
    return np.asarray(fundamental_matrix(rows[:, states], exits) @ rewards)


def _sparse_law(off: Any) -> Array:
    """Return the stationary law, by two steps of inverse iteration on the chain of jumps."""
    closed = closed_classes(off)[0]
    shares = np.zeros(off.shape[0])
    shares[closed] = 1.0
    if len(closed) > 1:
        within = off[closed][:, closed]
        leaving = within.sum(axis=1)
        factors = _factors(leaving, within)
        visits = leaving * factors.solve(shares[closed], trans="T")
        shares[closed] = np.abs(factors.solve(visits, trans="T"))
    return np.asarray(shares / shares.sum())


def _factors(leaving: Array, within: Any) -> Any:
    """Return the LU factors of minus a subgenerator. It is an M-matrix, and needs no pivoting."""
    from scipy.sparse.linalg import splu

    matrix = sparse.csc_array(sparse.diags_array(leaving * (1 + _SHIFT)) - within)
    return splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})


class Draws(NamedTuple):
    """Draws from a `law`, at a `rate` per unit time. One of length x adds `time` x and `volume` x.

    While it lasts, the driver has its usual events but for those at `halted` per unit time.
    """

    law: laws.Law
    rate: float
    time: float
    volume: float
    halted: float | None = None

    def transitions(self, pace: float) -> Transitions:
        """Each is a draw that falls in one slice of the law. The whole driver has `pace` events per unit time."""
        edges = self.law.expectation * _SLICES
        with np.errstate(all="ignore"):
            chances = -np.diff(_tail(self.law, edges), prepend=1)
        lengths = np.repeat(edges[chances > 0], _PARTS)
        rate = self.rate * np.repeat(chances[chances > 0], _PARTS) / _PARTS
        time = self.time * lengths
        events = 1 + (time * pace if self.halted is None else lengths * max(pace - self.halted, 0))
        return Transitions(rate, time=time, volume=self.volume * lengths, events=events, sizes=lengths[None])

    @property
    def tail_index(self) -> float:
        """The least order at which a moment of the law is infinite."""
        return self.law.shape if isinstance(self.law, laws.Pareto) else math.inf


def _tail(law: laws.Law, x: Array) -> Array:
    """Return P(X > x), or for a phase-type law its order of magnitude."""
    y = x / law.expectation
    match law:
        case laws.Erlang() | laws.Gamma():
            tail = special.gammaincc(law.shape, law.shape * y)
        case laws.Weibull():
            tail = np.exp(-((y * math.gamma(1 + 1 / law.shape)) ** law.shape))
        case laws.Lognormal():
            variance = math.log1p(law.cv**2)
            tail = special.ndtr(-(np.log(y) + variance / 2) / math.sqrt(variance))
        case laws.Pareto():
            tail = np.minimum((y * law.shape / (law.shape - 1)) ** -law.shape, 1)
        case laws.Hyperexponential():
            tail = np.exp(-x[:, None] / law.means) @ law.probs
        case laws.PhaseType():  # the chance of reaching a phase, times an exponential with the mean that is then left
            times = fundamental_matrix(law.subgenerator, law.exits)
            tail = (law.alpha @ times / times.diagonal() * np.exp(-x[:, None] / times.sum(1))).max(1)
        case laws.Empirical():
            tail = 1 - np.searchsorted(np.sort(law.samples), x, side="right") / len(law.samples)
        case laws.Uniform():
            tail = np.clip((law.high - x) / (law.high - law.low), 0, 1)
        case laws.Deterministic():
            tail = 1.0 * (y < 1)
        case _:
            tail = np.exp(-y)
    return np.asarray(tail)
