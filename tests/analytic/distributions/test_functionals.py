"""Transforms, densities, quantiles and joint laws: right within their stated errors, by every method."""

import math

import numpy as np
import pytest
from scipy import integrate

import fluidq
from fluidq._quantities import Quantity
from fluidq.analytic import methods
from fluidq.analytic.distributions import Tails
from fluidq.analytic.distributions._integrals import laplace_from_cdf
from tests.analytic.distributions.test_distribution import MayNeverCome
from tests.helpers import DURATIONS, KINDS, assert_close, example, exponential, two_states

THREE = {"generator": [[0, 1, 0.5], [2, 0, 1], [1, 2, 0]], "input_rates": [0, 2, 8], "output_rates": 3}
S = [0.1, 1.0, 7.0]
SOURCE = fluidq.OnOff(sources=[{"peak_rate": 2, "on": exponential(1), "off": exponential(3)}], capacity=1)
FLAT = fluidq.OnOff(sources=[{"count": 4, "peak_rate": 1, "on": exponential(1), "off": exponential(2)}], capacity=2)
ONE_FALLS = fluidq.MarkovFluid(**THREE | {"input_rates": [0, 3, 5]})


@pytest.mark.parametrize(
    ("keys", "measure", "wanted"),
    [
        ({}, "level", [0.8294890549542766, 0.5095219154295012, 0.402791021595573]),
        ({}, "busy_period", [0.822258551893911, 0.3842504776547423, 0.0914221216076462]),
        ({"buffer": 4}, "level", [0.9111265374870642, 0.6158079569251087, 0.4867449880089961]),
        ({"buffer": 4}, "time_to_full", [0.4219244086493903, 0.03550076014833377, 0.00011725159015988428]),
    ],
)
def test_transforms_against_the_balance_equations_in_hundreds_of_digits(keys, measure, wanted):
    model = fluidq.MarkovFluid(**THREE, **keys, start={"level": 1, "state": 0})
    assert_close(getattr(fluidq.solve(model), measure).laplace(S), wanted, 1e-9)


@pytest.mark.parametrize("measure", ["delay", "idle_period", "peak", "valley", "loss_volume", "loss_time"])
def test_a_transform_is_the_integral_of_the_law(measure):
    law = getattr(fluidq.solve(fluidq.MarkovFluid(**THREE, buffer=4)), measure)
    end = min(law.top, 40)
    x = np.linspace(0, np.nextafter(end, 0), 2049)
    wanted = 1 - integrate.romb(np.exp(-x) * law.sf(x), end / 2048)
    assert_close(law.laplace(1), wanted, 1e-8)


@pytest.mark.parametrize(
    ("model", "measure"),
    [(KINDS["markov"], "peak_count"), (KINDS["markov"], "loss_periods"), (KINDS["qbd"], "level"), ("video", "regime")],
)
def test_the_transform_of_a_count_is_its_generating_function(model, measure):
    law = getattr(fluidq.solve(example(model) if isinstance(model, str) else model), measure)
    k = np.arange(60)
    assert_close(law.laplace([0.7, 5]), np.exp(-np.outer([0.7, 5], k)) @ law.pmf(k), 1e-9)


def test_the_ends_of_a_transform_and_bad_points():
    solution = fluidq.solve(two_states())  # an atom of 1/3 at 0, and else exponential of mean 1
    assert_close(solution.level.laplace([[0, 2], [1e-12, np.inf]]), [[1, 1 / 3 + 2 / 9], [1, 1 / 3]])
    assert math.isnan(solution.peak.laplace(math.nan))
    assert solution.peak.laplace([]).shape == (0,)
    with pytest.raises(fluidq.FluidqError, match="takes s >= 0, not -1"):
        solution.level.laplace([1, -1])


def test_a_time_that_never_comes_adds_nothing():
    assert_close(MayNeverCome(0.25).laplace([0, 1e-3, 3]), 0.25 / np.array([1, 1.001, 4]))


def test_a_tiny_transform_keeps_its_digits():
    """In overload the level stays far from 0. Its density rises as exp(x) to an atom of 1/3 at the top."""
    model = fluidq.MarkovFluid(generator=[[0, 2], [1, 0]], rates=[-1, 1], buffer=200)
    assert_close(fluidq.solve(model).level.laplace(0.5), math.exp(-100) * (1 / 3 + 2 / 3 / 0.5), 1e-8)


def test_each_figure_has_an_error_that_covers_the_truth():
    solution = fluidq.solve(two_states())
    wanted = {
        "level.pdf(2)": 2 / 3 * math.exp(-2),
        "level.pdf(0)": 2 / 3,
        "level.ppf(0.99)": math.log(200 / 3),
        "level.var": 4 / 3 - 4 / 9,
        "level.std": math.sqrt(8 / 9),
        "level.moment(3)": 4,
        "level.laplace(2)": 5 / 9,
        "peak_count.pmf(1)": 2 / 3,
    }
    for name, truth in wanted.items():
        value, error = solution.estimate(Quantity.named(name))
        assert abs(value - truth) <= error == solution.error(name) < 1e-6, name
    with pytest.raises(fluidq.FluidqError, match="no state 2"):
        solution.estimate(Quantity("level", "joint_sf", 1.0, (2,)))


@pytest.mark.parametrize(
    "model",
    [
        ONE_FALLS,
        ONE_FALLS.replace(buffer=2),
        SOURCE.replace(buffer=2),
        SOURCE.replace(buffer=0),
        SOURCE.replace(capacity=2),
        FLAT,
        FLAT.replace(buffer=1, capacity=1),
        KINDS["qbd"],
        example("two-machines", slopes=[-2, 0, 3], buffer=3),
        example("two-machines", slopes=[-2, -0.5, 3]),
    ],
)
def test_all_methods_agree_within_their_errors(model):
    exact = fluidq.solve(model)
    names = ["shortfall_rate", "shortfall_fraction", "p_shortfall", "decay_rate", "level.var", "level.ppf(0.95)"]
    names += ["level.laplace(0.3)", "delay.laplace(2)", "level.pmf(1)" if model.is_count("level") else "level.pdf(0.6)"]
    for method in methods(model)[1:]:
        other = fluidq.solve(model, method=method)
        quantities = [each for each in map(Quantity.named, names) if each.measure in other.measures]
        if method != "projection":
            assert len(other.states) == len(exact.states)
            for side in ("joint_sf", "joint_cdf"):
                quantities += [Quantity("level", side, 0.6, (state,)) for state in range(len(exact.states))]
        for quantity in quantities:
            (value, error), (wanted, doubt) = other.estimate(quantity), exact.estimate(quantity)
            assert abs(value - wanted) <= error + doubt < 5e-3, (method, quantity)


@pytest.mark.parametrize("low", [exponential(1.25), DURATIONS[2] | {"mean": 1.25}], ids=["exponential", "erlang"])
def test_the_transform_of_a_mountains_busy_period(low):
    model = example("two-machines", slopes=[-2, -0.5, 3], low=low)
    value, error = fluidq.solve(model, method="transform").busy_period.laplace_estimate([0.5, 4])
    assert np.all(np.abs(value - fluidq.solve(model).busy_period.laplace([0.5, 4])) <= error)
    assert error.max() < 1e-5


def test_an_infinite_driver_gives_its_transform():
    """Behind an M/M/1 queue of load 0.4, at the capacity 0.6, `transform` cuts nothing off."""
    model = fluidq.QueueFed(arrival_rate=0.4, service=exponential(1), rate_per_server=1, capacity=0.6)
    assert_close(fluidq.solve(model).level.laplace(S), fluidq.solve(model, method="transform").level.laplace(S), 1e-6)


def test_a_transform_keeps_three_digits_when_its_time_is_spent():
    def tails_at(x):
        sf = np.where(x < 0.7, 1.0, 0.0)
        return Tails(cdf=1 - sf, sf=sf, error=0 * sf)

    value, error = laplace_from_cdf(tails_at, np.array([0.0, 2.0]), s=np.array([1.0]), most_points=0)
    assert abs(value - np.exp(-0.7)) < error < 1e-3
