"""The one Fourier series, on functions whose transforms are known."""

import numpy as np
import pytest

from fluidq.analytic.inversion import FourierSeries, invert, invert_sequence
from tests.helpers import assert_close


@pytest.mark.parametrize("x", [0.01, 0.99, 1, 1.3, 20])
def test_the_error_covers_a_smooth_function_and_a_kink(x):
    value, error = invert(lambda s: 1 / (s + 1), x, most=3072)
    assert abs(value - np.exp(-x)) <= error < 1e-9
    value, error = invert(lambda s: -np.expm1(-s) / s**2, x, most=3072)
    assert abs(value - min(x, 1)) <= error < (1e-3 if abs(x - 1) < 0.1 else 1e-7)


def test_one_series_serves_a_band_and_a_tilt_keeps_the_digits_of_a_far_tail():
    series, times = FourierSeries(100, tilt=-1), np.linspace(25, 100, 7)
    series.append(1 / (series.rates_up_to(384) + 1) / 100)
    assert np.all(np.abs(series.at(times).value - np.exp(-times)) <= series.envelope(times) + 2e-11 * np.exp(-times))
    assert np.all(series.envelope(times) < 1e-7 * np.exp(-0.94 * times))


def test_a_sequence():
    assert_close(invert_sequence(lambda s: 1 / (1 - 0.9 * np.exp(-s)), 120)[:20], 0.9 ** np.arange(20))
