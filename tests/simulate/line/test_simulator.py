import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import fluidq
from fluidq.compare import strategies
from fluidq.simulate import run, sample_path
from fluidq.simulate.line import Replications
from tests.helpers import assert_close
from tests.lines import BOTTLING, NINE, THREE, TWO, line_of, reversed_line

# A repair drains just one buffer, so that levels reach their ends at the very moment of an event.
FIXED = fluidq.Line(
    machines=[{"speed": 1, "mtbf": 3, "down": {"dist": "deterministic", "value": 0.7}}] * 4, buffers=[0.7, 1.4, 0.7]
)


@st.composite
def lines(draw):
    """Any durations, and either kind of failure."""
    plain = draw(strategies.models(["line"]))
    machines = []
    for each in plain.machines:
        up, down = (draw(strategies.durations(mean)) for mean in (each.mtbf, each.mttr))
        machines.append({"speed": each.speed, "up": up, "down": down})
    return plain.replace(machines=machines, failures=draw(st.sampled_from(["operation", "time"])))


def estimate(line, events=200_000, seed=1):
    frame = run(line, seed=seed, events=events, workers=1, points={}).to_frame()
    return frame.set_index("measure")


@pytest.mark.parametrize(
    "line",
    [BOTTLING, NINE, FIXED, BOTTLING.replace(buffers=[0, 100, 0, 0]), THREE.replace(failures="time", buffers=[0, 2])],
)
def test_the_engines_report_the_same_figures(line):
    options = {"seed": 3, "events": 600, "workers": 1, "quantities": ["buffers.1.level.moment(2)"]}
    points = {"buffers.1.level": [0, 0.37 * line.buffers[1]]}
    fast, plain = (run(line, engine=engine, points=points, **options) for engine in ("compiled", "simpy"))
    assert_close(fast.to_frame().estimate, plain.to_frame().estimate, 1e-8, 1e-11)
    (moment,) = fast.quantities
    assert_close(fast.series_of(moment).estimate, plain.series_of(moment).estimate)


@settings(max_examples=15)
@given(lines())
def test_the_engines_agree_on_any_line(line):
    options = {"seed": 1, "events": 200}
    fast, plain = (sample_path(line, engine=engine, **options).to_frame() for engine in ("compiled", "simpy"))
    fast, plain = (each.duration @ each.filter(like="pace") for each in (fast, plain))
    assert_close(fast, plain, 1e-6, 1e-6 * plain.max())


def test_the_engines_give_the_same_path():
    fast, plain = (sample_path(THREE, seed=2, events=300, engine=engine).to_frame() for engine in ("compiled", "simpy"))
    fast, plain = (each[each.duration > 0].reset_index(drop=True) for each in (fast, plain))
    assert_close(fast.select_dtypes(float), plain.select_dtypes(float), atol=1e-9)
    assert fast.filter(like="state").equals(plain.filter(like="state"))
    assert set(fast["machines.1.state"]) == {"working", "down", "starved", "blocked"}


def test_two_machines_have_their_exact_figures():
    frame = estimate(TWO)
    for name, exact in (("throughput", 0.8012265920063621), ("buffers.0.level", 9.324703536623915)):
        assert abs(frame.estimate[name] - exact) < 4 * frame.standard_error[name] < 0.02 * exact


def test_machines_that_fail_by_time_are_independent():
    line = THREE.replace(failures="time", buffers=0)
    up = line.isolated_rates / line.speeds
    frame = estimate(line)
    assert_close(frame.estimate["throughput"], 0.9 * up.prod(), 0.01)
    # The middle one is starved if the first is down, though the last may be too, and is else held to the last's pace.
    assert_close(frame.estimate["machines.1.starved"], up[1] * (1 - up[0]), 0.03)
    assert_close(frame.estimate["machines.1.blocked"], up[1] * up[0] * (1 - up[2] * 0.9 / 1.1), 0.03)


def test_a_tie_is_starved():
    frame = estimate(line_of([(1, 1e9, 1), (2, 10, 1), (1, 1e9, 1)], 0), events=5000)
    assert frame.estimate["machines.1.blocked"] == 0
    assert frame.estimate["machines.1.starved"] > 0.45


@settings(max_examples=15)
@given(lines())
def test_flow_is_conserved(line):
    frame = sample_path(line, seed=1, events=300, engine="compiled").to_frame()
    made = frame.filter(like="pace").mul(frame.duration, axis=0).cumsum().to_numpy()[:-1]
    levels = frame.filter(like="level").to_numpy()
    assert_close(-np.diff(made), levels[1:], atol=1e-7 * made.max())
    assert ((levels >= 0) & (levels <= line.buffers)).all()


@pytest.mark.study
@settings(max_examples=25)
@given(lines())
def test_a_reversed_line_has_the_same_throughput(line):
    (there,) = Replications(1, 0, 16, 100_000, workers=1).throughputs([line])
    (back,) = Replications(2, 0, 16, 100_000, workers=1).throughputs([reversed_line(line)])
    assert abs(there.mean() - back.mean()) <= 5 * np.hypot(there.std(), back.std()) / 4 + 1e-9 * there.mean()


@settings(max_examples=15)
@given(lines(), st.data())
def test_more_room_never_lowers_the_output_at_any_moment(line, data):
    index = data.draw(st.integers(0, len(line.buffers) - 1))
    larger = line.replace({f"buffers.{index}": line.buffers[index] + line.speeds[0] * line.mean_downtimes[0]})
    curves = []
    for each in (line, larger):
        frame = sample_path(each, seed=1, events=300, engine="compiled").to_frame()
        output = (frame[f"machines.{len(line.buffers)}.pace"] * frame.duration).cumsum()
        curves.append(((frame.time + frame.duration).to_numpy(), output.to_numpy()))
    (times, less), (other_times, more) = curves
    shared = times <= other_times[-1]
    at_those_times = np.interp(times[shared], np.append(0, other_times), np.append(0, more))
    assert (at_those_times >= less[shared] - 1e-7 * less[-1]).all()


@pytest.mark.parametrize("line", [BOTTLING, NINE, THREE.replace(failures="time")])
def test_the_slopes_are_those_of_the_throughput(line):
    paths = Replications(1, 0, 1, 20_000, workers=1)
    sizes = line.buffers * np.linspace(1, 1.0137, len(line.buffers))  # equal sizes make kinks
    _, slopes = paths.with_slopes(line.replace(buffers=sizes))
    steps = 1e-5 * np.diag(sizes)
    above, below = (
        paths.throughputs([line.replace(buffers=sizes + sign * step) for step in steps]) for sign in (1, -1)
    )
    assert_close(slopes, (above - below)[:, 0] / 2 / steps.diagonal(), 0.01)


def test_machines_that_keep_their_offsets_are_warned_of(caplog):
    up, down = ({"dist": "deterministic", "value": value} for value in (9, 1))
    line = fluidq.Line(machines=[{"speed": 1, "up": up, "down": down}] * 2, buffers=[0.5], failures="time")
    run(line, events=10_000, seed=1, workers=1).to_frame()
    assert "keep their offsets" in caplog.text
