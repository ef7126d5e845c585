import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import fluidq
from benchmarks import calibration, power
from fluidq.analytic._series import Series
from fluidq.compare import read_result
from tests.helpers import DURATIONS, KINDS, example, two_states


def verdict(model, events=200_000, rtol=1e-3, **claims):
    return fluidq.validate(model, seed=1, events=events, solution=SimpleNamespace(**claims), rtol=rtol).verdict


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.study
def test_every_kind_agrees_on_every_measure_with_each_engine(kind, engine):
    result = fluidq.validate(KINDS[kind], seed=1, events=200_000, engine=engine)
    assert result.verdict == "agree", result
    agreed = {check.measure for check in result.checks if check.status == "agree"}
    assert agreed - {"psi"} == set(fluidq.solve(KINDS[kind]).measures) - {"decay_rate"}
    assert all(check.note for check in result.checks if check.status in ("not applicable", "not tested"))
    assert 0 < result.detectable < 0.1


@pytest.mark.parametrize("name", fluidq.examples.names())
@pytest.mark.study
def test_every_example_agrees(name):
    events = 10_000_000 if "figure-1" in name else 2_000_000
    assert fluidq.validate(fluidq.examples.path(name), seed=1, events=events).verdict == "agree"


@pytest.mark.study
def test_zero_drift_agrees_with_simpy():
    assert fluidq.validate(example("telek-example-2"), seed=1, engine="simpy").verdict == "agree"


@pytest.mark.parametrize("keys", DURATIONS[3:], ids=lambda keys: keys["dist"])
@pytest.mark.study
def test_every_duration_agrees_in_a_mountain(keys):
    assert fluidq.validate(example("fixed-bursts", high=keys), seed=1, events=400_000).verdict == "agree"


@pytest.mark.parametrize("regime", [name for name, (_, events) in calibration.REGIMES.items() if events <= 1_000_000])
@pytest.mark.study
def test_false_alarms_are_rare(regime):
    verdicts = [calibration.outcome(regime, seed).verdict for seed in range(12)]
    assert stats.binom.sf(verdicts.count("disagree") - 1, len(verdicts), calibration.ALPHA) > 1e-3
    assert regime not in calibration.ORDINARY or "inconclusive" not in verdicts


@pytest.mark.parametrize(("fault", "side"), power.FAULTS)
@pytest.mark.parametrize("ours", [False, True])
@pytest.mark.study
def test_a_planted_fault_is_caught(fault, side, ours):
    assert power.caught(fault, side, 200_000, seed=1, ours=ours)


@pytest.mark.study
def test_an_error_of_the_stated_size_is_detected():
    model = two_states()
    size = fluidq.validate(model, seed=0, events=200_000, solution=SimpleNamespace(p_empty=1 / 3)).detectable
    caught = [
        fluidq.validate(
            model, seed=seed, events=200_000, solution=SimpleNamespace(p_empty=(1 + size * share) / 3)
        ).verdict
        for share in (1, 0.2)
        for seed in range(20)
    ]
    assert caught[:20].count("disagree") >= 14
    assert caught[20:].count("disagree") <= 4


@pytest.mark.study
def test_too_short_a_run_says_how_long_it_should_be():
    model = calibration.three_states(0.95, math.inf)
    short = fluidq.validate(model, seed=1, events=50_000)
    assert "too short" in short.reason
    assert short.to_frame().query("measure == 'level'").status.eq("not tested").all()
    assert f"{short.events_needed:.0e} events" in short.reason
    enough = fluidq.validate(model, seed=1, events=short.events_needed)
    assert (enough.verdict, enough.events_needed) == ("agree", None)
    assert fluidq.validate(model, seed=1, events=1).verdict == "inconclusive"


def test_a_fault_in_our_own_solution_is_caught():
    assert power.caught("the buffer off by 1%", "solver", 200_000, seed=1, ours=True)


def test_a_state_that_the_run_never_met_is_no_false_alarm():
    assert fluidq.validate(calibration.nearly_decomposable(1e-9), seed=1, events=200_000).verdict == "inconclusive"


@pytest.mark.study
def test_a_heavy_tail_leaves_the_mean_untested():
    checks = fluidq.validate(calibration.pareto(2.5), seed=1, events=400_000).to_frame().query("measure == 'level'")
    assert "heavy tail" in checks.query("statistic == 'mean'").note.item()
    assert (checks.status == "agree").sum() >= 4


def test_a_users_own_formula():
    model = two_states()
    assert verdict(model, level=SimpleNamespace(cdf=lambda x: 1 - 2 / 3 * math.exp(-x))) == "agree"
    assert verdict(model, idle_period=stats.expon(), p_empty=np.float64(1 / 3)) == "agree"
    assert verdict(model, idle_period=stats.gamma(1.1, scale=1 / 1.1)) == "disagree"
    with pytest.raises(fluidq.FluidqError, match="none of the measures"):
        verdict(model, p_emtpy=1 / 3)


@pytest.mark.parametrize("claim", [1e-12, 0, 1, 1.2, -0.1, math.nan, math.inf])
def test_an_absurd_claim_disagrees(claim):
    assert verdict(two_states(), p_empty=claim) == "disagree"
    assert verdict(two_states(), level=SimpleNamespace(sf=lambda x: claim)) == "disagree"


def test_a_claim_that_cannot_be_tested_is_no_agreement():
    model = example("saturated-qbd", top_level=200, down=2 * KINDS["qbd"].down)
    assert verdict(model, rtol=math.inf, p_full=1e-30) == "inconclusive"


def test_the_methods_are_held_against_each_other(monkeypatch):
    result = fluidq.validate(two_states(), seed=1, events=200_000)
    agreeing = {check.method for check in result.method_checks if check.status == "agree"}
    assert agreeing == {"projection", "series", "uniformization"}
    right = Series._terms
    monkeypatch.setattr(Series, "_terms", lambda *arguments: right(*arguments) * (1 + 1e-6))
    assert "by the method 'series'" in fluidq.validate(two_states(), seed=1, events=200_000).reason


@pytest.mark.parametrize(
    ("table", "wanted"),
    [
        (
            "measure,point,value,tolerance\np_empty,,0.33,0.005\nlevel,1,0.24525\nlevel.cdf,1,0.75475\nlevel,,0.66667",
            "agree",
        ),
        ("Measure;Point;Value\nlevel;1;0,26", "disagree"),
        ("level,1,0.26,0.02", "agree"),
        ("level,30,6.2384e-14", "agree"),
        ("p_empty,,0.33333\ndelay,1,0.5", "inconclusive"),
    ],
)
def test_a_table_of_claims(tmp_path, table, wanted):
    (tmp_path / "claims.csv").write_text(table)
    assert fluidq.validate(two_states(), seed=1, events=1_000_000, solution=tmp_path / "claims.csv").verdict == wanted


@pytest.mark.parametrize(
    ("row", "message"),
    [("levl,1,0.2", "did you mean 'level'"), ("drift,1,0.2", "is one number"), ("level,1,", "missing")],
)
def test_a_bad_table_of_claims(tmp_path, row, message):
    (tmp_path / "claims.csv").write_text(f"measure,point,value\np_empty,,0.3\n{row}")
    with pytest.raises(fluidq.ModelError, match=f"line 3: .*{message}"):
        fluidq.validate(two_states(), solution=tmp_path / "claims.csv")


@pytest.mark.study
def test_a_result_survives_json(tmp_path):
    result = fluidq.validate(calibration.pareto(1.5), seed=1, events=20_000)
    again = read_result(result.to_json(tmp_path / "result.json"))
    assert again.to_frame().equals(result.to_frame())
    assert (again.model, again.reason, again.versions) == (result.model, result.reason, result.versions)


@pytest.mark.study
def test_a_level_that_never_moved_is_no_false_alarm():
    model = fluidq.FiniteQBD(
        up=[[0.02, 0], [0, 0]], local=[[0, 2500], [37500, 0]], down=[[0, 0], [0, 0.5]], top_level=100
    )
    assert {fluidq.validate(model, seed=seed, events=200_000).verdict for seed in range(8)} == {"inconclusive"}


@pytest.mark.study
def test_a_slow_walk_is_no_false_alarm_when_most_of_its_time_is_spent_at_the_floor():
    local = [[0, 4, 0, 0], [0, 0, 2.5, 0], [0, 0, 0, 0.00325], [32.5, 0, 0, 0]]
    down = [[1, 0.175, 0.035, 22.5], [0.25, 0.0005, 35, 12.5], [0.0035, 0.00175, 2.75, 37.5], [0.4, 0.2, 2.75, 0.2]]
    up = [[36.61708842554648, 0, 0, 0], *[[0, 0, 0, 0]] * 3]  # for zero drift
    model = fluidq.FiniteQBD(up=up, local=local, down=down, top_level=10**6)
    assert {fluidq.validate(model, seed=seed, events=200_000).verdict for seed in range(20)} == {"inconclusive"}
