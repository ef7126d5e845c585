"""Hypothesis as a source of models, which can be run again to shrink one of them."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

import hypothesis
from hypothesis import configuration

from fluidq.compare import strategies
from fluidq.models import Model

_ROUND = 100  # models from one run of Hypothesis, all of which is replayed to shrink one of them
_PATIENCE = 10  # rounds for each model wanted, in case the strategy has too few distinct ones


class _FoundError(Exception):
    pass


class Search:
    """The first `count` distinct models of a seed."""

    def __init__(self, kinds: Sequence[str] | None, plain: bool, seed: int, count: int) -> None:
        self._strategy = strategies.models(kinds, plain=True) if plain else strategies.with_unstable(kinds)
        self._seed = seed
        self._count = count
        self._round_of: dict[Model, int] = {}

    def models(self) -> list[Model]:
        """Draw the models. Hypothesis often repeats one, so it may take more rounds than their number suggests."""
        for number in range(_PATIENCE * self._count):
            if len(self._round_of) >= self._count:
                break
            for model in self._models_of(number):
                self._round_of.setdefault(model, number)
        return list(self._round_of)[: self._count]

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
        self._run(number, drawn.append)
        return drawn

    def _run(self, number: int, fails: Callable[[Model], bool | None]) -> None:
        """Show one round's models to `fails`, and shrink the first for which it is true."""

        @hypothesis.seed(self._seed * 10**6 + number)
        @hypothesis.settings(
            max_examples=min(self._count, _ROUND),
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
