"""The compiled replay, against records that can be followed by hand."""

import math

import numpy as np
import pytest

import fluidq
from tests.helpers import assert_close
from tests.records_of_stores import HOUR, days, rows, store


def test_a_row_is_cut_where_the_store_fills_or_runs_dry():
    """From 1, the level is full at 3 after 1/2 s, and spills 2. It is dry after 3/5 s of the next row, and lacks 2."""
    solution = fluidq.solve(store([4, -5, 0, 1], buffer=3, start={"level": 1}))
    assert solution.method == "replay"
    wanted = {
        "p_full": 0.5 / 4,
        "p_empty": 1.4 / 4,
        "p_shortfall": 0.4 / 4,
        "failed_steps": 1 / 4,
        "loss_rate": 2 / 4,
        "loss_fraction": 2 / 40,
        "shortfall_rate": 2 / 4,
        "shortfall_fraction": 2 / 40,
    }
    assert_close([getattr(solution, name) for name in wanted], list(wanted.values()))
    assert_close(solution.level.mean(), (2 * 0.5 + 3 * 0.5 + 1.5 * 0.6 + 0.5) / 4)
    assert_close(solution.level.sf(2), (0.25 + 0.5 + 0.2) / 4)
    assert_close(solution.level.ppf([0.3, 0.95]), [0, 3], atol=1e-9)
    assert_close(solution.time_to_empty.mean(), 1.6)
    assert solution.p_full_first == 1


def test_efficiencies_and_limits():
    """Of 8 it takes 4 and gains 2. Of 3 it delivers 1, which costs 1.25. What the store itself loses is not spilt."""
    model = store([8, -3], buffer=9, efficiency=[0.5, 0.8], max_charge=4, max_discharge=1, start={"level": "empty"})
    solution = fluidq.solve(model)
    assert_close([solution.loss_rate, solution.shortfall_rate, solution.drift], [4 / 2, 2 / 2, 0.75 / 2])
    assert (solution.p_shortfall, solution.p_empty) == (0.5, 0)


@pytest.mark.parametrize(
    ("net", "buffer", "highest", "unmet"),
    [
        ([-2, 3, -1], 10, 10, 0),  # in balance, so it stays as high as it can
        ([-2, 4, -1], 10, 10, 0),
        ([-2, 2, -1], 10, 2, 1),  # in deficit, so it sinks to 0
        ([-2, 2, -1], 1e25, 2, 1),
        ([-2, 2, -1], math.inf, 2, 1),
    ],
)
def test_without_a_start_the_record_repeats_from_full(net, buffer, highest, unmet):
    model = store(net, buffer=buffer)
    for answers in (fluidq.solve(model), fluidq.simulate.run(model)):
        assert_close(answers.shortfall_rate, unmet / 3)
    assert fluidq.solve(model).level.isf(0) == pytest.approx(highest)


def test_small_steps_count_at_the_top_of_a_huge_store():
    assert_close(fluidq.solve(store([-2, 3], buffer=1e30)).loss_rate, 0.5)


def test_a_store_that_just_suffices_does_not_fail_by_rounding():
    assert fluidq.solve(store([-0.1] * 30, buffer=3, start={"level": "full"})).failed_steps == 0


def test_an_infinite_buffer_in_surplus_needs_a_start():
    with pytest.raises(fluidq.ModelError, match="grows with each repeat"):
        fluidq.solve(store([2, -1]))
    assert_close(fluidq.solve(store([2, -1], start={"level": 0})).level.mean(), 1.25)
    with pytest.raises(fluidq.FluidqError, match="cannot start full"):
        fluidq.solve(store([2, -1], start={"level": "full"}))


def sump(seconds, **keys):
    """It fills at 1 from 2 to 8, and a pump of 3 then takes 3 s: a cycle of 9 s."""
    pump = {"above": 8, "until": 2, "demand": 3}
    return fluidq.Recorded(supply=rows([1, 1], seconds / 2), buffer=10, regimes=[pump], **keys)


def test_a_pump_starts_and_stops_within_a_row():
    solution = fluidq.solve(sump(90, start={"level": 2}))
    assert_close([solution.switch_rate, solution.regime.pmf(1), solution.level.mean()], [1 / 9, 1 / 3, 5])
    assert not solution.approximate


def test_a_pump_that_never_comes_back_exactly_says_so():
    solution = fluidq.solve(sump(1000 * math.pi))
    assert solution.approximate
    assert abs(solution.switch_rate - 1 / 9) < solution.error("switch_rate") < 1e-3


def test_a_pump_in_a_huge_store_first_drains_it():
    assert_close(fluidq.solve(sump(90).replace(buffer=1e6 + 2)).switch_rate, 1 / 9)


def test_a_plain_threshold_holds_the_level():
    model = fluidq.Recorded(supply=rows([1, 1], 5), buffer=9, regimes=[{"above": 4, "demand": 3}], start={"level": 0})
    solution = fluidq.solve(model)
    assert_close([solution.level.mean(), solution.switch_rate], [(2 * 4 + 4 * 6) / 10, 0])


def test_each_day_is_a_path():
    """A battery of 13 hours outlasts a night from 18:00, but for those before the two dark days."""
    supply = rows(days(11, dark=[3, 7]), HOUR, start="2023-03-01")
    model = fluidq.Recorded(
        supply=supply, demand=1, buffer=13 * HOUR, start={"level": "full", "at": "18:00"}, horizon="14 h"
    )
    solution = fluidq.solve(model)
    assert_close(solution.time_to_empty.cdf(14 * HOUR), 2 / 10)
    assert_close(solution.total_empty_time, 2 * HOUR / 10)
    assert_close(solution.final_level.mean(), 8 * 5 * HOUR / 10)
    assert fluidq.validate(model).verdict == "agree"


def test_periods_wrap_round_a_repeating_record():
    solution = fluidq.solve(store([-1, -1, -2, 1, -2, 2], buffer=5))
    assert_close([solution.busy_period.mean(), solution.idle_period.mean(), solution.peak.mean()], [2.25, 0.75, 1.5])


def test_the_law_of_the_level_has_a_density_and_a_transform():
    level = fluidq.solve(store([2, -2], buffer=2)).level
    assert_close([level.pdf(1), level.var(), level.laplace(1)], [0.5, 1 / 3, (1 - np.exp(-2)) / 2])


def test_what_a_record_has_not_is_refused_by_name():
    with pytest.raises(fluidq.NotApplicableError, match="not a measure of the kind 'recorded'"):
        _ = fluidq.solve(store([1, -1], buffer=1)).delay
