"""The command `simulate`."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import fluidq
from fluidq.cli import _options as shared
from fluidq.cli._terminal import complain, say, say_json, say_table

if TYPE_CHECKING:
    from fluidq._quantities import Quantity


def simulate(
    model: shared.Model,
    seed: shared.Seed = None,
    events: shared.Events = None,
    engine: shared.Engine = "compiled",
    at: shared.At = None,
    quantity: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Estimate this too, such as level.var or level.laplace(2).")
    ] = None,
    path: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a sample path as CSV.")] = None,
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
    checkpoint: shared.Checkpoint = None,
    as_json: shared.Json = False,
) -> None:
    """Estimate a model's measures by simulation."""
    from fluidq._quantities import Quantity
    from fluidq.files import csv_text, require_writable, write_atomically
    from fluidq.inference import CONFIDENCE, judged

    loaded = fluidq.load(shared.located(model))
    asked = [Quantity.named(each).on(loaded) for each in quantity or ()]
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
            quantities=quantity,
        )
    table = judged(run, asked=asked)
    _, rows, warnings = table
    if as_json:
        numbers = {row["measure"]: row["estimate"] for row in rows if row["statistic"] == "value"}
        head = {"format": "fluidq run", "version": 1, "seed": run.seed, "events": run.events, "engine": run.engine}
        say_json(head | numbers | {"estimates": rows, "warnings": warnings})
    else:
        say(f"{loaded.name or model}: {run.events:,} events, seed {run.seed}\n")
        heading = ("measure", "estimate", "standard error", "sampling", f"{CONFIDENCE:.0%} interval")
        say_table(heading, [_shown(*each) for each in _worth_showing(table, asked, all_tails=bool(at))])
    for warning in warnings:
        complain(f"warning: {warning}")
    if path:
        write_atomically(path, csv_text(run.path.to_frame()))
        if not as_json:
            say(f"Path of {run.path.events:,} events: {path}")


def _worth_showing(table: Any, asked: list["Quantity"], all_tails: bool) -> Iterator[tuple["Quantity", dict[str, Any]]]:
    """A tail is shown if it was asked for, and then from that side, or if it is all that is known of a passage."""
    rows = list(zip(table.quantities, table.rows, strict=True))
    has_a_mean = {each.measure for each, row in rows if each.functional == "mean" and not math.isnan(row["estimate"])}
    for each, row in rows:
        chances = [one for one in asked if one.is_chance and (one.measure, one.cut) == (each.measure, each.point)]
        for one in chances if each.functional == "sf" else ():
            other_side = {"estimate": 1 - row["estimate"], "low": 1 - row["high"], "high": 1 - row["low"]}
            yield one, row | other_side if one.is_lower_side else row
        stands_alone = each.declared.is_passage_time and each.measure not in has_a_mean and not asked
        if each.functional != "sf" or (not chances and (all_tails or stands_alone)):
            yield each, row


def _shown(quantity: "Quantity", row: dict[str, Any]) -> tuple[str, str, float, str, str]:
    estimate, error = row["estimate"], row["standard_error"]
    digits = 6
    if 0 < error < abs(estimate):
        digits = min(max(digits, math.ceil(math.log10(abs(estimate) / error)) + 2), 12)
    value = "-" if math.isnan(estimate) else f"{estimate + 0.0:.{digits}g}"
    interval = row["note"] or f"{row['low'] + 0.0:.{digits}g} to {row['high'] + 0.0:.{digits}g}"
    return quantity.label, value, float(f"{error:.2g}"), row["sampling"], interval
