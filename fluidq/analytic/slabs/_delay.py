"""The first-in-first-out wait of a random accepted drop: the time that the output takes to clear the level it finds."""

import math

import numpy as np

from fluidq._chains import block, censor, off_diagonal, sojourns
from fluidq._types import Array
from fluidq.analytic._exponential import absorbing, integral, squares, survival, taylor
from fluidq.analytic.distributions import Constant, Distribution, Estimate, Inverted, PhaseType
from fluidq.analytic.slabs._ladder import Ladder
from fluidq.analytic.slabs._slab import doublings
from fluidq.analytic.slabs._steady import Level, Steady, Still

_MOST_PHASES = 600


def delay(steady: Steady | Still, level: Distribution, inflow: Array, outflow: Array) -> Distribution:
    """Return the delay: a weighted level if the output is constant, else phase-type or by its transform."""
    chain = steady.chain
    if isinstance(steady, Still) and steady.level == 0:
        return Constant(0.0)
    busy = np.concatenate([chain.moving, chain.flat])
    at_top = np.minimum(inflow, outflow)
    if np.ptp(outflow[busy]) == 0:
        rate = outflow[busy[0]]
        return Constant(steady.level / rate) if isinstance(steady, Still) else Level(steady, (inflow, at_top), rate)
    inside = 0.0 if isinstance(steady, Still) else steady.inside(chain.per_distance(inflow[:, None]))[0]
    waiting, at_once = float(inside + steady.full @ at_top), float(steady.empty @ inflow)
    accepted = waiting + at_once
    if isinstance(steady, Steady) and steady.ladder.endless and len(busy) * len(chain.up) <= _MOST_PHASES:
        return _phase_type(steady, busy, inflow / accepted, outflow)
    clearing = _Clearing(steady, busy, inflow / accepted, steady.full * at_top / accepted, outflow)
    mean = level.mean() / accepted  # Little's law
    cost = 5e-5 + 6e-7 * len(busy) ** 2 + 1e-8 * len(busy) ** 3
    return Inverted(clearing.killed, Estimate(mean, chain.accuracy * mean), cost, waiting / accepted, clearing.atoms())


def _phase_type(steady: Steady, busy: Array, accepted: Array, outflow: Array) -> PhaseType:
    """The level's density is matrix-exponential in K. Its reversal runs down with the output, beside the driver."""
    chain, psi = steady.chain, steady.first_return
    unit, ups = chain.unit, len(chain.up)
    flow = steady.shares[chain.up] * chain.rates[chain.up]
    k = off_diagonal(unit.rising[0] + psi @ unit.mirrored.peaks)
    reversed_k = k.T * flow / flow[:, None]
    found = np.hstack([np.eye(ups), psi]) @ chain.per_distance(np.diag(accepted))[:, busy]
    off = np.kron(block(chain.off, busy, busy), np.eye(ups)) + np.kron(np.diag(outflow[busy]), reversed_k)
    exits = np.kron(outflow[busy], steady.starts / flow)
    return PhaseType((found.T * flow).ravel(), off, exits, float(steady.empty @ accepted), chain.accuracy)


class _Clearing:
    """The driver clocked by the volume that leaves, with paths stopped at rate s per unit time."""

    def __init__(self, steady: Steady | Still, busy: Array, inner: Array, at_top: Array, outflow: Array) -> None:
        self.steady, self.chain, self.inner, self.at_top, self.outflow = steady, steady.chain, inner, at_top, outflow
        self.busy, self.serving, self.paused = busy, busy[outflow[busy] > 0], busy[outflow[busy] == 0]

    def atoms(self) -> Array | None:
        """A drop accepted at the top waits exactly buffer / c if the output stays c throughout."""
        if self.chain.buffer == math.inf:
            return None
        atoms = []
        for rate in np.unique(self.outflow[self.serving]):
            same, other = self.busy[self.outflow[self.busy] == rate], self.busy[self.outflow[self.busy] != rate]
            time = self.chain.buffer / rate
            stays = survival(
                block(self.chain.off, same, same), block(self.chain.off, same, other).sum(1), np.array([time])
            )
            atoms.append((time, stays[0] @ self.at_top[same]))
        return np.array(atoms).T

    def killed(self, s: Array) -> Array:
        """Return 1 - E exp(-s delay)."""
        chunk = 1 + 2**18 // self.chain.off.size
        return np.concatenate([self._killed(s[start : start + chunk]) for start in range(0, len(s), chunk)])

    def _killed(self, s: Array) -> Array:
        chain, steady = self.chain, self.steady
        generator, entry = self._by_volume(s)
        fastest = np.abs(generator).sum(-1).max() / 2
        total = np.zeros(len(s), dtype=complex)
        if isinstance(steady, Steady):
            ladder = Ladder(chain.unit, chain.buffer, fastest)
            small = generator * ladder.step
            weights = chain.per_distance(np.diag(self.inner)) @ entry * ladder.step
            thin = ladder.thin.by_entry(integral(lambda x: ladder.slope @ x + x @ small, weights))
            total += ladder.shifted_amount(thin, squares(taylor(small)))[..., -1] @ steady.entries
        if chain.buffer < math.inf:
            steps = doublings(fastest, chain.buffer)
            powers = squares(taylor(generator * math.ldexp(chain.buffer, -steps)))
            whole = next(power for step, power in enumerate(powers) if step == steps)
            total += (self.at_top @ entry * whole[..., -1]).sum(-1)
        return total

    def _by_volume(self, s: Array) -> tuple[Array, Array]:
        """The generator on the serving states and a stopped one, and where each state first enters them."""
        size, serving, paused = len(self.chain.off), self.serving, self.paused
        off = np.broadcast_to(self.chain.off, (len(s), size, size))
        exits = np.broadcast_to(s[:, None], (len(s), size))
        rates, kill, _ = censor(off, exits, serving, paused)
        entry = np.zeros((len(s), size, len(serving) + 1), dtype=complex)
        entry[:, serving, np.arange(len(serving))] = 1
        onward = np.concatenate([block(off, paused, serving), exits[:, paused, None]], axis=-1)
        entry[:, paused] = sojourns(block(off, paused, paused), onward.sum(-1)) @ onward
        return absorbing(rates / self.outflow[serving, None], kill / self.outflow[serving]), entry
