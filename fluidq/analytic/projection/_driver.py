"""A model's driver as a sparse chain with its stationary law. An infinite one is cut, very deep."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from scipy import sparse

from fluidq._types import Array
from fluidq.analytic.drivers import Levels, deep_end
from fluidq.analytic.projection._stationary import StationaryLaw, sparse_stationary_law

_FORMULA_ACCURACY = 1e-13  # of a law that a formula gives
_FIRST_DEPTH = 32
_DEEPER = 1.6
_CUT_OFF = 1e-34  # the deep end of a cut may hold this much, beside the share of time spent rising


class SparseDriver(NamedTuple):
    """The rates `off` between states, their net `rates` and `flows`, and their `shares` of time.

    `accuracy` is the relative error of a share. A chain that is cut at `depth` has `cut_off` of its mass near the cut.
    """

    off: sparse.csr_array
    rates: Array
    flows: tuple[Array, Array] | None
    names: Callable[[], Sequence[str]]
    shares: Array
    accuracy: float
    depth: int
    cut_off: float = 0.0

    @property
    def drift(self) -> float:
        """The mean net rate."""
        return float(self.shares @ self.rates)


def sparse_driver(levels: Levels) -> SparseDriver:
    """Return the whole driver, or a cut so deep that no deeper one could be told from it."""
    depth = int(min(levels.least + _FIRST_DEPTH, levels.most))
    while True:
        driver = _cut(levels, depth)
        if depth == levels.most:
            return driver
        held = driver.shares[levels.size(deep_end(depth, levels.least)) :].sum()
        rising = driver.shares[driver.rates > 0].sum()
        if held <= _CUT_OFF * (rising or 1.0):
            return driver._replace(cut_off=float(held))
        depth = int(min(_DEEPER * depth, levels.most))


def _cut(levels: Levels, depth: int) -> SparseDriver:
    levels.require_listable(depth)
    listing = levels.listing(depth)
    off = listing.sparse()
    law = sparse_stationary_law(off) if listing.shares is None else StationaryLaw(listing.shares, _FORMULA_ACCURACY)
    return SparseDriver(
        off=off,
        rates=listing.rates,
        flows=listing.flows,
        names=listing.names,
        shares=law.shares,
        accuracy=law.accuracy,
        depth=depth,
    )
