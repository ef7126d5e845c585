"""Numba's cache of machine code, made safe to trust.

Numba's own watches only the kernel's file, although the constants and kernels of other files are compiled into it. It
also lets a damaged file or a full disk fail the run. Here an entry is stamped with all that the kernel was compiled
from, carries a checksum, and is compiled again if anything at all is amiss.
"""

import hashlib
import inspect
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from enum import Enum
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile


class KernelCache(FunctionCache):  # type: ignore[misc]
    """The cache of one kernel. Making it raises RuntimeError if no folder is writable."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):  # unpickling a damaged file may raise anything
            self._open()
            return super().load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            self._open()
            super().save_overload(signature, compiled)

    def _open(self) -> None:
        """Stamp the entries. This waits for the first call, by when every name that the kernel uses is defined."""
        function = self._py_func
        parts = [np.__version__, *_ingredients(function, set())]
        stamp = hashlib.sha256("\n".join(parts).encode()).hexdigest()
        python = f"{sys.implementation.cache_tag}{getattr(sys, 'abiflags', '')}"  # "t" if free-threaded; not on Windows
        name = f"{Path(function.__code__.co_filename).stem}.{function.__name__}.{python}"
        self._cache_file = _CheckedFile(self.cache_path, name, stamp)

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        enclosed = [cell.cell_contents for cell in self._py_func.__closure__ or ()]
        return signature, codegen.magic_tuple(), tuple(_fields(signature)), tuple(_ingredients(enclosed, set()))


class _CheckedFile(IndexDataCacheFile):  # type: ignore[misc]
    """Damaged machine code would crash the process, so each entry is kept with its checksum and its key."""

    def save(self, key: Any, data: Any) -> None:
        content = self._dump(data)
        super().save(key, (key, hashlib.sha256(content).digest(), content))

    def load(self, key: Any) -> Any:
        entry = super().load(key)
        if entry is None:
            return None
        stored_key, checksum, content = entry
        is_whole = stored_key == key and checksum == hashlib.sha256(content).digest()
        return pickle.loads(content) if is_whole else None

    def _load_index(self) -> Any:
        with suppress(Exception):  # an index that cannot be read is written afresh
            return super()._load_index()
        return {}


def _fields(types: Any) -> Iterator[str]:
    """Yield the fields of the named tuples among Numba types, whose order the machine code relies on."""
    for each in types:
        yield from getattr(each, "fields", ())
        yield from _fields(getattr(each, "types", ()))


def _ingredients(value: Any, seen: set[Any]) -> Iterator[str]:
    """Yield text that changes whenever the machine code that uses a value would."""
    if hasattr(value, "py_func"):
        yield from _ingredients(value.targetoptions, seen)
        value = value.py_func
    if inspect.isfunction(value) and not value.__module__.startswith(("numpy", "numba")):
        if value not in seen:
            seen.add(value)
            yield from _ingredients([value.__code__, value.__defaults__, *_globals_of(value)], seen)
    elif isinstance(value, CodeType):
        yield value.co_code.hex()
        yield from _ingredients([value.co_consts, value.co_names], seen)
    elif isinstance(value, dict):
        yield from _ingredients(list(value.items()), seen)
    elif isinstance(value, list | tuple):
        yield f"{len(value)} {getattr(value, '_fields', '')}"
        for item in value:
            yield from _ingredients(item, seen)
    else:
        yield _described(value)


def _described(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"{value.dtype} {value.shape} {value.tobytes().hex()}"
    if isinstance(value, set | frozenset):
        return repr(sorted(map(repr, value)))
    if isinstance(value, type) and issubclass(value, Enum):
        return repr(list(value))
    if isinstance(value, ModuleType) or callable(value):
        return repr([getattr(value, name, None) for name in ("__name__", "_fields", "_field_defaults")])
    return repr(value)


def _globals_of(function: Callable[..., Any]) -> Iterator[Any]:
    """Yield the global values that a function names, and the members that it may take from modules beside it."""
    names = sorted(set(_names(function.__code__)))
    package = function.__module__.partition(".")[0]
    for value in (function.__globals__[name] for name in names if name in function.__globals__):
        yield value
        if isinstance(value, ModuleType) and value.__name__.partition(".")[0] == package:
            yield from (vars(value)[name] for name in names if name in vars(value))


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
