"""The command `fuzz`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import fluidq
from fluidq._errors import FluidqError
from fluidq.cli import _options as shared
from fluidq.cli._reports import write_report
from fluidq.cli._status import ERROR
from fluidq.cli._terminal import complain, say, say_json

if TYPE_CHECKING:
    from fluidq.compare import Failure


def fuzz(
    models: Annotated[int, shared.count_option("How many random models to try.")] = 100,
    seed: shared.Seed = None,
    events: Annotated[int, shared.count_option("Events for each model.")] = 200_000,
    kind: Annotated[
        list[str] | None, typer.Option(metavar="KIND", help="Draw only this kind; may be repeated.")
    ] = None,
    solver: shared.Solver = None,
    rtol: shared.Rtol = 1e-3,
    atol: Annotated[float, typer.Option(help="An absolute difference that every claim is allowed.")] = 0.0,
    strategy: Annotated[
        str | None, typer.Option(metavar="MODULE:NAME", help="Draw the models from this Hypothesis strategy.")
    ] = None,
    ordinary: Annotated[bool, typer.Option("--ordinary", help="Keep to everyday units and sizes.")] = False,
    plain: Annotated[
        bool | None,
        typer.Option(
            "--plain/--extended", help="Leave out starts, regimes, jumps and the like; the default with --solver."
        ),
    ] = None,
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
    out: shared.Out = Path("reports"),
    as_json: shared.Json = False,
) -> None:
    """Validate random models, and shrink the first that fails."""
    from fluidq.files import require_writable

    require_writable(out / "fuzz.html", folder=False)
    claimant: dict[str, Any] = {"rtol": rtol, "solver": solver} if solver else {}
    claimant |= {"atol": atol or None}
    terminal = sys.stderr if as_json else sys.stdout  # what the user's own code prints is kept out of this

    def save_at_once(found: "Failure") -> None:
        if file := _saved(found, out, claimant)["file"]:
            say(f"A model failed, and is saved as {file}. It will be shrunk. {found.reason}", terminal)

    with (
        shared.executor_at(scheduler) as executor,
        shared.users_solver(solver) as function,
        shared.users_object(strategy, "--strategy") as drawer,
    ):
        campaign = fluidq.fuzz(
            models,
            seed=seed,
            events=events,
            kinds=kind,
            solver=function,
            workers=workers,
            executor=executor,
            rtol=rtol,
            plain=plain,
            strategy=drawer() if callable(drawer) else drawer,
            ordinary=ordinary,
            atol=atol,
            on_failure=save_at_once,
        )
    counts = {str(name): int(count) for name, count in campaign.to_frame().outcome.value_counts().items()}
    if not as_json:
        outcomes = ", ".join(f"{count} {name}" for name, count in counts.items())
        say(f"{campaign.verdict}: {outcomes} (seed {campaign.seed})")
        if campaign.verdict == "inconclusive":
            say(campaign.doubt)
    failure = None if campaign.failure is None else _saved(campaign.failure, out, claimant)
    if failure and not as_json:
        say(failure["reason"])
        if failure["file"]:
            say(f"The least failing model is saved. Replay it with: {failure['replay']}")
    flags = [word for each in kind or () for word in ("--kind", each)]
    if plain is not None:
        flags.append("--plain" if plain else "--extended")
    if ordinary:
        flags.append("--ordinary")
    options = {"models": models, "seed": campaign.seed, "events": events, "strategy": strategy}
    command = shared.command_line("fuzz", *flags, **options, **claimant)
    page = write_report(campaign, out / "fuzz.html", command)
    if as_json:
        facts = {"verdict": campaign.verdict, "seed": campaign.seed, "outcomes": counts}
        say_json(facts | {"failure": failure, "report": page})
    elif page:
        say(f"Report: {page}")
    has_failed = page is None or (failure is not None and (failure["outcome"] == "crash" or not failure["file"]))
    raise typer.Exit(ERROR if has_failed else shared.STATUS[campaign.verdict])


def _saved(failure: "Failure", out: Path, claimant: dict[str, Any]) -> dict[str, Any]:
    """Save the failing model, and return the facts about it."""
    facts = {"file": None, "outcome": failure.outcome, "reason": failure.reason, "replay": None}
    try:
        file = str(failure.model.save(out / f"failing-{failure.model.fingerprint()[:8]}.toml"))
    except FluidqError as error:
        complain(f"error: {error}")
        return facts
    replay = shared.command_line("validate", file, seed=failure.seed, events=failure.events, **claimant)
    return facts | {"file": file, "replay": replay}
