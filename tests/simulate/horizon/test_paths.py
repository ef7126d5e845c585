import json
import math

import numpy as np
import pytest
from scipy import stats

import fluidq
from fluidq.models.durations import read_duration
from fluidq.simulate import horizon, sample_path
from fluidq.simulate._draws import stream
from fluidq.simulate._sojourns import Aim
from fluidq.simulate.compiled import Player
from fluidq.simulate.horizon._steady import starter_of
from tests.helpers import DURATIONS, KINDS, assert_close, exponential, two_states

THREE = fluidq.MarkovFluid(
    generator=[[0, 1, 0.5], [2, 0, 1], [1, 2, 0]],
    input_rates=[0, 2, 8],
    output_rates=3,
    buffer=4,
    start={"level": 1, "state": 0},
    horizon=3,
)
FAR = {"buffer": math.inf, "start": {"level": 1000}, "horizon": 0.6}


def simulated(model, events=400_000, engine="compiled", points=None):
    """Return a function that gives each measure."""
    plan = horizon.plan_paths(model, engine, 1, events, points)
    units = [horizon.run_unit(plan, unit, lambda _: None) for unit in range(plan.units)]
    return lambda name: horizon.from_start(plan, units, name)


def assert_binomial(count, paths, chance):
    assert stats.binomtest(int(count), paths, chance).pvalue > 1e-5


def assert_mean(found, wanted, sharp):
    assert abs(found.mean - wanted) < 5 * found.standard_error < sharp


@pytest.mark.parametrize(("engine", "events"), [("simpy", 60_000), ("compiled", 2_000_000)])
def test_known_values(engine, events):
    """They come from the level's balance equations, transformed in time and inverted in hundreds of bits."""
    tails = {
        "final_level": (1.7762, 0.2440062367656978),
        "highest_level": (2.14, 0.40397643093115804),
        "lowest_level": (0.41, 1 - 0.9720087364670464),
        "time_to_empty": (3.0, 1 - 0.9419507237279683),
    }
    found = simulated(THREE, events, engine, {name: np.array([point]) for name, (point, _) in tails.items()})
    for name, (_, chance) in tails.items():
        assert_binomial(found(name).beyond[0], found(name).paths, chance)
    means = {
        "final_level": 0.9552897446541886,
        "total_empty_time": 1.5139069626611599,
        "total_loss": 0.2969620554196253,
        "time_to_empty": 0.7941625927274603,
    }
    for name, mean in means.items():
        assert_mean(found(name), mean, sharp=mean / 2)


def test_a_passage_that_may_never_come_is_counted_at_finite_times_and_has_no_mean():
    """Falls at 1 for a mean time of 1/2 and rises for 1: from level x, falling, ruin has the chance exp(-x)."""
    model = two_states(generator=[[0, 2], [1, 0]], start={"level": 1, "state": 0})
    ruin = simulated(model, 2_000_000, points={"time_to_empty": np.array([0.999, 1, 200])})("time_to_empty")
    assert ruin.beyond[0] == ruin.paths
    assert_binomial(ruin.beyond[1], ruin.paths, 1 - math.exp(-2))  # the atom of the paths that never jump
    assert_binomial(ruin.beyond[2], ruin.paths, 1 - math.exp(-1))
    assert ruin.cutoff >= 200
    assert ruin.cut > 0
    assert math.isnan(ruin.mean)


def test_undecided_paths_are_accounted_for():
    """At zero drift, the level plus half its rate is a martingale."""
    model = two_states(generator=[[0, 1], [1, 0]], buffer=3, start={"level": 1, "state": 1})
    near = simulated(model)("p_full_first")
    assert near.cut == 0
    assert_binomial(near.hits, near.paths, 2 / 4)
    far = simulated(model.replace(buffer=300))("p_full_first")
    assert far.hits < far.paths * 2 / 301 < far.hits + far.cut


def test_a_start_at_an_end_has_arrived():
    found = simulated(THREE.replace(start={"level": 4}), 40_000)
    assert found("time_to_full").mean == 0
    assert found("p_full_first").mean == 1


@pytest.mark.parametrize("keys", DURATIONS, ids=lambda keys: keys["dist"])
def test_any_duration_starts_in_its_steady_state(keys):
    """Far from the ends, the mean level then moves at the drift from time 0 on."""
    mean = read_duration(keys).expectation
    sources = fluidq.OnOff(sources=[{"peak_rate": 1, "on": keys, "off": DURATIONS[5]}], capacity=1, **FAR)
    queue = fluidq.QueueFed(arrival_rate=1, service=keys, servers=9, places=9, rate_per_server=1, capacity=1, **FAR)
    mountain = fluidq.Mountain(slopes=[-1, 0, 2], low=keys, high=keys, middle_to_low=1, middle_to_high=2, **FAR)
    drifts = [(sources, mean / (mean + 0.8) - 1), (queue, mean - 1), (mountain, 3 * mean / (1 + 3 * mean))]
    for model, drift in drifts:
        assert_mean(simulated(model)("final_level"), 1000 + 0.6 * drift, sharp=0.025)


@pytest.mark.parametrize("kind", ["markov", "on_off", "queue_fed", "block_chain"])
def test_so_does_every_kind(kind):
    drift = fluidq.solve(KINDS[kind]).drift
    assert_mean(simulated(KINDS[kind].replace(**FAR), 2_000_000)("final_level"), 1000 + 0.6 * drift, sharp=0.02)


def test_so_does_a_large_chain():
    """On a ring, each state's share of time is in proportion to its mean stay."""
    leaving = np.linspace(1, 5, 150)
    ring = fluidq.MarkovFluid(generator=np.roll(np.diag(leaving), 1, axis=1), rates=leaving, **FAR)
    assert_mean(simulated(ring)("final_level"), 1000 + 0.6 / np.mean(1 / leaving), sharp=0.02)


@pytest.mark.parametrize(("arrival_rate", "places"), [(1.5, None), (2, 6), (3, 6)])
def test_a_waiting_line_starts_with_erlangs_law(arrival_rate, places):
    keys = {"arrival_rate": arrival_rate, "places": places, "servers": 2, "rate_per_server": 1, "capacity": 1}
    customers = starter_of(fluidq.QueueFed(service=exponential(1), **keys, **FAR)).draw(stream(1), 100_000).state
    weights = np.cumprod([1, arrival_rate, *[arrival_rate / 2] * ((places or 200) - 1)])
    assert_close(np.bincount(customers)[:7] / 100_000, weights[:7] / weights.sum(), 0, 0.006)


def test_a_queue_with_other_services_settles_first():
    """Pollaczek and Khinchine's mean for fixed services at load 0.7 is 1.52; Erlang's law starts it at 2.33."""
    service = {"dist": "deterministic", "value": 0.7}
    model = fluidq.QueueFed(arrival_rate=1, service=service, rate_per_server=1, capacity=1, **FAR)
    player = Player(model, stream(1))
    player.begin(starter_of(model).draw(stream(2), 10_000), Aim(1000.0, most_pieces=1.0))
    assert player.pieces(10_000).state.mean() == pytest.approx(0.7 + 0.49 / 0.6, abs=0.07)


def test_paths_that_cost_more_than_the_events_are_refused_by_name():
    plan = horizon.plan_paths(THREE.replace(horizon=1e9), "compiled", 1, 100_000, None)
    assert "give more events" in plan.why_not("final_level")
    assert plan.why_not("time_to_empty") is None
    heavy = {"dist": "pareto", "shape": 1.2, "mean": 0.5}
    queue = fluidq.QueueFed(arrival_rate=1, service=heavy, rate_per_server=1, capacity=0.7, **FAR)
    assert "the driver's start" in horizon.plan_paths(queue, "compiled", 1, 10**8, None).why_not("final_level")


def test_one_seed_gives_other_buffers_the_same_drivers():
    """A fuller start then never leaves less, in any batch."""
    low, high = (simulated(THREE.replace({"start.level": level}))("final_level") for level in (1, 1.001))
    assert np.all(high.totals >= low.totals - 1e-9)
    assert np.all(high.totals <= low.totals + 0.001 * low.weights)


def test_a_plan_survives_json_and_its_units_have_streams_of_their_own():
    plan = horizon.plan_paths(THREE, "compiled", 1, 400_000, None)
    again = horizon.PathPlan.from_dict(THREE, json.loads(json.dumps(plan.to_dict(), allow_nan=False)))
    first, same, other = (horizon.run_unit(*each, lambda _: None) for each in ((plan, 0), (again, 0), (plan, 1)))
    assert first.shape == plan.unit_shape
    assert np.array_equal(first, same)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
def test_paths_to_look_at_begin_at_the_start(engine):
    frame = sample_path(THREE, seed=1, events=20, engine=engine).to_frame()
    assert (len(frame), frame.level[0], frame.state[0]) == (20, 1, "0")
    for outline in horizon.paths_to_horizon(THREE, engine, 1, 5):
        assert (outline.times[0], outline.levels[0], outline.times[-1]) == (0, 1, 3)
        assert set(np.round(np.diff(outline.levels) / np.diff(outline.times), 6)) <= {-3, -1, 0, 5}


def test_the_measures_that_are_asked_for_get_all_the_events():
    for_all, for_one = (
        horizon.plan_paths(THREE, "compiled", 1, 400_000, None, each) for each in (None, ["total_loss"])
    )
    assert for_one.sets["horizon"].paths == pytest.approx(4 * for_all.sets["horizon"].paths, rel=0.1)
    assert "not asked" in for_one.why_not("time_to_empty")
