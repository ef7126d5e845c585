"""One regime as this solver sees it: a finite chain whose states rise, fall, diffuse or stand still."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fluidq._chains import block, closed_classes, fundamental_matrix, gth_solve, off_diagonal
from fluidq._errors import UnstableError
from fluidq._types import Array
from fluidq.analytic.network.graph._elimination import leading_to
from fluidq.models import Setting, require_drains

_FEW_TURNS = 1e4  # so many add less than ten digits' worth


class Trend(NamedTuple):
    """Masks of the states whose closed class, with no top over it, `escapes` upwards or `wanders` without a drift."""

    escapes: Array
    wanders: Array


class Motion(NamedTuple):
    """The driver in time, for judging scales: its rates `off`, and in each state how fast the level may move.

    `rises` and `falls` are mean speeds, with the jumps. `spreads` is the variance per unit time, with the jumps.
    """

    off: Array
    rises: Array
    falls: Array
    spreads: Array


class Band:
    """The rates `off` between states, their net `rates`, their `variances`, and their input and output `flows` if any.

    The `clock` is 0 in the phases of a jump, and else 1. `up` lists the states that enter a slab at its floor, and
    `down` those that enter at its ceiling. Both end with the noisy states. `moving` has each of them once.
    """

    def __init__(
        self,
        setting: Setting,
        off: Array,
        rates: Array,
        flows: tuple[Array, Array] | None,
        variances: Array | None = None,
        clock: Array | None = None,
    ) -> None:
        self.setting = setting
        self.off = off
        self.rates = rates
        self.flows = flows
        self.variances = np.zeros(len(rates)) if variances is None else variances
        self.clock = np.ones(len(rates)) if clock is None else clock
        self.is_noisy = self.variances > 0
        noisy = np.flatnonzero(self.is_noisy)
        falling = np.flatnonzero((rates < 0) & ~self.is_noisy)
        self.up = np.concatenate([np.flatnonzero((rates > 0) & ~self.is_noisy), noisy])
        self.down = np.concatenate([falling, noisy])
        self.flat = np.flatnonzero((rates == 0) & ~self.is_noisy)
        self.moving = np.concatenate([self.up, falling])

    def places(self, states: Array, *, upwards: bool) -> Array:
        """Return where some states stand in `up`, or in `down`."""
        listed = self.up if upwards else self.down
        places = np.zeros(len(self.rates), dtype=int)
        places[listed] = np.arange(len(listed))
        return places[states]

    @cached_property
    def is_straight(self) -> Array:
        """A mask of the states in which the level moves at a constant speed, which may be 0."""
        return np.asarray((self.clock > 0) & ~self.is_noisy)

    def top_speed(self, *, upwards: bool) -> float:
        """Return the fastest that the level can move one way, which is infinite with jumps or noise."""
        states = self.up if upwards else self.down
        return float(np.abs(self.rates[states]).max(initial=0.0)) if self.is_straight[states].all() else math.inf

    @cached_property
    def motion(self) -> Motion:
        """The driver with the phases of its jumps censored."""
        states, phases = np.flatnonzero(self.clock), np.flatnonzero(self.clock == 0)
        rates = self.rates[states]
        motion = Motion(self.off, np.maximum(rates, 0), np.maximum(-rates, 0), self.variances[states])
        if not len(phases):
            return motion
        ends = block(self.off, phases, states)
        lengths = fundamental_matrix(block(self.off, phases, phases), ends.sum(1))
        volumes = block(self.off, states, phases) @ lengths
        return Motion(
            off=off_diagonal(block(self.off, states, states) + volumes @ ends),
            rises=motion.rises + volumes @ (self.rates[phases] > 0),
            falls=motion.falls + volumes @ (self.rates[phases] < 0),
            spreads=motion.spreads + 2 * volumes @ lengths.sum(1),
        )

    @cached_property
    def turns(self) -> float:
        """The most changes of state per unit of distance; for a noisy state, 1 / the width of its boundary layer."""
        leaving = self.off.sum(1)
        plain = self.moving[~self.is_noisy[self.moving]]
        halves = self.variances[self.is_noisy] / 2
        of_noisy = np.abs(self.rates[self.is_noisy]) / halves + np.sqrt(leaving[self.is_noisy] / halves)
        return float(np.concatenate([leaving[plain] / np.abs(self.rates[plain]), of_noisy]).max(initial=0.0))

    @cached_property
    def stuck(self) -> Array:
        """A mask of the states from which the level never moves again."""
        return ~leading_to(self.off > 0, (self.rates != 0) | self.is_noisy)

    @cached_property
    def _laws(self) -> list[tuple[Array, Array]]:
        """The states of each closed class, and their stationary law."""
        return [(states, gth_solve(block(self.off, states, states))) for states in closed_classes(self.off)]

    @cached_property
    def trend(self) -> Trend:
        """Which closed classes do not bring the level down."""
        escapes = np.zeros(len(self.rates), dtype=bool)
        wanders = np.zeros(len(self.rates), dtype=bool)
        for states, shares in self._laws:
            rates = self.rates[states]
            if not _falls(shares, rates):
                escapes[states] = _falls(shares, -rates)
                wanders[states] = ~escapes[states]
        return Trend(escapes, wanders)

    @property
    def drains(self) -> bool:
        """Whether the level comes down from any height, in a time of finite mean."""
        return not (self.trend.escapes.any() or self.trend.wanders.any())

    def require_stable(self) -> None:
        """Refuse a band that does not bring the level down."""
        for states, shares in self._laws:
            if self.rates[states].max() > 0:
                require_drains(shares, self.rates[states])

    def sensitivity(self, height: float) -> float:
        """How far a slab so high magnifies the rounding of the model's numbers, which it does near zero drift."""
        turns = height * self.turns if self.turns else 0.0
        if turns <= _FEW_TURNS:
            return turns
        worst = 0.0
        for states, shares in self._laws:
            turnover = shares @ np.abs(self.rates[states])
            drift = abs(shares @ self.rates[states])
            if _falls(shares, self.rates[states]) or _falls(shares, -self.rates[states]):
                worst = max(worst, turnover / drift)
            elif height < math.inf:
                return turns
        return min(worst, turns)


def _falls(shares: Array, rates: Array) -> bool:
    """Whether the drift is negative, by the models' own rule on rounding."""
    try:
        require_drains(shares, rates)
    except UnstableError:
        return False
    return bool(rates.any())
