"""A finite Markov fluid queue as the solvers see it, whatever kind of model it came from."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from fluidq._chains import block, censor, closed_classes, off_diagonal, sojourns, stationary
from fluidq._types import Array
from fluidq.analytic.drivers._unit_chain import UnitChain
from fluidq.models import require_drains

_RAREST = 1e-280  # times spent waiting for rarer states would overflow


class Chain:
    """The rates `off` between states, their net `rates`, and their input and output `flows` if they have them.

    `up`, `down` and `flat` list the states that occur with fluid in the buffer, and `idle` those that occur without.
    `empty` is the model's other generator, with those two sets.
    """

    def __init__(
        self,
        off: Array,
        rates: Array,
        buffer: float,
        names: Sequence[str],
        flows: tuple[Array, Array] | None = None,
        empty: tuple[Array, Array, Array] | None = None,
    ) -> None:
        self.off, self.rates, self.buffer, self.names, self.flows = off_diagonal(off), rates, buffer, names, flows
        self.plain = empty is None
        if empty is None:
            busy = self._drop_the_rarest()
            self.empty_off, self.idle = self.off, busy[rates[busy] <= 0]
        else:
            self.empty_off, busy, self.idle = off_diagonal(empty[0]), *empty[1:]
        self.up, self.down, self.flat = (busy[np.sign(rates[busy]) == sign] for sign in (1, -1, 0))
        self.moving = np.concatenate([self.up, self.down])
        self.moves = bool(len(self.up) and len(self.down) and buffer > 0)

    def _drop_the_rarest(self) -> Array:
        common = self.shares > _RAREST
        keep, drop = np.flatnonzero(common), np.flatnonzero(~common)
        if len(drop):
            rates = censor(self.off, np.zeros(len(common)), keep, drop)[0]
            self.off = np.zeros_like(self.off)
            self.off[np.ix_(keep, keep)] = rates
        return keep

    @cached_property
    def shares(self) -> Array:
        """The stationary law of the generator."""
        return law_of(self.off)

    def require_stable(self) -> None:
        """Refuse an infinite buffer that does not drain."""
        if self.buffer == math.inf and self.rates[self.shares > 0].max() > 0:
            require_drains(self.shares, self.rates)

    @cached_property
    def accuracy(self) -> float:
        """The relative error to allow for: ten digits, less what rounding the model's numbers does near zero drift."""
        if not self.moves:
            return 1e-10
        drift, turnover = abs(self.shares @ self.rates), self.shares @ np.abs(self.rates)
        return float(1e-10 + 1e-14 * min(turnover / max(drift, 1e-16 * turnover), self.buffer * self.unit.fastest))

    @cached_property
    def _censored(self) -> tuple[Array, Array, Array]:
        return censor(self.off, np.zeros(len(self.off)), self.moving, self.flat)

    @cached_property
    def unit(self) -> UnitChain:
        """The chain clocked by distance, without its flat states."""
        return self._by_distance(*self._censored[:2])

    def killed(self, rates: Array) -> UnitChain:
        """The stack of unit chains whose paths are stopped at the given rates per unit time."""
        off = np.broadcast_to(self.off, (len(rates), *self.off.shape))
        exits = np.broadcast_to(rates[:, None], off.shape[:2])
        return self._by_distance(*censor(off, exits, self.moving, self.flat)[:2])

    def _by_distance(self, off: Array, kill: Array) -> UnitChain:
        speeds = np.abs(self.rates[self.moving])
        return UnitChain(off / speeds[:, None], kill / speeds, len(self.up))

    def per_distance(self, values: Array) -> Array:
        """Turn amounts per unit time, one row a state, into amounts per unit of distance in each moving state."""
        return np.asarray((values[self.moving] + self._censored[2] @ values[self.flat]) / self._speeds)

    @property
    def _speeds(self) -> Array:
        return np.asarray(np.abs(self.rates[self.moving, None]))

    @cached_property
    def at_floor(self) -> tuple[Array, Array]:
        """From each falling state at level 0: the time in each idle state, and the state that ends the idle period."""
        wakes = block(self.empty_off, self.idle, self.up)
        times = sojourns(block(self.empty_off, self.idle, self.idle), wakes.sum(1))
        times = times[np.searchsorted(self.idle, self.down)]
        return times, times @ wakes

    @cached_property
    def full(self) -> Array:
        """The states that occur at the top: the rising ones, then the flat ones."""
        return np.concatenate([self.up, self.flat])

    @cached_property
    def at_top(self) -> tuple[Array, Array]:
        """From each rising state at the top: the time in each state of `full`, and the state that leaves the top."""
        falls = block(self.off, self.full, self.down)
        times = sojourns(block(self.off, self.full, self.full), falls.sum(1))[: len(self.up)]
        return times, times @ falls


def law_of(off: Array) -> Array:
    """Return the stationary law of a chain with one closed class, exactly 0 in its transient states."""
    closed = closed_classes(off)[0]
    shares = np.zeros(len(off))
    shares[closed] = stationary(off if len(closed) == len(off) else block(off, closed, closed))
    return shares
