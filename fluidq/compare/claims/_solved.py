"""The claims of a Solution, with its own error estimates."""

import math

import numpy as np

from fluidq._errors import LimitError, SolverError
from fluidq._types import Array
from fluidq.analytic import Solution
from fluidq.analytic.distributions import Estimate
from fluidq.compare.claims._base import Claim, Claims, no_claim
from fluidq.measures import MEASURES, measure_of

_TOO_SLOW = "too slow to solve"
_OVERRUN = 3  # one point of a tail may take so many times the allowed seconds, so that a slow one is still tested
_OFTEN_SEEN = 7  # the first so many points of a run lie in the body of a distribution
_CURVE_SECONDS = 0.3
_CURVE_ERROR = 0.1  # a point with a larger relative error is not drawn


class Solved(Claims):
    """About `seconds` may go to each distribution."""

    def __init__(self, solution: Solution, seconds: float, ours: bool = True) -> None:
        self.solution = solution
        self.label = solution.method
        self.ours = ours
        self._seconds = seconds
        given = solution.measures
        self.measures = tuple(name for name in MEASURES if name in given or solution.model.never_loses(name))

    def summary(self, measure: str) -> list[Claim]:
        statistic = measure_of(measure).statistic
        try:
            if self._is_slow(measure):
                return [no_claim(measure, statistic, _TOO_SLOW)]
            answer = self.solution.answer(measure)
            if not isinstance(answer, Estimate):
                if answer.cost * answer.mean_points > self._seconds:
                    return [no_claim(measure, statistic, _TOO_SLOW)]
                answer = answer.moment_estimate(1)
        except (SolverError, LimitError) as error:
            return [no_claim(measure, statistic, str(error))]
        return [Claim(measure, statistic, math.nan, answer.value, answer.error)]

    def tails(self, measure: str, points: Array) -> list[Claim]:
        try:
            if self._is_slow(measure):
                return [no_claim(measure, "sf", _TOO_SLOW)]
            distribution = getattr(self.solution, measure)
            if distribution.cost > _OVERRUN * self._seconds and measure != "level":
                return [no_claim(measure, "sf", _TOO_SLOW)]
            if distribution.cost * len(points) > self._seconds:
                points = _some_of(points, count=max(int(self._seconds / distribution.cost), 1))
            tails = distribution.within_cost.tails_at(points)
        except (SolverError, LimitError) as error:
            return [no_claim(measure, "sf", str(error))]
        rows = zip(points.tolist(), tails.sf.tolist(), tails.error.tolist(), tails.cdf.tolist(), strict=True)
        return [Claim(measure, "sf", point, sf, error, cdf=cdf) for point, sf, error, cdf in rows]

    def curve(self, measure: str, points: Array) -> Array | None:
        """Return the tail at many points, for drawing, if that is quick."""
        try:
            if self._is_slow(measure):
                return None
            distribution = getattr(self.solution, measure)
            if distribution.cost * len(points) > _CURVE_SECONDS:
                return None
            tails = distribution.within_cost.tails_at(points)
        except (SolverError, LimitError):
            return None
        return np.where(tails.error < _CURVE_ERROR * tails.sf, tails.sf, np.nan)

    def _is_slow(self, measure: str) -> bool:
        """Whether even setting the measure up would take too long."""
        return self.solution.is_deferred(measure) or self.solution.seconds_for(measure) > _OVERRUN * self._seconds


def _some_of(points: Array, count: int) -> Array:
    """Spread so many points, at most, over those that a run sees often."""
    edges = np.linspace(0, min(len(points), _OFTEN_SEEN), count + 2)
    return points.take(np.unique(edges[1:-1].astype(int)))
