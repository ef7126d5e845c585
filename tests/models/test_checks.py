"""A bad model gets a message that names the key, the place and the mend."""

import math
import pickle

import numpy as np
import pytest

import fluidq
from tests.helpers import DURATIONS, KINDS, assert_close, example, two_states


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"generator": [[1, -1], [2, -2]]}, r"generator: row 1, column 2 .* is negative"),
        ({"generator": [[-1, 1], [2, -3]]}, r"generator: row 2 .* sums to -1, not zero; set its diagonal entry to -2"),
        ({"generator": [[-1, 2], [1, -2]]}, "looks transposed"),
        ({"generator": [[0.9, 0.1], [0.4, 0.6]]}, "matrix of probabilities"),
        ({"generator": [[0, 1], [2]]}, "row 2 has 1 entries"),
        ({"generator": [[0, math.nan], [2, 0]]}, r"generator: row 1, column 2 .* is NaN"),
        ({"generator": np.zeros((2, 2))}, "2 closed classes"),
        ({"rates": [-1, 1, 1]}, "rates: has 3 entries but needs 2"),
        ({"rates": [-1, "one"]}, "entry 2 .* give a number"),
        ({"rates": [-1, 5]}, r"drift \(mean net rate\) is 1 >= 0"),
        ({"rates": [-1, 2]}, r"drift \(mean net rate\) is 0 >= 0"),
        ({"input_rates": [0, 1]}, "either 'rates'"),
        ({"bufer": 3}, "unknown key 'bufer'; did you mean 'buffer'"),
        ({"buffer": -1}, "buffer: is negative"),
        ({"buffer": True}, "buffer: must be a number"),
        ({"states": ["a", "a"]}, "2 different names"),
    ],
)
def test_a_bad_markov_model(keys, message):
    with pytest.raises(fluidq.ModelError, match=message):
        two_states(**keys)


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        (
            "voice",
            {"sources.0.on": {"dist": "exponentiall", "mean": 1}},
            r"sources\[0\].*on.*did you mean 'exponential'",
        ),
        ("voice", {"sources.0.on": {"dist": "exponential", "mean": 1, "rate": 1}}, "exactly one of 'mean' and 'rate'"),
        ("voice", {"sources.0.on": {"dist": "pareto", "mean": 1, "shape": 1}}, "must be above 1"),
        ("voice", {"sources.0.on": {"dist": "uniform", "low": 2, "high": 1}}, "must be less than high"),
        ("voice", {"sources.0.on": DURATIONS[3] | {"probs": [0.5, 0.4]}}, "must sum to 1"),
        ("voice", {"sources.0.on": DURATIONS[4] | {"subgenerator": [[-1, 1], [1, -1]]}}, "never end"),
        ("voice", {"sources.0.count": 2.5}, "whole number"),
        ("voice", {"capacity": 10, "buffer": math.inf}, "is 4 >= 0"),
        ("sericola-figure-2-mm1", {"arrival_rate": 1}, "load is 1 >= 1"),
        ("batches", {"levels.3.moves.3.matrix": [[0.5]]}, "no steady state"),
        ("batches", {"levels.0.moves.0.step": -1}, "to level -1"),
        ("two-machines", {"slopes": [1, 2, 3]}, "low < 0 < high"),
        ("saturated-qbd", {"down": [[1]]}, "down: has 1 x 1 entries but needs 3 x 3"),
    ],
)
def test_a_bad_model_of_another_kind(name, changes, message):
    with pytest.raises(fluidq.ModelError, match=message):
        example(name).replace(changes)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("voice", {"sources.0.count": 10**9}),
        ("voice", {"sources.0.count": 10**6, "sources.0.on": DURATIONS[2]}),
        ("voice", {"sources.0.on": {"dist": "erlang", "shape": 10**9, "mean": 1}}),
        ("sericola-figure-2-mm1", {"servers": 10**9}),
        ("saturated-qbd", {"top_level": 10**12}),
        ("telek-example-1", {"generator": np.broadcast_to(1.0, (10**6, 10**6))}),
    ],
)
def test_a_huge_model_is_refused_before_it_is_built(name, changes):
    with pytest.raises(fluidq.LimitError, match="limit of"):
        fluidq.solve(example(name).replace(changes))


def test_a_typed_diagonal_is_derived_afresh():
    model = fluidq.MarkovFluid(generator=[[-0.333, 0.167, 0.167], [0.1, -0.3, 0.2], [1, 0, -1]], rates=[-1, 0, 1])
    assert_close(model.generator.sum(1), 0, atol=1e-16)


@pytest.mark.parametrize("kind", KINDS)
def test_a_model_is_frozen_and_survives_every_round_trip(kind, tmp_path):
    model = KINDS[kind].replace(name='a "name"\n[\n 1,\n]')
    copies = [fluidq.load(model.save(tmp_path / name)) for name in ("m.toml", "m.json")]
    assert [*copies, fluidq.load(model.to_dict()), pickle.loads(pickle.dumps(model))] == [model] * 4
    with pytest.raises(ValueError, match="frozen"):
        model.name = "another"


def test_a_model_does_not_follow_the_callers_array():
    generator = np.array([[0, 1.0], [2, 0]])
    model = two_states(generator=generator)
    generator[0, 1] = 9
    assert model == two_states()
