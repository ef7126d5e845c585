import math

import pytest
from hypothesis import given, strategies as st

from fluidq import SolverError
from fluidq._search import Reading, Span, find_edge

SHAPES = {
    "exponential": lambda x: math.exp(-x),
    "power": lambda x: 1 / (1 + x),
    "ends at 0": lambda x: max(1 - x / 20, 0),
    "steps": lambda x: 2.0 ** -min(math.floor(x), 99),
    "unstable below": lambda x: math.inf if x <= 3 else math.exp(3 - x),
}


def search(function, target, span, **options):
    tried = []

    def read(value):
        tried.append(value)
        return Reading(function(value))

    edge = find_edge(read, target, span, **options)
    assert len(tried) == len(set(tried))
    assert all(span.low <= value <= span.high for value in tried)
    return edge, tried


@pytest.mark.parametrize("shape", SHAPES)
@given(scale=st.floats(-12, 12), exponent=st.floats(-9, -0.1))
def test_the_edge_is_found_at_any_scale(shape, scale, exponent):
    target = 10**exponent

    def falling(x):
        return SHAPES[shape](x / 10**scale)

    least = search(falling, target, Span())[0].meets
    assert falling(least) <= target < falling(least * (1 - 1e-6))
    greatest = search(lambda x: falling(1 / x) if x else 0, target, Span(), greatest=True)[0].meets
    assert greatest == pytest.approx(1 / least, rel=2e-6)


def test_an_exponential_tail_takes_few_readings():
    assert len(search(lambda x: math.exp(-x), 1e-9, Span(start=5))[1]) <= 6


def test_a_span_on_one_side_of_the_target():
    assert search(lambda x: 0.5, 0.1, Span())[0].meets is None
    assert search(lambda x: 0.5, 0.9, Span())[0] == (0, None)
    assert search(lambda x: 0.5, 0.9, Span(low=0.3))[0] == (0.3, None)
    assert search(lambda x: 0.5, 0.9, Span(high=7.0), greatest=True)[0] == (7, None)


def test_a_measure_that_only_tends_to_the_target_ends_the_search():
    edge, tried = search(lambda x: 0.1 + 1 / math.log(2 + x), 0.1, Span())
    assert edge.meets is None
    assert len(tried) < 25


def test_whole_values():
    assert search(lambda x: 1 / x, 1 / 1234.5, Span(low=1, whole=True))[0] == (1235, 1234)


def test_a_step_that_the_solver_refuses_is_shortened():
    def flat_then_refused(x):
        if x > 1500:
            raise SolverError("too large")
        return float(x < 1000)

    assert search(flat_then_refused, 0.5, Span())[0].meets == pytest.approx(1000, rel=1e-6)
