import csv
import math
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import fluidq
from tests.helpers import assert_close, example, two_states


def test_two_keys_with_an_unstable_point():
    frame = fluidq.sweep(two_states(), {"generator.1.0": [0.5, 3], "buffer": [0, math.inf]}, ["p_empty", "level>1"])
    assert frame.status.tolist() == ["ok", "unstable", "ok", "ok"]
    assert "drift" in frame.note[1]
    assert_close(frame.loc[3, ["p_empty", "level>1"]].tolist(), [0.5, 0.5 * math.exp(-2)])


def test_a_nested_key_with_simulated_points():
    frame = fluidq.sweep(example("voice"), {"sources.0.on.mean": [0.35, 0.45]}, ["level"], events=400_000, seed=1)
    assert frame.level[0] == fluidq.solve(example("voice")).level.mean() < frame.level[1]
    assert all(abs(frame.level - frame["level simulated"]) < 5 * frame["level standard error"])


def test_a_misspelt_key_is_an_error():
    with pytest.raises(fluidq.ModelError, match="did you mean 'capacity'"):
        fluidq.sweep(example("voice"), {"capacty": [1, 2]})


def test_ranges_on_the_command_line(command):
    assert command("sweep", "voice", "--vary", "buffer=0.1:10:3:log", "--vary", "capacity=16:18:2")[0] == 0
    rows = list(csv.DictReader(Path("reports/voice-sweep.csv").read_text().splitlines()))
    assert [(float(row["buffer"]), float(row["capacity"])) for row in rows] == [
        (b, c) for b in (0.1, 1, 10) for c in (16, 18)
    ]
    assert command("sweep", "voice", "--vary", "buffer=1:2:1e12")[0] == 2


def test_values_and_measures_as_numpy_arrays():
    frame = fluidq.sweep(two_states(), {"buffer": np.arange(1, 3, dtype=np.float32)}, np.array(["p_full", "p_empty"]))
    assert frame.p_full[1] == fluidq.solve(two_states(buffer=2)).p_full


@pytest.mark.parametrize("values", [2.0, np.array(2.0), "12"])
def test_one_value_is_not_a_list(values):
    with pytest.raises(fluidq.FluidqError, match="vary must map"):
        fluidq.sweep(two_states(), {"buffer": values})


def test_each_side_of_an_atom():
    row = fluidq.sweep(two_states(), {"buffer": [2]}, ["p_full", "level>=2", "level>2", "level<2", "level<=0"]).loc[0]
    solution = fluidq.solve(two_states(buffer=2))
    wanted = [solution.p_full, 0, 1 - solution.p_full, solution.p_empty]
    assert_close(row[["level>=2", "level>2", "level<2", "level<=0"]].tolist(), wanted)


def heavy_traffic(model):
    """The level as exponential, with the true decay rate but no atom at 0."""
    rate = 2 / model.net[1] - 1
    return SimpleNamespace(level=stats.expon(scale=1 / rate))


def test_a_formula_is_mapped_against_the_solution(tmp_path):
    frame = fluidq.sweep(two_states(), {"rates.1": [1, 1.9, 3]}, ["level>2", "level"], solver=heavy_traffic)
    busy = (1 + np.array([1, 1.9])) / 3
    assert_close(frame["level>2 claimed"][:2], np.exp(-2 * np.array([1, 0.1 / 1.9])))
    assert_close(frame["level>2 relative difference"][:2], 1 / busy - 1)
    assert_close(frame["level relative difference"][:2], 1 / busy - 1)
    assert frame.status[2] == "unstable"
    assert fluidq.report.write(frame, tmp_path / "sweep.html").read_text("utf-8").count("<figure>") == 4


def test_without_measures_the_solver_chooses_them_and_may_decline_a_point():
    def solver(model):
        return SimpleNamespace(p_empty=0.5, p_emtpy=1) if model.buffer > 1 else None

    frame = fluidq.sweep(two_states(), {"buffer": [1, 2]}, solver=solver)
    assert frame.attrs["measures"] == ["p_empty"]
    assert "does not cover" in frame.note[0]
    assert "p_emtpy" in frame.note[1]


@pytest.mark.parametrize("key", ["generator.0.0", "generator[1][1]", "empty_generator.0.0"])
def test_a_derived_value_cannot_be_varied(key):
    with pytest.raises(fluidq.FluidqError, match="is derived from other values"):
        fluidq.sweep(two_states(empty_generator=[[0, 1], [2, 0]]), {key: [-1, -2]})


def test_nor_can_a_derived_value_in_words_or_one_key_under_two_names():
    model = fluidq.MarkovFluid(generator=[[0, 1], [2, 0]], input_rates=[0, 2], output_rates=1, buffer=3)
    with pytest.raises(fluidq.FluidqError, match="is derived from other values"):
        fluidq.sweep(model, {"generator.0.0": ["-1/2", "-3"]})
    with pytest.raises(fluidq.FluidqError, match="are one key"):
        fluidq.sweep(model, {"capacity": [0.8, 1.5], "output_rates": [1.2]})


def test_a_sweep_of_parts():
    frame = fluidq.sweep(example("voice-over-data"), {"classes.data.sources.0.count": [1, 8]})
    assert_close(frame["classes.0.delay"][1], frame["classes.0.delay"][0])
    assert np.isnan(frame["classes.1.delay"][1])
    assert "class 1 ('data') is unstable" in frame.note[1]


def test_an_empty_cell_has_its_reason():
    (note,) = fluidq.sweep(example("noisy-queue"), {"buffer": [30]}, ["level", "delay"]).note
    assert note.startswith("delay is not applicable")
    link = example("voice-over-data")
    (note,) = fluidq.sweep(link, {"classes.0.buffer": [0.1]}, ["classes.1.level.ppf(0.9)"], events=20_000, seed=1).note
    assert note == "classes.1.level.ppf(0.9) has no estimate: not simulated."


def test_a_point_that_lacks_what_the_solver_gives_does_not_end_the_sweep():
    claims = {"classes.1.delay": {"mean": 1.0}}
    frame = fluidq.sweep(example("voice-over-data"), {"capacity": [0.5, 1]}, list(claims), solver=lambda _: claims)
    assert frame.status.tolist() == ["unstable", "ok"]
    assert_close(frame["classes.1.delay claimed"].fillna(0), [0, 1])
    with pytest.raises(fluidq.FluidqError, match="none of the measures at any point"):
        fluidq.sweep(two_states(), {"buffer": [1, 2]}, solver=lambda _: {"p_emty": 0.5})
