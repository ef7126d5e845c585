"""The `queue_fed` kind: a buffer fed by the busy servers of a queue."""

import math

from fluidq import _limits
from fluidq._errors import UnstableError
from fluidq._internal import internal
from fluidq.models._base import FluidModel
from fluidq.models._fields import Count, CountOrUnlimited, Positive
from fluidq.models._rates import ROUNDING, require_stable
from fluidq.models.durations import Duration


class QueueFed(FluidModel):
    """A queue with Poisson arrivals, each of whose busy servers feeds a buffer drained at the rate `capacity`.

    `places` counts the customers in service and waiting; absent, it is unlimited.
    """

    kind: str = "queue_fed"
    arrival_rate: Positive
    service: Duration
    servers: Count = 1
    places: CountOrUnlimited = None
    rate_per_server: Positive
    capacity: Positive

    def _check(self) -> None:
        _limits.enforce(self.servers, _limits.SERVERS, "servers")
        _limits.enforce(self.places or 0, _limits.TOP_LEVEL, "places", "leave the key out for unlimited places")
        if self.places is not None:
            return  # the drift then takes a solver, which checks it
        busy = self.arrival_rate * self.service.expectation
        if busy >= self.servers * (1 - ROUNDING):
            raise UnstableError(
                f"arrival_rate: the queue's load is {busy / self.servers:.6g} >= 1, so it grows without bound; "
                "add servers, limit 'places', or lower the rate"
            )
        if self.buffer == math.inf:
            require_stable(busy * self.rate_per_server - self.capacity, self.capacity)

    @property
    @internal
    def usable_servers(self) -> int:
        return min(self.servers, self.places or self.servers)

    def _lacks(self) -> dict[str, str]:
        highest = self.usable_servers * self.rate_per_server
        return self._lacks_given(highest - self.capacity > ROUNDING * highest, True, None)
