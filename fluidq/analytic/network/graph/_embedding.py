"""The fluid embedding of phase-type jumps.

A jump of the law PH(alpha, T) is a stretch of rate +1 or -1 through the phases of T, during which no time passes. With
one copy of the phases for each state in which a jump may end, jumps at the rates D (n x n) turn the generator Q into

    [ Q        D x alpha ]
    [ I x t    I x T     ]

where x is the Kronecker product and t = -T 1. A phase that is held at an end of the buffer is the part of the jump that
is spilt, or unmet.

S. Asmussen (1995), Stationary distributions via first passage times, in Advances in Queueing, CRC Press, 79-102.
"""

import numpy as np

from fluidq import _limits
from fluidq._chains import off_diagonal
from fluidq._types import Array
from fluidq.analytic.drivers import NotCoveredError, Phases, phases_of
from fluidq.models import MarkovFluid


class Embedding:
    """The states of a model's driver, and after them the phases of its jumps. The `clock` is 1 and 0 in these."""

    def __init__(self, model: MarkovFluid) -> None:
        self._states = model.size
        self._streams = model.jump_streams
        self._phases = required_phases(model)
        # A rule at an end may move the state in which a jump ends to any other.
        ends_anywhere = model.on_empty is not None or model.on_full is not None
        self._targets = [np.flatnonzero(stream.rates.any(0) | ends_anywhere) for stream in self._streams]
        counts = [len(targets) * len(phases.alpha) for targets, phases in zip(self._targets, self._phases, strict=True)]
        bounds = np.cumsum([model.size, *counts])
        _limits.enforce(bounds[-1], _limits.STATES, "states and phases of jumps", "`simulate` still works")
        self._blocks = list(map(slice, bounds[:-1], bounds[1:]))
        self._signs = np.repeat([float(stream.sign) for stream in self._streams], counts)
        self.clock = self.padded(np.ones(model.size))

    def padded(self, values: Array) -> Array:
        """Return a value for each state, with 0 for each phase."""
        return np.concatenate([values, np.zeros(len(self._signs))])

    def rates(self, net: Array) -> Array:
        """Return the net rate of each state, and +1 or -1 for each phase."""
        return np.concatenate([net, self._signs])

    def off(self, generator: Array) -> Array:
        """Return the rates between all the states and phases."""
        states = slice(self._states)
        off = np.pad(off_diagonal(generator), (0, len(self._signs)))
        for stream, phases, targets, own in zip(self._streams, self._phases, self._targets, self._blocks, strict=True):
            off[states, own] = np.kron(stream.rates[:, targets], phases.alpha)
            off[own, own] = np.kron(np.eye(len(targets)), phases.off)
            off[own, targets] = np.kron(np.eye(len(targets)), phases.exits[:, None])
        return off

    def on_arrival(self, chances: Array) -> Array:
        """Return a rule at an end for phases too. In a jump, it acts on the state in which the jump will end."""
        whole = np.pad(chances, (0, len(self._signs)))
        for phases, own in zip(self._phases, self._blocks, strict=True):
            whole[own, own] = np.kron(chances, np.eye(len(phases.alpha)))
        return whole


def required_phases(model: MarkovFluid) -> list[Phases]:
    """Return the phases of each stream of jumps, or raise NotCoveredError."""
    found = []
    for index, jump in enumerate(model.jumps or ()):
        if jump.rates.any():
            if (phases := phases_of(jump.size)) is None:
                raise NotCoveredError(f"it needs jumps of phase type, and 'jumps[{index}].size' is {jump.size.dist}")
            found.append(phases)
    return found
