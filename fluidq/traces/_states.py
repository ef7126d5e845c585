"""From binned rates to a Markov chain.

A state is a class of rates within a regime: a class of the moving average, or the direction of the last change. The
generator counts the changes of state, with the trace closed into a ring. So the chain keeps the trace's mean, its share
of time in each class, and the mean length of its bursts above each class, exactly; the regimes give it more memory.
"""

import numpy as np
from scipy.linalg import expm

from fluidq._types import Array

_CLASSES = 8
_SAMPLE = 200_000


def chain_of(rates: Array, width: float, states: int) -> tuple[Array, Array, int]:
    """Return a generator's rates, the input rates, and the window of the moving average, in bins."""
    from scipy.ndimage import uniform_filter1d

    regimes = min(max(states // _CLASSES, 1), 4)
    classes = _classes(rates, states // regimes)
    spans = 4 ** np.arange(int(np.log(max(len(rates) / 16, 1)) / np.log(4)) + 1)
    wanted = np.array([rates[: len(rates) // span * span].reshape(-1, span).mean(1).var() for span in spans])
    candidates = [(*_counted(classes, rates, width), 1)]
    if regimes > 1:
        candidates.append((*_counted(classes * 2 + _came_up(classes), rates, width), 1))
    for window in spans[1:].tolist() if regimes > 1 else ():
        slow = _classes(uniform_filter1d(rates, window, mode="wrap"), regimes)
        candidates.append((*_counted(classes * regimes + slow, rates, width), window))

    def misfit(candidate: tuple[Array, Array, Array, int]) -> float:
        floor = 1e-6 * rates.var() + 1e-300
        return float(np.abs(np.log((_variances(*candidate[:3], spans * width) + floor) / (wanted + floor))).sum())

    generator, inflow, _, window = min(candidates, key=misfit)
    return generator, inflow, window


def _classes(values: Array, count: int) -> Array:
    """Label the values by up to `count` intervals, splitting each time where that removes the most variance."""
    ordered = np.sort(values)
    ordered = ordered[np.unique(np.append(np.linspace(0, len(values) - 1, _SAMPLE).astype(int), len(values) - 1))]
    pieces, cuts = [(ordered - ordered[0]) / (np.ptp(ordered) or 1)], []
    splits = [_best_split(pieces[0])]
    while len(pieces) < count and max(splits)[0] > 1e-20:
        index = splits.index(max(splits))
        piece, place = pieces[index], splits[index][1]
        cuts.append(ordered[sum(map(len, pieces[:index])) + place])
        pieces[index : index + 1] = piece[:place], piece[place:]
        splits[index : index + 1] = _best_split(piece[:place]), _best_split(piece[place:])
    return np.searchsorted(np.sort(cuts), values, side="right")


def _came_up(classes: Array) -> Array:
    """Whether each bin's class was entered from below. Without it, the bin that ends a burst could restart it."""
    steps = classes - np.roll(classes, 1)
    return np.asarray(steps[np.maximum.accumulate(np.arange(len(steps)) * (steps != 0))] > 0)


def _best_split(piece: Array) -> tuple[float, int]:
    left = np.arange(1, len(piece))
    gains = np.cumsum(piece - piece.mean())[:-1] ** 2 * len(piece) / (left * (len(piece) - left)) * (np.diff(piece) > 0)
    return (float(gains.max()), int(gains.argmax()) + 1) if len(gains) else (0.0, 0)


def _counted(labels: Array, rates: Array, width: float) -> tuple[Array, Array, Array]:
    labels = (np.cumsum(np.bincount(labels) > 0) - 1)[labels]
    bins = np.bincount(labels)
    changes = np.bincount(labels * len(bins) + np.roll(labels, -1), minlength=len(bins) ** 2).reshape(len(bins), -1)
    np.fill_diagonal(changes, 0)
    return changes / (bins[:, None] * width), np.bincount(labels, rates) / bins, bins / len(labels)


def _variances(off: Array, inflow: Array, shares: Array, spans: Array) -> Array:
    """The variance of the chain's mean rate over each span of time."""
    size, centred = len(off), inflow - shares @ inflow
    scale, found = np.abs(centred).max() or 1, []
    for span in spans:
        matrix = np.eye(size + 2, k=1)
        matrix[:size, :size], matrix[:size, size] = (off - np.diag(off.sum(1))) * span, centred / scale
        found.append(2 * scale * (shares * centred) @ expm(matrix)[:size, -1])
    return np.maximum(found, 0)
