"""Laws that hold for every model, and need no simulation."""

import math

import numpy as np
import pytest
from hypothesis import assume, given, strategies as st

import fluidq
from fluidq.analytic import Anatomy
from fluidq.compare import strategies
from tests.helpers import assert_close

MODELS = strategies.markov()
PLAIN = MODELS.filter(lambda model: model.empty_generator is None and not model.why_not("peak"))
FINITE = PLAIN.map(
    lambda model: model if model.buffer < math.inf else model.replace(buffer=fluidq.solve(model).level.mean())
)


def net_only(model, **changes):
    return fluidq.MarkovFluid(**{"generator": model.generator, "rates": model.net, "buffer": model.buffer} | changes)


def assert_same(first, second, names, scales=None):
    """The two solutions differ by no more than the errors that they state."""
    for name in names:
        (a, a_error), (b, b_error), scale = first.summary(name), second.summary(name), (scales or {}).get(name, 1)
        assert_close(a * scale, b, 1e-12, a_error * scale + b_error + 1e-280)


@given(MODELS)
def test_what_drifts_in_is_lost_or_was_never_there(model):
    solution = fluidq.solve(model)
    unused = solution.level.joint_cdf(0.0) @ np.maximum(-model.net, 0)
    turnover = solution.level.joint_cdf(math.inf) @ np.abs(model.net)
    assert_close(solution.loss_rate - unused, solution.drift, atol=1e-9 * turnover)


@given(MODELS.filter(lambda model: not model.why_not("delay")))
def test_littles_law(model):
    solution = fluidq.solve(model)
    below = solution.level.joint_cdf(math.inf) @ model.flows[0]
    accepted = below - solution.loss_rate
    assume(accepted > 1e-4 * below)
    assert_close(solution.delay.mean() * accepted, solution.level.mean(), 1e-5, solution.error("level"))


@pytest.mark.study
@given(MODELS, st.randoms(use_true_random=False))
def test_relabelling_changes_nothing(model, random):
    order = random.sample(range(len(model.generator)), len(model.generator))
    keys = {key: value for key, value in model.to_keys().items() if isinstance(value, np.ndarray) and len(value) > 1}
    shuffled = model.replace({key: value[np.ix_(*[order] * value.ndim)] for key, value in keys.items()})
    solution = fluidq.solve(model)
    assert_same(solution, fluidq.solve(shuffled), solution.measures)


@pytest.mark.study
@given(PLAIN, st.sampled_from([1e-9, 3.0, 1e12]), st.sampled_from([1e-11, 7.0, 1e8]))
def test_units_change_nothing(model, time, volume):
    model = net_only(model)
    scaled = model.replace(
        generator=model.generator / time, rates=model.rates * volume / time, buffer=model.buffer * volume
    )
    units = {"time": time, "volume": volume, "volume / time": volume / time, "1 / volume": 1 / volume}
    solution = fluidq.solve(model)
    scales = {name: units.get(measure.unit, 1) for name, measure in fluidq.measures.MEASURES.items()}
    assert_same(solution, fluidq.solve(scaled), solution.measures, scales)


@given(FINITE)
def test_a_finite_buffer_upside_down(model):
    solution, mirror = fluidq.solve(model), fluidq.solve(net_only(model, rates=-model.net))
    assert_close(solution.p_empty, mirror.p_full, atol=2 * solution.error("p_empty") + 1e-280)
    x = model.buffer / 4
    assert_close(solution.level.sf(x), mirror.level.cdf(3 * x), atol=4 * solution.error("level", x) + 1e-280)


@pytest.mark.study
@given(FINITE, st.floats(1.001, 100))
def test_loss_falls_as_the_buffer_grows(model, factor):
    small, large = fluidq.solve(model), fluidq.solve(model.replace(buffer=factor * model.buffer))
    assert large.loss_rate <= small.loss_rate + small.error("loss_rate") + large.error("loss_rate")
    assert large.loss_rate >= large.drift - large.error("drift") - large.error("loss_rate")


@pytest.mark.study
@given(PLAIN.filter(lambda model: model.buffer == math.inf))
def test_a_large_buffer_tends_to_the_infinite_one(model):
    infinite = fluidq.solve(model)
    large = fluidq.solve(model.replace(buffer=infinite.level.isf(1e-40)))
    assert_same(infinite, large, ["p_empty", "level", "busy_period", "idle_period", "peak", "valley", "peak_count"])


@pytest.mark.study
@given(PLAIN, st.sampled_from([1e-13, 1e-10, -1e-10, -1e-13]))
def test_nothing_jumps_at_zero_drift(model, step):
    net, shares = model.net, fluidq.solve(model).level.joint_cdf(math.inf)
    balanced = np.where(net > 0, net * (shares @ np.maximum(-net, 0)) / (shares @ np.maximum(net, 0)), net)
    buffer = 3 / np.max(-model.generator.diagonal()[net != 0] / np.abs(balanced[net != 0]))
    at, near = (
        fluidq.solve(net_only(model, rates=balanced * np.where(net > 0, load, 1), buffer=buffer))
        for load in (1, 1 + step)
    )
    assert_close([near.p_empty, near.p_full, near.level.mean()], [at.p_empty, at.p_full, at.level.mean()], 1e-8)


@given(FINITE)
def test_both_routes_to_the_loss_agree(model):
    """(1.1) goes by the mass at the top, and (3.35) by the loss and the length of a cycle."""
    solution = fluidq.solve(model)
    cycle = solution.busy_period.mean() + solution.idle_period.mean()
    assume(cycle < 1e250)
    assert_close(solution.loss_volume.mean() / cycle, solution.loss_rate, atol=4 * solution.error("loss_rate") + 1e-250)


def unit_blocks(model, anatomy):
    """Q++, Q+-, Q-+ and Q--, by plain linear algebra."""
    moving, t = np.concatenate([anatomy.rising, anatomy.falling]), model.generator
    flat = np.intersect1d(np.flatnonzero(model.net == 0), model.recurrent)
    through = t[np.ix_(moving, flat)] @ np.linalg.solve(-t[np.ix_(flat, flat)], t[np.ix_(flat, moving)])
    q = (t[np.ix_(moving, moving)] + through) / np.abs(model.net[moving, None])
    return [part for rows in np.vsplit(q, [len(anatomy.rising)]) for part in np.hsplit(rows, [len(anatomy.rising)])]


@given(PLAIN)
def test_the_matrices_satisfy_their_riccati_equations(model):
    anatomy = Anatomy(model)
    up, peaks, valleys, down = unit_blocks(model, anatomy)
    fastest = max(np.abs(up).max(), np.abs(down).max())

    def riccati(psi):
        return (peaks + up @ psi + psi @ down + psi @ valleys @ psi) / fastest

    assert_close(riccati(anatomy.first_return()), 0, atol=1e-8)
    x, step = 1.5 / fastest, 1e-4 / fastest
    for function in (anatomy.first_return, anatomy.return_with_buffer):
        slope = (function(x + step) - function(x - step)) / 2e-4
        assert_close(riccati(function(x)), slope, atol=1e-6)
    one, two = anatomy.return_by_peaks(1), anatomy.return_by_peaks(2)
    assert_close((up @ two + two @ down + one @ valleys @ one) / fastest, 0, atol=1e-8)


@given(FINITE)
def test_shortfall_is_the_loss_of_the_mirror(model):
    solution, mirror = fluidq.solve(model), fluidq.solve(net_only(model, rates=-model.net))
    assert_close(solution.shortfall_rate, mirror.loss_rate, atol=2 * solution.error("shortfall_rate") + 1e-280)
    assert_close(solution.p_shortfall, solution.level.joint_cdf(0.0)[model.net < 0].sum())
