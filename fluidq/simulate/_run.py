"""`run`, and the object that it returns."""

import math
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from contextlib import closing
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fluidq._arguments import checked_seed
from fluidq._errors import NotApplicableError, UnstableError, suggest
from fluidq._internal import internal
from fluidq._types import Array, FilePath
from fluidq.measures import MEASURES
from fluidq.models import BlockChain, Model, Source, load
from fluidq.simulate._checkpoint import Checkpoint
from fluidq.simulate._draws import UNIT, stream
from fluidq.simulate._engines import checked_events, compiled_sums, path_of
from fluidq.simulate._path import SamplePath
from fluidq.simulate._plan import Plan, plan_of, table_of_points
from fluidq.simulate._points import checked_points
from fluidq.simulate._series import Counted, Series as Series, frame_of as frame_of, row_of
from fluidq.simulate._sojourns import BEYOND, ROW, TOTAL, WEIGHT
from fluidq.simulate._workers import each_result, tick

if TYPE_CHECKING:
    import pandas as pd

_KEPT = 100_000


class Run:
    """The estimates of a simulation, each an attribute under its measure's name. `events` includes the warm-up."""

    def __init__(self, plan: Plan, sums: Array, path: SamplePath | None = None) -> None:
        self.model, self.engine, self.seed, self.events = plan.model, plan.engine, plan.seed, plan.events
        self.plan, self._sums, self._path = plan, sums, path

    def __getattr__(self, name: str) -> Any:
        if name not in MEASURES:
            raise AttributeError(f"a run has no '{name}'; {suggest(name, MEASURES)}")
        if (reason := self.model.why_not(name)) and not self.model.never_loses(name):
            raise NotApplicableError(f"{name} is not applicable: {reason}")
        series = list(self.series(name))
        return (
            Counted([*map(row_of, series)]) if MEASURES[name].is_distribution else 0.0 if reason else series[0].estimate
        )

    @cached_property
    def path(self) -> SamplePath:
        """The whole path of the engine "simpy". The compiled one keeps none, and gives one of up to 100,000 events."""
        return self._path or self._opening(self.events if self.engine == "simpy" else _KEPT)

    def to_frame(self) -> "pd.DataFrame":
        """Return each number, mean and tail with its standard error, which holds if the run is long enough."""
        return frame_of([each for name in ROW if not self.model.why_not(name) for each in self.series(name)])

    def __repr__(self) -> str:
        return f"<Run of {self.model.name or self.model.kind!r}: {self.events:,} events, seed {self.seed}>"

    def _repr_html_(self) -> str:
        return self.to_frame().to_html()

    def _opening(self, events: int) -> SamplePath:
        rng = stream(self.seed, UNIT, 0)
        return path_of(self.model, self.engine, rng, min(events, self.events), self.plan.level)

    @property
    @internal
    def time(self) -> float:
        """The simulated time that the batches cover."""
        return float(self.whole("p_empty").weights.sum())

    @property
    @internal
    def units(self) -> int:
        """The number of independent paths, among which the batches are shared equally."""
        return self.plan.units

    @internal
    def points(self, name: str) -> Array:
        """Return the points at which a distribution's tail was counted."""
        return self.plan.points_of(name)

    @internal
    def why_not(self, name: str) -> str | None:
        """Say why the run has no such measure, or return None if it has."""
        return self.model.why_not(name)

    @internal
    def whole(self, name: str) -> Series:
        """Return the plain series of a number, or of a distribution's mean."""
        return next(self.series(name))

    @internal
    def series(self, name: str) -> Iterator[Series]:
        sums = self._sums[:, ROW[name]]
        yield Series(name, MEASURES[name].statistic, math.nan, sums[:, TOTAL], sums[:, WEIGHT])
        for index, point in enumerate(self.plan.points[ROW[name]].tolist()):
            if point < math.inf:
                yield Series(name, "sf", point, sums[:, BEYOND + index], sums[:, WEIGHT])


def run(
    model: Source,
    *,
    seed: int | None = None,
    events: int | None = None,
    engine: str = "compiled",
    workers: int | None = None,
    points: Mapping[str, ArrayLike] | None = None,
    executor: Executor | None = None,
    checkpoint: FilePath | None = None,
) -> Run:
    """Simulate a model. The result depends on the seed, and not on `workers`, `executor` or on being resumed.

    `events` defaults to 1e8, or to 1e6 for the engine "simpy". `points` maps distributions to where their tails are
    counted; by default a pilot run chooses. With `checkpoint`, finished units are kept in that file and not redone.
    """
    model, events = load(model), checked_events(events, engine)
    store = None if checkpoint is None else Checkpoint(checkpoint, model)
    plan = _resumed(store, model, engine, seed, events, checked_points(points))
    done, path = store.done if store else {}, None
    left = {unit: (plan, unit, executor is None) for unit in range(plan.units) if unit not in done}
    try:
        if store:
            store.save(plan, now=True)  # a file that cannot be written should fail before the work, not after
        with closing(
            each_result(_unit, left, workers, executor, "Simulating", events * len(left) / plan.units)
        ) as results:
            for unit, result in results:
                done[unit], path = result
                if store:
                    store.save(plan)
    finally:
        if store and done:
            store.save(plan, now=True)
    finished = Run(plan, np.concatenate([done[unit] for unit in range(plan.units)]), path)
    _require_stable(finished)
    return finished


def _resumed(
    store: Checkpoint | None,
    model: Model,
    engine: str,
    seed: int | None,
    events: int,
    points: Mapping[str, Array] | None,
) -> Plan:
    if store is None or store.plan is None:
        return plan_of(model, engine, checked_seed(seed), events, points)
    for key, value in (("seed", seed), ("events", events), ("engine", engine)):
        if value is not None and value != getattr(store.plan, key):
            raise store.refusal(f"is the checkpoint of a run with {key} {getattr(store.plan, key)}, not {value}")
    if points is not None and not np.array_equal(table_of_points(model, points), store.plan.points):
        raise store.refusal("is the checkpoint of a run that counts tails at other points")
    return store.plan


def _unit(plan: Plan, unit: int, keep_path: bool) -> tuple[Array, SamplePath | None]:
    rng, sizes = stream(plan.seed, UNIT, unit), plan.sizes(unit)
    if plan.engine == "compiled":
        return compiled_sums(plan.model, rng, sizes, plan.level, plan.points, tick)[1:], None
    path = path_of(plan.model, plan.engine, rng, int(sizes.sum()), plan.level, tick)
    return path.batch_sums(sizes, plan.points)[1:], path if keep_path else None


def _require_stable(run: Run) -> None:
    """The drift of these two drivers takes a solver, so it was not checked when the model was read."""
    if run.model.top == math.inf and (isinstance(run.model, BlockChain) or getattr(run.model, "places", None)):
        drift = next(run.series("drift"))
        if drift.estimate > 8 * drift.standard_error:
            raise UnstableError(
                f"buffer: is infinite and the simulated drift (mean net rate) is {drift.estimate:.3g} > 0, so the "
                "level grows without bound; give a finite buffer, or lower the load"
            )
