import math
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import fluidq
from fluidq._quantities import Quantity
from fluidq.plan import _solved
from tests.helpers import KINDS, example, two_states

LINK = two_states(rates=None, input_rates=[0, 2], output_rates=1, buffer=2)


@pytest.mark.parametrize(
    ("model", "vary", "key", "measure", "target"),
    [
        (example("voice"), "buffer", "buffer", "loss_fraction", 1e-12),
        (example("voice"), "capacity", "capacity", "delay>0.05", 1e-4),
        (example("voice", buffer=math.inf), "capacity", "capacity", "level>3", 0.9),
        (example("bits-and-seconds"), "buffer", "buffer", "p_full", 1e-100),
        (example("telek-example-2"), "buffer", "buffer", "p_full", 1e-6),
        (LINK, "capacity", "output_rates", "loss_fraction", 0.5),
        (KINDS["queue_fed"], "capacity", "capacity", "p_full", 1e-3),
    ],
)
def test_the_answer_is_safe_and_least(model, vary, key, measure, target):
    sizing = fluidq.size(model, vary, measure, target)
    at, below = (
        Quantity.named(measure).of(fluidq.solve(model.replace({key: sizing.value * f}))).value for f in (1, 1 - 1e-6)
    )
    assert sizing.achieved == at <= target < below


def test_a_level_that_is_seldom_passed():
    assert 0 <= fluidq.size(LINK, "buffer", "level", 1e-9).value / math.log(2e9 / 3) - 1 < 1e-6


def test_a_qbd_gets_a_whole_number_of_levels():
    sizing = fluidq.size(KINDS["qbd"], "buffer", "p_full", 1e-3)
    assert sizing.achieved <= 1e-3 < fluidq.solve(sizing.model.replace(top_level=sizing.value - 1)).p_full


def test_no_buffer_may_be_needed():
    assert fluidq.size(LINK, "buffer", "loss_fraction", 0.6).value == 0


def test_any_buffer_but_none_may_do():
    # A buffer of 0 is always full, and the smallest one only while the input is on.
    sizing = fluidq.size(LINK, "buffer", "p_full", 0.5)
    assert 0 < sizing.value < 1e-20
    assert "however small" in str(sizing)


def test_a_large_model_takes_few_solves(monkeypatch):
    solved = []
    monkeypatch.setattr(_solved, "solve", lambda model: solved.append(model) or fluidq.solve(model))
    crowd = example("voice").replace({"sources.0.count": 1000, "capacity": 380})
    assert fluidq.size(crowd, "buffer", "loss_fraction", 1e-9).achieved <= 1e-9
    assert len(solved) <= 10


def test_an_unstable_model_can_be_sized():
    keys = LINK.to_dict() | {"output_rates": 0.1, "buffer": math.inf}
    assert fluidq.size(keys, "capacity", "level>1", 2 / 3 / math.e).value == pytest.approx(1, rel=1e-6)


def test_an_unreachable_target_gives_the_best_possible():
    with pytest.raises(fluidq.FluidqError, match=r"the best possible is 0\.25\..*overload"):
        fluidq.size(LINK.replace(output_rates=0.5), "buffer", "loss_fraction", 1e-3)


def test_the_answer_can_be_validated():
    result = fluidq.size(LINK, "buffer", "loss_fraction", 1e-9).validate(seed=1, events=1_000_000)
    assert (result.verdict, result.worst.measure) == ("agree", "loss_fraction")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("bufer", "p_full", 0.1), "did you mean 'buffer'"),
        (("buffer", "p_full", 0), "above 0"),
        (("capacity", "level", 0.1), "point"),
    ],
)
def test_a_bad_question(arguments, message):
    with pytest.raises(fluidq.FluidqError, match=message):
        fluidq.size(LINK, *arguments)


@pytest.mark.parametrize("kind", [np.float64, np.float32, np.longdouble, np.array, Fraction, Decimal])
def test_a_target_of_any_kind_of_number(kind):
    sizing = fluidq.size(LINK, "buffer", "loss_fraction", kind("1e-6") if kind in (Fraction, Decimal) else kind(1e-6))
    assert sizing == fluidq.size(LINK, "buffer", "loss_fraction", 1e-6)
    assert type(sizing.target) is type(sizing.value) is float


@pytest.mark.parametrize("target", [None, "small", [1e-3, 1e-6], np.array([1e-3, 1e-6]), True, 1j, math.nan])
def test_a_target_that_is_not_a_number(target):
    with pytest.raises(fluidq.FluidqError, match="the target must be"):
        fluidq.size(LINK, "buffer", "loss_rate", target)


def test_the_other_key_can_be_given():
    given = fluidq.size(LINK, "buffer", "p_full", 1e-3, capacity=np.float32(1.1))
    assert given == fluidq.size(LINK.replace(output_rates=1.1), "buffer", "p_full", 1e-3)


def test_a_measure_that_rises_gets_the_greatest_value():
    # With an infinite buffer, p_empty = 1 - (2/3) / capacity.
    sizing = fluidq.size(LINK.replace(buffer=math.inf), "capacity", "p_empty", 0.1)
    assert sizing.greatest
    assert "greatest capacity" in str(sizing)
    assert 0 <= 1 - sizing.value / (2 / 3 / 0.9) < 1e-6


def test_a_model_file_under_any_name_is_not_taken_for_a_trace(tmp_path):
    file = LINK.save(tmp_path / "link.txt")
    assert fluidq.size(file, "buffer", "p_full", 0.01) == fluidq.size(LINK, "buffer", "p_full", 0.01)


@pytest.mark.parametrize(
    "words",
    [("size", "voice", "--target", "p_full=0.1", "--validate"), ("sweep", "voice", "--vary", "buffer=1,2")],
)
def test_an_unwritable_folder_is_found_before_the_work(command, monkeypatch, words):
    monkeypatch.setattr(fluidq, words[0], lambda *_, **__: pytest.fail("the work began"))
    Path("taken").write_text("")
    status, _, errors = command(*words, "--out", "taken")
    assert (status, "cannot write" in errors) == (2, True)
