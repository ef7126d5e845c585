"""One state with jumps of any law."""

import math

import numpy as np
import pytest

import fluidq
from fluidq._quantities import Quantity
from tests.helpers import assert_close, exponential

ERLANG = {"dist": "erlang", "shape": 2, "mean": 1}
LOGNORMAL = {"dist": "lognormal", "mean": 1, "cv": 1.5}
FIXED = {"dist": "deterministic", "value": 1}


def one_state(rate, *sizes, **keys):
    """The jumps go against the rate, and come at the rate 1 in all."""
    jumps = [{"direction": "up" if rate < 0 else "down", "rates": 1 / len(sizes), "size": size} for size in sizes]
    flows = {"input_rates": 1 + max(rate, 0), "output_rates": 1 + max(-rate, 0)}
    return fluidq.MarkovFluid(generator=[[0]], jumps=jumps, **flows, **keys)


def test_lognormal_claims_against_the_renewal_equation():
    """The figures come from trapezoids, extrapolated."""
    wanted = [0.665217287342407, 0.2210423207022056, 0.012851807253885161]
    workload = fluidq.solve(one_state(-1.25, LOGNORMAL))
    assert_close(workload.level.sf([1, 10, 40]), wanted, 1e-6)
    assert_close([workload.p_empty, workload.level.mean(), workload.decay_rate], [0.2, 3.25 / 0.5, 0])
    ruin = fluidq.solve(one_state(1.25, LOGNORMAL, start={"level": 10})).time_to_empty
    assert_close([ruin.cdf(math.inf), ruin.laplace(0), ruin.laplace(1e-12)], [wanted[1]] * 3, 1e-6)
    assert ruin.mean() == math.inf


def test_the_wait_in_an_md1_queue_has_erlangs_law():
    x, rate = 2.5, 0.8
    wanted = (1 - rate) * sum((rate * (k - x)) ** k / math.factorial(k) * math.exp(rate * (x - k)) for k in range(3))
    assert_close(fluidq.solve(one_state(-1.25, FIXED)).level.cdf(x), wanted, 1e-8)


def test_streams_of_different_laws_add():
    level = fluidq.solve(one_state(-1.25, FIXED, {"dist": "pareto", "mean": 1, "shape": 2.5})).level
    x = np.linspace(0, 30, 3001)
    assert_close(1 - np.trapezoid(np.exp(-x) * level.sf(x), x), level.laplace(1), 1e-4)  # Pollaczek and Khinchine's
    assert level.var() == math.inf


@pytest.mark.parametrize(
    "model",
    [
        one_state(-2.5, ERLANG, exponential(3)),
        one_state(-0.5, ERLANG, buffer=4),
        one_state(-1, ERLANG, buffer=0),
        one_state(1.25, ERLANG, buffer=4),
        one_state(0.7, ERLANG, start={"level": 3}),
        one_state(1, ERLANG, start={"level": 3}),
        one_state(1.25, ERLANG, start={"level": 3}),
    ],
)
def test_phase_type_jumps_agree_with_doubling(model):
    exact, ours = fluidq.solve(model, method="doubling"), fluidq.solve(model, method="transform")
    names = ["level>2", "level.var", "level.laplace(1)", "time_to_empty<=inf", "time_to_empty<=5", "peak>2"]
    names += ["time_to_empty.laplace(0.1)", *(name for name in ours.measures if name != "peak")]
    for quantity in map(Quantity.named, names):
        if quantity.measure in ours.measures:
            (value, error), (wanted, doubt) = ours.estimate(quantity), exact.estimate(quantity)
            assert value == wanted or abs(value - wanted) <= error + doubt < 1e-4, quantity


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"generator": [[0, 1], [1, 0]]}, "needs a single state"),
        ({"variances": 1}, "does not cover Brownian noise"),
        ({"output_rates": 0.5, "buffer": 3}, "a rate that goes the other"),
    ],
)
def test_what_it_does_not_cover_is_named(changes, reason):
    with pytest.raises(fluidq.SolverError, match=f"{reason}.*`simulate` still works"):
        fluidq.solve(one_state(-1.25, LOGNORMAL).replace(**changes))


@pytest.mark.parametrize("premium", [0.1, 0.8, 0.99])
def test_a_ruin_that_is_certain_has_come_by_a_late_time(premium):
    ruin = fluidq.solve(one_state(premium, FIXED, start={"level": 3})).time_to_empty
    assert_close([ruin.cdf(1e7), ruin.laplace(1e-12)], [1, 1], 1e-4)
