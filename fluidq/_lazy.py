"""A package's names that are imported only when they are first used, so that a quick command stays quick."""

import sys
from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from typing import Any


def on_first_use(
    package: str, homes: Mapping[str, Sequence[str]] | None = None, modules: Sequence[str] = ()
) -> Callable[[str], Any]:
    """Return the `__getattr__` of a package: for the names that live in each of the `homes`, and for `modules`."""
    home_of = {name: home for home, names in (homes or {}).items() for name in names}

    def find(name: str) -> Any:
        if name in modules:
            return import_module(f"{package}.{name}")
        if name not in home_of:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        found = getattr(import_module(f"{package}.{home_of[name]}"), name)
        setattr(sys.modules[package], name, found)
        return found

    return find
