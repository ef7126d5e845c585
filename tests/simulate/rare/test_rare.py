import math
from types import SimpleNamespace

import pytest

import fluidq
from fluidq.simulate import rare_events
from tests.helpers import KINDS, example, two_states


@pytest.mark.parametrize("kind", ["markov", "empty_generator", "on_off", "queue_fed", "block_chain"])
def test_one_in_1e15_is_estimated_without_bias(kind):
    model = fluidq.size(KINDS[kind], "buffer", "p_full", 1e-15).model
    exact = fluidq.solve(model)
    for row in rare_events(model, [model.buffer / 2], seed=1, events=6_000_000).itertuples():
        wanted = getattr(exact, row.measure) if math.isnan(row.point) else getattr(exact, row.measure).sf(row.point)
        assert abs(row.estimate - wanted) < 5 * row.standard_error < 0.25 * wanted, row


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
