"""A fluid queue solved from its differential equation in 400 digits, by the eigenvectors. No rate may be zero."""

import mpmath
import numpy as np


def ends_and_tail(model, point=0):
    """Return P(empty), P(full) and P(level > point). An infinite buffer is taken to be 1e30 deep."""
    with mpmath.workdps(400):
        rates, top = model.net, mpmath.mpf(min(model.buffer, 1e30))
        size, generator = len(rates), mpmath.matrix(model.generator.tolist())
        for i in range(size):
            generator[i, i] = -mpmath.fsum(generator[i, j] for j in range(size) if j != i)
        shares = mpmath.lu_solve(generator.T + mpmath.ones(size), mpmath.ones(size, 1))
        # At zero drift two eigenvalues meet. A nudge far below the digits wanted parts them.
        speeds = [mpmath.mpf(rate) * (1 + mpmath.mpf(10) ** -80 * (rate < 0)) for rate in rates]
        values, vectors = mpmath.eig((generator * mpmath.diag([1 / speed for speed in speeds])).T)

        def modes(x):
            return vectors * mpmath.diag([mpmath.exp(value * (x - top * (value.real > 0))) for value in values])

        low, high = modes(0), modes(top)
        system = mpmath.matrix([[(low if rates[i] > 0 else high)[i, k] for k in range(size)] for i in range(size)])
        weights = mpmath.lu_solve(system, mpmath.matrix([shares[i] * int(rates[i] < 0) for i in range(size)]))
        empty, below_top, below = (mpmath.fsum(each * weights).real for each in (low, high, modes(point)))
        return np.array([float(empty), float(1 - below_top), float(1 - below)])
