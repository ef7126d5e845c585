"""Psi, the phase of first return in an infinite buffer that drains, in half the doublings that true slabs would take.

Two things save them. The first slab is that of the trapezoid rule: it is no true slab, but it has the same Psi, needs
no series, and is several times as thick (the start of Nguyen and Poloni, 2015). And doubling stops once a descent
forgets the phase in which it began, which may be long before climbing is rare.
"""

import numpy as np

from fluidq._chains import row_sums, sojourns
from fluidq._types import Array
from fluidq.analytic.drivers import UnitChain
from fluidq.analytic.slabs._slab import MOST_DOUBLINGS, NEGLIGIBLE, Slab, crossings, doubled, never_comes_back

_MARGIN = 1.25  # keeps the diagonal of the first slab above 1/9, so that its one subtraction costs no digit
_EXACT = 4 * NEGLIGIBLE  # the relative error allowed in each entry of Psi
_UNLOOKED = 3  # doublings before the first look at whether to stop; none forgets its phase sooner


def first_return(chain: UnitChain) -> Array:
    """Return Psi, for a chain with a negative drift in which no path is killed."""
    slab = _trapezoid_slab(chain)
    for count in range(1, MOST_DOUBLINGS):
        slab = doubled(slab, crossings(slab))
        if count >= _UNLOOKED and (psi := _completed(slab)) is not None:
            return psi
    raise never_comes_back()


def _trapezoid_slab(chain: UnitChain) -> Slab:
    """The blocks of the stochastic matrix (g I - Q)^-1 (g I + Q) = 2 g (g I - Q)^-1 - I."""
    size, ups = len(chain.off), chain.ups
    rate = _MARGIN * chain.fastest
    whole = sojourns(chain.off, np.full(size, rate))
    whole *= 2 * rate
    whole.flat[:: size + 1] -= 1
    return Slab(
        returns=whole[:ups, ups:],
        climbs=whole[:ups, :ups],
        rebounds=whole[ups:, :ups],
        descends=whole[ups:, ups:],
        killed_from_floor=np.zeros(ups),
        killed_from_ceiling=np.zeros(size - ups),
    )


def _completed(slab: Slab) -> Array | None:
    """Return Psi, if the slab is high enough to tell it.

    A path that climbs the slab comes back by a descent of it. So the phase in which it does has a law between the least
    and the most that any descent gives.
    """
    climbing = row_sums(slab.climbs)[:, None]
    if climbing.max() <= NEGLIGIBLE:
        return slab.returns
    endings = slab.descends / row_sums(slab.descends)[:, None]
    least = endings.min(0)
    doubt = endings.max(0) - least
    if not climbing.max() * doubt.max() <= _EXACT:  # a quick test, which the one below implies
        return None
    psi: Array = slab.returns + climbing * (least + doubt / 2)
    return psi if np.all(climbing * doubt <= _EXACT * psi) else None
