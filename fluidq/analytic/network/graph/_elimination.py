"""A sparse Markov chain of dense blocks, solved by eliminating a block at a time, without a subtraction.

This is block GTH elimination. Censoring the node k turns the steps from a to b into P_ab + P_ak (I - P_kk)^-1 P_kb, and
each pivot is the sum of the ways out of its state. A crossing between two metastable sets thus keeps its digits however
rare it is. Every array may be a stack, and complex.

W. K. Grassmann, M. I. Taksar and D. P. Heyman (1985), Regenerative analysis and steady state distributions for Markov
chains, Operations Research 33, 1107-1116.
"""

from collections.abc import Collection, Hashable, Mapping
from typing import Generic, TypeVar

import numpy as np

from fluidq._chains import apply, fundamental_matrix, gth_solve, row_sums
from fluidq._errors import SolverError
from fluidq._types import Array
from fluidq.analytic.slabs import checked_fundamental_matrix

K = TypeVar("K", bound=Hashable)

# A rarer way out counts as none, since the visits would overflow. Once one trap is found, a second is sought more
# widely: the share of time in a metastable set that is nearly as hard to leave could not be neglected.
_RAREST = 1e-280
_RAREST_BESIDE_A_TRAP = 1e-260


def leading_to(links: Array, goal: Array) -> Array:
    """Return a mask of the states from which the boolean matrix `links` leads into the mask `goal`."""
    while not goal.all():
        wider = goal | (links & goal[..., None, :]).any(-1)
        if np.array_equal(wider, goal):
            break
        goal = wider
    return goal


def row_times(row: Array, matrix: Array) -> Array:
    """Return the product of a row vector and a matrix, or of stacks of them."""
    return np.asarray((row[..., None, :] @ matrix)[..., 0, :])


class NodeChain(Generic[K]):
    """`moves[a][b]` holds the chances of a step from each state of a to each of b.

    A path may instead be `stopped`, or `killed` by a discount at the rates `s`. With no discount, states may have no
    way out. They are marked in `trapped`, and are stopped at once. With a negative one, paths multiply.
    """

    def __init__(
        self, moves: dict[K, dict[K, Array]], stopped: dict[K, Array], killed: dict[K, Array], s: Array
    ) -> None:
        self.moves = moves
        self.stopped = stopped
        self.killed = killed
        self.trapped: dict[K, Array] = {}
        self._undiscounted = not s.any()
        self._multiplying = bool(np.any(s.real < 0))
        self._feeders: dict[K, dict[K, None]] = {node: {} for node in moves}  # sets that keep their order
        for node, targets in moves.items():
            for target in targets:
                if target != node:
                    self._feeders[target][node] = None
        self._passed_on: dict[K, dict[K, Array]] = {}  # the visits to an eliminated node, per visit to each feeder
        self._trap_loops: dict[K, Array] = {}
        self._unplaced: dict[K, Array] = {}  # where a path first comes to a node that is not yet eliminated
        self._first_visits: dict[K, Array] = {}  # its visits to an eliminated node before that

    def censor(self, keep: Collection[K]) -> None:
        """Eliminate all other nodes, first those that make the fewest new blocks."""
        left = [node for node in self.moves if node not in keep]
        while left:
            node = min(left, key=lambda each: len(self._feeders[each]) * len(self.moves[each]))
            left.remove(node)
            self._eliminate(node)

    def visits_from(self, laws: Mapping[K, Array]) -> dict[K, Array]:
        """Return the mean visits to each state of each node, given the chances of starting in them."""
        self._unplaced = dict(laws)
        self.censor([])
        visits: dict[K, Array] = {}
        for node in reversed(self._passed_on):
            visits[node] = self._first_visits.get(node, 0.0) + self._fed(node, visits)
        return visits

    def stationary_visits(self) -> dict[K, Array]:
        """Return the long-run rates of the visits, up to a factor, for one chain with one closed class."""
        self.censor([])
        if len(self._trap_loops) != 1:
            raise SolverError(
                "the level passes between two parts of the buffer with a probability below 1e-260 each way, "
                "past floating-point range, so their shares of time cannot be weighed"
            )
        [(home, loop)] = self._trap_loops.items()
        states = np.flatnonzero(self.trapped[home])
        order = list(self._passed_on)
        visits = {node: np.zeros(len(loop)) for node in order}
        visits[home][states] = gth_solve(loop[np.ix_(states, states)])
        for node in reversed(order[: order.index(home)]):
            visits[node] = self._fed(node, visits)
            if (largest := visits[node].max()) > 1:  # over many regimes the visits could overflow
                visits = {each: rates / largest for each, rates in visits.items()}
        return visits

    def _fed(self, node: K, visits: Mapping[K, Array]) -> Array:
        total = np.zeros_like(self.killed[node])
        for feeder, passed in self._passed_on[node].items():
            total = total + row_times(visits[feeder], passed)
        return total

    def _eliminate(self, node: K) -> None:
        """Lead all steps into a node on through it."""
        onward = self.moves.pop(node)
        stays = self._stays(node, onward)
        self._passed_on[node] = {}
        for target in onward:
            del self._feeders[target][node]
        for feeder in self._feeders.pop(node):
            steps = self.moves[feeder]
            passed = self._passed_on[node][feeder] = steps.pop(node) @ stays
            self.stopped[feeder] = self.stopped[feeder] + apply(passed, self.stopped[node])
            self.killed[feeder] = self.killed[feeder] + apply(passed, self.killed[node])
            for target, matrix in onward.items():
                steps[target] = steps.get(target, 0.0) + passed @ matrix
                if target != feeder:
                    self._feeders[target][feeder] = None
        if node in self._unplaced:
            visits = self._first_visits[node] = row_times(self._unplaced.pop(node), stays)
            for target, matrix in onward.items():
                self._unplaced[target] = self._unplaced.get(target, 0.0) + row_times(visits, matrix)

    def _stays(self, node: K, onward: dict[K, Array]) -> Array:
        """The visits to each state of a node, from each, before a step to another. Its loop is taken from `onward`."""
        killed = self.killed[node]
        size = killed.shape[-1]
        loop = onward.pop(node) if node in onward else np.zeros((*killed.shape, size), killed.dtype)
        ways_out = sum((row_sums(matrix) for matrix in onward.values()), self.stopped[node])
        exits = ways_out + killed
        if self._multiplying:  # a large negative `killed` would cancel the ways out
            return checked_fundamental_matrix(loop, np.where(np.abs(killed) > 1, 1 - row_sums(loop), exits))
        if self._undiscounted:
            rarest = _RAREST_BESIDE_A_TRAP if self.trapped else _RAREST
            trapped = ~leading_to(loop > rarest, exits > rarest)
            if trapped.any():
                self.trapped[node] = trapped
                self._trap_loops[node] = loop
                self.stopped[node] = self.stopped[node] + trapped
                exits = exits + trapped
                loop = np.where(trapped[..., None], 0.0, loop)
            if trapped.all():
                return np.asarray(loop + np.eye(size))
        return fundamental_matrix(loop, exits)
