"""The measures of a path of which only the level is known."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from fluidq._arguments import Seed, checked_seed
from fluidq._errors import UsageError
from fluidq._internal import internal
from fluidq._quantities import Quantity
from fluidq.models import STRAIGHT_PATHS, FluidModel, Source, load
from fluidq.simulate._counted import Reading
from fluidq.simulate._estimates import Run
from fluidq.simulate._functionals import asked_of
from fluidq.simulate._path import SamplePath
from fluidq.simulate._plan import plan_of
from fluidq.simulate._points import checked_points
from fluidq.simulate._simulator import Origin, simulator_of
from fluidq.simulate.foreign._corners import corners_of
from fluidq.simulate.foreign._pieces import pieces_of
from fluidq.simulate.reference import readings
from fluidq.simulate.work import Finished, Work

if TYPE_CHECKING:
    import pandas as pd

# A run's engine is "path". The pilot and the replications that go with it are played by the compiled one.
_ENGINE = "path"
_SHOWN_BY_THE_LEVEL = frozenset(
    {"p_empty", "p_full", "level", "regime", "switch_rate"}
    | {"busy_period", "idle_period", "peak", "valley", "peak_count", "loss_periods", "loss_time"}
)


def read_path(
    model: Source,
    path: Any,
    *,
    seed: "Seed | None" = None,
    points: Mapping[str, ArrayLike] | None = None,
    quantities: Iterable[Quantity | str] | None = None,
) -> Run:
    """Return the estimates of a path, given as a DataFrame or a file with `time` and `level` at each corner.

    Raise ImpossiblePath if the model cannot make it. The points of the tails come from a pilot of our own, so that they
    owe nothing to the path. `seed` is for the run's replications.
    """
    model = load(model)
    if reason := model.refusal(STRAIGHT_PATHS) or (not isinstance(model, FluidModel) and "its level moves in steps"):
        raise UsageError(f"path: is read as straight lines in one buffer, which does not suit this model: {reason}")
    assert isinstance(model, FluidModel)
    if not model.has_steady_state:
        raise UsageError(f"path: one path can show only the long run, but {model.why_not('level')}")
    level, pieces = pieces_of(model, corners_of(path))
    whole = _LevelPath(model, pieces, level)

    asked = asked_of(simulator_of(model, _ENGINE), quantities or ())
    plan = plan_of(model, _ENGINE, checked_seed(seed), whole.events, checked_points(model, points), asked)
    shown = tuple(each for each in plan.counted.quantities if each.measure in _SHOWN_BY_THE_LEVEL and not each.entry)
    plan = plan._replace(origin=Origin("given", level), counted=plan.counted._replace(quantities=shown), restarts=None)
    work = Work(model, _ENGINE, plan.seed, plan.events, long_run=plan, paths=None)
    return _ForeignRun(work, {0: Finished(whole.batch_sums(plan.sizes(0), plan.counted)[1:], path=whole)})


class _LevelPath(SamplePath):
    """A path without its states and flows."""

    def to_frame(self) -> "pd.DataFrame":
        return super().to_frame().drop(columns=["state", "lost"])

    @internal
    def readings(self) -> dict[str, Reading]:
        return readings.distributions(self.segments, self.sojourns, capacity=0.0)


class _ForeignRun(Run):
    @cached_property
    def path(self) -> SamplePath:
        assert self._path is not None
        return self._path

    @internal
    def why_not(self, name: str) -> str | None:
        if name in _SHOWN_BY_THE_LEVEL or self.model.why_not(name):
            return super().why_not(name)
        return "one long path of the level alone does not show it"

    @property
    @internal
    def can_repeat(self) -> bool:
        return False
