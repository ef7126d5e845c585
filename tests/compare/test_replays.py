"""The compiled replay against SimPy's."""

from types import SimpleNamespace

import pytest
from hypothesis import given, settings, strategies as st

import fluidq
from fluidq.analytic.replay import Store
from fluidq.compare.strategies._recorded import recorded
from tests.records_of_stores import store


@pytest.mark.study
@settings(max_examples=40)
@given(st.composite(recorded)())
def test_the_two_replays_agree(model):
    assert fluidq.validate(model).verdict == "agree"


def test_a_fault_in_the_compiled_replay_is_caught(monkeypatch):
    monkeypatch.setattr(Store, "of", lambda model: Store(model.timeline, model.buffer * (1 + 1e-6), None, model))
    assert fluidq.validate(store([4, -5, 0, 1], buffer=3)).verdict == "disagree"


@pytest.mark.parametrize(("claim", "verdict"), [(0.25, "agree"), (0.2525, "disagree")])
def test_a_claim_is_held_against_the_replay(claim, verdict):
    solution = SimpleNamespace(shortfall_rate=claim)
    assert fluidq.validate(store([4, -4, 0, 1], buffer=3), solution=solution).verdict == verdict


def test_the_path_has_dates_and_shortfalls():
    model = store([4, -5], buffer=3).replace({"supply.start": "2024-02-29", "supply.lengths": 60})
    frame = fluidq.simulate.sample_path(model).to_frame()
    assert str(frame.date.iloc[2]) == "2024-02-29 00:01:00"
    assert frame.unmet.sum() == pytest.approx(297)
