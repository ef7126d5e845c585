import numpy as np
import pytest

import fluidq
from fluidq.simulate._counted import Counted
from fluidq.simulate._draws import stream
from fluidq.simulate._simulator import EMPTY, simulator_of
from fluidq.simulate.priority._path import LinkPath
from fluidq.simulate.priority._reference import Traffic
from tests.helpers import DURATIONS, assert_close, exponential

MIXED = fluidq.Priority(
    capacity=2.5,
    generator=[[0, 2, 1], [1, 0, 1], [2, 1, 0]],
    classes=[
        {"input_rates": [2.8, 0.5, 0.0]},
        {"sources": [{"count": 2, "peak_rate": 1, "on": DURATIONS[2], "off": exponential(2.5)}]},
        {"input_rates": [0.0, 0.9, 0.1]},
    ],
)


def test_a_path_worked_by_hand():
    """The high class builds up 1, and is empty at time 2. The low one has 2 by then, less what its buffer spills."""
    model = MIXED.replace(capacity=2, classes=[{"input_rates": 0.1}, {"input_rates": 0.1, "buffer": 1.5}])
    frame = LinkPath(model, Traffic(np.array([1.0, 3.0]), np.array([[3.0, 1.0], [1.0, 1.0]])), [0, 0]).to_frame()
    high, low = (frame[frame["class"] == index] for index in (0, 1))
    assert (high.time.tolist(), high.end_level.tolist()) == ([0, 1, 2], [1, 0, 0])
    assert (low.time.tolist(), low.end_level.tolist(), low.lost.sum()) == ([0, 1, 1.5, 2], [1, 1.5, 1.5, 1.5], 0.5)


def test_given_the_same_draws_both_engines_report_the_same():
    model = MIXED.replace({"classes.0.buffer": 0.1, "classes.2.buffer": 0.8, "classes.1.sources.0.on": DURATIONS[9]})
    simulator = simulator_of(model, "compiled")
    points = {name: np.array([0.0, 0.05, 0.6]) for name in simulator.rows if name.endswith(("level", "delay"))}
    counted, sizes = Counted.at(simulator.rows, points), np.array([7000, 1, 9000])
    compiled = simulator.sums(stream(1, 0, 0), sizes, EMPTY, counted, lambda _: None)
    defined = simulator.path(stream(1, 0, 0), sizes.sum(), EMPTY).batch_sums(sizes, counted)
    assert_close(compiled.sum(0), defined.sum(0), 1e-6)


@pytest.mark.parametrize(
    ("engine", "events"), [("compiled", 2_000_000), pytest.param("simpy", 300_000, marks=pytest.mark.study)]
)
def test_each_class_validates(engine, events):
    result = fluidq.validate(MIXED, seed=1, events=events, engine=engine)
    assert result.verdict == "agree"
    agreed = {check.measure for check in result.checks if check.status == "agree"}
    assert agreed >= {f"classes.{index}.{name}" for index in range(3) for name in ("level", "delay", "p_empty")}


def test_the_commands_name_an_unstable_class(command):
    MIXED.replace({"classes.2.input_rates": 2}).save("link.toml")
    for words in ("validate", "simulate"):
        _, output, errors = command(words, "link.toml", "--seed", 1, "--events", "1e5")
        assert "class 2 is unstable" in output + errors


def test_importance_sampling_refuses_classes_by_name():
    with pytest.raises(fluidq.NotApplicableError, match="does not cover priority classes"):
        fluidq.simulate.rare_events(MIXED)


def test_a_run_names_a_class_that_the_keys_do_not_show_to_be_unstable():
    model = MIXED.replace(classes=[{"input_rates": [2.8, 0.5, 0.0], "buffer": 1}, {"input_rates": 2}])
    run = fluidq.simulate.run(model, seed=1, events=100_000)
    assert 0 < run.classes[0].p_empty < 1
    with pytest.raises(fluidq.NotApplicableError, match=r"classes\.1 is unstable"):
        _ = run.classes[1].level
