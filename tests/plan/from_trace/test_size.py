import base64
import json
import math
import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fluidq
from fluidq.plan.from_trace import curves_of
from tests.helpers import assert_close

RNG = np.random.default_rng(1)
BURSTY = RNG.poisson(2 + 18 * (np.cumsum(RNG.random(12_000) < 0.05) % 3 == 0)).astype(float)
CAPACITY = 12.0


def trace(rates):
    return pd.DataFrame({"time": np.arange(len(rates)), "rate": rates})


def lost(rates, capacity, buffer):
    """The share lost, by the textbook recursion."""
    level = total = 0.0
    for rate in rates:
        level = max(level + rate - capacity, 0)
        total += max(level - buffer, 0)
        level = min(level, buffer)
    return total / rates.sum()


def assert_least(loss, value, target):
    assert loss(value) <= target < loss(value * (1 - 1e-6))


@pytest.fixture(scope="module")
def fitted():
    return fluidq.fit(trace(BURSTY), capacity=CAPACITY, states=8)


def test_the_answer_is_what_the_replay_and_its_parts_need(fitted):
    sizing = fluidq.size(fitted, "buffer", "loss_fraction", 0.05)
    evidence = sizing.trace
    assert (sizing.basis, evidence.replay_need, sizing.model.buffer) == ("replay", sizing.value, sizing.value)
    assert_close(sizing.achieved, lost(BURSTY, CAPACITY, sizing.value))
    parts = [BURSTY, *np.split(BURSTY, 2), *np.split(BURSTY, 4)]
    for part, need in zip(parts, [sizing.value, *evidence.halves, *evidence.quarters], strict=True):
        assert_least(lambda buffer, part=part: lost(part, CAPACITY, buffer), need, 0.05)
    assert_close(evidence.model_need, fluidq.size(fitted.model, "buffer", "loss_fraction", 0.05).value, 1e-6)
    assert evidence.overflows >= 10
    assert sizing.warnings == ()
    assert pickle.loads(pickle.dumps(sizing)) == sizing


def test_a_fitted_model_points_back_to_its_trace(fitted, tmp_path):
    sizing = fluidq.size(fitted.model.save(tmp_path / "fitted.toml"), "buffer", "loss_fraction", 0.05)
    assert "Size the trace itself" in sizing.warnings[0]


def test_the_capacity_for_a_buffer():
    direct = fluidq.size(trace(BURSTY), "capacity", "loss_fraction", 1e-3, buffer=30)
    assert_least(lambda capacity: lost(BURSTY, capacity, 30), direct.value, 1e-3)
    assert fluidq.size(fluidq.fit(trace(BURSTY), buffer=30), "capacity", "loss_fraction", 1e-3).value == direct.value


def test_tails_and_quantiles_tell_the_same_story(fitted):
    level = fluidq.size(fitted, "buffer", "level", 0.05).value
    assert_close(fluidq.size(fitted, "capacity", f"level>{level}", 0.05).value, CAPACITY, 1e-5)


def test_a_rare_target_is_an_extrapolation(fitted):
    sizing = fluidq.size(fitted, "buffer", "loss_fraction", 1e-9)
    assert sizing.basis == "extrapolation"
    assert sizing.value == sizing.trace.model_need > sizing.trace.replay_need
    assert "This is an extrapolation" in str(sizing)


def test_an_extrapolation_is_never_less_than_the_replay_needs():
    rates = np.tile([3.0, 0, 0], 3000)
    rates[6000:6300] = 3  # a chain of two states takes this for three hundred short bursts
    sizing = fluidq.size(fluidq.fit(trace(rates), capacity=2, states=2), "buffer", "loss_fraction", 1e-7)
    assert sizing.trace.model_need < 100
    assert_least(lambda buffer: lost(rates, 2, buffer), sizing.value, 1e-7)
    assert sizing.trace.overflows == 1
    for words in ("lower bound", "One burst decides", "105 min into", "halves of the trace disagree", "not match"):
        assert words in " ".join(sizing.warnings)


def test_a_trace_in_overload():
    sizing = fluidq.size(trace(BURSTY), "buffer", "loss_fraction", 1e-2, capacity=5)
    assert_least(lambda buffer: lost(BURSTY, 5, buffer), sizing.value, 1e-2)
    assert sizing.trace.model_need is None
    assert "not above the mean rate" in sizing.warnings[0]
    assert np.isfinite(curves_of(sizing, sizing.trace).trade.replay).all()
    with pytest.raises(fluidq.FluidqError, match=r"too short to show.*overload"):
        fluidq.size(trace(BURSTY), "buffer", "loss_fraction", 1e-9, capacity=5)


@pytest.mark.parametrize(
    ("rates", "vary", "keys", "wanted"),
    [
        ([1.0, 1, 1], "buffer", {"capacity": 2}, 0),
        ([5.0, 0], "buffer", {"capacity": 3}, 1.5),
        ([0.0, 0, 0, 0, 4, 4, 0, 0], "capacity", {"buffer": 0}, 3.6),
    ],
)
def test_odd_traces_have_an_answer_and_a_page(tmp_path, rates, vary, keys, wanted):
    sizing = fluidq.size(trace(rates), vary, "loss_fraction", 0.1, **keys)
    assert_close(sizing.value, wanted, 1e-6)
    assert fluidq.report.write(sizing, tmp_path / "page.html").read_text().count("<img") == 3


@pytest.mark.parametrize(
    ("question", "keys", "message"),
    [
        (("buffer", "loss_fraction"), {}, "give the capacity"),
        (("capacity", "loss_fraction"), {}, "buffer is infinite"),
        (("buffer", "time_to_empty<5"), {"capacity": 9}, "a trace is sized for"),
        (("start.level", "p_full"), {"capacity": 9}, "does not depend"),
        (("buffer", "p_full"), {"capacity": -1}, "capacity must be"),
        (("buffer", "p_full"), {"capacity": 0}, "capacity must be"),
        (("capacity", "p_full"), {"buffer": math.nan}, "buffer"),
    ],
)
def test_a_bad_question(question, keys, message):
    with pytest.raises(fluidq.FluidqError, match=message):
        fluidq.size(trace(BURSTY[:50]), *question, 0.01, **keys)


def test_the_curves_pass_through_the_answer(fitted):
    sizing = fluidq.size(fitted, "buffer", "loss_fraction", 1e-2)
    curves = curves_of(sizing, sizing.trace)
    assert_close(curves.losses.replay[curves.losses.x == sizing.value], [1e-2], 1e-5)
    at = curves.trade.x == CAPACITY
    assert_close([*curves.trade.replay[at], *curves.trade.model[at]], [sizing.value, sizing.trace.model_need], 1e-2)
    assert (curves.history.highest.max(), curves.history.peak_rates.max()) == (sizing.value, BURSTY.max())


def test_from_a_file_to_a_buffer_in_one_command(command, fitted):
    name = "<b>meter.log"
    trace(BURSTY).assign(other=1).to_csv(name, index=False)
    words = ("size", name, "--capacity", CAPACITY, "--target", "loss_fraction=1e-2", "--value-column", "rate")
    status, output, _ = command(*words, "--states", 8, "--json")
    facts = json.loads(output)
    assert (status, facts["value"]) == (0, fluidq.size(fitted, "buffer", "loss_fraction", 1e-2).value)
    assert len(facts["trace"]["quarters"]) == 4
    page = Path(facts["report"]).read_text()
    assert "&lt;b&gt;meter.log" in page
    assert "<b>" not in page
    figures = b"".join(map(base64.b64decode, re.findall(r"svg\+xml;base64,([^\"]+)", page))).decode()
    assert all(label in figures for label in ("level (volume)", "fitted model", "capacity (volume per second)"))
    assert "leave it out" in command(*words, "--validate")[2]
    assert "is a model" in command("size", "voice", "--target", "p_full=0.1", "--values", "rates")[2]


METER = pd.DataFrame({"time (s)": np.arange(len(BURSTY)), "bytes": 1000 * BURSTY})


def test_the_point_of_a_tail_may_have_a_unit():
    with_a_unit, bare = (fluidq.size(METER, "capacity", tail, 0.01).value for tail in ("level>100kB", "level>1e5"))
    assert with_a_unit == bare


def test_a_capacity_that_lives_on_the_buffer_is_warned_of():
    sizing = fluidq.size(METER, "capacity", "loss_fraction", 0.01, buffer=METER.bytes.sum() / 2)
    assert "not above the mean rate" in sizing.warnings[0]
