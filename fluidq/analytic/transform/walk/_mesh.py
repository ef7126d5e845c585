"""The cells on which an equation for a tail is solved: fine at the ends and at kinks, and split where it is rough."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from scipy import linalg

from fluidq._errors import SolverError
from fluidq._types import Array
from fluidq.analytic.transform.walk._kinks import Kinks

TERMS = 8  # of the polynomial in each cell
FLOOR = 1e-24  # smaller probabilities are not resolved

_FEWER_TERMS = (7, 6)  # each equation is solved with these too, and the change is the error estimate
_SAFETY = 3  # the error, in units of that change

_NEAR = 128  # cells double in width up to this many scales from an end, and beyond that grow fourfold
_FIRST_KINKS = 16
_STRONG = 1e-3  # a kink of this weight is worth an edge wherever it lies in a cell
_CENTRAL = 0.1  # a weaker one only if 4 t (1 - t) is above this, at the share t of the way through the cell
_NARROWEST = 1e-12  # no cell is narrower than this share of its place
_ITERATIONS = 10
_CLOSE_ENOUGH = 8  # no iteration is spent on cells that are within this factor of the tolerance
_NEARLY_ALL = 0.9  # nor on the last of the cells
_GROWTH = 0.6  # of the number of cells in one iteration, so that a tight budget is spent where it is needed most
_GAIN = 64  # by which halving a cell lowers its roughness, where the solution is smooth
_MOST_HALVINGS = 3  # of one cell in one iteration
_END_SHARE = 0.25  # a cell at an end is split this far from it, as a power of x may start there
_EASING = 1 / 8  # the relative tolerance grows as the probability to minus this power: 30 times at 1e-12
_UNRESOLVED = 0.03  # a cell with this relative roughness gets no easing, as it hides the cells after it
_SWAMPED = 10  # a cell that holds less than this many times the error of the one before holds only that error
_GIVEN_UP = 1e-9
_ROUNDING = 1e-11


class Resolution(NamedTuple):
    """How far to refine.

    A cell is fine enough once its roughness is `tolerance` times the tail, or the tail is below `floor`. At most
    `cells` cells are spent.
    """

    tolerance: float
    cells: int
    floor: float = FLOOR


class Equations(Protocol):
    """Linear equations on one mesh."""

    edges: Array

    def solve(self, terms: int) -> Array:
        """Return P(X > x) and P(X <= x) for one or more X, with the axes: X, which of the two, cell, term."""


E = TypeVar("E", bound=Equations)


def first_edges(finest: float, scale: float, top: float, kinks: Kinks, *, endless: bool) -> Array:
    """Return cells that widen from `finest` away from both ends, or from 0 alone if the top only cuts off a tail."""
    reach = top if endless else top / 2
    distances = [0.0]
    distance = finest
    while distance < reach / math.sqrt(2):
        distances.append(distance)
        distance *= 2 if scale / _NEAR < distance < _NEAR * scale else 4
    from_top = [top] if endless else top - np.array([*distances, reach])
    chosen = kinks.heaviest(_FIRST_KINKS)
    strong = chosen.places[chosen.weights >= _STRONG]
    edges = np.unique(np.concatenate([distances, from_top, strong]))
    apart = np.diff(edges, append=np.inf) > _NARROWEST * edges
    return np.asarray(edges[apart])


def resolve(
    equations_on: Callable[[Array], E],
    edges: Array,
    kinks: Kinks,
    scale: float,
    resolution: Resolution,
    *,
    endless: bool,
) -> tuple[E, Array]:
    """Refine the mesh until the solution is smooth in every cell.

    Return the last equations, and their solutions along a new first axis: the best, and then those with fewer terms.
    """
    for _ in range(_ITERATIONS):
        equations = equations_on(edges)
        best = equations.solve(TERMS)
        needs = _needs(edges, best, scale, resolution)
        kept = _cells_with_mass(edges, best, resolution) if endless else len(needs)
        finer = edges[: kept + 1]
        if needs[:kept].max() > _CLOSE_ENOUGH and kept < _NEARLY_ALL * resolution.cells:
            finer = _refined(finer, needs[:kept], kinks, scale, resolution.cells)
        if np.array_equal(finer, edges):
            break
        edges = finer
    return equations, np.array([best, *(equations.solve(terms) for terms in _FEWER_TERMS)])


def spread(versions: Array) -> tuple[Array, Array]:
    """Return the best of the versions of a result, which run along the first axis, and the estimate of its error."""
    return versions[0], _SAFETY * np.abs(versions - versions[0]).max(0)


def roughness(coefficients: Array) -> Array:
    """Return the size of the last two terms in each cell, which shows what further terms would add."""
    return np.asarray(np.abs(coefficients[..., TERMS - 2 :]).sum(-1))


def is_narrowest(low: Array | float, high: Array | float) -> Array:
    """Whether a cell has too few digits left to be split."""
    return np.asarray(high - low < 4 * _NARROWEST * high)


def solve_graded(matrix: Array, sides: Array) -> Array:
    """Solve linear equations whose unknowns differ by many orders of size, so that the small ones keep their digits.

    One step of refinement makes the residual small in each equation's own terms (Skeel, 1980).
    """
    scales = 1 / np.sqrt(np.abs(matrix.diagonal()))[:, None]
    scaled = scales * matrix * scales.T
    factors, pivots, singular = linalg.lapack.dgetrf(scaled)
    if singular or not np.isfinite(factors).all():
        raise SolverError("the method 'transform' finds no single steady state for this model; `simulate` still works")
    wanted = scales * sides
    solution = linalg.lu_solve((factors, pivots), wanted, check_finite=False)
    solution += linalg.lu_solve((factors, pivots), wanted - scaled @ solution, check_finite=False)
    return np.asarray(scales * solution)


def _needs(edges: Array, solution: Array, scale: float, resolution: Resolution) -> Array:
    """The roughness of each cell over what is allowed there, which is a share of the smaller of the two tails."""
    sizes = np.abs(solution).sum(-1)
    rough = roughness(solution)
    counts = (sizes > resolution.floor) & ~_swamped(solution) & (sizes <= sizes[:, ::-1])
    easing = np.where(rough > _UNRESOLVED * sizes, 0, _EASING)
    allowed = resolution.tolerance * np.maximum(sizes, resolution.floor) ** (1 - easing)
    needs = np.where(counts, rough / allowed, 0.0)
    return np.asarray(needs.max((0, 1)) * np.sqrt(_breadth(edges, scale)))


def _breadth(edges: Array, scale: float) -> Array:
    """The error in a cell that is narrower than a jump counts in proportion to its width, in all but point values."""
    return np.asarray(np.minimum(np.diff(edges) / scale, 1))


def _swamped(solution: Array) -> Array:
    """Whether a cell holds only the error of its neighbour, which is handed on the way that a tail falls."""
    rough = roughness(solution)
    inherited = np.zeros(rough.shape)
    inherited[:, 0, 1:] = rough[:, 0, :-1]
    inherited[:, 1, :-1] = rough[:, 1, 1:]
    sizes = np.abs(solution).sum(-1)
    ended = np.stack([_has_ended(sizes[:, 0]), _has_ended(sizes[:, 1, ::-1])[:, ::-1]], axis=1)
    return np.asarray((sizes <= _SWAMPED * inherited) | ended)


def _has_ended(sizes: Array) -> Array:
    """Whether a tail that falls from 1 along the cells has dropped to 0, of which only rounding is left."""
    before = np.insert(sizes[:, :-1], 0, 1.0, axis=1)
    return np.logical_or.accumulate(sizes < _ROUNDING * before, axis=1)


def _cells_with_mass(edges: Array, solution: Array, resolution: Resolution) -> int:
    """The number of cells up to twice the place where the tail is spent, which keeps the cut well away from it."""
    above = np.abs(solution[:, 0]).sum(-1)
    is_spent = (above < resolution.floor) | _has_ended(above)
    cells = len(edges) - 1
    if cells * (1 + _GROWTH) > resolution.cells:  # there will be no cells to spare for what lies under the error
        is_spent |= _swamped(solution)[:, 0] & (above < _GIVEN_UP)
    spent = np.flatnonzero(is_spent.all(0))
    if not len(spent):
        return cells
    return int(np.clip(np.searchsorted(edges, 2 * edges[spent[0]]), 1, cells))


def _refined(edges: Array, needs: Array, kinks: Kinks, scale: float, most_cells: int) -> Array:
    """Split the cells whose need is above 1, the neediest first."""
    room = min(most_cells - len(needs), math.ceil(_GROWTH * len(needs)) + 2**_MOST_HALVINGS)
    added: list[float] = []
    urgency = np.where(needs > 1, needs * np.sqrt(_breadth(edges, scale)), 0)
    for cell in np.argsort(-urgency):
        if urgency[cell] == 0 or len(added) >= room:
            break
        halvings = min(math.ceil(math.log(needs[cell], _GAIN)), _MOST_HALVINGS)
        added += _splits(edges[cell], edges[cell + 1], halvings, kinks, top=edges[-1])
    return np.union1d(edges, added)


def _splits(low: float, high: float, halvings: int, kinks: Kinks, top: float) -> list[float]:
    if halvings == 0 or is_narrowest(low, high):
        return []
    kink = _best_kink(low, high, kinks)
    if kink is not None:  # it may well be all that was rough
        halvings = min(halvings, 2)
        middle = kink
    elif low == 0:
        return [_END_SHARE * high, *_splits(0.0, _END_SHARE * high, halvings - 1, kinks, top)]
    elif high == top and high < 2 * low:
        middle = high - _END_SHARE * (high - low)
        return [middle, *_splits(middle, high, halvings - 1, kinks, top)]
    else:  # halfway in the logarithm of the distance from the nearer end, as a tail may be a power of it
        near_top = top - high < low and high < top
        middle = top - math.sqrt((top - low) * (top - high)) if near_top else math.sqrt(low * high)
    return [middle, *_splits(low, middle, halvings - 1, kinks, top), *_splits(middle, high, halvings - 1, kinks, top)]


def _best_kink(low: float, high: float, kinks: Kinks) -> float | None:
    margin = 10 * _NARROWEST * high
    inside = slice(*np.searchsorted(kinks.places, [low + margin, high - margin]))
    places, weights = kinks.places[inside], kinks.weights[inside]
    shares = (places - low) / (high - low)
    centrality = 4 * shares * (1 - shares)
    merit = weights * centrality * ((weights >= _STRONG) | (centrality > _CENTRAL))
    return float(places[merit.argmax()]) if merit.any() else None
