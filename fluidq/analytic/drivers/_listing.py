"""A driver as a list of its states and moves, from which a dense or a sparse generator is made."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from fluidq import _limits
from fluidq._errors import SolverError
from fluidq._types import Array


class NotCoveredError(SolverError):
    """A condition of a method fails."""


class Moves(NamedTuple):
    """Transitions from the states `sources` to the states `targets`. The rates of a repeated pair add up."""

    sources: Array
    targets: Array
    rates: Array


def moves_of(matrix: Any) -> Moves:
    """Return the positive entries of a dense or a sparse matrix."""
    if isinstance(matrix, np.ndarray):
        sources, targets = np.nonzero(matrix > 0)
        return Moves(sources, targets, matrix[sources, targets])
    entries = matrix.tocoo()
    positive = entries.data > 0
    return Moves(entries.row[positive], entries.col[positive], entries.data[positive])


def joined(parts: Iterable[Moves]) -> Moves:
    """Return all the moves as one list, without those that stay in place."""
    nothing = Moves(np.zeros(0, int), np.zeros(0, int), np.zeros(0))
    sources, targets, rates = map(np.concatenate, zip(nothing, *parts, strict=True))
    real = sources != targets
    return Moves(sources[real], targets[real], rates[real])


class Listing(NamedTuple):
    """A finite driver: its `moves`, each state's net rate, and its input and output `flows` if it has them.

    `names` makes the names of the states, which are seldom wanted. `shares` is the stationary law, where a formula
    gives it.
    """

    moves: Moves
    rates: Array
    names: Callable[[], Sequence[str]]
    flows: tuple[Array, Array] | None = None
    shares: Array | None = None

    def dense(self) -> Array:
        """Return the rates between states as a matrix."""
        size = len(self.rates)
        off = np.zeros((size, size))
        np.add.at(off, (self.moves.sources, self.moves.targets), self.moves.rates)
        return off

    def sparse(self) -> Any:
        """Return the rates between states as a SciPy `csr_array`."""
        from scipy import sparse

        size = len(self.rates)
        return sparse.csr_array((self.moves.rates, (self.moves.sources, self.moves.targets)), shape=(size, size))


class Levels(NamedTuple):
    """A driver whose states lie in the levels 0 to `most`. One that is always held whole has the single level 0.

    `listing(depth)` keeps the levels 0 to `depth`, which hold `size(depth)` states. No cut may be shallower than
    `least`, or it could miss the rising states, or a move.
    """

    listing: Callable[[int], Listing]
    size: Callable[[int], int]
    least: int = 0
    most: float = 0

    @property
    def states(self) -> float:
        """The number of states in all the levels."""
        return math.inf if self.most == math.inf else self.size(int(self.most))

    def require_listable(self, depth: int) -> None:
        """Refuse a driver, or a cut, with too many states to list."""
        what = "states, with equal sources lumped," if self.most == 0 else "states, for a cut that is deep enough,"
        _limits.enforce(self.size(depth), _limits.SPARSE_STATES, what, "`simulate` still works")


def deep_end(depth: int, least: int) -> int:
    """Return the level past which a cut's deepest fifth lies. The mass in that fifth tells how much is cut off."""
    return max(depth - least, depth * 4 // 5)
