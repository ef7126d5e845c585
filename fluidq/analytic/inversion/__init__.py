"""Numerical inversion of Laplace transforms, by the Fourier-series method.

`_series` has the method: its damping, its filter and its error estimate. `invert` sums one series at one time.
`Inverse` gives many times and functions with their atoms, to six digits however small they are.
"""

from fluidq.analytic.inversion._curves import Curves, Oscillation, Steps, joined
from fluidq.analytic.inversion._inverse import Effort, Inverse
from fluidq.analytic.inversion._series import DAMPING, EULER_TERMS, FourierSeries, invert, invert_sequence

__all__ = [
    "DAMPING",
    "EULER_TERMS",
    "Curves",
    "Effort",
    "FourierSeries",
    "Inverse",
    "Oscillation",
    "Steps",
    "invert",
    "invert_sequence",
    "joined",
]
