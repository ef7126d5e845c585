"""What regimes mean, on paths worked by hand."""

import pytest

import fluidq
from fluidq.simulate import run, sample_path
from fluidq.simulate.reference._buffer import Buffer, Flow
from tests.helpers import assert_close, two_states

THREE = {"generator": [[0, 1, 0.5], [2, 0, 1], [1, 2, 0]], "input_rates": [0, 2, 8]}


def buffer_at(level, *regimes):
    return Buffer(two_states(buffer=10, regimes=list(regimes)), level)


def step(buffer, *nets, time=100):
    """Move at the given net rate in each regime; return the duration, the level, the regime then, and the switches."""
    piece = buffer.move(0, buffer.settle(lambda regime: Flow(nets[regime])), time)
    return piece.duration, piece.level, buffer.regime, piece.switches


def test_a_plain_threshold_belongs_to_the_regime_below():
    buffer = buffer_at(0, {"above": 4})
    assert step(buffer, 2, -1) == (2, 4, 0, 0)
    assert step(buffer, 2, -1) == (100, 4, 0, 0)
    assert step(buffer, 0, 1) == (100, 4, 0, 0)
    assert step(buffer, 2, 1, time=3) == (3, 7, 1, 1)
    assert step(buffer, -1, -3) == (1, 4, 0, 0)
    assert step(buffer, -1, 3) == (4, 0, 0, 0)


def test_a_held_level_mixes_the_flows_of_both_regimes():
    flows = [Flow(net=1, inflow=3, outflow=2), Flow(net=-3, inflow=7, outflow=10)]
    assert buffer_at(4, {"above": 4}).settle(flows.__getitem__) == Flow(net=0, inflow=4, outflow=4)


def test_a_regime_that_is_past_its_end_gives_way_at_once():
    buffer = buffer_at(8, {"above": 5, "until": 3}, {"above": 8, "until": 1})
    assert step(buffer, -1, -1, -1) == (7, 1, 0, 0)
    assert step(buffer, 1, 1, 1) == (4, 5, 1, 1)


def test_at_the_top_only_a_regime_with_until_begins():
    assert step(buffer_at(9, {"above": 10, "until": 0}), 1, -1) == (1, 10, 1, 1)
    plain = buffer_at(10, {"above": 10})
    assert plain.settle(lambda regime: Flow([1, -1][regime])).net == 1


def test_small_steps_from_a_high_threshold_are_not_lost():
    buffer = Buffer(two_states(buffer=1e18, regimes=[{"above": 1e17}]), 1e17)
    step(buffer, 1, 1, time=3)
    assert step(buffer, -1, -1) == (3, 1e17, 0, 0)


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
def test_a_level_that_bounces_has_idle_periods_and_stays_of_length_zero(engine):
    bouncing = two_states(buffer=1, on_empty=[[0, 1], [0, 1]], on_full=[[1, 0], [1, 0]])
    found = run(bouncing, seed=1, events=4000, engine=engine)
    assert found.p_empty == found.p_full == found.idle_period.mean() == 0
    path = sample_path(bouncing, seed=1, engine=engine)
    stays = path.loss_periods()
    assert len(stays) >= path.busy_periods().loss_periods.sum() > 20
    assert not stays.duration.any()


# The right values come from the level's balance equations, solved in hundreds of bits.
@pytest.mark.parametrize(("engine", "events"), [("simpy", 30_000), ("compiled", 1_000_000)])
@pytest.mark.parametrize(
    ("keys", "wanted"),
    [
        (
            {"output_rates": 0, "buffer": 12, "regimes": [{"above": 8, "until": 3, "output_rates": 4}]},
            {"level": 5.999948271831225, "regime": 0.5105520900563705, "switch_rate": 0.14748213751826192},
        ),
        (
            {"output_rates": 1.5, "buffer": 6, "regimes": [{"above": 2, "output_rates": 3.5}]},
            {"level": 1.80851954818755, "regime": 0.34238093103983797, "loss_rate": 0.08982661508316485},
        ),
    ],
    ids=["pump", "two speeds"],
)
def test_known_steady_states_and_littles_law(keys, wanted, engine, events):
    found = run(fluidq.MarkovFluid(**THREE, **keys), seed=1, events=events, engine=engine)
    for name, value in wanted.items():
        series = next(iter(found.series(name)))
        assert abs(series.estimate - value) < 5 * series.standard_error < value / 2
    accepted = found.loss_rate / found.loss_fraction - found.loss_rate
    assert_close(found.delay.mean() * accepted, found.level.mean(), 50 / events)


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
def test_a_path_shows_its_regimes(engine):
    frame = sample_path(two_states(regimes=[{"above": 1, "rates": [-2, 1]}]), seed=1, engine=engine).to_frame()
    assert frame.regime.tolist() == (frame[["level", "end_level"]].max(axis=1) > 1).tolist()
    assert "regime" not in sample_path(two_states(start={"level": 1}), seed=1, engine=engine).to_frame()
