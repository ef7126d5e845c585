"""The times before which a level cannot be reached, so that a chance is exactly 0 until then."""

import heapq
import math
from functools import cached_property

import numpy as np

from fluidq._types import Array
from fluidq.analytic.network.graph._layout import Edge, Layout, Node


class Earliest:
    """The times of the fastest paths from the start of a layout without stops."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout

    def past(self, levels: Array, *, upwards: bool) -> Array:
        """Return a time before which no path is above each level; or, not `upwards`, at or below it."""
        start = self._layout.start.height
        times = np.where(levels < start if upwards else levels >= start, 0.0, math.inf)
        for node, time in self._at_nodes.items():
            ports = self._layout.ports[node]
            edge = ports.upper if upwards else ports.lower
            if edge is not None:
                within = (edge.low <= levels) & (levels < edge.high)
                travel = np.abs(levels - node.height) / self._top_speed(edge, upwards=upwards)
                times = np.where(within, np.minimum(times, time + travel), times)
        return times

    def at(self, height: float) -> float:
        """Return a time before which no path has been at the height of a node."""
        times = [time for node, time in self._at_nodes.items() if node.height == height]
        return min(times, default=math.inf)

    @cached_property
    def _at_nodes(self) -> dict[Node, float]:
        """Dijkstra's search, for a path that is always in the fastest state of its regime."""
        times: dict[Node, float] = {}
        queue = [(0.0, self._layout.start)]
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
                        reached = self._layout.node_at(edge, end)
                        heapq.heappush(queue, (time + abs(end - node.height) / speed, reached))
        return times

    def _top_speed(self, edge: Edge, *, upwards: bool) -> float:
        return self._layout.buffer.bands[edge.regime].top_speed(upwards=upwards)
