"""The warnings of a `recorded` model: numbers that were probably meant in another unit, and columns out of step."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from fluidq._units import show_time
from fluidq.models.kinds._recorded_timeline import Column, Timeline

if TYPE_CHECKING:
    from fluidq.models.kinds._recorded import Recorded
    from fluidq.records import Record

_SMALL_STORE = 0.05  # of what the mean demand takes in one row: a bare 500 for 500 kWh is 3600 times too small
_SHORT_TIME = 0.05  # of the shortest row


def about_volumes(model: "Recorded") -> dict[str, str | None]:
    """A bare volume is in kW s, where a person thinks in kWh."""
    timeline, volume = model.timeline, model.units.volume
    small = _SMALL_STORE * timeline.mean(timeline.demand) * timeline.lengths.min() if volume.endswith("W s") else 0
    given = {"buffer": model.buffer}
    if model.start is not None and model.start.level < model.buffer:
        given["start.level"] = model.start.level
    given |= {f"regimes.{index}.above": regime.above for index, regime in enumerate(model.regimes or ())}
    return {
        key: f"A bare {key} is in {volume}, so {value:g} is only {model.units.show_volume(value)}. If you meant "
        f"{value:g}{volume.removesuffix(' s')}h, write that."
        for key, value in given.items()
        if 0 < value < small
    }


def about_rates(model: "Recorded", terms: Mapping[str, object], columns: Sequence[Column]) -> dict[str, str | None]:
    """A bare rate is per second, where a person may think in hours or days."""
    timeline, doubt_about = model.timeline, model.units.doubt_about_rate
    means = {"supply": timeline.mean(timeline.supply), "demand": timeline.mean(timeline.demand)}
    bare = {place: term for place, term in terms.items() if isinstance(term, float)}
    profiles = (each for each in columns if not (len(each.lengths) or each.units.volume))
    bare |= {each.place: float(each.rates.mean()) * each.flow.scale for each in profiles}
    doubts = {}
    for place, rate in bare.items():
        side = place.partition(".")[0]
        doubts[place] = doubt_about(side, rate, means["demand" if side == "supply" else "supply"])
    # These are built for the peak, so only one that is far above that too is in doubt.
    limits = {"max_charge": (model.max_charge, "supply"), "max_discharge": (model.max_discharge, "demand")}
    limits |= {f"regimes.{at}.demand": (each.demand or 0, "supply") for at, each in enumerate(model.regimes or ())}
    for place, (rate, side) in limits.items():
        if doubt_about(place, rate, float(getattr(timeline, side).max())):
            doubts[place] = doubt_about(place, rate, means[side])
    return doubts


def about_a_time(name: str, seconds: float | None, timeline: Timeline) -> str | None:
    """A bare time is in seconds, where a person may think in hours or days."""
    row = float(timeline.lengths.min())
    if not 0 < (seconds or math.nan) < _SHORT_TIME * row:
        return None
    return f"The {name} is {seconds:g} s, and a row lasts {show_time(row)}. If you meant hours or days, write the unit."


def about_columns(model: "Recorded", columns: Sequence[Column]) -> Iterator[str]:
    """Yield what may put the columns out of step: in their clocks, their units or their gaps."""
    timeline = model.timeline
    zones = {column.calendar.zone: column.place for column in columns if column.calendar.has_dates}
    goes_by_the_hour = (model.start and model.start.at) or any(each.flow.hourly is not None for each in columns)
    if {"UTC", ""} <= set(zones):  # a year in UTC and a year by the local clock have the same dates
        yield (
            f"{zones['UTC']} is in UTC, and the times of {zones['']} name no zone, so they were taken as UTC too. If "
            "they are local times, the two are out of step; write their offset, as in 2024-06-01 12:00-05:00."
        )
    elif goes_by_the_hour and timeline.calendar.is_utc:
        yield "The record is in UTC, so 'start.at' and hourly profiles are too. For local hours, write its offset."
    headings = [column.record.heading for column in columns if column.record and not column.units.volume]
    if len(unread := {unit for each in headings for unit in re.findall(r"[(\[](.{1,6})[)\]]", each)}) > 1:
        yield f"The units {' and '.join(sorted(unread))} are not known, and count as one. If they differ, give a scale."
    spans = [np.ptp(column.starts) + column.lengths[-1] for column in columns if len(column.lengths)]
    if (missing := max(spans, default=0.0) - timeline.duration) > timeline.lengths.min() / 2:
        yield (
            f"For {show_time(missing)} some column was not measured. That time is left out, and the rows on either "
            'side are joined. If a gap means that nothing flowed, or that nothing changed, give gaps = "zero" or '
            '"hold" (--gaps).'
        )


@lru_cache(maxsize=8)  # a sweep asks at each point
def about_guesses(record: "Record") -> list[str]:
    """Where nothing is sized, the other readings of a column are compared by its mean rate."""
    return record.warnings(lambda each: each.mean_rate, lambda rate: f"a mean '{record.heading}' of {rate:.4g}/s")
