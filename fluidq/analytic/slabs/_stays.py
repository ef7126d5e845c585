"""What gathers while the level stays at an end of the buffer. Each is a phase-type law.

The stays at the top in a busy period are one absorbing chain: the driver while the level is held, and the chance of
coming back from each state that leaves the top. An amount is that chain's lifetime on a clock that runs only in some
states, so the others are censored. With T and alpha the subgenerator and the first law that are left, and R their
speeds on a diagonal,

    P(amount > x) = alpha exp(R^-1 T x) 1.

These are (3.28), (3.33) and (3.34) of "Congestion and loss in Markov fluid queues": see docs/background/papers.md.
"""

from typing import NamedTuple

import numpy as np

from fluidq._chains import block, censor, fundamental_matrix
from fluidq._types import Array
from fluidq.analytic.distributions import Constant, DiscretePhaseType, Distribution, PhaseType


class Stays(NamedTuple):
    """A chain of n states that begins by the law `first` (n), or not at all with the chance `none`.

    It moves by `moves` (n x n) and stops by `ends` (n). A row may be rates, or the chances of a step that takes no
    time.
    """

    first: Array
    none: float
    moves: Array
    ends: Array
    accuracy: float

    def amount(self, speeds: Array) -> Distribution:
        """Return the law of the total, if it grows at these speeds in the states."""
        running = speeds > 0
        if not running.any():
            return Constant(0.0)
        first, none, moves, ends = self._watched_in(running)
        return PhaseType(first, moves / speeds[running, None], ends / speeds[running], none, self.accuracy)

    def number(self, is_leaving: Array) -> Distribution:
        """Return the law of the number of stays. Each is counted by the state that `is_leaving` after it."""
        held, leaving = np.flatnonzero(~is_leaving), np.flatnonzero(is_leaving)
        if not len(leaving):
            return DiscretePhaseType(np.zeros(1), np.zeros((1, 1)), np.ones(1), 1.0, self.accuracy)
        falls = block(self.moves, held, leaving)
        ending = np.zeros((len(is_leaving), len(leaving)))
        ending[held] = fundamental_matrix(block(self.moves, held, held), falls.sum(1)) @ falls
        ending[leaving] = np.eye(len(leaving))
        again = self.moves[leaving] @ ending
        return DiscretePhaseType(self.first @ ending, again, self.ends[leaving], self.none, self.accuracy)

    def _watched_in(self, is_watched: Array) -> tuple[Array, float, Array, Array]:
        """One more state stands for the beginning, so that censoring moves its chances too."""
        size = len(self.first)
        moves = np.zeros((size + 1, size + 1))
        moves[:size, :size] = self.moves
        moves[size, :size] = self.first
        (others,) = (~is_watched).nonzero()
        states = np.append(is_watched.nonzero()[0], size)
        moves, ends, _ = censor(moves, np.append(self.ends, self.none), states, others)
        return moves[-1, :-1], float(ends[-1]), moves[:-1, :-1], ends[:-1]
