"""The steady state of the walk in a buffer, and what can be read off it.

Each result comes in versions, along its first axis: from the best solution, and from those with fewer terms.
`SteadyWalk.estimate` turns them into a value and its error.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fluidq._types import Array
from fluidq.analytic.transform.walk._jump import Increment
from fluidq.analytic.transform.walk._kinks import Kinks
from fluidq.analytic.transform.walk._mesh import FLOOR, Resolution, is_narrowest, roughness, spread
from fluidq.analytic.transform.walk._moves import as_coefficients, convolve, norms
from fluidq.analytic.transform.walk._piecewise import Piecewise
from fluidq.analytic.transform.walk._solve import solve_walk
from fluidq.analytic.transform.walk._walk import Walk

_ROUNDING = 1e-12  # of the drift over the turnover, as the matrices hold it
_CANCELLED = 1e-13  # of the chance of being near an end: 30 times what is seen where the time at the end is 0
_SAME_PLACE = 1e-12  # a point this near an edge or an atom, relatively, is on it
_LAYERS = 30  # further than this from an edge, in widths of the layer, what the layer does has died away
_STEPS_SAFETY = 4  # on the change between versions, where the level has many atoms
_SAWTOOTH = 5e-4  # times the squared step of a lattice, in units of the scale
_HEAVY_ATOMS = 32  # of a rise, whose own points of reading are judged
_POINTWISE = 2  # the error of a solution at a single point, in units of the roughness of its cell


class BothTails(NamedTuple):
    """P(X > x) and P(X <= x), for x from 0 up to the top."""

    above: Piecewise
    below: Piecewise


class SteadyWalk:
    """The laws of the level `before_rise` and `before_fall`. With a middle state, both are its law there.

    An infinite buffer is cut at a far `top`. The share `escaped` of all time is then taken to lie beyond it; that is
    the share with which the level at 0 absorbs exactly the drift. Results for the level include it.
    """

    def __init__(self, walk: Walk, buffer: float, resolution: Resolution) -> None:
        self.walk = walk
        self.endless = buffer == math.inf
        self._balance, versions = solve_walk(walk, buffer, resolution)
        self.edges = self._balance.edges
        self.top = float(self.edges[-1])
        self.before_rise = BothTails(*(Piecewise(self.edges, versions[:, 0, side]) for side in (0, 1)))
        self.before_fall = BothTails(*(Piecewise(self.edges, versions[:, 1, side]) for side in (0, 1)))

    def estimate(self, versions: Array, unit: float = 1.0) -> tuple[Array, Array]:
        """Return the value and the error of a result that is `unit` times a probability."""
        value, error = spread(versions)
        rises, falls = self.walk.rises, self.walk.falls
        depth = 1 + np.abs(np.log(np.clip(np.abs(value) / unit, FLOOR, 1)))
        false_drift = _ROUNDING + rises.jump.bias + falls.jump.bias
        relative = false_drift * self._sensitivity * depth + rises.jump.blur + falls.jump.blur
        if self.walk.is_discrete and len(versions) > 1:
            # Polynomials stand in for steps. More terms help little then, and a lattice's steps may be unseen.
            error *= _STEPS_SAFETY
            relative += _SAWTOOTH * ((self.walk.lattice or 0.0) / self.walk.scale) ** 2
        lost = self._sensitivity * rises.rate * rises.jump.lost / self.walk.turnover
        return value, error + relative * np.abs(value) + unit * (lost + self._cut_error + self._noise + FLOOR)

    @cached_property
    def _sensitivity(self) -> float:
        """The relative change of a result with that of the mean jump: large near zero drift, if the buffer is large."""
        walk = self.walk
        return float(walk.turnover / max(abs(walk.drift), walk.net_spread_over(self.top)))

    @cached_property
    def _noise(self) -> float:
        """Bounded jumps may take the level near an end, but never to it. The time there is then left with rounding."""
        walk = self.walk
        if self.endless or not walk.alternates:
            return 0.0
        within_a_fall = min(walk.falls.jump.mean, self.top / 2)
        within_a_rise = min(walk.rises.jump.mean, self.top / 2)
        near_floor = self.before_rise.below(np.array([within_a_fall]))[0, 0]
        near_top = self.before_fall.above(np.array([self.top - within_a_rise]))[0, 0]
        return _CANCELLED * float(min(abs(near_floor), abs(near_top)))

    @cached_property
    def _cut_error(self) -> float:
        """Only falls that reach halfway down from the cut can tell where the escaped share lies."""
        if not self.endless:
            return 0.0
        long_falls = self.walk.falls.rate * self.walk.falls.jump.excess(np.array([self.top / 2]))[0]
        return float(abs(self.escaped[0, 0]) * min(2 * long_falls / abs(self.walk.drift), 1))

    def estimate_moment(self, versions: Array, order: int) -> tuple[Array, Array]:
        """Return the value and the error of a moment of the level."""
        value, error = spread(versions)
        _, at_one = self.estimate(np.ones((1, 1)))
        _, at_zero = self.estimate(np.zeros((1, 1)))
        # An error that all probabilities share counts as far out as the area that it comes from.
        rise = self.walk.rises.jump
        furthest = np.float64(min(rise.doubt.end, self.top) if rise.doubt else 0.0)
        shared = at_zero * min(rise.lost_at, self.top) * furthest ** (order - 1)
        return value, _STEPS_SAFETY * error + order * at_one * np.abs(value) + shared

    # The ends of the buffer.

    @property
    def at_floor(self) -> Array:
        """The chance that a rise begins at 0."""
        return self._with_escaped(self.before_rise.below.at_starts[:, :1], 0.0)

    @property
    def at_top(self) -> Array:
        """The chance that a fall begins at the top."""
        return self.before_fall.above.at_ends[:, -1:]

    @property
    def empty_in_falls(self) -> Array:
        """The share of time at 0 during falls."""
        return self.falling_below(np.zeros(1))

    @property
    def empty_in_middle(self) -> Array:
        """The share of time at 0 in the middle state."""
        stays = self.walk.middle_share if self.walk.middle_slope <= 0 else 0.0
        return stays * self.at_floor

    @property
    def busy(self) -> Array:
        """The share of time above 0."""
        zero = np.zeros(1)
        in_middle = self.middle_above(zero) if self.walk.middle_slope <= 0 else self.walk.middle_share
        return np.asarray(self.walk.rises.share + self.falling_above(zero) + in_middle)

    @cached_property
    def full_in_rises(self) -> Array:
        """The share of time at the top during rises."""
        return self._rising_above(np.array([self.top]))

    @cached_property
    def full_in_middle(self) -> Array:
        """The share of time at the top in the middle state."""
        stays = self.walk.middle_share if self.walk.middle_slope >= 0 else 0.0
        return stays * self.before_rise.above.at_ends[:, -1:]

    @cached_property
    def loss_rate(self) -> Array:
        """The volume that the top turns away per unit time."""
        return self.walk.rises.speed * self.full_in_rises + self.walk.middle_slope * self.full_in_middle

    @property
    def shortfall_rate(self) -> Array:
        """The volume by which the level would fall below 0, per unit time."""
        return self.walk.falls.speed * self.empty_in_falls - self.walk.middle_slope * self.empty_in_middle

    @cached_property
    def escaped(self) -> Array:
        """The share of time beyond the cut of an infinite buffer."""
        if not self.endless:
            return np.zeros((1, 1))
        return self.loss_rate / (self.loss_rate - self.walk.drift)

    # The level, jointly with the kind of period, for x below the top.

    def rising_above(self, x: Array) -> Array:
        """Return P(level > x, in a rise)."""
        return self._with_escaped(self._rising_above(x), self.walk.rises.share)

    def rising_below(self, x: Array) -> Array:
        """Return P(level <= x, in a rise)."""
        rises = self.walk.rises
        volume = convolve(rises.jump.table, self.before_rise.below, x, from_below=True)
        volume -= self.at_floor * _smoothed_area(rises.jump, x)
        return self._with_escaped(rises.rate / rises.speed * volume, 0.0)

    def falling_above(self, x: Array) -> Array:
        """Return P(level > x, in a fall)."""
        falls = self.walk.falls
        volume = convolve(falls.jump.table, self.before_fall.above, x, from_below=False)
        volume -= self.at_top * _smoothed_area(falls.jump, self.top - x)
        return self._with_escaped(falls.rate / falls.speed * volume, falls.share)

    def falling_below(self, x: Array) -> Array:
        """Return P(level <= x, in a fall)."""
        falls = self.walk.falls
        volume = convolve(falls.jump.table, self.before_fall.below, x, from_below=False)
        volume += falls.jump.excess(self.top - x) - (1 - self.at_top) * _smoothed_area(falls.jump, self.top - x)
        return self._with_escaped(falls.rate / falls.speed * volume, 0.0)

    def middle_above(self, x: Array) -> Array:
        """Return P(level > x, in the middle state)."""
        share = self.walk.middle_share
        return self._with_escaped(share * self._read(self.before_rise.above, x), share)

    def middle_below(self, x: Array) -> Array:
        """Return P(level <= x, in the middle state)."""
        return self._with_escaped(self.walk.middle_share * self._read(self.before_rise.below, x), 0.0)

    def _rising_above(self, x: Array) -> Array:
        """A rise from y spends the time E (U - (x - y))+ / speed above x, and never more than its own length."""
        rises = self.walk.rises
        volume = convolve(rises.jump.table, self.before_rise.above, x, from_below=True)
        volume += rises.jump.excess(x) - self.before_rise.above.at_starts[:, :1] * _smoothed_area(rises.jump, x)
        return np.asarray(rises.rate / rises.speed * volume)

    def _with_escaped(self, below_cut: Array, share: float) -> Array:
        return np.asarray((1 - self.escaped) * below_cut + self.escaped * share)

    def _read(self, function: Piecewise, x: Array) -> Array:
        """A step that is all but at x counts as lying there. Only the step moves: under a high top the law is steep."""
        cells = function.cell_of(x)
        nudged_cells = function.cell_of(self._nudged(x))
        values = function(x)
        up_to_edge = values - function.at_ends[:, cells]
        return np.where(nudged_cells > cells, function.at_starts[:, nudged_cells] + up_to_edge, values)

    def _nudged(self, x: Array) -> Array:
        return np.minimum(x * (1 + _SAME_PLACE), np.nextafter(self.top, 0))

    def doubt_at(self, x: Array) -> Array:
        """Return what the versions may not show of the error in the law before a rise, when it is read at points.

        That is detail inside the cell, and a layer too thin for it, which leaves a step at the cell's edge.
        """
        tail = self.before_rise.above
        cells = tail.cell_of(self._nudged(x))
        steps = np.pad(np.abs(_steps(tail, below=1.0, above=0.0)[0, 1:-1]), 1)
        reach = _LAYERS * self.walk.layer
        at_start = np.where(x - self.edges[cells] < reach, steps[cells], 0.0)
        at_end = np.where(self.edges[cells + 1] - x < reach, steps[cells + 1], 0.0)
        in_layers = at_start + at_end if reach else 0.0
        in_cells = np.maximum(self._detail[cells], self._detail[tail.cell_of(x)])
        return np.asarray(in_cells + in_layers)

    @cached_property
    def _detail(self) -> Array:
        """The error at a point of each cell. Under a very high top, one that cannot be split may span many jumps."""
        low, high = self.edges[:-1], self.edges[1:]
        jumps_spanned = np.where(is_narrowest(low, high), (high - low) / self.walk.scale, 0.0)
        return np.asarray(_POINTWISE * (1 + jumps_spanned) * self.roughness)

    @cached_property
    def roughness(self) -> Array:
        """Of the law before a rise, in each cell."""
        return np.asarray(np.minimum(*(roughness(side.coefficients[0]) for side in self.before_rise)))

    # Jumps that pass a height.

    def rises_past(self, x: Array) -> Array:
        """Return the chance that a rise begins at or below x and would end above it, if there were no top."""
        jump, tail = self.walk.rises.jump, self.before_rise.above
        atoms = -_steps(tail, below=1.0, above=0.0)
        slack = _SAME_PLACE * x
        distance = x - self.edges[:, None]
        from_edges = atoms @ np.where(distance >= -slack, jump.sf(np.maximum(distance, 0), slack), 0.0)
        from_cells = -convolve(jump.table, tail.derivative(), x, from_below=True)
        return self._with_escaped(from_edges + from_cells, 0.0)

    def doubt_of_rises_past(self, x: Array) -> Array:
        """Return what the versions may not show of its error: an atom of the rise reads the law at a single point."""
        atoms = self.walk.rises.jump.atoms
        if atoms is None:
            return np.zeros(len(x))
        heaviest = Kinks(atoms.values, atoms.masses).heaviest(_HEAVY_ATOMS)
        starts = x[:, None] - heaviest.places
        doubts = np.where(starts > 0, self.doubt_at(np.maximum(starts, 0)), 0.0) * heaviest.weights
        return np.asarray(np.linalg.norm(doubts, axis=1))

    def falls_left_over(self, volume: Array, *, or_as_much: bool = False) -> Array:
        """Return the chance that a fall begins above 0, and on reaching 0 has more than `volume` left to go."""
        tie_break = 1 - _SAME_PLACE if or_as_much else 1 + _SAME_PLACE
        jump, law = self.walk.falls.jump, self.before_fall.below
        atoms = _steps(law, below=0.0, above=1.0)
        # With a rising middle state the level has no atom at 0, and this one only makes up for the first cell.
        if self.walk.middle_slope <= 0:
            atoms[:, 0] = 0
        from_edges = atoms @ jump.sf((volume + self.edges[:, None]) * tie_break)
        from_cells = convolve(jump.table, law.derivative(), -volume, from_below=False)
        return self._with_escaped(from_edges + from_cells, 0.0)

    # Moments.

    def rising_moment(self, order: int) -> Array:
        """Return E(level^order; in a rise, below the top). The density there is the rate of crossing over the speed."""
        rises = self.walk.rises
        crossings = self._changed(self._balance.rise, self.before_rise.above, self._balance.rise_in)
        return np.asarray(rises.rate / rises.speed * crossings.moment(order)[:, None] * (1 - self.escaped))

    def other_moment(self, order: int) -> Array:
        """Return E(level^order; in a fall or in the middle state, up to the top)."""
        falls = self.walk.falls
        crossings = self._changed(-self._balance.fall, self.before_fall.above, 0.0)
        falling = falls.rate / falls.speed * crossings.moment(order)
        middle = self.walk.middle_share * order * self.before_rise.above.moment(order - 1)
        return np.asarray((falling + middle)[:, None] * (1 - self.escaped))

    def _changed(self, matrix: Array, function: Piecewise, incoming: Array | float) -> Piecewise:
        sizes = norms(self.edges, function.terms)
        vectors = [matrix @ (version.T.ravel() * sizes) + incoming for version in function.coefficients]
        return Piecewise(self.edges, np.array([as_coefficients(self.edges, each, function.terms) for each in vectors]))


def _smoothed_area(jump: Increment, u: Array) -> Array:
    """What the table's smoothing of atoms takes from the area past u. It matters only beside an atom of the level."""
    if not (jump.atoms and jump.blur):
        return np.zeros(len(u))
    return np.asarray(jump.excess(u) - jump.table.integral_from(u) - jump.beyond)


def _steps(function: Piecewise, below: float, above: float) -> Array:
    """The step of each version at each edge, given the values below and above the mesh."""
    after = np.insert(function.at_starts, len(function.widths), above, axis=1)
    before = np.insert(function.at_ends, 0, below, axis=1)
    return np.asarray(after - before)
