"""A model with one or two of its keys changed, under the names that `size` and `sweep` give those keys."""

from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from fluidq import _limits
from fluidq._errors import ModelError, UsageError
from fluidq.models import Draft, Model, Source

START = "start.level"
STAYS_FULL = "The model starts full, so its starting level follows the buffer."


class Variants:
    """The models that differ from `source` in some keys. The source itself may be unstable."""

    def __init__(self, source: Source) -> None:
        self._draft = Draft(source)
        self._fixed: dict[str, Any] = {}
        self.name = self._draft.keys.get("name")
        self._kind = str(self._draft.keys.get("kind")).strip().lower()
        self.is_recorded = self._kind == "recorded"
        if self.is_recorded:  # every variant is a model, and in this one the Series are read and the units converted
            self._draft = Draft(self._draft.build())

    def fix(self, key: str, value: Any) -> None:
        """Change a key in every variant."""
        self._fixed[self.real_key(key)] = value

    def has(self, key: str) -> bool:
        """Whether the source gives a key."""
        return self._draft.keys.get(key) is not None

    def by_index(self, key: str) -> str:
        """Return a key of a named part, such as "classes.voice.buffer", with the part's index."""
        group, _, rest = key.partition(".")
        member, _, rest = rest.partition(".")
        parts = self._draft.keys.get(group)
        for index, part in enumerate(parts if rest and isinstance(parts, list) else ()):
            if isinstance(part, dict) and str(part.get("name")).lower().split() == member.split():
                return f"{group}.{index}.{rest}"
        return key

    def real_key(self, key: str) -> str:
        """A `markov` model with one output rate has that as its capacity, and a `qbd` its top level as its buffer."""
        key = self.by_index(str(key).strip().lower())
        kind = self._kind
        if self.is_recorded and key.startswith(("supply", "demand", "capacity")):
            return self._key_of_a_term(key.replace("capacity", "demand"))
        if kind == "qbd" and key == "buffer":
            return "top_level"
        if kind == "markov" and key == "capacity":
            self.require_one_rate("output_rates", asked=key)
            return "output_rates"
        if kind == "markov" and key.startswith("regimes") and key.endswith(".capacity"):
            return key.removesuffix("capacity") + "output_rates"
        return key

    def _key_of_a_term(self, key: str) -> str:
        """A list of one term goes by the same keys as that term by itself."""
        side, *rest = key.split(".")
        terms = self._draft.keys.get(side)
        if not isinstance(terms, list) and rest[:1] == ["0"]:
            rest = rest[1:]
        elif isinstance(terms, list) and len(terms) == 1 and not (rest and rest[0].isdecimal()):
            rest = ["0", *rest]
        return ".".join([side, *rest])

    def build(self, changes: Mapping[str, Any]) -> Model:
        """Return the model with some real keys changed. One that starts full does so whatever its buffer."""
        changes = {**self._fixed, **changes}
        if self.stays_full(changes):
            changes[START] = "full" if self.is_recorded else changes["buffer"]
        return self._draft.build(changes)

    def build_steady(self, changes: Mapping[str, Any]) -> Model:
        """Like `build`, but without a start, so that a model with no steady state raises UnstableError."""
        if self._draft.keys.get("start") is None and not any(key.startswith("start") for key in changes):
            return self.build(changes)
        return self._draft.build({**self._fixed, **changes, "start": None, "horizon": None})

    def stays_full(self, changes: Mapping[str, Any]) -> bool:
        """Whether these changes move the buffer of a model that starts full, and say nothing of its start."""
        changes = {**self._fixed, **changes}
        if "buffer" not in changes or START in changes or "start" in changes:
            return False
        return self._starts_full and changes["buffer"] != np.inf

    def given(self, key: str) -> float | None:
        """Return the source's own value of a real key, if that is a plain number."""
        value: Any = self._fixed.get(key)
        if value is None or isinstance(value, str):
            value = self._draft.keys
            with suppress(ModelError):
                value = self._draft.build(self._fixed if self.is_recorded else None).to_keys()
            for step in key.split("."):
                try:
                    value = value[int(step) if step.isdecimal() else step]
                except (LookupError, TypeError):
                    return None
        try:
            return float(np.ravel(value)[0])
        except (IndexError, TypeError, ValueError):
            return None

    @cached_property
    def _starts_full(self) -> bool:
        if self._draft.keys.get("start") is None:
            return False
        try:
            model = self._draft.build()
        except ModelError:
            return False
        return model.start is not None and 0 < model.start.level == model.top

    def require_one_rate(self, key: str, asked: str) -> None:
        """Refuse to treat the rates of a `markov` model as the one number that was `asked` for, unless they are."""
        rates = self._draft.keys.get(key)
        if rates is not None and not isinstance(rates, int | float):
            # The model knows every form in which rates may be written, and any finite buffer makes it stable.
            rates = self._draft.build({"buffer": _limits.LARGEST}).to_keys()[key]
        if rates is None or np.ptp(rates) > 0:
            raise UsageError(f"{asked}: a markov model has one only if it has '{key}', the same in every state")
