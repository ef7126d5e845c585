"""The two engines behind one face: a path of so many events, or the sums of so many batches."""

from collections.abc import Callable

import numpy as np

from fluidq import _limits
from fluidq._arguments import Seed, checked_seed, whole
from fluidq._errors import UsageError, suggest
from fluidq._types import Array
from fluidq.models import Model, Source, load
from fluidq.simulate import horizon
from fluidq.simulate._draws import UNIT, stream
from fluidq.simulate._path import SamplePath, capacity_of
from fluidq.simulate._sojourns import new_sums
from fluidq.simulate.compiled import BLOCK, Recorder, driver
from fluidq.simulate.controls import Watcher
from fluidq.simulate.reference import World, play

DEFAULT_EVENTS = {"compiled": 10**8, "simpy": 10**6}
Tick = Callable[[int], None]


def sample_path(model: Source, *, seed: "Seed | None" = None, events: int = 1000, engine: str = "simpy") -> SamplePath:
    """Simulate one path from the model's start, or else from an empty buffer, and keep all of it."""
    events = checked_events(events, engine)
    _limits.enforce(events, _limits.PATH_EVENTS, "events in a path", "`simulate.run` keeps only sums")
    model = load(model)
    rng = stream(checked_seed(seed), UNIT, 0)
    if model.start is not None:
        return horizon.path_from_start(model, engine, rng, events)
    return path_of(model, engine, rng, events, 0.0)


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
    if engine == "simpy":
        return SamplePath(model, play(model, World(rng, events, tick), level), level)
    more = driver(model, rng, level)
    return SamplePath(model, more(events), level)


def compiled_sums(
    model: Model,
    rng: np.random.Generator,
    sizes: Array,
    level: float,
    points: Array,
    tick: Tick,
    watcher: Watcher | None = None,
) -> Array:
    """Return the sums of successive batches of `sizes` events, in constant memory. The first is the warm-up."""
    more = driver(model, rng, level)
    recorder = Recorder(model.top, level, points, capacity_of(model))
    sums = new_sums(len(sizes), points)
    for batch, size in enumerate(sizes.tolist()):
        for done in range(0, size, BLOCK):
            count = min(BLOCK, size - done)
            block = more(count)
            if watcher is not None and batch > 0:
                watcher.show(block, recorder.level, batch=batch - 1, done=done)
            recorder.record(block, sums[batch])
            tick(count)
    return sums
