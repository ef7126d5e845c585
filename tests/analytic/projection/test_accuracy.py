"""The error estimate of `projection` is never too small, and stays within six digits."""

import math

import mpmath
import numpy as np
import pytest
from hypothesis import assume, given, settings, strategies as st

import fluidq
from fluidq.compare import strategies
from tests.helpers import assert_close, example, exponential


def voices(count, capacity, **keys):
    return example("voice", **{"sources.0.count": count, "capacity": capacity, "buffer": math.inf} | keys)


def assert_within_its_estimate(model):
    ours, exact = fluidq.solve(model, method="projection"), fluidq.solve(model, method="doubling")
    for name in ours.measures:
        (value, error), (wanted, doubt) = ours.summary(name), exact.summary(name)
        assert abs(value - wanted) <= error + doubt, name
    for name in {"level", "delay"} & set(ours.measures):
        law = getattr(exact, name)
        x = law.mean() * np.array([0, 1e-3, 0.1, 1.01, 3.01, 10.01, 30.01])
        error = np.abs(getattr(ours, name).sf(x) - law.sf(x))
        assert np.all(error <= ours.error(name, x) + exact.error(name, x)), name
    return ours


@pytest.mark.study
@given(strategies.models(["markov", "on_off"]))
def test_small_models_of_every_shape(model):
    assume(not (model.start or model.features) and "doubling" in fluidq.analytic.methods(model))
    try:
        assert_within_its_estimate(model)
    except fluidq.SolverError as refusal:
        assume("far apart" not in str(refusal))
        raise


@st.composite
def links(draw):
    """Links with a few hundred states, at any load. A whole capacity makes flat states."""
    shapes = draw(st.sampled_from([[(250, 1)], [(14, 1), (15, 1)], [(5, 1)] * 3, [(9, 2)], [(3, 2), (9, 1)], [(2, 9)]]))
    sources, mean, variance = [], 0, 0
    for count, phases in shapes:
        cycle, share, peak = 10 ** draw(st.floats(-1, 1)), draw(st.floats(0.05, 0.6)), draw(st.integers(1, 3))
        on, off = ({"dist": "erlang", "shape": phases, "mean": cycle * part} for part in (share, 1 - share))
        sources.append({"count": count, "peak_rate": peak, "on": on, "off": off})
        mean += count * peak * share
        variance += count * peak**2 * share * (1 - share)
    margin = draw(st.sampled_from([1, -0.3, 0, 1e-3, 0.5, 3, 6]))
    capacity = mean + margin * variance**0.5
    if margin >= 0.5 and draw(st.booleans()):
        capacity = math.ceil(capacity)
    is_endless = margin > 0 and draw(st.booleans())
    buffer = math.inf if is_endless else variance**0.5 * 10 ** draw(st.floats(-2, 1.5))
    return fluidq.OnOff(sources=sources, capacity=capacity, buffer=buffer)


@pytest.mark.study
@settings(max_examples=max(settings().max_examples // 3, 1))
@given(links())
def test_links_of_a_few_hundred_states(model):
    assert assert_within_its_estimate(model).details.get("error_estimate", 0) <= 1e-6


def anick_mitra_sondhi(count, turn_on, capacity, x):
    """P(level > x) for equal sources of peak rate 1 and mean burst 1, by their closed form of 1982.

    The capacity must be above count / 2, so that each quadratic has one negative root.
    """
    with mpmath.workdps(150):
        rate, capacity, half = mpmath.mpf(turn_on), mpmath.mpf(capacity), mpmath.mpf(count) / 2
        modes = []
        for k in range(math.ceil(count - capacity)):
            a = (half - k) ** 2 - (half - capacity) ** 2
            b = 2 * (1 - rate) * (half - k) ** 2 - count * (1 + rate) * (half - capacity)
            c = -((1 + rate) ** 2) * (half**2 - (half - k) ** 2)
            roots = [(-b + sign * mpmath.sqrt(b * b - 4 * a * c)) / (2 * a) for sign in (1, -1)]
            z = min(roots)
            spread = mpmath.sqrt((z + 1 - rate) ** 2 + 4 * rate)
            high, low = ((-(z + 1 - rate) + sign * spread) / (2 * rate) for sign in (1, -1))
            power = (z * capacity - count * rate + count * rate * high) / (rate * (high - low))
            modes.append((z, (1 - high) ** mpmath.nint(power) * (1 - low) ** (count - mpmath.nint(power))))
        all_on = (rate / (1 + rate)) ** count
        weights = [all_on * mass * mpmath.fprod(y / (y - z) for y, _ in modes if y != z) for z, mass in modes]
        terms = list(zip(weights, modes, strict=True))
        return np.array([float(mpmath.fsum(w * mpmath.exp(z * each) for w, (z, _) in terms)) for each in x])


@pytest.mark.parametrize(("capacity", "farthest"), [(422.5, 100), (440.5, 25), (478.5, 0.1)])
def test_equal_sources_against_their_closed_form(capacity, farthest):
    source = {"count": 520, "peak_rate": 1, "on": exponential(1), "off": exponential(0.25)}
    solution = fluidq.solve(fluidq.OnOff(sources=[source], capacity=capacity))
    x = farthest * np.array([0, 1e-4, 0.01, 0.1, 0.5, 1, 3])
    wanted = anick_mitra_sondhi(520, 4, capacity, x)
    assert (solution.method, wanted[-2] < 1e-14) == ("projection", True)
    assert np.all(np.abs(solution.level.sf(x) - wanted) <= solution.error("level", x))
    assert np.all(solution.error("level", x) <= 1e-6 * np.maximum(wanted, 1e-15))


def test_two_classes_of_a_hundred():
    """The values are from a separate program, which projected on 513 vectors."""
    solution = fluidq.solve(example("voice-and-data"))
    assert_close([solution.p_empty, solution.loss_rate], [0.9217879098241003, 2.3687601295252988e-05], 1e-7)
    assert_close(solution.level.sf([5, 80]), [0.02009656125159871, 1.9775675013650816e-05], 1e-7)


def test_a_queue_too_deep_for_dense_cuts():
    """With an M/M/1 queue, the balance of flows gives `p_empty`, and the mean level has a closed form."""
    load, capacity = 0.995, 0.998
    model = fluidq.QueueFed(arrival_rate=load, service=exponential(1), rate_per_server=1, capacity=capacity)
    solution = fluidq.solve(model)
    assert solution.method == "projection"
    assert abs(solution.p_empty - (1 - load / capacity)) <= solution.error("p_empty") < 1e-8
    mean = load * (1 - capacity) / ((1 - load) * (capacity - load))
    assert abs(solution.level.mean() - mean) <= solution.error("level") < 1e-5 * mean


@pytest.mark.parametrize("keys", [{"capacity": 3, "buffer": 1e9}, {"capacity": 35, "buffer": 30}, {"buffer": 1e-9}])
def test_overload_zero_drift_and_a_sliver_of_a_buffer(keys):
    model = voices(100, 40).replace(keys)
    ours, exact = assert_within_its_estimate(model), fluidq.solve(model)
    x = model.buffer - min(model.buffer / 2, 0.01)
    assert_close([ours.level.std(), ours.level.pdf(x)], [exact.level.std(), exact.level.pdf(x)], 1e-4)


@pytest.mark.parametrize("keys", [{"capacity": 101}, {"buffer": 0}])
def test_a_level_that_stands_still(keys):
    assert assert_within_its_estimate(voices(100, 40).replace(keys)).level.mean() == 0


@pytest.mark.parametrize("slope", [0.0015997562276224575, *np.linspace(0.001, 0.002, 40)])
def test_rounding_shows_in_the_estimate_when_the_basis_is_whole_at_once(slope):
    """With the first slope, one shake of the matrices moves the answer a hundredth as far as others do."""
    model = fluidq.Mountain(
        slopes=[-1.75, slope, slope],
        low=exponential(3),
        high=exponential(1.75),
        middle_to_low=4,
        middle_to_high=3750,
        buffer=3,
    )
    ours, exact = fluidq.solve(model, method="projection", tol=1e-3), fluidq.solve(model)
    assert abs(ours.p_full - exact.p_full) <= ours.error("p_full") + exact.error("p_full")
