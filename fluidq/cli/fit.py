"""The command `fit`, and the options with which any command reads a trace."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import fluidq
from fluidq._errors import UsageError
from fluidq.cli import _options as shared
from fluidq.cli._terminal import complain, say, say_json, say_table

if TYPE_CHECKING:
    from fluidq.traces import Fit

_JSON_KEYS = ("bins", "bin_width", "mean_rate", "notes", "replayed", "predicted", "warnings")


def _option(kind: type, metavar: str, text: str) -> Any:
    return Annotated[kind | None, typer.Option(metavar=metavar, help=text)]


_READING = {
    "states": _option(int, "N", "The most states in the fitted model; by default 24."),
    "values": _option(str, "KIND", "'rates', 'volumes', 'counter' or 'packets'."),
    "bin_width": _option(float, "SECONDS", "Replay bins of this width, and not the rows."),
    "time_unit": _option(str, "UNIT", "ns, us, ms, s, min, h or d."),
    "packet_size": _option(float, "SIZE", "The size of each packet, for bare times."),
    "time_column": _option(str, "COLUMN", "A name, or a number from 1; or several, as in Date,Time."),
    "value_column": _option(str, "COLUMN", "A name, or a number from 1."),
    "date_format": _option(str, "FORMAT", "Such as '%d/%m/%Y %H:%M'."),
    "decimal": _option(str, "MARK", "'.' or ','."),
    "sheet": _option(str, "NAME", "The sheet of a workbook."),
    "gaps": _option(str, "WHAT", "Gaps and blanks are 'skip' (not measured), 'hold' (the last value) or 'zero'."),
    "negatives": _option(str, "WHAT", "'zero' counts negative values as 0."),
    "where": _option(list[str], "COLUMN=CELL", "Keep only these rows; may be repeated."),
    "unit": _option(str, "UNIT", "The unit of the values, such as kW or m3/h."),
    "largest": _option(float, "VALUE", "Larger values count as missing; inf keeps them all."),
}


def reads_a_trace(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options for reading a trace, in the place of its parameter `reading`.

    The command receives there those that the user gave, as keywords for `fluidq.fit`.
    """

    @wraps(command)
    def with_options(**arguments: Any) -> None:
        options = {name: arguments.pop(name) for name in _READING}
        given = {name: value for name, value in options.items() if value not in (None, [], ())}
        if "where" in given:
            given["where"] = _conditions(given["where"])
        command(reading=given, **arguments)

    keyword = inspect.Parameter.KEYWORD_ONLY
    parameters = []
    for parameter in inspect.signature(command).parameters.values():
        if parameter.name == "reading":
            for name, annotation in _READING.items():
                parameters.append(inspect.Parameter(name, keyword, default=None, annotation=annotation))
        else:
            parameters.append(parameter.replace(kind=keyword))
    vars(with_options)["__signature__"] = inspect.Signature(parameters)
    return with_options


def _conditions(texts: list[str]) -> dict[str, str]:
    conditions = {}
    for text in texts:
        column, equals, cell = text.partition("=")
        if not (equals and column) or column in conditions:
            raise UsageError(f"--where takes COLUMN=CELL, once for a column, as in element=PRCP; not '{text}'")
        conditions[column] = cell
    return conditions


@reads_a_trace
def fit(
    trace: Annotated[Path, typer.Argument(help="A table of times, and of values if it has them.")],
    *,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The model file; by default TRACE-fitted.toml here.")
    ] = None,
    capacity: Annotated[
        str | None, typer.Option(metavar="RATE", help="Such as 36m3/h, or volume per second; also replays the trace.")
    ] = None,
    buffer: Annotated[str, typer.Option(metavar="VOLUME", help="Such as 500kWh, or in the trace's own unit.")] = "inf",
    reading: dict[str, Any],
    as_json: shared.Json = False,
) -> None:
    """Turn a measured trace into a markov model file."""
    from fluidq.files import require_writable

    file = out or Path(f"{shared.stem(trace.name)}-fitted.toml")
    if file.resolve() == trace.resolve():
        raise UsageError("--out is the trace itself; give another name")
    require_writable(file, folder=False)
    fitted = fluidq.fit(trace, capacity=capacity, buffer=buffer, **reading)
    _save(fitted, file, _sizing_command(trace, capacity, reading))
    if as_json:
        say_json({"model": str(file)} | {key: getattr(fitted, key) for key in _JSON_KEYS})
    else:
        say("\n".join(fitted.notes))
        if fitted.replayed:
            say()
            _say_comparison(fitted.predicted, fitted.replayed, fitted.record.measured.unit)
        say(f"\nModel: {file}")
    for warning in fitted.warnings:
        complain(f"warning: {warning}")


def _sizing_command(trace: Path, capacity: str | None, reading: dict[str, Any]) -> str:
    flags = {name.replace("_", "-"): value for name, value in reading.items()}
    return shared.command_line("size", str(trace), **flags, capacity=capacity or "C", target="loss_fraction=1e-3")


def _save(fitted: "Fit", file: Path, sizing_command: str) -> None:
    """Write the model, with where it came from. JSON has no comments, so there the name says it."""
    model = fitted.model
    if file.suffix.lower() == ".json":
        model = model.replace(name=f"{model.name} (the trace itself can be sized: fluidq size TRACE)")
    comment = [
        f"Fitted to {fitted.record.measured.origin} by fluidq {fluidq.__version__}. Rates are per second.",
        *fitted.notes,
        *fitted.warnings,
        "",
        "A fitted model can be far off in the buffer that it needs. The trace itself can be sized:",
        f"  {sizing_command}",
    ]
    model.save_with_comment(file, "\n".join(comment))


def _say_comparison(predicted: dict[str, float], replayed: dict[str, float], unit: str) -> None:
    rows = []
    for name in replayed:
        label = f"mean level, {unit}".removesuffix(", ") if name == "level" else name
        rows.append((label, predicted[name], replayed[name]))
    say_table(("measure", "model", "replay of the trace"), rows, digits=8)
