"""Hypothesis as a source of models, which can be run again to shrink one of them."""

import tempfile
from collections.abc import Callable, Container, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any

import hypothesis
from hypothesis import configuration

from fluidq._errors import UsageError
from fluidq.compare import strategies
from fluidq.models import Model

_ROUND = 100  # models from one run of Hypothesis, all of which is replayed to shrink one of them
_LEAST_ROUND = 10  # as each round starts with the same, simplest model
_PATIENCE = 10  # rounds in a row without a new model, after which the strategy is taken to have no more


class _FoundError(Exception):
    pass


class Search:
    """The distinct models of a seed, from the user's `strategy` or else from fluidq's own for the `kinds`."""

    def __init__(
        self,
        kinds: Sequence[str] | None,
        plain: bool,
        seed: int,
        count: int,
        strategy: Any = None,
        ordinary: bool = False,
    ) -> None:
        self._strategy = strategies.for_fuzzing(strategy, kinds, plain=plain, ordinary=ordinary)
        self._seed = seed
        self._count = count
        self._round_of: dict[Model, int] = {}
        self._stream = self._distinct()

    def models(self, count: int, but: Container[Model] = ()) -> list[Model]:
        """Draw the next so many models, or fewer if the strategy has no more."""
        return list(islice((model for model in self._stream if model not in but), count))

    def _distinct(self) -> Iterator[Model]:
        number = last_fruitful = 0
        while number < last_fruitful + _PATIENCE:
            for model in self._models_of(number):
                if model not in self._round_of:
                    self._round_of[model] = last_fruitful = number
                    yield model
            number += 1

    def shrink(self, model: Model, fails: Callable[[Model], bool]) -> Model:
        """Return the least model that `fails`, starting from one that was drawn and does."""
        failing = [model]

        def remember(candidate: Model) -> bool:
            if has_failed := fails(candidate):
                failing.append(candidate)
            return has_failed

        self._run(self._round_of[model], remember)
        return failing[-1]  # Hypothesis ends by running the least example again

    def _models_of(self, number: int) -> list[Model]:
        drawn: list[Model] = []
        try:
            self._run(number, drawn.append)
        except hypothesis.errors.Unsatisfiable:
            raise UsageError("the strategy draws no model that is valid and, if that is asked for, ordinary") from None
        return drawn

    def _run(self, number: int, fails: Callable[[Model], bool | None]) -> None:
        """Show one round's models to `fails`, and shrink the first for which it is true."""

        @hypothesis.seed(self._seed * 10**6 + number)
        @hypothesis.settings(
            max_examples=min(max(self._count, _LEAST_ROUND), _ROUND),
            database=None,
            deadline=None,
            derandomize=False,
            phases=[hypothesis.Phase.generate, hypothesis.Phase.shrink],
            suppress_health_check=list(hypothesis.HealthCheck),
            verbosity=hypothesis.Verbosity.quiet,
            report_multiple_bugs=False,
        )
        @hypothesis.given(self._strategy)
        def holds(model: Model) -> None:
            if fails(model):
                raise _FoundError

        with _no_traces(), suppress(_FoundError):
            holds()


@contextmanager
def _no_traces() -> Iterator[None]:
    """Keep Hypothesis from writing into the working folder."""
    before = vars(configuration).get("__hypothesis_home_directory")
    with tempfile.TemporaryDirectory() as folder:
        configuration.set_hypothesis_home_dir(folder)
        try:
            yield
        finally:
            configuration.set_hypothesis_home_dir(before)
