"""What the controls know of a driver: its table of rates, and roughly how its time is shared among the states."""

from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fluidq._errors import NotApplicableError
from fluidq._types import Array
from fluidq.models import FiniteQBD, MarkovFluid, Model
from fluidq.simulate.chains import ListedChain, chain_of, row_sums

_TRIED_STATES = (128, 640, 3072)  # past the last, the sparse factors may cost more than the run
_EVENTS_A_STATE = 500  # a shorter run has too few to pay for the factors
_EVENTS_A_LISTED_MOVE = 100  # and too few to pay for the table
_EVENTS_AN_EXPLORED_MOVE = 200  # exploring is done in Python
_FEWEST_MOVES, _MOST_EXPLORED_MOVES = 2_000, 100_000
_DISCOUNT = 1e-10  # for each jump; it makes the generator invertible, whatever its classes
_ITERATIONS = 3
_TRANSIENT = 1e-25  # a share that is only what the iterations leave
_CHANCE_OF_LEAVING = 1e-3  # the expected number of times that a run reaches the cut, and so loses its controls


class FactoredChain:
    """A chain with its generator's factors. Nothing here need be accurate: it only guides the choice of controls."""

    def __init__(self, chain: ListedChain) -> None:
        self.chain = chain
        self.size = len(chain.net)
        self.leaving = row_sums(chain.rates)
        self._pace = np.where(self.leaving > 0, self.leaving, self.leaving.max() or 1.0)
        discounted = sparse.diags_array(self.leaving + _DISCOUNT * self._pace) - chain.rates
        self._factors = splu(sparse.csc_array(discounted), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)

    @cached_property
    def shares(self) -> Array:
        """The share of time in each state, by inverse iteration."""
        shares = 1 / self._pace
        for _ in range(_ITERATIONS):
            shares = np.abs(self._factors.solve(shares * self._pace, trans="T"))
            shares /= shares.sum()
        return np.asarray(shares)

    @cached_property
    def visits(self) -> Array:
        """The share of the sojourns that each state takes."""
        entries = self.shares * self._pace
        return np.asarray(entries / entries.sum())

    def worth(self, rewards: Array) -> Array:
        """Return what starting in each state adds to the total of a reward, up to a constant."""
        return np.asarray(self._factors.solve(rewards - self.shares @ rewards))

    @cached_property
    def stay(self) -> float:
        """The mean length of a sojourn."""
        return float(self.visits @ (1 / self._pace))

    def memory(self, states: Array) -> float:
        """Return about the longest time that the driver needs to forget a start in one of these states."""
        net = self.chain.net
        marks = [net > 0, net < 0, np.abs(net) / (np.abs(net).max() or 1), self.visits < self.visits.mean()]
        lasting = max(np.ptp(self.worth(1.0 * mark)[states]) for mark in marks)
        return float(lasting + (1 / self._pace[states]).max())

    @cached_property
    def drift(self) -> float:
        """The mean net rate."""
        return float(self.shares @ self.chain.net)

    @cached_property
    def spreading(self) -> float:
        """The variance that the net rate adds to the level in a unit of time, over long times."""
        return 2 * abs(float(self.shares @ ((self.chain.net - self.drift) * self._surplus)))

    @cached_property
    def heaps(self) -> Array:
        """How far starting in each state moves the level, before the driver has forgotten that start."""
        return np.asarray(np.abs(self._surplus))

    @cached_property
    def _surplus(self) -> Array:
        worth = self.worth(self.chain.net)
        return np.asarray(worth - self.shares @ worth)

    @property
    def is_recurrent(self) -> Array:
        """Mark the states that keep a share of the time."""
        return np.asarray(self.shares > _TRANSIENT)

    @cached_property
    def step(self) -> float:
        """The typical change of the level in a sojourn."""
        return float(self.visits @ (np.abs(self.chain.net) / self._pace))


@lru_cache(maxsize=4)
def driver_of(model: Model, events: int) -> FactoredChain | None:
    """Return the driver, or None if it is not Markov, or is too large for a run of so many events."""
    most_states = min(events // _EVENTS_A_STATE, _TRIED_STATES[-1])
    most_listed = max(events // _EVENTS_A_LISTED_MOVE, _FEWEST_MOVES)
    most_explored = int(np.clip(events // _EVENTS_AN_EXPLORED_MOVE, _FEWEST_MOVES, _MOST_EXPLORED_MOVES))
    if isinstance(model, FiniteQBD):
        return FactoredChain(_phases_of(model)) if 3 * len(model.up) ** 2 <= most_listed else None
    most_moves = most_listed if model.kind == "markov" else most_explored
    for states in sorted({min(each, most_states) for each in _TRIED_STATES}):
        try:
            chain = chain_of(model, most_states=states, most_moves=most_moves)
        except NotApplicableError:
            return None
        if len(chain.net) > most_states:
            return None
        driver = FactoredChain(_with_jumps(chain, model))
        if events * driver.visits[chain.cut].sum() < _CHANCE_OF_LEAVING:
            return driver
    return None


def _with_jumps(chain: ListedChain, model: Model) -> ListedChain:
    """Add the moves that come with the jumps of the level, and their mean flow."""
    for stream in model.jump_streams if isinstance(model, MarkovFluid) else ():
        rates = chain.rates + sparse.csr_array(stream.rates)
        chain = chain._replace(rates=rates, net=chain.net + stream.sign * stream.flow)
    return chain


def _phases_of(model: FiniteQBD) -> ListedChain:
    """The phases away from the ends, with the mean speed of the level in each. A step may keep the phase."""
    rates = sparse.csr_array(model.up + model.local + model.down)
    rises, falls = model.up.sum(1), model.down.sum(1)
    phases = np.arange(len(rises))
    return ListedChain(rates=rates, empty_rates=rates, net=rises - falls, inflow=rises, cut=phases < 0, labels=phases)
