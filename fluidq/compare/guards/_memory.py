"""How long a run remembers, as the correlation of its neighbouring short batches."""

import numpy as np

from fluidq.compare.guards._motion import Motion
from fluidq.compare.statistics import correlation
from fluidq.simulate import Run, Series

_WATCHED = ("drift", "p_empty", "p_full", "level")

# A run that missed its long excursions looks quicker than it is, but its drift still tells how slow it must be. The
# drift is asked once the correlation of the ranks of the mean levels passes this. Needed in "slow walk".
WANDERING_PAST = 0.6

# Means of a process that forgets as exp(-t), over neighbouring stretches of these lengths, have these correlations.
_LENGTHS = np.geomspace(0.01, 10, 200)
_CORRELATIONS = np.expm1(-_LENGTHS) ** 2 / (2 * (_LENGTHS + np.expm1(-_LENGTHS)))


def memory_of(run: Run, motion: Motion) -> float:
    """Return the correlation of neighbouring short batches in the run's slowest series."""
    units = run.units
    watched = [series for name in _WATCHED for series in run.series(name)]
    seen = max((correlation(series, units) for series in watched if _occurs_throughout(series)), default=0.0)
    level = run.whole("level")
    if correlation(_ranks_of(level), units) > WANDERING_PAST:
        batch_length = motion.relaxations / len(level.weights)
        return max(seen, float(np.interp(batch_length, _LENGTHS, _CORRELATIONS)))
    return seen


def batch_length_at(memory: float) -> float:
    """Return the length, in relaxation times, of batches whose neighbours have this correlation."""
    return float(np.interp(-memory, -_CORRELATIONS, _LENGTHS))


def _occurs_throughout(series: Series) -> bool:
    """A rare excursion that spans two batches is no sign of a long memory."""
    return bool(series.statistic == "mean" or np.mean(series.totals != 0) > 0.5)


def _ranks_of(series: Series) -> Series:
    """The batches' means by rank, which a few batches with most of the time cannot hide."""
    means = series.totals / np.where(series.weights > 0, series.weights, np.inf)
    ranks = np.searchsorted(np.sort(means), means).astype(float)
    return series._replace(totals=ranks, weights=np.ones(len(ranks)))
