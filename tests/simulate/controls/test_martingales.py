"""The controls of a level with jumps or noise: they are sharp, their errors hold, and they test the simulator."""

import numpy as np
import pytest

import fluidq
from benchmarks.planted_jumps import PERTURBED_RUIN, WORK, ZERO_DRIFT, playing
from fluidq.simulate import run
from fluidq.simulate.controls._martingales import martingales_of
from fluidq.simulate.levy import _simulator
from tests.helpers import assert_close
from tests.simulate.controls.test_controls import all_controlled, errors_of
from tests.simulate.levy.models import MODELS, MOVING, TWO, jumps, one_state

SHARPENED = {
    "both ways": MODELS["both ways"],
    "jumps that move the driver": fluidq.MarkovFluid(generator=TWO, rates=[-1, 0.5], buffer=2, jumps=MOVING),
    "some states noisy": MODELS["some states noisy"],
    "noise and jumps": MODELS["noise and jumps"],
    "overload": one_state(-1.0, 0.3, buffer=30, jumps=[jumps("up", 1.3, mean=1)]),
}


def largest_control_mean(simulated):
    return max(abs(each.estimate) / each.standard_error for each in simulated.control_means())


@pytest.mark.parametrize("case", SHARPENED)
def test_the_errors_hold_and_are_not_padded(case):
    errors = errors_of(SHARPENED[case], 200_000, range(6))
    assert len(errors) >= 18
    assert np.abs(errors).max() < 4.5
    assert 0.4 < np.sqrt(np.mean(errors**2)) < 1.3


@pytest.mark.parametrize("case", SHARPENED)
def test_the_martingales_have_mean_0(case):
    simulated = run(SHARPENED[case], seed=1, events=3_000_000, workers=1)
    assert {"control 1", "control 2"} <= {each.measure for each in simulated.control_means()}
    assert largest_control_mean(simulated) < 4.5


def test_the_compensators_are_the_drift_and_the_variance_constant():
    """Flips between the rates -1 and 1 add a variance of 1, and noise of 0.5 for half of the time adds 0.25."""
    terms = martingales_of(ZERO_DRIFT, 100_000).terms
    assert_close(terms["rate_of_m"], [0, 0], atol=1e-8)
    assert_close(terms["rate_of_n"], [1.25, 1.25], 1e-8)


def test_a_high_buffer_at_zero_drift_is_sharpened():
    simulated = run(ZERO_DRIFT, seed=1, events=4_000_000, workers=1)
    (loss,) = simulated.controlled("loss_rate")
    assert loss.standard_error < simulated.whole("loss_rate").standard_error / 6
    assert abs(loss.estimate - fluidq.solve(ZERO_DRIFT).loss_rate) < 4.5 * loss.standard_error


@pytest.mark.parametrize(
    ("model", "fault"),
    [(ZERO_DRIFT, {"variances": [0.51, 0]}), (WORK, {"jumps.0.rates": 0.714}), (WORK, {"jumps.0.size.mean": 1.02})],
)
def test_a_simulator_that_draws_by_other_keys_is_found_out(model, fault):
    with playing(fault):
        assert largest_control_mean(run(model, seed=1, events=2_000_000, workers=1)) > 7


@pytest.mark.parametrize(
    "model",
    [
        MODELS["noise on both sides"],
        MODELS["rules at the ends"],
        one_state(-1.0, buffer=5, jumps=[jumps("up", 0.5, "pareto", mean=1, shape=3.5)]),
        one_state(-1.0, buffer=5, jumps=[jumps("up", 0.5, "lognormal", mean=1, cv=1e4)]),
        one_state(-1.0, 1.0, jumps=[jumps("up", 1e-5, mean=10)]),  # a few jumps carry the variance
        one_state(-1.0, jumps=[jumps("up", 1e-6, mean=1)]),  # no jump comes while the level is above 0
        one_state(-1.0, jumps=[jumps("up", 0.97, mean=1)]),  # excursions outlast the batches
        one_state(-1.0, 1.0, buffer=1e-3, jumps=[jumps("up", 0.5, mean=1)]),  # the run covers too little time
    ],
)
def test_some_models_go_without(model):
    assert not all_controlled(run(model, seed=1, events=200_000, workers=1))


def test_the_blocks_of_steps_do_not_show_in_the_controls(monkeypatch):
    model = MODELS["noise and jumps"]
    whole = run(model, seed=1, events=100_000, workers=1).control_means()
    monkeypatch.setattr(_simulator, "BLOCK", 37)
    for first, second in zip(whole, run(model, seed=1, events=100_000, workers=1).control_means(), strict=True):
        assert_close(first.totals, second.totals, atol=1e-9)


def test_a_checkpoint_keeps_the_controls(tmp_path):
    options = {"seed": 1, "events": 400_000, "workers": 1, "checkpoint": tmp_path / "run.npz"}
    first, resumed = run(WORK, **options), run(WORK, **options)
    assert resumed.controlled("p_empty")
    assert resumed.p_empty == first.p_empty


def test_a_model_with_no_steady_state_tests_the_simulator_too():
    options = {"seed": 1, "events": 2_000_000, "workers": 1}
    right = fluidq.validate(PERTURBED_RUIN, **options)
    assert right.verdict == "agree"
    assert "control of noise" in {check.measure for check in right.control_checks}
    with playing({"variances": [0.42]}):
        wrong = fluidq.validate(PERTURBED_RUIN, **options)
    assert wrong.verdict == "disagree"
    assert [check.measure for check in wrong.control_checks if check.status == "disagree"] == ["control of noise"]
