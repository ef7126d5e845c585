"""`run`: from its arguments to the work, and from the finished work to a Run."""

import math
from collections.abc import Collection, Iterable, Mapping
from concurrent.futures import Executor

import numpy as np
from numpy.typing import ArrayLike

from fluidq._arguments import Seed, checked_seed
from fluidq._errors import UnstableError
from fluidq._quantities import Quantity
from fluidq._types import Array, FilePath
from fluidq.measures import measure_of
from fluidq.models import Model, Source, load
from fluidq.simulate import horizon
from fluidq.simulate._engines import checked_events
from fluidq.simulate._estimates import Run
from fluidq.simulate._functionals import Asked, asked_of
from fluidq.simulate._plan import counted_at, plan_of
from fluidq.simulate._points import checked_points
from fluidq.simulate._simulator import simulator_of
from fluidq.simulate.work import Checkpoint, Work, carry_out

Points = Mapping[str, ArrayLike]


def run(
    model: Source,
    *,
    seed: "Seed | None" = None,
    events: int | None = None,
    engine: str = "compiled",
    workers: int | None = None,
    points: Points | None = None,
    executor: Executor | None = None,
    checkpoint: FilePath | None = None,
    quantities: Iterable[Quantity | str] | None = None,
) -> Run:
    """Simulate a model. The result depends on the seed, and not on `workers`, `executor` or on being resumed.

    `events` defaults to 1e8, or to 1e6 for the engine "simpy". The paths from a start get half as many on top, or all
    of them if there is no steady state. `points` maps distributions to where their tails are counted; by default a
    pilot run chooses. With `checkpoint`, finished units are kept in that file and not redone.
    `quantities` are estimated besides, such as "level>5", "level.moment(3)", "delay.var" or "busy_period.laplace(0.5)".
    """
    model = load(model)
    events = checked_events(events, engine)
    chosen = checked_points(model, points)
    asked = asked_of(simulator_of(model, engine), quantities or ())
    store = None if checkpoint is None else Checkpoint(checkpoint, model)
    if store is None or store.work is None:
        work = _work_of(model, engine, checked_seed(seed), events, chosen, asked)
    else:
        work = store.work
        given = {"seed": None if seed is None else checked_seed(seed), "events": events, "engine": engine}
        _require_same(store, work, given, chosen, asked)
    return _finished(work, workers, executor, store)


def run_for(
    model: Model,
    measures: Collection[str],
    *,
    seed: int,
    events: int,
    points: Points | None,
    workers: int | None = None,
    executor: Executor | None = None,
    quantities: Iterable[Quantity] = (),
) -> Run:
    """Like `run`, but do only what the plain estimates of these measures need, and give each part all the events."""
    chosen = checked_points(model, points)
    asked = asked_of(simulator_of(model, "compiled"), quantities)
    kinds = {measure_of(name).over for name in measures}
    long_run = paths = None
    if kinds - {"paths"} and model.has_steady_state:
        long_run = plan_of(model, "compiled", seed, events, chosen, asked, for_sizing=True)
    if "paths" in kinds and model.start is not None:
        paths = horizon.plan_paths(model, "compiled", seed, events, chosen, measures, asked)
    work = Work(model=model, engine="compiled", seed=seed, events=events, long_run=long_run, paths=paths)
    return _finished(work, workers, executor, None)


def _work_of(
    model: Model, engine: str, seed: int, events: int, points: Mapping[str, Array] | None, asked: Asked
) -> Work:
    long_run = plan_of(model, engine, seed, events, points, asked) if model.has_steady_state else None
    paths = _paths_of(model, engine, seed, events, points, asked)
    return Work(model=model, engine=engine, seed=seed, events=events, long_run=long_run, paths=paths)


def _paths_of(
    model: Model, engine: str, seed: int, events: int, points: Mapping[str, Array] | None, asked: Asked
) -> horizon.PathPlan | None:
    if model.start is None:
        return None
    granted = math.ceil(events / 2) if model.has_steady_state else events
    return horizon.plan_paths(model, engine, seed, granted, points, asked=asked)


def _require_same(
    store: Checkpoint, work: Work, given: Mapping[str, object], points: Mapping[str, Array] | None, asked: Asked
) -> None:
    """Refuse a checkpoint whose work is not what the arguments ask for."""
    for key, value in given.items():
        if value is not None and value != getattr(work, key):
            raise store.refusal(f"is the checkpoint of a run with {key} {getattr(work, key)}, not {value}")
    missing = [str(each) for each in asked.quantities if each not in work.quantities]
    missing += [
        f"{name}>{x:g}" for name, at in asked.points.items() for x in np.setdiff1d(at, work.points_of(name, at))
    ]
    if missing:
        raise store.refusal(f"is the checkpoint of a run that does not count {missing[0]}")
    if points is None:
        return
    plan = work.long_run
    is_same = plan is None or np.array_equal(counted_at(plan.simulator, points, asked).points, plan.counted.points)
    if work.paths is not None:
        paths = _paths_of(work.model, work.engine, work.seed, work.events, points, asked)
        is_same = is_same and paths is not None and paths.to_dict() == work.paths.to_dict()
    if not is_same:
        raise store.refusal("is the checkpoint of a run that counts tails at other points")


def _finished(work: Work, workers: int | None, executor: Executor | None, store: Checkpoint | None) -> Run:
    finished = Run(work, carry_out(work, workers=workers, executor=executor, checkpoint=store))
    if finished.runaway_drift is not None and work.model.start is None:
        raise UnstableError(
            f"buffer: is infinite and the simulated drift (mean net rate) is {finished.runaway_drift:.3g} > 0, so the "
            "level grows without bound; give a finite buffer, or lower the load"
        )
    return finished
