"""What sizing and sweeping share: a number of a model, named in text, and the keys that may be varied."""

import math
import re
from typing import NamedTuple

import numpy as np

from fluidq._errors import UsageError, suggest
from fluidq.analytic import Solution
from fluidq.analytic.distributions import Estimate
from fluidq.measures import MEASURES
from fluidq.models import Draft

_NAME = re.compile(r"(?:p\()?(\w+)(?:\.mean|>([^()]+)|\.sf\(([^()]+))?\)?")


class Quantity(NamedTuple):
    """A number, the mean of a distribution, or its tail at a `point`."""

    measure: str
    point: float = math.nan

    @classmethod
    def named(cls, text: str) -> "Quantity":
        """Read "p_full", "level" or "level>5"."""
        found = _NAME.fullmatch("".join(str(text).lower().split()))
        if not found or found[1] not in MEASURES:
            raise UsageError(f"unknown measure '{text}'; {suggest(found[1] if found else text, MEASURES)}")
        if (at := found[2] or found[3]) is None:
            return cls(found[1])
        try:
            point = float(at)
        except ValueError:
            point = math.nan
        if not (MEASURES[found[1]].is_distribution and 0 <= point < math.inf):
            raise UsageError(f"'{text}': a tail takes a distribution and a point that is 0 or more, as in level>5")
        return cls(found[1], point)

    @property
    def statistic(self) -> str:
        """One of "value", "mean" and "sf"."""
        return "sf" if self.point >= 0 else MEASURES[self.measure].statistic

    def __str__(self) -> str:
        return self.measure + (f">{self.point:.14g}" if self.point >= 0 else "")

    def of(self, solution: Solution) -> Estimate:
        """Return the exact value and its error."""
        answer = getattr(solution, self.measure)
        if self.point >= 0:
            return Estimate(float(answer.sf(self.point)), float(solution.error(self.measure, self.point)))
        return Estimate(answer if self.statistic == "value" else answer.mean(), solution.error(self.measure))


def real_key(draft: Draft, key: str) -> str:
    """A `markov` model with one output rate has that as its capacity, and a `qbd` has its top level as its buffer."""
    key, kind = key.strip().lower(), str(draft.keys.get("kind")).strip().lower()
    if key == "capacity" and kind == "markov":
        rates = draft.keys.get("output_rates")
        if rates is None or isinstance(rates, str | dict) or len(set(map(str, np.ravel(np.array(rates, object))))) > 1:
            raise UsageError("capacity: a markov model has one only if it has 'output_rates', the same in every state")
        return "output_rates"
    return "top_level" if (key, kind) == ("buffer", "qbd") else key
