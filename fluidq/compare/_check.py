"""The rows of a result."""

import math
from typing import NamedTuple


class Check(NamedTuple):
    """One claim against the simulation.

    `statistic` is "value", "mean" or "sf", and `status` "agree", "disagree", "not tested" or "not applicable". The
    intervals from `low` to `high` hold all together with probability 1 - alpha. `detectable` is the relative error
    that would have been caught nine times in ten.
    """

    measure: str
    statistic: str
    point: float = math.nan
    exact: float = math.nan
    exact_error: float = math.nan
    estimate: float = math.nan
    standard_error: float = math.nan
    low: float = math.nan
    high: float = math.nan
    p_value: float = math.nan
    detectable: float = math.nan
    status: str = "not tested"
    sampling: str = "plain"
    note: str = ""


class MethodCheck(NamedTuple):
    """The place where another `method` lies furthest from the one under test, beside the difference `allowed`."""

    method: str
    measure: str = ""
    statistic: str = ""
    point: float = math.nan
    exact: float = math.nan
    other: float = math.nan
    allowed: float = math.nan
    status: str = "not tested"
    note: str = ""


def label(check: Check | MethodCheck) -> str:
    """Return what a check is about, in words."""
    if check.statistic == "sf":
        point = "x" if math.isnan(check.point) else format(check.point, ".14g")
        return f"P({check.measure} > {point})"
    return f"mean {check.measure}" if check.statistic == "mean" else check.measure


def is_tested(check: Check | MethodCheck) -> bool:
    """Whether a check came to a conclusion."""
    return check.status in ("agree", "disagree")
