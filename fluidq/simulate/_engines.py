"""The simulator of one buffer whose paths are straight, by either engine."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from fluidq import _limits
from fluidq._arguments import Seed, checked_seed, whole
from fluidq._errors import UsageError, suggest
from fluidq._quantities import Quantity
from fluidq._types import Array
from fluidq.models import FEEDBACK, FluidModel, MarkovFluid, Source, load
from fluidq.simulate import compiled, horizon, reference
from fluidq.simulate._counted import Counted
from fluidq.simulate._draws import UNIT, stream
from fluidq.simulate._path import SamplePath, capacity_of
from fluidq.simulate._simulator import EMPTY, FULL, Origin, Simulator, Tick, simulator_of
from fluidq.simulate._sojourns import ROW, Aim, Jumps
from fluidq.simulate._workers import tick as tick_of_worker
from fluidq.simulate.compiled import BLOCK, Recorder, driver
from fluidq.simulate.controls import Watching

DEFAULT_EVENTS = {"compiled": 10**8, "simpy": 10**6}
_PATHS_AT_ONCE = 2**14
_NUMBERS_AT_ONCE = 2**18  # in the starts of those paths
_MOST_SETTLING = 10**5  # events before a path that is only to be looked at: a second of SimPy


def sample_path(model: Source, *, seed: "Seed | None" = None, events: int = 1000, engine: str = "simpy") -> SamplePath:
    """Simulate one path from the model's start, or else from an empty buffer, and keep all of it."""
    events = checked_events(events, engine)
    _limits.enforce(events, _limits.PATH_EVENTS, "events in a path", "`simulate.run` keeps only sums")
    model = load(model)
    rng = stream(checked_seed(seed), UNIT, 0)
    if model.start is not None:
        return horizon.path_from_start(model, engine, rng, events)
    return simulator_of(model, engine).path(rng, events, EMPTY)


def checked_events(events: float | None, engine: str) -> int:
    """Check an engine's name and a number of events; return that number, or the engine's default."""
    if engine not in DEFAULT_EVENTS:
        raise UsageError(f"unknown engine '{engine}'; {suggest(engine, DEFAULT_EVENTS)}")
    count = DEFAULT_EVENTS[engine] if events is None else whole("events", events, 1)
    _limits.enforce(count, _limits.EVENTS, "events")
    return count


class FluidSimulator(Simulator):
    """A driver gives sojourns, a buffer follows them, and the measures are read off the pieces that result."""

    @cached_property
    def rows(self) -> tuple[str, ...]:
        return tuple(ROW)

    def home(self, rng: np.random.Generator, events: int) -> Origin:
        """The top in overload, and else 0."""
        return FULL if self.model.top < math.inf and _is_overloaded(self.path(rng, events, EMPTY)) else EMPTY

    def can_count(self, quantity: Quantity) -> bool:
        model = self.model
        knows_the_state = isinstance(model, MarkovFluid) or (isinstance(model, FluidModel) and model.counts_its_state)
        return not quantity.entry or (knows_the_state and quantity.measure in ("level", "regime"))

    def path(self, rng: np.random.Generator, events: int, origin: Origin) -> SamplePath:
        level = origin.level_in(self.model.top)
        if self.engine == "simpy":
            block = reference.play(self.model, reference.World(rng, events, tick_of_worker), level)
        else:
            block = driver(self.model, rng, level)(events)
        return SamplePath(self.model, block, level)

    def sums(
        self,
        rng: np.random.Generator,
        sizes: Array,
        origin: Origin,
        counted: Counted,
        tick: Tick,
        watcher: Watching | None = None,
    ) -> Array:
        """The compiled engine works in constant memory, and shows the counted batches to a `watcher` of controls."""
        if self.engine == "simpy":
            return self.path(rng, int(sizes.sum()), origin).batch_sums(sizes, counted)
        level = origin.level_in(self.model.top)
        more = driver(self.model, rng, level)
        recorder = Recorder(self.model.top, level, counted.points, capacity_of(self.model))
        sums = counted.zeros(len(sizes))
        names = {quantity.measure for quantity in counted.quantities}
        for batch, size in enumerate(sizes.tolist()):
            observed = counted.observed(size)
            for done in range(0, size, BLOCK):
                count = min(BLOCK, size - done)
                block = more(count)
                if watcher is not None and batch > 0:
                    watcher.show(block, recorder.level, batch=batch - 1, done=done)
                recorder.record(block, sums[batch])
                if batch > 0 and done < observed:
                    for name in names:
                        counted.add_quantities(sums[batch], name, recorder.reading(name, block, observed - done))
                tick(count)
        return sums

    def outcomes(self, rng: np.random.Generator, aim: Aim, paths: int, tick: Tick) -> Iterator[Array]:
        starter = horizon.starter_of(self.model)
        player = self._player(rng, tick)
        at_once = int(np.clip(_NUMBERS_AT_ONCE // starter.size, 1, _PATHS_AT_ONCE))
        for done in range(0, paths, at_once):
            player.begin(starter.draw(rng, min(at_once, paths - done)), aim)
            yield player.outcomes()

    def path_from_start(self, rng: np.random.Generator, aim: Aim, events: int) -> SamplePath:
        starter = horizon.starter_of(self.model)
        start = starter.draw(rng, 1)
        if starter.settling > _MOST_SETTLING:
            start = start._replace(settle=start.settle * _MOST_SETTLING / starter.settling)
        player = self._player(rng, tick_of_worker)
        player.begin(start, aim)
        return SamplePath(self.model, player.pieces(events), aim.level)

    @property
    def start_cost(self) -> float:
        starter = horizon.starter_of(self.model)
        return starter.size + starter.settling

    def _player(self, rng: np.random.Generator, tick: Tick) -> Any:
        """Return the engine's `Player`, which can `begin` paths from some starts, and give their `outcomes`."""
        assert isinstance(self.model, FluidModel)
        if self.engine == "simpy":
            return reference.Player(self.model, reference.World(rng, 0, tick))
        return compiled.Player(self.model, rng, tick)


def _is_overloaded(pilot: SamplePath) -> bool:
    block = pilot.sojourns
    volume = block.free_step.sum() if isinstance(block, Jumps) else (block.net * block.duration).sum()
    if volume <= 0 or FEEDBACK.isdisjoint(pilot.model.features):
        return bool(volume > 0)
    # A level that its rules hold off the floor has gained a little volume, though it may never go near the top.
    levels = pilot.segments.end
    is_still_rising = levels[-1] > levels[: len(levels) // 2].max(initial=0)
    return bool(is_still_rising or levels.max() == pilot.model.top)
