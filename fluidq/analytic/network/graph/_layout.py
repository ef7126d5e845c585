"""The nodes and edges into which the level is cut.

A node is a height in a regime, and an edge is a slab of one regime between two heights. Each regime is cut only where
a path can enter or leave it, so the count of nodes is linear in that of the regimes, however their bands overlap.
"""

import bisect
import enum
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from fluidq._types import Array
from fluidq.analytic.network.graph._buffer import Buffer
from fluidq.models import regime_on_arrival


class Node(NamedTuple):
    """A height, and the regime in force there."""

    height: float
    regime: int


class Edge(NamedTuple):
    """The levels between `low` and `high` in one regime."""

    low: float
    high: float
    regime: int


class InitialLaw(NamedTuple):
    """Where paths start, and the chance of each state."""

    node: Node
    law: Array


class Stop(enum.Enum):
    """The side on which a path is stopped."""

    BELOW = enum.auto()
    ABOVE = enum.auto()


class Stops(NamedTuple):
    """A path stops on falling to `below`, on rising to `above`, on rising on from `beyond`, or on coming `home`."""

    below: float = -math.inf
    above: float = math.inf
    beyond: float = math.inf
    home: Node | None = None


class Ports(NamedTuple):
    """How a node is left: the `rising` states enter `upper`, the `falling` ones `lower`, and the others are `held`.

    The `noisy` states leave at rates per unit of local time, to both sides if they can. One that is noisy on one side
    of a threshold, and is driven back at some speed from the other, is `sticky`: it stays for 1 / speed per unit.
    """

    rising: Array
    falling: Array
    held: Array
    noisy: Array
    sticky: Array
    speeds_back: Array
    upper: Edge | None
    lower: Edge | None


class Layout:
    """The nodes and edges that a path from `start` can reach before it is stopped."""

    def __init__(self, buffer: Buffer, start: Node, stops: Stops | None = None) -> None:
        self.buffer = buffer
        self.start = start
        self.stops = stops or Stops()
        self._marks = self._cuts()
        self.ports: dict[Node, Ports] = {}
        self.edges: list[Edge] = []
        self._explore()

    def arrival(self, edge: Edge, height: float) -> Node | Stop:
        """Return where a path is that leaves an edge at one of its ends."""
        node = self.node_at(edge, height)
        if height in (self.stops.below, self.stops.above) or node == self.stops.home:
            return Stop.BELOW if height == edge.low else Stop.ABOVE
        return node

    def node_at(self, edge: Edge, height: float) -> Node:
        """Return the node at one end of an edge, whether or not paths are stopped there."""
        return Node(height, regime_on_arrival(self.buffer.settings, height, edge.regime))

    @property
    def heights(self) -> Array:
        """The distinct finite heights of the nodes and of the edges' ends, in rising order."""
        ends = [end for edge in self.edges for end in (edge.low, edge.high) if end < math.inf]
        return np.unique([self.start.height, *ends])

    def cut_at(self, levels: Array, stops_at: Callable[[float], Stops]) -> Iterator[tuple["Layout", Array]]:
        """Yield the layout with the stops for a level, and a mask of all the levels that lie between the same nodes."""
        heights = self.heights
        places = np.searchsorted(heights, levels, side="left") + np.searchsorted(heights, levels, side="right")
        for place in np.unique(places):
            chosen = places == place
            yield Layout(self.buffer, self.start, stops_at(float(levels[chosen][0]))), chosen

    def _cuts(self) -> list[list[float]]:
        """The heights at which each regime is cut, in rising order."""
        buffer = self.buffer
        marks: list[set[float]] = [set() for _ in buffer.bands]
        marks[self.start.regime].add(self.start.height)
        stops = (self.stops.below, self.stops.above, self.stops.beyond)
        for regime, setting in enumerate(buffer.settings):
            low, high = setting.lowest, buffer.highest_in(regime)
            marks[regime].update(height for height in stops if low < height < high)
            for end in (low, high):
                marks[regime].add(end)
                marks[regime_on_arrival(buffer.settings, end, regime)].add(end)
        return [sorted(heights) for heights in marks]

    def _explore(self) -> None:
        waiting = [self.start]
        while waiting:
            node = waiting.pop()
            if node in self.ports:
                continue
            ports = self.ports[node] = self._ports_of(node)
            entered = [ports.lower] if node.height == self.stops.beyond else [ports.lower, ports.upper]
            for edge in entered:
                if edge is not None and edge not in self.edges:
                    self.edges.append(edge)
                    waiting.extend(self._ends_of(edge))

    def _ends_of(self, edge: Edge) -> list[Node]:
        band = self.buffer.bands[edge.regime]
        ends = []
        if len(band.down):
            ends.append(self.arrival(edge, edge.low))
        if len(band.up) and edge.high < math.inf:
            ends.append(self.arrival(edge, edge.high))
        return [end for end in ends if isinstance(end, Node)]

    def _ports_of(self, node: Node) -> Ports:
        buffer = self.buffer
        is_threshold = buffer.highest_in(node.regime) == node.height < buffer.top
        regime_above = node.regime + is_threshold
        below, above = buffer.bands[node.regime], buffer.bands[regime_above]
        goes_up = below.is_noisy | (below.rates > 0)
        rising = goes_up & (above.is_noisy | (above.rates > 0))
        falling = np.where(below.is_noisy, above.is_noisy | (above.rates < 0), below.rates < 0)
        noisy = (below.is_noisy & falling) | (above.is_noisy & rising)
        rising &= node.height < buffer.top
        falling &= node.height > 0
        if node.height == self.stops.beyond:  # a state that can rise does so at once
            falling &= ~rising
            noisy &= ~rising

        lower = upper = None
        if falling.any():
            marks = self._marks[node.regime]
            lower = Edge(marks[bisect.bisect_left(marks, node.height) - 1], node.height, node.regime)
        if rising.any():
            marks = self._marks[regime_above]
            upper = Edge(node.height, marks[bisect.bisect_right(marks, node.height)], regime_above)
        sticky = noisy & (below.is_noisy != above.is_noisy)
        return Ports(
            rising=rising.nonzero()[0],
            falling=falling.nonzero()[0],
            held=(~(rising | falling | noisy)).nonzero()[0],
            noisy=noisy.nonzero()[0],
            sticky=sticky.nonzero()[0],
            speeds_back=np.where(below.is_noisy, -above.rates, below.rates)[sticky],
            upper=upper,
            lower=lower,
        )
