"""Sparse generators, the choice of the method, its limits, and what it keeps between solves."""

import copy
import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse import linalg

import fluidq
from fluidq import _limits
from fluidq.analytic import methods
from fluidq.analytic.drivers import levels_of
from fluidq.analytic.projection import Ordering, _sparse_lu, sparse_driver
from tests.helpers import DURATIONS, KINDS, LOPSIDED, assert_close, example, exponential, two_states


def as_markov(model):
    """The same link as a sparse generator, with its states shuffled, whose law no formula gives."""
    listing = levels_of(model).listing(0)
    order = np.random.default_rng(0).permutation(len(listing.rates))
    inflow, outflow = (flow[order] for flow in listing.flows)
    generator = listing.sparse()[order][:, order]
    markov = fluidq.MarkovFluid(generator=generator, input_rates=inflow, output_rates=outflow, buffer=model.buffer)
    return markov, listing.shares[order]


def voices(count, capacity, **keys):
    return example("voice", **{"sources.0.count": count, "capacity": capacity} | keys)


def test_a_sparse_generator_whose_law_underflows():
    link = voices(6000, 2160.5)
    markov, shares = as_markov(link)
    assert (markov.is_sparse, shares.min(), methods(markov)) == (True, 0, ("projection",))
    ours, lumped = fluidq.solve(markov), fluidq.solve(link)
    assert_close([ours.loss_fraction, ours.delay.sf(1e-3)], [lumped.loss_fraction, lumped.delay.sf(1e-3)], 1e-7)
    assert "peak" not in ours.measures
    with pytest.raises(fluidq.NotApplicableError, match="jointly"):
        ours.level.joint_sf(1.0)
    with pytest.raises(fluidq.ModelError, match="grows without bound"):
        fluidq.solve(markov.replace(output_rates=2000, buffer=np.inf))


def test_the_law_of_a_chain_that_is_not_reversible():
    markov, shares = as_markov(voices(70, 30, **{"sources.0.on": DURATIONS[2] | {"shape": 2, "mean": 1e-3}}))
    driver = sparse_driver(levels_of(markov))
    assert shares.min() < 1e-200
    assert_close(driver.shares, shares, driver.accuracy + 1e-13)


@pytest.mark.study
def test_doubling_stands_behind_an_unasked_projection():
    model = voices(510, 200.5)
    solution, exact = fluidq.solve(model), fluidq.solve(model, method="doubling")
    assert (solution.method, methods(model)[:2]) == ("projection", ("projection", "doubling"))
    assert solution.measures == exact.measures
    assert np.isnan(solution.to_frame().value["idle_period"])
    assert solution.idle_period.mean() == exact.idle_period.mean() == solution.summary("idle_period").value
    assert_close(solution.level.joint_sf(1.0).sum(), solution.level.sf(1.0), 1e-7)
    assert "idle_period" not in fluidq.solve(model, method="projection").measures


def test_a_full_generator_is_projected_only_on_request():
    assert "projection" not in methods(LOPSIDED)
    assert_close(fluidq.solve(LOPSIDED, method="projection").p_full, fluidq.solve(LOPSIDED).p_full)


def test_an_answer_does_not_depend_on_what_was_solved_before(monkeypatch):
    model = voices(900, 340.5)
    first = fluidq.solve(model).loss_rate
    fluidq.solve(voices(900, 341.5))
    fluidq.solve(model.replace(buffer=9))
    monkeypatch.setattr(_sparse_lu.linalg, "splu", lambda *_, **__: pytest.fail("the factors were not kept"))
    assert fluidq.solve(model).loss_rate == first


def test_the_fill_is_counted_exactly():
    matrix = levels_of(voices(14, 6, **{"sources.0.on": DURATIONS[2]})).listing(0).sparse()
    matrix = sparse.csc_array(100 * sparse.eye_array(matrix.shape[0]) - (matrix + matrix.T).sign())
    ordering = Ordering(matrix, copies=1)
    factors = linalg.splu(matrix[ordering.order][:, ordering.order], permc_spec="NATURAL", diag_pivot_thresh=0)
    assert ordering.fill == factors.L.nnz + factors.U.nnz - matrix.shape[0]


def test_too_much_fill_is_refused_before_any_factor_is_made(monkeypatch):
    monkeypatch.setattr(_sparse_lu.linalg, "splu", lambda *_, **__: pytest.fail("a factor was made"))
    sources = [{"peak_rate": 1 + index / 30, "on": exponential(1), "off": exponential(2)} for index in range(10)]
    monkeypatch.setattr(_limits, "FILL", 400_000)
    with pytest.raises(fluidq.LimitError, match="sparse factors of these 1,024 states"):
        fluidq.solve(fluidq.OnOff(sources=sources, capacity=7), method="projection")


def test_it_says_so_where_it_cannot_converge(monkeypatch):
    stiff = fluidq.MarkovFluid(generator=[[0, 1e7, 0], [1e7, 0, 1e-7], [0, 1e-7, 0]], rates=[-3, 1, 1])
    with pytest.raises(fluidq.SolverError, match="far apart"):
        fluidq.solve(stiff, method="projection")
    monkeypatch.setattr(_limits, "BASIS", 30)
    with pytest.raises(fluidq.SolverError, match="relative error may still be"):
        fluidq.solve(voices(6000, 2160.5))
    assert fluidq.solve(voices(510, 200.5)).method == "doubling"


@pytest.mark.parametrize("method", ["projection", "nullspace", "series", "uniformization"])
def test_only_doubling_follows_the_level(method):
    with pytest.raises(fluidq.SolverError, match=r"regimes.*use 'doubling'"):
        fluidq.solve(two_states(regimes=[{"above": 1, "rates": [-2, 1]}]), method=method)
    started = two_states(start={"level": 0.5}, buffer=1 if method == "nullspace" else np.inf)
    solution = fluidq.solve(started, method=method)
    assert_close(solution.level.sf(0.5), fluidq.solve(started).level.sf(0.5), 1e-5)
    assert "time_to_empty" not in solution.measures


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
@pytest.mark.parametrize("model", [two_states(), KINDS["on_off"], KINDS["qbd"], KINDS["mountain"], example("batches")])
def test_a_solution_survives_copying(model, copied):
    for method in methods(model):
        solution = fluidq.solve(model, method=method, tol=1e-4)
        before = copied(solution)
        tail = solution.level.sf(0.5)
        assert (before.method, before.measures) == (method, solution.measures)
        assert_close(
            [before.level.sf(0.5), copied(solution).level.sf(0.5), copied(solution.level).sf(0.5)], tail, 1e-13
        )
