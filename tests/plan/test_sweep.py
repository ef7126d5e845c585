import csv
import math
from pathlib import Path

import pytest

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
