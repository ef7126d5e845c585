"""The first-passage time to an end of the buffer.

With that end absorbing, E exp(-s time) is the chance of absorption in the network that is discounted at the rate s. The
chance of ever arriving and the mean come from s = 0, with no inversion.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fluidq._errors import SolverError
from fluidq._internal import internal
from fluidq._types import Array
from fluidq.analytic.distributions import Estimate, Inverted, Limit, Tails, Values
from fluidq.analytic.inversion import Steps
from fluidq.analytic.network._transient import (
    USUAL_TERMS,
    ByInversion,
    TransientCurves,
    TransientProblem,
    chances,
    shared_cost,
)
from fluidq.analytic.network.graph import Layout, Network, Occupancy, Stop, Stops

# The density jumps where it begins, and a series gives the middle of a jump. So it is read a little later: at this
# share of the scale if it begins at 0, and else this share of the time later.
_FIRST_INSTANT = 1e-9
_PAST_ONSET = 3e-4
_LEAST_LATE_GUESS = 1e-8  # a tail may be far heavier than exponential, and too low a guess keeps too many states
_CHERNOFF_RATES = np.array([2.0, 12.0, 72.0])  # times 1 / the time; the rarer a passage, the higher its best rate


class Absorption(NamedTuple):
    """The undiscounted paths of a layout, and the chance that one is never stopped.

    It is `stalled` if paths are stopped in the end, but some so late that floating point cannot follow them.
    """

    occupancy: Occupancy
    never: float
    stalled: bool


def absorption_of(layout: Layout, law: Array) -> Absorption:
    """Follow the paths from the start of a layout to their ends."""
    occupancy, trapped = _followed(Network(layout, np.zeros(())), law)
    never = float(occupancy.killed()) + trapped
    if trapped == 0:
        return Absorption(occupancy, never, stalled=False)
    # Whether a trap is one, or only has a way out that underflows, shows when each edge is made easy to cross.
    _, truly_trapped = _followed(Network(layout, np.zeros(()), shallow=True), law)
    if truly_trapped == 0 and occupancy.killed() == 0:
        return Absorption(occupancy, 0.0, stalled=True)
    return Absorption(occupancy, never, stalled=False)


def _followed(network: Network, law: Array) -> tuple[Occupancy, float]:
    chain = network.chain()
    visits = chain.visits_from({network.layout.start: law})
    trapped = sum(visits[node] @ states for node, states in chain.trapped.items())
    return Occupancy(network, visits), float(trapped)


def p_full_first(problem: TransientProblem) -> Estimate:
    """Return the chance of reaching the top before level 0."""
    buffer = problem.buffer
    if problem.start in (0, buffer.top):
        return Estimate(float(problem.start > 0), 0.0)
    absorption = absorption_of(
        Layout(buffer, problem.source.node, Stops(below=0.0, above=buffer.top)), problem.source.law
    )
    if absorption.stalled:
        raise SolverError("the level reaches either end with a probability below 1e-280, past floating-point range")
    chance = min(float(absorption.occupancy.stopped(Stop.ABOVE)), 1.0)
    return Estimate(chance, buffer.accuracy * chance)


class _Reached(TransientCurves):
    """P(the end has been reached by the time t), whose transform is E exp(-s time) / s."""

    def __init__(self, problem: TransientProblem, side: Stop) -> None:
        super().__init__(problem)
        self.side = side
        self.height = 0.0 if side is Stop.BELOW else problem.buffer.top
        stops = Stops(below=0.0) if side is Stop.BELOW else Stops(above=self.height)
        self.layout = Layout(problem.buffer, problem.source.node, stops)
        self.onset = problem.earliest.at(self.height)

    def transform(self, s: Array, points: Array) -> Array:
        return (self.problem.transform(self.layout, s, lambda paths: paths.stopped(self.side)) / s)[:, None]

    def onsets(self, points: Array) -> Array:
        return np.full(len(points), self.onset)

    def steps(self, points: Array, until: float) -> list[Steps]:
        if self.side is Stop.ABOVE:
            return [self.problem.singular.arrivals_at_top(until)]
        return self.problem.singular.first_passages(np.zeros(1), until, upwards=False)

    def missed(self, times: Array, points: Array) -> Array:
        last_before = np.full(len(times), np.nextafter(self.height, 0))
        return self.problem.singular.unfollowed(times, last_before, upwards=self.side is Stop.ABOVE)


class _NotYet(TransientCurves):
    """The complement of that, whose transform is the discounted time until then."""

    def __init__(self, reached: _Reached, *, surely_ends: bool) -> None:
        super().__init__(reached.problem)
        self._reached = reached
        self.may_decay = surely_ends

    def killed(self, s: Array) -> Array:
        """Return 1 - E exp(-s time)."""
        return self.problem.transform(self._reached.layout, s, Occupancy.killed)

    def transform(self, s: Array, points: Array) -> Array:
        return (self.killed(s) / s)[:, None]

    def steps(self, points: Array, until: float) -> list[Steps]:
        return [steps.negated for steps in self._reached.steps(points, until)]

    def missed(self, times: Array, points: Array) -> Array:
        return self._reached.missed(times, points)


class _Density(TransientCurves):
    """The density, whose transform is E exp(-s time) less that of the atoms."""

    may_decay = True
    is_derivative = True

    def __init__(self, reached: _Reached) -> None:
        super().__init__(reached.problem)
        self._reached = reached

    def transform(self, s: Array, points: Array) -> Array:
        return np.asarray(self._reached.transform(s, points) * s[:, None])

    def steps(self, points: Array, until: float) -> list[Steps]:
        return self._reached.steps(points, until)

    def onsets(self, points: Array) -> Array:
        return self._reached.onsets(points)


class Passage(ByInversion):
    """The time until a path arrives at the floor or at the top, which may be never."""

    def __init__(self, problem: TransientProblem, side: Stop) -> None:
        super().__init__(problem)
        self._accuracy = problem.buffer.accuracy
        self._reached = _Reached(problem, side)
        self._absorption = absorption_of(self._reached.layout, problem.source.law)
        never = min(self._absorption.never, 1.0)
        if never > 0:
            ever = min(float(self._absorption.occupancy.stopped(side)), 1.0)
            self.at_infinity = Limit(cdf=ever, sf=never, error=self._accuracy * min(ever, never))
        self.scale = self._first_time()
        self.cost = shared_cost(USUAL_TERMS * problem.seconds)

        self._not_yet = _NotYet(self._reached, surely_ends=self._mean.value < math.inf)
        self._by_then = problem.inverse(self._reached, self.scale)
        self._later = problem.inverse(self._not_yet, self.scale)
        self._densities = problem.inverse(_Density(self._reached), self.scale)

    def _first_time(self) -> float:
        """The earliest arrival or, if that is at once, a time at which the driver, or the noise, has begun to tell."""
        if 0 < self._reached.onset < math.inf:
            return self._reached.onset
        problem = self._problem
        times = [1 / problem.pace] if problem.pace else []
        if problem.spread and (distance := abs(self._reached.height - problem.start)):
            times.append(distance**2 / problem.spread)
        return min(min(times, default=1.0), self._mean.value)

    @cached_property
    def _mean(self) -> Estimate:
        occupancy = self._absorption.occupancy
        if self._absorption.never > 0 or self._absorption.stalled or occupancy.may_wander():
            return Estimate(math.inf, 0.0)
        held = sum(occupancy.held(node).sum() for node in occupancy.visits)
        moving = sum(occupancy.inside(edge).item() for edge in occupancy.entries)
        return Estimate(float(held + moving), self._accuracy * float(held + moving))

    def _times(self, x: Array) -> Array:
        return x

    def _guess(self, x: Array) -> Array:
        """Early, Chernoff's bound exp(s x) E exp(-s time) at a few rates; late, exp(-2 x / mean), to err low."""
        s = _CHERNOFF_RATES / (x.max() or self.scale)
        early = (np.exp(np.outer(x, s)) * self._laplace(s).value).min(1)
        late = np.maximum(np.exp(-2 * x / self._mean.value), _LEAST_LATE_GUESS)
        return np.asarray(np.fmin(np.fmin(early, late), 0.5))

    def _of(self, problem: TransientProblem) -> "Passage":
        return Passage(problem, self._reached.side)

    @internal
    def inverted_tails(self, x: Array) -> Tails:
        if self.at_infinity.cdf == 0 and self._reached.onset == math.inf:
            return Tails(cdf=np.zeros(len(x)), sf=np.ones(len(x)), error=np.zeros(len(x)))
        found = chances(self._by_then, self._later, x, np.zeros(len(x)), self.effort)
        cdf = np.minimum(found.event, self.at_infinity.cdf)
        sf = np.maximum(found.complement, self.at_infinity.sf)
        return Tails(cdf=cdf, sf=sf, error=found.error)

    def density_inside(self, x: Array) -> Array:
        onset = self._reached.onset
        first = onset * (1 + _PAST_ONSET) or _FIRST_INSTANT * self.scale
        times = np.where(x >= onset, np.maximum(x, first), 0.0)
        effort = self.effort._replace(last_resort=0)  # at a jump of the density, no length would do
        return self._densities.at(times, np.zeros(len(x)), effort).value

    def _laplace(self, s: Array) -> Values:
        value = self._reached.transform(s, np.zeros(1))[:, 0] * s
        return Values(value, self._accuracy * value)

    def _moment(self, order: int) -> Estimate:
        return Inverted(self._not_yet.killed, self._mean, self._problem.seconds).moment_estimate(order)
