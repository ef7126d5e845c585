"""The guards of one run together: whether it was long enough, and if not, about how long it should be."""

import math
from typing import NamedTuple

from fluidq.analytic.outline import outline_of
from fluidq.compare.claims import Solved
from fluidq.compare.guards._blind_spots import BlindSpots, has_heavy_tail
from fluidq.compare.guards._memory import batch_length_at, memory_of
from fluidq.compare.guards._motion import motion_of
from fluidq.compare.guards._wells import as_episodes, hidden_share
from fluidq.compare.statistics import most_correlation
from fluidq.simulate import Run, Series, batches_in

FEWEST_EVENTS = 10_000  # about 40 for each of 256 batches

# The allowances are right only to first order. A run is not judged if what it missed may sway this share of its time.
# Needed in "a third of the time unseen".
MOST_SWAY = 0.05

# These shape the advice on length, and no check.
_WANTED_LENGTH = 5  # of a short batch, in relaxation times
_SATURATED = 0.9  # a higher correlation no longer tells how short the batches are
_MOST_ADVISED = 1e30


class Shortfall(NamedTuple):
    """The `reason` why a run was too short for some checks or for all, and the `events` that it needs, if known."""

    reason: str
    events: int | None


def unusable(run: Run) -> Shortfall | None:
    """Say why the batches of a long run can support no check at all, or return None if they can."""
    if run.events < FEWEST_EVENTS:
        return Shortfall("it is too short to split into batches", 20 * FEWEST_EVENTS)
    if run.doubt:
        return Shortfall(run.doubt.reason, rounded_up(run.doubt.events_needed))
    return None


class Guards:
    """`memory` is the correlation of a run's neighbouring short batches, and `forgets` says that it is low enough.

    `sees_enough` says that the run cannot have missed much of the driver, and `heavy` that a duration has a heavy tail.
    `excursion` is the share of the run that one high excursion of the level takes: about a relaxation time.
    `own` is fluidq's solution, which is needed only if the buffer reacts or the driver heeds the level.
    """

    def __init__(self, run: Run, own: Solved | None) -> None:
        self._run = run
        self._motion = motion_of(run)
        self._spots = BlindSpots(run, self._motion, own)
        self._hidden = hidden_share(run, self._motion, own)
        self._wells = [as_episodes(self._hidden, run, self._motion, own)] if self._hidden else []
        self._sway = self._spots.sway_at(run.events)
        self.sees_enough = max(self._sway, self._hidden) <= MOST_SWAY
        self.heavy = has_heavy_tail(run.model)
        self.excursion = min(1 / self._motion.relaxations, 1.0)
        self.memory = memory_of(run, self._motion)
        self.forgets = self.memory <= most_correlation(run.units)

    def allowance(self, series: Series) -> float:
        """Return how far what the run may have missed could move an estimate."""
        if not series.weights.any():
            return 0.0
        episodes = self._spots.episodes_for(series) + self._wells
        if series.sampling == "controlled":
            # Its floor allows for the driver's rare states, and knows none that are rare at some levels only.
            # Needed in "a rare phase at a rare top".
            episodes = [each for each in episodes if each.by_level]
        outline = outline_of(self._run.model)
        return sum(each.shift(series, self._motion.offered, outline) for each in episodes)

    def shortfall(self) -> Shortfall | None:
        """Return the greatest of the run's shortfalls, or None if it was long enough."""
        if self._hidden > MOST_SWAY:
            return Shortfall("the level may spend much of its time where the run has seldom been", None)
        needs = {}
        if not self.forgets:
            needs[self._events_to_forget()] = f"neighbouring batches are correlated ({min(self.memory, 1):.2f})"
        if self._sway > MOST_SWAY:
            reason = "rare or slow changes of the driver sway the result, and the run has too few of them"
            needs[self._events_to_see()] = reason
        return Shortfall(needs[max(needs)], max(needs)) if needs else None

    def _events_to_forget(self) -> int:
        events = self._run.events
        length = batch_length_at(self.memory)
        if self.memory > _SATURATED:
            length = min(length, self._motion.relaxations / batches_in(events))
        needed = min(events * _WANTED_LENGTH / length, _MOST_ADVISED)
        return rounded_up(needed * batches_in(needed) / batches_in(events))

    def _events_to_see(self) -> int:
        events = 2.0 * self._run.events
        while events < _MOST_ADVISED and self._spots.sway_at(events) >= MOST_SWAY / 2:
            events *= 2
        return rounded_up(events)


def rounded_up(events: float) -> int:
    """Round up to one significant digit."""
    events = min(events, _MOST_ADVISED)
    unit = 10 ** math.floor(math.log10(events))
    return int(math.ceil(events / unit) * unit)
