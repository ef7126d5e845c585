"""Bytes -> text, tables and numbers, and safe writing. Nothing here knows what a model is."""

from fluidq.files._matrices import read_matrix
from fluidq.files._tables import Table, looks_like_date
from fluidq.files._text import check_file, open_text
from fluidq.files._writing import csv_text, json_text, write_atomically

__all__ = [
    "Table",
    "check_file",
    "csv_text",
    "json_text",
    "looks_like_date",
    "open_text",
    "read_matrix",
    "write_atomically",
]
