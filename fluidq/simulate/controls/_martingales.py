"""Two martingales of a level with jumps or noise, from the model's keys.

Let X be the level without its ends, J the driver, and Q its generator with the moves that jumps make. Over a step of
length t that starts in the state i, let

    dM = dX + du(J) - a(i) t,                           a = mean rate of X + Q u,
    dN = dM^2 + 2 u(i) dM + dv(J) - (c + Q v)(i) t,     c = variance + sum over events of rate E(jump + du)^2.

A step ends at a stopping time, so both have mean 0 given the past, whatever u and v are. So has any multiple that
depends on the level x at the step's start. Here u and v solve the driver's own Poisson equations, Q u = drift - mean
rate and Q v = mean of c - c. The solution of Poisson's equation for a total is then about G(x + u(J)), whose martingale
is, to second order, the sum of G'(x) dM + G''(x) dN / 2. The regression finds G' and G''.

References
----------
Asmussen, S. (2003). Applied Probability and Queues, 2nd ed. Springer. Section XI.2.
Henderson, S. G. and Glynn, P. W. (2002). Approximating martingales for variance reduction in Markov process simulation.
    Mathematics of Operations Research 27, 253-271.
"""

import math
from functools import lru_cache
from typing import Any, TypeGuard

import numpy as np
from scipy import sparse

from fluidq._types import Array
from fluidq.models import Feature, MarkovFluid, Model
from fluidq.simulate._size_moments import moment
from fluidq.simulate.chains import row_sums
from fluidq.simulate.controls._driver import FactoredChain, driver_of

ORDERS = (1, 2)  # of M and of N
# For each state: u and v, the rates a and c + Q v of the two compensators, and the variance of the noise.
TERMS = np.dtype([(name, float) for name in ("u", "v", "rate_of_m", "rate_of_n", "variance")])

_FEATURES = frozenset({Feature.JUMPS, Feature.NOISE})


def has_martingales(model: Model) -> TypeGuard[MarkovFluid]:
    """Whether a model has jumps or noise, a level that does not act on the rates, and sizes with a fourth moment.

    Without that moment, a sample cannot show the variance of M.
    """
    if not (isinstance(model, MarkovFluid) and model.features and model.features <= _FEATURES):
        return False
    return all(moment(stream.size, 4) < math.inf for stream in model.jump_streams)


class Martingales:
    """M and N of one model, in a run of so many `events`. `terms` has the TERMS of each state."""

    def __init__(self, model: MarkovFluid, driver: FactoredChain, events: int) -> None:
        self._model = model
        self._driver = driver
        self._events = events
        rates = driver.chain.rates
        variances = model.settings[0].variances

        u = self._centred_worth(driver.chain.net)
        c = variances + _rate_of_change(rates, u, power=2)
        for stream in model.jump_streams:
            mean = stream.sign * stream.size.expectation
            c += 2 * mean * _rate_of_change(stream.rates, u)
            c += mean * mean * moment(stream.size, 2) * row_sums(stream.rates)
        v = self._centred_worth(c)

        self.terms = np.zeros(driver.size, TERMS)
        self.terms["u"], self.terms["v"], self.terms["variance"] = u, v, variances
        self.terms["rate_of_m"] = driver.chain.net + _rate_of_change(rates, u)
        self.terms["rate_of_n"] = c + _rate_of_change(rates, v)

    @property
    def relaxation_rate(self) -> float:
        """That of the level as a reflected Brownian motion: (drift^2 / variance + pi^2 variance / top^2) / 2."""
        variance = self._driver.shares @ self.terms["rate_of_n"]
        with np.errstate(all="ignore"):
            return float(np.square(self._driver.drift) / variance + variance * np.square(math.pi / self._model.top)) / 2

    def effective_jumps(self, order: int, time: float) -> float:
        """Return about how many increments d carry the variance of M or N in so much time: (sum d^2)^2 / sum d^4."""
        return time * self._rate_of_power(order, 2, time) ** 2 / self._rate_of_power(order, 4, time)

    def _rate_of_power(self, order: int, power: int, time: float) -> np.float64:
        """The mean sum of an even power of the increments per unit time, as if moves, jumps and noise came apart."""
        u, v, variances = (self.terms[name] for name in ("u", "v", "variance"))
        degree = order * power
        step = time / self._events
        by_state = _rate_of_change(self._driver.chain.rates, u if order == 1 else u**2 + v, power)
        by_state += math.prod(range(1, degree, 2)) * (variances * step) ** (degree // 2) / step
        for stream in self._model.jump_streams:
            by_state += moment(stream.size, degree) * np.power(stream.size.expectation, degree) * row_sums(stream.rates)
        return np.float64(self._driver.shares @ by_state)

    def _centred_worth(self, rewards: Array) -> Array:
        worth = self._driver.worth(rewards)
        return np.asarray(worth - self._driver.shares @ worth)


def _rate_of_change(rates: Any, values: Array, power: int = 1) -> Array:
    """Return the sum over j of rates[i, j] (values[j] - values[i])^power, for each state i."""
    moves = sparse.coo_array(rates)
    changes = values[moves.col] - values[moves.row]
    return np.bincount(moves.row, moves.data * changes**power, minlength=len(values)).astype(float)


@lru_cache(maxsize=4)
def martingales_of(model: MarkovFluid, events: int) -> Martingales:
    """Return the martingales of a run for which `layout_of` planned some."""
    driver = driver_of(model, events)
    if driver is None:
        raise ValueError("the layout is not one of this model")
    return Martingales(model, driver, events)
