"""Sample-path optimisation of a line's buffers (Plambeck, Fu, Robinson and Suri, Mathematical Programming 75, 1996).

On fixed random numbers the simulated throughput is an ordinary function of the buffers' sizes, and one pass gives its
whole gradient. So it is maximised like any other. That needs no solution, and carries none of its error.
"""

import numpy as np

from fluidq._errors import SolverError
from fluidq._types import Array
from fluidq.models import Line
from fluidq.plan.line._sample import margin_of
from fluidq.simulate.line import Replications

_LEAST = 1e-4  # of the mean buffer. A path has no derivative in a buffer of 0, so this stands for it
_SMALL_GAIN = 1e-5  # of the throughput, at which the steps stop
_MOST_NEWTON_STEPS = 40
_WIDEST_STEP = 8  # the factor by which one of those may change the total
_CLOSE = 2e-3  # the relative step after which the next would be lost in the simulation's error


def best_shares(line: Line, total: float, shares: Array, paths: Replications, steps: int) -> Array:
    """Return the shares of the total that give the most throughput, in at most so many steps from `shares`."""
    from scipy.optimize import LinearConstraint, minimize

    count = len(shares)
    mean = total / count
    start = np.maximum(shares * count, _LEAST)
    throughputs, slopes = paths.with_slopes(line.replace(buffers=start * mean))
    # The unit of the objective is what a mean buffer's worth of room gains. That makes its curvature about 1.
    unit = float(np.abs(slopes).mean() * mean)
    base = float(throughputs.mean())
    if count == 1 or unit <= _SMALL_GAIN * base / count:
        return shares

    def loss(sizes: Array) -> tuple[float, Array]:
        throughputs, slopes = paths.with_slopes(line.replace(buffers=np.maximum(sizes, _LEAST) * mean))
        return (base - throughputs.mean()) / unit, -slopes * mean / unit

    found = minimize(
        loss,
        start,
        jac=True,
        method="SLSQP",
        bounds=[(_LEAST, count)] * count,
        constraints=LinearConstraint(np.ones(count), count, count),
        options={"maxiter": steps, "ftol": _SMALL_GAIN * base / unit},
    )
    sizes = np.maximum(found.x, _LEAST)
    return np.asarray(sizes / sizes.sum()) if found.fun < 0 else shares


def least_total(line: Line, target: float, total: float, shares: Array, paths: Replications, *, surely: bool) -> float:
    """Return the total, in these shares, at which the paths reach the target: by Newton's method, from `total`.

    To reach it `surely`, the lower end of their confidence interval must.
    """
    for _ in range(_MOST_NEWTON_STEPS):
        throughputs, slopes = paths.with_slopes(line.replace(buffers=total * shares))
        lack = target - throughputs.mean() + (margin_of(throughputs) if surely else 0.0)
        step = lack / max(total * float(slopes @ shares), abs(lack) / _WIDEST_STEP, np.finfo(float).tiny)
        total *= max(1 + step, 1 / _WIDEST_STEP)
        if abs(step) < _CLOSE:
            return total
    raise SolverError(
        f"a throughput of {target:g} is too near the best possible, {line.isolated_rates.min():.6g}, for a simulation "
        "to find the room that it needs; lower it, or give more events"
    )
