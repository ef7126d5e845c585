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
from fluidq.measures import measure_of
from fluidq.models import FluidModel, Model
from fluidq.simulate._draws import PILOT, stream
from fluidq.simulate._engines import path_of
from fluidq.simulate._path import SamplePath
from fluidq.simulate._phases import Restarts, has_long_memory, keeps_phases, restarts_of, settling_of
from fluidq.simulate._points import down_from_the_top, spread
from fluidq.simulate._series import MERGED
from fluidq.simulate._sojourns import ROW, Jumps
from fluidq.simulate.controls import Layout, layout_of, may_have_controls

_LONG = 5e6  # a run of so many events has twice the batches, and a longer pilot
_BATCHES, _LONG_BATCHES = 256, 512
_PILOT_EVENTS, _LONG_PILOT_EVENTS = 20_000, 200_000
_SHORTEST_UNIT = 1e5  # events; a shorter path would spend too much of itself on warming up
_MOST_DOUBLINGS = 8  # of the number of units
_WARM_UP_PARTS = 20  # a warm-up is as long as a batch, or this part of its path if that is more


def batches_in(events: float) -> int:
    """Return the number of short batches into which a run of so many events is cut."""
    return _BATCHES if events < _LONG else _LONG_BATCHES


class Doubt(NamedTuple):
    """Why a run's standard errors do not hold, and about how long a new run should be."""

    reason: str
    events_needed: int


class Plan(NamedTuple):
    """All that a unit of work needs. Every path starts at `level`, and `points` has a row for each measure.

    A unit is one path, unless there are `restarts`.
    """

    model: Model
    engine: str
    seed: int
    events: int
    level: float
    points: Array
    restarts: Restarts | None = None
    controls: Layout | None = None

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
        batches = min(max(batches_in(self.events) // self.units, MERGED), events)
        warm_up = min(events // min(batches + 1, _WARM_UP_PARTS), events - batches)
        ends = [(events - warm_up) * index // batches for index in range(batches + 1)]
        return np.array([warm_up, *np.diff(ends)])

    @property
    def batch(self) -> int:
        """The events of a batch."""
        return int(self.sizes(0)[-1])

    @property
    def doubt(self) -> Doubt | None:
        """Why the batches cannot be trusted, if the plan alone shows that."""
        if self.restarts is None:
            if keeps_phases(self.model, self.batch):  # a checkpoint of version 1
                return Doubt("its sources never forget their phases, and its paths keep too few of them", self.events)
        elif self.batch < self.restarts.least_batch:
            reason = "its sources do not forget how they started, and the level has no time to settle after each start"
            return Doubt(reason, 2 * _LONG_BATCHES * self.restarts.least_batch)
        return None

    def points_of(self, name: str) -> Array:
        """Return the points of one distribution."""
        row = self.points[ROW[name]]
        return np.asarray(row[row < math.inf])


class Pilot(NamedTuple):
    """A short path, which is the same for every seed."""

    model: Model
    engine: str
    events: int

    def path(self, level: float) -> SamplePath:
        return path_of(self.model, self.engine, stream(0, PILOT), self.events, level)


class Survey(NamedTuple):
    """What a pilot shows: each measure's `points`, its `farthest` distance from home, and the events of `settling`."""

    points: Mapping[str, Array]
    farthest: float
    settling: int


def plan_of(
    model: Model, engine: str, seed: int, events: int, points: Mapping[str, Array] | None, *, for_sizing: bool = False
) -> Plan:
    """Return the plan. Checked `points`, if given, replace the pilot's.

    A run `for_sizing` has no controls, whose fit would differ from one size to the next. It also starts afresh in each
    batch if the sources' memory is so long that the batches of one path would hide most of their error.
    """
    if engine == "simpy":
        _limits.enforce(events, _limits.PATH_EVENTS, "events for the engine 'simpy'", "use the compiled one")
    pilot = Pilot(model, engine, _PILOT_EVENTS if events < _LONG else _LONG_PILOT_EVENTS)
    home = _home(pilot)
    table = table_of_points(model, _survey(pilot).points if points is None else points)
    plan = Plan(model=model, engine=engine, seed=seed, events=events, level=home, points=table)
    if keeps_phases(model, plan.batch):
        return plan._replace(restarts=restarts_of(plan.batch, _survey(pilot).settling))
    if for_sizing and has_long_memory(model):
        return plan._replace(restarts=Restarts(paths=1, settling=_survey(pilot).settling))
    if for_sizing or engine != "compiled" or not may_have_controls(model, events):
        return plan
    survey = _survey(pilot)
    wanted, usual = plan.points_of("level"), survey.points["level"]
    layout = layout_of(model, events, home=home, farthest=survey.farthest, wanted=wanted, usual=usual)
    return plan._replace(controls=layout)


def table_of_points(model: Model, points: Mapping[str, Array]) -> Array:
    """Return a row of points for each measure of the long run, padded with inf. Every regime is always counted."""
    chosen = {name: at for name, at in points.items() if name in ROW}
    if isinstance(model, FluidModel) and not model.why_not("regime"):
        chosen["regime"] = np.union1d(chosen.get("regime", []), np.arange(len(model.settings) - 1))
    width = max([1, *map(len, chosen.values())])
    table = np.full((len(ROW), width), np.inf)
    for name, at in chosen.items():
        table[ROW[name], : len(at)] = at
    return table


@lru_cache(maxsize=4)
def _home(pilot: Pilot) -> float:
    """The level from which paths start: the top in overload, and else 0."""
    if pilot.model.top == math.inf:
        return 0.0
    path = pilot.path(0.0)
    block = path.sojourns
    volume = block.free_step.sum() if isinstance(block, Jumps) else (block.net * block.duration).sum()
    is_overloaded = volume > 0 and (not pilot.model.reacts or _heads_for_the_top(path))
    return float(pilot.model.top) if is_overloaded else 0.0


def _heads_for_the_top(path: SamplePath) -> bool:
    """A level that its rules hold off the floor has gained a little volume, though it may never go near the top."""
    levels = path.segments.end
    is_still_rising = levels[-1] > levels[: len(levels) // 2].max(initial=0)
    return bool(is_still_rising or levels.max() == path.model.top)


@lru_cache(maxsize=4)
def _survey(pilot: Pilot) -> Survey:
    model, home = pilot.model, _home(pilot)
    path = pilot.path(home)
    points = {}
    for name, reading in path.readings().items():
        if name != "regime" and not model.why_not(name):
            top = model.top if measure_of(name).below_top else math.inf
            points[name] = spread(reading, top, whole=model.is_count(name))
    if model.reacts and home > 0:  # the top may hold the pilot, and hide a well below it
        points["level"] = np.union1d(points["level"], down_from_the_top(points["level"], model.top))
    points["level"] = np.union1d(points["level"], _thresholds(model))
    farthest = float(np.abs(path.segments.end - home).max())
    return Survey(points=points, farthest=farthest, settling=settling_of(path, home))


def _thresholds(model: Model) -> list[float]:
    """The levels inside the buffer at which regimes change. A path meets them exactly, so they need no unrounding."""
    if not isinstance(model, FluidModel):
        return []
    levels = [level for setting in model.settings for level in (setting.above, setting.until)]
    return [level for level in levels if level is not None and 0 < level < model.top]
