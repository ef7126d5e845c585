"""The plan of a long run: its units and batches, and the points at which tails are counted.

The points come from a pilot path with a stream of its own, so they owe nothing to the sample under test.
"""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fluidq import _limits
from fluidq._types import Array
from fluidq.measures import MEASURES
from fluidq.models import FiniteQBD, FluidModel, Model
from fluidq.simulate._draws import PILOT, stream
from fluidq.simulate._engines import path_of
from fluidq.simulate._path import SamplePath
from fluidq.simulate._points import spread
from fluidq.simulate._series import MERGED
from fluidq.simulate._sojourns import ROW
from fluidq.simulate.reference import readings as read

_LONG = 5e6  # a run of so many events has twice the batches, and a longer pilot
_BATCHES, _LONG_BATCHES = 256, 512
_PILOT_EVENTS, _LONG_PILOT_EVENTS = 20_000, 200_000
_SHORTEST_UNIT = 1e5  # events; a shorter path would spend too much of itself on warming up
_MOST_DOUBLINGS = 8  # of the number of units
_WARM_UP_PARTS = 20  # a warm-up is as long as a batch, or this part of its path if that is more


class Plan(NamedTuple):
    """All that a unit of work needs. Every path starts at `level`, and `points` has a row for each measure."""

    model: Model
    engine: str
    seed: int
    events: int
    level: float
    points: Array

    @property
    def units(self) -> int:
        """The number of independent pieces of work. Both it and their length grow as the root of the events."""
        if self.engine == "simpy":
            return 1
        doublings = int(math.log2(self.events / _SHORTEST_UNIT) // 2)
        return 1 << min(max(doublings, 0), _MOST_DOUBLINGS)

    def sizes(self, unit: int) -> Array:
        """Return the events of a unit's warm-up, and then of each of its batches."""
        events, left_over = divmod(self.events, self.units)
        if unit < left_over:
            events += 1
        all_batches = _BATCHES if self.events < _LONG else _LONG_BATCHES
        batches = min(max(all_batches // self.units, MERGED), events)
        warm_up = min(events // min(batches + 1, _WARM_UP_PARTS), events - batches)
        ends = [(events - warm_up) * index // batches for index in range(batches + 1)]
        return np.array([warm_up, *np.diff(ends)])

    def points_of(self, name: str) -> Array:
        """Return the points of one distribution."""
        row = self.points[ROW[name]]
        return np.asarray(row[row < math.inf])


class Pilot(NamedTuple):
    """What a pilot path shows: the level to start from, which is the top in overload, and each measure's points."""

    level: float
    points: Mapping[str, Array]


def plan_of(model: Model, engine: str, seed: int, events: int, points: Mapping[str, Array] | None) -> Plan:
    """Return the plan. Checked `points`, if given, replace the pilot's."""
    if engine == "simpy":
        _limits.enforce(events, _limits.PATH_EVENTS, "events for the engine 'simpy'", "use the compiled one")
    pilot = _pilot(model, engine, _PILOT_EVENTS if events < _LONG else _LONG_PILOT_EVENTS)
    table = table_of_points(model, pilot.points if points is None else points)
    return Plan(model=model, engine=engine, seed=seed, events=events, level=pilot.level, points=table)


def table_of_points(model: Model, points: Mapping[str, Array]) -> Array:
    """Return a row of points for each measure of the long run, padded with inf. Every regime is always counted."""
    chosen = {name: at for name, at in points.items() if name in ROW}
    if "regime" in ROW and isinstance(model, FluidModel) and not model.why_not("regime"):
        chosen["regime"] = np.union1d(chosen.get("regime", []), np.arange(len(model.settings) - 1))
    width = max([1, *map(len, chosen.values())])
    table = np.full((len(ROW), width), np.inf)
    for name, at in chosen.items():
        table[ROW[name], : len(at)] = at
    return table


@lru_cache(maxsize=4)
def _pilot(model: Model, engine: str, events: int) -> Pilot:
    level = 0.0
    path = path_of(model, engine, stream(0, PILOT), events, level)
    if model.top < math.inf and _rises(path):
        level = float(model.top)
        if _driver_feels_the_level(model):
            path = path_of(model, engine, stream(0, PILOT), events, level)
        else:
            path = SamplePath(model, path.sojourns, level)
    points = {}
    for name, reading in path.readings().items():
        if name != "regime" and not model.why_not(name):
            top = model.top if MEASURES[name].below_top else math.inf
            points[name] = spread(reading, top, whole=model.is_count(name))
    points["level"] = np.union1d(points["level"], _thresholds(model))
    return Pilot(level=level, points=points)


def _rises(path: SamplePath) -> bool:
    _, _, volumes = read.numbers(path.segments, path.sojourns)["drift"]
    return bool(volumes.sum() > 0)


def _driver_feels_the_level(model: Model) -> bool:
    return model.reacts or isinstance(model, FiniteQBD) or getattr(model, "empty_generator", None) is not None


def _thresholds(model: Model) -> list[float]:
    """The levels inside the buffer at which regimes change. A path meets them exactly, so they need no unrounding."""
    if not isinstance(model, FluidModel):
        return []
    levels = [level for setting in model.settings for level in (setting.above, setting.until)]
    return [level for level in levels if level is not None and 0 < level < model.top]
