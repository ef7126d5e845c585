"""Values that lie far above all others: a logger's mark for "no value", a fault, or a true burst."""

import re

import numpy as np

from fluidq._errors import ModelError
from fluidq._types import Array
from fluidq.records._notes import Notes
from fluidq.records.reading import Rows

# A mark's digits, wherever a scale puts the point: all nines, a full register of 15 or 16 bits, or NetCDF's.
_MARKS = re.compile(r"9{4,}|32767|65535|996921e\+36")
_REGISTERS = np.array([2.0**31, 2.0**32, 2.0**63, 2.0**64])  # a small negative number, read without its sign
_NEAR_THE_TOP = 1e-5  # of a register, as a share of it
# How many times all other values one must be. If it looks like a mark: to raise a doubt, and to be taken for one.
_DOUBTFUL_MARK, _MARK = 2, 5
_DOUBTFUL, _ABSURD = 10, 1000  # any other: to raise a doubt, and to be refused
_DOUBTFUL_BURSTS = 100  # more than a few, to raise a doubt; full packets are only 25 times the smallest
_FEWEST_LEVELS = 3  # of the other values; a source that is on or off may be on at any rate
_FEWEST_OTHERS = 8  # fewer show nothing of what is usual
_FEW, _FEW_SHARE = 3, 0.002  # more high values than this number, and than this share of the rows, may be bursts
_HIGHEST_SHARE = 0.05  # of the rows, among which an absurd leap is looked for


def without_outliers(rows: Rows, values: Array, largest: float | None, notes: Notes) -> Array:
    """Return the values, one for each row, with NaN for those above `largest`, or for marks if that is not given."""
    sizes = np.abs(values)
    if largest is None:
        largest = _largest_true(rows, sizes, notes)
    is_false = sizes > largest
    if not is_false.any():
        return values
    first = int(is_false.argmax())
    notes.append(
        f"Left out: {is_false.sum():,} values above {largest:.10g}, the first {float(values[first]):.10g} in "
        f"{rows.place(first)}."
    )
    return np.where(is_false, np.nan, values)


def _largest_true(rows: Rows, sizes: Array, notes: Notes) -> float:
    positive = sizes[sizes > 0].astype(float, copy=False)
    top = positive.max(initial=0)
    digits = f"{top:.15g}".replace(".", "")
    is_mark = _MARKS.fullmatch(digits) or np.any((top <= _REGISTERS) & (top > (1 - _NEAR_THE_TOP) * _REGISTERS))
    if is_mark:
        usual, ratio = positive[positive < (1 - _NEAR_THE_TOP) * top].max(initial=0), _DOUBTFUL_MARK
    elif len(positive) > _FEWEST_OTHERS:
        count = max(_FEW, int(_HIGHEST_SHARE * len(positive))) + 1
        highest = np.sort(np.partition(positive, -count)[-count:])
        below = int(np.argmax(highest[1:] / highest[:-1]))
        are_few = count - below - 1 <= max(_FEW, _FEW_SHARE * len(positive))
        usual, top, ratio = highest[below], highest[below + 1], _DOUBTFUL if are_few else _DOUBTFUL_BURSTS
    else:
        return np.inf
    if not 0 < ratio * usual <= top:
        return np.inf
    varies = len(np.unique(positive[positive <= usual])) >= _FEWEST_LEVELS
    row = int(np.argmax(sizes > usual))
    what = f"{float(sizes[row]):.10g} in {rows.place(row)}"
    if is_mark and varies and top >= _MARK * usual:
        notes.guess(f"the value {what} marks a missing one", "with --largest inf", largest=np.inf)
        return float(usual)
    bound = float(f"{2 * usual:.1g}" if top > _MARK * usual else f"{(usual + top) / 2:.2g}")
    if varies and ratio == _DOUBTFUL and top >= _ABSURD * usual:
        raise ModelError(
            f"{rows.origin}: the value {what} is {sizes[row] / usual:,.0f} times the largest ordinary one; give "
            f"--largest {bound:g} to count it as missing, or --largest inf if it is true"
        )
    notes.guess(f"the value {what}, far above the rest, is true", f"with --largest {bound:g}", largest=bound)
    return np.inf
