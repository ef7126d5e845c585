"""The vocabulary: each measure's name, meaning and type, declared once for the solvers, the simulator and the rest."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Literal

from fluidq._errors import UsageError, suggest
from fluidq._internal import internal

__all__ = ["MEASURES", "Measure"]


@dataclass(frozen=True)
class Measure:
    """A quantity of a model.

    `over` says what it is averaged over: time, the drops of fluid or busy periods, all in the steady state; or the
    paths from a start. `needs` names what a model must have for the measure to exist.
    """

    name: str
    meaning: str
    type: Literal["number", "probability", "distribution", "count", "matrix"]
    unit: str
    over: Literal["time", "drops", "periods", "paths"]
    needs: tuple[str, ...] = ()

    @property
    def is_distribution(self) -> bool:
        """Whether the measure is a distribution (of a real number or of a count) and not one number."""
        return self.type in ("distribution", "count")

    @property
    def statistic(self) -> str:
        """What one number for the measure is called in tables: its "value", or a distribution's "mean"."""
        return "mean" if self.is_distribution else "value"

    @property
    def below_top(self) -> bool:
        """Whether the measure is a height in the buffer."""
        return self.name in ("level", "peak", "valley", "final_level", "highest_level", "lowest_level")

    @property
    @internal
    def is_signed(self) -> bool:
        """Whether the measure may be negative."""
        return self.name in ("drift", "k_matrix", "u_matrix")

    @property
    @internal
    def is_passage_time(self) -> bool:
        """Whether the measure is the time until something that may never happen."""
        return self.over == "paths" and self.is_distribution and self.unit == "time"


_BUSY = ("busy periods",)
_LOSSES = ("top", *_BUSY)
_START = ("start",)
_FILLS = ("start", "top")
_HORIZON = ("horizon", "start")
_FLUID = ("fluid",)
_LINE = ("machines",)

MEASURES: Mapping[str, Measure] = MappingProxyType(
    {
        measure.name: measure
        for measure in (
            Measure("drift", "mean net rate", "number", "volume / time", "time"),
            Measure("p_empty", "share of time at level 0", "probability", "", "time"),
            Measure("p_full", "share of time at the top", "probability", "", "time", ("top",)),
            Measure("loss_rate", "volume lost per unit time", "number", "volume / time", "time", ("top",)),
            Measure("loss_fraction", "volume lost over volume offered", "probability", "", "time", ("input", "top")),
            Measure("shortfall_rate", "demand that is unmet, per unit time", "number", "volume / time", "time", _FLUID),
            Measure("shortfall_fraction", "volume unmet over volume demanded", "probability", "", "time", ("demand",)),
            Measure("p_shortfall", "share of time in which some demand is unmet", "probability", "", "time", _FLUID),
            Measure(
                "failed_steps", "share of rows in which some demand is unmet", "probability", "", "time", ("record",)
            ),
            Measure("level", "buffer content at a random time", "distribution", "volume", "time"),
            Measure(
                "decay_rate", "rate at which the level's tail falls", "number", "1 / volume", "time", ("no top", *_BUSY)
            ),
            Measure("delay", "wait of a random accepted drop", "distribution", "time", "drops", ("input", "output")),
            Measure("busy_period", "length of a busy period", "distribution", "time", "periods", _BUSY),
            Measure("idle_period", "length of an idle period", "distribution", "time", "periods", _BUSY),
            Measure("peak", "highest level of a busy period", "distribution", "volume", "periods", _BUSY),
            Measure("valley", "lowest valley of a busy period, or 0", "distribution", "volume", "periods", _BUSY),
            Measure("peak_count", "number of peaks in a busy period", "count", "peaks", "periods", _BUSY),
            Measure(
                "loss_periods", "number of stays at the top in a busy period", "count", "stays", "periods", _LOSSES
            ),
            Measure("loss_volume", "volume lost in a busy period", "distribution", "volume", "periods", _LOSSES),
            Measure("loss_time", "time at the top in a busy period", "distribution", "time", "periods", _LOSSES),
            Measure("regime", "regime at a random time", "count", "", "time", ("regimes",)),
            Measure(
                "switch_rate", "moves to a higher regime per unit time", "number", "1 / time", "time", ("regimes",)
            ),
            Measure("time_to_empty", "first time at level 0", "distribution", "time", "paths", _START),
            Measure("time_to_full", "first time at the top", "distribution", "time", "paths", _FILLS),
            Measure(
                "p_full_first",
                "chance of reaching the top before level 0",
                "probability",
                "",
                "paths",
                (*_FILLS, "room"),
            ),
            Measure("final_level", "level at the horizon", "distribution", "volume", "paths", _HORIZON),
            Measure("highest_level", "highest level up to the horizon", "distribution", "volume", "paths", _HORIZON),
            Measure("lowest_level", "lowest level up to the horizon", "distribution", "volume", "paths", _HORIZON),
            Measure(
                "total_loss", "mean volume lost up to the horizon", "number", "volume", "paths", (*_HORIZON, "top")
            ),
            Measure("total_empty_time", "mean time at level 0 up to the horizon", "number", "time", "paths", _HORIZON),
            Measure("throughput", "output of the line per unit time", "number", "volume / time", "time", _LINE),
            Measure("lead_time", "mean time from the first machine to the last", "number", "time", "time", _LINE),
            Measure("down", "share of time under repair", "probability", "", "time", _LINE),
            Measure("starved", "share of speed lost to the side before", "probability", "", "time", _LINE),
            Measure("blocked", "share of speed lost to the side after", "probability", "", "time", _LINE),
        )
    }
)

# The matrices of the infinite buffer, at any drift. They are no part of MEASURES, whose members are numbers or laws.
MATRICES: Mapping[str, Measure] = MappingProxyType(
    {
        measure.name: measure
        for measure in (
            Measure("psi", "chance of first return to a level, by state", "matrix", "", "paths", _FLUID),
            Measure("k_matrix", "generator of the expected crossings upwards", "matrix", "1 / volume", "paths", _FLUID),
            Measure("u_matrix", "generator of the downward records", "matrix", "1 / volume", "paths", _FLUID),
        )
    }
)


def measure_of(path: str) -> Measure:
    """Return what is declared of a measure, given its name or its path in a part, such as "buffers.2.level"."""
    name = path.rpartition(".")[2]
    if declared := MEASURES.get(name) or MATRICES.get(name):
        return declared
    raise UsageError(f"unknown measure '{path:.60}'; {suggest(name, MEASURES)}")


def part_of(path: str) -> str:
    """Return the part that a measure's path names, such as "buffers.2", or "" for the whole system."""
    return path.rpartition(".")[0]
