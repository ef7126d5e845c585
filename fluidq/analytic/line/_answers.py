"""The measures of a line, read off its blocks."""

from functools import cached_property
from typing import Any

import numpy as np

from fluidq._errors import SolverError
from fluidq._types import Array
from fluidq.analytic._answers import Answers
from fluidq.analytic.distributions import Constant, Distribution, Estimate
from fluidq.analytic.line import _errors
from fluidq.analytic.line._block import EMPTY, FULL
from fluidq.analytic.line._iteration import Blocks, settle
from fluidq.analytic.line._labels import UP
from fluidq.analytic.line._stations import stations_of
from fluidq.models import Line


class Decomposition(Answers):
    """Exact if at most one buffer has room, and else approximate."""

    def __init__(self, line: Line, tol: float) -> None:
        self._line = line
        self._levels: dict[int, Distribution] = {}
        self._stations = stations_of(line)
        self._with_room = np.flatnonzero(line.buffers).tolist()
        tops = line.buffers[self._with_room].tolist()
        self._blocks = Blocks(self._stations, tops, tol)
        self._sweeps = settle(self._blocks, tol) if tops else 0
        self._throughputs = np.array([block.throughput(state) for block, state in self._blocks] or [self._rigid_rate])
        self.approximate = len(tops) > 1 or (len(tops) == 1 and any(each.is_lumped for each in self._stations))
        self._slowed = np.array([block.slowed(state) for block, state in self._blocks])
        self._relative_error = _errors.throughput_error(self._slowed) if self.approximate else _errors.TEN_DIGITS
        spread = np.ptp(self._throughputs) / self._throughputs.mean()
        if spread > self._relative_error:
            raise SolverError(
                f"the decomposition did not settle: the throughputs of its blocks are {spread:.1%} apart; "
                "`simulate` still works"
            )

    def covers(self, measure: str) -> bool:
        return True

    def details(self) -> dict[str, Any]:
        states = max((block.between // 2 for block in self._blocks.blocks), default=0)
        return {"states": states, "blocks": len(self._with_room), "sweeps": self._sweeps}

    def get(self, measure: str) -> Estimate | Distribution:
        if measure == "throughput":
            return Estimate(self._throughput, self._relative_error * self._throughput)
        if measure == "lead_time":
            return self._lead_time()
        group, index, name = measure.split(".")
        return self._of_machine(int(index), name) if group == "machines" else self._of_buffer(int(index), name)

    @property
    def _rigid_rate(self) -> float:
        """With no room at all, a unit of output takes 1 / speed, and the repairs of the failures that it causes."""
        (station,) = self._stations
        return float(1 / (1 / station.speed + station.wear @ (1 / station.repair)))

    @cached_property
    def _throughput(self) -> float:
        return float(min(self._throughputs.mean(), self._line.isolated_rates.min()))

    @cached_property
    def _versions(self) -> list[Blocks]:
        """The blocks as they were solved and then, if that is an approximation, tilted each way."""
        signs = (1, -1) if self.approximate else ()
        return [self._blocks, *(self._blocks.tilted(sign * _errors.tilts(self._slowed)) for sign in signs)]

    def _level(self, index: int) -> Distribution:
        if index not in self._levels:
            k = self._with_room.index(index)
            level, *tilted = (each.blocks[k].level(each.states[k]) for each in self._versions)
            shape = _errors.shapes(self._slowed)[k]
            self._levels[index] = _errors.ApproximateLevel(level, tilted, shape, self._ties(k)) if tilted else level
        return self._levels[index]

    def _lead_time(self) -> Estimate:
        """Little's law."""
        means = [self._level(index).moment_estimate(1) for index in self._with_room]
        content, error = sum(mean.value for mean in means), sum(mean.error for mean in means)
        return Estimate(content / self._throughput, (error + self._relative_error * content) / self._throughput)

    def _of_buffer(self, index: int, name: str) -> Estimate | Distribution:
        if index not in self._with_room:
            return Constant(0.0) if name == "level" else Estimate(1.0, 0.0)
        if name == "level":
            return self._level(index)
        k, end = self._with_room.index(index), EMPTY if name == "p_empty" else FULL
        share, *tilted = (each.blocks[k].share_at(each.states[k], end) for each in self._versions)
        if not tilted:
            return Estimate(share, _errors.TEN_DIGITS * share)
        error = _errors.chance_error(share, tilted, _errors.shapes(self._slowed)[k])
        return Estimate(share, float(error + self._ties(k)))

    def _ties(self, k: int) -> float:
        return self._blocks.blocks[k].doubtful_ties(self._blocks.states[k])

    def _of_machine(self, index: int, name: str) -> Estimate:
        if name == "down":
            return Estimate(self._down[index], self._relative_error * self._down[index])
        if (name, index) in (("starved", 0), ("blocked", len(self._line.buffers))):
            return Estimate(0.0, 0.0)
        share = self._losses[0, index, int(name == "blocked")]
        return Estimate(share, self._error_of_losses(index) if self.approximate else _errors.TEN_DIGITS * share)

    def _error_of_losses(self, index: int) -> float:
        """A machine's starved and blocked shares add up to what the throughput leaves, so the surer one serves both."""
        of_their_sum = self._relative_error * (self._throughput / self._line.speeds[index] + self._down[index])
        if index in (0, len(self._line.buffers)):
            return float(of_their_sum)
        station = int(np.searchsorted(self._with_room, index))
        shape = _errors.shapes(self._slowed)[max(station - 1, 0) : station + 1].max()
        of_each = [_errors.loss_error(share, tilted, shape) for share, *tilted in self._losses[:, index].T]
        return float(of_their_sum + min(of_each))

    @cached_property
    def _down(self) -> Array:
        """A machine fails once for each speed x mtbf of output, whatever the rest of the line does."""
        line = self._line
        return np.asarray(self._throughput / (line.speeds * line.mean_uptimes) * line.mean_downtimes)

    @cached_property
    def _losses(self) -> Array:
        return np.array([self._losses_in(each) for each in self._versions])

    def _losses_in(self, blocks: Blocks) -> Array:
        """Return a row for each machine: the shares of its speed that it loses as starved, and as blocked."""
        speeds = self._line.speeds
        losses = np.zeros((len(speeds), 2))
        for position, station in enumerate(self._stations):
            shares, offered, accepted = self._while_up(blocks, position)
            for index in station.machines:
                earlier, later = station.machines[station.machines < index], station.machines[station.machines > index]
                offer = np.minimum(offered, speeds[earlier].min(initial=np.inf))
                demand = np.minimum(accepted, speeds[later].min(initial=np.inf))
                lost = shares * np.maximum(1 - np.minimum(offer, demand) / speeds[index], 0)
                starved = lost[offer <= demand].sum() + self._down[earlier].sum()
                blocked = lost[offer > demand].sum() + self._down[later].sum()
                losses[index] = starved, blocked
        if self.approximate:  # the blocks' throughputs differ a little, and the shares must add up with their mean
            rest = np.maximum(1 - self._throughput / speeds - self._down, 0)
            losses *= (rest / np.maximum(losses.sum(1), np.finfo(float).tiny))[:, None]
        return losses

    def _while_up(self, blocks: Blocks, position: int) -> tuple[Array, Array, Array]:
        """Return shares of time in which a station is up, and the speeds that its two buffers then allow it."""
        if not self._with_room:
            unlimited = np.array([np.inf])
            return np.array([self._throughput / self._stations[0].speed]), unlimited, unlimited
        side = int(position == len(self._with_room))  # the last station has no block after it
        block, state = blocks.blocks[position - side], blocks.states[position - side]
        outer, inner = block.sides[side].limit[block.labels[side]], block.inner_limits[side]
        shares = state.shares * (block.conditions[side] == UP)
        return (shares, inner, outer) if side else (shares, outer, inner)
