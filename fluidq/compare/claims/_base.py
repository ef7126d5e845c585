"""A claim, and what every source of claims offers."""

import math
from typing import Any, NamedTuple

from fluidq._types import Array
from fluidq.measures import measure_of

ROUNDING = 1e-12  # the relative error of a number that is given as exact
UNDERFLOW = 1e-290  # smaller numbers, or the probabilities that they are multiples of, have lost digits


class Claim(NamedTuple):
    """A claimed number, mean or tail, with its absolute error. If `missing` says why there is none, they mean nothing.

    A tail that was given as a `cdf` keeps that too, since 1 - cdf loses a small one.
    """

    measure: str
    statistic: str
    point: float
    value: float
    error: float
    missing: str = ""
    cdf: float = math.nan


def no_claim(measure: str, statistic: str, reason: str) -> Claim:
    """Return the place of a claim that could not be made."""
    return Claim(measure, statistic, point=math.nan, value=math.nan, error=math.nan, missing=reason)


def is_passage_time(measure: str) -> bool:
    """Whether a measure is the time until something that may never happen."""
    declared = measure_of(measure)
    return declared.over == "paths" and declared.is_distribution and declared.unit == "time"


class Key(NamedTuple):
    """What a claim, a check or a series is about. `point` is None, and not NaN, so that equal keys compare equal."""

    measure: str
    statistic: str
    point: float | None


def key_of(row: Any) -> Key:
    """Return the key of a claim, a check or a series."""
    return Key(row.measure, row.statistic, None if math.isnan(row.point) else row.point)


class Claims:
    """`points` are where tails must be counted, or None if any will do.

    Claims that are `ours` came from fluidq, so holding them against its solution would prove nothing.
    """

    label: str
    measures: tuple[str, ...]
    points: dict[str, list[float]] | None = None
    ours = False

    def summary(self, measure: str) -> list[Claim]:
        """Return the claims on a number, or on a distribution's mean."""
        raise NotImplementedError

    def tails(self, measure: str, points: Array) -> list[Claim]:
        """Return claims on the tail at those of the points that it can serve."""
        raise NotImplementedError
