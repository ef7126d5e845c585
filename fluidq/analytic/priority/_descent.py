"""The first passage of a fluid queue from a level x down to 0, with killing: the matrix B exp(U x)."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize

from fluidq._chains import block, censor, fundamental_matrix
from fluidq._types import Array
from fluidq.analytic._exponential import absorbing
from fluidq.analytic.drivers import Chain, UnitChain
from fluidq.analytic.slabs import slab_of

_ROUGHLY = 1e-3  # the relative error of a decay rate, which only says where a transform may be used
_INSIDE = 1 - 10 * _ROUGHLY  # the share of the decay rate up to which it is used


class Descent(NamedTuple):
    """Stacks of two matrices, whose columns are the falling states and last a state for being killed.

    `entry` (B) is the state in which the queue first goes below its start: a row of I, of Psi or of a mixture of those,
    as it falls, rises or is flat. `records` is U = Q-- + Q-+ Psi off its diagonal: the rates of the state at new lows.
    """

    entry: Array
    records: Array


class FirstPassage:
    """The amount Z that accrues at the rates `rewards`, by state of a `chain`, while its queue falls from x to 0.

    `decay_of_start` returns the rate at which the tail of x falls.
    """

    def __init__(self, chain: Chain, rewards: Array, decay_of_start: Callable[[], float]) -> None:
        self.chain = chain
        self._rewards = rewards
        self._decay_of_start = decay_of_start

    def reach(self) -> float:
        """Return an a up to which E exp(a Z) is safely finite."""
        decay_rate, _ = self._singularity
        return _INSIDE * decay_rate

    def descent(self, s: Array) -> Descent:
        """Return B and U for each s, where paths are killed at s times the rewards."""
        chain = self.chain
        moving, flat, ups = chain.moving, chain.flat, len(chain.up)
        killing = np.outer(s, self._rewards)
        off = np.broadcast_to(chain.off, (len(s), *chain.off.shape))
        watched = censor(off, killing, moving, flat)
        speeds = np.abs(chain.rates[moving])
        unit = UnitChain(watched.off / speeds[:, None], watched.exits / speeds, ups)
        tilted = UnitChain(unit.off, unit.kill - np.outer(self._tilts(s), np.sign(chain.rates[moving])), ups)
        slab = slab_of(tilted, np.inf, for_return=True)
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

    def _tilts(self, s: Array) -> Array:
        """Return for each s a theta such that, weighed by exp(theta rise), paths die out on their way down a slab.

        Where Re s < 0 they would multiply, and the slab's row sums would cancel. The weight leaves Psi as it is, since
        a return has no rise. L is convex, so it is negative between the origin and the singularity.
        """
        if s.real.min() >= 0:
            return np.zeros(len(s))
        decay_rate, theta = self._singularity
        return np.asarray(theta * np.maximum(-s.real, 0) / decay_rate)

    @cached_property
    def _singularity(self) -> tuple[float, float]:
        """The greatest a at which E exp(a Z) is finite, and its theta.

        With L the greatest real eigenvalue and N the net rates, a passage from x weighs exp(theta x), for the least
        theta with L(Q + theta N + a diag(rewards)) = 0. There must be such a theta below the decay rate of x.
        """
        generator = self.chain.busy_generator
        net, rewards = self.chain.rates[self.chain.busy], self._rewards[self.chain.busy]
        of_start = self._decay_of_start()

        def least_growth(a: float) -> optimize.OptimizeResult:
            def growth(share: float) -> float:
                return abscissa(generator + np.diag(share * of_start * net + a * rewards))

            return optimize.minimize_scalar(growth, bounds=(0, 1), options={"xatol": _ROUGHLY})

        below = -least_growth(0).fun / rewards.max()  # as L grows no faster with a than the greatest reward
        if not below > 0:
            return 0.0, 0.0
        while least_growth(2 * below).fun < 0:
            below *= 2
        decay_rate = optimize.brentq(lambda a: least_growth(a).fun, 0, 2 * below, xtol=_ROUGHLY * below)
        return float(decay_rate), float(least_growth(decay_rate).x * of_start)


def abscissa(matrix: Array) -> float:
    """Return the greatest real part of an eigenvalue."""
    return float(np.linalg.eigvals(matrix).real.max())
