"""The one place that calls Numba's compiler."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])


class _Notice(event.Listener):  # type: ignore[misc]
    """Says once why the first run waits. The event does not fire for what comes from the cache."""

    said = False

    def on_start(self, compiling: Any) -> None:
        if not self.said and compiling.data["dispatcher"].py_func.__module__.startswith("fluidq."):
            self.said = True
            logging.getLogger("fluidq").info("Compiling to machine code. Later runs reuse it, where it can be cached.")

    def on_end(self, compiling: Any) -> None:
        pass


event.register("numba:compile", _Notice())


def kernel(function: F) -> F:
    """Compile `function` on first use. A kernel calls only kernels of its own file: the cache watches no other."""
    return _compile(function, False)


def summing_kernel(function: F) -> F:
    """Like `kernel`, but sums may be reordered, which lets them use vector instructions."""
    return _compile(function, {"reassoc", "nsz", "contract"})


def _compile(function: F, fastmath: bool | set[str]) -> F:
    options = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no folder for the cache is writable
        return cast(F, numba.njit(**options)(function))
