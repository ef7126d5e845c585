"""The command `simulate`."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

import fluidq
from fluidq.cli import _options as shared
from fluidq.cli._terminal import complain, say, say_json, say_table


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
    from fluidq.files import csv_text, require_writable, write_atomically

    loaded = fluidq.load(shared.located(model))
    if path:
        require_writable(path, folder=False)
    tails = [name for name in loaded.vocabulary if fluidq.measures.measure_of(name).is_distribution]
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
    if as_json:
        numbers = frame[frame.statistic == "value"].set_index("measure").estimate.to_dict()
        head = {"format": "fluidq run", "version": 1, "seed": run.seed, "events": run.events, "engine": run.engine}
        say_json(head | numbers | {"estimates": frame.to_dict("records")})
    else:
        say(f"{loaded.name or model}: {run.events:,} events, seed {run.seed}\n")
        rows = [_row(estimate) for estimate in frame.itertuples() if at or estimate.statistic != "sf"]
        say_table(("measure", "estimate", "standard error", "sampling"), rows)
    if run.doubt:
        complain(f"warning: the run is too short for standard errors: {_explained(run.doubt)}")
    if path:
        write_atomically(path, csv_text(run.path.to_frame()))
        if not as_json:
            say(f"Path of {run.path.events:,} events: {path}")


def _row(estimate: Any) -> tuple[str, str, float, str]:
    from fluidq.compare import label

    digits = 6
    if 0 < estimate.standard_error < abs(estimate.estimate):
        known = math.log10(abs(estimate.estimate) / estimate.standard_error)
        digits = min(max(digits, math.ceil(known) + 2), 12)
    value = "-" if math.isnan(estimate.estimate) else f"{estimate.estimate + 0.0:.{digits}g}"
    return label(estimate), value, float(f"{estimate.standard_error:.2g}"), estimate.sampling


def _explained(doubt: Any) -> str:
    if not doubt.events_needed:
        return f"{doubt.reason}."
    return f"{doubt.reason}. It needs about {doubt.events_needed:.0e} events."
