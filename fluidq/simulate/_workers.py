"""Running independent pieces of work on threads or on any executor, with a progress bar and a prompt Ctrl-C."""

import os
import threading
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from fluidq._arguments import whole
from fluidq._progress import progress_bar
from fluidq.simulate._cluster import Cluster, cluster_of

T = TypeVar("T")
_GLANCE = 0.1  # seconds between two looks at the tasks
_local = threading.local()


@dataclass
class _Job:
    """What the threads of one pool share. `outer` is the job whose task started this one."""

    outer: "_Job | None"
    done: int = 0
    stopped: bool = False

    @property
    def is_abandoned(self) -> bool:
        return self.stopped or (self.outer is not None and self.outer.is_abandoned)


def tick(amount: int) -> None:
    """From a task on a local thread: count work done, and stop if the caller, or any caller of theirs, has gone."""
    job: _Job | None = getattr(_local, "job", None)
    if job is not None:
        if job.is_abandoned:
            raise CancelledError
        job.done += amount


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
    job = _Job(outer=getattr(_local, "job", None))
    cluster = cluster_of(executor)
    pending: dict[Future[T], int] = {}
    with progress_bar(label) as show, _pool(cluster or executor, threads, job) as pool:
        try:
            for key, each in arguments.items():
                pending[pool.submit(task, *each)] = key
            while pending:
                finished = wait(pending, _GLANCE, FIRST_COMPLETED).done
                # Results go before failures, so that a checkpoint gets them all.
                for future in sorted(finished, key=_has_failed):
                    yield pending.pop(future), cluster.result_of(future) if cluster else future.result()
                if cluster and pending:
                    cluster.look_after()
                share_finished = 1 - len(pending) / len(arguments)
                show(max(job.done / total, share_finished))
        finally:
            job.stopped = True
            for future in pending:
                future.cancel()


def _has_failed(future: Future[Any]) -> bool:
    return future.cancelled() or future.exception() is not None


@contextmanager
def _pool(given: Cluster | Executor | None, threads: int, job: _Job) -> Iterator[Cluster | Executor]:
    if given is not None:
        yield given
        return
    pool = ThreadPoolExecutor(threads, initializer=setattr, initargs=(_local, "job", job))
    try:
        yield pool
    finally:
        pool.shutdown(wait=False)  # a task that is compiling or solving stops only at its next tick
