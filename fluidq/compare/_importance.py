"""Checks by importance sampling, on the losses and tails that a plain run sees too seldom.

The numbers here choose what is sampled. They have no bearing on false alarms.
"""

import math
from collections.abc import Callable

import numpy as np

from fluidq._errors import NotApplicableError
from fluidq._types import Array
from fluidq.compare._check import Check, is_tested, with_note
from fluidq.compare._trial import Trial, trial_of
from fluidq.compare.claims import Claim
from fluidq.inference import Inference
from fluidq.models import Model
from fluidq.simulate import rare

_TAILS = ("level", "peak")
_LOSSES = ("p_full", "loss_rate", "loss_fraction")
_MOST_LEVELS = 8
MOST_RARE_CHECKS = 20  # two tails at each level, and the losses

_RARE = 0.01  # an estimate below this is sampled again,
_SHARP = 0.1  # unless its plain check already detects this relative error
_FAR_TAILS = (1e-9, 1e-15)  # a tail that can be asked anywhere is also asked where it is about so small

Tails = Callable[[str, Array], list[Claim]]


def improved(trials: list[Trial], tails: Tails, inference: Inference, level: float) -> list[Trial]:
    """Redo the trials that plain counts could not settle. `tails` gives the claims at further points."""
    has_any_tail = any(tails(name, np.zeros(1)) for name in _TAILS)
    try:
        levels = _levels([trial.check for trial in trials if _is_blunt(trial.check)], inference.run.model, has_any_tail)
        samples = inference.by_importance(levels) if levels else {}
    except NotApplicableError as error:
        return [_explained(trial, str(error)) for trial in trials]
    for quantity, sample in samples.items():
        plain = [trial for trial in trials if trial.claim.quantity == quantity and trial.check.sampling != "controlled"]
        claims = [trial.claim for trial in plain]
        if not plain and quantity.functional == "sf":
            claims = [claim for claim in tails(quantity.measure, np.array([quantity.point])) if not claim.missing]
        fresh = [trial_of(claim, sample, level)._replace(levels=levels) for claim in claims]
        if all(is_tested(trial.check) for trial in fresh):
            replaced = {id(trial) for trial in plain if trial.check.status != "disagree"}
            trials = [trial for trial in trials if id(trial) not in replaced] + fresh
    return trials


def _levels(blunt: list[Check], model: Model, has_any_tail: bool) -> tuple[float, ...]:
    levels = sorted({check.point for check in blunt if check.point < model.top})
    wants_losses = any(check.measure in _LOSSES for check in blunt)
    if has_any_tail and (levels or wants_losses or model.top == math.inf):
        decay = rare.decay_of(model)
        far = [float(f"{-math.log(tail) / decay:.2g}") for tail in _FAR_TAILS]
        levels = sorted({*levels[:1], *(each for each in far if each < model.top)})
    return (*levels[-_MOST_LEVELS:], *[model.top] * wants_losses)


def _is_blunt(check: Check) -> bool:
    can_be_sampled = check.measure in {"sf": _TAILS, "value": _LOSSES}.get(check.statistic, ())
    is_open = check.sampling == "plain" and check.status != "disagree" and check.exact >= 0
    return can_be_sampled and is_open and check.estimate < _RARE and not check.detectable < _SHARP


def _explained(trial: Trial, reason: str) -> Trial:
    """Add to a trial that stays untested why importance sampling could not help."""
    if _is_blunt(trial.check) and not is_tested(trial.check):
        return trial._replace(check=with_note(trial.check, reason))
    return trial
