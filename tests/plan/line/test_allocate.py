import json

import numpy as np
import pytest

import fluidq
from fluidq.plan.line import advice_for
from tests.helpers import assert_close, two_states
from tests.lines import BOTTLING, NINE, THREE, TWO, line_of

QUICK = {"seed": 1, "events": 200_000, "workers": 1}


def test_the_room_goes_where_the_solution_is_best():
    line = line_of([(1.5, 50, 1), (1, 20, 3), (1, 20, 3)], 1)
    found = fluidq.allocate(line, total=10, **QUICK)
    assert_close(found.model.buffers.sum(), 10, 1e-12)
    best = max(fluidq.solve(line.replace(buffers=[x, 10 - x])).throughput for x in np.arange(0.25, 3, 0.25))
    assert_close(fluidq.solve(found.model).throughput, best, 3e-4)
    assert found.given_throughput < found.equal_throughput < found.interval[0] < found.throughput
    assert not found.warnings


def test_two_machines_get_just_the_room_that_they_need():
    found = fluidq.allocate(TWO, throughput=0.8012265, **QUICK)
    assert found.total == found.model.buffers[0] == 15


@pytest.mark.study
@pytest.mark.parametrize("line", [THREE, THREE.replace(failures="time")])
def test_the_least_room_reaches_the_throughput(line):
    found = fluidq.allocate(line, throughput=0.78, seed=1, events=10**6, workers=1)
    assert 0.78 < found.interval[1] < 0.784
    less = found.model.replace(buffers=0.9 * found.model.buffers)
    assert fluidq.simulate.run(less, seed=2, events=10**6, workers=1, points={}).throughput < 0.78


@pytest.mark.study
def test_a_symmetric_line_gets_most_room_in_the_middle():
    sizes = fluidq.allocate(line_of([(1, 20, 5)] * 6, 0), total=30, seed=1, events=10**6, workers=1).model.buffers
    assert_close(sizes, sizes[::-1], atol=0.6)
    assert sizes[2] > sizes[0] + 1


@pytest.mark.parametrize("goal", [{"total": 0}, {"throughput": 0.1}])
def test_no_room_may_be_the_answer(goal):
    assert not fluidq.allocate(NINE, **goal, seed=1, events=10**4, workers=1).model.buffers.any()


@pytest.mark.parametrize(
    ("model", "goal", "message"),
    [
        (BOTTLING, {"throughput": 450}, "the best possible is 440.816, which is what filler makes alone"),
        (BOTTLING, {}, "exactly one of"),
        (BOTTLING, {"total": 1, "throughput": 1}, "exactly one of"),
        (BOTTLING, {"total": -1}, "0 or more"),
        (BOTTLING, {"total": float("nan")}, "finite"),
        (two_states(), {"total": 1}, "kind 'line'"),
    ],
)
def test_a_bad_question_is_refused(model, goal, message):
    with pytest.raises(fluidq.FluidqError, match=message):
        fluidq.allocate(model, **goal)


def test_the_gains_are_those_of_the_exact_solution():
    advice = advice_for(TWO, seed=1, events=200_000, workers=1)
    changes = {
        ("speed", 0): {"machines.0.speed": 1.43},
        ("speed", 1): {"machines.1.speed": 1.1},
        ("repair", 0): {"machines.0.mttr": 9},
        ("repair", 1): {"machines.1.mttr": 11.25},
        ("room", 0): {"buffers": 16.5},
    }
    exact = {key: fluidq.solve(TWO.replace(each)).throughput / 0.8012265920063621 - 1 for key, each in changes.items()}
    assert [(each.lever, each.position) for each in advice.gains] == sorted(exact, key=exact.get, reverse=True)
    assert all(abs(each.gain - exact[each.lever, each.position]) < 2 * each.margin for each in advice.gains)
    assert (advice.bottleneck, advice.rivals) == (1, [])


@pytest.mark.study
def test_the_command_saves_the_line_and_writes_its_page(command, tmp_path):
    BOTTLING.replace({"machines.filler.name": "<b>$\\fill$"}).save("line.toml")
    words = ["allocate", "line.toml", "--total", 3300, "--events", "2e5", "--seed", 1, "--save", "best.toml", "--json"]
    status, output, _ = command(*words)
    facts = json.loads(output)
    assert status == 0
    assert fluidq.load("best.toml").buffers.tolist() == facts["buffers"]
    assert facts["throughput"] > facts["equal_throughput"] > facts["given_throughput"]
    assert '<b id="bottleneck">&lt;b&gt;$\\fill$</b>' in (tmp_path / facts["report"]).read_text()


@pytest.mark.study
def test_a_line_without_a_solution_gets_its_page_as_it_is(command, tmp_path):
    BOTTLING.replace(failures="time").save("line.toml")
    status, output, errors = command("allocate", "line.toml", "--keep", "--events", "1e5", "--seed", 1, "--json")
    facts = json.loads(output)
    assert (status, facts["buffers"]) == (0, BOTTLING.buffers.tolist())
    assert "warning" not in errors
    assert '<b id="bottleneck">filler</b>' in (tmp_path / facts["report"]).read_text()


@pytest.mark.parametrize("failures", ["operation", pytest.param("time", marks=pytest.mark.study)])
def test_a_line_is_swept(failures):
    line = TWO.replace(failures=failures)
    frame = fluidq.sweep(line, {"buffers.0": [0, 15]}, ["throughput", "buffers.0.level>5"], events=10**5, seed=1)
    assert set(frame.status) == {"ok" if failures == "operation" else "simulated"}
    assert frame.filter(like="throughput simulated").iloc[1, 0] > frame.filter(like="throughput simulated").iloc[0, 0]


def test_stock_that_drains_from_huge_buffers_is_no_throughput():
    line = line_of([(1.1, 50, 5), (1, 40, 4), (1.2, 30, 5)], 10)
    found = fluidq.allocate(line, total=1e6, **QUICK)
    assert found.interval[0] < found.interval[1] <= 40 / 44
    assert_close(found.throughput, 40 / 44, 0.003)
    assert "too short for buffers this large" in found.warnings[0]


def test_sizing_an_approximation_goes_all_the_way_to_the_target():
    line = line_of([(1.1, 50, 5), (1, 40, 4), (1.2, 30, 5)], 10)
    sizing = fluidq.size(line, "buffers.0", "machines.1.starved", 0.02)
    assert_close(sizing.achieved + fluidq.solve(sizing.model).error("machines.1.starved"), 0.02, 1e-4)
