"""Reading a model from a file or a table of keys."""

import json
import re
import tomllib
import unicodedata
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from fluidq import _limits
from fluidq._errors import LimitError, ModelError, UsageError, nearest, suggest
from fluidq._types import FilePath
from fluidq.files import check_file, is_table_file, read_text
from fluidq.models import kinds
from fluidq.models._arrays import FOLDER
from fluidq.models._base import Model, with_changes
from fluidq.models._record import fold_keys
from fluidq.models._sparse import is_sparse
from fluidq.models.kinds import KINDS

Source = Model | FilePath | Mapping[str, Any]
# Strings and comments, which are passed over, and each `odd` character outside them.
_BETWEEN_STRINGS = re.compile(
    r'''"""(?:[^\\]|\\.)*?"""|\'{3}.*?\'{3}|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'|#[^\n]*+|(?P<odd>[^\x00-\x7f])''', re.DOTALL
)
_TOO_DEEP = f"lists and tables are nested past the limit of {_limits.NESTING} deep"


def load(source: Source) -> Model:
    """Read a model from a TOML or JSON file, or from a mapping with the same keys."""
    return source if isinstance(source, Model) else Draft(source).build()


class Draft:
    """A model's keys before they are checked, from which variants can be built even if the original is unstable."""

    def __init__(self, source: Source) -> None:
        self.path = None
        keys: Any = source
        if isinstance(source, Model):
            keys = source.to_keys()
        elif isinstance(source, str | PathLike):
            self.path = Path(source)
            keys = _parse(self.path)
        elif not isinstance(source, Mapping):
            raise UsageError(f"a model is a file's name or a mapping of keys, not {type(source).__name__}")
        self.keys: dict[str, Any] = _copy(keys, 0)

    def build(self, changes: Mapping[str, Any] | None = None) -> Model:
        """Return the checked model, with some keys changed."""
        token = FOLDER.set(self.path.parent if self.path else Path())
        try:
            keys = dict(self.keys)
            if "kind" not in keys:
                near = nearest("kind", keys)
                hint = f"did you mean it by '{near}'?" if near else f"add one of {', '.join(KINDS)}"
                raise ModelError(f"the key 'kind' is missing; {hint}")
            kind = str(keys.pop("kind")).strip().lower().replace("-", "_")
            if kind not in KINDS:
                raise ModelError(f"unknown kind '{kind:.40}'; {suggest(kind, KINDS)}")
            model: type[Model] = getattr(kinds, KINDS[kind][0])
            if changes:
                keys = with_changes(model.spelt_out(_copy(keys, 0)), changes)
            return model(**keys)
        except ModelError as error:
            if self.path is None:
                raise
            raise type(error)(f"{self.path}: {error}") from None
        finally:
            FOLDER.reset(token)


def _parse(path: Path) -> dict[str, Any]:
    check_file(path, _limits.MODEL_BYTES)
    text = read_text(path)
    is_json = text.lstrip().startswith("{") or path.suffix.lower() == ".json"
    if not text.isascii():
        text = _BETWEEN_STRINGS.sub(_with_plain_spaces, text)
    try:
        keys = json.loads(text, object_pairs_hook=_unique) if is_json else tomllib.loads(text)
    except RecursionError:
        raise LimitError(f"{path}: {_TOO_DEEP}") from None
    except ValueError as error:
        if is_table_file(path):
            example = f'kind = "line" and machines = "{path.name}"'
            raise ModelError(
                f"{path}: is a table, not a model; `fit` a trace, or name it in a model: {example}"
            ) from None
        raise ModelError(f"{path}: is not valid {'JSON' if is_json else 'TOML'}: {error}{_culprit(text)}") from None
    if not isinstance(keys, dict):
        raise ModelError(f"{path}: must hold one table of keys")
    return keys


def _with_plain_spaces(found: re.Match[str]) -> str:
    """Text that was pasted from a page or a paper has spaces of other kinds, which neither format allows."""
    odd = found["odd"]
    if odd and odd.isspace():
        return " "
    if odd and unicodedata.category(odd) == "Cf":  # of no width
        return ""
    return found[0]


def _culprit(text: str) -> str:
    """Name a character that looks plain and is not, such as a curly quote or a typeset minus."""
    for found in _BETWEEN_STRINGS.finditer(text):
        if odd := found["odd"]:
            line = text.count("\n", 0, found.start()) + 1
            name = unicodedata.name(odd, "character").lower()
            return f". Line {line} has a {name} (U+{ord(odd):04X}) outside quotes; type the plain one"
    return ""


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    keys = dict(pairs)
    if len(keys) < len(pairs):
        names = [name for name, _ in pairs]
        raise ValueError(f"the key '{next(name for name in keys if names.count(name) > 1)}' is given twice")
    return keys


def _copy(value: Any, depth: int) -> Any:
    """Copy the tables and the lists that hold them, folding keys to lower case. Rows of numbers are shared."""
    if depth > _limits.NESTING:
        raise LimitError(_TOO_DEEP)
    if isinstance(value, Mapping) and not is_sparse(value):
        return {key: _copy(item, depth + 1) for key, item in fold_keys(value).items()}
    if isinstance(value, list | tuple) and not set(map(type, value)) <= {int, float}:
        return [_copy(item, depth + 1) for item in value]
    return value
