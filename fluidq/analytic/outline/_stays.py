"""The stays of a driver whose moves depend on the level, in each state and each part of the buffer."""

from typing import NamedTuple

import numpy as np

from fluidq._chains import off_diagonal
from fluidq._types import Array
from fluidq.analytic.outline._kinds import flows_of
from fluidq.models import MarkovFluid, Model, Setting


class Stays(NamedTuple):
    """For each state, the rate of `leaving` it, and the fastest `flow` of volume in it."""

    leaving: Array
    flow: Array


def stays_of(model: Model) -> tuple[Stays, ...]:
    """Return the stays at the floor, in each regime, and at the top; or none, if the driver ignores the level."""
    if not (isinstance(model, MarkovFluid) and _heeds_the_level(model)):
        return ()
    settings = model.settings
    at_floor = _stays(settings[0], model.empty_generator)
    between = [_stays(setting) for setting in settings]
    at_top = _stays(settings[-1], model.full_generator)
    return (at_floor, *between, at_top)


def _heeds_the_level(model: MarkovFluid) -> bool:
    rules = [model.empty_generator, model.full_generator, model.on_empty, model.on_full]
    rules += [regime.generator for regime in model.regimes or ()]
    return model.top > 0 and any(rule is not None for rule in rules)


def _stays(setting: Setting, own_generator: Array | None = None) -> Stays:
    generator = setting.generator if own_generator is None else own_generator
    return Stays(leaving=off_diagonal(generator).sum(1), flow=np.abs(flows_of(setting)).max(0))
