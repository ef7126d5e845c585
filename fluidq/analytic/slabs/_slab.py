"""Slabs: the two-sided exit problem of a Markov-modulated fluid queue, by the doubling (or adding) method.

A slab is a band of levels with four non-negative matrices that say where a path that enters it comes out: Psi (rising x
falling) and M (rising x rising) from the floor, H (falling x rising) and N (falling x falling) from the ceiling. A thin
slab comes from a Taylor series. Stacked on itself, a slab gives, with V = (I - H Psi)^-1,

    Psi' = Psi + M Psi V N      M' = M (I + Psi V H) M      H' = H + N V H M      N' = N V N.

As the height grows, Psi rises to the minimal solution of the Riccati equation

    Q+- + Q++ Psi + Psi Q-- + Psi Q-+ Psi = 0.

V comes from GTH elimination, with no subtraction, so zero drift is no special case. Everything here also takes stacks
of chains, and complex rates of killing, which Laplace transforms need.

G. T. Nguyen and F. Poloni (2015), Componentwise accurate fluid queue computations using doubling algorithms, Numerische
Mathematik 130, 763-792.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fluidq._chains import apply, diagonal_of, fundamental_matrix, product, row_sums
from fluidq._errors import SolverError
from fluidq._types import Array
from fluidq.analytic._exponential import taylor
from fluidq.analytic.drivers import UnitChain
from fluidq.analytic.slabs._noise import NoisyChain

NEGLIGIBLE = 2.0**-52  # a chance that adds nothing to 1
MOST_DOUBLINGS = 1500  # more than the range of floating point has room for


class Slab(NamedTuple):
    """From the floor a path `returns` (Psi) or `climbs` (M); from the ceiling it `rebounds` (H) or `descends`.

    Rows are the phases of entry, and columns those of exit. A path that does neither is killed on the way. The last
    `noisy` phases of each direction are the same Brownian states. Their rows are rates, which sum to 0: see `_noise`.
    """

    returns: Array
    climbs: Array
    rebounds: Array
    descends: Array
    killed_from_floor: Array
    killed_from_ceiling: Array
    noisy: int = 0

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
            noisy=self.noisy,
        )

    def by_entry(self, at_floor: Array) -> Array:
        """Turn amounts that are linear in all the crossings of the floor into amounts for each way of entering."""
        ups = self.climbs.shape[-1]
        at_floor = _as_seen_from_floor(at_floor, ups, self.noisy)
        rising = at_floor[..., :ups, :]
        falling = at_floor[..., ups:, :]
        return np.concatenate([rising + self.returns @ falling, self.descends @ falling], axis=-2)

    def at_both_sides(self, entries: Array) -> tuple[Array, Array]:
        """Turn rows of entries into those of all the crossings of the floor, and of the ceiling."""
        ups = self.climbs.shape[-1]
        rising, falling = entries[..., :ups], entries[..., ups:]
        at_floor = np.concatenate([rising, rising @ self.returns + falling @ self.descends], axis=-1)
        at_ceiling = np.concatenate([rising @ self.climbs + falling @ self.rebounds, falling], axis=-1)
        if self.noisy:  # the transpose of `_as_seen_from_floor`
            at_floor[..., ups - self.noisy : ups] = -at_floor[..., -self.noisy :]
            at_floor[..., -self.noisy :] = rising[..., -self.noisy :]
        return at_floor, at_ceiling


def _as_seen_from_floor(rows: Array, ups: int, noisy: int) -> Array:
    """Exchange the rows of u and u' of each noisy state: at the floor, as at the ceiling, u is given and u' sought."""
    if not noisy:
        return rows
    rising, values, falling, derivatives = np.split(rows, [ups - noisy, ups, -noisy], axis=-2)
    return np.concatenate([rising, derivatives, falling, -values], axis=-2)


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


def never_comes_back() -> SolverError:
    """Return the error for an infinite buffer whose slabs are climbed however high they are."""
    return SolverError("the level does not come back: the drift is too near zero to tell its sign")


def thin_slab(chain: UnitChain | NoisyChain, height: Array | float) -> Slab:
    """Return a slab so thin that `height` x `chain.fastest` is at most REACH.

    exp(G height) carries the crossings of the floor to those of the ceiling. Those that go down are known at the
    ceiling and not at the floor, so that block is inverted.
    """
    noisy = chain.noisy if isinstance(chain, NoisyChain) else 0
    slope, kill = chain.slope, chain.kill
    size = slope.shape[-1]
    up, down, killed = slice(chain.ups), slice(chain.ups, size), size
    bordered = np.zeros((*slope.shape[:-2], size + 1, size + 1), dtype=slope.dtype)
    bordered[..., :size, :size] = slope
    bordered[..., :size, killed] = kill
    across = taylor(bordered * np.asarray(height)[..., None, None])
    across = _as_seen_from_floor(across[..., :size, :], chain.ups, noisy)

    descends = np.linalg.inv(across[..., down, down])
    returns = -(across[..., up, down] @ descends)
    matrices = [
        returns,
        across[..., up, up] + returns @ across[..., down, up],
        descends @ across[..., down, up],
        descends,
    ]
    are_probabilities = not (np.iscomplexobj(across) or kill.any())
    returns, climbs, rebounds, descends = (np.maximum(each, 0) for each in matrices) if are_probabilities else matrices
    from_floor = across[..., up, killed] + apply(returns, across[..., down, killed])
    from_ceiling = apply(descends, across[..., down, killed])
    return rescaled(Slab(returns, climbs, rebounds, descends, from_floor, from_ceiling, noisy))


def crossings(slab: Slab, *, multiplying: bool = False) -> Crossings:
    """Return the crossings of the middle, when a slab is stacked on itself.

    If paths are `multiplying`, the rates of killing may be negative, and crossings whose mean diverges are NaN.
    """
    if slab.climbs.shape[-1] < slab.descends.shape[-1]:  # invert on the smaller side
        return crossings(slab.mirrored, multiplying=multiplying).mirrored
    no_return = _not_back(slab.returns, slab.climbs, slab.killed_from_floor, slab.noisy, multiplying)
    no_rebound = _not_back(slab.rebounds, slab.descends, slab.killed_from_ceiling, slab.noisy, multiplying)
    invert = checked_fundamental_matrix if multiplying else fundamental_matrix
    if slab.noisy:
        return _noisy_crossings(slab, no_return, no_rebound, invert)
    # Going down through the middle, a path goes down through it again if it rebounds and then returns.
    visits = invert(product(slab.rebounds, slab.returns), no_rebound + apply(slab.rebounds, no_return))
    floor_down = product(slab.climbs, product(slab.returns, visits))
    ceiling_down = product(slab.descends, visits)
    return Crossings(
        floor_up=slab.climbs + product(floor_down, slab.rebounds),
        floor_down=floor_down,
        ceiling_up=product(ceiling_down, slab.rebounds),
        ceiling_down=ceiling_down,
    )


def _noisy_crossings(
    slab: Slab, no_return: Array, no_rebound: Array, invert: Callable[[Array, Array], Array]
) -> Crossings:
    """A noisy state at the middle enters both halves: its row is the sum of two, and its local time counts for both."""
    rising, noisy = slice(-slab.noisy), slice(-slab.noisy, None)

    def going_down(arriving: Array) -> Array:
        """From arrivals at the middle from below, to the next visits of the falling and the noisy states."""
        onward: Array = arriving[..., rising] @ slab.returns[..., rising, :]
        onward[..., noisy] += arriving[..., noisy]
        return onward

    def going_up(arriving: Array | float, down: Array) -> Array:
        return np.concatenate([arriving + down @ slab.rebounds[..., rising], down[..., noisy]], axis=-1)

    again = going_down(slab.rebounds)
    again[..., noisy, :] += slab.returns[..., noisy, :]
    escapes = no_rebound + apply(slab.rebounds[..., rising], no_return[..., rising])
    escapes[..., noisy] += no_return[..., noisy]
    visits = invert(again, escapes)
    floor_down = going_down(slab.climbs) @ visits
    ceiling_down = slab.descends @ visits
    return Crossings(
        floor_up=going_up(slab.climbs[..., rising], floor_down),
        floor_down=floor_down,
        ceiling_up=going_up(0.0, ceiling_down),
        ceiling_down=ceiling_down,
    )


def checked_fundamental_matrix(off: Array, exits: Array) -> Array:
    """Return (-T)^-1 for real exits that may be negative, which makes paths multiply: NaN where the series diverges.

    It converges just if the inverse has positive row sums, as that makes -T an M-matrix.
    """
    times = fundamental_matrix(off, exits)
    if not np.iscomplexobj(times):
        times[~(times.sum(-1) > 0).all(-1)] = np.nan
    return times


def _not_back(back: Array, through: Array, killed: Array, noisy: int, multiplying: bool) -> Array:
    """The chance, or the rate, of not coming back to the side of entry: the sum of the other ways out.

    Where paths multiply, a large negative `killed` would cancel in that sum, and the row's complement is safer.
    """
    ways_out = row_sums(through) + killed
    if not multiplying:
        return ways_out
    total, size = np.ones((2, *killed.shape))
    if noisy:
        total[..., -noisy:] = 0
        size[..., -noisy:] = np.abs(diagonal_of(back[..., -noisy:, -noisy:]))
    return np.where(np.abs(killed) > size, total - row_sums(back), ways_out)


def stacked(slab: Slab, middle: Crossings) -> Slab:
    """Return the slab of twice the height, given the crossings of its middle. It is yet to be `rescaled`."""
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
        noisy=slab.noisy,
    )


def rescaled(slab: Slab, *, multiplying: bool = False) -> Slab:
    """Make each row sum to 1, or a noisy one to 0, in place. Else rounding would double with each doubling."""
    for back, through, killed in (
        (slab.returns, slab.climbs, slab.killed_from_floor),
        (slab.rebounds, slab.descends, slab.killed_from_ceiling),
    ):
        total = row_sums(back) + _not_back(back, through, killed, slab.noisy, multiplying)
        if slab.noisy:
            diagonal_of(back[..., -slab.noisy :, -slab.noisy :])[...] -= total[..., -slab.noisy :]
            total[..., -slab.noisy :] = 1
        scale = (1 / total)[..., None]
        back *= scale
        through *= scale
    return slab
