"""A record's times, which run on evenly in seconds, and the dates that its clock shows."""

from typing import NamedTuple

import numpy as np

from fluidq._types import Array
from fluidq._units import HOUR, show_time


class Calendar(NamedTuple):
    """Seconds count from `epoch` seconds after 1970, if there are dates. The clock starts `utc_offset` ahead of UTC.

    Each of the `changes`, as to summer time, is a time and the offset from then on. Unless the dates `name_a_zone`,
    the clock at the start stands for UTC.
    """

    epoch: float | None = None
    utc_offset: float = 0.0
    changes: tuple[tuple[float, float], ...] = ()
    name_a_zone: bool = False

    @property
    def has_dates(self) -> bool:
        return self.epoch is not None

    @property
    def is_utc(self) -> bool:
        """Whether the dates are in UTC, which tells nothing of the local clock."""
        return self.name_a_zone and not (self.utc_offset or self.changes)

    def in_zone(self, utc_offset: float) -> "Calendar":
        """Return the same dates, which name no zone, for a clock that starts so far ahead of UTC."""
        changes = tuple((time, offset + utc_offset) for time, offset in self.changes)
        return self._replace(epoch=(self.epoch or 0) - utc_offset, utc_offset=utc_offset, changes=changes)

    @property
    def zone(self) -> str:
        """The first date's offset, such as "UTC+1", or nothing if the dates name none."""
        return f"UTC{self.utc_offset / HOUR:+g}".removesuffix("+0") if self.name_a_zone else ""

    def dates(self, seconds: Array | float) -> Array:
        """Return times as the clock shows them."""
        offset = self._offset(seconds, [time for time, _ in self.changes])
        since_1970 = np.round((self.epoch or 0) + offset + seconds)
        return np.asarray(since_1970).astype(np.int64).astype("datetime64[s]")

    def seconds(self, dates: Array) -> Array:
        """The inverse of `dates`. Of an hour that comes twice, it gives the second."""
        shown = dates.astype("datetime64[s]").astype(np.int64) - (self.epoch or 0.0)
        return np.asarray(shown - self._offset(shown, [time + offset for time, offset in self.changes]))

    def when(self, seconds: float) -> str:
        """Return one time, to the minute, for a message."""
        if not self.has_dates:
            return f"{show_time(seconds)} after the start"
        return str(self.dates(seconds).astype("datetime64[m]")).replace("T", " ").removesuffix(" 00:00")

    def exactly(self, seconds: float) -> str:
        """Return one date, to the second, for a message."""
        return str(self.dates(seconds)).replace("T", " ").removesuffix(" 00:00:00")

    def _offset(self, times: Array | float, edges: list[float]) -> Array:
        offsets = np.array([self.utc_offset, *(offset for _, offset in self.changes)])
        return np.asarray(offsets[np.searchsorted(edges, times, side="right")])
