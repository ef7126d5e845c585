"""The paths that never change their speed between two nodes, which make all the atoms; and the fastest paths.

A path whose driver stays among states of one rate crosses an edge in a fixed time. It goes on like that through any
threshold, and off an end if a jump or a new regime turns it round, until it is held. So there may be many such legs,
and with hysteresis no end of them.
"""

import heapq
import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fluidq._chains import block
from fluidq._types import Array
from fluidq.analytic._exponential import evolve
from fluidq.analytic.network._series import NO_STEPS, Steps
from fluidq.analytic.network.graph import Band, Edge, Layout, Node, Source

_SAME_RATE = 1e-13  # rates that differ by a smaller share differ by rounding
_SAME_DIGITS = 13  # arrivals whose times agree in so many are merged
_SLACK = 4e-15  # the rounding of a crossing's time
_FAINTEST = 1e-290
_MOST_ARRIVALS = 2000
_MANY_ARRIVALS = 200  # after these, only the paths that could show in a simulation or a moderate tail are followed
_FAINT = 1e-30


class Cohort(NamedTuple):
    """The states of a band that share a rate, the rates between them, and those of leaving them."""

    rate: float
    states: Array
    off: Array
    exits: Array

    def surviving(self, law: Array, durations: Array) -> Array:
        """Return the chances of each state after each duration, for the paths that have not left the cohort."""
        if len(self.states) == 1:
            return np.asarray(law * np.exp(-np.outer(durations, self.exits)))
        return evolve(law, self.off, self.exits, durations)[:, :-1]


class Arrival(NamedTuple):
    """Paths that are at a node at one time, and whose levels before that had the same extremes."""

    time: float
    node: Node
    lowest: float
    highest: float


class Leg(NamedTuple):
    """The paths that set out from an arrival into an edge, with the chances `law` of the states of a cohort."""

    arrival: Arrival
    edge: Edge
    cohort: Cohort
    law: Array


class StraightPaths:
    """The straight legs from a source, in a layout without stops. They are followed as far as they are asked for."""

    def __init__(self, layout: Layout, source: Source, *, counts_start: bool = True) -> None:
        """Unless it `counts_start`, the start's own level is not yet reached, as in a busy period."""
        self._layout = layout
        self._source = source
        self._cohorts: dict[int, list[Cohort]] = {}
        self._legs: list[Leg] = []
        height = source.node.height
        first = Arrival(time=0.0, node=source.node, lowest=height if counts_start else math.inf, highest=height)
        self._queue = [first]
        self._waiting = {_merged(first): source.law}
        self._arrivals = 0

    def first_passages(self, levels: Array, until: float, *, upwards: bool) -> list[Steps]:
        """Return the atoms of the first time above each level; or, not `upwards`, at or below it."""
        found: list[list[Steps]] = [[] for _ in levels]
        for leg in self._legs_until(until):
            if (leg.cohort.rate > 0) == upwards:
                fresh = levels >= leg.arrival.highest if upwards else levels < leg.arrival.lowest
                self._add_crossings(found, leg, levels, fresh)
        return [_joined(steps) for steps in found]

    def arrivals_at_top(self, until: float) -> Steps:
        """Return the atoms of the first time at the top."""
        top = self._layout.buffer.top
        found = []
        for leg in self._legs_until(until):
            if leg.cohort.rate > 0 and leg.edge.high == top and leg.arrival.highest < top:
                steps = _crossings(leg, np.array([top]))
                found.append(steps._replace(counted_from=steps.times * (1 - _SLACK)))
        return _joined(found)

    def crossings(self, levels: Array, until: float) -> list[Steps]:
        """Return the jumps, in time, of the chance of being above each level."""
        found: list[list[Steps]] = [[] for _ in levels]
        for leg in self._legs_until(until):
            self._add_crossings(found, leg, levels, np.ones(len(levels), dtype=bool), signed=True)
        return [_joined(steps) for steps in found]

    def places_at(self, time: float, least: float) -> list[float]:
        """Return the levels at a time of the straight paths whose chance is at least `least`."""
        places = []
        for leg in self._legs_until(time):
            duration = time - leg.arrival.time
            place = leg.arrival.node.height + leg.cohort.rate * duration
            on_its_way = duration >= 0 and leg.edge.low < place < leg.edge.high
            if on_its_way and leg.cohort.surviving(leg.law, np.array([duration])).sum() >= least:
                places.append(place)
        return places

    def unfollowed(self, time: float) -> float:
        """Return a bound on the chance of the straight paths, at a time, that were too many to follow."""
        self._legs_until(time)
        late = [arrival for arrival in self._queue if arrival.time <= time]
        if not late:
            return 0.0
        slowest = min(cohort.exits.min() for cohorts in self._cohorts.values() for cohort in cohorts)
        return sum(self._waiting[_merged(each)].sum() * math.exp(-slowest * (time - each.time)) for each in late)

    def _add_crossings(
        self, found: list[list[Steps]], leg: Leg, levels: Array, chosen: Array, *, signed: bool = False
    ) -> None:
        crossed = np.flatnonzero(chosen & (leg.edge.low <= levels) & (levels < leg.edge.high))
        if len(crossed):
            steps = _crossings(leg, levels[crossed])
            if signed and leg.cohort.rate < 0:
                steps = steps.negated
            for position, index in enumerate(crossed):
                found[index].append(steps.only(np.array([position])))

    def _legs_until(self, time: float) -> list[Leg]:
        while self._queue and self._queue[0].time <= time and self._arrivals < _MOST_ARRIVALS:
            arrival = heapq.heappop(self._queue)
            self._arrivals += 1
            for leg in self._legs_from(arrival, self._waiting.pop(_merged(arrival))):
                self._legs.append(leg)
                self._follow(leg)
        return self._legs

    def _legs_from(self, arrival: Arrival, law: Array) -> Iterator[Leg]:
        ports = self._layout.ports[arrival.node]
        for edge, states in ((ports.upper, ports.rising), (ports.lower, ports.falling)):
            if edge is None:
                continue
            if edge.regime not in self._cohorts:
                self._cohorts[edge.regime] = _cohorts_of(self._layout.buffer.bands[edge.regime])
            entering = np.zeros(len(law))
            entering[states] = law[states]
            for cohort in self._cohorts[edge.regime]:
                if entering[cohort.states].any():
                    yield Leg(arrival, edge, cohort, entering[cohort.states])

    def _follow(self, leg: Leg) -> None:
        """Queue the arrival at the far end of a leg."""
        end = leg.edge.high if leg.cohort.rate > 0 else leg.edge.low
        if end == math.inf:
            return
        buffer = self._layout.buffer
        duration = (leg.edge.high - leg.edge.low) / abs(leg.cohort.rate)
        law = np.zeros(buffer.size)
        law[leg.cohort.states] = leg.cohort.surviving(leg.law, np.array([duration]))[0]
        if law.sum() < (_FAINT if self._arrivals > _MANY_ARRIVALS else _FAINTEST):
            return
        if (jumps := buffer.jumps_at(end)) is not None:
            law = law @ jumps
        before = leg.arrival
        node = Node(end, buffer.regime_on_arrival(end, leg.edge.regime))
        arrival = Arrival(before.time + duration, node, min(before.lowest, end), max(before.highest, end))
        key = _merged(arrival)
        if key not in self._waiting:
            heapq.heappush(self._queue, arrival)
        self._waiting[key] = self._waiting.get(key, 0.0) + law

    def earliest(self, levels: Array, *, upwards: bool) -> Array:
        """Return a time before which no path is above each level; or, not `upwards`, at or below it."""
        start = self._source.node.height
        times = np.where(levels < start if upwards else levels >= start, 0.0, math.inf)
        for node, time in self._earliest_at_nodes.items():
            ports = self._layout.ports[node]
            edge = ports.upper if upwards else ports.lower
            if edge is not None:
                within = (edge.low <= levels) & (levels < edge.high)
                travel = np.abs(levels - node.height) / self._top_speed(edge, upwards=upwards)
                times = np.where(within, np.minimum(times, time + travel), times)
        return times

    def earliest_at(self, height: float) -> float:
        """Return a time before which no path has been at the height of a node."""
        times = [time for node, time in self._earliest_at_nodes.items() if node.height == height]
        return min(times, default=math.inf)

    @cached_property
    def _earliest_at_nodes(self) -> dict[Node, float]:
        """Dijkstra's search, for a path that is always in the fastest state of its regime."""
        buffer = self._layout.buffer
        times: dict[Node, float] = {}
        queue = [(0.0, self._source.node)]
        while queue:
            time, node = heapq.heappop(queue)
            if node in times:
                continue
            times[node] = time
            ports = self._layout.ports[node]
            for edge in filter(None, (ports.upper, ports.lower)):
                for end, upwards in ((edge.high, True), (edge.low, False)):
                    speed = self._top_speed(edge, upwards=upwards)
                    if speed > 0 and end < math.inf:
                        reached = Node(end, buffer.regime_on_arrival(end, edge.regime))
                        heapq.heappush(queue, (time + abs(end - node.height) / speed, reached))
        return times

    def _top_speed(self, edge: Edge, *, upwards: bool) -> float:
        rates = self._layout.buffer.bands[edge.regime].rates
        return float(rates.max() if upwards else -rates.min())


def _cohorts_of(band: Band) -> list[Cohort]:
    order = band.moving[np.argsort(band.rates[band.moving], kind="stable")]
    rates = band.rates[order]
    firsts = 1 + np.flatnonzero(np.diff(rates) > _SAME_RATE * np.abs(rates[1:]))
    cohorts = []
    for states in np.split(order, firsts):
        outside = np.ones(len(band.rates), dtype=bool)
        outside[states] = False
        exits = band.off[states][:, outside].sum(1)
        cohorts.append(Cohort(float(band.rates[states[0]]), states, block(band.off, states, states), exits))
    return cohorts


def _crossings(leg: Leg, levels: Array) -> Steps:
    """When a leg is at each level, and with what chance. A rising path is above a level only after that moment."""
    speed = abs(leg.cohort.rate)
    durations = np.abs(levels - leg.arrival.node.height) / speed
    times = leg.arrival.time + durations
    slack = _SLACK * times + np.spacing(levels) / speed
    counted_from = times + slack if leg.cohort.rate > 0 else times - slack
    return Steps(times, leg.cohort.surviving(leg.law, durations).sum(1), counted_from)


def _joined(parts: list[Steps]) -> Steps:
    return Steps(*map(np.concatenate, zip(NO_STEPS, *parts, strict=True)))


def _merged(arrival: Arrival) -> Arrival:
    return arrival._replace(time=float(f"{arrival.time:.{_SAME_DIGITS}e}"))
