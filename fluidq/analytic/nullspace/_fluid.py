"""A fluid queue with a finite buffer: its density is one exponential part from the floor, and one from the top."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, expm

from fluidq._chains import fundamental_matrix, with_diagonal
from fluidq._types import Array
from fluidq.analytic._answers import ChainAnswers
from fluidq.analytic.distributions import Distribution, Estimate, Joint, Tails, outside_too
from fluidq.analytic.drivers import Chain, UnitChain
from fluidq.analytic.nullspace._algebra import first_passage, null_vector, rounding_over


class _Across(NamedTuple):
    """Over some distance x: exp(K x), and the integral of exp(K y) times the weights for y up to x."""

    crossings: Array
    mass: Array


class _Part(NamedTuple):
    """What leaves one end of the buffer, as if there were no other end.

    From a row v of rates of leaving, the density at the distance x is v exp(`k` x) `weights`. `returns` is Psi.
    """

    returns: Array
    k: Array
    weights: Array

    def across(self, distance: float) -> _Across:
        """Return both from one exponential, of K with the weights as further columns."""
        count, size = len(self.k), self.weights.max()
        upper_rows = np.column_stack([self.k * distance, self.weights / size])
        both = expm(np.pad(upper_rows, ((0, upper_rows.shape[1] - count), (0, 0))))[:count]
        return _Across(crossings=both[:, :count], mass=both[:, count:].reshape(self.weights.shape) * size * distance)

    def density(self, leaving: Array, distances: Array) -> Array:
        """Return the density at each distance."""
        return np.array([leaving @ expm(self.k * distance) @ self.weights for distance in distances])


def _part(unit: UnitChain, going: Array, coming: Array) -> _Part:
    """The part from the floor of a chain. Its rising and its falling states take these times per unit of distance."""
    returns = _first_return(unit)
    k = with_diagonal(*unit.rising) + returns @ unit.mirrored.peaks
    return _Part(returns, k, weights=going + returns @ coming)


def _first_return(unit: UnitChain) -> Array:
    """Psi, from the QBD of the paper's section III-B."""
    moves = np.eye(len(unit.off)) + with_diagonal(unit.off) / unit.fastest
    moves = np.maximum(moves, 0)
    is_rising = np.arange(len(moves)) < unit.ups
    moves[is_rising] /= 2
    passage = first_passage(up=np.diag(is_rising / 2), local=moves * is_rising, down=moves * ~is_rising)
    return passage.phases[: unit.ups, unit.ups :]


class FluidNullspace(ChainAnswers):
    """The level of a fluid queue with a finite buffer.

    The null vector holds the weights of the two parts, `from_floor` and `from_top`. It says that each end is left at
    the rates that its mass gives.
    """

    def __init__(self, chain: Chain) -> None:
        super().__init__(chain)
        unit, ups = chain.unit, len(chain.up)
        self.times = times = chain.per_distance(np.ones((len(chain.rates), 1)))[:, 0]
        self._rising_times, self._falling_times = np.split(times, [ups])
        self.lower = lower = _part(unit, going=self._rising_times, coming=self._falling_times)
        self.upper = upper = _part(unit.mirrored, going=self._falling_times, coming=self._rising_times)
        up, down = lower.across(chain.buffer), upper.across(chain.buffer)

        # A row for each part and state. The columns are the rising states, and then the falling ones.
        leaving = np.block(
            [
                [np.eye(ups), up.crossings @ lower.returns],
                [down.crossings @ upper.returns, np.eye(len(chain.down))],
            ]
        )
        arriving = np.block([[up.crossings, lower.returns], [upper.returns, down.crossings]])
        at_ends = arriving @ block_diag(fundamental_matrix(*unit.rising), fundamental_matrix(*unit.mirrored.rising))
        turns = np.block([[np.zeros((ups, ups)), unit.peaks], [unit.mirrored.peaks, np.zeros((len(chain.down),) * 2)]])
        total_mass = at_ends @ times + np.concatenate([up.mass, down.mass])

        vector, self.error = null_vector(
            leaving - at_ends @ turns,
            norm=total_mass,
            ends=at_ends * times,
            rounding=rounding_over(unit.fastest * chain.buffer),
        )
        self.from_floor, self.from_top = np.split(vector, [ups])
        # The volume per unit time that each state would move, while it is held at its end.
        self._lost, self._not_drained = np.split(np.maximum(vector @ at_ends, 0), [ups])

    def above(self, levels: Array, weights: Array) -> Array:
        """Return the weighted time above each level. `weights` is per unit of distance, with a row a moving state."""
        rising, falling = np.split(weights, [len(self.chain.up)])
        lower = self.lower._replace(weights=rising + self.lower.returns @ falling)
        upper = self.upper._replace(weights=falling + self.upper.returns @ rising)

        def between(level: float, room: float) -> Array:
            of_lower = self.from_floor @ lower.across(level).crossings @ lower.across(room).mass
            return np.asarray(of_lower + self.from_top @ upper.across(room).mass)

        return np.asarray([between(level, self.chain.buffer - level) for level in levels] + self._lost @ rising)

    @property
    def p_empty(self) -> Estimate:
        return Estimate(min(self._not_drained @ self._falling_times, 1.0), self.error)

    @property
    def p_full(self) -> Estimate:
        return Estimate(min(self._lost @ self._rising_times, 1.0), self.error)

    @property
    def loss_rate(self) -> Estimate:
        return Estimate(self._lost.sum(), self.error * self.chain.rates.max())

    @property
    def shortfall_rate(self) -> Estimate:
        return Estimate(self._not_drained.sum(), self.error * -self.chain.rates.min())

    @property
    def p_shortfall(self) -> Estimate:
        return Estimate(min(self._not_drained @ (1 / -self.chain.rates[self.chain.down]), 1.0), self.error)

    @cached_property
    def level(self) -> Distribution:
        return _Level(self)


class _Level(Distribution, Joint):
    mean_points = 300
    joint_keeps_digits = False

    def __init__(self, solved: FluidNullspace) -> None:
        super().__init__()
        self._solved = solved
        self.top = solved.chain.buffer
        self.scale = 4 / solved.chain.unit.fastest
        self.cost = 2e-4 + solved.chain.unit.cost() / 4

    def by_state(self, x: Array) -> tuple[Array, Array]:
        chain = self._solved.chain
        weights = chain.per_distance(np.eye(len(chain.rates)))
        above = self._solved.above(np.nan_to_num(np.clip(x.ravel(), 0, self.top)), weights).clip(0, chain.shares)
        return outside_too(x, chain.shares - above, above, self.top)

    def _tails(self, x: Array) -> Tails:
        sf = self._solved.above(x, self._solved.times[:, None])[:, 0]
        return Tails(cdf=1 - sf, sf=sf, error=np.full(len(x), self._solved.error))

    def density_inside(self, x: Array) -> Array:
        solved = self._solved
        return np.asarray(
            solved.lower.density(solved.from_floor, x) + solved.upper.density(solved.from_top, self.top - x)
        )
