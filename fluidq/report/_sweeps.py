"""One measure of a sweep against its keys."""

from itertools import cycle
from typing import TYPE_CHECKING, Any

from matplotlib.axes import Axes

from fluidq._errors import UsageError
from fluidq.measures import measure_of
from fluidq.plan import CLAIMED, DIFFERENCE, ERROR, SIMULATED, Quantity
from fluidq.report._style import BLUE, GREEN, ORANGE, PINK, RED, SKY, axis_label, log_axis, spans_decades

if TYPE_CHECKING:
    import pandas as pd

_COLOURS = (BLUE, RED, GREEN, ORANGE, PINK, SKY)
_DASHES = ("-", "--", "-.", ":")
_MOST_LABELS = 12  # so many curves differ in colour or dashes
_MOST_DOTS = 40


def sweep_facts(frame: Any) -> dict[Any, Any]:
    """Return what `sweep` noted on its table."""
    if "vary" not in getattr(frame, "attrs", ()):
        raise UsageError(f"expected what validate, fuzz, sweep or sample_path returns, not this {type(frame).__name__}")
    return dict(frame.attrs)


def curves_of(frame: "pd.DataFrame") -> list[str]:
    """Return the columns that can be drawn: each measure, and the relative difference of a claim on it."""
    names = (name + suffix for name in sweep_facts(frame)["measures"] for suffix in ("", DIFFERENCE))
    return [name for name in names if name in frame]


def draw_sweep(frame: "pd.DataFrame", name: str, ax: Axes) -> None:
    """A measure or a relative difference against the first key, with a curve for each value of the second."""
    first, *others = sweep_facts(frame)["vary"]
    is_difference = name.endswith(DIFFERENCE)
    second = others[0] if others else None
    is_numeric = frame[first].dtype.kind in "iuf"
    curves = (
        list(frame.groupby(frame[second].map(_short), sort=False))
        if second
        else [("(claimed - solved) / solved" if is_difference else "solved", frame)]
    )
    for index, ((value, rows), colour, dashes) in enumerate(zip(curves, cycle(_COLOURS), cycle(_DASHES))):
        rows = rows.sort_values(first) if is_numeric else rows
        x = rows[first] if is_numeric else rows[first].map(_short)
        solved = rows[name].where((rows.status != "simulated") | is_difference)
        is_labelled = index < _MOST_LABELS and (second is not None or solved.notna().any())
        marker = "." if len(rows) < _MOST_DOTS else None
        ax.plot(x, solved, marker=marker, label=value if is_labelled else None, color=colour, ls=dashes)
        if name + CLAIMED in rows:
            ax.plot(x, rows[name + CLAIMED], "x", color=colour, label="claimed" if index == len(curves) - 1 else None)
        if name + SIMULATED in rows:
            label = "simulated, \u00b12 standard errors" if index == len(curves) - 1 else None
            ax.errorbar(x, rows[name + SIMULATED], 2 * rows[name + ERROR], fmt="o", mfc="none", c=colour, label=label)
    if is_numeric:
        _mark_unstable(frame[first][frame.status == "unstable"], ax)
        if frame[first].min() > 0 and spans_decades(frame[first]):
            log_axis(ax, "x")
    if is_difference:
        ax.axhline(0, color="grey", lw=0.6)
    elif frame[name].min() >= 0 and spans_decades(frame[name]):
        log_axis(ax, "y")
    ax.set_xlabel(first, parse_math=False)
    ax.set_ylabel("relative difference" if is_difference else _label_of(Quantity.named(name)))
    legend = ax.legend(frameon=False, fontsize="small", title=second, alignment="left")
    users_text = [legend.get_title(), *legend.get_texts(), *([] if is_numeric else ax.get_xticklabels())]
    for text in users_text:
        text.set_parse_math(False)


def _mark_unstable(values: "pd.Series[Any]", ax: Axes) -> None:
    if len(values):
        just_over_the_axis = [0.04] * len(values)
        ax.plot(values, just_over_the_axis, "kx", transform=ax.get_xaxis_transform(), label="unstable")


def _label_of(quantity: Quantity) -> str:
    if quantity.is_chance:
        return f"P({quantity})"
    if quantity.functional != "mean":
        return quantity.label
    label = axis_label(quantity.measure)
    return f"mean {label}" if measure_of(quantity.measure).is_distribution else label


def _short(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)[:24]
