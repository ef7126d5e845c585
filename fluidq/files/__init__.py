"""Bytes -> text, tables and numbers, and safe writing. Nothing here knows what a model is."""

from fluidq.files._cells import kind_of, split_quantity
from fluidq.files._matrices import Labelled, read_labelled
from fluidq.files._numbers import Column, Lines, NumberReader, parse_number
from fluidq.files._tables import Chunk, Table
from fluidq.files._text import check_file, open_text
from fluidq.files._writing import csv_text, json_text, require_writable, write_atomically

__all__ = [
    "Chunk",
    "Column",
    "Labelled",
    "Lines",
    "NumberReader",
    "Table",
    "check_file",
    "csv_text",
    "json_text",
    "kind_of",
    "open_text",
    "parse_number",
    "read_labelled",
    "require_writable",
    "split_quantity",
    "write_atomically",
]
