"""The solutions of y' = T y that fade with distance, for a T in real Schur form.

T may have too few eigenvectors, or nearly so, as it has for Erlang durations. So exp(T x) is taken by squaring. After
each squaring the diagonal blocks are set to their exact values, as Al-Mohy and Higham (2009) do, which keeps the digits
of slow modes beside fast ones.

A. H. Al-Mohy and N. J. Higham (2009), A new scaling and squaring algorithm for the matrix exponential, SIAM Journal on
Matrix Analysis and Applications 31, 970-989.
"""

import math

import numpy as np
from scipy.linalg import lapack

from fluidq._types import Array
from fluidq.analytic._exponential import ORDER, REACH, doublings, taylor

_GONE = 1e-140  # smaller entries count as 0: their products would be subnormal, and slow


class SchurExponential:
    """Carries y over any distance up to `farthest`, and gathers the integral of gains . y on the way.

    That integral is one more coordinate, put first, so that the matrix stays triangular.
    """

    def __init__(self, schur: Array, gains: Array, farthest: float) -> None:
        self.schur = schur
        self._matrix = np.zeros((len(schur) + 1,) * 2)
        self._matrix[0, 1:] = gains
        self._matrix[1:, 1:] = schur
        self._pairs = np.flatnonzero(self._matrix.diagonal(-1))
        if farthest == math.inf and not np.all(schur.diagonal() < 0):
            raise np.linalg.LinAlgError("a mode does not fade")

        fastest = float(np.abs(schur).sum(1).max(initial=0)) / 2
        self._step = REACH / fastest if farthest == math.inf else math.ldexp(farthest, -doublings(fastest, farthest))
        self._powers = [self._tidied(taylor(self._matrix * self._step), self._step)]
        self._reach = self._step
        while self._reach < farthest and self._powers[-1][1:, 1:].any():
            self._reach *= 2
            self._powers.append(self._tidied(self._powers[-1] @ self._powers[-1], self._reach))

    @property
    def exponents(self) -> Array:
        """The eigenvalues of T."""
        exponents = self._matrix.diagonal().astype(complex)
        exponents[self._pairs] += 1j * self._turning
        exponents[self._pairs + 1] -= 1j * self._turning
        return exponents[1:]

    @property
    def whole_way(self) -> tuple[Array, Array]:
        """The matrix that carries y to the farthest distance, and the row that gives the integral up to there."""
        return self._powers[-1][1:, 1:], self._powers[-1][0, 1:]

    def carry(self, starts: Array, distances: Array) -> tuple[Array, Array]:
        """Carry each column over its own distance. Return the columns at the end, and their integrals."""
        columns = np.zeros((len(self._matrix), len(distances)))
        columns[1:] = starts
        left = np.minimum(distances, self._reach)
        for level in reversed(range(len(self._powers))):
            length = math.ldexp(self._step, level)
            goes = left >= length
            if goes.any():
                columns[:, goes] = self._powers[level] @ columns[:, goes]
                left = left - np.where(goes, length, 0)
        carried = columns
        for order in range(ORDER if left.any() else 0, 0, -1):
            carried = columns + (self._matrix @ carried) * (left / order)
        return carried[1:], carried[0]

    def transformed(self, start: Array, pole: complex) -> Array:
        """Return the Laplace transform (p - T)^-1 y(0). Its two parts solve a real Sylvester equation."""
        if not len(start):
            return np.zeros(0, complex)
        as_matrix = np.array([[pole.real, pole.imag], [-pole.imag, pole.real]])
        parts, scale, _ = lapack.dtrsyl(self.schur, as_matrix, np.outer(start, [-1.0, 0.0]), isgn=-1)
        return np.asarray(parts @ np.array([1, 1j]) / scale)

    @property
    def _turning(self) -> Array:
        """The w of each diagonal block [[a, b], [c, a]], whose eigenvalues are a + i w and a - i w."""
        above = self._matrix[self._pairs, self._pairs + 1]
        below = self._matrix[self._pairs + 1, self._pairs]
        return np.asarray(np.sqrt(np.abs(above)) * np.sqrt(np.abs(below)))

    def _tidied(self, power: Array, distance: float) -> Array:
        """Give exp(T distance) its exact diagonal blocks, in place, and drop what has faded."""
        sizes = np.exp(self._matrix.diagonal() * distance)
        np.fill_diagonal(power, sizes)
        if len(self._pairs):
            first, second = self._pairs, self._pairs + 1
            angles = self._turning * distance
            sines = sizes[first] * np.sin(angles) / self._turning
            power[first, first] = power[second, second] = sizes[first] * np.cos(angles)
            power[first, second] = sines * self._matrix[first, second]
            power[second, first] = sines * self._matrix[second, first]
        fading = power[1:, 1:]
        fading[np.abs(fading) < _GONE] = 0
        if not np.isfinite(power.sum()):
            raise np.linalg.LinAlgError("a mode does not fade")
        return power
