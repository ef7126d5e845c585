"""The `queue_fed` kind: a buffer fed by the busy servers of a queue."""

from fluidq import _limits
from fluidq._errors import UnstableError
from fluidq._internal import internal
from fluidq.models._fields import Count, CountOrUnlimited, Positive
from fluidq.models._fluid import ServedModel
from fluidq.models._rates import ROUNDING
from fluidq.models.durations import Duration


class QueueFed(ServedModel):
    """A queue with Poisson arrivals, each of whose busy servers feeds a buffer drained at the rate `capacity`.

    `places` counts the customers in service and waiting; absent, it is unlimited.
    """

    kind: str = "queue_fed"
    arrival_rate: Positive
    service: Duration
    servers: Count = 1
    places: CountOrUnlimited = None
    rate_per_server: Positive

    def _check_driver(self) -> None:
        _limits.enforce(self.servers, _limits.SERVERS, "servers")
        _limits.enforce(self.places or 0, _limits.TOP_LEVEL, "places", "leave the key out for unlimited places")
        load = self.arrival_rate * self.service.expectation / self.servers
        if self.places is None and load >= 1 - ROUNDING:
            raise UnstableError(
                f"arrival_rate: the queue's load is {load:.6g} >= 1, so it grows without bound; "
                "add servers, limit 'places', or lower the rate"
            )

    @property
    @internal
    def counts_its_state(self) -> bool:
        return self.service.dist == "exponential"

    def _require_drains(self) -> None:
        if self.drift_is_known:
            busy_servers = self.arrival_rate * self.service.expectation
            self._require_served(mean_input=busy_servers * self.rate_per_server)

    @property
    def drift_is_known(self) -> bool:
        return self.places is None

    @property
    @internal
    def usable_servers(self) -> int:
        """The most servers that can be busy at once."""
        return min(self.servers, self.places or self.servers)

    @property
    def _highest_input(self) -> float:
        return self.usable_servers * self.rate_per_server
