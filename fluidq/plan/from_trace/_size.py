"""Sizing from a trace: by its own replay where it can show the target, and by the fitted model beyond that.

A fitted Markov model often misses the replay's need by a factor of two or more, either way. So it answers only what the
trace cannot, and never for a trace with nights or seasons. The result says how far the trace itself can be trusted.
"""

import math
from dataclasses import replace
from pathlib import Path

from fluidq._errors import FluidqError, UnstableError, UsageError
from fluidq._quantities import Quantity
from fluidq._search import ACCURACY, Reading, Span, find_edge
from fluidq._units import Units
from fluidq.analytic import solve
from fluidq.models import Model
from fluidq.plan._directions import LOSSES
from fluidq.plan._question import Question, pose, with_units
from fluidq.plan._sizing import Evidence, Played, Sizing
from fluidq.plan._solved import size_by_solving
from fluidq.plan._variants import Variants
from fluidq.plan.from_trace import _cautions
from fluidq.traces import Fit, Scale
from fluidq.traces.replay import Overflows, Replay

_REPLAYED = (*LOSSES, "level", "delay")
_CHECKED_SHARE = 1e-3  # the target at which the model is held against the trace before it extrapolates


def size_from_trace(
    fitted: Fit,
    vary: str,
    measure: str,
    target: float,
    *,
    capacity: float | str | None,
    buffer: float | str | None,
) -> Sizing:
    """Size a fit's trace. `capacity` and `buffer`, if given, replace those that the fit was made with."""
    trace = fitted.record
    record = trace.measured
    units = Units(record.unit, record.per)
    quantity = with_units(measure, units)
    scale = Scale(record)
    replay = Replay.of(record, trace.bin_width)
    variants = Variants(fitted.model)
    variants.fix("buffer", trace.buffer if buffer is None else scale.bare_volume(buffer))
    output = trace.capacity if capacity is None else scale.bare_rate(capacity)
    if output is not None:
        variants.fix("capacity", output)
    _require_replayed(quantity, replay)
    question = pose(variants, vary, quantity, target, replayed=True)
    player = _Player(question, replay, scale)

    replay_need = player.need(replay, target)
    is_shown = not 0 < target < player.rarest
    if not is_shown:
        _require_no_cycle(fitted, player)
    model_need = _model_need(question, replay_need) if is_shown else _extrapolated(question, replay_need)
    value = replay_need if is_shown or model_need is None else max(replay_need, model_need)
    model = _model_at(question, player.setting(value)[0] if question.vary == "capacity" else value)
    achieved = player.measure(replay, value) if is_shown else question.quantity_at(value).of(solve(model)).value

    overflows = player.overflows(replay_need)
    reading = tuple(note for note in fitted.notes if not note.startswith("No capacity was given"))
    evidence = Evidence(
        replay_need=replay_need,
        model_need=model_need,
        halves=player.needs_of_parts(2),
        quarters=player.needs_of_parts(4),
        overflows=overflows.number,
        largest_share=overflows.largest,
        largest_time=overflows.time,
        played=Played(Path(record.origin).name, reading, replay, *player.setting(value), units),
    )
    compared = _cautions.Comparison(target, replay_need, model_need) if is_shown else _checked(player)
    warnings = [
        *scale.doubts_about(capacity),
        *record.warnings(
            lambda each: replay_need if each is record else player.need(Replay.of(each, trace.bin_width), target),
            lambda need: f"a {question.vary} of {player.show(need)}",
        ),
        *([] if is_shown else [_cautions.extrapolation(evidence, player.rarest, player.length_needed)]),
        *_cautions.warnings(question, evidence, compared, player.show, is_shown=is_shown),
    ]
    if output is None and question.vary == "buffer":
        warnings.insert(0, f"No capacity was given, so this is for the fitted model's {evidence.played.capacity:.6g}.")
    return Sizing(
        value=value,
        vary=question.vary,
        measure=str(question.quantity_at(value)),
        target=target,
        achieved=achieved,
        model=model,
        basis="replay" if is_shown else "extrapolation",
        trace=evidence,
        notes=tuple(_cautions.notes(question, evidence, player.show)),
        warnings=tuple(warnings),
        shown=player.show(value) if record.unit else "",
    )


def _require_replayed(quantity: Quantity, replay: Replay) -> None:
    if quantity.measure not in _REPLAYED or quantity.is_lower_side:
        raise UsageError(
            f"a trace is sized for {', '.join(LOSSES)}, level>X or delay>X, and not for {quantity}; to size a store, "
            "give --supply COLUMN --demand COLUMN (the kind 'recorded')"
        )
    if quantity.measure == "p_full" and not replay.rates.any():
        raise UsageError(
            "packets fill a buffer only for an instant, so p_full is always 0; size for loss_fraction, or spread them "
            "over bins (--bin-width)"
        )


def _require_no_cycle(fitted: Fit, player: "_Player") -> None:
    from fluidq.records import cycles_in

    if cycles := cycles_in(fitted.record.measured):
        question = player.question
        raise UsageError(
            f"the trace is too short to show {question.quantity} = {question.target:g}: it shows nothing below "
            f"{player.rarest:.2g}, and that target needs about {player.length_needed}. A fitted model cannot stand in "
            f"for it, as it knows nothing of the {' and '.join(cycles)} cycle. A target of 0 gives what this "
            "trace needs"
        )


class _Player:
    """Replays a trace, or a part of it, at the values of one question's key."""

    def __init__(self, question: Question, replay: Replay, scale: Scale) -> None:
        from fluidq.records import finest_share, length_to_show

        self.question = question
        self.replay = replay
        self.capacity = question.variants.given("output_rates") or replay.mean_rate
        buffer = question.variants.given("buffer")
        self.buffer = math.inf if buffer is None or question.is_quantile else buffer
        self.show = scale.rate if question.vary == "capacity" else scale.volume
        # The whole of which a target is a share.
        self.whole = replay.mean_rate if question.quantity.measure == "loss_rate" else 1.0
        self.rarest = self.whole * finest_share(len(replay.rates))
        self.length_needed = length_to_show(question.target / self.whole or 1, len(replay.rates), replay.duration)

    def setting(self, value: float) -> tuple[float, float]:
        """Return the capacity and the buffer for a value of the key."""
        if self.question.vary == "capacity":
            return value or self.least_capacity, self.buffer
        return self.capacity, self.buffer if self.question.is_quantile else value

    def measure(self, replay: Replay, value: float) -> float:
        quantity = self.question.quantity_at(value)
        capacity, buffer = self.setting(value)
        return replay.measure(quantity.measure, capacity, buffer, quantity.cut)

    def need(self, replay: Replay, target: float) -> float:
        """Return the least value at which a replay meets a target. A trace is finite, so it may be 0."""
        measure = self.question.quantity.measure
        if self.question.vary == "capacity":
            span = Span(low=self.least_capacity, start=self.replay.mean_rate, high=self.replay.mean_rate / ACCURACY**2)
        elif measure in LOSSES:
            return replay.least_buffer(self.capacity, target, measure)
        else:
            span = Span(start=replay.peak(self.capacity) or 1.0)
        if self.measure(replay, span.low) <= target:
            return 0.0
        edge = find_edge(lambda value: Reading(self.measure(replay, value)), target, span)
        if edge.meets is None:
            raise UsageError(
                f"no capacity brings {self.question.quantity} down to {target:g}: packets arrive at once, and up to "
                f"{replay.packets.max():g} in one. Give a larger buffer, or spread them over bins (--bin-width)"
            )
        return edge.meets

    @property
    def least_capacity(self) -> float:
        """What stands for a capacity of 0, which a model cannot have."""
        return self.replay.mean_rate * ACCURACY**2

    def needs_of_parts(self, count: int) -> tuple[float, ...]:
        try:
            return tuple(self.need(part, self.question.target) for part in self.replay.parts(count))
        except UsageError:  # the packets of one part lose more than their share at any capacity
            return ()

    def overflows(self, need: float) -> Overflows:
        """Count just short of the need, for at the need itself the deciding burst may no longer overflow."""
        value = need * (1 - 2 * ACCURACY)
        quantity = self.question.quantity_at(value)
        capacity, buffer = self.setting(value)
        return self.replay.overflows(quantity.measure, capacity, buffer, quantity.cut)


def _near(question: Question, value: float) -> Question:
    """Return the question, with its search starting at a value if it can."""
    if value <= 0 or (question.vary == "capacity" and value < question.span.start):
        return question
    return replace(question, span=question.span._replace(start=value))


def _model_need(question: Question, near: float) -> float | None:
    if question.target == 0:  # no buffer is enough for every path of a model
        return None
    try:
        return size_by_solving(_near(question, near)).value
    except FluidqError:  # such as overload, which a finite trace survives and the model does not
        return None


def _extrapolated(question: Question, near: float) -> float:
    try:
        return size_by_solving(_near(question, near)).value
    except FluidqError as error:
        raise type(error)(
            f"the trace is too short to show {question.quantity} = {question.target:g}, and its fitted model has no "
            f"answer either: {error}"
        ) from None


def _checked(player: _Player) -> _cautions.Comparison:
    """Hold the model against the trace at a target that the trace can show."""
    question, replay = player.question, player.replay
    target = max(_CHECKED_SHARE * player.whole, player.rarest)
    replay_need = player.need(replay, target)
    return _cautions.Comparison(target, replay_need, _model_need(replace(question, target=target), replay_need))


def _model_at(question: Question, value: float) -> Model:
    """Return the fitted model with this value. An unstable one is a model only with a start: empty, like the replay."""
    try:
        return question.model_at(value)
    except UnstableError:
        return question.variants.build(question.changes_at(value) | {"start": {"level": 0.0}})
