"""The Markov chain on (node, state).

From a node a state either enters an edge, and comes out at one of its ends by the slab's matrices, or is held until
the driver moves it. With time discounted at the rate s, the mean visits of this chain give the Laplace transform of any
quantity in time. With s = 0 they give the steady state, and the chances and means of passages.

A noisy state's row is the sum of its rows in the two slabs, which says that u' is continuous. At an end it has only
one, which is the reflection u' = 0. These rows are rates, and their "visits" are local time, in units of
`buffer.length`.
"""

import math
from collections.abc import Callable

import numpy as np

from fluidq import _limits
from fluidq._progress import tracked
from fluidq._types import Array
from fluidq.analytic.network.graph._edge import EdgeSlabs
from fluidq.analytic.network.graph._elimination import NodeChain
from fluidq.analytic.network.graph._layout import Edge, Layout, Node, Ports, Stop

# Of one matrix for each edge and member of a stack. Its doubling sequence keeps some tens of those.
_BATCH_ENTRIES = 2**19
_ENDLESS_TURNS = 100  # the changes of state over the height that stands for an endless edge, in a count of its cost
_USUAL_DOUBLINGS = 8  # of an edge, beyond those that its changes of state ask for

# Rough seconds for one doubling of one slab in a stack: a constant, and the factors of its size squared and cubed.
_SECONDS = (1.5e-6, 6e-8, 3e-10)
_WITH_SHALLOWER_CUTS = 3  # each cut of a driver has a quarter more states than the last, and all are kept
_FEWER = "use fewer states or regimes; `simulate` still works"


class Network:
    """The chain of a layout at the discount rates `s`, which are all 0 or all not.

    With `cuts`, the height at which the layout stops paths takes each of those values in turn, along the last axis of
    the stack. No other height of the layout may lie between them. A `shallow` network has the same ways through
    it, but no edge that is hard to cross.

    `killed`, `stopped` and `hold_times` are by node: the chance that a step from each state never ends, the chance
    that it ends at a stop, and the discounted time for which the state is held, which for a phase of a jump is a
    volume.
    """

    def __init__(self, layout: Layout, s: Array, cuts: Array | None = None, *, shallow: bool = False) -> None:
        entries = _slab_count(layout) * layout.buffer.size**2 * (_WITH_SHALLOWER_CUTS if layout.buffer.is_cut else 1)
        _limits.enforce(entries, _limits.SLAB_ENTRIES, "entries in the matrices of this buffer", _FEWER)
        self.layout = layout
        self.s = s
        self._cuts = cuts
        self._shallow = shallow
        self._stack = s.shape if cuts is None else np.broadcast_shapes(s.shape, cuts.shape)
        self.slabs = {edge: self._slabs_of(edge) for edge in layout.edges}
        self.killed = {node: self._zeros() for node in layout.ports}
        self.stopped = {side: {node: self._zeros() for node in layout.ports} for side in Stop}
        self.hold_times = {node: self._zeros() for node in layout.ports}
        self._moves: dict[Node, dict[Node, Array]] = {node: {} for node in layout.ports}
        for node, ports in layout.ports.items():
            self._hold(node, ports.held)
            self._diffuse(node, ports)
            self._rise(node, ports)
            self._fall(node, ports)

    def chain(self) -> NodeChain[Node]:
        """Return the chain, ready to be solved once."""
        moves = {node: dict(targets) for node, targets in self._moves.items()}
        stopped = {node: self.stopped[Stop.BELOW][node] + self.stopped[Stop.ABOVE][node] for node in moves}
        return NodeChain(moves, stopped, dict(self.killed), self.s)

    def pushes(self, node: Node, *, upwards: bool) -> Array:
        """Return the volume that each visit to an end of the buffer would carry past it."""
        band = self.layout.buffer.bands[node.regime]
        pushes: Array = self.hold_times[node] * np.maximum(band.rates if upwards else -band.rates, 0)
        pushes[..., band.is_noisy] = self.layout.buffer.length
        return pushes

    def _zeros(self, *more: int) -> Array:
        return np.zeros((*self._stack, self.layout.buffer.size, *more), dtype=self.s.dtype)

    def _slabs_of(self, edge: Edge) -> EdgeSlabs:
        stops = self.layout.stops
        height: Array | float = edge.high - edge.low
        if self._cuts is not None and edge.high == stops.beyond < math.inf:
            height = self._cuts - edge.low
        elif self._cuts is not None and edge.low == stops.below and stops.beyond == math.inf:
            height = edge.high - self._cuts
        band = self.layout.buffer.bands[edge.regime]
        if self._shallow and edge.high < math.inf and band.turns:
            height = min(edge.high - edge.low, 1 / band.turns)
        return EdgeSlabs(band, self.s, height, self.layout.buffer.length)

    def _steps(self, node: Node, target: Node) -> Array:
        if target not in self._moves[node]:
            self._moves[node][target] = self._zeros(self.layout.buffer.size)
        return self._moves[node][target]

    def _hold(self, node: Node, held: Array) -> None:
        if not len(held):
            return
        off = self.layout.buffer.off_at(node.height, node.regime)[held]
        s = self.s[..., None] * self.layout.buffer.clock[held]
        if node.height == 0 == self.layout.stops.below:
            s = np.abs(s)  # a busy period leaves here at once, so the idle time must not make its transform diverge
        pace = off.sum(-1) + s
        if not self.s.any():
            pace = np.where(pace == 0, 1.0, pace)  # a state that is held for ever is a trap, whatever its pace
        elif not np.iscomplexobj(pace):
            pace = np.where(pace > 0, pace, np.nan)
        self._steps(node, node)[..., held, :] += off / pace[..., None]
        self.killed[node][..., held] = s / pace
        self.hold_times[node][..., held] = 1 / pace

    def _diffuse(self, node: Node, ports: Ports) -> None:
        """Rates R that sum to 0 enter the chain as the steps I + R. A sticky state also moves as the driver does."""
        if not len(ports.noisy):
            return
        steps = self._steps(node, node)
        steps[..., ports.noisy, ports.noisy] += 1
        times = self.layout.buffer.length / ports.speeds_back
        moves = self.layout.buffer.off_at(node.height, node.regime)[ports.sticky] * times[:, None]
        killed = self.s[..., None] * times
        steps[..., ports.sticky, :] += moves
        steps[..., ports.sticky, ports.sticky] -= moves.sum(1) + killed
        self.killed[node][..., ports.sticky] = killed
        self.hold_times[node][..., ports.sticky] = times

    def _rise(self, node: Node, ports: Ports) -> None:
        edge = ports.upper
        if edge is None:
            return
        if node.height == self.layout.stops.beyond:
            self.stopped[Stop.ABOVE][node][..., ports.rising] = 1
            return
        slabs = self.slabs[edge]
        rows = slabs.band.places(ports.rising, upwards=True)
        self.killed[node][..., ports.rising] += np.where(slabs.diverges[..., None], np.nan, slabs.lost[..., rows])
        self._arrive(node, ports.rising, edge, edge.low, slabs.top.returns[..., rows, :])
        if not slabs.endless:
            self._arrive(node, ports.rising, edge, edge.high, slabs.top.climbs[..., rows, :])

    def _fall(self, node: Node, ports: Ports) -> None:
        edge = ports.lower
        if edge is None:
            return
        slabs = self.slabs[edge]
        rows = slabs.band.places(ports.falling, upwards=False)
        killed = slabs.top.killed_from_ceiling[..., rows]
        self.killed[node][..., ports.falling] += np.where(slabs.diverges[..., None], np.nan, killed)
        self._arrive(node, ports.falling, edge, edge.high, slabs.top.rebounds[..., rows, :])
        self._arrive(node, ports.falling, edge, edge.low, slabs.top.descends[..., rows, :])

    def _arrive(self, node: Node, states: Array, edge: Edge, height: float, chances: Array) -> None:
        """Record that `states` of a node leave an edge at one end, with these chances of each state moving that way."""
        band = self.layout.buffer.bands[edge.regime]
        arriving = band.down if height == edge.low else band.up
        if not len(arriving):
            return
        target = self.layout.arrival(edge, height)
        if isinstance(target, Stop):
            self.stopped[target][node][..., states] += chances.sum(-1)
        elif (rule := self.layout.buffer.rule_at(height)) is not None:
            self._steps(node, target)[..., states, :] += chances @ rule[arriving]
        else:
            self._steps(node, target)[..., states[:, None], arriving] += chances


def in_batches(function: Callable[[Array], Array], s: Array, layout: Layout, width: int = 1) -> Array:
    """Call a function on as many rates at a time as memory allows, if each makes a stack of `width` networks."""
    entries = width * (len(layout.edges) + 1) * layout.buffer.size**2
    count = 1 + _BATCH_ENTRIES // entries
    return np.concatenate([function(s[first : first + count]) for first in tracked(range(0, len(s), count))])


def seconds_for(layout: Layout) -> float:
    """Return the rough time that a layout takes at one complex rate in a stack."""
    constant, square, cube = _SECONDS
    doubling = constant + square * layout.buffer.size**2 + cube * layout.buffer.size**3
    return _slab_count(layout) * doubling


def _slab_count(layout: Layout) -> int:
    """About so many matrices of all states by all states are made, and kept."""
    count = len(layout.ports)
    for edge in layout.edges:
        band = layout.buffer.bands[edge.regime]
        turns = band.turns * (edge.high - edge.low) if edge.high < math.inf else _ENDLESS_TURNS
        count += _USUAL_DOUBLINGS + int(math.log2(1 + turns))
    return count
