"""A listed driver with its tilts, ready to run cycles and climbs."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from fluidq._errors import NotApplicableError
from fluidq._types import Array
from fluidq.models import MarkovFluid, Model
from fluidq.simulate._draws import PILOT, RARE, stream
from fluidq.simulate.chains import ListedChain, chain_of, row_sums
from fluidq.simulate.compiled import walks
from fluidq.simulate.rare._batches import BATCHES, PILOT_EVENTS, TOO_SELDOM
from fluidq.simulate.rare._cycle_walks import Above, Walk, climb, regenerate
from fluidq.simulate.rare._exponent import Additive
from fluidq.simulate.rare._tilt import h_transform, tilts_of, times_of, value_of_leaving, ways_up

_EXPLORED_STATES = 1_500
_MOST_MOVES = 500_000
_MOST_FACTOR_WORK = 2e10  # states times the square of the band, which bounds each of some eighty factorisations
_TYPICAL_DEPTH = 30  # minus the logarithm of a typical rare probability
_RUNG = 3.0  # in lengths over which the tail falls by e: a path that far below the target seldom returns
_FAIR_SHARE = 1e-3  # of the overflows or of the input, which may come from states that the cycles do not meet
_FEWEST_VISITS = 100  # to level 0, in the short walk that finds home


class Cycles(NamedTuple):
    """The totals of some cycles, with the weighted busy periods that start in each state: all, and the cycles' first.

    `idle` and `busy` are each state's weighted times from those first ones on.
    """

    time: float
    offered: float
    starts: Array
    first_starts: Array
    idle: Array
    busy: Array
    events: int


class Climbs(NamedTuple):
    """The means over a busy period of reaching a level, each state's time above it and the volume lost.

    `stays` counts each state's stays above the level, and `events` all that were spent.
    """

    reached: float
    times: Array
    stays: Array
    lost: float
    events: int


class Sampler(NamedTuple):
    """A chain whose tails fall about as exp(-`decay` x). `plain`, `empty` and `bound` are rates for its `walk`."""

    chain: ListedChain
    decay: float
    plain: Any
    empty: Any
    bound: Any
    walk: Walk

    def tilted(self, v: Array) -> "Sampler":
        """Return the sampler that climbs with its rates scaled by ratios of `v`."""
        climbing = _with_exits(h_transform(self.plain, v))
        table = walks.choices(sparse.vstack([self.plain, self.empty, climbing, self.bound]))
        return self._replace(walk=self.walk._replace(table=table, log_v=np.log(v)))

    def cycles(self, rng: np.random.Generator, count: int, budget: int, seen: Array, *, bound: bool) -> Cycles:
        """Run so many cycles, plain or `bound` to leave level 0."""
        first_starts, idle, busy = np.zeros((3, len(seen)))
        time, offered, events = regenerate(rng, self.walk, count, budget, bound, first_starts, idle, busy, seen)
        # Later busy periods are counted by their rate, so that a rare way of starting one is not missed.
        later_starts = idle @ self.chain.empty_rates * (self.chain.net > 0)
        starts = first_starts + later_starts
        return Cycles(time, offered, starts=starts, first_starts=first_starts, idle=idle, busy=busy, events=events)

    def climbs(
        self, rng: np.random.Generator, count: int, budget: int, seen: Array, *, starts: Array, level: float
    ) -> Climbs:
        """Run so many busy periods towards a level. Each starts in a state drawn by its share of `starts` times v."""
        chances = starts / starts.sum() * np.exp(self.walk.log_v)
        origins = rng.choice(len(starts), count, p=chances / chances.sum())
        above = Above(times=np.zeros(len(starts)), stays=np.zeros(len(starts), np.int64))
        reached, lost, events = climb(rng, self.walk, origins, level, _RUNG / self.decay, budget, seen, above)
        scale = chances.sum() / count
        return Climbs(reached * scale, times=above.times * scale, stays=above.stays, lost=lost * scale, events=events)

    def require_nothing_missed(self, starts: Array, idle: Array, cycled: Array) -> None:
        """Refuse if states that no cycle entered would lead to a fair share of the overflows."""
        chain = self.chain
        home = self.walk.home
        v = np.exp(self.walk.log_v)
        missed_entries = idle @ chain.empty_rates * ((idle == 0) & (chain.net <= 0))
        missed_entries[home] = 0
        shares = [missed_entries @ v / (starts @ v)]
        if not (chain.rates != chain.empty_rates).nnz:  # a rare state may also last for many busy periods
            shares += [ways_up(chain.rates, chain.net, home, prize)[~cycled].sum() for prize in (1.0, v)]
        if max(shares) > _FAIR_SHARE:
            raise NotApplicableError(TOO_SELDOM)

    def sees_the_input(self, met: Array) -> bool:
        """Whether plain cycles measure the input, given the number of batches in which they `met` each state."""
        never_empty = self.chain.rates
        for rates in (never_empty, self._always_empty):
            volumes = times_of(rates, self.walk.home) * self.chain.inflow
            if _seldom_met(volumes, met) > _FAIR_SHARE * volumes.sum():
                return False
        return True

    def unseen_share(self, met: Array) -> float:
        """Return the share of time that plain cycles may lack, given the number of batches that `met` each state."""
        return _seldom_met(self.shares_of_time, met)

    @property
    def shares_of_time(self) -> Array:
        """The share of time in each state. With an `empty_generator`, that of a buffer which is nearly always empty."""
        times = times_of(self._always_empty, self.walk.home)
        return np.asarray(times / times.sum())

    @property
    def _always_empty(self) -> Any:
        """The driver's rates, if every busy period ended as soon as the level stopped rising."""
        return self.empty + sparse.diags(1.0 * (self.chain.net > 0)) @ self.chain.rates


def _seldom_met(amounts: Array, met: Array) -> float:
    """Return the amounts of all states that no batch met, and of the largest that few did."""
    unmet = amounts[met == 0].sum()
    largest_seldom_met = amounts[met < BATCHES / 8].max(initial=0)
    return float(unmet + largest_seldom_met)


@lru_cache(maxsize=2)
def sampler_of(model: Model) -> Sampler:
    """Tilt a model, or raise NotApplicableError."""
    chain = _chain_of(model)
    states = np.arange(len(chain.net))
    plain = _with_exits(chain.rates)
    empty = _with_exits(sparse.diags(1.0 * (chain.net <= 0)) @ chain.empty_rates)
    table = walks.choices(sparse.vstack([plain, empty]))
    home = _home(chain, table)
    with np.errstate(all="ignore"):
        decay, _ = Additive(chain.rates, chain.net, np.zeros(len(states))).root(home)
        (tilt,) = tilts_of(chain.rates, chain.net, decay, 1.0 * (states == home), [_TYPICAL_DEPTH / decay])
        # Half of the cycles should leave 0 as any does, and half as those do that go on to overflow.
        h = value_of_leaving(empty, chain.net, home, 1.0) + value_of_leaving(empty, chain.net, home, tilt.v)
    bound = _with_exits(sparse.diags(1 / h) @ empty @ sparse.diags(h * (states != home)))
    walk = Walk(table, chain.net, chain.inflow, log_h=np.log(h), log_v=np.log(tilt.v), home=home, top=model.top)
    return Sampler(chain, decay, plain, empty, bound, walk).tilted(tilt.v)


def _chain_of(model: Model) -> ListedChain:
    try:
        chain = chain_of(model, most_states=_EXPLORED_STATES, most_moves=_MOST_MOVES)
    except NotApplicableError as error:
        raise NotApplicableError(f"importance sampling does not apply: {error}") from None
    kept = model.recurrent if isinstance(model, MarkovFluid) else np.arange(len(chain.net))
    chain = ListedChain(
        rates=sparse.csr_matrix(chain.rates[kept][:, kept]),
        empty_rates=sparse.csr_matrix(chain.empty_rates[kept][:, kept]),
        net=chain.net[kept],
        inflow=chain.inflow[kept],
        cut=chain.cut[kept],
        labels=chain.labels[kept],
    )
    if not chain.net.min() < 0 < chain.net.max() or len(kept) * _band_of(chain.rates) ** 2 > _MOST_FACTOR_WORK:
        raise NotApplicableError("the driver has more states than importance sampling can hold")
    return chain


def _band_of(rates: Any) -> float:
    """The furthest that a move goes, once the states are in a good order."""
    position = np.argsort(reverse_cuthill_mckee(rates, symmetric_mode=False))
    sources, targets = rates.nonzero()
    return float(np.abs(position[sources] - position[targets]).max(initial=0))


def _with_exits(rates: Any) -> Any:
    """Give each state with no way out a jump to itself."""
    return sparse.csr_matrix(rates + sparse.diags(1.0 * (row_sums(rates) == 0)))


def _home(chain: ListedChain, table: walks.Choices) -> int:
    """The state that a short walk enters most often at level 0."""
    rng = stream(0, PILOT, RARE, 0)
    states = np.empty(PILOT_EVENTS, np.int64)
    uniforms = rng.random(PILOT_EVENTS)
    times = rng.standard_exponential(PILOT_EVENTS)
    walks.walk_with_floor(table, chain.net, math.inf, 0, 0.0, uniforms, times, states)
    heights = np.cumsum(chain.net[states] * times)
    is_lowest_yet = heights == np.minimum.accumulate(np.minimum(heights, 0))
    at_floor = states[is_lowest_yet & (chain.net[states] <= 0)]
    if len(at_floor) < _FEWEST_VISITS:
        raise NotApplicableError("importance sampling needs a buffer that often empties")
    return int(np.bincount(at_floor).argmax())
