"""The exit status. Python and Typer end with 1 on all sorts of failures, but here 1 means only "disagreed"."""

import signal
import threading
import traceback
from collections.abc import Callable
from functools import wraps
from typing import Any, NoReturn

import typer

from fluidq._errors import FluidqError
from fluidq.cli._terminal import complain

ERROR = 2
SIGNALLED = 128  # plus the signal's number, as shells report it


class _Finished(BaseException):
    """Carries a status past Typer, and past any code that handles errors."""

    def __init__(self, status: int) -> None:
        self.status = status


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """Return the command with each way in which it can end turned into a status."""

    @wraps(command)
    def run(**options: Any) -> NoReturn:
        raise _Finished(_outcome(lambda: command(**options)))

    return run


def _outcome(command: Callable[[], None]) -> int:
    try:
        command()
    except typer.Exit as verdict:
        return verdict.exit_code
    except KeyboardInterrupt:
        return SIGNALLED + signal.SIGINT
    except FluidqError as error:
        complain(f"error: {error}")
    except MemoryError:
        complain("error: the machine has too little memory for this")
    except SystemExit as stop:
        complain(f"error: the solver tried to end the program, with the status {stop.code!r}")
    except Exception:
        traceback.print_exc()
    else:
        return 0
    return ERROR


def status_of(application: Callable[[], Any]) -> int:
    """Run Typer's application, and return the status."""
    try:
        application()
    except _Finished as finished:
        return finished.status
    except SystemExit as stop:  # Typer's own: help was shown, or the arguments were refused
        return ERROR if stop.code == 1 else int(stop.code or 0)
    except Exception:
        traceback.print_exc()
    return ERROR


def end_in_good_order_on_signals() -> None:
    """Let a request to end unwind the work as Ctrl-C does, so that a checkpoint gets every finished unit."""

    def end(number: int, _: Any) -> NoReturn:
        raise _Finished(SIGNALLED + number)

    if threading.current_thread() is threading.main_thread():
        for name in ("SIGTERM", "SIGHUP"):
            number = getattr(signal, name, None)
            if number is not None and signal.getsignal(number) == signal.SIG_DFL:  # nohup's choice stands
                signal.signal(number, end)
