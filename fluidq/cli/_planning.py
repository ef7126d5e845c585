"""The engineer's commands: sweep, size and fit."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

import fluidq
from fluidq import _limits
from fluidq._errors import UsageError
from fluidq.cli import _options as shared
from fluidq.cli._judging import describe
from fluidq.cli._terminal import complain, say, say_json, say_table

_SHOWN = 40


def sweep(
    model: shared.Model,
    vary: Annotated[
        list[str],
        typer.Option(metavar="KEY=VALUES", help="1,2,5 or FROM:TO:COUNT or FROM:TO:COUNT:log; once or twice."),
    ],
    measure: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Such as p_full, level or 'level>5'; may be repeated.")
    ] = None,
    events: Annotated[int | None, shared.count_option("Also simulate each point, with so many events.")] = None,
    seed: shared.Seed = None,
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
    out: shared.Out = Path("reports"),
    as_json: shared.Json = False,
) -> None:
    """Vary one or two keys; write a CSV and a report."""
    from fluidq._files import csv_text, write_atomically

    grid = dict(map(_values, vary))
    if len(grid) < len(vary):
        raise UsageError("--vary names the same key twice")
    with shared.executor_at(scheduler) as executor:
        frame = fluidq.sweep(
            shared.located(model), grid, measure, events=events, seed=seed, workers=workers, executor=executor
        )
    words = [
        word
        for flag, given in (("--vary", vary), ("--measure", measure or ()))
        for each in given
        for word in (flag, each)
    ]
    command = shared.command_line("sweep", model, *words, events=events, seed=frame.attrs["seed"] if events else None)
    table = write_atomically(out / f"{shared.stem(model)}-sweep.csv", csv_text(frame))
    page = fluidq.report.write(frame, table.with_suffix(".html"), command=command)
    if as_json:
        say_json({"rows": frame.to_dict("records"), "csv": str(table), "report": str(page)})
        return
    shown = frame[[*grid, "status", *frame.attrs["measures"]]]
    say_table(list(shown.columns), shown.head(_SHOWN).itertuples(index=False))
    say(f"... and {len(frame) - _SHOWN:,} more rows\n" * (len(frame) > _SHOWN) + f"Table: {table}\nReport: {page}")


def _values(text: str) -> tuple[str, list[Any]]:
    import numpy as np

    key, equals, values = text.partition("=")
    parts = values.split(":")
    if not equals or not (len(parts) in (1, 3) or parts[3:] == ["log"]):
        raise UsageError(f"--vary takes KEY=1,2,5 or KEY=FROM:TO:COUNT or KEY=FROM:TO:COUNT:log, not '{text}'")
    numbers = shared.numbers(",".join(parts[:3]), "--vary")
    if len(parts) > 1:
        low, high, count = numbers if len(numbers) == 3 else (0.0, 0.0, 0.0)
        if not (count >= 1 and count.is_integer() and math.isfinite(high - low)) or (parts[3:] and min(low, high) <= 0):
            raise UsageError(f"--vary {text}: a range needs finite ends, positive ones for log, and a whole count")
        _limits.enforce(count, _limits.SWEEP_POINTS, "points in a sweep")
        numbers = [
            float(f"{each:.14g}") for each in (np.geomspace if parts[3:] else np.linspace)(low, high, int(count))
        ]
    return key.strip(), numbers


def size(
    model: shared.Model,
    vary: Annotated[str, typer.Option(metavar="KEY", help="'buffer' or 'capacity'.")],
    target: Annotated[
        str, typer.Option(metavar="MEASURE=VALUE", help="Such as loss_fraction=1e-9 or 'delay>0.02=1e-3'.")
    ],
    check: Annotated[
        bool, typer.Option("--validate", help="Test the answer by simulation, and write a report.")
    ] = False,
    seed: shared.Seed = None,
    events: shared.Events = None,
    workers: shared.Workers = None,
    out: shared.Out = Path("reports"),
    as_json: shared.Json = False,
) -> None:
    """Find the least buffer or capacity that meets a target."""
    measure, equals, most = target.rpartition("=")
    if not equals or len(values := shared.numbers(most, "--target")) > 1:
        raise UsageError(f"--target takes MEASURE=VALUE, such as loss_fraction=1e-9, not '{target}'")
    sizing = fluidq.size(shared.located(model), vary, measure.removesuffix("<"), values[0])
    facts = {key: value for key, value in vars(sizing).items() if key != "model"}
    if not as_json:
        say(str(sizing))
    if check:
        result = sizing.validate(seed=seed, events=events, workers=workers)
        command = shared.command_line(
            "size", model, "--validate", vary=vary, target=target, seed=result.seed, events=result.events
        )
        page = fluidq.report.write(result, out / f"{shared.stem(model)}-sized.html", command=command)
        facts |= {"verdict": result.verdict, "reason": result.reason, "report": str(page)}
        if not as_json:
            describe(result)
            say(f"Report: {page}")
    if as_json:
        say_json(facts)
    raise typer.Exit(shared.STATUS[facts.get("verdict", "agree")])


def fit(
    trace: Annotated[Path, typer.Argument(help="A table of times, and of values if it has them.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The model file; by default TRACE-fitted.toml here.")
    ] = None,
    capacity: Annotated[float | None, typer.Option(help="Output in volume per second; also replays the trace.")] = None,
    buffer: Annotated[float, typer.Option(help="The buffer, in the trace's unit of volume.")] = math.inf,
    states: Annotated[int, typer.Option(metavar="N", help="The most states to use.")] = 24,
    values: Annotated[str | None, typer.Option(metavar="KIND", help="'rates', 'volumes' or 'packets'.")] = None,
    bin_width: Annotated[float | None, typer.Option(metavar="SECONDS", help="The width of a bin.")] = None,
    time_unit: Annotated[str | None, typer.Option(metavar="UNIT", help="ns, us, ms, s, min, h or d.")] = None,
    packet_size: Annotated[float | None, typer.Option(help="The size of each packet, for bare times.")] = None,
    time_column: Annotated[str | None, typer.Option(metavar="COLUMN", help="A name, or a number from 1.")] = None,
    value_column: Annotated[str | None, typer.Option(metavar="COLUMN", help="A name, or a number from 1.")] = None,
    date_format: Annotated[str | None, typer.Option(metavar="FORMAT", help="Such as '%d/%m/%Y %H:%M'.")] = None,
    decimal: Annotated[str | None, typer.Option(metavar="MARK", help="'.' or ','.")] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="The sheet of a workbook.")] = None,
    as_json: shared.Json = False,
) -> None:
    """Turn a measured trace into a markov model file."""
    options = {key: value for key, value in locals().items() if key not in ("trace", "out", "as_json")}
    file = out or Path(f"{shared.stem(trace.name)}-fitted.toml")
    if file.resolve() == trace.resolve():
        raise UsageError("--out is the trace itself; give another name")
    fitted = fluidq.fit(trace, **options)
    fitted.model.save(file)
    if as_json:
        say_json(asdict(fitted) | {"model": str(file)})
    else:
        say("\n".join(fitted.notes))
        if fitted.replayed:
            rows = [
                ("mean " * (name == "level") + name, fitted.predicted[name], value)
                for name, value in fitted.replayed.items()
            ]
            say()
            say_table(("measure", "model", "replay of the trace"), rows, 8)
        say(f"\nModel: {file}")
    for warning in fitted.warnings:
        complain(f"warning: {warning}")
