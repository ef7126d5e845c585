"""The highest and the lowest level up to the horizon: each passes x just if the passage to x has come by then."""

import numpy as np

from fluidq._internal import internal
from fluidq._types import Array
from fluidq.analytic.distributions import Estimate, Tails
from fluidq.analytic.inversion import Effort, Steps
from fluidq.analytic.network._atoms import Place
from fluidq.analytic.network._horizon import UpToHorizon
from fluidq.analytic.network._transient import TransientCurves, TransientProblem, chances
from fluidq.analytic.network.graph import Layout, Network, Occupancy, Stop, Stops, in_batches

# A moment needs its tails only to this share of the largest, and the points next to a kink weigh little in it.
_MOMENT_TOLERANCE = 1e-7
_MOMENT_TERMS = 768
_LEAST_ERROR = 0.2  # of the tolerance; told of smaller errors, the quadrature would chase every faint kink
_CHUNK_ENTRIES = 2**14  # points times states squared, at a time
_POINTS_PER_BREAK = 7  # for a mean; it takes about three times as many, but each has a shorter series


class _Passed(TransientCurves):
    """P(the level has been above x by the time t) or, not `upwards`, at or below it."""

    def __init__(self, problem: TransientProblem, *, upwards: bool) -> None:
        super().__init__(problem)
        self.upwards = upwards

    def transform(self, s: Array, points: Array) -> Array:
        result = np.zeros((len(s), len(points)), dtype=s.dtype)
        for layout, chosen in self.problem.layout.cut_at(points, self._stops_at):
            result[:, chosen] = self._between_nodes(layout, s, points[chosen])
        return np.asarray(result / s[:, None])

    def _stops_at(self, level: float) -> Stops:
        return Stops(beyond=level) if self.upwards else Stops(below=level)

    def _between_nodes(self, layout: Layout, s: Array, levels: Array) -> Array:
        def of_batch(rates: Array) -> Array:
            return self._read(Occupancy.from_start(Network(layout, rates[:, None], levels), self.problem.source.law))

        return in_batches(of_batch, s, layout, width=len(levels))

    def _read(self, paths: Occupancy) -> Array:
        return paths.stopped(Stop.ABOVE if self.upwards else Stop.BELOW)

    def onsets(self, points: Array) -> Array:
        return self.problem.earliest.past(points, upwards=self.upwards)

    def steps(self, points: Array, until: float) -> list[Steps]:
        return self.problem.singular.first_passages(points, until, upwards=self.upwards)

    def missed(self, times: Array, points: Array) -> Array:
        return self.problem.singular.unfollowed(times, points, upwards=self.upwards)


class _NotPassed(_Passed):
    """The complement of that."""

    def __init__(self, problem: TransientProblem, *, upwards: bool) -> None:
        super().__init__(problem, upwards=upwards)
        self.may_decay = upwards or problem.buffer.drains

    def _read(self, paths: Occupancy) -> Array:
        return paths.killed()

    def onsets(self, points: Array) -> Array:
        return np.zeros(len(points))

    def steps(self, points: Array, until: float) -> list[Steps]:
        return [steps.negated for steps in super().steps(points, until)]


class Extreme(UpToHorizon):
    """The `highest` level up to the horizon, or else the lowest."""

    def __init__(self, problem: TransientProblem, horizon: float, *, highest: bool) -> None:
        super().__init__(problem, horizon)
        self._highest = highest
        self._passed = problem.inverse(_Passed(problem, upwards=highest), horizon)
        self._not_passed = problem.inverse(_NotPassed(problem, upwards=highest), horizon)
        self.cost = problem.seconds_at(horizon)
        self._chunk = 1 + _CHUNK_ENTRIES // problem.buffer.size**2
        self.falls_from_marks = not highest
        if highest:
            self.marks = self.marks[self.marks >= problem.start]
        else:
            self.top = problem.start
        self.mean_points = _POINTS_PER_BREAK * (len(self.breaks) + 1)

    def _shows(self, place: Place) -> bool:
        return place.is_record and (place.level > self._problem.start) == self._highest

    def _of(self, problem: TransientProblem) -> "Extreme":
        return Extreme(problem, self._horizon, highest=self._highest)

    @internal
    def inverted_tails(self, x: Array) -> Tails:
        tails = Tails(cdf=np.zeros(len(x)), sf=np.ones(len(x)), error=np.zeros(len(x)))
        open_ = x >= self._problem.start if self._highest else np.ones(len(x), dtype=bool)
        times = np.full(open_.sum(), self._horizon)
        found = chances(self._passed, self._not_passed, times, x[open_], self.effort)
        tails.sf[open_] = found.event if self._highest else found.complement
        tails.cdf[open_] = found.complement if self._highest else found.event
        tails.error[open_] = np.maximum(found.error, _LEAST_ERROR * self.effort.absolute)
        return tails

    def _moment(self, order: int) -> Estimate:
        if self.top == 0:
            return Estimate(0.0, 0.0)
        if self.effort.absolute:
            return super()._moment(order)
        largest = max(float(self.within_cost.tails_at(0.0).sf), np.finfo(float).tiny)
        effort = Effort(relative=0.0, absolute=_MOMENT_TOLERANCE * largest, most=min(_MOMENT_TERMS, self.effort.most))
        return self.with_effort(effort).moment_estimate(order)
