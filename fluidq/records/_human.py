"""Times and rates in the units that a person would use, so that a misreading shows at a glance."""

from fluidq._units import DAY, HOUR, MINUTE, YEAR

# Each unit is used from the given number of seconds on.
_TIME_UNITS = (
    ("years", YEAR, 730 * DAY),
    ("days", DAY, DAY),
    ("h", HOUR, HOUR),
    ("min", MINUTE, MINUTE),
    ("s", 1.0, 1.0),
    ("ms", 1e-3, 1e-3),
    ("us", 1e-6, 1e-6),
)
_DATA_UNITS = {"b": "B", "byte": "B", "bytes": "B", "octets": "B", "bit": "bit", "bits": "bit"}
# A target counts as shown if it allows this share of one row: of its time, or of its mean volume. Anything finer is
# decided by how the rate varies within the worst row, which was not measured, and by bursts that were not recorded.
_FINEST_SHARE_OF_A_ROW = 0.1
_ALWAYS_SHOWN = 1e-3  # the usual target, for which even a short record is taken as it stands
_PREFIXES = (("T", 1e12), ("G", 1e9), ("M", 1e6), ("k", 1e3))


def duration(seconds: float, digits: int = 4) -> str:
    """Return a length of time, such as "10 h"."""
    if seconds == DAY:
        return "1 day"
    for name, size, least in _TIME_UNITS:
        if seconds >= least:
            return f"{float(f'{seconds / size:.{digits}g}'):,.12g} {name}"
    return f"{seconds:.4g} s"


def finest_share(rows: int) -> float:
    """Return the least target above 0 that so many rows can show."""
    return min(_FINEST_SHARE_OF_A_ROW / rows, _ALWAYS_SHOWN)


def length_to_show(share: float, rows: int, seconds: float) -> str:
    """Return how long a record like this one must be to show a share."""
    return duration(seconds / rows * _FINEST_SHARE_OF_A_ROW / share, digits=2)


def amount(number: float, unit: str) -> str:
    """Return a volume, such as "1.44 MB"."""
    if unit.lower() in _DATA_UNITS:
        for prefix, size in _PREFIXES:
            if number >= size:
                return f"{number / size:.4g} {prefix}{_DATA_UNITS[unit.lower()]}"
    digits = f"{number:,.0f}" if 1e4 <= number < 1e12 else f"{number:.4g}"
    return f"{digits} {unit}".strip()


def rate(per_second: float, unit: str, span: float) -> str:
    """Return a rate per second and, if the trace is that long, per hour or per day."""
    if unit.endswith(" s"):  # a power
        return f"{per_second:.6g} {unit.removesuffix(' s')}, so volumes are in {unit}"
    plain = f"{per_second:.6g} {unit}".strip() + " per second"
    if span >= 2 * DAY:
        return f"{plain} ({amount(per_second * DAY, unit)} a day)"
    if span >= HOUR:
        return f"{plain} ({amount(per_second * HOUR, unit)} an hour)"
    return plain
