"""The keys that a `recorded` model has in a form of its own: its start, its regimes and its efficiencies."""

import datetime
import math
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from fluidq._errors import ModelError
from fluidq._units import Units, bare_time, split
from fluidq.models._buffer import Regime, Start
from fluidq.models._fields import NonNegative, Size
from fluidq.models._numbers import positive
from fluidq.models._record import Record, fold_keys

_CLOCK = re.compile(r"(?P<hour>\d\d?):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d))?")


def _time_of_day(value: Any) -> str:
    text = value.isoformat("seconds") if isinstance(value, datetime.time) else str(value).strip()
    found = _CLOCK.fullmatch(text)
    if not found or int(found["hour"]) > 23:
        raise ModelError(f'must be a time of day, such as "18:00", not {value!r:.40}')
    return text


class DatedStart(Start):
    """The `level` at the start: a volume, "empty" or "full". With `at`, a path begins at that time of each day."""

    level: Size
    at: Annotated[str | None, PlainValidator(_time_of_day)] = None

    @classmethod
    def _prepared(cls, keys: dict[str, Any]) -> dict[str, Any]:
        ends = {"empty": 0.0, "full": math.inf}
        if isinstance(level := keys.get("level"), str):
            keys["level"] = ends.get(level.strip().lower(), level)
        return keys

    def _check(self) -> None:
        self._settle("_is_full", self.level == math.inf)

    def __iter__(self) -> Iterator[tuple[str, Any]]:
        """A full start stays "full" in the keys, so that it follows a change of the buffer."""
        is_full = vars(self)["_is_full"]
        return ((key, "full" if key == "level" and is_full else value) for key, value in super().__iter__())

    def within(self, buffer: float) -> "DatedStart":
        """Return a copy in which "full" has become a volume."""
        start = self.model_copy()
        if start.level == math.inf:
            start._settle("level", buffer)  # noqa: SLF001
        return start

    @property
    def seconds_into_the_day(self) -> int | None:
        """`at`, in seconds after midnight."""
        found = _CLOCK.fullmatch(self.at or "")
        return found and 3600 * int(found["hour"]) + 60 * int(found["minute"]) + int(found["second"] or 0)


class PumpRegime(Regime):
    """A regime that may put a constant `demand` in the place of the record's, as a pump does."""

    demand: NonNegative | None = None


def _efficiencies(value: Any) -> tuple[float, float]:
    if not isinstance(value, list | tuple | np.ndarray) or len(value) != 2:
        raise ModelError("must be two numbers, for charging and for discharging, such as [0.95, 0.95]")
    charging, discharging = (positive(_from_percent(each)) for each in value)
    if max(charging, discharging) > 1:
        raise ModelError(f"{max(charging, discharging):g} is above 1; write 95% as 0.95")
    return charging, discharging


def _from_percent(value: Any) -> Any:
    typed = split(value)
    return typed[0] / 100 if typed and typed[1] in ("%", "percent") else value


Efficiencies = Annotated[tuple[float, float], PlainValidator(_efficiencies)]


def without_units(keys: dict[str, Any], units: Units) -> dict[str, Any]:
    """Return a model's keys with each number that has a unit in the record's."""
    volume, rate = units.bare_volume, units.bare_rate
    keys = dict(_converted("", keys, buffer=volume, max_charge=rate, max_discharge=rate, horizon=bare_time))
    if isinstance(keys.get("start"), str):
        keys["start"] = {"level": keys["start"]}
    if "start" in keys:
        keys["start"] = _converted("start.", keys["start"], level=volume)
    if isinstance(keys.get("regimes"), list | tuple):
        keys["regimes"] = [
            _converted(f"regimes[{index}].", regime, above=volume, until=volume, demand=rate)
            for index, regime in enumerate(keys["regimes"])
        ]
    return keys


def _converted(place: str, table: Any, **converters: Callable[[Any], Any]) -> Any:
    if not isinstance(table, Mapping | Record):
        return table  # pydantic says what is wrong with it
    keys = fold_keys(dict(table))
    for key in set(converters) & set(keys):
        keys[key] = converted(f"{place}{key}", converters[key], keys[key])
    return keys


def converted(place: str, convert: Callable[[Any], Any], value: Any) -> Any:
    """Convert one value, and name its key in an error."""
    try:
        return convert(value)
    except ModelError as error:
        raise ModelError(f"{place}: {error}") from None
