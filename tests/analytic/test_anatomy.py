"""Each matrix of the anatomy against its definition, read off simulated paths of a model with no symmetry."""

import math
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

import fluidq
from fluidq.analytic import Anatomy, unit_rate_transient
from tests.helpers import LOPSIDED, assert_close, assert_mean, two_states

ANATOMY = Anatomy(LOPSIDED)
UP, DOWN, RATES = ANATOMY.rising, ANATOMY.falling, LOPSIDED.rates
WALKS = 20_000


@cache
def driver():
    """The simulator's sojourns."""
    path = fluidq.simulate.sample_path(LOPSIDED, seed=1, events=2_000_000, engine="compiled")
    return path.sojourns.state.tolist(), path.sojourns.duration.tolist()


@cache
def excursions(states, start, top=math.inf, stop=math.inf):
    """Follow the level from `start` until it is back there, at the height `stop`, or at 0 if `stop` is 0.

    Each walk takes up the driver at its next entry to one of `states`.
    """
    rows, events = [], zip(*driver(), strict=True)
    while len(rows) < WALKS:
        state, time = next(event for event in events if event[0] in states)
        first, level, way, peaks, valleys = state, start, np.sign(RATES[state]), [], []
        while True:
            rate = RATES[state]
            if rate * way < 0:
                (peaks if way > 0 else valleys).append(level)
                way = -way
            level += rate * time
            back = (level - start) * RATES[first] <= 0
            if back or (level <= 0 if stop == 0 else level >= stop):
                break
            level = min(max(level, 0), top)
            state, time = next(events)
        lowest = int(np.argmin(valleys)) + 1 if valleys else 0
        rows.append((first, state, back, len(peaks), max(peaks, default=0), min(valleys, default=0), lowest))
    return pd.DataFrame(rows, columns=["first", "last", "back", "peaks", "peak", "valley", "lowest"])


def assert_matrix(matrix, walks, condition, rows, columns):
    happened = walks.eval(condition).to_numpy()[:, None] & (walks["last"].to_numpy()[:, None] == columns)
    for row, state in zip(matrix, rows, strict=True):
        assert_mean(happened[walks["first"] == state], row, sharp=0.25)


@pytest.mark.parametrize(
    ("method", "arguments", "condition"),
    [
        ("first_return", (), "back"),
        ("first_return", (0.9,), "peak <= 0.9"),
        ("first_return", (2.0, 0.3), "peak <= 2 and valley <= 0.3"),
        ("return_by_peaks", (1,), "peaks == 1"),
        ("return_by_peaks", (3,), "peaks == 3"),
        ("lowest_valley", (3, 1, 0.6), "peaks == 3 and lowest == 1 and valley <= 0.6"),
        ("lowest_valley", (3, 2), "peaks == 3 and lowest == 2"),
        ("lowest_valley_index", (2,), "lowest == 2"),
    ],
)
def test_returns_in_an_infinite_buffer(method, arguments, condition):
    assert_matrix(getattr(ANATOMY, method)(*arguments), excursions(tuple(UP), 0.0), condition, UP, DOWN)


def test_climb_and_rebound():
    assert_matrix(ANATOMY.climb(0.7), excursions(tuple(UP), 0.0, stop=0.7), "not back", UP, UP)
    assert_matrix(ANATOMY.rebound(0.7), excursions(tuple(DOWN), 0.7, stop=0), "back", DOWN, UP)


@pytest.mark.parametrize("peak", [math.inf, 0.3])
def test_return_from_below(peak):
    assert_matrix(
        ANATOMY.return_from_below(1.0, peak), excursions(tuple(DOWN), 1.0), f"peak <= {min(peak, 9)}", DOWN, UP
    )


def test_the_depth_of_the_peak_is_not_taken_for_its_height():
    model = two_states(generator=[[0, 1], [1.5, 0]])
    assert_close(Anatomy(model).return_from_below(2, 0.5), [[0.4141]], 2e-4)  # (2.17) as printed gives 0.8321


@pytest.mark.parametrize(("valley", "start"), [(math.inf, 0.0), (0.25, 0.0), (0.7, 0.4)])
def test_return_with_buffer(valley, start):
    walks = excursions(tuple(UP), start, top=1.2)
    assert_matrix(ANATOMY.return_with_buffer(1.2, valley, start), walks, f"valley <= {min(valley, 9)}", UP, DOWN)


@cache
def periods():
    """A path, its busy periods with the states that start and end them, and its stays at the top, a column a rank."""
    path = fluidq.simulate.sample_path(LOPSIDED, seed=2, events=1_000_000, engine="compiled")
    frame, busy, stays = path.to_frame(), path.busy_periods(), path.loss_periods().query("busy_period >= 0")
    leaves, lands = frame.query("level == 0 < end_level"), frame.query("end_level == 0 < level")
    busy["first"], busy["last"] = (each.state.astype(int).to_numpy()[: len(busy)] for each in (leaves, lands))
    ranked = stays.assign(rank=stays.groupby("busy_period").cumcount() + 1)
    return busy, ranked.pivot(index="busy_period", columns="rank").reindex(busy.index).fillna(0)


@pytest.mark.study
def test_the_phases_that_start_periods_in_the_long_run():
    busy = periods()[0]
    assert_mean(busy["first"].to_numpy()[:, None] == UP, ANATOMY.busy_start())
    assert_mean(busy["last"].to_numpy()[:, None] == np.arange(6), ANATOMY.idle_start())
    assert_close(ANATOMY.busy_start(200), ANATOMY.busy_start())
    assert_close(ANATOMY.idle_start(200), ANATOMY.idle_start())


@pytest.mark.parametrize("state", [0, 2, 3])
def test_the_phases_that_start_the_first_periods(state):
    events, busy, idle = zip(*driver(), strict=True), [], []
    for _ in range(4000):
        (now, time), level = next(event for event in events if event[0] == state), 0.0
        starts, ends = [], [state] * int(RATES[state] <= 0)
        while min(len(starts), len(ends)) < 2:
            after = min(max(level + RATES[now] * time, 0), LOPSIDED.buffer)
            starts += [now] * int(level == 0 < after)
            ends += [now] * int(after == 0 < level)
            level, (now, time) = after, next(events)
        busy.append(starts[:2])
        idle.append(ends[:2])
    for n in (1, 2):
        assert_mean(np.array(busy)[:, n - 1, None] == UP, ANATOMY.busy_start(n, np.eye(6)[state]))
        assert_mean(np.array(idle)[:, n - 1, None] == np.arange(6), ANATOMY.idle_start(n, np.eye(6)[state]))


@pytest.mark.parametrize(("name", "column"), [("loss_volume", "volume"), ("loss_time", "duration")])
def test_each_loss_period_and_their_joint_law(name, column):
    (busy, stays), x = periods(), np.array([0, 0.2, 0.7])
    for k in (1, 2):
        assert_mean(stays[column][k].to_numpy()[:, None] > x, getattr(ANATOMY, name)(k).sf(x))
    for first, second in pairwise([0.05, 0.4, 0.1]):
        both = (stays[column][1] > first) & (stays[column][2] > second)
        assert_mean(both, getattr(ANATOMY, f"joint_{name}s")([first, second]))
    total = getattr(ANATOMY, name)()
    assert_mean(
        busy[name].to_numpy()[:, None] > x, [(total.alpha @ expm(total.subgenerator * each)).sum() for each in x]
    )


def test_the_unit_rate_queue_in_time():
    model = fluidq.MarkovFluid(generator=[[0, 1, 0.5], [3, 0, 1], [0.5, 2, 0]], rates=[-2, 0.5, 1.5])
    unit = model.replace(generator=model.generator / np.abs(model.rates)[:, None], rates=np.sign(model.rates), buffer=9)
    sojourns = fluidq.simulate.sample_path(unit, seed=3, events=1_000_000, engine="compiled").sojourns
    times, volumes = (np.append(0, np.cumsum(each)) for each in (sojourns.duration, sojourns.duration * sojourns.net))
    levels, x = [], np.array([0, 0.2, 0.9, 1.6])
    for start in np.arange(10, times[-1] - 10, 7.0):  # at fixed times the driver has its stationary law
        inside = slice(*np.searchsorted(times, [start, start + 1.5]))
        around = slice(inside.start - 1, inside.stop + 1)
        ends = np.interp([start, start + 1.5], times[around], volumes[around])
        levels.append(ends[1] - min(*ends, *volumes[inside]))
    assert_mean(np.array(levels)[:, None] > x, unit_rate_transient(model, 1.5, x))


def test_the_return_is_certain_where_the_drift_is_zero_but_for_rounding():
    leaving = np.array([3.25, 0.5, 22.5, 1.25, 5, 1.25])
    rates = np.array([-5, 1.05, -2, -2.25, 0, 1.64])
    rates[1] -= rates @ (1 / leaving) * leaving[1]
    for last_digits in range(-4, 5):
        nudged = rates + np.array([0, last_digits * 2.0**-52, 0, 0, 0, 0])
        model = fluidq.MarkovFluid(generator=np.roll(np.diag(leaving), 1, axis=1), rates=nudged, buffer=1)
        assert Anatomy(model).first_return().sum(1) == pytest.approx(1, abs=1e-12)
