"""Bytes -> text, tables and numbers, and safe writing. Nothing here knows what a model is."""

from typing import TYPE_CHECKING

from fluidq._lazy import on_first_use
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

# Most model files name no table, and a small `solve` should not wait for the readers of tables.
_HOMES = {
    "_cells": ("kind_of", "split_quantity"),
    "_frames": ("read_frame",),
    "_matrices": ("Labelled", "read_labelled"),
    "_numbers": ("NumberReader", "parse_number"),
    "_tables": ("Table",),
}
__getattr__ = on_first_use(__name__, _HOMES)
