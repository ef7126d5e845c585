"""One sample path of the level."""

import numpy as np
from matplotlib.axes import Axes

from fluidq._types import Array
from fluidq.models import Feature
from fluidq.report._style import BLUE, GREEN, ORANGE, PINK, RED, SKY, legend_above, mark_thresholds
from fluidq.simulate import SamplePath
from fluidq.simulate.reference import readings as read

# Segments on each side of the highest point: enough to show its context, and few enough to tell apart.
_FEWEST_SEGMENTS = 40
_MOST_SEGMENTS = 150
_MOST_PEAKS = 15  # likewise, for a level that turns at every segment
_MOST_PARTS = 6  # buffers in one figure, as there are so many colours
_CONTEXT = 10  # segments beyond the ends of its busy period
_SPILLS = {Feature.JUMPS, Feature.NOISE}  # these lose volume without a stay at the top


def round_the_highest(path: SamplePath) -> slice:
    """Return the segments round a path's highest point, with all of that busy period if it is short enough."""
    if path.levels_by_part:
        return slice(None)
    segments = path.segments
    highest = int(np.argmax(segments.end))
    starts, ends = read.spans(segments)
    start = starts[starts <= highest].max(initial=0)
    end = ends[ends >= highest].min(initial=len(segments.end))
    before = int(np.clip(highest - start + _CONTEXT, _FEWEST_SEGMENTS, _MOST_SEGMENTS))
    after = int(np.clip(end - highest + _CONTEXT, _FEWEST_SEGMENTS, _MOST_SEGMENTS))
    peaks, _ = _turns(path)
    earlier = peaks[peaks <= highest]
    later = peaks[peaks > highest]
    first = max(highest - before, earlier[-_MOST_PEAKS] if len(earlier) >= _MOST_PEAKS else 0)
    last = min(highest + after, later[_MOST_PEAKS] if len(later) > _MOST_PEAKS else len(segments.end))
    return slice(int(first), int(last))


def _draw_parts(path: SamplePath, ax: Axes, window: slice) -> None:
    """The level of each buffer, for as long as the window lasts in the first. Each is drawn against its own highest."""
    curves = list(path.levels_by_part.items())[:_MOST_PARTS]
    shown = curves[0][1][0][window]
    for (title, (times, levels)), colour in zip(curves, (BLUE, ORANGE, GREEN, RED, SKY, PINK), strict=False):
        inside = (shown[0] <= times) & (times <= shown[-1])
        highest = levels[inside].max(initial=0)
        label = f"{title}, up to {highest:.3g}".replace("$", r"\$")
        ax.plot(times[inside], levels[inside] / (highest or 1), color=colour, lw=1.1, label=label)
    ax.set(xlabel="time", ylabel="level over its highest")
    legend_above(ax)


def draw_path(path: SamplePath, ax: Axes, window: slice = slice(None)) -> None:
    """The level over some of a path's segments, with jumps, peaks, valleys, losses and thresholds marked."""
    if path.levels_by_part:
        _draw_parts(path, ax, window)
        return
    segments = path.segments
    shown = np.arange(len(segments.start))[window]
    times = np.column_stack([path.times[shown], path.times[shown + 1]])
    levels = np.column_stack([segments.start[shown], segments.end[shown]])
    is_jump = np.isinf(segments.net[shown])
    ax.plot(*_lines(times, levels, ~is_jump), color=BLUE, lw=1.1)
    if is_jump.any():
        ax.plot(*_lines(times, levels, is_jump), color="black", lw=0.9, ls=":", label="jump")
    peaks, valleys = _turns(path)
    for name, turns, marker, colour in (("peak", peaks, "^", ORANGE), ("valley", valleys, "v", GREEN)):
        turns = np.intersect1d(turns, shown)
        if len(turns):
            ax.plot(path.times[turns], segments.start[turns], ls="none", marker=marker, ms=5, color=colour, label=name)
    is_stay = segments.full[shown] & ~is_jump
    if is_stay.any():
        stays = _lines(times, levels, is_stay)
        ax.plot(*stays, color=RED, lw=4, solid_capstyle="butt", label="loss period", zorder=1.9)
    spills = times[(segments.lost[shown] > 0) & ~is_stay, 1]
    if len(spills) and path.model.features & _SPILLS:
        ax.plot(spills, np.full(len(spills), path.model.top), ls="none", marker="x", ms=6, color=RED, label="loss")
    mark_thresholds(path.model, ax, levels_on="y")
    ax.set(xlabel="time", ylabel="level (volume)")
    legend_above(ax)


def _turns(path: SamplePath) -> tuple[Array, Array]:
    """Return the segments that start at a peak, and at a valley. Noise turns at every scale, and has none marked."""
    peaks, valleys = read.turns(path.segments)
    return (peaks[:0], valleys[:0]) if Feature.NOISE in path.model.features else (peaks, valleys)


def _lines(times: Array, levels: Array, is_drawn: Array) -> tuple[Array, Array]:
    """Return the ends of some segments, with a NaN after each unbroken run of them."""
    breaks = 2 * (1 + np.flatnonzero(np.diff(np.flatnonzero(is_drawn)) > 1))
    return np.insert(times[is_drawn].ravel(), breaks, np.nan), np.insert(levels[is_drawn].ravel(), breaks, np.nan)
