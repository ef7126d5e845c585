"""The simulator of one buffer with jumps or noise, by either engine."""

import math

import numpy as np

from fluidq._types import Array
from fluidq.models import MarkovFluid
from fluidq.simulate import horizon
from fluidq.simulate._counted import Counted
from fluidq.simulate._engines import FluidSimulator
from fluidq.simulate._simulator import EMPTY, FULL, Origin, Tick
from fluidq.simulate._sojourns import Aim
from fluidq.simulate._starts import typical_start
from fluidq.simulate._workers import tick as tick_of_worker
from fluidq.simulate.controls import Watching
from fluidq.simulate.levy import _compiled, _reference
from fluidq.simulate.levy._compiled import BLOCK
from fluidq.simulate.levy._path import LevyPath
from fluidq.simulate.levy._recorder import Recorder

_GRAIN_OF_FIGURES = 1 / 128  # so that a noisy path up to the horizon has enough points to look like one


class LevySimulator(FluidSimulator):
    """Plays a `markov` model step by step, and reads the measures off the steps."""

    model: MarkovFluid

    def why_not(self, name: str) -> str | None:
        if name == "peak" and self.model.has_noise:
            return "the simulator does not follow the highest level of each busy period through noise"
        return None

    def home(self, rng: np.random.Generator, events: int) -> Origin:
        """The top in overload, and else 0."""
        if self.model.top == math.inf:
            return EMPTY
        pilot = self.path(rng, events, EMPTY).steps
        earlier, later = np.array_split(pilot["level"], 2)
        is_still_rising = earlier.max() < later[len(later) // 2 :].min() and len(self.model.settings) == 1
        is_overloaded = is_still_rising or pilot["lost"].sum() > pilot["short"].sum()
        return FULL if is_overloaded else EMPTY

    def path(self, rng: np.random.Generator, events: int, origin: Origin) -> LevyPath:
        player = self._long_run(rng, origin, tick_of_worker)
        return LevyPath(self.model, player.steps(events), origin.level_in(self.model.top))

    def sums(
        self,
        rng: np.random.Generator,
        sizes: Array,
        origin: Origin,
        counted: Counted,
        tick: Tick,
        watcher: Watching | None = None,
    ) -> Array:
        if self.engine == "simpy":
            return self.path(rng, int(sizes.sum()), origin).batch_sums(sizes, counted)
        player = self._long_run(rng, origin, tick)
        recorder = Recorder(self.model, origin.level_in(self.model.top), counted)
        sums = counted.zeros(len(sizes))
        for batch, size in enumerate(sizes.tolist()):
            for done in range(0, size, BLOCK):
                steps = player.steps(min(BLOCK, size - done))
                if watcher is not None and batch > 0:
                    watcher.show(steps, recorder.level, batch=batch - 1, done=done)
                recorder.record(steps, sums[batch])
                if done == 0 or not counted.thinned:
                    recorder.add_quantities(sums[batch])
        return sums

    def path_from_start(self, rng: np.random.Generator, aim: Aim, events: int) -> LevyPath:
        player = self._player(rng, tick_of_worker, _GRAIN_OF_FIGURES if aim.cutoff < math.inf else 1.0)
        player.begin(horizon.starter_of(self.model).draw(rng, 1), aim)
        return LevyPath(self.model, player.steps(events).copy(), aim.level)

    def _long_run(self, rng: np.random.Generator, origin: Origin, tick: Tick) -> _compiled.Player | _reference.Player:
        player = self._player(rng, tick)
        player.begin(typical_start(self.model, rng), Aim(origin.level_in(self.model.top)))
        return player

    def _player(self, rng: np.random.Generator, tick: Tick, grain: float = 1.0) -> _compiled.Player | _reference.Player:
        engine = _reference if self.engine == "simpy" else _compiled
        player: _compiled.Player | _reference.Player = engine.Player(self.model, rng, tick, grain)
        return player
