import numpy as np
import pytest
from hypothesis import assume, given

import fluidq
from fluidq.compare import strategies
from fluidq.models import Feature
from fluidq.models.durations import read_duration
from fluidq.simulate import SamplePath, run, sample_path
from fluidq.simulate._path import capacity_of
from fluidq.simulate._plan import plan_of
from fluidq.simulate._sojourns import ROW, Sojourns
from fluidq.simulate.compiled._recorder import Recorder
from tests.helpers import DURATIONS, KINDS, assert_close, example, exponential, two_states


def assert_both_engines_read_alike(model, engine):
    plan, sizes = plan_of(model, "compiled", 0, 3000, None), np.array([1000, 1, 1999])
    path = sample_path(model, seed=1, events=3000, engine=engine)
    counted = plan.counted._replace(quantities=())
    recorder, sums = Recorder(model.top, 0.0, counted.points, capacity_of(model)), counted.zeros(3)
    for batch, end, size in zip(sums, sizes.cumsum(), sizes, strict=True):
        recorder.record(type(path.sojourns)(*(each[end - size : end].copy() for each in path.sojourns)), batch)
    wanted = path.batch_sums(sizes, counted).sum(0)
    for name, row in ROW.items():
        if not model.why_not(name):
            scale = (
                np.abs(path.sojourns.duration @ np.abs(path.segments.net).max(keepdims=True).repeat(3000))
                if name == "drift"
                else 0
            )
            assert_close(sums.sum(0)[row], wanted[row], 1e-6, 1e-12 * scale)


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
@pytest.mark.parametrize("kind", KINDS)
def test_given_the_same_sojourns_both_engines_report_the_same(kind, engine):
    assert_both_engines_read_alike(KINDS[kind], engine)


@given(strategies.models(["on_off", "mountain", "qbd"]))
def test_they_do_so_for_random_models(model):
    """Paths that react, or have a start, are played piece by piece, and tested in compiled/test_stepwise.py."""
    assume(model.features <= {Feature.EMPTY_GENERATOR})
    assert_both_engines_read_alike(model.replace(start=None, horizon=None) if model.start else model, "compiled")


def test_a_path_worked_by_hand():
    # Idle; up to the top of 3, with a pause there; down to 1; up to 2; a pause; down to 0; idle; and up again.
    durations, rates = np.array([[1, 2, 1, 2, 1, 1, 3, 1], [-1, 2, 0, -1, 1, 0, -1, 1]], dtype=float)
    path = SamplePath(two_states(buffer=3), Sojourns(durations, np.zeros(8, int), rates, *np.zeros((2, 8))), 0.0)
    wanted = {"start": 1, "busy_period": 9, "peak": 3, "valley": 1, "peak_count": 2, "loss_periods": 1}
    assert path.busy_periods().to_dict("records") == [wanted | {"loss_volume": 1, "loss_time": 1.5}]
    assert path.loss_periods().to_dict("records") == [{"start": 2.5, "duration": 1.5, "volume": 1, "busy_period": 0}]
    assert path.to_frame().end_level.tolist() == [0, 3, 3, 3, 1, 2, 2, 0, 0, 1]


@pytest.mark.parametrize("kind", KINDS)
def test_the_seed_decides_and_the_workers_do_not(kind):
    one, three, other = (run(KINDS[kind], seed=seed, events=500_001, workers=n) for seed, n in ((5, 1), (5, 3), (6, 1)))
    assert one.to_frame().equals(three.to_frame())
    assert one.p_empty != other.p_empty
    assert one.events == 500_001
    assert not np.array_equal(*np.split(one._sums, 2)), "the units must have streams of their own"


@pytest.mark.parametrize(("engine", "events"), [("simpy", 30_000), ("compiled", 300_000)])
@pytest.mark.parametrize("keys", DURATIONS, ids=lambda keys: keys["dist"])
@pytest.mark.study
def test_any_duration_serves_sources_and_queues(keys, engine, events):
    mean = read_duration(keys).expectation
    sources = [{"count": 3, "peak_rate": 1, "on": keys, "off": exponential(2)}]
    queue = fluidq.QueueFed(arrival_rate=1, service=keys, servers=2, rate_per_server=1, capacity=1.5)
    for model, offered in ((fluidq.OnOff(sources=sources, capacity=1.5), 3 * mean / (mean + 2)), (queue, mean)):
        drift = run(model, seed=1, events=events, engine=engine).to_frame().iloc[0]
        assert abs(drift.estimate - (offered - 1.5)) < 5 * drift.standard_error < 0.15


def test_an_infinite_driver_is_walked_without_a_cut():
    model = example("sericola-figure-2-mm1", arrival_rate=0.9999, buffer=1)
    assert sample_path(model, seed=1, events=1_000_000, engine="compiled").to_frame().state.max() > 300


def test_tails_are_counted_where_asked():
    counted = run(two_states(), seed=1, events=1_000_000, points={"level": [1, 2]})
    assert_close(counted.level.sf([1, 2]), 2 / 3 * np.exp([-1, -2]), 0.03)
    with pytest.raises(fluidq.FluidqError, match="not counted at 3"):
        counted.level.sf(3)


@pytest.mark.parametrize(
    "options", [{"events": 0}, {"seed": -1}, {"engine": "simpi"}, {"workers": 0}, {"points": {"drift": [1]}}]
)
def test_a_bad_argument_is_named(options):
    with pytest.raises(fluidq.FluidqError, match=next(iter(options))):
        run(two_states(), **{"events": 100} | options)
