"""The commands that give one side's answers, and the list of examples."""

from pathlib import Path
from typing import Annotated, Any

import typer

import fluidq
from fluidq._errors import FluidqError
from fluidq.cli import _options as shared
from fluidq.cli._terminal import complain, say, say_json, say_table


def solve(
    model: shared.Model,
    method: shared.Method = None,
    tol: shared.Tol = None,
    at: shared.At = None,
    as_json: shared.Json = False,
) -> None:
    """Print a model's exact measures."""
    points = shared.numbers(at, "--at") if at else []
    solution = fluidq.solve(shared.located(model), method=method, tol=tol)
    found: dict[str, Any] = {"format": "fluidq solution", "version": 1, "method": solution.method}
    rows, errors, absent = [], {}, {}
    for name, measure in fluidq.measures.MEASURES.items():
        if reason := solution._why_not(name):
            absent[name] = reason
            found |= {name: 0.0} if solution.model._never_loses(name) else {}
            continue
        value, errors[name] = solution._summary(name)
        rows.append(
            (
                "mean " * measure.is_distribution + name,
                value,
                f"{errors[name]:.0e}" if errors[name] >= 0 else "not computed",
            )
        )
        found[name] = {"mean": value} if measure.is_distribution else value
        if measure.is_distribution and points:
            try:
                tails, doubts = getattr(solution, name).sf(points), solution.error(name, points)
            except FluidqError as error:
                complain(f"{name}: {error}")
                continue
            found[name] |= {"at": points, "sf": tails, "error": doubts}
            rows += [
                (f"P({name} > {x:g})", float(p), f"{e:.0e}") for x, p, e in zip(points, tails, doubts, strict=True)
            ]
    if as_json:
        say_json(found | {"errors": errors, "not_applicable": absent, "details": solution.details})
        return
    details = ", ".join(f"{key.replace('_', ' ')} {value:.6g}" for key, value in solution.details.items())
    say(f"{solution.model.name or model}: by {solution.method}{f' ({details})' if details else ''}\n")
    say_table(("measure", "value", "error"), rows, 10)
    for reason in dict.fromkeys(absent.values()):
        say(f"Not applicable: {', '.join(name for name in absent if absent[name] == reason)} ({reason}).")


def simulate(
    model: shared.Model,
    seed: shared.Seed = None,
    events: shared.Events = None,
    engine: shared.Engine = "compiled",
    at: shared.At = None,
    path: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a sample path as CSV.")] = None,
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
    checkpoint: shared.Checkpoint = None,
    as_json: shared.Json = False,
) -> None:
    """Estimate a model's measures by simulation."""
    from fluidq._files import csv_text, write_atomically
    from fluidq.compare._result import label

    loaded = fluidq.load(shared.located(model))
    tails = [name for name, measure in fluidq.measures.MEASURES.items() if measure.is_distribution]
    points = dict.fromkeys(tails, shared.numbers(at, "--at")) if at else None
    with shared.executor_at(scheduler) as executor:
        run = fluidq.simulate.run(
            loaded,
            seed=seed,
            events=events,
            engine=engine,
            points=points,
            workers=workers,
            executor=executor,
            checkpoint=checkpoint,
        )
    frame = run.to_frame()
    if path:
        write_atomically(path, csv_text(run.path.to_frame()))
    if as_json:
        numbers = frame[frame.statistic == "value"].set_index("measure").estimate.to_dict()
        head = {"format": "fluidq run", "version": 1, "seed": run.seed, "events": run.events, "engine": run.engine}
        say_json(head | numbers | {"estimates": frame.to_dict("records")})
        return
    say(f"{loaded.name or model}: {run.events:,} events, seed {run.seed}\n")
    rows: list[Any] = [row for row in frame.itertuples() if at or row.statistic != "sf"]
    say_table(
        ("measure", "estimate", "standard error"),
        [(label(row), row.estimate, float(f"{row.standard_error:.2g}")) for row in rows],
    )
    if path:
        say(f"Path of {run.path.events:,} events: {path}")


def examples(name: Annotated[str | None, typer.Argument(help="Print this example's file.")] = None) -> None:
    """List the bundled examples, or print one."""
    import tomllib

    if name:
        say(fluidq.examples.path(name).read_text("utf-8").rstrip())
        return
    files = {each: tomllib.loads(fluidq.examples.path(each).read_text("utf-8")) for each in fluidq.examples.names()}
    say_table(("example", "kind", "what it is"), [(each, keys["kind"], keys["name"]) for each, keys in files.items()])
