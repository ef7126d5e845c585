"""Which controls a model gets: the integrals of A g if its paths are straight, else the martingales of its steps."""

from collections.abc import Sequence

import numpy as np

from fluidq._types import Array
from fluidq.models import Model
from fluidq.simulate.controls._design import design_of
from fluidq.simulate.controls._estimates import Estimates
from fluidq.simulate.controls._layout import Layout
from fluidq.simulate.controls._martingale_estimates import MartingaleEstimates, Plain
from fluidq.simulate.controls._martingale_watcher import MartingaleWatcher
from fluidq.simulate.controls._martingales import has_martingales, martingales_of
from fluidq.simulate.controls._watcher import Tallies, Watcher, Watching, shapes_of


def watcher_of(model: Model, layout: Layout, sizes: Array, units: int, rng: np.random.Generator) -> Watching:
    """Return the watcher of one of a run's `units`, whose warm-up and batches have `sizes` events."""
    if has_martingales(model):
        return MartingaleWatcher(martingales_of(model, layout.events), layout, batches=len(sizes) - 1)
    return Watcher(design_of(model, layout), sizes, units, rng)


def tally_shapes(model: Model, layout: Layout, batches: int, units: int) -> list[tuple[int, ...]]:
    """Return the shape of each of the tallies of one of so many units, which has so many batches."""
    if has_martingales(model):
        blank = MartingaleWatcher(martingales_of(model, layout.events), layout, batches)
        return [each.shape for each in blank.tallies()]
    return shapes_of(design_of(model, layout), batches, units)


def estimates_of(
    model: Model, layout: Layout, tallies: Sequence[Tallies], plain: Plain
) -> Estimates | MartingaleEstimates:
    """Return what the controls of a run give. `plain` yields the run's own series of a measure."""
    if has_martingales(model):
        return MartingaleEstimates(martingales_of(model, layout.events), tallies, plain)
    return Estimates(design_of(model, layout), tallies)
