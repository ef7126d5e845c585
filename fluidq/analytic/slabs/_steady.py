"""The steady state of a finite Markov fluid queue: the rates at which its floor and top are reached, and its level."""

import math
from functools import cached_property

import numpy as np

from fluidq._chains import block, stationary
from fluidq._types import Array
from fluidq.analytic._exponential import ORDER
from fluidq.analytic.distributions import Constant, Distribution, Estimate, Joint, Tails, outside_too, shift_of
from fluidq.analytic.drivers import Chain
from fluidq.analytic.slabs._ladder import Ladder
from fluidq.analytic.slabs._slab import RARE_DESCENT, returned, slab_of


class Steady:
    """A queue whose level moves.

    `first_return` is Gamma, or Psi, and `start` the law of the phase that starts a busy period. `starts` and
    `arrivals` are the rates, per unit time, of leaving level 0 and of reaching the top. `empty` and `full` are the
    masses at the two ends, for every state of the chain.
    """

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self.ladder = ladder = Ladder(chain.unit, chain.buffer)
        idle_times, wakes = chain.at_floor
        weight = 1.0
        if ladder.endless:
            self.first_return, arrivals = ladder.top.returns, 0 * ladder.top.climbs
        else:
            slab = ladder.top
            if slab.descends.max() < RARE_DESCENT:
                slab = slab_of(chain.unit, chain.buffer, for_return=True)
                weight = ladder.top.descends.max() / slab.descends.max()
            self.first_return, _, arrivals = returned(chain.unit, slab)
        if len(chain.up) <= len(chain.down):
            self.start = stationary(self.first_return @ wakes)
        else:
            self.start = stationary(wakes @ self.first_return) @ wakes
        self.starts, self.arrivals = weight * self.start, self.start @ arrivals
        self.empty, self.full = np.zeros((2, len(chain.rates)))
        self.empty[chain.idle] = self.starts @ self.first_return @ idle_times
        self._leaves = np.zeros(len(chain.down))
        if not ladder.endless:
            self.full[chain.full], self._leaves = (self.arrivals @ each for each in chain.at_top)
        inside = self.inside(chain.per_distance(np.ones((len(chain.rates), 1))))[0]
        total = self.empty.sum() + inside + self.full.sum()
        for rates in (self.starts, self.arrivals, self.empty, self.full, self._leaves):
            rates /= total
        self.p_busy = float(inside / total + self.full.sum())

    @property
    def entries(self) -> Array:
        """The rates of entering the top slab, where nothing comes down from above an infinite buffer's."""
        return np.concatenate([self.starts, self._leaves])

    def inside(self, weights: Array) -> Array:
        """Return the integral of the weighted density of crossings over all the levels between the ends."""
        return np.asarray(self.entries @ self.ladder.amounts(weights)[-1])

    @cached_property
    def shares(self) -> Array:
        """The share of time in each state."""
        if self.chain.plain:
            return self.chain.shares
        return np.asarray(self.empty + self.inside(self.chain.per_distance(np.eye(len(self.empty)))) + self.full)


class Still:
    """A queue whose level never leaves one end, or whose two ends are one."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        states = np.concatenate([chain.moving, chain.flat])
        stays_full = len(chain.up) > 0 and chain.buffer > 0
        states = states if stays_full else np.union1d(chain.up, chain.idle)
        off = chain.off if stays_full else np.where((chain.rates > 0)[:, None], chain.off, chain.empty_off)
        self.shares = np.zeros(len(chain.rates))
        self.shares[states] = stationary(block(off, states, states))
        self.empty = self.shares * (not stays_full)
        self.full = self.shares * (stays_full or chain.buffer == 0)
        self.level = chain.buffer if stays_full else 0.0


class StillLevel(Constant, Joint):
    """The level of a queue that does not move."""

    def __init__(self, still: Still) -> None:
        super().__init__(still.level)
        self._shares = still.shares

    def by_state(self, x: Array) -> tuple[Array, Array]:
        return np.multiply.outer(self.cdf(x), self._shares), np.multiply.outer(self.sf(x), self._shares)


class Level(Distribution, Joint):
    """The level at a random time; or, given the rates at which drops are accepted, the level that a drop finds.

    `accepted` holds those rates below the top and at it, and `unit` divides the level.
    """

    def __init__(self, steady: Steady, accepted: tuple[Array, Array] | None = None, unit: float = 1.0) -> None:
        super().__init__()
        chain = steady.chain
        inner, at_top = accepted or (np.ones(len(chain.rates)),) * 2
        self._steady, self._unit, self._accuracy = steady, unit, chain.accuracy
        self._weights = chain.per_distance(inner[:, None])
        self._ends = np.array([[steady.empty @ inner], [steady.full @ at_top]])
        self._total = 1.0 if accepted is None else self._ends.sum() + steady.inside(self._weights)[0]
        self.top, self.scale = chain.buffer / unit, steady.ladder.step / unit
        self._chunk = 1 + 2**20 // len(chain.rates)

    def _split(self, x: Array, weights: Array, ends: Array) -> tuple[Array, Array, Array]:
        """The masses up to and beyond each level, and the density, with a column for each of `weights`."""
        steady, ladder = self._steady, self._steady.ladder
        ladder.reach(x.max())
        amounts, entries, beyond = ladder.amounts(weights), steady.entries, ends[1]
        if ladder.endless:
            overshoot = ladder.overshoot(steady.starts)
            entries[len(overshoot) :] = overshoot @ ladder.top.returns
            beyond = overshoot @ amounts[-1][: len(overshoot)]
        below, above, density = ladder.split(entries, np.minimum(x, ladder.height), weights, amounts)
        return ends[0] + below, beyond + above, density

    def _tails(self, x: Array) -> Tails:
        below, above, _ = self._split(x * self._unit, self._weights, self._ends)
        total = (below + above)[:, 0]
        return Tails(below[:, 0] / total, above[:, 0] / total, self._accuracy * above[:, 0] / total)

    def density_inside(self, x: Array) -> Array:
        return np.asarray(self._split(x * self._unit, self._weights, self._ends)[2][:, 0] * self._unit / self._total)

    def by_state(self, x: Array) -> tuple[Array, Array]:
        steady, chain, points = self._steady, self._steady.chain, x.reshape(-1, 1)
        weights, ends = chain.per_distance(np.eye(len(chain.rates))), np.array([steady.empty, steady.full])
        below, above, _ = self._split(np.nan_to_num(np.maximum(points[:, 0], 0)), weights, ends)
        return outside_too(x, below, above, self.top)

    def _moment(self, order: int, from_top: bool = False) -> Estimate:
        ladder = self._steady.ladder
        ladder.reach(math.inf, rarest=1e-30 * 1e-3**order)
        # Distances are measured in the height that matters, so that their powers stay in range.
        size = ladder.height if order == 1 or from_top else self.mean() * self._unit or ladder.height
        k, step = np.arange(order + 1), np.float64(ladder.step / size)
        term, thin = self._weights * ladder.step, np.zeros((len(self._weights), order + 1))
        for j in range(ORDER + 1):  # the integrals of y^j y^k, or of y^j (1 - y)^k, over (0, 1)
            thin += term * np.array(
                [1 / (j + i + 1) / (math.comb(i + j, i) if from_top else 1) for i in range(order + 1)]
            )
            term = ladder.slope @ term / (j + 1)
        shifts = (shift_of(np.ldexp(step, level), order) for level in range(len(ladder.middles)))
        amount = ladder.shifted_amount(ladder.thin.by_entry(thin * step**k), shifts, from_top)
        value = self._steady.entries @ amount[:, order] * np.float64(size / self._unit) ** order
        if far_end := self._ends[0 if from_top else 1, 0]:
            value += far_end * np.float64(self.top) ** order
        return Estimate(value / self._total, order * self._accuracy * value / self._total)

    def var(self) -> float:
        if self.mean() <= self.top / 2:
            return super().var()
        with np.errstate(all="ignore"):  # near the top, moments about 0 would cancel
            return max(float(self._moment(2, True).value - self._moment(1, True).value ** 2), 0.0)
