import json
import math

import pytest

import fluidq
from benchmarks.sizing import link
from fluidq.plan import Quantity
from tests.helpers import assert_close, two_states

BATTERY = link(input_rates=[0, 3.5], buffer=10, start={"level": 6}, horizon=8)
TANK = link(buffer=6, start={"level": 2}, horizon=8)
KEYS = {"capacity": "output_rates"}


def measured(model, name):
    return Quantity.named(name).of(fluidq.solve(model)).value


@pytest.mark.parametrize(
    ("model", "vary", "measure", "target", "greatest"),
    [
        (BATTERY, "start.level", "time_to_empty<20", 0.05, False),
        (BATTERY, "capacity", "time_to_empty<20", 0.01, True),
        (BATTERY, "buffer", "time_to_empty<40", 0.2, False),
        (BATTERY, "start.level", "final_level<=1", 0.05, False),
        (BATTERY, "capacity", "lowest_level<2", 0.05, True),
        (BATTERY, "start.level", "total_empty_time", 0.01, False),
        (TANK, "buffer", "time_to_full<8", 1e-3, False),
        (TANK, "capacity", "total_loss", 1e-3, False),
        (TANK, "start.level", "p_full_first", 0.05, True),
        (TANK, "start.level", "highest_level>5", 0.05, True),
    ],
)
def test_the_answer_is_safe_and_on_the_edge(model, vary, measure, target, greatest):
    sizing = fluidq.size(model, vary, measure, target)
    assert (sizing.basis, sizing.greatest, "greatest" in str(sizing)) == ("solution", greatest, greatest)
    past = model.replace({KEYS.get(vary, vary): sizing.value * (1 + 1e-5 if greatest else 1 - 1e-5)})
    assert measured(sizing.model, measure) <= target < measured(past, measure)


def test_the_reserve_against_ruin():
    # Falling at 1 and rising at 1, for mean times of 1/2 and 1: from the falling state, ruin has the chance exp(-x).
    reserve = two_states(rates=[1, -1], start={"level": 1, "state": 1})
    sizing = fluidq.size(reserve, "start.level", "time_to_empty<inf", 0.01)
    assert_close(sizing.value, math.log(100), 1e-6)


def test_a_battery_that_starts_full_stays_full():
    full = BATTERY.replace({"start.level": 10})
    sizing = fluidq.size(full, "buffer", "time_to_empty<20", 0.05)
    assert sizing.model.start.level == sizing.model.buffer == sizing.value < 10
    assert "starts full" in str(sizing)
    frame = fluidq.sweep(full, {"buffer": [sizing.value, 20]}, ["time_to_empty<20"])
    assert_close(frame["time_to_empty<20"][0], 0.05, 1e-5)
    assert "starts full" in frame.note[1]


def test_no_buffer_is_smaller_than_its_start():
    sizing = fluidq.size(BATTERY, "buffer", "time_to_empty<8", 0.5)
    assert sizing.value == 6
    assert "starting level" in str(sizing)
    assert fluidq.sweep(BATTERY, {"buffer": [5, 7]}, ["total_loss"]).status.tolist() == ["invalid", "ok"]


def test_a_start_that_no_buffer_makes_up_for():
    with pytest.raises(fluidq.FluidqError, match=r"best possible is 0\.\d+.*vary start\.level"):
        fluidq.size(BATTERY, "buffer", "time_to_empty<40", 1e-6)


def test_the_long_run_of_a_model_with_a_start():
    plain = link(buffer=math.inf)
    started = plain.replace(start={"level": 1}, output_rates=0.1)
    question = ("capacity", "level>3", 0.1)
    assert_close(fluidq.size(started, *question).value, fluidq.size(plain, *question).value, 1e-6)
    frame = fluidq.sweep(started, {"capacity": [0.1, 1]}, ["p_empty", "time_to_empty<inf"])
    assert frame.p_empty.isna().tolist() == [True, False]
    assert frame["time_to_empty<inf"][0] < 0.01
    assert "no steady state" in frame.note[0]


@pytest.mark.parametrize(
    ("model", "vary", "measure", "message"),
    [
        (link(), "buffer", "time_to_empty<5", "add one, such as start"),
        (link(start={"level": 1}), "capacity", "final_level>1", "add the time"),
        (BATTERY, "start.level", "p_full", "does not depend on start.level"),
        (BATTERY, "buffer", "time_to_empty", "as in time_to_empty<3600"),
        (BATTERY, "buffer", "highest_level>7", "only grows with the buffer"),
        (BATTERY, "buffer", "lowest_level<0", "lowest_level<=0"),
    ],
)
def test_a_bad_question(model, vary, measure, message):
    with pytest.raises(fluidq.FluidqError, match=message):
        fluidq.size(model, vary, measure, 0.01)


@pytest.mark.parametrize(
    ("model", "vary", "measure", "target"),
    [
        (BATTERY, "start.level", "time_to_empty<20", 0.05),
        (BATTERY, "capacity", "total_empty_time", 0.1),
        (TANK, "buffer", "time_to_full<8", 0.05),
        (TANK, "start.level", "p_full_first", 0.1),
    ],
)
@pytest.mark.study
def test_a_simulation_finds_the_same(model, vary, measure, target):
    exact = fluidq.size(model, vary, measure, target)
    simulated = fluidq.size(model, vary, measure, target, method="simulation", seed=1, events=300_000)
    low, high = simulated.interval
    assert simulated.greatest == exact.greatest
    assert abs(simulated.value - exact.value) < high - low < 0.15 * exact.value


def test_one_command_sizes_and_validates(command):
    BATTERY.save("battery.toml")
    words = ("--vary", "start.level", "--target", "time_to_empty<20=0.05", "--validate", "--events", "1e6", "--seed", 1)
    status, output, _ = command("size", "battery.toml", *words, "--json")
    facts = json.loads(output)
    assert (status, facts["verdict"], facts["measure"]) == (0, "agree", "time_to_empty<20")
