"""The first passage of a fluid queue from a level x down to 0, with killing: the matrix B exp(U x)."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from fluidq._chains import block, censor, fundamental_matrix, with_diagonal
from fluidq._types import Array
from fluidq.analytic._exponential import absorbing
from fluidq.analytic.drivers import Chain, UnitChain
from fluidq.analytic.slabs import slab_of

ROUGHLY = 1e-3  # the relative error of a decay rate, which only says where a transform may be used


class Descent(NamedTuple):
    """Stacks of two matrices, whose columns are the falling states and last a state for being killed.

    `entry` (B) is the state in which the queue first goes below its start: a row of I, of Psi or of a mixture of those,
    as it falls, rises or is flat. `records` is U = Q-- + Q-+ Psi off its diagonal: the rates of the state at new lows.
    """

    entry: Array
    records: Array


def descent(chain: Chain, killing: Array) -> Descent:
    """Return B and U for each row of `killing`, which holds a rate per unit time for each state."""
    moving, flat, ups = chain.moving, chain.flat, len(chain.up)
    off = np.broadcast_to(chain.off, (len(killing), *chain.off.shape))
    watched = censor(off, killing, moving, flat)
    speeds = np.abs(chain.rates[moving])
    unit = UnitChain(watched.off / speeds[:, None], watched.exits / speeds, ups)
    slab = slab_of(unit, np.inf, for_return=True)
    psi = np.concatenate([slab.returns, slab.killed_from_floor[..., None]], axis=-1)
    records = absorbing(unit.falling.off, unit.kill[:, ups:])
    records[:, :-1] += unit.valleys @ psi

    entry = np.zeros((*killing.shape, psi.shape[-1]), dtype=psi.dtype)
    entry[:, chain.up] = psi
    entry[:, chain.down, np.arange(len(chain.down))] = 1
    onward = block(off, flat, moving) @ entry[:, moving]
    onward[..., -1] += killing[:, flat]
    entry[:, flat] = fundamental_matrix(block(off, flat, flat), onward.sum(-1)) @ onward
    return Descent(entry, records)


def decay_rate(chain: Chain, rewards: Array, of_start: float) -> float:
    """Return the greatest a at which E exp(a Z) is finite, where Z accrues at the rates `rewards` during the passage.

    With L the greatest real eigenvalue and N the net rates, a passage from x weighs exp(theta x), for the least theta
    with L(Q + theta N + a diag(rewards)) = 0. There must be such a theta below `of_start`, the decay rate of x.
    """
    states = np.concatenate([chain.moving, chain.flat])
    generator = with_diagonal(block(chain.off, states, states))

    def least_growth(a: float) -> float:
        def growth(share: float) -> float:
            return abscissa(generator + np.diag((share * of_start * chain.rates + a * rewards)[states]))

        return float(optimize.minimize_scalar(growth, bounds=(0, 1), options={"xatol": ROUGHLY}).fun)

    below = -least_growth(0) / rewards[states].max()  # as L grows no faster with a than the greatest reward
    if not below > 0:
        return 0.0
    while least_growth(2 * below) < 0:
        below *= 2
    return float(optimize.brentq(least_growth, 0, 2 * below, xtol=ROUGHLY * below))


def abscissa(matrix: Array) -> float:
    """Return the greatest real part of an eigenvalue."""
    return float(np.linalg.eigvals(matrix).real.max())
