"""A mountain in the paper's notation, and the lattices on which it is solved."""

import math
from fractions import Fraction

import numpy as np

from fluidq._types import Array
from fluidq.analytic.distributions.laws import Law, law_of
from fluidq.analytic.drivers import phases_of
from fluidq.models import Mountain

_NODES = 8


class Shape:
    """Slopes -b, c and a; the middle state is left at the rates `to_low` (l) and `to_high` (h).

    A low period takes the level down by D = bL, and a high one up by U = aH. `slack` is d = l ED - h EU - c, and
    `middle` the share of time in the middle state. Tails bend sharply only at multiples of `cell`, if that is finite.
    """

    def __init__(self, model: Mountain) -> None:
        self.b, self.c, self.a = map(float, model.slopes * [-1, 1, 1])
        self.low, self.high = law_of(model.low), law_of(model.high)
        # A period of length 0 is no period, so it only thins the rate of leaving.
        self.to_low = model.middle_to_low * model.low.expectation / self.low.mean
        self.to_high = model.middle_to_high * model.high.expectation / self.high.mean
        self.fall, self.rise = self.b * self.low.mean, self.a * self.high.mean
        self.slack = self.to_low * self.fall - self.to_high * self.rise - self.c
        self.turnover = self.to_low * self.fall + self.to_high * self.rise + abs(self.c)
        self.middle = 1 / (1 + self.to_low * self.low.mean + self.to_high * self.high.mean)
        phases = phases_of(model.low)
        self.memoryless = phases is not None and len(phases.alpha) == 1
        self.layer = abs(self.c) / (self.to_low + self.to_high)
        jumps = min(speed * float(np.clip(law.scale, law.mean / 32, law.mean)) for law, speed in self._sides)
        self.scale = float(np.clip(4 * self.layer or jumps, jumps / 8, jumps))
        self.cell, self.aligned = self._common_cell()

    @property
    def _sides(self) -> tuple[tuple[Law, float], ...]:
        return (self.high, self.a), (self.low, self.b)

    def _common_cell(self) -> tuple[float, bool]:
        corners = [speed * corner for law, speed in self._sides for corner in law.corners]
        cell, aligned = math.inf, all(law.corners or not law.atoms for law, _ in self._sides)
        for corner in corners:
            ratio = Fraction(corner / cell).limit_denominator(1000) if cell < math.inf else None
            finer = corner if ratio is None else cell / ratio.denominator
            if finer >= self.scale / 8 and (ratio is None or math.isclose(ratio, corner / cell, rel_tol=1e-13)):
                cell = finer
            else:
                aligned = False
        return cell, aligned

    def step(self, most: float) -> float:
        """Return the largest step, up to `most`, that divides a cell by a power of two."""
        unit = self.cell if self.cell < math.inf else self.scale
        return math.ldexp(unit, math.floor(math.log2(most / unit)))

    def tails(self, step: float, count: int) -> tuple[Array, Array]:
        """Return P(U > k steps) and P(D > k steps) for k < `count`, the jumps rounded so as to keep their means."""
        up, down = (-np.diff(law.excess_on_grid(step / speed, count + 1)) * speed / step for law, speed in self._sides)
        return np.maximum(up, 0), np.maximum(down, 0)

    def between_nodes(self, curve: Array, step: float, x: Array) -> Array:
        """Interpolate values on a lattice, from nodes that lie inside the same cell as the point."""
        width = round(self.cell / step) if _NODES * step <= self.cell < math.inf else len(curve)
        order, place = min(_NODES, width - 1), x / step
        first = np.floor(place / width * (1 + 1e-14)) * width
        start = np.clip(np.floor(place) - order // 2 + 1, first + 1, np.minimum(first + width, len(curve)) - order)
        values = curve[start.astype(int)[:, None] + np.arange(order)]
        for gap in range(1, order):  # Neville's scheme
            values = values[:, :-1] + np.diff(values) * ((place - start)[:, None] - np.arange(order - gap)) / gap
        return np.asarray(values[:, 0])

    def unresolved(self, step: float, x: Array) -> Array:
        """Return an error bound for what a lattice cannot see: atoms off it, and thin layers beside 0 and the atoms."""
        atoms = self.high.atoms
        thin = self.layer < step / 2
        error = np.full(len(x), atoms[1].max() if atoms and thin and not self.aligned else 0.0)
        if thin and self.c:
            distance = np.abs(x - np.round(x / self.cell) * self.cell) if atoms and self.cell < math.inf else x
            error += np.exp(-distance / self.layer / 2) + (self.c > 0) * self.layer / self.scale / 16
        return error


def extrapolate(values: list[Array]) -> tuple[Array, Array]:
    """Return the limit of values whose step halves, by Richardson's rule, and an estimate of its error."""
    column, limits = np.array(values), []
    for order in range(1, len(values) + 1):
        limits.append(column[0])
        column = column[1:] + np.diff(column, axis=0) / (2**order - 1)
    changes = np.abs(np.diff(limits, axis=0))
    return limits[-1], np.maximum(3 * changes[-1], changes[-2] / 16) + 1e-10
