"""The Numba engine: drivers that draw sojourns in blocks (by `walks`), and a recorder that keeps only sums."""

from fluidq.simulate.compiled._drivers import driver
from fluidq.simulate.compiled._recorder import BLOCK, Recorder

__all__ = ["BLOCK", "Recorder", "driver"]
