"""The long draws of a model's durations. They need no list of states, however many sources there are."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fluidq.analytic.distributions.laws import law_of
from fluidq.analytic.outline._happenings import Happenings
from fluidq.models import (
    Model,
    Mountain,
    OnOff,
    QueueFed,
)
from fluidq.models.durations import Law

_SLICES = 1.25 ** np.arange(-20.0, 140)  # the lengths, in means, at which the law of a duration is sliced
_PARTS = 4  # each slice is split again, so that a few of its draws can count as rare


class Duration(NamedTuple):
    """A duration's `draws` for each event, the `speed` at which it moves volume, and its `sway` on the whole driver.

    The driver has `pace` events per unit of time.
    """

    law: Law
    draws: float
    speed: float
    sway: float
    pace: float


def durations_of(model: Model) -> Iterator[Duration]:
    """A cycle is taken to have two events. One of n equal sources or servers has a sway of 1 / sqrt(n)."""
    if isinstance(model, Mountain):
        leaving = model.middle_to_low + model.middle_to_high
        away = model.middle_to_low * model.low.expectation + model.middle_to_high * model.high.expectation
        pace = 2 * leaving / (1 + away)
        yield Duration(model.low, model.middle_to_low / leaving / 2, speed=-model.slopes[0], sway=1.0, pace=pace)
        yield Duration(model.high, model.middle_to_high / leaving / 2, speed=model.slopes[2], sway=1.0, pace=pace)
    elif isinstance(model, OnOff):
        cycle_rates = [each.count / (each.on.expectation + each.off.expectation) for each in model.sources]
        pace = 2 * sum(cycle_rates)
        for sources, rate in zip(model.sources, cycle_rates, strict=True):
            for law in (sources.on, sources.off):
                yield Duration(law, draws=rate / pace, speed=sources.peak_rate, sway=sources.count**-0.5, pace=pace)
    elif isinstance(model, QueueFed):
        servers = model.usable_servers
        pace = 2 * min(model.arrival_rate, servers / model.service.expectation)
        yield Duration(model.service, draws=0.5, speed=model.rate_per_server, sway=servers**-0.5, pace=pace)


def lengths_of(duration: Duration) -> Happenings:
    """Each happening is a draw that falls in one slice of the duration's law."""
    law = law_of(duration.law)
    edges = law.mean * _SLICES
    with np.errstate(all="ignore"):
        chances = -np.diff(law.sf(edges), prepend=1)
    possible = chances > 0
    lengths = np.repeat(edges[possible], _PARTS)
    chances = np.repeat(chances[possible], _PARTS) / _PARTS
    time = duration.sway * lengths
    return Happenings(
        frequency=duration.draws * chances,
        time=time,
        volume=duration.speed * lengths,
        events=1 + time / law.mean / duration.draws,
        sizes=lengths[None],
        pace=duration.pace,
    )
