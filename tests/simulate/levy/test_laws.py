"""The paths have the laws that closed forms, and the solver, give them."""

import math

import numpy as np
import pytest
from scipy import stats

import fluidq
from fluidq.simulate import run, sample_path
from fluidq.simulate._draws import stream
from fluidq.simulate.levy import brownian
from tests.simulate.levy.models import FROM_A_START, MODELS, jumps, one_state

IN_TIME = ("some states noisy", "noise on both sides", "sticky from below", "jumps through regimes")  # slower to solve


def assert_near(found, measure, wanted, point=None, sharp=0.05):
    rows = found[(found.measure == measure) & found.statistic.isin(["value", "mean"] if point is None else ["sf"])]
    (row,) = (rows if point is None else rows[rows.point == point]).itertuples()
    assert abs(row.estimate - wanted) < 4.5 * row.standard_error < 4.5 * sharp * wanted, row


@pytest.mark.parametrize(("speed", "law"), [(0.0, stats.levy(scale=4 / 3)), (1.5, stats.invgauss(1, scale=4 / 3))])
def test_a_passage_time_is_inverse_gaussian(speed, law):
    rng = stream(1)
    times = [brownian.passage_time(2, speed, 3, rng.standard_normal(), rng.random()) for _ in range(5000)]
    assert stats.kstest(times, law.cdf).pvalue > 1e-3


def test_brownian_motion_between_two_barriers():
    model = one_state(-0.3, 2.0, buffer=5, start={"level": 3.0})
    found = run(model, seed=1, events=2_000_000, workers=1, points={"level": [4.5]}).to_frame()
    assert_near(found, "loss_rate", 0.3 / math.expm1(1.5))
    assert_near(found, "level", math.expm1(0.15) / math.expm1(1.5), point=4.5)
    assert_near(found, "p_full_first", math.expm1(0.9) / math.expm1(1.5))


def test_the_extremes_of_reflected_brownian_motion():
    """From 0 and with no drift, it is the modulus of a free one."""
    model = one_state(0.0, 1.0, start={"level": 0.0}, horizon=1.0)
    found = run(model, seed=1, events=3_000_000, workers=1, points={}).to_frame()
    assert_near(found, "final_level", math.sqrt(2 / math.pi))
    assert_near(found, "highest_level", math.sqrt(math.pi / 2), sharp=0.01)


@pytest.mark.parametrize(
    ("size", "second_moment"),
    [({"dist": "deterministic", "value": 1}, 1), ({"dist": "lognormal", "mean": 1, "cv": 1}, 2)],
)
def test_the_workload_has_the_mean_of_pollaczek_and_khinchine(size, second_moment):
    found = run(one_state(-1.0, jumps=[jumps("up", 0.5, **size)]), seed=1, events=1_000_000, workers=1).to_frame()
    assert_near(found, "level", 0.5 * second_moment)
    assert_near(found, "busy_period", 2)
    assert_near(found, "peak_count", 2)


@pytest.mark.study
@pytest.mark.parametrize("name", MODELS)
def test_every_mean_is_the_solved_one(name):
    model = FROM_A_START[name] if name in IN_TIME else MODELS[name]
    exact = fluidq.solve(model)
    found = run(model, seed=1, events=3_000_000, workers=1, points={}).to_frame().dropna(subset="standard_error")
    means = found[found.statistic.isin(["value", "mean"]) & found.measure.isin(exact.measures)]
    assert len(means) > 4
    for row in means.itertuples():
        solved = getattr(exact, row.measure)
        wanted = solved.mean() if row.statistic == "mean" else solved
        assert row.estimate == pytest.approx(wanted, abs=5 * row.standard_error + 1e-6), row


def test_a_path_shows_each_jump_and_what_the_ends_cut_off():
    path = sample_path(MODELS["both ways"], seed=1, events=500)
    frame = path.to_frame()
    is_jump = np.isinf(frame.rate)
    assert (frame.duration[is_jump] == 0).all()
    assert np.array_equal(frame.level[1:], frame.end_level[:-1])
    assert frame.lost[is_jump].sum() > 0
    assert frame.end_level.iloc[-1] == pytest.approx(path.steps["rise"].sum() - frame.lost.sum() + frame.short.sum())

    (drawn,) = (line for line in path.plot().lines if line.get_label() == "jump")
    times, levels = np.diff(drawn.get_xydata(), axis=0).T
    assert np.nanmax(times) == 0 < np.nanmax(levels)
