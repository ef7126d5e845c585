"""The delay and the level of a class that waits behind other classes, all with infinite buffers.

The class and those before it are together one Markov-modulated fluid queue, with the workload W. A drop that finds
W = x leaves when that work is done, and all that the higher classes bring meanwhile. So its delay is the first passage
from x to 0 of their own queue. What its class brings during that passage is the level that it leaves behind.

G. Horvath, Waiting time and queue length analysis of Markov-modulated fluid priority queues, Queueing Systems 95
(2020), 69-95, has this approach. Here the transforms come from slabs, and are inverted.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from fluidq._chains import fundamental_matrix, with_diagonal
from fluidq._errors import SolverError
from fluidq._types import Array
from fluidq.analytic._answers import Answers
from fluidq.analytic.distributions import Distribution, Estimate
from fluidq.analytic.drivers import Chain
from fluidq.analytic.priority._decaying import Decaying
from fluidq.analytic.priority._descent import FirstPassage, abscissa
from fluidq.analytic.priority._link import JointDriver
from fluidq.analytic.slabs import Doubling, in_stacks
from fluidq.models import net_rates

Transform = Callable[[Array], Array]

_FAR = 1e15  # this far above or below the model's own rates, s gives a limit of the transform to rounding
_SPENT = 1e-20  # Smith's series ends at terms of this size
_ROUNDING = 1e-15  # of each term of that series
_MOST_SQUARINGS = 36  # each doubles the rounding in the powers, so that more would leave fewer than six digits
_COMPLEX_COST = 4  # a complex slab and a Sylvester equation, in real slabs


class Waiting(Answers):
    """The last class of a `driver`. The classes before it have a queue of their own, `higher`.

    That queue's chain leaves out the class's own sources, if it has any. Those change fastest in the joint states.
    """

    def __init__(self, driver: JointDriver, higher: Chain) -> None:
        self._own = driver.inflows[-1]
        self._load = float(driver.shares @ self._own)
        self._state_of_higher = np.arange(len(self._own)) // (len(self._own) // len(higher.rates))
        net = higher.rates[self._state_of_higher]
        self._chain = driver.queue(net_rates(self._own, -net))
        self._workload = Doubling(self._chain).moving
        self._wait = FirstPassage(higher, np.ones(len(higher.rates)), self._decay_of_workload)
        self._left_behind = FirstPassage(driver.queue(net), self._own, self._decay_of_workload)

    def _decay_of_workload(self) -> float:
        return -abscissa(with_diagonal(*self._workload.reversed_rise()))

    @cached_property
    def delay(self) -> Distribution:
        """1 - E exp(-s T) is the share of the class's fluid that is killed, at the rate s, while it waits."""
        waits = self._found.sum() / self._load
        return self._inverted(self._killed_delay, self._wait, self._mean_delay, positive=waits)

    @cached_property
    def level(self) -> Distribution:
        mean = self._load * self._mean_delay  # Little's law
        return self._inverted(self._killed_level, self._left_behind, mean, positive=self._p_busy)

    @property
    def p_empty(self) -> Estimate:
        return Estimate(1 - self._p_busy, self._accuracy)

    def _inverted(self, killed: Transform, passage: FirstPassage, mean: float, positive: float) -> Distribution:
        """The law of what accrues during a wait."""
        cost = _COMPLEX_COST * passage.chain.unit.cost()
        estimate = Estimate(mean, self._accuracy * mean)
        return Decaying(in_stacks(killed, passage.chain), passage.reach, estimate, cost, min(positive, 1.0))

    @cached_property
    def _mean_busy_workload(self) -> float:
        """The mean of W at a random upcrossing of a level, which is the scale of W while it is not 0."""
        climbing = self._workload.climbing
        return float(climbing @ fundamental_matrix(*self._workload.reversed_rise()).sum(1) / climbing.sum())

    @cached_property
    def _accuracy(self) -> float:
        """The relative error of a transform. Smith's series has about a term for each turn of W on its way down."""
        off, exits = self._workload.reversed_rise()
        turns = (off.sum(1) + exits).max() * self._mean_busy_workload
        return float(self._chain.accuracy + _ROUNDING * turns)

    @cached_property
    def _mean_delay(self) -> float:
        """The slope of `_killed_delay` at 0, which is a sum of positive terms, so that a tiny s loses no digits."""
        s = self._workload.climbing.sum() / self._mean_busy_workload / _FAR**2
        return float(self._killed_delay(np.array([s]))[0] / s)

    @cached_property
    def _p_busy(self) -> float:
        """P(X > 0), the limit of `_killed_level` as s grows."""
        fastest = self._chain.off.sum(1).max()
        s = _FAR * fastest / self._own[self._own > 0].min()
        return float(np.clip(self._killed_level(np.array([s]))[0], 0, 1))

    def _killed_delay(self, s: Array) -> Array:
        entry, records = self._wait.descent(s)
        return np.asarray(self._departures(entry[:, self._state_of_higher], records)[:, -1] / self._load)

    def _killed_level(self, s: Array) -> Array:
        """Return 1 - E exp(-s X), from the balance of the level X with the state.

        With R the class's rates on a diagonal, phi the row E[exp(-s X); state], and D the rate of departures weighted
        by exp(-s X), phi (s R - Q) = s D. The driver's law has pi (s R - Q) = s pi R. Fluid that does not wait is in
        both pi R and D, so with A the arrivals and D the departures of the fluid that waits,

            1 - phi 1 = s (A - D) (s R - Q)^-1 1 = (A - D) 1 / load + s (A - D) w,   (s R - Q) w = 1 - R 1 / load.

        The second form has no cancellation as s falls to 0, since (A - D) 1 is the rate of being killed.
        """
        killing = np.outer(s, self._own)
        departures = self._departures(*self._left_behind.descent(s))
        surplus = np.tile(self._found.sum(0), (len(s), 1)).astype(departures.dtype)
        surplus[:, self._left_behind.chain.down] -= departures[:, :-1]

        states = self._chain.busy
        balance = killing[:, states, None] * np.eye(len(states)) - self._chain.busy_generator
        w = np.linalg.solve(balance, 1 - self._own[states] / self._load)
        return np.asarray(departures[:, -1] / self._load + s * (surplus[:, states] * w).sum(1))

    @cached_property
    def _found(self) -> Array:
        """The matrix C for which fluid arrives to find W = x at the rates t exp(T' x) C, by state.

        T and its exits t are the chain that runs down through the levels of W, and T' is the transpose.
        """
        by_phase = self._workload.on_both_ways(self._chain.per_distance(np.diag(self._own)))
        return np.asarray(self._workload.climbing[:, None] * by_phase)

    def _departures(self, entry: Array, records: Array) -> Array:
        """Return the rate at which fluid that has waited leaves, by falling state, and last the rate of its killing.

        `entry` and `records` are B and U of the higher classes' descent, for each value of s. The result is t Y, with

            Y = integral of exp(T' x) C B exp(U x) dx,   so that   T' Y + Y U = -C B.

        That Sylvester equation is summed by squaring (R. A. Smith, SIAM J. Appl. Math. 16 (1968), 198-201): with
        F = (p - T')^-1 and G = (p - U)^-1, Y is the sum over n of (2 p F - I)^n 2 p F C B G (2 p G - I)^n.
        """
        off, exits = self._workload.reversed_rise()
        shift = (off.sum(1) + exits).max()  # p; no less, so that 2 p F - I is not negative
        left = fundamental_matrix(off, exits + shift).T
        right = fundamental_matrix(records, np.full(records.shape[:-1], shift))
        total = 2 * shift * left @ self._found @ entry @ right
        before = 2 * shift * left - np.eye(len(left))
        after = 2 * shift * right - np.eye(right.shape[-1])
        weight = np.ones((len(entry), 1, 1))  # the size of the two powers together, of which one may grow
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
