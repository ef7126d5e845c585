"""The method of Telek and Vecsei for finite buffers: two matrix-geometric parts, weighted by a null vector.

It uses the paper's W', since its W vanishes identically, and sums that need no inverse near zero drift. The null vector
has absolute accuracy only, so tiny probabilities lose their digits.
"""

import math
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, expm

from fluidq._chains import sojourns, with_diagonal
from fluidq._errors import SolverError
from fluidq._types import Array
from fluidq.analytic._answers import ChainAnswers
from fluidq.analytic._qbd import QBDAnswers
from fluidq.analytic.distributions import Distribution, Estimate, Tails, shift_of
from fluidq.analytic.drivers import Chain, UnitChain
from fluidq.models import FiniteQBD


def _first_passage(up: Array, local: Array, down: Array) -> tuple[Array, Array]:
    """Return G and the chance of never going down, by logarithmic reduction (Latouche and Ramaswami, 1993)."""
    times = sojourns(local, (up + down).sum(1))
    up, down = times @ up, times @ down
    passage, away = down, up
    for _ in range(200):
        twice_up, twice_down = up @ up, down @ down
        times = sojourns(up @ down + down @ up, (twice_up + twice_down).sum(1))
        up, down = times @ twice_up, times @ twice_down
        total = (up + down).sum(1, keepdims=True)
        up, down = up / total, down / total
        passage, away = passage + away @ down, away @ up
        if not min(away.max(), down.max()) > 1e-30:
            break
    return passage, away.sum(1)


def _null_vector(matrix: Array, norm: Array, ends: Array, rounding: float) -> tuple[Array, float]:
    """Return v with v matrix = 0 and v norm = 1, and the absolute error of the probabilities that it gives.

    v `ends` are the masses at the two ends.
    """
    if np.isfinite(matrix).all() and np.isfinite(norm).all():
        vectors, values, _ = np.linalg.svd(matrix)
        values = np.append(1.0, values / max(values[0], 1))
        # At zero drift there is a second null vector, which adds nothing to the solution.
        vector = vectors[:, -2:] @ (norm @ vectors[:, -2:]) if values[-2] < 1e-13 else vectors[:, -1]
        vector = vector / (vector @ norm)
        # What rounding adds of each other singular vector matters as far as it moves probability about.
        added = vectors[:, :-1].T - np.outer(norm @ vectors[:, :-1], vector)
        moved = np.abs(added @ ends).sum(1) / np.abs(ends).sum(1).max()
        carried = np.abs(norm).max() * (moved + np.minimum(1, 1e3 * values[1:-1]))
        apart = values[1:-1] >= 1e-13
        spread = np.abs(norm).max() + (carried[apart] / values[1:-1][apart]).sum()
        error = 1e-12 + (rounding + values[-1]) * np.abs(vector).sum() * spread
        if error < 1e-5:
            return vector, float(error)
    raise SolverError("the null space is too ill-conditioned for five digits; use the method 'doubling'")


def _first_return(unit: UnitChain) -> Array:
    """Psi, from the QBD of the paper's section III-B."""
    moves = np.eye(len(unit.off)) + with_diagonal(unit.off) / unit.fastest
    rising = np.arange(len(moves)) < unit.ups
    moves[rising] /= 2
    passage = _first_passage(np.diag(rising / 2), np.maximum(moves, 0) * rising, np.maximum(moves, 0) * ~rising)[0]
    return passage[: unit.ups, unit.ups :]


class FluidNullspace(ChainAnswers):
    """The level of a fluid queue with a finite buffer."""

    def __init__(self, chain: Chain) -> None:
        super().__init__(chain)
        unit, ups, height = chain.unit, len(chain.up), chain.buffer
        self.weights = weights = chain.per_distance(np.ones((len(chain.rates), 1)))[:, 0]
        psi, mirror = _first_return(unit), _first_return(unit.mirrored)
        rising, falling = with_diagonal(*unit.rising), with_diagonal(*unit.mirrored.rising)
        self.parts = (
            (rising + psi @ unit.mirrored.peaks, weights[:ups] + psi @ weights[ups:]),
            (falling + mirror @ unit.peaks, weights[ups:] + mirror @ weights[:ups]),
        )
        (e, inside), (e_mirror, inside_mirror) = (_flow(*part, height) for part in self.parts)
        leaving = np.block([[np.eye(ups), e @ psi], [e_mirror @ mirror, np.eye(len(falling))]])
        arriving = np.block([[e, psi], [mirror, e_mirror]])
        masses = arriving @ block_diag(sojourns(*unit.rising), sojourns(*unit.mirrored.rising))
        turns = unit.off - block_diag(unit.rising[0], unit.mirrored.rising[0])
        norm = masses @ weights + np.concatenate([inside, inside_mirror])
        rounding = 1e-15 * (4 + unit.fastest * height)
        self.vector, self.error = _null_vector(leaving - masses @ turns, norm, masses * weights, rounding)
        self.at_top, self.at_floor = np.split(np.maximum(self.vector @ masses, 0), [ups])

    @property
    def p_empty(self) -> Estimate:
        return Estimate(min(self.at_floor @ self.weights[len(self.at_top) :], 1.0), self.error)

    @property
    def p_full(self) -> Estimate:
        return Estimate(min(self.at_top @ self.weights[: len(self.at_top)], 1.0), self.error)

    @property
    def loss_rate(self) -> Estimate:
        return Estimate(self.at_top.sum(), self.error * self.chain.rates.max())

    @property
    def loss_fraction(self) -> Estimate:
        assert self.chain.flows is not None
        return Estimate(*(np.array(self.loss_rate) / (self.chain.shares @ self.chain.flows[0])))

    @cached_property
    def level(self) -> Distribution:
        return _FluidLevel(self)


def _flow(k: Array, weights: Array, height: float) -> tuple[Array, Array]:
    """Return exp(K height) and the integral of exp(K x) weights, from one exponential."""
    size = weights.max()
    both = expm(np.block([[k * height, weights[:, None] / size], [np.zeros(len(k) + 1)]]))
    return both[:-1, :-1], both[:-1, -1] * size * height


class _FluidLevel(Distribution):
    mean_points = 300

    def __init__(self, solved: FluidNullspace) -> None:
        super().__init__()
        self._solved, self.top, self.scale = solved, solved.chain.buffer, 4 / solved.chain.unit.fastest
        self.cost = 2e-4 + solved.chain.unit.cost() / 4
        self._rows = np.split(solved.vector, [len(solved.at_top)])

    def _tails(self, x: Array) -> Tails:
        solved, sf = self._solved, np.zeros(len(x))
        for index, level in enumerate(x):
            start = self._rows[0] @ _flow(*solved.parts[0], level)[0]
            above = [_flow(*part, self.top - level)[1] for part in solved.parts]
            sf[index] = start @ above[0] + self._rows[1] @ above[1] + solved.p_full.value
        return Tails(1 - sf, sf, np.full(len(x), solved.error))

    def density_inside(self, x: Array) -> Array:
        sides = list(zip(self._rows, self._solved.parts, (x, self.top - x), strict=True))
        parts = [[row @ expm(k * y) @ weights for y in heights] for row, (k, weights), heights in sides]
        return np.asarray(np.sum(parts, axis=0))


class QBDNullspace(QBDAnswers):
    """pi_n = alpha R^n + beta S^(m - n), by the paper's (5), (8) and (9)."""

    def __init__(self, model: FiniteQBD) -> None:
        super().__init__(model)
        up, down, self.top = model.up, model.down, model.top_level
        self.r, self.s = r, s = _ratio(up, model.local, down), _ratio(down, model.local, up)
        bottom, ceiling = with_diagonal(model.end_rates[0], up.sum(1)), with_diagonal(model.end_rates[1], down.sum(1))
        (r_far, _), (s_far, _) = power_sums(r, self.top - 1), power_sums(s, self.top - 1)
        matrix = np.block(
            [[bottom + r @ down, r_far @ (up + r @ ceiling)], [s_far @ (s @ bottom + down), s @ up + ceiling]]
        )
        self.sums = np.vstack([power_sums(each, self.top + 1)[1][0] for each in (r, s)])
        scale = max(np.abs(bottom).max(), np.abs(ceiling).max())
        ends = np.block([[np.eye(len(r)), r_far @ r], [s_far @ s, np.eye(len(r))]])
        self.vector, self.error = _null_vector(matrix / scale, self.sums.sum(1), ends, 1e-15 * (4 + self.top))
        self.alpha, self.beta = np.split(self.vector, 2)

    def row(self, level: int) -> Array:
        """Return the probabilities of one level's phases."""
        row = self.alpha @ power_sums(self.r, level)[0] + self.beta @ power_sums(self.s, self.top - level)[0]
        return np.asarray(np.maximum(row, 0))

    @property
    def p_empty(self) -> Estimate:
        return Estimate(self.row(0).sum(), self.error)

    @property
    def p_full(self) -> Estimate:
        return Estimate(self.row(self.top).sum(), self.error)

    @property
    def loss_rate(self) -> Estimate:
        return Estimate(self.row(self.top) @ self.model.up.sum(1), self.error * self.model.up.sum(1).max())

    @property
    def loss_fraction(self) -> Estimate:
        return Estimate(*(2 * np.array([0.5, 1]) * self.loss_rate / (self.vector @ self.sums @ self.model.up.sum(1))))

    @cached_property
    def level(self) -> Distribution:
        return _QBDLevel(self)


def _ratio(up: Array, local: Array, down: Array) -> Array:
    """The paper's R."""
    passage, never = _first_passage(up, local, down)
    return np.asarray(up @ sojourns(local + up @ passage, down.sum(1) + up @ never))


def power_sums(matrix: Array, count: int, order: int = 0) -> tuple[Array, Array]:
    """Return A^count and the sums of j^k A^j over j < count, for k = 0 to `order`, by squaring."""
    power, sums, done = np.eye(len(matrix)), np.zeros((order + 1, *matrix.shape)), 0
    for bit in bin(count)[2:]:
        sums = sums + power @ np.tensordot(shift_of(done, order).T, sums, 1)
        power, done = power @ power, 2 * done
        if bit == "1":
            sums = sums + shift_of(done, order)[0, :, None, None] * power
            power, done = power @ matrix, done + 1
    return power, sums


class _QBDLevel(Distribution):
    whole = True

    def __init__(self, solved: QBDNullspace) -> None:
        super().__init__()
        self._solved, self.top, self.cost = solved, solved.top, 2e-3 + 1e-8 * len(solved.r) ** 3

    def _tails(self, x: Array) -> Tails:
        solved, sf = self._solved, np.zeros(len(x))
        for index, level in enumerate(map(int, x)):
            r_sum, s_sum = (power_sums(each, solved.top - level)[1][0] for each in (solved.r, solved.s))
            sf[index] = (solved.alpha @ power_sums(solved.r, level + 1)[0] @ r_sum + solved.beta @ s_sum).sum()
        return Tails(1 - sf, sf, np.full(len(x), solved.error))

    def density_inside(self, x: Array) -> Array:
        return np.array([self._solved.row(int(level)).sum() for level in x])

    def _moment(self, order: int) -> Estimate:
        solved = self._solved
        r_sums, s_sums = (power_sums(each, solved.top + 1, order)[1].sum(-1) for each in (solved.r, solved.s))
        from_top = shift_of(solved.top, order)[:, order] * (-1) ** np.arange(order + 1)
        value = r_sums[order] @ solved.alpha + from_top @ s_sums @ solved.beta
        return Estimate(max(value, 0.0), solved.error * math.pow(2 * solved.top, order))
