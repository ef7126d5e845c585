import math

import numpy as np
import pytest
from scipy import sparse, stats

from fluidq.models.durations import read_duration
from fluidq.simulate._draws import draw, leftover, stream
from fluidq.simulate._starts import jump_rates
from tests.helpers import DURATIONS


@pytest.mark.parametrize(
    ("keys", "law"),
    [
        (DURATIONS[0], stats.expon(scale=0.8)),
        (DURATIONS[1], stats.expon(scale=0.8)),
        (DURATIONS[2], stats.gamma(3, scale=0.8 / 3)),
        (DURATIONS[6], stats.uniform(0.3, 1)),
        (DURATIONS[7], stats.gamma(0.7, scale=0.8 / 0.7)),
        (DURATIONS[8], stats.weibull_min(1.6, scale=0.8 / math.gamma(1 + 1 / 1.6))),
        (DURATIONS[9], stats.lognorm(math.sqrt(math.log(1.81)), scale=0.8 / math.sqrt(1.81))),
        (DURATIONS[10], stats.pareto(4.5, scale=0.8 * 3.5 / 4.5)),
    ],
)
def test_durations_have_the_laws_that_scipy_gives_those_names(keys, law):
    assert law.mean() == pytest.approx(0.8)
    assert stats.kstest(draw(read_duration(keys), stream(1), 50_000), law.cdf).pvalue > 1e-4


@pytest.mark.parametrize("keys", DURATIONS, ids=lambda keys: keys["dist"])
def test_what_is_left_of_a_duration_has_the_equilibrium_law(keys):
    """P(left <= x) = E min(X, x) / E X, and the right side needs only plain draws."""
    law = read_duration(keys)
    durations, left = draw(law, stream(1), 400_000), leftover(law, stream(2), 400_000)
    for x in (0.1, 0.4, 0.7, 1.2, 3.0):
        assert np.mean(left <= x) == pytest.approx(np.minimum(durations, x).mean() / durations.mean(), abs=0.005)


def test_a_rare_long_duration_is_in_progress_for_its_share_of_the_time():
    law = read_duration({"dist": "hyperexponential", "probs": [1 - 1e-6, 1e-6], "means": [1, 1e6]})
    assert np.mean(leftover(law, stream(1), 100_000) > 100) == pytest.approx(0.5, abs=0.01)


def test_what_is_left_of_the_heaviest_tail_is_finite():
    law = read_duration({"dist": "pareto", "shape": 1.001, "mean": 1})
    assert np.isfinite(leftover(law, stream(1), 1000)).all()


def test_sparse_rates_of_jumping_are_the_dense_ones():
    generator = np.array([[-3.0, 1, 2], [0, 0, 0], [0, 5, -5]])
    assert np.array_equal(jump_rates(sparse.csr_array(generator)).toarray(), jump_rates(generator))
