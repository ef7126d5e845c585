"""The tests of one value, on samples whose law is known."""

import math

import numpy as np
import pytest
from scipy import stats

from fluidq.inference.statistics import Count, Hypothesis, batch_means_test, binomial_test, cluster_test
from fluidq.simulate import Series


def chance(value, slack=0.0):
    return Hypothesis(value, slack, least=0.0, most=1.0)


@pytest.mark.parametrize(("hits", "claim"), [(30, 0.02), (30, 0.05), (500, 0.5), (980, 0.99)])
def test_a_count_has_the_exact_test_and_interval(hits, claim):
    outcome = binomial_test(Count(1000, hits), chance(claim), level=1e-3)
    tails = stats.binom.cdf(hits, 1000, claim), stats.binom.sf(hits - 1, 1000, claim)
    assert outcome.p_value == pytest.approx(min(2 * min(tails), 1))
    assert (outcome.low, outcome.high) == pytest.approx(stats.binomtest(hits, 1000).proportion_ci(1 - 1e-3))


def test_a_few_hits_refute_and_do_not_confirm():
    assert binomial_test(Count(1000, 2), chance(1e-12), 1e-3).p_value < 1e-15
    assert binomial_test(Count(1000, 2), chance(2e-3), 1e-3).weak


def test_undecided_trials_favour_the_claim():
    count = Count(1000, hits=300, undecided=400)
    assert [binomial_test(count, chance(claim), 1e-3).p_value < 1e-3 for claim in (0.2, 0.3, 0.7, 0.8)] == [
        True,
        False,
        False,
        True,
    ]


def test_clusters_that_differ_raise_no_more_alarms_than_the_level():
    rng = np.random.default_rng(1)
    alarms = {0.3: 0, 0.6: 0}
    for _ in range(400):
        periods = np.zeros(256)
        periods[:20] = 1 + rng.geometric(1 / 40, 20)
        bursts = rng.binomial(periods.astype(int) // 2, 0.3)  # periods come in pairs that are alike
        series = Series("peak", "sf", math.nan, totals=2.0 * bursts, weights=periods // 2 * 2)
        for claim in alarms:
            alarms[claim] += cluster_test(series, chance(claim), level=0.01).p_value < 0.01
    assert alarms[0.3] <= stats.binom.isf(1e-3, 400, 0.01)
    assert alarms[0.6] > 390


def test_an_error_that_reaches_a_bound_confirms_nothing_and_still_refutes():
    rng = np.random.default_rng(1)
    series = Series("delay", "sf", 1.0, totals=rng.uniform(0.9e-3, 1.1e-3, 256), weights=np.ones(256))
    right, tiny = (batch_means_test(series, chance(claim), level=1e-4, floor=3e-3) for claim in (1e-3, 1e-12))
    assert right.weak
    assert tiny.p_value < 1e-4 < right.p_value
