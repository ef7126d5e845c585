"""What is put to the test: fluidq's own solution, a user's object, or a table of values."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fluidq._errors import LimitError, SolverError, UsageError
from fluidq._types import Array
from fluidq.analytic import Solution
from fluidq.analytic.distributions import Estimate
from fluidq.measures import MEASURES

_ROUNDING = 1e-12


class Claim(NamedTuple):
    """A claimed number, mean or tail. If `missing` says why there is none, the value means nothing."""

    measure: str
    statistic: str
    point: float
    value: float
    error: float
    missing: str = ""


class Key(NamedTuple):
    """What a claim, a check or a series is about. `point` is None, and not NaN, so that equal keys compare equal."""

    measure: str
    statistic: str
    point: float | None


def key_of(row: Any) -> Key:
    """Return the key of a claim, a check or a series."""
    return Key(row.measure, row.statistic, None if math.isnan(row.point) else row.point)


class Claims:
    """`points` are where tails must be counted, or None if any will do."""

    label: str
    measures: tuple[str, ...]
    points: dict[str, list[float]] | None = None

    def summary(self, measure: str) -> list[Claim]:
        """Return the claims on a number, or on a distribution's mean."""
        raise NotImplementedError

    def tails(self, measure: str, points: Array) -> list[Claim]:
        """Return claims on the tail at those of the points that it can serve."""
        raise NotImplementedError

    def curve(self, measure: str, points: Array) -> Array | None:
        """Return the tail at many points, for drawing, if that is quick."""
        return None


class Solved(Claims):
    """A Solution, with its own error estimates. About `seconds` may go to each distribution."""

    def __init__(self, solution: Solution, seconds: float) -> None:
        self.solution, self._seconds, self.label = solution, seconds, solution.method
        self.measures = tuple(
            each for each in MEASURES if each in solution.measures or solution.model.never_loses(each)
        )

    def summary(self, measure: str) -> list[Claim]:
        key = measure, MEASURES[measure].statistic, math.nan
        try:
            answer = self.solution.answer(measure)
            if not isinstance(answer, Estimate):
                if answer.cost * answer.mean_points > self._seconds:
                    return [Claim(*key, math.nan, 0.0, "too slow to solve")]
                answer = answer.moment_estimate(1)
        except (SolverError, LimitError) as error:
            return [Claim(*key, math.nan, 0.0, str(error))]
        return [Claim(*key, *answer)]

    def tails(self, measure: str, points: Array) -> list[Claim]:
        try:
            distribution = getattr(self.solution, measure)
            most = int(self._seconds / max(distribution.cost, 1e-6))
            if most == 0 and distribution.cost > 3 * self._seconds and measure != "level":
                return [Claim(measure, "sf", math.nan, math.nan, 0.0, "too slow to solve")]
            if most < len(points):  # the first few are the ones that a run sees often
                points = points[np.unique(np.linspace(0, min(len(points), 7), max(most, 1) + 2)[1:-1].astype(int))]
            tails = distribution.tails_at(points)
        except (SolverError, LimitError) as error:
            return [Claim(measure, "sf", math.nan, math.nan, 0.0, str(error))]
        return [
            Claim(measure, "sf", *row)
            for row in zip(points.tolist(), tails.sf.tolist(), tails.error.tolist(), strict=True)
        ]

    def curve(self, measure: str, points: Array) -> Array | None:
        try:
            distribution = getattr(self.solution, measure)
            if distribution.cost * len(points) > 0.3:
                return None
            tails = distribution.tails_at(points)
        except (SolverError, LimitError):
            return None
        return np.where(tails.error < 0.1 * tails.sf, tails.sf, np.nan)


class Attributes(Claims):
    """Any object with some of the measures as attributes. Its numbers are taken as exact, up to rounding."""

    label = "your solution"

    def __init__(self, solution: Any) -> None:
        found = {name: getattr(solution, name, None) for name in MEASURES}
        self._found: dict[str, Any] = {name: value for name, value in found.items() if value is not None}
        self.measures = tuple(self._found)
        if not self.measures:
            raise UsageError(f"the solution has none of the measures as attributes: {', '.join(MEASURES)}")
        for name, value in self._found.items():
            if not MEASURES[name].is_distribution:
                _number(name, value)
            elif not any(callable(getattr(value, call, None)) for call in ("sf", "cdf", "mean")) or np.isscalar(value):
                raise UsageError(f"the solution's {name} is a distribution, so it needs a method sf or cdf")

    def summary(self, measure: str) -> list[Claim]:
        value = self._found[measure]
        if MEASURES[measure].is_distribution:
            if (value := getattr(value, "mean", None)) is None:
                return []
            value = value() if callable(value) else value
        value = _number(measure, value)
        return [Claim(measure, MEASURES[measure].statistic, math.nan, value, _ROUNDING * abs(value))]

    def tails(self, measure: str, points: Array) -> list[Claim]:
        if (values := self._sf(measure, points)) is None:
            return []
        floor = 0.0 if hasattr(self._found[measure], "sf") else 1e-14
        return [
            Claim(measure, "sf", x, v, floor + _ROUNDING * abs(v))
            for x, v in zip(points.tolist(), values.tolist(), strict=True)
        ]

    def _sf(self, measure: str, points: Array) -> Array | None:
        distribution = self._found[measure]
        if hasattr(distribution, "sf"):
            return _at_each(measure, distribution.sf, points)
        return 1 - _at_each(measure, distribution.cdf, points) if hasattr(distribution, "cdf") else None


def _number(measure: str, value: Any) -> float:
    try:
        return float(np.asarray(value, dtype=float).item())
    except (TypeError, ValueError):
        raise UsageError(f"the solution's {measure} must give a number, not {value!r:.60}") from None


def _at_each(measure: str, function: Callable[[Any], Any], points: Array) -> Array:
    """A user's function may take an array, or only one number at a time."""
    try:
        values = np.asarray(function(points.copy()), dtype=float)
        if values.shape == points.shape:
            return values
    except (TypeError, ValueError):
        pass
    return np.array([_number(measure, function(point)) for point in points.tolist()])
