"""The transient problem: what all the measures in time share that set out from one source.

The mean visits of the network under a discount s give the Laplace transform in time of any occupancy. Before it is
inverted, the atoms are taken out (`_atoms`), and the series is made long enough for the oscillating modes (`_modes`).
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from fluidq._internal import internal
from fluidq._types import Array
from fluidq.analytic.distributions import Distribution, Estimate, Tails
from fluidq.analytic.inversion import Curves, Effort, Inverse
from fluidq.analytic.network._atoms import SingularPart
from fluidq.analytic.network._modes import OscillatingModes
from fluidq.analytic.network._rare_states import Truncation, truncations
from fluidq.analytic.network.graph import (
    Buffer,
    Earliest,
    InitialLaw,
    Layout,
    Network,
    Occupancy,
    in_batches,
    seconds_for,
)

USUAL_TERMS = 200  # of a series, on average over the points that are asked for
_FOR_A_MODE = 4  # a series that just shows an oscillating mode must be about so much longer to settle
_RELATIVE = 2e-7  # the estimate of an error is cautious, so this gives some seven digits

# A series of 6,144 terms gives six digits at about 1% of the time from a kink. Longer ones are a last resort, for
# values that would else be refused. A large model stops sooner.
_LENGTHS = [384 * 2**doublings for doublings in range(9)]
_USUALLY_LONGEST = 6144
_SECONDS_FOR_A_SERIES = 10.0
_HURRIED_SECONDS = 0.1
_SLOW_SERIES = 0.08  # seconds
_MOST_SHARING = 6  # a curve of 100 points takes about as long as 100 / this series
_FOR_RARE_STATES = 0.25  # the share of the allowed error that leaving them out may take
_NEAR_ONE = 0.9  # above this, one minus a chance may be short of digits


class TransientProblem:
    """The paths from a source: their layout without stops, their singular part, and their oscillating modes."""

    def __init__(self, buffer: Buffer, source: InitialLaw, *, counts_start: bool = True) -> None:
        self.buffer = buffer
        self.source = source
        self.start = source.node.height
        self.layout = Layout(buffer, source.node)
        self.singular = SingularPart(self.layout, source, counts_start=counts_start)
        self.earliest = Earliest(self.layout)
        self.modes = OscillatingModes(self.layout)
        self.seconds = seconds_for(self.layout)
        self._counts_start = counts_start

    @cached_property
    def truncated(self) -> list[tuple[Truncation, "TransientProblem"]]:
        """The same problem without the driver's rare states, with ever more of them kept."""
        return [
            (each, TransientProblem(each.buffer, each.source, counts_start=self._counts_start))
            for each in truncations(self.buffer, self.source)
        ]

    def mean_up_to(self, time: float, most: float, find: Callable[["TransientProblem"], Estimate]) -> Estimate:
        """Return what `find` gives, with the fewest states that are enough for a mean of something up to `most`."""
        size = most
        for truncation, smaller in self.truncated:
            bound = most * truncation.bound(np.array(time)).item()
            if bound <= _FOR_RARE_STATES * _RELATIVE * size:
                value, error = find(smaller)
                size = abs(value)
                if bound <= _FOR_RARE_STATES * _RELATIVE * size:
                    return Estimate(value, error + bound)
        return find(self)

    @cached_property
    def effort(self) -> Effort:
        """The effort that gives six digits."""
        longest = self._longest_in(_SECONDS_FOR_A_SERIES)
        return Effort(relative=_RELATIVE, absolute=0.0, most=min(longest, _USUALLY_LONGEST), last_resort=longest)

    @property
    def hurried_effort(self) -> Effort:
        """The same, but with no long series next to a kink, so that no point takes far more than its cost."""
        return Effort(relative=_RELATIVE, absolute=0.0, most=min(self._longest_in(_HURRIED_SECONDS), self.effort.most))

    def _longest_in(self, seconds: float) -> int:
        affordable = [count for count in _LENGTHS if count * self.seconds <= seconds]
        return int(max(affordable, default=_LENGTHS[0]))

    @cached_property
    def pace(self) -> float:
        """The fastest rate at which a state is left, or a jump comes."""
        return max(float((band.off.sum(1) * band.clock).max()) for band in self.buffer.bands)

    @cached_property
    def top_speed(self) -> float:
        """The fastest rate at which the level moves in some state, on average."""
        return max(float(np.maximum(band.motion.rises, band.motion.falls).max()) for band in self.buffer.bands)

    @cached_property
    def spread(self) -> float:
        """The largest variance per unit time that jumps and noise give the level."""
        return max(float(band.motion.spreads.max()) for band in self.buffer.bands)

    def travel(self, time: float) -> float:
        """Return how far the level may move in a time: a bound or, with jumps or noise, the order of that distance."""
        return self.top_speed * time + math.sqrt(self.spread * time)

    @cached_property
    def fine_height(self) -> float:
        """The least distance that the level moves between changes of state, on average."""
        turns = max(band.turns for band in self.buffer.bands)
        return 1 / turns if turns else math.inf

    def seconds_at(self, time: float) -> float:
        """Return the rough cost of one value at a time. Modes that last so long take a longer series."""
        needed = [mode.terms_over(time) for mode in self.modes(time)]
        terms = max((_FOR_A_MODE * count for count in needed if count <= self.effort.most), default=0.0)
        return self.seconds * min(max(terms, USUAL_TERMS), self.effort.most)

    def transform(self, layout: Layout, s: Array, read: Callable[[Occupancy], Array]) -> Array:
        """Return what `read` takes from the occupancy at each rate."""

        def of_batch(rates: Array) -> Array:
            return read(Occupancy.from_start(Network(layout, rates), self.source.law))

        return in_batches(of_batch, s, layout)

    def inverse(self, curves: Curves, unit: float) -> Inverse:
        """Return the functions of these transforms."""
        return Inverse(curves, unit, self.modes)


def shared_cost(series: float) -> float:
    """Return the cost of a point that shares its series with others: many if the series is quick, and none if slow."""
    return series * min(max(series / _SLOW_SERIES, 1 / _MOST_SHARING), 1)


class TransientCurves(Curves):
    """Functions of time from a start. Unless they say otherwise, a cycle acts on them only by changes of state."""

    def __init__(self, problem: TransientProblem) -> None:
        self.problem = problem

    def exposure(self, points: Array) -> Array:
        return np.full(len(points), self.problem.pace)


class Chances(NamedTuple):
    """The chance of an event and that of its complement, and an estimate of their absolute error."""

    event: Array
    complement: Array
    error: Array


def chances(event: Inverse, complement: Inverse, times: Array, points: Array, effort: Effort) -> Chances:
    """Return both chances. The complement is inverted only where it is too small to be one minus the other."""
    value, error = event.at(times, points, effort)
    rest = 1 - value
    doubtful = np.flatnonzero((value > _NEAR_ONE) & (error > np.maximum(effort.relative * rest, effort.absolute)))
    if len(doubtful):
        own = complement.at(times[doubtful], points[doubtful], effort)
        better = own.error < error[doubtful]
        chosen = doubtful[better]
        rest[chosen] = own.value[better]
        value[chosen] = 1 - own.value[better]
        error[chosen] = own.error[better]
    return Chances(value, rest, error)


class ByInversion(Distribution):
    """A law each of whose tails is an inversion in time, with the `effort` for six digits."""

    def __init__(self, problem: TransientProblem) -> None:
        super().__init__()
        self._problem = problem
        self.effort = problem.effort
        self._smaller: dict[TransientProblem, ByInversion] = {}

    @internal
    def inverted_tails(self, x: Array) -> Tails:
        """The tails, with all the states of the problem."""
        raise NotImplementedError

    def _times(self, x: Array) -> Array:
        """The time up to which the paths matter, for each point."""
        raise NotImplementedError

    def _of(self, problem: TransientProblem) -> "ByInversion":
        """The same law for another problem."""
        raise NotImplementedError

    def _guess(self, x: Array) -> Array:
        """The rough size of the smaller tail, which spares the truncations that could not be enough."""
        return np.full(len(x), 0.5)

    def _tails(self, x: Array) -> Tails:
        """Each point takes the first truncation whose bound is small beside the tail that it gives."""
        if not self._problem.truncated:
            return self.inverted_tails(x)
        tails = Tails(cdf=self._guess(x), sf=np.ones(len(x)), error=np.zeros(len(x)))
        pending = np.ones(len(x), dtype=bool)
        for truncation, problem in self._problem.truncated:
            bound = truncation.bound(self._times(x))
            if (chosen := pending & (bound <= self._allowed(tails))).any():
                if problem not in self._smaller:
                    self._smaller[problem] = self._of(problem)
                found = self._smaller[problem].with_effort(self.effort).inverted_tails(x[chosen])
                tails.put(chosen, found._replace(error=found.error + bound[chosen]))
                pending &= ~chosen | (bound > self._allowed(tails))
        if pending.any():
            tails.put(pending, self.inverted_tails(x[pending]))
        return tails

    def _allowed(self, tails: Tails) -> Array:
        smaller = np.minimum(tails.cdf, tails.sf)
        return np.asarray(_FOR_RARE_STATES * np.maximum(self.effort.relative * smaller, self.effort.absolute))

    def with_effort(self, effort: Effort) -> Self:
        """Return the same law with another effort. The two share the terms of their series."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), effort=effort, origin=None)
        Distribution.__init__(other)
        return other

    @cached_property
    def within_cost(self) -> Distribution:
        return self.with_effort(self._problem.hurried_effort)
