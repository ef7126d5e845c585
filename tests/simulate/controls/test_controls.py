"""Controlled estimates are sharp, and their errors hold against exact answers."""

import math

import numpy as np
import pytest

import fluidq
from benchmarks._common import dense
from benchmarks.calibration import three_states
from fluidq.simulate import _engines, run
from fluidq.simulate._sojourns import ROW
from fluidq.simulate.controls import design_of
from fluidq.simulate.controls._moments import occupy_fluid
from tests.helpers import DURATIONS, KINDS, assert_close, example, two_states

MARKOV_KINDS = KINDS | {
    "mountain": example("two-machines", high=DURATIONS[2]),
    "sources in plain view": example("voice").replace({"sources.0.count": 10, "capacity": 4.5, "buffer": 2}),
    "an endless queue": example("sericola-figure-2-mm1"),
    "many states": fluidq.MarkovFluid(**dense(30, 5)),
    "overload": three_states(1.3, 5),
    "a huge buffer in overload": three_states(1.3, 1e5),
}
DETECTABLE = 5.5  # standard errors


def exact(solution, series):
    answer = getattr(solution, series.measure)
    if series.statistic == "value":
        return answer
    return answer.mean() if series.statistic == "mean" else answer.sf(series.point)


def all_controlled(simulated):
    return [series for name in simulated.model.vocabulary for series in simulated.controlled(name)]


def errors_of(model, events, seeds):
    """The error of each controlled estimate of each run, in its own standard errors."""
    solution, known, errors = fluidq.solve(model), {}, []
    for seed in seeds:
        for series in all_controlled(run(model, seed=seed, events=events, workers=1)):
            key = series.measure, repr(series.point)
            if key not in known:
                known[key] = exact(solution, series)
            errors.append((series.estimate - known[key]) / series.standard_error)
    return np.array(errors)


@pytest.mark.parametrize("kind", MARKOV_KINDS)
def test_every_markov_kind_is_sharpened_and_right(kind):
    model = MARKOV_KINDS[kind]
    simulated, solution = run(model, seed=1, events=1_000_000, workers=1), fluidq.solve(model)
    for series in all_controlled(simulated):
        assert abs(series.estimate - exact(solution, series)) < 4.5 * series.standard_error, series[:3]
        assert series.totals.shape == simulated.whole("p_empty").totals.shape
    mean, *tails = simulated.controlled("level")
    assert mean.statistic == "mean"
    assert mean.standard_error < simulated.whole("level").standard_error / 3
    assert len(tails) >= 3
    assert all(abs(each.estimate) < 5 * each.standard_error for each in simulated.control_means())


@pytest.mark.parametrize(("model", "bar"), [(example("telek-example-2"), 1e-3), (three_states(0.99, np.inf), 1e-2)])
def test_slow_models_reach_in_1e6_events_what_is_asked_of_1e7(model, bar):
    simulated, solution = run(model, seed=1, events=1_000_000, workers=1), fluidq.solve(model)
    for name in ("p_empty", "level"):
        series = simulated.controlled(name)[0]
        assert abs(series.estimate - exact(solution, series)) < 4.5 * series.standard_error
        assert DETECTABLE * series.standard_error < bar * series.estimate


def test_an_input_rate_that_is_off_by_a_ten_thousandth_shows():
    model = KINDS["markov"]
    wrong = fluidq.solve(model.replace({"input_rates.0": 4.0004}))
    series = run(model, seed=1, events=1_000_000, workers=1).controlled("p_empty")[0]
    assert abs(series.estimate - wrong.p_empty) > 10 * DETECTABLE * series.standard_error


def rare_bursts(buffer):
    return fluidq.MarkovFluid(generator=[[0, 1, 1e-5], [2, 0, 0], [0.02, 0, 0]], rates=[-1, 1, 2], buffer=buffer)


HARD = {
    "a top that is seldom met": two_states(buffer=10),
    "a top that is never met": three_states(0.8, 45),
    "a floor that is never met": three_states(1.25, 45),
    "a run of two relaxation times": three_states(0.99, np.inf),
    "a state that is entered about once": rare_bursts(100),
    "the same, with no top": rare_bursts(math.inf),
}


@pytest.mark.parametrize("case", HARD)
def test_the_errors_cover_what_a_run_seldom_meets(case):
    errors = errors_of(HARD[case], 200_000, range(8))
    assert len(errors) >= 8
    assert np.abs(errors).max() < 4


def test_the_errors_are_not_padded_where_everything_is_met_often():
    errors = errors_of(three_states(1.3, 5), 200_000, range(12))
    assert 0.4 < np.sqrt(np.mean(errors**2)) < 1.2


def test_a_simulator_that_draws_at_other_rates_is_pulled_back_and_found_out(monkeypatch):
    model = KINDS["markov"]
    generator = np.maximum(model.generator, 0)
    generator[0, 2] *= 1.1
    faulty, driver = model.replace(generator=generator), _engines.driver
    monkeypatch.setattr(_engines, "driver", lambda _, *rest: driver(faulty, *rest))
    simulated = run(model, seed=1, events=1_000_000, workers=1)
    assert_close(simulated.p_empty, fluidq.solve(model).p_empty, 1e-4)
    assert max(abs(each.estimate) / each.standard_error for each in simulated.control_means()) > 10


def test_attributes_and_the_table_give_the_sharper_estimates_once_each():
    simulated = run(KINDS["markov"], seed=1, events=200_000, workers=1)
    frame = simulated.to_frame()
    assert list(frame) == ["measure", "statistic", "point", "estimate", "standard_error", "sampling"]
    assert not frame.duplicated(["measure", "statistic", "point"]).any()
    wholes = frame[frame.statistic != "sf"].set_index("measure")
    assert wholes.sampling[["p_empty", "level", "peak"]].tolist() == ["controlled", "controlled", "plain"]
    assert simulated.p_empty == wholes.estimate.p_empty == simulated.controlled("p_empty")[0].estimate
    assert simulated.level.mean() == wholes.estimate.level


def test_the_plain_sums_do_not_feel_the_controls():
    options = {"seed": 1, "events": 200_000, "points": None, "workers": 1}
    for model in (KINDS["markov"], KINDS["on_off"]):
        without = fluidq.simulate.run_for(model, ["level"], **options)
        assert not without.controlled("level")
        assert np.array_equal(run(model, **options)._sums[:, : len(ROW)], without._sums)


@pytest.mark.study
def test_a_long_batch_is_watched_in_part():
    model = two_states(buffer=2)
    simulated = run(model, seed=1, events=20_000_000)
    series = simulated.controlled("p_empty")[0]
    assert 0.6 < series.weights.sum() / simulated.time < 0.7
    assert abs(series.estimate - fluidq.solve(model).p_empty) < 4.5 * series.standard_error


@pytest.mark.parametrize(
    "model",
    [
        example("two-machines"),  # a lognormal duration
        two_states(buffer=2, full_generator=[[0, 1], [5, 0]]),
        two_states(buffer=0),
        example("sericola-figure-2-mm1", arrival_rate=0.9999, buffer=1),  # too many states
    ],
)
def test_some_models_go_without(model):
    simulated = run(model, seed=1, events=100_000, workers=1)
    assert set(simulated.to_frame().sampling) == {"plain"}
    assert not simulated.control_means()


def test_a_path_that_leaves_the_table_of_rates_loses_its_controls(monkeypatch):
    model = example("sericola-figure-2-mm1")
    crowded, driver = model.replace(arrival_rate=0.99, buffer=1), _engines.driver
    assert run(model, seed=1, events=100_000).controlled("drift")
    monkeypatch.setattr(_engines, "driver", lambda _, *rest: driver(crowded, *rest))
    assert not all_controlled(run(model, seed=1, events=100_000))


def test_the_moments_of_a_path_worked_by_hand():
    # From 0.5 up through the knot at 1 to the top at 3, a pause there of 0.75; then down to 2, and a rest.
    knots, cells = np.array([0.0, 1, 3]), np.array([[0.0, 1], [1, 1 / 2]])
    course, occupancy = np.full(3, 0.5), np.zeros((3, 4, 4))
    occupy_fluid(np.array([2.0, 1, 4]), np.arange(3), np.array([2.0, -1, 0]), knots, cells, course, occupancy)
    upper_half = np.array([1, 3 / 4, 7 / 12, 15 / 32])  # the means of the powers of u between 1/2 and 1
    wanted = np.zeros((3, 4, 4))
    wanted[0, 1:] = upper_half / 4, [1, 1 / 2, 1 / 3, 1 / 4], [0.75, 0, 0, 0]
    wanted[1, 2] = upper_half
    wanted[2, 2] = 4 * 0.5 ** np.arange(4)
    assert_close(occupancy, wanted)
    assert course.tolist() == [2, 0.5, 3]


@pytest.mark.parametrize("kind", ["markov", "overload", "markov, infinite"])
def test_the_functions_of_the_level_are_continuous(kind):
    model = MARKOV_KINDS[kind]
    basis = design_of(model, run(model, seed=1, events=100_000).plan.controls).basis
    inner = basis.knots[1:-1]
    assert_close(basis.at(inner * (1 - 1e-12)), basis.at(inner * (1 + 1e-12)), atol=1e-7)


def test_jumps_that_an_end_forbids_are_not_counted_on():
    """At the top, a step up is lost and leaves the phase as it is. So the phase changes far less often than it says."""
    model = fluidq.FiniteQBD(up=[[0, 1], [2, 0]], local=np.zeros((2, 2)), down=1e-3 * np.eye(2), top_level=3)
    assert not fluidq.simulate.run(model, seed=1, events=200_000).control_means()
    assert fluidq.simulate.run(model.replace(down=np.eye(2)), seed=1, events=200_000).control_means()
