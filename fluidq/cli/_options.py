"""The options that commands share, and what turns their text into objects."""

import logging
import re
import shlex
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import fluidq
from fluidq._errors import FluidqError, ModelError, UsageError, suggest

if TYPE_CHECKING:
    from concurrent.futures import Executor

STATUS = {"agree": 0, "disagree": 1, "inconclusive": 3}
_PATIENCE = 4  # seconds to reach a scheduler


def _whole(text: str) -> int:
    try:
        if (value := float(text)).is_integer():
            return int(text) if str(text).isdecimal() else int(value)
    except ValueError:
        pass
    raise typer.BadParameter(f"'{text}' is not a whole number, such as 5000 or 1e8")


def count_option(text: str) -> Any:
    """An option that takes a whole number, written 1e8 if wanted."""
    return typer.Option(parser=_whole, metavar="N", help=text)


Model = Annotated[str, typer.Argument(metavar="MODEL", help="A TOML or JSON file, or the name of a bundled example.")]
Seed = Annotated[int | None, typer.Option(metavar="N", help="Seed of the random streams; by default a fresh one.")]
Events = Annotated[int | None, count_option("Events to simulate; by default 1e8, or 1e6 with SimPy.")]
Engine = Annotated[str, typer.Option(metavar="NAME", help="'compiled' or 'simpy'.")]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Local threads; by default one for each core.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")]
Checkpoint = Annotated[Path | None, typer.Option(metavar="FILE", help="Keep finished work here, and resume from it.")]
Method = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="doubling, projection, transform, nullspace, series, uniformization."),
]
Tol = Annotated[float | None, typer.Option(help="The method's tolerance.")]
Rtol = Annotated[
    float, typer.Option(help="How far a claim may be from fluidq's own answer; inf leaves it to the simulation.")
]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for reports.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Solver = Annotated[
    str | None, typer.Option(metavar="MODULE:FUNCTION", help="Test what this function returns for a model.")
]
At = Annotated[str | None, typer.Option(metavar="X,Y,...", help="Points at which to give each distribution's tail.")]


def located(name: str) -> Path:
    """Return the file of that name, or else the bundled example."""
    examples = fluidq.examples.names()
    try:
        is_file = Path(name).is_file()
    except OSError:
        is_file = False
    if not is_file and name in examples:
        return fluidq.examples.path(name)
    if not is_file and re.fullmatch(r"[\w-]{1,80}", name):
        raise ModelError(f"'{name}' is neither a file nor a bundled example; {suggest(name, examples)}")
    return Path(name)


def stem(name: str) -> str:
    """Return the start of the names of a model's output files."""
    return (
        re.sub(r"[^\w.+-]+", "-", Path(re.sub(r"(?i)\.(gz|bz2|xz|zst|zip)$", "", name)).stem).strip(".")[:80] or "model"
    )


def numbers(text: str, what: str) -> list[float]:
    """Read numbers separated by commas."""
    try:
        return [float(each) for each in text.split(",")]
    except ValueError:
        raise UsageError(f"{what}: '{text}' must be numbers separated by commas") from None


def command_line(*words: str, **options: Any) -> str:
    """Return the command that repeats a run."""
    arguments = ["fluidq", *words]
    for key, value in options.items():
        if isinstance(value, dict):
            value = [f"{name}={each}" for name, each in value.items()]
        for each in value if isinstance(value, list) else [] if value is None else [value]:
            arguments += [f"--{key}", str(each)]
    return " ".join(map(_quoted_for_cmd if sys.platform == "win32" else shlex.quote, arguments))


def _quoted_for_cmd(word: str) -> str:
    """cmd.exe keeps single quotes, and reads <, >, & and | as its own unless they stand in double ones."""
    if re.fullmatch(r"[\w@+=:./\\-]+", word):
        return word
    return '"' + re.sub(r'(\\*)("|$)', lambda found: 2 * found[1] + 2 * found[2], word) + '"'


@contextmanager
def executor_at(address: str | None) -> Iterator["Executor | None"]:
    """Give a Dask cluster's executor, or None for local threads."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise FluidqError("--scheduler needs Dask; install it with: pip install 'fluidq[dask]'") from None
    with _quiet("distributed", "distributed.client", "tornado"):
        try:
            client = Client(address, timeout=_PATIENCE, set_as_default=False)
        except Exception as error:  # Dask has no common base for a bad address, a refusal and a time-out
            raise FluidqError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        try:
            yield client.get_executor(pure=False)
        finally:
            with suppress(Exception):  # a scheduler that has gone cannot be said goodbye to
                client.close(timeout=_PATIENCE)


@contextmanager
def _quiet(*libraries: str) -> Iterator[None]:
    """Hold back the tracebacks that libraries log for a failure which fluidq reports in plain words."""
    levels = {logger: logger.level for logger in map(logging.getLogger, libraries)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


@contextmanager
def users_object(name: str | None, option: str) -> Iterator[Any]:
    """Import module:name, looking in the working folder too. What the user's code prints goes to standard error."""
    if name is None:
        yield None
        return
    module, _, member = name.partition(":")
    if not (module and member):
        raise UsageError(f"{option} takes module:function, not '{name}'")
    sys.path.insert(0, str(Path.cwd()))
    with redirect_stdout(sys.stderr):
        try:
            found = getattr(import_module(module.removesuffix(".py")), member)
        except (Exception, SystemExit) as error:  # importing runs the user's code
            raise UsageError(f"{option}: cannot load {name}: {type(error).__name__}: {error}") from None
        yield found


@contextmanager
def users_solver(name: str | None) -> Iterator[Callable[..., Any] | None]:
    """Import the function that --solver names."""
    with users_object(name, "--solver") as found:
        if name is not None and not callable(found):
            raise UsageError(f"--solver: {name} is not a function")
        yield found
