"""What the method does alike for a fluid queue and for a QBD: first passages, and the null vector with its error."""

from typing import NamedTuple

import numpy as np

from fluidq._chains import fundamental_matrix
from fluidq._errors import SolverError
from fluidq._types import Array

_DOUBLINGS = 200  # of the height that is passed; more than floating point can tell apart
_NO_CHANCE = 1e-30
_ONE_STEP = 1e-15  # the rounding of each level, or mean sojourn
_NULL = 1e-13  # a singular value below this, over the largest, is 0
_NEAR_NULL = 1e-3  # a singular vector with a larger value than this is taken to move probability inside the buffer too
_LEAST_ERROR = 1e-12
_FIVE_DIGITS = 1e-5
_ILL_CONDITIONED = "the null space is too ill-conditioned for five digits; use the method 'doubling'"


class FirstPassage(NamedTuple):
    """From each phase: the phase in which the level below is first reached (G), and the chance of never reaching it."""

    phases: Array
    never: Array


class NullVector(NamedTuple):
    """The vector, and the absolute error of the probabilities that it gives."""

    vector: Array
    error: float


def rounding_over(steps: float) -> float:
    """Return the rounding in a matrix that spans so many levels, or mean sojourns."""
    return _ONE_STEP * (4 + steps)


def first_passage(up: Array, local: Array, down: Array) -> FirstPassage:
    """Return a QBD's first passage downwards, the minimal solution of down + local G + up G^2 = 0.

    This is logarithmic reduction: each iteration watches the chain only on every second level of the one before. All
    blocks have the shape (phases, phases).

    G. Latouche and V. Ramaswami (1993), A logarithmic reduction algorithm for quasi-birth-death processes, Journal of
    Applied Probability 30, 650-674.
    """
    times = fundamental_matrix(local, (up + down).sum(1))
    up, down = times @ up, times @ down
    passage, still_away = down, up
    for _ in range(_DOUBLINGS):
        twice_up, twice_down = up @ up, down @ down
        back_again = up @ down + down @ up
        visits = fundamental_matrix(back_again, (twice_up + twice_down).sum(1))
        up, down = visits @ twice_up, visits @ twice_down
        total = (up + down).sum(1, keepdims=True)  # 1 but for rounding, which would double in each iteration
        up, down = up / total, down / total
        passage = passage + still_away @ down
        still_away = still_away @ up
        if not min(still_away.max(), down.max()) > _NO_CHANCE:
            break
    return FirstPassage(phases=passage, never=still_away.sum(1))


def null_vector(matrix: Array, norm: Array, ends: Array, rounding: float) -> NullVector:
    """Return v with v `matrix` = 0 and v `norm` = 1. The masses at the buffer's two ends are v `ends`."""
    if not (np.isfinite(matrix).all() and np.isfinite(norm).all()):
        raise SolverError(_ILL_CONDITIONED)
    vectors, values, _ = np.linalg.svd(matrix)
    values = values / max(values[0], 1)
    residual, other_values = values[-1], values[:-1]
    # At zero drift there is a second null vector, which adds nothing to the solution.
    has_second = len(other_values) > 0 and other_values[-1] < _NULL
    vector = vectors[:, -2:] @ (norm @ vectors[:, -2:]) if has_second else vectors[:, -1]
    vector = vector / (vector @ norm)
    ignored_drift = _left_open(vector, vectors[:, -2:], norm, ends) if has_second else 0.0

    # Rounding adds some of each other singular vector, in inverse proportion to its value. That matters as far as it
    # moves probability about.
    others = vectors[:, :-1]
    added = others.T - np.outer(norm @ others, vector)
    moved_at_ends = np.abs(added @ ends).sum(1) / np.abs(ends).sum(1).max()
    moved = moved_at_ends + np.minimum(1, other_values / _NEAR_NULL)
    apart = other_values >= _NULL
    magnification = np.abs(norm).max() * (1 + (moved[apart] / other_values[apart]).sum())
    error = _LEAST_ERROR + ignored_drift + (rounding + residual) * np.abs(vector).sum() * magnification
    if not error < _FIVE_DIGITS:
        raise SolverError(_ILL_CONDITIONED)
    return NullVector(vector, float(error))


def _left_open(vector: Array, pair: Array, norm: Array, ends: Array) -> float:
    """Return the relative change of the masses at the ends, if the choice between a `pair` of null vectors is wrong.

    That is 0 at zero drift. But a faint drift gives a pair too, the more so if phases change more often than levels.
    """
    first, second = norm @ pair
    massless = pair @ np.array([second, -first]) / np.hypot(first, second)
    change = np.abs(vector).sum() * massless
    return float(np.abs(change @ ends).sum() / np.abs(vector @ ends).sum())
