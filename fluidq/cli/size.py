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

_VARY = "'buffer', 'capacity', 'start.level' or a count; for a store also 'demand' or 'supply.0.scale'."
_TERM = "[SCALE*][FILE:]COLUMN, or a constant such as 30kW; may be repeated."


def _of_a_store(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="A store between a supply and a demand")


@reads_a_trace
def size(
    model: Annotated[
        str, typer.Argument(metavar="MODEL|TRACE", help="A model file, a bundled example, or a measured trace.")
    ],
    *,
    vary: Annotated[str, typer.Option(metavar="KEY", help=_VARY)] = "buffer",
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
    supply: Annotated[list[str] | None, _of_a_store("COLUMN", _TERM)] = None,
    demand: Annotated[
        list[str] | None, _of_a_store("COLUMN", "Likewise. Leave one out if the other is signed.")
    ] = None,
    efficiency: Annotated[str | None, _of_a_store("IN,OUT", "Of charging and discharging, such as 0.95,0.95.")] = None,
    max_charge: Annotated[str | None, _of_a_store("RATE", "The most that it takes, such as 30kW.")] = None,
    max_discharge: Annotated[str | None, _of_a_store("RATE", "The most that it delivers.")] = None,
    start: Annotated[
        str | None,
        _of_a_store("LEVEL", "'full', 'empty' or a volume; full@18:00 for each day. Else the record repeats."),
    ] = None,
    save: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the sized model here.")] = None,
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

    It takes a model, a measured trace, or a file with a store's --supply and --demand.
    """
    from fluidq.cli._store import store_keys
    from fluidq.files import is_table_file, require_writable
    from fluidq.plan import fit_for_sizing, is_trace

    measure, most = _measure_and_target(target)
    source: Any = shared.located(model)
    is_a_table = is_trace(source)
    sides = {"supply": supply, "demand": demand}
    store = {"efficiency": efficiency, "max_charge": max_charge, "max_discharge": max_discharge, "start": start}
    has_trace = is_a_table and not (supply or demand)
    page = out / f"{shared.stem(model)}-sized.html"
    flags, of_a_store = _flags(reading), _flags(sides | store)
    asked = {**of_a_store, "vary": vary, "target": target, "capacity": capacity, "buffer": buffer, **flags}
    if flags and not is_a_table:
        raise UsageError(f"--{next(iter(flags))} says how to read a trace, and {model} is a model")
    if of_a_store and not is_a_table:
        raise UsageError(
            f"--{next(iter(of_a_store))} builds a store from a table, and {model} is a model; edit its keys"
        )
    if of_a_store and has_trace:
        raise UsageError(f"--{next(iter(of_a_store))} is for a store; name its columns with --supply and --demand")
    if save is not None and save.resolve() == source.resolve():
        raise UsageError(f"--save would write over {model}; give another name")
    if save is not None and save.exists() and is_table_file(save):
        raise UsageError(f"--save would write a model over the table {save}; give another name")
    if check and has_trace:
        raise UsageError("--validate tests a solved model; a trace is replayed, so leave it out")
    if check or is_a_table:
        require_writable(page, folder=False)
    if has_trace:
        source = fit_for_sizing(source, vary, capacity, **reading)
        buffer = buffer or "inf"
    elif is_a_table:
        source = store_keys(source, sides, reading, **store)

    with shared.executor_at(scheduler) as executor:
        runs: dict[str, Any] = {"seed": seed, "events": events, "workers": workers, "executor": executor}
        sizing = fluidq.size(source, vary, measure, most, capacity=capacity, buffer=buffer, method=method, **runs)
        facts = _facts(sizing)
        if not as_json:
            _say_answer(sizing)
        for warning in sizing.warnings:
            complain(f"warning: {warning}")
        if save is not None:
            facts["model"] = str(sizing.model.save(save))
        if (sizing.trace or sizing.store) and not check:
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


def _flags(options: dict[str, Any]) -> dict[str, Any]:
    return {name.replace("_", "-"): value for name, value in options.items() if value not in (None, [])}


def _measure_and_target(text: str) -> tuple[str, float | str]:
    """Read MEASURE=VALUE, or MEASURE<=VALUE, which means the same."""
    usage = UsageError(f"--target takes MEASURE=VALUE, such as loss_fraction=1e-9, not '{text}'")
    measure, equals, most = text.rpartition("=")
    if not equals:
        raise usage
    measure = measure.removesuffix("<").replace("throughput>", "throughput")
    if most[-1:].isalpha() and most[:1].isdigit():  # it has a unit
        return measure, most
    values = shared.numbers(most.removesuffix("%"), "--target")
    if len(values) > 1:
        raise usage
    return measure, values[0] / (100 if most.endswith("%") else 1)


def _say_answer(sizing: "Sizing") -> None:
    if reading := sizing.trace.played.reading if sizing.trace else sizing.model.notes:
        say("\n".join(reading))
        say()
    say("\n".join([sizing.headline, *sizing.notes]))


def _facts(sizing: "Sizing") -> Facts:
    facts = _fields(sizing, but="model")
    if sizing.trace is not None:
        facts["trace"] = _fields(sizing.trace, but="played") | {"reading": sizing.trace.played.reading}
    if sizing.store is not None:
        years, spell = sizing.store.years, sizing.store.spell
        facts["store"] = {
            "years": [year._asdict() for year in years],
            "spell": spell and {key: value for key, value in spell._asdict().items() if key != "span"},
            "reading": sizing.store.reading,
        }
    return facts


def _fields(record: Any, *, but: str) -> Facts:
    return {field.name: getattr(record, field.name) for field in fields(record) if field.name != but}
