import numpy as np
import pytest

import fluidq
from fluidq.simulate.chains import chain_of
from tests.helpers import DURATIONS, KINDS, assert_close, example

ROOMY = {"most_states": 200, "most_moves": 10_000}


@pytest.mark.parametrize(
    "model",
    [
        KINDS["on_off"],
        KINDS["queue_fed"],
        KINDS["block_chain"],
        example("two-machines", low=DURATIONS[4], high=DURATIONS[3]),
    ],
)
def test_a_table_behaves_as_its_model(model):
    chain = chain_of(model, **ROOMY)
    listed = fluidq.MarkovFluid(generator=chain.rates.toarray(), rates=chain.net, buffer=model.buffer)
    assert_close(fluidq.solve(listed).level.mean(), fluidq.solve(model).level.mean(), 1e-6)


def test_an_endless_driver_is_cut_and_says_where():
    chain = chain_of(example("sericola-figure-2-mm1"), most_states=5, most_moves=100)
    assert chain.labels.tolist() == [0, 1, 2, 3, 4]
    assert np.flatnonzero(chain.cut).tolist() == [4]


def test_what_has_no_table_is_refused():
    with pytest.raises(fluidq.NotApplicableError, match="lognormal"):
        chain_of(example("two-machines"), **ROOMY)
    with pytest.raises(fluidq.NotApplicableError, match="more than 10 transitions"):
        chain_of(KINDS["markov"], most_states=10, most_moves=10)
