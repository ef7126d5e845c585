"""The command `validate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import fluidq
from fluidq._errors import FluidqError, UsageError
from fluidq.cli import _options as shared
from fluidq.cli._terminal import complain, say, say_json, say_table

if TYPE_CHECKING:
    from fluidq.compare import Result

_SHOWN = 8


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
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
    checkpoint: shared.Checkpoint = None,
    out: shared.Out = Path("reports"),
    as_json: shared.Json = False,
) -> None:
    """Solve, simulate, compare, and write a report."""
    names = [*(models or ()), *(fluidq.examples.names() if every else ())]
    if not names:
        raise UsageError("give a model, or --all for the bundled examples, which `fluidq examples` lists")
    if (claims and solver) or (len(names) > 1 and (claims or checkpoint)):
        raise UsageError("--claims and --checkpoint take one model, and --claims does not go with --solver")
    loaded = [fluidq.load(shared.located(name)) for name in names]
    options: dict[str, Any] = {
        "seed": seed,
        "events": events,
        "alpha": alpha,
        "engine": engine,
        "method": method,
        "tol": tol,
    }
    results: dict[str, Result] = {}
    errors = {}
    with shared.executor_at(scheduler) as executor:
        for name, model in zip(names, loaded, strict=True):
            try:
                with shared.users_solver(solver) as function:
                    solution = _solved_by(function, model) if function else claims
                    result = fluidq.validate(
                        model, solution=solution, workers=workers, executor=executor, checkpoint=checkpoint, **options
                    )
            except FluidqError as error:
                if len(names) == 1:
                    raise
                complain(f"error: {name}: {error}")
                errors[name] = str(error)
                continue
            if not as_json:
                describe(result, brief=len(names) > 1)
            file = _unused(shared.stem(name), results)
            used = options | {"seed": result.seed, "events": result.events, "claims": claims, "solver": solver}
            results[file] = result
            fluidq.report.write(result, out / file, command=shared.command_line("validate", name, **used))
    verdict = min(
        (each.verdict for each in results.values()),
        key=("disagree", "inconclusive", "agree").index,
        default="inconclusive",
    )
    pages = [{**result.to_dict(), "report": str(out / file)} for file, result in results.items()] if as_json else []
    page = out / next(iter(results)) if len(names) == 1 else fluidq.report.write(results, out / "index.html")
    if as_json:
        say_json(
            pages[0]
            if len(names) == 1
            else {"verdict": verdict, "results": pages, "errors": errors, "report": str(page)}
        )
    else:
        say(f"Report: {page}")
    raise typer.Exit(2 if errors else shared.STATUS[verdict])


def _solved_by(function: Any, model: "fluidq.models.Model") -> Any:
    if (solution := function(model)) is None:
        raise UsageError("the solver returned None, so it does not cover this model")
    return solution


def _unused(stem: str, taken: dict[str, "Result"]) -> str:
    used = {"index.html", *map(str.lower, taken)}
    names = (f"{stem}{f'-{n}' * (n > 1)}.html" for n in range(1, len(used) + 2))
    return next(name for name in names if name.lower() not in used)


def describe(result: "Result", brief: bool = False) -> None:
    """Print a verdict: the failed checks, or else the numbers and means."""
    from fluidq.compare import label
    from fluidq.report.words import meaning, percent

    say(str(result))
    if not brief:
        failed = sorted((each for each in result.checks if each.status == "disagree"), key=lambda each: each.p_value)
        usual = [
            each
            for each in result.checks
            if each.status != "not applicable" and (each.statistic != "sf" or len(result.checks) < 20)
        ]
        rows = [
            (label(c), c.exact, c.estimate, c.low, c.high, percent(c.detectable), c.status)
            for c in failed[:_SHOWN] or usual
        ]
        say()
        say_table(("check", "solved", "simulated", "from", "to", "detects", "status"), rows)
        say(f"\n{meaning(result)}\nSeed {result.seed}, {result.events:,} events.")
