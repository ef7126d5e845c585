"""The claims of a user's object, which has some of the measures as attributes."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fluidq._errors import UsageError
from fluidq._types import Array
from fluidq.compare.claims._base import ROUNDING, Claim, Claims
from fluidq.measures import MEASURES, measure_of

_CDF_ROUNDING = 1e-14  # what a cdf near 1 can be off by, and with it the tail 1 - cdf


class Attributes(Claims):
    """Its numbers are taken as exact, up to rounding."""

    label = "your solution"

    def __init__(self, solution: Any) -> None:
        found = {name: getattr(solution, name, None) for name in MEASURES}
        self._found: dict[str, Any] = {name: value for name, value in found.items() if value is not None}
        self.measures = tuple(self._found)
        if not self.measures:
            raise UsageError(f"the solution has none of the measures as attributes: {', '.join(MEASURES)}")
        for name, value in self._found.items():
            if not measure_of(name).is_distribution:
                _number(name, value)
            elif np.isscalar(value) or not any(callable(getattr(value, call, None)) for call in ("sf", "cdf", "mean")):
                raise UsageError(f"the solution's {name} is a distribution, so it needs a method sf or cdf")

    def summary(self, measure: str) -> list[Claim]:
        given = self._found[measure]
        if measure_of(measure).is_distribution:
            mean = getattr(given, "mean", None)
            if mean is None:
                return []
            given = mean() if callable(mean) else mean
        value = _number(measure, given)
        return [Claim(measure, measure_of(measure).statistic, math.nan, value, ROUNDING * abs(value))]

    def tails(self, measure: str, points: Array) -> list[Claim]:
        distribution = self._found[measure]
        if hasattr(distribution, "sf"):
            tails = _at_each(measure, distribution.sf, points)
            return [Claim(measure, "sf", point, sf, ROUNDING * abs(sf)) for point, sf in tails]
        if hasattr(distribution, "cdf"):
            return [
                Claim(measure, "sf", point, 1 - cdf, _CDF_ROUNDING + ROUNDING * abs(1 - cdf), cdf=cdf)
                for point, cdf in _at_each(measure, distribution.cdf, points)
            ]
        return []


def _number(measure: str, value: Any) -> float:
    try:
        return float(np.asarray(value, dtype=float).item())
    except (TypeError, ValueError):
        raise UsageError(f"the solution's {measure} must give a number, not {value!r:.60}") from None


def _at_each(measure: str, function: Callable[[Any], Any], points: Array) -> list[tuple[float, float]]:
    """Return each point with the function's value. It may take an array, or only one number at a time."""
    try:
        values = np.asarray(function(points.copy()), dtype=float)
        if values.shape == points.shape:
            return list(zip(points.tolist(), values.tolist(), strict=True))
    except (TypeError, ValueError):
        pass
    return [(point, _number(measure, function(point))) for point in points.tolist()]
