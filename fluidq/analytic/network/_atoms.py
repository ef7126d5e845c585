"""The singular part of the transient law: its atoms, made by the paths that keep one speed between two nodes.

A path whose driver stays among the states of one rate r, with no jump and no noise, crosses an edge of height h in the
time h / |r|, with the chance law exp(Q_rr h / |r|) 1. It goes on in a straight line through any threshold, and off an
end if a rule or a new regime turns it round, until it is held. So there may be many such legs, and with hysteresis no
end of them.
"""

import heapq
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fluidq._chains import block
from fluidq._types import Array
from fluidq.analytic._exponential import evolve
from fluidq.analytic.inversion import Steps, joined
from fluidq.analytic.network.graph import Band, Edge, InitialLaw, Layout, Node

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

    @property
    def duration(self) -> float:
        """The time that it takes to cross the edge."""
        return (self.edge.high - self.edge.low) / abs(self.cohort.rate)

    @property
    def end(self) -> float:
        """The time of the next arrival."""
        return self.arrival.time + self.duration


class Place(NamedTuple):
    """A level of straight paths, their chance, and whether they have never been so high, or so low, before."""

    level: float
    chance: float
    is_record: bool


class SingularPart:
    """The straight legs from a source. They are followed as far as they are asked for."""

    def __init__(self, layout: Layout, source: InitialLaw, *, counts_start: bool = True) -> None:
        """Unless it `counts_start`, the start's own level is not yet reached, as in a busy period."""
        self._layout = layout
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
        return [joined(steps) for steps in found]

    def arrivals_at_top(self, until: float) -> Steps:
        """Return the atoms of the first time at the top."""
        top = self._layout.buffer.top
        found = []
        for leg in self._legs_until(until):
            if leg.cohort.rate > 0 and leg.edge.high == top and leg.arrival.highest < top:
                steps = _crossings(leg, np.array([top]))
                found.append(steps._replace(counted_from=steps.times * (1 - _SLACK)))
        return joined(found)

    def crossings(self, levels: Array, until: float) -> list[Steps]:
        """Return the jumps, in time, of the chance of being above each level."""
        found: list[list[Steps]] = [[] for _ in levels]
        for leg in self._legs_until(until):
            self._add_crossings(found, leg, levels, np.ones(len(levels), dtype=bool), signed=True)
        return [joined(steps) for steps in found]

    def places_at(self, time: float) -> list[Place]:
        """Return where the straight paths are that still move at a time."""
        places = []
        for leg in self._legs_until(time):
            duration = time - leg.arrival.time
            level = leg.arrival.node.height + leg.cohort.rate * duration
            if duration >= 0 and time < leg.end:
                chance = float(leg.cohort.surviving(leg.law, np.array([duration])).sum())
                is_record = not leg.arrival.lowest <= level <= leg.arrival.highest
                places.append(Place(level, chance, is_record))
        return places

    def unfollowed(self, times: Array, levels: Array, *, upwards: bool | None = None) -> Array:
        """Return a bound on the jumps, at each time and level, of the straight paths that were too many to follow.

        With `upwards`, only those count that would pass the level in that direction for the first time.
        """
        self._legs_until(times.max(initial=0.0))
        bound = np.zeros(len(times))
        if self._arrivals < _MOST_ARRIVALS:
            return bound
        edges = self._edges_ahead()
        slowest = min(cohort.exits.min() for cohorts in self._cohorts.values() for cohort in cohorts)
        for arrival in self._queue:
            counts = times >= arrival.time
            if upwards is not None:
                counts &= levels >= arrival.highest if upwards else levels < arrival.lowest
            chance = self._waiting[_merged(arrival)].sum()
            bound[counts] += chance * np.exp(-slowest * (times[counts] - arrival.time))
        within_reach = np.zeros(len(times), dtype=bool)
        for edge in edges:
            within_reach |= (edge.low <= levels) & (levels <= edge.high)
        return np.where(within_reach, bound, 0.0)

    def _edges_ahead(self) -> set[Edge]:
        """The edges that the waiting paths can still cross in a straight line."""
        buffer = self._layout.buffer
        waiting = [(arrival, self._waiting[_merged(arrival)]) for arrival in self._queue]
        seen: set[tuple[Edge, float]] = set()
        while waiting:
            for leg in self._legs_from(*waiting.pop()):
                if (leg.edge, leg.cohort.rate) not in seen:
                    seen.add((leg.edge, leg.cohort.rate))
                    any_of_cohort = np.isin(np.arange(buffer.size), leg.cohort.states).astype(float)
                    waiting.extend(self._arrival_after(leg, any_of_cohort))
        return {edge for edge, _ in seen}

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
        if leg.duration == math.inf:
            return
        survivors = np.zeros(self._layout.buffer.size)
        survivors[leg.cohort.states] = leg.cohort.surviving(leg.law, np.array([leg.duration]))[0]
        if survivors.sum() < (_FAINT if self._arrivals > _MANY_ARRIVALS else _FAINTEST):
            return
        for arrival, law in self._arrival_after(leg, survivors):
            key = _merged(arrival)
            if key not in self._waiting:
                heapq.heappush(self._queue, arrival)
            self._waiting[key] = self._waiting.get(key, 0.0) + law

    def _arrival_after(self, leg: Leg, law: Array) -> Iterator[tuple[Arrival, Array]]:
        """Yield the arrival at the far end of a leg, if there is one, and the law of the states after any rule."""
        end = leg.edge.high if leg.cohort.rate > 0 else leg.edge.low
        if end < math.inf and isinstance(node := self._layout.arrival(leg.edge, end), Node):
            arrival = Arrival(leg.end, node, min(leg.arrival.lowest, end), max(leg.arrival.highest, end))
            rule = self._layout.buffer.rule_at(end)
            yield arrival, law if rule is None else law @ rule


def _cohorts_of(band: Band) -> list[Cohort]:
    moving = band.moving[band.is_straight[band.moving]]
    if not len(moving):
        return []
    order = moving[np.argsort(band.rates[moving], kind="stable")]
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


def _merged(arrival: Arrival) -> Arrival:
    return arrival._replace(time=float(f"{arrival.time:.{_SAME_DIGITS}e}"))
