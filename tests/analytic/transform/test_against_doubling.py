"""On phase-type durations the two methods share no step, so each must be within the other's error estimate."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import fluidq
from tests.helpers import DURATIONS, assert_close, example, exponential

DEEPEST = 1e-12  # the estimate must promise four digits of any probability above this


def logarithmic(low, high):
    return st.floats(np.log(low), np.log(high)).map(np.exp)


@st.composite
def phase_type(draw, mean):
    kind = draw(st.sampled_from(["exponential", "erlang", "hyperexponential"]))
    if kind == "erlang":
        return {"dist": kind, "shape": draw(st.integers(2, 12)), "mean": mean}
    if kind == "hyperexponential":
        rare, share = draw(logarithmic(1e-3, 0.5)), draw(st.floats(0.1, 0.9))
        return {
            "dist": kind,
            "probs": [rare, 1 - rare],
            "means": [mean * share / rare, mean * (1 - share) / (1 - rare)],
        }
    return exponential(mean)


@st.composite
def load_and_buffer(draw, jump):
    """The volume that rises bring over the volume that falls take, and a buffer that goes with it."""
    if draw(st.booleans()):
        return draw(st.sampled_from([0.01, 0.3, 0.7, 0.99, 0.9999])), np.inf
    return draw(st.sampled_from([0.1, 0.7, 0.99, 1.0, 1.3, 8.0])), jump * draw(logarithmic(0.01, 1000))


@st.composite
def sources(draw):
    on, speed = draw(logarithmic(1e-3, 1e3)), draw(logarithmic(0.02, 50))
    load, buffer = draw(load_and_buffer(on * speed))
    source = {"peak_rate": 1 + speed, "on": draw(phase_type(on)), "off": draw(phase_type(on * speed / load))}
    return fluidq.OnOff(sources=[source], capacity=1, buffer=buffer)


@st.composite
def mountains(draw):
    middle = draw(st.sampled_from([-1, -1e-3, 0, 1e-3, 1]))
    to_high, low = draw(logarithmic(0.1, 10)), draw(logarithmic(0.1, 10))
    load, buffer = draw(load_and_buffer(3))
    to_low = max(((3 * to_high + max(middle, 0)) / load + min(middle, 0)) / (2 * low), 0.01)
    durations = {"low": draw(phase_type(low)), "high": draw(phase_type(1.0))}
    return fluidq.Mountain(
        slopes=[-2, middle, 3], middle_to_low=to_low, middle_to_high=to_high, buffer=buffer, **durations
    )


def assert_within_estimates(model, skip=("busy_period",)):
    exact, ours = fluidq.solve(model, method="doubling"), fluidq.solve(model, method="transform")
    for name in set(ours.measures) - set(skip):
        if fluidq.measures.measure_of(name).is_distribution:
            law = getattr(exact, name)
            x = np.minimum(law.isf([0.7, 1e-2, 1e-9]), 0.999 * law.top)
            rows = [(law.sf(x), getattr(ours, name).sf(x), ours.error(name, x), exact.error(name, x))]
            if name != "peak":
                rows.append((law.mean(), getattr(ours, name).mean(), ours.error(name), exact.error(name)))
        else:
            rows = [(getattr(exact, name), getattr(ours, name), ours.error(name), exact.error(name))]
        for wanted, got, error, own_error in rows:
            assert np.all(np.abs(got - wanted) <= error + own_error), (name, got, wanted, error)
            assert np.all(error <= 1e-4 * np.maximum(np.abs(wanted), DEEPEST)) or name == "drift", (name, wanted, error)


@pytest.mark.study
@settings(max_examples=max(settings().max_examples // 3, 12))
@given(sources())
def test_one_source(model):
    assert_within_estimates(model)


@pytest.mark.study
@settings(max_examples=max(settings().max_examples // 4, 10))
@given(mountains())
def test_a_mountain(model):
    assert_within_estimates(model)


@pytest.mark.parametrize(
    ("service", "capacity", "buffer"), [(DURATIONS[2], 0.5, np.inf), (DURATIONS[3], 0.3, 4), (DURATIONS[4], 0.7, 20)]
)
def test_one_server(service, capacity, buffer):
    model = fluidq.QueueFed(arrival_rate=0.4, service=service, rate_per_server=1, capacity=capacity, buffer=buffer)
    assert_within_estimates(model)


@pytest.mark.parametrize("middle", [0.5, 0, -0.5])
@pytest.mark.parametrize("low", [exponential(1.25), DURATIONS[2] | {"mean": 1.25}], ids=["exponential", "erlang"])
def test_the_busy_period_of_a_mountain(middle, low):
    model, x = example("two-machines", slopes=[-2, middle, 3], low=low, high=DURATIONS[3]), [0.5, 3.0]
    exact, ours = fluidq.solve(model), fluidq.solve(model, method="transform")
    error = ours.error("busy_period", x)
    assert np.all(np.abs(ours.busy_period.sf(x) - exact.busy_period.sf(x)) <= error + exact.error("busy_period", x))
    assert error.max() < 1e-4
    assert_close(ours.busy_period.mean(), exact.busy_period.mean(), 1e-7)


@pytest.mark.study
@pytest.mark.parametrize("load", [0.5, 0.97])
@pytest.mark.parametrize("to_high", [3, 100])
def test_the_busy_period_where_high_periods_far_outnumber_low_ones(to_high, load):
    slopes = [-1, -0.1, load * 1.1 / to_high]
    high = {"dist": "erlang", "shape": 2, "mean": 1}
    model = fluidq.Mountain(slopes=slopes, low=exponential(1), high=high, middle_to_low=1, middle_to_high=to_high)
    exact, ours = fluidq.solve(model, method="doubling"), fluidq.solve(model, method="transform")
    x = exact.busy_period.mean() * np.array([1e-6, 0.1, 1, 10, 100])
    assert_close(ours.busy_period.sf(x), exact.busy_period.sf(x), 0, 2e-8)


@pytest.mark.parametrize("buffer", [1e6, 1e8])
@pytest.mark.parametrize("slopes", [[-0.25, -1.125, 0.005], [-0.25, 1.125, 0.005], [-0.0025, 0, 0.005]])
def test_a_steep_law_under_a_high_top_is_read_at_the_point_itself(slopes, buffer):
    """A relative 1e-12 of such a level is a good part of one jump."""
    low, high = ({"dist": "erlang", "shape": 2, "mean": mean} for mean in (0.16, 0.3))
    model = fluidq.Mountain(slopes=slopes, low=low, high=high, middle_to_low=3.25, middle_to_high=3250, buffer=buffer)
    exact, ours = fluidq.solve(model, method="doubling"), fluidq.solve(model, method="transform")
    for name, count in (("level", 400), ("peak", 2)):
        x = buffer - np.geomspace(1e-6, 1, count)
        difference = np.abs(getattr(ours, name).sf(x) - getattr(exact, name).sf(x))
        assert np.all(difference <= ours.error(name, x) + exact.error(name, x))
        assert difference.max() < 1e-6


def test_a_top_too_high_for_fine_cells_has_an_honest_error():
    low, high = ({"dist": "erlang", "shape": 2, "mean": mean} for mean in (0.16, 0.3))
    keys = {"slopes": [-0.0025, 0, 0.005], "low": low, "high": high, "middle_to_low": 3.25, "middle_to_high": 3250}
    model = fluidq.Mountain(**keys, buffer=1e9)
    exact, ours = fluidq.solve(model, method="doubling"), fluidq.solve(model, method="transform")
    x = model.buffer - np.geomspace(1e-6, 1, 400)
    assert np.all(np.abs(ours.level.sf(x) - exact.level.sf(x)) <= ours.error("level", x) + exact.error("level", x))


def test_moments_densities_and_quantiles():
    model = fluidq.OnOff(sources=[{"peak_rate": 3, "on": DURATIONS[3], "off": DURATIONS[2]}], capacity=1.7, buffer=5)
    exact, ours = fluidq.solve(model), fluidq.solve(model, method="transform")
    for name in ("level", "delay", "peak"):
        wanted, got = getattr(exact, name), getattr(ours, name)
        x = [0, 1, wanted.top]
        assert_close([got.mean(), got.var(), got.median()], [wanted.mean(), wanted.var(), wanted.median()], 1e-7)
        assert_close(got.pdf(x), wanted.pdf(x), 1e-4)
        assert_close(got.cdf(x), wanted.cdf(x), 1e-7)


def test_a_tiny_chance_of_an_empty_buffer_keeps_its_digits():
    model = fluidq.OnOff(sources=[{"peak_rate": 3, "on": DURATIONS[2], "off": DURATIONS[2]}], capacity=1, buffer=20)
    exact, ours = fluidq.solve(model), fluidq.solve(model, method="transform")
    assert exact.p_empty < 1e-12
    assert_close([ours.p_empty, ours.level.cdf(2)], [exact.p_empty, exact.level.cdf(2)], 1e-5)
