"""The sparse factors that find new directions for the basis.

The error e of a projected solution solves R e' - A e = -r, where r is its residual. So at a pole p the Laplace
transform of e is (p R - A)^-1 times that of -r, and adding this to the basis removes that part of the error. The poles
lie on a vertical line through the slowest decay rate, where the far tail weighs as much as the bulk. Their frequencies
fall geometrically, to meet layers of every thickness.
"""

import math
from typing import NamedTuple

import numpy as np

from fluidq import _limits
from fluidq._errors import SolverError
from fluidq._types import Array
from fluidq.analytic.projection._basis import Basis
from fluidq.analytic.projection._equation import Equation
from fluidq.analytic.projection._modes import Modes
from fluidq.analytic.projection._sparse_lu import Factors, Pencil

_RATIO = 3.5  # between frequencies; at 6 a driver that is not reversible needs half as many vectors again
_FEWEST_POLES = 4  # must fit in memory
_REACH = 2.5  # a frequency is of use up to this many steps from a mode
_NO_DECAY = 1e-9  # beside the fastest pace; so slow a decay cannot be told from zero drift by a sparse solve
_BRACKET = 1.2  # the decay rate is wanted to this factor only
_INVERSE_ITERATIONS = 6
_KEPT_FILL = 20_000_000  # entries, 400 MB; larger factors are not kept for the next solve


class Pole(NamedTuple):
    """The factors of p R - A at p = -shift + i frequency. They serve frequencies within sqrt(`width`) of their own."""

    frequency: float
    width: float
    factors: Factors


class Poles:
    """The factors for one equation, each made when first needed. Nothing here depends on the buffer.

    `shift` is just above the slowest decay rate. `slowest` has that mode's right and left vector as columns, roughly.
    """

    def __init__(self, equation: Equation) -> None:
        self._equation = equation
        self._pencil = Pencil(equation.rates, equation.matrix, copies=_FEWEST_POLES)
        self._factors: dict[int, Factors] = {}
        self.shift, self.slowest = self._slowest_mode()

    @property
    def fill(self) -> int:
        """The entries of all the factors that are held."""
        return self._pencil.ordering.fill * len(self._factors)

    def for_modes(self, modes: Modes) -> list[Pole]:
        """Return the poles that span the scales of a solution, from the highest frequency down."""
        steps = self._useful_steps(modes)
        stride = math.ceil(len(steps) / (_limits.FILL // self._pencil.ordering.fill))
        steps = steps[::stride]
        held = self._factors = {
            step: factors for step, factors in self._factors.items() if stride == 1 or step in steps
        }
        poles = []
        for step in steps:
            frequency = self._equation.fastest / _RATIO**step
            if step not in held:
                held[step] = self._pencil.at(-self.shift + 1j * frequency)
            poles.append(Pole(frequency, _RATIO**stride, held[step]))
        return poles

    def _useful_steps(self, modes: Modes) -> list[int]:
        """The k for which a mode, or a state's pace, is near the frequency fastest / RATIO^k."""
        speeds = np.sort(np.abs(modes.exponents))
        # Near zero drift the slowest mode is nearly s, and needs no pole of its own.
        slowest = max(speeds[0], speeds[:2].max() / _RATIO, 1 / modes.top)
        scales = np.maximum(np.concatenate([speeds, self._equation.paces]), slowest)
        places = np.log(self._equation.fastest / scales) / math.log(_RATIO)
        last = max(int(places.max()) + 1, 0)
        return [step for step in range(last + 1) if step in (0, last) or np.abs(places - step).min() < _REACH]

    def _slowest_mode(self) -> tuple[float, Array]:
        """Bracket the decay rate: -t R - A is an M-matrix, with a positive inverse, just for t between 0 and it."""
        equation = self._equation
        tried = Modes(Basis(equation).projected(), top=1 / equation.fastest).decay  # the same for any buffer
        below, above = 0.0, math.inf
        factors = None
        while above > _BRACKET * below and tried > _NO_DECAY * equation.fastest:
            if found := self._factors_if_below_decay(tried):
                below, factors = tried, found
            else:
                above = tried
            if above == math.inf:
                tried = 2 * below
            elif below == 0:
                tried = above / 2
            else:
                tried = math.sqrt(below) * math.sqrt(above)
        if factors is None:
            return 0.0, np.zeros((len(equation.rates), 0))
        right = left = np.where(equation.rates > 0, equation.roots, 0)
        for _ in range(_INVERSE_ITERATIONS):
            right = unit(factors.solve(equation.rates * right))
            left = unit(factors.solve(equation.rates * left, transposed=True))
        return above, np.column_stack([right, left])

    def _factors_if_below_decay(self, decay: float) -> Factors | None:
        try:
            factors = self._pencil.at(-decay)
        except SolverError:
            return None
        return factors if np.all(factors.solve(self._equation.roots) > 0) else None


def unit(vector: Array) -> Array:
    """Return the vector scaled so that its largest entry has size 1."""
    return np.asarray(vector / np.abs(vector).max())


class LatestPoles:
    """Keeps the poles of the latest equation, which sizing and sweeps solve again for buffer after buffer.

    What is kept is just what would be made afresh, so no answer depends on what was solved before.
    """

    def __init__(self) -> None:
        self._kept: dict[bytes, Poles] = {}

    def of(self, equation: Equation) -> Poles:
        """Return the poles of an equation."""
        return self._kept.get(equation.digest()) or Poles(equation)

    def keep(self, equation: Equation, poles: Poles) -> None:
        """Hold these in place of the last, unless they are too large."""
        self._kept = {equation.digest(): poles} if poles.fill <= _KEPT_FILL else {}
