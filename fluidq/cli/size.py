"""The command `size`."""

from pathlib import Path
from typing import Annotated

import typer

import fluidq
from fluidq._errors import UsageError
from fluidq.cli import _options as shared
from fluidq.cli._terminal import say, say_json
from fluidq.cli.validate import describe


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
