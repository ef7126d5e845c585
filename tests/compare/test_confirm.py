"""A narrow failure is tested again on a fresh stream, and a gross one is not."""

import math
from types import SimpleNamespace

import pytest

import fluidq
from fluidq.simulate import Run
from tests.helpers import two_states

EVENTS = 20_000  # too few for controls, so that a claim has one check


def validate(claim, seed, alpha=0.01):
    solution = SimpleNamespace(p_empty=claim)
    return fluidq.validate(two_states(), seed=seed, events=EVENTS, solution=solution, alpha=alpha, rtol=math.inf)


@pytest.fixture
def second_runs(monkeypatch):
    made = []
    repeated = Run.repeated

    def counted(run, **options):
        made.append(run.seed)
        return repeated(run, **options)

    monkeypatch.setattr(Run, "repeated", counted)
    return made


def test_a_gross_failure_needs_no_second_run(second_runs):
    result = validate(0.6, seed=1)
    assert (result.verdict, second_runs) == ("disagree", [])
    assert "second run" not in result.reason


def test_a_gross_failure_is_seen_at_the_least_alpha():
    assert validate(0.6, seed=1, alpha=1e-12).verdict == "disagree"


@pytest.mark.study
def test_a_narrow_failure_of_a_wrong_claim_is_confirmed(second_runs):
    results = [validate(0.365, seed) for seed in range(20)]
    repeated = [result for result in results if result.worst.repeated]
    confirmed = [result for result in repeated if result.verdict == "disagree"]
    assert len(second_runs) == len(repeated)
    assert len(confirmed) >= max(5, len(repeated) - 2)
    assert all("second run on a fresh stream, which confirmed 1" in result.reason for result in confirmed)
    assert all(result.worst.p_value < result.threshold for result in confirmed)


@pytest.mark.study
def test_a_right_claim_is_cleared():
    """At this `alpha` one run in five is a close call."""
    results = [validate(1 / 3, seed, alpha=0.9) for seed in range(60)]
    cleared = [result for result in results if result.worst.repeated and result.verdict == "agree"]
    assert len(cleared) >= 4
    assert all("which confirmed none" in result.reason for result in cleared)
    assert all("a first run gave" in result.worst.note for result in cleared)
    assert sum(result.verdict == "disagree" for result in results) <= 0.9 / 21 * 60 + 3
