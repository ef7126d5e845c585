"""Random draws by inversion, from a table of the tail that is refined only where draws fall.

A root search for each draw would take minutes where one point of the tail takes milliseconds. The table needs a few
hundred points however many draws there are. Counts and atoms come out exactly.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from fluidq._errors import UsageError
from fluidq._types import Array

if TYPE_CHECKING:
    from fluidq.analytic.distributions._distribution import Distribution

_WIDENING = 4.0  # of the first cells, from one to the next
_STRAIGHT = 1e-5  # how far the tail may be from its chord in the middle of a cell, before the cell's last halving
_STRAIGHT_SHARE = 0.02  # the same over the cell's mass, which gives the far tail its shape
_HEAVIEST = 1 / 64  # a cell with more mass may look straight by accident, round a point of inflection
_ATOM = 1e-14  # a cell this narrow, relative to its place, is an atom


def uniforms(size: Any, random_state: Any) -> Array:
    """Return uniform draws from (0, 1], with the arguments of `rvs` in scipy.stats."""
    try:
        legacy = isinstance(random_state, np.random.RandomState)
        generator = random_state if legacy else np.random.default_rng(random_state)
    except (TypeError, ValueError):
        raise UsageError(f"random_state must be a seed or a NumPy Generator, not {random_state!r:.40}") from None
    try:
        return np.asarray(1 - generator.random(size))
    except (TypeError, ValueError):
        raise UsageError(f"size must be a whole number, 0 or more, or a tuple of them, not {size!r:.40}") from None


def invert_tail(law: "Distribution", chances: Array) -> Array:
    """Return, for each of a row of chances, the x at which P(X > x) falls to it."""
    result = np.where(chances <= law.at_infinity.sf, np.inf, 0.0)
    inside = (result == 0) & (chances < law.sf(0.0))
    if inside.any():
        table = _Table(law, chances[inside].min())
        while table.halve(np.unique(table.cells(chances[inside]))):
            pass
        result[inside] = table.read(chances[inside])
    return result


class _Table:
    """The tail `sf` at `edges`. The cell that ends at an edge is `straight` once a chord stands for the tail in it."""

    def __init__(self, law: "Distribution", rarest: float) -> None:
        self._law = law
        edges = [0.0, min(law.scale, law.top)]
        while edges[-1] < law.top and law.sf(edges[-1]) > rarest:
            edges.append(min(_WIDENING * edges[-1], law.top))
        if edges[-1] == law.top and not law.whole:  # the top's atom gets a cell of its own
            edges.insert(-1, np.nextafter(law.top, 0))
        self._edges = np.array(edges)
        self._sf = np.minimum.accumulate(law.sf(self._edges))
        self._straight = np.zeros(len(edges), dtype=bool)

    def cells(self, chances: Array) -> Array:
        """Return the index of the first edge at which the tail is at most each chance."""
        return np.minimum(np.searchsorted(-self._sf, -chances), len(self._sf) - 1)

    def halve(self, cells: Array) -> bool:
        """Halve those of the cells that are neither straight nor one value, and say whether there were any."""
        cells = cells[~self._straight[cells] & ~self._is_one_value(cells)]
        if not len(cells):
            return False
        middle = self._edges[cells - 1] / 2 + self._edges[cells] / 2
        if self._law.whole:
            middle = np.floor(middle)
        before, after = self._sf[cells - 1], self._sf[cells]
        sf = np.clip(self._law.sf(middle), after, before)

        mass = before - after
        bend = np.abs(sf - (before + after) / 2)
        allowed = np.minimum(_STRAIGHT, _STRAIGHT_SHARE * mass) + self._law.tails_at(middle).error
        straight = (bend <= allowed) & (mass <= _HEAVIEST)
        self._straight[cells] = straight
        self._straight = np.insert(self._straight, cells, straight)
        self._edges = np.insert(self._edges, cells, middle)
        self._sf = np.insert(self._sf, cells, sf)
        return True

    def read(self, chances: Array) -> Array:
        """Return the x at which the chords reach the chances."""
        cells = self.cells(chances)
        low, high = self._edges[cells - 1], self._edges[cells]
        before, after = self._sf[cells - 1], self._sf[cells]
        with np.errstate(invalid="ignore", divide="ignore"):
            on_chord = low + (high - low) * (before - chances) / (before - after)
        x = np.where(self._is_one_value(cells), high, on_chord)
        return np.ceil(x) if self._law.whole else x

    def _is_one_value(self, cells: Array) -> Array:
        low, high = self._edges[cells - 1], self._edges[cells]
        narrowest = 1.0 if self._law.whole else np.finfo(float).tiny
        return np.asarray(high - low <= np.maximum(narrowest, _ATOM * high))
