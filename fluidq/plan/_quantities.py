"""One number of a model, named in text: a number, a distribution's mean, or the chance of one side of a point."""

import math
import re
from typing import NamedTuple

from fluidq._errors import UsageError, suggest
from fluidq.analytic import Solution
from fluidq.analytic.distributions import Estimate
from fluidq.measures import MEASURES

_NAME = re.compile(r"(?:p\()?(?P<measure>\w+)(?:\.mean|(?P<relation>[<>]=?|\.sf\(|\.cdf\()(?P<point>[^()]+))?\)?")
_CALLS = {".sf(": ">", ".cdf(": "<="}
_MAY_NEVER_COME = ("time_to_empty", "time_to_full")
_JUST_BELOW = 1 - 1e-11  # further than rounding moves an atom, and nearer than any answer's digits can show


class Quantity(NamedTuple):
    """A `measure`, or the chance that it stands in a `relation` (">", ">=", "<" or "<=") to a `point`."""

    measure: str
    point: float = math.nan
    relation: str = ">"

    @classmethod
    def named(cls, text: str) -> "Quantity":
        """Read "p_full", "level", "level>5" or "time_to_empty<3600"."""
        found = _NAME.fullmatch("".join(str(text).lower().split()))
        measure = found["measure"] if found else str(text)
        if not found or measure not in MEASURES:
            raise UsageError(f"unknown measure '{text}'; {suggest(measure, MEASURES)}")
        if found["point"] is None:
            return cls(measure)
        try:
            point = float(found["point"])
        except ValueError:
            point = math.nan
        is_allowed = 0 <= point < math.inf or (point == math.inf and measure in _MAY_NEVER_COME)
        if not (MEASURES[measure].is_distribution and is_allowed):
            raise UsageError(f"'{text}': a tail takes a distribution and a point that is 0 or more, as in level>5")
        relation = _CALLS.get(found["relation"], found["relation"])
        if point == 0 and relation in ("<", ">="):
            raise UsageError(f"'{text}': {measure} is never below 0; write {measure}<=0 or {measure}>0")
        return cls(measure, point, relation)

    def __str__(self) -> str:
        if not self.is_chance:
            return self.measure
        return f"{self.measure}{self.relation}{self.point:.14g}"

    @property
    def is_chance(self) -> bool:
        """Whether the quantity is the chance of one side of a point."""
        return not math.isnan(self.point)

    @property
    def is_lower_side(self) -> bool:
        return self.relation in ("<", "<=")

    @property
    def is_from_start(self) -> bool:
        return MEASURES[self.measure].over == "paths"

    @property
    def cut(self) -> float:
        """The x at which the quantity is P(X > x) or P(X <= x). It differs from the point by the atom there."""
        return self.point * _JUST_BELOW if self.relation in ("<", ">=") else self.point

    def of(self, solution: Solution) -> Estimate:
        """Return the exact value and its error."""
        answer = getattr(solution, self.measure)
        if self.is_chance:
            chance = answer.cdf(self.cut) if self.is_lower_side else answer.sf(self.cut)
            return Estimate(float(chance), float(solution.error(self.measure, self.cut)))
        value = answer.mean() if MEASURES[self.measure].is_distribution else answer
        return Estimate(float(value), float(solution.error(self.measure)))
