"""`solve`, and the object that it returns."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fluidq._errors import LimitError, NotApplicableError, SolverError, UsageError, suggest
from fluidq._internal import internal
from fluidq.analytic._answers import Answers
from fluidq.analytic._methods import METHODS
from fluidq.analytic.distributions import Distribution, Estimate, require_numbers
from fluidq.analytic.drivers import NotCoveredError
from fluidq.measures import MEASURES
from fluidq.models import Model, Source, load

if TYPE_CHECKING:
    import pandas as pd

_QUICK = 0.5  # seconds, by the distributions' own rough count


class Solution:
    """The exact answers for a model. Each measure is an attribute, computed on first use.

    A measure that the model has not, or that the method does not give, raises NotApplicableError with the reason.
    """

    def __init__(self, model: Model, method: str, answers: Answers) -> None:
        self.model, self.method = model, method
        self._answers = answers
        self._known: dict[str, Estimate | Distribution] = {}

    def __getattr__(self, name: str) -> Any:
        if name not in MEASURES:
            raise AttributeError(f"a solution has no '{name}'; {suggest(name, MEASURES)}")
        answer = self.answer(name)
        return answer.value if isinstance(answer, Estimate) else answer

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.measures]

    @property
    def measures(self) -> tuple[str, ...]:
        """The measures that the model has and the method gives."""
        return tuple(name for name in MEASURES if self.why_not(name) is None)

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
        if measure not in MEASURES:
            raise UsageError(f"unknown measure '{measure}'; {suggest(measure, MEASURES)}")
        answer = self.answer(measure)
        if isinstance(answer, Estimate):
            return answer.error
        return answer.moment_estimate(1).error if at is None else answer.tails_at(at).error.copy()[()]

    def to_frame(self) -> "pd.DataFrame":
        """Return each number, and the mean of each distribution where that is quick, with its error estimate."""
        import pandas as pd

        rows = [(name, MEASURES[name].statistic, *self.summary(name)) for name in self.measures]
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
    def summary(self, name: str) -> Estimate:
        """A number or a mean; NaN if it is slow, or if the method cannot vouch for it."""
        try:
            answer = self.answer(name)
            if isinstance(answer, Estimate):
                return answer
            if answer.cost * answer.mean_points <= _QUICK:
                return answer.moment_estimate(1)
        except (SolverError, LimitError):
            if not MEASURES[name].is_distribution:
                raise
        return Estimate(np.nan, np.nan)

    @internal
    def why_not(self, name: str) -> str | None:
        if (reason := self.model.why_not(name)) or self._answers.covers(name):
            return reason
        return f"the method '{self.method}' does not give it"

    @internal
    def answer(self, name: str) -> Estimate | Distribution:
        if name not in self._known:
            reason = self.why_not(name)
            if reason is None:
                with np.errstate(all="ignore"):
                    answer = self._answers.get(name)
            elif self.model.never_loses(name):
                answer = Estimate(0.0, 0.0)
            else:
                raise NotApplicableError(f"{name} is not applicable: {reason}")
            if isinstance(answer, Estimate):
                answer = Estimate(float(require_numbers(answer.value)), float(answer.error))
            self._known[name] = answer
        return self._known[name]


def solve(model: Source, *, method: str | None = None, tol: float | None = None) -> Solution:
    """Solve a model, by default with the first of `methods(model)`.

    `tol` is the absolute error of `series` and `uniformization`, and the relative change at which the truncation of an
    infinite driver stops. The other methods always work to the accuracy that they can.
    """
    model = load(model)
    if method is not None and method not in METHODS:
        raise UsageError(f"unknown method '{method}'; {suggest(method, METHODS)}")
    if tol is not None and not 1e-14 <= tol < 1:
        raise UsageError(f"tol must be at least 1e-14 and less than 1, not {tol}")
    reasons = {}
    for name in [method] if method else METHODS:
        try:
            with np.errstate(all="ignore"):
                return Solution(model, name, METHODS[name].prepare(model)(tol or METHODS[name].tol))
        except NotCoveredError as error:
            reasons[name] = f"'{name}' does not apply, because {error}"
    if method and (others := methods(model)):
        raise NotCoveredError(f"the method {reasons[method]}; use {' or '.join(map(repr, others))}")
    shown = [reasons[name] for name in reasons if name in (method, "doubling") or (name, model.kind) == _MOUNTAIN]
    raise NotCoveredError(f"no method covers this model: {'; '.join(shown)}. `simulate` still works")


_MOUNTAIN = ("transform", "mountain")


def methods(model: Source) -> tuple[str, ...]:
    """Return the names of the methods that apply to a model, the default first."""
    model, found = load(model), []
    for name, method in METHODS.items():
        try:
            with np.errstate(all="ignore"):
                method.prepare(model)
        except (NotCoveredError, LimitError):
            continue
        found.append(name)
    return tuple(found)
