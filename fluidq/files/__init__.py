"""Bytes -> text, tables and numbers, and safe writing. Nothing here knows what a model is."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fluidq.files._text import check_file, is_table_file, read_text
from fluidq.files._writing import csv_text, json_text, require_writable, write_atomically

if TYPE_CHECKING:
    from fluidq.files._cells import kind_of, split_quantity
    from fluidq.files._frames import read_frame
    from fluidq.files._matrices import Labelled, read_labelled
    from fluidq.files._numbers import NumberReader, parse_number
    from fluidq.files._tables import Table

__all__ = [
    "Labelled",
    "NumberReader",
    "Table",
    "check_file",
    "csv_text",
    "is_table_file",
    "json_text",
    "kind_of",
    "parse_number",
    "read_frame",
    "read_labelled",
    "read_text",
    "require_writable",
    "split_quantity",
    "write_atomically",
]


def __getattr__(name: str) -> Any:
    # Most model files name no table, and a small `solve` should not wait for the readers of tables.
    if name in __all__:
        for home in ("_numbers", "_cells", "_tables", "_matrices", "_frames"):
            members = vars(import_module(f"fluidq.files.{home}"))
            if name in members:
                return members[name]
    raise AttributeError(f"module 'fluidq.files' has no attribute {name!r}")
