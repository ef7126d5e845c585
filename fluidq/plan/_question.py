"""What `size` is asked: a key, the values that it may take, and a target for a quantity."""

import math
import re
from dataclasses import dataclass

from fluidq import _limits
from fluidq._errors import ModelError, UnstableError, UsageError
from fluidq._quantities import Quantity
from fluidq._search import Span
from fluidq._units import Units, bare_time, split
from fluidq.models import Feature, FluidModel, Model, Recorded
from fluidq.plan._directions import AT_LEAST, SHORTFALLS, Role, require_sizable, rises, role_of
from fluidq.plan._variants import START, STAYS_FULL, Variants

_SMALLEST_TARGET = 1e-250
_OF_A_REGIME = re.compile(r"regimes\.(?P<index>\d+)\.(?P<name>above|until)")
_RATE_STEP = 1.1  # a loss is so steep in a rate or a count that doubling it may leave nothing to measure
_LEAST_SHARE = 1e-30  # of the starting value: stands for 0 where a model cannot have 0
_CLEARANCE = 1e-6  # the relative distance kept from a neighbouring threshold, which may not be reached
_BANDS = 10  # times the narrowest that a record allows, since a search plays it many times
_USABLE = (1e-60, 1e60)  # a search from such a value stays within the sizes that a model's numbers may have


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
    def role(self) -> Role:
        """What the key does to the level."""
        return role_of(self.vary)

    @property
    def is_at_least(self) -> bool:
        """Whether the target is the least that the quantity may be, as for a throughput, and not the most."""
        return self.quantity.measure == AT_LEAST

    def gauge(self, value: float) -> float:
        """Turn the quantity into what the search keeps low, or back: itself, or for a least value its reciprocal."""
        if not self.is_at_least:
            return value
        return 1 / value if value > 0 else math.inf

    @property
    def stated(self) -> float:
        """The target as the user gave it. `target` and `rises` are those of its gauge."""
        return float(f"{self.gauge(self.target):.15g}") if self.is_at_least else self.target

    @property
    def is_quantile(self) -> bool:
        """Whether the value sought is the level that an infinite buffer seldom passes."""
        return _is_quantile(self.vary, self.quantity)

    def quantity_at(self, value: float) -> Quantity:
        return Quantity(self.quantity.measure, "sf", value) if self.is_quantile else self.quantity

    def changes_at(self, value: float) -> dict[str, float]:
        return {self.key: math.inf if self.is_quantile else value}

    def model_at(self, value: float) -> Model:
        """Return the user's model with this value."""
        return self.variants.build(self.changes_at(value))

    def measured_at(self, value: float) -> Model:
        """Like `model_at`, but with only what the quantity depends on."""
        if self.quantity.is_from_start or self.variants.is_recorded:
            return self.model_at(value)
        model = self.variants.build_steady(self.changes_at(value))
        if model.is_unstable(self.quantity.measure):  # a part may be, in a model that stands
            raise UnstableError(model.why_not(self.quantity.measure))
        return model

    @property
    def when_unstable(self) -> float:
        """What stands for the quantity where the level grows without bound: never empty, and else too high."""
        is_of_the_bottom = self.quantity.declared.name in ("p_empty", *SHORTFALLS)
        return 0.0 if is_of_the_bottom or self.quantity.is_lower_side else math.inf


def pose(variants: Variants, vary: str, quantity: Quantity, target: float, *, replayed: bool = False) -> Question:
    """Check a question, and work out where to search. What is `replayed` is finite, and so can meet a target of 0."""
    vary = re.sub(r"\[(\d+)\]", r".\1", str(vary).strip().lower())
    if vary == "start":
        vary = START
    role = role_of(vary)
    vary = variants.by_index(vary)
    key = variants.real_key(vary)
    if quantity.part:
        quantity = quantity.on(_sample(variants, key, role))
    _check_target(vary, quantity, target, may_be_zero=replayed or variants.is_recorded)
    if _is_quantile(vary, quantity):
        if key == "top_level":
            raise UsageError("a qbd has no infinite buffer; size it for p_full or loss_fraction")
        span = Span(start=_usable(variants.given(key)))
        return Question(variants, vary, key, quantity, target, span=span, rises=False, is_monotone=True)
    if role == "start" and not (quantity.is_from_start or variants.is_recorded):
        raise UsageError(
            f"{quantity.measure} belongs to the long run, which does not depend on {START}; "
            "size for a measure from the start, such as time_to_empty<3600"
        )
    if key == "input_rates":
        variants.require_one_rate(key, asked=key)
    is_a_term = re.fullmatch(r"(supply|demand)(\.\d+)?", key) and variants.has(key.partition(".")[0])
    if is_a_term and variants.given(key) is None:
        raise UsageError(f"{key} is not a constant; size a scale, such as {key.partition('.')[0]}.0.scale")
    is_rising = rises(vary, quantity)
    sample = _sample(variants, key, role)
    _require_measure(sample, quantity)
    if key.endswith(("capacity", "output_rates")) and {"capacity", "output_rates"}.isdisjoint(sample.to_keys()):
        raise UsageError("the model has net rates only, and so no capacity; sweep one of its rates instead")
    span, floor = _span(variants, key, role, sample)
    acts_on_driver = sample.reacts or Feature.EMPTY_GENERATOR in sample.features
    return Question(
        variants,
        vary,
        key,
        quantity,
        1 / target if quantity.measure == AT_LEAST else target,
        span=span,
        rises=is_rising,
        is_monotone=is_rising is not None and not acts_on_driver,
        floor=floor,
        notes=_notes(variants, vary, key, quantity, sample),
    )


def _is_quantile(vary: str, quantity: Quantity) -> bool:
    part = f"{quantity.part}." if quantity.part else ""
    return vary == f"{part}buffer" and str(quantity) == f"{part}level"


def _check_target(vary: str, quantity: Quantity, target: float, *, may_be_zero: bool) -> None:
    require_sizable(quantity)
    measure = quantity.declared
    if measure.is_distribution and not quantity.is_chance and not _is_quantile(vary, quantity):
        example = "<3600" if measure.is_passage_time else ">5"
        raise UsageError(f"give the point of the tail, as in {quantity.measure}{example}")
    limit = math.inf if measure.type == "number" else 1
    if not (_SMALLEST_TARGET <= target < limit or (target == 0 and may_be_zero)):
        least = "0 or more" if may_be_zero else "above 0 (1e-250 at least)"
        raise UsageError(f"the target must be {least} and, for a probability, below 1, not {target:g}")


def _sample(variants: Variants, key: str, role: Role) -> Model:
    """Return one of the candidates. The source's own value of the key need not make a model."""
    if key == "top_level" or role == "count":
        return variants.build({key: 1})
    if role == "buffer":
        return variants.build({key: _limits.LARGEST})
    if role == "start" or (variants.is_recorded and role in ("inflow", "outflow")):
        return variants.build({key: 0.0})
    try:
        return variants.build({})
    except ModelError:
        if role not in ("outflow", "inflow"):
            raise
    return variants.build({key: _limits.LARGEST / 10 if role == "outflow" else 0.0})


def _require_measure(sample: Model, quantity: Quantity) -> None:
    reason = sample.why_not(quantity.measure)
    is_listed = quantity.measure in sample.vocabulary
    if reason and is_listed and "top" in quantity.declared.needs and sample.top_of(quantity.measure) == math.inf:
        raise UsageError("the buffer is infinite, so nothing is lost; give a buffer (--buffer), or size for a tail")
    # What else a model may lack can change with the key, and is left to the solver.
    if reason and (quantity.is_from_start or not is_listed):
        raise UsageError(f"{quantity.measure} is not applicable: {reason}")


def _span(variants: Variants, key: str, role: Role, sample: Model) -> tuple[Span, str]:
    """Return the values that make a model, and what sets the lowest of them, if that is not 0."""
    given = _usable(variants.given(key))
    if key == "top_level":
        return Span(low=1, high=_limits.TOP_LEVEL, start=given, whole=True), ""
    if role == "count":
        return Span(low=1, high=_limits.SOURCES, start=given, step=_RATE_STEP, whole=True), ""
    if role in ("outflow", "inflow", "power", "machine"):
        return Span(low=0.0 if variants.is_recorded else given * _LEAST_SHARE, start=given, step=_RATE_STEP), ""
    if not isinstance(sample, FluidModel):
        return Span(start=given), ""
    if role == "start":
        return Span(high=sample.top, start=sample.top / 2 if sample.top < math.inf else given), ""
    if found := _OF_A_REGIME.fullmatch(key):
        return _span_of_threshold(sample, int(found["index"]), found["name"], given), ""
    floors = [(0.0, "")]
    if sample.reacts or Feature.NOISE in sample.features:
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
    narrowest = sample.narrowest_band if isinstance(sample, Recorded) else 0.0
    band = min(_BANDS * narrowest, own.above - (own.until or 0.0))
    if name == "until":
        return Span(high=own.above - max(_CLEARANCE * own.above, band), start=_usable(own.above / 2))
    below = max(settings[index].above, -math.inf if own.until is None else own.until)
    low = 0.0 if below < 0 else below + max(_CLEARANCE * max(below, given), band * (below == own.until))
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


def with_units(text: str, units: Units) -> Quantity:
    """Read a quantity of a record, whose point may have a unit: "time_to_empty<12h"."""
    found = re.fullmatch(r"(?P<measure>[\w\s]+)(?P<relation>[<>]=?)(?P<point>.+)", str(text))
    if found is None or split(found["point"]) is None:
        return Quantity.named(text)
    bare = bare_time if Quantity.named(found["measure"]).declared.unit == "time" else units.bare_volume
    return Quantity.named(f"{found['measure']}{found['relation']}{bare(found['point'])!r}")
