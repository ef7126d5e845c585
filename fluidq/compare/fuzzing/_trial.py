"""The trial of one random model."""

import math
from collections.abc import Callable
from concurrent.futures import CancelledError
from functools import partial
from typing import Any, NamedTuple

from fluidq._errors import LimitError, SolverError
from fluidq.compare._check import Check, is_tested
from fluidq.compare._result import Result
from fluidq.compare._validate import validate
from fluidq.measures import measure_of
from fluidq.models import Feature, Model
from fluidq.simulate import tick

Solver = Callable[[Model], Any]
# A rejection counts once a run so many times as long repeats it at this alpha: about one in 100,000 right models.
_LONGER = 10
_STRICTER = 1e-3
# A run that is too short is made as long as it advises, if that is within both limits. The second takes seconds.
_MOST_LENGTHENING = 500
_MOST_LENGTHENED_EVENTS = 10**8
# Advice past those limits is rough, and is for the plain checks. So one run of this length is tried all the same.
_TRIED_LENGTHENING = 50
_ROUNDING = 1e-14  # what a sum of terms near 1 leaves of a 0
_DECLINED = "the solver does not cover the model"


class Rules(NamedTuple):
    """What all the trials of a campaign share."""

    seed: int
    events: int
    solver: Solver | None
    rtol: float
    atol: float = 0.0


class Trial(NamedTuple):
    """The `outcome` is a verdict, or "unconfirmed", "refused" or "crash". `seed` and `events` replay it."""

    kind: str
    outcome: str
    reason: str
    seed: int
    events: int
    checks: int = 0
    methods: str = ""
    traits: str = ""

    @property
    def is_declined(self) -> bool:
        """Whether the user's solver does not cover the model."""
        return self.outcome == "refused" and self.reason.startswith(_DECLINED)

    @property
    def has_failed(self) -> bool:
        """Whether the model is a find."""
        return self.outcome in ("disagree", "crash")


def trial_of(model: Model, rules: Rules) -> Trial:
    """The seed comes from the model, so that Hypothesis meets the same outcome whenever it meets the same model."""
    tick(0)
    seed = (int(model.fingerprint()[:8], 16) + rules.seed) % 2**32
    events = rules.events
    try:
        solution = rules.solver(model) if rules.solver else None
        if rules.solver and solution is None:
            raise NotImplementedError
        validated = partial(
            validate, model, solution=solution, rtol=rules.rtol, atol=_allowance(model, rules), workers=1
        )
        first, longer = _read(validated(seed=seed, events=events), rules)
        while longer:
            seed += 1
            events = longer
            first, longer = _read(validated(seed=seed, events=events), rules)
        if first.outcome != "disagree":
            return first
        seed += 1
        events *= _LONGER
        again = validated(seed=seed, events=events, alpha=_STRICTER)
    except CancelledError:
        raise
    except (SolverError, LimitError) as error:
        return Trial(model.kind, "refused", str(error), seed, events)
    except Exception as error:
        if rules.solver and isinstance(error, NotImplementedError):
            return Trial(model.kind, "refused", f"{_DECLINED}: {error}".removesuffix(": "), seed, events)
        return Trial(model.kind, "crash", f"{type(error).__name__}: {error}", seed, events)
    if again.verdict == "disagree":
        return _summary(again)
    return first._replace(outcome="unconfirmed")


def _allowance(model: Model, rules: Rules) -> float:
    """In everyday units a user's solver may round at the scale of 1. Else that would be found before any real fault."""
    from fluidq.compare.strategies import is_ordinary

    return max(rules.atol, _ROUNDING) if rules.solver and is_ordinary(model.to_dict()) else rules.atol


def _read(result: Result, rules: Rules) -> tuple[Trial, int | None]:
    """Take all that is needed from a result, so that its solution is freed before the next one is made."""
    return _summary(result), _longer_length(result, rules)


def _longer_length(result: Result, rules: Rules) -> int | None:
    """Return the length at which to try an inconclusive model again, or None if it is not to be tried again."""
    if result.verdict != "inconclusive":
        return None
    most = min(_MOST_LENGTHENING * rules.events, _MOST_LENGTHENED_EVENTS)
    advised = max(result.events_needed or math.inf, 2 * result.events)
    if advised <= most:
        return int(advised)
    tried = min(_TRIED_LENGTHENING * rules.events, most)
    return tried if tried > result.events else None


def _summary(result: Result) -> Trial:
    tested = [check for check in result.checks if is_tested(check)]
    other_methods = sorted({check.method for check in result.method_checks if is_tested(check)})
    return Trial(
        kind=result.model.kind,
        outcome=result.verdict,
        reason=result.reason,
        seed=result.seed,
        events=result.events,
        checks=len(tested),
        methods=", ".join([result.method, *other_methods]),
        traits=", ".join(_traits(result.model, tested)),
    )


def _traits(model: Model, tested: list[Check]) -> list[str]:
    """What the report counts, to show that the awkward cases were met."""
    tops = [model.top_of(name) for name in model.vocabulary if measure_of(name).name == "level"]
    drifts = [check for check in tested if check.measure == "drift"]
    traits = {
        "infinite buffer": math.inf in tops,
        "finite buffer": any(0 < top < math.inf for top in tops),
        "zero rates": model.has_flat_states,
        "buffer of 0": 0 in tops,
        "overload": any(check.low > 0 for check in drifts),
        "drift near zero": any(check.low < 0 < check.high for check in drifts),
        "importance sampling": any(check.sampling == "importance" for check in tested),
        "a start": model.start is not None,
        "a horizon": model.horizon is not None,
        "no steady state": not model.has_steady_state,
    }
    features = [feature.value for feature in Feature if feature in model.features]
    return [name for name, holds in traits.items() if holds] + features
