import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import fluidq
from fluidq.analytic.line import _iteration
from fluidq.analytic.line._stations import stations_of
from fluidq.compare import strategies
from tests.helpers import assert_close
from tests.lines import BOTTLING, NINE, THREE, TWO, line_of, reversed_line

lines = strategies.models(["line"])


def test_two_machines_are_exact():
    solution = fluidq.solve(TWO)
    assert not solution.approximate
    assert_close(solution.throughput, 0.8012265920063621)
    assert_close(solution.buffers[0].level.mean(), 9.324703536623915)
    assert_close(solution.lead_time, 9.324703536623915 / 0.8012265920063621)
    assert solution.error("throughput") < 1e-9


def test_two_machines_are_the_queue_that_is_built_by_hand():
    queue = fluidq.solve(fluidq.examples.path("production-line"))
    buffer = fluidq.solve(line_of([(1.2, 50, 10), (1, 100, 12.5)], 20)).buffers[0]
    assert_close([buffer.p_empty, buffer.p_full], [queue.p_empty, queue.p_full])
    assert_close(buffer.level.sf([0, 3, 19]), queue.level.sf([0, 3, 19]))


def test_a_coarse_thin_slab_conserves_the_flow():
    """Nearly equal speeds make states that move very little."""
    line = line_of([(1 + 0.02 * np.sin(k), 10, 2) for k in range(3)], 3)
    blocks = _iteration.Blocks(stations_of(line), line.buffers.tolist(), tol=0.01)
    _iteration.settle(blocks, tol=1e-8)
    for block, state in blocks:
        assert_close(state.shares @ block.paces[0], state.shares @ block.paces[1], 1e-12)
    assert_close(np.exp(blocks.figures[0, 0]), fluidq.solve(line, tol=1e-6).throughput, 5e-4)


def test_unequal_speeds_settle_at_a_fine_tolerance():
    """Their blocks' throughputs stay a little apart."""
    line = line_of([(1 + 0.02 * np.sin(k), 10, 2) for k in range(5)], 3)
    assert_close(fluidq.solve(line, tol=1e-7).throughput, fluidq.solve(line).throughput, 0.001)


def test_a_line_without_room_has_a_formula():
    solution = fluidq.solve(THREE.replace(buffers=0))
    assert not solution.approximate
    assert_close(solution.throughput, 1 / (1 / 0.9 + 3 / 20 + 6 / 35 / 1.1 + 4 / 50 / 0.9))
    assert_close(solution.machines[1].starved, solution.machines[0].down)
    assert (solution.buffers[0].p_empty, solution.buffers[0].p_full, solution.lead_time) == (1, 1, 0)


@pytest.mark.parametrize("buffers", [[0, 600, 0, 0], [900, 0, 0, 0], [0, 0, 0, 0]])
def test_a_line_with_at_most_one_buffer_is_exact(buffers):
    line = BOTTLING.replace(buffers=buffers)
    solution = fluidq.solve(line)
    assert not solution.approximate
    frame = fluidq.simulate.run(line, seed=1, events=300_000, workers=1, points={}).to_frame().set_index("measure")
    assert (abs(solution.to_frame().value - frame.estimate) <= 4.5 * frame.standard_error + 1e-12).all()


def test_the_bottling_line_is_near_its_simulation():
    """The figures are from an independent simulation of 4e7 events."""
    solution = fluidq.solve(BOTTLING)
    assert solution.approximate
    assert "Approximate" in repr(solution)
    assert_close(solution.throughput, 400.874, 0.001)
    assert_close([solution.buffers[k].level.mean() for k in (0, 2, 3)], [825.8, 134.8, 147.0], atol=4)
    assert_close([solution.machines["filler"].starved, solution.machines[2].blocked], [0.0414, 0.0493], atol=0.001)


def test_nine_machines_are_far_nearer_than_the_classical_method():
    assert_close(fluidq.solve(NINE).throughput, 0.49761, 0.004)


@pytest.mark.study
def test_a_stop_keeps_its_class_of_repair_time_through_empty_buffers():
    rows = [(1, 150, 30), (1.01, 5, 1)] * 4
    line = line_of(rows, 1)
    simulated = fluidq.simulate.run(line, seed=1, events=10**6, workers=1, points={}).throughput
    assert_close(fluidq.solve(line).throughput, simulated, 0.01)


def test_a_level_between_rival_bottlenecks_states_a_wide_error():
    """The content of both buffers wanders as one, which no block sees. 2e6 events give a mean of 42 in the first."""
    rivals = line_of([(1, 20, 5), (1.5, 50, 2), (1.002, 20, 5)], 200)
    solution = fluidq.solve(rivals)
    assert 30 < abs(solution.buffers[0].level.mean() - 42) < solution.error("buffers.0.level")
    assert fluidq.solve(rivals.replace({"machines.2.speed": 1.2})).error("buffers.0.level") < 1


def test_a_level_between_rival_groups_states_a_wide_error():
    """The first two machines together are as weak as the last two. 2e7 events give a mean of 45."""
    rivals = line_of([(1, 20, 5), (1, 20, 5), (1.5, 50, 2), (1.002, 20, 5), (1.002, 20, 5)], [0.5, 200, 200, 0.5])
    solution = fluidq.solve(rivals)
    assert 30 < abs(solution.buffers[1].level.mean() - 45) < solution.error("buffers.1.level")


def test_a_faster_machine_between_two_alike_is_within_the_stated_errors():
    """It makes up for each stop by just what it lost, and its label does not. The tails are from 1e7 events."""
    solution = fluidq.solve(line_of([(1, 350, 3.5), (1.1, 7.5, 0.25), (1, 25, 0.25)], [0.3, 10]))
    for x, simulated in ((1, 0.495), (3, 0.128), (5, 0.034)):
        assert abs(solution.buffers[1].level.sf(x) - simulated) < solution.error("buffers.1.level", x)


def test_fast_machines_between_two_slow_ones_widen_the_error_of_the_throughput():
    """2e7 events give 0.4576."""
    rows = [(0.619, 12.905, 2.609), (1.231, 9.582, 3.727), (0.909, 9.907, 1.85), (1.248, 12.948, 3.622)]
    solution = fluidq.solve(line_of([*rows, (0.606, 7.398, 1.616)], [1.509, 1.501, 3.988, 5.991]))
    assert 0.0075 * 0.4576 < abs(solution.throughput - 0.4576) < solution.error("throughput")


def test_a_tie_that_a_shared_label_makes_is_in_doubt():
    """The fourth machine lets the first buffer creep from its top, and the fifth does not."""
    line = line_of([(1, 4, 1), (4, 30, 1), (1.1, 100, 0.1), (1 + 1e-9, 3, 0.1), (1, 4, 0.1)], [0.1, 0.01, 0.1, 0.4])
    simulated = fluidq.simulate.run(line, seed=1, events=200_000, workers=1, points={}).buffers[0].p_full
    solution = fluidq.solve(line)
    assert 0.1 < abs(solution.buffers[0].p_full - simulated) < solution.error("buffers.0.p_full")


def test_every_figure_of_an_approximation_states_an_error():
    solution = fluidq.solve(THREE)
    frame = solution.to_frame().drop(["machines.0.starved", "machines.2.blocked"])
    assert (frame.error > 1e-3 * frame.value).all()
    for name in ("level>5", "level.var", "level.laplace(0.2)", "level.ppf(0.5)"):
        assert 1e-3 < solution.error(f"buffers.1.{name}") < np.inf
    level = solution.buffers[1].level
    assert_close(level.cdf(level.ppf(0.6)), 0.6)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"failures": "time"}, "failures by operation"),
        ({"machines.1.mttr": None, "machines.1.down": {"dist": "erlang", "shape": 2, "mean": 6}}, "machines.1.down"),
    ],
)
def test_other_lines_are_left_to_the_simulator(changes, reason):
    with pytest.raises(fluidq.SolverError, match=rf"(?s){reason}.*simulate"):
        fluidq.solve(THREE.replace(changes))


def test_an_iteration_that_does_not_settle_is_an_error(monkeypatch):
    monkeypatch.setattr(_iteration, "MOST_SWEEPS", 2)
    with pytest.raises(fluidq.SolverError, match="did not settle"):
        fluidq.solve(NINE)


@pytest.mark.study
def test_speeds_that_share_labels_keep_the_throughput():
    line = line_of([(1.3 - 0.03 * k, 20, 2) for k in range(9)], 1.5)
    simulated = fluidq.simulate.run(line, seed=1, events=2 * 10**6, workers=1, points={}).throughput
    solution = fluidq.solve(line)
    assert abs(solution.throughput - simulated) < solution.error("throughput")


@settings(max_examples=12)
@given(lines)
def test_flow_is_conserved(line):
    solution = fluidq.solve(line)
    for machine, speed in zip(solution.machines, line.speeds, strict=True):
        assert_close(solution.throughput / speed + machine.down + machine.starved + machine.blocked, 1)
    rigid = fluidq.solve(line.replace(buffers=0)).throughput
    assert rigid - solution.error("throughput") <= solution.throughput <= line.isolated_rates.min()


@pytest.mark.study
@settings(max_examples=20)
@given(lines)
def test_a_reversed_line_is_the_mirror_image(line):
    there, back = (fluidq.solve(each, tol=1e-6) for each in (line, reversed_line(line)))
    assert_close(there.throughput, back.throughput, 1e-5)
    assert_close(there.buffers[0].p_empty, back.buffers[-1].p_full, atol=1e-4)


@pytest.mark.study
@settings(max_examples=20)
@given(lines, st.data())
def test_more_room_never_lowers_the_throughput(line, data):
    index = data.draw(st.integers(0, len(line.buffers) - 1))
    larger = line.replace({f"buffers.{index}": 2 * line.buffers[index] + line.speeds[0] * line.mean_downtimes[0]})
    less, more = fluidq.solve(line), fluidq.solve(larger)
    assert more.throughput >= less.throughput - more.error("throughput")


def test_a_line_with_a_machine_that_never_fails_is_judged():
    machines = [{"speed": 1.1, "mtbf": 20, "mttr": 3}, {"speed": 1, "mtbf": 1e12, "mttr": 5}]
    assert fluidq.validate(fluidq.Line(machines=machines, buffers=[4]), seed=1, events=100_000).verdict == "agree"
