"""The first return to the floor of a slab whose ceiling holds the level: Gamma, or Psi if there is no ceiling.

With L the phase in which a stay at the ceiling ends (rising x falling), Gamma = Psi + M (I - L H)^-1 L N.
"""

import math
from typing import NamedTuple

import numpy as np

from fluidq._chains import apply, fundamental_matrix
from fluidq._types import Array
from fluidq.analytic._exponential import REACH, doublings
from fluidq.analytic.drivers import UnitChain
from fluidq.analytic.slabs._slab import (
    MOST_DOUBLINGS,
    NEGLIGIBLE,
    Slab,
    crossings,
    never_comes_back,
    rescaled,
    stacked,
    thin_slab,
)

RARE_DESCENT = 1e-100  # rarer descents are scaled up to this, before their squares underflow
_TINY = 1e-300


class Return(NamedTuple):
    """A path from the floor until it is back: the `phase` of return (Gamma), the chance of being `killed` first, and
    the mean `arrivals` at the ceiling in each phase."""

    phase: Array
    killed: Array
    arrivals: Array


def slab_of(chain: UnitChain, height: Array | float, *, for_return: bool = False) -> Slab:
    """Return the slab of each height.

    `for_return` asks only for what `returned` needs. The height may then be infinite, and descents too rare for
    floating point are scaled up, which leaves the law of the phase in which they end as it is.
    """
    fastest = chain.fastest
    highest = float(np.max(height))
    endless = highest == math.inf
    steps = MOST_DOUBLINGS if endless else doublings(fastest, highest)
    slab = thin_slab(chain, REACH / fastest if endless else np.ldexp(height, -steps))
    for _ in range(steps):
        if for_return and _is_never_climbed(slab):
            return slab
        slab = rescaled(stacked(slab, crossings(slab)))
        if for_return:
            largest = np.abs(slab.descends).max((-2, -1), keepdims=True)
            slab.descends[...] *= np.maximum(1, RARE_DESCENT / np.maximum(largest, _TINY))
    if endless:
        raise never_comes_back()
    return slab


def _is_never_climbed(slab: Slab) -> bool:
    """The square leaves room for the small chances of being killed, which transforms want to their last digit."""
    return not np.any(np.abs(slab.climbs).sum(-1) > NEGLIGIBLE**2)


def returned(chain: UnitChain, slab: Slab) -> Return:
    """Follow a path from the floor of a slab whose ceiling holds it, until it is back."""
    if _is_never_climbed(slab) and chain.kill.any():
        return Return(phase=slab.returns, killed=slab.killed_from_floor, arrivals=slab.climbs)
    leaves, killed_at_ceiling = chain.at_ceiling()
    # After each arrival at the ceiling a path is killed, or gets down to the floor, or arrives again.
    killed = killed_at_ceiling + apply(leaves, slab.killed_from_ceiling)
    gets_down = leaves @ slab.descends
    arrivals = slab.climbs @ fundamental_matrix(leaves @ slab.rebounds, killed + gets_down.sum(-1))
    return Return(
        phase=slab.returns + arrivals @ gets_down,
        killed=slab.killed_from_floor + apply(arrivals, killed),
        arrivals=arrivals,
    )


def return_phase(chain: UnitChain, height: Array | float) -> Array:
    """Return Gamma for each height, which is Psi for an infinite one."""
    slab = slab_of(chain, height, for_return=True)
    return slab.returns if np.max(height) == math.inf else returned(chain, slab).phase
