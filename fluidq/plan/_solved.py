"""Sizing by the solvers. A value meets the target only if it does so with the solver's error counted against it."""

from fluidq._errors import FluidqError, LimitError, NotApplicableError, SolverError, UnstableError
from fluidq._search import Reading
from fluidq.analytic import NotCoveredError, solve
from fluidq.analytic.distributions import Estimate
from fluidq.plan._answer import answer, unreachable
from fluidq.plan._directions import LOSSES, SHORTFALLS
from fluidq.plan._question import Question
from fluidq.plan._sizing import Sizing

_NOTABLE_ERROR = 1e-3  # a solver's error beyond this share of the target moves the answer visibly


class UnsolvedError(SolverError):
    """No method gives the quantity for this model, so only a simulation can."""


def size_by_solving(question: Question) -> Sizing:
    """Answer a question exactly, or raise UnsolvedError."""
    if question.is_quantile:
        return _quantile(question)
    solver = _Solver(question)
    try:
        found = answer(question, solver.read)
    except (SolverError, LimitError) as error:
        if isinstance(error, UnsolvedError) or not solver.is_in_vain:
            raise
        raise solver.why_unreachable() from None
    value = found.edge.meets
    if value is None:
        raise solver.why_unreachable()
    if value not in solver.estimates:
        raise UnstableError(f"{question.quantity} stays above {question.target:g} wherever the model is stable")
    achieved = solver.estimates[value]
    warnings = []
    if achieved.error > _NOTABLE_ERROR * question.stated:
        warnings.append(f"The solver's error, up to {achieved.error:.2g}, was counted against the target.")
    return Sizing(
        value=value,
        vary=question.vary,
        measure=str(question.quantity),
        target=question.stated,
        achieved=achieved.value,
        model=question.model_at(value),
        greatest=found.greatest,
        notes=found.notes,
        warnings=tuple(warnings),
    )


class _Solver:
    """Solves the candidates of one question, and remembers enough to say why none will do."""

    def __init__(self, question: Question) -> None:
        self.question = question
        self.estimates: dict[float, Estimate] = {}
        self.drift = 0.0  # if it drives the level to the end that the quantity is of

    def read(self, value: float) -> Reading:
        question = self.question
        try:
            model = question.measured_at(value)
        except UnstableError:
            return Reading(question.when_unstable)
        try:
            solution = solve(model)
            if solution.is_unstable(question.quantity.measure):
                return Reading(question.when_unstable)
            estimate = question.quantity.of(solution)
        except UnstableError:
            return Reading(question.when_unstable)
        except (NotCoveredError, LimitError, NotApplicableError) as error:
            if model.why_not(question.quantity.measure):
                raise
            if isinstance(error, LimitError) and self.estimates:
                raise  # other values were solved, so it is this one that is too large
            raise UnsolvedError(str(error)) from None
        self.estimates[value] = estimate
        if question.vary == "buffer" and value == max(self.estimates):
            if question.quantity.measure in LOSSES:
                self.drift = max(solution.drift, 0.0)
            elif question.quantity.measure in SHORTFALLS:
                self.drift = min(solution.drift, 0.0)
        if question.is_at_least:
            return Reading(question.gauge(estimate.value - estimate.error))
        noise = 0.0 if solution.approximate else estimate.error  # an approximation's error is large, but smooth
        return Reading(estimate.value + estimate.error, noise)

    @property
    def is_in_vain(self) -> bool:
        """Whether no buffer has met the target, and the drift or a bottleneck explains it."""
        if self.question.is_at_least and self.estimates:
            return max(each.value - each.error for each in self.estimates.values()) < self.question.stated
        return self.drift != 0 and min(each.value for each in self.estimates.values()) > self.question.target

    def why_unreachable(self) -> FluidqError:
        question = self.question
        if not self.estimates:
            return UnstableError(f"the model is unstable whatever its {question.vary}")
        if question.is_at_least:
            most = max(self.estimates.values())
            cause = f"The solver's error, {most.error:.2g}, counts against it."
            return unreachable(question, question.gauge(most.value), cause)
        best = min(self.estimates.values(), key=lambda each: each.value + each.error)
        if best.value <= question.target or best.value <= best.error:
            return SolverError(
                f"the target {question.target:g} is finer than the solver can vouch for: its error in "
                f"{question.quantity} is {best.error:.2g} at best"
            )
        if self.drift > 0:
            cause = f"The drift is {self.drift:.6g} > 0: in overload, the excess is lost whatever the buffer."
            return unreachable(question, best.value, cause)
        if self.drift < 0:
            cause = "The mean demand is above the mean supply, and no buffer makes up for that."
            return unreachable(question, best.value, cause)
        return unreachable(question, best.value)


def _quantile(question: Question) -> Sizing:
    model = question.measured_at(0.0)
    try:
        level = getattr(solve(model), question.quantity.measure)
    except (NotCoveredError, LimitError, NotApplicableError) as error:
        raise UnsolvedError(str(error)) from None
    value = _rounded_up(float(level.isf(question.target)))
    return Sizing(
        value=value,
        vary=question.vary,
        measure=str(question.quantity_at(value)),
        target=question.target,
        achieved=float(level.sf(value)),
        model=question.model_at(value),
    )


def _rounded_up(value: float) -> float:
    """Round up to eight digits, so that the answer can be typed as it is printed."""
    more_than_half_a_digit = 6e-8
    return float(f"{value * (1 + more_than_half_a_digit):.8g}")
