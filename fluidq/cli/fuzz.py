"""The command `fuzz`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import fluidq
from fluidq.cli import _options as shared
from fluidq.cli._terminal import say, say_json


def fuzz(
    models: Annotated[int, shared.count_option("How many random models to try.")] = 100,
    seed: shared.Seed = None,
    events: Annotated[int, shared.count_option("Events for each model.")] = 200_000,
    kind: Annotated[
        list[str] | None, typer.Option(metavar="KIND", help="Draw only this kind; may be repeated.")
    ] = None,
    solver: shared.Solver = None,
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
    out: shared.Out = Path("reports"),
    as_json: shared.Json = False,
) -> None:
    """Validate random models, and shrink the first that fails."""
    with shared.executor_at(scheduler) as executor, shared.users_solver(solver) as function:
        campaign = fluidq.fuzz(
            models, seed=seed, events=events, kinds=kind, solver=function, workers=workers, executor=executor
        )
    kinds = [word for each in kind or () for word in ("--kind", each)]
    command = shared.command_line("fuzz", *kinds, models=models, seed=campaign.seed, events=events, solver=solver)
    counts = {str(name): int(count) for name, count in campaign.to_frame().outcome.value_counts().items()}
    facts: dict[str, Any] = {"verdict": campaign.verdict, "seed": campaign.seed, "outcomes": counts, "failure": None}
    lines = [
        f"{campaign.verdict}: {', '.join(f'{count} {name}' for name, count in counts.items())} (seed {campaign.seed})"
    ]
    if failure := campaign.failure:
        saved = failure.model.save(out / f"failing-{failure.model.fingerprint()[:8]}.toml")
        replay = shared.command_line("validate", str(saved), seed=failure.seed, events=failure.events, solver=solver)
        facts["failure"] = {"file": str(saved), "outcome": failure.outcome, "reason": failure.reason, "replay": replay}
        lines += [failure.reason, f"The least failing model is saved. Replay it with: {replay}"]
    page = fluidq.report.write(campaign, out / "fuzz.html", command=command)
    if as_json:
        say_json(facts | {"report": str(page)})
    else:
        say("\n".join([*lines, f"Report: {page}"]))
    raise typer.Exit(shared.STATUS[campaign.verdict])
