"""The command `solve`."""

import math
from collections.abc import Iterator
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

import fluidq
from fluidq._errors import FluidqError
from fluidq.cli import _options as shared
from fluidq.cli._terminal import complain, say, say_json, say_table

if TYPE_CHECKING:
    from fluidq.analytic import Solution
    from fluidq.models import Model

# The loss and the shortfall are easily taken for each other.
_SIDES = {
    **dict.fromkeys(("loss_rate", "loss_fraction"), "spilt"),
    **dict.fromkeys(("shortfall_rate", "shortfall_fraction", "p_shortfall", "failed_steps"), "unmet"),
}


def solve(
    model: shared.Model,
    method: shared.Method = None,
    tol: shared.Tol = None,
    at: shared.At = None,
    as_json: shared.Json = False,
) -> None:
    """Print a model's solved measures."""
    import_module("numpy")  # at the end of a long chain of imports, CPython takes half as long again over it
    from fluidq._progress import progress_bar

    points = shared.numbers(at, "--at") if at else []
    with progress_bar("Solving"):  # many measures may each be quick, and yet be slow together
        solution = fluidq.solve(shared.located(model), method=method, tol=tol)
        absent = {name: reason for name in solution.model.vocabulary if (reason := solution.why_not(name))}
        answers = {name: _answer(solution, name, points) for name in solution.model.vocabulary if name not in absent}
        details = solution.details
    for warning in solution.model.warnings:
        complain(f"Warning: {warning}")
    if as_json:
        say_json(_as_json(solution, answers, absent) | {"details": details})
    else:
        facts = ", ".join(f"{key.replace('_', ' ')} {_short(value)}" for key, value in details.items())
        say(f"{solution.model.name or model}: by {solution.method}" + (f" ({facts})" if facts else ""))
        _say_answers(solution, answers, absent)


class _Answer(NamedTuple):
    """A number or a mean, and its `error`. `tails` holds `at`, `sf` and `error`, if points were asked for.

    `ever` is the chance, with its error, that a time comes at all, if it may not.
    """

    is_mean: bool
    value: float
    error: float
    tails: dict[str, Any]
    ever: tuple[float, float] | None


def _answer(solution: "Solution", name: str, points: list[float]) -> _Answer:
    summary = solution.summary(name)
    is_mean = fluidq.measures.measure_of(name).is_distribution
    tails = {}
    if is_mean and points and not solution.is_deferred(name):
        try:
            tails = {"at": points, "sf": getattr(solution, name).sf(points), "error": solution.error(name, points)}
        except FluidqError as error:
            complain(f"{name}: {error}")
    limit = getattr(solution, name).at_infinity if is_mean and summary.value == math.inf else None
    ever = (limit.cdf, limit.error) if limit and limit.sf > 0 else None
    return _Answer(is_mean, summary.value, summary.error, tails, ever)


def _say_answers(solution: "Solution", answers: dict[str, _Answer], absent: dict[str, str]) -> None:
    if solution.approximate:
        say("This solution is approximate. Each error is the one that the method states; `validate` measures it.")
    say()
    rows = [row for name, answer in answers.items() for row in _rows(solution, name, answer)]
    error = "stated error" if solution.approximate else "error"
    say_table(("measure", "value", error, ""), rows, digits=5 if solution.approximate else 10)
    for reason in dict.fromkeys(absent.values()):
        say(f"Not applicable: {', '.join(name for name in absent if absent[name] == reason)} ({reason}).")
    for note in solution.model.notes:
        say(note)


def _rows(solution: "Solution", name: str, answer: _Answer) -> Iterator[tuple[str, float, str, str]]:
    """The last cell says what the row is in a person's terms: its unit, its side, and its part's own name."""
    model = solution.model
    error = format(answer.error, ".2g" if solution.approximate else ".0e") if answer.error >= 0 else "not computed"
    words = (_name_of_part(model, name), model.show(name, answer.value), _SIDES.get(name.rpartition(".")[2]))
    yield f"mean {name}" if answer.is_mean else name, answer.value, error, " ".join(filter(None, words))
    if answer.ever:
        yield f"P({name} < inf)", answer.ever[0], f"{answer.ever[1]:.0e}", "the chance that it ever comes"
    if tails := answer.tails:
        for point, chance, doubt in zip(tails["at"], tails["sf"], tails["error"], strict=True):
            yield f"P({name} > {point:g})", float(chance), f"{doubt:.0e}", ""


def _name_of_part(model: "Model", path: str) -> str | None:
    group, _, index = fluidq.measures.part_of(path).partition(".")
    return model.parts[group][int(index)] if group else None


def _as_json(solution: "Solution", answers: dict[str, _Answer], absent: dict[str, str]) -> dict[str, Any]:
    found: dict[str, Any] = {"format": "fluidq solution", "version": 1, "method": solution.method}
    for name in solution.model.vocabulary:
        if name in answers:
            answer = answers[name]
            ever = {"ever": answer.ever[0]} if answer.ever else {}
            found[name] = {"mean": answer.value, **ever, **answer.tails} if answer.is_mean else answer.value
        elif solution.model.never_loses(name):
            found[name] = 0.0
    errors = {name: answer.error for name, answer in answers.items()}
    return found | {"approximate": solution.approximate, "errors": errors, "not_applicable": absent}


def _short(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:.6g}"
