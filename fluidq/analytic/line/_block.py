"""A block: one buffer between two pseudo-machines, solved exactly as a Markov-modulated fluid queue on slabs.

A node is a place of the level, and a state of each pseudo-machine. Side 0 is upstream and side 1 downstream. A side's
outer label is that of the buffer beyond its station, and its inner label is that of this buffer.
"""

from typing import NamedTuple

import numpy as np

from fluidq._chains import gth_solve
from fluidq._types import Array
from fluidq.analytic.distributions import Distribution
from fluidq.analytic.drivers import Chain, WhileEmpty
from fluidq.analytic.line._labels import BRIMMING, MARKED, PLAIN, UP, PseudoMachine
from fluidq.analytic.line._passages import Passages
from fluidq.analytic.slabs import DoublingSequence, Profile, level_of

# The places. A level between the ends has RISEN from 0, or FALLEN from the top, whichever it touched last.
RISEN, FALLEN, EMPTY, FULL = range(4)
_TIE = 1e-3  # speeds that differ by less than this share are nearly equal
_NEVER = 1e-200  # the probability below which a rate, as flow over probability, may have lost its digits to underflow


class Steady(NamedTuple):
    """The steady state of a block: each node's share of time, and the `flows` of its moves and its arrival at an end.

    `entries` are the rates of entering each node from an end. `off` holds the rates between the nodes, and `net`
    their net rates.
    """

    shares: Array
    flows: Array
    entries: Array
    off: Array
    net: Array


class _Solved(NamedTuple):
    chain: Chain
    slabs: DoublingSequence
    entries: Array
    empty: Array
    full: Array


class Block:
    """The nodes and moves of a block, which stay the same while the rates of its labels are iterated.

    `sides` are its two pseudo-machines. `facing` are the same two stations as the neighbouring blocks have them, whose
    outer labels are the inner ones here. A side's move is to another outer label, or else to another condition.
    `memory` is as `memory_of` gives it, and `step` as `Passages` takes it.
    """

    def __init__(
        self,
        sides: tuple[PseudoMachine, ...],
        facing: tuple[PseudoMachine, ...],
        top: float,
        memory: float,
        step: float,
    ) -> None:
        self._memory = memory
        self._step = step
        self.sides = sides
        self.top = top
        shape = (4, *sides[0].offer.shape, *sides[1].offer.shape)
        every = np.indices(shape).reshape(len(shape), -1)
        is_settled = (self._settled(*every) == every).all(0)
        self._index = (np.cumsum(is_settled) - 1).reshape(shape)
        nodes = every[:, is_settled]
        self.place, self.labels, self.conditions = nodes[0], nodes[1::2], nodes[2::2]
        self.between = int(np.count_nonzero(self.place < EMPTY))  # these nodes come first

        offers = [sides[side].offer[self.labels[side], self.conditions[side]] for side in (0, 1)]
        binds = [self.place == FULL, self.place == EMPTY]
        self.inner_limits = [np.where(binds[side], offers[1 - side], np.inf) for side in (0, 1)]
        self.paces = [np.minimum(offers[side], self.inner_limits[side]) for side in (0, 1)]
        self.net = offers[0] - offers[1]
        self._arrives_at = self._node(np.where(self.net > 0, FULL, EMPTY), *nodes[1:])

        self._targets, self._own_rates, self._inner, self._triples = [], [], [], []
        for side in (0, 1):
            self._targets.append(np.hstack([self._after_changes(nodes, 2 * side + row) for row in (1, 2)]))
            self._own_rates.append(self._failures_and_repairs(side))

            inner = self._inner_labels(side, facing[side], offers[1 - side])
            labels, conditions = (np.eye(count) for count in sides[side].offer.shape)
            triples = np.einsum("nc,no,ni->ncoi", conditions[self.conditions[side]], labels[self.labels[side]], inner)
            self._inner.append(inner)
            self._triples.append(triples)
        self._leads_to = np.column_stack([*self._targets, self._arrives_at])
        self._cells = (np.arange(len(self.place))[:, None] * len(self.place) + self._leads_to[:, :-1]).ravel()
        self._redraws = [self._changes_of_inner_label(side) for side in (0, 1)]
        self._first_guesses = [facing[side].first_guess(len(sides[side].labels)) for side in (0, 1)]

    def _settled(self, place: Array, left: Array, first: Array, right: Array, second: Array) -> Array:
        """Return what nodes become at once, given the place, and each side's label and condition.

        The level leaves an end if its net rate points away. It is never at an end with both sides stopped, since a
        station that is stopped cannot fail. A label stops binding if its station is down, or if this buffer holds the
        station below the label's speed.
        """
        offer, demand = self.sides[0].offer[left, first], self.sides[1].offer[right, second]
        place = np.where((place == EMPTY) & ((offer > demand) | (demand == 0)), RISEN, place)
        place = np.where((place == FULL) & ((offer < demand) | (offer == 0)), FALLEN, place)
        frees_left = (first != UP) | ((place == FULL) & (demand < self.sides[0].limit[left]))
        frees_right = (second != UP) | ((place == EMPTY) & (offer < self.sides[1].limit[right]))
        left = np.where(frees_left & (left > self.sides[0].safest), PLAIN, left)
        right = np.where(frees_right & (right > self.sides[1].safest), PLAIN, right)
        return np.array(np.broadcast_arrays(place, left, first, right, second))

    def _node(self, *coordinates: Array) -> Array:
        return np.asarray(self._index[tuple(self._settled(*coordinates))])

    def _after_changes(self, nodes: Array, row: int) -> Array:
        """Return the node that each one becomes, for each new value of one coordinate."""
        coordinates = list(nodes[:, :, None])
        coordinates[row] = np.arange(self._index.shape[row])
        return self._node(*coordinates)

    def _failures_and_repairs(self, side: int) -> Array:
        """Return the rate from each node to each condition of a side. A station wears in step with its pace."""
        station = self.sides[side].station
        repairs = np.append(0, station.repair)[self.conditions[side]]
        return np.column_stack([repairs, np.outer(self.paces[side], station.wear)])

    def _inner_labels(self, side: int, facing: PseudoMachine, other_offer: Array) -> Array:
        """Return the weight of each inner label of a side, at each node."""
        near, binding, far_end = (FALLEN, FULL, EMPTY) if side == 0 else (RISEN, EMPTY, FULL)
        other, label = self.sides[1 - side], self.labels[1 - side]
        is_brimming = (self.place == far_end) & (other_offer >= facing.station.speed)
        brimming = np.where(label == other.safest, facing.safest, BRIMMING)
        marked = self._memory * (self.place != near) + (1 - self._memory) * (other_offer == 0)
        only = np.eye(len(facing.labels))
        between = np.outer(1 - marked, only[PLAIN]) + np.outer(marked, only[MARKED])
        free = np.where(is_brimming[:, None], only[brimming], between)
        passed = other.as_labels_of(facing)[label, self.conditions[1 - side]]
        return np.where((self.place == binding)[:, None], passed, free)

    def _changes_of_inner_label(self, side: int) -> Array:
        """Return which moves from each node, and lastly its arrival at an end, count as a change of the label."""
        inner = self._inner[side]
        changes = (inner[self._leads_to] != inner[:, None]).any(-1)
        mover = np.repeat([0, 1, -1], [self._targets[0].shape[1], self._targets[1].shape[1], 1])
        return np.asarray(changes & ~np.outer(np.isfinite(self.inner_limits[side]), mover == side))

    def solve(self, label_rates: tuple[Array, Array], tilt: float = 0.0) -> Steady:
        """Return the steady state.

        `label_rates[side][c, a, i, b]` is the rate from the outer label a to b, in condition c with the inner label i.
        A `tilt` raises each net rate by that share of its size.
        """
        nodes = len(self.place)
        moves = []
        for triples, of_labels, own in zip(self._triples, label_rates, self._own_rates, strict=True):
            moves += [triples.reshape(nodes, -1) @ of_labels.reshape(-1, of_labels.shape[-1]), own]
        rates = np.hstack(moves)
        off = np.bincount(self._cells, rates.ravel(), nodes**2).reshape(nodes, nodes)

        # Watched at the ends, and as it leaves them, the queue is a semi-Markov process.
        half = self.between // 2
        net = self.net + tilt * np.abs(self.net)
        drivers = np.array([off[:half, :half], off[half : 2 * half, half : 2 * half]])
        passages = Passages(drivers, net[:half], self.top, self._step)
        entered = passages.entered
        watched = np.append(entered, np.arange(self.between, nodes))
        moving = np.flatnonzero(passages.exits.any(0))
        arrives = passages.exits[:, moving] @ (self._arrives_at[moving, None] == watched)
        visits = gth_solve(np.vstack([arrives, off[self.between :, watched]]))
        leaving, at_ends = visits[: len(entered)], visits[len(entered) :]
        shares = np.append(passages.times(leaving), at_ends)
        cycle = shares.sum()
        shares /= cycle
        entries, arrivals = np.zeros((2, nodes))
        entries[entered] = leaving / cycle
        arrivals[: self.between] = entries[entered] @ passages.exits
        return Steady(shares, np.column_stack([shares[:, None] * rates, arrivals]), entries, off, net)

    def throughput(self, steady: Steady) -> float:
        """Return the mean flow through the buffer."""
        return float(steady.shares @ self.paces[0])

    def share_at(self, steady: Steady, place: int) -> float:
        """Return the share of time at a place."""
        return float(steady.shares[self.place == place].sum())

    def slowed(self, steady: Steady) -> Array:
        """Return the shares of time in which an outer label lets its station run, but below its speed.

        There is a row for each side, and a column for a level between the ends, and for one at an end.
        """
        limits = np.array([side.limit[labels] for side, labels in zip(self.sides, self.labels, strict=True)])
        is_slowed = (limits > 0) & (limits < [[side.station.speed] for side in self.sides])
        return np.asarray((is_slowed * steady.shares) @ np.column_stack([self.place < EMPTY, self.place >= EMPTY]))

    def doubtful_ties(self, steady: Steady) -> float:
        """Return the share of time in which the level is nearly still, by a label that may stand for another speed.

        The least difference of speeds then decides whether the level is at an end, or creeps beside it.
        """
        is_tied = np.abs(self.net) < _TIE * self.paces[0]
        pairs = zip(self.sides, self.labels, strict=True)
        is_shared = np.any([side.is_thinned & (labels > side.safest) for side, labels in pairs], axis=0)
        return float(steady.shares[is_tied & is_shared].sum())

    def level(self, steady: Steady) -> Distribution:
        """Return the law of the level. It does not ask in which state the level is at an end."""
        every = np.arange(self.between)
        driver = steady.off[: self.between, : self.between]
        chain = Chain(driver, steady.net[every], self.top, names=(), empty=WhileEmpty(driver, busy=every, idle=every))
        empty, full = ((every == 0) * self.share_at(steady, end) for end in (EMPTY, FULL))
        slabs = DoublingSequence(chain.unit, self.top)

        # These slabs are finer than those that gave the entries, which are scaled to the same time between the ends.
        entries = steady.entries[chain.moving]
        time = entries @ Profile(slabs, chain.per_distance(np.ones((self.between, 1)))).whole()[:, 0]
        entries = entries * (steady.shares[every].sum() / time)
        return level_of(_Solved(chain, slabs, entries, empty, full))

    def label_rates(self, steady: Steady, side: int) -> Array:
        """Return the rates of a side's inner label, as flow over probability, for the next block on that side.

        The label is drawn afresh when its weights change, as a side moves or the level reaches an end. But the next
        block knows for itself when the station's own move ends a binding label.
        """
        inner, triples = self._inner[side], self._triples[side]
        into = ((steady.flows * self._redraws[side])[:, None] @ inner[self._leads_to])[:, 0]
        flows = np.tensordot(triples, into, (0, 0)).swapaxes(1, 2)
        shares = np.tensordot(triples, steady.shares, (0, 0)).swapaxes(1, 2)[..., None]
        labels = np.arange(inner.shape[1])
        flows[:, labels, :, labels] = 0
        rates = self._first_guesses[side].copy()
        np.divide(flows, shares, out=rates, where=shares > _NEVER)
        return np.where(shares > _NEVER, rates, rates[:, :, PLAIN, None])
