"""From a question and a way to measure to the value that answers it, or to the reason why none does."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fluidq._errors import ModelError, SolverError, UsageError
from fluidq._progress import progress_bar
from fluidq._search import Edge, Reading, Span, find_edge
from fluidq.plan._question import Question

_SURVEYED = 25  # values at which a measure that need not be monotone is looked at
_SURVEY_REACH = 16.0  # an unbounded key is surveyed from its value over this to its value times this
_NEXT_TO_NOTHING = 1e-20  # of the key's own value: only a search that went all the way down ends lower
_DIP_STEP, _DIP_STEPS = 1.4, 30  # a factor that seldom steps over a dip, and enough of them to reach 20,000 times
_USUAL_READINGS = 8  # of a search, for the progress bar


class Answer(NamedTuple):
    """The `edge` that was found, whether its value is the `greatest` that meets the target, and what to say of it."""

    edge: Edge
    greatest: bool
    notes: tuple[str, ...]


def answer(question: Question, read: Callable[[float], Reading]) -> Answer:
    """Search the question's span. `read` is called once for each value."""
    readings: dict[float, Reading] = {}
    with progress_bar("Sizing") as show:

        def remembered(value: float) -> Reading:
            if value not in readings:
                readings[value] = read(value)
                show(len(readings) / (len(readings) + _USUAL_READINGS / 2))
            return readings[value]

        if question.is_monotone:
            greatest = bool(question.rises)
            edge = find_edge(remembered, question.target, question.span, greatest=greatest)
            found = Answer(edge, greatest, ()) if edge.meets is not None else _past_a_dip(question, remembered, edge)
        else:
            found = _after_a_survey(question, remembered)
    return found._replace(notes=(*question.notes, *_about_the_end(question, found), *found.notes))


def unreachable(question: Question, best: float, cause: str = "") -> UsageError:
    """Return the error for a target that no value meets."""
    quantity = question.quantity
    reasons = [cause, *question.notes]
    if question.vary == "buffer" and quantity.is_from_start and not question.notes:
        reasons.append("The starting level stays as it is; vary start.level, or let the model start full.")
    way = "up" if question.is_at_least else "down"
    return UsageError(
        f"no {question.vary} brings {quantity} {way} to {question.stated:g}; the best possible is "
        f"{question.gauge(best):.6g}. "
        f"{' '.join(filter(None, reasons))}".rstrip()
    )


def _about_the_end(question: Question, found: Answer) -> list[str]:
    """Say so if the span, and not the target, decided."""
    value = found.edge.meets
    if value is None:
        return []
    if 0 < value < _NEXT_TO_NOTHING * question.span.start and not found.greatest:
        return [f"The target is met with any {question.vary} above 0, however small."]
    if found.edge.fails is not None:
        return []
    if found.greatest and question.span.high == math.inf:
        raise UsageError(f"every {question.vary} keeps {question.quantity} below {question.target:g}; none is greatest")
    if found.greatest:
        return [f"The model can have no greater {question.vary}."]
    if question.floor:
        return [f"The target is met with room to spare, but a buffer cannot be smaller than {question.floor}."]
    return []


def _past_a_dip(question: Question, read: Callable[[float], Reading], in_vain: Edge) -> Answer:
    """Before giving up, follow the measure the other way for as long as it falls.

    A share, or a law over drops of fluid, may first fall with a key that adds to what it is a share of.
    """
    span, greatest = question.span, bool(question.rises)
    value = min(max(span.start, span.low), span.high)
    with suppress(ModelError, SolverError):
        for _ in range(_DIP_STEPS):
            further = float(f"{value * _DIP_STEP if greatest else value / _DIP_STEP:.4g}")
            further = min(max(math.ceil(further) if span.whole else further, span.low), span.high)
            if not read(further).value < read(value).value:
                break
            if read(further).value <= question.target:
                edge = find_edge(read, question.target, span._replace(start=further), greatest=greatest)
                return Answer(edge, greatest, (f"The target is missed at {question.vary} = {value:g} too.",))
            value = further
    return Answer(in_vain, greatest, ())


def _after_a_survey(question: Question, read: Callable[[float], Reading]) -> Answer:
    """Look over the whole span first, and go on only if the measure crosses the target at most once."""
    span = question.span
    survey = _surveyed(read, _grid(span, span.start))
    greatest = _rises(question, survey)
    edge = find_edge(read, question.target, span, greatest=greatest, known=survey)
    if edge.meets is not None and edge.fails is not None and not min(survey) <= edge.meets <= max(survey):
        survey |= _surveyed(read, _grid(span, edge.meets))
        _rises(question, survey)
    note = (
        f"In such a model {question.quantity} need not move one way with {question.vary}. At {len(survey)} values "
        f"from {min(survey):.3g} to {max(survey):.3g} it crosses the target no more than once."
    )
    return Answer(edge, greatest, (note,))


def _grid(span: Span, centre: float) -> list[float]:
    if span.high < math.inf:
        values = np.linspace(span.low, span.high, _SURVEYED)
    else:
        values = span.low + centre * np.geomspace(1 / _SURVEY_REACH, _SURVEY_REACH, _SURVEYED)
        if span.low == 0 or span.low > centre / _SURVEY_REACH**2:
            values = np.append(span.low, values)
    return [min(max(float(f"{value:.4g}"), span.low), span.high) for value in values]


def _surveyed(read: Callable[[float], Reading], values: Iterable[float]) -> dict[float, float]:
    """Return the measure at each value that makes a model which can be solved."""
    survey = {}
    refusal: Exception | None = None
    for value in values:
        try:
            survey[value] = read(value).value
        except (ModelError, SolverError) as error:
            refusal = error
    if refusal is not None and len(survey) < _SURVEYED / 2:
        raise refusal
    return survey


def _rises(question: Question, survey: dict[float, float]) -> bool:
    """Say whether the measure rises through the target, and refuse one that crosses it more than once."""
    values = sorted(survey)
    meets = {value: survey[value] <= question.target for value in values}
    crossings = [(lower, upper) for lower, upper in pairwise(values) if meets[lower] != meets[upper]]
    if len(crossings) > 1:
        places = " and ".join(f"between {lower:.4g} and {upper:.4g}" for lower, upper in crossings[:3])
        raise UsageError(
            f"{question.quantity} does not move one way with {question.vary}: it crosses {question.target:g} {places}. "
            f"So no single value answers; sweep {question.vary} to see the curve"
        )
    if crossings:
        return meets[values[0]]
    if question.rises is not None:
        return question.rises
    return survey[values[-1]] > survey[values[0]]
