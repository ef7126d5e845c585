"""Checks on matrices of transition rates, and the rules about rounding that are part of a model's meaning."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from fluidq._errors import ModelError, UnstableError
from fluidq._types import Array
from fluidq.models._fields import require_non_negative
from fluidq.models._sparse import row_of, with_new_diagonal

ROUNDING = 2.0**-48  # a net rate this small beside the flows that make it up is zero
CLOSE = 1e-6  # a sum that is off by this share is right: any export keeps six digits
MOST_TYPED = 0.05  # however few digits were typed, a row of rates that is off by this share is a mistake
_MOST_TYPED_CHANCE = 0.02  # the same for probabilities: three times 0.33 passes
_CANCELLED = 1e-15  # what rounding leaves on the diagonal of P - I, however small the rates
_SCALED = 1e-14  # what rounding leaves in the sum of probabilities that were scaled to 1
_RECOGNISED = 0.01  # sums this near to 0 or 1 show what a refused matrix was meant to be


def net_rates(inflow: Array, outflow: Array | float) -> Array:
    """Return input minus output, with differences that are only rounding set to zero."""
    net = inflow - outflow
    return np.where(np.abs(net) <= ROUNDING * inflow, 0.0, net)


def checked_generator(key: str, matrix: Array, others: Sequence[Array] = (), together: str = "") -> Array:
    """Check a matrix whose rows should sum to zero, and return it with the diagonal derived afresh.

    The rows of the `others` count too, and `together` names all of them in a message.
    """
    if matrix.shape[0] != matrix.shape[1]:
        raise ModelError(f"{key}: must be square, but has {matrix.shape[0]} rows and {matrix.shape[1]} columns")
    off = with_new_diagonal(matrix, np.zeros(matrix.shape[0]))
    require_non_negative(key, off)
    leaving = off.sum(axis=1) + sum(other.sum(axis=1) for other in others)
    if matrix.diagonal().any():
        gaps = matrix.diagonal() + leaving
        for row in np.flatnonzero(np.abs(gaps) > CLOSE * leaving).tolist():
            allowed = min(max(typed_rounding(row_of(matrix, row)), _CANCELLED), MOST_TYPED * leaving[row])
            if abs(gaps[row]) >= allowed:
                mend = _mend(sum(others, matrix), together) or (
                    f"set its diagonal entry to {0 - leaving[row]:g}, or set the whole diagonal to 0 to have it derived"
                )
                raise ModelError(f"{key}: row {row + 1} (index {row}) sums to {gaps[row]:g}, not zero; {mend}")
    derived: Array = with_new_diagonal(off, -leaving)
    return derived


def _mend(whole: Any, together: str) -> str:
    """Say how to mend a matrix that is recognisably something other than a generator."""
    subject = together or "this"
    transpose = "transpose each of them" if together else "transpose it"
    rows = whole.sum(axis=1)
    columns = whole.sum(axis=0)
    to_rates = "take the identity off the local blocks, and divide all by dt" if together else "give (P - I) / dt"
    if whole.min() >= 0 and np.allclose(rows, 1, atol=_RECOGNISED):
        return f"{subject} looks like a matrix of probabilities P, not of rates; for steps of length dt {to_rates}"
    if whole.min() >= 0 and np.allclose(columns, 1, atol=_RECOGNISED):
        return (
            f"{subject} looks like a transposed matrix of probabilities, not of rates; {transpose} to get P, and then "
            f"for steps of length dt {to_rates}"
        )
    if np.all(np.abs(columns) <= _RECOGNISED / 2 * abs(whole).sum(axis=0)):
        return (
            f"the columns{f' of {together}' if together else ''} sum to zero, so it looks transposed; {transpose}, so "
            "that entry (i, j) is the rate from state i to state j"
        )
    return ""


def checked_jumps(key: str, matrix: Array) -> Array:
    """Check a matrix of probabilities, and return it with rows that sum to 1."""
    require_non_negative(key, matrix)
    for index, row in enumerate(matrix):
        if not sums_to_one(row):
            mend = "each row is the law of the state after the jump; a 1 on the diagonal keeps the state"
            if all(map(sums_to_one, matrix.T)):
                mend = "the columns do, so it looks transposed; entry (i, j) is the chance of jumping from i to j"
            raise ModelError(f"{key}: row {index + 1} (index {index}) sums to {row.sum():g}, not 1; {mend}")
    return np.array([normalised(row) for row in matrix])


def sums_to_one(chances: Array) -> bool:
    """Whether probabilities sum to 1, up to the digits that they were typed to."""
    gap = abs(chances.sum() - 1)
    return bool(gap <= CLOSE or gap <= min(typed_rounding(chances), _MOST_TYPED_CHANCE))


def normalised(chances: Array) -> Array:
    """Return probabilities scaled to a sum of 1. Scaling them again changes nothing, so a saved model stays equal."""
    total = chances.sum()
    return chances if abs(total - 1) < _SCALED else chances / total


def typed_rounding(numbers: Array) -> float:
    """Return how far a sum may be off because its terms were typed to a few digits. Short numbers count as exact."""
    units = []
    for number in numbers[numbers != 0]:
        _, digits, exponent = Decimal(repr(float(number))).normalize().as_tuple()
        rounded = len(digits) >= 3 or (len(digits) == 2 and int(exponent) < -1)
        units.append(10.0 ** int(exponent) if rounded else 0.0)
    finest = min(filter(None, units), default=0.0)
    just_under_half = 0.499
    return just_under_half * sum(unit or finest for unit in units)


def require_one_class(key: str, classes: Sequence[Sequence[object]]) -> None:
    """Refuse a chain with several closed classes, naming a few states of the first two."""
    if len(classes) > 1:
        shown = [", ".join(map(str, each[:5])) + (", ..." if len(each) > 5 else "") for each in classes[:2]]
        raise ModelError(
            f"{key}: has {len(classes)} closed classes, such as {{{shown[0]}}} and {{{shown[1]}}}, so the long run "
            "depends on the start; add a rate that joins them, or model each on its own"
        )


def require_drains(shares: Array, rates: Array) -> None:
    """`require_stable`, from the share of time in each state and its net rate."""
    require_stable(float(shares @ rates), float(shares @ np.abs(rates)))


def require_stable(drift: float, turnover: float) -> None:
    """Refuse an infinite buffer that does not drain. `turnover` is the size of the terms that make up the drift."""
    if turnover > 0 and drift >= -ROUNDING * turnover:
        shown = 0 if abs(drift) <= ROUNDING * turnover else drift
        raise UnstableError(
            f"buffer: is infinite and the drift (mean net rate) is {shown:.6g} >= 0, so the level grows without "
            "bound; give a finite buffer, or lower the load"
        )
