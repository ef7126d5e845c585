"""What `validate` and `size` make of the paths."""

import math
from types import SimpleNamespace

import pytest

import fluidq
from tests.simulate.levy.models import TWO, jumps, one_state


@pytest.mark.study
@pytest.mark.parametrize(
    ("model", "fault"),
    [
        (one_state(-0.3, 2.0, buffer=5), {"variances": [2.02]}),
        (one_state(-1.0, jumps=[jumps("up", 0.5, mean=1)]), {"jumps.0.rates": 0.505}),
        (one_state(-1.0, jumps=[jumps("up", 0.5, mean=1)]), {"jumps.0.size.mean": 1.01}),
    ],
)
def test_a_key_that_is_one_percent_off_is_caught_by_simulation_alone(model, fault):
    claimed = fluidq.solve(model.replace(fault))
    claim = SimpleNamespace(level=claimed.level, shortfall_rate=claimed.shortfall_rate)
    events = 40_000_000 if model.has_noise else 10_000_000
    assert fluidq.validate(model, solution=claim, rtol=math.inf, seed=1, events=events).verdict == "disagree"


@pytest.mark.parametrize(
    "model",
    [
        one_state(1.25, jumps=[jumps("down", 1, mean=1)], start={"level": 5 * math.log(0.8 / 0.286)}),
        fluidq.MarkovFluid(generator=TWO, rates=[-1, 1], start={"level": -math.log(0.286), "state": 0}),
    ],
)
@pytest.mark.parametrize(("chance", "verdict"), [(0.286, "agree"), (0.9, "disagree"), (0.15, "disagree")])
def test_a_chance_of_ever_being_ruined_is_judged(model, chance, verdict):
    claim = SimpleNamespace(time_to_empty=SimpleNamespace(cdf=lambda _: chance))
    options = {"points": {"time_to_empty": [math.inf]}, "rtol": math.inf, "seed": 1, "events": 1_000_000}
    assert fluidq.validate(model, solution=claim, workers=1, **options).verdict == verdict


@pytest.mark.study
def test_a_buffer_is_sized_by_simulation_for_jumps_of_any_law():
    """The two states are alike, which no solver sees. So the answer is that for one state."""
    keys = {"input_rates": 0, "output_rates": 1.25, "buffer": 5, "jumps": [jumps("up", 1, "lognormal", mean=1, cv=1)]}
    solved = fluidq.size(fluidq.MarkovFluid(generator=[[0]], **keys), "buffer", "loss_fraction", 0.05)
    simulated = fluidq.size(
        fluidq.MarkovFluid(generator=TWO, **keys), "buffer", "loss_fraction", 0.05, seed=1, events=10**6
    )
    assert "by simulation" in str(simulated)
    assert simulated.model.buffer == pytest.approx(solved.model.buffer, rel=0.05)
