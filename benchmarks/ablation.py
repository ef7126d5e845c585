"""Which regime needs each rule of the verdict: [SEEDS [REGIME ...]].

Each run is simulated once, and judged with all the rules and then without each. There is no second run and no
importance sampling. A rule is needed where, without it, significantly more than a share `alpha` of runs raise an alarm.
"""

import math
import sys
from collections import Counter
from contextlib import ExitStack, contextmanager, nullcontext
from functools import partial
from unittest.mock import patch

from scipy import stats

import fluidq
from benchmarks import calibration
from benchmarks._common import header, row
from fluidq.compare._judge import claims_on
from fluidq.compare.claims import key_of
from fluidq.compare.evidence import MOST_RARE_CHECKS, Evidence

ALL_RULES = "all rules"
# The values that switch each rule off. Those of the guards are read when a run's evidence is made.
RULES_OF_TESTS = {
    "statistics._ratio.LEAST_FILLED": 0,
    "statistics._ratio.STILL_GAP": 0,
    "statistics._ratio.LONGER_BATCHES_PAST": math.inf,
    "statistics._ratio.LEFTOVER_CORRELATION": 0,
    "statistics._ratio.UNSEEN_LUMPS": 0,
    "statistics._ratio.HIDDEN_SKEW": 0,
    "statistics._ratio.MOST_SKEW": math.inf,
    "statistics._ratio.MOST_SPREAD": math.inf,
    "statistics._ratio.BEND": 0,
    "statistics._bet.BATCHES_IN_A_BET": {},
    "evidence._paths.UNSEEN_PATHS": 0,
}
RULES_OF_GUARDS = {
    "statistics._batches.MOST_CORRELATION": math.inf,
    "statistics._batches.STRICTER_CORRELATIONS": {},
    "guards._memory.SLOW_PAST": math.inf,
    "guards._memory.WANDERING_PAST": math.inf,
    "guards._memory.LEAST_RESIDUAL": 0,
    "guards._motion.LEAST_PULL": 0,
    "guards._blind_spots.FEW": 0,
    "guards._blind_spots.SLOW": math.inf,
    "guards._blind_spots.LEAST_SHARE": 2,
    "guards._blind_spots.LEAST_SHARE_OF_AREA": 2,
    "guards._blind_spots.DOUBT": math.inf,
    "guards._blind_spots.HEAVY_INDEX": 0,
    "guards._guards.MOST_SWAY": math.inf,
    "guards._guards.FEWEST_RELAXATIONS": 0,
    "guards._wells.FEW_VISITS": 0,
}
# These rules keep good runs from being refused, so what counts is the runs that are too short without them.
GUARDS_AGAINST_REFUSALS = ("guards._memory.LEAST_RESIDUAL", "guards._blind_spots.DOUBT")
GUARDS_AGAINST_ALARMS = [rule for rule in RULES_OF_GUARDS if rule not in GUARDS_AGAINST_REFUSALS]

# A run of 1e10 events has 256 paths. A short run of a quicker model, cut into as many, is the same trial.
MANY_PATHS = {
    "256 paths": (partial(calibration.three_states, 0.6, math.inf), 90_000),
    "256 paths, a faint slow change": (partial(calibration.faint_slow_change, 1 / 200), 90_000),
}
# The fuzzer confirms its finds at this `alpha`, where the tails of the tests matter more.
STRICT_ALPHA = 0.001
STRICT = {
    f"{name}, strict": calibration.REGIMES[name]
    for name in ("load 0.8, short", "Pareto, shape 1.8", "bursts that seldom overlap")
}
calibration.REGIMES.update(MANY_PATHS | STRICT)


def alpha_in(regime):
    return STRICT_ALPHA if regime in STRICT else calibration.ALPHA


def is_far_off(claim, found):
    """Whether any of the rules could refute the claim: by a t-test, or by a bet on either end of [0, 1]."""
    if found.estimate == 0 and claim.value < 1e-3:
        return False
    by_a_bet = found.estimate > 3 * claim.value > 0 or 1 - found.estimate > 3 * (1 - claim.value) > 0
    return by_a_bet or abs(claim.value - found.estimate) > 3 * found.standard_error + claim.error


def suspects_in(evidence, claims, alpha):
    """Return the claims that are worth judging again, and the level of each test."""
    listed = [claim for claim in claims_on(evidence.run, claims) if not claim.missing]
    planned = [(claim, sampling) for claim in listed for sampling in evidence.samplings(claim)]
    planned += [(claim, "control") for claim in evidence.claims_on_controls()]
    level = alpha / (len(planned) + MOST_RARE_CHECKS)
    measures = {claim.measure for claim, sampling in planned if sampling == "plain"}
    plain = {key_of(series): series for measure in measures for series in evidence.run.series(measure)}
    suspects = []
    for claim, sampling in planned:
        found = plain[key_of(claim)] if sampling == "plain" else evidence.trial(claim, sampling, level).check
        if is_far_off(claim, found):
            suspects.append((claim, sampling))
    return suspects, level


@contextmanager
def switched_off(*rules):
    with ExitStack() as stack:
        for rule in rules:
            stack.enter_context(patch(f"fluidq.compare.{rule}", (RULES_OF_TESTS | RULES_OF_GUARDS)[rule]))
        yield


def findings(regime, seed):
    """Yield ("alarm", rule) and ("short", rule) for each rule without which the run ends so."""
    model, claims = calibration.claims_in(regime)
    own = claims if isinstance(claims, calibration.Remembered) else None
    run = fluidq.simulate.run(model, seed=seed, events=calibration.REGIMES[regime][1], workers=1)
    evidence = Evidence(run, own)
    with switched_off(*GUARDS_AGAINST_ALARMS):
        unguarded = Evidence(run, own)
        suspects, level = suspects_in(unguarded, claims, alpha_in(regime))

        def alarms(evidence):
            return any(evidence.trial(*suspect, level).check.status == "disagree" for suspect in suspects)

        needs_guards = alarms(unguarded)

    if alarms(evidence):
        yield "alarm", ALL_RULES
    if evidence.shortfall:
        yield "short", ALL_RULES
    for rule in RULES_OF_TESTS:
        with switched_off(rule):
            if alarms(evidence):
                yield "alarm", rule
    for rule in GUARDS_AGAINST_ALARMS if needs_guards else ():
        with switched_off(rule):
            if alarms(Evidence(run, own)):
                yield "alarm", rule
    for rule in GUARDS_AGAINST_REFUSALS:
        with switched_off(rule):
            if Evidence(run, own).shortfall:
                yield "short", rule


def report(regime, seeds):
    with patch("fluidq.simulate._plan.Plan.units", 256) if regime in MANY_PATHS else nullcontext():
        counts = Counter(finding for seed in range(seeds) for finding in findings(regime, seed))
    too_many = stats.binom.isf(0.05, seeds, alpha_in(regime))
    alarms = counts["alarm", ALL_RULES]
    worse = {rule: counts["alarm", rule] for rule in RULES_OF_TESTS | RULES_OF_GUARDS if counts["alarm", rule] > alarms}
    needed = [f"**{name_of(rule)} {n}**" if n > too_many else f"{name_of(rule)} {n}" for rule, n in worse.items()]
    short = counts["short", ALL_RULES]
    refusals = [
        f"{name_of(rule)} {counts['short', rule]}" for rule in GUARDS_AGAINST_REFUSALS if counts["short", rule] > short
    ]
    row(regime, seeds, alarms, ", ".join(needed), short, ", ".join(refusals))


def name_of(rule):
    return f"`{rule.rpartition('.')[2]}`"


def main(seeds="200", *regimes):
    header("regime", "runs", "alarms", "more alarms without", "too short", "more often too short without")
    for regime in regimes or calibration.REGIMES:
        report(regime, int(seeds))


if __name__ == "__main__":
    main(*sys.argv[1:])
