import numpy as np
import pandas as pd
import pytest

import fluidq
from fluidq._errors import UsageError
from fluidq.simulate import ImpossiblePath, read_path, run, sample_path
from tests.helpers import KINDS, assert_close, example, exponential, two_states

FLUID_KINDS = {name: model for name, model in KINDS.items() if name != "qbd"}
REGIMES = {
    "hysteresis": two_states(buffer=3, regimes=[{"above": 1.5, "until": 0.5, "rates": [-2, 1]}]),
    "a hold": two_states(regimes=[{"above": 0.7, "rates": [-1, -0.5]}]),
    "a threshold under a latch": two_states(
        buffer=3, regimes=[{"above": 1, "rates": [-1, 2]}, {"above": 2, "until": 0.5, "rates": [-3, 1]}]
    ),
}


def corners(model, events=3000):
    path = sample_path(model, seed=1, events=events)
    return pd.DataFrame({"time": path.times, "level": np.append(0, path.segments.end)})


@pytest.mark.parametrize("model", (FLUID_KINDS | REGIMES).values(), ids=list(FLUID_KINDS | REGIMES))
def test_the_level_alone_gives_what_the_whole_path_does(model):
    whole = sample_path(model, seed=1, events=3000)
    frame = corners(model)
    slopes = np.diff(frame.level) / np.diff(frame.time)
    bends = frame[np.concatenate([[True], ~np.isclose(slopes[1:], slopes[:-1], rtol=1e-6, atol=0), [True]])]
    for given in (frame, bends):
        read = read_path(model, given)
        for name, reading in read.path.readings().items():
            if not read.why_not(name):
                wanted = whole.readings()[name]
                assert_close(reading.weight @ (reading.low + reading.high), wanted.weight @ (wanted.low + wanted.high))
        if model.thresholds:
            assert read.path.sojourns.switches.sum() == whole.sojourns.switches.sum()


def test_what_the_level_does_not_show_is_refused():
    model = KINDS["markov"]
    read = read_path(model, corners(model))
    for name in ("drift", "loss_rate", "shortfall_rate", "delay", "loss_volume", "psi"):
        with pytest.raises(fluidq.FluidqError, match="level alone does not show it"):
            getattr(read, name)
    assert not read.can_repeat
    assert read.level.var() > 0
    assert_close(read.level.points, run(model, seed=1, events=3000).level.points)


@pytest.mark.parametrize(
    ("time", "level", "words"),
    [
        ([0, 1, 0.5], [0, 1, 0.5], "row 2: time runs back, from 1 to 0.5"),
        ([0, 1, 3], [0, 1, -1], "row 2: the level -1 is below 0"),
        ([0, 4], [0, 4], r"row 1: the level 4 is above the buffer \(3\)"),
        ([0, 1, 2], [0, 1.05, 0.05], "row 1: .* slope 1.05, which no state has; the nearest is 1$"),
        ([0, 1, 2], [0, 1, 1], "slope 0, which no state has"),
        ([0, 1, 1], [0, 1, 2], "jumps from 1 to 2"),
        ([0, 1, 3], [0, 1, 0], "needs a corner at that moment"),
    ],
)
def test_a_path_that_the_model_cannot_make(time, level, words):
    with pytest.raises(ImpossiblePath, match=words):
        read_path(two_states(buffer=3), {"time": time, "level": level})


def test_a_slope_of_another_regime_is_named():
    with pytest.raises(ImpossiblePath, match="slope -1, which no state has in regime 1; the nearest is -2"):
        read_path(REGIMES["hysteresis"], [(0, 0), (2, 2), (4, 0)])


@pytest.mark.parametrize(
    "form", [{}, {"float_format": "%.6f"}, {"float_format": "%.10g"}, {"sep": ";", "decimal": ","}]
)
def test_a_file_gives_what_the_frame_does(form, tmp_path):
    model = two_states(buffer=4 / 3)
    frame = corners(model)
    frame.rename(columns={"time": "Time (s)"}).to_csv(tmp_path / "path.csv", **form)
    assert_close(read_path(model, tmp_path / "path.csv").p_full, read_path(model, frame).p_full, 1e-6)
    with pytest.raises(ImpossiblePath, match=r"path.csv, line \d+: .* corners have such a fault"):
        read_path(model.replace(rates=[-1, 1.001]), tmp_path / "path.csv")


def test_a_title_and_a_row_of_units_are_passed_over(tmp_path):
    (tmp_path / "path.csv").write_text("My tank\nlevel,time\nlitres,hours\n0,0\n2,2\n0,4\n")
    assert read_path(two_states(), tmp_path / "path.csv").path.to_frame().end_level.tolist() == [2, 0]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda frame: frame.round(2), "all its digits"),
        (lambda frame: frame.rename(columns={"level": "x"}), "needs the columns time and level, once each, and has"),
        (lambda frame: frame.assign(level=frame.level.where(frame.index != 7)), "row 7: the level is blank"),
        (lambda frame: frame.assign(time=pd.to_datetime(frame.time)), "plain numbers"),
        (lambda frame: frame[:1], "two times"),
        (lambda frame: 3, "give a DataFrame"),
    ],
)
def test_a_table_that_cannot_be_read_is_no_fault_of_the_simulator(change, words):
    with pytest.raises(UsageError, match=words) as raised:
        read_path(two_states(), change(corners(two_states())))
    assert not isinstance(raised.value, ImpossiblePath)


def test_a_rounded_piece_may_look_nearer_to_another_slope():
    model = two_states(rates=[-1, 5], buffer=4)
    frame = corners(model, events=60_000).astype("float32")
    with pytest.raises(UsageError, match="all its digits"):
        read_path(model, frame)


def test_a_model_without_straight_paths_is_refused():
    with pytest.raises(UsageError, match="moves in steps"):
        read_path(example("saturated-qbd"), [(0, 0), (1, 1)])


@pytest.mark.study
def test_an_on_period_that_is_five_per_cent_off_shows():
    model = fluidq.OnOff(capacity=1, sources=[{"peak_rate": 2, "on": exponential(1), "off": exponential(3)}])
    for mean, least, most in ((1, 0, 4), (1.05, 8, np.inf)):
        path = sample_path(model.replace({"sources.0.on.mean": mean}), seed=1, events=200_000, engine="compiled")
        series = read_path(model, path).whole("p_empty")
        assert least <= abs(series.estimate - 0.5) / series.standard_error < most
