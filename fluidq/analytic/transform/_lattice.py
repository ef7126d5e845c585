"""The level M in the middle state, for any durations: a random walk on a lattice, factorised by FFT (Wiener-Hopf).

The middle slope becomes single steps at the rate |c| / step. Results on ever finer lattices are extrapolated.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import fft

from fluidq._errors import SolverError
from fluidq._types import Array
from fluidq.analytic.distributions import Estimate
from fluidq.analytic.transform._shape import Shape, extrapolate

_LARGEST = 2**21
_HALVINGS = 6
_SETTLED = 1e-9


class Walk:
    """The law of M on `size` steps, of which the first eighth can be trusted."""

    def __init__(self, shape: Shape, step: float, size: int) -> None:
        self.shape, self.step, self.size, self.count = shape, step, size, size // 8
        self.up, self.down = shape.tails(step, size // 4)
        # The mean that is cut off from a heavy tail goes into one cell, so that the drift is kept.
        up = np.append(self.up, max(shape.rise / step - self.up.sum(), 0))
        down = np.append(self.down, max(shape.fall / step - self.down.sum(), 0))
        symbol, k = np.zeros(size), np.arange(len(up))
        # A periodic walk has zeros on the unit circle, so its symbol is taken just outside.
        growth = 25 / size if shape.c == 0 and shape.low.atoms and shape.high.atoms else 0.0
        symbol[-k] = shape.to_low * down * np.exp(-growth * k)
        symbol[k + 1] -= shape.to_high * up * np.exp(growth * (k + 1))
        symbol[int(shape.c > 0)] -= shape.c / step * math.exp(growth * (shape.c > 0))
        self.valid = symbol.sum() > 0
        k = np.arange(1, size // 2)
        logs = fft.irfft(np.log(fft.rfft(symbol)))[k] * np.exp(-growth * k)
        damping = np.exp(-12 / size * np.arange(size // 2))  # keeps what lies beyond the end from wrapping round
        masses = fft.irfft(np.exp(logs.sum() - fft.rfft(np.append(0, logs) * damping, size)))
        self.masses = masses[: size // 4] / damping[: size // 4]
        self.beyond = 1 - np.cumsum(self.masses)
        missing = shape.a**2 * shape.high.square - step**2 * up @ (2 * np.arange(len(up)) + 1)
        self.mean = -step * k @ logs + shape.to_high * missing / (2 * shape.slack)

    def numbers(self) -> Array:
        """P(M = 0), and the chance that a low period empties the buffer."""
        return np.array([self.masses[0], self.masses @ np.append(1, self.down[:-1])])

    def level(self) -> Array:
        """P(level > k steps)."""
        shape, count = self.shape, self.count
        rest = self.up[:count] * self.step / shape.rise
        with_rest = 1 - np.cumsum(_convolve(self.masses[:count], rest)[:count])
        in_high = shape.to_high * shape.high.mean * (1 + shape.a / shape.b)
        return np.asarray(shape.middle * ((1 + shape.c / shape.b) * self.beyond[:count] + in_high * with_rest))

    def idle(self, count: int) -> Array:
        """P(b x idle period > k steps): what is left of a low period, and unless c > 0 the wait for a high one."""
        shape, masses = self.shape, self.masses.copy()
        masses[0] *= shape.c > 0
        down = shape.tails(self.step, count + len(masses))[1]
        left = _convolve(masses[::-1], down)[len(masses) - 1 :][:count]
        if shape.c > 0:
            return np.asarray(left / self.numbers()[1])
        damping = np.exp(-7 / count * np.arange(count))
        left, down, z = (
            fft.rfft(each * damping[: len(each)], 4 * count) for each in (left, down[:count], np.arange(2))
        )
        waits = shape.b / self.step + shape.to_low * down
        tail = (waits + left * shape.to_low / self.masses[0]) / (shape.to_high + (1 - z) * waits)
        return np.asarray(fft.irfft(tail)[:count] / damping)


def _convolve(a: Array, b: Array) -> Array:
    size = fft.next_fast_len(len(a) + len(b), real=True)
    return np.asarray(fft.irfft(fft.rfft(a, size) * fft.rfft(b, size), size))


class Lattice:
    """Walks on one span with halving steps, and the coarsest on half the span, which shows what the span costs."""

    def __init__(self, shape: Shape) -> None:
        self.shape, step = shape, shape.step(min(shape.scale, shape.cell) / 8)
        size = 2 ** math.ceil(math.log2(max(32 * max(shape.rise, shape.fall) / step, 256)))
        self._require(size < _LARGEST // 8)
        longer, gap = Walk(shape, step, size), math.inf
        while longer.size < _LARGEST // 8:
            self.short, longer, earlier = longer, Walk(shape, step, 2 * longer.size), gap
            gap = np.abs(longer.beyond[:32] - self.short.beyond[:32]).max() if self.short.valid else math.inf
            if gap < _SETTLED and (longer.beyond[self.short.count] < _SETTLED / 10 or longer.size >= _LARGEST // 32):
                break
        # The last change bounds the error only if changes at least halve, and the span holds the bulk of the level.
        self._require(gap < min(1e-3, max(earlier / 2, _SETTLED)) and longer.beyond[self.short.count] < 0.5)
        sizes = [2**k for k in range(1, _HALVINGS + 1) if longer.size * 2**k <= _LARGEST]
        self.walks = [longer, *(Walk(shape, step / factor, longer.size * factor) for factor in sizes)]

    @staticmethod
    def _require(condition: bool) -> None:
        if not condition:
            raise SolverError(
                f"the level spans more than the {_LARGEST:,} lattice steps of the method 'transform': the load is too "
                "near 1, a tail too heavy, or the low and high periods too unlike in size; `simulate` still works"
            )

    def number(self, of: Callable[[Walk], float]) -> Estimate:
        """Extrapolate a number."""
        value, error = extrapolate([np.asarray(of(walk)) for walk in self.walks])
        return Estimate(float(value), float(error + abs(of(self.walks[0]) - of(self.short))))

    @cached_property
    def level(self) -> "Curves":
        """The tail of the level."""
        return Curves(self.shape, self.walks[0].step, [walk.level() for walk in self.walks], self.short.level())

    @cached_property
    def idle(self) -> "Curves":
        """The tail of b times the idle period."""
        shape, first = self.shape, self.walks[0]
        wait = 40 * shape.b * (1 + shape.to_low * shape.low.mean) / shape.to_high * (shape.c <= 0)
        count = int(min(max(first.count, wait / first.step), _LARGEST // 16))
        curves = [walk.idle(count << k) for k, walk in enumerate(self.walks) if count << k <= _LARGEST // 2]
        return Curves(shape, first.step, curves, self.short.idle(count))


class Curves:
    """One tail on lattices whose step halves. `short` is the coarsest again, from half the span."""

    def __init__(self, shape: Shape, step: float, curves: list[Array], short: Array) -> None:
        self._shape, self._step, self._curves = shape, step, curves
        self._doubt = np.maximum.accumulate(np.abs(curves[0][: len(short)] - short))
        self.reach = (len(short) - 16) * step

    def __call__(self, x: Array) -> tuple[Array, Array]:
        """Return the tail and its error. Past the reach, all that is known is that it lies below its last value."""
        near = np.minimum(x, self.reach)
        values = [self._shape.between_nodes(curve, self._step / 2**k, near) for k, curve in enumerate(self._curves)]
        value, error = extrapolate(values)
        error += self._doubt[(near / self._step).astype(int) + 8] + self._shape.unresolved(self._step, near)
        return np.where(x > near, value / 2, value), np.where(x > near, np.abs(value) / 2 + error, error)
