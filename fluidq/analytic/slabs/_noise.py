"""A Markov-modulated Brownian motion as slabs see it.

In a slab the mean of anything that is gathered at the rate w solves the backward equation

    variance / 2 u'' + rate u' + Q u + w = 0,

given u where a path leaves: at the floor in the falling and the noisy states, at the ceiling in the rising and the
noisy ones. A noisy state leaves a level at once, both ways, so its rows in a slab are not u, but `length` u' at the
floor and -`length` u' at the ceiling. Off the diagonal these are rates per unit of local time, and never negative. So
slabs still stack without a subtraction.

S. Asmussen (1995), Stationary distributions for fluid flow models with or without Brownian noise, Stochastic Models 11,
21-49, has the model and its equation.
"""

from typing import NamedTuple

import numpy as np

from fluidq._types import Array
from fluidq.analytic.drivers import UnitChain


class NoisyChain(NamedTuple):
    """A chain of p rising, k noisy and m falling states, in that order. `unit` counts the noisy ones among its `ups`.

    A noisy state's row in `unit` is divided by variance / (2 `length`), as that of any other is by its speed. `drifts`
    holds 2 rate / variance. The equation of first order has p + k + m + k unknowns: u for each rising and each noisy
    state, -u for each falling one, and `length` u' for each noisy one.
    """

    unit: UnitChain
    drifts: Array
    length: float

    @property
    def ups(self) -> int:
        """The number of states that enter a slab at its floor: p + k."""
        return self.unit.ups

    @property
    def noisy(self) -> int:
        """The number of noisy states: k."""
        return len(self.drifts)

    @property
    def fastest(self) -> float:
        """Half a bound on the eigenvalues of `slope`: for a noisy state, |rate| / variance + sqrt(2 q / variance)."""
        leaving = np.abs(self.unit.off).sum(-1) + np.abs(self.unit.kill)
        noisy = leaving[..., self.ups - self.noisy : self.ups]
        noisy[...] = np.abs(self.drifts) / 2 + np.sqrt(noisy / self.length)
        return float(leaving.max())

    @property
    def kill(self) -> Array:
        """The rates of being killed, as a source term."""
        return self.by_unknown(self.unit.kill[..., None])[..., 0]

    @property
    def slope(self) -> Array:
        """The matrix G for which the unknowns solve z' = -G z - w."""
        by_value = self.by_unknown(self.unit.slope)
        states = by_value.shape[-1]
        slope = np.zeros((*by_value.shape[:-1], states + self.noisy), dtype=by_value.dtype)
        values = np.arange(self.ups - self.noisy, self.ups)
        derivatives = np.arange(states, states + self.noisy)
        slope[..., :states] = by_value
        slope[..., values, derivatives] = -1 / self.length
        slope[..., derivatives, derivatives] = self.drifts
        return slope

    def by_unknown(self, by_state: Array) -> Array:
        """Turn a row for each state into a row for each unknown. A noisy state's row acts on its derivative."""
        rising, noisy, falling = np.split(by_state, [self.ups - self.noisy, self.ups], axis=-2)
        return np.concatenate([rising, np.zeros_like(noisy), falling, noisy], axis=-2)
