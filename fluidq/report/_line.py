"""A production line on a page: where its time goes, its bottleneck, and what would help most."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from fluidq._types import Array
from fluidq.compare import Result
from fluidq.models import Line
from fluidq.plan.line import Advice, Allocation, advice_for
from fluidq.report import _model_table
from fluidq.report._images import LEFT_MARGIN, WIDE, image
from fluidq.report._style import BLUE, GREEN, ORANGE, PINK, RED, SKY, legend_above
from fluidq.simulate import run

_SHARES = {"working": GREEN, "down": RED, "starved": ORANGE, "blocked": PINK}
_LEVERS = {"speed": GREEN, "repair": RED, "room": SKY}
_MOST_NAMED = 9  # machines; the names of more would run into each other
_LONGEST_NAME, _LONGEST_CHANGE = 14, 46  # characters, in a figure
_MOST_GAINS = 14
_CHANGES_MARGIN = 3.3  # inches
_FEWEST_EVENTS, _MOST_EVENTS = 2 * 10**4, 10**6  # for each change that is tried
_OF_THE_WORK = 10  # each gets this part of the events of the work that the page reports


def section(result: Result) -> dict[str, Any]:
    """Return what `line.html` shows in the page of a validation."""
    assert isinstance(result.model, Line)
    estimates = {check.measure: check.estimate for check in result.checks if check.statistic in ("value", "mean")}
    return _facts(result.model, estimates, result.seed, result.events)


def allocation_facts(allocation: Allocation) -> dict[str, Any]:
    """Return what `allocation.html` shows."""
    own = _facts(allocation.model, {}, allocation.seed, allocation.events)
    return {"allocation": allocation, "own": own, **_model_table.facts(allocation.model)}


def _facts(line: Line, estimates: Mapping[str, float], seed: int, events: int) -> dict[str, Any]:
    """A validation of a few claims has not all the estimates, and gets a run of its own."""
    if any(math.isnan(estimates.get(path, math.nan)) for path in line.vocabulary):
        own = run(line, seed=seed, events=int(np.clip(events, _FEWEST_EVENTS, 10 * _MOST_EVENTS)), points={})
        estimates = {row.measure: row.estimate for row in own.rows}

    def column(group: str, name: str) -> Array:
        return np.array([estimates[f"{group}.{index}.{name}"] for index in range(len(line.parts[group]))])

    losses = np.array([column("machines", name) for name in list(_SHARES)[1:]])
    shares = np.vstack([1 - losses.sum(0), losses])
    levels, empty, full = (column("buffers", name) for name in ("level", "p_empty", "p_full"))
    advice = advice_for(line, seed, events=int(np.clip(events // _OF_THE_WORK, _FEWEST_EVENTS, _MOST_EVENTS)))
    return {
        "template": "line.html",
        "line": line,
        "names": line.machine_names,
        "alone": line.isolated_rates.tolist(),
        "shares": shares.T.tolist(),
        "buffers": np.column_stack([line.buffers, levels, empty, full]).tolist(),
        "advice": advice,
        "drawing": image(WIDE, LEFT_MARGIN, partial(draw_line, line, shares, levels, advice.bottleneck)),
        "ranking": image(WIDE, _CHANGES_MARGIN, partial(draw_gains, advice)),
    }


def draw_line(line: Line, shares: Array, levels: Array, bottleneck: int, ax: Axes) -> None:
    """Each machine as a bar of its four shares, and each buffer as a tank that is filled to its mean level."""
    places = np.arange(len(line.machines))
    for (name, colour), share, bottom in zip(_SHARES.items(), shares, shares.cumsum(0) - shares, strict=True):
        ax.bar(places, share, width=0.5, bottom=bottom, color=colour, label=name, zorder=2)
    ax.plot(places[[0, -1]], [0.25, 0.25], color="grey", lw=1, zorder=0)

    (tanks,) = line.buffers.nonzero()
    scale = 0.5 / (line.buffers.max() or 1)  # the largest tank is half as high as a machine
    heights = scale * line.buffers[tanks]
    outline: dict[str, Any] = {"width": 0.26, "bottom": 0.25 - heights / 2}
    ax.bar(tanks + 0.5, heights, color="white", edgecolor=BLUE, lw=0.8, **outline)
    ax.bar(tanks + 0.5, scale * levels[tanks], color=BLUE, label="mean level" if len(tanks) else None, **outline)
    ax.plot(bottleneck, 1.035, ls="none", marker="v", color="black", label="bottleneck", clip_on=False)

    if len(places) <= _MOST_NAMED:
        ax.set_xticks(places, [_cut(name, _LONGEST_NAME) for name in line.machine_names], parse_math=False)
        for tank, height in zip(tanks, heights, strict=True):
            text = f"{levels[tank]:,.4g}\nof\n{line.buffers[tank]:,.6g}"
            ax.text(tank + 0.5, 0.27 + height / 2, text, ha="center", va="bottom", fontsize="small")
    else:
        ax.xaxis.set_major_locator(MaxNLocator(30, integer=True, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set(
        xlim=(-0.5, len(places) - 0.5), ylim=(0, 1.07), ylabel="share of its speed", xlabel="machine, along the flow"
    )
    legend_above(ax)


def draw_gains(advice: Advice, ax: Axes) -> None:
    """The largest gains, with their confidence intervals."""
    gains = advice.gains[:_MOST_GAINS]
    places = np.arange(len(gains))
    colours = [_LEVERS[each.lever] for each in gains]
    ax.barh(places, [each.gain for each in gains], xerr=[each.margin for each in gains], color=colours)
    ax.set_yticks(places, [_cut(each.change, _LONGEST_CHANGE) for each in gains], parse_math=False)
    ax.invert_yaxis()
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.set(xlabel="gain in throughput")


def _cut(text: str, longest: int) -> str:
    printable = "".join(filter(str.isprintable, text))
    return printable if len(printable) <= longest else printable[: longest - 1] + "\u2026"
