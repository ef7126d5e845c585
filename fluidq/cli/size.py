"""The command `size`."""

from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import fluidq
from fluidq._errors import UsageError
from fluidq.cli import _options as shared
from fluidq.cli._reports import write_report
from fluidq.cli._status import ERROR
from fluidq.cli._terminal import complain, say, say_json
from fluidq.cli.fit import reads_a_trace
from fluidq.cli.validate import describe

if TYPE_CHECKING:
    from fluidq.plan import Sizing

Facts = dict[str, Any]


@reads_a_trace
def size(
    model: Annotated[
        str, typer.Argument(metavar="MODEL|TRACE", help="A model file, a bundled example, or a measured trace.")
    ],
    *,
    vary: Annotated[str, typer.Option(metavar="KEY", help="'buffer', 'capacity' or 'start.level'.")] = "buffer",
    target: Annotated[
        str,
        typer.Option(metavar="MEASURE=VALUE", help="Such as loss_fraction=1e-9 or 'time_to_empty<3600=0.01'."),
    ],
    capacity: Annotated[
        str | None, typer.Option(metavar="RATE", help="The output rate, such as 36m3/h. A bare one is per second.")
    ] = None,
    buffer: Annotated[
        str | None, typer.Option(metavar="VOLUME", help="The buffer, such as 500kWh, while another key is varied.")
    ] = None,
    method: Annotated[
        str | None, typer.Option(metavar="NAME", help="'simulation', to simulate a model that could be solved.")
    ] = None,
    check: Annotated[
        bool, typer.Option("--validate", help="Test the answer by simulation, and write a report.")
    ] = False,
    seed: shared.Seed = None,
    events: Annotated[
        int | None, shared.count_option("Events to simulate: for --validate, or for each value if none is solved.")
    ] = None,
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
    reading: dict[str, Any],
    out: shared.Out = Path("reports"),
    as_json: shared.Json = False,
) -> None:
    """Find the least buffer, capacity or start that meets a target.

    It takes a model or a measured trace.
    """
    from fluidq.files import require_writable
    from fluidq.plan import fit_for_sizing, is_trace

    measure, most = _measure_and_target(target)
    source: Any = shared.located(model)
    has_trace = is_trace(source)
    page = out / f"{shared.stem(model)}-sized.html"
    flags = {name.replace("_", "-"): value for name, value in reading.items()}
    asked = {"vary": vary, "target": target, "capacity": capacity, "buffer": buffer, **flags}
    if flags and not has_trace:
        raise UsageError(f"--{next(iter(flags))} says how to read a trace, and {model} is a model")
    if check and has_trace:
        raise UsageError("--validate tests a solved model; a trace is replayed, so leave it out")
    if check or has_trace:
        require_writable(page, folder=False)
    if has_trace:
        source = fit_for_sizing(source, vary, capacity, **reading)
        buffer = buffer or "inf"

    with shared.executor_at(scheduler) as executor:
        runs: dict[str, Any] = {"seed": seed, "events": events, "workers": workers, "executor": executor}
        sizing = fluidq.size(source, vary, measure, most, capacity=capacity, buffer=buffer, method=method, **runs)
        facts = _facts(sizing)
        if not as_json:
            _say_answer(sizing)
        for warning in sizing.warnings:
            complain(f"warning: {warning}")
        if has_trace:
            facts["report"] = write_report(sizing, page, shared.command_line("size", model, **asked))
        elif check and (reason := sizing.why_not_validated):
            complain(f"warning: not validated: {reason}")
            facts |= {"verdict": "inconclusive", "reason": reason}
        elif check:
            result = sizing.validate(**runs)
            if not as_json:
                describe(result)
            command = shared.command_line("size", model, "--validate", **asked, seed=result.seed, events=result.events)
            facts |= {"verdict": result.verdict, "reason": result.reason, "report": write_report(result, page, command)}

    if as_json:
        say_json(facts)
    elif facts.get("report"):
        say(f"Report: {page}")
    if "report" in facts and facts["report"] is None:
        raise typer.Exit(ERROR)
    raise typer.Exit(shared.STATUS[facts.get("verdict", "agree")])


def _measure_and_target(text: str) -> tuple[str, float]:
    """Read MEASURE=VALUE, or MEASURE<=VALUE, which means the same."""
    usage = UsageError(f"--target takes MEASURE=VALUE, such as loss_fraction=1e-9, not '{text}'")
    measure, equals, most = text.rpartition("=")
    if not equals:
        raise usage
    values = shared.numbers(most, "--target")
    if len(values) > 1:
        raise usage
    return measure.removesuffix("<"), values[0]


def _say_answer(sizing: "Sizing") -> None:
    if sizing.trace is not None:
        say("\n".join(sizing.trace.played.reading))
        say()
    say("\n".join([sizing.headline, *sizing.notes]))


def _facts(sizing: "Sizing") -> Facts:
    facts = _fields(sizing, but="model")
    if sizing.trace is not None:
        facts["trace"] = _fields(sizing.trace, but="played") | {"reading": sizing.trace.played.reading}
    return facts


def _fields(record: Any, *, but: str) -> Facts:
    return {field.name: getattr(record, field.name) for field in fields(record) if field.name != but}
