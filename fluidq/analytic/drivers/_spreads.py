"""The ways to spread equal items, such as sources or busy servers, over phases.

A spread is a row of counts, one for each phase. The spreads of one total are ranked by their last count, then by the
one before, and so on, so that rank 0 has every item in the first phase.
"""

import math

import numpy as np

from fluidq import _limits
from fluidq._types import Array


def ways(items: int, phases: int) -> int:
    """Return the number of spreads."""
    return math.comb(items + phases - 1, phases - 1)


class Spreads:
    """Turns ranks into spreads of up to `most` items, and back (the combinatorial number system)."""

    def __init__(self, most: int, phases: int) -> None:
        # _ways[j, n] is the number of ways to spread n items over the phases 0 to j.
        self._ways = np.ones((phases, most + 1), dtype=np.int64)
        for phase in range(1, phases):
            self._ways[phase] = np.cumsum(self._ways[phase - 1])

    def ways(self, totals: Array) -> Array:
        """Return the number of spreads of each total."""
        return np.asarray(self._ways[-1, totals])

    def at(self, totals: Array, ranks: Array) -> Array:
        """Return the spread of each total that has the given rank."""
        phases = len(self._ways)
        _limits.enforce(len(ranks) * phases, _limits.LISTED_ENTRIES, "states times phases", "`simulate` still works")
        spreads = np.empty((len(ranks), phases), dtype=np.int64)
        for phase in range(phases - 1, 0, -1):
            from_the_end = self._ways[phase, totals] - ranks
            in_earlier_phases = np.searchsorted(self._ways[phase], from_the_end)
            spreads[:, phase] = totals - in_earlier_phases
            ranks = self._ways[phase, in_earlier_phases] - from_the_end
            totals = in_earlier_phases
        spreads[:, 0] = totals
        return spreads

    def rank_after(self, spreads: Array, *, leaves: int | None, enters: int | None) -> Array:
        """Return the rank of each spread once an item has left one phase and one has entered another."""
        up_to = np.cumsum(spreads, axis=1)
        if leaves is not None:
            up_to[:, leaves:] -= 1
        if enters is not None:
            up_to[:, enters:] += 1
        later_phases = np.arange(1, len(self._ways))
        skipped = self._ways[later_phases, up_to[:, 1:]] - self._ways[later_phases, up_to[:, :-1]]
        return np.asarray(skipped.sum(1))
