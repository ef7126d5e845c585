"""The driver of `queue_fed`: the number of customers, and how many busy servers are in each phase."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from fluidq._types import Array
from fluidq.analytic.drivers._listing import Levels, Listing, Moves, joined
from fluidq.analytic.drivers._phases import Phases, required_phases
from fluidq.analytic.drivers._spreads import Spreads, ways
from fluidq.models import net_rates

if TYPE_CHECKING:
    from fluidq.models import QueueFed

_RISING_LEVELS = 3  # a cut goes this far past the last level at which the buffer does not fill


def levels_of_queue(model: "QueueFed") -> Levels:
    """Return the queue's chain, whose levels are the numbers of customers. A cut turns further arrivals away."""
    service = required_phases(model.service, "service")
    phases = len(service.alpha)
    servers = model.usable_servers

    def size(depth: int) -> int:
        with_no_waiting = ways(min(depth, servers), phases + 1)
        return with_no_waiting + max(depth - servers, 0) * ways(servers, phases)

    servers_that_fill = min(model.capacity / model.rate_per_server, servers)
    return Levels(
        listing=lambda depth: _Queue(model, service, depth).listing(),
        size=size,
        least=int(servers_that_fill) + _RISING_LEVELS,
        most=model.places or math.inf,
    )


class _Queue:
    """The states with up to `depth` customers, by rising number of customers."""

    def __init__(self, model: "QueueFed", service: Phases, depth: int) -> None:
        self.model = model
        self.service = service
        self.depth = depth
        servers = min(model.usable_servers, depth)
        self.ranking = Spreads(servers, len(service.alpha))
        levels = np.arange(depth + 1)
        sizes = self.ranking.ways(np.minimum(levels, servers))
        self.first_of_level = np.cumsum(sizes) - sizes
        self.customers = np.repeat(levels, sizes)
        self.busy = np.minimum(self.customers, servers)
        ranks = np.arange(len(self.customers)) - self.first_of_level[self.customers]
        self.spreads = self.ranking.at(self.busy, ranks)

    def listing(self) -> Listing:
        inflow = self.model.rate_per_server * self.busy
        outflow = np.full(len(inflow), self.model.capacity)
        moves = joined([*self._arrivals(), *self._service()])
        return Listing(moves, rates=net_rates(inflow, outflow), names=self._names, flows=(inflow, outflow))

    def _names(self) -> list[str]:
        counts = [f"{count} customers" for count in self.customers.tolist()]
        if len(self.service.alpha) == 1:
            return counts
        return [f"{count} {spread}" for count, spread in zip(counts, self.spreads.tolist(), strict=True)]

    def _arrivals(self) -> Iterator[Moves]:
        rates = np.where(self.customers < self.depth, self.model.arrival_rate, 0.0)
        must_wait = self.customers >= self.model.usable_servers
        yield self._moves(np.where(must_wait, rates, 0), step=1)
        for phase in np.flatnonzero(self.service.alpha).tolist():
            yield self._moves(np.where(must_wait, 0, rates) * self.service.alpha[phase], step=1, enters=phase)

    def _service(self) -> Iterator[Moves]:
        service = self.service
        someone_waits = self.customers > self.busy
        for phase, servers in enumerate(self.spreads.T):
            for next_phase in np.flatnonzero(service.off[phase]).tolist():
                yield self._moves(servers * service.off[phase, next_phase], step=0, leaves=phase, enters=next_phase)
            ends = servers * service.exits[phase]
            yield self._moves(np.where(someone_waits, 0, ends), step=-1, leaves=phase)
            for next_phase in np.flatnonzero(service.alpha).tolist():
                restarts = np.where(someone_waits, ends, 0) * service.alpha[next_phase]
                yield self._moves(restarts, step=-1, leaves=phase, enters=next_phase)

    def _moves(self, rates: Array, *, step: int, leaves: int | None = None, enters: int | None = None) -> Moves:
        """Move from each state, at its rate, by `step` customers, as a server leaves a phase and one enters a phase."""
        states = np.flatnonzero(rates)
        ranks = self.ranking.rank_after(self.spreads[states], leaves=leaves, enters=enters)
        targets = self.first_of_level[self.customers[states] + step] + ranks
        return Moves(states, targets, rates[states])
