"""Pseudo-machines: a station, with a label that stands for all of the line on its far side.

The two sides are mirror images, so everything here is said of the upstream one. The label tells of the buffer before
the station. While that is empty, the label binds: it holds the speed that the buffer imposes and, if that is 0, the
class of repair time of the machine that is down. Otherwise it is one of three:

NEAR      the level has been at 0 since it was last at the top, so the station may soon starve again
FAR       it has been at the top since it was last at 0
BRIMMING  it is at the top, and the station before is quick enough to keep it there

The first two make starvation come in bursts, as it does behind a large buffer. The third keeps it from following
straight on a full one.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fluidq._types import Array
from fluidq.analytic.line._stations import Station

NEAR, FAR, BRIMMING = range(3)  # the indices of the labels that do not bind
UP = 0  # the condition of a station that is not down in one of its modes
_MOST_SPEEDS = 4  # among one station's labels. The states of a block grow as the square of the labels


class Label(NamedTuple):
    speed: float
    repair_class: int = -1


_FREE = Label(math.inf)


class PseudoMachine:
    """Its state is one of its `labels`, and a condition: UP, or down in a mode.

    `limit[label]` is the speed that a label imposes. `offer[label, condition]` is what the station would deliver to an
    empty buffer.
    """

    def __init__(self, station: Station, labels: Sequence[Label]) -> None:
        self.station = station
        self.labels = labels
        self.limit = np.array([label.speed for label in labels])
        self.offer = np.zeros((len(labels), 1 + len(station.wear)))
        self.offer[:, UP] = np.minimum(self.limit, station.speed)

    def passed_on(self, label: int, condition: int) -> Label:
        """Return the label that an empty buffer after the station has."""
        if condition != UP:
            return Label(0.0, int(self.station.classes[condition - 1]))
        return min(self.labels[label], Label(self.station.speed))

    def as_labels_of(self, following: "PseudoMachine") -> Array:
        """Return the weight of each of the next station's labels, for an empty buffer in each of this one's states.

        A speed that has no label is shared between its two neighbours, in the proportions that keep its mean.
        """
        weights = np.zeros((*self.offer.shape, len(following.labels)))
        index = {label: position for position, label in enumerate(following.labels)}
        for state in np.ndindex(self.offer.shape):
            label = self.passed_on(*state)
            if label in index or label.speed > following.station.speed:
                weights[state][index.get(label, NEAR)] = 1
            else:
                lower = max(each for each in index if each < label)
                upper = min(each for each in index if each > label)
                share = (label.speed - lower.speed) / (upper.speed - lower.speed)
                weights[state][[index[lower], index[upper]]] = 1 - share, share
        return weights

    def first_guess(self, inner_labels: int) -> Array:
        """Return rates of change of the label, for want of any that were measured: it becomes NEAR, and stays so."""
        labels, conditions = self.offer.shape
        rates = np.zeros((conditions, labels, inner_labels, labels))
        rates[:, NEAR + 1 :, :, NEAR] = self.station.repair.max()
        return rates


def pseudo_machines(stations: Sequence[Station]) -> list[PseudoMachine]:
    """Return each station with the labels that those before it can impose."""
    found = [PseudoMachine(stations[0], [_FREE])]
    for station in stations[1:]:
        passed = {found[-1].passed_on(*state) for state in np.ndindex(found[-1].offer.shape)}
        stops = sorted(label for label in passed if label.speed == 0)
        speeds = _thinned(sorted(label.speed for label in passed if 0 < label.speed <= station.speed))
        found.append(PseudoMachine(station, [_FREE, _FREE, _FREE, *stops, *map(Label, speeds)]))
    return found


def _thinned(speeds: list[float]) -> list[float]:
    """Drop, from rising speeds, those whose sharing between their neighbours adds the least variance."""
    while len(speeds) > _MOST_SPEEDS:
        gaps = np.diff(speeds)
        del speeds[1 + int(np.argmin(gaps[:-1] * gaps[1:]))]
    return speeds
