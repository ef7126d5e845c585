"""A mountain's busy period for any low periods, from the Wiener-Hopf factors of the walk that is stopped at rate s.

Each of hundreds of values of s needs a factorisation, so the jumps are rounded to a lattice, on which an FFT gives it.
The middle slope becomes single steps at the rate |c| / step. Results on ever finer lattices are extrapolated.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import partial

import numpy as np
from scipy import fft

from fluidq._types import Array
from fluidq.analytic.distributions import Estimate
from fluidq.analytic.distributions.laws import Law
from fluidq.analytic.inversion import invert
from fluidq.analytic.transform._shape import Shape

_LARGEST = 2**17  # points of a lattice
_SPAN = 4.5  # of a lattice, in units of the furthest that the level can move in the time asked for
_FEWEST_LATTICES, _MOST_LATTICES = 4, 6
_STEPS_IN_SCALE, _STEPS_IN_REACH = 4, 64  # on the coarsest lattice, at least
TERMS, _TARGET = 192, 1e-6  # of each inversion
_NARROWEST = 1 / 32  # of its mean: finer detail of a law is not resolved
_LARGEST_DENOMINATOR = 1000
_FADED = 8.0  # over s: a lattice then holds 2.25 times the paths of that time, past which exp(-s t) is 2e-8
_NO_IDEA = Estimate(0.5, 0.5)


class Lattices:
    """`scale` is the finest detail that a lattice must resolve. Tails bend sharply at multiples of `cell`."""

    def __init__(self, shape: Shape) -> None:
        self._shape = shape
        sides = (shape.high, shape.a), (shape.low, shape.b)
        jump = min(speed * float(np.clip(law.scale, _NARROWEST * law.mean, law.mean)) for law, speed in sides)
        layer = abs(shape.c) / (shape.to_low + shape.to_high)  # the distance moved in one stay in the middle state
        self.scale = float(np.clip(4 * layer, jump / 8, jump)) if layer else jump
        self.cell = math.inf
        for law, speed in sides:
            for corner in law.corners:
                self._align_with(speed * corner)

    def _align_with(self, corner: float) -> None:
        """Divide the cell so that the corner is a multiple of it, unless that makes it too fine."""
        finer = corner
        if self.cell < math.inf:
            ratio = Fraction(corner / self.cell).limit_denominator(_LARGEST_DENOMINATOR)
            if not math.isclose(ratio, corner / self.cell, rel_tol=1e-13):
                return
            finer = self.cell / ratio.denominator
        if finer >= self.scale / 8:
            self.cell = finer

    def _step_up_to(self, most: float) -> float:
        """The largest step that divides a cell by a power of two."""
        unit = self.cell if self.cell < math.inf else self.scale
        return math.ldexp(unit, math.floor(math.log2(most / unit)))

    def tail(self, time: float, *, without_atoms: bool) -> Estimate:
        """Return P(busy period > time); `without_atoms`, as if those with no low period never ended."""
        return self._limit(time, lambda transform: invert(transform, time, TERMS, _TARGET), without_atoms=without_atoms)

    def killed(self, s: float) -> Estimate:
        """Return 1 - E exp(-s busy period)."""
        return self._limit(_FADED / s, lambda transform: Estimate(s * transform(np.array([s + 0j])).real.item(), 0.0))

    def _limit(
        self, time: float, read: Callable[[Callable[[Array], Array]], Estimate], *, without_atoms: bool = False
    ) -> Estimate:
        """Read the tail's transform on ever finer lattices, which hold the paths up to a time, and extrapolate."""
        shape = self._shape
        reach = time * max(shape.a, shape.b, abs(shape.c))
        wanted = min(self.scale / _STEPS_IN_SCALE, self.cell, reach / _STEPS_IN_REACH)
        affordable = _SPAN * reach * 2**_FEWEST_LATTICES / _LARGEST
        step = self._step_up_to(max(wanted, affordable))
        if step > 2 * self.scale:
            return _NO_IDEA
        size = fft.next_fast_len(math.ceil(_SPAN * reach / step))
        factors = [2**k for k in range(_MOST_LATTICES) if k < _FEWEST_LATTICES or size * 2**k <= _LARGEST // 8]
        results = [read(partial(self._transform, step / factor, size * factor, without_atoms)) for factor in factors]
        limit = _extrapolate([each.value for each in results])
        # Extrapolation magnifies the errors of the finest results.
        return Estimate(limit.value, limit.error + 4 * max(each.error for each in results[-2:]))

    def _transform(self, step: float, size: int, without_atoms: bool, points: Array) -> Array:
        """The transform of the tail.

        The walk's symbol is
        Q(z) = s + (|c| / step) (1 - z^sign(c)) + h (1 - E exp(-s H) z^U) + l (1 - E exp(-s L) z^-D).
        With q_k the Fourier coefficients of log Q and z0 = exp(-s step / b), all follows from the factor
        Q(z0) exp(-sum of q_k z0^k over k > 0).
        """
        shape = self._shape
        k = np.arange(size // 2)
        up = _rounded(shape.high, step / shape.a, len(k))
        down = _rounded(shape.low, step / shape.b, len(k))
        slope_rate = abs(shape.c) / step
        sign = int(np.sign(shape.c))
        tails = []
        for s in points:
            powers = np.exp(-s * step / shape.b * k)
            highs = shape.to_high * up * np.exp(-s * step / shape.a * k)
            leaving = s + slope_rate + shape.to_high + shape.to_low
            symbol = np.zeros(size, complex)
            symbol[k] = -highs
            symbol[0] += leaving
            symbol[sign] -= slope_rate
            atoms = 0.0
            if without_atoms:  # the transform of the busy periods with no low period, from the symbol so far
                atoms = (leaving - np.exp(np.log(fft.fft(symbol)).mean())) / shape.to_high
            symbol[-k] -= shape.to_low * down * powers

            logs = fft.ifft(np.log(fft.fft(symbol)))
            of_middle = s + slope_rate * (1 - powers[1] ** sign)
            at_z0 = of_middle + shape.to_high - highs @ powers
            factor = at_z0 * np.exp(-logs[1 : len(k)] @ powers[1:])
            killed = factor * np.exp(-logs[0]) if shape.c > 0 else (factor - of_middle) / shape.to_high
            tails.append((killed + atoms) / s)
        return np.array(tails)


def _rounded(law: Law, step: float, count: int) -> Array:
    """The chances of 0 to `count` - 1 steps, with the law rounded so as to keep its mean."""
    beyond = np.maximum(-np.diff(law.excess_on_grid(step, count + 1)) / step, 0)
    return -np.diff(beyond, prepend=1)


def _extrapolate(values: list[float]) -> Estimate:
    """The limit of values whose step halves, by Richardson's rule. Its last two changes give the error."""
    column = np.array(values)
    limits = []
    for order in range(1, len(values) + 1):
        limits.append(column[0])
        column = column[1:] + np.diff(column) / (2**order - 1)
    *_, earlier_change, last_change = np.abs(np.diff(limits))
    return Estimate(float(limits[-1]), float(max(6 * last_change, earlier_change / 8)))
