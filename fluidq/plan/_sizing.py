"""What `size` returns."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from fluidq._errors import UsageError
from fluidq._internal import internal
from fluidq._quantities import Quantity
from fluidq._units import Units
from fluidq.analytic import solve
from fluidq.compare import Result, validate
from fluidq.compare.claims import Claim, ClaimTable
from fluidq.models import Model
from fluidq.plan._observed import waits_for_ever
from fluidq.traces.replay import Replay


@dataclass(frozen=True)
class Played:
    """A trace, with the notes on its `reading`, and the `capacity` and `buffer` with which the answer plays it."""

    origin: str
    reading: tuple[str, ...]
    replay: Replay
    capacity: float
    buffer: float
    units: Units


@dataclass(frozen=True)
class Evidence:
    """What a trace says besides the answer. Each need is the least value of the varied key that meets the target.

    `model_need` is the fitted model's, or None if it has none. `halves` and `quarters` are those of the trace's parts,
    each replayed from empty. The replay's need rests on so many separate `overflows`, of which the largest has
    `largest_share` of the measure, and begins `largest_time` seconds into the trace.
    """

    replay_need: float
    model_need: float | None
    halves: tuple[float, ...]
    quarters: tuple[float, ...]
    overflows: int
    largest_share: float
    largest_time: float
    played: Played = field(repr=False, compare=False)


class Year(NamedTuple):
    """What one year of a record would `need` by itself, or None if no value meets the target in it."""

    name: str
    need: float | None


class Spell(NamedTuple):
    """The drought or dark spell that decides a size: its dates, its `seconds`, and its share of all that is unmet.

    `span` has its two ends as times of the record. In a record that repeats, the second may come before the first.
    """

    start: str
    end: str
    seconds: float
    unmet_share: float
    span: tuple[float, float]


@dataclass(frozen=True)
class StoreEvidence:
    """What the record of a store says besides the answer, with the notes on its `reading`."""

    years: tuple[Year, ...]
    spell: Spell | None
    reading: tuple[str, ...]


@dataclass(frozen=True)
class Sizing:
    """The least `value` of `vary` at which `measure` is at most `target`, and what that `model` `achieved`.

    If the measure rises with the key, `greatest` is true, and the value is the greatest that meets the target. `basis`
    says where it comes from. A "simulation" has a 95% confidence `interval`, and its `seed` and `events`. A "replay"
    and an "extrapolation" have what the `trace` says besides, and their `model` is the fitted one. The replay of a
    `recorded` model has each year's need and the deciding spell in `store`. Where the record names a unit, `shown` is
    the value as a person would give it, rounded to the safe side.
    """

    value: float
    vary: str
    measure: str
    target: float
    achieved: float
    model: Model
    basis: Literal["solution", "simulation", "replay", "extrapolation"] = "solution"
    greatest: bool = False
    interval: tuple[float, float] | None = None
    seed: int | None = None
    events: int | None = None
    trace: Evidence | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    shown: str = ""
    store: StoreEvidence | None = None

    def validate(self, **options: Any) -> Result:
        """Test the achieved value by simulation. The options are those of `fluidq.validate`."""
        if reason := self.why_not_validated:
            raise UsageError(reason)
        return validate(self.model, solution=ClaimTable("the sized value", [self._claim()]), **options)

    @property
    @internal
    def why_not_validated(self) -> str | None:
        """Say why a simulation cannot test the answer, or return None if it can."""
        if self.basis == "simulation":
            return "the answer was itself simulated, so there is no solution to test; its interval says how sure it is"
        if self.trace is not None:
            return "the answer comes from a trace, which a simulation cannot test; its warnings say how sure it is"
        if waits_for_ever(self.model, Quantity.named(self.measure)):
            return "a simulation cannot wait for ever; give a finite time to have the answer tested"
        return None

    @property
    @internal
    def headline(self) -> str:
        """The answer in one line."""
        value = self.shown or f"{self.value:.12g}"
        achieved = f"{self.achieved:.{4 if self.shown else 7}g}"
        line = f"{self.vary} = {value} gives {self.measure} = {achieved} (target {self.target:g})"
        labels = {"simulation": ", by simulation", "replay": ", by replay", "extrapolation": ", by extrapolation"}
        line += labels.get(self.basis, "")
        if self.greatest:
            line += f"; this is the greatest {self.vary} that meets the target"
        return line

    def __str__(self) -> str:
        warnings = (f"Warning: {warning}" for warning in self.warnings)
        return "\n".join([self.headline, *self.notes, *warnings])

    def _claim(self) -> Claim:
        quantity = Quantity.named(self.measure)
        return Claim(quantity, *quantity.of(solve(self.model)))
