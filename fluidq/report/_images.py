"""Figures as addresses that hold their own data, so that a page needs no other file."""

import base64
import io
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fluidq.compare import Result
from fluidq.report import _plots
from fluidq.simulate import sample_path
from fluidq.simulate.reference import readings as read

if TYPE_CHECKING:
    import pandas as pd

_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "fluidq",
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
}
_PATH_EVENTS = 4000


def data_address(content: str, kind: str) -> str:
    """Return a data: address."""
    return f"data:{kind};base64,{base64.b64encode(content.encode(errors='replace')).decode()}"


def _image(size: tuple[float, float], left: float, *panels: Callable[[Axes], None]) -> str:
    """Margins are fixed, in inches, since laying them out would take longer than the drawing."""
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        mpl.rcParams.update(_STYLE)  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing|Data has no positive values")  # the browser has the fonts
        figure, text = Figure(size), io.StringIO()
        margins = {
            "left": left / size[0],
            "right": 1 - 0.15 / size[0],
            "bottom": 0.55 / size[1],
            "top": 1 - 0.3 / size[1],
        }
        axes = figure.subplots(
            len(panels),
            squeeze=False,
            sharex=True,
            height_ratios=[3, 1][: len(panels)],
            gridspec_kw=margins | {"hspace": 0.08},
        )
        for panel, ax in zip(panels, axes[:, 0], strict=True):
            panel(ax)
            ax.label_outer()
        figure.savefig(text, format="svg", metadata={"Date": None, "Creator": None})
    return data_address(text.getvalue(), "image/svg+xml")


def tail(result: Result, measure: str) -> str:
    """One tail above its residuals."""
    return _image(
        (4.6, 3.7),
        0.85,
        lambda ax: _plots.draw_tail(result, measure, ax),
        lambda ax: _plots.draw_residuals(result, measure, ax),
    )


def overview(result: Result) -> str:
    """All residuals."""
    return _image((4.6, 3.7), 1.25, lambda ax: _plots.draw_overview(result, ax))


def path(result: Result) -> str:
    """A stretch of a path round its highest point, long enough to hold that busy period if it can."""
    simulated = sample_path(result.model, seed=result.seed, events=_PATH_EVENTS, engine=result.engine)
    segments = simulated.segments
    middle = int(np.argmax(segments.end))
    starts, ends = read.spans(segments)
    before, after = (
        middle - starts[starts <= middle].max(initial=0),
        ends[ends >= middle].min(initial=len(segments.end)) - middle,
    )
    window = slice(max(middle - int(np.clip(before + 10, 40, 150)), 0), middle + int(np.clip(after + 10, 40, 150)))
    return _image((4.6, 3.7), 0.85, lambda ax: _plots.draw_path(simulated, ax, window))


def sweep(frame: "pd.DataFrame", name: str) -> str:
    """One measure of a sweep."""
    return _image((4.6, 3.5), 0.9, lambda ax: _plots.draw_sweep(frame, name, ax))
