"""A model as this solver sees it: a finite driver in each regime, and the rules at the two ends."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fluidq._chains import block, closed_classes, off_diagonal, stationary
from fluidq._errors import UnstableError
from fluidq._types import Array
from fluidq.analytic.drivers import Chain
from fluidq.analytic.network.graph._elimination import leading_to
from fluidq.models import FluidModel, MarkovFluid, Setting, net_rates, require_drains

_TEN_DIGITS = 1e-10
_LOST_PER_TURN = 1e-14  # the relative error that each turn of a nearly driftless level adds
_FEW_TURNS = 1e4  # so many add less than ten digits' worth


class Trend(NamedTuple):
    """Masks of the states whose closed class, with no top over it, `escapes` upwards or `wanders` without a drift."""

    escapes: Array
    wanders: Array


class Band:
    """One regime: the rates `off` between its states, their net `rates`, and their `inflow` if the model has one."""

    def __init__(self, setting: Setting, off: Array, rates: Array, inflow: Array | None) -> None:
        self.setting = setting
        self.off = off
        self.rates = rates
        self.inflow = inflow
        self.up = np.flatnonzero(rates > 0)
        self.down = np.flatnonzero(rates < 0)
        self.flat = np.flatnonzero(rates == 0)
        self.moving = np.concatenate([self.up, self.down])
        self.speeds = np.abs(rates[self.moving])

    @cached_property
    def turns(self) -> float:
        """The most changes of state per unit of distance."""
        return float((self.off[self.moving].sum(1) / self.speeds).max(initial=0.0))

    @cached_property
    def stuck(self) -> Array:
        """A mask of the states from which the level never moves again."""
        return ~leading_to(self.off > 0, self.rates != 0)

    @cached_property
    def _laws(self) -> list[tuple[Array, Array]]:
        """The states of each closed class, and their stationary law."""
        return [(states, stationary(block(self.off, states, states))) for states in closed_classes(self.off)]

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


class End(NamedTuple):
    """The rates between states while the level is held at one end, and the jumps on reaching it, if there are any."""

    off: Array | None = None
    jumps: Array | None = None


@dataclass(frozen=True)
class Buffer:
    """The regimes from 0 up, the height of the top, the names of the states, and the rules at the ends.

    If the driver `is_cut` from a deeper one, the real one may have other rates too.
    """

    bands: Sequence[Band]
    top: float
    names: Sequence[str]
    floor: End
    ceiling: End
    is_cut: bool = False

    @property
    def size(self) -> int:
        """The number of states."""
        return len(self.names)

    @property
    def drains(self) -> bool:
        """Whether the level has a steady state."""
        return self.top < math.inf or self.bands[-1].drains

    def lowest_in(self, regime: int) -> float:
        """Return the level at which a regime gives way to a lower one."""
        setting = self.bands[regime].setting
        return max(setting.above, 0.0) if setting.until is None else setting.until

    def highest_in(self, regime: int) -> float:
        """Return the level at which a regime gives way to the next."""
        return self.top if regime + 1 == len(self.bands) else self.bands[regime + 1].setting.above

    def regime_on_arrival(self, height: float, regime: int) -> int:
        """Return the regime in force once a path in `regime` has arrived at a height."""
        if regime + 1 < len(self.bands) and self.bands[regime + 1].setting.has_begun_at(height):
            return regime + 1
        while self.bands[regime].setting.has_ended_at(height):
            regime -= 1
        return regime

    def jumps_at(self, height: float) -> Array | None:
        """Return the matrix by which the state jumps on arriving at a height, if it does."""
        if height == 0:
            return self.floor.jumps
        return self.ceiling.jumps if height == self.top else None

    def off_at(self, height: float, regime: int) -> Array:
        """Return the rates between states while the level is held at a height."""
        band = self.bands[regime]
        if height == 0 and self.floor.off is not None:
            return np.where(band.rates[:, None] <= 0, self.floor.off, band.off)
        if height == self.top and self.ceiling.off is not None:
            return self.ceiling.off
        return band.off

    @cached_property
    def accuracy(self) -> float:
        """The relative error to allow for in what needs no inversion."""
        heights = [self.highest_in(regime) - self.lowest_in(regime) for regime in range(len(self.bands))]
        turns = sum(band.sensitivity(height) for band, height in zip(self.bands, heights, strict=True))
        return _TEN_DIGITS + _LOST_PER_TURN * turns


def buffer_of(model: FluidModel, chain: Chain | None = None, *, is_cut: bool = False) -> Buffer:
    """Return the buffer of a `markov` model, or of a model of another kind whose driver is `chain`."""
    if chain is None:
        assert isinstance(model, MarkovFluid)
        return _markov_buffer(model)
    off = _with_rarest_transient(chain)
    inflow = None if chain.flows is None else chain.flows[0]
    bands = []
    for setting in model.settings:
        rates = chain.rates if inflow is None else net_rates(inflow, setting.capacity)
        bands.append(Band(setting, off, rates, inflow))
    return Buffer(bands, model.buffer, chain.names, floor=End(), ceiling=End(), is_cut=is_cut)


def _markov_buffer(model: MarkovFluid) -> Buffer:
    bands = []
    for setting in model.settings:
        inflow = None if setting.flows is None else setting.flows[0]
        bands.append(Band(setting, off_diagonal(setting.generator), setting.net, inflow))
    floor = _end(model.empty_generator, model.on_empty)
    ceiling = _end(model.full_generator, model.on_full)
    return Buffer(bands, model.buffer, model.state_names, floor, ceiling)


def _end(generator: Array | None, jumps: Array | None) -> End:
    return End(off=None if generator is None else off_diagonal(generator), jumps=jumps)


def _with_rarest_transient(chain: Chain) -> Array:
    """A chain cuts off its rarest states. Each would be a closed class, so it is led to the commonest state."""
    off = chain.off.copy()
    commonest = chain.shares.argmax()
    cut_off = off.sum(1) == 0
    cut_off[commonest] = False
    off[cut_off, commonest] = off.max() or 1.0
    return off
