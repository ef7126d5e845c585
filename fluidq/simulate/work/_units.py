"""The independent units of work of a run, and what each of them yields."""

from typing import NamedTuple

import numpy as np

from fluidq._quantities import Quantity
from fluidq._types import Array
from fluidq.models import STRAIGHT_PATHS, Model
from fluidq.simulate import horizon
from fluidq.simulate._draws import CONTROLS, UNIT, stream
from fluidq.simulate._engines import FluidSimulator
from fluidq.simulate._path import SamplePath
from fluidq.simulate._phases import Restarts
from fluidq.simulate._plan import Plan
from fluidq.simulate._workers import tick
from fluidq.simulate.controls import Tallies, watcher_of


class Work(NamedTuple):
    """A run: one of the long run if there is a steady state, and independent paths if there is a start.

    Its units are numbered through both, those of the long run first.
    """

    model: Model
    engine: str
    seed: int
    events: int
    long_run: Plan | None
    paths: horizon.PathPlan | None

    @property
    def long_units(self) -> range:
        return range(0 if self.long_run is None else self.long_run.units)

    @property
    def path_units(self) -> range:
        first = len(self.long_units)
        return range(first, first + (0 if self.paths is None else self.paths.units))

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        """The moments, transforms and joint laws that are counted."""
        in_long_run = () if self.long_run is None else self.long_run.counted.quantities
        return in_long_run + (() if self.paths is None else self.paths.quantities)

    def points_of(self, name: str, otherwise: Array) -> Array:
        """Return the points at which a distribution's tail is counted, or `otherwise` if the run is without it."""
        if self.long_run is not None and name in self.long_run.counted.rows:
            return self.long_run.counted.points_of(name)
        return otherwise if self.paths is None else self.paths.points.get(name, otherwise)

    def events_of(self, unit: int) -> float:
        """Return about the events of a unit."""
        if self.paths is not None and unit in self.path_units:
            return self.paths.events / self.paths.units
        return self.events / len(self.long_units)


class Finished(NamedTuple):
    """A unit's `sums`, the `tallies` of its controls if it has any, and its `path` if that was kept."""

    sums: Array
    tallies: Tallies | None = None
    path: SamplePath | None = None


def run_unit(work: Work, unit: int, keep_path: bool) -> Finished:
    """Simulate one unit."""
    if work.long_run is not None and unit in work.long_units:
        return _of_long_run(work.long_run, unit, keep_path)
    assert work.paths is not None
    return Finished(horizon.run_unit(work.paths, unit - work.path_units.start, tick))


def _of_long_run(plan: Plan, unit: int, keep_path: bool) -> Finished:
    rng = stream(plan.seed, UNIT, unit)
    sizes = plan.sizes(unit)
    if plan.restarts is not None:
        return Finished(_restarted(plan, plan.restarts, rng, sizes))
    simulator = plan.simulator
    if isinstance(simulator, FluidSimulator) and plan.controls is not None:
        watcher = watcher_of(plan.model, plan.controls, sizes, plan.units, stream(plan.seed, CONTROLS, unit))
        sums = simulator.sums(rng, sizes, plan.origin, plan.counted, tick, watcher)
        return Finished(sums[1:], tallies=watcher.tallies())
    if keep_path and plan.engine == "simpy" and not plan.model.refusal(STRAIGHT_PATHS):
        path = simulator.path(rng, int(sizes.sum()), plan.origin)
        return Finished(path.batch_sums(sizes, plan.counted)[1:], path=path)
    return Finished(simulator.sums(rng, sizes, plan.origin, plan.counted, tick)[1:])


def _restarted(plan: Plan, restarts: Restarts, rng: np.random.Generator, sizes: Array) -> Array:
    """The sums of batches that are each made of fresh paths. The unit's warm-up is shared among them."""
    batches = len(sizes) - 1
    sums = plan.counted.zeros(batches)
    origin = plan.origin._replace(is_restart=True)
    for batch in sums:
        for short_sizes in restarts.sizes(int(sizes.sum()) // batches, rng):
            batch += plan.simulator.sums(rng, short_sizes, origin, plan.counted, tick)[1]
    return sums
