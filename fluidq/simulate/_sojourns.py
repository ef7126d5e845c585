"""What a driver hands to a recorder, the table of sums that a recorder fills, and what a path from a start yields."""

import math
from typing import NamedTuple

import numpy as np

from fluidq._types import Array

SNAP = 1e-12  # a level that stops within this share of its last step from an end has reached it

# The rows of a table of sums. Checkpoints hold such tables, so a new row goes at the end.
_ROWS = (
    *("drift", "p_empty", "p_full", "loss_rate", "loss_fraction", "level", "delay", "busy_period", "idle_period"),
    *("peak", "valley", "peak_count", "loss_periods", "loss_volume", "loss_time"),
    *("regime", "switch_rate"),
    *("shortfall_rate", "shortfall_fraction", "p_shortfall"),
)
ROW = {name: index for index, name in enumerate(_ROWS)}
WEIGHT, TOTAL, BEYOND = 0, 1, 2


class Sojourns(NamedTuple):
    """Successive stays of a fluid model's driver. The flows are 0 where the model gives net rates only."""

    duration: Array
    state: Array
    net: Array
    inflow: Array
    outflow: Array


class Pieces(NamedTuple):
    """Successive straight pieces of a path, for a driver that has to follow the level itself.

    A piece ends where the driver moves, or where the level reaches 0, the top or the end of its regime. So it either
    moves at `net` throughout, or waits at 0 or at the top. A hold at a threshold has a `net` of 0. `level` and the
    `room` above it are those at the end of the piece, and `switches` counts its entries into a higher regime.
    """

    duration: Array
    state: Array
    net: Array
    inflow: Array
    outflow: Array
    level: Array
    room: Array
    regime: Array
    switches: Array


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


Block = Sojourns | Pieces | Jumps


class Aim(NamedTuple):
    """How far a path from `level` is followed: to the time `cutoff`, to an end that stops it, or for `most_pieces`."""

    level: float
    cutoff: float = math.inf
    stops_at_empty: bool = False
    stops_at_full: bool = False
    most_pieces: float = math.inf


# What is known of a path when it is over.
OUTCOME = np.dtype(
    [
        ("time", float),
        ("level", float),
        ("room", float),  # above the level; 0 just if the buffer is full
        ("highest", float),
        ("lowest", float),
        ("lost", float),
        ("empty_time", float),
        ("pieces", np.int64),
        ("sojourns", np.int64),  # of the driver, each of which makes one piece or more
    ]
)
