"""Checks by importance sampling, on the losses and tails that a plain run sees too seldom.

The numbers here choose what is sampled and for how long. They have no bearing on false alarms.
"""

import math
from collections.abc import Callable
from concurrent.futures import Executor

import numpy as np

from fluidq._errors import NotApplicableError
from fluidq.compare._check import Check, is_tested, with_note
from fluidq.compare.claims import Claim, Claims, Key, key_of
from fluidq.compare.evidence._conclusion import Trial, bounds_of, concluded, hypothesis_of, opened, refuted_outright
from fluidq.compare.statistics import Standard, ratio_test
from fluidq.simulate import Run, Series, rare

_TAILS = ("level", "peak")
_LOSSES = ("p_full", "loss_rate", "loss_fraction")
_MOST_LEVELS = 8
MOST_RARE_CHECKS = 20  # two tails at each level, and the losses

_RARE = 0.01  # an estimate below this is sampled again,
_SHARP = 0.1  # unless its plain check already detects this relative error
_FAR_TAILS = (1e-9, 1e-15)  # a solution that can be asked anywhere is also asked where its tail is about so small

_SHARE_OF_EVENTS = 1 / 4  # of the plain run's, for each level, within these limits:
_FEWEST_EVENTS = 200_000
_MOST_EVENTS = 30_000_000


class Importance:
    """The importance samples that go with a run. `allowance` gives that of the run for what it may have missed.

    Where the usual paths reach a level, the tilt is slight, and the samples may miss what the run does. So they are
    allowed as much. Needed in "a rare burst that the tilt misses".
    """

    def __init__(
        self, run: Run, allowance: Callable[[Claim], float], workers: int | None, executor: Executor | None
    ) -> None:
        self._run = run
        self._allowance = allowance
        self._workers = workers
        self._executor = executor
        self._series: dict[Key, Series] = {}
        self.targets: list[float] = []

    def improved(self, trials: list[Trial], claims: Claims, level: float) -> list[Trial]:
        """Redo the trials that plain counts could not settle, and add far tails."""
        try:
            self.sample(self._targets([trial.check for trial in trials if _is_blunt(trial.check)], claims))
        except NotApplicableError as error:
            return [_explained(trial, str(error)) for trial in trials]
        for key, series in self._series.items():
            fresh = [Trial(claim, self.check(claim, level)) for claim in _claims_on(series, claims)]
            if fresh and all(is_tested(trial.check) for trial in fresh):
                trials = [trial for trial in trials if not _is_replaced(trial.check, key)] + fresh
        return trials

    def sample(self, targets: list[float]) -> None:
        """Sample the climbs to some levels, among which the top stands for the losses."""
        if targets != self.targets:
            run = self._run
            events = int(np.clip(run.events * _SHARE_OF_EVENTS, _FEWEST_EVENTS, _MOST_EVENTS))
            found = rare.sample(run.model, targets, run.seed, events, self._workers, self._executor)
            self._series = {key_of(series): series for series in found}
            self.targets = targets

    def check(self, claim: Claim, level: float) -> Check:
        """Test a claim on something that was sampled."""
        series = self._series.get(key_of(claim))
        if series is None:
            raise NotApplicableError("importance sampling gave no estimate")
        check = opened(claim, series.estimate, series.standard_error, sampling="importance")
        bounds = bounds_of(claim.measure, claim.statistic, self._run.model.top)
        if refuted := refuted_outright(check, bounds):
            return refuted
        # A batch of weighted paths may pass the upper bound, though their mean does not.
        hypothesis = hypothesis_of(check, bounds._replace(most=math.inf), self._allowance(claim))
        outcome = ratio_test(series, hypothesis, Standard(level))
        return concluded(check, outcome, hypothesis.slack, bounds, level)

    def _targets(self, blunt: list[Check], claims: Claims) -> list[float]:
        model = self._run.model
        levels = sorted({check.point for check in blunt if check.point < model.top})
        wants_losses = any(check.measure in _LOSSES for check in blunt)
        has_any_tail = claims.points is None and any(name in claims.measures for name in _TAILS)
        if has_any_tail and (levels or wants_losses or model.top == math.inf):
            decay = rare.decay_of(model)
            far = [float(f"{-math.log(tail) / decay:.2g}") for tail in _FAR_TAILS]
            levels = sorted({*levels[:1], *(each for each in far if each < model.top)})
        levels = levels[-_MOST_LEVELS:]
        return [*levels, model.top] if wants_losses else levels


def _is_blunt(check: Check) -> bool:
    can_be_sampled = check.measure in (_TAILS if check.statistic == "sf" else _LOSSES)
    is_open = check.sampling == "plain" and check.status != "disagree" and check.exact >= 0
    return can_be_sampled and is_open and check.estimate < _RARE and not check.detectable < _SHARP


def _claims_on(series: Series, claims: Claims) -> list[Claim]:
    if series.measure not in claims.measures:
        return []
    if series.statistic == "sf":
        found = claims.tails(series.measure, np.array([series.point]))
    else:
        found = claims.summary(series.measure)
    return [claim for claim in found if not claim.missing]


def _is_replaced(check: Check, key: Key) -> bool:
    return key_of(check) == key and check.sampling == "plain" and check.status != "disagree"


def _explained(trial: Trial, reason: str) -> Trial:
    """Add to a trial that stays untested why importance sampling could not help."""
    if _is_blunt(trial.check) and not is_tested(trial.check):
        return trial._replace(check=with_note(trial.check, reason))
    return trial
