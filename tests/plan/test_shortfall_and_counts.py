"""Sizing the random kinds for a shortfall, for a part, and for a count."""

import numpy as np
import pytest

import fluidq
from tests.helpers import assert_close, exponential

SOURCE = {"peak_rate": 1, "on": exponential(1), "off": exponential(2)}


def chain(inflow, outflow):
    return fluidq.MarkovFluid(generator=[[0, 1], [1, 0]], input_rates=inflow, output_rates=outflow, buffer=1)


def test_a_shortfall_is_the_loss_of_the_mirrored_buffer():
    store = fluidq.size(chain([0, 3], 1), "buffer", "shortfall_fraction", 1e-3)
    assert_close(store.value, fluidq.size(chain([1, 1], [0, 3]), "buffer", "loss_fraction", 1e-3).value, 2e-6)
    assert fluidq.size(chain([0, 3], 1), "capacity", "shortfall_fraction", 0.1).greatest


def test_no_buffer_makes_up_for_too_little_supply():
    with pytest.raises(fluidq.FluidqError, match=r"best possible is 0\.5\b.*mean demand is above"):
        fluidq.size(
            chain([0, 1], 1).replace(input_rates=[0, 2], output_rates=[0.5, 3.5]), "buffer", "shortfall_fraction", 0.1
        )


def test_the_greatest_count():
    """With no buffer, the link of 2.5 is full while 3 or more send: 1/27 of the time for 3, and 1/9 for 4."""
    link = fluidq.OnOff(capacity=2.5, buffer=0, sources=[SOURCE | {"count": 20}])
    sizing = fluidq.size(link, "sources.0.count", "loss_rate", 0.5 / 27 * 1.01)
    assert (sizing.value, sizing.greatest) == (3, True)


def test_the_first_class_is_sized_like_an_ordinary_queue():
    voice = {"sources": [SOURCE | {"count": 4}]}
    link = fluidq.Priority(capacity=3, classes=[voice | {"name": "Voice"}, {"sources": [SOURCE]}])
    alone = fluidq.OnOff(capacity=3, **voice)
    for vary, measure in (("capacity", "delay>0.05"), ("buffer", "loss_fraction"), ("sources.0.count", "delay>0.05")):
        key = vary if vary == "capacity" else f"classes.voice.{vary}"
        wanted = fluidq.size(alone, vary, measure, 1e-3).value
        assert_close(fluidq.size(link, key, f"classes.voice.{measure}", 1e-3).value, wanted, 2e-6)


def test_a_throughput_is_kept_at_least_at_the_target():
    machine = {"speed": 1, "mtbf": 9, "mttr": 1}
    line = fluidq.Line(machines=[machine, machine], buffers=[1])
    for vary, step in (("buffers.0", 0.999), ("machines.0.speed", 0.999), ("machines.1.mttr", 1.001)):
        sizing = fluidq.size(line, vary, "throughput", 0.86)
        assert sizing.achieved >= 0.86 > fluidq.solve(line.replace({vary: step * sizing.value})).throughput
    with pytest.raises(fluidq.FluidqError, match=r"up to 0\.95; the best possible is 0\.9\b"):
        fluidq.size(line, "buffers.0", "throughput", 0.95)


@pytest.mark.study
def test_a_simulated_throughput_holds_the_solved_answer():
    machine = {"speed": 1, "mtbf": 9, "mttr": 1}
    question = (fluidq.Line(machines=[machine, machine], buffers=[1]), "buffers.0", "throughput", 0.86)
    simulated = fluidq.size(*question, method="simulation", events=400_000, seed=1, workers=1)
    low, high = simulated.interval
    assert simulated.achieved >= simulated.target == 0.86
    assert abs(simulated.value - fluidq.size(*question).value) < high - low < 0.2 * simulated.value


def test_the_premium_that_keeps_ruin_rare():
    """Cramer and Lundberg: with claims of rate 1 and mean 1, ruin from u has the chance exp(-(1 - 1/c) u) / c."""
    claims = {"direction": "down", "rates": 1, "size": exponential(1)}
    insurer = fluidq.MarkovFluid(generator=[[0]], input_rates=1.5, output_rates=0, jumps=[claims], start={"level": 4})
    assert_close(fluidq.size(insurer, "input_rates", "time_to_empty<inf", np.exp(-2) / 2).value, 2, 1e-5)


@pytest.mark.parametrize("count", [1, 10])
def test_a_share_that_first_falls_with_the_count(count):
    """Small sources dilute the loss of a bursty one, until they fill the link themselves."""
    small = {"count": count, "peak_rate": 0.5, "on": exponential(1), "off": exponential(1)}
    model = fluidq.OnOff(
        capacity=10, buffer=1, sources=[small, small | {"count": 1, "peak_rate": 15, "off": exponential(50)}]
    )
    found = fluidq.size(model, "sources.0.count", "loss_fraction", 0.05).value
    within, beyond = (fluidq.solve(model.replace({"sources.0.count": found + more})).loss_fraction for more in (0, 1))
    assert within <= 0.05 < beyond
