"""Checks of the arguments that several packages take."""

import math
import secrets
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from fluidq._errors import UsageError

Seed: TypeAlias = "int | np.random.Generator | np.random.SeedSequence | np.random.RandomState"
_SEEDS = 2**32  # a drawn seed is short enough to type, and for any reader of JSON to hold exactly


def checked_seed(seed: "Seed | None") -> int:
    """Return the seed as a whole number that repeats the work. A generator gives one draw, and None a fresh seed."""
    if seed is None:
        return secrets.randbelow(_SEEDS)
    if isinstance(seed, np.random.RandomState):
        return int(seed.randint(_SEEDS, dtype=np.int64))
    if isinstance(seed, np.random.Generator | np.random.BitGenerator | np.random.SeedSequence):
        return int(np.random.default_rng(seed).integers(_SEEDS))
    return whole("seed", seed, 0)


def whole(name: str, value: Any, least: int) -> int:
    """Return an argument that must be a whole number."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    number: Any = value if isinstance(value, Real) else math.nan
    if not (least <= number < math.inf and number == int(number)):
        raise UsageError(f"{name} must be a whole number, {least} or more, not {value!r:.40}")
    return int(number)
