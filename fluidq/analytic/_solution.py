"""`solve`, and the object that it returns."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fluidq._errors import LimitError, NotApplicableError, SolverError
from fluidq._internal import internal
from fluidq._parts import HasMeasures
from fluidq._quantities import Quantity
from fluidq.analytic._answers import Answers
from fluidq.analytic._backed import Backed
from fluidq.analytic._choice import Request, started
from fluidq.analytic.distributions import Distribution, Estimate, require_numbers
from fluidq.measures import measure_of
from fluidq.models import Source, load

if TYPE_CHECKING:
    import pandas as pd

_QUICK = 0.5  # seconds, by the distributions' own rough count


class Solution(HasMeasures):
    """The exact answers for a model. Each measure is an attribute, computed on first use.

    A measure that the model has not, or that the method does not give, raises NotApplicableError with the reason.
    """

    def __init__(self, request: Request, method: str, answers: Answers | None = None) -> None:
        self.model = request.model
        self.method = method
        self._request = request
        self._known: dict[str, Estimate | Distribution] = {}
        if answers is not None:
            self._answers = answers

    @cached_property
    def _answers(self) -> Answers:
        """A copy holds the question alone, and solves it again when it is first asked."""
        return started(self._request).answers

    def __reduce__(self) -> tuple[Any, ...]:
        return Solution, (self._request, self.method)

    def _measure(self, path: str) -> Any:
        answer = self.answer(path)
        return answer.value if isinstance(answer, Estimate) else answer

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.measures]

    @property
    def measures(self) -> tuple[str, ...]:
        """The measures that the model has and the method gives."""
        return tuple(name for name in self.model.vocabulary if self.why_not(name) is None)

    @property
    def states(self) -> Sequence[str]:
        """The names of the driver's states, in the order of `level.joint_cdf` and `level.joint_sf`."""
        return tuple(self._answers.states)

    @property
    def details(self) -> dict[str, Any]:
        """Facts about the work so far: its size, and for an infinite driver the `depth` and `error_estimate`."""
        with np.errstate(all="ignore"):
            return self._answers.details()

    def error(self, measure: str, at: ArrayLike | None = None) -> Any:
        """Estimate the absolute error of a number, of a distribution's mean, or of its `sf` and `cdf` at points."""
        answer = self.answer(self.model.path_of(measure))
        if isinstance(answer, Estimate):
            return answer.error
        if at is None:
            return answer.moment_estimate(1).error
        return answer.tails_at(at).error.copy()[()]

    def to_frame(self) -> "pd.DataFrame":
        """Return each number, and the mean of each distribution where that is quick, with its error estimate."""
        import pandas as pd

        rows = [(name, measure_of(name).statistic, *self.summary(name)) for name in self.measures]
        return pd.DataFrame(rows, columns=["measure", "statistic", "value", "error"]).set_index("measure")

    def __repr__(self) -> str:
        return f"<Solution of {self.model.name or self.model.kind!r} by {self.method}: {', '.join(self.measures)}>"

    def _repr_html_(self) -> str:
        return self.to_frame().to_html()

    @property
    @internal
    def work(self) -> float:
        """A rough count of the updates that are still to come, where they may take long."""
        return self._answers.work

    @internal
    def estimate(self, quantity: Quantity) -> Estimate:
        """Return a quantity's value and its error."""
        measure = self.model.path_of(quantity.measure)
        answer = self._measure(measure)
        if quantity.is_chance:
            chance = answer.cdf(quantity.cut) if quantity.is_lower_side else answer.sf(quantity.cut)
            return Estimate(float(chance), float(self.error(measure, quantity.cut)))
        if quantity.functional != "mean":
            raise NotApplicableError(f"{quantity} cannot be asked for by name")
        value = answer.mean() if quantity.declared.is_distribution else answer
        return Estimate(float(value), float(self.error(measure)))

    @internal
    def summary(self, name: str) -> Estimate:
        """A number or a mean; NaN if it is slow, or if the method cannot vouch for it."""
        if self.is_deferred(name):
            return Estimate(np.nan, np.nan)
        try:
            answer = self.answer(name)
            if isinstance(answer, Estimate):
                return answer
            if answer.cost * answer.mean_points <= _QUICK:
                return answer.moment_estimate(1)
        except (SolverError, LimitError):
            if not measure_of(name).is_distribution:
                raise
        return Estimate(np.nan, np.nan)

    @internal
    def is_deferred(self, name: str) -> bool:
        """Whether asking for a measure would first start a slow method, which stands behind this one."""
        return isinstance(self._answers, Backed) and not self.why_not(name) and self._answers.defers(name)

    @internal
    def seconds_for(self, name: str) -> float:
        """The rough time of a measure that is a number, where that may be long."""
        return 0.0 if name in self._known or self.why_not(name) else self._answers.seconds_for(name)

    @internal
    def why_not(self, name: str) -> str | None:
        """Say why there is no such measure, or return None if there is."""
        if reason := self.model.why_not(name) or self._answers.why_not(name):
            return reason
        if not self._answers.covers(name):
            return f"the method '{self.method}' does not give it"
        return None

    @internal
    def answer(self, name: str) -> Estimate | Distribution:
        """Return a number with its error, or a distribution."""
        if name not in self._known:
            self._known[name] = self._computed(name)
        return self._known[name]

    def _computed(self, name: str) -> Estimate | Distribution:
        if reason := self.why_not(name):
            if self.model.never_loses(name):
                return Estimate(0.0, 0.0)
            raise NotApplicableError(f"{name} is not applicable: {reason}")
        with np.errstate(all="ignore"):
            answer = self._answers.get(name)
        if isinstance(answer, Estimate):
            return Estimate(float(require_numbers(answer.value)), float(answer.error))
        answer.origin = (Solution(self._request, self.method), name)  # not `self`: a cycle would keep its memory
        return answer


def solve(model: Source, *, method: str | None = None, tol: float | None = None) -> Solution:
    """Solve a model, by default with the first of `methods(model)`.

    `tol` is the absolute error of `series` and `uniformization`, the relative error at which `projection` aims, and the
    relative change at which the truncation of an infinite driver stops. The other methods work as accurately as they
    can.
    """
    request = Request(load(model), method, tol)
    chosen = started(request)
    return Solution(request, chosen.method, chosen.answers)
