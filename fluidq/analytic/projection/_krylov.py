"""The rational Krylov iteration: the basis grows by solves at the poles, until the solution is accurate enough."""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from fluidq import _limits
from fluidq._errors import SolverError
from fluidq._progress import progress_bar
from fluidq._types import Array
from fluidq.analytic.projection._basis import Basis, Projected
from fluidq.analytic.projection._equation import Equation
from fluidq.analytic.projection._error_estimate import Probed, Probes, WithErrors
from fluidq.analytic.projection._modes import Modes
from fluidq.analytic.projection._poles import LatestPoles, Pole, Poles, unit

# The promise: six digits in tails down to 1e-15. One minus a tail has them down to 1e-3, and nine decimals below that.
_PROMISED = 1e-6
_LEAST_TAIL = 1e-15
_LEAST_REST = 1e-3
_LEAST_REST_AIMED_AT = 1e-7

_RIVAL_ITERATIONS = 2  # one iteration may gain nothing by chance
_PERTURBATIONS = 4  # where no earlier iteration is a rival: a single perturbation may do next to nothing, by chance
_STALL_ITERATIONS = 3  # the error has stalled if it has not halved in so many
_LEAST_GROWTH = 0.12  # of the basis in each iteration, so that a large one is not solved again for little
_BASIS_ENTRIES = 60_000_000  # 480 MB, and twice that while the basis grows
_USUAL_VECTORS = 240  # without room for so many, the work would be long and in vain
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples, modulo 1, never repeat and spread evenly

_latest_poles = LatestPoles()


class Converged(NamedTuple):
    """The solution, the size of its basis, and its relative error in the range of the promise."""

    with_errors: WithErrors
    vectors: int
    relative_error: float


def converge(equation: Equation, top: float, tol: float) -> Converged:
    """Solve to a relative error of `tol`, or as near as rounding allows. Raise SolverError short of six digits."""
    most_states = _BASIS_ENTRIES // _USUAL_VECTORS
    _limits.enforce(len(equation.rates), most_states, "states that are not negligible", "`simulate` still works")
    with progress_bar("Projecting") as show:
        show(0.0)
        try:
            poles = _latest_poles.of(equation)
            converged = _first_good_enough(_iterations(equation, poles, top), equation, tol, show)
        except np.linalg.LinAlgError as fault:
            raise _refusal(f"{fault}, as its scales lie far apart") from None
    _latest_poles.keep(equation, poles)
    return converged


class _Iteration(NamedTuple):
    vectors: int
    perturbed: Callable[[int], Probed]
    probed: Probed
    is_exact: bool  # whether the iteration before left nothing to add


def _iterations(equation: Equation, poles: Poles, top: float) -> Iterator[_Iteration]:
    basis = Basis(equation)
    basis.add(poles.slowest)
    left = poles.slowest[:, 1:]
    offsets = (count * _GOLDEN % 1 - 0.5 for count in itertools.count(1))
    # Where no decay was bracketed the drift is near 0, and the first projection knows the decay well.
    decay = poles.shift or Modes(basis.projected(), top).decay
    probes = Probes(top, fastest=equation.fastest, decay=decay)

    def perturbed(projected: Projected, seed: int) -> Probed:
        return probes.of(Modes(projected.perturbed(seed), top))

    size_before = 0
    while True:
        projected = basis.projected()
        modes = Modes(projected, top)
        is_exact = len(basis) in (size_before, len(equation.rates))
        yield _Iteration(
            len(basis), perturbed=partial(perturbed, projected), probed=probes.of(modes), is_exact=is_exact
        )

        size_before = len(basis)
        chosen = poles.for_modes(modes)
        # Each offset gives a real and an imaginary part, in the rising and the falling block, at each pole.
        count = math.ceil(_LEAST_GROWTH * len(basis) / (4 * len(chosen)))
        fresh = np.fromiter(offsets, float, count)
        directions = _corrections(equation, basis, modes, poles.shift, poles=chosen, offsets=fresh)
        if left.size:
            # With its left vector in the basis too, the slowest mode has twice the digits.
            left = unit(chosen[-1].factors.solve(equation.rates[:, None] * left.astype(complex), transposed=True))
            directions.append(left)
        columns = np.hstack(directions)
        basis.add(np.hstack([columns.real, columns.imag]))


def _corrections(
    equation: Equation, basis: Basis, modes: Modes, shift: float, poles: list[Pole], offsets: Array
) -> list[Array]:
    """Take the residual of each end's modes at frequencies near each pole's, and solve for the error that it causes.

    At the pole's own frequency the residual soon vanishes, and the basis would stop growing before it is right.
    """
    points = np.concatenate([-shift + 1j * pole.frequency * pole.width**offsets for pole in poles])
    corrections = []
    for from_top in (False, True) if modes.top < math.inf else (False,):
        values, slopes = modes.transformed(points, from_top=from_top)
        residuals = equation.residual(basis.lifted(values), basis.lifted(slopes))
        for pole, own in zip(poles, np.hsplit(residuals, len(poles)), strict=True):
            corrections.append(pole.factors.solve(own))
    return corrections


def _first_good_enough(
    iterations: Iterator[_Iteration], equation: Equation, tol: float, show: Callable[[float], None]
) -> Converged:
    allowed = max(tol, _PROMISED)
    most_vectors = min(_limits.BASIS, _BASIS_ENTRIES // len(equation.rates))
    earlier: list[Probed] = []
    errors: list[float] = []
    while True:
        latest = next(iterations)
        vectors = latest.vectors
        rivals = [] if latest.is_exact else earlier[-_RIVAL_ITERATIONS:]
        errors.append(
            _error_aimed_at(latest.probed, rivals, equation) if len(rivals) == _RIVAL_ITERATIONS else math.inf
        )
        earlier = [*rivals, latest.probed]
        show(_share_done(min(errors), tol))

        is_last = latest.is_exact or vectors >= most_vectors
        if not (is_last or errors[-1] <= tol or _has_stalled(errors)):
            continue
        perturbed = [latest.perturbed(seed) for seed in range(1 if rivals else _PERTURBATIONS)]
        with_errors = WithErrors(latest.probed, [*rivals, *perturbed], equation.error_floor)
        error = _promised_error(with_errors)
        if error <= allowed:
            return Converged(with_errors, vectors, error)
        from_rounding = _promised_error(WithErrors(latest.probed, perturbed, equation.error_floor))
        if allowed < from_rounding and error <= 2 * from_rounding:
            raise _refusal(f"its scales lie so far apart that rounding may cause a relative error of {error:.0e}")
        if is_last:
            raise _refusal(f"its relative error may still be {error:.0e} with {vectors:,} vectors")


def _error_aimed_at(probed: Probed, rivals: list[Probed], equation: Equation) -> float:
    """The aim goes past the promise: where rising is rare, the tails are smaller by as much."""
    with_errors = WithErrors(probed, rivals, equation.error_floor)
    return with_errors.relative_error(least_tail=_LEAST_TAIL * equation.rarer_side, least_rest=_LEAST_REST_AIMED_AT)


def _promised_error(with_errors: WithErrors) -> float:
    return with_errors.relative_error(least_tail=_LEAST_TAIL, least_rest=_LEAST_REST)


def _has_stalled(errors: list[float]) -> bool:
    before = min(errors[:-_STALL_ITERATIONS], default=math.inf)
    return min(errors[-_STALL_ITERATIONS:]) > before / 2


def _share_done(error: float, tol: float) -> float:
    """The digits found, over those wanted."""
    return math.log(min(max(error, tol), 1)) / math.log(tol)


def _refusal(reason: str) -> SolverError:
    advice = "a larger `tol` asks for fewer digits, and `simulate` still works"
    return SolverError(f"the method 'projection' does not converge on this model: {reason}; {advice}")
