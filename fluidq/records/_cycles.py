"""Whether a record follows the day or the year, which no Markov chain does.

The record is cut into n periods. Each has a Fourier coefficient z_k at the period's frequency, or at twice that, as
for peaks in the morning and the evening. Without a cycle these have the mean 0, and n |mean z|^2 / var z is F with 2
and 2n - 2 degrees of freedom, however the rate varies within a period.
"""

import numpy as np

from fluidq._types import Array
from fluidq._units import DAY, YEAR
from fluidq.records._record import Record

_PERIODS = {"daily": (DAY, 24), "yearly": (YEAR, 12)}  # each with the number of slots that it is cut into
_HARMONICS = (1, 2)
_FEWEST_ROWS = 4  # in a period, for its shape to show
_NEARLY_WHOLE = 0.01  # of a period: 365 days make a year
_CHANCE = 0.005  # of a false alarm, for each harmonic
_NOTABLE_SHARE = 0.05  # of the variance between slots; a weaker cycle hardly moves a size
_PLAIN_SHARE = 0.7  # one sine explains this much of 12 independent months once in 200 times


def cycles_in(record: Record) -> tuple[str, ...]:
    """Return those of "daily" and "yearly" that the record shows."""
    span = record.starts[-1] + record.lengths[-1] - record.starts[0]
    found = []
    for name, (period, slots) in _PERIODS.items():
        count = int(span / period + _NEARLY_WHOLE)
        if count >= (1 if name == "yearly" else 2) and len(record.starts) >= _FEWEST_ROWS * count:
            edges = record.starts[0] + np.linspace(0, min(count * period, span), count * slots + 1)
            if _repeats(_rates_between(record, edges).reshape(count, slots)):
                found.append(name)
    return tuple(found)


def _rates_between(record: Record, edges: Array) -> Array:
    """The mean rate in each slot; the record's own mean in one that was not measured."""
    ends = record.ends
    volumes = np.diff(np.interp(edges, ends, np.cumsum(record.volumes), left=0))
    if record.kind == "packets":
        return np.asarray(volumes / np.diff(edges))
    seconds = np.diff(np.interp(edges, ends, np.cumsum(record.lengths), left=0))
    return np.asarray(np.divide(volumes, seconds, out=np.full(len(volumes), record.mean_rate), where=seconds > 0))


def _repeats(rates: Array) -> bool:
    """Test rates of shape (periods, slots)."""
    count, slots = rates.shape
    variance = rates.var(axis=1).mean()
    if variance <= (1e-6 * np.abs(rates).max()) ** 2:  # constant, but for rounding
        return False
    z = np.fft.rfft(rates, axis=1)[:, _HARMONICS] / slots
    power = np.abs(z.mean(axis=0)) ** 2
    shares = 2 * power / variance
    chances = (1 - np.minimum(power / (np.mean(np.abs(z) ** 2, axis=0) + 1e-300), 1)) ** (count - 1)
    is_plain = slots == _PERIODS["yearly"][1] and shares[0] > _PLAIN_SHARE  # few records have many years
    return bool(is_plain or np.any((chances < _CHANCE) & (shares > _NOTABLE_SHARE)))
