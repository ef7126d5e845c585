"""A user's claims: tables, objects and solutions, against the simulation and against fluidq's own answer."""

import copy
import math
import pickle
import threading
from functools import partial
from types import SimpleNamespace

import pytest
from scipy import stats

import fluidq
from benchmarks import calibration
from fluidq._quantities import Quantity
from fluidq.analytic.distributions import Estimate
from fluidq.compare import _validate, read_result
from fluidq.compare.claims import Claim, ClaimTable, read_claims
from fluidq.simulate import Run
from tests.helpers import KINDS, example, exponential, two_states

UNREACHABLE = example("saturated-qbd", top_level=200, down=2 * KINDS["qbd"].down)


def validate(model, events=200_000, rtol=1e-3, **claims):
    return fluidq.validate(model, seed=1, events=events, solution=SimpleNamespace(**claims), rtol=rtol)


@pytest.fixture
def table(tmp_path):
    def written(text):
        (tmp_path / "claims.csv").write_text(text)
        return tmp_path / "claims.csv"

    return written


def test_the_error_of_the_best_peer_is_caught_in_a_run_too_short_to_see_it():
    model = example("telek-example-2")
    right = fluidq.solve(model).p_full
    result = validate(model, events=20_000, p_full=1.006 * right)
    assert result.verdict == "disagree"
    assert (result.worst.solved, result.worst.relative_difference) == (right, pytest.approx(0.006))
    assert "fluidq's solution gives" in result.reason
    assert validate(model, events=20_000, p_full=1.006 * right, rtol=0.01).verdict == "agree"
    assert validate(model, events=20_000, p_full=1.006 * right, rtol=math.inf).verdict == "inconclusive"


@pytest.mark.study
def test_the_controls_ask_no_more_digits_than_rtol():
    claimed = partial(validate, two_states(), events=2_000_000, p_empty=(1 + 3e-4) / 3)
    allowed = claimed()
    assert allowed.verdict == "agree"
    assert "rtol = 0.001 allows it" in allowed.worst.note
    assert [claimed(rtol=rtol).verdict for rtol in (1e-6, math.inf)] == ["disagree"] * 2


def test_a_wide_rtol_does_not_silence_the_plain_checks():
    assert validate(two_states(), p_empty=0.4, rtol=0.5).verdict == "disagree"


@pytest.mark.parametrize(("factor", "wanted"), [(1.0005, "agree"), (1.002, "disagree"), (0, "disagree")])
def test_a_claim_that_no_run_can_reach_is_judged_by_our_solution(factor, wanted):
    assert validate(UNREACHABLE, p_full=factor * fluidq.solve(UNREACHABLE).p_full).verdict == wanted


def test_our_own_value_does_not_vouch_for_itself():
    solution = fluidq.solve(UNREACHABLE)
    sized = ClaimTable("the sized value", [Claim(Quantity("p_full"), solution.p_full, 0.0)])
    assert fluidq.validate(UNREACHABLE, seed=1, events=200_000, solution=sized).verdict == "inconclusive"
    assert math.isnan(fluidq.validate(UNREACHABLE, seed=1, events=20_000, solution=solution).rtol)


@pytest.mark.study
def test_a_solution_of_another_model_or_by_another_method_is_compared():
    model = two_states(buffer=2)
    for solution, wanted in (
        (fluidq.solve(model, method="nullspace"), "agree"),
        (fluidq.solve(model.replace(buffer=2.01)), "disagree"),
    ):
        result = fluidq.validate(model, seed=1, events=20_000, solution=solution)
        assert result.verdict == wanted
        assert result.worst.relative_difference >= 0


@pytest.mark.parametrize(
    ("written", "error"),
    [
        ("0.333", 5e-4),
        ("0.3330", 5e-5),
        ("3.3E-1", 5e-3),
        ("6.1e-9", 5e-11),
        ("1e-12", 5e-13),
        ("0.0000", 5e-5),
        ("120", 0.5),
        ("1/3", 0),
        ("0", 0),
        ("1.0", 0),
        ("0.333,0.01", 0.0105),
    ],
)
def test_a_value_is_as_exact_as_its_digits(table, written, error):
    (claim,) = read_claims(table(f"measure,point,value,tolerance\nloss_rate,,{written}"), two_states(buffer=1)).claims
    assert claim.error == pytest.approx(error + 1e-12 * claim.value, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("row", "wanted"),
    [("p_empty,,0.33", "agree"), ("p_empty,,0.3300", "disagree"), ("p_empty,,0.3300,0.004", "agree")],
)
def test_rounding_and_tolerance_are_allowed_for(table, row, wanted):
    assert fluidq.validate(two_states(), seed=1, events=200_000, solution=table(row)).verdict == wanted


@pytest.mark.parametrize(("factor", "wanted"), [(1, "agree"), (1.01, "disagree")])
def test_a_small_cdf_keeps_its_digits(table, factor, wanted):
    model = two_states(rates=[-1, 9], buffer=10)
    cdf = fluidq.solve(model).level.cdf(1)
    assert cdf < 1e-2
    claims = table(f"level.cdf,1,{factor * cdf:.6e}")
    assert fluidq.validate(model, seed=1, events=100, solution=claims).verdict == wanted


@pytest.fixture
def wrong_solver(monkeypatch):
    def solve(model, **options):
        solution = fluidq.solve(model)
        solution._known["p_empty"] = Estimate(0.4, 1e-12)
        return solution

    monkeypatch.setattr(_validate, "solve", solve)


@pytest.mark.usefixtures("wrong_solver")
@pytest.mark.parametrize(("claim", "wanted"), [(1 / 3, "agree"), (0.4, "inconclusive"), (0.2, "disagree")])
def test_the_user_is_not_blamed_if_our_solution_fails(claim, wanted):
    result = validate(two_states(), p_empty=claim)
    assert result.verdict == wanted
    assert "fluidq's own solution fails the simulation (p_empty: 0.4 against" in result.reason


def test_a_simulator_that_draws_at_other_rates_is_caught_by_the_means_of_its_controls(monkeypatch):
    right = Run.control_means

    def shifted(run):
        return [each._replace(totals=each.totals + 20 * each.standard_error * each.weights) for each in right(run)]

    monkeypatch.setattr(Run, "control_means", shifted)
    own = fluidq.validate(two_states(), seed=1, events=200_000)
    users = validate(two_states(), p_empty=1 / 3)
    assert (own.verdict, users.verdict) == ("disagree", "inconclusive")
    assert "simulator failed a test of its own" in own.reason
    assert "simulator failed a test of its own" in users.reason


@pytest.mark.parametrize(("factor", "wanted"), [(1, "agree"), (1.3, "disagree")])
def test_a_claim_on_a_model_that_we_cannot_solve_is_judged_by_simulation(factor, wanted):
    bursts = {"dist": "pareto", "shape": 2.5, "mean": 1}
    sources = [{"count": 40, "peak_rate": 1, "on": bursts, "off": exponential(3)}]
    model = fluidq.OnOff(sources=sources, capacity=12.5, buffer=0)
    loss_rate = sum((on - 12.5) * stats.binom.pmf(on, 40, 0.25) for on in range(13, 41))
    result = validate(model, events=1_000_000, loss_fraction=factor * loss_rate / 10)
    assert result.verdict == wanted
    assert math.isnan(result.worst.solved)


@pytest.mark.parametrize("rtol", [1e-3, math.inf])
@pytest.mark.parametrize(("factor", "wanted"), [(1, "agree"), (1.2, "disagree")])
def test_a_table_may_claim_a_passage_time(table, factor, wanted, rtol):
    model = calibration.reserve()
    claims = table(f"time_to_empty.cdf,5,{factor * fluidq.solve(model).time_to_empty.cdf(5):.7f}")
    assert fluidq.validate(model, seed=1, events=400_000, solution=claims, rtol=rtol).verdict == wanted


@pytest.mark.parametrize(
    ("factor", "rtol", "wanted"),
    [(1, 1e-3, "agree"), (1.01, 1e-3, "disagree"), (1, math.inf, "agree"), (0.5, math.inf, "disagree")],
)
def test_a_table_may_claim_the_chance_of_ruin(table, factor, rtol, wanted):
    model = calibration.reserve()
    claims = table(f"time_to_empty.cdf,inf,{factor * fluidq.solve(model).time_to_empty.cdf(math.inf):.7f}")
    assert fluidq.validate(model, seed=1, events=400_000, solution=claims, rtol=rtol).verdict == wanted


def test_only_a_passage_time_has_a_point_at_infinity(table):
    with pytest.raises(fluidq.ModelError, match="only a passage time"):
        read_claims(table("level,inf,0.5"), two_states())


@pytest.mark.parametrize("rtol", [-1, math.nan, "tight", None])
def test_a_bad_rtol(rtol):
    with pytest.raises(fluidq.FluidqError, match="rtol must be"):
        validate(two_states(), rtol=rtol, p_empty=1 / 3)


@pytest.mark.parametrize("is_ours", [True, False])
def test_a_result_survives_pickle_deepcopy_and_json(is_ours, tmp_path):
    level = SimpleNamespace(sf=lambda x: 2 / 3 * math.exp(-x), lock=threading.Lock())
    solution = None if is_ours else SimpleNamespace(level=level)
    result = fluidq.validate(two_states(), seed=1, events=200_000, solution=solution)
    assert result.control_checks
    for again in (
        pickle.loads(pickle.dumps(result)),
        copy.deepcopy(result),
        read_result(result.to_json(tmp_path / "r")),
    ):
        assert repr(again.to_dict()) == repr(result.to_dict())
    assert (copy.deepcopy(result).curve("level", fluidq.solve(two_states()).level.isf([0.5])) is not None) == is_ours
