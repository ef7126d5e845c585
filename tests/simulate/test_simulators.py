import numpy as np
import pytest

import fluidq
from fluidq.models import Feature
from fluidq.simulate import _simulator, run
from tests.helpers import two_states


def test_a_feature_that_no_simulator_accepts_is_refused_by_name(monkeypatch):
    monkeypatch.setattr(_simulator, "SIMULATORS", {"fluidq.simulate._engines:FluidSimulator": {Feature.END_RULES}})
    with pytest.raises(fluidq.FluidqError, match="does not cover regimes"):
        run(two_states(name="uncached", regimes=[{"above": 1}]), events=100)


@pytest.mark.parametrize(
    ("keys", "levels"),
    [
        ({}, {"empty": 0}),
        ({"buffer": 4}, {"empty": 0, "full": 4}),
        ({"regimes": [{"above": 1}, {"above": 2, "until": 0.5}]}, {"empty": 0, "regime 1": 1.5, "regime 2": 4}),
        ({"buffer": 4, "regimes": [{"above": 4, "until": 1}]}, {"empty": 0, "full": 4}),
    ],
)
def test_origins_are_the_ends_and_each_regime(keys, levels):
    model = two_states(**keys)
    origins = _simulator.simulator_of(model, "compiled").origins
    assert {origin.name: origin.level_in(model.top) for origin in origins} == levels


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
def test_replications_show_a_second_metastable_set(engine):
    """The level falls below 50 and rises above it, so it stays at the end from which it started."""
    simulated = run(
        two_states(buffer=100, regimes=[{"above": 50, "rates": [-1, 4]}]), seed=1, events=2000, engine=engine
    )
    means = {origin.name: simulated.replication(origin, 1280, 0).level.mean() for origin in simulated.origins}
    assert means["empty"] < 2
    assert min(means["full"], means["regime 1"]) > 90
    first, again, other = (
        simulated.replication(simulated.origins[0], 640, index).whole("level") for index in (0, 0, 1)
    )
    assert len(first.totals) == 64
    assert np.array_equal(first.totals, again.totals)
    assert first.estimate != other.estimate
