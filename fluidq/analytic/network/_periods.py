"""A typical busy period of a buffer that reacts to its level, and the idle period after it.

A busy period is a passage to level 0 from the states in which the steady state leaves that level.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from fluidq._chains import block, censor, sojourns
from fluidq._errors import SolverError
from fluidq._types import Array
from fluidq.analytic.distributions import Constant, DiscretePhaseType, Distribution, PhaseType, Tails
from fluidq.analytic.network._course import Course
from fluidq.analytic.network._heights import OfHeights
from fluidq.analytic.network._steady import FLOOR, Steady
from fluidq.analytic.network.graph import Layout, Network, Node, Occupancy, Source, Stop, Stops

_PEAK_POINTS = 40  # for the mean, between two nodes
_SECONDS_FOR_AN_EDGE = 2e-3  # to set up a network, which the points between the same two nodes share
_USUAL_POINTS = 20
_ROUNDING = 1e-9
_NEVER_DOWN = "the level comes down to 0 with a probability below 1e-280, past floating-point range"


def busy_course(steady: Steady) -> Course:
    """Return the paths from the start of a typical busy period."""
    rising = steady.layout.ports[FLOOR].rising
    starts = np.zeros(steady.buffer.size)
    starts[rising] = steady.occupancy.visits[FLOOR][rising]
    if not starts.sum() > 0:
        raise SolverError(_NEVER_DOWN)
    return Course(steady.buffer, Source(FLOOR, starts / starts.sum()), counts_start=False)


def idle_period(steady: Steady) -> Distribution:
    """Return the time for which the level is held at 0, which is 0 if the state in which it arrives leaves at once."""
    buffer = steady.buffer
    arrivals = steady.occupancy.arrivals(FLOOR)
    if not arrivals.sum() > 0:
        raise SolverError(_NEVER_DOWN)
    arrivals /= arrivals.sum()

    rising = steady.layout.ports[FLOOR].rising
    held = np.flatnonzero(steady.occupancy.held(FLOOR))
    if not len(held):
        return Constant(0.0)
    off = buffer.off_at(FLOOR.height, FLOOR.regime)
    wakes = block(off, held, rising).sum(1)
    return PhaseType(arrivals[held], block(off, held, held), wakes, arrivals[rising].sum(), buffer.accuracy)


class Peak(OfHeights):
    """The highest level of a busy period: it is over x if the path rises on from x before it is back at 0."""

    def __init__(self, course: Course) -> None:
        super().__init__()
        self._course = course
        self.top = course.buffer.top
        self.marks = course.layout.heights
        self.scale = min(course.fine_height, self.marks[-1] or course.fine_height)
        networks_per_point = min(len(self.marks) / _USUAL_POINTS, 1)
        self.cost = course.seconds / 2 + _SECONDS_FOR_AN_EDGE * len(course.layout.edges) * networks_per_point
        self.mean_points = _PEAK_POINTS * len(self.marks)
        self._chunk = 1 + 2**16 // course.buffer.size**2

    def _tails(self, x: Array) -> Tails:
        cdf, sf = np.zeros((2, len(x)))
        for layout, chosen in self._course.layout.cut_at(x, lambda level: Stops(below=0.0, beyond=level)):
            paths = Occupancy.from_start(Network(layout, np.zeros(1), x[chosen]), self._course.source.law)
            cdf[chosen] = paths.stopped(Stop.BELOW)
            sf[chosen] = paths.stopped(Stop.ABOVE)
        return Tails(cdf=cdf, sf=sf, error=self._course.buffer.accuracy * sf + _shortfall(cdf + sf))


def _shortfall(total: Array) -> Array:
    """The chance of the paths that were trapped, because both ways on were too rare for floating point."""
    return np.where(total < 1 - _ROUNDING, 1 - total, 0.0)


class _Returns(NamedTuple):
    """The arrivals at the top in a busy period, by the state after any jump.

    `first` holds the chances of the first, and `none` that of having none. From each falling state at the top, `again`
    holds those of the next, and `ends` that of emptying first.
    """

    first: Array
    none: float
    again: Array
    ends: Array


class Losses:
    """The stays at the top in a busy period, from the network with all other nodes eliminated."""

    def __init__(self, steady: Steady, course: Course) -> None:
        self._buffer = steady.buffer
        self._course = course
        self._accuracy = steady.buffer.accuracy
        tops = [node for node in steady.layout.ports if node.height == steady.buffer.top]
        self._top = tops[0] if tops else Node(steady.buffer.top, 0)
        self._rates = steady.buffer.bands[self._top.regime].rates
        self._off = steady.buffer.off_at(self._top.height, self._top.regime)
        self._occur = steady.occupancy.visits[self._top] > 0 if tops else np.zeros(steady.buffer.size, dtype=bool)
        self._falling = np.flatnonzero(self._occur & (self._rates < 0))
        self._held = np.flatnonzero(self._occur & (self._rates >= 0))

    @cached_property
    def _returns(self) -> _Returns:
        chain = Network(Layout(self._buffer, FLOOR, Stops(below=0.0)), np.zeros(())).chain()
        chain.censor([FLOOR, self._top])
        law = self._course.source.law
        again = chain.moves[self._top].get(self._top, np.zeros(self._off.shape))
        return _Returns(
            first=law @ chain.moves[FLOOR][self._top],
            none=float(law @ chain.stopped[FLOOR]),
            again=again[self._falling],
            ends=chain.stopped[self._top][self._falling],
        )

    def periods(self) -> Distribution:
        """Return the number of arrivals at the top. Each is counted by the state in which its stay ends."""
        if not self._occur.any():
            return _never_counted(self._accuracy)
        held, falling, returns = self._held, self._falling, self._returns
        falls = block(self._off, held, falling)
        leaving = np.zeros((self._buffer.size, len(falling)))
        leaving[held] = sojourns(block(self._off, held, held), falls.sum(1)) @ falls
        leaving[falling] = np.eye(len(falling))
        first = returns.first @ leaving
        return DiscretePhaseType(first, returns.again @ leaving, returns.ends, returns.none, self._accuracy)

    def time(self) -> Distribution:
        """Return the time at the top."""
        return self._clocked(self._held, np.ones(len(self._held)))

    def volume(self) -> Distribution:
        """Return the volume lost."""
        losing = self._held[self._rates[self._held] > 0]
        return self._clocked(losing, self._rates[losing])

    def _clocked(self, running: Array, speeds: Array) -> Distribution:
        """The amount on a clock that runs only in some states at the top, with the other states censored."""
        if not len(running):
            return Constant(0.0)
        returns = self._returns
        size = self._buffer.size
        # One more state stands for the start of the busy period, so that censoring moves its chances too.
        off = np.zeros((size + 1, size + 1))
        exits = np.zeros(size + 1)
        off[self._held, :size] = self._off[self._held]
        off[self._falling, :size] = returns.again
        off[size, :size] = returns.first
        exits[self._falling] = returns.ends
        exits[size] = returns.none
        others = np.setdiff1d(np.flatnonzero(self._occur), running)
        rates, ends, _ = censor(off, exits, np.append(running, size), others)
        among = rates[:-1, :-1] / speeds[:, None]
        return PhaseType(rates[-1, :-1], among, ends[:-1] / speeds, float(ends[-1]), self._accuracy)


def _never_counted(accuracy: float) -> Distribution:
    return DiscretePhaseType(np.zeros(1), np.zeros((1, 1)), np.ones(1), 1.0, accuracy)
