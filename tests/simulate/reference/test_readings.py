import copy
import pickle

import numpy as np
import pytest
from scipy import sparse

import fluidq
from fluidq.models import net_rates
from fluidq.simulate import SamplePath, run, sample_path
from fluidq.simulate._counted import Counted
from fluidq.simulate._sojourns import ROW, TOTAL, WEIGHT, Sojourns
from fluidq.simulate.compiled import Recorder
from fluidq.simulate.reference import readings
from tests.helpers import KINDS, assert_close, exponential, two_states


def test_rounding_does_not_build_up_in_delays():
    """Input and output differ by rounding alone, so the level stands still, and the wait must not creep up."""
    level = 1e-10
    ones = np.ones(4000)
    inflow = ones + 2e-15
    block = Sojourns(ones, ones.astype(int), net_rates(inflow, ones), inflow, ones)
    waits = readings.delays(readings.segments_of(block, level, np.inf))
    assert_close(waits.high[waits.event > 0], level, 0.02)


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
def test_a_busy_period_that_is_under_way_at_first_is_not_listed(engine):
    """Every whole period has a burst of 3 in it, which the source is mostly in the middle of at time 0."""
    source = {"peak_rate": 2, "on": {"dist": "deterministic", "value": 3}, "off": exponential(4)}
    model = fluidq.OnOff(sources=[source], capacity=1)
    paths = [sample_path(model, seed=seed, events=100, engine=engine) for seed in range(12)]
    assert any(path.to_frame().rate[0] > 0 for path in paths)
    assert min(path.busy_periods().peak.min() for path in paths if len(path.busy_periods())) > 3 - 1e-9


@pytest.mark.parametrize(("level", "first_rate", "lengths"), [(0, 1, [6]), (0, -1, [4, 6]), (1, 1, [6])])
def test_nor_is_it_counted(level, first_rate, lengths):
    durations, rates = np.array([[1, 2, 9, 3, 9], [first_rate, 1, -1, 1, -1]], dtype=float)
    block = Sojourns(durations, np.zeros(5, int), rates, *np.zeros((2, 5)))
    assert SamplePath(two_states(), block, level).busy_periods().busy_period.tolist() == lengths
    points = np.full((len(ROW), 1), np.inf)
    sums = Counted(tuple(ROW), points).zeros(1)[0]
    Recorder(np.inf, level, points, 0.0).record(block, sums)
    assert sums[ROW["busy_period"], [WEIGHT, TOTAL]].tolist() == [len(lengths), sum(lengths)]


@pytest.mark.parametrize("model", [*KINDS.values(), two_states(regimes=[{"above": 1}], start={"level": 2})])
def test_a_path_survives_pickle_and_deepcopy(model):
    path = sample_path(model, seed=1, events=50)
    frame = path.to_frame()
    for twin in (pickle.loads(pickle.dumps(path)), copy.deepcopy(path)):
        assert twin.to_frame().equals(frame)


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
@pytest.mark.study
def test_a_sparse_model_too_large_to_be_dense_runs(engine):
    """A ring whose states alternate like those of `two_states`."""
    size = 100_000
    states = np.arange(size)
    ring = sparse.csr_array((1.0 + states % 2, (states, (states + 1) % size)))
    model = fluidq.MarkovFluid(generator=ring, rates=2.0 * (states % 2) - 1)
    assert model.is_sparse
    assert run(model, seed=1, events=20_000, engine=engine).p_empty == pytest.approx(1 / 3, abs=0.04)
