"""`rare_events`, and the choice of a sampler."""

import math
from collections.abc import Iterable
from concurrent.futures import Executor
from contextlib import suppress
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from fluidq._arguments import Seed, checked_seed
from fluidq._errors import NotApplicableError, UsageError
from fluidq.models import Feature, Model, OnOff, Source, load
from fluidq.simulate._engines import checked_events
from fluidq.simulate._series import Series, frame_of
from fluidq.simulate.rare import _cycles, _superposed
from fluidq.simulate.rare._superposed_tilt import superposition_of

if TYPE_CHECKING:
    import pandas as pd

_LISTED_SOURCE_STATES = 1_500  # up to here, sources are first tried by cycles, which also give the peak


def rare_events(
    model: Source,
    levels: Iterable[float] = (),
    *,
    seed: "Seed | None" = None,
    events: int = 30_000_000,
    workers: int | None = None,
    executor: Executor | None = None,
) -> "pd.DataFrame":
    """Estimate the tails of `level` and `peak` at `levels`, and the losses of a finite buffer, however rare they are.

    The driver must be Markov and the drift negative. About `events` are spent on each level. `loss_fraction` is
    left out if a fair share of the input comes from states too rare to sample; `loss_rate` is still given. `peak` is
    left out for many sources, and with jumps or noise. The sizes of jumps must be of phase type, or gamma.
    """
    model = load(model)
    _samplers_for(model)  # which refuses a feature by name, before a level is asked for
    targets = [float(level) for level in levels]
    if (model.top == math.inf and not targets) or not all(0 <= level < model.top for level in targets):
        raise UsageError("levels must be 0 or more and below the top, and an infinite buffer needs at least one")
    if model.top < math.inf:
        targets.append(model.top)
    return frame_of(sample(model, targets, checked_seed(seed), checked_events(events, "compiled"), workers, executor))


def sample(
    model: Model, targets: list[float], seed: int, events: int, workers: int | None, executor: Executor | None
) -> list[Series]:
    """Return the series for each target level, where the top stands for the losses; or raise NotApplicableError."""
    *earlier, last = _samplers_for(model)
    for sampler in earlier:
        with suppress(NotApplicableError):
            return list(sampler.sample(model, targets, seed, events, workers, executor))
    return list(last.sample(model, targets, seed, events, workers, executor))


def decay_of(model: Model) -> float:
    """Return the rate at which far tails of the level fall, or raise NotApplicableError."""
    return float(_samplers_for(model)[-1].decay_of(model))


def _samplers_for(model: Model) -> list[ModuleType]:
    """Return the samplers to try, in order. Each has the `FEATURES` that it accepts, `sample` and `decay_of`."""
    samplers: list[ModuleType] = [_cycles]
    if model.features & {Feature.JUMPS, Feature.NOISE}:
        samplers = [import_module("fluidq.simulate.rare._additive")]  # it loads the simulator of jumps and noise
    elif isinstance(model, OnOff):
        samplers = [_cycles, _superposed]
    if reason := model.refusal(samplers[-1].FEATURES) or model.why_not("peak" if _cycles in samplers else "level"):
        raise NotApplicableError(f"importance sampling does not apply: {reason}")
    if isinstance(model, OnOff) and superposition_of(model).states > _LISTED_SOURCE_STATES:
        return [_superposed]
    return samplers
