"""What a run cannot show, and what it can still judge when it is too short for the rest."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

import fluidq
from benchmarks import calibration
from tests.helpers import example, exponential


def statuses(result, query):
    return set(result.to_frame().query(query).status)


def least_detectable(result, measure):
    return result.to_frame().query(f"measure == '{measure}' and statistic != 'sf'").detectable.min()


@pytest.mark.study
def test_the_controls_see_a_thousandth_at_zero_drift():
    result = fluidq.validate(example("telek-example-2"), seed=1, events=10**7)
    assert result.verdict == "agree"
    assert max(least_detectable(result, "p_empty"), least_detectable(result, "level")) < 1e-3


@pytest.mark.study
def test_a_load_near_1_is_judged_by_the_controls_alone():
    result = fluidq.validate(calibration.three_states(0.99, math.inf), seed=1, events=10**7)
    assert result.verdict == "agree"
    assert max(least_detectable(result, "p_empty"), least_detectable(result, "level")) < 0.01
    assert statuses(result, "measure == 'level' and sampling == 'plain'") == {"not tested"}
    assert "too short for those: neighbouring batches are correlated" in result.reason


def test_busy_periods_are_judged_while_the_level_is_not():
    model = calibration.three_states(0.99, math.inf)
    right, wrong = (
        fluidq.validate(model, seed=1, events=200_000, solution=fluidq.solve(solved), rtol=math.inf)
        for solved in (model, model.replace(generator=3 * model.generator))
    )
    assert (right.verdict, wrong.verdict) == ("inconclusive", "disagree")
    assert statuses(right, "measure == 'level'") == {"not tested"}
    assert "agree" in statuses(right, "measure == 'peak'")


@pytest.mark.parametrize(("rtol", "wanted"), [(1e-3, "agree"), (math.inf, "inconclusive")])
def test_a_metastable_set_that_the_run_never_met_leaves_it_unjudged(rtol, wanted, tmp_path):
    """The upper one holds 0.16% of the time, and a tenth of the mean level."""
    model = calibration.two_wells(barrier=30, depth=22)
    solution = fluidq.solve(model)
    assert fluidq.simulate.run(model, seed=1, events=200_000).level.mean() < 0.95 * solution.level.mean()
    assert fluidq.validate(model, seed=1, events=200_000).verdict == "inconclusive"
    (tmp_path / "claims.csv").write_text(f"level,,{solution.level.mean()!r}\nlevel,40,{float(solution.level.sf(40))!r}")
    assert fluidq.validate(model, seed=1, events=200_000, solution=tmp_path / "claims.csv", rtol=rtol).verdict == wanted


def test_a_run_in_the_lesser_well_is_not_judged():
    result = fluidq.validate(calibration.two_wells(barrier=30, depth=40), seed=1, events=200_000)
    assert result.verdict == "inconclusive"
    assert "where the run has seldom been" in result.reason


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("in_a_table", [False, True])
@pytest.mark.study
def test_a_run_that_a_sticky_floor_holds_is_not_judged(in_a_table, seed, tmp_path):
    model = calibration.sticky_floor()
    table = tmp_path / "claims.csv"
    table.write_text(f"p_empty,,{fluidq.solve(model).p_empty!r}")
    result = fluidq.validate(model, seed=seed, events=2_000_000, solution=table if in_a_table else None, rtol=math.inf)
    assert result.verdict == "inconclusive"


def test_a_checkpoint_that_counts_only_the_points_of_a_table_is_resumed(tmp_path):
    model = calibration.sticky_floor().replace(buffer=3)
    table, checkpoint = tmp_path / "claims.csv", tmp_path / "run.npz"
    table.write_text(f"level,1,{float(fluidq.solve(model).level.sf(1))!r}")
    run = fluidq.simulate.run(model, seed=1, events=200_000, points={"level": [1]}, checkpoint=checkpoint)
    result = fluidq.validate(model, events=200_000, solution=table, checkpoint=checkpoint)
    assert result.verdict == "agree"
    assert run.level.sf(1) in [check.estimate for check in result.checks]


@pytest.mark.study
def test_a_run_that_a_sticky_top_holds_is_not_judged():
    """The level has almost no drift, and the pilot stays in the highest hundredth of the buffer."""
    model = fluidq.MarkovFluid(
        generator=[[0, 0.0075, 150, 17.5], [25, 0, 225, 0.02], [75, 5, 0, 0.0175], [0.35, 75, 2.5, 0]],
        input_rates=[0, 33.4034469, 3.25, 2.75],
        output_rates=3.25,
        buffer=1000,
        full_generator=[[0, 4, 0, 0], [0, 0, 1.25, 0], [0, 0, 0, 0.5], [0.25, 0, 0, 0]],
    )
    assert fluidq.solve(model).level.cdf(900) > 0.5
    assert fluidq.simulate.run(model, seed=1, events=10**7).level.mean() > 900
    assert fluidq.validate(model, seed=1, events=10**7).verdict == "inconclusive"


@pytest.mark.parametrize(("capacity", "wanted"), [(0.2, "inconclusive"), (3, "agree")])
def test_without_a_solution_a_regime_that_could_trap_the_level_leaves_the_run_unjudged(capacity, wanted):
    sources = [{"count": 2, "peak_rate": 1, "on": {"dist": "uniform", "low": 0, "high": 2}, "off": exponential(3)}]
    model = fluidq.OnOff(sources=sources, capacity=1.5, buffer=99, regimes=[{"above": 50, "capacity": capacity}])
    assert fluidq.validate(model, seed=1, events=200_000, solution=SimpleNamespace(drift=-1)).verdict == wanted


def test_a_sparse_chain_shows_its_unseen_states():
    """A ring of 3,000 states, one of which leads once in a long while to a state that lasts as long."""
    size = 3000
    ring = np.arange(size)
    rates = np.append(np.where(ring % 2, 0.5, -1.0), 1.0)
    verdicts = []
    for stay in (1.0, 1e12):
        moves = (
            np.append(np.ones(size), [1e-9, 1 / stay]),
            (np.append(ring, [0, size]), np.append((ring + 1) % size, [size, 0])),
        )
        model = fluidq.MarkovFluid(generator=sparse.csr_array(moves), rates=rates, buffer=2)
        claims = SimpleNamespace(drift=-0.25)
        verdicts.append(fluidq.validate(model, seed=1, events=200_000, solution=claims, rtol=math.inf).verdict)
    assert verdicts == ["agree", "inconclusive"]


def test_a_model_without_a_steady_state_is_judged_from_its_start():
    result = fluidq.validate(calibration.reserve(), seed=1, events=400_000)
    assert result.verdict == "agree"
    assert {check.sampling for check in result.checks if check.status == "agree"} == {"paths"}
    assert statuses(result, "measure == 'level'") == {"not applicable"}
    assert statuses(result, "measure == 'time_to_empty' and statistic == 'mean'") == {"not tested"}


@pytest.mark.study
def test_every_measure_from_a_start_is_tested():
    result = fluidq.validate(calibration.from_a_start(), seed=1, events=2_000_000)
    tested = {check.measure for check in result.checks if check.status == "agree"}
    assert tested >= {name for name, measure in fluidq.measures.MEASURES.items() if measure.over == "paths"}
    assert statuses(result, "measure in ('time_to_empty', 'time_to_full') and statistic == 'mean'") == {"agree"}


def test_a_plain_model_lists_no_measure_of_a_start_or_of_regimes():
    result = fluidq.validate(example("zero-rates-finite"), seed=1, events=20_000)
    assert not {check.measure for check in result.checks} & {"regime", "switch_rate", "final_level", "time_to_empty"}


@pytest.mark.parametrize("regimes", [None, [{"above": 1, "output_rates": 1.1}]])
def test_a_run_within_one_spell_of_quick_events_is_too_short(regimes):
    result = fluidq.validate(calibration.quick_spell(regimes), seed=1, events=200_000)
    assert result.verdict == "inconclusive"
    assert result.events_needed > 1e9  # the events of one spell


@pytest.mark.study
def test_a_run_within_one_spell_of_lost_arrivals_is_too_short():
    model = fluidq.FiniteQBD(
        up=[[0.014444444444444437, 0.9999999999999999], [0, 0]],
        local=[[0, 7.5e-13], [5e-20, 0]],
        down=[[0, 0], [0, 4e-15]],
        top_level=1,
        local_top=[[0, 1.5e-15], [1.5e-15, 0]],
    )
    assert fluidq.validate(model, seed=3625200751, events=2_000_000).verdict == "inconclusive"


def test_a_rare_jump_that_the_run_never_met_is_no_false_alarm():
    """It takes no time, and carries most of the loss."""
    flood = {"direction": "up", "rates": 1e-9, "size": exponential(1e10)}
    model = fluidq.MarkovFluid(generator=[[0, 1], [2, 0]], rates=[-1, 1], buffer=0, jumps=[flood])
    result = fluidq.validate(model, seed=1, events=20_000, solution={"loss_rate": 1 / 3 + 10}, rtol=math.inf)
    assert result.verdict == "inconclusive"
