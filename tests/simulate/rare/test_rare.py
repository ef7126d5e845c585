import math
from types import SimpleNamespace

import numpy as np
import pytest

import fluidq
from fluidq.simulate import rare_events
from tests.helpers import KINDS, example, exponential, two_states


@pytest.mark.parametrize("kind", ["markov", "empty_generator", "on_off", "queue_fed", "block_chain"])
def test_one_in_1e15_is_estimated_without_bias(kind):
    model = fluidq.size(KINDS[kind], "buffer", "p_full", 1e-15).model
    exact = fluidq.solve(model)
    for row in rare_events(model, [model.buffer / 2], seed=1, events=6_000_000).itertuples():
        wanted = getattr(exact, row.measure) if math.isnan(row.point) else getattr(exact, row.measure).sf(row.point)
        assert abs(row.estimate - wanted) < 5 * row.standard_error < 0.25 * wanted, row


@pytest.mark.study
def test_validate_samples_rare_losses_unasked_and_sees_ten_percent():
    sizing = fluidq.size(example("zero-rates-finite"), "buffer", "loss_fraction", 1e-15)
    right, wrong = (
        fluidq.validate(
            sizing.model, seed=1, events=40_000_000, solution=SimpleNamespace(loss_fraction=claim), rtol=math.inf
        )
        for claim in (sizing.achieved, 1.1e-15)
    )
    assert (right.verdict, wrong.verdict, right.worst.sampling) == ("agree", "disagree", "importance")
    assert right.worst.standard_error < 0.01e-15


def test_it_says_where_it_does_not_apply():
    with pytest.raises(fluidq.NotApplicableError, match="importance sampling"):
        rare_events(example("two-machines"), [50])
    with pytest.raises(fluidq.NotApplicableError, match="importance sampling"):
        rare_events(two_states(rates=[-1, 9], buffer=50))


@pytest.mark.parametrize("output", [1, 1e9])
def test_no_loss_fraction_is_given_when_the_input_comes_from_a_state_too_rare_to_sample(output):
    generator = [[0, 1, 0], [2, 0, 1e-9], [1, 0, 0]]
    model = fluidq.MarkovFluid(
        generator=generator, input_rates=[0, 2, output + 1], output_rates=[1, 1, output], buffer=20
    )
    found = rare_events(model, seed=1, events=1_000_000).set_index("measure")
    assert ("loss_fraction" in found.index) == (output == 1)
    assert found.estimate["loss_rate"] == pytest.approx(fluidq.solve(model).loss_rate, rel=0.2)


# One sojourn in a billion leads to a rest, and the rests are a fair share of the time all the same.
RESTS = {
    "after a rise": ([[-1, 1, 0], [2, -2 - 2e-9, 2e-9], [1e-9, 0, -1e-9]], [-1, 1, 0]),
    "while the buffer drains": ([[-1 - 1e-9, 1, 1e-9], [2, -2, 0], [1e-9, 0, -1e-9]], [-1, 1, -1]),
}


@pytest.mark.parametrize("rest", RESTS)
def test_the_error_covers_a_long_rest_that_no_sample_takes(rest):
    generator, rates = RESTS[rest]
    model = fluidq.MarkovFluid(generator=generator, rates=rates, buffer=30)
    exact = fluidq.solve(model)
    found = rare_events(model, [20], seed=1, events=200_000).set_index("measure")
    for measure, wanted in (("level", exact.level.sf(20)), ("p_full", exact.p_full), ("loss_rate", exact.loss_rate)):
        off = abs(found.estimate[measure] / wanted - 1)
        error = found.standard_error[measure] / wanted
        assert 0.1 < off < 1.5 * error < 3, measure


def test_the_error_covers_a_long_rise_that_begins_below_the_level():
    """Only an empty buffer leads to the flood, which takes a tenth of the time."""
    generator = [[0, 1, 0], [2, 0, 0], [1e-8, 0, 0]]
    when_empty = [[0, 1, 3e-9], [2, 0, 0], [1e-8, 0, 0]]
    model = fluidq.MarkovFluid(generator=generator, empty_generator=when_empty, rates=[-1, 1, 1], buffer=3)
    found = rare_events(model, seed=1, events=200_000).set_index("measure").loc["p_full"]
    assert abs(found.estimate - fluidq.solve(model).p_full) < 2 * found.standard_error


# Overflows come in long spells of a slow source. Half of those begin after a cycle has left level 0, and so untilted.
def test_spells_that_the_cycles_seldom_enter_are_refused():
    fast = np.array([[0, 0, 0.25], [0, 0, 0.025], [2.7, 0.3, 0]])
    slow = np.array([[0, 1], [1, 0]]) / 30_000
    generator = np.kron(slow, np.eye(3)) + np.kron(np.eye(2), fast)
    model = fluidq.MarkovFluid(generator=generator, rates=[-0.6, -0.6, 0.15, -0.1, -0.1, 0.65], buffer=3)
    for seed in range(4):
        with pytest.raises(fluidq.NotApplicableError, match="too seldom"):
            rare_events(model, seed=seed, events=4_000_000)


@pytest.mark.study
def test_sources_with_such_spells_are_sampled_the_other_way():
    """Fuzzing found this model, for which the cycles gave half of the losses."""
    pauses = {"dist": "hyperexponential", "probs": [0.9, 0.1], "means": [4, 40]}
    bursts = {"dist": "phase_type", "alpha": [0.25, 0.75], "subgenerator": [[-26 / 9, 26 / 9], [0, -32 / 9]]}
    slow = {"peak_rate": 0.5, "on": exponential(32_500), "off": exponential(30_000)}
    fast = {"peak_rate": 0.75, "on": bursts, "off": pauses}
    model = fluidq.OnOff(sources=[slow, fast], capacity=0.5892391238761842, buffer=3)
    found = rare_events(model, seed=1, events=2_000_000).set_index("measure")
    assert found.estimate["p_full"] == pytest.approx(fluidq.solve(model).p_full, rel=0.03)
