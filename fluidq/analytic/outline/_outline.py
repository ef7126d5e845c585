"""The outline of a model of any kind."""

from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fluidq._errors import FluidqError
from fluidq.analytic.distributions.laws import law_of
from fluidq.analytic.outline._durations import durations_of, lengths_of
from fluidq.analytic.outline._happenings import Happenings, transitions_of
from fluidq.analytic.outline._kinds import chains_of, flows_of, steps_against_the_drift
from fluidq.analytic.outline._stays import Stays, stays_of
from fluidq.models import (
    BlockChain,
    FiniteQBD,
    FluidModel,
    MarkovFluid,
    Model,
    Mountain,
    OnOff,
    QueueFed,
    ServedModel,
    Setting,
)


class Outline(NamedTuple):
    """Groups of `happenings`, and the least order (`tail_index`) at which a duration has an infinite moment.

    No volume moves at a higher rate than the `fastest`. There are so many `regimes`, up to the `last_threshold`.
    The narrowest `band` of hysteresis is inf if there is none. Only a driver that heeds the level has `stays`.
    """

    happenings: tuple[Happenings, ...]
    tail_index: float
    fastest: float
    regimes: int
    last_threshold: float
    band: float
    stays: tuple[Stays, ...]


@lru_cache(maxsize=2)
def outline_of(model: Model) -> Outline:
    """Return the outline of a model's driver."""
    durations = list(durations_of(model))
    happenings = [lengths_of(each) for each in durations]
    if isinstance(model, FiniteQBD):
        happenings.append(steps_against_the_drift(model))
    with suppress(FluidqError):  # a driver too large to list, or not of phase type: its durations stand for it
        happenings += [transitions_of(chain) for chain in chains_of(model) if chain.off.sum() > 0]
    settings = model.settings if isinstance(model, FluidModel) else (Setting(),)
    return Outline(
        happenings=tuple(happenings),
        tail_index=min((law_of(each.law).index for each in durations), default=np.inf),
        fastest=_fastest(model),
        regimes=len(settings),
        last_threshold=max(settings[-1].above, 0.0),
        band=_narrowest_band(settings),
        stays=stays_of(model),
    )


def may_have_two_wells(model: Model, offered: float) -> bool:
    """Whether the level may drift down in one regime and up in a higher one, given the mean input.

    That is known only where a capacity sets the drift.
    """
    if not isinstance(model, ServedModel):
        return model.reacts
    capacities = np.array([setting.capacity for setting in model.settings])
    drains_here_or_below = np.maximum.accumulate(capacities) > offered
    return bool(np.any(drains_here_or_below & (capacities <= offered)))


def _narrowest_band(settings: Sequence[Setting]) -> float:
    bands = [setting.above - setting.until for setting in settings[1:] if setting.until is not None]
    return min((band for band in bands if band > 0), default=np.inf)


def _fastest(model: Model) -> float:
    if isinstance(model, MarkovFluid):
        return max(float(np.abs(flows_of(setting)).max()) for setting in model.settings)
    if isinstance(model, Mountain):
        return float(np.abs(model.slopes).max())
    if isinstance(model, BlockChain):
        return max(float(np.abs(level.rates).max()) for level in model.levels)
    if isinstance(model, OnOff):
        highest_input = sum(each.count * each.peak_rate for each in model.sources)
    elif isinstance(model, QueueFed):
        highest_input = model.usable_servers * model.rate_per_server
    else:
        return np.inf  # the level of a QBD moves in jumps
    return max(highest_input, *(setting.capacity for setting in model.settings))
