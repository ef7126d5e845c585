"""Where a Markov fluid queue that reacts to its level stays in the long run.

Only the signs of the rates matter. The level is cut at 0, the top and each threshold. A place is one of those heights,
or the gap above one, in a regime. A stay in a state may last any time, so it can take the level to either end of a gap.
That gives a graph on (place, state), whose closed classes are those of the queue. Jumps and noise enter it as further
states that rise or fall.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fluidq._chains import closed_classes
from fluidq._errors import ModelError
from fluidq._types import Array
from fluidq.models._buffer import Setting, regime_on_arrival
from fluidq.models.kinds._markov_jumps import JumpStream


class EndRules(NamedTuple):
    """The generator that holds at one end, and the jumps on arriving there, where the model has them."""

    generator: Array | None
    jumps: Array | None


class RecurrentStates(NamedTuple):
    """The states that recur above level 0 and at it, and the states that recur in each regime."""

    above_floor: Array
    at_floor: Array
    by_regime: list[Array]


def long_run(
    settings: Sequence[Setting],
    streams: Sequence[JumpStream],
    top: float,
    ends: tuple[EndRules, EndRules],
    names: Sequence[str],
) -> RecurrentStates:
    """Return what recurs, or refuse a queue whose long run depends on where it starts."""
    size = len(names)
    if not (streams or any(setting.variances.any() for setting in settings)):
        return _LevelGraph(settings, top, *ends).long_run(names)
    # After the states come their twins, which fall where a noisy state rises, and then a copy for each stream of jumps.
    copies = 2 + len(streams)

    def links(generator: Array) -> Array:
        whole = np.zeros((copies * size, copies * size))
        whole[:size] = np.hstack([generator, np.eye(size), *(stream.rates for stream in streams)])
        whole[size:, :size] = np.tile(np.eye(size), (copies - 1, 1))
        return whole

    def signs(setting: Setting) -> Array:
        rising, falling = (np.where(setting.variances > 0, sign, setting.net) for sign in (1, -1))
        return np.concatenate([rising, falling, np.repeat([stream.sign for stream in streams], size)])

    def rules(end: EndRules) -> EndRules:
        return EndRules(
            generator=None if end.generator is None else links(end.generator),
            jumps=None if end.jumps is None else np.kron(np.eye(copies), end.jumps),
        )

    unfolded = [setting._replace(generator=links(setting.generator), net=signs(setting)) for setting in settings]
    found = _LevelGraph(unfolded, top, rules(ends[0]), rules(ends[1])).long_run(list(names) * copies)
    above_floor, at_floor, *by_regime = (np.unique(each % size) for each in (*found[:2], *found.by_regime))
    return RecurrentStates(above_floor, at_floor, by_regime)


class _Place(NamedTuple):
    height: float
    regime: int
    is_gap: bool


class _Link(NamedTuple):
    """The states `sources` lead to the states `targets` of another place, pair by pair."""

    place: _Place
    sources: Array
    targets: Array


class _LevelGraph:
    """The graph of a queue with these regimes, top and rules."""

    def __init__(self, settings: Sequence[Setting], top: float, floor: EndRules, ceiling: EndRules) -> None:
        self._settings = settings
        self._top = top
        self._floor = floor
        self._ceiling = ceiling
        self._size = len(settings[0].net)
        marks = {mark for each in settings[1:] for mark in (each.above, each.until) if mark is not None}
        self._heights = sorted({0.0, top} | marks)
        self._numbers = {place: number for number, place in enumerate(self._places())}

    def long_run(self, names: Sequence[str]) -> RecurrentStates:
        """Return what recurs, or refuse a queue whose long run depends on where it starts."""
        places = list(self._numbers)
        classes = [
            [(places[node // self._size], node % self._size) for node in nodes.tolist()]
            for nodes in closed_classes(self._graph())
        ]
        for members in classes:
            if all(place.is_gap for place, _ in members):
                raise ModelError(
                    f"the level freezes wherever it is in regime {members[0][0].regime}, because the states that last "
                    "there have a rate of 0, so the long run depends on the start; give one of them a rate"
                )
        if len(classes) > 1:
            raise ModelError(
                f"the long run depends on where the model starts: a path may stay for ever {_where(classes[0], names)}"
                f", or {_where(classes[1], names)}; change a rate or a generator so that it can get from one to the "
                "other, or model each on its own"
            )
        return self._summary(classes[0])

    def _summary(self, members: list[tuple[_Place, int]]) -> RecurrentStates:
        above_floor = [state for place, state in members if place.is_gap or place.height > 0]
        at_floor = [state for place, state in members if not place.is_gap and place.height == 0]
        by_regime: list[list[int]] = [[] for _ in self._settings]
        for place, state in members:
            by_regime[place.regime].append(state)
        return RecurrentStates(_distinct(above_floor), _distinct(at_floor), [_distinct(states) for states in by_regime])

    def _places(self) -> Iterator[_Place]:
        for regime, setting in enumerate(self._settings):
            is_last = regime + 1 == len(self._settings)
            highest = self._top if is_last else self._settings[regime + 1].above
            for height in self._heights:
                if setting.lowest <= height < highest:
                    yield _Place(height, regime, is_gap=True)
                is_within = height <= highest and height < math.inf
                if is_within and regime_on_arrival(self._settings, height, regime) == regime:
                    yield _Place(height, regime, is_gap=False)

    def _graph(self) -> sparse.csr_array:
        sources = []
        targets = []
        for place, number in self._numbers.items():
            for link in self._links_of_gap(place) if place.is_gap else self._links_of_height(place):
                sources.append(number * self._size + link.sources)
                targets.append(self._numbers[link.place] * self._size + link.targets)
        pairs = np.concatenate(sources), np.concatenate(targets)
        nodes = len(self._numbers) * self._size
        return sparse.csr_array((np.ones(len(pairs[0])), pairs), shape=(nodes, nodes))

    def _links_of_gap(self, gap: _Place) -> Iterator[_Link]:
        setting = self._settings[gap.regime]
        yield _Link(gap, *np.nonzero(setting.generator > 0))
        yield self._arrival(gap.height, gap.regime, setting.net < 0)
        upper = self._heights[self._heights.index(gap.height) + 1]
        if upper < math.inf:
            yield self._arrival(upper, gap.regime, setting.net > 0)

    def _arrival(self, height: float, regime: int, arriving: Array) -> _Link:
        jumps = {0.0: self._floor.jumps, self._top: self._ceiling.jumps}.get(height)
        if jumps is None:
            jumps = np.eye(self._size)
        place = _Place(height, regime_on_arrival(self._settings, height, regime), is_gap=False)
        return _Link(place, *np.nonzero(arriving[:, None] & (jumps > 0)))

    def _links_of_height(self, place: _Place) -> Iterator[_Link]:
        setting = self._settings[place.regime]
        held = np.ones(self._size, bool)
        if place.height > 0:
            lower = self._heights[self._heights.index(place.height) - 1]
            falling = np.flatnonzero(setting.net < 0)
            held[falling] = False
            yield _Link(_Place(lower, place.regime, is_gap=True), falling, falling)
        if place.height < self._top:
            gap = _Place(place.height, place.regime, is_gap=True)
            if gap not in self._numbers:  # a plain threshold, over which the next regime holds
                gap = gap._replace(regime=place.regime + 1)
            rising = np.flatnonzero((setting.net > 0) & (self._settings[gap.regime].net > 0))
            held[rising] = False
            yield _Link(gap, rising, rising)
        yield _Link(place, *np.nonzero(held[:, None] & (self._generator_at(place) > 0)))

    def _generator_at(self, place: _Place) -> Array:
        setting = self._settings[place.regime]
        if place.height == 0 and self._floor.generator is not None:
            return np.where(setting.net[:, None] <= 0, self._floor.generator, setting.generator)
        if place.height == self._top and self._ceiling.generator is not None:
            return self._ceiling.generator
        return setting.generator


def _distinct(states: list[int]) -> Array:
    return np.unique(np.array(states, dtype=int))


def _where(members: list[tuple[_Place, int]], names: Sequence[str]) -> str:
    heights = [place.height for place, _ in members]
    states = sorted({state for _, state in members})
    shown = ", ".join(list(dict.fromkeys(names[state] for state in states))[:5])
    if min(heights) == max(heights):
        return f"at level {min(heights):g} (states {shown})"
    return f"between the levels {min(heights):g} and {max(heights):g} (states {shown})"
