import pytest

import fluidq
from fluidq.plan import Quantity
from tests.helpers import assert_close, exponential

# Playout stops when the buffer runs dry, and resumes at 2.
VIDEO = fluidq.MarkovFluid(
    generator=[[0, 0.5], [0.3, 0]],
    input_rates=[0.2, 1.7],
    output_rates=0,
    buffer=10,
    regimes=[{"above": 2, "until": 0, "output_rates": 1}],
)
# A second pump starts at 4, and runs until the level is back at 1.
PUMPS = fluidq.OnOff(
    capacity=1,
    buffer=6,
    sources=[{"count": 2, "peak_rate": 2, "on": exponential(1), "off": exponential(2)}],
    regimes=[{"above": 4, "until": 1, "capacity": 3}],
)


@pytest.mark.parametrize(
    ("model", "vary", "key", "measure", "target", "greatest"),
    [
        (VIDEO, "buffer", "buffer", "regime<1", 0.01, False),
        (VIDEO, "buffer", "buffer", "switch_rate", 0.005, False),
        (VIDEO, "regimes.0.capacity", "regimes.0.output_rates", "regime<1", 0.01, True),
        (PUMPS, "buffer", "buffer", "loss_fraction", 1e-6, False),
        (PUMPS, "capacity", "capacity", "regime>0", 0.05, False),
        (PUMPS, "regimes.0.above", "regimes.0.above", "loss_fraction", 1e-3, True),
    ],
)
def test_the_answer_is_safe_and_on_the_edge(model, vary, key, measure, target, greatest):
    sizing = fluidq.size(model, vary, measure, target)
    past = model.replace({key: sizing.value * (1 + 1e-6 if greatest else 1 - 1e-6)})
    assert sizing.greatest == greatest
    assert sizing.achieved <= target < Quantity.named(measure).of(fluidq.solve(past)).value


def test_no_buffer_is_smaller_than_a_threshold():
    sizing = fluidq.size(PUMPS, "buffer", "loss_fraction", 0.3)
    assert sizing.value == 4
    assert "highest threshold" in str(sizing)


def test_a_measure_that_rises_and_falls_is_refused():
    # A weak pump leaves the tank full, and a strong one leaves it empty: it swings most often in between.
    both = PUMPS.replace(regimes=[{"above": 4, "until": 1}])
    with pytest.raises(fluidq.FluidqError, match=r"does not move one way.*between.*and between.*sweep"):
        fluidq.size(both, "capacity", "switch_rate", 0.02)


def test_a_threshold_can_be_swept():
    frame = fluidq.sweep(PUMPS, {"regimes.0.above": [0.5, 2, 5, 7]})
    assert frame.status.tolist() == ["invalid", "ok", "ok", "invalid"]
    solution = fluidq.solve(PUMPS.replace({"regimes.0.above": 5}))
    assert_close(frame.loc[2, ["regime", "switch_rate"]].tolist(), [solution.regime.mean(), solution.switch_rate])


@pytest.mark.study
def test_a_simulation_finds_the_same():
    question = (PUMPS, "buffer", "loss_fraction", 0.003)
    simulated = fluidq.size(*question, method="simulation", seed=1, events=200_000)
    low, high = simulated.interval
    assert abs(simulated.value - fluidq.size(*question).value) < high - low < 0.3
