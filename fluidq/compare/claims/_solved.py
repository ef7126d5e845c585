"""The claims of a Solution, with its own error estimates."""

import math

import numpy as np

from fluidq._errors import LimitError, NotApplicableError, SolverError
from fluidq._quantities import Quantity
from fluidq._types import Array
from fluidq.analytic import Solution
from fluidq.analytic.distributions import Distribution, Joint
from fluidq.compare.claims._base import Claim, Claims, no_claim
from fluidq.compare.claims._grid import Grid
from fluidq.measures import measure_of

REFUSALS = (SolverError, LimitError, NotApplicableError)  # with which a solver declines a sound question
_TOO_SLOW = "too slow to solve"
_UNOBSERVABLE = ("decay_rate",)  # no run estimates these, so they are solved only to judge a user's claim
_OVERRUN = 3  # one point of a tail may take so many times the allowed seconds, so that a slow one is still tested
_OFTEN_SEEN = 7  # the first so many points of a run lie in the body of a distribution
_POINTS_A_QUANTILE = 15
_MEANS = 2.0 ** np.array([-7, -3, -1, 0, 1, 2, 3, 4])  # these stand in for quantiles that would be slow
_SCALES = np.append(_MEANS, 4.0 ** np.arange(3, 7))  # for a law without a mean, much of which may lie far out
_CURVE_SECONDS = 0.3
_CURVE_ERROR = 0.1  # a point with a larger relative error is not drawn


class Solved(Claims):
    """About `seconds` may go to each distribution."""

    def __init__(self, solution: Solution, seconds: float, ours: bool = True) -> None:
        self.solution = solution
        self.label = solution.method
        self.ours = ours
        self.approximate = solution.approximate
        self.measures = solution.measures
        self._seconds = seconds

    def listed(self, grid: Grid) -> list[Claim]:
        claims = []
        for measure in self.measures:
            if self.ours and measure in _UNOBSERVABLE:
                claims.append(no_claim(Quantity(measure), "no run can estimate it"))
                continue
            claims.append(self.on(Quantity(measure)))
            if measure_of(measure).is_distribution and (grid.names(measure) or not self.ours):
                claims += self.tails(measure, grid.arguments(measure, "sf"))
        for (measure, function), arguments in grid.named.items():
            if function in ("laplace", "moment"):
                claims += [self.on(Quantity(measure, function, at)) for at in arguments.tolist()]
        if not self.solution.model.has_steady_state and "time_to_empty" in self.measures:
            claims.append(self.on(Quantity("time_to_empty", "sf", math.inf)))
        return claims

    def on(self, quantity: Quantity) -> Claim:
        """Return the claim on any quantity."""
        try:
            if self._seconds_for(quantity) > self._seconds:
                return no_claim(quantity, _TOO_SLOW)
            if self._is_past_the_cut(quantity):
                return no_claim(quantity, "the infinite driver is cut before that state")
            return self._stated(Claim(quantity, *self.solution.estimate(quantity)))
        except REFUSALS as error:
            return no_claim(quantity, str(error))

    def tails(self, measure: str, points: Array, *, anywhere: bool = False) -> list[Claim]:
        """If time allows only some points, they are those that a run sees often, unless they may lie `anywhere`."""
        if not len(points):
            return []
        try:
            law = self._law(measure)
            if law is None or (law.cost > _OVERRUN * self._seconds and measure_of(measure).name != "level"):
                return [no_claim(Quantity(measure, "sf"), _TOO_SLOW)]
            if law.cost * len(points) > self._seconds:
                count = max(int(self._seconds / law.cost), 1)
                points = _some_of(points if anywhere else points[: max(_OFTEN_SEEN, count)], count)
            tails = law.within_cost.tails_at(points)
        except REFUSALS as error:
            return [no_claim(Quantity(measure, "sf"), str(error))]
        rows = zip(points.tolist(), tails.sf.tolist(), tails.error.tolist(), tails.cdf.tolist(), strict=True)
        return [self._stated(Claim(Quantity(measure, "sf", x), sf, error, cdf=cdf)) for x, sf, error, cdf in rows]

    def between_the_ends(self, measure: str, shares: Array) -> Array | None:
        """Return the tails beyond which lie these shares of the mass that is neither at 0 nor at the top."""
        try:
            if (law := self._law(measure)) is None or law.cost > self._seconds:
                return None
            first, last = law.tails_at(np.array([0.0, np.nextafter(law.top, 0) if law.top < math.inf else math.inf])).sf
        except REFUSALS:
            return None
        return np.asarray(last + (first - last) * shares)

    def quantiles(self, measure: str, shares: Array) -> Array | None:
        """Return the points that have those tails or, if that is slow or fails, some multiples of the mean."""
        tails = self.between_the_ends(measure, shares)
        if tails is None:
            return None
        law = getattr(self.solution, measure)
        if law.cost * _POINTS_A_QUANTILE * len(tails) <= self._seconds:
            for reach in range(len(tails), len(tails) // 2, -2):  # the furthest may be past the method's accuracy
                try:
                    return np.asarray(law.isf(tails[:reach]))
                except REFUSALS:
                    continue
        mean = self.on(Quantity(measure)).value
        points = mean * _MEANS if 0 < mean < math.inf else law.scale * _SCALES
        return np.asarray(np.floor(points) if law.whole else points)

    @property
    def states(self) -> int | None:
        """The number of the driver's states, or None if it has infinitely many."""
        return None if "depth" in self.solution.details else len(self.solution.states)

    def shape_of(self, matrix: str) -> tuple[int, ...] | None:
        """Return the shape of a matrix, if it can be solved."""
        try:
            return tuple(np.shape(getattr(self.solution, matrix)))
        except REFUSALS:
            return None

    def curve(self, measure: str, points: Array) -> Array | None:
        """Return the tail at many points, for drawing, if that is quick."""
        try:
            if (law := self._law(measure)) is None or law.cost * len(points) > _CURVE_SECONDS:
                return None
            tails = law.within_cost.tails_at(points)
        except REFUSALS:
            return None
        return np.where(self.approximate | (tails.error < _CURVE_ERROR * tails.sf), tails.sf, np.nan)

    def _stated(self, claim: Claim) -> Claim:
        """The error of an approximation is part of what it claims."""
        return claim._replace(error=0.0, granted=claim.error) if self.approximate else claim

    def _law(self, measure: str) -> Distribution | None:
        return None if self._is_slow(measure) else getattr(self.solution, measure)

    def _is_past_the_cut(self, quantity: Quantity) -> bool:
        is_joint = quantity.functional.startswith("joint")
        return is_joint and self.states is None and quantity.entry[0] >= len(self.solution.states)

    def _is_slow(self, measure: str) -> bool:
        """Whether even setting the measure up would take too long."""
        return self.solution.is_deferred(measure) or self.solution.seconds_for(measure) > _OVERRUN * self._seconds

    def _seconds_for(self, quantity: Quantity) -> float:
        if quantity.declared.type == "matrix" or quantity.measure in _UNOBSERVABLE:
            return 0.0
        if self._is_slow(quantity.measure):
            return math.inf
        if not quantity.declared.is_distribution:
            return 0.0
        law = getattr(self.solution, quantity.measure)
        if quantity.entry and isinstance(law, Joint) and law.joint_is_deferred:
            return math.inf
        is_integral = quantity.functional in ("mean", "moment", "var", "std", "laplace")
        points = law.mean_points if is_integral else _POINTS_A_QUANTILE if quantity.functional == "ppf" else 1
        return float(law.cost * points)


def _some_of(points: Array, count: int) -> Array:
    """Return so many points, at most, evenly spread."""
    edges = np.linspace(0, len(points), count + 2)
    return points.take(np.unique(edges[1:-1].astype(int)))
