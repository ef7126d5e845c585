"""Sizing replays the rows as they were measured."""

import sys

import numpy as np
import pandas as pd
import pytest

import fluidq
from fluidq.cli._options import command_line
from fluidq.plan.from_trace import curves_of
from fluidq.traces.replay import Replay
from tests.helpers import assert_close

RANDOM = np.random.default_rng(3)
PACKETS = pd.DataFrame(
    {"time (s)": np.cumsum(RANDOM.exponential(1e-3, 500)), "size (bytes)": RANDOM.choice([64, 1500], 500)}
)
HOURS = pd.date_range("2024-05-01", periods=240, freq="h")
FLOW = pd.DataFrame({"time": HOURS, "flow (m3/h)": RANDOM.gamma(4, 6, 240)})


def fitted(trace, **options):
    return fluidq.fit(trace, states=2, **options)


def lost(capacity, buffer):
    """The share lost, packet by packet."""
    level = total = last = 0.0
    for time, size in PACKETS.itertuples(index=False):
        level = max(level - capacity * (time - last), 0) + size
        total += max(level - buffer, 0)
        level, last = min(level, buffer), time
    return total / PACKETS.iloc[:, 1].sum()


@pytest.mark.parametrize("target", [0, 0.01])
def test_packets_arrive_at_once(target):
    buffer = fluidq.size(fitted(PACKETS), "buffer", "loss_fraction", target, capacity=1e7).value
    assert lost(1e7, buffer * (1 + 1e-12)) <= target < lost(1e7, buffer * (1 - 1e-6))
    capacity = fluidq.size(fitted(PACKETS), "capacity", "loss_fraction", target, buffer=5000).value
    assert lost(capacity * (1 + 1e-12), 5000) <= target < lost(capacity * (1 - 1e-6), 5000)


def test_bins_serve_only_those_who_ask():
    assert fluidq.size(fitted(PACKETS, bin_width=0.02), "buffer", "loss_fraction", 0.01, capacity=1e7).value == 0


def test_packets_worked_by_hand():
    # At a capacity of 1 and a buffer of 4 the level goes 0-3, falls to 2, goes 2-4 with 1 lost, and falls to 0.
    replay = Replay(np.zeros(2), np.array([1.0, 5]), np.array([3.0, 3]))
    measures = [("loss_fraction", np.nan), ("level", np.nan), ("level", 2.5), ("delay", 2.5)]
    assert_close([replay.measure(name, 1, 4, point) for name, point in measures], [1 / 6, 10.5 / 6, 2 / 6, 2 / 5])
    assert replay.peak(1) == 5


@pytest.mark.parametrize(
    ("question", "keys", "message"),
    [
        (("capacity", "loss_fraction"), {"buffer": 100}, "packets arrive at once.*larger buffer"),
        (("buffer", "p_full"), {"capacity": 1e6}, "size for loss_fraction"),
        (("buffer", "shortfall_fraction"), {"capacity": 1e6}, "--supply COLUMN"),
        (("buffer", "loss_fraction"), {"capacity": "3 kW"}, "wrong dimension"),
    ],
)
def test_what_packets_cannot_answer(question, keys, message):
    with pytest.raises(fluidq.FluidqError, match=message):
        fluidq.size(fitted(PACKETS), *question, 0.01, **keys)


@pytest.mark.parametrize("measure", ["loss_fraction", "p_full", "level"])
@pytest.mark.parametrize("target", [0, 0.01])
def test_a_need_of_0_is_0(measure, target):
    sizing = fluidq.size(fitted(FLOW), "buffer", measure, target, capacity="100 m3/h")
    assert (sizing.value, sizing.warnings) == (0, ())
    curves = curves_of(sizing, sizing.trace)
    buffers = np.append(curves.trade.replay, curves.trade.model)
    assert buffers[buffers > 0].min() > 1e-6 and curves.least_loss > 1e-6


def test_a_capacity_with_a_unit_and_without():
    sizing = fluidq.size(fitted(FLOW), "buffer", "loss_fraction", 0, capacity="36m3/h")
    rises = np.append(0, np.cumsum(FLOW.iloc[:, 1] - 36))
    assert_close(sizing.value, np.max(rises - np.minimum.accumulate(rises)))
    assert sizing.shown.endswith(" m3")
    assert "If you meant 36m3/h" in fluidq.size(fitted(FLOW), "buffer", "loss_fraction", 0, capacity=36).warnings[0]
    assert "If you meant 36m3/h" in fitted(FLOW, capacity=36).warnings[0]
    assert_close(fitted(FLOW, capacity="36 m3/h", buffer="500 L").model.buffer, 0.5)


def test_a_guess_that_moves_the_answer_gives_both_sizes():
    gappy = FLOW.drop(range(100, 140))
    sizing, held = (
        fluidq.size(fitted(gappy, gaps=gaps), "buffer", "loss_fraction", 0, capacity="23m3/h")
        for gaps in (None, "hold")
    )
    assert f"a buffer of {sizing.shown}; with --gaps hold, a buffer of {held.shown}." in " ".join(sizing.warnings)
    assert "guess" not in " ".join(held.warnings)
    assert "guess" not in str(fluidq.size(fitted(FLOW.drop(1)), "buffer", "loss_fraction", 0, capacity="50m3/h"))


def test_a_trace_with_a_cycle_is_not_extrapolated():
    fit = fitted(FLOW.assign(**{"flow (m3/h)": FLOW.iloc[:, 1] * (HOURS.hour > 9)}))
    assert "has a daily cycle" in fit.warnings[0]
    with pytest.raises(fluidq.FluidqError, match=r"too short to show .* needs about 11 years"):
        fluidq.size(fit, "buffer", "loss_fraction", 1e-6, capacity="20m3/h")


def test_the_command_that_repeats_a_run(monkeypatch):
    options = {"where": {"a": "b c", "d": 1}, "target": "delay>1=0.1", "seed": None}
    assert command_line("size", **options) == "fluidq size --where 'a=b c' --where d=1 --target 'delay>1=0.1'"
    monkeypatch.setattr(sys, "platform", "win32")
    assert command_line("size", **options) == 'fluidq size --where "a=b c" --where d=1 --target "delay>1=0.1"'


def test_the_report_is_in_the_units_of_the_trace(tmp_path):
    sizing = fluidq.size(fitted(FLOW), "buffer", "loss_fraction", 0.01, capacity="30 m3/h")
    page = fluidq.report.write(sizing, tmp_path / "page.html").read_text("utf-8")
    assert "at a capacity of 30 m3/h" in page
    assert f'whole trace</td><td class="n">{sizing.shown}</td>' in page
