"""The keys `jumps` and `variances`: their checks, their features, and what they do to the long run."""

import numpy as np
import pandas as pd
import pytest

import fluidq
from fluidq.models import Feature

TWO = {"kind": "markov", "generator": [[0, 1], [2, 0]], "rates": [-2, 1]}
ONE = {"kind": "markov", "generator": [[0]]}
UNIT = {"dist": "exponential", "mean": 1.0}


def up(rates, **keys):
    return {"direction": "up", "rates": rates, "size": UNIT} | keys


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"variances": [1, -1]}, r"variances: .* is negative"),
        ({"variances": [1, 1, 1]}, r"variances: has 3 entries but needs 2"),
        ({"variances": 1, "buffer": 0}, r"buffer: is 0, .*'variances'"),
        ({"variances": [1, 0], "on_empty": [[0, 1], [0, 1]]}, r"on_empty: moves the state '0'"),
        ({"regimes": [{"above": 1, "variances": [-1, 0]}]}, r"regimes\[0\].variances: .* is negative"),
        ({"jumps": [up([1, 2, 3])]}, r"jumps\[0\].rates: has 3 entries"),
        ({"jumps": [up(0.1), up(np.ones((2, 3)))]}, r"jumps\[1\].rates: has 2 x 3 entries"),
        ({"jumps": [up([[-1, 1], [0, 0]])]}, r"jumps\[0\]: rates: .* is negative"),
        ({"jumps": [up(0.1, direction="sideways")]}, r"jumps\[0\]: direction: must be \"up\" or \"down\""),
        ({"jumps": [up(0.1, size=2)]}, r"jumps\[0\]: size: must be a table"),
        ({"jumps": [{"direction": "up", "rates": 0.1}]}, r"jumps\[0\]: the key 'size' is missing"),
    ],
)
def test_bad_keys_are_named(keys, message):
    with pytest.raises(fluidq.ModelError, match=message):
        fluidq.load(TWO | keys)


def test_only_what_occurs_is_a_feature():
    assert not fluidq.load(TWO | {"variances": 0, "jumps": [up(0)]}).features
    assert fluidq.load(TWO | {"variances": [0, 1], "jumps": [up(0.1)]}).features == {Feature.JUMPS, Feature.NOISE}
    assert Feature.NOISE in fluidq.load(TWO | {"regimes": [{"above": 1, "variances": 1}]}).features


@pytest.mark.parametrize("keys", [{"rates": [-1], "jumps": [up(1.0)]}, {"rates": [0], "variances": 1}])
def test_jumps_and_noise_count_for_stability(keys):
    with pytest.raises(fluidq.ModelError, match="grows without bound"):
        fluidq.load(ONE | keys)
    assert not fluidq.load(ONE | keys | {"start": {"level": 1}}).has_steady_state


def test_jumps_may_be_all_that_joins_the_states():
    model = fluidq.load(TWO | {"generator": [[0, 0], [0, 0]], "rates": [-9, -9], "jumps": [up([[0, 1], [3, 0]])]})
    assert model.shares == pytest.approx([0.75, 0.25])


def test_one_stream_needs_no_list():
    assert fluidq.load(TWO | {"jumps": up(0.1)}) == fluidq.load(TWO | {"jumps": [up(0.1)]})


def test_labels_order_the_new_keys():
    by_name = pd.Series({"b": 0.2, "a": 0.1})
    model = fluidq.load(TWO | {"states": ["a", "b"], "variances": by_name, "jumps": [up(by_name)]})
    assert model.variances.tolist() == model.jumps[0].rates.tolist() == [0.1, 0.2]


def test_a_saved_model_is_the_same(tmp_path):
    model = fluidq.load(TWO | {"variances": [0, 1], "jumps": [up([[0.1, 0.2], [0, 0]], direction=" Down")]})
    assert fluidq.load(model.save(tmp_path / "model.toml")) == model
    assert model.replace({"jumps.0.size.mean": 0.5}).jump_flows[1] == pytest.approx([0.15, 0])


def test_noise_takes_away_only_the_measures_that_it_blurs():
    everywhere = fluidq.load(TWO | {"variances": [0, 1], "buffer": 3, "regimes": [{"above": 1}]})
    for measure in ("busy_period", "peak", "loss_volume", "switch_rate"):
        assert "'variances'" in everywhere.why_not(measure)
    high_up = fluidq.load(TWO | {"buffer": 3, "regimes": [{"above": 2, "until": 1, "variances": 1}]})
    assert [high_up.why_not(measure) for measure in ("busy_period", "peak", "switch_rate")] == [None] * 3
    assert "infinitely" in high_up.why_not("loss_periods")
