"""The length of a mountain's busy period, by inverting its transform."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import fft, special

from fluidq._errors import SolverError
from fluidq._types import Array
from fluidq.analytic.distributions import invert
from fluidq.analytic.transform._shape import Shape, extrapolate

_LARGEST = 2**17
_ITERATIONS = 20_000


class Busy:
    """With a falling middle state and a fixed high period, the busy periods that hold no low period are atoms."""

    def __init__(self, shape: Shape) -> None:
        self._shape, self._floor, self._period = shape, 1e-8, 0.0
        self._exact = shape.memoryless and shape.high.cost < math.inf
        self.cost = 0.01 + 4000 * shape.high.cost if self._exact else 0.6
        if shape.c < 0 and shape.high.atoms:
            values, masses = shape.high.atoms
            if len(values) == 1:
                self._period = values[0] * (1 - shape.a / shape.c)
            else:  # inversion smooths the atoms away
                self._floor += (masses * np.exp(shape.to_high * shape.a / shape.c * values)).max()

    def __call__(self, x: Array) -> tuple[Array, Array]:
        """Return P(busy period > x) and its error."""
        if self._shape.c < 0 and self._shape.high.atoms and self._shape.low.atoms:
            raise SolverError(
                "with a falling middle state and both durations deterministic or empirical, the distribution of "
                "the busy period is not confirmed; its mean is known, and `simulate` still works"
            )
        value, error = np.array([self._tail(each) for each in x]).T
        return value, error + self._floor

    def _tail(self, x: float) -> tuple[float, float]:
        shape, atoms = self._shape, 0.0
        if self._period:
            passed = math.floor(x / self._period * (1 + 1e-14))
            atoms = self._atoms(min(passed, 10**5)).sum()
            if shape.c == -shape.b:  # every busy period is then a multiple of the period
                x = (passed + 0.5) * self._period
        if self._exact:
            value, error = invert(lambda s: self._killed(s) / s, x, 3072 if shape.high.cost < 1e-5 else 384)
            return value - atoms, error
        speed = max(shape.a, shape.b, abs(shape.c))
        step = shape.step(max(min(shape.scale / 4, shape.cell, x * speed / 64), 72 * x * speed / _LARGEST))
        if step > 2 * shape.scale:
            return 0.5, 0.5
        size = fft.next_fast_len(math.ceil(4.5 * x * speed / step))
        factors = [2**k for k in range(6) if k < 4 or size * 2**k <= _LARGEST // 8]
        results = [invert(partial(self._on_lattice, step / k, size * k), x, 192, 1e-6) for k in factors]
        limit, doubt = extrapolate([np.asarray(each.value) for each in results])
        return float(limit) - atoms, float(2 * doubt) + 4 * max(each.error for each in results[-2:])

    def _atoms(self, count: int) -> Array:
        """The chances of exactly 1 to `count` high periods and no low one: Borel's law, thinned."""
        shape, n = self._shape, np.arange(1, count + 1)
        descent = shape.rise / -shape.c * n
        logs = special.xlogy(n - 1, shape.to_high * descent) - (shape.to_high + shape.to_low) * descent
        return np.asarray(np.exp(logs - special.gammaln(n + 1)))

    def _killed(self, s: Array) -> Array:
        """1 - E exp(-s busy period), without the atoms, for exponential low periods."""
        shape = self._shape
        nu, own = 1 / shape.fall, s * (1 + shape.c / shape.b)

        def high(index: Array, t: Array) -> Array:
            return shape.high.killed(s[index] + shape.a * (s[index] / shape.b + nu * t))

        def rising(index: Array, state: Array) -> Array:
            rate = own[index] + shape.c * nu * state[0] + shape.to_high * high(index, state[0])
            return np.array([rate / (shape.to_low + rate)])

        def falling(index: Array, chord: Array) -> Array:
            """Replace the high period's transform by its chord through the two roots of the quadratic that it gives."""
            constant, slope = own[index] + shape.to_high * chord[0], shape.c * nu + shape.to_high * chord[1]
            linear = slope - constant - shape.to_low
            root = np.sqrt(linear**2 + 4 * slope * constant)
            half = (linear + np.where((linear * root.conj()).real > 0, root, -root)) / 2
            small, large = -constant / half, half / slope
            at_small = high(index, small)
            gradient = (high(index, large) - at_small) / (large - small)
            return np.array([at_small - gradient * small, gradient])

        if shape.c >= 0:
            t = _fixed_point(rising, np.ones((1, len(s)), complex))[0]
            return np.asarray(t if shape.c else t + (1 - t) * high(np.arange(len(s)), t))
        p, q = _fixed_point(falling, np.array([np.ones(len(s)), np.zeros(len(s))], complex))
        killed = (-shape.c * nu * p + own * q) / (-shape.c * nu - shape.to_high * q)
        if self._period:
            count = int(min(40 / s.real.min() / self._period, 10**5)) + 1
            killed += np.polynomial.polynomial.polyval(np.exp(-s * self._period), np.append(0, self._atoms(count)))
        return np.asarray(killed)

    def _on_lattice(self, step: float, size: int, points: Array) -> Array:
        """The transform of the tail, without the atoms, from the Wiener-Hopf factors of the walk stopped at rate s."""
        shape, k, tails = self._shape, np.arange(size // 2), []
        up, down = (-np.diff(each, prepend=1) for each in shape.tails(step, len(k)))
        slope, sign = abs(shape.c) / step, int(np.sign(shape.c))
        for s in points:
            z, highs = np.exp(-s * step / shape.b * k), shape.to_high * up * np.exp(-s * step / shape.a * k)
            symbol = np.zeros(size, complex)
            symbol[k] = -highs
            symbol[0] += (total := s + slope + shape.to_high + shape.to_low)
            symbol[sign] -= slope
            # Without low periods, the busy period has the transform (total - exp(mean log of the symbol)) / h.
            atoms = (total - np.exp(np.log(fft.fft(symbol)).mean())) / shape.to_high if self._period else 0
            symbol[-k] -= shape.to_low * down * z
            logs = fft.ifft(np.log(fft.fft(symbol)))
            own = s + slope * (1 - z[1] ** sign)
            factor = (own + shape.to_high - highs @ z) * np.exp(-logs[1 : len(k)] @ z[1:])
            tails.append(((factor * np.exp(-logs[0]) if shape.c > 0 else (factor - own) / shape.to_high) + atoms) / s)
        return np.array(tails)


def _fixed_point(step: Callable[[Array, Array], Array], state: Array) -> Array:
    """Iterate each column of `state` until it stops changing."""
    open_ = np.arange(state.shape[1])
    for count in range(_ITERATIONS):
        fresh = step(open_, state[:, open_])
        moved = np.abs(fresh - state[:, open_]).sum(0) > 1e-16 * (4 + count) * np.abs(fresh).sum(0)
        state[:, open_], open_ = fresh, open_[moved]
        if not len(open_):
            return state
    raise SolverError("the transform of the busy period does not settle, as the load is too near 1")
