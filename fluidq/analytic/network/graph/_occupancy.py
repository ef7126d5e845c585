"""Where a path spends its time, given its visits to the nodes of a network."""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from fluidq._types import Array
from fluidq.analytic.distributions import shift_of
from fluidq.analytic.network.graph._elimination import leading_to, row_times
from fluidq.analytic.network.graph._layout import Edge, Node, Stop
from fluidq.analytic.network.graph._network import Network
from fluidq.analytic.slabs import Profile, Split


class Occupancy:
    """Discounted times, or the shares of time in the steady state, as `visits` are from a start or stationary."""

    def __init__(self, network: Network, visits: Mapping[Node, Array]) -> None:
        self.network = network
        self.visits = visits
        self._buffer = network.layout.buffer
        self._time_profiles: dict[Edge, Profile] = {}

    @classmethod
    def from_start(cls, network: Network, law: Array) -> "Occupancy":
        """Return the occupancy of a path from the layout's start, with these chances of each state."""
        return cls(network, network.chain().visits_from({network.layout.start: law}))

    def rescale(self, factor: float) -> None:
        """Multiply all visits by a factor."""
        self.visits = {node: visits * factor for node, visits in self.visits.items()}
        vars(self).pop("entries", None)

    def stopped(self, side: Stop) -> Array:
        """Return the discounted chance of being stopped on one side."""
        return self._over_visits(self.network.stopped[side])

    def killed(self) -> Array:
        """Return the chance of not being stopped, which is s times the discounted time until that."""
        return self._over_visits(self.network.killed)

    def _over_visits(self, amounts: Mapping[Node, Array]) -> Array:
        return np.asarray(sum((visits * amounts[node]).sum(-1) for node, visits in self.visits.items()))

    def held(self, node: Node) -> Array:
        """Return the time for which each state is held at a node."""
        return np.asarray(self.visits[node] * self.network.hold_times[node] * self._buffer.clock)

    def loss(self) -> Array:
        """Return the volume that is spilt at the top."""
        return self._pushed(self._buffer.top, upwards=True)

    def shortfall(self) -> Array:
        """Return the volume that is unmet at level 0."""
        return self._pushed(0.0, upwards=False)

    def _pushed(self, height: float, *, upwards: bool) -> Array:
        """The regulator of an end: what held states and phases would carry past it, and what reflects the noise."""
        total = np.zeros(self.network.s.shape)
        for node, visits in self.visits.items():
            if node.height == height:
                total = total + (visits * self.network.pushes(node, upwards=upwards)).sum(-1)
        return total

    def time_at(self, height: float) -> Array:
        """Return the time for which the level is held at a height."""
        times = (self.held(node).sum(-1) for node in self.visits if node.height == height)
        return sum(times, np.zeros(self.network.s.shape))

    @cached_property
    def entries(self) -> dict[Edge, Array]:
        """The entries into each edge: by its rising states at the floor, then by its falling ones at the ceiling."""
        entries = {}
        for edge, slabs in self.network.slabs.items():
            entries[edge] = np.zeros((*slabs.s.shape, len(slabs.band.up) + len(slabs.band.down)), dtype=slabs.s.dtype)
        for node, ports in self.network.layout.ports.items():
            visits = self.visits[node]
            if ports.upper is not None and ports.upper in entries:
                rising = self._buffer.bands[ports.upper.regime].places(ports.rising, upwards=True)
                entries[ports.upper][..., rising] = visits[..., ports.rising]
            if ports.lower is not None:
                band = self._buffer.bands[ports.lower.regime]
                falling = len(band.up) + band.places(ports.falling, upwards=False)
                entries[ports.lower][..., falling] = visits[..., ports.falling]
        return entries

    def exits(self, edge: Edge, *, upwards: bool) -> Array:
        """Return the exits from an edge, by each rising state at its ceiling or by each falling one at its floor."""
        slabs = self.network.slabs[edge]
        from_floor, from_ceiling = np.split(self.entries[edge], [len(slabs.band.up)], axis=-1)
        if upwards:
            return np.asarray(row_times(from_floor, slabs.top.climbs) + row_times(from_ceiling, slabs.top.rebounds))
        return np.asarray(row_times(from_floor, slabs.top.returns) + row_times(from_ceiling, slabs.top.descends))

    def arrivals(self, node: Node) -> Array:
        """Return the arrivals at a node from its edges, by the state after any rule there."""
        layout = self.network.layout
        total = np.zeros((*self.network.s.shape, self._buffer.size), dtype=self.network.s.dtype)
        for edge in layout.edges:
            band = self._buffer.bands[edge.regime]
            if node.height in (edge.low, edge.high) and layout.node_at(edge, node.height) == node:
                upwards = node.height == edge.high
                total[..., band.up if upwards else band.down] += self.exits(edge, upwards=upwards)
        rule = self._buffer.rule_at(node.height)
        return total if rule is None else np.asarray(total @ rule)

    def may_wander(self) -> bool:
        """Whether a path can enter an endless edge for good, or for a time of infinite mean."""
        for edge, slabs in self.network.slabs.items():
            if slabs.endless:
                trend = slabs.band.trend
                slow = leading_to(slabs.band.off > 0, trend.wanders | trend.escapes)
                if self.entries[edge][: len(slabs.band.up)][slow[slabs.band.up]].any():
                    return True
        return False

    def inside(self, edge: Edge, values: Array | None = None) -> Array:
        """Return the time inside an edge; or the amounts, if `values` has those per unit time, a row a state."""
        return row_times(self.entries[edge], self._profile(edge, values).whole())

    def _profile(self, edge: Edge, values: Array | None) -> Profile:
        slabs = self.network.slabs[edge]
        if values is not None:
            return Profile(slabs, slabs.per_distance(values))
        if edge not in self._time_profiles:
            self._time_profiles[edge] = Profile(slabs, slabs.per_distance(np.ones((self._buffer.size, 1))))
        return self._time_profiles[edge]

    def split(self, levels: Array, *, by_state: bool = False) -> Split:
        """Return the time up to and beyond each level, and its density, in one column or in one for each state."""
        states = len(self._buffer.names)
        values = np.eye(self._buffer.size, states) if by_state else None
        shape = (*self.network.s.shape, len(levels), states if by_state else 1)
        total = Split(*np.zeros((3, *shape), dtype=self.network.s.dtype))
        for node in self.visits:
            times = self.held(node)[..., :states] if by_state else self.held(node).sum(-1, keepdims=True)
            total.below[..., levels >= node.height, :] += times[..., None, :]
            total.above[..., levels < node.height, :] += times[..., None, :]
        for edge in self.network.slabs:
            self._add_edge(total, edge, levels, values)
        return total

    def _add_edge(self, total: Split, edge: Edge, levels: Array, values: Array | None) -> None:
        slabs = self.network.slabs[edge]
        entries = self.entries[edge]
        within = (edge.low <= levels) & (levels < edge.high)
        heights = levels[within] - edge.low
        slabs.reach(2 * heights.max(initial=0.0))
        profile = self._profile(edge, values)
        whole = row_times(entries, profile.whole())[..., None, :]
        total.below[..., levels >= edge.high, :] += whole
        total.above[..., levels < edge.low, :] += whole
        if within.any():
            parts = profile.split(entries, heights)
            total.below[..., within, :] += parts.below
            total.above[..., within, :] += parts.above
            total.density[..., within, :] += parts.density
        if slabs.endless and slabs.s.any():  # what climbs past the top slab stays up there, for a discounted time 1 / s
            climbs_away = row_times(entries[..., : len(slabs.band.up)], slabs.top.climbs).sum(-1)
            total.above[...] += (climbs_away / slabs.s)[..., None, None]

    def moment(self, order: int, unit: float, centre: float = 0.0) -> Array:
        """Return the integral over time of ((level - `centre`) / `unit`)^order."""
        total = np.zeros(self.network.s.shape)
        for node in self.visits:
            total = total + self.held(node).sum(-1) * np.float64((node.height - centre) / unit) ** order
        for edge, slabs in self.network.slabs.items():
            slabs.exhaust()
            # Measured from the side that is nearer the centre, an edge's terms all have one sign.
            from_ceiling = edge.high <= centre
            powers = self._profile(edge, None).powers(order, unit, from_ceiling=from_ceiling)
            distance = centre - edge.high if from_ceiling else edge.low - centre
            moment = row_times(self.entries[edge], powers) @ shift_of(distance / unit, order)[:, order]
            total = total + (math.pow(-1, order) * moment if from_ceiling else moment)
        return total
