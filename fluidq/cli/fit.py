"""The command `fit`."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

import fluidq
from fluidq._errors import UsageError
from fluidq.cli import _options as shared
from fluidq.cli._terminal import complain, say, say_json, say_table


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
