"""The plan of a long run: its units and batches, and the points at which tails are counted.

The points come from a pilot path with a stream of its own, so they owe nothing to the sample under test.
"""

import math
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fluidq import _limits
from fluidq._quantities import Quantity
from fluidq._types import Array
from fluidq.measures import measure_of
from fluidq.models import FEEDBACK, FluidModel, Model
from fluidq.simulate._counted import Counted, Reading
from fluidq.simulate._draws import PILOT, stream
from fluidq.simulate._functionals import NOTHING, Asked
from fluidq.simulate._phases import Restarts, has_long_memory, keeps_phases, restarts_of, settling_of
from fluidq.simulate._points import down_from_the_top, spread, unround
from fluidq.simulate._series import MERGED
from fluidq.simulate._simulator import EMPTY, Origin, Simulator, simulator_of
from fluidq.simulate.chains import recurrent_classes
from fluidq.simulate.controls import Layout, has_martingales, layout_of, may_have_controls

_LONG = 5e6  # a run of so many events has twice the batches, and a longer pilot
_BATCHES, _LONG_BATCHES = 256, 512
_PILOT_EVENTS, _LONG_PILOT_EVENTS = 20_000, 200_000
_SHORTEST_UNIT = 1e5  # events; a shorter path would spend too much of itself on warming up
_MOST_DOUBLINGS = 8  # of the number of units
_WARM_UP_PARTS = 20  # a warm-up is as long as a batch, or this part of its path if that is more
_REPLICATED_BATCHES = 64
_SELF_TEST_PARTS = 10  # a tenth of a default run shows a key that is 1% off by about ten standard errors


def batches_in(events: float) -> int:
    """Return the number of short batches into which a run of so many events is cut."""
    return _BATCHES if events < _LONG else _LONG_BATCHES


class Doubt(NamedTuple):
    """Why a run's standard errors do not hold, and about how long a new run should be."""

    reason: str
    events_needed: int


class Plan(NamedTuple):
    """All that a unit of work needs. A unit is one path from `origin`, unless there are `restarts`.

    `uncounted` are the measures that the units of an earlier release's checkpoint lack.
    """

    model: Model
    engine: str
    seed: int
    events: int
    origin: Origin
    counted: Counted
    restarts: Restarts | None = None
    controls: Layout | None = None
    uncounted: tuple[str, ...] = ()
    is_replication: bool = False

    @property
    def simulator(self) -> Simulator:
        return simulator_of(self.model, self.engine)

    @property
    def units(self) -> int:
        """The number of independent pieces of work. Both it and their length grow as the root of the events."""
        if self.engine != "compiled" or self.is_replication or self.simulator.is_exact:
            return 1
        doublings = int(math.log2(self.events / _SHORTEST_UNIT) // 2)
        return 1 << min(max(doublings, 0), _MOST_DOUBLINGS)

    def sizes(self, unit: int) -> Array:
        """Return the events of a unit's warm-up, and then of each of its batches."""
        if self.simulator.is_exact:
            return np.array([0, self.events])
        if self.is_replication:
            return np.array([0, *[max(self.events // _REPLICATED_BATCHES, 1)] * _REPLICATED_BATCHES])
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

    def replication(self, origin: Origin, seed: int, events: int) -> "Plan":
        """Return the plan of one path from an origin, with no warm-up, which counts the same."""
        return Plan(self.model, self.engine, seed, events, origin, self.counted, is_replication=True)

    def level_of(self, name: str) -> float:
        """Return the first level of the buffer that a measure is of."""
        return self.origin.level_in(self.model.top_of(name))


class Pilot(NamedTuple):
    """A short path, which is the same for every seed."""

    simulator: Simulator
    events: int


class Survey(NamedTuple):
    """What a pilot shows: the tails' `points`, a few `quantities`, and the level's `farthest` distance from home."""

    points: Mapping[str, Array]
    quantities: tuple[Quantity, ...]
    farthest: float


def plan_of(
    model: Model,
    engine: str,
    seed: int,
    events: int,
    points: Mapping[str, Array] | None,
    asked: Asked = NOTHING,
    *,
    for_sizing: bool = False,
) -> Plan:
    """Return the plan. Checked `points`, if given, replace the pilot's, and its few quantities too.

    A run `for_sizing` has no controls, whose fit would differ from one size to the next. It also starts afresh in each
    batch if the sources' memory is so long that the batches of one path would hide most of their error.
    """
    simulator = simulator_of(model, engine)
    if engine == "simpy" and not simulator.is_exact:  # a record has the events that it has
        _limits.enforce(events, _limits.PATH_EVENTS, "events for the engine 'simpy'", "use the compiled one")
    pilot = Pilot(simulator, _PILOT_EVENTS if events < _LONG else _LONG_PILOT_EVENTS)
    usual = _survey(pilot).quantities if points is None and not for_sizing else ()
    wanted = tuple(each for each in asked.quantities if not each.is_from_start)
    counted = counted_at(simulator, _survey(pilot).points if points is None else points, asked)
    counted = counted._replace(quantities=tuple(dict.fromkeys(usual + wanted)), thinned=not wanted)
    plan = Plan(model=model, engine=engine, seed=seed, events=events, origin=_home(pilot), counted=counted)
    if keeps_phases(model, plan.batch):
        return plan._replace(restarts=restarts_of(plan.batch, _settling(pilot)))
    if for_sizing and has_long_memory(model):
        return plan._replace(restarts=Restarts(paths=1, settling=_settling(pilot)))
    if for_sizing or engine != "compiled" or not may_have_controls(model, events):
        return plan
    survey = _survey(pilot)
    home, levels = plan.level_of("level"), counted.points_of("level")
    layout = layout_of(model, events, home=home, farthest=survey.farthest, wanted=levels, usual=survey.points["level"])
    return plan._replace(controls=layout)


def plan_of_self_test(model: Model, engine: str, seed: int, events: int) -> Plan | None:
    """Return the plan of long paths that test the draws of jumps and noise, in a run that has no long run of its own.

    The martingales of the steps need no steady state. They have one weight, whatever the level.
    """
    events //= _SELF_TEST_PARTS
    if model.has_steady_state or engine != "compiled" or not has_martingales(model):
        return None
    if not may_have_controls(model, events) or len(recurrent_classes(model.driver_generator())) > 1:
        return None
    counted = counted_at(simulator_of(model, engine), {}, NOTHING)
    layout = Layout(inner=(math.inf,), home=0.0, span=math.inf, degree=1, features=1, events=events)
    return Plan(model, engine, seed, events, EMPTY, counted, controls=layout)


def counted_at(simulator: Simulator, points: Mapping[str, Array], asked: Asked) -> Counted:
    """Count the tails at these points and those asked for. Every regime is always counted."""
    model = simulator.model
    points = {name: asked.with_points(name, points.get(name, ())) for name in simulator.rows}
    if "regime" in points and isinstance(model, FluidModel) and not model.why_not("regime"):
        points["regime"] = np.union1d(points["regime"], np.arange(len(model.settings) - 1))
    return Counted.at(simulator.rows, points)


@lru_cache(maxsize=4)
def _home(pilot: Pilot) -> Origin:
    return pilot.simulator.home(stream(0, PILOT), pilot.events)


@lru_cache(maxsize=4)
def _settling(pilot: Pilot) -> int:
    return settling_of(pilot.simulator.path(stream(0, PILOT), pilot.events, _home(pilot)))


@lru_cache(maxsize=4)
def _survey(pilot: Pilot) -> Survey:
    model, home = pilot.simulator.model, _home(pilot)
    readings = pilot.simulator.readings(stream(0, PILOT), pilot.events, home)
    readings = {name: each for name, each in readings.items() if name != "regime" and not model.why_not(name)}
    points = {}
    for name, reading in readings.items():
        top = model.top_of(name) if measure_of(name).below_top else math.inf
        points[name] = spread(reading, top, whole=model.is_count(name))
    if "level" not in readings:
        return Survey(points, quantities=(), farthest=0.0)

    if model.features & FEEDBACK and home.level > 0:  # the top may hold the pilot, and hide a metastable set below it
        points["level"] = np.union1d(points["level"], down_from_the_top(points["level"], model.top))
    # A path meets a threshold exactly, so it needs no unrounding.
    points["level"] = np.union1d(points["level"], [each for each in model.thresholds if 0 < each < model.top])
    quantities = filter(pilot.simulator.can_count, _usual_quantities(readings, points["level"]))
    level, start = readings["level"], home.level_in(model.top)
    return Survey(points, tuple(quantities), farthest=float(max(level.high.max() - start, start - level.low.min())))


def _usual_quantities(readings: Mapping[str, Reading], levels: Array) -> Iterator[Quantity]:
    """Yield one quantity of each sort, at about the middle of its law."""
    for name in ("level", "busy_period"):
        reading = readings.get(name)
        if reading is not None and reading.weight @ reading.high > 0:
            mean = reading.weight @ reading.high / reading.weight.sum()
            yield Quantity(name, "laplace", unround(1 / mean, math.inf))
    yield from (Quantity("level", "moment", order) for order in (1, 2))
    level = readings["level"]
    if level.state is not None and len(levels) > 1:
        point = float(levels[min(2, len(levels) - 1)])
        states, index = np.unique(level.state, return_inverse=True)
        yield Quantity("level", "joint_sf", point, (int(states[np.bincount(index, level.beyond(point)).argmax()]),))
