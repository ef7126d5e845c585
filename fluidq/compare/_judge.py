"""From claims and a run to finished checks."""

import math
from typing import NamedTuple

from fluidq._quantities import FUNCTIONALS, Quantity
from fluidq._types import Array
from fluidq.compare._check import Check, check_on, worst_of
from fluidq.compare._confirm import confirmed
from fluidq.compare._exact import Difference, counterparts, excused, held_against_ours
from fluidq.compare._importance import MOST_RARE_CHECKS, improved
from fluidq.compare._trial import Trial, trial_of, with_measured_error
from fluidq.compare.claims import Claim, Claims, ClaimTable, Grid, Solved
from fluidq.inference import Inference, Sample
from fluidq.measures import MATRICES, measure_of

SIMULATED_ONLY = "simulated only"
_CHEAP = ("p_empty", "p_full", "level")  # our own solution is always tested on these before it judges another
_CORNER = 4  # rows and columns of a matrix that are simulated, if fluidq's solution can judge the rest


class Terms(NamedTuple):
    """How claims are judged: the arguments of `validate` by these names."""

    alpha: float
    rtol: float
    atol: float
    relation: str


class Findings(NamedTuple):
    """The `trials` of the claims, the `checks` of the result, and the `control_checks` of the simulator.

    Each fails below `threshold`. `our_failure` is the worst check that fluidq itself failed, while it was judging a
    user's claims.
    """

    trials: list[Trial]
    checks: list[Check]
    control_checks: list[Check]
    threshold: float
    our_failure: Check | None = None


class Judge:
    """Tests claims by simulation and, if the grid has fluidq's solution, against that as well."""

    def __init__(self, claims: Claims, grid: Grid, inference: Inference, terms: Terms) -> None:
        self._claims = claims
        self._grid = grid
        self._inference = inference
        self._terms = terms

    def findings(self, listed: list[Claim]) -> Findings:
        """Judge the claims that were `listed` before the run, and those on what else it estimated."""
        inference, own = self._inference, self._grid.own
        claims = [self._on_terms(claim) for claim in listed]
        claims += self._on_the_run(skip={claim.quantity for claim in listed if not claim.missing})
        planned = [(claim, sample) for claim in claims if not claim.missing for sample in self._samples(claim.quantity)]
        controls = inference.control_means()
        tests = sum(sample.sampling != "none" for _, sample in planned)
        rare_checks = min(MOST_RARE_CHECKS, tests) if isinstance(self._claims, ClaimTable) else MOST_RARE_CHECKS
        threshold = self._terms.alpha / max(tests + len(controls) + rare_checks, 1)

        trials = [trial_of(claim, sample, threshold) for claim, sample in planned]
        if inference.can_sample_rare_events:
            trials = improved(trials, self._tails, inference, threshold)
        control_trials = [_control_trial(name, sample, threshold) for name, sample in controls.items()]
        control_checks = [
            each.check._replace(detectable=math.nan) for each in confirmed(control_trials, inference, threshold)
        ]

        our_failure = None
        if own is None:
            trials = confirmed(trials, inference, threshold)
        else:
            ours = counterparts((trial.claim for trial in trials), own)
            our_checks = control_checks + self._our_checks(trials, ours, own, threshold)
            our_failure = worst_of(check for check in our_checks if check.status == "disagree")
            trials = self._against_ours(trials, ours, threshold, are_sound=our_failure is None)
        # A claim already has its plain row, so a controlled one is shown only if the run could test it.
        trials = [trial for trial in trials if trial.check.sampling != "controlled" or trial.check.p_value >= 0]
        checks = [with_measured_error(each.check) if self._claims.approximate else each.check for each in trials]
        checks += [check_on(claim.quantity, note=claim.missing) for claim in dict.fromkeys(claims) if claim.missing]
        checks += self._unclaimed(threshold)
        return Findings(trials, self._in_order(checks), control_checks, threshold, our_failure)

    def _on_terms(self, claim: Claim) -> Claim:
        return claim.related(self._terms.relation)._replace(granted=claim.granted + self._terms.atol)

    def _tails(self, measure: str, points: Array) -> list[Claim]:
        """Return the claims on a tail at further points, unless the user has named its points."""
        if measure not in self._claims.measures or self._grid.names(measure):
            return []
        return [self._on_terms(claim) for claim in self._claims.tails(measure, points)]

    def _on_the_run(self, skip: set[Quantity]) -> list[Claim]:
        """Return the claims at the run's points and, for a solution, on its moments, transforms and the like."""
        run, claims = self._inference.run, self._claims
        found = []
        for measure in claims.measures:
            if measure_of(measure).is_distribution and not run.why_not(measure):
                found += self._tails(measure, run.points(measure))
        if isinstance(claims, Solved):
            further = [claims.on(each) for each in run.quantities if (each.functional, each.at) != ("moment", 1)]
            found += [self._on_terms(claim) for claim in further if not claim.missing]
        return [claim for claim in found if claim.quantity not in skip]

    def _samples(self, quantity: Quantity) -> list[Sample]:
        """Return the ways in which the run can test a quantity."""
        if quantity.functional == "entry" and max(quantity.entry) >= _CORNER and self._grid.own:
            return [Sample("none", quantity.bounds(self._grid.model), note="only the first entries are simulated")]
        controlled = self._inference.controlled(quantity)
        return [self._inference.sample(quantity), *([controlled] if controlled else [])]

    def _our_checks(self, trials: list[Trial], ours: dict[Quantity, Claim], own: Solved, level: float) -> list[Check]:
        """Put our own values to the tests that the claims were put to, and to a few more."""
        tests = {(each.claim.quantity, each.sample.sampling): each for each in trials if each.claim.quantity in ours}
        our_trials = [
            trial_of(ours[key[0]], each.sample, level)._replace(levels=each.levels) for key, each in tests.items()
        ]
        for path in own.measures:
            quantity = Quantity(path)
            if quantity.declared.name in _CHEAP and quantity not in ours and not (claim := own.on(quantity)).missing:
                our_trials += [trial_of(claim, sample, level) for sample in self._samples(quantity)]
        return [trial.check for trial in confirmed(our_trials, self._inference, level)]

    def _against_ours(
        self, trials: list[Trial], ours: dict[Quantity, Claim], level: float, *, are_sound: bool
    ) -> list[Trial]:
        """Hold each claim against our value, if our values `are_sound`. A second run is made only if it can matter."""
        rtol = self._terms.rtol

        def is_close(trial: Trial) -> bool:
            quantity = trial.claim.quantity
            return quantity in ours and Difference(trial.claim, ours[quantity]).is_within(rtol)

        def is_safe(trial: Trial) -> bool:
            return trial.check.sampling == "controlled" and is_close(trial)

        if not (are_sound and any(trial.claim.quantity in ours and not is_close(trial) for trial in trials)):
            open_trials = [trial for trial in trials if not is_safe(trial)]
            trials = confirmed(open_trials, self._inference, level) + list(filter(is_safe, trials))
        judged = held_against_ours if are_sound else excused
        return [
            each._replace(check=judged(each, ours[each.claim.quantity], rtol)) if each.claim.quantity in ours else each
            for each in trials
        ]

    def _unclaimed(self, level: float) -> list[Check]:
        """Return rows for what the model has not and, part by part, for what can only be simulated."""
        model, claims = self._grid.model, self._claims
        if isinstance(claims, ClaimTable):
            return []
        checks = []
        for path in model.vocabulary:
            if path in claims.measures:
                continue
            if reason := model.why_not(path) or (claims.ours and self._inference.run.why_not(path)):
                checks.append(check_on(Quantity(path), status="not applicable", note=reason))
            elif model.parts:
                sample = self._inference.sample(Quantity(path))
                _, low, high, *_ = sample.interval(1 - level)
                found = {"estimate": sample.estimate, "standard_error": sample.standard_error, "low": low, "high": high}
                checks.append(check_on(Quantity(path), note=SIMULATED_ONLY, **found))
        return checks

    def _in_order(self, checks: list[Check]) -> list[Check]:
        measures = {path: index for index, path in enumerate([*self._grid.model.vocabulary, *MATRICES])}
        statistics = {name: index for index, name in enumerate(["value", *FUNCTIONALS])}

        def place(check: Check) -> tuple[float, ...]:
            arguments = (-1.0 if math.isnan(each) else each for each in (check.point, check.row, check.column))
            return measures.get(check.measure, -1), statistics[check.statistic], *arguments, check.sampling != "plain"

        return sorted(checks, key=place)


def _control_trial(name: str, sample: Sample, level: float) -> Trial:
    """A control's mean is 0. Like the drift it is a rate of either sign, and the check takes the control's name."""
    trial = trial_of(Claim(Quantity("drift"), 0.0, 0.0), sample, level)
    return trial._replace(check=trial.check._replace(measure=name))
