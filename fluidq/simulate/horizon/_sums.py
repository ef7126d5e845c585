"""From the outcomes of paths to the sums of a unit, and from those to a measure's counts."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fluidq._quantities import Quantity
from fluidq._types import Array
from fluidq.simulate._counted import Reading
from fluidq.simulate._draws import PATHS, stream
from fluidq.simulate._series import Series
from fluidq.simulate._simulator import Tick
from fluidq.simulate._sojourns import BEYOND, SNAP, TOTAL, WEIGHT
from fluidq.simulate.horizon._paths import outcomes, start_level
from fluidq.simulate.horizon._plan import CUT, HORIZON, QUESTION_OF, QUESTIONS, ROW, PathPlan, aim_of

_FIELD_OF = {
    "final_level": "level",
    "highest_level": "highest",
    "lowest_level": "lowest",
    "total_loss": "lost",
    "total_empty_time": "empty_time",
    "time_to_empty": "time",
    "time_to_full": "time",
}


class FromStart(NamedTuple):
    """One measure over independent `paths`, whose number was fixed in advance.

    `beyond` counts the paths whose value is above each of `points`, and so is binomial. `totals` and `weights` are the
    sums of the values and the numbers of paths, in independent batches of one size.

    A passage is awaited until the time `cutoff`, which no point exceeds. The paths that were `cut` off there lie beyond
    every point, and enter the totals with the cutoff; for `p_full_first` they are undecided, and enter with 0.
    """

    measure: str
    paths: int
    points: Array
    beyond: Array
    totals: Array
    weights: Array
    cutoff: float
    cut: int

    @property
    def mean(self) -> float:
        """The mean over the paths, or NaN if any was cut off."""
        return math.nan if self.cut else float(self.totals.sum() / self.paths)

    @property
    def standard_error(self) -> float:
        """That of the mean, from the spread of the batches."""
        means = self.totals / self.weights
        return math.nan if self.cut or len(means) < 2 else float(means.std(ddof=1) / math.sqrt(len(means)))

    @property
    def hits(self) -> int:
        """For `p_full_first`, the paths that reached the top first. Up to `cut` more would have."""
        return int(self.totals.sum())


def values_of(measure: str, found: Array) -> Array:
    """Return a measure's value for each outcome."""
    if measure == "p_full_first":
        return np.where(found["room"] == 0, 1.0, 0.0)
    return np.ascontiguousarray(found[_FIELD_OF[measure]])


def is_cut(question: str, found: Array) -> Array:
    """Return whether each path stopped before the passage that its question awaits."""
    aim = aim_of(question, level=0.0)
    has_emptied = aim.stops_at_empty & (found["level"] == 0)
    has_filled = aim.stops_at_full & (found["room"] == 0)
    return np.asarray(~(has_emptied | has_filled) & (question != HORIZON))


def run_unit(plan: PathPlan, unit: int, tick: Tick) -> Array:
    """Play one unit's share of each question's paths, and return its sums."""
    model, level = plan.model, start_level(plan.model)
    sums = np.zeros(plan.unit_shape)
    for number, question in enumerate(QUESTIONS):
        if question not in plan.sets or not plan.sets[question].paths:
            continue
        rng = stream(plan.seed, PATHS, number, unit)
        aim = aim_of(question, level, plan.sets[question].cutoff)
        bounds = plan.bounds(question, unit)
        for found in outcomes(model, plan.engine, rng, aim, int(bounds[-1]), tick):
            _add(sums, plan, question, found, np.clip(bounds, 0, len(found)))
            bounds = bounds - len(found)
    return sums


def _add(sums: Array, plan: PathPlan, question: str, found: Array, bounds: Array) -> None:
    """Add outcomes, of which batch i has those from bounds[i] to bounds[i + 1]."""
    sizes = np.diff(bounds)
    batches = np.flatnonzero(sizes)

    def by_batch(values: Array) -> Array:
        return np.add.reduceat(values, bounds[batches], dtype=float)

    cut = is_cut(question, found)
    for measure in QUESTIONS[question]:
        row = sums[:, ROW[measure]]
        values = values_of(measure, found)
        row[:, WEIGHT] += sizes
        row[batches, TOTAL] += by_batch(values)
        row[batches, CUT] += by_batch(cut)
        for index, point in enumerate(plan.points.get(measure, ())):
            is_beyond = values > point * (1 + SNAP)  # an atom at the point is not, whichever way its sum was rounded
            row[batches, BEYOND + index] += by_batch(is_beyond | cut)
    for index, quantity in enumerate(plan.quantities, start=len(ROW)):
        if quantity.measure in QUESTIONS[question]:
            totals = Reading.of_values(values_of(quantity.measure, found)).totals(quantity)
            sums[:, index, WEIGHT] += sizes
            sums[batches, index, TOTAL] += by_batch(np.where(cut, 0, totals))
            sums[batches, index, CUT] += by_batch(np.where(cut, totals, 0))


def series_of_measure(plan: PathPlan, units: Sequence[Array], measure: str) -> Iterator[Series]:
    """Yield the series of a measure's mean, which is NaN if any path was cut off, and then those of its tails."""
    row = _gathered(units, ROW[measure])
    totals = row[:, TOTAL] * (math.nan if row[:, CUT].any() else 1)
    yield Series.of(Quantity(measure), totals, row[:, WEIGHT])._replace(sampling="paths")
    for column, point in enumerate(plan.points.get(measure, ()), start=BEYOND):
        yield Series(measure, "sf", float(point), row[:, column], row[:, WEIGHT], sampling="paths")


def _gathered(units: Sequence[Array], row: int) -> Array:
    """Return one row of the sums of each batch that has paths, in the order of the units."""
    batches = np.concatenate([sums[:, row] for sums in units])
    return np.asarray(batches[batches[:, WEIGHT] > 0])


def series_from_start(plan: PathPlan, units: Sequence[Array], quantity: Quantity) -> Series:
    """Gather one of the plan's quantities, in independent batches.

    A path that was cut off adds 0 to a transform, where it might have added up to exp(-s cutoff): that is the `floor`.
    It leaves a moment unknown.
    """
    row = _gathered(units, len(ROW) + plan.quantities.index(quantity))
    undecided = float(row[:, CUT].sum() / row[:, WEIGHT].sum())
    totals = row[:, TOTAL] * (math.nan if undecided and quantity.functional == "moment" else 1)
    return Series.of(quantity, totals, row[:, WEIGHT])._replace(floor=undecided, sampling="paths")


def from_start(plan: PathPlan, units: Sequence[Array], measure: str) -> FromStart:
    """Gather a measure from the sums of all units, in their order."""
    question = QUESTION_OF[measure]
    row = _gathered(units, ROW[measure])
    points = plan.points.get(measure, np.zeros(0))
    return FromStart(
        measure=measure,
        paths=plan.sets[question].paths,
        points=points,
        beyond=row[:, BEYOND : BEYOND + len(points)].sum(0).astype(np.int64),
        totals=row[:, TOTAL],
        weights=row[:, WEIGHT],
        cutoff=math.inf if question == HORIZON else plan.sets[question].cutoff,
        cut=int(row[:, CUT].sum()),
    )
