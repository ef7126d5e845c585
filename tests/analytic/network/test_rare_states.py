"""Leaving out the rare states of a large driver, against keeping them all."""

import numpy as np
import pytest

import fluidq
from fluidq.analytic.network import _rare_states
from tests.helpers import assert_close, example

VOICE = example("voice").replace({"sources.0.on.mean": 0.05}, capacity=3.5, buffer=0.2, start={"level": 0.1})


@pytest.mark.parametrize(
    ("measure", "x"),
    [
        ("time_to_empty", [0.2]),
        pytest.param("time_to_full", [0.2], marks=pytest.mark.study),
        pytest.param("final_level", [0.1], marks=pytest.mark.study),
        pytest.param("highest_level", [0.15], marks=pytest.mark.study),
    ],
)
def test_the_stated_error_covers_the_states_that_are_left_out(measure, x, monkeypatch):
    model = VOICE.replace(horizon=0.11)
    quick = getattr(fluidq.solve(model), measure).within_cost
    found = quick.tails_at(x)
    assert quick._smaller
    monkeypatch.setattr(_rare_states, "_RAREST", ())
    whole = getattr(fluidq.solve(model), measure).within_cost.tails_at(x)
    assert np.all(np.abs(found.cdf - whole.cdf) <= found.error + whole.error)
    assert_close(found.cdf, whole.cdf, 1e-6)


@pytest.mark.study
def test_the_means_up_to_the_horizon_leave_out_rare_states_too(monkeypatch):
    def means():
        solution = fluidq.solve(VOICE.replace(horizon=0.11))
        return [solution.total_loss, solution.total_empty_time, solution.final_level.mean()]

    quick = means()
    monkeypatch.setattr(_rare_states, "_RAREST", ())
    assert_close(quick, means(), 1e-6)


def test_a_start_in_a_rare_state_keeps_it():
    up, down = np.full(59, 0.3), np.ones(59)
    keys = {"generator": np.diag(up, 1) + np.diag(down, -1), "rates": np.arange(60) - 5.5, "buffer": 1}
    usual, rare = (fluidq.MarkovFluid(**keys, start={"level": 0.5, "state": state}) for state in (0, 59))
    assert fluidq.solve(usual).time_to_full._problem.truncated
    assert not fluidq.solve(rare).time_to_full._problem.truncated
