"""Matrix exponentials of generators, with every entry accurate to its own last digits."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from fluidq._chains import with_diagonal
from fluidq._types import Array

REACH = 0.35  # the largest (rate of leaving a state) x (step) for which ORDER terms of a Taylor series are exact
ORDER = 16
_TERMS = np.array([1 / math.factorial(k) for k in range(ORDER + 1)])


def doublings(fastest: float, length: float) -> int:
    """Return how often a step of at most REACH / `fastest` must be doubled to cover a finite length."""
    if fastest == 0 or length == 0:
        return 0
    return max(0, math.ceil(math.log2(fastest / REACH) + math.log2(length)))


def taylor(matrix: Array) -> Array:
    """Return the exponential of a matrix, or a stack, of norm up to 2 REACH, in six products (Paterson-Stockmeyer)."""
    square = matrix @ matrix
    cube, fourth = square @ matrix, square @ square
    index = np.arange(matrix.shape[-1])
    result: Array = _TERMS[ORDER] * fourth
    for first in (12, 8, 4, 0):
        for power, term in zip((cube, square, matrix), _TERMS[first + 3 : first : -1], strict=True):
            result += term * power
        result[..., index, index] += _TERMS[first]
        if first:
            result = result @ fourth
    return result


def integral(step: Callable[[Array], Array], start: Array) -> Array:
    """Return the integral over (0, 1) of exp(y L) applied to `start`, for a small linear map L given as `step`."""
    total = start
    for k in range(ORDER + 1, 1, -1):
        total = start + step(total) / k
    return total


def absorbing(off: Array, exits: Array) -> Array:
    """Return the generator of a chain with one more state, which takes the exits."""
    size = off.shape[-1]
    generator = np.zeros((*off.shape[:-2], size + 1, size + 1), dtype=np.result_type(off, exits))
    generator[..., :size, :size] = off
    generator[..., :size, size] = exits
    return with_diagonal(generator)


def squares(matrix: Array) -> Iterator[Array]:
    """Yield P, P^2, P^4, ... for a stochastic P. Rescaling the rows keeps slow rates from drowning in rounding."""
    while True:
        matrix = matrix / matrix.sum(-1, keepdims=True)
        yield matrix
        matrix = matrix @ matrix


def advance(rows: Array, matrix: Array, steps: Array, transposed: bool = False) -> Array:
    """Multiply each row by its own power of a stochastic matrix whose last state absorbs, or of its transpose."""
    for power in squares(matrix):
        spent = not power[:-1, :-1].any()
        wanted = steps > 0 if spent else np.fmod(steps, 2) == 1
        rows = np.where(wanted[:, None], rows @ (power.T if transposed else power), rows)
        steps = np.floor(steps / 2)
        if spent or not steps.any():
            break
    return rows


def evolve(rows: Array, off: Array, exits: Array, times: Array, transposed: bool = False) -> Array:
    """Return each row times exp(T t), at its own time t, with the mass that has left as a last column."""
    generator = absorbing(off, exits)
    rows = np.pad(np.broadcast_to(rows, (len(times), len(exits))), ((0, 0), (0, 1)))
    fastest = -generator.diagonal().min()
    if fastest == 0:
        return rows
    step = 2.0 ** math.floor(math.log2(REACH / fastest))
    generator *= step
    steps, part = np.divmod(np.minimum(times / step, 1e308), 1)
    total = rows
    for k in range(ORDER, 0, -1):
        total = rows + (total @ (generator.T if transposed else generator)) * (part[:, None] / k)
    return advance(np.maximum(total, 0), np.maximum(taylor(generator), 0), steps, transposed)


def survival(off: Array, exits: Array, times: Array) -> Array:
    """Return exp(T t) 1 as a row for each time: the chance, from each state, of not yet having left."""
    return evolve(np.ones(len(exits)), off, exits, times, transposed=True)[:, :-1]


def exponential(off: Array, exits: Array, time: float) -> Array:
    """Return exp(T t) for the subgenerator T."""
    return evolve(np.eye(len(exits)), off, exits, np.full(len(exits), time))[:, :-1]


class Sandwich:
    """The map from C to the integral of exp(A y) C exp(B y) over y > 0, which solves A X + X B + C = 0.

    A and B are subgenerators, each given by its off-diagonal rates and its exits. Nothing is subtracted.
    """

    def __init__(self, left: tuple[Array, Array], right: tuple[Array, Array]) -> None:
        first, second = absorbing(*left), absorbing(*right)
        self.step = REACH / -(first.diagonal().min() + second.diagonal().min())
        self.left, self.right = first[:-1, :-1] * self.step, second[:-1, :-1] * self.step
        self.powers = []
        for a, b in zip(*(squares(np.maximum(taylor(g * self.step), 0)) for g in (first, second)), strict=True):
            if not a[:-1, :-1].max() * b[:-1, :-1].max() > 1e-40:
                break
            self.powers.append((a[:-1, :-1], b[:-1, :-1]))

    def __call__(self, filling: Array) -> Array:
        total = np.maximum(integral(lambda x: self.left @ x + x @ self.right, filling * self.step), 0)
        for left, right in self.powers:
            total = total + left @ total @ right
        return np.asarray(total)
