"""What a driver hands to a recorder, and the table of sums that a recorder fills."""

from typing import NamedTuple

import numpy as np

from fluidq._types import Array
from fluidq.measures import MEASURES

SNAP = 1e-12  # a level that stops within this share of its last step from an end has reached it
ROW = {name: index for index, name in enumerate(list(MEASURES)[:15])}
WEIGHT, TOTAL, BEYOND = 0, 1, 2


class Sojourns(NamedTuple):
    """Successive stays of a fluid model's driver. The flows are 0 where the model gives net rates only."""

    duration: Array
    state: Array
    net: Array
    inflow: Array
    outflow: Array


class Jumps(NamedTuple):
    """Successive stays of a QBD, each ending in a `step` of -1, 0 or 1, which is refused at the top.

    The drift belongs to the phases alone, so it is read from a second walk that has no boundaries.
    """

    duration: Array
    state: Array
    level: Array
    step: Array
    free_duration: Array
    free_step: Array


def new_sums(batches: int, points: Array) -> Array:
    """Return zeros for each batch and measure: a WEIGHT, a TOTAL, and from BEYOND on the weight above each point.

    `points` has a row for each measure, padded with inf. An estimate is any column over the weight.
    """
    return np.zeros((batches, len(ROW), BEYOND + points.shape[1]))
