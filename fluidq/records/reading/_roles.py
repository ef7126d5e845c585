"""What each column is for: the time, the values, their unit, or something that can be seen not to matter."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fluidq._errors import UsageError, suggest
from fluidq.files import kind_of, parse_number, split_quantity
from fluidq.records.reading._headings import PARTS, TIME_UNITS, vocabulary
from fluidq.records.reading._profiles import Profile
from fluidq.records.reading._sources import Options, Source
from fluidq.records.reading._stamps import as_text
from fluidq.records.reading._time_columns import Parts, end_columns, find_time_columns, given_time_columns
from fluidq.records.reading._units import is_known_unit
from fluidq.records.reading._values import says_missing

_MOST_LISTED = 8  # columns in a message
_UNIT_HEADINGS = vocabulary("unit units uom einheit unit\u00e9 unidad")
_DURATIONS = vocabulary("duration dur dauer")
_ABOUT_A_DURATION = _DURATIONS.union(vocabulary("time period interval flow in"), *TIME_UNITS.values())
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
    duration: Profile | None
    values: Profile | None
    unit: Profile | None
    others: list[Profile]


def selected(source: Source, options: Options, notes: list[str]) -> Source:
    """Keep the rows that have the wanted cell, or one of a list of them, in each column of `where`."""
    if not isinstance(options.where, Mapping | None):
        raise UsageError(
            f"where maps a column to a cell, as in {{'element': 'PRCP'}}, and is not {options.where!r:.40}"
        )
    for name, wanted in (options.where or {}).items():
        column = _find(source, _profiles(source, options), name)
        texts = as_text(column.cells)
        cells = {str(each).strip() for each in (wanted if isinstance(wanted, list | tuple | set) else [wanted])}
        distinct = texts.unique().tolist()
        numbers = set(map(parse_number, cells)) - {None}
        alike = [each for each in distinct if each.lower() in map(str.lower, cells) or parse_number(each) in numbers]
        if not alike:
            raise UsageError(
                f"{source.origin}: {source.describe(column.index)} has no '{wanted}', but {_listed(distinct)}"
            )
        is_kept = texts.isin(cells if cells <= set(distinct) else alike).to_numpy(bool)
        notes.append(
            f"Kept: the {is_kept.sum():,} rows with {_listed(sorted(cells))} in {source.describe(column.index)}."
        )
        source = replace(source, frame=source.frame[is_kept])
    return source


def where_hint(roles: Roles) -> str:
    """Return the option that keeps one series of a long table: by a column that tells apart rows of the same time."""
    times = list(zip(*(column.texts for column in roles.time.values()), strict=True))
    if times and roles.values is not None and len(set(times)) < len(times):
        for column in sorted(roles.others, key=lambda each: len(set(each.texts))):
            if len(set(zip(times, column.texts, strict=True))) == len(times):
                pairs = list(zip(column.texts, roles.values.texts, strict=True))
                signed = {label for label, value in pairs if value.startswith("-")}
                label = min(column.texts, key=signed.__contains__)
                return f"--where '{column.heading.name or column.index + 1}={label:.60}'"
    return "--where"


def _profiles(source: Source, options: Options) -> list[Profile]:
    return [
        Profile(index, heading, source.frame[index], index in source.indexes, options.date_format)
        for index, heading in enumerate(source.headings)
    ]


def assign_roles(source: Source, options: Options, notes: list[str]) -> Roles:
    """Account for every column, by the first rows of a table."""
    columns = _profiles(source, options)
    values = None if options.value_column is None else _find(source, columns, options.value_column)
    free = [column for column in columns if column is not values]
    if options.time_column is None:
        time = find_time_columns(source, free, options)
    else:
        time = given_time_columns(source, _find_all(source, columns, options.time_column, values), free)
    reasons = {column: _reason_to_set_aside(source, column) for column in free if column not in time.values()}
    if values is None:
        values = _value_column(source, reasons, options)
        reasons = {column: reason for column, reason in reasons.items() if column is not values}
        for column in reasons:
            if reasons[column] in (_CONSTANT, _EMPTY) and not _is_no_amount(column):
                _require_no_change(source, column)
    others = list(reasons)
    durations = (each for each in others if each.kind in ("number", "clock") and each.heading.words & _DURATIONS)
    duration = next((each for each in durations if each.heading.words <= _ABOUT_A_DURATION), None)
    roles = Roles(time, end_columns(time, others), duration, values, _unit_column(others, values), others)
    notes += _notes(source, roles, reasons)
    return roles


def _require_no_change(source: Source, column: Profile) -> None:
    """A column that was set aside for its first rows must not turn out to hold values."""
    later = set(as_text(column.cells.drop_duplicates())) - set(column.texts)
    numbers = {cell for cell in later if not says_missing(cell) and kind_of(cell, units=True) == "number"}
    others = {cell for cell in numbers if not np.isin(parse_number(split_quantity(cell)[0]) or 0, column.numbers)}
    if others and as_text(column.cells.iloc[:-1]).isin(others).any():  # the last row may hold totals
        raise UsageError(
            f"{source.origin}: {source.describe(column.index)} holds values too, after its first rows; give the value "
            "column (--value-column)"
        )


def _notes(source: Source, roles: Roles, reasons: dict[Profile, str | None]) -> list[str]:
    time = [source.describe(column.index) for column in roles.time.values()]
    used = f"Times come from {_listed(time)}" if time else "There are no times"
    if roles.values is not None:
        used += f", and values from {source.describe(roles.values.index)}"
    unused = [
        f"{source.describe(column.index)} {reason or 'was not chosen'}"
        for column, reason in reasons.items()
        if column not in (roles.unit, roles.duration, *roles.end.values())
    ]
    return [f"{used}.", f"Not used: {_listed(unused)}."] if unused else [f"{used}."]


def _listed(items: list[str]) -> str:
    if len(items) > _MOST_LISTED:
        items = [*items[:_MOST_LISTED], f"{len(items) - _MOST_LISTED:,} more"]
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def _lookup(columns: list[Profile], wanted: str | int) -> Profile | None:
    """A column by its name, or else by its number, or by a part of its heading that no other has."""
    text = str(wanted).strip().lower()
    for column in columns:
        if text in (column.heading.name.lower(), column.heading.text.lower()):
            return column
    if re.fullmatch("[0-9]{1,9}", text) and 1 <= int(text) <= len(columns):
        return columns[int(text) - 1]

    def other_names(column: Profile) -> list[str]:
        without_unit = re.split(r"\s*[(\[\uff08\uff3b]", column.heading.name.lower())[0]
        as_an_index = ["index", "time"] if column.is_frame_index else []
        return [without_unit, column.heading.below.lower(), *as_an_index]

    matching = [column for column in columns if text in other_names(column)]
    return matching[0] if len(matching) == 1 else None


def _find(source: Source, columns: list[Profile], wanted: str | int) -> Profile:
    if column := _lookup(columns, wanted):
        return column
    names = [column.heading.name.lower() for column in columns if column.heading.name]
    hint = f"; {suggest(wanted, names):.300}" if names else ""
    raise UsageError(f"{source.origin}: has no column '{wanted}' (they count from 1 to {len(columns)}){hint}")


def _find_all(
    source: Source, columns: list[Profile], wanted: str | int | Sequence[str | int], values: Profile | None
) -> list[Profile]:
    """The columns of the time: one, a list of them, or a text such as "Date,Time"."""
    if isinstance(wanted, list | tuple):
        found = [_find(source, columns, name) for name in wanted]
    elif column := _lookup(columns, str(wanted)):
        found = [column]
    else:
        found = [_find(source, columns, name) for name in re.split("[,+]", str(wanted))]
    if not found or values in found or len(set(found)) < len(found):
        raise UsageError(f"{source.origin}: give each time column once (--time-column), and another for the values")
    return found


def _says_amount(column: Profile) -> bool:
    return column.names_an_amount or is_known_unit(column.heading.text)


def _is_no_amount(column: Profile) -> bool:
    words = column.heading.words
    return bool(words & _ABOUT_A_VALUE) or (bool(words & _BESIDE_A_VALUE) and not _says_amount(column))


def _numbers_the_rows(source: Source, column: Profile) -> bool:
    if column.heading.name:
        return column.names_rows and column.counts_rows
    if column.is_frame_index:
        return True
    # Under a header it is an index that was saved, perhaps of shuffled rows.
    is_first_of_several = column.index == 0 and len(source.headings) > 1 and not source.indexes
    return is_first_of_several and (column.counts_rows or source.has_header)


def _reason_to_set_aside(source: Source, column: Profile) -> str | None:
    """Say why a column does not look like the values, or return None if it does."""
    if column.kind != "number":
        return {"empty": _EMPTY, "word": _TEXT}.get(column.kind, _ANOTHER_TIME)
    if _numbers_the_rows(source, column):
        return _ROW_NUMBERS
    is_spelled_out = len(column.heading.name) > 3 or column.is_named("day")  # "y", "mm" and "min" may be anything
    is_a_part = is_spelled_out and any(column.is_named(part) and column.could_be(part) for part in PARTS)
    if is_a_part or (column.names_a_time and column.is_sorted):
        return _ANOTHER_TIME
    if _is_no_amount(column):
        return _NO_AMOUNT
    if column.is_constant and not _says_amount(column):
        return _CONSTANT
    return None


def _value_column(source: Source, reasons: dict[Profile, str | None], options: Options) -> Profile | None:
    """The one column that nothing speaks against. None means that the rows are bare times."""
    candidates = [column for column, reason in reasons.items() if reason is None]
    if not candidates and options.packet_size is None:
        candidates = _second_choices(reasons)
    if len(candidates) == 1:
        return candidates[0]
    if candidates:
        shown = _listed([source.describe(column.index) for column in candidates])
        raise UsageError(
            f"{source.origin}: the values may be in {shown}; give the value column (--value-column), by name or by "
            "number from 1"
        )
    unexplained = [column for column, reason in reasons.items() if reason not in (_ROW_NUMBERS, _ANOTHER_TIME)]
    if unexplained and options.packet_size is None and options.values != "packets":
        first = unexplained[0]
        raise UsageError(
            f"{source.origin}: no column holds values ({source.describe(first.index)} starts with "
            f"'{first.texts[0]:.40}'); give the value column (--value-column), or count the rows with --values packets"
        )
    return None


def _second_choices(reasons: dict[Profile, str | None]) -> list[Profile]:
    """Columns that are named as amounts though they hold no numbers yet; or else any that may come to hold some."""
    if named := [column for column in reasons if reasons[column] in (_TEXT, _EMPTY) and column.names_an_amount]:
        return named
    numeric = [
        column
        for column, reason in reasons.items()
        if column.kind == "number" and reason != _ROW_NUMBERS and not _is_a_label(column)
    ]
    is_one_empty_column = list(reasons.values()) == [_EMPTY]
    return list(reasons) if is_one_empty_column else numeric


def _is_a_label(column: Profile) -> bool:
    is_a_time = column.names_a_time and column.is_sorted
    return is_a_time or bool(column.heading.words & _LABELS)


def _unit_column(others: list[Profile], values: Profile | None) -> Profile | None:
    """A column of words that is headed "unit", or that has no heading, follows the values and holds a unit."""
    if values is None:
        return None
    words = [column for column in others if column.kind == "word"]
    words.sort(key=lambda column: column.index != values.index + 1)
    for column in words:
        follows_unnamed = column.index == values.index + 1 and not column.heading.name
        if column.heading.words & _UNIT_HEADINGS or (follows_unnamed and is_known_unit(column.texts[0])):
            return column
    return None
