"""Whether a run was long enough for its batches to be trusted, and if not, about how long it should be."""

import math
from typing import NamedTuple

from fluidq.compare.guards._blind_spots import BlindSpots
from fluidq.compare.guards._memory import batch_length_at
from fluidq.compare.guards._motion import Motion
from fluidq.compare.statistics import most_correlation
from fluidq.simulate import Run

FEWEST_EVENTS = 10_000  # about 40 for each of 256 batches

# The share of a run's time that its blind spots may sway.
MOST_SWAY = 0.05

# These three shape the advice on length, and no check.
_WANTED_LENGTH = 5  # of a short batch, in relaxation times
_SATURATED = 0.9  # a higher correlation no longer tells how short the batches are
_MOST_ADVISED = 1e30


class Shortfall(NamedTuple):
    """The `events` that a run needs, and the `reason` why it was too short."""

    events: int
    reason: str


UNBATCHED = Shortfall(20 * FEWEST_EVENTS, "it is too short to split into batches")


def shortfall(run: Run, motion: Motion, spots: BlindSpots, memory: float) -> Shortfall | None:
    """Return the greater of a run's shortfalls, or None if it was long enough."""
    found = []
    if memory > most_correlation(run.plan.units):
        reason = f"neighbouring batches are correlated ({min(memory, 1):.2f})"
        found.append(Shortfall(_events_to_forget(run, motion, memory), reason))
    if spots.sway_at(run.events) > MOST_SWAY:
        reason = "rare or slow changes of the driver sway the result, and the run has too few of them"
        found.append(Shortfall(_events_to_see(run, spots), reason))
    return max(found, default=None)


def rounded_up(events: float) -> int:
    """Round up to one significant digit."""
    events = min(events, _MOST_ADVISED)
    unit = 10 ** math.floor(math.log10(events))
    return int(math.ceil(events / unit) * unit)


def _events_to_forget(run: Run, motion: Motion, memory: float) -> int:
    batches = _batches_of(run, run.events)
    length = batch_length_at(memory)
    if memory > _SATURATED:
        length = min(length, motion.relaxations / batches)
    needed = min(run.events * _WANTED_LENGTH / length, _MOST_ADVISED)
    return rounded_up(needed * _batches_of(run, needed) / batches)


def _batches_of(run: Run, events: float) -> int:
    """A longer run is cut into more batches."""
    return 256 if events < 5e6 else 512


def _events_to_see(run: Run, spots: BlindSpots) -> int:
    events = 2.0 * run.events
    while events < _MOST_ADVISED and spots.sway_at(events) >= MOST_SWAY / 2:
        events *= 2
    return rounded_up(events)
