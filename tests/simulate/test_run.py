"""A Run: its two kinds of work, its copies, and its checkpoints."""

import copy
import json
import pickle
import shutil
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import fluidq
from fluidq.simulate import run, sample_path
from tests.helpers import KINDS, assert_close, example, two_states

STORED = Path(__file__).parents[1] / "stored"
STARTED = two_states(buffer=2, start={"level": 1, "state": 0}, horizon=3)


def done_in(path):
    with np.load(path, allow_pickle=False) as stored:
        return json.loads(stored["header"].tobytes())["done"]


class Stalling(ThreadPoolExecutor):
    """Does the chosen units. The others wait until `released`, and then fail."""

    def __init__(self, chosen):
        super().__init__(64)
        self.chosen, self.released = chosen, threading.Event()

    def submit(self, task, work, unit, *rest):
        return super().submit(task, work, unit, *rest) if unit in self.chosen else super().submit(self.stall)

    def stall(self):
        self.released.wait(120)
        raise InterruptedError


def interrupted(model, file, units, **options):
    """Leave a checkpoint of some units, which must reach the disk while the run still waits for the others."""
    on_disk = []
    with Stalling(units) as executor:

        def release():
            deadline = time.monotonic() + 100
            while not (file.exists() and done_in(file) == units) and time.monotonic() < deadline:
                time.sleep(0.02)
            on_disk.extend(done_in(file))
            executor.released.set()

        threading.Thread(target=release).start()
        with pytest.raises(InterruptedError):
            run(model, checkpoint=file, executor=executor, **options)
    assert on_disk == units


def test_a_start_adds_paths_and_leaves_the_long_run_as_it_was():
    frame = run(STARTED, seed=1, events=200_000).to_frame()
    without = run(two_states(buffer=2), seed=1, events=200_000).to_frame()
    assert frame[frame.sampling != "paths"].equals(without)
    # exp(level), doubled in the rising state, is a martingale: e = 2 e^2 p + (1 - p).
    first = frame.set_index("measure").loc["p_full_first"]
    assert abs(first.estimate - (np.e - 1) / (2 * np.e**2 - 1)) < 4 * first.standard_error < 0.03


@pytest.mark.parametrize(
    "model",
    [
        two_states(rates=[-1, 3], start={"level": 1}, horizon=2),
        example("sericola-figure-2-mm1", places=5, capacity=0.3, start={"level": 1}, horizon=2),  # only a run can tell
    ],
)
def test_without_a_steady_state_there_are_only_paths(model):
    simulated = run(model, seed=1, events=100_000)
    assert set(simulated.to_frame().sampling) == {"paths"}
    assert simulated.final_level.mean() > 1
    assert simulated.path.to_frame().level[0] == sample_path(model, seed=1).to_frame().level[0] == 1
    for name in ("p_empty", "loss_rate"):
        with pytest.raises(fluidq.NotApplicableError, match=name):
            getattr(simulated, name)


def test_a_repeated_run_has_the_same_points_and_other_draws():
    first = run(STARTED, seed=1, events=100_000)
    second = first.repeated()
    assert first.to_frame().point.equals(second.to_frame().point)
    assert first.whole("p_empty").estimate != second.whole("p_empty").estimate
    assert first.total_loss != second.total_loss
    assert first.repeated(paths=False).p_empty == second.p_empty


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
def test_a_run_survives_being_copied(engine):
    simulated = run(STARTED, seed=1, events=100_000 if engine == "compiled" else 3000, engine=engine)
    fresh = pickle.loads(pickle.dumps(simulated))
    frame = simulated.to_frame()
    for other in (fresh, pickle.loads(pickle.dumps(simulated)), copy.deepcopy(simulated)):
        assert other.to_frame().equals(frame)


def test_a_generator_is_a_seed_and_resumes(tmp_path):
    options = {"events": 1000, "checkpoint": tmp_path / "run.npz"}
    first, again = (run(two_states(), seed=np.random.default_rng(5), **options) for _ in range(2))
    assert first.p_empty == again.p_empty == run(two_states(), seed=first.seed, events=1000).p_empty
    with pytest.raises(fluidq.FluidqError, match=f"seed {first.seed}, not"):
        run(two_states(), seed=np.random.default_rng(6), **options)


def test_finished_units_are_on_disk_before_any_other_ends_and_resume_alike(tmp_path):
    file, options = tmp_path / "run.npz", {"seed": 1, "events": 400_000}
    interrupted(STARTED, file, [1, 2], **options)
    assert run(STARTED, checkpoint=file, **options).to_frame().equals(run(STARTED, **options).to_frame())
    for name in ("level", "final_level"):
        with pytest.raises(fluidq.FluidqError, match="other points"):
            run(STARTED, checkpoint=file, points={name: [0.123]}, **options)


def test_a_stored_checkpoint_of_version_2_resumes(tmp_path):
    """The sample holds the first of two units of the long run, with its controls, and the first unit of paths."""
    file = shutil.copy(STORED / "checkpoint-2.npz", tmp_path)
    resumed = run(STARTED, events=400_000, checkpoint=file)
    with np.load(STORED / "checkpoint-2.npz") as stored:
        assert np.array_equal(np.split(resumed._sums, 2)[0][:, :17], stored["unit0"])
        assert np.array_equal(resumed._path_sums[0], stored["unit2"])
    assert resumed.seed == 7
    assert_close(resumed.p_empty, fluidq.solve(STARTED).p_empty, 1e-6)


def test_a_sparse_generator_stays_sparse():
    size = 50_000
    ones = np.ones(size - 1)
    generator = sparse.diags_array([ones, 2 * ones], offsets=[1, -1], format="csr")
    model = fluidq.MarkovFluid(generator=generator, rates=np.where(np.arange(size) > 0, 1, -2))
    assert model.is_sparse
    assert abs(run(model, seed=1, events=200_000).drift + 0.5) < 0.05  # dense, its table would take 20 GB


def test_sources_switch_in_order_across_blocks_and_windows():
    model = KINDS["on_off"].replace({"sources.0.on": {"dist": "empirical", "samples": [0, 0, 1, 2]}})
    path = sample_path(model, seed=1, events=50_000, engine="compiled").sojourns
    assert path.duration.min() == 0
    assert set(np.abs(np.diff(path.state))) == {1}
    assert set(path.inflow) == {0, 1, 1.5, 2, 2.5, 3.5}


def test_a_level_that_is_held_far_below_the_top_does_not_start_there():
    regimes = [{"above": 2, "until": 1, "rates": [-3, -1]}]
    model = fluidq.MarkovFluid(generator=[[0, 1], [1, 0]], rates=[1, 2], regimes=regimes, buffer=1e9)
    assert 1 < run(model, seed=1, events=20_000).level.mean() < 2
    overloaded = model.replace({"regimes.0.rates": [-1, 2]})
    assert run(overloaded, seed=1, events=20_000).p_full > 0.1
