"""Paths from the start, played by either engine."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fluidq._types import Array
from fluidq.models import Model
from fluidq.simulate._draws import PATHS, stream
from fluidq.simulate._path import SamplePath
from fluidq.simulate._simulator import Tick, simulator_of
from fluidq.simulate._sojourns import Aim

_MOST_DRAWN = 10**5  # pieces of a path for a figure


class Polyline(NamedTuple):
    """The corners of a path."""

    times: Array
    levels: Array


def start_level(model: Model) -> float:
    """Return the first level of a model that is known to have a start."""
    assert model.start is not None
    return float(model.start.level)


def outcomes(
    model: Model, engine: str, rng: np.random.Generator, aim: Aim, paths: int, tick: Tick = lambda _: None
) -> Iterator[Array]:
    """Yield an OUTCOME for each of so many independent paths, some thousands at a time."""
    return simulator_of(model, engine).outcomes(rng, aim, paths, tick)


def path_from_start(model: Model, engine: str, rng: np.random.Generator, events: int) -> SamplePath:
    """Return one path of `events` pieces."""
    return simulator_of(model, engine).path_from_start(rng, Aim(start_level(model)), events)


def paths_to_horizon(model: Model, engine: str, seed: int, count: int) -> list[Polyline]:
    """Return some paths up to the horizon, for a figure. One of more than 100,000 pieces stops short."""
    level = start_level(model)
    assert model.horizon is not None
    aim = Aim(level, cutoff=model.horizon)
    polylines = []
    for index in range(count):
        path = simulator_of(model, engine).path_from_start(stream(seed, PATHS, index), aim, _MOST_DRAWN)
        levels = np.append(level, path.segments.end)
        times = np.minimum(path.times, model.horizon)
        levels[-1] = np.interp(times[-1], path.times, levels)
        polylines.append(Polyline(times, levels))
    return polylines
