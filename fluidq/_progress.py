"""No silent wait: work says what it is, and a watching thread shows it once it proves slow.

A terminal gets a bar. Anywhere else the logger "fluidq" gets a line now and then, which the command prints. As the
thread keeps the time, work that cannot tell how far it has come is shown too.
"""

import logging
import os
import sys
import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

T = TypeVar("T")

_GLANCE = 0.1  # seconds between two looks
_QUIET = 0.5  # seconds before a bar appears
_FIRST_LINE = 5.0  # seconds before a line is logged. Each later one comes after twice the time

_log = logging.getLogger("fluidq")


@dataclass
class _Work:
    label: str
    share: float | None = None
    began: float = field(default_factory=time.monotonic)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.began


class _Watcher:
    """The `stack` of the main thread's work, from the outermost in. The thread ends when it finds none."""

    def __init__(self) -> None:
        self.stack: list[_Work] = []
        self._lock = threading.Lock()
        self._is_watching = False
        self._bar: Any = None
        self._next_line = _FIRST_LINE

    @contextmanager
    def watching(self, work: _Work) -> Iterator[None]:
        depth = len(self.stack)
        try:
            with self._lock:
                self.stack.append(work)
                if not self._is_watching:
                    self._is_watching = True
                    threading.Thread(target=self._watch, name="fluidq progress", daemon=True).start()
            yield
        finally:
            with self._lock:
                del self.stack[depth:]
                if not self.stack:
                    self._clear()

    def _clear(self) -> None:
        if self._bar:
            self._bar.stop()
        self._bar, self._next_line = None, _FIRST_LINE

    def _watch(self) -> None:
        while self._is_watching:
            time.sleep(_GLANCE)
            with self._lock:
                if not self.stack:
                    self._is_watching = False
                    return
                self._show([work for work in self.stack if work.seconds > _QUIET])

    def _show(self, slow: list[_Work]) -> None:
        """Show the outermost work that knows its share, or else the innermost."""
        if not slow:
            return
        work = next((each for each in slow if each.share is not None), slow[-1])
        seconds = slow[0].seconds
        if self._bar or _is_terminal():
            self._bar = self._bar or _new_bar()
            self._bar.tasks[0].total = None if work.share is None else 1
            self._bar.update(0, description=work.label, completed=work.share or 0, seconds=seconds, refresh=True)
        elif seconds > self._next_line:
            self._next_line = 2 * seconds
            _log.info("%s: %s%.0f s so far.", work.label, f"{work.share:.0%} done, " if work.share else "", seconds)


def _new_bar() -> Any:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    label, seconds = (TextColumn(text, markup=False) for text in ("{task.description}", "{task.fields[seconds]:.0f} s"))
    columns = label, BarColumn(), TaskProgressColumn(), seconds, TimeRemainingColumn()
    bar = Progress(*columns, console=Console(stderr=True), auto_refresh=False, transient=True, redirect_stdout=False)
    bar.add_task("", seconds=0.0)
    bar.start()
    return bar


def _is_terminal() -> bool:
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # there is no such stream, or it is a user's bare writer, or closed
        return False


_watcher = _Watcher()
if hasattr(os, "register_at_fork"):  # a child has no thread, and may have been given a lock that is held
    os.register_at_fork(after_in_child=lambda: _Watcher.__init__(_watcher))


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Show the work of the block if it proves slow. Give a function that takes the share done, if that is known."""
    work = _Work(label)

    def show(share: float) -> None:
        work.share = share

    is_seen = _watcher.stack or _log.isEnabledFor(logging.INFO) or _is_terminal()
    if is_seen and threading.current_thread() is threading.main_thread():
        with _watcher.watching(work):
            yield show
    else:
        yield show


def tracked(items: Collection[T]) -> Iterator[T]:
    """Yield the items of a loop, which tell the share done of the work that it lies in, unless an outer loop does."""
    is_watched = _watcher.stack and threading.current_thread() is threading.main_thread()
    if not is_watched or len(items) < 2 or _watcher.stack[-1].share is not None:
        yield from items
        return
    work = _watcher.stack[-1]
    try:
        for count, item in enumerate(items):
            work.share = count / len(items)
            yield item
    finally:
        work.share = None
