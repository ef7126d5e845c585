"""BuTools and LINE, from `pip install 'line-solver>=3.0.8'`.

Each returns the cdf of the level, and the masses at the ends.
"""

import numpy as np
from line_solver.api.mam.mfq import mfq_ld_distr, mfq_ld_solve
from line_solver.lib.thirdparty.butools.mam.fluid import FluidStationaryDistr, GeneralFluidSolve


def butools(generator, rates, points):
    solution = GeneralFluidSolve(np.matrix(generator), np.matrix(np.diag(rates)))
    return np.asarray(FluidStationaryDistr(*solution, points)).sum(1), [solution[0].sum(), 0.0]


def line(generator, rates, buffer, points):
    solution = mfq_ld_solve([generator], [np.diag(rates)], [np.zeros_like(generator)], [buffer])
    return np.asarray(mfq_ld_distr(*solution, [buffer], "cdfm", points)).sum(1), [each.sum() for each in solution[0]]


def peer(generator, rates, buffer, points):
    return butools(generator, rates, points) if buffer == np.inf else line(generator, rates, buffer, points)
