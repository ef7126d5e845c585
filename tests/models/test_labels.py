"""Whatever has labels is aligned by them, and labels that do not match are named."""

import numpy as np
import pandas as pd
import pytest

import fluidq
from tests.helpers import assert_close, example

STATES = ["off", "slow", "fast"]
ABC = sorted(STATES)
GENERATOR = pd.DataFrame([[0, 1, 0.5], [2, 0, 1], [1, 2, 0]], index=STATES, columns=STATES)
INPUT = pd.Series([0, 2, 8], index=STATES)
LOSS = 0.09304928487


def three_states(**keys):
    return fluidq.MarkovFluid(**{"generator": GENERATOR, "input_rates": INPUT, "output_rates": 3, "buffer": 4} | keys)


@pytest.mark.parametrize(
    "keys",
    [
        {"generator": GENERATOR.loc[ABC, ABC]},
        {"generator": GENERATOR.loc[ABC, ABC], "input_rates": [0, 2, 8], "states": STATES},
        {"generator": GENERATOR[ABC], "input_rates": [0, 2, 8]},
        {"generator": GENERATOR.loc[ABC], "output_rates": [3, 3, 3]},
        {"generator": GENERATOR.loc[ABC, ABC].reset_index(drop=True)},
        {"generator": GENERATOR.to_numpy(), "input_rates": INPUT[ABC], "states": STATES},
        {"generator": GENERATOR.to_numpy(), "input_rates": INPUT.reset_index(drop=True).iloc[[2, 0, 1]]},
        {"generator": pd.DataFrame(GENERATOR.to_numpy()).iloc[[1, 2, 0]], "input_rates": pd.Series([0, 2, 8])},
        {"generator": pd.DataFrame(GENERATOR.to_numpy()), "states": STATES},
        {"input_rates": INPUT[ABC].to_frame("rate")},
        {"input_rates": INPUT[ABC].rename(str.upper).to_frame().T},
        {"input_rates": pd.DataFrame(np.diag(INPUT), index=STATES, columns=STATES)[ABC]},
        {"empty_generator": GENERATOR.loc[ABC, ABC]},
    ],
)
def test_any_order_gives_the_same_loss(keys):
    assert_close(fluidq.solve(three_states(**keys)).loss_fraction, LOSS)


@pytest.mark.parametrize("rows", [ABC, STATES])
def test_the_labels_of_files_count_too(rows, tmp_path):
    GENERATOR.loc[rows, ABC].to_csv(tmp_path / "q.csv")
    INPUT[::-1].to_csv(tmp_path / "r.csv")
    for keys in ({"input_rates": tmp_path / "r.csv"}, {"input_rates": [0, 2, 8], "states": STATES}):
        assert_close(fluidq.solve(three_states(generator=tmp_path / "q.csv", **keys)).loss_fraction, LOSS)


def test_labels_name_the_states_and_align_regimes_and_jumps():
    jumps = pd.DataFrame([[0, 1, 0], [0, 1, 0], [0, 0, 1]], index=STATES, columns=STATES)
    regime = {"above": 1, "input_rates": (INPUT / 2)[ABC]}
    model = three_states(regimes=[regime], on_empty=jumps.loc[ABC, ABC], start={"level": 1, "state": "fast"})
    assert model.states == tuple(STATES)
    assert model.regimes[0].input_rates.tolist() == [0, 1, 4]
    assert model.on_empty.tolist() == jumps.to_numpy().tolist()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"input_rates": INPUT.rename({"slow": "medium"})},
            "input_rates: .* 'generator'.* have 'medium' and lack 'slow'",
        ),
        ({"states": ["off", "slow", "quick"]}, "generator: .* 'states'.* have 'fast' and lack 'quick'"),
        ({"generator": GENERATOR.rename(columns={"off": "idle"})}, "columns do not match those of its rows.* 'idle'"),
        ({"input_rates": INPUT.rename({"slow": "off"})}, "'off' stands more than once"),
        ({"input_rates": INPUT[ABC], "output_rates": [3, 3, 4]}, "output_rates: has no labels.* in 'states'"),
    ],
)
def test_labels_that_do_not_match_are_named(keys, message):
    with pytest.raises(fluidq.ModelError, match=message):
        three_states(**keys)


def labelled(matrix, order):
    names = np.array(list("abcdefgh"))
    frame = pd.DataFrame(matrix, index=names[: len(matrix)], columns=names[: len(matrix[0])])
    return frame.iloc[::order, ::-order]


def test_the_phases_of_a_qbd():
    model = example("saturated-qbd", local_bottom=None, local_top=None)
    shuffled = {"up": labelled(model.up, 1), "local": labelled(model.local, -1), "down": labelled(model.down, -1)}
    assert model.replace(**shuffled) == model


def test_the_slopes_of_a_mountain_and_the_phases_of_durations():
    model = example("two-machines")
    slopes = pd.Series(model.slopes, index=["low", "middle", "high"]).sort_index()
    assert model.replace(slopes=slopes) == model
    mixture = {"probs": pd.Series({"a": 0.9, "b": 0.1}), "means": pd.Series({"b": 0.5, "a": 0.1})}
    assert model.replace(high={"dist": "hyperexponential", **mixture}).high.means.tolist() == [0.1, 0.5]
    phases = {"alpha": pd.Series({"b": 0.0, "a": 1.0}), "subgenerator": labelled([[-9, 1], [0, -8]], 1)}
    assert model.replace(high={"dist": "phase_type", **phases}).high.alpha.tolist() == [1, 0]


def test_the_phases_of_a_block_chain():
    up, down, local = [[1, 0.5], [0, 0.2]], [[3, 0], [1, 4]], [[0, 1], [2, 0]]

    def build(rates, matrix):
        moves = [{"step": step, "matrix": matrix(each)} for step, each in ((1, up), (0, local), (-1, down))]
        levels = [{"rates": rates([-2, -1]), "moves": moves[:2]}, {"rates": rates([1, 2]), "moves": moves}]
        return fluidq.BlockChain(levels=levels, buffer=1)

    shuffled = build(lambda rates: pd.Series(rates, index=["a", "b"]), lambda matrix: labelled(matrix, -1))
    assert shuffled == build(list, list)


def test_a_stored_fingerprint_without_the_labels_is_still_this_models():
    stored = three_states(generator=GENERATOR.to_numpy(), input_rates=[0, 2, 8]).fingerprint()
    assert three_states().has_fingerprint(stored)
    assert not three_states(buffer=5).has_fingerprint(stored)
