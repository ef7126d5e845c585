"""Sizing from a trace: by its own replay where it can show the target, and by the fitted model beyond that.

A fitted Markov model often misses the replay's need by a factor of two or more, either way. So it answers only what the
trace cannot, and the result says how far the trace itself can be trusted.
"""

import math
from dataclasses import replace
from pathlib import Path

from fluidq._errors import FluidqError, UnstableError, UsageError
from fluidq._quantities import Quantity
from fluidq._search import ACCURACY, Reading, Span, find_edge
from fluidq.analytic import solve
from fluidq.models import Model
from fluidq.plan._question import LOSSES, Question, pose
from fluidq.plan._sizing import Evidence, Played, Sizing
from fluidq.plan._solved import size_by_solving
from fluidq.plan._variants import Variants
from fluidq.plan.from_trace import _cautions
from fluidq.traces import Fit
from fluidq.traces.replay import Overflows, Replay

_REPLAYED = (*LOSSES, "level", "delay")
_CHECKED_SHARE = 1e-3  # the target at which the model is held against the trace before it extrapolates
_PART_STEP = 1.3  # the first step from the whole trace's need towards a part's


def size_from_trace(
    fitted: Fit, vary: str, quantity: Quantity, target: float, *, capacity: float | None, buffer: float | None
) -> Sizing:
    """Size a fit's trace. `capacity` and `buffer`, if given, replace those that the fit was made with."""
    record = fitted.record
    replay = Replay(record.rates, record.bin_width)
    capacity = record.capacity if capacity is None else capacity
    variants = Variants(fitted.model)
    variants.fix("buffer", record.buffer if buffer is None else buffer)
    if capacity is not None:
        variants.fix("capacity", capacity)
    if quantity.measure not in _REPLAYED or quantity.is_lower_side:
        raise UsageError(f"a trace is sized for {', '.join(LOSSES)}, level>X or delay>X, and not for {quantity}")
    question = pose(variants, vary, quantity, target)
    player = _Player(question, replay)

    replay_need = player.need(replay, target)
    is_shown = target >= replay.rarest(quantity.measure)
    model_need = _model_need(question, replay_need) if is_shown else _extrapolated(question, replay_need)
    value = replay_need if is_shown or model_need is None else max(replay_need, model_need)
    model = _model_at(question, value)
    achieved = player.measure(replay, value) if is_shown else question.quantity_at(value).of(solve(model)).value

    overflows = player.overflows(replay_need)
    reading = tuple(note for note in fitted.notes if not note.startswith("No capacity was given"))
    evidence = Evidence(
        replay_need=replay_need,
        model_need=model_need,
        halves=player.needs_of_parts(2, replay_need),
        quarters=player.needs_of_parts(4, replay_need),
        overflows=overflows.number,
        largest_share=overflows.largest,
        largest_time=overflows.time,
        played=Played(Path(record.origin).name, reading, replay, *player.setting(value)),
    )
    compared = _cautions.Comparison(target, replay_need, model_need) if is_shown else _checked(player)
    warnings = _cautions.warnings(question, evidence, compared, is_shown=is_shown)
    if capacity is None and question.vary == "buffer":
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
        notes=tuple(_cautions.notes(question, evidence)),
        warnings=tuple(warnings),
    )


class _Player:
    """Replays a trace, or a part of it, at the values of one question's key."""

    def __init__(self, question: Question, replay: Replay) -> None:
        self.question = question
        self.replay = replay
        self.capacity = question.variants.given("output_rates") or replay.mean_rate
        buffer = question.variants.given("buffer")
        self.buffer = math.inf if buffer is None or question.is_quantile else buffer

    def setting(self, value: float) -> tuple[float, float]:
        """Return the capacity and the buffer for a value of the key."""
        if self.question.vary == "capacity":
            return value, self.buffer
        return self.capacity, self.buffer if self.question.is_quantile else value

    def measure(self, replay: Replay, value: float) -> float:
        quantity = self.question.quantity_at(value)
        capacity, buffer = self.setting(value)
        return replay.measure(quantity.measure, capacity, buffer, quantity.cut)

    def need(self, replay: Replay, target: float, near: float = 0.0) -> float:
        """Return the least value at which a replay meets a target. Some value always does, as a trace is finite."""
        if near > 0:
            span = Span(start=near, step=_PART_STEP)
        elif self.question.vary == "capacity":
            span = Span(start=self.replay.mean_rate)
        else:
            span = Span(start=self.replay.mean_rate * replay.width)
        if self.question.vary == "capacity":
            span = span._replace(low=self.replay.mean_rate * ACCURACY**2)  # a model cannot have the capacity 0
        edge = find_edge(lambda value: Reading(self.measure(replay, value)), target, span)
        assert edge.meets is not None
        return edge.meets

    def needs_of_parts(self, count: int, near: float) -> tuple[float, ...]:
        if len(self.replay.rates) < count:
            return ()
        return tuple(self.need(part, self.question.target, near) for part in self.replay.parts(count))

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
    measure = question.quantity.measure
    usual = _CHECKED_SHARE * replay.mean_rate if measure == "loss_rate" else _CHECKED_SHARE
    target = max(usual, replay.rarest(measure))
    replay_need = player.need(replay, target)
    return _cautions.Comparison(target, replay_need, _model_need(replace(question, target=target), replay_need))


def _model_at(question: Question, value: float) -> Model:
    """Return the fitted model with this value. An unstable one is a model only with a start: empty, like the replay."""
    try:
        return question.model_at(value)
    except UnstableError:
        return question.variants.build(question.changes_at(value) | {"start": {"level": 0.0}})
