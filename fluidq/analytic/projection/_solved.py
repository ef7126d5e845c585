"""A driver and a buffer, solved: probabilities with all their errors."""

from collections.abc import Callable

import numpy as np

from fluidq._types import Array
from fluidq.analytic.distributions import Estimate
from fluidq.analytic.projection._driver import SparseDriver
from fluidq.analytic.projection._equation import Equation
from fluidq.analytic.projection._krylov import converge
from fluidq.analytic.projection._modes import Modes

_LEAST_ERROR = 1e-11  # relative; rivals that agree more closely do so by chance
_TINY = 1e-300


class KrylovSolution:
    """The solution of a driver's `equation`, which may be that of the mirrored level."""

    def __init__(self, driver: SparseDriver, top: float, tol: float) -> None:
        self.top = top
        self.equation = Equation(driver)
        self.converged = converge(self.equation, top, tol)
        # All rivals share the error of the driver's law. It shifts the drift, which matters most near zero drift.
        turnover = driver.shares @ np.abs(driver.rates)
        magnification = min(turnover / max(abs(driver.drift), _TINY), top * self.equation.fastest)
        self._of_shares = driver.accuracy
        self._of_decay = 2 * driver.accuracy * magnification

    @property
    def decay_rate(self) -> Estimate:
        """That of the tail, if the buffer is infinite."""
        value, error = self.converged.with_errors.decay
        return Estimate(value, error + value * (_LEAST_ERROR + self._of_decay))

    def read(self, reader: Callable[[Modes], Array]) -> tuple[Array, Array]:
        """Return the probabilities that `reader` takes from the solution, and their errors."""
        values, errors = self.converged.with_errors.read(reader)
        # A tail exp(-z x) has the relative error of z, times z x.
        exponents = -np.log(np.maximum(values, _TINY))
        return values, errors + values * (_LEAST_ERROR + self._of_shares + self._of_decay * exponents)
