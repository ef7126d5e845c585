"""`solve`, and the object that it returns."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fluidq._errors import LimitError, NotApplicableError, SolverError, UsageError
from fluidq._internal import internal
from fluidq._parts import HasMeasures
from fluidq._progress import progress_bar
from fluidq._quantities import Quantity
from fluidq.analytic._answers import Answers
from fluidq.analytic._choice import Request, started
from fluidq.analytic.distributions import Distribution, Estimate, Values, functional_of, require_numbers
from fluidq.measures import MATRICES, measure_of
from fluidq.models import Source, load

if TYPE_CHECKING:
    import pandas as pd

_QUICK = 0.5  # seconds, by the distributions' own rough count


class Solution(HasMeasures):
    """The answers for a model, exact unless it is `approximate`. Each measure is an attribute, computed on first use.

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
        if path in MATRICES:
            return self.matrix(path).value
        answer = self.answer(path)
        return answer.value if isinstance(answer, Estimate) else answer

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.measures, *(name for name in MATRICES if not self.why_not(name))]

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
        with np.errstate(all="ignore"), progress_bar("Solving"):
            return self._answers.details()

    @property
    def approximate(self) -> bool:
        """Whether the method solves a simpler model in place of this one. `error` is then the error that it states."""
        return self._answers.approximate

    def error(self, measure: str, at: ArrayLike | None = None) -> Any:
        """Estimate the absolute error of a number, of a distribution's mean, or of its `sf` and `cdf` at points.

        Any other figure goes by its name, as in "level.laplace(2)", "level.ppf(0.99)" or "level.var".
        """
        if measure in MATRICES:
            return self.matrix(measure).error
        if at is None:
            return self.estimate(Quantity.named(measure)).error
        answer = self.answer(self.model.path_of(measure))
        if isinstance(answer, Estimate):
            return answer.error
        return answer.tails_at(at).error.copy()[()]

    def to_frame(self) -> "pd.DataFrame":
        """Return each number, and the mean of each distribution where that is quick, with its error estimate."""
        import pandas as pd

        with progress_bar("Solving"):
            rows = [(name, measure_of(name).statistic, *self.summary(name)) for name in self.measures]
        return pd.DataFrame(rows, columns=["measure", "statistic", "value", "error"]).set_index("measure")

    def __repr__(self) -> str:
        names = dict.fromkeys(path.partition(".")[0] for path in self.measures)
        title = "Approximate solution" if self.approximate else "Solution"
        return f"<{title} of {self.model.name or self.model.kind!r} by {self.method}: {', '.join(names)}>"

    def _repr_html_(self) -> str:
        note = f"<p>Approximate, by {self.method}. The errors are those that it states.</p>" if self.approximate else ""
        return note + self.to_frame().to_html()

    @property
    @internal
    def work(self) -> float:
        """A rough count of the updates that are still to come, where they may take long."""
        return self._answers.work

    @internal
    def estimate(self, quantity: Quantity) -> Estimate:
        """Return any quantity's value and its error."""
        measure = self.model.path_of(quantity.measure)
        if measure in MATRICES:
            value, error = self.matrix(measure)
            if len(quantity.entry) != 2 or not all(
                0 <= i < n for i, n in zip(quantity.entry, value.shape, strict=True)
            ):
                raise UsageError(f"{measure} has the shape {value.shape}, and no entry {quantity.entry}")
            return Estimate(float(value[quantity.entry]), float(error[quantity.entry]))
        answer = self.answer(measure)
        if isinstance(answer, Distribution):
            return functional_of(answer, quantity)
        if quantity.functional != "mean":
            raise UsageError(f"{measure} is a number, so it has no {quantity.functional}")
        return answer

    @internal
    def matrix(self, name: str) -> Values:
        """Return Psi, K or U, with the error of each entry."""
        self._require(name)
        with np.errstate(all="ignore"), progress_bar(f"Solving {name}"):
            value, error = self._answers.matrix(name)
        return Values(require_numbers(value).copy(), error.copy())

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
        """Whether a measure is far slower than the rest, as when a slow method that stands behind this one gives it."""
        return name not in self._known and not self.why_not(name) and self._answers.defers(name)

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
            return f"the method '{self.method}' does not give it; {_other_route(name)}"
        return None

    @internal
    def is_unstable(self, name: str) -> bool:
        """Whether the method has found that the part which a measure is of has no steady state."""
        return self._answers.is_unstable(name)

    @internal
    def answer(self, name: str) -> Estimate | Distribution:
        """Return a number with its error, or a distribution."""
        if name not in self._known:
            self._known[name] = self._computed(name)
        return self._known[name]

    def _require(self, name: str) -> None:
        if reason := self.why_not(name):
            raise NotApplicableError(f"{name} is not applicable: {reason}")

    def _computed(self, name: str) -> Estimate | Distribution:
        if self.model.never_loses(name):
            return Estimate(0.0, 0.0)
        self._require(name)
        with np.errstate(all="ignore"), progress_bar(f"Solving {name}"):
            answer = self._answers.get(name)
        if isinstance(answer, Estimate):
            return Estimate(float(require_numbers(answer.value)), float(answer.error))
        answer.origin = (Solution(self._request, self.method), name)  # not `self`: a cycle would keep its memory
        return answer


def _other_route(measure: str) -> str:
    """No path shows the measures of the tail's far end."""
    if measure in MATRICES:
        return "'doubling' does, for phase-type durations"
    return "the default method does" if measure == "decay_rate" else "`simulate` does"


def solve(model: Source, *, method: str | None = None, tol: float | None = None) -> Solution:
    """Solve a model, by default with the first of `methods(model)`.

    `tol` is the absolute error of `series` and `uniformization`, the relative error at which `projection` aims, and the
    relative change at which the truncation of an infinite driver stops. The other methods work as accurately as they
    can.
    """
    with progress_bar("Solving"):
        request = Request(load(model), method, tol)
        chosen = started(request)
    return Solution(request, chosen.method, chosen.answers)
