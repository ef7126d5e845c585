"""The two draws that each step of a chain needs: a uniform one and a unit exponential.

They are those of NumPy's generator, to within rounding, and leave it in the same state. NumPy and Numba fetch each
number through a pointer to a function, which takes about twice as long; here the generator stays in the processor's
registers. It is Doty-Humphrey's SFC64, and the exponentials come from Marsaglia and Tsang's ziggurat (2000).
"""

import math
from typing import Any

import numpy as np

from fluidq._jit import inline_kernel, inner_kernel, kernel
from fluidq._types import Array

Words = tuple[Any, Any, Any, Any]  # the state of SFC64: three words of 64 bits, and a counter

_LAYERS = 256
_TAIL = 7.697117470131049714  # where the tail begins, if so many layers of one area are to end at 0
_SPACING = 2.0**-53  # of the uniform draws, which are the highest 53 bits of a word


def _ziggurat() -> tuple[Array, Array]:
    """Cover exp(-x) with layers of equal area. Return their widths, and how far each lies wholly under the curve.

    Layer 0 is the base, with the tail as a rectangle of the same area. The others count from the top downwards.
    """
    area = (_TAIL + 1) * math.exp(-_TAIL)
    widths = np.empty(_LAYERS)
    widths[0] = _TAIL + 1
    widths[-1] = _TAIL
    for layer in range(_LAYERS - 1, 1, -1):
        upper_edge = math.exp(-widths[layer]) + area / widths[layer]
        widths[layer - 1] = -math.log(upper_edge)
    covered = np.concatenate([[_TAIL, 0.0], widths[1:-1]])
    return widths, covered


_WIDTHS, _COVERED = _ziggurat()
_LOWER_EDGES = np.exp(-_WIDTHS)
_UPPER_EDGES = np.exp(-_COVERED)


def draw_steps(rng: np.random.Generator, count: int) -> tuple[Array, Array]:
    """Return `rng.random(count)` and then `rng.standard_exponential(count)`, for one of the simulator's streams."""
    state: Any = rng.bit_generator.state
    uniforms = np.empty(count)
    exponentials = np.empty(count)
    _fill(state["state"]["state"], uniforms, exponentials)
    rng.bit_generator.state = state
    return uniforms, exponentials


@kernel
def _fill(state: Array, uniforms: Array, exponentials: Array) -> None:
    words = state[0], state[1], state[2], state[3]
    for index in range(len(uniforms)):
        bits, words = _next(words)
        uniforms[index] = _uniform(bits)
    for index in range(len(exponentials)):
        exponentials[index], words = _exponential(words)
    state[0], state[1], state[2], state[3] = words


@inner_kernel
def _next(words: Words) -> tuple[Any, Words]:
    """Return 64 random bits, and the state after them."""
    a, b, c, counter = words
    bits = a + b + counter
    rotated = (c << np.uint64(24)) | (c >> np.uint64(40))
    next_a = b ^ (b >> np.uint64(11))
    next_b = c + (c << np.uint64(3))
    next_c = rotated + bits
    return bits, (next_a, next_b, next_c, counter + np.uint64(1))


@inner_kernel
def _uniform(bits: Any) -> float:
    return float(np.int64(bits >> np.uint64(11))) * _SPACING


@inline_kernel
def _exponential(words: Words) -> tuple[float, Words]:
    """Pick a point in a layer, until one lies under the curve."""
    while True:
        bits, words = _next(words)
        layer = (bits >> np.uint64(3)) % np.uint64(_LAYERS)  # the 8 bits below those of the uniform
        x = _uniform(bits) * _WIDTHS[layer]
        if x < _COVERED[layer]:
            return x, words
        bits, words = _next(words)
        if layer == 0:
            return _TAIL - math.log1p(-_uniform(bits)), words
        height = _LOWER_EDGES[layer] + _uniform(bits) * (_UPPER_EDGES[layer] - _LOWER_EDGES[layer])
        if height < math.exp(-x):
            return x, words
