"""What the key `variances` rules out. A Brownian path crosses every level that it touches infinitely often."""

import math
from collections.abc import Sequence

import numpy as np

from fluidq._errors import ModelError
from fluidq._types import Array
from fluidq.measures import measure_of
from fluidq.models._buffer import Setting


def noisy_at(height: float, settings: Sequence[Setting], top: float) -> Array:
    """Return a mask of the states that are noisy in some regime that touches a height."""
    noisy = np.zeros(len(settings[0].net), dtype=bool)
    ceilings = [*(setting.above for setting in settings[1:]), top]
    for setting, ceiling in zip(settings, ceilings, strict=True):
        if setting.lowest <= height <= ceiling and setting.lowest < ceiling and height < math.inf:
            noisy |= setting.variances > 0
    return noisy


def check_noise(
    settings: Sequence[Setting], top: float, on_empty: Array | None, on_full: Array | None, names: Sequence[str]
) -> None:
    """Refuse noise in a buffer with no room, and a rule at an end that moves a noisy state."""
    if top == 0:
        raise ModelError("buffer: is 0, so noise would lose an infinite volume; raise it, or remove 'variances'")
    if len(settings) > 1 and settings[1].above == 0 and settings[0].variances[settings[1].variances == 0].any():
        raise ModelError(
            "variances: a state is noisy only below regimes[0], which begins at 0 and so leaves no room for noise; "
            "raise its 'above', or remove that variance"
        )
    for key, matrix, height in (("on_empty", on_empty, 0.0), ("on_full", on_full, top)):
        if matrix is not None and (moved := noisy_at(height, settings, top) & (matrix.diagonal() < 1)).any():
            raise ModelError(
                f"{key}: moves the state '{names[int(moved.argmax())]}', which is noisy at that end and so arrives "
                "there infinitely often; put a 1 on the diagonal of its row, or set its entry of 'variances' to 0"
            )


def blurred_by_noise(measure: str, settings: Sequence[Setting], top: float) -> str | None:
    """Say why a noisy level has no such measure, or return None if it has."""
    if measure_of(measure).over == "periods" and noisy_at(0.0, settings, top).any():
        return "a noisy level touches 0 infinitely often, so there are no busy periods"
    if measure in ("valley", "peak_count"):
        return "a noisy level has infinitely many peaks and valleys"
    if measure == "loss_periods" and noisy_at(top, settings, top).any():
        return "a noisy level touches the top infinitely often"
    if measure == "delay":
        return "noise is neither input nor output, so there are no drops to follow"
    if measure == "switch_rate":
        plain = [setting.above for setting in settings[1:] if setting.until is None and setting.above < top]
        if any(noisy_at(height, settings, top).any() for height in plain):
            return "a noisy level crosses a plain threshold infinitely often; give the regime an 'until'"
    return None
