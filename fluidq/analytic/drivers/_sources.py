"""The driver of `on_off`: for each class of equal sources, how many are in each phase."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fluidq._chains import gth_solve
from fluidq._types import Array
from fluidq.analytic.drivers._listing import Levels, Listing, Moves, joined
from fluidq.analytic.drivers._phases import Phases, required_phases
from fluidq.analytic.drivers._spreads import Spreads, ways
from fluidq.models import net_rates

if TYPE_CHECKING:
    from fluidq.models import OnOff


@dataclass(frozen=True)
class _Class:
    count: int
    peak_rate: float
    off: Phases
    on: Phases

    @property
    def phases(self) -> int:
        return len(self.off.alpha) + len(self.on.alpha)


class _Group(NamedTuple):
    """The chain of one or more classes."""

    moves: Moves
    inflow: Array
    shares: Array
    names: Callable[[], list[str]]


def levels_of_sources(model: "OnOff") -> Levels:
    """Return the product of the classes' chains, with the last class changing fastest."""
    classes = _distinct_classes(model)
    size = math.prod(ways(each.count, each.phases) for each in classes)

    def listing(_: int) -> Listing:
        whole = reduce(_side_by_side, map(_lumped, classes))
        outflow = np.full(size, model.capacity)
        return Listing(
            moves=whole.moves,
            rates=net_rates(whole.inflow, outflow),
            names=whole.names,
            flows=(whole.inflow, outflow),
            shares=whole.shares,
        )

    return Levels(listing, size=lambda _: size)


def _distinct_classes(model: "OnOff") -> list[_Class]:
    """Merge the classes whose sources are equal."""
    classes: dict[object, _Class] = {}
    for index, each in enumerate(model.sources):
        one = each.peak_rate, each.on, each.off
        earlier = classes[one].count if one in classes else 0
        classes[one] = _Class(
            count=earlier + each.count,
            peak_rate=each.peak_rate,
            off=required_phases(each.off, f"sources[{index}].off"),
            on=required_phases(each.on, f"sources[{index}].on"),
        )
    return list(classes.values())


def _lumped(sources: _Class) -> _Group:
    """The chain that counts equal sources in each phase. The off phases come first."""
    off, on = sources.off, sources.on
    one_source = np.block([[off.off, np.outer(off.exits, on.alpha)], [np.outer(on.exits, off.alpha), on.off]])
    ranking = Spreads(sources.count, sources.phases)
    size = ways(sources.count, sources.phases)
    spreads = ranking.at(np.full(size, sources.count), np.arange(size))
    moves = []
    for phase, next_phase in zip(*np.nonzero(one_source), strict=True):
        states = np.flatnonzero(spreads[:, phase])
        targets = ranking.rank_after(spreads[states], leaves=phase, enters=next_phase)
        moves.append(Moves(states, targets, spreads[states, phase] * one_source[phase, next_phase]))
    sending = spreads[:, len(off.alpha) :].sum(1)

    def names() -> list[str]:
        if sources.phases == 2:
            return [f"{count} on" for count in sending.tolist()]
        return [f"{count} on {spread}" for count, spread in zip(sending.tolist(), spreads.tolist(), strict=True)]

    shares = _multinomial(spreads, sources.count, gth_solve(one_source))
    return _Group(joined(moves), inflow=sources.peak_rate * sending, shares=shares, names=names)


def _multinomial(spreads: Array, count: int, chances: Array) -> Array:
    """The law of the spread of independent sources: independent Poisson counts, given their sum."""
    weights = np.ones(len(spreads))
    for phase, chance in enumerate(chances):
        weights *= _poisson_weights(count * chance, count)[spreads[:, phase]]
    return np.asarray(weights / weights.sum())


def _poisson_weights(mean: float, most: int) -> Array:
    """P(k) / P(mode) for k = 0 to `most`, by products of ratios below 1, which keep their digits."""
    mode = min(int(mean), most)
    below = np.cumprod(np.arange(mode, 0, -1) / mean)
    above = np.cumprod(mean / np.arange(mode + 1, most + 1))
    return np.concatenate([below[::-1], [1.0], above])


def _side_by_side(first: _Group, second: _Group) -> _Group:
    """Two independent chains as one: the Kronecker sum of their generators."""
    states = np.arange(len(first.inflow) * len(second.inflow)).reshape(len(first.inflow), -1)

    def in_every_column(moves: Moves, grid: Array) -> Moves:
        return Moves(grid[moves.sources].ravel(), grid[moves.targets].ravel(), np.repeat(moves.rates, grid.shape[1]))

    def names() -> list[str]:
        inner = second.names()
        return [f"{outer}, {each}" for outer in first.names() for each in inner]

    return _Group(
        moves=joined([in_every_column(first.moves, states), in_every_column(second.moves, states.T)]),
        inflow=np.add.outer(first.inflow, second.inflow).ravel(),
        shares=np.outer(first.shares, second.shares).ravel(),
        names=names,
    )
