"""The parts of a model with several buffers, as a solution or a run offers them: `solution.buffers[2].level`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from fluidq._errors import UsageError, suggest
from fluidq.measures import MATRICES, MEASURES, part_of

if TYPE_CHECKING:
    from fluidq.models import Model


class HasMeasures:
    """Offers each measure of `model` as an attribute, and each group of its parts as a sequence."""

    model: "Model"

    def _measure(self, path: str, /) -> Any:
        """Return a number or a distribution, given its name or its path by index."""
        raise NotImplementedError

    def __getattr__(self, name: str) -> Any:
        if name in MEASURES or name in MATRICES:
            return self._measure(name)
        parts = vars(self)["model"].parts if "model" in vars(self) else {}  # a copy in the making has no model yet
        if name in parts:
            return Parts(self, name)
        if name.partition(".")[0] in parts:
            return self._measure(self.model.path_of(name))
        owner = type(self).__name__.lower()
        raise AttributeError(f"a {owner} has no '{name}'; {suggest(name, [*MEASURES, *parts])}")


class Parts:
    """The machines, buffers or classes of a model, by index or by name."""

    def __init__(self, owner: HasMeasures, group: str) -> None:
        self._owner = owner
        self._group = group

    def __len__(self) -> int:
        return len(self._owner.model.parts[self._group])

    def __getitem__(self, member: int | str) -> "Part":
        if not isinstance(member, str):
            member = range(len(self))[member]
        try:
            return Part(self._owner, self._owner.model.part_named(f"{self._group}.{member}"))
        except UsageError as error:
            raise KeyError(str(error)) from None

    def __iter__(self) -> Iterator["Part"]:
        return (self[index] for index in range(len(self)))

    def __repr__(self) -> str:
        return f"<{len(self)} {self._group} of {self._owner!r}>"


class Part:
    """One machine, buffer or class. Each of its measures is an attribute."""

    def __init__(self, owner: HasMeasures, path: str) -> None:
        self._owner = owner
        self._path = path

    def __getattr__(self, name: str) -> Any:
        if name not in MEASURES:
            raise AttributeError(f"a part has no '{name}'; {suggest(name, MEASURES)}")
        return getattr(self._owner, f"{self._path}.{name}")

    def __dir__(self) -> list[str]:
        return [path.rpartition(".")[2] for path in self._owner.model.vocabulary if part_of(path) == self._path]

    def __repr__(self) -> str:
        return f"<{self._path}: {', '.join(dir(self))}>"
