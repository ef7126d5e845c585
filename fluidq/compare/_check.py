"""The rows of a result."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from fluidq._quantities import Quantity
from fluidq.simulate import quantity_in_table


class Check(NamedTuple):
    """One claim against the simulation.

    `statistic` is "value", "mean", "sf" or another function at the `point`; a law by state has the state in `row`, and
    a matrix's "entry" has a `column` too. `status` is "agree", "disagree", "not tested" or "not applicable". The
    intervals from `low` to `high` hold all together with probability 1 - alpha. `detectable` is the relative error that
    would have been caught nine times in ten. `sampling` says where the estimate came from.

    `exact` is the claim. A user's claim is also held against the `solved` value, which is fluidq's own, and
    `relative_difference` lies between the two. A check is `repeated` if a second run was made to settle it. For an
    approximate solution, `measured_error` is (solved - simulated) / simulated, with the ends of its interval.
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
    solved: float = math.nan
    solved_error: float = math.nan
    relative_difference: float = math.nan
    repeated: bool = False
    row: float = math.nan
    column: float = math.nan
    measured_error: float = math.nan
    measured_error_low: float = math.nan
    measured_error_high: float = math.nan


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


def check_on(quantity: Quantity, **fields: Any) -> Check:
    """Return a row about a quantity."""
    indices: dict[str, Any] = dict(zip(("row", "column"), map(float, quantity.entry), strict=False))
    return Check(quantity.measure, quantity.statistic, float(quantity.point), **(indices | fields))


def quantity_of(check: Check | MethodCheck) -> Quantity:
    """Return what a row is about."""
    indices = [check.row, check.column] if isinstance(check, Check) else []
    entry = tuple(int(index) for index in indices if index >= 0)
    return quantity_in_table(check.measure, check.statistic, check.point, entry)


def label(check: Check | MethodCheck) -> str:
    """Return what a check is about, in words."""
    return check.measure if check.statistic in ("value", "") else quantity_of(check).label


def is_tested(check: Check | MethodCheck) -> bool:
    """Whether a check came to a conclusion."""
    return check.status in ("agree", "disagree")


def with_note(check: Check, note: str) -> Check:
    """Return the check with one more note."""
    return check._replace(note=f"{check.note}; {note}" if check.note else note)


def worst_of(checks: Iterable[Check]) -> Check | None:
    """Return the tested check with the smallest p-value, among the failed ones if any failed."""

    def rank(check: Check) -> tuple[bool, float, float]:
        p_value = 1.0 if math.isnan(check.p_value) else check.p_value
        difference = 0.0 if math.isnan(check.relative_difference) else check.relative_difference
        return check.status != "disagree", p_value, -difference

    return min(filter(is_tested, checks), key=rank, default=None)
