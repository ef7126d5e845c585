"""The matrices of the chapter on congestion and loss, for researchers who want more than the measures."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.linalg import matrix_power
from numpy.typing import ArrayLike

from fluidq._chains import Transient, block, fundamental_matrix
from fluidq._errors import NotApplicableError, UsageError
from fluidq._types import Array
from fluidq.analytic._exponential import Sandwich, exponential
from fluidq.analytic.distributions import PhaseType
from fluidq.analytic.drivers import Cuts, NotCoveredError, UnitChain, expand, first_cut
from fluidq.analytic.slabs import ByPeaks, Doubling, Slab, return_phase, slab_of
from fluidq.models import ROUNDING, Feature, Model, Source, load

_NEVER_CLIMBED = 1e18  # changes of state; where the return is not certain, a slab so high stands for an infinite one
_SUMS_TO_ONE = 1e-9
_CUT_MASS = 1e-14  # what the cut of an infinite driver may leave out in eq. (8)


class Anatomy:
    """The anatomy of a busy period, for a model with a finite Markov driver.

    Rows and columns follow `rising` and `falling`, which index `states`. Methods that take a height ignore the model's
    own buffer; those about losses and about successive periods use it. Equation numbers are the chapter's.
    """

    def __init__(self, model: Source) -> None:
        self._model = load(model)
        _require_covered(self._model, "the anatomy")
        chain = expand(self._model)
        if isinstance(chain, Cuts):
            raise NotCoveredError("the anatomy needs a driver with finitely many states")
        if not (len(chain.up) and len(chain.down)):
            raise NotApplicableError("the anatomy needs a level that rises and falls")
        self._chain = chain
        self._unit = chain.unit
        self._solved = Doubling(chain)
        self.states = tuple(chain.names)
        self.rising = chain.up.copy()
        self.falling = chain.down.copy()

    def first_return(self, peak: float = math.inf, valley: float = math.inf) -> Array:
        """Psi, Psi(x) or Psi(x, z): return to the starting level, with the peak and the lowest valley at most these."""
        whole = self._slab(peak).returns
        if _height(valley) >= peak:
            return whole
        room = peak - valley
        with_valleys = self._slab(room).returns - _single_peaks(self._unit, room)
        with_higher_valley = _wrapped(self._unit, with_valleys, valley)
        return np.asarray(np.maximum(whole - with_higher_valley, 0))

    def return_by_peaks(self, count: int) -> Array:
        """W(n): first return after exactly `count` peaks, in an infinite buffer."""
        self._by_peaks.extend(_index(count))
        return self._by_peaks.exactly[count].copy()

    def lowest_valley(self, peaks: int, index: int, height: float = math.inf) -> Array:
        """F(n, l, y): first return after `peaks` peaks, the lowest valley being number `index` and at most `height`."""
        if not _index(index) < peaks:
            raise UsageError("the index of a valley must be less than the number of peaks")
        turn = self.return_by_peaks(index) @ self._unit.valleys @ self.return_by_peaks(peaks - index)
        return _integral(self._unit, turn, _height(height))

    def lowest_valley_index(self, index: int) -> Array:
        """The sum of F(n, l, inf) over n: first return, with valley number `index` as the lowest."""
        turn = self.return_by_peaks(index) @ self._unit.valleys @ self.first_return()
        return _integral(self._unit, turn, math.inf)

    def climb(self, height: float) -> Array:
        """M(x): from level 0 rising, reach `height` before level 0."""
        return self._slab(_height(height, finite=True)).climbs

    def rebound(self, height: float) -> Array:
        """H(x): from `height` falling, return to it before level 0."""
        return self._slab(_height(height, finite=True)).rebounds

    def return_from_below(self, height: float, peak: float = math.inf) -> Array:
        """Theta(x), or G(x, z): from `height` falling, return to it, with no peak above `peak` in between.

        The chapter's (2.17) integrates over the depth of that peak where its height is meant. This form is mended.
        """
        if not self._chain.plain:
            raise NotCoveredError("the chapter's Theta does not cover an 'empty_generator'")
        mirror = self._unit.mirrored
        depth = max(_height(height, finite=True) - _height(peak), 0)
        single = _single_peaks(mirror, height, held=True)
        rest = return_phase(mirror, height - depth) - _single_peaks(mirror, height - depth, held=True)
        return np.asarray(single + _wrapped(mirror, np.maximum(rest, 0), depth))

    def return_with_buffer(self, buffer: float, valley: float = math.inf, start: float = 0.0) -> Array:
        """Gamma(x), or K(x, y, z): from `start` rising, return to it, with the lowest valley at most `valley`."""
        room = _height(_height(buffer, finite=True) - _height(start))
        low = _height(valley - start)
        whole = return_phase(self._unit, room)
        if low >= room:
            return whole
        rest = return_phase(self._unit, room - low) - _single_peaks(self._unit, room - low, held=True)
        return np.asarray(np.maximum(whole - _wrapped(self._unit, rest, low), 0))

    def busy_start(self, n: int | None = None, initial: ArrayLike | None = None) -> Array:
        """w_n: the rising phase that starts busy period `n`, from level 0 and the law `initial`; without `n`, pi+."""
        steady = self._solved.moving
        if n is None:
            return steady.start.copy()
        law = self._initial(initial)
        first = law[self.rising] + self._wakes(law)
        return np.asarray(first @ matrix_power(self._cycle, _index(n) - 1))

    def idle_start(self, n: int | None = None, initial: ArrayLike | None = None) -> Array:
        """v_n: the state, among all `states`, that starts idle period `n`; without `n`, its limit pi-."""
        steady = self._solved.moving
        result = np.zeros(len(self.states))
        if n is None:
            result[self.falling] = steady.start @ steady.first_return
            return result
        # A path that starts rising has a busy period before its first idle one.
        first = self._initial(initial)
        first[self.falling] += first[self.rising] @ steady.first_return
        first[self.rising] = 0
        if _index(n) == 1:
            return first
        starts = self._wakes(first) @ matrix_power(self._cycle, n - 2)
        result[self.falling] = starts @ steady.first_return
        return result

    def loss_volume(self, k: int | None = None) -> PhaseType:
        """V_k, the volume lost in the k-th stay at the top (or 0), by (3.26); without `k`, V by (3.33)."""
        return self._stay("loss_volume", k, self._unit.rising)

    def loss_time(self, k: int | None = None) -> PhaseType:
        """tau_k, the length of the k-th stay at the top (0 if there is none), by (3.27); without `k`, tau by (3.34)."""
        return self._stay("loss_time", k, self._at_top)

    def joint_loss_volumes(self, volumes: Sequence[float]) -> float:
        """Theorem 17: P(V_1 > v_1, ..., V_k > v_k)."""
        return self._joint(volumes, self._unit.rising, leaves=self._chain.at_top.leaves)

    def joint_loss_times(self, times: Sequence[float]) -> float:
        """Theorem 18: P(tau_1 > t_1, ..., tau_k > t_k)."""
        chain = self._chain
        leaves = fundamental_matrix(*self._at_top) @ block(chain.off, chain.full, chain.down)
        return self._joint(times, self._at_top, leaves=leaves)

    @cached_property
    def _by_peaks(self) -> ByPeaks:
        return ByPeaks(self._unit, self.first_return())

    @property
    def _cycle(self) -> Array:
        """From the phase that starts a busy period to the one that starts the next."""
        return np.asarray(self._solved.moving.first_return @ self._chain.at_floor.leaves)

    @property
    def _at_top(self) -> Transient:
        """The driver during a stay at the top."""
        chain = self._chain
        falls = block(chain.off, chain.full, chain.down)
        return Transient(off=block(chain.off, chain.full, chain.full), exits=falls.sum(1))

    @property
    def _buffer(self) -> Slab:
        if reason := self._model.why_not("loss_volume"):
            raise NotApplicableError(f"there are no loss periods: {reason}")
        return self._solved.moving.slabs.top

    def _slab(self, height: float) -> Slab:
        shares, rates = self._chain.shares, self._chain.rates
        if _height(height) == math.inf and shares @ rates >= -ROUNDING * (shares @ np.abs(rates)):
            height = _NEVER_CLIMBED / self._unit.fastest
        return slab_of(self._unit, height, for_return=height == math.inf)

    def _initial(self, initial: Any) -> Array:
        law = np.array(self._chain.shares if initial is None else initial, dtype=float)
        if law.shape != (len(self.states),) or not (law.min() >= 0 and abs(law.sum() - 1) < _SUMS_TO_ONE):
            raise UsageError(f"'initial' must be {len(self.states)} probabilities that sum to 1")
        if np.delete(law, np.union1d(self.rising, self._chain.idle)).any():
            raise UsageError("'initial' must give no weight to transient states")
        return law

    def _wakes(self, law: Array) -> Array:
        """The phase that ends an idle period, given the law of its first state."""
        chain = self._chain
        wakes = block(chain.empty_off, chain.idle, chain.up)
        times = fundamental_matrix(block(chain.empty_off, chain.idle, chain.idle), wakes.sum(1))
        return np.asarray(law[chain.idle] @ times @ wakes)

    def _stay(self, measure: str, k: int | None, at_top: Transient) -> PhaseType:
        """The k-th stay at the top, clocked as `at_top` is; or the measure that sums all the stays."""
        slab = self._buffer
        if k is None:
            whole: PhaseType = getattr(self._solved, measure)
            return whole
        next_stay = self._chain.at_top.leaves @ slab.rebounds
        arrives = self._solved.moving.start @ slab.climbs @ matrix_power(next_stay, _index(k) - 1)
        alpha = np.pad(arrives, (0, len(at_top.exits) - len(arrives)))
        return PhaseType(alpha, at_top.off, at_top.exits, atom=1 - arrives.sum(), accuracy=self._chain.accuracy)

    def _joint(self, sizes: Sequence[float], at_top: Transient, leaves: Array) -> float:
        """The chance that each stay outlasts its size. `leaves` gives the falling phase that ends a stay."""
        arrives = self._buffer.climbs
        row = self._solved.moving.start
        chance = 1.0
        for size in sizes:
            outlasts = exponential(at_top.off, at_top.exits, _height(size))[: len(self.rising)]
            row = row @ arrives @ outlasts @ leaves
            chance = row.sum()
            arrives = self._buffer.rebounds
        return float(chance)


def unit_rate_transient(model: Source, time: float, x: ArrayLike) -> Any:
    """Return P(level at `time` > x) by eq. (8) of Guillemin and Sericola.

    This is for their auxiliary queue, not the model itself: its rates are +1 and -1, its generator is |R|^-1 A without
    the zero-rate states, its buffer is infinite and starts empty, and its driver starts in its stationary law.
    """
    from fluidq.analytic.uniformization import transient

    model = load(model)
    _require_covered(model, "eq. (8)")
    chain = first_cut(expand(model), _CUT_MASS)
    if not (chain.plain and len(chain.up) and len(chain.down)):
        raise NotCoveredError("eq. (8) needs a level that rises and falls, and no 'empty_generator'")
    if not 0 < time < math.inf:
        raise UsageError(f"the time must be positive and finite, not {time}")
    return transient(chain, time, x)


def _require_covered(model: Model, subject: str) -> None:
    if refusal := model.refusal({Feature.EMPTY_GENERATOR}):
        raise NotCoveredError(subject + refusal.removeprefix("it"))


def _height(value: float, finite: bool = False) -> float:
    if not value >= 0 or (finite and value == math.inf):
        wanted = "0 or more, and finite" if finite else "0 or more"
        raise UsageError(f"a height or size must be {wanted}, not {value}")
    return value


def _index(value: int) -> int:
    if not isinstance(value, int | np.integer) or value < 1:
        raise UsageError(f"a count or index must be a whole number, 1 or more, not {value}")
    return value


def _wrapped(unit: UnitChain, middle: Array, height: float) -> Array:
    """Rise by `height` without a turn, pass through `middle`, and fall back without a turn."""
    return np.asarray(exponential(*unit.rising, height) @ middle @ exponential(*unit.falling, height))


def _integral(unit: UnitChain, middle: Array, height: float) -> Array:
    """The integral of `_wrapped` over the heights up to `height`."""
    whole = Sandwich(unit.rising, unit.falling)(middle)
    return whole if height == math.inf else np.maximum(whole - _wrapped(unit, whole, height), 0)


def _single_peaks(unit: UnitChain, height: float, held: bool = False) -> Array:
    """The returns without a valley and with a peak below `height`; if `held`, also those held at a ceiling there."""
    below = _integral(unit, unit.peaks, height)
    if not held:
        return below
    leaves_ceiling, _ = unit.at_ceiling()
    return np.asarray(below + _wrapped(unit, leaves_ceiling, height))
