"""`Run`: what a finished simulation says of each measure."""

import logging
import math
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fluidq._errors import NotApplicableError
from fluidq._internal import internal
from fluidq._parts import HasMeasures
from fluidq._quantities import Quantity
from fluidq._types import Array
from fluidq.measures import measure_of, part_of
from fluidq.simulate import horizon
from fluidq.simulate._draws import REPEAT, REPLICATION, UNIT, stream
from fluidq.simulate._functionals import SimulatedDistribution, dispersion, moments_of, why_uncountable
from fluidq.simulate._path import SamplePath, capacity_of
from fluidq.simulate._plan import Doubt, Plan, plan_of_self_test
from fluidq.simulate._returns import FirstReturns, usual_entries, why_no_psi
from fluidq.simulate._series import Row, Series, row_of, table_of
from fluidq.simulate._simulator import Origin, Simulator, simulator_of
from fluidq.simulate._sojourns import BEYOND, TOTAL, WEIGHT
from fluidq.simulate.controls import estimates_of
from fluidq.simulate.work import Finished, Work, carry_out, run_unit

if TYPE_CHECKING:
    import pandas as pd

_KEPT = 100_000  # events, in the path that a compiled run shows
_SEEDS = 2**63
_SURELY = 8  # standard errors, by which the drift must be positive for a run to call its model unstable
# Of the plain standard error. A smaller gain may be the luck of the choice, and is not worth a second figure.
_SHARPER = 0.7


class _Sharpened(NamedTuple):
    """The controlled series of each measure, and the controls' own martingales."""

    series: dict[str, list[Series]]
    martingales: list[Series]


class Run(HasMeasures):
    """The estimates of a simulation, each an attribute under its measure's name. `events` includes the warm-up.

    Where control variates sharpen an estimate, it is the sharper one.
    """

    def __init__(self, work: Work, done: Mapping[int, Finished]) -> None:
        self.model = work.model
        self.engine = work.engine
        self.seed = work.seed
        self.events = work.events
        self._work = work
        long_units = [done[unit] for unit in work.long_units]
        self._sums = np.concatenate([each.sums for each in long_units]) if long_units else np.zeros(0)
        self._tallies = [each.tallies for each in long_units if each.tallies is not None]
        self._path = long_units[0].path if long_units else None
        self._path_sums = [done[unit].sums for unit in work.path_units]

    def _measure(self, name: str) -> Any:
        if self.model.never_loses(name) and (self.has_long_run or measure_of(name).over == "paths"):
            return 0.0
        if reason := self.why_not(name):
            raise NotApplicableError(f"{name} is not applicable: {reason}")
        if name == "psi":
            return self._first_returns.matrix()
        rows = self._rows(name)
        return SimulatedDistribution(rows, self.series_of) if measure_of(name).is_distribution else rows[0].estimate

    @cached_property
    def path(self) -> SamplePath:
        """The whole path of the engine "simpy". The compiled one keeps none, and gives one of up to 100,000 events.

        If the model has a start, it is a path from there.
        """
        events = self.events if self.engine == "simpy" else min(self.events, _KEPT)
        rng = stream(self.seed, UNIT, 0)
        if self.model.start is not None:
            return horizon.path_from_start(self.model, self.engine, rng, min(events, _KEPT))
        return self._path or self._simulator.path(rng, events, self.plan.origin)

    def to_frame(self, intervals: bool = False) -> "pd.DataFrame":
        """Return each number, mean, tail and quantity asked for, with a standard error that holds in a long run.

        If the run is too short for that, or may have missed something, the logger "fluidq" gets a warning. `sampling`
        is "plain", "controlled" where control variates gave a sharper estimate, or "paths" from a start. With
        `intervals`, a row also has its 95% interval, `low` to `high`, or a `note` on why it has none.
        """
        import pandas as pd

        from fluidq.inference import judged

        table = judged(self)
        for warning in table.warnings:
            logging.getLogger("fluidq").warning("%r: %s", self, warning)
        return pd.DataFrame(table.rows) if intervals else table_of(self.rows)

    @cached_property
    @internal
    def rows(self) -> list[Row]:
        """The best estimate of each number, mean, tail and quantity asked for."""
        rows = [row for name in self.model.vocabulary if not self.why_not(name) for row in self._rows(name)]
        unasked = self.plan.counted.quantities if self._work.long_run and self.plan.counted.thinned else ()
        asked = [each for each in self._counted if each not in unasked and not each.entry]
        return rows + [self._with_fair_error(row_of(self.series_of(each))) for each in asked]

    def __repr__(self) -> str:
        return f"<Run of {self.model.name or self.model.kind!r}: {self.events:,} events, seed {self.seed}>"

    def _repr_html_(self) -> str:
        return self.to_frame().to_html()

    def _rows(self, name: str) -> list[Row]:
        """The best estimate of a number, or of a distribution's mean and tails."""
        if measure_of(name).over == "paths":
            return list(map(self._with_fair_error, _rows_from_start(self.from_start(name), self.is_exact)))
        sharper = {_key(series): series for series in self.controlled(name)}
        return [self._with_fair_error(row_of(sharper.get(_key(series), series))) for series in self.series(name)]

    def _with_fair_error(self, row: Row) -> Row:
        if self.is_exact:
            return row._replace(standard_error=0.0)
        if row.sampling == "plain" and self.recalls_its_start(row.measure):
            return row._replace(estimate=math.nan, standard_error=math.nan)
        return row._replace(standard_error=math.nan) if self.doubt and row.sampling != "paths" else row

    @internal
    def why_not(self, name: str) -> str | None:
        """Say why the run has no such measure, or return None if it has."""
        if reason := self.model.why_not(name) or self._simulator.why_not(name):
            return reason
        if name == "psi":
            return why_no_psi(self.model)
        if name not in self._simulator.rows and (measure_of(name).over != "paths" or measure_of(name).type == "matrix"):
            return "the simulator does not estimate it"
        if measure_of(name).over == "paths":
            return "the run has no paths from the start" if self._work.paths is None else self._work.paths.why_not(name)
        if self.runaway_drift is not None:
            return "the buffer is infinite and the simulated drift is positive, so there is no steady state"
        if not self.has_long_run:
            return "the run has only paths from the start"
        if self.is_unstable(name):
            return f"{part_of(name)} is unstable: its buffer is infinite and its simulated drift is positive"
        return "the checkpoint is of a release that did not count it" if name in self.plan.uncounted else None

    @internal
    def is_unstable(self, name: str) -> bool:
        """Whether the run shows that the level grows without bound in the part that a measure is of."""
        return bool(part_of(name)) and self.has_long_run and self._runs_away(f"{part_of(name)}.drift")

    @property
    def _simulator(self) -> Simulator:
        return simulator_of(self.model, self.engine)

    @property
    @internal
    def is_exact(self) -> bool:
        """Whether the run replays a record, so that its figures have no random error."""
        return self._simulator.is_exact

    @property
    @internal
    def can_repeat(self) -> bool:
        """Whether more paths like the run's can be drawn."""
        return not self.is_exact

    @property
    @internal
    def has_long_run(self) -> bool:
        """Whether the run has batches of a steady state."""
        return self._work.long_run is not None and self.runaway_drift is None

    @cached_property
    @internal
    def runaway_drift(self) -> float | None:
        """The drift, if the model could not tell its sign, and the run shows that the level grows without bound."""
        if self._work.long_run is None or self.model.drift_is_known or self.model.top < math.inf:
            return None
        return self.whole("drift").estimate if self._runs_away("drift") else None

    def _runs_away(self, name: str) -> bool:
        """Whether a drift was counted, is of an infinite buffer, and is surely positive."""
        if name not in self._simulator.rows or self.model.top_of(name) < math.inf:
            return False
        drift = self.whole(name)
        return drift.estimate > _SURELY * drift.standard_error

    @property
    @internal
    def plan(self) -> Plan:
        """The plan of the long run."""
        if self._work.long_run is None:
            raise NotApplicableError("the run has only paths from the start")
        return self._work.long_run

    @cached_property
    @internal
    def doubt(self) -> Doubt | None:
        """Why the standard errors of the long run cannot be trusted, if its plan shows that."""
        return None if self._work.long_run is None else self._work.long_run.doubt

    @internal
    def recalls_its_start(self, name: str) -> bool:
        """Whether a measure counts the fluid with which the paths began, whose age is not known.

        Only the delay under a varying output does. That fluid should be gone well within a warm-up, which is at least
        as long as a batch.
        """
        if measure_of(name).over != "drops" or not (part_of(name) or capacity_of(self.model) is None):
            return False
        leaves_in_a_batch = self.whole(name).weights.mean()
        return bool(self.plan.level_of(name) > leaves_in_a_batch / 2)

    @property
    @internal
    def time(self) -> float:
        """The simulated time that the batches cover."""
        over_time = max(self.plan.counted.rows, key=lambda name: name.endswith("p_empty"))  # or else the first
        return float(self.whole(over_time).weights.sum())

    @property
    @internal
    def units(self) -> int:
        """The number of independent parts of the long run, among which the batches are shared equally."""
        return self.plan.units

    @internal
    def points(self, name: str) -> Array:
        """Return the points at which a distribution's tail was counted."""
        if measure_of(name).over == "paths":
            return self.from_start(name).points
        return self.plan.counted.points_of(name)

    @internal
    def whole(self, name: str) -> Series:
        """Return the plain series of a number of the long run, or of a distribution's mean."""
        return next(self.series(name))

    @internal
    def series(self, name: str) -> Iterator[Series]:
        """Yield the `whole` series of a measure of the long run, and then the plain series of its tails."""
        points = self.plan.counted.points_of(name)
        sums = self._sums[:, self.plan.counted.rows.index(name)]
        weights = sums[:, WEIGHT]
        yield Series(name, measure_of(name).statistic, math.nan, sums[:, TOTAL], weights)
        for column, point in enumerate(points.tolist(), start=BEYOND):
            yield Series(name, "sf", point, sums[:, column], weights)

    @property
    @internal
    def quantities(self) -> tuple[Quantity, ...]:
        """What the run estimates besides means and tails: moments, transforms, joint tails and some entries of Psi."""
        is_usual = self.can_repeat and self.has_long_run and bool(self.plan.counted.quantities)
        return (*self._counted, *(usual_entries(self.model) if is_usual else ()))

    @property
    def _counted(self) -> list[Quantity]:
        return [each for each in self._work.quantities if not self.why_not(each.measure)]

    @internal
    def series_of(self, quantity: Quantity) -> Series:
        """Return the plain series of any quantity that the run estimates, or raise NotApplicableError."""
        name = quantity.measure
        if reason := self.why_not(name):
            raise NotApplicableError(f"{name} is not applicable: {reason}")
        if name == "psi":
            return self._first_returns.series(quantity)
        if quantity.functional in ("var", "std"):
            return dispersion(quantity, *map(self.series_of, moments_of(quantity)))
        if quantity in self._work.quantities:
            if self._work.paths is not None and quantity.is_from_start:
                return horizon.series_from_start(self._work.paths, self._path_sums, quantity)
            sums = self._sums[:, self.plan.counted.row_of(quantity)]
            return Series.of(quantity, sums[:, TOTAL], sums[:, WEIGHT])
        if quantity.functional == "mean" or quantity.is_chance:
            return self._mean_or_chance(quantity)
        reason = why_uncountable(self._simulator, quantity) or f'give `run` quantities=["{quantity}"]'
        raise NotApplicableError(f"{quantity.label} was not estimated: {reason}")

    def _mean_or_chance(self, quantity: Quantity) -> Series:
        if self._work.paths is not None and quantity.is_from_start:
            whole, *tails = horizon.series_of_measure(self._work.paths, self._path_sums, quantity.measure)
        else:
            whole, *tails = self.series(quantity.measure)
        if not quantity.is_chance:
            return whole
        tail = next((each for each in tails if each.point == quantity.cut), None)
        if tail is None:
            raise NotApplicableError(f'{quantity.label} was not estimated: give `run` quantities=["{quantity}"]')
        totals = tail.weights - tail.totals if quantity.is_lower_side else tail.totals
        return Series.of(quantity, totals, tail.weights)._replace(sampling=tail.sampling)

    @cached_property
    def _first_returns(self) -> FirstReturns:
        return FirstReturns(self._simulator, self.seed, self.events)

    @property
    @internal
    def origins(self) -> tuple[Origin, ...]:
        """The overdispersed starts of the model: empty, full if there is a top, and within each regime."""
        return self._simulator.origins

    @internal
    def replication(self, origin: Origin, events: int, index: int) -> "Run":
        """Play one path from an origin, in this thread, in 64 batches with no warm-up. Each `index` has a stream."""
        seed = int(stream(self.seed, REPLICATION, index).integers(_SEEDS))
        work = Work(self.model, self.engine, seed, events, self.plan.replication(origin, seed, events), paths=None)
        return Run(work, {0: run_unit(work, 0, keep_path=False)})

    @internal
    def controlled(self, name: str) -> list[Series]:
        """Return those of a measure's series that controls sharpen. They may cover only a part of each batch."""
        return self._sharpened.series.get(name, [])

    @internal
    def control_means(self) -> list[Series]:
        """Return series whose true value is 0, if the simulator draws at the model's rates."""
        return self._sharpened.martingales

    @internal
    def self_test(self, *, workers: int | None = None, executor: Executor | None = None) -> "Run | None":
        """Play long paths of a model with no steady state, only for their `control_means`; or None if it has none."""
        plan = plan_of_self_test(self.model, self.engine, self.seed, self.events)
        if plan is None:
            return None
        work = self._work._replace(events=plan.events, long_run=plan, paths=None)
        return Run(work, carry_out(work, workers=workers, executor=executor))

    @cached_property
    def _sharpened(self) -> _Sharpened:
        if not self.has_long_run or self.plan.controls is None:
            return _Sharpened(series={}, martingales=[])
        estimates = estimates_of(self.model, self.plan.controls, self._tallies, self.series)
        series = {}
        for name in self.plan.counted.rows:
            if not self.why_not(name):
                bars = {_key(plain): _SHARPER * plain.standard_error for plain in self.series(name)}
                offered = estimates.series(name)
                series[name] = [each for each in offered if each.standard_error < bars.get(_key(each), 0)]
        return _Sharpened(series=series, martingales=list(estimates.martingales()))

    @internal
    def from_start(self, name: str) -> horizon.FromStart:
        """Return what the independent paths show of a measure from the start."""
        if self._work.paths is None:
            raise NotApplicableError(f"{name} is not applicable: {self.why_not(name)}")
        return horizon.from_start(self._work.paths, self._path_sums, name)

    @internal
    def repeated(self, *, paths: bool = True, workers: int | None = None, executor: Executor | None = None) -> "Run":
        """Do the long run again, and the `paths` from the start if asked, on fresh streams that the seed decides."""
        seed = int(stream(self.seed, REPEAT, 1).integers(_SEEDS))
        work = self._work._replace(seed=seed, long_run=None, paths=None)
        if self._work.long_run is not None:
            work = work._replace(long_run=self._work.long_run._replace(seed=seed))
        if paths and self._work.paths is not None:
            work = work._replace(paths=self._work.paths._replace(seed=seed))
        return Run(work, carry_out(work, workers=workers, executor=executor))


def _key(series: Series) -> float | None:
    """What tells apart the series of one measure."""
    return None if math.isnan(series.point) else series.point


def _rows_from_start(found: horizon.FromStart, is_exact: bool) -> list[Row]:
    name = found.measure
    never_comes = is_exact and found.cut > 0  # a record is followed to its end
    estimate, error = math.inf if never_comes else found.mean, found.standard_error
    if measure_of(name).type == "probability":
        estimate = found.hits / found.paths
        error = math.hypot(_binomial_error(estimate, found.paths), found.cut / found.paths)  # those are undecided
    rows = [Row(name, measure_of(name).statistic, math.nan, estimate, error, "paths")]
    if not measure_of(name).is_distribution:
        return rows
    for point, beyond in zip(found.points.tolist(), found.beyond.tolist(), strict=True):
        share = beyond / found.paths
        rows.append(Row(name, "sf", point, share, _binomial_error(share, found.paths), "paths"))
    return rows


def _binomial_error(share: float, trials: int) -> float:
    return math.sqrt(share * (1 - share) / trials)
