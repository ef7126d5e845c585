"""What all figures share. The colours are Okabe and Ito's, and markers differ as well."""

import math
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullFormatter
from numpy.typing import ArrayLike

from fluidq.measures import measure_of
from fluidq.models import Model

BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
SKY = "#56B4E9"
PINK = "#CC79A7"
_LOG_RANGE = 30  # values that differ by more than this factor go on a logarithmic axis
_NARROW = 20  # an axis that spans a smaller factor needs labels on its minor ticks
_WIDE = 1e4  # and one that spans a larger factor is clearer without those ticks
_MOST_MARKS = 12  # more thresholds than this would hide the figure


def spans_decades(values: ArrayLike) -> bool:
    """Whether the positive, finite ones among some values call for a logarithmic axis."""
    values = np.asarray(values, dtype=float)
    positive = values[(values > 0) & (values < math.inf)]
    return len(positive) > 0 and bool(positive.max() > _LOG_RANGE * positive.min())


def plain_numbers(ax: Axes, which: Literal["x", "y"]) -> None:
    """Put the power of ten in each label: one in the corner of the axes is easily missed."""
    axis = ax.xaxis if which == "x" else ax.yaxis
    axis.set_major_formatter(lambda value, _: f"{value:.5g}".replace("e+0", "e").replace("e+", "e"))


def log_axis(ax: Axes, which: Literal["x", "y"]) -> None:
    """Make an axis logarithmic, with plain labels, which are many times quicker to lay out than powers of ten."""
    ax.set(**{f"{which}scale": "log"})
    axis = ax.xaxis if which == "x" else ax.yaxis
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    low, high = sorted(axis.get_view_interval())
    axis.set_minor_formatter(NullFormatter() if high > _NARROW * low else FuncFormatter(_some_minor))
    if high > _WIDE * low:
        axis.minorticks_off()


def _some_minor(value: float, _: int) -> str:
    first_digit = f"{value:.0e}"[0]
    return f"{value:g}" if first_digit in "2357" else ""


def axis_label(measure: str) -> str:
    """Return a measure's name and unit."""
    unit = measure_of(measure).unit
    return f"{measure} ({unit})" if unit else measure


def mark_thresholds(model: Model, ax: Axes, levels_on: Literal["x", "y"]) -> None:
    """Draw a line at each level where a regime begins or gives way, without widening the axis."""
    line = ax.axvline if levels_on == "x" else ax.axhline
    low, high = ax.get_xlim() if levels_on == "x" else ax.get_ylim()
    shown = [level for level in model.thresholds if low <= level <= high]
    for index, level in enumerate(shown if len(shown) <= _MOST_MARKS else []):
        line(level, color=PINK, lw=0.9, ls="--", zorder=1, label="threshold" if index == 0 else None)


def legend_above(ax: Axes) -> None:
    """Put the legend in one row over the axes, if anything is labelled."""
    labels = ax.get_legend_handles_labels()[1]
    if labels:
        ax.legend(
            frameon=False,
            fontsize="small",
            ncols=len(labels),
            loc="lower right",
            bbox_to_anchor=(1, 0.98),
            columnspacing=0.9,
            handlelength=1.3,
            handletextpad=0.4,
        )
