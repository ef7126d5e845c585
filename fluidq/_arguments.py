"""Checks of the arguments that several packages take."""

import secrets

import numpy as np

from fluidq._errors import UsageError


def checked_seed(seed: int | None) -> int:
    """Return the seed, or a fresh one."""
    return secrets.randbelow(2**32) if seed is None else whole("seed", seed, 0)


def whole(name: str, value: float, least: int) -> int:
    """Return an argument that must be a whole number."""
    if not (isinstance(value, int | float | np.number) and least <= value < np.inf and value == int(value)):
        raise UsageError(f"{name} must be a whole number, {least} or more, not {value!r:.40}")
    return int(value)
