"""A typical busy period of a buffer with regimes, rules at its ends or jumps, and the idle period after it.

A busy period is a passage to level 0 from the states in which the steady state leaves that level.
"""

import numpy as np

from fluidq._chains import block
from fluidq._errors import SolverError
from fluidq._types import Array
from fluidq.analytic.distributions import Distribution, Tails
from fluidq.analytic.network._heights import OfHeights
from fluidq.analytic.network._steady import FLOOR, StationaryOccupancy
from fluidq.analytic.network._transient import TransientProblem
from fluidq.analytic.network.graph import InitialLaw, Layout, Network, Occupancy, Stop, Stops
from fluidq.analytic.slabs import Stays

_PEAK_POINTS = 40  # for the mean, between two nodes
_SECONDS_FOR_AN_EDGE = 2e-3  # to set up a network, which the points between the same two nodes share
_USUAL_POINTS = 20  # that are asked for together
_CHUNK_ENTRIES = 2**16  # points times states squared, at a time
_ROUNDING = 1e-9
_NEVER_DOWN = "the level comes down to 0 with a probability below 1e-280, past floating-point range"


def busy_problem(steady: StationaryOccupancy) -> TransientProblem:
    """Return the paths from the start of a typical busy period."""
    rising = steady.layout.ports[FLOOR].rising
    starts = np.zeros(steady.buffer.size)
    starts[rising] = steady.occupancy.visits[FLOOR][rising]
    if not starts.sum() > 0:
        raise SolverError(_NEVER_DOWN)
    return TransientProblem(steady.buffer, InitialLaw(FLOOR, starts / starts.sum()), counts_start=False)


def idle_period(steady: StationaryOccupancy) -> Distribution:
    """Return the time for which the level is held at 0, which is 0 if the state in which it arrives leaves at once."""
    buffer = steady.buffer
    arrivals = steady.occupancy.arrivals(FLOOR)
    if not arrivals.sum() > 0:
        raise SolverError(_NEVER_DOWN)
    arrivals /= arrivals.sum()

    rising = steady.layout.ports[FLOOR].rising
    held = np.setdiff1d(np.flatnonzero(steady.occupancy.visits[FLOOR]), rising)
    off = buffer.off_at(FLOOR.height, FLOOR.regime)
    wakes = block(off, held, rising).sum(1)
    stay = Stays(arrivals[held], arrivals[rising].sum(), block(off, held, held), wakes, buffer.accuracy)
    return stay.amount(speeds=buffer.clock[held])


class BusyPeriodMaximum(OfHeights):
    """The highest level of a busy period: it is over x if the path rises on from x before it is back at 0."""

    def __init__(self, problem: TransientProblem) -> None:
        super().__init__()
        self._problem = problem
        self.top = problem.buffer.top
        self.marks = problem.layout.heights
        self.scale = min(problem.fine_height, self.marks[-1] or problem.fine_height)
        networks_per_point = min(len(self.marks) / _USUAL_POINTS, 1)
        self.cost = problem.seconds / 2 + _SECONDS_FOR_AN_EDGE * len(problem.layout.edges) * networks_per_point
        self.mean_points = _PEAK_POINTS * len(self.marks)
        self._chunk = 1 + _CHUNK_ENTRIES // problem.buffer.size**2

    def _tails(self, x: Array) -> Tails:
        cdf, sf = np.zeros((2, len(x)))
        for layout, chosen in self._problem.layout.cut_at(x, lambda level: Stops(below=0.0, beyond=level)):
            paths = Occupancy.from_start(Network(layout, np.zeros(1), x[chosen]), self._problem.source.law)
            cdf[chosen] = paths.stopped(Stop.BELOW)
            sf[chosen] = paths.stopped(Stop.ABOVE)
        return Tails(cdf=cdf, sf=sf, error=self._problem.buffer.accuracy * sf + _trapped(cdf + sf))


def _trapped(total: Array) -> Array:
    """The chance of the paths that were trapped, because both ways on were too rare for floating point."""
    return np.where(total < 1 - _ROUNDING, 1 - total, 0.0)


class Losses:
    """The stays at the top in a busy period, from the network with all other nodes eliminated."""

    def __init__(self, steady: StationaryOccupancy, law: Array) -> None:
        buffer = steady.buffer
        tops = [node for node, visits in steady.occupancy.visits.items() if node.height == buffer.top and visits.any()]
        self._stays = Stays(np.zeros(0), 1.0, np.zeros((0, 0)), np.zeros(0), buffer.accuracy)
        self._is_leaving = np.zeros(0, dtype=bool)
        self._runs = self._spills = np.zeros(0)
        if not tops:
            return
        top = tops[0]
        occur = np.flatnonzero(steady.occupancy.visits[top])
        network = Network(Layout(buffer, FLOOR, Stops(below=0.0)), np.zeros(()))
        chain = network.chain()
        chain.censor([FLOOR, top])
        self._stays = Stays(
            first=(law @ chain.moves[FLOOR][top])[occur],
            none=float(law @ chain.stopped[FLOOR]),
            moves=block(chain.moves[top].get(top, np.zeros((buffer.size, buffer.size))), occur, occur),
            ends=chain.stopped[top][occur],
            accuracy=buffer.accuracy,
        )
        self._is_leaving = np.isin(occur, network.layout.ports[top].falling)
        self._runs = (network.hold_times[top] * buffer.clock)[occur]
        self._spills = network.pushes(top, upwards=True)[occur]

    def periods(self) -> Distribution:
        """Return the number of arrivals at the top."""
        return self._stays.number(self._is_leaving)

    def time(self) -> Distribution:
        """Return the time at the top."""
        return self._stays.amount(self._runs)

    def volume(self) -> Distribution:
        """Return the volume lost."""
        return self._stays.amount(self._spills)
