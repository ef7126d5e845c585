"""From binned rates to a Markov chain.

A state is a class of rates within a regime: a class of the moving average, or the direction of the last change. The
generator counts the changes of state, with the trace closed into a ring. So the chain keeps the trace's mean, its share
of time in each class, and the mean length of its bursts above each class, exactly; the regimes give it more memory.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from fluidq._types import Array

_CLASSES = 8  # of rates in a regime, before states are spent on more regimes
_MOST_REGIMES = 4
_SAMPLE = 200_000  # quantiles of the values, among which the cuts between classes are sought
_BLOCK = 2**16  # bins that are counted at once, which stay in the processor's cache
_SPAN_FACTOR = 4  # between the time scales on which variances are compared
_LONG = 1_000_000  # bins, beyond which moving averages are worth taking in steps
_STEPS_IN_A_WINDOW = 16  # in so short a step, a moving average hardly changes
_FEWEST_SPANS = 16  # in the trace, for a variance to be worth comparing
_NEGLIGIBLE_VARIANCE = 1e-6  # as a share of that of one bin
_NEGLIGIBLE_GAIN = 1e-20  # of a split, on values scaled to the range from 0 to 1


class FittedChain(NamedTuple):
    """The rates of `switching` between states, each state's `inflow` and share of time, and the regimes' `window`."""

    switching: Array
    inflow: Array
    shares: Array
    window: int


class _Split(NamedTuple):
    """Cutting sorted values before `place` lowers their sum of squares by `gain`."""

    gain: float
    place: int


def chain_of(rates: Array, width: float, states: int) -> FittedChain:
    """Return the chain whose variance over all time scales is nearest to the trace's."""
    from scipy.ndimage import uniform_filter1d

    regimes = min(max(states // _CLASSES, 1), _MOST_REGIMES)
    classes = _classes(rates, np.sort(rates), states // regimes)
    longest_span = max(len(rates) / _FEWEST_SPANS, 1)
    spans = _SPAN_FACTOR ** np.arange(int(np.log(longest_span) / np.log(_SPAN_FACTOR)) + 1)
    means = {1: rates}  # over each span
    for shorter, span in pairwise(spans.tolist()):
        groups = means[shorter][: len(rates) // span * _SPAN_FACTOR].reshape(-1, _SPAN_FACTOR)
        means[span] = groups @ np.full(_SPAN_FACTOR, 1 / _SPAN_FACTOR)
    candidates = [_counted(classes, rates, width, window=1)]
    if regimes > 1:
        candidates.append(_counted(classes * 2 + _came_up(classes), rates, width, window=1))
        for window in spans[1:].tolist():
            step = max(window // _STEPS_IN_A_WINDOW, 1) if len(rates) > _LONG else 1
            moving = uniform_filter1d(means[step], window // step, mode="wrap")
            slow = _classes(moving, np.sort(moving[:: len(moving) // _SAMPLE // 2 + 1]), regimes)
            slow = np.resize(slow.repeat(step), len(rates))
            candidates.append(_counted(classes * regimes + slow, rates, width, window))
    measured = np.array([each.var() for each in means.values()])
    floor = _NEGLIGIBLE_VARIANCE * measured[0] + 1e-300
    wanted = measured + floor

    def misfit(chain: FittedChain) -> float:
        variances = _variances(chain, spans * width) + floor
        return float(np.abs(np.log(variances / wanted)).sum())

    return min(candidates, key=misfit)


def _classes(values: Array, ordered: Array, count: int) -> Array:
    """Label the values by up to `count` intervals, splitting each time where that removes the most variance."""
    ordered = ordered[np.linspace(0, len(ordered) - 1, min(len(ordered), _SAMPLE)).round().astype(int)]
    pieces = [(ordered - ordered[0]) / (np.ptp(ordered) or 1)]
    splits = [_best_split(pieces[0])]
    cuts = []
    while len(pieces) < count and max(splits).gain > _NEGLIGIBLE_GAIN:
        index = splits.index(max(splits))
        place = splits[index].place
        start = sum(map(len, pieces[:index]))
        cuts.append(ordered[start + place])
        halves = np.split(pieces[index], [place])
        pieces[index : index + 1] = halves
        splits[index : index + 1] = map(_best_split, halves)
    labels = np.zeros(len(values), np.uint8)  # there are at most 200 states
    for cut in cuts:
        labels += values >= cut
    return labels


def _best_split(piece: Array) -> _Split:
    """With S the sum of the first k of n centred values, a cut after them gains S^2 n / (k (n - k))."""
    size = len(piece)
    if size < 2:
        return _Split(0.0, 0)
    left = np.arange(1, size)
    sums = np.cumsum(piece - piece.mean())[:-1]
    gains = sums**2 * size / (left * (size - left))
    gains[np.diff(piece) == 0] = 0  # equal values stay together
    return _Split(float(gains.max()), int(gains.argmax()) + 1)


def _came_up(classes: Array) -> Array:
    """Whether each bin's class was entered from below. Without it, the bin that ends a burst could restart it."""
    before = np.roll(classes, 1)
    firsts = np.append(0, np.flatnonzero(classes[1:] != before[1:]) + 1)
    return np.repeat(classes[firsts] > before[firsts], np.diff(firsts, append=len(classes)))


def _counted(labels: Array, rates: Array, width: float, window: int) -> FittedChain:
    """The chain with a state for each label that occurs: its changes of state, over its time in each."""
    size = int(labels.max()) + 1
    following = np.roll(labels, -1)
    pairs, sums = np.zeros(size**2), np.zeros(size)
    for block in (slice(first, first + _BLOCK) for first in range(0, len(labels), _BLOCK)):
        states = labels[block].astype(np.intp)
        pairs += np.bincount(states * size + following[block], minlength=size**2)
        sums += np.bincount(states, rates[block], minlength=size)
    bins = pairs.reshape(size, size).sum(axis=1)
    occurs = bins > 0
    changes, bins = pairs.reshape(size, size)[occurs][:, occurs], bins[occurs]
    np.fill_diagonal(changes, 0)
    return FittedChain(changes / (bins[:, None] * width), sums[occurs] / bins, bins / len(labels), window)


def _variances(chain: FittedChain, spans: Array) -> Array:
    """The variance of the chain's mean rate over each span of time t: 2 (p r) . phi(Q t) r.

    Here r are the centred rates, p the shares, and phi(z) = (e^z - 1 - z) / z^2. The vector phi(Q t) r is the top of
    the last column of the exponential of [[Q t, r, 0], [0, 0, 1], [0, 0, 0]].
    """
    size = len(chain.inflow)
    generator = chain.switching - np.diag(chain.switching.sum(axis=1))
    centred = chain.inflow - chain.shares @ chain.inflow
    scale = np.abs(centred).max() or 1
    variances = []
    for span in spans:
        bordered = np.eye(size + 2, k=1)
        bordered[:size, :size] = generator * span
        bordered[:size, size] = centred / scale
        phi_of_rates = scale * expm(bordered)[:size, -1]
        variances.append(2 * (chain.shares * centred) @ phi_of_rates)
    return np.maximum(variances, 0)
