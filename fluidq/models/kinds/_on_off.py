"""The `on_off` kind: independent sources that share one link."""

import math

from pydantic import Field

from fluidq import _limits
from fluidq._internal import internal
from fluidq.models._fields import Count, Positive
from fluidq.models._fluid import ServedModel
from fluidq.models._record import Record
from fluidq.models.durations import Duration


class Sources(Record):
    """A class of equal sources, each sending at `peak_rate` while it is on."""

    count: Count = 1
    peak_rate: Positive
    on: Duration
    off: Duration

    @property
    def activity(self) -> float:
        """The share of time for which a source is on."""
        return 1 / (1 + self.off.expectation / self.on.expectation)


class OnOff(ServedModel):
    """Classes of on-off sources that feed a buffer drained at the rate `capacity`."""

    kind: str = "on_off"
    sources: tuple[Sources, ...] = Field(min_length=1)

    def _check_driver(self) -> None:
        _limits.enforce(sum(each.count for each in self.sources), _limits.SOURCES, "sources ('count')")

    def _require_drains(self) -> None:
        self._require_served(self.mean_input)

    @property
    @internal
    def mean_input(self) -> float:
        """The mean rate that all the sources offer."""
        return sum(each.count * each.peak_rate * each.activity for each in self.sources)

    @property
    @internal
    def counts_its_state(self) -> bool:
        first, *others = self.sources
        return not others and first.on.dist == first.off.dist == "exponential"

    @property
    def _highest_input(self) -> float:
        return math.fsum(each.count * each.peak_rate for each in self.sources)
