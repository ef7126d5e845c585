"""Whether a run was long enough for its batches to be trusted, and if not, about how long it should be."""

import math

import numpy as np

from fluidq.compare._blind_spots import BlindSpots
from fluidq.compare._statistics import correlation, most_correlation
from fluidq.simulate import Run

FEWEST_EVENTS = 10_000
_MOST_SWAY = 0.05
# Batches that last so many relaxation times have these correlations.
_LENGTHS = np.geomspace(0.01, 10, 200)
_CORRELATIONS = np.expm1(-_LENGTHS) ** 2 / (2 * (_LENGTHS + np.expm1(-_LENGTHS)))


def memory_of(run: Run) -> float:
    """Return the correlation of neighbouring short batches in the run's slowest series."""
    watched = [each for name in ("drift", "p_empty", "p_full", "level") for each in run.series(name)]
    # A rare excursion that spans two batches is no sign of a long memory, so only what varies throughout is heard.
    common = [each for each in watched if np.mean(np.abs(each.residuals) > 0.2 * np.abs(each.residuals).mean()) > 0.5]
    steady = [each for each in common if each.statistic == "mean" or np.mean(each.totals != 0) > 0.5]
    seen = max((correlation(each, run.plan.units) for each in steady), default=0.0)
    # A run that missed its long excursions looks quicker than it is, but its drift still tells how slow it must be.
    slow = seen > 0.25 or _wandering(run) > 0.6
    return max(seen, float(np.interp(_relaxations(run), _LENGTHS, _CORRELATIONS))) if slow else seen


def _wandering(run: Run) -> float:
    """The correlation of the batches' mean levels by rank, which a few batches with most of the time cannot hide."""
    level = next(run.series("level"))
    means = level.totals / np.where(level.weights > 0, level.weights, np.inf)
    ranks = np.searchsorted(np.sort(means), means).astype(float)
    return correlation(level._replace(totals=ranks, weights=np.ones(len(ranks))), run.plan.units)


def _relaxations(run: Run) -> float:
    """The length of a short batch in relaxation times, were the level a Brownian motion between its two ends."""
    drift = next(run.series("drift"))
    if not (drift.standard_error > 0 and run.model.top > 0):
        return math.inf
    pull = max((drift.estimate / drift.standard_error) ** 2 - 1, 0.25 * (run.model.top == math.inf))
    walls = min(np.pi * drift.standard_error * drift.weights.sum() / run.model.top, 1e100) ** 2
    return float(max(pull + walls, 1e-20) / 2 / len(drift.weights))


def shortfall(run: Run, spots: BlindSpots, memory: float) -> tuple[str, int] | None:
    """Return why the run is too short and the events that it needs, or None."""
    reasons = []
    if memory > most_correlation(run.plan.units):
        reasons.append((_for_memory(run, memory), f"neighbouring batches are correlated ({min(memory, 1):.2f})"))
    if spots.share > _MOST_SWAY:
        lengths = (run.events * 2.0**k for k in range(1, 80))
        enough = next((each for each in lengths if spots.share_at(each) < _MOST_SWAY / 2), math.inf)
        reasons.append((enough, "rare or slow changes of the driver sway the result, and the run has too few of them"))
    if not reasons:
        return None
    needed, reason = max(reasons)
    return reason, rounded(needed)


def rounded(events: float) -> int:
    """Round up to one significant digit."""
    events = min(events, 1e30)
    unit = 10 ** math.floor(math.log10(events))
    return int(math.ceil(events / unit) * unit)


def _for_memory(run: Run, memory: float) -> float:
    """Batches should last five relaxation times, as the correlation shows them or, past 0.9, as diffusion does."""
    relaxations = float(np.interp(-memory, -_CORRELATIONS, _LENGTHS))
    needed = run.events * 5 / (min(relaxations, _relaxations(run)) if memory > 0.9 else relaxations)
    return float(needed * (2 if run.events < 5e6 <= needed else 1))  # a long run has twice as many batches
