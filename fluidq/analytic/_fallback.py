"""A quick method, with a slow one behind it for the measures that it does not give."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

from fluidq._errors import NotApplicableError
from fluidq.analytic._answers import Answers
from fluidq.analytic.distributions import Distribution, Estimate, Values


class WithFallback(Answers):
    """The answers of one method, and those of a fallback that gives every measure. That is started on first need."""

    def __init__(self, quick: Answers, start_fallback: Callable[[], Answers]) -> None:
        self._quick = quick
        self._start_fallback = start_fallback
        self._asked_of_fallback = False

    @cached_property
    def fallback(self) -> Answers:
        """The answers of the slow method."""
        return self._start_fallback()

    @property
    def states(self) -> Sequence[str]:
        return self._quick.states

    def details(self) -> dict[str, Any]:
        return self._quick.details()

    def covers(self, measure: str) -> bool:
        return True

    def defers(self, measure: str) -> bool:
        return self._quick.defers(measure) if self._quick.covers(measure) else not self._asked_of_fallback

    def get(self, measure: str) -> Estimate | Distribution:
        return self._giver_of(measure).get(measure)

    def matrix(self, measure: str) -> Values:
        return self._giver_of(measure).matrix(measure)

    def _giver_of(self, measure: str) -> Answers:
        if self._quick.covers(measure):
            return self._quick
        self._asked_of_fallback = True
        if reason := self.fallback.why_not(measure):
            raise NotApplicableError(f"{measure} is not applicable: {reason}")
        return self.fallback
