"""Capacities and buffers in a trace's unit: as a person types them, and as a person would say them."""

from contextlib import suppress
from numbers import Real
from typing import TYPE_CHECKING, Any

from fluidq import _limits
from fluidq._errors import ModelError, UsageError
from fluidq._units import Shown, Units, split
from fluidq.files import parse_number

if TYPE_CHECKING:
    from fluidq.records import Record


class Scale:
    """The units of one record. Amounts are rounded up, so that a need as printed still serves."""

    def __init__(self, record: "Record") -> None:
        self._record = record
        self._units = Units(record.unit, record.per)

    def bare_rate(self, value: Any) -> Any:
        """Return 0.01, "0.01" or "36m3/h" as volume per second."""
        return _positive(_number(self._units.bare_rate(value)), value)

    def bare_volume(self, value: Any) -> Any:
        """Return a volume, with or without a unit, as a number."""
        return _number(self._units.bare_volume(value))

    def rate(self, bare: float) -> str:
        return self._shown(self._units.show_rate, bare)

    def volume(self, bare: float) -> str:
        return self._shown(self._units.show_volume, bare)

    def doubts_about(self, capacity: Any) -> list[str]:
        """Return the warning, if one is due, for a capacity that was typed without the unit that was meant."""
        if capacity is None or split(capacity) is not None:
            return []
        doubt = self._units.doubt_about_rate("capacity", self.bare_rate(capacity), self._record.mean_rate)
        return [doubt] if doubt else []

    def _shown(self, show: Any, bare: float) -> str:
        with suppress(ModelError):  # a heading's word may be no unit
            if self._record.unit:
                return str(show(bare, "up"))
        return Shown("")(bare, "up")


def _number(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    if (number := parse_number(value)) is None:
        raise UsageError(f"'{value:.40}' must be a number, with or without a unit, such as 700 or 36m3/h")
    return number


def _positive(number: Any, typed: Any) -> float:
    if not (isinstance(number, Real) and _limits.SMALLEST <= float(number) <= _limits.LARGEST):
        raise UsageError(f"the capacity must be a positive number, not {typed!r}")
    return float(number)
