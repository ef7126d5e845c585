"""The `on_off` kind: independent sources that share one link."""

import math

from pydantic import Field

from fluidq import _limits
from fluidq.models._base import FluidModel
from fluidq.models._fields import Count, Positive
from fluidq.models._rates import ROUNDING, require_stable
from fluidq.models._record import Record
from fluidq.models.durations import Duration


class Sources(Record):
    """A class of equal sources, each sending at `peak_rate` while it is on."""

    count: Count = 1
    peak_rate: Positive
    on: Duration
    off: Duration


class OnOff(FluidModel):
    """Classes of on-off sources that feed a buffer drained at the rate `capacity`."""

    kind: str = "on_off"
    capacity: Positive
    sources: tuple[Sources, ...] = Field(min_length=1)

    def _check(self) -> None:
        _limits.enforce(sum(each.count for each in self.sources), _limits.SOURCES, "sources ('count')")
        if self.buffer == math.inf:
            offered = sum(
                each.count * each.peak_rate / (1 + each.off.expectation / each.on.expectation) for each in self.sources
            )
            require_stable(offered - self.capacity, self.capacity)

    def _lacks(self) -> dict[str, str]:
        highest = math.fsum(each.count * each.peak_rate for each in self.sources)
        return self._lacks_given(highest - self.capacity > ROUNDING * highest, True, None)
