"""The draws that the kernels make for themselves are NumPy's."""

import numpy as np
import pytest

from fluidq.simulate._draws import stream
from fluidq.simulate.compiled import draw_steps, walks

GOLDEN = (5**0.5 - 1) / 2


def test_the_draws_are_those_of_numpy_and_leave_its_generator_where_it_would_be():
    ours, theirs = stream(1), stream(1)
    for count in (0, 1, 1_000_000):
        uniforms, exponentials = draw_steps(ours, count)
        assert np.array_equal(uniforms, theirs.random(count))
        np.testing.assert_allclose(exponentials, theirs.standard_exponential(count), rtol=1e-12)
    assert exponentials.max() > 10  # so the tail of the ziggurat was tried too
    assert ours.random() == theirs.random()


@pytest.mark.parametrize("width", [1, 2, 1023, 1024, 5000])
def test_evenly_spaced_draws_pick_each_column_by_its_rate(width):
    rates = 1.0 + np.arange(width) % 7
    table = walks.choices(rates[None, :])
    uniforms = np.append(np.arange(50_000) * GOLDEN % 1, 1 - 2.0**-53)
    picked = np.array([walks.choose(table, 0, uniform) for uniform in uniforms])
    assert 0 <= picked.min() <= picked.max() < width
    shares = np.bincount(picked % 7, minlength=7) / len(picked)
    assert shares == pytest.approx(np.bincount(np.arange(width) % 7, rates, minlength=7) / rates.sum(), abs=2e-3)
