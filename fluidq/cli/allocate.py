"""The command `allocate`."""

from pathlib import Path
from typing import Annotated, Any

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
    keep: Annotated[bool, typer.Option("--keep", help="Keep the buffers, and report on the line as it is.")] = False,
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
    from fluidq.plan.line import as_given

    if keep + (total is not None) + (throughput is not None) != 1:
        raise UsageError("give exactly one of --total, --throughput and --keep")
    source = shared.located(model)
    line = fluidq.load(source)
    page = out / f"{shared.stem(model)}-allocated.html"
    if save is not None and save.resolve() == source.resolve():
        raise UsageError(f"--save would write over {model}; give another name")
    for path in filter(None, (page, save)):
        require_writable(path, folder=False)

    runs: dict[str, Any] = {"seed": seed, "events": events, "workers": workers}
    found = as_given(line, **runs) if keep else fluidq.allocate(line, total=total, throughput=throughput, **runs)
    assert isinstance(line, fluidq.Line)
    if not as_json:
        rows = zip(line.machine_names[:-1], line.buffers.tolist(), found.model.buffers.tolist(), strict=True)
        say_table(["buffer after", "given", "kept" if keep else "best"], rows)
        say("\n".join(["", *found.sentences]))
    for warning in found.warnings:
        complain(f"warning: {warning}")
    saved = None if save is None else str(found.model.save(save))
    options = {"total": total, "throughput": throughput, "seed": found.seed, "events": events}
    command = shared.command_line("allocate", model, *["--keep"] * keep, **options)
    report = write_report(found, page, command)
    if as_json:
        say_json(vars(found) | {"buffers": found.model.buffers.tolist(), "model": saved, "report": report})
    elif report:
        say(f"Report: {report}")
    if report is None:
        raise typer.Exit(ERROR)
