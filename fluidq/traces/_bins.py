"""A record's rate in bins of equal width, for the fitted model, or for a replay if the user asks for bins."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fluidq import _limits
from fluidq._errors import UsageError
from fluidq._types import Array

if TYPE_CHECKING:
    from fluidq.records import Record

_PACKETS_IN_A_BIN = 20
_FEWEST_BINS, _MOST_BINS = 10, 1_000_000  # of a width that is chosen here, unless the trace has more rows
_MANY_TICKS = 10  # in a bin, so that one more or less hardly matters
_EQUAL = 1e-3  # steps that differ by a smaller share are the same, but for rounding
_ALIKE = 0.25  # rows whose lengths are this near to the meter's interval, as months are, serve as bins


class Bins(NamedTuple):
    """The rate per second in each bin, and the bins' width in seconds."""

    rates: Array
    width: float


def binned(record: "Record", width: float | None) -> Bins:
    """Spread a record over bins of about that width. What was not measured is cut out."""
    volumes, width = _from_packets(record, width) if record.kind == "packets" else _from_intervals(record, width)
    if len(volumes) < 2:
        raise UsageError("the bins are as long as the whole trace; give a smaller width (--bin-width)")
    return Bins(volumes / width, width)


def _from_packets(record: "Record", width: float | None) -> tuple[Array, float]:
    times = record.starts - record.starts[0]
    width = width or _width_for_packets(np.diff(times))
    _limits.enforce(times[-1] / width, _limits.BINS, "bins", "give a larger bin width")
    places = times / width * (1 + 1e-14) + 1e-9  # a packet on an edge belongs to the later bin, despite rounding
    return np.bincount(places.astype(np.int64), record.volumes), width


def _width_for_packets(steps: Array) -> float:
    """A round width. Under a coarse clock it is a whole number of ticks, or bins would differ by turns."""
    count = min(max((len(steps) + 1) / _PACKETS_IN_A_BIN, _FEWEST_BINS), _MOST_BINS)
    width = _round_up(steps.sum() / count)
    tick = steps[steps > 0].min()
    if width < _MANY_TICKS * tick and np.allclose(steps / tick, np.round(steps / tick), atol=_EQUAL, rtol=0):
        ticks = math.ceil(width / tick * (1 - _EQUAL))
        return float(f"{ticks * tick:.9g}")
    return width


def _round_up(number: float) -> float:
    """The least of 1, 2 or 5 times a power of ten that is no smaller."""
    power = 10.0 ** math.floor(math.log10(number))
    return min(digit * power for digit in (1, 2, 5, 10, 20) if digit * power >= number)


def _from_intervals(record: "Record", width: float | None) -> tuple[Array, float]:
    """Spread each volume evenly, over a whole number of bins."""
    lengths, usual, span = record.lengths, record.interval, record.duration
    shortest, longest = float(lengths.min()), float(lengths.max())
    if shortest == longest and width in (None, longest):
        return record.volumes, longest
    if width is None and (1 - _ALIKE) * usual <= shortest and longest <= (1 + _ALIKE) * usual:
        return record.volumes, span / len(lengths)
    finest = span / max(_MOST_BINS, 2 * len(lengths))
    width = width or min(max(min(usual, float(np.quantile(lengths[lengths > 0], _ALIKE))), finest), span / 2)
    _limits.enforce(span / width, _limits.BINS, "bins", "give a larger bin width")
    count = max(round(span / width), 1)
    edges = np.append(0, np.cumsum(lengths))
    arrived = np.interp(np.linspace(0, span, count + 1), edges, np.append(0, np.cumsum(record.volumes)))
    arrived[0] = 0  # a first row may arrive at once
    return np.maximum(np.diff(arrived), 0), span / count
