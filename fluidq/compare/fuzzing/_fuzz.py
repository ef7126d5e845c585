"""`fuzz`."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import closing

from fluidq._arguments import Seed, checked_seed, whole
from fluidq._errors import UsageError
from fluidq.compare.fuzzing._campaign import Campaign, Failure
from fluidq.compare.fuzzing._trial import Rules, Solver, trial_of
from fluidq.models import Model
from fluidq.simulate import checked_events, each_result

_SHRINKS = 400  # trials that shrinking may take, which keeps it to minutes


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
) -> Campaign:
    """Validate so many random models. A rejection counts once a fresh run, ten times as long, confirms it.

    A run of `events` that is too short to judge is made longer, by up to 500 times and 1e8 events.

    `solver(model)` returns a solution to test in place of fluidq's, as `validate` does with `rtol`; it may return None,
    or raise NotImplementedError, for a model that it does not cover. The first failing model is shrunk. `plain` is as
    in `strategies.models`; by default only a `solver` gets plain models, since it may not know the other keys.
    """
    from fluidq.compare.fuzzing._search import Search  # Hypothesis is slow to import

    if not rtol >= 0:
        raise UsageError(f"rtol must be 0 or more, not {rtol}")
    rules = Rules(seed=checked_seed(seed), events=checked_events(events, "compiled"), solver=solver, rtol=rtol)
    search = Search(
        kinds=[kinds] if isinstance(kinds, str) else kinds,
        plain=solver is not None if plain is None else plain,
        seed=rules.seed,
        count=whole("models", models, 1),
    )
    drawn = search.models()
    tasks = {index: (model, rules) for index, model in enumerate(drawn)}
    with closing(each_result(trial_of, tasks, workers, executor, "Fuzzing", math.inf)) as results:
        trials = tuple(trial for _, trial in sorted(results))
    tried = dict(zip(drawn, trials, strict=True))
    first = next((model for model in drawn if tried[model].has_failed), None)
    if first is None:
        return Campaign(rules.seed, rules.events, None, trials)

    def fails_alike(model: Model) -> bool:
        if model not in tried and len(tried) < len(drawn) + _SHRINKS:
            tried[model] = trial_of(model, rules)
        return model in tried and tried[model].outcome == tried[first].outcome

    least = search.shrink(first, fails_alike)
    trial = tried[least]
    failure = Failure(model=least, outcome=trial.outcome, reason=trial.reason, seed=trial.seed, events=trial.events)
    return Campaign(rules.seed, rules.events, failure, trials)
