"""What all kinds of model share."""

import re
from collections.abc import Collection, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from fluidq import _limits
from fluidq._errors import ModelError, UsageError, suggest
from fluidq._internal import internal
from fluidq._types import FilePath
from fluidq.files import json_text, write_atomically
from fluidq.measures import MEASURES, measure_of, part_of
from fluidq.models._arrays import checked_array
from fluidq.models._features import FEEDBACK, Feature
from fluidq.models._numbers import number
from fluidq.models._record import Record
from fluidq.models._sparse import is_sparse, with_new_diagonal

if TYPE_CHECKING:
    from fluidq.models._buffer import Start

NO_REGIMES = "the model has no 'regimes'"
# What only one kind has. A kind that has it says so by its feature.
_OF_OTHER_KINDS = {
    Feature.RECORD: ("record", "it is a measure of the kind 'recorded'"),
    Feature.MACHINES: ("machines", "it is a measure of the kind 'line'"),
}
_DERIVED_DIAGONALS = ("generator", "empty_generator", "full_generator", "local", "local_bottom", "local_top")


class Model(Record):
    """A system to solve and simulate. Each kind is a frozen subclass whose keyword arguments are a file's keys."""

    name: str | None = None
    kind: str

    if TYPE_CHECKING:  # keys of the fluid kinds, and None for any other
        start: Start | None
        horizon: float | None

    def __init__(self, /, **keys: Any) -> None:
        own = type(self).model_fields["kind"].default
        given = keys.pop("kind", own)
        if not isinstance(given, str) or given != own:
            raise ModelError(f"kind: {type(self).__name__} is the kind '{own}', not {given!r:.40}")
        super().__init__(**keys)

    def replace(self, changes: Mapping[str, Any] | None = None, /, **keys: Any) -> Self:
        """Return a copy with some keys changed. A nested key is a path, such as "sources.0.on.mean"."""
        return type(self)(**with_changes(self.to_keys(), {**(changes or {}), **keys}))

    @classmethod
    @internal
    def spelt_out(cls, keys: dict[str, Any]) -> dict[str, Any]:
        """Return the keys with their short forms written out, so that each number has a path by which to change it."""
        return keys

    def save(self, path: FilePath) -> Path:
        """Write the model as JSON if the name ends in .json, else as TOML."""
        return self.save_with_comment(path, "")

    @internal
    def save_with_comment(self, path: FilePath, comment: str) -> Path:
        """Like `save`, but a TOML file starts with the comment."""
        import tomli_w

        keys = self._keys_to_save(Path(path).parent)
        if Path(path).suffix.lower() == ".json":
            return write_atomically(path, json_text(keys) + "\n")
        lines = ("".join(filter(str.isprintable, line)) for line in comment.splitlines())
        head = "".join(f"# {line}".rstrip() + "\n" for line in lines)
        return write_atomically(path, head + _with_rows_on_one_line(tomli_w.dumps(keys)))

    def _keys_to_save(self, folder: Path) -> dict[str, Any]:
        """The keys for a file in `folder`, to which the names of other files are relative."""
        return self.to_dict()

    @internal
    def without_files(self) -> Self:
        """Return the model with the data of any files that its keys name held in the keys themselves."""
        return self

    @internal
    def show(self, measure: str, value: float) -> str:
        """Return a measure's value in the unit that a person would use, or "" if the model has no units."""
        return ""

    @property
    @internal
    def notes(self) -> tuple[str, ...]:
        """How the model's data were read."""
        return ()

    @property
    @internal
    def warnings(self) -> tuple[str, ...]:
        """Doubts about the model's data, on which an answer may hang."""
        return ()

    def _lacks(self) -> dict[str, str]:
        """Map each thing that a measure may need, and this model has not, to the reason."""
        raise NotImplementedError

    @internal
    def why_not(self, measure: str) -> str | None:
        """Say why the model has no such measure, or return None if it has."""
        return next(iter(self._unmet(measure).values()), None)

    @internal
    def is_unstable(self, measure: str) -> bool:
        """Whether the keys show that the buffer which a measure is of has no steady state."""
        return "steady state" in self._unmet(measure)

    def _unmet(self, measure: str) -> dict[str, str]:
        """The needs of a measure that the model does not meet, each with the reason."""
        declared = measure_of(measure)
        if part_of(measure):
            return {"part": f"the model has one buffer and no parts; ask for {declared.name}"}
        needs = declared.needs if declared.over == "paths" else ("steady state", *declared.needs)
        return {need: self._lacking[need] for need in needs if need in self._lacking}

    @cached_property
    def _lacking(self) -> dict[str, str]:
        return dict(lack for feature, lack in _OF_OTHER_KINDS.items() if feature not in self.features) | self._lacks()

    @property
    @internal
    def vocabulary(self) -> tuple[str, ...]:
        """The measures worth listing: all but those of a start, regimes or a kind that the model is without."""
        extras = {"start", "regimes", "record", "machines", "no top"} & set(self._lacking)
        return tuple(name for name, measure in MEASURES.items() if extras.isdisjoint(measure.needs))

    @property
    @internal
    def has_steady_state(self) -> bool:
        """False if the keys show that the level grows without bound, which only a model with a start may."""
        return "steady state" not in self._lacking

    @property
    @internal
    def drift_is_known(self) -> bool:
        """Whether the keys show the sign of the drift. If not, only a solver or a run can find the model unstable."""
        return True

    @property
    @internal
    def features(self) -> frozenset[Feature]:
        """What the model has beyond one buffer that a driver fills along straight lines."""
        return frozenset()

    @internal
    def refusal(self, accepted: Collection[Feature]) -> str | None:
        """Name the model's features that are not accepted, or return None if all are."""
        others = [feature.value for feature in Feature if feature in self.features and feature not in accepted]
        return f"it does not cover {', or '.join(others)}" if others else None

    @property
    @internal
    def reacts(self) -> bool:
        """Whether the model has regimes, a `full_generator`, or jumps at an end."""
        return not FEEDBACK.isdisjoint(self.features)

    @property
    @internal
    def parts(self) -> Mapping[str, tuple[str | None, ...]]:
        """The groups of parts that have measures of their own, such as "buffers", with each member's name if any."""
        return {}

    @internal
    def part_named(self, part: str) -> str:
        """Return a part by its index, as "classes.0" for "classes.voice"."""
        group, _, member = part.partition(".")
        if group not in self.parts:
            others = suggest(group, self.parts) if self.parts else "it has one buffer"
            raise UsageError(f"the model has no part '{part:.40}'; {others}")
        names = self.parts[group]
        members = {folded(name): index for index, name in enumerate(names) if name is not None}
        members |= {str(index): index for index in range(len(names))}
        if folded(member) not in members:
            raise UsageError(
                f"{group}: there is no '{member:.40}'; give a name, or an index from 0 to {len(names) - 1}"
            )
        return f"{group}.{members[folded(member)]}"

    @internal
    def path_of(self, measure: str) -> str:
        """Return a measure's path with its part by index."""
        part = part_of(measure)
        return f"{self.part_named(part)}.{measure_of(measure).name}" if part else measure

    @property
    @internal
    def thresholds(self) -> tuple[float, ...]:
        """The levels at which a regime begins or gives way, rising."""
        return ()

    @property
    @internal
    def is_sparse(self) -> bool:
        """Whether the model holds its generator as a SciPy CSR array."""
        return False

    @internal
    def never_loses(self, measure: str) -> bool:
        """Whether the measure is a number that is 0 just because the buffer is infinite."""
        return not measure_of(measure).is_distribution and set(self._unmet(measure)) == {"top"}

    @property
    @internal
    def top(self) -> float:
        """The highest level."""
        raise NotImplementedError

    @internal
    def top_of(self, measure: str) -> float:
        """The highest level of the buffer that a measure is of."""
        return self.top

    @internal
    def is_count(self, measure: str) -> bool:
        """Whether a distribution of this model takes whole values only."""
        return measure_of(measure).type == "count"

    @property
    @internal
    def has_flat_states(self) -> bool:
        """Whether the model lists a state in which the level stands still."""
        return False


def folded(name: str) -> str:
    """Return a part's name as it is matched: in lower case, without spaces."""
    return "".join(name.lower().split())


def _with_rows_on_one_line(toml: str) -> str:
    """Put each list of numbers on one line, so that a matrix reads as rows."""
    numbers = re.compile(r"\[\n((?: +[-+.\de]+,\n)+) *\]")
    return numbers.sub(lambda found: f"[{' '.join(found[1].split()).rstrip(',')}]", toml)


def with_changes(keys: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Set keys, given as paths, in a table of keys that may be changed in place."""
    for path, value in changes.items():
        steps = re.findall(r"[^.\[\]]+", folded(path)) or [path]
        if steps[0] == "start" and keys.get("start") is None:
            keys["start"] = {}
        keys = _set(keys, steps, value, path)
    return keys


def _set(node: Any, steps: list[str], value: Any, path: str) -> Any:
    """Return the node with the value at the end of the steps."""
    if not steps:
        return value
    if is_sparse(node):
        return _set_in_sparse(node, steps, value, path)
    if isinstance(node, Record):
        node = node.to_keys()
    if isinstance(node, dict):
        return _set_in_table(node, steps, value, path)
    if not isinstance(node, list | np.ndarray):
        raise ModelError(f"{path}: '{steps[0]}' goes past a single value")
    items = list(node)
    names = [_name_of(item) for item in items]
    is_name = steps[0] in names and not steps[0].isdecimal()
    position = names.index(steps[0]) if is_name else _position(steps[0], len(items), path)
    items[position] = _set(items[position], steps[1:], value, path)
    return items


def _name_of(item: Any) -> str | None:
    """The name by which a member of a list may go in a path, as a machine or a class does."""
    name = item.get("name") if isinstance(item, dict) else getattr(item, "name", None)
    return folded(name) if isinstance(name, str) else None


def _set_in_table(table: dict[str, Any], steps: list[str], value: Any, path: str) -> dict[str, Any]:
    key, *rest = steps
    if rest and key not in table:
        raise ModelError(f"{path}: there is no key '{key}'; {suggest(key, table)}")
    if table.get("dist") == "exponential" and key in ("mean", "rate"):
        table = {"dist": "exponential"}
    table[key] = _set(table.get(key), rest, value, path)
    if key in _DERIVED_DIAGONALS and rest:
        matrix = table[key] if is_sparse(table[key]) else checked_array(table[key], _limits.STATES)
        table[key] = with_new_diagonal(matrix, np.zeros(matrix.shape[0]))
    return table


def _set_in_sparse(matrix: Any, steps: list[str], value: Any, path: str) -> Any:
    if len(steps) != 2:
        raise ModelError(f"{path}: an entry of a sparse matrix takes a row and a column")
    changed = matrix.astype(float).tolil()
    changed[_position(steps[0], matrix.shape[0], path), _position(steps[1], matrix.shape[1], path)] = number(value)
    return changed.tocsr()


def _position(step: str, length: int, path: str) -> int:
    if not step.isdecimal() or int(step) >= length:
        raise ModelError(f"{path}: '{step}' must be a position in a list, from 0 to {length - 1}")
    return int(step)
