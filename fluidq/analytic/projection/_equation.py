"""The differential equation of the level, scaled so that projecting it is stable.

Let pi be the driver's law, Q its generator, R the diagonal of net rates, s = sqrt(pi), and
w(x)[i] = P(level > x, state i) / s[i]. Between the ends,

    R w' = A w,   where A = diag(s)^-1 Q^T diag(s),

with w(0) = s in the rising states and w(top) = 0 in the falling ones. A s = A^T s = 0, and A + A^T is negative
semi-definite, which every orthogonal projection inherits.
"""

import hashlib
from functools import cached_property

import numpy as np
from scipy import sparse

from fluidq._types import Array
from fluidq.analytic.projection._driver import SparseDriver

# States that are this much rarer than rising, and than falling, are left out of a large driver.
_NEGLIGIBLE = 1e-40
# A visit to such a state may disturb the level for this many times its own length. At more, rounding stops the method.
_AFTERMATH = 1e12
_ALL_KEPT = 5_000  # states; leaving some out of so few saves no time
_SMALLEST_SHARE = 1e-290  # below this, ratios of shares lose their digits to underflow
_NOTICEABLE = 1e-12  # rarer states, again beside rising and falling, do not set the finest scale of the level


class Equation:
    """The equation for the states that matter, in the order rising, falling, flat.

    If the drift is positive the equation is `mirrored`: it is that of the room under the top. So its level always tends
    to the floor, and its small probabilities are tails.
    """

    def __init__(self, driver: SparseDriver) -> None:
        self.mirrored = driver.drift > 0
        rates = -driver.rates if self.mirrored else driver.rates
        self.rarer_side = min(driver.shares[rates > 0].sum(), driver.shares[rates < 0].sum())
        negligible = max(_NEGLIGIBLE * self.rarer_side, _SMALLEST_SHARE)
        matters = driver.shares > (negligible if len(rates) > _ALL_KEPT else _SMALLEST_SHARE)
        by_sign = [np.flatnonzero(matters & (np.sign(rates) == sign)) for sign in (1, -1, 0)]
        ends = np.cumsum([len(states) for states in by_sign])
        self.blocks = [slice(end - len(states), end) for states, end in zip(by_sign, ends, strict=True)]

        kept = np.concatenate(by_sign)
        self.rates = rates[kept]
        self.roots = np.sqrt(driver.shares[kept])
        self.leaving = driver.off.sum(axis=1)[kept]
        moves = driver.off[kept][:, kept].tocoo()
        scaled = moves.data * (self.roots[moves.row] / self.roots[moves.col])
        arriving = sparse.csr_array((scaled, (moves.col, moves.row)), shape=moves.shape)
        self.matrix = sparse.csr_array(arriving - sparse.diags_array(self.leaving))

        # The absolute error of a probability from paths through negligible states, whether or not they are kept.
        self.error_floor = _AFTERMATH * max(negligible, driver.cut_off)

    @cached_property
    def paces(self) -> Array:
        """Changes of state per unit of distance, in the moving states that are not very rare.

        The level's law has a layer of about 1 / pace at its ends for each.
        """
        noticeable = self.roots**2 >= _NOTICEABLE * self.rarer_side
        counted = noticeable & (self.rates != 0)
        return np.asarray(self.leaving[counted] / np.abs(self.rates[counted]))

    @property
    def fastest(self) -> float:
        """The largest of `paces`."""
        return float(self.paces.max())

    def residual(self, values: Array, slopes: Array) -> Array:
        """Return R w' - A w, for each column of values w and of slopes w'."""
        return np.asarray(self.rates[:, None] * slopes - self.matrix @ values)

    def digest(self) -> bytes:
        """Return what tells this equation from any other. The buffer is no part of it."""
        found = hashlib.blake2b()
        for part in (self.rates, self.matrix.indptr, self.matrix.indices, self.matrix.data):
            found.update(part.tobytes())
        return found.digest()
