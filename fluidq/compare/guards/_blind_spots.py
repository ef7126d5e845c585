"""What a run is likely to have missed, judged from the model: a sample cannot show a state that it never met.

An episode is a transition, or a long duration, that carries a fair share of the variance although the run expects only
a few of its kind. Checks allow for the episodes, and a run in which they matter much is too short.
"""

import math

import numpy as np

from fluidq._types import Array
from fluidq.analytic.outline import Happenings, outline_of
from fluidq.compare.claims import Solved
from fluidq.compare.guards._episodes import Episodes, is_area
from fluidq.compare.guards._motion import Motion
from fluidq.compare.guards._stays import solved_stays
from fluidq.compare.guards._wells import share_at
from fluidq.models import Model
from fluidq.simulate import Run, Series

# The largest happenings are rare as long as the run expects fewer than this of them together.
# Needed in "input from a rare state" and "rare stay at the top".
FEW = 12

# A happening that lasts longer than this share of a short batch is as good as rare, however many there are.
# Needed in "256 paths, a faint slow change".
SLOW = 0.5
# With more paths than this the share falls in proportion, as the biases of their warm-ups add.
_MANY_UNITS = 32

# Rare happenings are episodes if they carry this share of the variance of a sum.
# Needed in "a twentieth of the time unseen" and "seldom steps".
LEAST_SHARE = 0.1
# The same for an area, such as that under the level, which grows as the square of their size.
# Needed in "a rare long burst".
LEAST_SHARE_OF_AREA = 0.3

# With an infinite moment of this order or less, means have no usable variance.
# Needed in "Pareto, shape 1.8, strict".
HEAVY_INDEX = 4


def has_heavy_tail(model: Model) -> bool:
    """Whether a duration leaves means without a usable variance."""
    return outline_of(model).tail_index <= HEAVY_INDEX


class BlindSpots:
    """The episodes of one run."""

    def __init__(self, run: Run, motion: Motion, own: Solved | None) -> None:
        self._happenings = [_as_met(group, run, own) for group in outline_of(run.model).happenings]
        self._happenings += solved_stays(run, own)
        self._motion = motion
        self._events = run.events
        batch_time = motion.time / len(run.whole("drift").weights)
        self._slow_time = SLOW * batch_time * min(1, _MANY_UNITS / run.units)
        self._of_sums = self._episodes(run.events, power=2, least_share=LEAST_SHARE)
        self._of_areas = self._episodes(run.events, power=4, least_share=LEAST_SHARE_OF_AREA)

    def sway_at(self, events: float) -> float:
        """Return the share of its time that the episodes may sway, in a run of so many events."""
        time = self._motion.time * events / self._events
        return sum(float(each.number @ each.time) for each in self._episodes(events, 2, LEAST_SHARE)) / time

    def episodes_for(self, series: Series) -> list[Episodes]:
        """Return the episodes that matter to a statistic."""
        return self._of_sums + self._of_areas if is_area(series) else self._of_sums

    def _episodes(self, events: float, power: int, least_share: float) -> list[Episodes]:
        """The episodes in a run of so many events, for a sum whose variance grows as a `power` of their size."""
        found = []
        for group in self._happenings:
            counts = group.frequency * events
            is_slow = group.time > self._slow_time * events / self._events
            chosen = _weighty_and_rare(group, counts, is_slow, power, least_share)
            if counts[chosen].any():
                found.append(self._as_episodes(group, counts, chosen))
        return found

    def _as_episodes(self, group: Happenings, counts: Array, chosen: Array) -> Episodes:
        """The run may miss all that it expects. An episode lasts until the heap of fluid that it leaves has gone."""
        heap = np.minimum(group.volume[chosen], self._motion.top)
        time = group.time[chosen] + heap / (self._motion.speed or math.inf)
        return Episodes(
            number=counts[chosen],
            time=time,
            volume=group.volume[chosen],
            events=group.events[chosen],
            height=heap,
            wait=time,
            by_level=group.by_level,
        )


def _as_met(group: Happenings, run: Run, own: Solved | None) -> Happenings:
    """Count by time where only some of the run's events are the group's: others are elsewhere, or the level's own."""
    if group.place is None and not run.model.reacts:
        return group
    events = group.pace * run.time
    if _may_fill_the_run(group, run.events):
        events = max(events, run.events)
    share = 1.0 if group.place is None else share_at(group.place, run, own)
    return group._replace(frequency=group.frequency * share * events / run.events)


def _may_fill_the_run(group: Happenings, events: int) -> bool:
    """Whether long spells hold a fair share of the events. A run that lies within a quick one has almost no time.

    Needed in "a rare spell that holds most events".
    """
    is_long = group.events > events / FEW
    return bool(group.frequency[is_long] @ group.events[is_long] > LEAST_SHARE)


def _weighty_and_rare(group: Happenings, counts: Array, is_slow: Array, power: int, least_share: float) -> Array:
    """Mark the happenings that are rare, and together carry enough of the variance, by any of their rankings."""
    chosen = np.zeros(len(counts), bool)
    for sizes in group.sizes:
        is_rare = is_slow.copy()
        if counts.min() < FEW:
            largest_first = np.argsort(-sizes)
            is_rare[largest_first] |= np.cumsum(counts[largest_first]) < FEW
        variances = counts * (sizes / (sizes.max() or 1)) ** power
        if variances[is_rare].sum() > least_share * variances.sum():
            chosen |= is_rare & (sizes > 0)
    return chosen
