"""The command line: arguments in, exit status out. Heavy imports wait until a command runs."""

import atexit
import copy
import gc
import logging
import os
import sys
from collections.abc import Sequence
from typing import Annotated

import typer
from typer.models import CommandInfo

import fluidq
from fluidq.cli import _status, allocate, examples, fit, fuzz, simulate, size, solve, sweep, validate

__all__ = ["main"]

_app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Exit status: 0 done (and agreed), 1 disagreed, 2 bad input or any other error, 3 inconclusive.",
)
for _command in (
    validate.validate,
    solve.solve,
    simulate.simulate,
    fuzz.fuzz,
    sweep.sweep,
    size.size,
    allocate.allocate,
    fit.fit,
    examples.examples,
):
    _app.command(_command.__name__)(_status.guarded(_command))


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"fluidq {fluidq.__version__}")
        raise typer.Exit


@_app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", is_eager=True, callback=_show_version)
    ] = False,
) -> None:
    """Solve a fluid queue, simulate it, and learn whether the two answers agree."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    if arguments is not None:
        return _run(arguments)
    # The process is ours. Its imports, up to Numba's, make nearly this many objects but little garbage.
    gc.set_threshold(300_000, 20, 50)
    atexit.register(gc.freeze)
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # or it reads every installed package's metadata
    _status.end_in_good_order_on_signals()
    status = _run(None)
    if status > _status.SIGNALLED:  # Python would wait for any thread that is still compiling or solving
        sys.stderr.flush()
        os._exit(status)
    return status


def _run(arguments: Sequence[str] | None) -> int:
    logger = logging.getLogger("fluidq")
    notices = logging.StreamHandler()
    logger.addHandler(notices)
    logger.setLevel(logging.INFO)
    try:
        application = _application_for(sys.argv[1:] if arguments is None else arguments)
        return _status.status_of(lambda: application(arguments, prog_name="fluidq"))
    finally:
        logger.removeHandler(notices)


# CPython keeps frames in blocks of 16 kB, and a hot call across two blocks costs a page fault each time: 0.15 s while
# Numba is imported, and more while it compiles. A frame this large gets one block with room for all that it calls.
_run.__code__ = _run.__code__.replace(co_stacksize=2**16)


def _application_for(words: Sequence[str]) -> typer.Typer:
    """Typer reads the options of all its commands at the start. Those that no word names are only listed."""
    application = copy.copy(_app)
    application.registered_commands = [
        command if command.name in words else _without_options(command) for command in _app.registered_commands
    ]
    return application


def _without_options(command: CommandInfo) -> CommandInfo:
    return CommandInfo(command.name, help=command.callback.__doc__, callback=lambda: None)
