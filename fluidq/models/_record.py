"""A frozen, checked table of keys: the base of models and of their parts."""

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import ConfigDict, ValidationError, model_serializer

from fluidq._errors import ModelError, nearest
from fluidq._internal import internal
from fluidq.models import _sparse

if TYPE_CHECKING:
    # Type checkers would derive a constructor from pydantic's fields, and refuse a list where an array is kept.
    class BaseModel:
        model_fields: dict[str, Any]

        def __init__(self, /, **keys: Any) -> None: ...

else:
    from pydantic import BaseModel

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200c\u200d\u2060\ufeff"))
# How alike two words must be for one to be a slip of the other. Below this, "mean_rate" would pass for "peak_rate".
_SLIP = 0.79


class Record(BaseModel):
    """Keys are matched in any letter case, and every fault is reported as a ModelError.

    Every copy goes through the constructor, and arrays cannot be written, so what is derived from the keys stays true.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", arbitrary_types_allowed=True, defer_build=True)

    def __init__(self, /, **keys: Any) -> None:
        keys = fold_keys(keys)
        for key in keys:
            if key not in type(self).model_fields:
                raise ModelError(f"unknown key '{key}'; {self._hint(key, keys)}")
        given = {key: value for key, value in keys.items() if value is not None}
        try:
            super().__init__(**self._prepared(given))
        except ValidationError as error:
            raise _translate(error) from None
        self._check()

    @classmethod
    def _hint(cls, unknown: str, keys: Mapping[str, Any]) -> str:
        """Say what to write in place of an unknown key."""
        slip = nearest(unknown, cls.model_fields, _SLIP)
        return f"did you mean '{slip}'?" if slip else f"choose from {', '.join(cls.model_fields)}"

    @classmethod
    def _prepared(cls, keys: dict[str, Any]) -> dict[str, Any]:
        """Settle what takes several keys as they were given, such as the order of their labels."""
        return keys

    def _check(self) -> None:
        """Check what involves more than one key."""

    def _settle(self, key: str, value: Any) -> None:
        """Replace a key's value by its canonical form, while the record is being built."""
        self.__dict__[key] = frozen(value)

    def to_dict(self) -> dict[str, Any]:
        """Return the keys as plain lists, tables and numbers."""
        plain: dict[str, Any] = _unpack(self, _as_lists)
        return plain

    @internal
    def to_keys(self) -> dict[str, Any]:
        """Like `to_dict`, but arrays stay arrays."""
        keys: dict[str, Any] = _unpack(self, lambda array: array)
        return keys

    @internal
    def fingerprint(self) -> str:
        """Return a hash of all the keys but the name."""
        return self._fingerprint

    @internal
    def has_fingerprint(self, stored: str) -> bool:
        """Whether a stored fingerprint is of this model. Version 1 files lack the names that come from labels."""
        return stored in (self._fingerprint, self._digest(without=("name", "states")))

    @cached_property
    def _fingerprint(self) -> str:
        return self._digest(without=("name",))

    def _digest(self, without: tuple[str, ...]) -> str:
        keys = {key: value for key, value in _unpack(self, _digest_of).items() if key not in without}
        return hashlib.sha256(json.dumps(keys, sort_keys=True).encode()).hexdigest()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Record) or getattr(self, "name", None) != getattr(other, "name", None):
            return False
        return self.fingerprint() == other.fingerprint()

    def __hash__(self) -> int:
        return hash(self.fingerprint())

    def __iter__(self) -> Iterator[tuple[str, Any]]:
        return ((key, getattr(self, key)) for key in type(self).model_fields)

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (type(self), dict(self))

    def __copy__(self) -> Self:
        return self.model_copy()

    def __deepcopy__(self, memo: Any = None) -> Self:
        return self.model_copy()

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """Return a checked copy with some keys changed."""
        return type(self)(**dict(self) | fold_keys(update or {}))

    def __replace__(self, /, **changes: Any) -> Self:
        """What `copy.replace` calls. pydantic has its own only from 2.10 on."""
        return self.model_copy(update=changes)

    @model_serializer
    def _serialized(self, info: Any) -> dict[str, Any]:
        """What `model_dump` and `model_dump_json` give: `to_dict`, from which the model can be built again."""
        keys = self.to_dict()
        return {key: keys[key] for key in keys if key in (info.include or keys) and key not in (info.exclude or ())}

    @internal
    def copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """The older name of `model_copy` in pydantic."""
        return self.model_copy(update=update)

    @classmethod
    def model_construct(cls, _fields_set: Any = None, **keys: Any) -> Self:
        """Unlike pydantic's own, this checks the keys."""
        return cls(**keys)


def frozen(value: Any) -> Any:
    """Return a value that cannot be changed in place. An array on top of bytes cannot even be made writeable."""
    if isinstance(value, np.ndarray):
        return np.frombuffer(value.tobytes(), value.dtype).reshape(value.shape)
    if _sparse.is_sparse(value):
        for part in (value.data, value.indices, value.indptr):
            part.setflags(write=False)
    return value


def fold_keys(keys: Mapping[Any, Any]) -> dict[str, Any]:
    """Return the table with its keys trimmed and in lower case."""
    folded: dict[str, Any] = {}
    for key, value in keys.items():
        name = str(key).translate(_INVISIBLE).strip().lower()
        if name in folded:
            raise ModelError(f"the key '{name}' is given twice; keep one")
        folded[name] = value
    return folded


def _rebuilt(kind: type[Record], keys: dict[str, Any]) -> Record:
    return kind(**keys)


def _as_lists(array: Any) -> Any:
    return _sparse.to_table(array) if _sparse.is_sparse(array) else array.tolist()


def _digest_of(array: Any) -> str:
    if _sparse.is_sparse(array):
        return _sparse.digest(array)
    without_minus_zero = array + 0.0
    return hashlib.sha256(without_minus_zero.astype("<f8").tobytes()).hexdigest()


def _unpack(value: Any, convert: Callable[[Any], Any]) -> Any:
    if isinstance(value, Record):
        return {key: _unpack(item, convert) for key, item in value if item is not None and not _is_infinite(item)}
    if isinstance(value, tuple):
        return [_unpack(item, convert) for item in value]
    if isinstance(value, np.ndarray) or _sparse.is_sparse(value):
        return convert(value)
    return value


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
    if fault["type"] == "model_type" and place == "start":
        return ModelError("start: must be a table of keys, such as start = { level = 2.0 }")
    wanted = {
        "tuple_type": "must be a list",
        "model_type": "must be a table of keys",
        "string_type": "must be text, in quotes",
        "too_short": "must not be empty",
    }
    return ModelError(f"{place}: {wanted.get(fault['type'], fault['msg'])}")
