"""Given the same draws, both engines make the same steps and report the same figures."""

from functools import cache

import numpy as np
import pytest

from fluidq._quantities import Quantity
from fluidq.simulate._counted import Counted
from fluidq.simulate._draws import stream
from fluidq.simulate._simulator import EMPTY, simulator_of
from fluidq.simulate.compiled.walks import choices, choose
from fluidq.simulate.horizon import aim_of
from fluidq.simulate.reference import Ways
from tests.simulate.levy.models import FROM_A_START, MODELS, jumps, one_state

ENGINES = ("simpy", "compiled")


@pytest.fixture(autouse=True)
def picks_by_alias(monkeypatch):
    """The engines turn a uniform draw into an event differently, though with the same chances."""

    @cache
    def table(sums):
        return choices(np.diff([[0, *sums]]))

    monkeypatch.setattr(Ways, "pick", lambda ways, uniform: ways.outcomes[choose(table(tuple(ways.sums)), 0, uniform)])


def assert_same(first, second):
    for name in first.dtype.names:
        np.testing.assert_allclose(first[name], second[name], rtol=1e-6, atol=1e-8, err_msg=name)


@pytest.mark.parametrize("name", MODELS)
def test_the_steps_and_the_sums_are_the_same(name):
    model = MODELS[name]
    simulators = [simulator_of(model, engine) for engine in ENGINES]
    assert_same(*(each.path(stream(1), 600, EMPTY).steps for each in simulators))

    rows = simulators[0].rows
    kept = [index for index, row in enumerate(rows) if not (model.why_not(row) or simulators[0].why_not(row))]
    quantities = Quantity("level", "moment", 2), Quantity("level", "laplace", 1), Quantity("level", "joint_sf", 1, (0,))
    counted = Counted.at(rows, dict.fromkeys(rows, np.array([0, 0.37, 1, 1.9])))._replace(quantities=quantities)
    reference, compiled = (
        each.sums(stream(1), np.array([100, 200, 300]), EMPTY, counted, lambda _: None) for each in simulators
    )
    for row in [*kept, -3, -2, -1]:
        np.testing.assert_allclose(reference[:, row], compiled[:, row], rtol=1e-6, atol=1e-8, err_msg=rows[row])


@pytest.mark.parametrize("name", MODELS)
def test_paths_from_a_start_end_alike(name):
    model = FROM_A_START[name]
    for question in ("horizon", "time_to_empty", "p_full_first"):
        aim = aim_of(question, 0.8, cutoff=2.0)
        assert_same(*(next(simulator_of(model, each).outcomes(stream(2), aim, 4, lambda _: None)) for each in ENGINES))


def test_the_engines_stay_together_when_a_pool_of_sizes_is_used_up():
    model = one_state(0, buffer=5, jumps=[jumps("up", 1, "lognormal", mean=1, cv=2), jumps("down", 0.01, mean=50)])
    assert_same(*(simulator_of(model, engine).path(stream(3), 8500, EMPTY).steps for engine in ENGINES))
