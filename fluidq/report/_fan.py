"""The level against time, from the start to the horizon: solved bands, with some simulated paths over them."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from fluidq._errors import FluidqError
from fluidq._types import Array
from fluidq.analytic import solve
from fluidq.compare import Result
from fluidq.models import Model
from fluidq.report._style import ORANGE, SKY, legend_above, mark_thresholds
from fluidq.simulate import horizon

_TIMES = 12
_LEVELS = 24
_SHARES = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
_PATHS_DRAWN = 4
_PATHS_FOR_THE_RANGE = 60  # of which about 3 pass each end of the outer band
_MOST_CORNERS = 1500  # of a drawn path; more would only swell the page
_MOST_COST = 0.3  # seconds for one point of `final_level`; the bands take some 30 times as long


class Fan(NamedTuple):
    """Simulated `paths`, and the `quantiles` of the level (a row for each share) at `times`, if they were solved."""

    paths: list[horizon.Polyline]
    times: Array
    quantiles: Array | None


def fan_of(result: Result) -> Fan:
    """Simulate the paths and solve the bands."""
    model = result.model
    assert model.start is not None and model.horizon is not None
    paths = horizon.paths_to_horizon(model, "compiled", result.seed, _PATHS_FOR_THE_RANGE)
    times = model.horizon * np.linspace(0, 1, _TIMES + 1) ** 1.5  # the bands open fastest at first
    levels = _levels_to_solve(paths, model.top)
    below = _solved_cdf(model, times[1:], levels)
    if below is None:
        return Fan(paths[:_PATHS_DRAWN], times, None)
    quantiles = [np.interp(_SHARES, np.maximum.accumulate(row), levels) for row in below]
    at_start = np.full(len(_SHARES), model.start.level)
    return Fan(paths[:_PATHS_DRAWN], times, np.column_stack([at_start, *quantiles]))


def _solved_cdf(model: Model, times: Array, levels: Array) -> Array | None:
    """P(level at each time <= each level), or None if no method gives it in good time."""
    try:
        final_level = solve(model).final_level
        if final_level.cost > _MOST_COST:
            return None
        return np.asarray(final_level.tails_over_time(times, levels).cdf)
    except FluidqError:
        return None


def _levels_to_solve(paths: list[horizon.Polyline], top: float) -> Array:
    """Levels evenly over what the paths reach, and a little more. The last is just under the top, to show its atom."""
    lowest = min(path.levels.min() for path in paths)
    highest = max(path.levels.max() for path in paths)
    spare = (highest - lowest) / 10
    return np.linspace(max(lowest - spare, 0), min(highest + spare, top * (1 - 1e-9)), _LEVELS)


def _corners_shown(path: horizon.Polyline) -> Array:
    """Thin a long path evenly, but keep both ends of its largest jumps, so that they stay upright."""
    even = np.arange(0, len(path.times), 1 + len(path.times) // _MOST_CORNERS)
    jumps = np.flatnonzero(np.diff(path.times) == 0)
    largest = jumps[np.argsort(-np.abs(np.diff(path.levels)[jumps]))[: _MOST_CORNERS // 4]]
    return np.unique(np.concatenate([even, largest, largest + 1]))


def draw_fan(result: Result, fan: Fan, ax: Axes) -> None:
    """The bands that hold the level half of the time and nine times in ten, and the paths."""
    if fan.quantiles is not None:
        low, lower_quartile, median, upper_quartile, high = fan.quantiles
        ax.fill_between(fan.times, low, high, color=SKY, alpha=0.25, lw=0, label="solved, 90%")
        ax.fill_between(fan.times, lower_quartile, upper_quartile, color=SKY, alpha=0.55, lw=0, label="50%")
        ax.plot(fan.times, median, color="black", lw=1.4, label="median", zorder=3)
    for index, path in enumerate(fan.paths):
        shown = _corners_shown(path)
        label = "paths" if index == 0 else None
        ax.plot(path.times[shown], path.levels[shown], color=ORANGE, lw=0.8, alpha=0.9, label=label)
    mark_thresholds(result.model, ax, levels_on="y")
    ax.set(xlabel="time from the start", ylabel="level (volume)", xlim=(0, result.model.horizon))
    legend_above(ax)
