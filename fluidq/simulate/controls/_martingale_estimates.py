"""From the sums of the `_martingales` to controlled series, and to the tests of the simulator."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import special

from fluidq._types import Array
from fluidq.simulate._series import MERGED, Series
from fluidq.simulate.controls._estimates import FEWEST_JUMPS
from fluidq.simulate.controls._fit import cross_fitted, merged
from fluidq.simulate.controls._martingales import ORDERS, Martingales
from fluidq.simulate.controls._watcher import Tallies

Plain = Callable[[str], Iterator[Series]]

_OFF_CENTRE = 1e-4  # the chance that sound controls are given up, too small for that choice to bias the others
# Of the level, in a batch. With fewer, what the controls leave is too skewed for its standard error. The keys decide,
# since a rule on the run's own correlations would pick the runs that missed their long excursions.
_FEWEST_RELAXATIONS = 2.0
_ROUNDING = 1e-12  # of a weight, by which two sums of the same terms may differ


class MartingaleEstimates:
    """What the controls of a run give. They cover whole batches, so any `plain` series can be regressed on them."""

    def __init__(self, martingales: Martingales, tallies: Sequence[Tallies], plain: Plain) -> None:
        self._martingales = martingales
        self._plain = plain
        self._times = next(plain("drift")).weights
        self._normals, self._excess = np.concatenate([each.totals for each in tallies]).T
        sums = np.concatenate([each.controls for each in tallies])  # batch, order, knot
        with np.errstate(all="ignore"):
            orders = [each for each in ORDERS if martingales.effective_jumps(each, self._times.sum()) > FEWEST_JUMPS]
        self._sums = {order: sums[:, order - 1] for order in orders if 1 in orders}

    def series(self, name: str) -> list[Series]:
        """Return the controlled statistics of a measure that the model has, but none that the run seldom saw."""
        seen = [each for each in self._plain(name) if _is_seen(each)]
        if self._controls is None or not seen:
            return []
        totals = np.column_stack([self._times, *(each.residuals for each in seen)])
        fitted = cross_fitted(self._controls, totals, len(totals))
        return [
            each._replace(
                totals=each.estimate * each.weights + left * each.weights.sum(), floor=floor, sampling="controlled"
            )
            for each, left, floor in zip(seen, fitted.totals.T[1:], fitted.floors[1:].tolist(), strict=True)
        ]

    def martingales(self) -> Iterator[Series]:
        """Yield M, N and the sum of Z^2 - 1, whose means are 0 if the path moves as the model's keys say."""
        for order, sums in self._sums.items():
            yield Series(f"control {order}", "value", math.nan, sums.sum(1), self._times)
        if self._normals.sum() > FEWEST_JUMPS:
            yield Series("control of noise", "value", math.nan, self._excess, self._normals)

    @cached_property
    def _controls(self) -> Array | None:
        """The controls, each of length 1; or None if the batches are too short, or some combination is far from 0.

        A run that met no jump near a knot has only the compensator there. That is a multiple of the time spent there,
        which the regression would explain away. Hotelling's T^2, taken about 0, shows it.
        """
        if not (self._sums and self._martingales.relaxation_rate * self._times.mean() >= _FEWEST_RELAXATIONS):
            return None
        controls = np.hstack(list(self._sums.values()))
        controls = controls[:, controls.any(0)] / np.linalg.norm(controls[:, controls.any(0)], axis=0)
        coefficients, *_ = np.linalg.lstsq(controls, np.ones(len(controls)))
        t_squared = (controls @ coefficients).sum()
        return controls if t_squared < special.chdtri(controls.shape[1], _OFF_CENTRE) else None


def _is_seen(series: Series) -> bool:
    """Whether each long batch saw the event, and of a tail the other side too. Else a few would make the fit."""
    totals, weights = (merged(each, len(each) // MERGED) for each in (series.totals, series.weights))
    is_always = series.statistic == "sf" and np.any(totals >= (1 - _ROUNDING) * weights)
    return bool(totals.all() and not is_always)
