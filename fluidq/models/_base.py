"""What all kinds of model share."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
import tomli_w

from fluidq._errors import ModelError, suggest
from fluidq._internal import internal
from fluidq._types import FilePath
from fluidq.files import json_text, write_atomically
from fluidq.measures import MEASURES
from fluidq.models._fields import Size
from fluidq.models._record import Record

NO_RISE = "the level never rises, so there are no busy periods"
NO_FALL = "the level never falls, so a busy period never ends"
NO_INPUT = "the model gives net rates only; it needs input and output rates"


class Model(Record):
    """A system to solve and simulate. Each kind is a frozen subclass whose keyword arguments are a file's keys."""

    name: str | None = None
    kind: str

    def __init__(self, /, **keys: Any) -> None:
        own = type(self).model_fields["kind"].default
        given = keys.pop("kind", own)
        if given != own:
            raise ModelError(f"kind: {type(self).__name__} is the kind '{own}', not {given!r:.40}")
        super().__init__(**keys)

    def replace(self, changes: Mapping[str, Any] | None = None, /, **keys: Any) -> Self:
        """Return a copy with some keys changed. A nested key is a path, such as "sources.0.on.mean"."""
        return type(self)(**with_changes(self.to_keys(), {**(changes or {}), **keys}))

    def save(self, path: FilePath) -> Path:
        """Write the model as JSON if the name ends in .json, else as TOML."""
        keys = self.to_dict()
        if Path(path).suffix.lower() == ".json":
            return write_atomically(path, json_text(keys) + "\n")
        # A list of numbers goes on one line, so that a matrix reads as rows.
        numbers = re.compile(r"\[\n((?: +[-+.\de]+,\n)+) *\]")
        text = numbers.sub(lambda found: f"[{' '.join(found[1].split()).rstrip(',')}]", tomli_w.dumps(keys))
        return write_atomically(path, text)

    def _lacks(self) -> dict[str, str]:
        """Map each thing that a measure may need, and this model has not, to the reason."""
        raise NotImplementedError

    @internal
    def why_not(self, measure: str) -> str | None:
        """Say why the model has no such measure, or return None if it has."""
        lacks = self._lacks()
        return next((lacks[need] for need in MEASURES[measure].needs if need in lacks), None)

    @internal
    def never_loses(self, measure: str) -> bool:
        """Whether the measure is a number that is 0 just because the buffer is infinite."""
        return not MEASURES[measure].is_distribution and set(MEASURES[measure].needs) & set(self._lacks()) == {"top"}

    @property
    @internal
    def top(self) -> float:
        """The highest level."""
        raise NotImplementedError

    @internal
    def is_count(self, measure: str) -> bool:
        """Whether a distribution of this model takes whole values only."""
        return MEASURES[measure].type == "count"

    @property
    @internal
    def has_flat_states(self) -> bool:
        """Whether the model lists a state in which the level stands still."""
        return False


class FluidModel(Model):
    """A model whose level is a real number."""

    buffer: Size = math.inf

    @property
    def top(self) -> float:
        return self.buffer

    def _lacks_given(self, rises: bool, falls: bool, flows: str | None) -> dict[str, str]:
        lacks = {} if flows is None else {"input": flows, "output": flows}
        if self.buffer == math.inf:
            lacks["top"] = "the buffer is infinite, so nothing is lost"
        if self.buffer == 0:
            lacks["busy periods"] = "the buffer is 0, so there are no busy periods"
        elif not (rises and falls):
            lacks["busy periods"] = NO_FALL if rises else NO_RISE
        return lacks


def with_changes(keys: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Set keys, given as paths, in a table of keys that may be changed in place."""
    for path, value in changes.items():
        keys = _set(keys, re.findall(r"[^.\[\]\s]+", path.lower()) or [path], value, path)
    return keys


def _set(node: Any, steps: list[str], value: Any, path: str) -> Any:
    step, rest = steps[0], steps[1:]
    if isinstance(node, dict):
        if rest and step not in node:
            raise ModelError(f"{path}: there is no key '{step}'; {suggest(step, node)}")
        if node.get("dist") == "exponential" and step in ("mean", "rate"):
            node = {"dist": "exponential"}
        node[step] = _set(node[step], rest, value, path) if rest else value
        if step in ("generator", "empty_generator", "local", "local_bottom", "local_top") and rest:
            node[step] = np.array(node[step], dtype=float)
            np.fill_diagonal(node[step], 0)
        return node
    if not isinstance(node, list | np.ndarray):
        raise ModelError(f"{path}: '{step}' goes past a single value")
    if not step.isdecimal() or int(step) >= len(node):
        raise ModelError(f"{path}: '{step}' must be a position in a list, from 0 to {len(node) - 1}")
    items = list(node)
    items[int(step)] = _set(items[int(step)], rest, value, path) if rest else value
    return items
