"""How a trace's times are spaced: by a meter's interval, by several in turn, or at random."""

import math
from typing import Literal, NamedTuple

import numpy as np

from fluidq._types import Array
from fluidq.records.reading import JITTER

GAP = 1.5  # a step of more intervals than this is nearer to two than to one
EQUAL = 1e-3  # steps that differ by a smaller share are the same, but for rounding
NEARLY_ALL = 0.9
_MOST_SHORT_STEPS = 0.05  # a regular meter is seldom early by more than that
_STEPS_FOR_AN_EXCEPTION = 8  # from so many on, one more short step is allowed
_NO_CHANGE = 0.02  # from one step to the next, as a share
_MOSTLY_UNCHANGED = 0.8  # of the steps of a clock without jitter
_UNSTEADY = 2.5  # nine in ten steps of a polled meter lie within this factor of the median; of random arrivals, half
SAME_EXACT_STEP, _SAME_JITTERY_STEP = 1.05, 1.4  # the factors within which successive steps belong to one run
_FEWEST_IN_A_RUN = 3
_FALSE_RUNS = 0.01  # the chance that lost rows alone make up a run with a longer interval
_MOST_IN_RUNS = 0.7  # of the steps; arrivals that only happen to be even make shorter runs


class Spacing(NamedTuple):
    """The `kind` of spacing, and the `interval`: the shortest one, if it changes.

    If it does, `intervals` has the one in force at each step.
    """

    kind: Literal["regular", "changing", "unsteady", "scattered"]
    interval: float
    intervals: Array | None = None


def median_step(steps: Array) -> float:
    """The middle one of the steps forward."""
    return float(np.quantile(steps[steps > 0], 0.5, method="lower"))


def is_near(steps: Array, interval: float) -> Array:
    """Whether each step is one interval, but for jitter."""
    return np.asarray(np.abs(steps - interval) <= JITTER * interval)


def spacing_of(steps: Array) -> Spacing:
    """Classify the steps between sorted times. Repeated times do not count."""
    if steps.min() == steps.max():  # as most meters are, and found at a glance
        return Spacing("regular", float(f"{steps[0]:.12g}"))
    forward = steps[steps > 0]
    median = median_step(forward)
    intervals = _intervals_in_force(forward)
    if intervals is not None:
        last_forward = np.maximum(np.cumsum(steps > 0) - 1, 0)
        return Spacing("changing", float(intervals.min()), intervals[last_forward])
    near = is_near(forward, median)
    short = np.count_nonzero(~near & (forward < median))
    allowed = _MOST_SHORT_STEPS * len(forward)
    if len(forward) >= _STEPS_FOR_AN_EXCEPTION:
        allowed += 1
    if np.mean(near) >= 0.5 and short <= allowed:
        mean = float(forward[near].mean())
        # The mean is blind to jitter, and the median to the rounding of floats and to a day of 23 hours.
        agree = math.isclose(mean, median, rel_tol=EQUAL)
        return Spacing("regular", float(f"{median:.12g}") if agree else mean)
    is_bounded = (forward > median / _UNSTEADY) & (forward < median * _UNSTEADY)
    return Spacing("unsteady" if np.mean(is_bounded) >= NEARLY_ALL else "scattered", median)


def _intervals_in_force(steps: Array) -> Array | None:
    """If the steps fall into long runs that differ, return the interval of the run that each is in, or next to."""
    if len(steps) < 2 * _FEWEST_IN_A_RUN or np.ptp(steps) < EQUAL * steps[0]:
        return None
    change = np.abs(np.diff(np.log(steps)))
    is_exact = np.mean(change < _NO_CHANGE) >= _MOSTLY_UNCHANGED
    same = SAME_EXACT_STEP if is_exact else _SAME_JITTERY_STEP
    starts = np.append(0, np.flatnonzero(change > math.log(same)) + 1)
    counts = np.diff(starts, append=len(steps))
    # A lost row breaks a run twice. With a share p of them, n steps hold about n p^k runs of k long steps by chance.
    lost = len(starts) / (2 * len(steps))
    fewest = max(math.log(_FALSE_RUNS / len(steps)) / math.log(lost), _FEWEST_IN_A_RUN)
    is_long = counts >= math.floor(fewest)
    if counts[is_long].sum() < _MOST_IN_RUNS * len(steps):
        return None
    means = np.add.reduceat(steps, starts) / counts
    steady = means[is_long]
    if steady.max() <= same * steady.min():
        return None
    # A short run between two long ones has the interval of the later if it fits that, and else of the earlier.
    passed = np.cumsum(is_long)
    earlier = steady[np.maximum(passed - 1, 0)]
    later = steady[np.minimum(passed, len(steady) - 1)]
    fits_later = ~is_long & (np.abs(means / later - 1) <= JITTER)
    return np.repeat(np.where(fits_later, later, earlier), counts)
