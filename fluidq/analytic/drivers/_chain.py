"""A finite Markov-modulated fluid queue as the solvers see it, whatever kind of model it came from."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fluidq._chains import Censored, block, censor, fundamental_matrix, off_diagonal, stationary_law, with_diagonal
from fluidq._types import Array
from fluidq.analytic.drivers._unit_chain import UnitChain
from fluidq.models import require_drains

_RAREST = 1e-280  # times spent waiting for rarer states would overflow
_TEN_DIGITS = 1e-10
_INPUT_ROUNDING = 1e-14  # the relative error to allow for in the drift's terms
_NO_DRIFT = 1e-16  # beside its terms; a smaller drift is all rounding


class WhileEmpty(NamedTuple):
    """A model's `empty_generator`, with the states that occur with fluid in the buffer and those that occur without."""

    generator: Array
    busy: Array
    idle: Array


class Stay(NamedTuple):
    """From each state that reaches an end: the `times` spent there by state, and the state that `leaves` it."""

    times: Array
    leaves: Array


class Chain:
    """The rates `off` between states, their net `rates`, and their input and output `flows` if they have them.

    `up`, `down` and `flat` list the states that occur with fluid in the buffer, and `idle` those that occur without.
    A chain is `plain` if the same generator drives it while the buffer is empty. Its `shares` may be given, if known.
    """

    def __init__(
        self,
        off: Array,
        rates: Array,
        buffer: float,
        names: Sequence[str],
        flows: tuple[Array, Array] | None = None,
        empty: WhileEmpty | None = None,
        shares: Array | None = None,
    ) -> None:
        self.off = off_diagonal(off)
        self.rates = rates
        self.buffer = buffer
        self.names = names
        self.flows = flows
        self.plain = empty is None
        if shares is not None:
            self.shares = shares
        if empty is None:
            busy = self._drop_the_rarest()
            self.empty_off = self.off
            self.idle = busy[rates[busy] <= 0]
        else:
            busy = empty.busy
            self.empty_off = off_diagonal(empty.generator)
            self.idle = empty.idle
        self.up = busy[rates[busy] > 0]
        self.down = busy[rates[busy] < 0]
        self.flat = busy[rates[busy] == 0]
        self.moving = np.concatenate([self.up, self.down])
        self.moves = bool(len(self.up) and len(self.down) and buffer > 0)

    def _drop_the_rarest(self) -> Array:
        """Censor the transient states and the rarest ones, and return the others."""
        is_common = self.shares > _RAREST
        keep = np.flatnonzero(is_common)
        if len(keep) < len(is_common):
            watched = censor(self.off, np.zeros(len(is_common)), keep, np.flatnonzero(~is_common))
            self.off = np.zeros_like(self.off)
            self.off[np.ix_(keep, keep)] = watched.off
        return keep

    @cached_property
    def shares(self) -> Array:
        """The stationary law of the generator."""
        return stationary_law(self.off)

    def require_stable(self) -> None:
        """Refuse an infinite buffer that does not drain."""
        if self.buffer == math.inf and self.rates[self.shares > 0].max() > 0:
            require_drains(self.shares, self.rates)

    @cached_property
    def accuracy(self) -> float:
        """The relative error to allow for: ten digits, less what rounding the model's numbers does near zero drift."""
        if not self.moves:
            return _TEN_DIGITS
        turnover = self.shares @ np.abs(self.rates)
        drift = max(abs(self.shares @ self.rates), _NO_DRIFT * turnover)
        magnification = turnover / drift
        if self.buffer < math.inf:
            magnification = min(magnification, self.buffer * self.unit.fastest)
        return float(_TEN_DIGITS + _INPUT_ROUNDING * magnification)

    @cached_property
    def _without_flat(self) -> Censored:
        return censor(self.off, np.zeros(len(self.off)), self.moving, self.flat)

    @cached_property
    def _speeds(self) -> Array:
        return np.asarray(np.abs(self.rates[self.moving]))

    @cached_property
    def unit(self) -> UnitChain:
        """The chain clocked by distance, without its flat states."""
        return self._by_distance(self._without_flat)

    def killed(self, rates: Array) -> UnitChain:
        """The stack of unit chains whose paths are stopped at the given rates per unit time."""
        off = np.broadcast_to(self.off, (len(rates), *self.off.shape))
        exits = np.broadcast_to(rates[:, None], (len(rates), len(self.off)))
        return self._by_distance(censor(off, exits, self.moving, self.flat))

    def _by_distance(self, by_time: Censored) -> UnitChain:
        return UnitChain(off=by_time.off / self._speeds[:, None], kill=by_time.exits / self._speeds, ups=len(self.up))

    def per_distance(self, values: Array) -> Array:
        """Turn amounts per unit time, one row a state, into amounts per unit of distance in each moving state."""
        in_flat_states = self._without_flat.hidden @ values[self.flat]
        return np.asarray((values[self.moving] + in_flat_states) / self._speeds[:, None])

    @cached_property
    def at_floor(self) -> Stay:
        """From each falling state at level 0: the time in each idle state, and the state that ends the idle period."""
        wakes = block(self.empty_off, self.idle, self.up)
        times = fundamental_matrix(block(self.empty_off, self.idle, self.idle), wakes.sum(1))
        times = times[np.searchsorted(self.idle, self.down)]
        return Stay(times=times, leaves=times @ wakes)

    @cached_property
    def busy(self) -> Array:
        """The states that occur with fluid in the buffer: the moving ones, then the flat ones."""
        return np.concatenate([self.moving, self.flat])

    @property
    def busy_generator(self) -> Array:
        """The generator on those states."""
        return with_diagonal(block(self.off, self.busy, self.busy))

    @cached_property
    def full(self) -> Array:
        """The states that occur at the top: the rising ones, then the flat ones."""
        return np.concatenate([self.up, self.flat])

    @cached_property
    def at_top(self) -> Stay:
        """From each rising state at the top: the time in each state of `full`, and the state that leaves the top."""
        falls = block(self.off, self.full, self.down)
        times = fundamental_matrix(block(self.off, self.full, self.full), falls.sum(1))
        times = times[: len(self.up)]
        return Stay(times=times, leaves=times @ falls)
