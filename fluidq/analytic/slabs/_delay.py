"""The first-in-first-out wait of a random accepted drop: the time that the output takes to clear the level it finds."""

import itertools
import math

import numpy as np

from fluidq._chains import block, censor, fundamental_matrix
from fluidq._types import Array
from fluidq.analytic._exponential import absorbing, doublings, integral, squares, survival, taylor
from fluidq.analytic.distributions import Constant, Distribution, Estimate, Inverted, PhaseType
from fluidq.analytic.slabs._counts import in_stacks
from fluidq.analytic.slabs._level import Accepted, level_of
from fluidq.analytic.slabs._sequence import DoublingSequence
from fluidq.analytic.slabs._steady import SteadyState, Still

_MOST_PHASES = 600  # of a phase-type delay; with more, inverting the transform is quicker
_SECONDS = (5e-5, 0, 6e-7, 1e-8)  # for one value of the transform, as a polynomial in the number of states


def delay(steady: SteadyState | Still, level: Distribution, *, inflow: Array, outflow: Array) -> Distribution:
    """Return the delay: a weighted level if the output is constant, else phase-type or by its transform."""
    chain = steady.chain
    if isinstance(steady, Still) and steady.level == 0:
        return Constant(0.0)
    busy = chain.busy
    accepted = Accepted(below=inflow, at_top=np.minimum(inflow, outflow))
    if np.ptp(outflow[busy]) == 0:
        return level_of(steady, accepted, unit=outflow[busy[0]])

    inside = 0.0 if isinstance(steady, Still) else steady.mean_inside(inflow)
    waiting = float(inside + steady.full @ accepted.at_top)
    total = waiting + float(steady.empty @ inflow)
    if isinstance(steady, SteadyState) and steady.endless and len(busy) * len(chain.up) <= _MOST_PHASES:
        return _phase_type(steady, inflow / total, outflow)
    clearing = _Clearing(steady, Accepted(below=inflow / total, at_top=accepted.at_top / total), outflow)
    mean = level.mean() / total  # Little's law
    return Inverted(
        in_stacks(clearing.killed, chain),
        mean=Estimate(mean, chain.accuracy * mean),
        cost=float(np.polynomial.polynomial.polyval(len(busy), _SECONDS)),
        positive=waiting / total,
        atoms=clearing.atoms(),
    )


def _phase_type(steady: SteadyState, accepted: Array, outflow: Array) -> PhaseType:
    """The level's reversal runs down with the output, beside the driver. A phase is a pair of their states."""
    chain = steady.chain
    busy = chain.busy
    reversed_off, reversed_exits = steady.reversed_rise()
    found = steady.on_both_ways(chain.per_distance(np.diag(accepted))[:, busy])
    alpha = (found.T * steady.climbing).ravel()
    driver_moves = np.kron(block(chain.off, busy, busy), np.eye(len(chain.up)))
    level_moves = np.kron(np.diag(outflow[busy]), reversed_off)
    exits = np.kron(outflow[busy], reversed_exits)
    at_once = float(steady.empty @ accepted)
    return PhaseType(alpha, driver_moves + level_moves, exits, atom=at_once, accuracy=chain.accuracy)


class _Clearing:
    """The driver clocked by the volume that leaves, with paths stopped at rate s per unit time.

    `accepted` is scaled so that its mean is 1.
    """

    def __init__(self, steady: SteadyState | Still, accepted: Accepted, outflow: Array) -> None:
        self.steady = steady
        self.chain = steady.chain
        self.below_top = accepted.below
        self.found_at_top = steady.full * accepted.at_top
        self.outflow = outflow
        self.busy = steady.chain.busy
        self.serving = self.busy[outflow[self.busy] > 0]
        self.paused = self.busy[outflow[self.busy] == 0]

    def atoms(self) -> Array | None:
        """A drop accepted at the top waits exactly buffer / c if the output stays c throughout."""
        chain = self.chain
        if chain.buffer == math.inf:
            return None
        atoms = []
        for rate in sorted(set(self.outflow[self.serving])):
            has_rate = self.outflow[self.busy] == rate
            same, other = self.busy[has_rate], self.busy[~has_rate]
            time = chain.buffer / rate
            changes = block(chain.off, same, other).sum(1)
            (stays,) = survival(block(chain.off, same, same), changes, np.array([time]))
            atoms.append((time, stays @ self.found_at_top[same]))
        return np.array(atoms).T

    def killed(self, s: Array) -> Array:
        """Return 1 - E exp(-s delay): the chance of being stopped before the level that was found has left."""
        generator, entry = self._by_volume(s)
        fastest = np.abs(generator).sum(-1).max() / 2
        total = np.zeros(len(s), dtype=complex)
        if isinstance(self.steady, SteadyState):
            total += self._killed_below_top(self.steady, generator, entry, fastest)
        if self.chain.buffer < math.inf:
            steps = doublings(fastest, self.chain.buffer)
            powers = squares(taylor(generator * math.ldexp(self.chain.buffer, -steps)))
            over_buffer = next(itertools.islice(powers, steps, None))
            total += (self.found_at_top @ entry * over_buffer[..., -1]).sum(-1)
        return total

    def _killed_below_top(self, steady: SteadyState, generator: Array, entry: Array, fastest: float) -> Array:
        """Integrate the level's density against exp(generator x), whose last column is the chance of being stopped."""
        slabs = DoublingSequence(self.chain.unit, self.chain.buffer, also_fast=fastest)
        small = generator * slabs.step
        weights = self.chain.per_distance(np.diag(self.below_top)) @ entry * slabs.step
        thin = slabs.thin.by_entry(integral(lambda term: slabs.slope @ term + term @ small, weights))
        whole = slabs.shifted_amount(thin, squares(taylor(small)))
        return np.asarray(whole[..., -1] @ steady.entries)

    def _by_volume(self, s: Array) -> tuple[Array, Array]:
        """The generator on the serving states and a stopped one, and where each state first enters them."""
        size, serving, paused = len(self.chain.off), self.serving, self.paused
        off = np.broadcast_to(self.chain.off, (len(s), size, size))
        exits = np.broadcast_to(s[:, None], (len(s), size))
        watched = censor(off, exits, serving, paused)
        speeds = self.outflow[serving]
        generator = absorbing(watched.off / speeds[:, None], watched.exits / speeds)

        entry = np.zeros((len(s), size, len(serving) + 1), dtype=complex)
        entry[:, serving, np.arange(len(serving))] = 1
        onward = np.concatenate([block(off, paused, serving), exits[:, paused, None]], axis=-1)
        entry[:, paused] = fundamental_matrix(block(off, paused, paused), onward.sum(-1)) @ onward
        return generator, entry
