"""How far each check is from failing."""

import math
import re
from typing import Any

from matplotlib.axes import Axes

from fluidq.compare import Check, Result
from fluidq.measures import measure_of
from fluidq.report._style import BLUE, RED, SKY, axis_label
from fluidq.report._tails import tail_checks
from fluidq.report.words import is_of_users_claims

_FURTHEST = 3.0  # residuals beyond this are drawn at the edge
_MOST_ROWS = 28  # with more, the parts of a group share a row
_USUAL_EDGE = 1.3
_MARGIN = 1.15
_ROUNDING = 1e-14  # an interval that is cut at a bound may reach no further than this
_STYLES: dict[str, dict[str, Any]] = {
    "agree": {"marker": "o", "color": BLUE, "markersize": 3.5},
    "disagree": {"marker": "X", "color": RED, "markersize": 6},
}


def residual(check: Check) -> float:
    """Return simulated minus claimed, over the interval's reach plus the claim's error, so that 1 is the limit."""
    gap = check.estimate - check.exact
    reach = check.exact_error + (check.estimate - check.low if gap > 0 else check.high - check.estimate)
    if check.status == "disagree" and not reach <= abs(gap) < _FURTHEST * reach:
        # It failed by far, or against fluidq's own solution where the simulation could not tell.
        gap = gap if math.isnan(check.solved) else check.solved - check.exact
        return math.copysign(_FURTHEST, gap)
    is_rounding = abs(gap) <= _ROUNDING * abs(check.exact)
    if is_rounding or not reach > 0:
        return 0.0
    return gap / reach if check.status == "disagree" else min(max(gap / reach, -1), 1)  # a bound may hold by far


def _with_residuals(checks: list[Check]) -> list[Check]:
    return [check for check in checks if check.status == "disagree" or (check.status == "agree" and check.p_value >= 0)]


def _edge(checks: list[Check]) -> float:
    has_failure = any(check.status == "disagree" for check in checks)
    return _MARGIN * (_FURTHEST if has_failure else _USUAL_EDGE)


def draw_residuals(result: Result, measure: str, ax: Axes) -> None:
    """The residuals of one distribution, along its points."""
    checks = _with_residuals(tail_checks(result, measure))
    sign = -1 if measure_of(measure).is_passage_time else 1  # the figure above then shows 1 minus the tail
    for status, style in _STYLES.items():
        group = [check for check in checks if check.status == status]
        ax.plot([check.point for check in group], [sign * residual(check) for check in group], ls="none", **style)
    ax.axhspan(-1, 1, color=SKY, alpha=0.2, lw=0)
    ax.axhline(0, color="black", lw=0.6)
    ax.set(xlabel=f"x: {axis_label(measure)}", ylabel="residual", ylim=(-_edge(checks), _edge(checks)))


def draw_overview(result: Result, ax: Axes) -> None:
    """The residuals of all checks, a row for each measure."""
    checks = _with_residuals(list(result.checks))
    is_crowded = len({check.measure for check in checks}) > _MOST_ROWS
    row_of = {
        check.measure: re.sub(r"\.\d+\.", ".*.", check.measure) if is_crowded else check.measure for check in checks
    }
    names = list(dict.fromkeys(row_of.values()))
    for status, style in _STYLES.items():
        group = [check for check in checks if check.status == status]
        rows = [names.index(row_of[check.measure]) for check in group]
        ax.plot([residual(check) for check in group], rows, ls="none", **style)
    ax.axvspan(-1, 1, color=SKY, alpha=0.2, lw=0)
    ax.axvline(0, color="black", lw=0.6)
    ax.set_yticks(range(len(names)), names, fontsize="small")
    tested = "claimed" if is_of_users_claims(result) else "solved"
    ax.set(xlabel=f"residual: simulated - {tested} (\u00b11 is the limit)", xlim=(-_edge(checks), _edge(checks)))
    ax.set(ylabel="measure", ylim=(len(names) - 0.3, -0.7))
