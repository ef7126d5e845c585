"""Doing the units that are left."""

from concurrent.futures import Executor
from contextlib import closing, nullcontext

from fluidq.simulate._workers import each_result
from fluidq.simulate.work._checkpoint import Checkpoint
from fluidq.simulate.work._units import Finished, Work, run_unit


def carry_out(
    work: Work, *, workers: int | None, executor: Executor | None, checkpoint: Checkpoint | None = None
) -> dict[int, Finished]:
    """Return every unit's result. Those that the checkpoint holds are not done again."""
    done = {} if checkpoint is None else dict(checkpoint.done)
    keep_path = executor is None
    left = {unit: (work, unit, keep_path) for unit in (*work.long_units, *work.path_units) if unit not in done}
    events = sum(work.events_of(unit) for unit in left)
    with (
        nullcontext() if checkpoint is None else checkpoint.keeping(work),
        closing(each_result(run_unit, left, workers, executor, "Simulating", events)) as results,
    ):
        for unit, finished in results:
            if checkpoint is not None:
                checkpoint.add(unit, finished)
            done[unit] = finished
    return done
