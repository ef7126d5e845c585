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
    "statistics._ratio.UNSEEN_LUMPS": 0,
    "statistics._ratio.MOST_SKEW": math.inf,
    "statistics._ratio.BEND": 0,
    "evidence._paths.UNSEEN_PATHS": 0,
}
RULES_OF_GUARDS = {
    "statistics._batches.MOST_CORRELATION": math.inf,
    "statistics._batches.STRICTER_CORRELATIONS": {},
    "guards._memory.WANDERING_PAST": math.inf,
    "guards._blind_spots.FEW": 1e-100,  # it is also a divisor
    "guards._blind_spots.SLOW": math.inf,
    "guards._blind_spots.LEAST_SHARE": 2,
    "guards._blind_spots.LEAST_SHARE_OF_AREA": 2,
    "guards._blind_spots.HEAVY_INDEX": 0,
    "guards._guards.MOST_SWAY": math.inf,
    "guards._wells.FEW_VISITS": 0,
}

# A short run of a quick model, played `as_if_long`, is the same trial as a long run of a slow one.
MANY_PATHS = {
    "256 paths": (partial(calibration.three_states, 0.6, math.inf), 90_000),
    "256 paths, a faint slow change": (partial(calibration.faint_slow_change, 1 / 200), 90_000),
}
# The fuzzer confirms its finds at this `alpha`, where the tails of the tests matter more.
STRICT_ALPHA = 0.001
STRICT = {
    "short run, infinite buffer, strict": calibration.REGIMES["short run, infinite buffer"],
    "Pareto, shape 1.8, strict": calibration.REGIMES["Pareto, shape 1.8"],
    "bursts that seldom overlap, strict": calibration.REGIMES["bursts that seldom overlap"],
}
calibration.REGIMES.update(MANY_PATHS | STRICT)

# The regimes that the rules name, each with enough seeds to tell.
TELLING = {
    "load 0.99, short": 200,
    "a third of the time unseen": 20,
    "a twentieth of the time unseen": 20,
    "overload, seldom empty": 100,
    "bursts that seldom overlap": 200,
    "a rare long burst": 20,
    "a rare flood": 20,
    "two wells, one unseen": 20,
    "seldom steps": 20,
    "slow walk": 50,
    "input from a rare state": 20,
    "rare stay at the top": 20,
    "slivers in a delay tail": 20,
    "delay tail from one excursion": 20,
    "256 paths": 400,
    "256 paths, a faint slow change": 20,
    "short run, infinite buffer, strict": 3000,
    "Pareto, shape 1.8, strict": 400,
    "bursts that seldom overlap, strict": 400,
}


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


@contextmanager
def as_if_long():
    """A run of 1e10 events has 256 paths, and one sojourn is nothing in it."""
    with patch("fluidq.simulate._plan.Plan.units", 256), switched_off("statistics._ratio.UNSEEN_LUMPS"):
        yield


def findings(regime, seed):
    """Yield each rule without which the run raises an alarm."""
    model, claims = calibration.claims_in(regime)
    own = claims if isinstance(claims, calibration.Remembered) else None
    run = fluidq.simulate.run(model, seed=seed, events=calibration.REGIMES[regime][1], workers=1)
    evidence = Evidence(run, own)
    with switched_off(*RULES_OF_GUARDS):
        unguarded = Evidence(run, own)
        suspects, level = suspects_in(unguarded, claims, alpha_in(regime))

        def alarms(evidence):
            return any(evidence.trial(*suspect, level).check.status == "disagree" for suspect in suspects)

        needs_guards = alarms(unguarded)

    if alarms(evidence):
        yield ALL_RULES
    for rule in RULES_OF_TESTS:
        with switched_off(rule):
            if alarms(evidence):
                yield rule
    for rule in RULES_OF_GUARDS if needs_guards else ():
        with switched_off(rule):
            if alarms(Evidence(run, own)):
                yield rule


def report(regime, seeds):
    with as_if_long() if regime in MANY_PATHS else nullcontext():
        counts = Counter(finding for seed in range(seeds) for finding in findings(regime, seed))
    too_many = stats.binom.isf(0.05, seeds, alpha_in(regime))
    alarms = counts[ALL_RULES]
    worse = {rule: counts[rule] for rule in RULES_OF_TESTS | RULES_OF_GUARDS if counts[rule] > alarms}
    needed = [f"**{name_of(rule)} {n}**" if n > too_many else f"{name_of(rule)} {n}" for rule, n in worse.items()]
    row(regime, seeds, alarms, ", ".join(needed))


def name_of(rule):
    return f"`{rule.rpartition('.')[2]}`"


def main(seeds=None, *regimes):
    header("regime", "runs", "alarms", "more alarms without")
    for regime in regimes or TELLING:
        report(regime, int(seeds or TELLING[regime]))


if __name__ == "__main__":
    main(*sys.argv[1:])
