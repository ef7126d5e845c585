"""`fuzz`."""

import json
import logging
import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import closing
from typing import TYPE_CHECKING, Any

from fluidq._arguments import Seed, checked_seed, whole
from fluidq._errors import UsageError
from fluidq._progress import progress_bar
from fluidq.compare._validate import check_tolerances
from fluidq.compare.fuzzing._campaign import Campaign, Failure
from fluidq.compare.fuzzing._trial import Rules, Solver, Trial, trial_of
from fluidq.models import Model
from fluidq.simulate import checked_events, each_result

if TYPE_CHECKING:
    from hypothesis.strategies import SearchStrategy

    from fluidq.compare.fuzzing._search import Search

_SHRINKS = 400  # trials that shrinking may take, which keeps it to minutes
_ORDINARY_FIRST = 3  # one model in so many is ordinary, and these come first: a fault is easier to read in one
_MOST_DECLINED = 500  # in a row. A solver that takes one model in fifty is given up on once in 25,000 times.


def fuzz(
    models: int = 100,
    *,
    seed: "Seed | None" = None,
    events: int = 200_000,
    kinds: Sequence[str] | None = None,
    solver: Solver | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    rtol: float = 1e-3,
    plain: bool | None = None,
    strategy: "SearchStrategy[Any] | None" = None,
    ordinary: bool = False,
    atol: float = 0.0,
    on_failure: Callable[[Failure], None] | None = None,
) -> Campaign:
    """Validate so many random models. A rejection counts once a fresh run, ten times as long, confirms it.

    A run of `events` that is too short to judge is made longer, by up to 500 times and 1e8 events.

    `solver(model)` returns a solution to test in place of fluidq's, as `validate` does with `rtol` and `atol`. It may
    return None, or raise NotImplementedError, for a model that it does not cover, which then does not count. `plain` is
    as in `strategies.models`; by default only a `solver` gets plain models, since it may not know the other keys.
    `strategy` draws models, or their keys, in place of fluidq's own. `ordinary` keeps to everyday units and sizes.

    The first failure goes to `on_failure` at once, or is logged if there is none. It is then shrunk.
    """
    from fluidq.compare.fuzzing._search import Search  # Hypothesis is slow to import

    check_tolerances(rtol, atol)
    if strategy is not None and (kinds or plain is not None):
        raise UsageError("kinds and plain choose among fluidq's own strategies; leave them out with a strategy")
    rules = Rules(checked_seed(seed), checked_events(events, "compiled"), solver=solver, rtol=rtol, atol=atol)
    wanted = whole("models", models, 1)
    choice: dict[str, Any] = {
        "kinds": [kinds] if isinstance(kinds, str) else kinds,
        "plain": solver is not None if plain is None else plain,
        "strategy": strategy,
    }
    stages = [(Search(**choice, seed=rules.seed, count=wanted, ordinary=ordinary), wanted)]
    if not ordinary and strategy is None and (share := wanted // _ORDINARY_FIRST):
        stages.insert(0, (Search(**choice, seed=rules.seed, count=share, ordinary=True), share))

    tried: dict[Model, Trial] = {}
    first: tuple[Model, Search] | None = None
    for search, usable in stages:
        for model in _try_until(usable, search, rules, tried, workers, executor):
            if first is None and tried[model].has_failed:
                first = model, search
                (on_failure or _log)(_failure(model, tried[model]))
    trials = tuple(tried.values())
    failure = None if first is None else _shrunk(*first, rules, tried)
    return Campaign(rules.seed, rules.events, failure, trials, wanted)


def _try_until(
    usable: int,
    search: "Search",
    rules: Rules,
    tried: dict[Model, Trial],
    workers: int | None,
    executor: Executor | None,
) -> Iterator[Model]:
    """Try new models until so many of all those `tried` were not declined. Yield them in the order of their drawing."""
    declined = 0
    while declined < _MOST_DECLINED and (missing := usable - sum(not each.is_declined for each in tried.values())):
        drawn = search.models(missing, but=tried)
        if not drawn:
            return
        tasks = {index: (model, rules) for index, model in enumerate(drawn)}
        early: dict[int, Trial] = {}
        turn = 0
        with closing(each_result(trial_of, tasks, workers, executor, "Fuzzing", math.inf)) as results:
            for index, trial in results:
                early[index] = trial
                while turn in early:
                    tried[drawn[turn]] = early[turn]
                    declined = declined + 1 if early[turn].is_declined else 0
                    yield drawn[turn]
                    turn += 1


def _shrunk(first: Model, search: "Search", rules: Rules, tried: dict[Model, Trial]) -> Failure:
    drawn = len(tried)

    def fails_alike(model: Model) -> bool:
        if model not in tried and len(tried) < drawn + _SHRINKS:
            tried[model] = trial_of(model, rules)
            show((len(tried) - drawn) / _SHRINKS)
        return model in tried and tried[model].outcome == tried[first].outcome

    with progress_bar("Shrinking") as show:
        least = search.shrink(first, fails_alike)
    return _failure(least, tried[least])


def _failure(model: Model, trial: Trial) -> Failure:
    return Failure(model=model, outcome=trial.outcome, reason=trial.reason, seed=trial.seed, events=trial.events)


def _log(failure: Failure) -> None:
    keys = json.dumps(failure.model.to_dict())
    logging.getLogger("fluidq").warning("A model failed, and will be shrunk. %s The model: %s", failure.reason, keys)
