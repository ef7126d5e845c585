"""Paths from the start, played by either engine."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from fluidq._types import Array
from fluidq.models import FluidModel, Model
from fluidq.simulate import compiled, reference
from fluidq.simulate._draws import PATHS, stream
from fluidq.simulate._path import SamplePath
from fluidq.simulate._sojourns import Aim
from fluidq.simulate.horizon._steady import starter_of

Tick = Callable[[int], None]

_PATHS_AT_ONCE = 2**14
_NUMBERS_AT_ONCE = 2**18  # in the starts of those paths
_MOST_SETTLING = 10**5  # events before a path that is only to be looked at: a second of SimPy
_MOST_DRAWN = 10**5  # pieces of a path for a figure


class Outline(NamedTuple):
    """The corners of a path."""

    times: Array
    levels: Array


def with_start(model: Model) -> tuple[FluidModel, float]:
    """Return a model that is known to have a start, and its level there."""
    assert isinstance(model, FluidModel) and model.start is not None
    return model, float(model.start.level)


def outcomes(
    model: FluidModel, engine: str, rng: np.random.Generator, aim: Aim, paths: int, tick: Tick = lambda _: None
) -> Iterator[Array]:
    """Yield an OUTCOME for each of so many independent paths, some thousands at a time."""
    starter = starter_of(model)
    player = _player(model, engine, rng, tick)
    at_once = int(np.clip(_NUMBERS_AT_ONCE // starter.size, 1, _PATHS_AT_ONCE))
    for done in range(0, paths, at_once):
        player.begin(starter.draw(rng, min(at_once, paths - done)), aim)
        yield player.outcomes()


def path_from_start(model: Model, engine: str, rng: np.random.Generator, events: int) -> SamplePath:
    """Return one path of `events` pieces."""
    model, level = with_start(model)
    return _whole_path(model, engine, rng, Aim(level), events)


def paths_to_horizon(model: Model, engine: str, seed: int, count: int) -> list[Outline]:
    """Return some paths up to the horizon, for a figure. One of more than 100,000 pieces stops short."""
    model, level = with_start(model)
    assert model.horizon is not None
    aim = Aim(level, cutoff=model.horizon)
    outlines = []
    for index in range(count):
        path = _whole_path(model, engine, stream(seed, PATHS, index), aim, _MOST_DRAWN)
        levels = np.append(level, path.segments.end)
        times = np.minimum(path.times, model.horizon)
        levels[-1] = np.interp(times[-1], path.times, levels)
        outlines.append(Outline(times, levels))
    return outlines


def _whole_path(model: FluidModel, engine: str, rng: np.random.Generator, aim: Aim, events: int) -> SamplePath:
    starter = starter_of(model)
    start = starter.draw(rng, 1)
    if starter.settling > _MOST_SETTLING:
        start = start._replace(settle=start.settle * _MOST_SETTLING / starter.settling)
    player = _player(model, engine, rng, lambda _: None)
    player.begin(start, aim)
    return SamplePath(model, player.pieces(events), aim.level)


def _player(model: FluidModel, engine: str, rng: np.random.Generator, tick: Tick) -> compiled.Player | reference.Player:
    if engine == "simpy":
        return reference.Player(model, reference.World(rng, 0, tick))
    return compiled.Player(model, rng, tick)
