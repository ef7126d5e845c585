"""Buffers that react to their level, against closed forms and against the solver of plain buffers."""

import gc
import math
import weakref

import numpy as np
import pytest

import fluidq
from tests.helpers import KINDS, LOPSIDED, assert_close, example, exponential, two_states

NUMBERS = ("drift", "p_empty", "p_full", "loss_rate", "loss_fraction")
EXACT_LAWS = ("level", "idle_period", "peak", "loss_periods", "loss_volume", "loss_time")
FLOWS = {"generator": [[0, 1, 0.5], [2, 0, 1], [1, 2, 0]], "input_rates": [0, 2, 8], "output_rates": 3}


def assert_same_steady_state(got, wanted, rtol=1e-9):
    points = [0, 0.2, 0.45, 1.1]
    for name in set(NUMBERS) & set(wanted.measures):
        assert_close(getattr(got, name), getattr(wanted, name), rtol)
    for name in set(EXACT_LAWS) & set(wanted.measures):
        law, other = getattr(got, name), getattr(wanted, name)
        assert_close(law.sf(points), other.sf(points), rtol, atol=1e-15)
        assert_close([law.mean(), law.var()], [other.mean(), other.var()], 10 * rtol)
    assert_close(got.busy_period.mean(), wanted.busy_period.mean(), rtol)
    assert_close(got.busy_period.sf(0.77), wanted.busy_period.sf(0.77), max(rtol, 1e-6))


@pytest.mark.parametrize(
    "plain",
    [LOPSIDED, fluidq.MarkovFluid(**FLOWS), KINDS["empty_generator"], KINDS["on_off"], KINDS["queue_fed"]],
    ids=["lopsided", "infinite", "empty_generator", "on_off", "queue_fed"],
)
def test_equal_regimes_change_nothing(plain):
    regimes = [{"above": 0}, {"above": 0.3}, {"above": 0.6, "until": 0.1}, {"above": 1.0, "until": 0}]
    got, wanted = fluidq.solve(plain.replace(regimes=regimes)), fluidq.solve(plain)
    assert_same_steady_state(got, wanted)
    points = [-1, 0, 0.3, 0.8, 5]
    assert_close(got.level.joint_cdf(points), wanted.level.joint_cdf(points), atol=1e-15)
    assert_close(got.level.joint_sf(points), wanted.level.joint_sf(points), atol=1e-15)
    assert_close(got.level.pdf([0.3, 0.8]), wanted.level.pdf([0.3, 0.8]))
    assert_close(got.peak.pdf([0.2, 0.8]), wanted.peak.pdf([0.2, 0.8]), 1e-5)


@pytest.mark.study
def test_equal_regimes_change_nothing_from_a_start():
    plain = LOPSIDED.replace(start={"level": 0.6, "state": 4}, horizon=2.3)
    regimes = [{"above": 0.3}, {"above": 0.6, "until": 0.1}, {"above": 1.2, "until": 0}]

    def figures(solution):
        levels = [0, 0.3, 0.6, 0.9]
        tails = [law.sf(levels) for law in (solution.final_level, solution.highest_level, solution.lowest_level)]
        numbers = [solution.p_full_first, solution.total_loss, solution.total_empty_time, solution.time_to_full.mean()]
        return np.concatenate([*tails, numbers, solution.time_to_empty.cdf([0.4, 3])])

    assert_close(figures(fluidq.solve(plain.replace(regimes=regimes))), figures(fluidq.solve(plain)), 1e-6)


def test_rules_at_the_ends_that_change_nothing():
    same = LOPSIDED.replace(full_generator=LOPSIDED.generator, on_empty=np.eye(6), on_full=np.eye(6))
    assert_same_steady_state(fluidq.solve(same), fluidq.solve(LOPSIDED))


def test_narrow_hysteresis_tends_to_a_plain_threshold():
    def solved(until):
        regime = {"above": 1.0, "until": until, "output_rates": 5}
        return fluidq.solve(fluidq.MarkovFluid(**FLOWS, buffer=2, regimes=[regime]))

    narrow, plain = solved(1 - 1e-8), solved(None)
    assert_same_steady_state(narrow, plain, rtol=1e-6)
    assert_close([narrow.switch_rate, narrow.regime.pmf(1)], [plain.switch_rate, plain.regime.pmf(1)], 1e-6)


def test_a_threshold_that_holds_the_level_is_a_top_that_loses_nothing():
    held = fluidq.solve(two_states(regimes=[{"above": 2, "rates": [-1, -3]}]))
    topped = fluidq.solve(two_states(buffer=2))
    assert_close(held.level.cdf(2) - held.level.cdf(2 - 1e-13), topped.p_full)
    assert_close([held.level.mean(), held.peak.mean()], [topped.level.mean(), topped.peak.mean()])
    assert_close(held.drift, topped.drift - topped.loss_rate)
    assert held.switch_rate == held.regime.pmf(1) == held.level.sf(2) == held.peak.sf(2) == 0


def test_the_input_while_held_is_the_mix_that_the_output_matches():
    """The second state is held at 1, where the source is throttled; the third rises on. All output is at the rate 1."""
    throttled = {"above": 1, "input_rates": [0, 0.5, 3]}
    solution = fluidq.solve(fluidq.MarkovFluid(**FLOWS | {"output_rates": 1}, buffer=2, regimes=[throttled]))
    offered = solution.loss_rate / solution.loss_fraction
    assert_close(offered - solution.loss_rate, 1 - solution.p_empty)


def test_a_deterministic_pump():
    pump = {"above": 3, "until": 0, "rates": [-2]}
    solution = fluidq.solve(fluidq.MarkovFluid(generator=[[0]], rates=[1], buffer=3, regimes=[pump]))
    assert_close([solution.switch_rate, solution.regime.mean(), solution.level.var()], [1 / 4.5, 1 / 3, 0.75])
    assert_close(solution.busy_period.cdf([4.4, 4.5, 4.6]), [0, 1, 1], atol=1e-8)
    assert_close([solution.peak.mean(), solution.loss_periods.pmf(1)], [3, 1])
    assert solution.idle_period.mean() == solution.loss_time.mean() == solution.p_full == 0


def test_the_periods_add_up_to_the_shares_of_time():
    jumps = {
        "on_empty": [[0.3, 0.5, 0.2], [0, 1, 0], [0, 0, 1]],
        "on_full": [[1, 0, 0], [0.6, 0.4, 0], [0.5, 0.2, 0.3]],
    }
    regime = {"above": 1.5, "until": 0.5, "rates": [-1, 0, 1]}
    model = fluidq.MarkovFluid(generator=FLOWS["generator"], rates=[-2, 0.5, 3], buffer=2, regimes=[regime], **jumps)
    solution = fluidq.solve(model)
    cycle = solution.busy_period.mean() + solution.idle_period.mean()
    means = [solution.idle_period.mean(), solution.loss_time.mean(), solution.loss_volume.mean()]
    assert_close(np.array(means) / cycle, [solution.p_empty, solution.p_full, solution.loss_rate])
    assert_close(solution.idle_period.cdf(0), 0.7)
    assert_close(solution.loss_periods.sf(0), solution.peak.sf(2 - 1e-12))


def test_a_hundred_regimes_with_a_far_tail():
    regimes = [{"above": 2 * step, "until": max(2 * step - 5, 0)} for step in range(1, 100)]
    level = fluidq.solve(two_states(regimes=regimes)).level
    points = np.array([1.0, 99.0, 500.0])
    assert_close(level.sf(points), 2 / 3 * np.exp(-points), 1e-10)


def test_a_level_that_lives_far_from_zero_keeps_its_variance():
    """Under the threshold the level is the mirror image of what it is over it."""
    model = fluidq.MarkovFluid(generator=[[0, 1], [1, 0]], rates=[-1, 2], regimes=[{"above": 1e7, "rates": [-2, 1]}])
    solution = fluidq.solve(model)
    assert_close([solution.level.mean(), solution.level.var(), solution.regime.pmf(1)], [1e7, 8, 0.5])


def test_wells_too_deep_to_weigh_are_refused():
    regimes = [{"above": 5000, "rates": [-1, 3]}]
    model = fluidq.MarkovFluid(generator=[[0, 1], [1, 0]], rates=[-3, 1], buffer=10000, regimes=regimes)
    with pytest.raises(fluidq.SolverError, match="two parts of the buffer"):
        _ = fluidq.solve(model).p_empty


def test_an_infinite_driver_with_a_spare_link():
    keys = {"arrival_rate": 0.3, "service": exponential(1), "rate_per_server": 2, "capacity": 0.5}
    regimes = [{"above": 2, "until": 0.5, "capacity": 1.5}]
    endless = fluidq.solve(fluidq.QueueFed(**keys, regimes=regimes))
    finite = fluidq.solve(fluidq.QueueFed(**keys, regimes=regimes, places=45))
    assert_close([endless.switch_rate, endless.level.sf(3)], [finite.switch_rate, finite.level.sf(3)], 1e-8)
    with pytest.raises(fluidq.ModelError, match="grows without bound"):
        fluidq.solve(fluidq.QueueFed(**keys, regimes=[{"above": 2, "capacity": 0.4}], places=45))


def test_a_measure_that_is_not_covered_says_so_by_name():
    solution = fluidq.solve(example("video"))
    assert "valley" not in solution.measures
    with pytest.raises(fluidq.NotApplicableError, match=r"no method gives valley .* `simulate` does"):
        _ = solution.valley


def test_both_machines_of_the_line_have_one_throughput():
    """A machine that wears in step with its pace is down for a fixed time for each part that it makes."""
    solution = fluidq.solve(example("production-line"))
    throughput = solution.loss_rate / solution.loss_fraction - solution.loss_rate
    _, second_down, first_down, both_down = solution.level.joint_cdf(math.inf)
    assert_close(first_down + both_down, throughput / 1.2 * 10 / 50)
    assert_close(second_down + both_down, throughput / 1.0 * 12.5 / 100)


def test_the_regime_is_known_jointly_with_the_state():
    """Past a plain threshold that holds no state, the regime follows from the level."""
    regimes = [{"above": 0.5, "generator": [[0, 3, 1], [1, 0, 1], [0.5, 2, 0]]}, {"above": 1.5, "output_rates": 5}]
    solution = fluidq.solve(fluidq.MarkovFluid(**FLOWS, buffer=3, regimes=regimes))
    assert_close(solution.regime.joint_cdf([-1, 0, 1, 2]), solution.level.joint_cdf([-1, 0.5, 1.5, 3]), atol=1e-15)
    assert_close(solution.regime.joint_sf([0, 1]), solution.level.joint_sf([0.5, 1.5]), atol=1e-15)


def ring(states, regimes, **keys):
    """A chain that goes round in a circle, in a buffer of 1 with so many plain thresholds."""
    generator = np.roll(np.eye(states), 1, axis=1)
    rates = np.where(np.arange(states) % 2, 1.0, -2.0)
    tables = [{"above": above, "rates": rates * (1 + above)} for above in np.linspace(0, 1, regimes + 2)[1:-1]]
    return fluidq.MarkovFluid(generator=generator, rates=rates, buffer=1, regimes=tables, **keys)


def test_more_slabs_than_memory_holds_are_refused_before_any_is_made():
    with pytest.raises(fluidq.LimitError, match=r"entries in the matrices of this buffer.*fewer states or regimes"):
        fluidq.solve(ring(700, regimes=100)).p_empty  # noqa: B018


@pytest.mark.study
def test_validate_skips_a_passage_that_is_slow_to_set_up():
    result = fluidq.validate(ring(300, regimes=12, start={"level": 0.5}), seed=1, events=20_000)
    skipped = {check.measure for check in result.checks if check.note == "too slow to solve"}
    assert {"time_to_empty", "p_full_first", "busy_period", "loss_time"} <= skipped
    assert "p_empty" not in skipped


@pytest.mark.study
def test_no_long_search_for_oscillating_modes_is_made_to_learn_that_a_horizon_is_slow(monkeypatch):
    monkeypatch.setattr("fluidq.analytic.network._modes.OscillatingModes._probe", lambda *_: pytest.fail("it searched"))
    model = fluidq.QueueFed(
        arrival_rate=3,
        service={"dist": "erlang", "shape": 3, "mean": 0.5},
        servers=3,
        rate_per_server=0.5,
        capacity=0.3,
        regimes=[{"above": 3, "until": 2.997, "capacity": 5}],
        start={"level": 0},
        horizon=11.25,
    )
    result = fluidq.validate(model, seed=1, events=200_000)
    assert "final_level" in {check.measure for check in result.checks if check.note == "too slow to solve"}


def test_a_solution_is_freed_without_waiting_for_the_garbage_collector():
    solution = fluidq.solve(example("pump"))
    law = weakref.ref(solution.level)
    gc.disable()
    try:
        del solution
        assert law() is None
    finally:
        gc.enable()
