"""Running independent pieces of work on threads or on any executor, with a progress bar and a prompt Ctrl-C."""

import os
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from fluidq._arguments import whole

T = TypeVar("T")
_QUIET = 0.5  # seconds before a bar appears
_local = threading.local()


def tick(amount: int) -> None:
    """From a task on a local thread: count work done, and stop if the caller has gone."""
    if (shared := getattr(_local, "shared", None)) is not None:
        if shared["stop"]:
            raise CancelledError
        shared["done"] += amount


def cores() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def each_result(
    task: Callable[..., T],
    arguments: Mapping[int, tuple[Any, ...]],
    workers: int | None,
    executor: Executor | None,
    label: str,
    total: float,
) -> Generator[tuple[int, T], None, None]:
    """Yield the key and the result of each task as it ends. `total` is what the tasks' ticks add up to."""
    threads = cores() if workers is None else whole("workers", workers, 1)
    shared = {"done": 0, "stop": False}
    with ExitStack() as stack:
        show = stack.enter_context(progress_bar(label))
        pool = executor or stack.enter_context(ThreadPoolExecutor(threads, initializer=_join, initargs=(shared,)))
        pending = {}
        try:
            for key, each in arguments.items():
                pending[pool.submit(task, *each)] = key
            while pending:
                for future in wait(pending, 0.1, FIRST_COMPLETED).done:
                    yield pending.pop(future), future.result()
                show(max(shared["done"] / total, 1 - len(pending) / len(arguments)))
        finally:
            shared["stop"] = True
            for future in pending:
                future.cancel()


def _join(shared: dict[str, int]) -> None:
    _local.shared = shared


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Give a function that shows the share done, on a terminal and once the work has proved slow."""
    outermost = threading.current_thread() is threading.main_thread() and not getattr(_local, "has_bar", False)
    if not (outermost and sys.stderr is not None and sys.stderr.isatty()):
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress

    bar, start = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False), time.monotonic()
    row = bar.add_task(label, total=1)

    def show(share: float) -> None:
        bar.update(row, completed=share)
        if time.monotonic() - start > _QUIET:
            bar.start()

    _local.has_bar = True
    try:
        yield show
    finally:
        _local.has_bar = False
        bar.stop()
