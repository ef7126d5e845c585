"""`plot`: one figure, on axes that may be handed in."""

from typing import TYPE_CHECKING

from matplotlib.axes import Axes

from fluidq._errors import UsageError, suggest
from fluidq.compare import Result
from fluidq.report._paths import draw_path
from fluidq.report._residuals import draw_overview
from fluidq.report._sweeps import curves_of, draw_sweep
from fluidq.report._tails import draw_tail, with_tails
from fluidq.simulate import SamplePath

if TYPE_CHECKING:
    import pandas as pd


def plot(subject: "Result | SamplePath | pd.DataFrame", measure: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw a sample path, a sweep's `measure`, a result's tail of `measure` or, without one, all of its residuals."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    if isinstance(subject, SamplePath):
        draw_path(subject, ax)
    elif not isinstance(subject, Result):
        known = curves_of(subject)
        draw_sweep(subject, _chosen(measure or known[0], known), ax)
    elif measure is None:
        draw_overview(subject, ax)
    else:
        draw_tail(subject, _chosen(measure, with_tails(subject)), ax)
    return ax


def _chosen(measure: str, known: list[str]) -> str:
    if measure not in known:
        raise UsageError(f"there is no curve of '{measure}'; {suggest(measure, known)}")
    return measure
