"""What is said of an answer from a trace: the figures that stand beside it, and the reasons to doubt it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from fluidq._units import show_time
from fluidq.plan._directions import LOSSES
from fluidq.plan._question import Question
from fluidq.plan._sizing import Evidence

_NOTABLE_RATIO = 1.5  # two needs that differ by more would lead to different purchases
_DECIDING_SHARE = 0.5  # a burst with more of the measure than all others together decides the answer
_FEW_OVERFLOWS = 10  # a sum of fewer is uncertain by half of itself or more
Show = Callable[[float], str]  # puts a need in a person's unit


class Comparison(NamedTuple):
    """What the replay and the fitted model need for one target."""

    target: float
    replay_need: float
    model_need: float | None


def notes(question: Question, evidence: Evidence, show: Show) -> list[str]:
    """Return the figures that stand beside the answer."""
    model = "has no answer" if evidence.model_need is None else f"needs {show(evidence.model_need)}"
    lines = [f"The replay needs {show(evidence.replay_need)}, and the fitted model {model}."]
    if evidence.halves and evidence.quarters:
        halves, quarters = (_listed([*map(show, needs)]) for needs in (evidence.halves, evidence.quarters))
        lines.append(f"The halves need {halves}, and the quarters {quarters}.")
    if evidence.overflows == 1:
        lines.append(f"The replay's need rests on 1 {_episode(question)}.")
    elif evidence.overflows:
        lines.append(f"The replay's need rests on {evidence.overflows:,} separate {_episode(question)}s.")
    return lines


def warnings(question: Question, evidence: Evidence, compared: Comparison, show: Show, *, is_shown: bool) -> list[str]:
    """Return the reasons to doubt the answer, the gravest first."""
    if is_shown and evidence.replay_need == 0 and question.vary == "buffer":
        return []
    found = [
        overload := _overload(question, evidence),
        _few_bursts(question, evidence),
        _unequal_halves(question, evidence, show),
        "" if overload else _poor_model(question, compared, show, is_shown=is_shown),
    ]
    return [warning for warning in found if warning]


def extrapolation(evidence: Evidence, rarest: float, length_needed: str) -> str:
    """Say that the target is rarer than the trace can show."""
    if evidence.model_need is not None and evidence.model_need >= evidence.replay_need:
        source = "The fitted model gives the answer."
    else:
        source = "The fitted model asks for less than the trace itself needs, so take the answer as a lower bound."
    return (
        f"This is an extrapolation: the trace cannot show a target below {rarest:.2g}, and this one needs about "
        f"{length_needed}. {source}"
    )


def _overload(question: Question, evidence: Evidence) -> str:
    """Overload is no fault if the target allows the excess to be lost for ever."""
    played = evidence.played
    excess = played.replay.mean_rate - played.capacity
    allowed = {"loss_fraction": played.replay.mean_rate, "loss_rate": 1}.get(question.quantity.measure, 0)
    is_sustained = excess <= allowed * question.target or question.vary == "buffer"
    if excess < 0 or (is_sustained and evidence.model_need is not None):
        return ""
    return (
        f"The capacity, {played.capacity:.4g}, is not above the mean rate, {played.replay.mean_rate:.4g}. The backlog "
        "grows for as long as such a trace lasts, so the answer holds for no longer one."
    )


def _few_bursts(question: Question, evidence: Evidence) -> str:
    if evidence.replay_need == 0 or evidence.overflows == 0:
        return ""
    advice = "Another trace may need much more, or much less."
    if evidence.largest_share > _DECIDING_SHARE:
        return (
            f"One burst decides the replay's need: the {_episode(question)} {show_time(evidence.largest_time)} into "
            f"the trace makes up {evidence.largest_share:.0%} of {question.quantity}. {advice}"
        )
    if evidence.overflows < _FEW_OVERFLOWS:
        return f"Only {evidence.overflows} bursts decide the replay's need. {advice}"
    return ""


def _unequal_halves(question: Question, evidence: Evidence, show: Show) -> str:
    if not evidence.halves or not _differ(*evidence.halves):
        return ""
    first, second = evidence.halves
    return (
        f"The two halves of the trace disagree: the first needs a {question.vary} of {show(first)}, and the second "
        f"{show(second)}. The next stretch may differ as much."
    )


def _poor_model(question: Question, compared: Comparison, show: Show, *, is_shown: bool) -> str:
    if compared.model_need is None or not _differ(compared.model_need, compared.replay_need):
        return ""
    advice = "Do not size from the model." if is_shown else "Its extrapolation may be off by as much, or more."
    return (
        f"The fitted model does not match the trace: for {question.quantity} = {compared.target:.2g} it needs a "
        f"{question.vary} of {show(compared.model_need)}, and the replay {show(compared.replay_need)}. {advice}"
    )


def _differ(first: float, second: float) -> bool:
    return max(first, second) > _NOTABLE_RATIO * min(first, second)


def _episode(question: Question) -> str:
    return "overflow" if question.quantity.measure in LOSSES else "excursion"


def _listed(needs: Sequence[str]) -> str:
    *others, last = needs
    return f"{', '.join(others)} and {last}"
