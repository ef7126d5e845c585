"""The command line: arguments in, exit status out. Heavy imports wait until a command runs."""

import atexit
import gc
import logging
import traceback
from collections.abc import Sequence
from typing import Annotated

import typer

import fluidq
from fluidq._errors import FluidqError
from fluidq.cli import examples, fit, fuzz, simulate, size, solve, sweep, validate
from fluidq.cli._terminal import complain

__all__ = ["main"]

_app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Exit status: 0 done (and agreed), 1 disagreed, 2 bad input or usage, 3 inconclusive.",
)
for _command in (
    validate.validate,
    solve.solve,
    simulate.simulate,
    fuzz.fuzz,
    sweep.sweep,
    size.size,
    fit.fit,
    examples.examples,
):
    _app.command()(_command)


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
    logger, notices = logging.getLogger("fluidq"), logging.StreamHandler()
    logger.addHandler(notices)
    logger.setLevel(logging.INFO)
    if arguments is None:  # the process is ours, and its imports make many objects but little garbage
        gc.set_threshold(200_000, 20, 50)
        atexit.register(gc.freeze)
    try:
        _app(arguments, prog_name="fluidq")
    except SystemExit as stop:
        return int(stop.code or 0)
    except FluidqError as error:
        complain(f"error: {error}")
    except MemoryError:
        complain("error: the machine has too little memory for this")
    except Exception:  # Python's own status for a crash, 1, would read as "disagreed"
        traceback.print_exc()
    finally:
        logger.removeHandler(notices)
    return 2
