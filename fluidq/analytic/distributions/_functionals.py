"""Each functional of a distribution, with an estimate of its error."""

import math
from contextlib import suppress

import numpy as np

from fluidq._errors import NotApplicableError, SolverError, UsageError
from fluidq._quantities import Quantity
from fluidq.analytic._values import Estimate
from fluidq.analytic.distributions._distribution import Distribution, whole_order
from fluidq.analytic.distributions._levels import Joint

_STEP = 0.01  # of the length over which a density changes: Simpson's rule is then right to 1e-11
_SIMPSON = np.array([1, 4, 1]) / 6
_ENOUGH = 1e-5  # a relative error that the other side is not tried for
_TEN_DIGITS = 1e-10
_ROUNDING = 2.0**-52


def functional_of(law: Distribution, quantity: Quantity) -> Estimate:
    """Return what the quantity asks of the law."""
    at = quantity.point
    match quantity.functional:
        case "mean":
            return law.moment_estimate(1)
        case "moment":
            return law.moment_estimate(whole_order(at))
        case "var":
            return _variance(law)
        case "std":
            return _root(_variance(law))
        case "laplace":
            return Estimate(*map(float, law.laplace_estimate(at)))
        case "pmf":
            return Estimate(float(law.pmf(at)), float(law.tails_at([at - 1, at]).error.sum()))
        case "pdf":
            return _density(law, at)
        case "ppf":
            return _quantile(law, at)
        case "joint_cdf" | "joint_sf":
            return _joint(law, quantity)
    chance = law.cdf(quantity.cut) if quantity.is_lower_side else law.sf(quantity.cut)
    return Estimate(float(chance), float(law.tails_at(quantity.cut).error))


def _variance(law: Distribution) -> Estimate:
    variance = law.var()
    if variance == math.inf:
        return Estimate(variance, 0.0)
    first, second = law.moment_estimate(1), law.moment_estimate(2)
    return Estimate(variance, second.error + 2 * first.value * first.error + _ROUNDING * second.value)


def _root(variance: Estimate) -> Estimate:
    """An error e moves the root by at most e / root, and never by more than the root of e."""
    root = math.sqrt(variance.value)
    most = math.sqrt(variance.error)
    return Estimate(root, min(most, variance.error / root) if root else most)


def _density(law: Distribution, x: float) -> Estimate:
    """The density must add up to the fall of the tail over a short step, on the side that holds no atom or kink."""
    density = float(law.pdf(x))
    if not 0 <= x <= law.top or x == math.inf or law.top == 0:
        return Estimate(density, 0.0)
    mean_excess = float(law.tails_at(x).sf) / density if density else math.inf
    length = min(max(x, law.scale), mean_excess or law.scale, law.top)
    errors = [math.inf]
    for step in (_STEP * length, -_STEP * length):
        points = min(x, np.nextafter(law.top, 0)) + step * np.array([0, 0.5, 1])
        if points.min() < 0 or points.max() >= law.top or min(errors) < _ENOUGH * density:
            continue
        with suppress(SolverError):
            tails = law.tails_at(points[::2])
            mismatch = abs(_SIMPSON @ np.append(density, law.pdf(points[1:])) + np.diff(tails.sf).item() / step)
            errors.append((mismatch + tails.error.sum() / abs(step)) / _SIMPSON[0])
    return Estimate(density, float(min(errors)))


def _quantile(law: Distribution, q: float) -> Estimate:
    """The error is how far the quantile moves, when q moves by the error of the tail there."""
    value = float(law.ppf(q))
    if not 0 < q < 1 or value == math.inf:
        return Estimate(value, 0.0)
    shift = float(law.tails_at([value * (1 - _STEP), value]).error.max()) + _ROUNDING * q
    neighbours = law.ppf(np.clip([q - shift, q + shift], 0, 1))
    return Estimate(value, float(np.abs(neighbours - value).max()))


def _joint(law: Distribution, quantity: Quantity) -> Estimate:
    if not isinstance(law, Joint):
        raise NotApplicableError(f"this method does not give {quantity.measure} jointly with the state")
    chances = getattr(law, quantity.functional)(quantity.point)
    (state,) = quantity.entry
    if not 0 <= state < len(chances):
        raise UsageError(f"there is no state {state}; give an index from 0 to {len(chances) - 1}")
    value = float(chances[state])
    tails = law.tails_at([0.0, quantity.point])
    if not law.joint_keeps_digits:
        return Estimate(value, float(tails.error.sum()))
    relative = (tails.error[tails.sf > 0] / tails.sf[tails.sf > 0]).max(initial=_TEN_DIGITS)
    return Estimate(value, float(relative * value))
