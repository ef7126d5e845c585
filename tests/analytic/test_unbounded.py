"""The decay rate, and the matrices Psi, K and U."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

import fluidq
from tests.helpers import KINDS, assert_close, example, exponential, two_states

GENERATOR = np.array([[0, 1, 0.5, 0, 1], [2, 0, 1, 1, 0], [1, 2, 0, 0, 3], [0, 1, 1, 0, 1], [1, 0, 2, 1, 0]])


@pytest.mark.parametrize("rise", [0.5, 2 - 1e-9, 2, 2 + 1e-9, 8, 1e6])
def test_two_states_return_surely_unless_the_drift_is_positive(rise):
    solution = fluidq.solve(two_states(rates=[-1, rise], start={"level": 1}))
    psi = min(1, 2 / rise)
    assert_close(solution.psi, [[psi]], 1e-13)
    assert abs(solution.k_matrix - (psi - 2 / rise)) <= solution.error("k_matrix")
    assert abs(solution.u_matrix - (psi - 1)) <= solution.error("u_matrix")


@pytest.mark.parametrize("rates", [[1, -3, 0, 2, -1], [4, -1, 0, 2, -1]], ids=["drains", "grows"])
def test_psi_is_the_minimal_solution_with_states_in_the_models_order(rates):
    q = GENERATOR - np.diag(GENERATOR.sum(1))
    g = (q - np.outer(q[:, 2], q[2]) / q[2, 2]) / np.maximum(np.abs(rates), 1e-9)[:, None]
    (uu, ud), (du, dd) = ([g[np.ix_(rows, columns)] for columns in ([0, 3], [1, 4])] for rows in ([0, 3], [1, 4]))
    psi = np.zeros((2, 2))
    for _ in range(3000):  # from 0, this rises to the minimal solution
        psi += (ud + uu @ psi + psi @ dd + psi @ du @ psi) / 12
    solution = fluidq.solve(fluidq.MarkovFluid(generator=GENERATOR, rates=rates, buffer=3))
    assert_close(solution.psi, psi)
    assert_close(solution.k_matrix, uu + psi @ du)
    assert_close(solution.u_matrix, dd + du @ psi)


def test_transient_states_keep_their_rows_and_a_missing_side_is_empty():
    solution = fluidq.solve(fluidq.MarkovFluid(generator=[[0, 1, 0], [0, 0, 2], [0, 1, 0]], rates=[5, 1, -1]))
    assert_close(solution.psi, [[1], [1]])
    falling = fluidq.solve(two_states(rates=[-1, -2]))
    assert falling.psi.shape == (0, 2)
    assert_close(falling.u_matrix, [[-1, 1], [1, -1]])


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        ("video", "regimes"),
        ("batches", "infinitely many states"),
        ("fixed-bursts", "'doubling' does"),
        ("noisy-queue", "noise"),
    ],
)
def test_a_model_without_the_matrices_says_why(model, reason):
    with pytest.raises(fluidq.NotApplicableError, match=reason):
        _ = fluidq.solve(example(model)).psi


@pytest.mark.parametrize(
    "model",
    [
        KINDS["markov, infinite"],
        KINDS["empty_generator"].replace(buffer=math.inf),
        example("voice", buffer=math.inf),
        example("voice", buffer=math.inf, capacity=12, regimes=[{"above": 1, "capacity": 16}]),
        two_states(rates=[-1, 3], regimes=[{"above": 2, "rates": [-2, 1]}]),
        two_states(
            variances=[0.5, 0], jumps=[{"direction": "up", "rates": [[0, 0.1], [0, 0]], "size": exponential(1)}]
        ),
    ],
)
def test_the_far_tail_falls_at_the_decay_rate(model):
    solution = fluidq.solve(model)
    near, far = solution.level.sf(np.array([150, 160]) / solution.decay_rate)
    assert_close(math.log(near / far), 10, 1e-7)


def test_near_zero_drift_the_error_grows():
    rise = 2 - 1e-7
    for keys in ({}, {"regimes": [{"above": 1, "rates": [-1, rise]}]}):
        solution = fluidq.solve(two_states(rates=[-1, rise], **keys))
        assert abs(solution.decay_rate - (2 - rise) / rise) <= solution.error("decay_rate") < 1e-5 * 5e-8


@pytest.mark.parametrize(("capacity", "wanted"), [(0.6, 1 - 0.4 / 0.6), (0.9, (1 - 0.4**0.5) ** 2 / 0.1)])
@pytest.mark.parametrize("method", ["doubling", "transform"])
def test_behind_an_mm1_queue_a_pole_or_a_branch_point_decides(capacity, wanted, method):
    model = fluidq.QueueFed(arrival_rate=0.4, service=exponential(1), rate_per_server=1, capacity=capacity)
    solution = fluidq.solve(model, method=method)
    assert abs(solution.decay_rate - wanted) <= solution.error("decay_rate") < 1e-8


def test_general_durations_have_lundbergs_root_and_heavy_tails_none():
    def decay_rate(on):
        source = {"peak_rate": 2, "on": on | {"mean": 1}, "off": exponential(3)}
        return fluidq.solve(fluidq.OnOff(sources=[source], capacity=1)).decay_rate

    weibull = stats.weibull_min(1.5, scale=1 / math.gamma(1 + 1 / 1.5))
    wanted = optimize.brentq(lambda theta: weibull.expect(lambda x: math.exp(theta * x), ub=60) - 1 - 3 * theta, 0.1, 2)
    assert_close(decay_rate({"dist": "weibull", "shape": 1.5}), wanted, 1e-8)
    assert decay_rate({"dist": "lognormal", "cv": 1}) == decay_rate({"dist": "weibull", "shape": 0.8}) == 0


def test_a_bounded_level_decays_at_once():
    assert fluidq.solve(two_states(regimes=[{"above": 2, "rates": [-1, -1]}])).decay_rate == math.inf


@pytest.mark.parametrize("capacities", [[0.3], [0.5], [0.5, 0.2]], ids=["just", "amply", "below another"])
def test_a_regime_that_serves_the_highest_input_bounds_the_level(capacities):
    regimes = [{"above": above, "capacity": capacity} for above, capacity in enumerate(capacities, 1)]
    source = {"count": 3, "peak_rate": 0.1, "on": exponential(1), "off": exponential(2)}
    servers = {"servers": 3, "rate_per_server": 0.1, "arrival_rate": 1, "service": exponential(1)}
    assert fluidq.solve(fluidq.OnOff(sources=[source], capacity=0.17, regimes=regimes)).decay_rate == math.inf
    assert fluidq.solve(fluidq.QueueFed(**servers, capacity=0.17, regimes=regimes)).decay_rate == math.inf


@pytest.mark.parametrize("threshold", [1, 700, 1e5])
@pytest.mark.parametrize(
    ("keys", "rates", "wanted"),
    [
        ({"generator": [[-1, 1], [2, -2]], "rates": [-1, 1]}, [-2, 1], 2 / 1 - 1 / 2),
        ({"variances": 2}, [-2], 2 * 2 / 2),
        ({"jumps": [{"direction": "up", "rates": 0.5, "size": exponential(1)}]}, [-2], 1 - 0.5 / 2),
    ],
    ids=["straight", "noise", "jumps"],
)
def test_the_top_regime_sets_the_decay_however_seldom_it_is_reached(keys, rates, wanted, threshold):
    regimes = [{"above": threshold, "rates": rates}]
    solution = fluidq.solve(fluidq.MarkovFluid(**{"generator": [[0]], "rates": [-1]} | keys, regimes=regimes))
    assert_close(solution.decay_rate, wanted)
    assert solution.level.ppf(1) == math.inf
