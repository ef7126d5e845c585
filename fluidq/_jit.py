"""The one place that calls Numba's compiler."""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from typing import Any, TypeVar, cast

import numpy as np

from fluidq._types import Array

F = TypeVar("F", bound=Callable[..., Any])
_INTERPRETED = 300_000  # steps, which take Python less time than Numba takes to start


def kernel(function: F) -> F:
    """Compile `function` on first use, and keep the machine code for later runs."""
    return _compile(function)


def inner_kernel(function: F) -> F:
    """Like `kernel`, for a step of other kernels. It is spared the entry from Python, which is slow to compile."""
    return cast(F, _numba().extending.register_jitable(error_model="numpy", no_cfunc_wrapper=True)(function))


def inline_kernel(function: F) -> F:
    """Like `kernel`, for a step that is pasted into its callers: it sums as they do, and gets arrays at no cost."""
    return _compile(function, inline="always")


def borrowing_kernel(function: F) -> F:
    """Like `kernel`, for a loop that makes no array. It counts no references, so its steps get arrays at no cost."""
    return _compile(function, _nrt=False)


def summing_kernel(function: F) -> F:
    """Like `kernel`, but sums may be reordered, which lets them use vector instructions. Only Python can call it.

    A kernel that called it would get a copy whose sums are reordered once more. Which copy runs depends on what came
    from the cache, so one seed would give two results. Steps that several of these share are `inline_kernel`s.
    """
    compiled = _compile(function, fastmath={"reassoc", "nsz", "contract"})

    @wraps(function)
    def run(*arguments: Any) -> Any:
        return compiled(*arguments)

    return cast(F, run)


def cubic_kernel(function: F) -> F:
    """Like `kernel`, for cubic work on square matrices, but Python runs it until the work is worth starting Numba.

    Only real matrices are run so, for which both ways round alike. Python gets the arrays as nested lists, which it
    indexes several times as fast. So the function writes `matrix[i][j]`, and returns the one array that it makes.
    """
    compiled = cache(lambda: kernel(function))
    left = _INTERPRETED

    @wraps(function)
    def run(matrices: Array, *rest: Array) -> Any:
        nonlocal left
        left -= matrices.size * (matrices.shape[-1] + 2) if matrices.dtype == float else _INTERPRETED
        if left <= 0:
            return compiled()(matrices, *rest)
        with np.errstate(all="ignore"):
            return np.asarray(function(matrices.tolist(), *(each.tolist() for each in rest)))

    return cast(F, run)


def _compile(function: F, **options: Any) -> F:
    from fluidq._kernel_cache import KernelCache

    compiled = _numba().njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    with suppress(RuntimeError):  # no folder for the cache is writable
        vars(compiled)["_cache"] = KernelCache(function)  # Numba has no public way to choose a cache
    return cast(F, compiled)


@cache
def _numba() -> Any:
    import numba
    from numba.core import event

    class Notice(event.Listener):  # type: ignore[misc]
        """Says once why the first run waits. The event does not fire for what comes from the cache."""

        said = False

        def on_start(self, compiling: Any) -> None:
            module = compiling.data["dispatcher"].py_func.__module__ or ""  # a user's own function may have none
            if not self.said and module.startswith("fluidq."):
                self.said = True
                logging.getLogger("fluidq").info("Compiling to machine code. Later runs reuse it, if it can be cached.")

        def on_end(self, compiling: Any) -> None:
            pass

    event.register("numba:compile", Notice())
    return numba
