"""The command `validate`."""

import math
from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import fluidq
from fluidq._errors import FluidqError, UsageError
from fluidq.cli import _options as shared
from fluidq.cli._reports import write_report
from fluidq.cli._status import ERROR
from fluidq.cli._terminal import complain, say, say_json, say_table

if TYPE_CHECKING:
    from fluidq.compare import Check, Result
    from fluidq.models import Model

_FAILURES_SHOWN = 8
_MOST_SHOWN = 48
_FEW_CHECKS = 20  # up to so many are all shown; of more, the tails and the like are left to the report
_WORST_FIRST = ("disagree", "inconclusive", "agree")


def validate(
    models: Annotated[
        list[str] | None, typer.Argument(metavar="MODEL...", help="Files, or names of bundled examples.")
    ] = None,
    every: Annotated[bool, typer.Option("--all", help="Validate all the bundled examples.")] = False,
    seed: shared.Seed = None,
    events: shared.Events = None,
    alpha: Annotated[float, typer.Option(help="The most that the chance of a false alarm may be.")] = 0.01,
    engine: shared.Engine = "compiled",
    method: shared.Method = None,
    tol: shared.Tol = None,
    claims: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Test this table: measure, point, value, tolerance.")
    ] = None,
    solver: shared.Solver = None,
    rtol: shared.Rtol = 1e-3,
    atol: Annotated[float, typer.Option(help="An absolute difference that every claim is allowed.")] = 0.0,
    relation: Annotated[
        str, typer.Option(metavar="NAME", help="'equal', or 'upper' or 'lower' if the claims are bounds.")
    ] = "equal",
    points: Annotated[
        list[str] | None, typer.Option(metavar="MEASURE=X,Y,...", help="Test this function only here; may be repeated.")
    ] = None,
    path: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Test this path from another simulator: time and level.")
    ] = None,
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
    checkpoint: shared.Checkpoint = None,
    out: shared.Out = Path("reports"),
    as_json: shared.Json = False,
) -> None:
    """Solve, simulate, compare, and write a report."""
    from fluidq.files import require_writable

    names = [*(models or ()), *(fluidq.examples.names() if every else ())]
    if not names:
        raise UsageError("give a model, or --all for the bundled examples, which `fluidq examples` lists")
    is_alone = len(names) == 1
    if (claims and solver) or (not is_alone and (claims or checkpoint or path)):
        raise UsageError("--claims, --path and --checkpoint take one model, and --claims does not go with --solver")
    loaded = [fluidq.load(shared.located(name)) for name in names]
    require_writable(out / (f"{shared.stem(names[0])}.html" if is_alone else "index.html"), folder=False)
    options: dict[str, Any] = {
        "seed": seed,
        "events": events,
        "alpha": alpha,
        "engine": engine,
        "method": method,
        "tol": tol,
    }
    if claims or solver:
        options["rtol"] = rtol
    if atol:
        options["atol"] = atol
    if relation != "equal":
        options["relation"] = relation
    named = dict(map(_named_points, points)) if points else None
    options["path"] = path
    results: dict[str, Result] = {}
    pages: dict[str, str | None] = {}
    errors: dict[str, str] = {}
    with shared.executor_at(scheduler) as executor:
        for name, model in zip(names, loaded, strict=True):
            try:
                with shared.users_solver(solver) as function:
                    solution = _solved_by(function, model) if function else claims
                    result = fluidq.validate(
                        model,
                        solution=solution,
                        points=named,
                        workers=workers,
                        executor=executor,
                        checkpoint=checkpoint,
                        **options,
                    )
            except FluidqError as error:
                if is_alone:
                    raise
                complain(f"error: {name}: {error}")
                errors[name] = str(error)
                continue
            if not as_json:
                describe(result, brief=not is_alone)
            file = _unused(shared.stem(name), results)
            used = options | {"seed": result.seed, "events": result.events, "claims": claims, "solver": solver}
            used |= {"points": points} | ({"seed": None, "events": None, "engine": None} if path else {})
            results[file] = result
            pages[file] = write_report(result, out / file, shared.command_line("validate", name, **used))
    verdict = min((each.verdict for each in results.values()), key=_WORST_FIRST.index, default="inconclusive")
    page = next(iter(pages.values())) if is_alone else write_report(results, out / "index.html")
    if as_json:
        listed = [result.to_dict() | {"report": pages[file]} for file, result in results.items()]
        say_json(listed[0] if is_alone else {"verdict": verdict, "results": listed, "errors": errors, "report": page})
    elif page:
        say(f"Report: {page}")
    has_failed = bool(errors) or None in (page, *pages.values())
    raise typer.Exit(ERROR if has_failed else shared.STATUS[verdict])


def _named_points(text: str) -> tuple[str, list[float]]:
    measure, mark, points = text.partition("=")
    if not mark:
        raise UsageError(f"--points takes a measure and its points, as in level=10,20, not '{text:.40}'")
    return measure.strip(), shared.numbers(points, "--points")


def _solved_by(function: Callable[["Model"], Any], model: "Model") -> Any:
    solution = function(model)
    if solution is None:
        raise UsageError("the solver returned None, so it does not cover this model")
    return solution


def _unused(stem: str, taken: dict[str, "Result"]) -> str:
    """Return a name for a page that no other has, even where file names ignore case."""
    used = {"index.html", *map(str.lower, taken)}
    names = (f"{stem}.html" if number == 1 else f"{stem}-{number}.html" for number in count(1))
    return next(name for name in names if name.lower() not in used)


def describe(result: "Result", brief: bool = False) -> None:
    """Print a verdict and its seed and, unless `brief`, the failed checks or else the numbers and means."""
    from fluidq.report.words import is_of_users_claims, meaning, sample_of

    if brief:
        say(f"{result} (seed {result.seed})")
        return
    say(f"{result}\n")
    checks = _telling(result)
    heading = ["check", "claimed" if is_of_users_claims(result) else "solved", "simulated", "from", "to", "detects"]
    is_compared = any(not math.isnan(check.solved) for check in checks)
    if is_compared:
        heading = ["check", "claimed", "solved", "off by", "simulated", "detects"]
    if result.approximate:
        heading[-1] = "measured error"
    if checks:
        say_table([*heading, "status"], [_row(check, is_compared, result.approximate) for check in checks])
        is_drawn = result.engine != "path" and not any(check.sampling == "replay" for check in checks)
        sample = f"Seed {result.seed}, {result.events:,} events." if is_drawn else f"Against {sample_of(result)}."
        say(f"\n{meaning(result)}\n{sample}")


def _row(check: "Check", is_compared: bool, is_approximate: bool) -> list[str]:
    from fluidq.compare import label
    from fluidq.report.words import digits_of, measured_error, number, percent, status_of

    def shown(value: float) -> str:
        return number(value, digits_of(check)) or "-"

    if is_compared:
        figures = [shown(check.solved), number(check.relative_difference, 2) or "-", shown(check.estimate)]
    else:
        figures = [shown(check.estimate), shown(check.low), shown(check.high)]
    size = measured_error(check) if is_approximate else percent(check.detectable)
    return [label(check), shown(check.exact), *figures, size, status_of(check)]


def _telling(result: "Result") -> list["Check"]:
    """The failed checks, or else those worth a line. Of two checks of one claim, the sharper stands for both."""
    from fluidq.compare import label

    checks = [check for check in result.checks if check.status == "disagree"]
    has_failures = bool(checks)
    if not has_failures:
        checks = [check for check in result.checks if check.status != "not applicable"]
        if len(checks) >= _FEW_CHECKS:
            checks = [check for check in checks if check.statistic in ("value", "mean")] or checks[
                :: len(checks) // _FEW_CHECKS + 1
            ]
    sharpest: dict[tuple[str, float], Check] = {}
    for check in checks:
        claim = label(check), check.exact
        if claim not in sharpest or _bluntness(check) < _bluntness(sharpest[claim]):
            sharpest[claim] = check
    if has_failures:
        return sorted(sharpest.values(), key=_innocence)[:_FAILURES_SHOWN]
    return list(sharpest.values())[:_MOST_SHOWN]


def _bluntness(check: "Check") -> float:
    return check.detectable if check.detectable >= 0 else math.inf


def _innocence(check: "Check") -> tuple[float, float]:
    """The largest difference from fluidq's solution comes first, and then the smallest p-value."""
    return (
        -check.relative_difference if check.relative_difference >= 0 else 0.0,
        check.p_value if check.p_value >= 0 else 1.0,
    )
