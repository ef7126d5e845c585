"""What `size` is asked: which key may take which values, and which way the measure moves with it.

The directions follow from running one history of the driver through two buffers. A higher start, a larger buffer or a
lower capacity leaves the level at least as high at every moment; a larger buffer also leaves at least as much room
above it. That argument fails if the level acts on the driver or switches regimes, and then it is only a first guess.
"""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

from fluidq import _limits
from fluidq._errors import ModelError, UsageError, suggest
from fluidq._quantities import Quantity
from fluidq._search import Span
from fluidq.measures import measure_of
from fluidq.models import FluidModel, Model
from fluidq.plan._variants import START, STAYS_FULL, Variants

LOSSES = ("loss_fraction", "p_full", "loss_rate")
_SMALLEST_TARGET = 1e-250
_OF_A_REGIME = re.compile(r"regimes\.(?P<index>\d+)\.(?P<name>above|until|capacity|output_rates)")
_CAPACITY_STEP = 1.1  # a loss is so steep in the capacity that doubling it may leave nothing to measure
_LEAST_SHARE = 1e-30  # of the starting value: stands for 0 where a model cannot have 0
_CLEARANCE = 1e-6  # the relative distance kept from a neighbouring threshold, which may not be reached
_USABLE = (1e-60, 1e60)  # a search from such a value stays within the sizes that a model's numbers may have


class _Slopes(NamedTuple):
    """Whether a measure rises (1) or falls (-1) with each key. 0 is for no effect, and None for either way."""

    buffer: int | None
    capacity: int | None
    start: int | None


_SLOPES = {
    "loss_fraction": _Slopes(buffer=-1, capacity=-1, start=0),
    "p_full": _Slopes(buffer=-1, capacity=-1, start=0),
    "loss_rate": _Slopes(buffer=-1, capacity=-1, start=0),
    "level": _Slopes(buffer=1, capacity=-1, start=0),
    "delay": _Slopes(buffer=1, capacity=-1, start=0),
    "p_empty": _Slopes(buffer=-1, capacity=1, start=0),
    "regime": _Slopes(buffer=1, capacity=-1, start=0),
    "switch_rate": _Slopes(buffer=None, capacity=None, start=0),
    "time_to_empty": _Slopes(buffer=1, capacity=-1, start=1),
    "time_to_full": _Slopes(buffer=1, capacity=1, start=-1),
    "p_full_first": _Slopes(buffer=-1, capacity=-1, start=1),
    "final_level": _Slopes(buffer=1, capacity=-1, start=1),
    "highest_level": _Slopes(buffer=1, capacity=-1, start=1),
    "lowest_level": _Slopes(buffer=1, capacity=-1, start=1),
    "total_loss": _Slopes(buffer=-1, capacity=-1, start=1),
    "total_empty_time": _Slopes(buffer=-1, capacity=1, start=-1),
}


@dataclass(frozen=True)
class Question:
    """Find the value of `vary`, whose real `key` may lie in `span`, that brings a `quantity` down to a `target`.

    `rises` says whether the quantity rises with the key, or is None if that is not known; `is_monotone` whether this
    is certain. `floor` says what keeps the span from going lower.
    """

    variants: Variants
    vary: str
    key: str
    quantity: Quantity
    target: float
    span: Span
    rises: bool | None
    is_monotone: bool
    floor: str = ""
    notes: tuple[str, ...] = ()

    @property
    def is_quantile(self) -> bool:
        """Whether the value sought is the level that an infinite buffer seldom passes."""
        return _is_quantile(self.vary, self.quantity)

    def quantity_at(self, value: float) -> Quantity:
        return Quantity("level", "sf", value) if self.is_quantile else self.quantity

    def changes_at(self, value: float) -> dict[str, float]:
        return {self.key: math.inf if self.is_quantile else value}

    def model_at(self, value: float) -> Model:
        """Return the user's model with this value."""
        return self.variants.build(self.changes_at(value))

    def measured_at(self, value: float) -> Model:
        """Like `model_at`, but with only what the quantity depends on."""
        if self.quantity.is_from_start:
            return self.model_at(value)
        return self.variants.build_steady(self.changes_at(value))

    @property
    def when_unstable(self) -> float:
        """What stands for the quantity where the level grows without bound: never empty, and else too high."""
        return 0.0 if self.quantity.measure == "p_empty" or self.quantity.is_lower_side else math.inf


def pose(variants: Variants, vary: str, quantity: Quantity, target: float) -> Question:
    """Check a question, and work out where to search."""
    vary = re.sub(r"\[(\d+)\]", r".\1", str(vary).strip().lower())
    if vary == "start":
        vary = START
    if vary not in ("buffer", "capacity", START) and not _OF_A_REGIME.fullmatch(vary):
        raise UsageError(f"cannot size '{vary}'; {suggest(vary, ('buffer', 'capacity', START, 'regimes.0.above'))}")
    _check_target(vary, quantity, target)
    key = variants.real_key(vary)
    if _is_quantile(vary, quantity):
        if key != "buffer":
            raise UsageError("a qbd has no infinite buffer; size it for p_full or loss_fraction")
        span = Span(start=_usable(variants.given(key)))
        return Question(variants, vary, key, quantity, target, span=span, rises=False, is_monotone=True)
    rises = _rises(vary, quantity)
    sample = _sample(variants, key)
    _require_measure(sample, quantity)
    if _is_capacity(key) and {"capacity", "output_rates"}.isdisjoint(sample.to_keys()):
        raise UsageError("the model has net rates only, and so no capacity; sweep one of its rates instead")
    span, floor = _span(variants, key, sample)
    acts_on_driver = sample.reacts or "empty_generator" in sample.to_keys()
    return Question(
        variants,
        vary,
        key,
        quantity,
        target,
        span=span,
        rises=rises,
        is_monotone=rises is not None and not acts_on_driver,
        floor=floor,
        notes=_notes(variants, vary, key, quantity, sample),
    )


def _is_quantile(vary: str, quantity: Quantity) -> bool:
    return vary == "buffer" and str(quantity) == "level"


def _check_target(vary: str, quantity: Quantity, target: float) -> None:
    if quantity.measure not in _SLOPES:
        raise UsageError(f"cannot size for {quantity.measure}; choose from {', '.join(_SLOPES)}")
    measure = measure_of(quantity.measure)
    limit = math.inf if measure.type == "number" else 1
    if not _SMALLEST_TARGET <= target < limit:
        raise UsageError(
            f"the target must be above 0 (1e-250 at least) and, for a probability, below 1, not {target:g}"
        )
    if measure.is_distribution and not quantity.is_chance and not _is_quantile(vary, quantity):
        example = "<3600" if measure.name.startswith("time_to") else ">5"
        raise UsageError(f"give the point of the tail, as in {quantity.measure}{example}")


def _rises(vary: str, quantity: Quantity) -> bool | None:
    slopes = _SLOPES[quantity.measure]
    if vary == "buffer":
        slope = slopes.buffer
    elif vary == START:
        slope = slopes.start
    elif _is_capacity(vary):
        slope = slopes.capacity
    else:
        slope = None
    if slope is None:
        return None
    if slope == 0:
        raise UsageError(
            f"{quantity.measure} belongs to the long run, which does not depend on {START}; "
            "size for a measure from the start, such as time_to_empty<3600"
        )
    rises = (slope > 0) != quantity.is_lower_side
    if rises and vary == "buffer":
        raise UsageError(
            f"the tail of {quantity.measure} only grows with the buffer, so the least buffer is 0; vary the "
            "capacity, or give 'level' without a point for the level that an infinite buffer seldom passes"
        )
    return rises


def _is_capacity(key: str) -> bool:
    return key.endswith(("capacity", "output_rates"))


def _sample(variants: Variants, key: str) -> Model:
    """Return one of the candidates. The source's own value of the key need not make a model."""
    if key == "top_level":
        return variants.build({key: 1})
    if key == "buffer":
        return variants.build({key: _limits.LARGEST})
    if key == START:
        return variants.build({key: 0.0})
    try:
        return variants.build({})
    except ModelError:
        if not _is_capacity(key):
            raise
    return variants.build({key: _limits.LARGEST / 10})


def _require_measure(sample: Model, quantity: Quantity) -> None:
    needs = measure_of(quantity.measure).needs
    if "top" in needs and sample.top == math.inf:
        raise UsageError("the buffer is infinite, so nothing is lost; give the model a buffer, or size for a tail")
    # What else a model may lack can change with the key, and is left to the solver.
    reason = sample.why_not(quantity.measure)
    if reason and (quantity.is_from_start or quantity.measure not in sample.vocabulary):
        raise UsageError(f"{quantity.measure} is not applicable: {reason}")


def _span(variants: Variants, key: str, sample: Model) -> tuple[Span, str]:
    """Return the values that make a model, and what sets the lowest of them, if that is not 0."""
    given = _usable(variants.given(key))
    if not isinstance(sample, FluidModel):
        return Span(low=1, high=_limits.TOP_LEVEL, start=given, whole=True), ""
    if _is_capacity(key):
        return Span(low=given * _LEAST_SHARE, start=given, step=_CAPACITY_STEP), ""
    if key == START:
        return Span(high=sample.top, start=sample.top / 2 if sample.top < math.inf else given), ""
    if found := _OF_A_REGIME.fullmatch(key):
        return _span_of_threshold(sample, int(found["index"]), found["name"], given), ""
    floors = [(0.0, "")]
    if sample.reacts:
        floors.append((given * _LEAST_SHARE, ""))
        floors.append((sample.settings[-1].above, "the highest threshold"))
    if sample.start is not None and not variants.stays_full({key: given}):
        floors.append((sample.start.level, "the starting level"))
    low, floor = max(floors)
    return Span(low=low, start=max(given, low)), floor if low > 0 else ""


def _span_of_threshold(sample: FluidModel, index: int, name: str, given: float) -> Span:
    """A threshold stays between its neighbours, and `until` below its `above`."""
    settings = sample.settings
    if index + 1 >= len(settings):
        raise UsageError(f"the model has no regimes.{index}; they count from 0")
    own = settings[index + 1]
    if name == "until":
        return Span(high=own.above * (1 - _CLEARANCE), start=_usable(own.above / 2))
    below = max(settings[index].above, -math.inf if own.until is None else own.until)
    low = 0.0 if below < 0 else below + _CLEARANCE * max(below, given)
    high = settings[index + 2].above * (1 - _CLEARANCE) if index + 2 < len(settings) else sample.top
    return Span(low=low, high=high, start=given)


def _usable(value: float | None) -> float:
    least, most = _USABLE
    return value if value is not None and least < value < most else 1.0


def _notes(variants: Variants, vary: str, key: str, quantity: Quantity, sample: Model) -> tuple[str, ...]:
    notes = []
    if quantity.is_from_start and variants.stays_full({key: sample.top}):
        notes.append(STAYS_FULL)
    regimes = sample.to_keys().get("regimes", ())
    own = [f"regimes.{index}.capacity" for index, regime in enumerate(regimes) if key in regime]
    if vary == "capacity" and own:
        notes.append(
            f"This is the capacity of the lowest regime. {', '.join(own)} stays as it is, or can be sized too."
        )
    return tuple(notes)
