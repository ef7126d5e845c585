"""A distribution as it was claimed, solved and simulated."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fluidq._types import Array
from fluidq.compare import Check, Result
from fluidq.measures import measure_of
from fluidq.report._style import BLUE, GREEN, ORANGE, RED, SKY, axis_label, log_axis, mark_thresholds
from fluidq.report.words import is_of_users_claims

_CURVE_POINTS = 80
_JUST_BELOW = 1 - 1e-9  # far enough from a threshold to leave out its atom, and too near for the density to show
_VISIBLE_ATOM = 1e-4  # a smaller drop of the tail at a threshold is no atom worth marking
_FLAT = 2  # a tail that falls by a smaller factor would leave a logarithmic axis without labels
_MARKERS: dict[str, dict[str, Any]] = {
    "simulated": {"marker": "o", "color": BLUE, "ms": 4},
    "importance sampling": {"marker": "D", "color": GREEN, "ms": 4},
    "not tested": {"marker": "o", "color": "grey", "mfc": "none", "ms": 4},
    "disagrees": {"marker": "X", "color": RED, "ms": 7},
}


def with_tails(result: Result) -> list[str]:
    """Return the measures of which a tail can be drawn."""
    return list(dict.fromkeys(check.measure for check in result.checks if _is_drawn(check)))


def tail_checks(result: Result, measure: str) -> list[Check]:
    """Return the checks on a measure's tail that can be drawn, by rising point."""
    checks = [check for check in result.checks if check.measure == measure and _is_drawn(check)]
    return sorted(checks, key=lambda check: check.point)


def _is_drawn(check: Check) -> bool:
    return check.statistic == "sf" and 0 <= check.point < math.inf and (check.estimate > 0 or check.exact > 0)


def draw_tail(result: Result, measure: str, ax: Axes) -> None:
    """The solved tail and the claims, over the simulated estimates and their intervals."""
    checks = tail_checks(result, measure)
    _draw_solved(result, measure, checks, ax)
    if is_of_users_claims(result):
        claimed = _shown(measure, _column(checks, "exact"))
        ax.plot(_column(checks, "point"), claimed, ls="none", marker="s", ms=7, mfc="none", c=ORANGE, label="claimed")
    _draw_simulated(measure, checks, ax, with_band=not _has_steps(result, measure, checks))
    if measure_of(measure).below_top:
        mark_thresholds(result.model, ax, levels_on="x")
    is_passage = measure_of(measure).is_passage_time
    if is_passage:
        ax.set(ylabel=f"P({measure} \u2264 x)")
    else:
        low, high = ax.dataLim.intervaly
        if not 0 < high < _FLAT * low:
            log_axis(ax, "y")
        ax.set(ylabel=f"P({measure} > x)")
    ax.set(xlabel=f"x: {axis_label(measure)}")
    if result.model.is_count(measure):
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    ax.legend(loc="lower right" if is_passage else "lower left", edgecolor="none", framealpha=0.85, fontsize="small")


def _has_steps(result: Result, measure: str, checks: list[Check]) -> bool:
    """Whether the tail is that of a count, and so short that the curve has each of its steps."""
    return result.model.is_count(measure) and checks[-1].point < _CURVE_POINTS


def _column(checks: list[Check], field: str) -> Array:
    return np.array([getattr(check, field) for check in checks], dtype=float)


def _shown(measure: str, tail: Array) -> Array:
    """A passage is shown as the chance that it has come. The logarithmic axis of any other tail cannot show 0."""
    return 1 - tail if measure_of(measure).is_passage_time else np.where(tail > 0, tail, np.nan)


def _draw_solved(result: Result, measure: str, checks: list[Check], ax: Axes) -> None:
    points = _column(checks, "point")
    thresholds = np.array(result.model.thresholds if measure_of(measure).below_top else ())
    thresholds = thresholds[(thresholds > 0) & (thresholds <= points[-1])]
    even = np.linspace(0, points[-1], _CURVE_POINTS)
    if result.model.is_count(measure):
        even = np.floor(even)
    grid = np.unique(np.concatenate([points, even, thresholds, thresholds * _JUST_BELOW]))
    curve = result.curve(measure, grid)
    if curve is None:
        solved = _column(checks, "solved" if is_of_users_claims(result) else "exact")
        if not np.isnan(solved).all():
            ax.plot(points, _shown(measure, solved), color="black", lw=1.2, marker="_", label="solved")
        return
    drawstyle = "steps-post" if _has_steps(result, measure, checks) else "default"
    ax.plot(grid, _shown(measure, curve), color="black", lw=1.2, drawstyle=drawstyle, label="solved")
    before = curve[np.searchsorted(grid, thresholds * _JUST_BELOW)]
    after = curve[np.searchsorted(grid, thresholds)]
    has_atom = after < (1 - _VISIBLE_ATOM) * before
    if has_atom.any():
        ax.vlines(thresholds[has_atom], after[has_atom], before[has_atom], color=ORANGE, lw=4, label="atom")


def _draw_simulated(measure: str, checks: list[Check], ax: Axes, *, with_band: bool) -> None:
    bounded = [check for check in checks if check.low > 0]
    ends = [_shown(measure, _column(bounded, field)) for field in ("low", "high")]
    ax.vlines(_column(bounded, "point"), ends[0], ends[1], color=BLUE, lw=1)
    if with_band:
        is_plain = np.array([check.sampling in ("plain", "paths") for check in bounded], dtype=bool)
        points = _column(bounded, "point")[is_plain]
        ax.fill_between(points, ends[0][is_plain], ends[1][is_plain], color=SKY, alpha=0.4, lw=0)
    for name, style in _MARKERS.items():
        group = [check for check in checks if _group_of(check) == name and check.estimate > 0]
        if group:
            ax.plot(
                _column(group, "point"), _shown(measure, _column(group, "estimate")), ls="none", label=name, **style
            )


def _group_of(check: Check) -> str:
    if check.status == "disagree":
        return "disagrees"
    if check.status == "not tested" or math.isnan(check.p_value):
        return "not tested"
    return "importance sampling" if check.sampling == "importance" else "simulated"
