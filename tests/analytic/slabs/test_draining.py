"""An infinite buffer's quick route, by Psi alone, against the doubling sequence of true slabs."""

import math

import numpy as np
from hypothesis import assume, given

from fluidq.analytic.drivers import expand
from fluidq.analytic.slabs._level import level_of
from fluidq.analytic.slabs._steady import Draining, SteadyState
from fluidq.compare import strategies
from tests.helpers import assert_close


@given(strategies.markov().filter(lambda model: model.buffer == math.inf and not (model.start or model.reacts)))
def test_both_routes_agree(model):
    chain = expand(model)
    assume(chain.plain and chain.moves)
    quick, careful = Draining(chain), SteadyState(chain)
    assert_close(quick.first_return, careful.first_return, 1e-12, 1e-15)
    assert_close([*quick.empty, *quick.starts], [*careful.empty, *careful.starts], chain.accuracy)
    x = level_of(careful).mean() * np.array([0, 0.1, 1, 20])
    for reading in ("cdf", "sf", "pdf"):
        assert_close(getattr(level_of(quick), reading)(x), getattr(level_of(careful), reading)(x), 20 * chain.accuracy)
