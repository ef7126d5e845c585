"""The peak of a busy period.

Turned upside down, the chance that the walk passes x before it returns to 0 obeys the equations of the steady state in
a buffer of size x (Siegmund, 1976). So P(peak > x) is the chance that a rise overflows that buffer, and each point
takes one solution of the walk.

D. Siegmund (1976), The equivalence of absorbing and reflecting barrier problems for stochastically monotone Markov
processes, Annals of Probability 4, 914-924.
"""

from typing import NamedTuple

import numpy as np

from fluidq._progress import tracked
from fluidq._types import Array
from fluidq.analytic.distributions import Estimate
from fluidq.analytic.transform._tail import ByTail
from fluidq.analytic.transform.walk import FLOOR, Resolution, SteadyWalk, Walk, gauss, nodes_in

_RESOLUTION = Resolution(tolerance=1e-5, cells=80)  # the result averages over the cells, and is far better than they
_SECONDS, _SHORTCUT_SECONDS = 0.05, 0.005  # a point
_SHORTCUT_ERROR = 1e-5  # relative; a point that the shortcut does worse is solved on its own
_ON_LATTICE = 1e-12

# The integral of the tail, for a moment.
_NODES = 8
_WIDENING = 4.0
_FIRST_KINKS = 6
_SPENT = 1e-8  # the share of a moment that may be left out, or be guessed from the power of the tail
_SMOOTH = 2e-5  # the roughness of all panels together, over the moment, at which they are no longer halved
_MOST_POINTS = 480


class _Points(NamedTuple):
    """The tail and its error, and the factor with which each atom of the first rise is a step in it."""

    sf: Array
    error: Array
    steps: Array


class Peak(ByTail):
    """`memoryless` is the steady state of the model itself, if its falls are exponential and take turns with its rises.

    In all buffers the level then has the same law up to a factor (Takacs, 1967), so that one solution serves every x.
    """

    mean_points = 150
    _chunk = 256

    def __init__(self, walk: Walk, top: float, memoryless: SteadyWalk | None = None) -> None:
        super().__init__(walk.scale, index=walk.rises.jump.index, top=top)
        self._walk = walk
        self._memoryless = memoryless if walk.drift < 0 else None
        self.cost = _SHORTCUT_SECONDS if self._memoryless else _SECONDS

    def _positive_tail(self, x: Array) -> tuple[Array, Array]:
        points = self._at(x)
        return points.sf, points.error

    def _at(self, x: Array) -> _Points:
        rise = self._walk.rises.jump
        sf, error, steps = np.zeros(len(x)), np.full(len(x), np.inf), np.zeros(len(x))
        if self._memoryless:
            sf, error, steps = self._by_shortcut(self._memoryless, x)
        for index in tracked(np.flatnonzero(~(error <= _SHORTCUT_ERROR * sf + self._no_better))):
            sf[index], error[index], steps[index] = self._by_own_buffer(x[index])
        if rise.doubt:
            error += rise.doubt(x)
        # A rise of length 0 begins no busy period.
        return _Points(sf / rise.positive, error / rise.positive, steps / rise.positive)

    @property
    def _no_better(self) -> float:
        """The error that a solution of its own would have too."""
        return 10 * float(self._memoryless.estimate(np.zeros((1, 1)))[1].item()) if self._memoryless else 0.0

    def _by_shortcut(self, steady: SteadyWalk, x: Array) -> _Points:
        """P(a rise passes x) / P(it begins at or below x). The latter is also the law of the level in the falls."""
        near = np.minimum(x, steady.top / 2 if steady.endless else steady.top)
        begins_below = steady.falling_below(near) / self._walk.falls.share
        sf, error = steady.estimate(steady.rises_past(near) / begins_below)
        error += steady.doubt_of_rises_past(near) / begins_below[0]
        far = x > near
        error[far] += np.abs(sf[far])
        sf[far] = 0
        return _Points(sf, error, steps=steady.at_floor[0] / begins_below[0])

    def _by_own_buffer(self, x: float) -> tuple[float, float, float]:
        walk = self._walk
        top = height = x
        if walk.lattice:
            # The tail is flat between lattice points. Half a step up, a smooth stand-in for the steps is right too.
            top = walk.lattice * np.floor(x / walk.lattice * (1 + _ON_LATTICE))
            height = top + walk.lattice / 2
            if top == 0:
                return walk.rises.jump.positive, 0.0, 1.0
        steady = SteadyWalk(walk, float(top), _RESOLUTION)
        if walk.middle_slope > 0:  # a busy period begins in the middle state
            sf, error = steady.estimate(steady.at_top)
            return sf.item(), error.item(), 0.0
        sf, error = steady.estimate(steady.rises_past(np.array([height])))
        error += steady.doubt_of_rises_past(np.array([height]))
        return sf.item(), error.item(), steady.at_floor[0].item()

    def _finite_moment(self, order: int) -> Estimate:
        """Integrate n x^(n - 1) P(peak > x) by Gauss panels, halving the roughest while the points last."""
        edges, further = self._first_panels(order)
        low, high = edges[:-1], edges[1:]
        parts, rough, inherited = self._integrals(low, high, order)
        spent = len(low) * _NODES
        while rough.sum() > _SMOOTH * parts.sum() and spent < _MOST_POINTS * _SECONDS / self.cost:
            worst = rough >= rough.max() / 4
            middle = (low + high)[worst] / 2
            new_low, new_high = np.append(low[worst], middle), np.append(middle, high[worst])
            new_parts, new_rough, new_inherited = self._integrals(new_low, new_high, order)
            low, high = np.append(low[~worst], new_low), np.append(high[~worst], new_high)
            parts = np.append(parts[~worst], new_parts)
            rough = np.append(rough[~worst], new_rough)
            inherited = np.append(inherited[~worst], new_inherited)
            spent += len(new_low) * _NODES
        return Estimate(parts.sum() + further.value, rough.sum() + inherited.sum() + further.error)

    def _first_panels(self, order: int) -> tuple[Array, Estimate]:
        """Panels that widen until the rest of the moment is known, and that rest."""
        edges = [0.0, self.scale]
        further = Estimate(0.0, 0.0)
        largest = previous = 0.0
        while edges[-1] < self.top:
            tails = self.tails_at(edges[-1])
            weight = float(tails.sf * edges[-1] ** order)
            largest = max(largest, weight)
            rest = weight * order / (self._index - order)
            # How far the last panel was from the power law.
            gap = abs(weight * _WIDENING ** (self._index - order) / previous - 1) if rest and previous else 1.0
            doubt = gap * rest if rest else weight
            if doubt <= _SPENT * largest or tails.sf <= max(tails.error, FLOOR):
                further = Estimate(rest, doubt + float(tails.error * edges[-1] ** order))
                break
            previous = weight
            edges.append(min(_WIDENING * edges[-1], self.top))
        kinks = self._walk.kinks(edges[-1], from_top=False).heaviest(_FIRST_KINKS)
        return np.union1d(edges, kinks.places), further

    def _integrals(self, low: Array, high: Array, order: int) -> tuple[Array, Array, Array]:
        """Each panel's part of the moment, its roughness, and the error that it inherits from the tail."""
        x = nodes_in(low, high, _NODES)
        sf, error, steps = (each.reshape(x.shape) for each in self._at(x.ravel()))
        rule, rise = gauss(_NODES), self._walk.rises.jump
        if rise.atoms:  # no rule could follow their steps, so the tail of the rise is replaced by its projection
            projected = rise.table.means(low, high - low, _NODES) @ rule.fit.T / rule.weights
            correction = steps * (projected - rise.sf(x))
            # The projection is integrated exactly, so its own roughness does not count.
            smooth = sf - steps * rise.sf(x)
            sf = sf + correction
        else:
            smooth = sf
        factor = order * x ** (order - 1) * (high - low)[:, None]
        rough = np.abs((smooth * factor) @ rule.fit[:, -2:]).sum(1) / 4
        return (sf * factor) @ rule.weights, rough, (error * factor) @ rule.weights
