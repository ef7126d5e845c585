"""The `markov` kind: a fluid queue driven by a finite Markov chain."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from fluidq._chains import block, closed_classes, gth_solve, recurrent_states, stationary_law, with_diagonal
from fluidq._errors import ModelError, suggest
from fluidq._internal import internal
from fluidq._types import Array
from fluidq.models._buffer import Regime, Setting
from fluidq.models._features import Feature
from fluidq.models._fields import Generator, Matrix, Rates, SparseGenerator, require_non_negative, require_shape
from fluidq.models._fluid import NO_INPUT, NO_OFFER, ModelWithRegimes, lacks_of_driver
from fluidq.models._rates import checked_generator, checked_jumps, net_rates, require_one_class
from fluidq.models._record import frozen
from fluidq.models._sparse import dense, is_sparse
from fluidq.models.kinds._markov_jumps import Jump, JumpStream, stream_of
from fluidq.models.kinds._markov_keys import prepared
from fluidq.models.kinds._markov_noise import blurred_by_noise, check_noise

if TYPE_CHECKING:
    from fluidq.models.kinds._markov_long_run import RecurrentStates

_END_RULES = ("full_generator", "on_empty", "on_full")
_ONE_A_STATE = "one for each row of 'generator'"


def _name(value: Any) -> Any:
    return str(value) if isinstance(value, int | np.integer) else value


class MarkovFluid(ModelWithRegimes):
    """A buffer whose net rate is set by the state of a finite Markov chain.

    Give `rates` (net), or `input_rates` and `output_rates` (each a scalar or one a state). `empty_generator` drives
    the states of rate <= 0 while the buffer is empty, and `full_generator` those of rate >= 0 while it is full. On
    reaching an end, the state jumps by its row of `on_empty` or `on_full`.

    With `variances` the level is a Markov-modulated Brownian motion, reflected at both ends. With `jumps` it also moves
    at once, by amounts of any law.
    """

    kind: str = "markov"
    generator: SparseGenerator
    rates: Rates | None = None
    input_rates: Rates | None = None
    output_rates: Rates | None = None
    states: tuple[Annotated[str, BeforeValidator(_name)], ...] | None = None
    empty_generator: Generator | None = None
    full_generator: Generator | None = None
    on_empty: Matrix | None = None
    on_full: Matrix | None = None
    variances: Rates | None = None
    jumps: tuple[Jump, ...] | None = None

    _has_named_states = True
    _regime_keys = ("rates", "input_rates", "output_rates", "generator", "variances")

    @classmethod
    def _prepared(cls, keys: dict[str, Any]) -> dict[str, Any]:
        return prepared(keys)

    def _check_driver(self) -> None:
        self._settle("jumps", self.jumps or None)
        self._check_matrices()
        if self.states is not None and not len(set(self.states)) == len(self.states) == self.size:
            raise ModelError(f"states: needs {self.size} different names, {_ONE_A_STATE}")
        flows_given = (self.input_rates is not None) + (self.output_rates is not None)
        if flows_given != (2 if self.rates is None else 0):
            raise ModelError("give either 'rates' (net), or both 'input_rates' and 'output_rates'")
        self._check_rates(self, place="")
        if self.regimes is not None:
            self._settle("regimes", tuple(self._checked_regime(index) for index in range(len(self.regimes))))
        if self.has_noise:
            check_noise(self.settings, self.buffer, self.on_empty, self.on_full, self.state_names)
        if self._is_plain:
            self._check_long_run()
        elif self._drains():
            _ = self._long_run
        if self.start is not None:
            self._check_start_state(self.start.level)

    def _check_matrices(self) -> None:
        extras = (self.start, self.empty_generator, self.jumps, self.variances)
        if self.reacts or any(extra is not None for extra in extras):
            advice = "only a model without a start, regimes, rules at the ends, jumps or variances may have more"
            self._settle("generator", dense(self.generator, advice))
        self._settle("generator", checked_generator("generator", self.generator))
        for key in ("empty_generator", *_END_RULES):
            if (matrix := getattr(self, key)) is not None:
                require_shape(key, matrix, self.generator.shape, "like 'generator'")
                check = checked_generator if key.endswith("generator") else checked_jumps
                self._settle(key, check(key, matrix))

    def _check_rates(self, keys: "MarkovFluid | Regime", place: str) -> None:
        if keys.rates is not None:
            require_shape(f"{place}rates", keys.rates, (self.size,), _ONE_A_STATE)
        for key in ("input_rates", "output_rates", "variances"):
            if (values := getattr(keys, key)) is not None:
                require_non_negative(place + key, values)
                if len(values) > 1:
                    require_shape(place + key, values, (self.size,), f"{_ONE_A_STATE} (or one number for all)")

    def _checked_regime(self, index: int) -> Regime:
        assert self.regimes is not None
        regime = self.regimes[index]
        place = f"regimes[{index}]."
        self._check_rates(regime, place)
        if regime.rates is not None and not (regime.input_rates is None and regime.output_rates is None):
            raise ModelError(f"{place}rates: give either 'rates' (net), or 'input_rates' and 'output_rates', not both")
        if regime.generator is None:
            return regime
        require_shape(f"{place}generator", regime.generator, self.generator.shape, "like the model's own")
        return regime.model_copy(update={"generator": checked_generator(f"{place}generator", regime.generator)})

    def _check_long_run(self) -> None:
        self._require_one_class("generator", self._classes)
        if not self.net[self._classes[0]].any() and self.net.max() > 0 and self.buffer > 0:
            raise ModelError(
                "rates: are 0 in every state of the closed class, so the level freezes wherever the transient "
                "states leave it; give one of those states a rate, or remove the transient states"
            )
        if self.empty_generator is not None:
            self._require_one_class("empty_generator", [np.union1d(*each) for each in self.long_run_classes])

    def _require_one_class(self, key: str, classes: list[Array]) -> None:
        if len(classes) > 1:
            names = self.state_names
            require_one_class(key, [[names[state] for state in each] for each in classes])

    def _check_start_state(self, level: float) -> None:
        if self.start_state is None and len(closed_classes(self.driver_generator(self.first_regime(level)))) > 1:
            raise ModelError(
                "start: the generator in force at that level has several closed classes, and so no one steady state "
                "to start from; add 'state' to the start"
            )

    def _require_drains(self) -> None:
        if self.buffer < math.inf or not self.drift_is_known:
            return
        highest = self.settings[-1]
        generator = self.driver_generator(-1)
        up, down = self.jump_flows
        for closed in self._classes if self._is_plain else closed_classes(generator):
            if self._may_move(highest, sign=1)[closed].any():
                shares = self.shares[closed] if self._is_plain else gth_solve(block(generator, closed, closed))
                drift = shares @ (highest.net + up - down)[closed]
                turnover = shares @ (np.abs(highest.net) + up + down)[closed]
                self._require_top_regime_drains(float(drift), float(turnover) or 1.0)  # noise alone has none

    def _may_move(self, setting: Setting, sign: int) -> Array:
        """A mask of the states in which the level can rise or, with a `sign` of -1, fall."""
        up, down = self.jump_flows
        return np.asarray((sign * setting.net > 0) | (setting.variances > 0) | ((up if sign > 0 else down) > 0))

    @cached_property
    @internal
    def jump_streams(self) -> tuple[JumpStream, ...]:
        """The entries of `jumps` that ever occur, each with its rates as a matrix."""
        streams = [stream_of(jump, self.size, f"jumps[{index}]") for index, jump in enumerate(self.jumps or ())]
        return tuple(stream for stream in streams if stream.rates.any())

    @cached_property
    @internal
    def jump_flows(self) -> tuple[Array, Array]:
        """The mean volume per unit time that jumps offer in each state, and that which they demand."""
        up, down = np.zeros((2, self.size))
        for stream in self.jump_streams:
            (up if stream.sign > 0 else down)[:] += stream.flow
        return up, down

    @internal
    def driver_generator(self, regime: int = 0) -> Array:
        """Return the generator of the driver in a regime, with the moves that jumps make on top of its own."""
        own = self.settings[regime].generator
        if not self.jump_streams:
            return own
        return with_diagonal(sum((stream.rates for stream in self.jump_streams), own))

    @cached_property
    @internal
    def has_noise(self) -> bool:
        """Whether some state has a variance, in some regime."""
        given = [self.variances, *(regime.variances for regime in self.regimes or ())]
        return any(variances is not None and variances.any() for variances in given)

    @property
    def _is_plain(self) -> bool:
        """Whether the generators and the net rates tell the long run, with no graph of the levels."""
        return not (self.reacts or self.jump_streams or self.has_noise)

    @property
    @internal
    def size(self) -> int:
        """The number of states."""
        return int(self.generator.shape[0])

    @property
    def is_sparse(self) -> bool:
        return is_sparse(self.generator)

    @property
    def drift_is_known(self) -> bool:
        return not self.is_sparse

    @cached_property
    def features(self) -> frozenset[Feature]:
        has = {
            Feature.END_RULES: any(getattr(self, key) is not None for key in _END_RULES),
            Feature.EMPTY_GENERATOR: self.empty_generator is not None,
            Feature.JUMPS: any(jump.rates.any() for jump in self.jumps or ()),
            Feature.NOISE: self.has_noise,
        }
        return super().features | {feature for feature, is_there in has.items() if is_there}

    @property
    def has_flat_states(self) -> bool:
        return any(((setting.net == 0) & (setting.variances == 0)).any() for setting in self.settings)

    @property
    @internal
    def state_names(self) -> tuple[str, ...]:
        """The names that were given, or else the indices."""
        return self.states or tuple(map(str, range(self.size)))

    @property
    def start_state(self) -> int | None:
        state = None if self.start is None else self.start.state
        if isinstance(state, str):
            if state not in self.state_names:
                raise ModelError(f"start.state: there is no state '{state:.40}'; {suggest(state, self.state_names)}")
            return self.state_names.index(state)
        if state is not None and not 0 <= state < self.size:
            raise ModelError(f"start.state: there is no state {state}; give an index from 0 to {self.size - 1}")
        return state

    @cached_property
    def settings(self) -> tuple[Setting, ...]:
        first = Setting(generator=self.generator, variances=np.zeros(self.size))
        settings = [self._with_rates(first, self, place="")]
        for index, regime in enumerate(self.regimes or ()):
            setting = settings[-1]._replace(above=regime.above, until=regime.until)
            if regime.generator is not None:
                setting = setting._replace(generator=regime.generator)
            settings.append(self._with_rates(setting, regime, place=f"regimes[{index}]"))
        return tuple(settings)

    def _with_rates(self, inherited: Setting, keys: "MarkovFluid | Regime", place: str) -> Setting:
        if keys.variances is not None:
            inherited = inherited._replace(variances=keys.variances * np.ones(self.size))
        if keys.rates is not None:
            return inherited._replace(net=keys.rates, flows=None)
        if keys.input_rates is None and keys.output_rates is None:
            return inherited
        old_inflow, old_outflow = inherited.flows or (None, None)
        inflow = old_inflow if keys.input_rates is None else keys.input_rates * np.ones(self.size)
        outflow = old_outflow if keys.output_rates is None else keys.output_rates * np.ones(self.size)
        if inflow is None or outflow is None:
            raise ModelError(
                f"{place}: the regime below has net rates only, so give 'rates', or both 'input_rates' and "
                "'output_rates'"
            )
        return inherited._replace(net=net_rates(inflow, outflow), flows=(inflow, outflow))

    @property
    @internal
    def flows(self) -> tuple[Array, Array] | None:
        """The input and output rate of each state in regime 0, if the model has them."""
        return self.settings[0].flows

    @property
    @internal
    def net(self) -> Array:
        """The net rate of each state in regime 0."""
        return self.settings[0].net

    @cached_property
    def _classes(self) -> list[Array]:
        return closed_classes(self.driver_generator())

    @cached_property
    @internal
    def shares(self) -> Array:
        """The stationary law of the dense driver in regime 0."""
        shares: Array = frozen(stationary_law(self.driver_generator(), self._classes[0]))
        return shares

    @cached_property
    def _long_run(self) -> "RecurrentStates":
        from fluidq.models.kinds._markov_long_run import EndRules, RecurrentStates, long_run

        if self._always_comes_back():
            states = np.arange(self.size)
            return RecurrentStates(above_floor=states, at_floor=states, by_regime=[states] * len(self.settings))
        floor = EndRules(generator=self.empty_generator, jumps=self.on_empty)
        ceiling = EndRules(generator=self.full_generator, jumps=self.on_full)
        return long_run(self.settings, self.jump_streams, self.buffer, (floor, ceiling), self.state_names)

    def _always_comes_back(self) -> bool:
        """A quick test for the usual case: all states reach each other, and the level can leave 0 and always fall."""
        generators = [setting.generator for setting in self.settings] + [self.empty_generator, self.full_generator]
        distinct = {id(each): each for each in generators if each is not None}.values()
        connected = all(len(closed_classes(each)[0]) == self.size for each in distinct)
        falls = all(self._may_move(setting, sign=-1).any() for setting in self.settings)
        rises = np.all([self._may_move(each, sign=1) for each in self.settings if each.above <= 0], axis=0).any()
        return connected and falls and bool(rises) and self.on_empty is None

    @cached_property
    @internal
    def long_run_classes(self) -> list[tuple[Array, Array]]:
        """The closed classes of level and state together: the states met above level 0, and those met at it."""
        if not self._is_plain:
            return [(self._long_run.above_floor, self._long_run.at_floor)]
        net = self.net
        closed = self._classes[0]
        nobody = closed[:0]
        if self.empty_generator is None:
            rises = net[closed].max() > 0
            stays_full = rises and net[closed].min() >= 0
            return [(closed if rises else nobody, nobody if stays_full else closed[net[closed] <= 0])]
        if self.buffer == 0 or not net[closed].any():
            mixed = np.where((net > 0)[:, None], self.generator, self.empty_generator)
            return [(each if net[each].max() > 0 else nobody, each[net[each] <= 0]) for each in closed_classes(mixed)]
        return recurrent_states(self.generator, self.empty_generator, net)

    @property
    @internal
    def recurrent(self) -> Array:
        """The states that occur in the long run; all of them, if a reacting level grows without bound."""
        if not (self._is_plain or self._drains()):
            return np.arange(self.size)
        if self._is_plain and self.empty_generator is None:
            return self._classes[0].copy()
        return np.union1d(*self.long_run_classes[0])

    def _driver_lacks(self) -> dict[str, str]:
        if not self._is_plain:
            rises = len(self._long_run.above_floor) > 0
            falls = len(self._long_run.at_floor) > 0
            by_regime = self._long_run.by_regime
        else:
            recurrent = self.recurrent
            net = self.net[recurrent]
            rises = net.max() > 0
            falls = net.min() < 0
            by_regime = [recurrent]
        flows = [setting.flows for setting in self.settings if setting.flows is not None]
        if len(flows) < len(self.settings):
            return lacks_of_driver(rises=rises, falls=falls, no_flows=NO_INPUT)
        inflow, outflow = np.hstack([np.array(each)[:, states] for each, states in zip(flows, by_regime, strict=True)])
        up, down = (flow[np.concatenate(by_regime)] for flow in self.jump_flows)
        is_offered = (inflow + up).any()
        lacks = lacks_of_driver(rises=rises, falls=falls, no_flows=None if is_offered else NO_OFFER)
        leaving = np.minimum(inflow, outflow) if self.buffer == 0 else outflow + down
        if not leaving.any():
            lacks["output"] = "no fluid ever leaves the buffer"
        if not (outflow + down).any():
            lacks["demand"] = "no fluid is ever demanded"
        return lacks

    def _unmet(self, measure: str) -> dict[str, str]:
        unmet = super()._unmet(measure)
        if self.has_noise and (reason := blurred_by_noise(measure, self.settings, self.buffer)):
            return {"no noise": f"it has no meaning with these 'variances': {reason}"} | unmet
        if self.jump_streams and measure == "delay":
            return {"no jumps": "it is the wait of a drop of fluid, and is not defined with 'jumps'"} | unmet
        return unmet
