"""The two engines behind one face: a path of so many events, or the sums of so many batches."""

from collections.abc import Callable

import numpy as np

from fluidq import _limits
from fluidq._arguments import checked_seed, whole
from fluidq._errors import UsageError, suggest
from fluidq._types import Array
from fluidq.models import Model, Source, load
from fluidq.simulate._draws import UNIT, stream
from fluidq.simulate._path import SamplePath, capacity_of
from fluidq.simulate._sojourns import new_sums
from fluidq.simulate.compiled import BLOCK, Recorder, driver
from fluidq.simulate.reference import World, play

DEFAULT_EVENTS = {"compiled": 10**8, "simpy": 10**6}
Tick = Callable[[int], None]


def sample_path(model: Source, *, seed: int | None = None, events: int = 1000, engine: str = "simpy") -> SamplePath:
    """Simulate one path from an empty buffer, and keep all of it."""
    events = checked_events(events, engine)
    _limits.enforce(events, _limits.PATH_EVENTS, "events in a path", "`simulate.run` keeps only sums")
    return path_of(load(model), engine, stream(checked_seed(seed), UNIT, 0), events, 0.0)


def checked_events(events: float | None, engine: str) -> int:
    """Check an engine's name and a number of events; return that number, or the engine's default."""
    if engine not in DEFAULT_EVENTS:
        raise UsageError(f"unknown engine '{engine}'; {suggest(engine, DEFAULT_EVENTS)}")
    count = DEFAULT_EVENTS[engine] if events is None else whole("events", events, 1)
    _limits.enforce(count, _limits.EVENTS, "events")
    return count


def path_of(
    model: Model, engine: str, rng: np.random.Generator, events: int, level: float, tick: Tick = lambda _: None
) -> SamplePath:
    """Return a path from `level`."""
    block = play(model, World(rng, events, tick), level) if engine == "simpy" else driver(model, rng, level)(events)
    return SamplePath(model, block, level)


def compiled_sums(
    model: Model, rng: np.random.Generator, sizes: Array, level: float, points: Array, tick: Tick
) -> Array:
    """Return the sums of successive batches of `sizes` events, in constant memory."""
    more, recorder = driver(model, rng, level), Recorder(model.top, level, points, capacity_of(model))
    sums = new_sums(len(sizes), points)
    for batch, size in zip(sums, sizes.tolist(), strict=True):
        for done in range(0, size, BLOCK):
            count = min(BLOCK, size - done)
            recorder.record(more(count), batch)
            tick(count)
    return sums
