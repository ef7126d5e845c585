"""The `recorded` kind: a store between a supply and a demand that were measured."""

import math
import os
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator

from fluidq import _limits
from fluidq._errors import FluidqError, ModelError
from fluidq._internal import internal
from fluidq._types import Array
from fluidq._units import DAY, Units, show_time
from fluidq.measures import measure_of
from fluidq.models._buffer import Setting
from fluidq.models._features import Feature
from fluidq.models._fields import Size
from fluidq.models._fluid import ModelWithRegimes
from fluidq.models._numbers import non_negative
from fluidq.models.kinds import _recorded_doubts as doubts
from fluidq.models.kinds._recorded_flows import Flow, Term, read_terms, terms_of
from fluidq.models.kinds._recorded_keys import DatedStart, Efficiencies, PumpRegime, converted, without_units
from fluidq.models.kinds._recorded_timeline import Column, Timeline, column_of, timeline_of, units_of

if TYPE_CHECKING:
    from fluidq.records import Doubt

# With a pump, the level may never come back exactly. Then the record is played so often, and the later half counts.
MOST_PASSES = 40
SAME_LEVEL = 1e-9  # of the volume that moves through the store in one pass

_SIDES = ("supply", "demand")
_NOT_OF_A_RECORD = ("delay", "decay_rate", "valley", "peak_count", "loss_periods", "loss_volume", "loss_time")
_ROUNDING = 1e-12  # of a sum of the rows' lengths

Terms = Annotated[Any, PlainValidator(lambda terms: terms)]  # checked in `_prepared`, which needs them for the units


class Recorded(ModelWithRegimes):
    """A store of size `buffer` between a `supply` and a `demand`, each a sum of constants, columns and profiles.

    The supply serves the demand first. Of a surplus the store takes at most `max_charge`, and gains that times the
    first `efficiency`; the rest is spilt, as loss. Of a deficit it delivers at most `max_discharge`, and loses that
    over the second; the rest is unmet, as shortfall. With a `start` the record is played once. Without, it repeats
    until the level does, from full.
    """

    kind: str = "recorded"
    supply: Terms = None
    demand: Terms = None
    efficiency: Efficiencies = (1.0, 1.0)
    max_charge: Size = math.inf
    max_discharge: Size = math.inf
    start: DatedStart | None = None
    regimes: tuple[PumpRegime, ...] | None = None

    _regime_keys = ("demand",)

    @classmethod
    def _prepared(cls, keys: dict[str, Any]) -> dict[str, Any]:
        if all(side not in keys for side in _SIDES):
            raise ModelError("the key 'supply' is missing; add it, and a 'demand' unless the supply is signed")
        signed = _is_signed(keys)
        keys |= {side: read_terms(side, keys[side], signed=signed) for side in _SIDES if side in keys}
        units = units_of(_columns(keys))
        for side in set(_SIDES) & set(keys):
            terms = tuple(_bare(side, term, units) for term in terms_of(keys[side]))
            keys[side] = terms if isinstance(keys[side], tuple) else terms[0]
        return without_units(keys, units)

    def _check(self) -> None:
        if self.start is not None:
            self._settle("start", self.start.within(self.buffer))
        super()._check()

    def _check_driver(self) -> None:
        for index, regime in enumerate(self.regimes or ()):
            if regime.until is not None and regime.until < regime.above:
                most = _limits.SWITCHES * self.narrowest_band / (regime.above - regime.until)
                advice = "leave more room below 'above', or leave 'until' out"
                _limits.enforce(most, _limits.SWITCHES, f"possible switches of regimes[{index}]", advice)
        if not self.timeline.calendar.has_dates and self.start is not None and self.start.at is not None:
            raise ModelError("start.at: is a time of day, and the record has no dates")
        if self.start is not None and not len(self.path_starts):
            length = show_time(self.timeline.duration)
            raise ModelError(f"the record, of {length}, holds no path from 'start.at' to the 'horizon'; shorten that")

    @cached_property
    def _columns(self) -> list[Column]:
        return _columns(dict(self))

    @internal
    def flow_at(self, place: str) -> Flow:
        """Return the column or the profile at a place such as "supply.0"."""
        return next(column.flow for column in self._columns if column.place == place)

    @cached_property
    @internal
    def timeline(self) -> Timeline:
        """The supply and the demand, step by step."""
        sides = {side: terms_of(getattr(self, side)) for side in _SIDES}
        constants = {side: math.fsum(term for term in sides[side] if isinstance(term, float)) for side in _SIDES}
        return timeline_of(self._columns, constants, units_of(self._columns))

    @cached_property
    @internal
    def units(self) -> Units:
        """The units in which to show numbers. A depth of rain times a bare scale is no longer a depth."""
        return Units() if self._is_a_scaled_depth else units_of(self._columns)

    @property
    def _is_a_scaled_depth(self) -> bool:
        return any(column.units.needs_an_area and column.flow.scale != 1 for column in self._columns)

    @cached_property
    @internal
    def path_starts(self) -> Array:
        """The seconds of replay at which the paths from the start begin: one a day, given `start.at` or a `horizon`."""
        timeline = self.timeline
        at = None if self.start is None else self.start.seconds_into_the_day
        if at is None and self.horizon is None:
            return np.zeros(1)
        first = timeline.starts[0]
        days = np.arange(math.ceil((timeline.end - first) / DAY) + 1)
        if not timeline.calendar.has_dates:
            times = first + DAY * days
        else:
            date = timeline.calendar.dates(first)
            date = date if at is None else date.astype("datetime64[D]") + np.timedelta64(at, "s")
            times = timeline.calendar.seconds(date + days.astype("timedelta64[D]"))
        steps = np.searchsorted(timeline.starts, times, side="right") - 1
        into = times - timeline.starts[steps]
        played = (timeline.played[steps] + into)[(steps >= 0) & (into < timeline.lengths[steps])]
        return np.asarray(played[played + (self.horizon or 0) <= timeline.duration * (1 + _ROUNDING)])

    @property
    def features(self) -> frozenset[Feature]:
        return super().features | {Feature.RECORD}

    @cached_property
    def settings(self) -> tuple[Setting, ...]:
        """A regime's `capacity` is its constant demand, or NaN where the record's holds."""
        settings = [Setting()]
        for regime in self.regimes or ():
            demand = settings[-1].capacity if regime.demand is None else regime.demand
            settings.append(Setting(above=regime.above, until=regime.until, capacity=demand))
        return tuple(settings)

    def _driver_lacks(self) -> dict[str, str]:
        return {}

    def _lacks(self) -> dict[str, str]:
        lacks = super()._lacks()
        if self.max_charge < math.inf:  # what comes too fast is spilt, whatever the room
            lacks.pop("top", None)
        return lacks

    def _unmet(self, measure: str) -> dict[str, str]:
        if measure in _NOT_OF_A_RECORD or measure_of(measure).type == "matrix":
            return {"chance": "it is not a measure of the kind 'recorded'"}
        return super()._unmet(measure)

    @property
    def vocabulary(self) -> tuple[str, ...]:
        return tuple(name for name in super().vocabulary if name not in _NOT_OF_A_RECORD)

    def show(self, measure: str, value: float) -> str:
        shows = {"volume": self.units.show_volume, "volume / time": self.units.show_rate} if self.units.volume else {}
        show = (shows | {"time": show_time}).get(measure_of(measure).unit)
        return show(value) if show and math.isfinite(value) else ""

    @property
    def notes(self) -> tuple[str, ...]:
        timeline, show = self.timeline, self.units.show_rate
        when = timeline.calendar.when
        notes = []
        for column in self._columns:
            if column.record is not None:
                own = (note for note in column.record.notes if not note.startswith(("Not used", "Span")))
                notes.append(f"{column.place} ({Path(column.record.origin).name}): {' '.join(own)}")
        notes.append(
            f"The record has {timeline.row_count:,} rows, from {when(timeline.starts[0])} to {when(timeline.end)}. The "
            f"mean supply is {show(timeline.mean(timeline.supply))}, and the mean demand "
            f"{show(timeline.mean(timeline.demand))}{', but in the regimes' if self.regimes else ''}."
        )
        if self._is_a_scaled_depth:
            notes.append(
                f"Volumes are in {units_of(self._columns).volume} times the scale; mm times m2 are litres. To have "
                'them named, give the scale a unit, such as "120 m2".'
            )
        return tuple(notes)

    @property
    def warnings(self) -> tuple[str, ...]:
        guesses = (each for column in self._columns if column.record for each in doubts.about_guesses(column.record))
        return (*self.warnings_without(key=None), *guesses)

    @internal
    def warnings_without(self, key: str | None) -> tuple[str, ...]:
        """Return the warnings, but none about guesses, or about the number at a key such as "buffer" or "demand.1"."""
        constants = {place: term for side in _SIDES for place, term in _places(side, getattr(self, side)).items()}
        of_numbers = doubts.about_volumes(self) | doubts.about_rates(self, constants, self._columns)
        of_numbers["horizon"] = self.doubt_about_time("horizon", self.horizon)
        kept = [doubt for place, doubt in of_numbers.items() if place != key]
        return tuple(filter(None, [*kept, *doubts.about_columns(self, self._columns)]))

    @internal
    def doubt_about_time(self, name: str, seconds: float | None) -> str | None:
        """Return a warning if a time is so short that it was probably meant in another unit."""
        return doubts.about_a_time(name, seconds, self.timeline)

    @property
    @internal
    def narrowest_band(self) -> float:
        """The least distance between a regime's `until` and its `above` at which a replay still ends soon."""
        return self.timeline.mean(self.timeline.supply) * self.timeline.duration / _limits.SWITCHES

    @internal
    def other_readings(self) -> list[tuple["Doubt", "Recorded"]]:
        """Return each second reading that a file allows, with the model that it gives."""
        others = []
        for column in self._columns:
            for doubt in column.record.doubts if column.record is not None else ():
                with suppress(FluidqError):  # read so, the file may no longer match the other columns
                    others.append((doubt, self.replace({column.place: column.flow.holding(doubt.other)})))
        return others

    def without_files(self) -> Self:
        read = {each.place: each.flow.holding(each.record) for each in self._columns if each.record is not None}
        return self.replace(read) if read else self

    def _keys_to_save(self, folder: Path) -> dict[str, Any]:
        """A file goes by its path from the saved model, so that the two can be moved together."""
        keys = self.to_dict()
        for side in set(_SIDES) & set(keys):
            for term in keys[side] if isinstance(keys[side], list) else [keys[side]]:
                if isinstance(term, dict) and "file" in term:
                    with suppress(ValueError):  # it is on another drive
                        term["file"] = Path(os.path.relpath(term["file"], folder.resolve())).as_posix()
        return keys


def _is_signed(keys: dict[str, Any]) -> bool:
    """With nothing on the other side, a column is a net flow."""
    given = [keys.get(side) for side in _SIDES]
    return any(each is None for each in given) or any(isinstance(each, int | float) and each == 0 for each in given)


def _places(side: str, value: Any) -> dict[str, Term]:
    """The terms of a supply or a demand, each under its path."""
    is_a_list = isinstance(value, tuple)
    return {f"{side}.{index}" if is_a_list else side: term for index, term in enumerate(terms_of(value))}


def _columns(keys: dict[str, Any]) -> list[Column]:
    return [
        column_of(place, term, signed=_is_signed(keys))
        for side in _SIDES
        for place, term in _places(side, keys.get(side)).items()
        if isinstance(term, Flow)
    ]


def _bare(side: str, term: Any, units: Units) -> Any:
    return converted(side, lambda text: non_negative(units.bare_rate(text)), term) if isinstance(term, str) else term
