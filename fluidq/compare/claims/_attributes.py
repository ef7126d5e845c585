"""The claims of a user's object, which has some of the measures as attributes."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from fluidq._errors import NotApplicableError, UsageError, suggest
from fluidq._quantities import Quantity
from fluidq._types import Array
from fluidq.analytic.distributions import Distribution
from fluidq.compare.claims._base import ROUNDING, Claim, Claims
from fluidq.compare.claims._grid import CALLS, FUNCTIONS, NAMES, NUMBERS, Grid
from fluidq.inference import is_zero_without_a_top
from fluidq.measures import measure_of
from fluidq.models import Model

_IMAGINARY = 1e-6  # of the real part
_DECLINED = (NotImplementedError, NotApplicableError)


class Attributes(Claims):
    """Its numbers are taken as exact, up to rounding. A mapping serves as well, and may have paths for keys."""

    label = "your solution"

    def __init__(self, solution: Any, model: Model) -> None:
        self._model = model
        self._found: dict[str, Any] = {}
        self._calls: dict[str, dict[str, Any]] = {}
        self._read(solution, part="")
        self.measures = tuple(self._found)

    def _read(self, owner: Any, part: str) -> None:
        groups = () if part else tuple(self._model.parts)
        paths = [key for key in owner if "." in str(key)] if isinstance(owner, Mapping) and not part else []
        for name, given in self._members(owner, (*NAMES, *groups, *paths), part).items():
            if name in groups:
                for member, each in given.items() if isinstance(given, Mapping) else enumerate(given):
                    self._read(each, part=self._model.part_named(f"{name}.{member}") + ".")
            else:
                self._take(self._model.path_of(part + name), given)

    def _members(self, owner: Any, known: Iterable[str], prefix: str) -> dict[str, Any]:
        """Return the known attributes or keys, and note the others as not read."""
        known = tuple(known)
        is_mapping = isinstance(owner, Mapping)
        is_of_a_library = any(kind.__module__.startswith(("scipy.", "fluidq.")) for kind in type(owner).__mro__)
        offered = list(map(str, owner)) if is_mapping else [] if is_of_a_library else dir(owner)
        for name in offered:
            if not (name in known or name.startswith("_") or (isinstance(owner, tuple) and hasattr((), name))):
                hint = suggest(name, known)
                self._leave(f"{prefix}{name:.40}", hint if hint.startswith("did") else "")
        found = {}
        for name in known:
            try:
                found[name] = owner.get(name) if is_mapping else getattr(owner, name)
            except (*_DECLINED, AttributeError) as error:  # a property that has a fault may raise the last
                if name in offered:
                    self._leave(prefix + name, f"it raised {type(error).__name__}")
        return {name: given for name, given in found.items() if given is not None}

    def _leave(self, name: str, reason: str) -> None:
        entry = f"{name} ({reason})" if reason else name
        if entry not in self.unread:
            self.unread += (entry,)

    def _take(self, path: str, given: Any) -> None:
        if path in self._found:
            raise UsageError(f"the solution gives {path} twice, under two names; keep one")
        declared = measure_of(path)
        reason = self._model.why_not(path)
        if reason and not is_zero_without_a_top(path, self._model):
            self._leave(path, reason.partition(";")[0])
            return
        if declared.is_distribution:
            self._calls[path] = self._calls_of(path, given)
        elif declared.type != "matrix":
            _number(path, given)
        self._found[path] = given

    def _calls_of(self, path: str, law: Any) -> dict[str, Any]:
        """A law that fluidq solved has every function and may be slow in some, so only two are read."""
        known = ("mean", "sf") if isinstance(law, Distribution) else CALLS
        is_a_number = isinstance(law, np.ndarray | np.generic | float | int)
        calls = {} if is_a_number else self._members(law, known, f"{path}.")
        if not calls or not all(callable(calls[call]) for call in calls if call in FUNCTIONS):
            raise UsageError(
                f"the solution's {path} is a distribution, so it needs a method sf or cdf, or another of "
                f"{', '.join(CALLS)}"
            )
        wrong_kind = "pdf" if self._model.is_count(path) else "pmf"
        if calls.pop(wrong_kind, None):
            self._leave(f"{path}.{wrong_kind}", "a count has a pmf, and any other law a pdf")
        return calls

    def listed(self, grid: Grid) -> list[Claim]:
        claims: list[Claim] = []
        for path, given in self._found.items():
            if measure_of(path).type == "matrix":
                claims += _entries(path, given, grid)
            elif path not in self._calls:
                claims.append(_exact(Quantity(path), _number(path, given)))
            for call in self._calls.get(path, ()):
                at = np.zeros(0) if call in NUMBERS else grid.arguments(path, call, self._calls[path])
                claims += self._of_call(path, call, at, grid)
        return claims

    def tails(self, measure: str, points: Array) -> list[Claim]:
        calls = [call for call in ("sf", "cdf") if call in self._calls.get(measure, ())]
        return [claim for call in calls for claim in self._of_call(measure, call, points, None)]

    def value_of(self, quantity: Quantity) -> float | None:
        """Return what is claimed of one quantity, or None if nothing is."""
        path, call = quantity.measure, quantity.functional
        if path not in self._calls:
            return _number(path, self._found[path]) if path in self._found else None
        at = np.array([quantity.cut])
        if quantity.is_chance:
            claims = self.tails(path, at)
            if not (claims and quantity.is_lower_side):
                return claims[0].value if claims else None
            return claims[-1].cdf if claims[-1].as_cdf else 1 - claims[-1].value
        claims = self._of_call(path, call, at, None) if call in self._calls[path] else []
        return claims[0].value if claims else None

    def _of_call(self, path: str, call: str, at: Array, grid: Grid | None) -> list[Claim]:
        given, name = self._calls[path][call], f"{path}.{call}"
        try:
            if call in NUMBERS:
                return [_exact(Quantity(path, call), _number(name, given() if callable(given) else given))]
            if call.startswith("joint"):
                return [claim for x in at.tolist() for claim in _by_state(Quantity(path, call, x), given(x), grid)]
            if call == "moment":
                return list(self._moments(path, given, at))
            if call == "ppf" and np.any(at >= 1):
                raise UsageError(f"points: those of {name} are probabilities, so they must be below 1")
            return [_exact(Quantity(path, call, x), value).as_tail() for x, value in _at_each(name, given, at)]
        except _DECLINED as error:
            self._leave(name, f"it raised {type(error).__name__}")
            return []

    def _moments(self, path: str, moment: Callable[[int], Any], orders: Array) -> Iterator[Claim]:
        """A paper often gives only some orders. The function may refuse the others, or return None."""
        if np.any((orders < 1) | (orders % 1 != 0)):
            raise UsageError(f"points: those of {path}.moment are orders, so they must be whole numbers from 1")
        for order in orders.tolist():
            try:
                value = moment(int(order))
            except (*_DECLINED, LookupError):
                value = None
            if value is None:
                self._leave(f"{path}.moment({order:g})", "it gives no value")
            else:
                quantity = Quantity(path) if order == 1 else Quantity(path, "moment", order)
                yield _exact(quantity, _number(f"{path}.moment", value))


def _exact(quantity: Quantity, value: float, scale: float = 0.0) -> Claim:
    """A tail whose last digits are those of 1 - p was formed so, and has the rounding of a number near 1."""
    if not quantity.is_chance:
        return Claim(quantity, value, ROUNDING * max(abs(value), scale))
    tail = 1 - value if quantity.is_lower_side else value
    return Claim(quantity, value, ROUNDING * abs(tail) + ROUNDING * (1 - (1 - tail) == tail))


def _array(name: str, given: Any, shape: tuple[int, ...] | None, dimensions: int) -> Array:
    """Return an array of the solved shape, if that is known. A row, a column or a number may lack its other axes."""
    try:
        values = np.asarray(given() if callable(given) else given, dtype=float)
    except (TypeError, ValueError):
        raise UsageError(f"the solution's {name} must give an array of numbers, not {given!r:.60}") from None
    if shape is None:
        return values.reshape(-1) if dimensions == 1 else np.atleast_2d(values)
    differs_in_axes = values.ndim != dimensions and values.squeeze().shape == np.empty(shape).squeeze().shape
    if values.shape != shape and not differs_in_axes:
        raise UsageError(f"the solution's {name} has the shape {values.shape}, and this model's has {shape}")
    return values.reshape(shape)


def _entries(path: str, given: Any, grid: Grid) -> list[Claim]:
    """An entry that is 0 may hold the rounding of the largest."""
    values = _array(path, given, grid.own.shape_of(path) if grid.own else None, dimensions=2)
    scale = float(np.abs(values[np.isfinite(values)]).max(initial=0))
    return [_exact(Quantity(path, "entry", entry=at), float(value), scale) for at, value in np.ndenumerate(values)]


def _by_state(quantity: Quantity, given: Any, grid: Grid | None) -> list[Claim]:
    states = grid.own.states if grid and grid.own else None
    shape = (states,) if states else None
    values = _array(f"{quantity.measure}.{quantity.functional}", given, shape, dimensions=1)
    scale = float(np.abs(values[np.isfinite(values)]).max(initial=0))
    floor = scale if quantity.functional == "joint_sf" else 1.0  # a cdf is a difference of terms of up to 1
    return [_exact(quantity._replace(entry=(state,)), value, floor) for state, value in enumerate(values.tolist())]


def _number(name: str, value: Any) -> float:
    """A formula in complex roots leaves an imaginary part that is rounding."""
    try:
        number = complex(np.asarray(value).item())
    except (TypeError, ValueError):
        raise UsageError(f"the solution's {name} must give a number, not {value!r:.60}") from None
    return number.real if abs(number.imag) <= _IMAGINARY * abs(number.real) + ROUNDING else math.nan


def _at_each(name: str, function: Callable[[Any], Any], points: Array) -> list[tuple[float, float]]:
    """Return each point with the function's value. It may take an array, or only one number at a time."""
    if not len(points):
        return []
    with np.errstate(all="ignore"):
        try:
            values = np.asarray(function(points.copy()))
            if values.shape == points.shape:
                return [(point, _number(name, value)) for point, value in zip(points.tolist(), values, strict=True)]
        except (TypeError, ValueError):
            pass
        return [(point, _number(name, function(point))) for point in points.tolist()]
