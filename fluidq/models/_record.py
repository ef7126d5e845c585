"""A frozen, checked table of keys: the base of models and of their parts."""

import hashlib
import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import ConfigDict, ValidationError

from fluidq._errors import ModelError, suggest
from fluidq._internal import internal

if TYPE_CHECKING:
    # Type checkers would derive a constructor from pydantic's fields, and refuse a list where an array is kept.
    class BaseModel:
        model_fields: dict[str, Any]

        def __init__(self, /, **keys: Any) -> None: ...

else:
    from pydantic import BaseModel


class Record(BaseModel):
    """Keys are matched in any letter case, and every fault is reported as a ModelError."""

    model_config = ConfigDict(frozen=True, extra="forbid", arbitrary_types_allowed=True, defer_build=True)

    def __init__(self, /, **keys: Any) -> None:
        known = type(self).model_fields
        keys = fold_keys(keys)
        for key in keys:
            if key not in known:
                raise ModelError(f"unknown key '{key}'; {suggest(key, known)}")
        try:
            super().__init__(**{key: value for key, value in keys.items() if value is not None})
        except ValidationError as error:
            raise _translate(error) from None
        self._check()

    def _check(self) -> None:
        """Check what involves more than one key."""

    def _settle(self, key: str, value: Any) -> None:
        """Replace a key's value by its canonical form, while the record is being built."""
        if isinstance(value, np.ndarray):
            value.setflags(write=False)
        self.__dict__[key] = value

    def to_dict(self) -> dict[str, Any]:
        """Return the keys as plain lists, tables and numbers."""
        plain: dict[str, Any] = _unpack(self, np.ndarray.tolist)
        return plain

    @internal
    def to_keys(self) -> dict[str, Any]:
        """Like `to_dict`, but arrays stay arrays."""
        keys: dict[str, Any] = _unpack(self, lambda array: array)
        return keys

    @internal
    def fingerprint(self) -> str:
        keys = _unpack(self, lambda array: hashlib.sha256((array + 0.0).astype("<f8").tobytes()).hexdigest())
        keys.pop("name", None)
        return hashlib.sha256(json.dumps(keys, sort_keys=True).encode()).hexdigest()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Record) or getattr(self, "name", None) != getattr(other, "name", None):
            return False
        return self.fingerprint() == other.fingerprint()

    def __hash__(self) -> int:
        return hash(self.fingerprint())


def fold_keys(keys: Mapping[Any, Any]) -> dict[str, Any]:
    """Return the table with its keys trimmed and in lower case."""
    folded: dict[str, Any] = {}
    for key, value in keys.items():
        name = str(key).strip().lower()
        if name in folded:
            raise ModelError(f"the key '{name}' is given twice; keep one")
        folded[name] = value
    return folded


def _unpack(value: Any, convert: Any) -> Any:
    if isinstance(value, Record):
        items = ((key, getattr(value, key)) for key in type(value).model_fields)
        return {key: _unpack(item, convert) for key, item in items if item is not None and not _is_infinite(item)}
    if isinstance(value, tuple):
        return [_unpack(item, convert) for item in value]
    return convert(value) if isinstance(value, np.ndarray) else value


def _is_infinite(value: Any) -> bool:
    return isinstance(value, float) and value == np.inf


def _translate(error: ValidationError) -> ModelError:
    fault = error.errors(include_url=False, include_input=False)[0]
    place = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in fault["loc"]).lstrip(".")
    cause = fault.get("ctx", {}).get("error")
    if isinstance(cause, ModelError):
        return type(cause)(f"{place}: {cause}")
    if fault["type"] == "missing":
        return ModelError(f"the key '{place}' is missing; add it")
    wanted = {
        "tuple_type": "must be a list",
        "model_type": "must be a table of keys",
        "string_type": "must be text, in quotes",
        "too_short": "must not be empty",
    }
    return ModelError(f"{place}: {wanted.get(fault['type'], fault['msg'])}")
