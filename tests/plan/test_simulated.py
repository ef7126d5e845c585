import json
import math
import re

import numpy as np
import pytest

import fluidq
from benchmarks.sizing import cases, intervals, link
from tests.helpers import example, exponential

# No method covers several sources with bursts of this law.
PARETO = fluidq.OnOff(
    capacity=3,
    buffer=2,
    sources=[{"count": 6, "peak_rate": 1, "on": {"dist": "pareto", "shape": 3.5, "mean": 1}, "off": exponential(2)}],
)


@pytest.mark.study
def test_the_interval_covers_the_exact_answer():
    """An honest 95% interval misses more than 5 times of 30 in one trial of 300."""
    case = cases()["two states, buffer"]
    exact = fluidq.size(case.model, case.vary, case.measure, case.target).value
    low, high = intervals(case, range(30)).T
    assert len(low) == 30
    assert np.sum((low <= exact) & (exact <= high)) >= 25
    # Nor is it wider than it need be: it reaches about two standard deviations of the answers.
    assert 1.4 < np.mean(high - low) / 2 / np.std((low + high) / 2) < 2.8


def test_a_model_that_no_method_covers_is_simulated_and_says_so():
    sizing = fluidq.size(PARETO, "capacity", "loss_fraction", 1e-2, seed=1, events=200_000)
    low, high = sizing.interval
    assert (sizing.basis, sizing.seed, sizing.events) == ("simulation", 1, 200_000)
    assert low < sizing.value < high < 1.05 * low
    assert "simulated, not solved" in str(sizing)
    same_draws = fluidq.simulate.run(sizing.model, seed=1, events=200_000)
    assert same_draws.loss_fraction == sizing.achieved <= 1e-2
    with pytest.raises(fluidq.FluidqError, match="itself simulated"):
        sizing.validate()


def test_bursts_without_a_variance_get_a_warning():
    wild = PARETO.replace({"sources.0.on.shape": 1.8})
    assert "no variance" in fluidq.sweep(wild, {"buffer": [0.5]}, ["p_full"], seed=1, events=100_000).note[0]


@pytest.mark.study
def test_a_short_run_gives_no_number_but_a_length_that_is_enough():
    question = (link(), "buffer", "loss_fraction", 1e-4)
    with pytest.raises(fluidq.FluidqError, match="too few") as refusal:
        fluidq.size(*question, method="simulation", seed=1, events=50_000)
    needed = int(float(re.search(r"--events (\S+)\)", str(refusal.value))[1]))
    assert needed < 10**7
    low, high = fluidq.size(*question, method="simulation", seed=1, events=needed).interval
    assert low < fluidq.size(*question).value < high


@pytest.mark.parametrize(
    ("model", "target", "events"),
    [(link(), 1e-12, 50_000), (link(), 0.1, 3), (link(output_rates=0.6675), 1e-4, 50_000)],
    ids=["rare target", "no batches", "slow level"],
)
def test_other_runs_that_are_too_short(model, target, events):
    with pytest.raises(fluidq.FluidqError, match=r"too few.*needs about"):
        fluidq.size(model, "buffer", "loss_fraction", target, method="simulation", seed=1, events=events)


def test_overload_is_not_mistaken_for_a_short_run():
    with pytest.raises(fluidq.FluidqError, match=r"best possible is 0\.2[45].*simulated"):
        fluidq.size(link(output_rates=0.5), "buffer", "loss_fraction", 1e-2, method="simulation", seed=1, events=10**5)


def test_the_command_gives_the_interval(command):
    PARETO.save("pareto.toml")
    words = ("size", "pareto.toml", "--target", "p_full=0.01", "--events", "2e5", "--seed", 3)
    facts = json.loads(command(*words, "--json")[1])
    assert facts["interval"][0] < facts["value"] < facts["interval"][1]
    status, output, errors = command(*words, "--validate")
    assert (status, "by simulation" in output, "not validated" in errors) == (3, True, True)


def test_a_sweep_uses_the_same_draws_at_every_point():
    frame = fluidq.sweep(PARETO, {"buffer": np.linspace(1, 1.001, 4)}, ["loss_fraction"], events=100_000, seed=1)
    assert set(frame.status) == {"simulated"}
    steps = np.diff(frame.loss_fraction)
    assert all(steps < 0)
    assert all(-steps < frame["loss_fraction standard error"][0] / 10)
    assert all((frame["loss_fraction low"] < frame.loss_fraction) & (frame.loss_fraction < frame["loss_fraction high"]))


def test_a_sweep_gives_no_number_that_its_run_is_too_short_for(command):
    frame = fluidq.sweep(PARETO, {"buffer": [1, 100, math.inf]}, ["p_full", "drift"], events=100_000, seed=1)
    assert frame.p_full.isna().tolist() == frame["p_full simulated"].isna().tolist() == [False, True, False]
    assert frame.p_full[2] == 0
    assert "p_full needs at least" in frame.note[1]
    assert all(abs(frame.drift + 1) < 0.05)
    PARETO.save("pareto.toml")
    output = command("sweep", "pareto.toml", "--vary", "buffer=1,100", "--measure", "p_full", "--events", "1e5")[1]
    assert re.search(r"1 +simulated +0\.\d+ \(0\.\d+ to 0\.\d+\)", output)


def test_solved_points_are_not_simulated_unasked():
    assert list(fluidq.sweep(example("voice"), {"buffer": [1]}, ["p_full"])) == ["buffer", "status", "p_full", "note"]
