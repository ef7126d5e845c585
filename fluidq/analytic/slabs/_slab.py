"""Slabs: the one stable building block of the Markov solver.

A slab is a band of levels with four non-negative matrices that say where a path that enters it comes out. A thin slab
comes from a Taylor series, and two slabs stack without a subtraction, so zero drift is no special case (compare Nguyen
and Poloni, 2015). Everything here also takes stacks of chains, and complex rates, which transforms need.
"""

import math
from typing import NamedTuple

import numpy as np

from fluidq._chains import apply, sojourns
from fluidq._errors import SolverError
from fluidq._types import Array
from fluidq.analytic._exponential import REACH, doublings, taylor
from fluidq.analytic.drivers import UnitChain

NEGLIGIBLE = 2.0**-52
RARE_DESCENT = 1e-100
MOST_DOUBLINGS = 1500


class Slab(NamedTuple):
    """From the floor a path `returns` (Psi) or `climbs` (M); from the ceiling it `rebounds` (H) or `descends`."""

    returns: Array
    climbs: Array
    rebounds: Array
    descends: Array
    killed_from_floor: Array
    killed_from_ceiling: Array

    @property
    def mirrored(self) -> "Slab":
        """The same slab upside down."""
        return Slab(*self[2:4], *self[:2], self.killed_from_ceiling, self.killed_from_floor)

    def by_entry(self, at_floor: Array) -> Array:
        """Turn amounts that are linear in all the crossings of the floor into amounts for each way of entering."""
        ups = self.climbs.shape[-1]
        falling = at_floor[..., ups:, :]
        return np.concatenate([at_floor[..., :ups, :] + self.returns @ falling, self.descends @ falling], axis=-2)


def thin_slab(chain: UnitChain, height: Array | float) -> Slab:
    """Return a slab so thin that `height` x `chain.fastest` is at most REACH."""
    size, ups = chain.off.shape[-1], chain.ups
    generator = np.zeros((*chain.off.shape[:-2], size + 1, size + 1), dtype=np.result_type(chain.off, chain.kill))
    generator[..., :size, :size] = chain.slope
    generator[..., :size, size] = chain.kill
    across = taylor(generator * np.asarray(height)[..., None, None])
    up, down = slice(ups), slice(ups, size)
    descends = np.linalg.inv(across[..., down, down])
    returns = -(across[..., up, down] @ descends)
    parts = [
        returns,
        across[..., up, up] + returns @ across[..., down, up],
        descends @ across[..., down, up],
        descends,
        across[..., up, size] + apply(returns, across[..., down, size]),
        apply(descends, across[..., down, size]),
    ]
    if not (np.iscomplexobj(across) or chain.kill.any()):
        parts = [np.maximum(part, 0) for part in parts]
    return _rescaled(*parts)


def crossings(slab: Slab) -> tuple[Array, Array, Array, Array]:
    """Return the mean crossings of the middle of two stacked slabs: up and down from the floor, then the ceiling."""
    if slab.climbs.shape[-1] < slab.descends.shape[-1]:  # invert on the smaller side
        return crossings(slab.mirrored)[::-1]
    escapes = slab.descends.sum(-1) + slab.killed_from_ceiling
    escapes = escapes + apply(slab.rebounds, slab.climbs.sum(-1) + slab.killed_from_floor)
    visits = sojourns(slab.rebounds @ slab.returns, escapes)
    floor_down, ceiling_down = slab.climbs @ slab.returns @ visits, slab.descends @ visits
    return slab.climbs + floor_down @ slab.rebounds, floor_down, ceiling_down @ slab.rebounds, ceiling_down


def doubled(slab: Slab, middle: tuple[Array, Array, Array, Array]) -> Slab:
    """Return the slab of twice the height, given the crossings of its middle."""
    floor_up, floor_down, ceiling_up, ceiling_down = middle
    from_floor, from_ceiling = slab.killed_from_floor, slab.killed_from_ceiling
    if from_floor.any() or from_ceiling.any():
        from_floor, from_ceiling = (
            from_floor + apply(floor_up, from_floor) + apply(floor_down, from_ceiling),
            from_ceiling + apply(ceiling_up, from_floor) + apply(ceiling_down, from_ceiling),
        )
    return _rescaled(
        slab.returns + floor_down @ slab.descends,
        floor_up @ slab.climbs,
        slab.rebounds + ceiling_up @ slab.climbs,
        ceiling_down @ slab.descends,
        from_floor,
        from_ceiling,
    )


def _rescaled(*parts: Array) -> Slab:
    """Make each row sum to one, in place. Else the rounding of entries near 1 would double with each doubling."""
    returns, climbs, rebounds, descends, from_floor, from_ceiling = parts
    for back, through, killed in ((returns, climbs, from_floor), (rebounds, descends, from_ceiling)):
        scale = (1 / (back.sum(-1) + through.sum(-1) + killed))[..., None]
        back *= scale
        through *= scale
    return Slab(*parts)


def slab_of(chain: UnitChain, height: Array | float, *, for_return: bool = False) -> Slab:
    """Return the slab of each height.

    `for_return` asks only for what `returned` needs. The height may then be infinite, and descents too rare for
    floating point are scaled up, which leaves the law of the phase in which they end as it is.
    """
    fastest, highest = chain.fastest, float(np.max(height))
    endless = highest == math.inf
    steps = MOST_DOUBLINGS if endless else doublings(fastest, highest)
    slab = thin_slab(chain, REACH / fastest if endless else np.ldexp(height, -steps))
    for _ in range(steps):
        if for_return and not np.any(np.abs(slab.climbs).sum(-1) > NEGLIGIBLE**2):
            return slab
        slab = doubled(slab, crossings(slab))
        if for_return:
            largest = np.abs(slab.descends).max((-2, -1), keepdims=True)
            slab.descends[...] *= np.maximum(1, RARE_DESCENT / np.maximum(largest, 1e-300))
    if endless:
        raise SolverError("the level does not come back: the drift is too near zero to tell its sign")
    return slab


def returned(chain: UnitChain, slab: Slab) -> tuple[Array, Array, Array]:
    """Follow a path from the floor of a slab whose ceiling holds it, until it is back.

    Returns the phase of return (the paper's Gamma), the chance of being killed first, and the mean arrivals at the
    ceiling in each phase.
    """
    if not np.any(np.abs(slab.climbs).sum(-1) > NEGLIGIBLE**2) and chain.kill.any():
        return slab.returns, slab.killed_from_floor, slab.climbs
    leaves, killed = chain.at_ceiling()
    killed = killed + apply(leaves, slab.killed_from_ceiling)
    down = leaves @ slab.descends
    arrivals = slab.climbs @ sojourns(leaves @ slab.rebounds, killed + down.sum(-1))
    return slab.returns + arrivals @ down, slab.killed_from_floor + apply(arrivals, killed), arrivals


def return_phase(chain: UnitChain, height: Array | float) -> Array:
    """Return Gamma for each height, which is Psi for an infinite one."""
    slab = slab_of(chain, height, for_return=True)
    return slab.returns if np.max(height) == math.inf else returned(chain, slab)[0]
