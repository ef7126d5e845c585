"""Matrix exponentials of generators, with every entry accurate to its own last digits.

This is scaling and squaring, exp(T t) = exp(T t / 2^k)^(2^k), with a Taylor series for the short step. The squares are
of stochastic matrices, so nothing is subtracted in them.

C. Moler and C. Van Loan (2003), Nineteen dubious ways to compute the exponential of a matrix, twenty-five years later,
SIAM Review 45, 3-49, method 3.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from fluidq._chains import Transient, diagonal_of, product, row_sums, with_diagonal
from fluidq._types import Array

REACH = 0.35  # the largest (rate of leaving a state) x (step) for which ORDER terms of a Taylor series are exact
ORDER = 16
_LARGEST = 1e308
_SPENT = 1e-40  # the share of an integrand that is left where its integral stops
_TERMS = np.array([1 / math.factorial(k) for k in range(ORDER + 1)])


def doublings(fastest: float, length: float) -> int:
    """Return how often a step of at most REACH / `fastest` must be doubled to cover a finite length."""
    if fastest == 0 or length == 0:
        return 0
    return max(0, math.ceil(math.log2(fastest / REACH) + math.log2(length)))


def _longest_step(fastest: float) -> float:
    """Return REACH / `fastest`, or less where rates near underflow would make that infinite."""
    return REACH / max(fastest, 1 / _LARGEST)


def taylor(matrix: Array) -> Array:
    """Return the exponential of a matrix, or a stack, of norm up to 2 REACH, in six products (Paterson-Stockmeyer).

    The series is a polynomial in the fourth power, whose coefficients are cubics.
    """
    powers = np.empty((3, *matrix.shape), dtype=matrix.dtype)
    powers[0] = matrix
    square = np.matmul(matrix, matrix, out=powers[1])
    np.matmul(square, matrix, out=powers[2])
    fourth = product(square, square)
    powers_in_rows = powers.reshape(len(powers), -1)
    result: Array = _TERMS[ORDER] * fourth
    for lowest in range(ORDER - 4, -1, -4):
        result += _TERMS[lowest + 1 : lowest + 4].dot(powers_in_rows).reshape(matrix.shape)
        diagonal_of(result)[...] += _TERMS[lowest]
        if lowest > 0:
            result = product(result, fourth)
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
        matrix = matrix * (1 / row_sums(matrix))[..., None]
        yield matrix
        matrix = product(matrix, matrix)


def advance(rows: Array, matrix: Array, steps: Array, transposed: bool = False) -> Array:
    """Multiply each row by its own power of a stochastic matrix whose last state absorbs, or of its transpose.

    The binary digits of a row's steps choose its squares of the matrix.
    """
    rows = np.array(rows, dtype=np.result_type(rows, matrix))
    _, digits = math.frexp(steps.max(initial=0))
    for _, power in zip(range(digits), squares(matrix), strict=False):
        all_have_left = not (power[0, 0] or power[:-1, :-1].any())  # so every higher power is the same
        odd_half, halves = np.modf(steps / 2)
        (chosen,) = (steps if all_have_left else odd_half).nonzero()
        rows[chosen] = rows.take(chosen, axis=0).dot(power.T if transposed else power)
        if all_have_left:
            break
        steps = halves
    return rows


def evolve(rows: Array, off: Array, exits: Array, times: Array, transposed: bool = False) -> Array:
    """Return each row times exp(T t), at its own time t, with the mass that has left as a last column.

    One row may serve all the times. Each time is a whole number of steps, and a part of one that a series covers.
    """
    generator = absorbing(off, exits)
    starts = np.zeros((*rows.shape[:-1], len(generator)), dtype=np.result_type(rows, float))
    starts[..., :-1] = rows
    fastest = -generator.diagonal().min()
    if fastest == 0:
        return np.array(np.broadcast_to(starts, (len(times), len(generator))))
    step = 2.0 ** math.floor(math.log2(_longest_step(fastest)))
    generator *= step
    parts, steps = np.modf(np.minimum(times / step, _LARGEST))
    after_parts = _series(starts, generator.T if transposed else generator, parts)
    return advance(np.maximum(after_parts, 0), np.maximum(taylor(generator), 0), steps, transposed)


def _series(rows: Array, matrix: Array, parts: Array) -> Array:
    """Return each row times exp(matrix x), for its own x of `parts`."""
    if rows.ndim == 1:  # the one row's terms serve every x
        terms = [rows]
        for _ in range(ORDER):
            terms.append(terms[-1].dot(matrix))
        coefficients = np.array(terms) * _TERMS[:, None]
        return np.asarray(_powers_of(parts).T.dot(coefficients))
    total = rows
    for k in range(ORDER, 0, -1):
        total = rows + (total @ matrix) * (parts[:, None] / k)
    return total


def _powers_of(values: Array) -> Array:
    """Return a row for each power from 0 to ORDER, which is a power of two. This is quicker than `np.vander`."""
    powers = np.empty((ORDER + 1, len(values)))
    powers[0] = 1
    powers[1] = values
    known = 1
    while known < ORDER:
        np.multiply(powers[1 : known + 1], powers[known], out=powers[known + 1 : 2 * known + 1])
        known *= 2
    return powers


def survival(off: Array, exits: Array, times: Array) -> Array:
    """Return exp(T t) 1 as a row for each time: the chance, from each state, of not yet having left."""
    return evolve(np.ones(len(exits)), off, exits, times, transposed=True)[:, :-1]


def exponential(off: Array, exits: Array, time: float) -> Array:
    """Return exp(T t) for the subgenerator T."""
    return evolve(np.eye(len(exits)), off, exits, np.full(len(exits), time))[:, :-1]


class Sandwich:
    """The map from C to the integral of exp(A y) C exp(B y) over y > 0, which solves A X + X B + C = 0.

    That is Sylvester's equation, by Smith's doubling. A and B are subgenerators, so nothing is subtracted.
    """

    def __init__(self, left: Transient, right: Transient) -> None:
        first = absorbing(left.off, left.exits)
        second = absorbing(right.off, right.exits)
        self._step = _longest_step(-(first.diagonal().min() + second.diagonal().min()))
        self._left = first[:-1, :-1] * self._step
        self._right = second[:-1, :-1] * self._step
        left_powers = squares(np.maximum(taylor(first * self._step), 0))
        right_powers = squares(np.maximum(taylor(second * self._step), 0))
        self._powers = []
        for left_power, right_power in zip(left_powers, right_powers, strict=True):
            left_stays = left_power[:-1, :-1]
            right_stays = right_power[:-1, :-1]
            if not left_stays.max() * right_stays.max() > _SPENT:
                break
            self._powers.append((left_stays, right_stays))

    def __call__(self, filling: Array) -> Array:
        """Integrate over one step, and then double the range until nothing is left."""
        over_a_step = integral(lambda term: self._left @ term + term @ self._right, filling * self._step)
        total = np.maximum(over_a_step, 0)
        for left, right in self._powers:
            total = total + left @ total @ right
        return np.asarray(total)
