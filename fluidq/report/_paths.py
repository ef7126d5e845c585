"""One sample path of the level."""

import numpy as np
from matplotlib.axes import Axes

from fluidq.report._style import BLUE, GREEN, ORANGE, RED, legend_above, mark_thresholds
from fluidq.simulate import SamplePath
from fluidq.simulate.reference import readings as read

# Segments on each side of the highest point: enough to show its context, and few enough to tell apart.
_FEWEST_SEGMENTS = 40
_MOST_SEGMENTS = 150
_MOST_PEAKS = 15  # likewise, for a level that turns at every segment
_CONTEXT = 10  # segments beyond the ends of its busy period


def round_the_highest(path: SamplePath) -> slice:
    """Return the segments round a path's highest point, with all of that busy period if it is short enough."""
    segments = path.segments
    highest = int(np.argmax(segments.end))
    starts, ends = read.spans(segments)
    start = starts[starts <= highest].max(initial=0)
    end = ends[ends >= highest].min(initial=len(segments.end))
    before = int(np.clip(highest - start + _CONTEXT, _FEWEST_SEGMENTS, _MOST_SEGMENTS))
    after = int(np.clip(end - highest + _CONTEXT, _FEWEST_SEGMENTS, _MOST_SEGMENTS))
    peaks, _ = read.turns(segments)
    earlier = peaks[peaks <= highest]
    later = peaks[peaks > highest]
    first = max(highest - before, earlier[-_MOST_PEAKS] if len(earlier) >= _MOST_PEAKS else 0)
    last = min(highest + after, later[_MOST_PEAKS] if len(later) > _MOST_PEAKS else len(segments.end))
    return slice(int(first), int(last))


def draw_path(path: SamplePath, ax: Axes, window: slice = slice(None)) -> None:
    """The level over some of a path's segments, with peaks, valleys, loss periods and thresholds marked."""
    segments = path.segments
    shown = np.arange(len(segments.start))[window]
    times = np.column_stack([path.times[shown], path.times[shown + 1]])
    levels = np.column_stack([segments.start[shown], segments.end[shown]])
    ax.plot(times.ravel(), levels.ravel(), color=BLUE, lw=1.1)
    peaks, valleys = read.turns(segments)
    for name, turns, marker, colour in (("peak", peaks, "^", ORANGE), ("valley", valleys, "v", GREEN)):
        turns = np.intersect1d(turns, shown)
        if len(turns):
            ax.plot(path.times[turns], segments.start[turns], ls="none", marker=marker, ms=5, color=colour, label=name)
    stays = times[segments.full[shown]]
    if len(stays):
        with_gaps = np.column_stack([stays, np.full(len(stays), np.nan)]).ravel()
        top = np.full(len(with_gaps), path.model.top)
        ax.plot(with_gaps, top, color=RED, lw=4, solid_capstyle="butt", label="loss period", zorder=1.9)
    mark_thresholds(path.model, ax, levels_on="y")
    ax.set(xlabel="time", ylabel="level (volume)")
    legend_above(ax)
