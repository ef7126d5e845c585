"""Slabs: the one stable building block of the Markov solver.

A slab is a band of levels with four non-negative matrices that say where a path that enters it comes out. A thin slab
comes from a Taylor series, and two slabs stack without a subtraction, so zero drift is no special case (compare Nguyen
and Poloni, 2015). Everything here also takes stacks of chains, and complex rates, which transforms need.
"""

import math
from typing import NamedTuple

import numpy as np

from fluidq._chains import apply, product, row_sums, sojourns
from fluidq._errors import SolverError
from fluidq._types import Array
from fluidq.analytic._exponential import REACH, doublings, taylor
from fluidq.analytic.drivers import UnitChain

NEGLIGIBLE = 2.0**-52  # a chance that adds nothing to 1
RARE_DESCENT = 1e-100  # rarer descents are scaled up to this, before their squares underflow
MOST_DOUBLINGS = 1500  # more than the range of floating point has room for
_TINY = 1e-300


class Slab(NamedTuple):
    """From the floor a path `returns` (Psi) or `climbs` (M); from the ceiling it `rebounds` (H) or `descends`.

    Rows are the phases of entry, and columns those of exit. A path that does neither is killed on the way.
    """

    returns: Array
    climbs: Array
    rebounds: Array
    descends: Array
    killed_from_floor: Array
    killed_from_ceiling: Array

    @property
    def mirrored(self) -> "Slab":
        """The same slab upside down."""
        return Slab(
            returns=self.rebounds,
            climbs=self.descends,
            rebounds=self.returns,
            descends=self.climbs,
            killed_from_floor=self.killed_from_ceiling,
            killed_from_ceiling=self.killed_from_floor,
        )

    def by_entry(self, at_floor: Array) -> Array:
        """Turn amounts that are linear in all the crossings of the floor into amounts for each way of entering."""
        ups = self.climbs.shape[-1]
        rising = at_floor[..., :ups, :]
        falling = at_floor[..., ups:, :]
        return np.concatenate([rising + self.returns @ falling, self.descends @ falling], axis=-2)


class Crossings(NamedTuple):
    """The mean crossings of the middle of two stacked slabs, up and down, for a path from the floor or the ceiling."""

    floor_up: Array
    floor_down: Array
    ceiling_up: Array
    ceiling_down: Array

    @property
    def mirrored(self) -> "Crossings":
        """The same crossings upside down."""
        return Crossings(
            floor_up=self.ceiling_down,
            floor_down=self.ceiling_up,
            ceiling_up=self.floor_down,
            ceiling_down=self.floor_up,
        )

    def matrix(self) -> Array:
        """Return the four as one matrix, with the rising states first."""
        from_floor = np.concatenate([self.floor_up, self.floor_down], axis=-1)
        from_ceiling = np.concatenate([self.ceiling_up, self.ceiling_down], axis=-1)
        return np.concatenate([from_floor, from_ceiling], axis=-2)


class Return(NamedTuple):
    """A path from the floor until it is back: the `phase` of return (Gamma), the chance of being `killed` first, and
    the mean `arrivals` at the ceiling in each phase."""

    phase: Array
    killed: Array
    arrivals: Array


def never_comes_back() -> SolverError:
    """Return the error for an infinite buffer whose slabs are climbed however high they are."""
    return SolverError("the level does not come back: the drift is too near zero to tell its sign")


def thin_slab(chain: UnitChain, height: Array | float) -> Slab:
    """Return a slab so thin that `height` x `chain.fastest` is at most REACH.

    exp(G height) carries the crossings of the floor to those of the ceiling. Those that go down are known at the
    ceiling and not at the floor, so that block is inverted.
    """
    size = chain.off.shape[-1]
    up, down, killed = slice(chain.ups), slice(chain.ups, size), size
    slope = np.zeros((*chain.off.shape[:-2], size + 1, size + 1), dtype=np.result_type(chain.off, chain.kill))
    slope[..., :size, :size] = chain.slope
    slope[..., :size, killed] = chain.kill
    across = taylor(slope * np.asarray(height)[..., None, None])

    descends = np.linalg.inv(across[..., down, down])
    returns = -(across[..., up, down] @ descends)
    slab = Slab(
        returns=returns,
        climbs=across[..., up, up] + returns @ across[..., down, up],
        rebounds=descends @ across[..., down, up],
        descends=descends,
        killed_from_floor=across[..., up, killed] + apply(returns, across[..., down, killed]),
        killed_from_ceiling=apply(descends, across[..., down, killed]),
    )
    are_probabilities = not (np.iscomplexobj(across) or chain.kill.any())
    if are_probabilities:
        slab = Slab(*(np.maximum(part, 0) for part in slab))
    return rescaled(slab)


def crossings(slab: Slab) -> Crossings:
    """Return the crossings of the middle, when a slab is stacked on itself."""
    if slab.climbs.shape[-1] < slab.descends.shape[-1]:  # invert on the smaller side
        return crossings(slab.mirrored).mirrored
    # Going down through the middle, a path goes down through it again if it rebounds and then returns.
    leaves_upper = row_sums(slab.climbs) + slab.killed_from_floor
    escapes = row_sums(slab.descends) + slab.killed_from_ceiling + apply(slab.rebounds, leaves_upper)
    visits = sojourns(product(slab.rebounds, slab.returns), escapes)
    first_down = product(slab.climbs, slab.returns)
    floor_down = product(first_down, visits)
    ceiling_down = product(slab.descends, visits)
    return Crossings(
        floor_up=slab.climbs + product(floor_down, slab.rebounds),
        floor_down=floor_down,
        ceiling_up=product(ceiling_down, slab.rebounds),
        ceiling_down=ceiling_down,
    )


def doubled(slab: Slab, middle: Crossings) -> Slab:
    """Return the slab of twice the height, given the crossings of its middle."""
    return rescaled(stacked(slab, middle))


def stacked(slab: Slab, middle: Crossings) -> Slab:
    """Like `doubled`, but the rounding of the rows' sums is left in."""
    from_floor = slab.killed_from_floor
    from_ceiling = slab.killed_from_ceiling
    if np.count_nonzero(from_floor) or np.count_nonzero(from_ceiling):
        rising, falling = slab.killed_from_floor, slab.killed_from_ceiling
        from_floor = rising + apply(middle.floor_up, rising) + apply(middle.floor_down, falling)
        from_ceiling = falling + apply(middle.ceiling_up, rising) + apply(middle.ceiling_down, falling)
    return Slab(
        returns=slab.returns + product(middle.floor_down, slab.descends),
        climbs=product(middle.floor_up, slab.climbs),
        rebounds=slab.rebounds + product(middle.ceiling_up, slab.climbs),
        descends=product(middle.ceiling_down, slab.descends),
        killed_from_floor=from_floor,
        killed_from_ceiling=from_ceiling,
    )


def rescaled(slab: Slab) -> Slab:
    """Make each row sum to one, in place. Else the rounding of entries near 1 would double with each doubling."""
    for back, through, killed in (
        (slab.returns, slab.climbs, slab.killed_from_floor),
        (slab.rebounds, slab.descends, slab.killed_from_ceiling),
    ):
        scale = (1 / (row_sums(back) + row_sums(through) + killed))[..., None]
        back *= scale
        through *= scale
    return slab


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
        slab = doubled(slab, crossings(slab))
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
    arrivals = slab.climbs @ sojourns(leaves @ slab.rebounds, killed + gets_down.sum(-1))
    return Return(
        phase=slab.returns + arrivals @ gets_down,
        killed=slab.killed_from_floor + apply(arrivals, killed),
        arrivals=arrivals,
    )


def return_phase(chain: UnitChain, height: Array | float) -> Array:
    """Return Gamma for each height, which is Psi for an infinite one."""
    slab = slab_of(chain, height, for_return=True)
    return slab.returns if np.max(height) == math.inf else returned(chain, slab).phase
