"""`fuzz`: validate random models, confirm what fails, and shrink it."""

import math
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import fluidq
from fluidq._arguments import checked_seed, whole
from fluidq._errors import LimitError, SolverError
from fluidq._types import FilePath
from fluidq.compare._result import Result
from fluidq.compare._validate import validate
from fluidq.models import Model
from fluidq.simulate import checked_events, each_result, tick

if TYPE_CHECKING:
    import pandas as pd

Solver = Callable[[Model], Any]
FAILURES = ("disagree", "crash")
_ROUND = 100  # models from one run of Hypothesis, which has to be replayed to shrink one of them
_LONGER, _STRICTER = 10, 1e-3
_SHRINKS = 400


class Failure(NamedTuple):
    """The least failing `model`, its `outcome` ("disagree" or "crash"), and the `seed` and `events` that replay it."""

    model: Model
    outcome: str
    reason: str
    seed: int
    events: int


class _Trial(NamedTuple):
    kind: str
    outcome: str
    reason: str
    seed: int
    events: int
    checks: int = 0
    methods: str = ""
    traits: str = ""


@dataclass(frozen=True, repr=False, eq=False)
class Campaign:
    """What a fuzz run covered, and its `failure` if it found one."""

    seed: int
    events: int
    failure: Failure | None
    _trials: tuple[_Trial, ...]

    @property
    def verdict(self) -> str:
        """This is "disagree" if a model failed, "inconclusive" if none could be judged, else "agree"."""
        agreed = any(trial.outcome == "agree" for trial in self._trials)
        return "disagree" if self.failure else "agree" if agreed else "inconclusive"

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each model. Its `outcome` is a verdict, or "unconfirmed", "refused" or "crash"."""
        import pandas as pd

        return pd.DataFrame(self._trials)

    def to_html(self, path: FilePath) -> Path:
        """Write the summary, as one self-contained file."""
        return fluidq.report.write(self, path)

    def __repr__(self) -> str:
        counts = ", ".join(f"{count} {name}" for name, count in self.to_frame().outcome.value_counts().items())
        return f"<Campaign of {len(self._trials)} models, seed {self.seed}: {counts}>"


def fuzz(
    models: int = 100,
    *,
    seed: int | None = None,
    events: int = 200_000,
    kinds: Sequence[str] | None = None,
    solver: Solver | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
) -> Campaign:
    """Validate so many random models. A rejection counts once a fresh run, ten times as long, confirms it.

    `solver(model)` returns a solution to test in place of fluidq's; it may return None, or raise NotImplementedError,
    for a model that it does not cover. The first failing model is shrunk.
    """
    count, seed, events = whole("models", models, 1), checked_seed(seed), checked_events(events, "compiled")
    kinds = [kinds] if isinstance(kinds, str) else kinds
    rounds: dict[Model, int] = {}  # Hypothesis often repeats a model, so only the distinct ones count
    with _no_traces():
        for number in range(10 * count):
            if len(rounds) < count:
                _search(kinds, seed, number, min(count, _ROUND), partial(_note, rounds, number))
    drawn = list(rounds)[:count]
    tasks = {index: (model, seed, events, solver) for index, model in enumerate(drawn)}
    with closing(each_result(_trial, tasks, workers, executor, "Fuzzing", math.inf)) as results:
        trials = [trial for _, trial in sorted(results)]
    first = next((index for index, trial in enumerate(trials) if trial.outcome in FAILURES), None)
    if first is None:
        return Campaign(seed, events, None, tuple(trials))
    known, least, spent = dict(zip(drawn, trials, strict=True)), drawn[first], 0

    def fails(model: Model) -> bool:
        nonlocal least, spent
        if model not in known and spent < _SHRINKS:
            known[model], spent = _trial(model, seed, events, solver), spent + 1
        if failed := model in known and known[model].outcome == trials[first].outcome:
            least = model  # Hypothesis ends by running the least example again
        return failed

    with _no_traces():
        _search(kinds, seed, rounds[least], min(count, _ROUND), fails)
    return Campaign(seed, events, Failure(least, *known[least][1:5]), tuple(trials))


def _note(rounds: dict[Model, int], number: int, model: Model) -> None:
    rounds.setdefault(model, number)


class _FoundError(Exception):
    pass


def _search(kinds: Sequence[str] | None, seed: int, number: int, count: int, fails: Callable[[Model], Any]) -> None:
    """Show one round's models to `fails`, and shrink the first for which it is true."""
    import hypothesis

    from fluidq.compare import strategies

    @hypothesis.seed(seed * 10**6 + number)
    @hypothesis.settings(
        max_examples=count,
        database=None,
        deadline=None,
        derandomize=False,
        phases=[hypothesis.Phase.generate, hypothesis.Phase.shrink],
        suppress_health_check=list(hypothesis.HealthCheck),
        verbosity=hypothesis.Verbosity.quiet,
        report_multiple_bugs=False,
    )
    @hypothesis.given(strategies.models(kinds))
    def holds(model: Model) -> None:
        if fails(model):
            raise _FoundError

    with suppress(_FoundError):
        holds()


@contextmanager
def _no_traces() -> Iterator[None]:
    """Keep Hypothesis from writing into the working folder."""
    from hypothesis import configuration

    before = vars(configuration).get("__hypothesis_home_directory")
    with tempfile.TemporaryDirectory() as folder:
        configuration.set_hypothesis_home_dir(folder)
        try:
            yield
        finally:
            configuration.set_hypothesis_home_dir(before)


def _trial(model: Model, campaign: int, events: int, solver: Solver | None) -> _Trial:
    """The seed comes from the model, so that Hypothesis meets the same outcome whenever it meets the same model."""
    tick(0)
    seed = (int(model.fingerprint()[:8], 16) + campaign) % 2**32
    try:
        solution = solver(model) if solver else None
        if solver and solution is None:
            raise NotImplementedError("the solver does not cover the model")
        result = validate(model, seed=seed, events=events, solution=solution, workers=1)
        if result.verdict == "disagree":
            seed, events = seed + 1, _LONGER * events
            again = validate(model, seed=seed, events=events, solution=solution, workers=1, alpha=_STRICTER)
            if again.verdict != "disagree":
                return _summary(result)._replace(outcome="unconfirmed")
            result = again
    except CancelledError:
        raise
    except (SolverError, LimitError, NotImplementedError) as error:
        return _Trial(model.kind, "refused", str(error), seed, events)
    except Exception as error:
        return _Trial(model.kind, "crash", f"{type(error).__name__}: {error}", seed, events)
    return _summary(result)


def _summary(result: Result) -> _Trial:
    model, tested = result.model, [check for check in result.checks if check.status in ("agree", "disagree")]
    others = sorted({check.method for check in result.method_checks if check.status != "not tested"})
    traits = {
        "infinite buffer": model.top == math.inf,
        "finite buffer": 0 < model.top < math.inf,
        "zero rates": model.has_flat_states,
        "buffer of 0": model.top == 0,
        "overload": any(check.measure == "drift" and check.low > 0 for check in tested),
        "drift near zero": any(check.measure == "drift" and check.low < 0 < check.high for check in tested),
        "importance sampling": any(check.sampling == "importance" for check in tested),
    }
    found = ", ".join(name for name, holds in traits.items() if holds)
    return _Trial(
        model.kind,
        result.verdict,
        result.reason,
        result.seed,
        result.events,
        len(tested),
        ", ".join([result.method, *others]),
        found,
    )
