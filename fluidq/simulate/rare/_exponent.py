"""The free process X, which is the level without its ends, as a Markov additive process with the driver J.

Its matrix exponent gives E[exp(theta X(t)); J(t) = j | J(0) = i] = exp(K(theta) t)[i, j], where

    K(theta) = Q + diag(theta rate + theta^2 variance / 2) + sum over streams of (D E exp(theta Y) - diag(D 1)),

for the generator Q, and streams of jumps Y at the rates D. If K(theta) h <= 0 for a positive h, then h(J) exp(theta X)
is a supermartingale. At the root of the Perron eigenvalue it is a martingale, and defines the exponential tilt.

References
----------
Asmussen, S. (2003). Applied Probability and Queues, 2nd ed. Springer. Sections XI.2 and XIII.8.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fluidq._errors import NotApplicableError
from fluidq._types import Array
from fluidq.models import MarkovFluid
from fluidq.models.durations import Law
from fluidq.simulate.chains import row_sums
from fluidq.simulate.rare._sizes import mgf
from fluidq.simulate.rare._tilt import is_usable, solve_m_matrix

_DOUBLINGS = 200  # of theta: by then the transform of any jump up is infinite, or has overflowed
_HALVINGS = 30  # of the largest possible root, before the drift counts as 0


class Stream(NamedTuple):
    """Jumps of a `sign` and a `size`, with their sparse `rates` from state to state."""

    sign: int
    rates: Any
    size: Law


class Additive(NamedTuple):
    """The sparse `rates` of the driver's own moves, each state's `net` rate and variance, and the streams of jumps."""

    rates: Any
    net: Array
    variances: Array
    streams: tuple[Stream, ...] = ()

    @classmethod
    def of(cls, model: MarkovFluid, states: Array) -> "Additive":
        """Return the process of a model's highest regime, on a closed set of states."""

        def among(matrix: Any) -> Any:
            return sparse.csr_matrix(matrix)[states][:, states].maximum(0)

        setting = model.settings[-1]
        streams = tuple(Stream(each.sign, among(each.rates), each.size) for each in model.jump_streams)
        return cls(among(setting.generator), setting.net[states], setting.variances[states], streams)

    @property
    def all_rates(self) -> Any:
        """The rates of all events, with a jump or without."""
        return sum((each.rates for each in self.streams), start=self.rates)

    @property
    def drifts(self) -> Array:
        """The mean rate of change in each state."""
        return sum((each.sign * each.size.expectation * row_sums(each.rates) for each in self.streams), start=self.net)

    @property
    def can_rise(self) -> bool:
        """Whether X ever rises."""
        return bool(self.net.max() > 0 or self.variances.any() or any(e.sign > 0 and e.rates.nnz for e in self.streams))

    def mirrored(self) -> "Additive":
        """Return -X."""
        return self._replace(net=-self.net, streams=tuple(each._replace(sign=-each.sign) for each in self.streams))

    def exponent(self, theta: float) -> Any:
        """Return K(theta)."""
        growth = theta * self.net + theta**2 * self.variances / 2
        jumps = (each.rates * mgf(each.size, each.sign * theta) for each in self.streams)
        return sparse.csr_matrix(sum(jumps, start=self.rates + sparse.diags(growth - row_sums(self.all_rates))))

    def superharmonic(self, theta: float, home: int) -> Array | None:
        """Return h with K h < 0 at home, where h = 1, and K h = 0 elsewhere; or None if the Perron root is not < 0."""
        exponent = self.exponent(theta)
        if not np.isfinite(exponent.data).all():
            return None
        h = np.ones(len(self.net))
        others = np.arange(len(h)) != home
        if others.any():
            h[others] = solve_m_matrix(-exponent[others][:, others], exponent[others][:, [home]].toarray().ravel())
        return h if is_usable(h) and (exponent @ h)[home] < 0 else None

    def root(self, home: int, bisections: int = 20) -> tuple[float, Array]:
        """Return the Cramer-Lundberg root theta > 0 from just below, by bisection, and its `superharmonic` vector."""
        with np.errstate(all="ignore"):
            halved = self._beyond_the_root() / 2.0 ** np.arange(1, _HALVINGS + 1)
            low = next((theta for theta in halved if self.superharmonic(theta, home) is not None), None)
            if low is None:
                raise NotApplicableError("importance sampling needs a negative drift")
            step = low
            for _ in range(bisections):
                step /= 2
                if self.superharmonic(low + step, home) is not None:
                    low += step
            h = self.superharmonic(low, home)
        assert h is not None
        return float(low), h

    def _beyond_the_root(self) -> float:
        """Return a theta at which an entry of K is infinite, or one on its diagonal is 0 or more."""
        leaving = row_sums(self.all_rates)
        rising = np.maximum(self.net, 0)
        # Where theta rate + theta^2 variance / 2 reaches the rate of leaving:
        spread = np.sqrt(self.net**2 + 2 * self.variances * leaving)
        by_state = np.where(rising > 0, 2 * leaving / (spread + rising), (spread - self.net) / self.variances)
        theta = float(np.nanmin(by_state, initial=math.inf))
        for each in self.streams:
            if each.sign > 0:
                doubled = 2.0 ** np.arange(_DOUBLINGS) / each.size.expectation
                theta = min(theta, next((x for x in doubled if not mgf(each.size, x) < math.inf), math.inf))
        return theta
