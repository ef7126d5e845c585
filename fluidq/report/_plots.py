"""Figures, each drawn on axes that are handed in. The colours are Okabe and Ito's, and markers differ as well."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullFormatter

from fluidq._errors import UsageError, suggest
from fluidq.compare import Check, Result
from fluidq.measures import MEASURES
from fluidq.plan import ERROR, SIMULATED
from fluidq.simulate import SamplePath
from fluidq.simulate.reference import readings as read

if TYPE_CHECKING:
    import pandas as pd

BLUE, ORANGE, GREEN, RED, SKY, PINK = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7"
_FURTHEST = 3.0  # residuals beyond this are drawn at the edge


def plot(subject: "Result | SamplePath | pd.DataFrame", measure: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw a sample path, a sweep's `measure`, a result's tail of `measure` or, without one, all of its residuals."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    if isinstance(subject, SamplePath):
        draw_path(subject, ax)
    elif not isinstance(subject, Result):
        known = sweep_facts(subject)["measures"]
        draw_sweep(subject, _chosen(measure or known[0], known), ax)
    elif measure is None:
        draw_overview(subject, ax)
    else:
        draw_tail(subject, _chosen(measure, with_tails(subject)), ax)
    return ax


def sweep_facts(frame: Any) -> dict[Any, Any]:
    """Return what `sweep` noted on its table."""
    if "vary" not in getattr(frame, "attrs", ()):
        raise UsageError(f"expected what validate, fuzz, sweep or sample_path returns, not this {type(frame).__name__}")
    return dict(frame.attrs)


def _chosen(measure: str, known: list[str]) -> str:
    if measure not in known:
        raise UsageError(f"there is no curve of '{measure}'; {suggest(measure, known)}")
    return measure


def with_tails(result: Result) -> list[str]:
    """Return the measures of which a tail can be drawn."""
    return list(dict.fromkeys(each.measure for each in result.checks if _is_drawn(each)))


def _is_drawn(check: Check) -> bool:
    return check.point >= 0 and (check.estimate > 0 or check.exact > 0)


def _log_axis(ax: Axes, which: str) -> None:
    """Plain text is many times quicker to lay out than powers of ten."""
    ax.set(**{f"{which}scale": "log"})
    axis = ax.xaxis if which == "x" else ax.yaxis
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    low, high = sorted(axis.get_view_interval())
    axis.set_minor_formatter(NullFormatter() if high > 20 * low else FuncFormatter(_some_minor))
    if high > 1e4 * low:
        axis.minorticks_off()


def _some_minor(value: float, _: int) -> str:
    return f"{value:g}" if f"{value:.0e}"[0] in "2357" else ""


def axis_label(measure: str) -> str:
    """Return a measure's name and unit."""
    return f"{measure} ({MEASURES[measure].unit})" if MEASURES[measure].unit else measure


def draw_tail(result: Result, measure: str, ax: Axes) -> None:
    """The claimed tail over the simulated band."""
    checks = sorted(
        (each for each in result.checks if each.measure == measure and _is_drawn(each)), key=lambda each: each.point
    )
    x, exact, estimate, low, high = np.array(
        [(each.point, each.exact, each.estimate, each.low, each.high) for each in checks]
    ).T
    whole = result.model.is_count(measure)
    grid = np.union1d(x, np.floor(np.linspace(0, x[-1], 80)) if whole else np.linspace(0, x[-1], 80))
    curve = result.curve(measure, grid)
    line = (x, exact) if curve is None else (grid, curve)
    ax.plot(
        line[0],
        np.where(line[1] > 0, line[1], np.nan),
        color="black",
        lw=1.2,
        marker="_" * (curve is None),
        label="solved",
    )
    tested, plain = low > 0, np.array([each.sampling == "plain" for each in checks])
    ax.fill_between(x[tested & plain], low[tested & plain], high[tested & plain], color=SKY, alpha=0.4, lw=0)
    ax.vlines(x[tested], low[tested], high[tested], color=BLUE, lw=1)
    status = np.array([each.status for each in checks])
    groups: list[tuple[Any, str, dict[str, Any]]] = [
        (plain & (status == "agree"), "simulated", {"marker": "o", "color": BLUE}),
        (~plain & (status == "agree"), "importance sampling", {"marker": "D", "color": GREEN}),
        (status == "not tested", "not tested", {"marker": "o", "color": "grey", "mfc": "none"}),
        (status == "disagree", "disagrees", {"marker": "X", "color": RED, "ms": 7}),
    ]
    for chosen, name, style in groups:
        if (chosen := chosen & (estimate > 0)).any():
            ax.plot(x[chosen], estimate[chosen], ls="none", label=name, **{"ms": 4, **style})
    _log_axis(ax, "y")
    ax.set(xlabel=f"x: {axis_label(measure)}", ylabel=f"P({measure} > x)")
    ax.legend(frameon=False, fontsize="small", loc="lower left")


def residual(check: Check) -> float:
    """Return simulated minus solved, in units of the interval's reach on that side, so that 1 is the limit."""
    gap = check.estimate - check.exact
    reach = check.estimate - check.low if gap > 0 else check.high - check.estimate
    if check.status == "disagree" and not abs(gap) < _FURTHEST * reach:
        return math.copysign(_FURTHEST, gap)
    return gap / reach if reach > 0 else 0.0


def _scatter(ax: Axes, checks: list[Check], places: list[float], upright: bool) -> None:
    for status, marker, colour in (("agree", "o", BLUE), ("disagree", "X", RED)):
        pairs = [(place, residual(each)) for place, each in zip(places, checks, strict=True) if each.status == status]
        if pairs:
            ax.plot(
                *np.array(pairs).T[:: 1 if upright else -1],
                ls="none",
                marker=marker,
                ms=3.5 + 2.5 * (marker == "X"),
                color=colour,
            )
    (ax.axhspan if upright else ax.axvspan)(-1, 1, color=SKY, alpha=0.2, lw=0)
    (ax.axhline if upright else ax.axvline)(0, color="black", lw=0.6)
    edge = 1.15 * (_FURTHEST if any(each.status == "disagree" for each in checks) else 1.3)
    (ax.set_ylim if upright else ax.set_xlim)(-edge, edge)


def draw_residuals(result: Result, measure: str, ax: Axes) -> None:
    """The residuals of one tail."""
    checks = [each for each in result.checks if each.measure == measure and _is_drawn(each)]
    _scatter(ax, checks, [each.point for each in checks], True)
    ax.set(xlabel=f"x: {axis_label(measure)}", ylabel="residual")


def draw_overview(result: Result, ax: Axes) -> None:
    """The residuals of all checks, a row for each measure."""
    checks = [each for each in result.checks if each.status in ("agree", "disagree")]
    names = list(dict.fromkeys(each.measure for each in checks))
    _scatter(ax, checks, [names.index(each.measure) for each in checks], False)
    ax.set_yticks(range(len(names)), names)
    ax.set(
        xlabel="residual: simulated - solved (\u00b11 is the limit)", ylabel="measure", ylim=(len(names) - 0.3, -0.7)
    )


def draw_path(path: SamplePath, ax: Axes, window: slice = slice(None)) -> None:
    """The level over some of a path's segments, with peaks, valleys and loss periods marked."""
    segments, times, shown = path.segments, path.times, np.arange(len(path.segments.start))[window]
    ends = np.column_stack([times[shown], times[shown + 1]])
    ax.plot(ends.ravel(), np.column_stack([segments.start[shown], segments.end[shown]]).ravel(), color=BLUE, lw=1.1)
    for turns, name, marker, colour in zip(
        read.turns(segments), ("peak", "valley"), "^v", (ORANGE, GREEN), strict=True
    ):
        if len(turns := np.intersect1d(turns, shown)):
            ax.plot(times[turns], segments.start[turns], ls="none", marker=marker, ms=5, color=colour, label=name)
    if (full := segments.full[shown]).any():
        stays = np.column_stack([ends[full], np.full(full.sum(), np.nan)]).ravel()
        ax.plot(
            stays,
            np.full(len(stays), path.model.top),
            color=RED,
            lw=4,
            solid_capstyle="butt",
            label="loss period",
            zorder=1.9,
        )
    ax.set(xlabel="time", ylabel="level (volume)")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, fontsize="small", ncols=3, loc="lower right", bbox_to_anchor=(1, 0.98))


def draw_sweep(frame: "pd.DataFrame", name: str, ax: Axes) -> None:
    """One measure against the first key, with a curve for each value of the second."""
    first, *second = sweep_facts(frame)["vary"]
    curves = list(frame.groupby(frame[second[0]].map(_short), sort=False)) if second else [("solved", frame)]
    numeric = frame[first].dtype.kind in "iuf"
    for index, (value, rows) in enumerate(curves):
        rows = rows.sort_values(first) if numeric else rows
        x = rows[first] if numeric else rows[first].map(_short)
        colour, dashes = (BLUE, RED, GREEN, ORANGE, PINK, SKY)[index % 6], ("-", "--", "-.", ":")[index % 4]
        ax.plot(
            x, rows[name], marker="." * (len(rows) < 40), label=value if index < 12 else None, color=colour, ls=dashes
        )
        if name + SIMULATED in rows:
            label = "simulated, \u00b12 standard errors" if index == len(curves) - 1 else None
            ax.errorbar(
                x,
                rows[name + SIMULATED],
                2 * rows[name + ERROR],
                fmt="o",
                mfc="none",
                color=colour,
                label=label,
            )
    if len(unstable := frame[first][frame.status == "unstable"]) and numeric:
        ax.plot(unstable, [0.04] * len(unstable), "kx", transform=ax.get_xaxis_transform(), label="unstable")
    for which, values in (("x", frame[first] if numeric else frame[first][:0]), ("y", frame[name].dropna())):
        positive = values[(values > 0) & (values < math.inf)] if len(values) else values
        if (
            len(positive)
            and values.min() >= 0
            and positive.max() > 50 * positive.min()
            and (which == "y" or values.min() > 0)
        ):
            ax.set(**{f"{which}scale": "log"})
            _log_axis(ax, which)
    ax.set_xlabel(first, parse_math=False)
    ax.set_ylabel(f"P({name})" if ">" in name else "mean " * MEASURES[name].is_distribution + axis_label(name))
    legend = ax.legend(frameon=False, fontsize="small", title=second[0] if second else None, alignment="left")
    for text in (legend.get_title(), *legend.get_texts(), *([] if numeric else ax.get_xticklabels())):
        text.set_parse_math(False)


def _short(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)[:24]
