"""What was assumed and mended while a record was read."""

from collections.abc import Iterable
from typing import Any, NamedTuple


class Guess(NamedTuple):
    """What was `assumed`, the `other` reading that the data allow, and the `options` that choose it, if any do."""

    assumed: str
    other: str
    options: dict[str, Any]


class Notes(list[str]):
    """Sentences for the user, and the `guesses`. A second reading takes the other side of the one `overruled`."""

    def __init__(self, notes: Iterable[str] = (), overruled: Guess | None = None) -> None:
        super().__init__(notes)
        self.guesses: list[Guess] = []
        self._overruled = overruled

    def guess(self, assumed: str, other: str, **options: Any) -> bool:
        """Keep a guess, and return whether this reading is to follow it."""
        self.guesses.append(Guess(assumed, other, options))
        return self.guesses[-1] != self._overruled
