"""The vocabulary: each measure's name, meaning and type, declared once for the solvers, the simulator and the rest."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Literal

__all__ = ["MEASURES", "Measure"]


@dataclass(frozen=True)
class Measure:
    """A quantity of a model.

    `over` says what it is averaged over: time, the drops of fluid or busy periods, all in the steady state; or the
    paths from a start. `needs` names what a model must have for the measure to exist.
    """

    name: str
    meaning: str
    type: Literal["number", "probability", "distribution", "count"]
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


_BUSY = ("busy periods",)
_LOSSES = ("top", *_BUSY)
_START = ("start",)
_FILLS = ("start", "top")
_HORIZON = ("horizon", "start")

MEASURES: Mapping[str, Measure] = MappingProxyType(
    {
        measure.name: measure
        for measure in (
            Measure("drift", "mean net rate", "number", "volume / time", "time"),
            Measure("p_empty", "share of time at level 0", "probability", "", "time"),
            Measure("p_full", "share of time at the top", "probability", "", "time", ("top",)),
            Measure("loss_rate", "volume lost per unit time", "number", "volume / time", "time", ("top",)),
            Measure("loss_fraction", "volume lost over volume offered", "probability", "", "time", ("input", "top")),
            Measure("level", "buffer content at a random time", "distribution", "volume", "time"),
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
        )
    }
)
