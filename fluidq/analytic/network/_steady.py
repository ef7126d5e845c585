"""The steady state with regimes, rules at the ends, jumps or noise: the stationary visits of the network at s = 0."""

import math
from functools import cached_property

import numpy as np

from fluidq._types import Array
from fluidq.analytic.distributions import Distribution, Estimate, Joint, Tails, outside_too
from fluidq.analytic.network.graph import Layout, Network, Node, Occupancy

FLOOR = Node(height=0.0, regime=0)
_ROWS_AT_A_TIME = 2**18  # points x states
_SECONDS_FOR_A_POINT, _SECONDS_FOR_AN_ENTRY = 1e-6, 2e-9


class StationaryOccupancy:
    """The long run. In `occupancy`, visits are rates per unit time, and times are shares."""

    def __init__(self, layout: Layout) -> None:
        self.buffer = layout.buffer
        self.layout = layout
        network = Network(self.layout, np.zeros(()))
        self.occupancy = Occupancy(network, network.chain().stationary_visits())
        self.occupancy.rescale(1 / self.regime_shares().sum())

    def highest_level(self) -> float:
        """Return the end of the level's support.

        Behind an edge that is very hard to cross, the visits underflow. A shallow network still has them.
        """
        highest = _highest_in(self.occupancy)
        if all(edge.high <= highest for edge in self.layout.edges):
            return highest
        shallow = Network(self.layout, np.zeros(()), shallow=True)
        return _highest_in(Occupancy(shallow, shallow.chain().stationary_visits()))

    def regime_shares(self) -> Array:
        """Return the share of time in each regime."""
        return self._in_each_regime(values=None)[:, 0]

    def regime_shares_by_state(self) -> Array:
        """Return the share of time in each regime, a row each, and each state."""
        return self._in_each_regime(values=np.eye(self.buffer.size, len(self.buffer.names)))

    def _in_each_regime(self, values: Array | None) -> Array:
        """Return a row for each regime: its time, or its amounts if `values` has those per unit time, a row a state."""
        amounts = np.zeros((len(self.buffer.bands), 1 if values is None else values.shape[1]))
        for node in self.layout.ports:
            held = self.occupancy.held(node)
            amounts[node.regime] += held.sum() if values is None else held @ values
        for edge in self.layout.edges:
            amounts[edge.regime] += self.occupancy.inside(edge, values)
        return amounts

    def p_shortfall(self) -> float:
        """Return the share of time at level 0 in a state that would fall on."""
        return float(self.occupancy.held(FLOOR)[self.buffer.bands[0].rates < 0].sum())

    @cached_property
    def flows(self) -> Array:
        """The mean rates of the input and of the demand, with the jumps."""
        total = sum(self.occupancy.held(node) @ self._flows_at(node) for node in self.layout.ports)
        for edge in self.layout.edges:
            total = total + self.occupancy.inside(edge, self._flows_in(edge.regime))
        return np.asarray(total)

    def _flows_in(self, regime: int) -> Array:
        flows = self.buffer.bands[regime].flows
        assert flows is not None
        return np.column_stack(flows)

    def _flows_at(self, node: Node) -> Array:
        """A state that a threshold holds takes the mix of the two regimes in which its net rate is 0.

        If it is noisy on one side, it has the flows of the other.
        """
        if node.height == self.buffer.top or node.height < self.buffer.highest_in(node.regime):
            return self._flows_in(node.regime)
        below, above = self.buffer.bands[node.regime : node.regime + 2]
        slides = (below.rates > 0) & (above.rates <= 0) & ~below.is_noisy & ~above.is_noisy
        share_above = np.divide(below.rates, below.rates - above.rates, out=1.0 * below.is_noisy, where=slides)[:, None]
        return np.asarray(
            (1 - share_above) * self._flows_in(node.regime) + share_above * self._flows_in(node.regime + 1)
        )

    def switch_rate(self) -> float:
        """Return the rate of arriving where a regime with `until` begins, and of rising over a plain threshold."""
        total = 0.0
        for edge in self.layout.edges:
            if edge.high < math.inf and self.layout.node_at(edge, edge.high).regime > edge.regime:
                total += self.occupancy.exits(edge, upwards=True).sum()
        for node, ports in self.layout.ports.items():
            if ports.upper is not None and ports.upper.regime > node.regime:
                total += self.occupancy.visits[node][ports.rising].sum()
        return float(total)


def _highest_in(occupancy: Occupancy) -> float:
    entered = [edge.high for edge, entries in occupancy.entries.items() if entries.any()]
    visited = [node.height for node, visits in occupancy.visits.items() if visits.any()]
    return max(entered + visited)


class StationaryLevel(Distribution, Joint):
    """The level at a random time, with atoms at the ends and at the thresholds that hold it."""

    def __init__(self, steady: StationaryOccupancy) -> None:
        super().__init__()
        self._steady = steady
        self._occupancy = steady.occupancy
        self._accuracy = steady.buffer.accuracy
        self.top = steady.buffer.top if steady.buffer.is_cut else steady.highest_level()
        self.scale = min((float(slabs.step) for slabs in self._occupancy.network.slabs.values()), default=1.0)
        self.marks = steady.layout.heights
        self.cost = _SECONDS_FOR_A_POINT + _SECONDS_FOR_AN_ENTRY * steady.buffer.size**2
        self._chunk = 1 + _ROWS_AT_A_TIME // steady.buffer.size

    def _tails(self, x: Array) -> Tails:
        split = self._occupancy.split(x)
        total = split.below[:, 0] + split.above[:, 0]
        sf = split.above[:, 0] / total
        return Tails(cdf=split.below[:, 0] / total, sf=sf, error=self._accuracy * sf)

    def density_inside(self, x: Array) -> Array:
        return self._occupancy.split(np.minimum(x, np.nextafter(self.top, 0))).density[:, 0]

    def by_state(self, x: Array) -> tuple[Array, Array]:
        levels = x.ravel()
        inside = (levels >= 0) & (levels < self.top)
        with np.errstate(all="ignore"):
            split = self._occupancy.split(np.where(inside, levels, 0.0), by_state=True)
        return outside_too(x, split.below, split.above, self.top)

    @cached_property
    def _unit(self) -> float:
        """The mean. Distances are counted in it, so that their powers stay in range."""
        return float(self._occupancy.moment(1, self.scale) * self.scale) or self.scale

    def _moment(self, order: int) -> Estimate:
        value = float(self._occupancy.moment(order, self._unit) * np.float64(self._unit) ** order)
        return Estimate(value, order * self._accuracy * value)

    def var(self) -> float:
        """Return the variance, from the moments about the node nearest the mean: those about 0 could cancel."""
        heights = self._steady.layout.heights
        centre = float(heights[np.abs(heights - self.mean()).argmin()])
        with np.errstate(all="ignore"):
            first = self._occupancy.moment(1, self._unit, centre)
            second = self._occupancy.moment(2, self._unit, centre)
            return max(float((second - first**2) * np.float64(self._unit) ** 2), 0.0)


class RegimeCount(Distribution, Joint):
    """The number of the regime at a random time."""

    whole = True

    def __init__(self, steady: StationaryOccupancy) -> None:
        super().__init__()
        self._steady = steady
        shares = steady.regime_shares()
        self._shares = shares / shares.sum()
        self._accuracy = steady.buffer.accuracy
        self.top = float(len(shares) - 1)

    def _tails(self, x: Array) -> Tails:
        regimes = x.astype(int)
        sf = np.cumsum(self._shares[::-1])[::-1][regimes + 1]
        return Tails(cdf=np.cumsum(self._shares)[regimes], sf=sf, error=self._accuracy * sf)

    def density_inside(self, x: Array) -> Array:
        return np.asarray(self._shares[x.astype(int)])

    def by_state(self, x: Array) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            shares = self._steady.regime_shares_by_state()
        is_passed = np.arange(len(shares)) <= x.reshape(-1, 1)
        return outside_too(x, below=is_passed @ shares, above=~is_passed @ shares, top=self.top)

    def _moment(self, order: int) -> Estimate:
        value = float(self._shares @ np.arange(len(self._shares), dtype=float) ** order)
        return Estimate(value, self._accuracy * value)

    def var(self) -> float:
        """Return the variance."""
        return float(self._shares @ (np.arange(len(self._shares)) - self.mean()) ** 2)
