"""Pseudo-machines: a station, with a label that stands for all of the line on its far side.

The two sides are mirror images, so everything here is said of the upstream one. The label tells of the buffer before
the station. While that is empty, the label binds: it holds the speed that the buffer imposes and, if that is 0, the
class of repair time of the machine that is down. Otherwise it is one of these:

SECURE    this buffer and all those before it are BRIMMING, which takes speeds that never rise on the way here
BRIMMING  the buffer is full, and the station before it is quick enough to keep it so
MARKED    in a large buffer, the level has been at the top since it was last at 0; in a small one, it is draining,
          because the station before it has stopped
PLAIN     none of those

Starvation behind a large buffer comes in bursts, between which the level climbs to the top and is long in coming down.
A small buffer has no such memory, and what foretells starvation there is a stop upstream. See `memory_of`.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fluidq._types import Array
from fluidq.analytic.line._stations import Station

PLAIN, MARKED, BRIMMING, SECURE = range(4)  # the indices of the labels that do not bind
UP = 0  # the condition of a station that is not down in one of its modes
_MOST_BINDING = 7  # labels of one station. The states of a block grow as the square of the labels
_ALIKE = 0.05  # a speed this near to its neighbours needs no label: sharing it moves the throughput by 0.1% at most
_SMALL, _LARGE = 0.2, 2.0  # buffers, in the output of a short repair. Tuned on the benchmark's worst lines


class Label(NamedTuple):
    """The `speed` that an empty buffer imposes, and what else is known of the station that sets it.

    If that is down, `cause` is the class of its repair time. If it is up, and as fast as this one, the cause is
    BRIMMING if it has its `safest` label: then no stop is on its way from further up.
    """

    speed: float
    cause: int = PLAIN


_FREE = Label(math.inf)


class PseudoMachine:
    """Its state is one of its `labels`, and a condition: UP, or down in a mode.

    `limit[label]` is the speed that a label imposes. `offer[label, condition]` is what the station would deliver to an
    empty buffer. `safest` is the last of the labels that do not bind. If it `is_thinned`, a label may stand for
    speeds other than its own.
    """

    def __init__(self, station: Station, labels: Sequence[Label], is_thinned: bool = False) -> None:
        self.is_thinned = is_thinned
        self.station = station
        self.labels = labels
        self.safest = labels.count(_FREE) - 1
        self.limit = np.array([label.speed for label in labels])
        self.offer = np.zeros((len(labels), 1 + len(station.wear)))
        self.offer[:, UP] = np.minimum(self.limit, station.speed)

    def passed_on(self, state: tuple[int, ...], following: Station) -> Label:
        """Return the label that an empty buffer after the station has."""
        label, condition = state
        if condition != UP:
            return Label(0.0, int(self.station.classes[condition - 1]))
        own = self.labels[label]
        if own == _FREE:
            own = Label(self.station.speed, BRIMMING if label == self.safest else PLAIN)
        return own if own.speed in (0, following.speed) else Label(own.speed)

    def as_labels_of(self, following: "PseudoMachine") -> Array:
        """Return the weight of each of the next station's labels, for an empty buffer in each of this one's states.

        A speed that has no label is shared between its two neighbours, in the proportions that keep its mean.
        """
        weights = np.zeros((*self.offer.shape, len(following.labels)))
        index = {label: position for position, label in enumerate(following.labels)}
        for state in np.ndindex(self.offer.shape):
            label = self.passed_on(state, following.station)
            if label in index or label.speed > following.station.speed:
                weights[state][index.get(label, PLAIN)] = 1
            else:
                lower = max(each for each in index if each.speed < label.speed)
                upper = min(each for each in index if each.speed > label.speed)
                share = (label.speed - lower.speed) / (upper.speed - lower.speed)
                weights[state][[index[lower], index[upper]]] = 1 - share, share
        return weights

    def first_guess(self, inner_labels: int) -> Array:
        """Return rates of change of the label, for want of any that were measured: it becomes PLAIN, and stays so."""
        labels, conditions = self.offer.shape
        rates = np.zeros((conditions, labels, inner_labels, labels))
        rates[:, PLAIN + 1 :, :, PLAIN] = self.station.repair.max()
        return rates


def pseudo_machines(stations: Sequence[Station]) -> list[PseudoMachine]:
    """Return each station with the labels that those before it can impose."""
    found = [PseudoMachine(stations[0], [_FREE])]
    never_rises = True
    for station in stations[1:]:
        never_rises &= station.speed <= found[-1].station.speed
        free = [_FREE] * (1 + (SECURE if never_rises else BRIMMING))
        passed = {found[-1].passed_on(state, station) for state in np.ndindex(found[-1].offer.shape)}
        kept = sorted(label for label in passed if label.speed == 0 or label.cause == BRIMMING)
        speeds = sorted(label.speed for label in passed.difference(kept) if label.speed <= station.speed)
        slowed = [Label(speed) for speed in _thinned(list(speeds), _MOST_BINDING - len(kept))]
        is_thinned = found[-1].is_thinned or len(slowed) < len(speeds)
        found.append(PseudoMachine(station, [*free, *kept, *slowed], is_thinned))
    return found


def memory_of(tops: Array, stations: Sequence[Station]) -> Array:
    """Return the chance with which each buffer is MARKED as a large one is, and not as a small one.

    It rises from 0 to 1 with the logarithm of the size, so that the solution is continuous in that.
    """
    wear, repair, classes = (
        np.concatenate([getattr(each, key) for each in stations]) for key in ("wear", "repair", "classes")
    )
    short_repair = np.average(1 / repair, weights=wear * (classes == 0))
    sizes = tops / (short_repair * min(each.speed for each in stations))
    return np.asarray(np.interp(np.log(sizes), np.log([_SMALL, _LARGE]), [0, 1]))


def _thinned(speeds: list[float], most: int) -> list[float]:
    """Drop, from rising speeds, those whose sharing between their neighbours adds the least variance."""
    while len(speeds) > 2:
        gaps = np.diff(speeds)
        variances = gaps[:-1] * gaps[1:]
        if len(speeds) <= most and variances.min() > (_ALIKE * speeds[-1]) ** 2:
            break
        del speeds[1 + int(variances.argmin())]
    return speeds
