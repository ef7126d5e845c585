"""Psi for an infinite buffer that drains, by the alternating-directional doubling algorithm (ADDA).

Psi (rising x falling) is the minimal non-negative solution of the Riccati equation

    Q+- + Q++ Psi + Psi Q-- + Psi Q-+ Psi = 0.

Two things save half of the doublings that true slabs would take. The first slab is that of the trapezoid rule: it is no
true slab, but it has the same Psi, needs no series, and is several times as thick (a Cayley transform with two rates).
And doubling stops once a descent forgets the phase in which it began, which may be long before climbing is rare.

G. T. Nguyen and F. Poloni (2015), Componentwise accurate fluid queue computations using doubling algorithms, Numerische
Mathematik 130, 763-792.
"""

import numpy as np

from fluidq._chains import diagonal_of, fundamental_matrix, row_sums
from fluidq._types import Array
from fluidq.analytic.drivers import UnitChain
from fluidq.analytic.slabs._slab import MOST_DOUBLINGS, NEGLIGIBLE, Slab, crossings, never_comes_back, rescaled, stacked

# These keep the diagonal of the first slab above 1/26 of its terms, so that its one subtraction costs little.
_MARGIN = 1.125
_MOST_IMBALANCE = 2.0
_EXACT = 4 * NEGLIGIBLE  # the relative error allowed in each entry of Psi
_UNSCALED = 4  # doublings between two rescalings, in which rounding grows by a factor of 16 at most
_UNLOOKED = 3  # doublings before the first look at whether to stop; none forgets its phase sooner


def first_return(chain: UnitChain) -> Array:
    """Return Psi, for a chain with a negative drift in which no path is killed."""
    slab = _trapezoid_slab(chain)
    for count in range(1, MOST_DOUBLINGS):
        slab = stacked(slab, crossings(slab))
        if count % _UNSCALED == 0:
            slab = rescaled(slab)
        if count >= _UNLOOKED and (psi := _completed(slab)) is not None:
            return psi
    raise never_comes_back()


def _trapezoid_slab(chain: UnitChain) -> Slab:
    """The blocks of the stochastic matrix (I - Q G^-1)^-1 (I + Q H^-1) = G (G - Q)^-1 (I + G / H) - G / H.

    H is diagonal, with a rate for the rising states that none of them exceeds, and one for the falling ones. G has the
    same two rates, swapped.
    """
    size, ups = len(chain.off), chain.ups
    leaving = row_sums(chain.off)
    slowest_allowed = leaving.max() / _MOST_IMBALANCE
    rising = _MARGIN * max(leaving[:ups].max(), slowest_allowed)
    falling = _MARGIN * max(leaving[ups:].max(), slowest_allowed)
    counts = [ups, size - ups]
    own, swapped = np.array([[rising, falling], [falling, rising]]).repeat(counts, axis=1)
    ratio = swapped / own
    whole = fundamental_matrix(chain.off, swapped)
    whole *= swapped[:, None]
    whole *= 1 + ratio
    diagonal_of(whole)[...] -= ratio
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
    most_climbing = climbing.max()
    if most_climbing <= NEGLIGIBLE:
        return slab.returns
    descending = row_sums(slab.descends)
    in_first_phase = slab.descends[:, 0] / descending
    if not most_climbing * (in_first_phase.max() - in_first_phase.min()) <= _EXACT:  # the test below implies this one
        return None
    endings = slab.descends / descending[:, None]
    least = endings.min(0)
    doubt = endings.max(0) - least
    psi: Array = slab.returns + climbing * (least + doubt / 2)
    return psi if (climbing * doubt <= _EXACT * psi).all() else None
