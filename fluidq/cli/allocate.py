"""The command `allocate`."""

from pathlib import Path
from typing import Annotated

import typer

import fluidq
from fluidq._errors import UsageError
from fluidq.cli import _options as shared
from fluidq.cli._reports import write_report
from fluidq.cli._status import ERROR
from fluidq.cli._terminal import complain, say, say_json, say_table


def allocate(
    model: shared.Model,
    *,
    total: Annotated[float | None, typer.Option(metavar="VOLUME", help="The room to spread over the buffers.")] = None,
    throughput: Annotated[float | None, typer.Option(metavar="RATE", help="The throughput to reach.")] = None,
    save: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the line with its new buffers here.")] = None,
    seed: shared.Seed = None,
    events: Annotated[int | None, shared.count_option("Events of the simulation that checks; by default 1e7.")] = None,
    workers: shared.Workers = None,
    out: shared.Out = Path("reports"),
    as_json: shared.Json = False,
) -> None:
    """Find the best buffers of a production line.

    It spreads a --total of room, or finds the least for a --throughput. The report names the bottleneck, and ranks what
    else would help.
    """
    from fluidq.files import require_writable

    source = shared.located(model)
    line = fluidq.load(source)
    page = out / f"{shared.stem(model)}-allocated.html"
    if save is not None and save.resolve() == source.resolve():
        raise UsageError(f"--save would write over {model}; give another name")
    for path in filter(None, (page, save)):
        require_writable(path, folder=False)

    found = fluidq.allocate(line, total=total, throughput=throughput, seed=seed, events=events, workers=workers)
    assert isinstance(line, fluidq.Line)
    if not as_json:
        rows = zip(line.machine_names[:-1], line.buffers.tolist(), found.model.buffers.tolist(), strict=True)
        say_table(["buffer after", "given", "best"], rows)
        say("\n".join(["", *found.sentences]))
    for warning in found.warnings:
        complain(f"warning: {warning}")
    saved = None if save is None else str(found.model.save(save))
    command = shared.command_line("allocate", model, total=total, throughput=throughput, seed=found.seed, events=events)
    report = write_report(found, page, command)
    if as_json:
        say_json(vars(found) | {"buffers": found.model.buffers.tolist(), "model": saved, "report": report})
    elif report:
        say(f"Report: {report}")
    if report is None:
        raise typer.Exit(ERROR)
