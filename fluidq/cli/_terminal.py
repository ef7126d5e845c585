"""Printing. Users' text goes through here, so that none of it can act as a control code."""

import errno
import math
import os
import re
import sys
from collections.abc import Iterable, Sequence
from typing import Any, TextIO

_CLOSED_PIPE = (errno.EPIPE, errno.EINVAL)  # the second is how Windows reports it
_CONTROLS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def say(text: str = "", file: TextIO | None = None) -> None:
    """Print a line, in whatever encoding the stream has."""
    stream = file or sys.stdout
    encoding = stream.encoding or "utf-8"
    _print(_CONTROLS.sub("?", text).encode(encoding, "replace").decode(encoding), stream)


def _print(text: str, stream: TextIO) -> None:
    try:
        print(text, file=stream, flush=True)
    except OSError as error:  # the reader has left, as `head` does, but the report and the exit status are still due
        if error.errno not in _CLOSED_PIPE:
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def complain(text: str) -> None:
    """Print to standard error."""
    say(text, sys.stderr)


def say_json(value: Any) -> None:
    """Print one JSON object."""
    from fluidq.files import json_text

    _print(json_text(value), sys.stdout)


def say_table(header: Sequence[str], rows: Iterable[Sequence[Any]], digits: int = 6) -> None:
    """Print aligned columns."""
    cells = [list(header), *([_cell(each, digits) for each in row] for row in rows)]
    widths = [max(len(row[column]) for row in cells) for column in range(len(header))]
    for row in cells:
        say("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def _cell(value: Any, digits: int) -> str:
    if isinstance(value, float):
        return "-" if math.isnan(value) else f"{value + 0.0:.{digits}g}"
    return str(value)
