"""Jumps and Brownian noise, against closed forms, against their limits, and against the backward equation."""

import math

import numpy as np
import pytest
from scipy import special, stats

import fluidq
from fluidq.analytic import Anatomy, unit_rate_transient
from tests.helpers import assert_close

THREE = {"kind": "markov", "generator": [[0, 1, 0.5], [2, 0, 1], [1, 2, 0]], "rates": [-2, 0.5, 1.5], "buffer": 3}


def jumps(direction, rates, mean):
    return {"direction": direction, "rates": rates, "size": {"dist": "exponential", "mean": mean}}


def one_state(rate, **keys):
    return fluidq.solve(fluidq.MarkovFluid(generator=[[0]], rates=[rate], **keys))


@pytest.mark.parametrize("unit", [1e-30, 1.0, 1e30])
def test_reflected_brownian_motion_is_exponential(unit):
    level = one_state(-0.5 * unit, variances=2 * unit**2).level
    x = np.array([0, 1, 300]) * unit
    assert_close(level.sf(x), np.exp(-x / 2 / unit))
    assert_close(level.pdf(x), np.exp(-x / 2 / unit) / 2 / unit)
    assert_close([level.mean(), level.std(), level.laplace(1 / unit)], [2 * unit, 2 * unit, 1 / 3])


@pytest.mark.parametrize("rate", [-1.0, 0.0, 0.5])
def test_the_passage_of_brownian_motion_is_inverse_gaussian(rate):
    passage = one_state(rate, variances=1, start={"level": 2}).time_to_empty
    t = np.array([0.02, 1, 7])
    expected = special.ndtr((-2 - rate * t) / t**0.5) + math.exp(-4 * rate) * special.ndtr((rate * t - 2) / t**0.5)
    assert_close(passage.cdf(t), expected, 1e-6)
    assert_close(passage.cdf(math.inf), min(math.exp(-4 * rate), 1))
    assert_close(passage.mean(), 2 if rate < 0 else math.inf)


def test_a_late_passage_keeps_its_digits():
    passage = one_state(-1, variances=1, start={"level": 30}).time_to_empty
    t = np.array([60.0, 200.0])
    assert_close(passage.sf(t), stats.invgauss(1 / 30, scale=900).sf(t), 1e-6)


def test_a_busy_period_keeps_its_digits_where_idle_periods_are_longer():
    """M/M/1 at a load of 0.05, whose density is a Bessel function. It falls faster than that of an idle period."""
    t = np.array([50.0, 150.0])
    density = special.iv(1, 2 * t * 0.05**0.5) * np.exp(-1.05 * t) / (t * 0.05**0.5)
    assert_close(one_state(-1, jumps=[jumps("up", 0.05, 1)]).busy_period.pdf(t), density, 1e-6)


def test_driftless_noise_from_zero_is_half_normal():
    solution = one_state(0, variances=2, start={"level": 0}, horizon=2)
    x = np.array([0.5, 4, 20])
    assert_close(solution.final_level.sf(x), 2 * special.ndtr(-x / 2), 1e-6)
    assert_close([solution.final_level.mean(), solution.final_level.moment(2)], [(8 / math.pi) ** 0.5, 4], 1e-6)
    assert solution.total_empty_time == 0


def test_the_extremes_of_noise_follow_the_reflection_principle():
    solution = one_state(0, variances=1, start={"level": 20}, horizon=1)
    x = np.array([0.1, 1, 6])
    assert_close(solution.highest_level.sf(20 + x), 2 * special.ndtr(-x), 1e-6)
    assert_close(solution.lowest_level.cdf(20 - x), 2 * special.ndtr(-x), 1e-6)


@pytest.mark.study
def test_the_mean_extremes_of_noise():
    solution = one_state(0, variances=1, start={"level": 20}, horizon=1)
    gain = (2 / math.pi) ** 0.5
    assert_close([solution.highest_level.mean(), solution.lowest_level.mean()], [20 + gain, 20 - gain], 1e-6)


def test_the_periods_of_the_mm1_queue():
    solution = one_state(-1, jumps=[jumps("up", 0.6, 1)])
    t = np.array([0.3, 5.0])
    assert_close(solution.busy_period.pdf(t), np.exp(-1.6 * t) * special.i1(2 * t * 0.6**0.5) / t / 0.6**0.5, 1e-6)
    assert_close([solution.busy_period.mean(), solution.idle_period.mean()], [2.5, 1 / 0.6])
    assert_close(solution.peak.sf(t), 0.4 * np.exp(-0.4 * t) / (1 - 0.6 * np.exp(-0.4 * t)))
    served = np.arange(1, 5)  # each customer is a peak
    catalan = special.comb(2 * served - 2, served - 1) / served
    assert_close(solution.peak_count.pmf(served), catalan * 0.6 ** (served - 1) / 1.6 ** (2 * served - 1))
    assert_close(solution.valley.cdf(0), 1 / 1.6)


def test_each_overshoot_of_an_exponential_jump_is_a_fresh_loss():
    solution = one_state(-1, jumps=[jumps("up", 0.6, 1.5)], buffer=2)
    cycle = solution.busy_period.mean() + solution.idle_period.mean()
    assert_close(solution.loss_volume.mean(), 1.5 * solution.loss_periods.mean())
    assert_close(solution.loss_volume.mean(), solution.loss_rate * cycle)
    assert solution.loss_time.sf(0) == solution.p_full == 0


def test_with_no_room_every_jump_is_spilt_or_unmet():
    solution = one_state(-1, jumps=[jumps("up", 0.5, 3), jumps("down", 2, 1)], buffer=0)
    assert_close([solution.loss_rate, solution.shortfall_rate, solution.p_shortfall], [1.5, 3, 1])


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"variances": [1e-12, 1, 0]}, [0.15828756561262092, 0.6663582099346491, 0.7398220818047827]),
        (
            {"variances": [1, 0, 1], "rates": [-2, 1e-9, 1.5]},
            [0.12535906182597373, 0.801139672297411, 0.7547053072643675],
        ),
        (
            {"variances": [1, 0, 1], "generator": 1e8 * np.array(THREE["generator"])},
            [0.038631242144721065, 0.614465354808433, 0.654259879006182],
        ),
        (
            {"variances": 1, "regimes": [{"above": 1, "variances": 0, "rates": [-1, 0, 1]}]},
            [0.11625154927721612, 0.5889232815349721, 0.7341449408827916],
        ),
        (
            {"rates": [-2, 0, 1.5], "regimes": [{"above": 1, "variances": 1, "rates": [-1, 0, 1]}]},
            [0.06501274971661382, 0.7680119629067452, 0.7139442127005791],
        ),
    ],
    ids=["faint beside strong", "beside a slow state", "fast switching", "noisy only below", "noisy only above"],
)
def test_stiff_and_one_sided_noise(keys, expected):
    """The figures are from the eigenvectors of the backward equation, in 70 digits."""
    solution = fluidq.solve(THREE | {"start": {"level": 0.7, "state": 0}} | keys)
    found = [solution.level.sf(1.8), solution.shortfall_rate, solution.time_to_empty.laplace(0.5)]
    assert_close(found, expected, 1e-10)


def test_a_sticky_threshold_is_the_limit_of_faint_noise():
    def level(variance):
        return fluidq.solve(THREE | {"variances": 1, "regimes": [{"above": 1, "variances": variance}]}).level

    assert level(0).cdf(1) - level(0).cdf(1 - 1e-9) > 0.01
    assert_close(level(1e-10).joint_sf([0.5, 2]), level(0).joint_sf([0.5, 2]), 1e-8)


def test_jumps_are_the_limit_of_steep_slopes():
    """The third state stands for a jump from either state into the first. The rule at the top acts after the jump."""
    steep, shared = 1e9, {"kind": "markov", "buffer": 2, "regimes": [{"above": 1.5, "until": 0.5}]}
    true = {"generator": [[0, 1], [2, 0]], "rates": [-2, 1], "jumps": [jumps("up", [[0.3, 0], [0.5, 0]], 1)]}
    true["on_full"] = [[0, 1], [0, 1]]
    generator = [[0, 1, 0.3, 0], [2, 0, 0.5, 0], [steep, 0, 0, 0], [0, steep, 0, 0]]
    faked = {"generator": generator, "rates": [-2, 1, steep, steep], "on_full": np.eye(4)[[1, 1, 3, 3]]}
    first, second = fluidq.solve(shared | true), fluidq.solve(shared | faked)
    for name in first.measures:
        assert_close(first.summary(name).value, second.summary(name).value, 1e-7)
    assert_close(first.level.joint_sf(1.0), second.level.joint_sf(1.0)[:2], 1e-7)


def test_noise_high_up_leaves_busy_periods_and_their_losses():
    solution = fluidq.solve(THREE | {"regimes": [{"above": 2, "until": 1, "variances": [1, 0, 2]}]})
    cycle = solution.busy_period.mean() + solution.idle_period.mean()
    assert_close(solution.busy_period.mean(), (1 - solution.p_empty) * cycle)
    assert_close(solution.loss_volume.mean(), solution.loss_rate * cycle)
    assert_close(solution.loss_time.mean(), solution.p_full * cycle)


def test_the_flows_balance_at_a_sticky_threshold():
    keys = {"rates": None, "input_rates": [0, 1.5, 3], "output_rates": 1, "variances": [1, 0, 1]}
    regime = {"above": 1, "output_rates": [2, 0.5, 4], "variances": [0, 1, 0]}
    solution = fluidq.solve(THREE | keys | {"regimes": [regime], "jumps": [jumps("down", 0.2, 1)]})
    offered = solution.loss_rate / solution.loss_fraction
    demanded = solution.shortfall_rate / solution.shortfall_fraction
    assert_close(offered - demanded, solution.drift)


@pytest.mark.parametrize(
    ("keys", "named"), [({"variances": 1}, "'variances'"), ({"jumps": [jumps("up", 0.1, 1)]}, "'jumps'")]
)
def test_what_knows_only_straight_paths_refuses_by_name(keys, named):
    for ask in (Anatomy, lambda model: unit_rate_transient(model, 1, 1), lambda model: fluidq.solve(model).delay):
        with pytest.raises(fluidq.FluidqError, match=named):
            ask(THREE | keys)


def test_a_size_that_has_no_phases_is_named():
    batch = {"direction": "up", "rates": 0.1, "size": {"dist": "deterministic", "value": 1}}
    with pytest.raises(fluidq.FluidqError, match=r"'jumps\[1\].size' is deterministic"):
        fluidq.solve(THREE | {"jumps": [jumps("up", 0, 1), batch]})
