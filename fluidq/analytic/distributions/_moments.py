"""Moments from a tail: E X^n is the integral of n x^(n - 1) P(X > x), taken by Gauss panels."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from fluidq._types import Array
from fluidq.analytic.distributions._values import Estimate, Tails

_NODES = 16
_HALVINGS = 12  # a panel that is still rough after these holds an atom; its roughness goes into the error
_SMOOTH = 1e-11  # the roughness, over the whole integral, at which a panel is done
_NOISE = 8  # errors in the tail show as roughness up to this many times their size
_SAFETY = 4  # the error of a panel, in units of its roughness
_WIDENING = 4.0  # each panel is this much wider than the one before
_AT_A_TIME = 4  # panels added between two looks at the tail
_SPENT = 1e-16  # the share of its largest value at which x^n P(X > x) no longer counts


def integrate_tail(tails_at: Callable[[Array], Tails], edges: Array, order: int) -> Estimate:
    """Integrate over the panels between `edges`, halving those on which the tail is not yet a polynomial.

    A panel's roughness is the size of the last two coefficients of the integrand's Legendre series.
    """
    nodes, weights = legendre.leggauss(_NODES)
    last_coefficients = legendre.legvander(nodes, _NODES - 1)[:, -2:] * weights[:, None] * _NODES
    low, high = edges[:-1], edges[1:]
    total = error = 0.0
    for halvings in range(_HALVINGS + 1):
        half_width = (high - low)[:, None] / 2
        x = low[:, None] + half_width * (1 + nodes)
        tails = tails_at(x)
        factor = order * x ** (order - 1) * half_width
        integrand = tails.sf * factor
        parts = integrand @ weights
        inherited = (tails.error * factor) @ weights
        roughness = np.abs(integrand @ last_coefficients).sum(1)

        smooth = roughness <= _SMOOTH * (total + parts.sum()) + _NOISE * inherited
        done = smooth | (halvings == _HALVINGS)
        total += parts[done].sum()
        error += (_SAFETY * roughness + inherited)[done].sum()
        if done.all():
            break
        middle = (low + high)[~done] / 2
        low = np.concatenate([low[~done], middle])
        high = np.concatenate([middle, high[~done]])
    return Estimate(float(total), float(error))


def widening_panels(tails_at: Callable[[Array], Tails], scale: float, top: float, order: int) -> Array:
    """Return the edges of panels that start at the width `scale`, and end at `top` or where the tail is spent."""
    edges = np.array([0.0, min(scale, top)])
    while edges[-1] < top:
        further = edges[-1] * _WIDENING ** np.arange(1, _AT_A_TIME + 1)
        edges = np.union1d(edges, np.minimum(further, top))
        tails = tails_at(edges)
        weight = tails.sf * edges**order
        spent = (weight <= _SPENT * weight.max()) | (tails.sf <= tails.error)
        spent[: weight.argmax() + 1] = False
        if spent.any():
            edges = edges[: spent.argmax() + 1]
            break
    if edges[-1] < top:
        return edges
    # A layer under the top may be too thin for any node of a wide panel to fall in it.
    return np.union1d(edges, top - edges[edges < top / 2])
