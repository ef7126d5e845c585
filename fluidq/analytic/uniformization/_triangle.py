"""The recursions (9) to (12) of Guillemin and Sericola, for the queue whose rates are all +1 or -1.

They are run on the complements c(n, k) = xi - b(n, k), which vanish for large k, so that a row is short.
"""

import numpy as np
from scipy import sparse

from fluidq._chains import with_diagonal
from fluidq._jit import kernel
from fluidq._types import Array
from fluidq.analytic.drivers import Chain

UPDATES = "updates of the recursion"  # what the limit on the work counts

_FIRST_ROOM = 64


class Triangle:
    """One row `n` of the complements, with a line for each state and k along it, up to where they are `negligible`.

    The first `ups` states rise. `xi` is their stationary law, and `moves` their chain, uniformized at `rate`.
    """

    def __init__(self, chain: Chain, negligible: float) -> None:
        self.ups = len(chain.up)
        self.rate = chain.unit.fastest
        self.negligible = negligible
        flows = (chain.shares * np.abs(chain.rates))[chain.moving]
        self.xi = flows / flows.sum()
        moves = np.eye(len(flows)) + with_diagonal(chain.unit.off) / self.rate
        self.moves = sparse.csc_matrix(np.maximum(moves, 0))
        self.n = 0
        self.width = 1
        self._rows = np.zeros((2, len(flows), _FIRST_ROOM))  # for even and for odd n
        self._rows[0, : self.ups, 0] = self.xi[: self.ups]

    @property
    def row(self) -> Array:
        """c(n, k) for k < `width`."""
        return np.asarray(self._rows[self.n % 2, :, : self.width])

    def advance(self, steps: int) -> None:
        """Go on by so many rows."""
        widest = self.width + steps
        if widest >= self._rows.shape[2]:
            self._rows = np.pad(self._rows, ((0, 0), (0, 0), (0, widest)))
        self.width = _advance(
            self._rows,
            first=self.n,
            steps=steps,
            width=self.width,
            ups=self.ups,
            xi=self.xi,
            starts=self.moves.indptr,
            sources=self.moves.indices,
            chances=self.moves.data,
            negligible=self.negligible,
        )
        self.n += steps


@kernel
def _advance(
    rows: Array,
    first: int,
    steps: int,
    width: int,
    ups: int,
    xi: Array,
    starts: Array,
    sources: Array,
    chances: Array,
    negligible: float,
) -> int:
    """Return the new width. The moves into state j are `sources` and `chances`, from `starts[j]` to `starts[j + 1]`.

    With m(k) the old row after one move, a rising state has c(0) = xi and c(k + 1) = m(k), and a falling state has
    c(k) = (m(k) + c(k + 1)) / 2.
    """
    for n in range(first, first + steps):
        old = rows[n % 2]
        new = rows[1 - n % 2]
        for j in range(len(xi)):
            new[j, : width + 1] = 0
            line = new[j, 1:] if j < ups else new[j]
            for entry in range(starts[j], starts[j + 1]):
                source = old[sources[entry]]
                chance = chances[entry]
                for k in range(width):
                    line[k] += chance * source[k]
            if j < ups:
                new[j, 0] = xi[j]
            else:
                for k in range(width - 1, -1, -1):
                    line[k] = (line[k] + line[k + 1]) / 2
        if new[:, width].sum() > negligible:
            width += 1
    return width
