"""The chance of being on one side of a level at a time. Its transform is the discounted time spent on that side.

From a high start, the chance of being high may decay from near 1 to a tiny value of the steady state. No tilt suits
both the decay and that floor. So such a chance is split at the first time at the node where the level is most at home:
the part before it decays, and the part after it grows to its limit.
"""

import math
from functools import cached_property

import numpy as np

from fluidq._types import Array
from fluidq.analytic.distributions import Tails
from fluidq.analytic.inversion import Effort, Inverse, Steps, joined
from fluidq.analytic.network._atoms import SingularPart
from fluidq.analytic.network._transient import TransientCurves, TransientProblem, chances
from fluidq.analytic.network.graph import Layout, Network, Node, Occupancy, Stops

_SMALL = 1e-2  # a larger chance that is short of digits is so for another reason


class _Side(TransientCurves):
    """P(level > x) or, not `above`, P(level <= x)."""

    def __init__(self, problem: TransientProblem, *, above: bool) -> None:
        super().__init__(problem)
        self._above = above
        self._layout = problem.layout
        self._singular = problem.singular
        self.may_decay = not (above or problem.buffer.drains)  # only if the level leaves for good

    def transform(self, s: Array, points: Array) -> Array:
        return self.problem.transform(self._layout, s, lambda paths: self._time_there(paths, points))

    def _time_there(self, paths: Occupancy, points: Array) -> Array:
        split = paths.split(points)
        return (split.above if self._above else split.below)[..., 0]

    def onsets(self, points: Array) -> Array:
        return self.problem.earliest.past(points, upwards=self._above)

    def steps(self, points: Array, until: float) -> list[Steps]:
        return self._steps_of(self._singular, points, until)

    def _steps_of(self, singular: SingularPart, points: Array, until: float) -> list[Steps]:
        crossings = singular.crossings(points, until)
        return crossings if self._above else [steps.negated for steps in crossings]

    def missed(self, times: Array, points: Array) -> Array:
        return self.problem.singular.unfollowed(times, points)

    def exposure(self, points: Array) -> Array:
        crossed_by_cycles = np.zeros(len(points), dtype=bool)
        for low, high in self.problem.modes.loops:
            crossed_by_cycles |= (low <= points) & (points <= high)
        return np.where(crossed_by_cycles, math.inf, self.problem.pace)


class _BeforeHome(_Side):
    """The same, for the paths that have not yet come to a node on the other side."""

    def __init__(self, problem: TransientProblem, home: Node, *, above: bool) -> None:
        super().__init__(problem, above=above)
        self._home = home
        self._layout = Layout(problem.buffer, problem.source.node, Stops(home=home))
        self._singular = SingularPart(self._layout, problem.source)
        self.may_decay = problem.buffer.drains or not above


class _AfterHome(_BeforeHome):
    """The same, for the paths that have."""

    def __init__(self, problem: TransientProblem, home: Node, *, above: bool) -> None:
        super().__init__(problem, home, above=above)
        self.may_decay = False

    def _time_there(self, paths: Occupancy, points: Array) -> Array:
        network = Network(self.problem.layout, paths.network.s)
        visits = network.chain().visits_from({self._home: paths.arrivals(self._home)})
        return super()._time_there(Occupancy(network, visits), points)

    def steps(self, points: Array, until: float) -> list[Steps]:
        of_all = self._steps_of(self.problem.singular, points, until)
        before = super().steps(points, until)
        return [joined([whole, part.negated]) for whole, part in zip(of_all, before, strict=True)]


class TransientTails:
    """Both tails of the level, at the horizon or at other times."""

    def __init__(self, problem: TransientProblem, horizon: float) -> None:
        self._problem = problem
        self._horizon = horizon
        self._above = problem.inverse(_Side(problem, above=True), horizon)
        self._below = problem.inverse(_Side(problem, above=False), horizon)

    def at(self, times: Array, levels: Array, effort: Effort) -> Tails:
        """Return the tails for pairs of a time and a level. The one that starts at 0 may stay so, and comes first."""
        tails = Tails(*np.zeros((3, len(levels))))
        over = levels >= self._problem.start
        found = chances(self._above, self._below, times[over], levels[over], effort)
        tails.put(over, Tails(cdf=found.complement, sf=found.event, error=found.error))
        found = chances(self._below, self._above, times[~over], levels[~over], effort)
        tails.put(~over, Tails(cdf=found.event, sf=found.complement, error=found.error))
        return tails

    def at_horizon(self, levels: Array, effort: Effort) -> Tails:
        """Return the tails at the horizon, with the digits of those that were large on the way there."""
        times = np.full(len(levels), self._horizon)
        tails = self.at(times, levels, effort)
        for small, large, above in ((tails.sf, tails.cdf, True), (tails.cdf, tails.sf, False)):
            doubtful = (small < _SMALL) & (tails.error > effort.relative * np.abs(small))
            if not doubtful.any() or self._home == self._problem.source.node:
                continue
            chosen = np.flatnonzero(doubtful & ((levels >= self._home.height) == above))
            before, after = (part.at(times[chosen], levels[chosen], effort) for part in self._parts[above])
            better = before.error + after.error < tails.error[chosen]
            small[chosen[better]] = (before.value + after.value)[better]
            large[chosen[better]] = 1 - small[chosen[better]]
            tails.error[chosen[better]] = (before.error + after.error)[better]
        return tails

    @cached_property
    def _home(self) -> Node:
        """The node with the most visits over the horizon."""
        network = Network(self._problem.layout, np.array(1 / self._horizon))
        visits = Occupancy.from_start(network, self._problem.source.law).visits
        return max(visits, key=lambda node: visits[node].sum())

    @cached_property
    def _parts(self) -> dict[bool, list[Inverse]]:
        """The parts before and after the first time at home, of the chance above a level and of that below it."""
        problem, parts = self._problem, (_BeforeHome, _AfterHome)
        return {
            above: [problem.inverse(part(problem, self._home, above=above), self._horizon) for part in parts]
            for above in (True, False)
        }
