import pytest

import fluidq
from tests.helpers import example, exponential

LINK = example("voice-over-data", **{"classes.0.sources.0.count": 10, "capacity": 0.4, "classes.1.sources.0.count": 1})


def late(model, index, delay):
    return fluidq.solve(model).classes[index].delay.sf(delay)


def test_the_greatest_count_that_meets_a_target():
    count = fluidq.size(LINK, "classes.voice.sources.0.count", "classes.voice.delay>0.02", 1e-3).value
    fits, too_many = (LINK.replace({"classes.0.sources.0.count": count + more}) for more in (0, 1))
    assert late(fits, 0, 0.02) <= 1e-3 < late(too_many, 0, 0.02)


def test_the_least_capacity_for_a_lower_class():
    capacity = fluidq.size(LINK, "capacity", "classes.data.delay>1", 0.05).value
    assert late(LINK.replace(capacity=capacity), 1, 1) == pytest.approx(0.05, rel=1e-5)


@pytest.mark.study
def test_a_class_without_a_solution_is_sized_and_swept_by_simulation():
    model = LINK.replace({"classes.0.buffer": 0.01, "classes.1.buffer": 1})
    sizing = fluidq.size(model, "classes.data.buffer", "classes.data.loss_fraction", 0.1, seed=1)
    frame = fluidq.sweep(model, {"classes.data.buffer": [sizing.value]}, ["classes.data.loss_fraction"], seed=2)
    assert frame.status[0] == "simulated"
    assert frame["classes.data.loss_fraction"][0] == pytest.approx(0.1, rel=0.1)


def _calls_over_data(buffer, capacity):
    """Calls that offer 1 each, over data that offers 1."""
    source = {"peak_rate": 2, "on": exponential(1), "off": exponential(1)}
    return fluidq.Priority(capacity=capacity, classes=[{"sources": [source], "buffer": buffer}, {"sources": [source]}])


@pytest.mark.parametrize(("buffer", "basis"), [(float("inf"), "solution"), (0, "solution"), (1, "simulation")])
def test_a_search_passes_through_values_at_which_the_class_is_unstable(buffer, basis):
    """The keys show that, or else the solver does, or else only the run."""
    target = ("classes.1.delay>3", 0.2)
    options = {"seed": 1, "events": 300_000, "workers": 1}
    capacities = [fluidq.size(_calls_over_data(buffer, each), "capacity", *target, **options) for each in (1.2, 2.6)]
    assert capacities[0].basis == basis
    assert capacities[0].value == pytest.approx(capacities[1].value, rel=0.01)
    calls = fluidq.size(_calls_over_data(buffer, 4.5), "classes.0.sources.0.count", *target, **options)
    assert calls.greatest and calls.achieved <= 0.2
    if basis == "solution":
        one_more = fluidq.solve(calls.model.replace({calls.vary: calls.value + 1}))
        assert one_more.classes[1].delay.sf(3) > 0.2


@pytest.mark.parametrize("key", ["classes.data.sources.0.count", "classes.data.buffer"])
def test_a_class_cannot_be_sized_by_one_behind_it(key):
    with pytest.raises(fluidq.FluidqError, match="never waits for one behind it"):
        fluidq.size(LINK, key, "classes.voice.delay>0.02", 0.01)
