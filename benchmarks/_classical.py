"""The classical decomposition of a line, whose pseudo-machines are only up or down.

It is the method of Dallery, David and Xie (1989), in Burman's form for unequal speeds (thesis, MIT, 1995). A machine is
(speed, failure rate, repair rate).
"""

import numpy as np

_APART = 1e-7  # equal speeds are the limit of speeds so far apart


def two_machines(first, second, room):
    """Return the throughput, and the masses (one down, both up) at level 0 and at the top, by spectral expansion."""
    (u, p, r), (v, q, s) = first, second
    if abs(u - v) < _APART * v:
        u = v * (1 + _APART)
    # The states are: both up, second down, first down, both down.
    generator = np.array([[0, q, p, 0], [s, 0, 0, p], [r, 0, 0, q], [0, r, s, 0]], dtype=float)
    generator -= np.diag(generator.sum(1))
    net = np.array([u - v, u, -v])
    both_down = generator[:3, 3] / (r + s)  # its density, for each unit of the others'
    censored = generator[:3, :3] + np.outer(both_down, generator[3, :3])
    roots, fluxes = (each.real for each in np.linalg.eig((censored / net[:, None]).T))
    fade = np.abs(roots) * room
    at_floor = fluxes * np.where(roots > 0, np.exp(-fade), 1)
    at_top = fluxes * np.where(roots > 0, 1, np.exp(-fade))
    masses = fluxes / net[:, None] * room * np.where(fade > 1e-12, -np.expm1(-fade) / np.maximum(fade, 1e-12), 1)

    # The unknowns are the three modes, the masses with one machine down at each end, and that with both up.
    equations = np.zeros((7, 6))
    equations[:3, :3], equations[3:6, :3] = -at_floor, at_top
    equations[:3, 3], equations[3:6, 4] = (r, 0, -r), (s, -s, 0)
    wear_first, wear_second = p * min(v / u, 1), q * min(u / v, 1)
    end = slice(3) if u < v else slice(3, 6)
    equations[end, 5] = -wear_first - wear_second, wear_second, wear_first
    equations[6] = [*(1 + both_down) @ masses, 1, 1, 1]
    *modes, starved, blocked, slowed = np.linalg.lstsq(equations, np.eye(7)[6])[0]
    throughput = v * (masses[[0, 2]] @ modes).sum() + slowed * min(u, v)
    return throughput, (starved, slowed * (u < v)), (blocked, slowed * (u > v))


def _pseudo_machine(machine, outer, inner, throughput, masses):
    """Return the machine with all that lies beyond it, from the block in which it was `inner`, facing `outer`."""
    speed, p, r = machine
    stopped, slowed = np.divide(masses, throughput)
    k1 = p * slowed * (outer[0] / inner[0] - 1) + stopped * outer[2]
    k2 = (outer[2] - r) * stopped
    k3 = 1 / (1 / throughput + (1 + p / r) / speed - (1 + inner[1] / inner[2]) / inner[0])
    top = p * k2 * k3 + r * p + r * k1 * k3
    bottom = r + (k2 - k1) * k3
    return k3 * (p + r) / bottom, top / bottom, top / (p + (k1 - k2) * k3)


def classical_throughput(line, tol=1e-5, most_sweeps=300):
    """Return the throughput, or NaN if the iteration does not settle."""
    machines = list(zip(line.speeds, 1 / line.mean_uptimes, 1 / line.mean_downtimes, strict=True))
    up, down = machines[:-1], machines[1:]
    count = len(up)
    found = np.zeros(count)
    for _ in range(most_sweeps):
        for k in range(count - 1):
            found[k], at_floor, _ = two_machines(up[k], down[k], line.buffers[k])
            up[k + 1] = _pseudo_machine(machines[k + 1], up[k], down[k], found[k], at_floor)
        for k in range(count - 1, 0, -1):
            found[k], _, at_top = two_machines(up[k], down[k], line.buffers[k])
            down[k - 1] = _pseudo_machine(machines[k], down[k], up[k], found[k], at_top)
        if np.ptp(found) < tol * found.mean():
            return found.mean()
    return np.nan
