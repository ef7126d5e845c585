"""Figures as addresses that hold their own data, so that a page needs no other file."""

import base64
import io
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

HALF = (4.6, 3.7)  # inches, for two figures side by side
WIDE = (9.6, 4.0)
LEFT_MARGIN = 0.9
_RIGHT_MARGIN = 0.15
_BOTTOM_MARGIN = 0.55
_TOP_MARGIN = 0.3
_HEIGHTS = [3, 1]  # of a panel, and of one under it
_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "fluidq",
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
}
_drawing = threading.Lock()


def data_address(content: str, kind: str) -> str:
    """Return a data: address."""
    return f"data:{kind};base64,{base64.b64encode(content.encode(errors='replace')).decode()}"


def image(size: tuple[float, float], left: float, *panels: Callable[[Axes], None]) -> str:
    """Draw one panel, or two above each other. Margins are fixed, since laying them out takes longer than drawing."""
    width, height = size
    grid = {
        "left": left / width,
        "right": 1 - _RIGHT_MARGIN / width,
        "bottom": _BOTTOM_MARGIN / height,
        "top": 1 - _TOP_MARGIN / height,
        "hspace": 0.08,
        "height_ratios": _HEIGHTS[: len(panels)],
    }
    text = io.StringIO()
    with _own_settings():
        figure = Figure(size)
        axes = figure.subplots(len(panels), squeeze=False, sharex=True, gridspec_kw=grid)
        for panel, ax in zip(panels, axes[:, 0], strict=True):
            panel(ax)
            ax.label_outer()
        figure.savefig(text, format="svg", metadata={"Date": None, "Creator": None})
    return data_address(text.getvalue(), "image/svg+xml")


@contextmanager
def _own_settings() -> Iterator[None]:
    """Matplotlib's settings are global. Without the lock, one thread would put back what another had changed."""
    with _drawing, mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        mpl.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser has the fonts
        warnings.filterwarnings("ignore", "Data has no positive values|No artists with labels")
        yield
