"""The `markov` kind: a fluid queue driven by a finite Markov chain."""

import math
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from fluidq._chains import block, closed_classes, recurrent_states, stationary
from fluidq._errors import ModelError
from fluidq._internal import internal
from fluidq._types import Array
from fluidq.models._base import NO_INPUT, FluidModel
from fluidq.models._fields import Matrix, Vector, require_non_negative, require_shape
from fluidq.models._rates import checked_generator, net_rates, require_drains, require_one_class


def _name(value: Any) -> Any:
    return str(value) if isinstance(value, int | np.integer) else value


class MarkovFluid(FluidModel):
    """A buffer whose net rate is set by the state of a finite Markov chain.

    Give `rates` (net), or `input_rates` and `output_rates` (each a scalar or one a state). `empty_generator` drives
    the states of rate <= 0 while the buffer is empty.
    """

    kind: str = "markov"
    generator: Matrix
    rates: Vector | None = None
    input_rates: Vector | None = None
    output_rates: Vector | None = None
    states: tuple[Annotated[str, BeforeValidator(_name)], ...] | None = None
    empty_generator: Matrix | None = None

    def _check(self) -> None:
        self._settle("generator", checked_generator("generator", self.generator))
        size = len(self.generator)
        if self.empty_generator is not None:
            require_shape("empty_generator", self.empty_generator, (size, size), "like 'generator'")
            self._settle("empty_generator", checked_generator("empty_generator", self.empty_generator))
        if self.states is not None and not len(set(self.states)) == len(self.states) == size:
            raise ModelError(f"states: needs {size} different names, one for each row of 'generator'")
        self._check_rates(size)
        self._check_long_run()

    def _check_rates(self, size: int) -> None:
        flows = {"input_rates": self.input_rates, "output_rates": self.output_rates}
        if sum(flow is not None for flow in flows.values()) != (2 if self.rates is None else 0):
            raise ModelError("give either 'rates' (net), or both 'input_rates' and 'output_rates'")
        if self.rates is not None:
            require_shape("rates", self.rates, (size,), "one for each row of 'generator'")
        for key, flow in flows.items():
            if flow is not None:
                require_non_negative(key, flow)
                if len(flow) > 1:
                    require_shape(key, flow, (size,), "one for each row of 'generator' (or one number for all)")

    def _check_long_run(self) -> None:
        names = np.array(self.state_names, dtype=object)
        require_one_class("generator", [names[each].tolist() for each in self._classes])
        closed = self._classes[0]
        rates = self.net[closed]
        if not rates.any() and self.net.max() > 0 and self.buffer > 0:
            raise ModelError(
                "rates: are 0 in every state of the closed class, so the level freezes wherever the transient "
                "states leave it; give one of those states a rate, or remove the transient states"
            )
        if self.empty_generator is not None:
            require_one_class("empty_generator", [names[np.union1d(*each)].tolist() for each in self.long_run_classes])
        if self.buffer == math.inf and rates.max() > 0:
            shares = stationary(block(self.generator, closed, closed))
            require_drains(shares, rates)

    @property
    @internal
    def state_names(self) -> tuple[str, ...]:
        return self.states or tuple(map(str, range(len(self.generator))))

    @cached_property
    @internal
    def flows(self) -> tuple[Array, Array] | None:
        """The input and output rate of each state, if the model has them."""
        if self.input_rates is None or self.output_rates is None:
            return None
        ones = np.ones(len(self.generator))
        return self.input_rates * ones, self.output_rates * ones

    @cached_property
    @internal
    def net(self) -> Array:
        return np.asarray(self.rates) if self.flows is None else net_rates(*self.flows)

    @cached_property
    def _classes(self) -> list[Array]:
        return closed_classes(self.generator)

    @cached_property
    @internal
    def long_run_classes(self) -> list[tuple[Array, Array]]:
        """The closed classes of level and state together: the states met above level 0, and those met at it."""
        net, closed = self.net, self._classes[0]
        if self.empty_generator is None:
            rises, falls = net[closed].max() > 0, net[closed].min() < 0
            return [(closed if rises else closed[:0], closed[net[closed] <= 0] if falls or not rises else closed[:0])]
        if self.buffer == 0 or not net[closed].any():
            mixed = np.where((net > 0)[:, None], self.generator, self.empty_generator)
            return [(each if net[each].max() > 0 else each[:0], each[net[each] <= 0]) for each in closed_classes(mixed)]
        return recurrent_states(self.generator, self.empty_generator, net)

    @property
    @internal
    def recurrent(self) -> Array:
        return np.union1d(*self.long_run_classes[0])

    @property
    def has_flat_states(self) -> bool:
        return not self.net.all()

    def _lacks(self) -> dict[str, str]:
        states = self.recurrent
        rises, falls = self.net[states].max() > 0, self.net[states].min() < 0
        if self.flows is None:
            return self._lacks_given(rises, falls, NO_INPUT)
        inflow, outflow = (flow[states] for flow in self.flows)
        lacks = self._lacks_given(rises, falls, None if inflow.any() else "no fluid is ever offered")
        if not (np.minimum(inflow, outflow) if self.buffer == 0 else outflow).any():
            lacks["output"] = "no fluid ever leaves the buffer"
        return lacks
