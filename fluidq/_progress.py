"""A progress bar, for work that proves slow."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_QUIET = 0.5  # seconds before a bar appears
_showing = threading.Event()


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Give a function that shows the share done, on a terminal. Work inside work that has a bar gets none."""
    is_outermost = threading.current_thread() is threading.main_thread() and not _showing.is_set()
    if not (is_outermost and sys.stderr is not None and sys.stderr.isatty()):
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
    row = bar.add_task(label, total=1)
    began = time.monotonic()

    def show(share: float) -> None:
        bar.update(row, completed=share)
        if time.monotonic() - began > _QUIET:
            bar.start()

    _showing.set()
    try:
        yield show
    finally:
        _showing.clear()
        bar.stop()
