"""The samples of the measures from a start. The paths are independent, so a probability has an exact test."""

import math
from functools import partial

import numpy as np

from fluidq._errors import NotApplicableError
from fluidq._quantities import Quantity
from fluidq.inference._bias import MOST_MISSED, UNSEEN, Extent, RareTransitions
from fluidq.inference._drivers import driver_of
from fluidq.inference._long_run import LongRun
from fluidq.inference._samples import HEAVY_TAIL, TOO_SHORT, Sample, bounds_of, has_no_variance
from fluidq.inference.statistics import Count, batch_means_test, binomial_test
from fluidq.simulate import MERGED, Run, Series
from fluidq.simulate.horizon import FromStart

_FEWEST_BATCHES = 16 * MERGED  # fewer leave the t-test too few degrees of freedom to see anything
# What a long run shows of its visits to the end of each passage. Under noise they take no time, and lose some volume.
_AT_THE_END = {"time_to_empty": ("p_empty", "shortfall_rate"), "time_to_full": ("p_full", "loss_rate")}


def from_start(run: Run, quantity: Quantity, long_run: LongRun | None) -> Sample:
    """Return what the independent paths show, or raise NotApplicableError."""
    bounds = bounds_of(quantity, run.model)
    if quantity.functional not in ("mean", "sf"):
        series = run.series_of(quantity)
        sample = Sample("paths", bounds, series.estimate, series.standard_error)
        if bounds[1] == math.inf or quantity.functional == "std":
            return sample.refused("rare paths may carry this moment, and nothing bounds them")
        if quantity.declared.type == "matrix" and long_run and (doubt := long_run.blindness("")):
            return sample.refused(TOO_SHORT, doubt)  # its paths are long ones, and miss what the long run does
        floor = math.sqrt(UNSEEN) * bounds[1] / (series.weights.sum() or 1)
        method = partial(batch_means_test, series._replace(floor=0.0), floor=floor)
        return sample._replace(method=method, bias=series.floor)  # which bounds what unfinished paths would add
    found = run.from_start(quantity.measure)
    if quantity.functional == "sf" or quantity.declared.type == "probability":
        return of_count(_count_of(quantity, found))

    sample = Sample("paths", bounds, found.mean, found.standard_error)
    usable = len(found.totals) // (2 * MERGED) * (2 * MERGED)
    if usable < _FEWEST_BATCHES:
        return sample.refused("too few paths")
    if quantity.declared.is_passage_time and found.cut:
        return sample.refused("a passage that may never come is tested at finite times only")
    if has_no_variance(quantity, run.model) and (quantity.declared.is_passage_time or driver_of(run.model).jump):
        return sample.refused(HEAVY_TAIL)
    if quantity.declared.is_passage_time:
        bias = _missed_time(run, found, long_run) / found.paths
        if bias > MOST_MISSED * found.mean:
            return sample.refused("rare long passages may carry this mean")
    else:
        bias = UNSEEN * _range_of(run, quantity) / found.paths
    series = Series(quantity.measure, quantity.statistic, math.nan, found.totals[:usable], found.weights[:usable])
    return sample._replace(method=partial(batch_means_test, series), bias=bias)


def of_count(count: Count, bias: float = 0.0) -> Sample:
    """Return the sample of a probability, given its hits in independent trials."""
    return Sample("paths", (0.0, 1.0), count.estimate, count.standard_error, partial(binomial_test, count), bias)


def _count_of(quantity: Quantity, found: FromStart) -> Count:
    if quantity.functional != "sf":
        return Count(found.paths, hits=found.hits, undecided=found.cut)
    (counted,) = np.nonzero(found.points == quantity.point)
    if len(counted):
        return Count(found.paths, hits=int(found.beyond[counted[0]]))
    if quantity.declared.is_passage_time and quantity.point > found.cutoff:  # only a path that was cut can be beyond
        return Count(found.paths, hits=0, undecided=found.cut)
    raise NotApplicableError("the run did not count the tail there")


def _range_of(run: Run, quantity: Quantity) -> float:
    """Return by how much two paths can differ in a measure up to the horizon."""
    model = run.model
    assert model.horizon is not None
    if quantity.declared.unit == "time":
        return model.horizon
    reach = driver_of(model).reach(model.horizon)
    return min(2 * reach, model.top) if quantity.declared.below_top else reach


def _missed_time(run: Run, found: FromStart, long_run: LongRun | None) -> float:
    """Return the time that all the passages together may lack (rules 3 and 4).

    A rare path may turn away just before its end, and then takes as long as the long run does to come back there.
    """
    model = run.model
    driver = driver_of(model)
    time = float(found.totals.sum())
    if time == 0:
        return 0.0
    if long_run is None or long_run.blindness(""):
        return math.inf
    extent = Extent(time, time * driver.pace, batch=1.0, unseen=long_run.unseen)
    of_the_driver = time * RareTransitions(model, driver, extent, long_run.mixing.diffusion.speed).share()
    turned_away = long_run.unseen * min(long_run.recurrence_time(name) for name in _AT_THE_END[found.measure])
    return of_the_driver + turned_away + long_run.replications.missed_share * run.time
