"""Moments and transforms from the two tails, by adaptive Gauss-Legendre quadrature.

Integration by parts gives

    E X^n = the integral of n x^(n - 1) P(X > x),        E exp(-s X) = the integral of s exp(-s x) P(X <= x).

Neither integrand is ever negative, so nothing cancels.
"""

import itertools
import math
from collections.abc import Callable, Iterable

import numpy as np
from numpy.polynomial import legendre

from fluidq._types import Array
from fluidq.analytic._values import Estimate, Tails, Values

TailsAt = Callable[[Array], Tails]

UNDERFLOW = 745.0  # exp(-this) is 0

_NODES = 16
_HALVINGS = 12  # a panel that is still rough after these holds an atom; its roughness goes into the error
_SMOOTH = 1e-11  # the roughness, over the whole integral, at which a panel is done
_SMOOTH_ENOUGH = 2e-5  # the same, past the points that time allows: a few such panels still leave three digits
_NOISE = 8  # errors in the tail show as roughness up to this many times their size
_SAFETY = 4  # the error of a panel, in units of its roughness
_WIDENING = 4.0  # each panel is this much wider than the one before
_AT_A_TIME = 4  # panels added between two looks at the tail
_SPENT = 1e-16  # the share of its largest value at which x^n P(X > x) no longer counts


def moment_from_tail(tails_at: TailsAt, edges: Array, order: int) -> Estimate:
    """Return the part of E X^order that the panels between `edges` hold."""

    def integrand(x: Array) -> Values:
        tails = tails_at(x)
        kernel = order * x[None] ** (order - 1)
        return Values(kernel * tails.sf, kernel * tails.error)

    value, error = _integral(integrand, edges, most_points=math.inf)
    return Estimate(value.item(), error.item())


def laplace_from_cdf(tails_at: TailsAt, edges: Array, s: Array, most_points: float) -> Values:
    """Return E exp(-s X) for each of the rising s, given panels that suit the law. More are added for exp(-s x)."""
    end = min(edges[-1], UNDERFLOW / s[0])
    edges = _merged(edges[edges < end], [*_widths(1 / s[-1], end), end])

    def integrand(x: Array) -> Values:
        tails = tails_at(x)
        kernel = s[:, None, None] * np.exp(-np.multiply.outer(s, x))
        return Values(kernel * tails.cdf, kernel * tails.error)

    value, error = _integral(integrand, edges, most_points)
    # Past the last panel, P(X <= x) lies between its value there and its limit.
    last = tails_at(np.array([end, math.inf]))
    weight = np.exp(-s * end)
    return Values(value + weight * last.cdf.mean(), error + weight * (np.ptp(last.cdf) + last.error[0]))


def _integral(integrand: Callable[[Array], Values], edges: Array, most_points: float) -> Values:
    """Integrate several functions at once, halving each panel on which one of them is not yet a polynomial.

    `integrand` maps points of the shape (panels, nodes) to values of the shape (functions, panels, nodes). A panel's
    roughness is the size of the last two coefficients of a function's Legendre series on it.
    """
    nodes, weights = legendre.leggauss(_NODES)
    last_coefficients = legendre.legvander(nodes, _NODES - 1)[:, -2:] * weights[:, None] * _NODES
    low, high = edges[:-1], edges[1:]
    total = error = np.zeros(1)
    points = 0
    for halvings in range(_HALVINGS + 1):
        half_width = (high - low) / 2
        found = integrand(low[:, None] + half_width[:, None] * (1 + nodes))
        parts = found.value @ weights * half_width
        inherited = found.error @ weights * half_width
        roughness = np.abs(found.value @ last_coefficients).sum(-1) * half_width
        points += _NODES * len(low)

        share = _SMOOTH if points <= most_points else _SMOOTH_ENOUGH
        allowed = share * (total + parts.sum(1))[:, None] + _NOISE * inherited
        done = (roughness <= allowed).all(0) | (halvings == _HALVINGS)
        total = total + parts[:, done].sum(1)
        error = error + (_SAFETY * roughness + inherited)[:, done].sum(1)
        if done.all():
            break
        middle = (low + high)[~done] / 2
        low = np.concatenate([low[~done], middle])
        high = np.concatenate([middle, high[~done]])
    return Values(total, error)


def widening_panels(tails_at: TailsAt, scale: float, marks: Array, top: float, order: int) -> Array:
    """Return the edges of panels that widen from the width `scale` on both sides of each mark, and under the top.

    A layer there may be too thin for any node of a wide panel to fall in it. They end where the tail is spent.
    """
    end = _end_of_tail(tails_at, scale, top, order)
    marks = _merged(marks[marks < end], [0.0, end])
    edges = [marks]
    for low, high in itertools.pairwise(marks):
        is_open = high == end < top
        widths = _widths(scale, high - low if is_open else (high - low) / 2)
        edges += [low + widths] if is_open else [low + widths, np.array([(low + high) / 2]), high - widths]
    return _merged(*edges)


def _merged(*edges: Iterable[float]) -> Array:
    """All the edges, in order and each once. NumPy's `unique` imports a package that a small `solve` can do without."""
    return np.array(sorted(set(itertools.chain(*edges))))


def _widths(least: float, most: float) -> Array:
    """The widths from `least` on that are below `most`."""
    count = math.ceil(math.log(most, _WIDENING) - math.log(least, _WIDENING)) if most > least else 0
    widths = least * _WIDENING ** np.arange(count)
    return np.asarray(widths[widths < most])


def _end_of_tail(tails_at: TailsAt, scale: float, top: float, order: int) -> float:
    """The top, or a point past which the tail adds nothing to the moment."""
    edges = np.array([0.0, min(scale, top)])
    while edges[-1] < top:
        further = edges[-1] * _WIDENING ** np.arange(1, _AT_A_TIME + 1)
        edges = _merged(edges, np.minimum(further, top))
        tails = tails_at(edges)
        weight = tails.sf * edges**order
        spent = (weight <= _SPENT * weight.max()) | (tails.sf <= tails.error)
        spent[: weight.argmax() + 1] = False
        if spent.any():
            return float(edges[spent.argmax()])
    return top
