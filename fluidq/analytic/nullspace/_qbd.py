"""A finite QBD with the top level m: pi_n = alpha R^n + beta S^(m - n), by the paper's (5), (8) and (9)."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fluidq._chains import fundamental_matrix, with_diagonal
from fluidq._types import Array
from fluidq.analytic._qbd import QBDAnswers
from fluidq.analytic.distributions import Distribution, Estimate, Joint, Tails, Values, outside_too, shift_of
from fluidq.analytic.nullspace._algebra import first_passage, null_vector, rounding_over
from fluidq.models import FiniteQBD


class _Powers(NamedTuple):
    """For a matrix A and a count n: A^n, and for each k the sum of j^k A^j over j < n."""

    power: Array
    sums: Array


def _powers(matrix: Array, count: int, order: int = 0) -> _Powers:
    """By squaring: each bit of the count doubles the terms that are summed, and adds one more if it is set."""
    power = np.eye(len(matrix))
    sums = np.zeros((order + 1, *matrix.shape))
    done = 0
    for bit in f"{count:b}":
        second_half = power @ np.tensordot(shift_of(done, order).T, sums, 1)
        sums = sums + second_half
        power = power @ power
        done *= 2
        if bit == "1":
            powers_of_done = shift_of(done, order)[0]
            sums = sums + powers_of_done[:, None, None] * power
            power = power @ matrix
            done += 1
    return _Powers(power, sums)


def _power(matrix: Array, count: int) -> Array:
    return _powers(matrix, count).power


def _sum_of_powers(matrix: Array, count: int) -> Array:
    return np.asarray(_powers(matrix, count).sums[0])


def _ratio(up: Array, local: Array, down: Array) -> Array:
    """The paper's R: the time in the next level up, before a return, per time in this one."""
    passage = first_passage(up, local, down)
    leaving = down.sum(1) + up @ passage.never
    return np.asarray(up @ fundamental_matrix(local + up @ passage.phases, leaving))


class QBDNullspace(QBDAnswers):
    """The null vector is `alpha` and `beta`. It says that the bottom and the top level are each in balance."""

    def __init__(self, model: FiniteQBD) -> None:
        super().__init__(model)
        up, down = model.up, model.down
        self.top = model.top_level
        self.r = r = _ratio(up, model.local, down)
        self.s = s = _ratio(down, model.local, up)
        within_bottom, within_top = model.end_rates
        bottom = with_diagonal(within_bottom, up.sum(1))
        ceiling = with_diagonal(within_top, down.sum(1))

        # The rows are for alpha and beta, and the columns for the bottom and the top level.
        r_far, s_far = _power(r, self.top - 1), _power(s, self.top - 1)
        balance = np.block(
            [
                [bottom + r @ down, r_far @ (up + r @ ceiling)],
                [s_far @ (s @ bottom + down), s @ up + ceiling],
            ]
        )
        at_ends = np.block([[np.eye(len(r)), r_far @ r], [s_far @ s, np.eye(len(r))]])
        over_levels = np.vstack([_sum_of_powers(r, self.top + 1), _sum_of_powers(s, self.top + 1)])
        fastest = max(np.abs(bottom).max(), np.abs(ceiling).max())

        vector, self.error = null_vector(
            balance / fastest, norm=over_levels.sum(1), ends=at_ends, rounding=rounding_over(self.top)
        )
        self.alpha, self.beta = np.split(vector, 2)
        self._phase_shares = vector @ over_levels

    def row(self, level: int) -> Array:
        """Return the probabilities of one level's phases."""
        row = self.alpha @ _power(self.r, level) + self.beta @ _power(self.s, self.top - level)
        return np.asarray(np.maximum(row, 0))

    @property
    def p_empty(self) -> Estimate:
        return Estimate(self.row(0).sum(), self.error)

    @property
    def p_full(self) -> Estimate:
        return Estimate(self.row(self.top).sum(), self.error)

    @property
    def loss_rate(self) -> Estimate:
        arrivals = self.model.up.sum(1)
        return Estimate(self.row(self.top) @ arrivals, self.error * arrivals.max())

    @property
    def loss_fraction(self) -> Estimate:
        offered = self._phase_shares @ self.model.up.sum(1)
        # What is offered has the same error as what is lost.
        return Estimate(self.loss_rate.value / offered, 2 * self.loss_rate.error / offered)

    @cached_property
    def level(self) -> Distribution:
        return _Level(self)


class _Level(Distribution, Joint):
    whole = True
    joint_keeps_digits = False

    def __init__(self, solved: QBDNullspace) -> None:
        super().__init__()
        self._solved = solved
        self.top = solved.top
        self.cost = 2e-3 + 1e-8 * len(solved.r) ** 3

    def _above(self, level: int) -> Array:
        solved = self._solved
        levels_above = solved.top - level
        from_bottom = solved.alpha @ _power(solved.r, level + 1) @ _sum_of_powers(solved.r, levels_above)
        from_top = solved.beta @ _sum_of_powers(solved.s, levels_above)
        return np.asarray(from_bottom + from_top)

    def by_state(self, x: Array) -> tuple[Array, Array]:
        shares = self._above(-1)
        levels = np.nan_to_num(np.clip(x.ravel(), 0, self.top))
        above = np.array([self._above(int(level)) for level in levels]).clip(0, shares)
        return outside_too(x, shares - above, above, self.top)

    def _tails(self, x: Array) -> Tails:
        sf = np.array([self._above(int(level)).sum() for level in x])
        return Tails(cdf=1 - sf, sf=sf, error=np.full(len(x), self._solved.error))

    def density_inside(self, x: Array) -> Array:
        return np.array([self._solved.row(int(level)).sum() for level in x])

    def _moment(self, order: int) -> Estimate:
        solved = self._solved
        r_sums = _powers(solved.r, solved.top + 1, order).sums.sum(-1)
        s_sums = _powers(solved.s, solved.top + 1, order).sums.sum(-1)
        # The part from the top counts j levels down, so it needs (top - j)^order in the powers of j.
        binomial = shift_of(solved.top, order)[:, order] * (-1) ** np.arange(order + 1)
        value = r_sums[order] @ solved.alpha + binomial @ s_sums @ solved.beta
        return Estimate(max(value, 0.0), solved.error * math.pow(2 * solved.top, order))

    def _laplace(self, s: Array) -> Values:
        """The sum of z^n (alpha R^n + beta S^(m - n)) 1. That over S is a block of a power of [[S, 1], [0, z]]."""
        solved = self._solved
        count = solved.top + 1
        values = []
        for z in np.exp(-s):
            bordered = np.block([[solved.s, np.ones((len(solved.s), 1))], [np.zeros(len(solved.s)), z]])
            from_bottom = solved.alpha @ _sum_of_powers(z * solved.r, count).sum(1)
            values.append(from_bottom + solved.beta @ _power(bordered, count)[:-1, -1])
        return Values(np.array(values), np.full(len(s), solved.error))
