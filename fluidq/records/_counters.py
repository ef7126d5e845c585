"""A running total: how it shows itself, and the volume between its readings, through wraps, resets and glitches."""

import numpy as np

from fluidq._errors import ModelError
from fluidq._types import Array
from fluidq._units import DAY
from fluidq.records._notes import Notes
from fluidq.records._order import taken
from fluidq.records._spacing import GAP, NEARLY_ALL
from fluidq.records.reading import Rows

_FEWEST_RISES = 8  # independent values rise so often in a row once in 9! = 362,880 times
_RARE_FALLS = 0.05  # of all changes
_RISES_BETWEEN_RESETS = 3  # a total that starts again each day rises at least this often for each fall
_PLAUSIBLE = 2  # across a wrap or a reset, the volume is at most this many times that of the fastest rise
_GLITCH = 4  # a reading is false if it takes this many times the largest true rise to reach it or to come back
_BINARY_SIZES = (2**8, 2**16, 2**24, 2**31, 2**32, 2**48, 2**64)
_BY_CHANCE = 0.01  # of the register: a reset seldom comes so near its end, and so a fall from there is a wrap
_CONVINCING_FALLS = 5  # with fewer, wraps and resets may be taken for each other
_TIMES_AS_FAR = 10  # as expected, which happens once in e^10 times
_LOST_DIGITS = 1e-3  # the share of a volume that rounding may change unnoted
_MOST_UNEXPLAINED = 0.1  # of the steps


def looks_like_a_counter(values: Array) -> bool:
    """Whether values only rise, but for a few falls, or for falls to near 0, or for the wraps of 32 bits."""
    steps = np.diff(values)
    rises = np.count_nonzero(steps > 0)
    if rises < _FEWEST_RISES:
        return False
    falls = np.flatnonzero(steps < 0)
    is_one_reset = len(falls) == 1 and rises >= 2 * _FEWEST_RISES
    if is_one_reset or len(falls) <= _RARE_FALLS * rises:
        return True
    starts_again = (
        rises >= _RISES_BETWEEN_RESETS * len(falls)
        and np.mean(values[falls + 1] < values[falls] / 2) >= 1 - _RARE_FALLS
    )
    # The largest of n readings that are spread evenly lies about 1/n below the top.
    below_the_top = 1 - values.max() / 2**32
    fills_32_bits = 0 < below_the_top < min(_TIMES_AS_FAR / len(values), 1 - NEARLY_ALL) and np.median(values) > 2**30
    return bool(fills_32_bits or starts_again)


def never_falls(values: Array) -> bool:
    """Whether values could be a running total without any wrap or reset."""
    return bool(np.all(np.diff(values) >= 0))


def volumes_between(rows: Rows, trusts_all: bool, notes: Notes) -> tuple[Rows, Array]:
    """Return the true readings, and the volume of each step between them, or NaN if that is unknown."""
    assert rows.values is not None
    rows = rows if trusts_all else taken(rows, slice(_false_start(rows, rows.values, notes), None))
    assert rows.values is not None
    true = ~_glitches(rows.values)
    if not true.all():
        notes.append(f"{np.count_nonzero(~true):,} readings leave the count and come back to it, and were left out.")
    readings = rows.values[true]
    rows = taken(rows, true)
    lengths = np.diff(rows.timeline.seconds)
    volumes = np.diff(readings).astype(float)
    if np.spacing(readings.max()) > _LOST_DIGITS * np.abs(volumes).mean() > 0:
        notes.append("The counter is so large that its differences have lost digits.")
    falls = np.flatnonzero(volumes < 0)
    if not len(falls):
        return rows, volumes
    most = _PLAUSIBLE * np.max(volumes / lengths) * lengths[falls]
    before = readings[falls]
    after = readings[falls + 1]
    size = _size_of_the_register(readings)
    wrapped = size - before + after
    is_wrap = wrapped <= most
    if is_wrap.any() and most.max() > _BY_CHANCE * size:
        is_wrap &= _are_wraps(wrapped, is_wrap, volumes[volumes > 0], _is_daily(rows, falls), notes)
    is_fastest = is_wrap & (wrapped > most / _PLAUSIBLE) & (after <= most)
    if is_fastest.any() and not notes.guess("the counter rose fastest across a wrap", "if it was reset there"):
        is_wrap &= ~is_fastest
    falls_far = (after < before / 2) | (before < _PLAUSIBLE * volumes.max())  # or had hardly begun to count
    is_reset = ~is_wrap & (after <= most) & falls_far
    volumes[falls] = np.select([is_wrap, is_reset], [wrapped, after], np.nan)
    unexplained = np.count_nonzero(~is_wrap & ~is_reset)
    if unexplained > max(_MOST_UNEXPLAINED * len(volumes), 1):
        raise ModelError(
            f"{rows.origin}: the values fall {unexplained:,} times without a wrap or a reset, so they are no "
            "running total; if each is the volume of one interval, give --values volumes"
        )
    if is_wrap.any():
        hides_wraps = np.nanmedian(volumes / lengths) * lengths - volumes > size / 2  # a gap may hold whole registers
        volumes[hides_wraps & (lengths > GAP * np.median(lengths))] = np.nan
        notes.append(f"Wraps of the counter: {is_wrap.sum():,}, at {int(size):,}.")
    if is_reset.any():
        notes.append(f"Resets of the counter: {is_reset.sum():,}. After each it counts from 0.")
    if unexplained:
        notes.append(f"Other falls of the counter: {unexplained:,}. Their intervals count as not measured.")
    return rows, volumes


def _are_wraps(wrapped: Array, fits: Array, rises: Array, is_daily: bool, notes: Notes) -> bool:
    """Whether the falls, taken as wraps, give usual volumes. A total that starts again gives larger ones.

    A wrap falls into a step in proportion to its volume, so the usual volume across one is E rise^2 / E rise.
    """
    if len(wrapped) >= _CONVINCING_FALLS:
        return not is_daily and bool(np.median(wrapped) <= _PLAUSIBLE * (rises @ rises) / rises.sum())
    are_wraps = bool(fits.all()) and not is_daily
    assumed, other = ("wraps", "resets") if are_wraps else ("resets", "wraps")
    return are_wraps == notes.guess(f"the counter's falls are {assumed}", f"if they are {other}")


def _is_daily(rows: Rows, falls: Array) -> bool:
    """Whether the counter falls at one time of day only, though it is read more often."""
    times = rows.timeline.seconds
    step = float(np.median(np.diff(times)))
    days = np.diff(times[falls]) / DAY
    return len(days) > 1 and step < DAY / 2 and bool(np.all(np.abs(days - days.round()) < step / DAY / 2))


def _false_start(rows: Rows, readings: Array, notes: Notes) -> int:
    """The number of zeros, or the like, that a logger wrote before its first poll came back."""
    first = int(np.argmax(readings > readings[0]))
    if first == 0 or len(readings) - first <= _FEWEST_RISES:
        return 0
    times, later = rows.timeline.seconds[first:], readings[first:]
    true = ~_glitches(later)
    fastest = np.max(np.diff(later[true]) / np.diff(times[true]), initial=0)
    if not 0 < _GLITCH * fastest * (times[0] - rows.timeline.seconds[first - 1]) < later[0] - readings[0]:
        return 0
    false = f"{float(readings[0]):.10g} in {rows.place(first - 1)}"
    notes.guess(f"the counter's {false} is a failed poll", "with --largest inf", largest=np.inf)
    notes.append(f"The counter leaps to {float(later[0]):.10g} from {false}, which was left out.")
    return first


def _size_of_the_register(readings: Array) -> np.longdouble:
    """The least power of ten, or usual power of two, above all readings."""
    largest = readings.max()
    decimal = 10 ** (int(np.log10(max(largest, 1))) + 1)
    return np.longdouble(min(size for size in (*_BINARY_SIZES, decimal, 10 * decimal) if size > largest))


def _glitches(readings: Array) -> Array:
    """Mark the readings between a fall and a rise that undoes it, or the reverse: a failed poll is often saved as 0."""
    steps = np.diff(readings)
    places = np.flatnonzero(steps)
    changes = steps[places]
    is_pair = (changes[:-1] * changes[1:] < 0) & (changes[:-1] + changes[1:] >= 0)
    in_a_pair = np.append(is_pair, False) | np.append(False, is_pair) if len(changes) else is_pair
    largest_true_rise = np.max(changes[~in_a_pair], initial=0)
    is_large = np.minimum(np.abs(changes[:-1]), np.abs(changes[1:])) > _GLITCH * largest_true_rise
    false = np.zeros(len(readings), bool)
    if largest_true_rise > 0:
        for pair in np.flatnonzero(is_pair & is_large):
            if not false[places[pair]]:  # else this change ends the glitch before
                false[places[pair] + 1 : places[pair + 1] + 1] = True
    return false
