"""Stations: machines with no room between them move as one, and stop as one.

A station's speed is that of its slowest machine. A machine that stands still does not wear, so at most one machine of a
station is down, and the station is a single machine with several modes of failure.
"""

import math
from typing import NamedTuple

import numpy as np

from fluidq._types import Array
from fluidq.models import Line

# Stops that reach a buffer from afar are told apart only by the class of their repair time. Where those times are
# thirtyfold apart, a third class moved the throughput by up to 0.5%, and three more by less than 0.2%.
_MOST_CLASSES = 3
_ALIKE = 1.3  # classes whose repair times are nearer than this factor are not worth their states
# A station's machines have a mode each if that makes the line exact, and the pairs of modes are at most so many. Else
# they share one for each class.
_MOST_PAIRS = 400


class Station(NamedTuple):
    """The `machines` of a station, and its `speed`. The other arrays have an entry for each mode.

    `wear` is a mode's failures per unit of output, `repair` its rate of repair, and `classes` its class.
    """

    machines: Array
    speed: float
    wear: Array
    repair: Array
    classes: Array

    @property
    def is_lumped(self) -> bool:
        """Whether machines share a mode, which makes their mixed repair time exponential."""
        return len(self.wear) < len(self.machines)


def stations_of(line: Line) -> list[Station]:
    """Return the stations, in order. Those buffers that have room lie between them."""
    speeds, mttr = line.speeds, line.mean_downtimes
    wear = 1 / (speeds * line.mean_uptimes)
    classes = _repair_classes(mttr, weights=wear * mttr)
    groups = np.split(np.arange(len(speeds)), np.flatnonzero(line.buffers) + 1)
    is_exact = len(groups) <= 2 and math.prod(map(len, groups)) <= _MOST_PAIRS
    stations = []
    for machines in groups:
        told_apart = machines if is_exact else classes[machines]
        _, first, modes = np.unique(told_apart, return_index=True, return_inverse=True)
        failures = np.bincount(modes, wear[machines])
        time_down = np.bincount(modes, (wear * mttr)[machines])
        speed = float(speeds[machines].min())
        stations.append(Station(machines, speed, failures, failures / time_down, classes[machines[first]]))
    return stations


def _repair_classes(mttr: Array, weights: Array) -> Array:
    """Return each machine's class, by Ward's clustering of the logarithms of the repair times.

    Each machine weighs as much as the time that it is down. Neighbouring classes merge, the cheapest pair first.
    """
    centres, classes = np.unique(np.log(mttr), return_inverse=True)
    masses = np.bincount(classes, weights)
    while len(centres) > _MOST_CLASSES or np.any(np.diff(centres) < math.log(_ALIKE)):
        costs = np.diff(centres) ** 2 / (1 / masses[:-1] + 1 / masses[1:])
        classes = classes - (classes > np.argmin(costs))
        masses = np.bincount(classes, weights)
        centres = np.bincount(classes, weights * np.log(mttr)) / masses
    return np.asarray(classes)
