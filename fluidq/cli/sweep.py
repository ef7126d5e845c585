"""The command `sweep`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import fluidq
from fluidq import _limits
from fluidq._errors import ModelError, UsageError
from fluidq.cli import _options as shared
from fluidq.cli._reports import write_report
from fluidq.cli._status import ERROR
from fluidq.cli._terminal import say, say_json, say_table

if TYPE_CHECKING:
    import pandas as pd

_SHOWN = 40  # rows on the terminal
_NOTES = 3  # distinct ones; the table has them all
_IN_THE_UNIT_OF = {  # the last word of a key, and a measure of the same dimension
    **dict.fromkeys(("buffer", "level", "above", "until"), "level"),
    **dict.fromkeys(("supply", "demand", "capacity", "max_charge", "max_discharge"), "drift"),
    "horizon": "busy_period",
}


def sweep(
    model: shared.Model,
    vary: Annotated[
        list[str],
        typer.Option(metavar="KEY=VALUES", help="1,2,5 or FROM:TO:COUNT or FROM:TO:COUNT:log; once or twice."),
    ],
    measure: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Such as p_full, 'level>5' or 'time_to_empty<60'; may be repeated."),
    ] = None,
    events: Annotated[int | None, shared.count_option("Also simulate each point, with so many events.")] = None,
    solver: shared.Solver = None,
    seed: shared.Seed = None,
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
    out: shared.Out = Path("reports"),
    as_json: shared.Json = False,
) -> None:
    """Vary one or two keys; write a CSV and a report."""
    from fluidq.files import csv_text, require_writable, write_atomically

    grid = dict(map(_key_and_values, vary))
    if len(grid) < len(vary):
        raise UsageError("--vary names the same key twice")
    source = shared.located(model)
    table = out / f"{shared.stem(model)}-sweep.csv"
    page = table.with_suffix(".html")
    for file in (table, page):
        require_writable(file, folder=False)
    with shared.executor_at(scheduler) as executor, shared.users_solver(solver) as function:
        frame = fluidq.sweep(
            source, grid, measure, events=events, seed=seed, workers=workers, executor=executor, solver=function
        )
    if not as_json:
        _say_rows(frame, source)
    write_atomically(table, csv_text(frame))
    report = write_report(frame, page, _command(model, vary, measure or [], frame, events=events, solver=solver))
    if as_json:
        facts = {"rows": frame.to_dict("records"), "csv": str(table), "report": report}
        if frame.attrs["events"]:
            facts |= {"seed": frame.attrs["seed"], "events": frame.attrs["events"]}
        say_json(facts)
    else:
        say(f"Table: {table}\nReport: {report or 'not written'}")
    if report is None:
        raise typer.Exit(ERROR)


def _say_rows(frame: "pd.DataFrame", source: Path) -> None:
    """Print the first rows. A measure that was simulated in place of being solved has its interval beside it."""
    from fluidq.plan import CLAIMED, DIFFERENCE, HIGH, LOW

    is_simulated = frame.status == "simulated"
    header = [*frame.attrs["vary"], "status"]
    rows = frame[header].head(_SHOWN).to_numpy(object).tolist()
    for name in frame.attrs["measures"]:
        header.append(name)
        for index, row in enumerate(rows):
            value = frame[name][index]
            if is_simulated[index] and not math.isnan(frame[name + LOW][index]):
                value = f"{value:.4g} ({frame[name + LOW][index]:.3g} to {frame[name + HIGH][index]:.3g})"
            row.append(value)
        for suffix in (CLAIMED, DIFFERENCE) if name + CLAIMED in frame else ():
            header.append(suffix.strip())
            for row, value in zip(rows, frame[name + suffix], strict=False):
                row.append(value)
    say_table(header, _with_units(source, header, rows))
    if len(frame) > _SHOWN:
        say(f"... and {len(frame) - _SHOWN:,} more rows")
    if is_simulated.any():
        _say_of_simulation(frame[is_simulated])
    for note in frame.note[frame.status == "ok"].dropna().unique()[:_NOTES]:
        if note:
            say(note)


def _with_units(source: Path, header: list[str], rows: list[list[Any]]) -> list[list[Any]]:
    """Give each number the unit that a person would use, if the model has units. The CSV keeps bare numbers."""
    try:
        model = fluidq.load(source)
    except ModelError:  # only its variants need be stable, or complete
        return rows

    def shown(name: str, value: Any) -> Any:
        measure = name if name in model.vocabulary else _IN_THE_UNIT_OF.get(name.rpartition(".")[2].lower())
        return (model.show(measure, value) or value) if measure and isinstance(value, float) else value

    return [list(map(shown, header, row)) for row in rows]


def _say_of_simulation(simulated: "pd.DataFrame") -> None:
    facts = simulated.attrs
    say(
        f"Where no method applies, each point was simulated for {facts['events']:,} events with seed {facts['seed']}. "
        "The brackets hold 95% confidence intervals."
    )
    for row in simulated.head(_SHOWN).to_dict("records"):
        if row["note"]:
            point = ", ".join(f"{key} = {row[key]:{'' if isinstance(row[key], str) else 'g'}}" for key in facts["vary"])
            say(f"At {point}: {row['note']}")


def _command(model: str, vary: list[str], measures: list[str], frame: "pd.DataFrame", **options: Any) -> str:
    words = []
    for each in vary:
        words += ["--vary", each]
    for each in measures:
        words += ["--measure", each]
    seed = frame.attrs["seed"] if frame.attrs["events"] else None
    return shared.command_line("sweep", model, *words, **options, seed=seed)


def _key_and_values(text: str) -> tuple[str, list[float] | list[str]]:
    """Values with units stay text, for the model to read."""
    from fluidq._units import split

    key, equals, values = text.partition("=")
    parts = values.split(":")
    is_log = parts[3:] == ["log"]
    if not equals or not (len(parts) in (1, 3) or is_log):
        raise UsageError(f"--vary takes KEY=1,2,5 or KEY=FROM:TO:COUNT or KEY=FROM:TO:COUNT:log, not '{text}'")
    items = values.split(",") if len(parts) == 1 else parts[:2]
    with_units = [split(item) for item in items]
    if len(parts) == 1:
        return key.strip(), [item.strip() for item in items] if any(with_units) else shared.numbers(values, "--vary")
    if not all(with_units):
        return key.strip(), _range(text, shared.numbers(",".join(parts[:3]), "--vary"), is_log=is_log)
    (first, unit), (last, other) = filter(None, with_units)
    if unit != other:
        raise UsageError(f"--vary {text}: give both ends of a range in one unit")
    numbers = _range(text, [first, last, *shared.numbers(parts[2], "--vary")], is_log=is_log)
    return key.strip(), [f"{number:.14g} {unit}" for number in numbers]


def _range(text: str, numbers: list[float], *, is_log: bool) -> list[float]:
    import numpy as np

    fault = UsageError(f"--vary {text}: a range needs finite ends, positive ones for log, and a whole count")
    if len(numbers) != 3:
        raise fault
    first, last, count = numbers
    if not (count >= 1 and count.is_integer() and math.isfinite(last - first)):
        raise fault
    if is_log and min(first, last) <= 0:
        raise fault
    _limits.enforce(count, _limits.SWEEP_POINTS, "points in a sweep")
    spaced = np.geomspace if is_log else np.linspace
    return [float(f"{value:.14g}") for value in spaced(first, last, int(count))]  # 0.3, not 0.30000000000000004
