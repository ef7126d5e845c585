"""Durations that are not phase-type, against closed forms and small computations of their own."""

import math
import pickle

import numpy as np
import pytest
from scipy import stats

import fluidq
from fluidq.analytic import methods
from tests.helpers import DURATIONS, assert_close, example, exponential


def fixed(value):
    return {"dist": "deterministic", "value": value}


def measured(samples):
    return {"dist": "empirical", "samples": list(samples)}


def pareto(shape, mean=1.0):
    return {"dist": "pareto", "shape": shape, "mean": mean}


def source(on, off, peak_rate=2.0, **keys):
    """With the default peak rate, the level rises and falls at speed 1."""
    return fluidq.OnOff(sources=[{"peak_rate": peak_rate, "on": on, "off": off}], capacity=1, **keys)


def server(service, arrival_rate=0.5, rate_per_server=1.6, **keys):
    return fluidq.QueueFed(
        arrival_rate=arrival_rate, service=service, rate_per_server=rate_per_server, capacity=1, **keys
    )


def assert_honest(solution, name, x, wanted, rtol):
    got = getattr(solution, name).sf(x)
    assert np.all(np.abs(got - wanted) <= solution.error(name, x) + 1e-14), (got, wanted)
    assert_close(got, wanted, rtol, 1e-14)


def assert_mean_level(solution, wanted, rtol):
    """The solution has a closed form for this mean. The integral of its own tail must come to the same."""
    assert_close(solution.level.mean(), wanted, 1e-10)
    integral = solution.level._finite_moment(1)
    assert abs(integral.value - wanted) <= integral.error < rtol * wanted


def erlang_cdf(load, x):
    """Erlang's formula for the wait in an M/D/1 queue whose service takes 1."""
    return (1 - load) * sum(
        (load * (k - x)) ** k / math.factorial(k) * math.exp(load * (x - k)) for k in range(int(x) + 1)
    )


@pytest.mark.parametrize("load", [0.5, 0.99])
def test_fixed_bursts_against_erlangs_formula(load):
    """In the off periods the level is that wait W, and in the on periods it is W given that W > 0."""
    solution, x = fluidq.solve(source(fixed(1), exponential(1 / load))), np.array([0.4, 1, 2, 3.7])
    cdf = np.array([erlang_cdf(load, each) for each in x])
    assert_honest(solution, "level", x, 2 * (1 - cdf) / (1 + load), 1e-8)
    assert_honest(solution, "delay", x, (1 - cdf) / load, 1e-8)
    one_less = np.array([erlang_cdf(load, each - 1) if each >= 1 else 0 for each in x])
    assert_honest(solution, "peak", x, 1 - one_less / cdf, 1e-6)


def test_the_mean_peak_with_an_atom():
    """Up to the top at 2, the peak's tail is 1 before the first burst ends, and then as in the test above."""
    x, weights = np.polynomial.legendre.leggauss(20)
    tail = [1 - erlang_cdf(0.5, each - 1) / erlang_cdf(0.5, each) for each in 1.5 + x / 2]
    assert_close(fluidq.solve(source(fixed(1), exponential(2), buffer=2)).peak.mean(), 1 + weights @ tail / 2, 1e-7)


@pytest.mark.parametrize(
    ("on", "square"),
    [
        ({"dist": "lognormal", "mean": 1, "cv": 5}, 26),
        (pareto(2.1), 1.1**2 / 2.1 / 0.1),
        ({"dist": "gamma", "shape": 0.05, "mean": 1}, 21),
        ({"dist": "weibull", "shape": 0.5, "mean": 1}, 6),
        ({"dist": "uniform", "low": 0.5, "high": 1.5}, 13 / 12),
        (measured(np.linspace(0, 2, 1001)), 4 / 3 + 2 / 3000),
    ],
    ids=lambda each: each["dist"] if isinstance(each, dict) else "",
)
def test_the_mean_level_at_load_99_percent_is_that_of_pollaczek_and_khinchine(on, square):
    solution = fluidq.solve(source(on, exponential(1 / 0.99)))
    wanted = 2 / 1.99 * 0.99 * square / (2 * 0.01)
    assert_mean_level(solution, wanted, 1e-5)


@pytest.mark.study
@pytest.mark.parametrize(
    ("service", "square"),
    [
        (fixed(1), 1),
        ({"dist": "lognormal", "mean": 1, "cv": 1.5}, 3.25),
        ({"dist": "lognormal", "mean": 1, "cv": 0.02}, 1.0004),
        (pareto(4.5), 3.5**2 / 4.5 / 2.5),
        ({"dist": "uniform", "low": 0.5, "high": 1.5}, 13 / 12),
        (measured([0, 0.7, 1.2, 2.1]), 1.585),
        (measured(np.linspace(0, 2, 1001)), 4 / 3 + 2 / 3000),
    ],
    ids=lambda each: each["dist"] if isinstance(each, dict) else "",
)
def test_the_mean_level_behind_a_server(service, square):
    """The buffer and the work in the queue together are the work in an M/G/1 queue of load 0.8."""
    solution = fluidq.solve(server(service))
    wanted = 0.5 * 1.6**2 * square / (2 * 0.2) - 1.6 * 0.5 * square / (2 * 0.5)
    assert_mean_level(solution, wanted, 1e-4)


def test_a_heavy_tail_far_out():
    """With exponential off periods, the far tail is that of what is left of one burst."""
    solution, x = fluidq.solve(source(pareto(1.5), exponential(2))), np.array([1e12, 1e20])
    assert_close(solution.level.sf(x), 2 / 3 * 2 * 3**-1.5 * x**-0.5 * 2, 1e-5)
    assert solution.level.mean() == solution.peak.var() == np.inf
    finite = fluidq.solve(solution.model.replace(buffer=1e9))
    assert_close(finite.loss_rate, 1 / 3 * 2 * 3**-1.5 * 1e9**-0.5, 1e-4)


def on_whole_numbers(on, off, top):
    """The law of the level at the start of a burst, from the chain of its whole values."""
    moves = np.zeros((top + 1, top + 1))
    for level in range(top + 1):
        for up in on:
            np.add.at(moves[level], np.maximum(min(level + up, top) - np.array(off), 0), 1 / len(on) / len(off))
    return np.linalg.solve((moves - np.eye(top + 1)).T + 1, np.ones(top + 1))


@pytest.mark.parametrize(("buffer", "top"), [(9, 9), (np.inf, 300)])
def test_measured_whole_seconds_against_their_chain(buffer, top):
    on, off, x = [0, 1, 1, 5], [0, 2, 3, 4], np.array([0, 1, 2.5, 7])
    solution = fluidq.solve(source(measured(on), measured(off), buffer=buffer))
    start = np.arange(top + 1)[:, None]
    chances, reached = on_whole_numbers(on, off, top)[:, None] / 4, start + on
    falling = [sum(np.clip(np.minimum(reached, top) - each, 0, down) / 4 for down in off) for each in x]
    rising = [np.clip(reached - each, 0, on) for each in x]
    assert_honest(solution, "level", x, (chances * (np.array(rising) + falling)).sum((1, 2)) / 4, 1e-5)
    assert_close(solution.loss_rate, (chances * np.maximum(reached - top, 0)).sum() / 4, 1e-10, 1e-12)


def test_the_peak_of_a_walk_of_single_steps_is_a_gamblers_ruin():
    """Each cycle moves the level by 1, up or down; a burst that begins at n ends at n + 2."""
    solution = fluidq.solve(source(fixed(2), measured([1, 3, 3])))
    assert_honest(solution, "peak", [1.9, 2, 2.5, 3, 6], [1, 1 / 3, 1 / 3, 1 / 9, 1 / 93], 1e-10)


def test_fixed_periods_on_both_sides():
    draining = fluidq.solve(source(fixed(1), fixed(math.pi)))
    assert_close(draining.level.sf([0.25, 1, 5]), [1.5 / (1 + math.pi), 0, 0], 1e-10)
    assert_close([draining.peak.sf(0.999), draining.peak.sf(1), draining.peak.mean()], [1, 0, 1], 1e-9)
    filling = fluidq.solve(source(fixed(math.pi), fixed(1), buffer=5))
    assert_close([filling.p_empty, filling.level.cdf(4), filling.p_full], [0, 0, (math.pi - 1) / (math.pi + 1)], 1e-9)
    with pytest.raises(fluidq.SolverError, match="keeps its start"):
        fluidq.solve(source(fixed(1), fixed(1), buffer=5), method="transform")


@pytest.mark.parametrize(
    "model",
    [
        example("lognormal-bursts"),
        source(measured([0.3, 0.5, math.e]), DURATIONS[8], buffer=3),
        server(measured([0.3, 0.5, math.e]), buffer=3),
        example("fixed-bursts", low=DURATIONS[6], buffer=3),
        example("two-machines", low=fixed(0.3), buffer=3),
    ],
    ids=["lognormal", "measured", "server", "falling mountain", "rising mountain"],
)
def test_the_simulation_agrees(model):
    assert fluidq.validate(model, events=300_000, seed=1, workers=1).verdict == "agree"


@pytest.mark.parametrize(
    ("model", "p_full", "loss_rate"),
    [
        (source(fixed(1), pareto(1.5), peak_rate=1.0, buffer=2), 0, 0),
        (source(fixed(1), pareto(1.5), peak_rate=0.5), 0, 0),
        (server(fixed(1), rate_per_server=0.9, buffer=0), 1, 0),
        (source(fixed(1), pareto(1.5, mean=3), peak_rate=3, buffer=0), 1, 0.5),
        (server(fixed(1), buffer=0), 1, 0.3),
        (example("fixed-bursts", buffer=0), 1, 2 * 0.8 / 2.8),
    ],
)
def test_a_level_that_cannot_move(model, p_full, loss_rate):
    solution = fluidq.solve(model)
    assert_close([solution.p_empty, solution.p_full, solution.loss_rate], [1, p_full, loss_rate])
    assert solution.level.mean() == solution.level.sf(0) == 0
    assert "peak" not in solution.measures


def test_what_the_method_leaves_to_others():
    model = example("lognormal-bursts")
    regimes = [{"above": 2, "capacity": 2}]
    for other, reason in [
        (model.replace({"sources.0.count": 2}), "a single source"),
        (model.replace(regimes=regimes), "regimes"),
        (server(fixed(1), servers=2), "a single server"),
        (server(fixed(1), places=3, buffer=2), "unlimited places"),
        (model.replace(buffer=np.inf, capacity=0.5, start={"level": 1}), "no steady state"),
    ]:
        assert "transform" not in methods(other)
        with pytest.raises(fluidq.SolverError, match=reason):
            fluidq.solve(other, method="transform")
    started = fluidq.solve(model.replace(start={"level": 1}, horizon=2))
    assert started.measures == fluidq.solve(model).measures
    assert started.p_empty == fluidq.solve(model).p_empty


def test_the_answers_do_not_depend_on_the_units():
    def in_units(time, volume):
        on = {"dist": "lognormal", "mean": time, "cv": 2}
        sources = [{"peak_rate": 3 * volume / time, "on": on, "off": fixed(3 * time)}]
        solution = fluidq.solve(fluidq.OnOff(sources=sources, capacity=volume / time, buffer=8 * volume))
        return solution.loss_fraction, solution.level.mean() / volume, solution.peak.sf(volume), solution.delay.sf(time)

    assert_close(in_units(1e-9, 1e12), in_units(1, 1), 1e-8)


def test_a_distribution_survives_pickle():
    peak = fluidq.solve(example("lognormal-bursts")).peak
    assert pickle.loads(pickle.dumps(peak)).sf(2) == peak.sf(2)


def test_draws_of_the_level_follow_its_law():
    level = fluidq.solve(example("lognormal-bursts")).level
    inside = [each for each in level.rvs(3000, random_state=1) if 0 < each < 8]
    low, high = level.cdf([0, 8 - 1e-12])
    assert stats.kstest((level.cdf(inside) - low) / (high - low), "uniform").pvalue > 0.01


@pytest.mark.study
def test_nothing_changes_where_two_edges_of_a_table_nearly_meet():
    """The uniform law's lower end lies a last digit from an edge that is laid off from its mean."""

    def p_empty(low):
        model = fluidq.Mountain(
            slopes=[-2e-5, 4.640636742501879e-6, 9.281273485003757e-6],
            middle_to_low=3.25e20,
            middle_to_high=2.75e20,
            low=exponential(2.3e-20),
            high={"dist": "uniform", "low": low, "high": 5.5e-20},
        )
        return fluidq.solve(model).p_empty

    assert_close(p_empty(5.2249999999999995e-20), p_empty(5.225000001e-20), 1e-6)


@pytest.mark.parametrize(
    "high", [{"dist": "deterministic", "value": 1}, {"dist": "empirical", "samples": [1, 2, 2, 3]}]
)
def test_busy_periods_that_clump_are_within_their_error(high):
    """With all but equal falling slopes, no busy period ends between 2 and 4, or between 4 and 6."""
    low = {"dist": "exponential", "mean": 3}
    model = fluidq.Mountain(slopes=[-1, -1 - 1e-9, 1], low=low, high=high, middle_to_low=2, middle_to_high=2)
    law = fluidq.solve(model, method="transform").busy_period
    beside, between = law.tails_at(np.array([3.9999, 4.0001])), law.tails_at(np.array([3.0, 5.0]))
    assert np.all(np.abs(beside.sf - between.sf) <= beside.error + between.error)


@pytest.mark.study
@pytest.mark.parametrize("buffer", [1.5, 42])
@pytest.mark.parametrize("gain", [2**-17, 2**-30, 2**-38, -(2**-17), -(2**-30)])
def test_fixed_durations_that_all_but_balance_are_within_their_error(gain, buffer):
    """Every cycle gains the same. So the level creeps to one end, and never meets the other."""
    solution = fluidq.solve(source(fixed(1 + gain), fixed(1), buffer=buffer))
    drift = gain / (2 + gain)
    assert abs(solution.loss_rate - max(drift, 0)) <= solution.error("loss_rate") < 1e-9
    assert abs(solution.p_empty - max(-drift, 0)) <= solution.error("p_empty") < 1e-9
    assert min(solution.loss_rate, solution.p_empty) == 0
