"""Where a table's body starts, and which columns it spans, as its first rows show."""

import re
from statistics import mode
from typing import Literal, NamedTuple

from fluidq.files._cells import Kind, Row, filled, is_comment, is_prose, kind_of
from fluidq.files._numbers import is_number

# The rows of a table hold "numbers", perhaps after a label; or a word and some numbers, if "labelled"; or, if "timed",
# a time and numbers that may have units.
Content = Literal["numbers", "labelled", "timed"]
Shape = tuple[Kind, ...]

MATLAB_SCALE = re.compile(r"(1\.0e[-+]\d+) ?\*")
_COLUMN_FORMAT = re.compile(r"\d+[sdn]")  # the width and type that an RDB file gives under each name
_VALUES = ("number", "date")
_MOST_LETTERS = 12  # in a date that stands alone in its row; a title that holds a date has more


class Layout(NamedTuple):
    """The body starts at row `start` of the sample. Its cells lie from column `margin` up to `end`.

    `anchor` is the first column that holds values, and `header` the row of names above the body, if there is one.
    """

    start: int
    margin: int
    end: int
    anchor: int
    header: list[str] | None


def find_layout(sample: list[Row], content: Content, spaced: bool) -> Layout | None:
    """Return the layout that a table's first rows show, or None if they hold no values."""
    rows = [row.cells for row in sample]
    shapes = [_shape(cells, content) for cells in rows]
    with_values = [shape for shape in shapes if set(shape) & set(_VALUES)]
    if not with_values:
        return None
    usual = _usual_shape(with_values, content)
    anchor = min(_values_in(usual))
    if content == "timed":
        start = _timed_start(rows, shapes, usual, anchor)
    else:
        data = (row for row, shape in enumerate(shapes) if _is_data(rows[row], shape, len(usual), content, spaced))
        start = next(data, len(rows))
    body = [cells for cells, shape in zip(rows[start:], shapes[start:], strict=True) if shape]
    if not body:
        return None
    if content == "timed":  # remarks under the table may be wider than it
        body = [cells for cells in body if _has_a_value_at(anchor, cells)] or body
    margin = min(next(index for index, cell in enumerate(cells) if cell.strip()) for cells in body)
    end = len(usual) if spaced else max(map(filled, body))
    names = [cell.strip().lstrip("#% ") for cell in rows[start - 1]] if start else []
    if spaced:  # spaces cannot show an empty corner, so a row of names may be one short
        names = list(filter(None, names))
        names = ["", *names] if len(names) == end - 1 > 1 else names
        return Layout(start, margin, end, anchor, names if len(names) == end else None)
    header = names[margin : filled(names)] if filled(names) >= end else None
    return Layout(start, margin, max(end, filled(names)), anchor, header)


def _shape(cells: list[str], content: Content) -> Shape:
    """The kind of each cell. A comment has no shape."""
    if is_comment(cells, labelled=content == "labelled") or MATLAB_SCALE.fullmatch(" ".join(cells).strip()):
        return ()
    return tuple(kind_of(cell, units=content == "timed") for cell in cells[: filled(cells)])


def _usual_shape(shapes: list[Shape], content: Content) -> Shape:
    """The commonest shape. Of two that are as common, the later one wins, since titles come first."""
    if content != "timed":
        width = mode(map(len, reversed(shapes)))
        shapes = [shape for shape in shapes if len(shape) == width]
    elif shapes[-1][0] in _VALUES:  # a short record may have fewer rows than its preamble, whose rows start with a word
        shapes = [shape for shape in shapes if shape[0] in _VALUES]
    return mode(reversed(shapes))


def _timed_start(rows: list[list[str]], shapes: list[Shape], usual: Shape, anchor: int) -> int:
    """Find the first row with values just where most have them, and go up from there as long as rows hold data."""
    start = next(index for index, shape in enumerate(shapes) if _values_in(shape) == _values_in(usual))
    if len(_values_in(usual)) == 1:  # a title may have one as well
        start = shapes.index(usual)
    for index in reversed(range(start)):
        if _is_timed_data(rows[index], shapes[index], usual, anchor):
            start = index
        elif not is_comment(rows[index]):
            break
    return start


def _has_a_value_at(anchor: int, cells: list[str]) -> bool:
    return anchor < len(cells) and kind_of(cells[anchor], units=True) in _VALUES and not is_prose(cells[anchor])


def _values_in(shape: Shape) -> dict[int, Kind]:
    return {column: kind for column, kind in enumerate(shape) if kind in _VALUES}


def _is_timed_data(cells: list[str], shape: Shape, usual: Shape, anchor: int) -> bool:
    """A row with a value where the others have their first is data, whatever else it holds."""
    if anchor >= len(shape) or is_prose(cells[anchor]) or all(map(_COLUMN_FORMAT.fullmatch, cells)):
        return False
    if shape[anchor] in _VALUES:
        is_title = len(shape) == 1 and sum(map(str.isalpha, cells[0])) > _MOST_LETTERS
        return not is_title and (len(cells) > 1 or len(usual) == 1)
    if "number" not in shape:
        return False
    if usual[anchor] == "date":
        return cells[anchor].strip()[:1] in tuple("#0123456789")
    is_pandas_header = cells[anchor + 1 : anchor + 2] == ["0"] and not cells[anchor]
    is_spoiled = shape[anchor] == "empty" or re.search(r"[#\d]", cells[anchor]) is not None
    return is_spoiled and len(shape) == len(usual) and not is_pandas_header


def _is_data(cells: list[str], shape: Shape, width: int, content: Content, spaced: bool) -> bool:
    """A row with a number where others have one is data, even if it has a typo."""
    words = [cell for cell in cells if cell.strip()]
    if not shape:
        return False
    if content == "labelled":
        return len(words) > 1 and any(map(is_number, words))
    if is_number(words[0]):
        return True
    if spaced:
        numbers = shape[1:] if width == 2 else shape[-2:]
        return len(shape) == width > 1 and set(numbers) == {"number"}
    return len(shape) >= width - 1 and any(map(is_number, words[1:]))
