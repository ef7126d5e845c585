import math

import mpmath
import numpy as np
import pytest
from scipy import special
from scipy.integrate import quad

import fluidq
from tests.helpers import LOPSIDED, assert_close, example, two_states


def masses_by_shooting(model):
    """P(empty) and P(full) from the differential equation itself, in 400 digits. No rate may be zero."""
    with mpmath.workdps(400):
        size, generator = len(model.rates), mpmath.matrix(model.generator.tolist())
        for i in range(size):
            generator[i, i] = -mpmath.fsum(generator[i, j] for j in range(size) if j != i)
        shares = mpmath.lu_solve(generator.T + mpmath.ones(size), mpmath.ones(size, 1))
        across = mpmath.expm(generator * mpmath.diag([1 / mpmath.mpf(r) for r in model.rates]) * model.buffer)
        down = np.flatnonzero(model.rates < 0).tolist()
        system = mpmath.matrix([[across[i, j] for i in down] for j in down])
        empty = mpmath.lu_solve(system, mpmath.matrix([shares[j] for j in down]))
        below = mpmath.fsum(empty[k] * across[i, j] for k, i in enumerate(down) for j in range(size))
        return float(mpmath.fsum(empty)), float(1 - below)


@pytest.mark.parametrize("load", [0.02, 0.5, 1 - 1e-6, 1 - 1e-12, 1, 1 + 1e-9, 3])
def test_ten_digits_at_every_drift(load):
    model = example("telek-example-2", buffer=1 if load < 0.1 else 20)
    model = model.replace(rates=model.rates * np.where(model.rates > 0, load, 1))
    solution = fluidq.solve(model)
    assert_close([solution.p_empty, solution.p_full], masses_by_shooting(model), 1e-10)


def test_closed_forms_of_two_states():
    solution, x = fluidq.solve(two_states()), np.array([0, 0.3, 5, 460])
    assert_close(solution.level.sf(x), 2 / 3 * np.exp(-x), 1e-11)
    assert_close(solution.level.pdf(x), 2 / 3 * np.exp(-x), 1e-11)
    assert_close([solution.level.mean(), solution.level.var(), solution.level.moment(3)], [2 / 3, 8 / 9, 4])
    assert_close(solution.level.joint_sf(1.0), [math.exp(-1) / 3] * 2)
    assert_close(solution.peak.sf(x), 1 / (2 * np.exp(x) - 1))
    assert_close(solution.idle_period.sf(x), np.exp(-x))
    n = np.arange(1, 30)
    assert_close(solution.peak_count.pmf(n), special.comb(2 * n - 2, n - 1) / n * (1 / 3) ** (n - 1) * (2 / 3) ** n)


@pytest.mark.parametrize("time", [0.1, 2.0, 15.0])
def test_busy_period_is_twice_that_of_an_mm1_queue(time):
    def density(t):
        return math.sqrt(2) / t * special.ive(1, 2 * t * math.sqrt(2)) * math.exp((2 * math.sqrt(2) - 3) * t)

    solution = fluidq.solve(two_states())
    error = abs(solution.busy_period.cdf(time) - quad(density, 0, time / 2, epsabs=1e-13)[0])
    assert error <= solution.error("busy_period", time) < 2e-8


@pytest.mark.parametrize(
    ("keys", "empty", "full", "loss", "mean"),
    [
        ({"rates": [-1, 0]}, 1, 0, 0, 0),
        ({"rates": [0, 3], "buffer": 2}, 0, 1, 1, 2),
        ({"buffer": 0}, 1, 1, 1 / 3, 0),
        ({"generator": [[0]], "rates": [-1]}, 1, 0, 0, 0),
        ({"generator": [[0]], "rates": [2], "buffer": 5}, 0, 1, 2, 5),
        ({"generator": [[0, 1, 0], [2, 0, 0], [1, 1, 0]], "rates": [-1, 1, 50]}, 1 / 3, 0, 0, 2 / 3),
        ({"rates": [-1, 4], "buffer": 1e6}, 0, 1 / 6, 2 / 3, 1e6 - 5 / 3),
    ],
    ids=["no rise", "no fall", "buffer of 0", "one state", "one rising state", "transient", "overload"],
)
def test_corner_cases(keys, empty, full, loss, mean):
    solution = fluidq.solve(two_states(**keys))
    assert_close(
        [solution.p_empty, solution.p_full, solution.loss_rate, solution.level.mean()], [empty, full, loss, mean]
    )


@pytest.mark.parametrize(
    "name", ["level", "delay", "idle_period", "busy_period", "peak", "valley", "loss_volume", "loss_time"]
)
def test_a_distribution_hangs_together(name):
    law = getattr(fluidq.solve(example("zero-rates-finite")), name)
    low, high = 0.03, 0.09
    assert_close(law.cdf([low, high]) + law.sf([low, high]), 1)
    assert_close(law.isf(law.sf([low, high])), [low, high], 1e-5)
    assert_close(law.ppf(law.cdf(high)), high, 1e-5)
    nodes, weights = np.polynomial.legendre.leggauss(8)
    mass = law.pdf(low + (high - low) * (1 + nodes) / 2) @ weights * (high - low) / 2
    assert_close(mass, law.sf(low) - law.sf(high), 1e-5)
    assert (law.sf(-1), law.cdf(math.inf), law.sf(np.ones((2, 3))).shape) == (1, 1, (2, 3))


@pytest.mark.parametrize("name", ["peak_count", "loss_periods"])
def test_a_count_hangs_together(name):
    law, k = getattr(fluidq.solve(LOPSIDED), name), np.arange(60)
    assert_close(law.pmf(k).cumsum(), law.cdf(k), atol=1e-11)
    assert_close([law.pmf(k) @ k, law.pmf(k) @ k**2], [law.mean(), law.moment(2)], 1e-6)
    assert law.cdf(law.ppf(0.95) - 1) < 0.95 <= law.cdf(law.ppf(0.95))


def test_a_valley_is_the_same_by_both_of_its_routes():
    # The quick route serves low down and the careful one near the top; the density belongs to neither.
    valley = fluidq.solve(LOPSIDED).valley
    for height in (0.1, 1.0, 1.1999):
        assert_close(valley.sf(height), quad(valley.pdf, height, 1.2, epsabs=0, epsrel=1e-11)[0])


def test_a_missing_measure_says_why():
    solution = fluidq.solve(two_states())
    for name, reason in (("loss_volume", "buffer is infinite"), ("delay", "input and output rates")):
        with pytest.raises(fluidq.NotApplicableError, match=reason):
            getattr(solution, name)
    assert "loss_volume" not in solution.measures
    assert solution.to_frame().value["p_empty"] == pytest.approx(1 / 3)
