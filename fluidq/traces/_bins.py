"""From the rows of a trace to its rate in bins of equal width. Whatever is mended on the way is noted."""

import math
from typing import NamedTuple

import numpy as np

from fluidq import _limits
from fluidq._errors import ModelError, UsageError
from fluidq._types import Array
from fluidq.traces._human import duration, rate
from fluidq.traces._kinds import kind_of_values
from fluidq.traces._meters import Intervals, intervals_of
from fluidq.traces._order import in_order, taken
from fluidq.traces._spacing import EQUAL, Spacing, spacing_of
from fluidq.traces.reading import Options, Rows

_PACKETS_IN_A_BIN = 20
_FEWEST_BINS, _MOST_BINS = 10, 1_000_000  # of a width that is chosen here, unless the trace has more rows
_MANY_TICKS = 10  # in a bin, so that one more or less hardly matters
_NOTABLY_LONGER = 1.01  # than what was measured, for the summary to give both spans
_SHORTEST, _LONGEST = 1e-50, 1e50  # seconds


class Bins(NamedTuple):
    """The rate per second in each bin, and the bins' width in seconds."""

    rates: Array
    width: float


def binned(rows: Rows, options: Options, notes: list[str]) -> Bins:
    """Put the rows in order, find what their values are, and spread those over bins."""
    if options.packet_size and rows.values is not None:
        raise UsageError(f"{rows.origin}: has a column of values, so it takes no packet size")
    if not _SHORTEST < np.ptp(rows.timeline.seconds) < _LONGEST:
        raise ModelError(f"{rows.origin}: its times must differ, by {_SHORTEST:g} to {_LONGEST:g}")
    extent = _extent(rows)
    rows = in_order(rows, may_overlap=options.values == "packets", notes=notes)
    rows = _without_blanks(rows, notes)
    spacing = spacing_of(np.diff(rows.timeline.seconds))
    kind = kind_of_values(rows, spacing, options.values, notes)
    if rows.values is None and not (options.values or options.packet_size):
        _require_traffic(rows, spacing)
    if kind == "packets":
        volumes, width = _from_packets(rows, options, notes)
    else:
        intervals = intervals_of(rows, kind, options.values is not None, spacing, notes)
        volumes, width = _rebinned(intervals, options.bin_width)
    if not volumes.any():
        raise ModelError(f"{rows.origin}: nothing arrives in it")
    if len(volumes) < 2:
        raise UsageError("the bins are as long as the whole trace; give a smaller width (--bin-width)")
    bins = Bins(volumes / width, width)
    notes.append(f"There are {len(volumes):,} bins of {width:.6g} s, from the first row's time.")
    notes.append(_summary(rows, extent, kind, spacing, bins, options))
    return bins


def _extent(rows: Rows) -> str:
    """The first and the last date, as the source has them."""
    timeline = rows.timeline
    if timeline.epoch is None:
        return ""
    return f", from {timeline.when(timeline.seconds.min())} to {timeline.when(timeline.seconds.max())}"


def _without_blanks(rows: Rows, notes: list[str]) -> Rows:
    if rows.values is not None and (is_blank := np.isnan(rows.values)).any():
        notes.append(f"{is_blank.sum():,} rows have no value, and count as missing.")
        rows = taken(rows, ~is_blank)
    times = rows.timeline.seconds
    if len(times) < 2 or times[-1] - times[0] < _SHORTEST or (rows.values is not None and not rows.values.any()):
        raise ModelError(f"{rows.origin}: needs at least two rows with values at different times, not all 0")
    return rows


def _require_traffic(rows: Rows, spacing: Spacing) -> None:
    """Bare times that tick like a clock are more likely a meter's, whose values were lost."""
    steps = np.diff(rows.timeline.seconds)
    if len(steps) >= _PACKETS_IN_A_BIN and np.allclose(steps, spacing.interval, rtol=EQUAL, atol=0):
        raise UsageError(
            f"{rows.origin}: has evenly spaced times, and no values; if each row is one packet, give --values packets"
        )


def _summary(rows: Rows, extent: str, kind: str, spacing: Spacing, bins: Bins, options: Options) -> str:
    """The span, the interval and the mean rate, for the user to hold against what they know."""
    times = rows.timeline.seconds
    measured = len(bins.rates) * bins.width
    elapsed = times[-1] - times[0]
    span = f"{duration(measured)}{extent}"
    if elapsed > _NOTABLY_LONGER * measured:
        span = f"{duration(elapsed)}{extent}, of which {duration(measured)} were measured"
    if spacing.intervals is not None and kind != "packets":
        interval = f"{duration(spacing.interval)} to {duration(spacing.intervals.max())}"
    elif spacing.kind == "regular" and kind != "packets":
        interval = duration(spacing.interval)
    else:
        interval = f"{duration(elapsed / (len(times) - 1))} on average"
    unit = "packets" if rows.values is None and not options.packet_size else rows.meaning.unit
    return f"Span: {span}. Interval: {interval}. Mean rate: {rate(float(bins.rates.mean()), unit, measured)}."


def _from_packets(rows: Rows, options: Options, notes: list[str]) -> tuple[Array, float]:
    """Return the volume in each bin, and the width."""
    times = rows.timeline.seconds - rows.timeline.seconds[0]
    steps = np.diff(times)
    if rows.values is None:
        size = options.packet_size
        notes.append(f"Each packet has the size {size:g}." if size else "Volumes are counted in packets.")
        sizes = np.full(len(times), size or 1.0)
    else:
        sizes = rows.values.astype(float, copy=False)
    width = options.bin_width
    if width is None:
        width = _width_for_packets(steps)
        notes.append("The bin width was chosen to hold some tens of packets.")
    _limits.enforce(times[-1] / width, _limits.BINS, "bins", "give a larger bin width")
    notes.append(
        f"{np.count_nonzero(steps == 0):,} packets repeat the time before them, and all count. The longest gap, of "
        f"{steps.max():.6g} s, counts as a time without traffic."
    )
    places = times / width * (1 + 1e-14) + 1e-9  # a packet on an edge belongs to the later bin, despite rounding
    return np.bincount(places.astype(np.int64), sizes), width


def _width_for_packets(steps: Array) -> float:
    """A round width. Under a coarse clock it is a whole number of ticks, or bins would differ by turns."""
    count = min(max((len(steps) + 1) / _PACKETS_IN_A_BIN, _FEWEST_BINS), _MOST_BINS)
    width = _round_up(steps.sum() / count)
    tick = steps[steps > 0].min()
    if width < _MANY_TICKS * tick and np.allclose(steps / tick, np.round(steps / tick), atol=EQUAL, rtol=0):
        ticks = math.ceil(width / tick * (1 - EQUAL))
        return float(f"{ticks * tick:.9g}")
    return width


def _round_up(number: float) -> float:
    """The least of 1, 2 or 5 times a power of ten that is no smaller."""
    power = 10.0 ** math.floor(math.log10(number))
    return min(digit * power for digit in (1, 2, 5, 10, 20) if digit * power >= number)


def _rebinned(intervals: Intervals, width: float | None) -> tuple[Array, float]:
    """Spread each volume evenly, over a whole number of bins of about that width."""
    volumes, lengths, usual = intervals
    if not len(volumes) or (np.all(lengths == usual) and width in (None, usual)):
        return volumes, usual
    edges = np.append(0, np.cumsum(lengths))
    span = float(edges[-1])
    width = width or max(usual, span / max(_MOST_BINS, 2 * len(volumes)))
    _limits.enforce(span / width, _limits.BINS, "bins", "give a larger bin width")
    count = max(round(span / width), 1)
    arrived = np.interp(np.linspace(0, span, count + 1), edges, np.append(0, np.cumsum(volumes)))
    return np.maximum(np.diff(arrived), 0), span / count
