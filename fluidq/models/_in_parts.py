"""What the kinds share that have several buffers."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

from fluidq._errors import ModelError
from fluidq.measures import measure_of
from fluidq.models._base import Model, folded


class ModelInParts(Model):
    """A kind whose measures belong to its parts, and go by paths such as "buffers.2.level".

    A kind gives `parts`, `top_of`, and in `_measures` those of the whole ("") and of each group of parts.
    """

    _measures: ClassVar[Mapping[str, tuple[str, ...]]]

    if not TYPE_CHECKING:
        start: ClassVar[None] = None
        horizon: ClassVar[None] = None

    @classmethod
    def spelt_out(cls, keys: dict[str, Any]) -> dict[str, Any]:
        return cls._prepared(keys)

    def _check(self) -> None:
        for group, names in self.parts.items():
            given = [folded(name) for name in names if name is not None]
            if twice := next((name for name in given if given.count(name) > 1), None):
                raise ModelError(f"{group}: two have the name '{twice:.40}'; give each its own")

    def _lacks(self) -> dict[str, str]:
        return {}

    def _lacks_for(self, measure: str) -> dict[str, str]:
        """Like `_lacks`, for the part that a measure is of."""
        return {}

    @cached_property
    def vocabulary(self) -> tuple[str, ...]:
        paths = list(self._measures.get("", ()))
        for group, names in self.parts.items():
            paths += [f"{group}.{index}.{name}" for index in range(len(names)) for name in self._measures[group]]
        return tuple(paths)

    @cached_property
    def _paths(self) -> frozenset[str]:
        return frozenset(self.vocabulary)

    def _unmet(self, measure: str) -> dict[str, str]:
        declared = measure_of(measure)
        if measure not in self._paths:
            return {"part": self._where_to_find(declared.name)}
        lacks = self._lacks_for(measure)
        return {need: lacks[need] for need in ("steady state", *declared.needs) if need in lacks}

    def _where_to_find(self, name: str) -> str:
        for group, names in self._measures.items():
            if name in names:
                return f"ask for it as {group}.0.{name}" if group else f"it is of the whole {self.kind}: ask for {name}"
        return f"the kind '{self.kind}' has no such measure"

    @property
    def top(self) -> float:
        """The whole has no level. See `top_of`."""
        return math.inf
