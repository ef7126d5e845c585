"""Checks on matrices of transition rates, and the rules about rounding that are part of a model's meaning."""

from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from fluidq._chains import off_diagonal, with_diagonal
from fluidq._errors import ModelError, UnstableError
from fluidq._types import Array
from fluidq.models._fields import require_non_negative

ROUNDING = 2.0**-48  # a net rate this small beside the flows that make it up is zero


def net_rates(inflow: Array, outflow: Array | float) -> Array:
    """Return input minus output, with differences that are only rounding set to zero."""
    net = inflow - outflow
    return np.where(np.abs(net) <= ROUNDING * inflow, 0.0, net)


def checked_generator(key: str, matrix: Array, exits: Array | float = 0.0) -> Array:
    """Check a matrix whose rows, with `exits`, should sum to zero; return it with the diagonal derived afresh."""
    if matrix.shape[0] != matrix.shape[1]:
        raise ModelError(f"{key}: must be square, but has {matrix.shape[0]} rows and {matrix.shape[1]} columns")
    off = off_diagonal(matrix)
    require_non_negative(key, off)
    derived = with_diagonal(off, exits)
    if matrix.diagonal().any():
        gaps = matrix.diagonal() - derived.diagonal()
        for row in np.flatnonzero(np.abs(gaps) > 1e-6 * -derived.diagonal()):
            if abs(gaps[row]) >= min(typed_rounding(matrix[row]), 0.05 * -derived[row, row]):
                raise ModelError(
                    f"{key}: row {row + 1} (index {row}) sums to {gaps[row]:g}, not zero; "
                    + _mend(matrix, derived[row, row])
                )
    return derived


def typed_rounding(numbers: Array) -> float:
    """Return how far a sum may be off because its terms were typed to a few digits. Short numbers count as exact."""
    units = []
    for number in numbers[numbers != 0]:
        _, digits, exponent = Decimal(repr(float(number))).normalize().as_tuple()
        rounded = len(digits) >= 3 or (len(digits) == 2 and int(exponent) < -1)
        units.append(10.0 ** int(exponent) if rounded else 0.0)
    finest = min(filter(None, units), default=0.0)
    return 0.499 * sum(unit or finest for unit in units)


def _mend(matrix: Array, diagonal: float) -> str:
    if matrix.min() >= 0 and any(np.allclose(matrix.sum(axis), 1, atol=0.01) for axis in (0, 1)):
        return "this looks like a matrix of probabilities P, not of rates; for steps of length dt give (P - I) / dt"
    if np.all(np.abs(matrix.sum(0)) <= 0.005 * np.abs(matrix).sum(0)):
        return "the columns sum to zero, so it looks transposed; entry (i, j) must be the rate from state i to state j"
    return f"set its diagonal entry to {diagonal + 0:g}, or set the whole diagonal to 0 to have it derived"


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
