import numpy as np
import pytest
from scipy import integrate

import fluidq
from tests.helpers import DURATIONS, assert_close, exponential

GENERATOR = [[0, 2, 1], [1, 0, 1], [2, 1, 0]]
HIGH, LOW = [2.5, 0.5, 0.2], [0.5, 1, 0.5]


def link(*classes, capacity=2):
    return fluidq.Priority(capacity=capacity, generator=GENERATOR, classes=classes)


def sources(count, peak_rate, on, off):
    return [{"count": count, "peak_rate": peak_rate, "on": exponential(on), "off": exponential(off)}]


# The first two moments, from BuTools' FluidPrioQueue.
MOMENTS = {"level": [0.50495597577952, 0.7592128023864597], "delay": [0.7025474445628106, 1.588787017958043]}


@pytest.mark.parametrize("measure", MOMENTS)
def test_the_moments_and_the_tail_of_a_class_that_waits(measure):
    law = getattr(fluidq.solve(link({"input_rates": HIGH}, {"input_rates": LOW})).classes[1], measure)
    assert_close([law.mean(), law.moment(2)], MOMENTS[measure], 1e-11)
    panels = [(0, 0.3), (0.3, 2), (2, 10), (10, 40)]
    by_tail = sum(integrate.fixed_quad(lambda x: 2 * x * law.sf(x), *ends, n=20)[0] for ends in panels)
    assert_close(by_tail, MOMENTS[measure][1], 1e-7)


def test_far_tails_keep_their_digits():
    """A constant class holds its rate times its delay. The values integrate that delay's transform round its cut."""
    classes = [{"input_rates": [0, 3]}, {"input_rates": 0.7}]
    model = fluidq.Priority(capacity=2, generator=[[0, 1], [3, 0]], classes=classes)
    low, times = fluidq.solve(model).classes[1], np.array([200, 400])
    for tail in (low.delay.sf(times), low.level.sf(0.7 * times)):
        assert_close(tail, [3.581448173009475e-62, 1.0290780869445033e-122], 1e-6)


@pytest.mark.parametrize("slow", [1e6, 1e8])
def test_the_moments_behind_a_stiff_class(slow):
    """The levels add up to the work of one queue, and a constant class holds its rate times its delay."""
    high = sources(2, 1, 1, 1) + sources(2, 1, slow, slow)
    solution = fluidq.solve(link({"sources": high}, {"input_rates": 0.7}, capacity=3.5))
    first, low = solution.classes
    work = fluidq.solve(fluidq.OnOff(capacity=2.8, sources=high)).level.mean()
    assert abs(first.level.mean() + low.level.mean() - work) < solution.error("classes.1.level") < 1e-14 * slow * work
    variance = low.level.var()
    assert abs(variance - 0.7**2 * low.delay.var()) < solution.error("classes.1.level.var") < 1e-13 * slow * variance


def test_independent_sources_and_classes_by_name():
    classes = [
        {"name": "Voice", "sources": sources(8, 1, 0.35, 0.65)},
        {"name": "data", "sources": sources(4, 3.1, 2, 8)},
    ]
    solution = fluidq.solve(fluidq.Priority(capacity=7.3, classes=classes))
    assert_close(solution.classes["voice"].delay.moment(2), 4.780023972834145e-08)  # BuTools
    assert_close(solution.classes["data"].level.moment(2), 25.457293390270554)
    assert_close(solution.classes[-1].delay.moment(2), 2.3145605834696097)
    with pytest.raises(KeyError, match="there is no 'video'"):
        solution.classes["video"]
    with pytest.raises(fluidq.NotApplicableError, match=r"ask for it as classes\.0\.level"):
        _ = solution.level


def test_the_levels_add_up_to_the_work_of_one_queue():
    rates = np.array([HIGH, [0, 0.6, 0], [0.3, 0, 0.9]])
    solution = fluidq.solve(link(*({"input_rates": each} for each in rates)))
    together = fluidq.solve(fluidq.MarkovFluid(generator=GENERATOR, input_rates=rates.sum(0), output_rates=2))
    assert_close(sum(each.level.mean() for each in solution.classes), together.level.mean())
    assert solution.classes[2].p_empty > together.p_empty


def test_a_finite_buffer_behind_classes_that_hold_nothing():
    left = fluidq.MarkovFluid(generator=GENERATOR, input_rates=LOW, output_rates=[0, 1.5, 1.8], buffer=0.7)
    solution = fluidq.solve(link({"input_rates": HIGH, "buffer": 0}, {"input_rates": LOW, "buffer": 0.7}))
    assert_close(solution.classes[1].loss_fraction, fluidq.solve(left).loss_fraction)
    assert_close(solution.classes[1].delay.sf(0.5), fluidq.solve(left).delay.sf(0.5))


def test_what_is_not_exact_is_left_to_the_simulation():
    solution = fluidq.solve(link({"input_rates": HIGH, "buffer": 1}, {"input_rates": LOW, "buffer": 1}))
    assert 0 < solution.classes[0].loss_fraction < 0.01
    with pytest.raises(fluidq.NotApplicableError, match=r"class 1 is not solved.*`simulate`"):
        _ = solution.classes[1].level


def test_the_first_class_may_have_any_durations():
    first = [{"peak_rate": 3, "on": DURATIONS[9], "off": exponential(2)}]
    model = fluidq.Priority(capacity=2, classes=[{"sources": first}, {"sources": sources(1, 1, 1, 2)}])
    alone = fluidq.solve(fluidq.OnOff(capacity=2, sources=first))
    assert_close(fluidq.solve(model).classes[0].level.mean(), alone.level.mean())
    assert all(name.startswith("classes.0.") for name in fluidq.solve(model).measures)
    with pytest.raises(fluidq.NotApplicableError, match=r"class 1 is not solved.*phase-type.*`simulate`"):
        _ = fluidq.solve(model).classes[1].level


@pytest.mark.parametrize("buffer", [0, 1])
def test_a_class_that_is_left_nothing_has_no_delay(buffer):
    starved = fluidq.solve(link({"input_rates": 3, "buffer": 0}, {"input_rates": LOW, "buffer": buffer})).classes[1]
    assert_close(starved.loss_fraction, 1)
    with pytest.raises(fluidq.NotApplicableError, match="no fluid ever leaves"):
        _ = starved.delay


@pytest.mark.parametrize("buffer", [0, np.inf])
def test_an_unstable_class_is_named_and_leaves_the_others_their_answers(buffer):
    solution = fluidq.solve(link({"input_rates": HIGH, "buffer": buffer}, {"name": "bulk", "input_rates": 1.5}))
    assert 0 < solution.classes[0].p_empty <= 1
    with pytest.raises(fluidq.NotApplicableError, match=r"class 1 \('bulk'\) is unstable"):
        _ = solution.classes[1].delay


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"classes": [{"input_rates": 3}]}, "class 0 is unstable"),
        ({"classes": [{"input_rates": [1, 1]}]}, r"classes\[0\].input_rates: has 2 entries but needs 3"),
        ({"classes": [{"input_rates": [1, -1, 0]}]}, "is negative"),
        ({"classes": [{}]}, "exactly one of 'sources' and 'input_rates'"),
        ({"classes": [{"input_rates": 1}], "generator": None}, "need a 'generator'"),
        ({"classes": [{"sources": sources(1, 1, 1, 1)}]}, "generator: drives the classes"),
        ({"classes": [{"name": "a", "input_rates": 0.1}, {"name": "A", "input_rates": 0.1}]}, "two have the name"),
    ],
)
def test_bad_keys_are_named(keys, message):
    with pytest.raises(fluidq.ModelError, match=message):
        fluidq.Priority(**{"capacity": 2, "generator": GENERATOR} | keys)
