"""A model as this solver sees it: a finite driver in each regime, and the rules at the two ends."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fluidq._types import Array
from fluidq.analytic.drivers import Chain
from fluidq.analytic.network.graph._band import Band
from fluidq.analytic.network.graph._embedding import Embedding
from fluidq.models import FluidModel, MarkovFluid, Setting, net_rates

_TEN_DIGITS = 1e-10
_LOST_PER_TURN = 1e-14  # the relative error that each turn of a nearly driftless level adds


class End(NamedTuple):
    """The rates between states while the level is held at one end, and the chances of each state on reaching it."""

    off: Array | None = None
    on_arrival: Array | None = None


@dataclass(frozen=True)
class Buffer:
    """The regimes from 0 up, the height of the top, the names of the states, and the rules at the ends.

    If the driver `is_cut` from a deeper one, the real one may have other rates too. The `names` leave out
    the phases of jumps, which come last. `landmark` is the highest level that the model names below its top.
    """

    bands: Sequence[Band]
    top: float
    names: Sequence[str]
    floor: End
    ceiling: End
    is_cut: bool = False
    landmark: float = 0.0

    @property
    def size(self) -> int:
        """The number of states, and of phases of jumps."""
        return len(self.clock)

    @property
    def clock(self) -> Array:
        """1 for each state, and 0 for each phase of a jump."""
        return self.bands[0].clock

    @cached_property
    def length(self) -> float:
        """A distance of the model's own, in which local time is counted: so the rates of noisy states have no unit."""
        turns = max(band.turns for band in self.bands)
        length = min(1 / turns if turns else math.inf, self.top)
        return length if length < math.inf else self.landmark or 1.0

    @property
    def drains(self) -> bool:
        """Whether the level has a steady state."""
        return self.top < math.inf or self.bands[-1].drains

    @cached_property
    def settings(self) -> list[Setting]:
        """The thresholds of each regime."""
        return [band.setting for band in self.bands]

    def highest_in(self, regime: int) -> float:
        """Return the level at which a regime gives way to the next."""
        return self.top if regime + 1 == len(self.bands) else self.settings[regime + 1].above

    def rule_at(self, height: float) -> Array | None:
        """Return the matrix by which the state changes on arriving at a height, if it does."""
        if height == 0:
            return self.floor.on_arrival
        return self.ceiling.on_arrival if height == self.top else None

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
        heights = [self.highest_in(regime) - setting.lowest for regime, setting in enumerate(self.settings)]
        turns = sum(band.sensitivity(height) for band, height in zip(self.bands, heights, strict=True))
        return _TEN_DIGITS + _LOST_PER_TURN * turns


def buffer_of(model: FluidModel, chain: Chain | None = None, *, is_cut: bool = False) -> Buffer:
    """Return the buffer of a `markov` model, or of a model of another kind whose driver is `chain`."""
    if chain is None:
        assert isinstance(model, MarkovFluid)
        return _markov_buffer(model)
    off = _with_rarest_transient(chain)
    bands = []
    for setting in model.settings:
        if chain.flows is None:
            bands.append(Band(setting, off, chain.rates, flows=None))
        else:
            inflow = chain.flows[0]
            flows = inflow, np.full(len(inflow), setting.capacity)
            bands.append(Band(setting, off, net_rates(inflow, setting.capacity), flows))
    return Buffer(bands, model.buffer, chain.names, floor=End(), ceiling=End(), is_cut=is_cut)


def _markov_buffer(model: MarkovFluid) -> Buffer:
    embedding = Embedding(model)
    up, down = model.jump_flows
    bands = []
    for setting in model.settings:
        flows = None
        if setting.flows is not None:
            flows = embedding.padded(setting.flows[0] + up), embedding.padded(setting.flows[1] + down)
        off, rates = embedding.off(setting.generator), embedding.rates(setting.net)
        bands.append(Band(setting, off, rates, flows, embedding.padded(setting.variances), embedding.clock))

    def end(generator: Array | None, on_arrival: Array | None) -> End:
        return End(
            off=None if generator is None else embedding.off(generator),
            on_arrival=None if on_arrival is None else embedding.on_arrival(on_arrival),
        )

    floor = end(model.empty_generator, model.on_empty)
    ceiling = end(model.full_generator, model.on_full)
    start = 0.0 if model.start is None else model.start.level
    return Buffer(bands, model.buffer, model.state_names, floor, ceiling, landmark=max([start, *model.thresholds]))


def _with_rarest_transient(chain: Chain) -> Array:
    """A chain cuts off its rarest states. Each would be a closed class, so it is led to the commonest state."""
    off = chain.off.copy()
    commonest = chain.shares.argmax()
    cut_off = off.sum(1) == 0
    cut_off[commonest] = False
    off[cut_off, commonest] = off.max() or 1.0
    return off
