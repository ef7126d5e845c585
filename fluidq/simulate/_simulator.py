"""What a run needs of a system's simulator, and the table that picks one by the model's features.

All else is shared: the plan, the units of work, workers, checkpoints, the estimates and the paths from a start.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, lru_cache
from pkgutil import resolve_name
from typing import NamedTuple

import numpy as np

from fluidq._errors import NotApplicableError
from fluidq._quantities import Quantity
from fluidq._types import Array
from fluidq.measures import measure_of
from fluidq.models import STRAIGHT_PATHS, Feature, Model
from fluidq.simulate._counted import Counted, Reading
from fluidq.simulate._path import SamplePath
from fluidq.simulate._sojourns import Aim

Tick = Callable[[int], None]

# Each simulator with the features that it accepts. A model gets the first that accepts all of its own.
SIMULATORS = {
    "fluidq.simulate._engines:FluidSimulator": STRAIGHT_PATHS,
    "fluidq.simulate.levy:LevySimulator": STRAIGHT_PATHS | {Feature.JUMPS, Feature.NOISE},
    "fluidq.simulate.record:RecordSimulator": {Feature.RECORD, Feature.REGIMES},
    "fluidq.simulate.line:LineSimulator": {Feature.MACHINES},
    "fluidq.simulate.priority:PrioritySimulator": {Feature.CLASSES},
}


class Origin(NamedTuple):
    """Where a long path starts: at a `level`, with the driver in a typical state.

    One that `is_restart` begins each of many short paths, so the driver must be drawn from its steady state.
    """

    name: str
    level: float
    is_restart: bool = False

    def level_in(self, top: float) -> float:
        """Return the first level of a buffer that holds up to `top`. An infinite one cannot be full, and is empty."""
        level = float(min(self.level, top))
        return level if level < math.inf else 0.0


EMPTY, FULL = Origin("empty", 0.0), Origin("full", math.inf)


class Simulator:
    """Plays one model by one engine. Threads share it, so it keeps tables and nothing of a path.

    One that `is_exact` replays a record: it draws nothing, and a run of it is one batch with no error. Its paths from a
    start are the `recorded_paths` that the record holds.
    """

    is_exact = False
    recorded_paths = 0

    def __init__(self, model: Model, engine: str) -> None:
        self.model = model
        self.engine = engine

    @cached_property
    def rows(self) -> tuple[str, ...]:
        """The paths of the measures of the long run, each of which has a row of sums."""
        model = self.model
        return tuple(name for name in model.vocabulary if measure_of(name).over != "paths" and not model.why_not(name))

    @cached_property
    def origins(self) -> tuple[Origin, ...]:
        """Overdispersed starts: paths that have not forgotten them differ (Gelman and Rubin, 1992).

        They are the two ends and the middle of each regime. The last regime of an infinite buffer is entered as far
        above its threshold as that is above 0.
        """
        model = self.model
        levels = [name for name in self.rows if measure_of(name).name == "level"]
        origins = [EMPTY, FULL] if any(0 < model.top_of(name) < math.inf for name in levels) else [EMPTY]
        if lows := [regime.above for regime in getattr(model, "regimes", None) or ()]:
            highs = [*lows[1:], model.top if model.top < math.inf else 3 * lows[-1]]
            middles = enumerate(np.add(lows, highs).tolist(), start=1)
            origins += [Origin(f"regime {index}", twice / 2) for index, twice in middles if 0 < twice / 2 < model.top]
        return tuple(origins)

    def home(self, rng: np.random.Generator, events: int) -> Origin:
        """Return the origin of a run, for which a pilot of so many events may be played."""
        return self.origins[0]

    def why_not(self, name: str) -> str | None:
        """Say why a measure that the model has is not simulated, or return None if it is."""
        return None

    def can_count(self, quantity: Quantity) -> bool:
        """Whether `sums` would fill the row of a moment, a transform or a joint law."""
        return False

    def sums(self, rng: np.random.Generator, sizes: Array, origin: Origin, counted: Counted, tick: Tick) -> Array:
        """Return the sums of one path, in successive batches of `sizes` events. The first is the warm-up."""
        raise NotImplementedError

    def path(self, rng: np.random.Generator, events: int, origin: Origin) -> SamplePath:
        """Return a whole path."""
        raise NotImplementedError

    def readings(self, rng: np.random.Generator, events: int, origin: Origin) -> Mapping[str, Reading]:
        """Return the observations of each distribution along a pilot path."""
        return self.path(rng, events, origin).readings()

    def outcomes(self, rng: np.random.Generator, aim: Aim, paths: int, tick: Tick) -> Iterator[Array]:
        """Yield an OUTCOME for each of so many independent paths from the model's start, some thousands at a time."""
        raise NotImplementedError

    def path_from_start(self, rng: np.random.Generator, aim: Aim, events: int) -> SamplePath:
        """Return a whole path from the model's start, of up to so many events."""
        raise NotImplementedError

    @property
    def start_cost(self) -> float:
        """The events that it takes to draw the driver at the start of one path."""
        return 1.0


@lru_cache(maxsize=4)
def simulator_of(model: Model, engine: str) -> Simulator:
    """Return the simulator that accepts the model's features. Only that one is imported."""
    for name, accepted in SIMULATORS.items():
        if model.refusal(accepted) is None:
            simulator: Simulator = resolve_name(name)(model, engine)
            return simulator
    nearest = min(SIMULATORS.values(), key=lambda accepted: len(model.features - accepted))
    raise NotApplicableError(f"the simulator cannot play this model: {model.refusal(nearest)}")
