"""A start, a horizon, regimes and rules at the ends: what they mean, and what is refused."""

import math

import numpy as np
import pytest

import fluidq
from tests.helpers import KINDS, example, two_states

STAYS = [[0, 0], [2, 0]]  # state 0 is never left


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"start": {"level": 6}}, r"start.level: 6 is above the buffer \(5\)"),
        ({"start": {"level": 1, "state": 2}}, "no state 2; give an index from 0 to 1"),
        ({"start": {"level": 1, "state": "offf"}, "states": ["off", "on"]}, "no state 'offf'; did you mean 'off'"),
        ({"start": 2}, "start = { level = 2.0 }"),
        ({"horizon": 3}, "horizon: .* no 'start'; add one"),
        ({"regimes": [{"above": 2}, {"above": 1}]}, r"regimes\[1\].above: .* in order of rising"),
        ({"regimes": [{"above": 6}]}, r"regimes\[0\].above: 6 is above the buffer"),
        ({"regimes": [{"above": 2, "until": 2}]}, r"regimes\[0\]: until \(2\) must be below above"),
        ({"regimes": [{"above": 2, "capacity": 1}]}, "may set only rates, input_rates"),
        ({"regimes": [{"above": 2, "output_rates": 1}]}, "the regime below has net rates only"),
        ({"regimes": [{"above": 2, "rates": [1, 2, 3]}]}, r"regimes\[0\].rates: has 3 entries"),
        ({"regimes": [{"above": 2, "rates": [-1, 3]}], "buffer": math.inf}, "the top regime is unstable"),
        ({"regimes": [{"above": 2, "rates": [0, 0]}]}, "freezes wherever it is in regime 1"),
        ({"rates": [-1, -1], "regimes": [{"above": 2, "rates": [1, 1]}]}, "depends on where .* level 0 .* level 5"),
        ({"empty_generator": STAYS, "full_generator": [[0, 1], [0, 0]]}, "depends on where the model starts"),
        ({"on_empty": [[0.5, 0.4], [0, 1]]}, "on_empty: row 1 .* sums to 0.9, not 1"),
        ({"on_full": [[0.5, 0], [0.5, 1]]}, "looks transposed"),
        ({"on_full": np.eye(2), "buffer": 0}, "buffer: is 0"),
    ],
)
def test_a_bad_buffer(keys, message):
    with pytest.raises(fluidq.ModelError, match=message):
        two_states(**{"buffer": 5} | keys)


def test_only_a_markov_model_starts_in_a_given_state():
    with pytest.raises(fluidq.ModelError, match="only a markov model takes one"):
        example("voice", start={"level": 0, "state": 0})


def test_a_regime_inherits_from_the_one_below(tmp_path):
    regimes = [{"above": 1, "output_rates": 3}, {"above": 3, "until": 2, "input_rates": [0, 1]}]
    model = two_states(rates=None, input_rates=[0, 4], output_rates=1, regimes=regimes, start={"level": 1, "state": 1})
    assert [setting.net.tolist() for setting in model.settings] == [[-1, 3], [-3, 1], [-3, -2]]
    assert [model.first_regime(level) for level in (0, 1, 1.1, 2.9, 3)] == [0, 0, 1, 1, 2]
    assert fluidq.load(model.save(tmp_path / "m.toml")) == model
    assert model.replace({"regimes.0.above": 0.5}).settings[1].above == 0.5


def test_a_level_that_stays_at_an_end_has_no_busy_periods():
    assert "never rises" in two_states(buffer=5, empty_generator=STAYS, on_full=np.eye(2)).why_not("peak")
    stuck_at_the_top = two_states(buffer=5, full_generator=[[0, 1], [0, 0]])
    assert "never falls back to 0" in stuck_at_the_top.why_not("peak")


def test_a_start_allows_any_drift_but_brings_no_steady_state():
    model = two_states(rates=[-1, 5], start={"level": 1})
    assert "no steady state" in model.why_not("p_empty")
    assert not model.never_loses("loss_rate")
    assert model.why_not("time_to_empty") is None
    assert "horizon = " in model.why_not("final_level")


@pytest.mark.parametrize("kind", ["markov", "on_off", "mountain"])
def test_a_measure_from_a_start_says_what_to_add(kind):
    with pytest.raises(fluidq.NotApplicableError, match=r"start = \{ level"):
        fluidq.solve(KINDS[kind]).time_to_empty.mean()
