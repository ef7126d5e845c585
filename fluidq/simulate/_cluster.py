"""Work on a Dask cluster: the same code on every worker, and plain words when the cluster fails."""

import hashlib
import inspect
import logging
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import fluidq
from fluidq._errors import FluidqError

T = TypeVar("T")
_ROLL_CALL = 2.0  # seconds between two counts of the workers
_GLANCE = 0.1  # seconds between two looks for a first worker
_RESUME = (
    "Give the same command again once the cluster is back. With a checkpoint (--checkpoint FILE, for validate and "
    "simulate) it resumes from the finished units; without one it starts afresh"
)


class Cluster:
    """A Dask client's executor, watched over."""

    def __init__(self, executor: Executor, client: Any) -> None:
        self._executor = executor
        self._client = client
        self._counted = -_ROLL_CALL
        self._is_waiting = False
        self._checked: set[str] = set()  # the workers whose Python is known to be ours

    def submit(self, task: Callable[..., T], *arguments: Any) -> Future[T]:
        """Send a task as bytes, which the scheduler passes on without importing anything of fluidq's or the user's."""
        import cloudpickle

        if not self._checked:
            self._await_worker()
        with _own_modules_by_value():
            payload = cloudpickle.dumps((task, arguments))
        with self._reaching():
            return self._executor.submit(_runner(), fluidq.__version__, _own_digest(), payload)

    def result_of(self, future: Future[Any]) -> Any:
        """Return what a finished task returned, or raise what it raised."""
        from distributed import KilledWorker

        try:
            refusal, result = future.result()
        except CancelledError:
            raise self._lost() from None
        except KilledWorker:
            raise FluidqError(f"one task killed several Dask workers, perhaps for want of memory. {_RESUME}") from None
        if refusal:
            raise FluidqError(
                f"a Dask worker has {refusal}, and this machine has fluidq {fluidq.__version__}; their results would "
                "not fit together, so install the same release on all of them"
            )
        return result

    def look_after(self) -> None:
        """Raise if the scheduler has gone or a new worker has another Python, and say so when there are no workers."""
        if time.monotonic() - self._counted < _ROLL_CALL:
            return
        with self._reaching():
            workers = set(self._client.nthreads())
        if workers - self._checked:
            self._require_our_python()
        if not (workers or self._is_waiting):
            logging.getLogger("fluidq").warning("The Dask scheduler has no workers; waiting for one.")
        self._is_waiting = not workers
        self._counted = time.monotonic()

    def _await_worker(self) -> None:
        """Send no code until a worker is known to run it. A task without any wakes a cluster that scales on demand."""
        self.look_after()
        if self._checked:
            return
        with self._reaching():
            call = self._executor.submit(int)
        try:
            while not self._checked:
                time.sleep(_GLANCE)
                self.look_after()
        finally:
            call.cancel()

    def _require_our_python(self) -> None:
        """Code travels as bytecode, which crashes any other minor version. The versions come as plain data."""
        with self._reaching():
            found = self._client.get_versions(check=False)
        ours = _python_of(found["client"])
        members = {
            "the Dask scheduler": found["scheduler"],
            **{f"the Dask worker {address}": versions for address, versions in found["workers"].items()},
        }
        for member, versions in members.items():
            if _python_of(versions) != ours:
                raise FluidqError(
                    f"{member} has Python {_python_of(versions)}, and this machine has Python {ours}; code cannot "
                    "travel between them, so use the same version on all"
                )
        self._checked |= set(found["workers"])

    @contextmanager
    def _reaching(self) -> Iterator[None]:
        if self._client.status != "running":
            raise self._lost()
        try:
            yield
        except Exception as error:  # Dask has no common base for the ways in which a connection ends
            raise self._lost() from error

    @staticmethod
    def _lost() -> FluidqError:
        return FluidqError(f"the connection to the Dask scheduler was lost. {_RESUME}")


def _python_of(versions: Any) -> str:
    return ".".join(versions["host"]["python"].split(".")[:2])


def cluster_of(executor: Executor | None) -> Cluster | None:
    """Return the cluster behind one of Dask's executors, or None for any other."""
    if executor is None or not type(executor).__module__.startswith("distributed."):
        return None
    return Cluster(executor, vars(executor)["_client"])  # Dask has no public way back to the client


def _runner() -> Callable[..., Any]:
    """Return what a worker runs. An inner function travels as its code, so it runs on any installation."""
    digest_of = _digest_function()

    def run_fluidq(version: str, digest: str, payload: bytes) -> tuple[str, Any]:
        import pickle

        try:
            import fluidq
        except ImportError:
            return "no fluidq", None
        if fluidq.__version__ != version:
            return f"fluidq {fluidq.__version__}", None
        if digest_of(Path(fluidq.__file__).parent) != digest:
            return f"fluidq {version} with other source code", None
        task, arguments = pickle.loads(payload)
        return "", task(*arguments)

    return run_fluidq


def _digest_function() -> Callable[[Path], str]:
    def digest_of(folder: Path) -> str:
        texts = sorted(file.read_text("utf-8") for file in folder.rglob("*.py"))
        return hashlib.sha256("".join(texts).encode()).hexdigest()

    return digest_of


@cache
def _own_digest() -> str:
    return _digest_function()(Path(fluidq.__file__).parent)


@contextmanager
def _own_modules_by_value() -> Iterator[None]:
    """Let the user's modules in the working folder, such as a solver's, travel as their code."""
    import cloudpickle

    registered = cloudpickle.list_registry_pickle_by_value()
    own = [module for name, module in list(sys.modules.items()) if name not in registered and _is_own(name, module)]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)


def _is_own(name: str, module: ModuleType) -> bool:
    if "." in name or name == "fluidq" or not inspect.ismodule(module) or module.__name__ != name:
        return False
    places = [vars(module).get("__file__"), *vars(module).get("__path__", ())]
    return any(Path(place).parent == Path.cwd() for place in places if place)
