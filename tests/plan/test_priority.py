import pytest

import fluidq
from tests.helpers import example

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
