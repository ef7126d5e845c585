"""What each column is for: the time, the values, their unit, or something that can be seen not to matter."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fluidq._errors import UsageError, suggest
from fluidq._types import Array
from fluidq.files import parse_number
from fluidq.records.reading._columns import Column, rough_number
from fluidq.records.reading._headings import AMOUNT, END, PARTS, ROW_NUMBER, SINCE_THE_LAST, TIME_UNITS, vocabulary
from fluidq.records.reading._sources import Options, Source
from fluidq.records.reading._stamps import as_text
from fluidq.records.reading._time_columns import (
    Parts,
    distinct_rows,
    end_columns,
    find_time_columns,
    given_time_columns,
)
from fluidq.records.reading._timeline import JITTER, unevenness
from fluidq.records.reading._units import is_known_unit

_GIVE_THE_COLUMN = "give the value column (--value-column)"
_MOST_LISTED = 8  # columns in a message
_UNIT_HEADINGS = vocabulary("unit units uom einheit unite unidad")
_DURATIONS = vocabulary("duration dur dauer")
_ABOUT_A_DURATION = _DURATIONS.union(vocabulary("time period interval flow in"), *TIME_UNITS.values())
_SERIES = vocabulary("meter sensor device host interface iface port channel station site series name id entity tag")
_POLL = 1.0  # seconds; what comes more often at an even pace is a stream of packets
_ROWS_A_METER = 5  # with fewer, any labels seem to come at an even pace
_LABELS = vocabulary("id port sport dport station code protocol proto")
# What loggers and services write beside the values. The first kind may name the amount that it is about.
_ABOUT_A_VALUE = vocabulary(
    "id code flag flags quality qc qn qual status ind indicator valid cost price tariff note notes comment comments"
)
_BESIDE_A_VALUE = _LABELS | vocabulary(
    "site estimated temp temperature humidity pressure voltage volt volts batt battery lat latitude lon longitude "
    "elevation weekday dow week quarter duration interval offset tz timezone ttl"
)

# The reasons to set a column aside, as the notes give them.
_CONSTANT = "is constant"
_EMPTY = "is empty"
_TEXT = "holds text"
_ROW_NUMBERS = "numbers the rows"
_ANOTHER_TIME = "is another time"
_NO_AMOUNT = "is no amount, by its name"


class Roles(NamedTuple):
    """The columns of the `time` and of each row's `end`, by part; of the `values`, their `unit`, and the `others`."""

    time: Parts
    end: Parts
    duration: Column | None
    values: Column | None
    unit: Column | None
    others: list[Column]


def selected(source: Source, where: object, notes: list[str]) -> Source:
    """Keep the rows that have the wanted cell, or one of a list of them, in each column of `where`."""
    if not isinstance(where, Mapping):
        raise UsageError(f"where maps a column to a cell, as in {{'element': 'PRCP'}}, and is not {where!r:.40}")
    for name, wanted in where.items():
        column = _find(source.columns, name)
        texts = as_text(column.cells)
        cells = {str(each).strip() for each in (wanted if isinstance(wanted, list | tuple | set) else [wanted])}
        distinct = texts.unique().tolist()
        numbers = set(map(parse_number, cells)) - {None}
        alike = [each for each in distinct if each.lower() in map(str.lower, cells) or parse_number(each) in numbers]
        if not alike:
            raise UsageError(f"{column} has no '{wanted}', but {_listed(distinct)}")
        source = source.taken(texts.isin(cells if cells <= set(distinct) else alike).to_numpy(bool))
        notes.append(f"Kept: the {len(source.lines):,} rows with {_listed(sorted(cells))} in {column}.")
    return source


def where_hint(roles: Roles) -> str:
    """Return the option that keeps one series of a long table: by a column that tells apart rows of the same time."""
    time = roles.time.values()
    if roles.values is not None and distinct_rows(*time) < len(roles.values.texts):
        for column in sorted(roles.others, key=distinct_rows):
            if time and distinct_rows(*time, column) == len(column.texts):
                signed = {
                    label for label, cell in zip(column.texts, roles.values.texts, strict=True) if "-" in cell[:1]
                }
                label = min(column.texts, key=signed.__contains__)
                return _where(column, label)
    return "--where COLUMN=VALUE"


def interleaved(roles: Roles, times: Array) -> str | None:
    """Return the option that keeps one of several meters that are polled in turn, each at an even pace."""
    for column in (each for each in roles.others if each.heading.says(_SERIES)):
        labels = np.array(column.texts[: len(times)])
        take_turns = np.mean(labels[1:] != labels[:-1]) > 0.5 and _ROWS_A_METER * len(set(labels)) <= len(labels)
        series = (times[: len(labels)][labels == each] for each in set(labels))
        if take_turns and all(unevenness(each) < JITTER and np.ptp(each) >= _POLL * (len(each) - 1) for each in series):
            return _where(column, labels[0])
    return None


def _where(column: Column, label: str) -> str:
    return f"--where '{column.heading.name or column.index + 1}={label:.60}'"


def assign_roles(source: Source, options: Options, notes: list[str]) -> Roles:
    """Account for every column, by the first rows of a table."""
    values = None if options.value_column is None else _find(source.columns, options.value_column)
    free = [column for column in source.columns if column is not values]
    if options.time_column is None:
        time = find_time_columns(source, free, options)
    else:
        time = given_time_columns(_find_times(source.columns, options.time_column, values), free)
    reasons = {column: _reason_to_set_aside(source, column) for column in free if column not in time.values()}
    values = values or _value_column(reasons, options)
    others = [column for column in reasons if column is not values]
    for column in others:
        if options.value_column is None and reasons[column] in (_CONSTANT, _EMPTY) and not _is_no_amount(column):
            _require_no_change(column)
    durations = (each for each in others if each.kind in ("number", "clock") and each.heading.says(_DURATIONS))
    duration = next((each for each in durations if each.heading.words <= _ABOUT_A_DURATION), None)
    end = end_columns(time, [each for each in others if each.heading.says(END)])
    unit = values and _unit_column(others, values)
    used = f"Times come from {_listed(list(map(str, time.values())))}" if time else "There are no times"
    notes.append(f"{used}, and values from {values}." if values else f"{used}.")
    unused = [each for each in others if each not in (unit, duration, *end.values())]
    if told := [f"{column} {reasons[column] or 'was not chosen'}" for column in unused]:
        notes.append(f"Not used: {_listed(told)}.")
    return Roles(time, end, duration, values, unit, others)


def _require_no_change(column: Column) -> None:
    """A column that was set aside for its first rows must not turn out to hold values. The last row may hold totals."""
    later = np.array([rough_number(cell) for cell in as_text(column.cells.iloc[:-1].drop_duplicates())], float)
    if not np.isin(later[~np.isnan(later)], column.numbers).all():
        raise UsageError(f"{column} holds values too, after its first rows; {_GIVE_THE_COLUMN}")


def _listed(items: list[str]) -> str:
    if len(items) > _MOST_LISTED:
        items = [*items[:_MOST_LISTED], f"{len(items) - _MOST_LISTED:,} more"]
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def _find(columns: list[Column], wanted: str | int) -> Column:
    """A column by its name, or else by its number, or by a part of its heading that no other has."""
    text = str(wanted).strip().lower()
    if named := [each for each in columns if text in (each.heading.name.lower(), each.heading.text.lower())]:
        return named[0]
    if re.fullmatch("[0-9]{1,9}", text) and 1 <= int(text) <= len(columns):
        return columns[int(text) - 1]
    matching = []
    for column in columns:
        without_unit = re.split(r"\s*[(\[\uff08\uff3b]", column.heading.name.lower())[0]
        if text in (without_unit, column.heading.below.lower()) or (
            column.is_frame_index and text in ("index", "time")
        ):
            matching.append(column)
    if len(matching) == 1:
        return matching[0]
    names = [column.heading.name.lower() for column in columns if column.heading.name]
    hint = f"; {suggest(wanted, names):.300}" if names else ""
    raise UsageError(f"has no column '{wanted}' (they count from 1 to {len(columns)}){hint}")


def _find_times(columns: list[Column], wanted: str | int | Sequence[str | int], values: Column | None) -> list[Column]:
    """The columns of the time: one, a list of them, or a text such as "Date,Time"."""
    try:
        found = [_find(columns, str(wanted))]
    except UsageError:
        names = wanted if isinstance(wanted, list | tuple) else re.split("[,+]", str(wanted))
        found = [_find(columns, name) for name in names]
    if not found or values in found or len(set(found)) < len(found):
        raise UsageError("give each time column once (--time-column), and another for the values")
    return found


def _says_amount(column: Column) -> bool:
    return column.heading.says(AMOUNT) or is_known_unit(column.heading.text)


def _is_no_amount(column: Column) -> bool:
    return column.heading.says(_ABOUT_A_VALUE) or (column.heading.says(_BESIDE_A_VALUE) and not _says_amount(column))


def _reason_to_set_aside(source: Source, column: Column) -> str | None:
    """Say why a column does not look like the values, or return None if it does."""
    if column.kind != "number":
        return {"empty": _EMPTY, "word": _TEXT}.get(column.kind, _ANOTHER_TIME)
    if column.heading.name:
        numbers_the_rows = column.heading.words <= ROW_NUMBER and column.counts_rows
    else:  # under a header, a first column without a name is an index that was saved, perhaps of shuffled rows
        has_an_index = any(each.is_frame_index for each in source.columns)
        is_first = column.index == 0 and len(source.columns) > 1 and not has_an_index
        numbers_the_rows = column.is_frame_index or (is_first and (column.counts_rows or source.has_header))
    if numbers_the_rows:
        return _ROW_NUMBERS
    is_spelled_out = len(column.heading.name) > 3 or column.is_named("day")  # "y", "mm" and "min" may be anything
    is_a_part = is_spelled_out and any(column.is_named(part) and column.could_be(part) for part in PARTS)
    if is_a_part or (column.names_a_time and (column.is_sorted or column.heading.says(SINCE_THE_LAST | END))):
        return _ANOTHER_TIME
    if _is_no_amount(column):
        return _NO_AMOUNT
    return _CONSTANT if column.is_constant and not _says_amount(column) else None


def _value_column(reasons: dict[Column, str | None], options: Options) -> Column | None:
    """The one column that nothing speaks against. None means that the rows are bare times."""
    candidates = [column for column, reason in reasons.items() if reason is None]
    if not candidates and options.packet_size is None:
        candidates = _second_choices(reasons)
    if len(candidates) > 1:
        shown = _listed(list(map(str, candidates)))
        raise UsageError(f"the values may be in {shown}; {_GIVE_THE_COLUMN}, by name or by number from 1")
    unexplained = [column for column, reason in reasons.items() if reason not in (_ROW_NUMBERS, _ANOTHER_TIME)]
    if not candidates and unexplained and options.packet_size is None and options.values != "packets":
        first = f"{unexplained[0]} starts with '{unexplained[0].texts[0]:.40}'"
        raise UsageError(f"no column holds values ({first}); {_GIVE_THE_COLUMN}, or count rows with --values packets")
    return candidates[0] if candidates else None


def _second_choices(reasons: dict[Column, str | None]) -> list[Column]:
    """Columns that are named as amounts though they hold no numbers yet; or else any that may come to hold some."""
    if named := [column for column in reasons if reasons[column] in (_TEXT, _EMPTY) and column.heading.says(AMOUNT)]:
        return named
    if list(reasons.values()) == [_EMPTY]:
        return list(reasons)
    numeric = [column for column in reasons if column.kind == "number" and reasons[column] != _ROW_NUMBERS]
    return [each for each in numeric if not (each.heading.says(_LABELS) or (each.names_a_time and each.is_sorted))]


def _unit_column(others: list[Column], values: Column) -> Column | None:
    """A column of words that is headed "unit", or that has no heading, follows the values and holds a unit."""
    for column in sorted(others, key=lambda column: column.index != values.index + 1):
        holds_a_unit = column.index == values.index + 1 and not column.heading.name and is_known_unit(column.texts[0])
        if column.kind == "word" and (column.heading.says(_UNIT_HEADINGS) or holds_a_unit):
            return column
    return None
