import copy
import pickle

import numpy as np
import pytest
from scipy import stats

import fluidq
from fluidq.analytic import methods
from fluidq.analytic.distributions import Constant, Distribution, Limit, Tails
from tests.helpers import KINDS, LOPSIDED, assert_close, example, two_states


class MayNeverCome(Distribution):
    """Comes with the probability `chance`, and then after an exponential time of mean 1."""

    def __init__(self, chance):
        super().__init__()
        self.at_infinity = Limit(cdf=chance, sf=1 - chance, error=0.0)

    def _tails(self, x):
        cdf = -self.at_infinity.cdf * np.expm1(-x)
        return Tails(cdf, 1 - cdf, 0 * x)


class ShortSighted(Distribution):
    """The law `true`, from a method that fails past 100."""

    def __init__(self, true, raises):
        super().__init__()
        self.true, self.raises = true, raises

    def _tails(self, x):
        if self.raises and x[-1] > 100:
            raise fluidq.SolverError("too far")
        sf = np.where(x > 100, 0.5, self.true.sf(x))
        return Tails(1 - sf, sf, np.where(x > 100, 0.5, 0.0))


def distributions_of(solution):
    return [getattr(solution, name) for name in solution.measures if fluidq.measures.measure_of(name).is_distribution]


def test_the_median_is_the_middle_quantile():
    assert_close(fluidq.solve(two_states()).level.median(), np.log(4 / 3))


def test_draws_follow_the_law_with_its_atoms():
    solution = fluidq.solve(LOPSIDED)
    draws = solution.level.rvs(200_000, random_state=1)
    x = np.linspace(0, 1.2, 13)
    assert_close([np.mean(draws <= each) for each in x], solution.level.cdf(x), 0, 4e-3)
    assert_close([np.mean(draws == 0), np.mean(draws == 1.2)], [solution.p_empty, solution.p_full], 0, 4e-3)


def test_draws_are_the_quantiles_of_the_generators_uniforms():
    solution = fluidq.solve(two_states())
    uniforms = np.random.default_rng(5).random(2000)
    assert_close(solution.peak.cdf(solution.peak.rvs(2000, random_state=5)), uniforms, 0, 1e-5)
    counts = solution.peak_count.rvs(2000, random_state=np.random.default_rng(5))
    assert counts.dtype == np.int64
    assert np.array_equal(counts, solution.peak_count.ppf(uniforms))


def test_draws_take_the_arguments_of_scipy():
    level = fluidq.solve(two_states()).level
    assert np.isscalar(level.rvs())
    assert level.rvs(size=(2, 3), random_state=np.random.RandomState(1)).shape == (2, 3)
    assert level.rvs(0).shape == (0,)
    assert np.array_equal(Constant(2.5).rvs(3), [2.5] * 3)
    for wrong in ({"size": -1}, {"size": 1.5}, {"random_state": "seed"}, {"random_state": -1}):
        with pytest.raises(fluidq.FluidqError, match=f"{next(iter(wrong))} must be"):
            level.rvs(**wrong)


@pytest.mark.parametrize(
    ("model", "method", "measure"),
    [
        (KINDS["qbd"], "doubling", "level"),
        (KINDS["qbd"], "nullspace", "level"),
        (example("saturated-qbd"), "doubling", "level"),
        (LOPSIDED, "doubling", "loss_periods"),
        (LOPSIDED, "doubling", "peak_count"),
        (two_states(), "doubling", "peak_count"),
    ],
)
def test_the_quantile_of_a_counts_own_probability_is_that_count(model, method, measure):
    law = getattr(fluidq.solve(model, method=method), measure)
    k = np.flatnonzero(law.pmf(np.arange(40)) > 1e-9)
    assert np.array_equal(law.ppf(law.cdf(k)), k)
    assert np.array_equal(law.isf(law.sf(k)), k)
    assert [law.ppf(law.cdf(each)) for each in k[:5]] == list(k[:5])
    assert law.ppf(law.cdf(k[0]) * (1 + 1e-5)) == k[1]


@pytest.mark.parametrize("model", [LOPSIDED, two_states(), KINDS["qbd"], KINDS["mountain"], example("batches")])
def test_no_points_give_no_answers(model):
    for method in methods(model):
        solution = fluidq.solve(model, method=method)
        for law in distributions_of(solution):
            for call in (law.cdf, law.sf, law.ppf, law.isf, law.pmf if law.whole else law.pdf):
                assert call([]).shape == (0,)
                assert call(np.zeros((2, 0))).shape == (2, 0)
        assert solution.error("level", []).shape == (0,)


@pytest.mark.parametrize("model", [LOPSIDED, two_states(), two_states(buffer=0), KINDS["qbd"], example("batches")])
def test_no_points_give_no_joint_answers(model):
    solution = fluidq.solve(model)
    assert solution.level.joint_sf([]).shape == (0, len(solution.states))
    assert solution.level.joint_cdf(np.zeros((2, 0))).shape == (2, 0, len(solution.states))


@pytest.mark.parametrize(
    "model",
    [pytest.param(example("fixed-bursts"), marks=pytest.mark.study), two_states(), LOPSIDED],
    ids=["fixed", "endless", "finite"],
)
def test_a_tail_far_past_all_mass_is_zero(model):
    for method in methods(model):
        for law in distributions_of(fluidq.solve(model, method=method)):
            tails = law.tails_at([1e4, 1e9, 1e300])
            assert np.all(tails.sf <= tails.error)
            assert tails.error.max() < 2e-6
            assert law.sf(1e9) < 1e-9


@pytest.mark.parametrize("raises", [False, True])
def test_a_tail_out_of_reach_is_zero_only_if_the_mass_has_ended(raises):
    light = ShortSighted(stats.expon(), raises)
    assert_close(light.sf([1, 1000]), [np.exp(-1), 0])
    assert 0 < light.tails_at(1000).error < 1e-6
    with pytest.raises(fluidq.SolverError):
        ShortSighted(stats.lomax(1.5), raises).sf(1000)


def test_a_time_that_may_never_come():
    law = MayNeverCome(0.25)
    assert (law.cdf(np.inf), law.sf(np.inf)) == (0.25, 0.75)
    assert law.mean() == law.var() == law.median() == np.inf
    assert_close(law.ppf([0, 0.125, 0.25, 0.3, 1]), [0, np.log(2), np.inf, np.inf, np.inf])
    assert_close(law.isf([0.875, 0.7]), [np.log(2), np.inf])
    assert_close(np.isinf(law.rvs(10_000, random_state=1)).mean(), 0.75, 0.03)
    assert_close(MayNeverCome(1e-30).ppf([5e-31, 2e-30]), [np.log(2), np.inf])
    never = Constant(np.inf)
    assert (never.cdf(np.inf), never.sf(3), never.median(), never.rvs()) == (0, 1, np.inf, np.inf)


@pytest.mark.parametrize("method", ["doubling", "nullspace"])
def test_a_level_survives_pickle_and_deepcopy(method):
    level = fluidq.solve(LOPSIDED, method=method).level
    for again in (pickle.loads(pickle.dumps(level)), copy.deepcopy(level)):
        assert again.sf(0.5) == level.sf(0.5)
