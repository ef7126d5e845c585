"""The law of a jump of the walk, as a table of its tail P(Z > u)."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre

from fluidq._types import Array
from fluidq.analytic.distributions.laws import Atoms, Law
from fluidq.analytic.transform.walk._piecewise import Piecewise, basis, gauss, nodes_in

Function = Callable[[Array], Array]

TERMS = 12  # of the polynomial in each cell of a table
RAREST = 1e-45  # a table ends where the tail is below this, far under the smallest probability that is resolved

_NODES = 20  # of which the terms past TERMS show the error
_TOLERANCE = 1e-11  # relative, where the tail is near 1
_EASING = 0.2  # the tolerance grows as the tail to minus this power: to 1e-5 at 1e-30
_NO_AREA = 1e-16  # of the mean: a cell whose error has less area is done, as at the infinite slope of a gamma law
_MOST_CELLS = 600  # rounding in a tail can keep cells rough for ever
_OWN_EDGES = 128  # atoms that are edges of their table; the others are smoothed, keeping 12 moments in each cell
_LARGEST_ATOMS = 16  # always edges, as the far tail is theirs alone
_TAIL_FALL = 1.5  # a cell of smoothed atoms spans at most this fall in the logarithm of the tail
_PROBES = 2000  # atoms at which the error of that smoothing is measured


@dataclass(frozen=True)
class Increment:
    """`table` is the whole tail. It is the sum of a `smooth` part and of the `atoms`, which are also kept as they are.

    `beyond` is the area of the tail past the table's end. `scale`, `corners` and `index` are as in a Law.

    The rest are errors. The table's whole area differs from the mean by the share `bias`. Where it smooths fine detail,
    its area past a point is right to the share `blur`. An area of `lost` may be missing, at about `lost_at`. If the
    tail's values are in `doubt`, that is their error.
    """

    table: Piecewise
    smooth: Piecewise | None
    atoms: Atoms | None
    mean: float
    scale: float
    corners: tuple[float, ...] = ()
    index: float = math.inf
    beyond: float = 0.0
    positive: float = 1.0
    bias: float = 0.0
    blur: float = 0.0
    lost: float = 0.0
    lost_at: float = 0.0
    doubt: Piecewise | None = None

    def sf(self, u: Array, slack: Array | float = 0.0) -> Array:
        """Return P(Z > u), for u >= 0. An atom no more than `slack` above u counts as lying at u."""
        smooth = self.smooth(u) if self.smooth else 0.0
        return np.asarray(smooth + (self.atoms.sf(u + slack) if self.atoms else 0.0))

    def excess(self, u: Array) -> Array:
        """Return E (Z - u)+, for u >= 0."""
        area = self.smooth.integral_from(u) if self.smooth else np.zeros(len(u))
        if self.atoms:
            area += self.atoms.excess(u)
        if self.beyond:
            area += self.beyond * np.maximum(u / self.table.end, 1) ** (1 - self.index)
        return area

    def mean_excess(self, width: Array) -> Array:
        """Return the mean of `excess` from 0 to each width. For a large one, that is E Z^2 / (2 width)."""
        mean_tail, mean_tilted = self.table.means(np.zeros(len(width)), width, 2).T
        return np.asarray(width * (mean_tail + mean_tilted) / 2 + self.excess(width))

    def mean_up_to(self, width: float) -> float:
        """Return E min(Z, width)."""
        mean_tail = self.table.means(np.zeros(1), np.array([width]), 1)
        return width * float(mean_tail[0, 0])

    def scaled(self, speed: float, positive: float = 1.0) -> "Increment":
        """Return the law of `speed` times this one, with the chance `positive`, and else of 0."""

        def stretched(tail: Piecewise) -> Piecewise:
            edges = speed * tail.edges
            has_width = np.diff(edges) > 0  # rounding may join two edges that were a last digit apart
            return Piecewise(np.unique(edges), positive * tail.coefficients[has_width])

        return replace(
            self,
            table=stretched(self.table),
            smooth=stretched(self.smooth) if self.smooth else None,
            atoms=Atoms(speed * self.atoms.values, positive * self.atoms.masses) if self.atoms else None,
            mean=speed * positive * self.mean,
            scale=speed * self.scale,
            corners=tuple(speed * corner for corner in self.corners),
            beyond=speed * positive * self.beyond,
            positive=positive,
            lost=speed * self.lost,
            lost_at=speed * self.lost_at,
            doubt=stretched(self.doubt) if self.doubt else None,
        )


@lru_cache(maxsize=8)
def increment_of(law: Law) -> Increment:
    """Return the table of a law."""
    if isinstance(law, Atoms):
        table = steps_on(edges_for(law), law)
        return Increment(table, smooth=None, atoms=law, mean=law.mean, scale=law.scale, blur=blur_of(table, law))
    table = tabulate(law.sf, _first_edges(law), law.mean)
    beyond = float(law.excess(table.edges[-1:])[0]) if law.index < math.inf else 0.0
    area = table.integral_from(np.zeros(1))[0] + beyond
    return Increment(
        table,
        smooth=table,
        atoms=None,
        mean=law.mean,
        scale=law.scale,
        corners=law.corners,
        index=law.index,
        beyond=beyond,
        bias=abs(area / law.mean - 1),
    )


def mixed_increment(smooth: Piecewise, atoms: Atoms | None, mean: float, like: Law) -> Increment:
    """Return the jump whose tail is the sum of two parts, and which has the detail and the far tail of a law."""
    if atoms is None:
        return Increment(
            smooth, smooth, atoms=None, mean=mean, scale=like.scale, corners=like.corners, index=like.index
        )
    edges = np.union1d(smooth.edges, edges_for(atoms))
    steps = steps_on(edges, atoms)
    coefficients = smooth.on(edges).coefficients
    coefficients[:, : steps.terms] += steps.coefficients
    table = Piecewise(edges, coefficients)
    return Increment(table, smooth, atoms, mean=mean, scale=like.scale, index=like.index, blur=blur_of(steps, atoms))


def _first_edges(law: Law) -> Array:
    """Edges that double their distance from the mean, so that even a very narrow law is seen, up to the tail's end."""
    distance = min(law.scale, law.mean) / 2
    edges = [0.0, law.mean]
    while law.sf(np.array([max(edges)]))[0] > RAREST:
        edges += [law.mean + distance, max(law.mean - distance, 0.0)]
        distance *= 2
    with_corners = np.union1d(edges, law.corners)
    return np.asarray(with_corners[: np.argmax(law.sf(with_corners) <= RAREST) + 1])


def tabulate(tail: Function, edges: Array, mean: float, noise: Function = np.zeros_like) -> Piecewise:
    """Return a table of a smooth tail, with the cells between `edges` halved until a polynomial fits each.

    If the tail itself is inexact, a cell is also done once its error is below the `noise` at its start.
    """
    low, high = edges[:-1], edges[1:]
    starts: list[Array] = []
    series: list[Array] = []
    while len(low):
        coefficients = tail(nodes_in(low, high, _NODES)) @ gauss(_NODES).fit
        size = np.maximum(np.abs(coefficients[:, 0]), RAREST)
        error = np.abs(coefficients[:, TERMS:]).sum(1)
        fits = error <= _TOLERANCE * size ** (1 - _EASING) + noise(low)
        done = fits | (error * (high - low) <= _NO_AREA * mean * size)
        if sum(map(len, starts)) + len(low) > _MOST_CELLS:
            done[:] = True
        starts.append(low[done])
        series.append(coefficients[done, :TERMS])
        middle = (low + high)[~done] / 2
        low = np.concatenate([low[~done], middle])
        high = np.concatenate([middle, high[~done]])
    order = np.argsort(np.concatenate(starts))
    return Piecewise(np.append(np.concatenate(starts)[order], edges[-1]), np.concatenate(series)[order])


def edges_for(atoms: Atoms) -> Array:
    """Return edges at all the atoms; or, if they are many, at the heaviest, the largest and some spread among them."""
    values = atoms.values
    if len(values) <= _OWN_EDGES:
        return np.append(0.0, values)
    heaviest = values[np.argsort(-atoms.masses, kind="stable")[: _OWN_EDGES // 4]]
    from_here = np.cumsum(atoms.masses[::-1])[::-1]
    by_mass = np.floor(_OWN_EDGES // 2 * from_here / from_here[0])
    by_tail = np.floor(np.log(from_here) / _TAIL_FALL)
    by_place = np.floor(2 * np.log2(np.maximum(values, atoms.scale)))
    crosses = np.diff([by_mass, by_tail, by_place], prepend=np.inf).any(0)
    return np.unique(np.concatenate([[0.0], heaviest, values[crosses], values[-_LARGEST_ATOMS:]]))


def steps_on(edges: Array, atoms: Atoms) -> Piecewise:
    """Return the projection of the atoms' tail on the polynomials of each cell. It is exact if all atoms are edges."""
    flat = Piecewise(edges, atoms.at_least(edges[1:])[:, None])
    inside = ~np.isin(atoms.values, edges)
    if not inside.any():
        return flat
    values, masses = atoms.values[inside], atoms.masses[inside]
    cells = flat.cell_of(values)
    shares = (values - edges[cells]) / flat.widths[cells]
    # An atom adds its mass to the tail from the cell's start to its own place: the integral of each polynomial so far.
    sums = np.zeros((len(flat.widths), TERMS + 1))
    for part in np.array_split(np.arange(len(values)), 1 + len(values) // 2**16):
        present, firsts = np.unique(cells[part], return_index=True)
        sums[present] += np.add.reduceat(masses[part, None] * basis(shares[part], TERMS + 1), firsts)
    integrals = legendre.legint(np.eye(TERMS), lbnd=-1)
    coefficients = sums @ integrals * (np.arange(TERMS) + 0.5)
    coefficients[:, :1] += flat.coefficients
    return Piecewise(edges, coefficients)


def blur_of(table: Piecewise, atoms: Atoms) -> float:
    """Return the largest error of the table's area past a point, over the atoms' whole area."""
    probes = atoms.values[:: 1 + len(atoms.values) // _PROBES]
    return float(np.abs(table.integral_from(probes) - atoms.excess(probes)).max() / atoms.mean)
