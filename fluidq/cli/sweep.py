"""The command `sweep`."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

import fluidq
from fluidq import _limits
from fluidq._errors import UsageError
from fluidq.cli import _options as shared
from fluidq.cli._terminal import say, say_json, say_table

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
    from fluidq.files import csv_text, write_atomically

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
