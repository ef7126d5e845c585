"""Functions of the driver's state. A small driver has one for each state, and a large one a few that matter most."""

import numpy as np

from fluidq._types import Array
from fluidq.simulate.controls._driver import FactoredChain

_MOST_FLAT = 4
_DEPENDENT = 1e-6  # a new function that keeps less than this share of its size adds nothing to the earlier ones
_LARGEST = 30.0  # standard deviations; in states that no run meets, a function is held to this


def features_of(driver: FactoredChain, count: int) -> Array:
    """Return at most `count` functions as columns, the first of which is constant."""
    if driver.size > count:
        return _slow_modes(driver, count)
    others = np.argsort(-driver.visits, kind="stable")[1:]
    return np.column_stack([np.ones(driver.size), np.eye(driver.size)[:, others]])


def flat_features_of(driver: FactoredChain) -> Array:
    """Return the indicators of the commonest states of rate 0. In those, g need not be continuous in the level."""
    flat = np.flatnonzero(driver.chain.net == 0)
    commonest = flat[np.argsort(-driver.shares[flat], kind="stable")[:_MOST_FLAT]]
    return np.asarray(np.arange(driver.size)[:, None] == commonest, dtype=float)


def _slow_modes(driver: FactoredChain, count: int) -> Array:
    """Return an orthonormal basis of a Krylov space.

    With R the net rates and Q the generator, the best g solves R g' + Q g = -f. So where g varies slowly, its n-th
    derivative in the level comes with the function (Q^-1 R)^n 1 of the state. At the ends, only one sign of R acts.
    """
    net, shares = driver.chain.net, driver.shares
    found = np.ones((driver.size, 1))
    waiting = [driver.worth(net), driver.worth(np.minimum(net, 0)), driver.worth(1.0 * (net <= 0))]
    while waiting and found.shape[1] < count:
        candidate = waiting.pop(0)
        candidate = candidate - shares @ candidate
        size = np.sqrt(shares @ candidate**2)
        for _ in range(2):  # once more for what rounding left
            candidate = candidate - found @ (found.T @ (shares * candidate))
        new_size = np.sqrt(shares @ candidate**2)
        if new_size > _DEPENDENT * size:
            candidate = candidate / new_size
            found = np.column_stack([found, candidate])
            waiting.append(driver.worth(net * candidate))
    return np.asarray(np.clip(found, -_LARGEST, _LARGEST) / 2)
