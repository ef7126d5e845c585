"""One number, as people type it and as NumPy holds it."""

import math
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from fluidq import _limits, files
from fluidq._errors import ModelError
from fluidq._types import Array

RANGE = f"fluidq's range of {_limits.SMALLEST:g} to {_limits.LARGEST:g}; change the units"
_SLIPS = 2  # units in the last place by which a little arithmetic, such as 3 * 0.1, misses the decimal that was meant


def is_narrow(kind: Any) -> bool:
    """Whether a dtype holds floats of less than double precision."""
    return getattr(kind, "kind", "") == "f" and kind.itemsize < 8


def widened(narrow: Array) -> Array:
    """Return the decimals that floats of single or half precision stand for: 0.1, and not 0.10000000149."""
    distinct, places = np.unique(narrow, return_inverse=True)
    shortest = distinct.astype(str).astype(float)
    rounded = np.char.mod(f"%.{np.finfo(narrow.dtype).precision - 1}g", shortest).astype(float)
    with np.errstate(invalid="ignore"):
        is_near = np.abs(rounded - distinct) <= _SLIPS * np.spacing(np.abs(distinct))
    is_whole = shortest == np.floor(shortest)
    return np.where(is_near & ~is_whole, rounded, shortest)[places].reshape(narrow.shape)


def to_float(value: Any) -> float | None:
    """Return the number that a value is, or that a text such as "1/3" spells; else None."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, str):
        try:
            return float(value)
        except ValueError:
            return files.parse_number(value)
    if isinstance(value, bool) or not isinstance(value, Real | Decimal):
        return None
    if is_narrow(getattr(value, "dtype", None)):
        return float(widened(np.array([value]))[0])
    try:
        return float(value)
    except (ValueError, OverflowError):
        return None


def number(value: Any) -> float:
    """Return a number within fluidq's range, or an infinite one."""
    found = to_float(value)
    if found is None and _has_a_unit(value):
        raise ModelError(
            f"must be a number, not {value!r:.40}; a unit can be converted only where a record names its own, so give "
            "all the numbers of this model in one system of units"
        )
    if found is None:
        shown = "" if isinstance(value, int) and not isinstance(value, bool) else f", not {value!r:.40}"
        raise ModelError(f"must be a number{shown}")
    if math.isnan(found):
        raise ModelError("is NaN; give a number")
    if 0 < abs(found) < _limits.SMALLEST or _limits.LARGEST < abs(found) < math.inf:
        raise ModelError(f"{found:g} is outside {RANGE}")
    return found


def _has_a_unit(value: Any) -> bool:
    from fluidq._units import split  # which a model without a fault need not wait for

    return split(value) is not None


def size(value: Any) -> float:
    """Return a number that is 0 or more, and may be infinite."""
    found = number(value)
    if found < 0:
        raise ModelError(f"is negative ({found:g}); it must be 0 or more")
    return found


def non_negative(value: Any) -> float:
    """Return a finite number that is 0 or more."""
    found = size(value)
    if found == math.inf:
        raise ModelError("must be finite")
    return found


def positive(value: Any) -> float:
    """Return a finite number above 0."""
    found = number(value)
    if found <= 0:
        raise ModelError(f"must be positive, not {found:g}")
    return non_negative(found)


def whole_number(value: Any) -> int:
    """Return an integer of any sign."""
    found = number(value)
    if not found.is_integer():
        raise ModelError(f"must be a whole number, not {found:g}")
    return int(found)


def count(value: Any) -> int:
    """Return an integer that is 1 or more."""
    found = whole_number(value)
    if found < 1:
        raise ModelError(f"must be 1 or more, not {found}")
    return found


def count_or_unlimited(value: Any) -> int | None:
    """Return a count, or None for infinity."""
    return None if number(value) == math.inf else count(value)
