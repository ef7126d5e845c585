"""What stands behind a store's size: each year's own need, and the critical period of the whole record."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from fluidq._units import YEAR
from fluidq.analytic.replay import Replay, Store
from fluidq.models import Timeline
from fluidq.plan._question import Question
from fluidq.plan._sizing import Spell, Year
from fluidq.plan.record._lever import StoreAt, need

WHOLE = 0.98  # of a year: a record that lacks a leap day or a few rows still has all its seasons
_MOST_YEARS = 200


def years_of(question: Question, store_at: StoreAt, value: float, *, greatest: bool) -> tuple[Year, ...]:
    """Size each whole year as if it were the whole record. Years count from the record's first day."""
    years = []
    for name, steps in _whole_years(store_at(value).timeline):

        def in_this_year(value: float, steps: slice = steps) -> Store:
            store = store_at(value)
            return store._replace(timeline=store.timeline.part(steps))

        own = need(question, in_this_year, value, greatest=greatest)
        years.append(Year(name, None if math.isnan(own) else own))
    return tuple(years)


def _whole_years(timeline: Timeline) -> Iterator[tuple[str, slice]]:
    first = float(timeline.starts[0])
    count = int((timeline.end - first) / YEAR + 1 - WHOLE)
    if count > _MOST_YEARS:
        return
    if not timeline.calendar.has_dates:
        names = [f"year {index + 1}" for index in range(count)]
        edges = first + YEAR * np.arange(count + 1)
    else:
        date = timeline.calendar.dates(first)
        month = date.astype("datetime64[M]")
        anniversaries = (month + np.arange(count + 1) * np.timedelta64(12, "M")) + (date - month)
        edges = timeline.calendar.seconds(anniversaries)
        year, is_calendar_year = int(str(month)[:4]), str(date)[5:10] == "01-01"
        names = [
            f"{each}" if is_calendar_year else f"{each}/{(each + 1) % 100:02}" for each in range(year, year + count)
        ]
    for name, (begin, end) in zip(names, pairwise(np.searchsorted(timeline.starts, edges).tolist()), strict=True):
        if timeline.lengths[begin:end].sum() > YEAR / 2:
            yield name, slice(begin, end)


def spell_of(store: Store) -> Spell | None:
    """Find the critical period: the stretch from full to lowest in which the store gives most, or fails to.

    The path is cut wherever the store is full with nothing unmet. Each part is rated by its drawdown plus what was
    unmet at level 0: the sequent peak of that part. In a record that repeats, it may run over the end into the start.
    """
    replay = Replay(store)
    path = store.path(replay.passes.each[:1])
    repeats = store.start is None and replay.passes.exact and len(replay.passes.each) == 1
    order = np.roll(np.arange(len(path.time)), -1 - int(np.argmax(path.last)) if repeats else 0)
    first, last, unmet = path.first[order], path.last[order], path.unmet[order]
    dry = np.where((first == 0) & (last == 0), unmet, 0.0)
    parts = np.unique(np.append(0, np.flatnonzero((last[:-1] == store.buffer) & (unmet[:-1] == 0)) + 1))
    deficits = np.maximum.reduceat(first, parts) - np.minimum.reduceat(last, parts) + np.add.reduceat(dry, parts)
    worst = int(np.argmax(deficits))
    part = np.arange(parts[worst], np.append(parts, len(order))[worst + 1])
    is_drawn = (last[part] < first[part]) | (dry[part] > 0)
    lowest = part[is_drawn & (last[part] == last[part].min())]
    if not len(lowest):
        return None
    before = part[part <= lowest[-1]]
    highest = before[first[before] == first[before].max()]
    within = np.arange(highest[0] if dry[highest].any() else highest[-1], lowest[-1] + 1)
    pieces = order[within]
    timeline = store.timeline
    times = timeline.seconds_at(np.array([path.time[pieces[0]], path.time[pieces[-1]]]))
    begins, ends = float(times[0]), float(times[1] + path.length[pieces[-1]])
    return Spell(
        start=timeline.calendar.when(begins),
        end=timeline.calendar.when(ends),
        seconds=float(path.length[pieces].sum()),
        unmet_share=float(unmet[within].sum() / unmet.sum()) if unmet.any() else 0.0,
        span=(begins, ends),
    )
