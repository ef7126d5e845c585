"""The delay and the level of a class that waits behind other classes, all with infinite buffers.

The class and those before it are together one Markov-modulated fluid queue, with the workload W. A drop that finds
W = x leaves when that work is done, and all that the higher classes bring meanwhile. So its delay is the first passage
from x to 0 of their own queue. What its class brings during that passage is the level that it leaves behind.

G. Horvath, Waiting time and queue length analysis of Markov-modulated fluid priority queues, Queueing Systems 95
(2020), 69-95, has this approach. Here the transforms come from slabs, and are inverted.
"""

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np
from scipy import optimize

from fluidq._chains import block, censor, fundamental_matrix, with_diagonal
from fluidq._errors import SolverError
from fluidq._types import Array
from fluidq.analytic._answers import Answers
from fluidq.analytic._exponential import absorbing
from fluidq.analytic.distributions import Distribution, Estimate
from fluidq.analytic.drivers import Chain, UnitChain
from fluidq.analytic.priority._decaying import Decaying
from fluidq.analytic.slabs import Doubling, in_stacks, slab_of
from fluidq.models import net_rates

Transform = Callable[[Array], Array]

_FAR = 1e15  # this far above or below the model's own rates, s gives a limit of the transform to rounding
_SPENT = 1e-20  # Smith's series ends at terms of this size
_ROUGHLY = 1e-3  # is how the decay rate is found,
_INSIDE = 0.99  # so the transform is used only up to this share of it
_MOST_SQUARINGS = 36  # each doubles the rounding in the powers, so that more would leave fewer than six digits
_COMPLEX_COST = 4  # a complex slab and a Sylvester equation, in real slabs


class Waiting(Answers):
    """A class that sends at the rates `own`, behind classes that send at `higher`, on a link that serves at `capacity`.

    All three are by state of a driver with the rates `off` and the stationary law `shares`.
    """

    def __init__(self, off: Array, shares: Array, *, own: Array, higher: Array, capacity: Array) -> None:
        names = [""] * len(own)
        self._chain = chain = Chain(off, net_rates(own + higher, capacity), np.inf, names, shares=shares)
        self._workload = Doubling(chain).moving
        self._own = own
        self._load = float(shares @ own)

        # The higher classes' own queue.
        self._states = np.concatenate([chain.moving, chain.flat])
        self._net = net = net_rates(higher, capacity)
        up, down, flat = (self._states[np.sign(net[self._states]) == sign] for sign in (1, -1, 0))
        self._ups = len(up)
        self._moving = np.concatenate([up, down])
        self._down = down
        self._flat = flat
        self._speeds = np.abs(net[self._moving])

    @cached_property
    def delay(self) -> Distribution:
        """1 - E exp(-s T) is the share of the class's fluid that is killed, at the rate s, while it waits."""
        waits = self._found.sum() / self._load
        return self._inverted(self._killed_delay, np.ones(len(self._own)), self._mean_delay, positive=waits)

    @cached_property
    def level(self) -> Distribution:
        mean = self._load * self._mean_delay  # Little's law
        return self._inverted(self._killed_level, self._own, mean, positive=self._p_busy)

    @property
    def p_empty(self) -> Estimate:
        return Estimate(1 - self._p_busy, self._chain.accuracy)

    def _inverted(self, killed: Transform, rewards: Array, mean: float, positive: float) -> Distribution:
        """The law of what accrues during a wait, at the rates `rewards`."""
        decay_rate = cache(lambda: self._decay_rate(rewards))
        stacked = in_stacks(killed, self._chain)

        def where_it_converges(s: Array) -> Array:
            converges = s.real > (-_INSIDE * decay_rate() if s.real.min(initial=0) < 0 else -np.inf)
            values = np.full(len(s), np.nan, dtype=s.dtype)
            if converges.any():
                values[converges] = stacked(s[converges])
            return values

        cost = _COMPLEX_COST * self._chain.unit.cost()
        return Decaying(where_it_converges, Estimate(mean, self._chain.accuracy * mean), cost, min(positive, 1.0))

    def _decay_rate(self, rewards: Array) -> float:
        """Return the greatest a at which E exp(a Z) is finite, for the reward Z of a wait.

        With L the greatest real eigenvalue, and N the net rates of the higher classes, the passage from x weighs
        exp(theta x) for the least theta with L(Q + theta N + a diag(rewards)) = 0. There must be such a theta, and it
        must be below the decay rate of W.
        """
        states = self._states
        generator = with_diagonal(block(self._chain.off, states, states))
        of_workload = -_abscissa(with_diagonal(*self._workload.reversed_rise()))

        def least_growth(a: float) -> float:
            def growth(share: float) -> float:
                return _abscissa(generator + np.diag((share * of_workload * self._net + a * rewards)[states]))

            return float(optimize.minimize_scalar(growth, bounds=(0, 1), options={"xatol": _ROUGHLY}).fun)

        high = -least_growth(0) / rewards[states].max()  # no greater than the root
        if not high > 0:
            return 0.0
        while least_growth(2 * high) < 0:
            high *= 2
        return float(optimize.brentq(least_growth, 0, 2 * high, xtol=_ROUGHLY * high))

    @cached_property
    def _mean_delay(self) -> float:
        """The slope of `_killed_delay` at 0, which is a sum of positive terms, so that a tiny s loses no digits."""
        mean_workload = self._workload.climbing @ fundamental_matrix(*self._workload.reversed_rise()).sum(1)
        s = self._workload.climbing.sum() ** 2 / mean_workload / _FAR**2
        return float(self._killed_delay(np.array([s]))[0] / s)

    @cached_property
    def _p_busy(self) -> float:
        """P(X > 0), the limit of `_killed_level` as s grows."""
        fastest = self._chain.off.sum(1).max()
        s = _FAR * fastest / self._own[self._own > 0].min()
        return float(np.clip(self._killed_level(np.array([s]))[0], 0, 1))

    def _killed_delay(self, s: Array) -> Array:
        return np.asarray(self._departures(np.outer(s, np.ones(len(self._own))))[:, -1] / self._load)

    def _killed_level(self, s: Array) -> Array:
        """Return 1 - E exp(-s X), from the balance of the level X with the state.

        With R the class's rates on a diagonal, phi the row E[exp(-s X); state], and D the rate of departures weighted
        by exp(-s X), phi (s R - Q) = s D. The driver's law has pi (s R - Q) = s pi R. Fluid that does not wait is in
        both pi R and D, so with A the arrivals and D the departures of the fluid that waits,

            1 - phi 1 = s (A - D) (s R - Q)^-1 1 = (A - D) 1 / load + s (A - D) w,   (s R - Q) w = 1 - R 1 / load.

        The second form has no cancellation as s falls to 0, since (A - D) 1 is the rate of being killed.
        """
        killing = np.outer(s, self._own)
        departures = self._departures(killing)
        surplus = np.tile(self._found.sum(0), (len(s), 1)).astype(departures.dtype)
        surplus[:, self._down] -= departures[:, :-1]

        states = self._states
        generator = with_diagonal(block(self._chain.off, states, states))
        balance = killing[:, states, None] * np.eye(len(states)) - generator
        w = np.linalg.solve(balance, 1 - self._own[states] / self._load)
        return np.asarray(departures[:, -1] / self._load + s * (surplus[:, states] * w).sum(1))

    @cached_property
    def _found(self) -> Array:
        """The matrix C for which fluid arrives to find W = x at the rates t exp(T' x) C, by state.

        T and its exits t are the chain that runs down through the levels of W, and T' is the transpose.
        """
        by_phase = self._workload.on_both_ways(self._chain.per_distance(np.diag(self._own)))
        return np.asarray(self._workload.climbing[:, None] * by_phase)

    def _departures(self, killing: Array) -> Array:
        """Return the rate at which fluid that has waited leaves, by falling state, and last the rate of its killing.

        `killing` has a row of rates, by state, for each value of s. The result is t Y, with

            Y = integral of exp(T' x) C B exp(U x) dx,   so that   T' Y + Y U = -C B.

        That Sylvester equation is summed by squaring (R. A. Smith, SIAM J. Appl. Math. 16 (1968), 198-201): with
        F = (p - T')^-1 and G = (p - U)^-1, Y is the sum over n of (2 p F - I)^n 2 p F C B G (2 p G - I)^n.
        """
        entry, records = self._descent(killing)
        off, exits = self._workload.reversed_rise()
        shift = (off.sum(1) + exits).max()  # p; no less, so that 2 p F - I is not negative
        left = fundamental_matrix(off, exits + shift).T
        right = fundamental_matrix(records, np.full(records.shape[:-1], shift))
        total = 2 * shift * left @ self._found @ entry @ right
        before = 2 * shift * left - np.eye(len(left))
        after = 2 * shift * right - np.eye(right.shape[-1])
        weight = np.ones((len(killing), 1, 1))  # the size of the two powers together, of which one may grow
        for _ in range(_MOST_SQUARINGS):
            size_before = np.abs(before).sum(0).max()
            size_after = np.abs(after).sum(-1, keepdims=True).max(-2, keepdims=True)
            weight = weight * size_before * size_after
            if not (weight > _SPENT).any():
                return np.asarray(exits @ total)
            before = before / size_before
            after = after / size_after
            total = total + weight * (before @ total @ after)
            before = before @ before
            after = after @ after
            weight = weight**2
        raise SolverError("the class is too near to being unstable, beside its quickest state, for double precision")

    def _descent(self, killing: Array) -> tuple[Array, Array]:
        """Return B, and U off its diagonal, of the higher classes' queue. Their last state is that of being killed.

        B is the falling state in which the queue first goes below its start: I, Psi or a mixture of those, as it falls,
        rises or is flat. U = Q-- + Q-+ Psi is the generator of the state at each new low.
        """
        moving, flat, ups = self._moving, self._flat, self._ups
        off = np.broadcast_to(self._chain.off, (len(killing), *self._chain.off.shape))
        watched = censor(off, killing, moving, flat)
        unit = UnitChain(watched.off / self._speeds[:, None], watched.exits / self._speeds, ups)
        slab = slab_of(unit, np.inf, for_return=True)
        psi = np.concatenate([slab.returns, slab.killed_from_floor[..., None]], axis=-1)
        records = absorbing(unit.falling.off, unit.kill[:, ups:])
        records[:, :-1] += unit.valleys @ psi

        entry = np.zeros((*killing.shape, psi.shape[-1]), dtype=psi.dtype)
        entry[:, moving[:ups]] = psi
        entry[:, self._down, np.arange(len(self._down))] = 1
        onward = block(off, flat, moving) @ entry[:, moving]
        onward[..., -1] += killing[:, flat]
        entry[:, flat] = fundamental_matrix(block(off, flat, flat), onward.sum(-1)) @ onward
        return entry, records


def _abscissa(matrix: Array) -> float:
    return float(np.linalg.eigvals(matrix).real.max())
