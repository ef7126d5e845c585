"""Bytes -> text, tables and numbers, and safe writing. Nothing here knows what a model is."""

from fluidq.files._cells import kind_of, split_quantity
from fluidq.files._frames import read_frame
from fluidq.files._matrices import Labelled, read_labelled
from fluidq.files._numbers import NumberReader, parse_number
from fluidq.files._tables import Table
from fluidq.files._text import check_file, is_table_file, read_text
from fluidq.files._writing import csv_text, json_text, require_writable, write_atomically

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
