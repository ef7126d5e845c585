"""What each column is for: the time, the values, their unit, or something that can be seen not to matter."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from fluidq._errors import UsageError, suggest
from fluidq.files import Chunk
from fluidq.traces.reading._headings import AMOUNT, ASIDE, PARTS
from fluidq.traces.reading._profiles import (
    Parts,
    Profile,
    distinct_times,
    in_the_given_order,
    ways_to_tell_the_time,
    with_finer_parts,
)
from fluidq.traces.reading._sources import Options, Source
from fluidq.traces.reading._units import is_known_unit

_PROFILED_ROWS = 2000  # as many as a meter that reports each minute needs to pass midnight
_MOST_LISTED = 8  # columns in a message
_UNIT_HEADINGS = {"unit", "units", "uom", "einheit", "unit\u00e9", "unidad"}
_CONSTANT, _EMPTY, _TEXT = "is constant", "is empty", "holds text"
_ROW_NUMBERS, _ANOTHER_TIME, _NAMED_ASIDE = "numbers the rows", "is another time", "is no amount, by its name"


class Roles(NamedTuple):
    """The columns of the `time` and of each interval's `end`, by part; of the `values`, and of their `unit`.

    The `watched` columns were set aside as empty, constant or text, which the later rows must bear out.
    """

    time: Parts
    end: Parts
    values: Profile | None
    unit: Profile | None
    watched: list[Profile]


def assign_roles(source: Source, head: Chunk, options: Options, notes: list[str]) -> Roles:
    """Account for every column, by the first rows of a table."""
    columns = [
        Profile(index, heading, cells[:_PROFILED_ROWS], index in source.indexes, options.date_format)
        for index, (heading, cells) in enumerate(zip(source.headings, head.columns, strict=True))
    ]
    values = None if options.value_column is None else _find(source, columns, options.value_column)
    time = _time_columns(source, [column for column in columns if column is not values], options)
    rest = [column for column in columns if column is not values and column not in time.values()]
    last = max((column.index for column in columns if not column.is_frame_index), default=0)
    reasons = {column: _reason_to_set_aside(column, source.has_header, column.index == last) for column in rest}
    watched = []
    if values is None:
        values = _value_column(source, reasons, options)
        reasons = {column: reason for column, reason in reasons.items() if column is not values}
        watched = [column for column, reason in reasons.items() if _must_be_watched(column, reason)]
    unit = _unit_column(list(reasons), values)
    end = _end_columns(time, rest)

    shown = [source.describe(column.index) for column in time.values()]
    said = f"Times come from {_listed(shown)}" if time else "There are no times"
    notes.append(said + (f", and values from {source.describe(values.index)}." if values else "."))
    unused = [
        f"{source.describe(column.index)} {reason or 'was not chosen'}"
        for column, reason in reasons.items()
        if column is not unit and column not in end.values()
    ]
    if unused:
        notes.append(f"Not used: {_listed(unused)}.")
    return Roles(time, end, values, unit, watched)


def _listed(items: list[str]) -> str:
    if len(items) > _MOST_LISTED:
        items = [*items[:_MOST_LISTED], f"{len(items) - _MOST_LISTED:,} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _lookup(columns: list[Profile], wanted: str | int) -> Profile | None:
    """A column by its name, with or without its unit, or else by its number."""
    text = str(wanted).strip().lower()
    for column in columns:
        if text in (column.heading.name.lower(), column.heading.text.lower()):
            return column
    if re.fullmatch("[0-9]{1,9}", text) and 1 <= int(text) <= len(columns):
        return columns[int(text) - 1]
    bare = [column for column in columns if re.split(r"\s*[(\[]", column.heading.name.lower())[0] == text]
    bare = bare or [column for column in columns if column.heading.below.lower() == text]
    if not bare and text in ("index", "time"):
        bare = [column for column in columns if column.is_frame_index]
    return bare[0] if len(bare) == 1 else None


def _find(source: Source, columns: list[Profile], wanted: str | int) -> Profile:
    if column := _lookup(columns, wanted):
        return column
    names = [column.heading.name.lower() for column in columns[:100] if column.heading.name]
    hint = f"; {suggest(wanted, names)}" if names else ""
    raise UsageError(f"{source.origin}: has no column '{wanted}' (they count from 1 to {len(columns)}){hint}")


def _time_columns(source: Source, free: list[Profile], options: Options) -> Parts:
    ways = list(ways_to_tell_the_time(free))
    if options.time_column is not None:
        return _given_time_columns(source, free, options.time_column, ways)
    if ways:
        return max(ways, key=distinct_times)
    if unread := [column for column in free if column.kind == "word" and column.names_a_time]:
        return {"date": unread[0]}  # its first row will be refused, by its line
    numeric = [column for column in free if column.kind == "number" and len(column.numbers)]
    numeric.sort(key=lambda column: not column.is_frame_index)
    if named := [column for column in numeric if column.names_a_time]:
        return with_finer_parts({"date": named[0]}, free)
    are_packets = options.values == "packets" or options.packet_size is not None
    for column in numeric:
        is_headed = source.has_header or column.is_frame_index
        numbers_rows = is_headed and column.counts_rows
        is_amount = bool(column.heading.words & AMOUNT)
        if numbers_rows and not (options.time_unit and len(numeric) + bool(options.value_column) == 2):
            continue
        is_only_column = len(source.headings) == 1
        if is_only_column and options.values not in (None, "packets"):
            break
        if not is_amount and (column.is_sorted or options.date_format or (is_only_column and are_packets)):
            return {"date": column}
        break
    if options.values not in (None, "packets") and (options.bin_width or options.time_unit):
        return {}
    raise UsageError(
        f"{source.origin}: no column holds times; give the time column (--time-column) and, if need be, its format "
        "(--date-format); or, for evenly spaced rows, what they hold (such as --values volumes) and the seconds that "
        "each lasts (--bin-width)"
    )


def _given_time_columns(
    source: Source, free: list[Profile], wanted: str | int | Sequence[str | int], ways: list[Parts]
) -> Parts:
    every = [
        Profile(index, heading, [], index in source.indexes, None) for index, heading in enumerate(source.headings)
    ]
    if isinstance(wanted, list | tuple):
        names = list(wanted)
    else:
        names = [str(wanted)] if _lookup(every, str(wanted)) else list(re.split("[,+]", str(wanted)))
    by_index = {column.index: column for column in free}
    indexes = [_find(source, every, name).index for name in names]
    if not indexes or not by_index.keys() >= set(indexes) or len(set(indexes)) < len(indexes):
        raise UsageError(f"{source.origin}: give each time column once, and another column for the values")
    given = [by_index[index] for index in indexes]
    first = given[0]
    if len(given) > 1:
        exact = [way for way in ways_to_tell_the_time(given) if len(way) == len(given)]
        if parts := (exact[0] if exact else in_the_given_order(given)):
            return parts
        raise UsageError(f"{source.origin}: give the time columns as a date and a clock, or as year, month, day, ...")
    if containing := [way for way in ways if first in way.values()]:
        return max(containing, key=distinct_times)
    if first.kind == "clock":
        dates = [column for column in free if column.kind == "date" and not column.has_a_clock]
        return {"date": dates[0], "clock": first} if dates else {"clock": first}
    return {"date": first}


def _reason_to_set_aside(column: Profile, has_header: bool, is_last: bool) -> str | None:
    """Say why a column does not look like the values, or return None if it does."""
    words = column.heading.words
    if column.kind != "number":
        return {"empty": _EMPTY, "word": _TEXT}.get(column.kind, _ANOTHER_TIME)
    if column.is_frame_index and not column.heading.name:
        return _ROW_NUMBERS
    is_saved_index = column.index == 0 and not is_last and not column.heading.name
    if is_saved_index and (column.counts_rows or has_header):  # the rows may have been shuffled
        return _ROW_NUMBERS
    if column.heading.name and column.names_rows and column.counts_rows:
        return _ROW_NUMBERS
    is_named_part = any(column.is_named(part) and column.could_be(part) for part in PARTS)
    if (column.names_a_time and column.is_sorted) or (is_named_part and max(map(len, words)) > 2):
        return _ANOTHER_TIME
    says_amount = bool(words & AMOUNT) or is_known_unit(column.heading.name)
    if words & ASIDE and not (says_amount and words & {"interval", "site", "station", "port", "estimated", "week"}):
        return _NAMED_ASIDE
    if column.is_constant and not says_amount:
        return _CONSTANT
    return None


def _value_column(source: Source, reasons: dict[Profile, str | None], options: Options) -> Profile | None:
    """The one column that nothing speaks against, or else the only one that holds numbers."""
    candidates = [column for column, reason in reasons.items() if reason is None]
    unread = [
        column for column, reason in reasons.items() if reason in (_TEXT, _EMPTY) and column.heading.words & AMOUNT
    ]
    has_bare_times = options.packet_size is not None
    if not candidates and not has_bare_times:
        is_numeric = [column for column in reasons if column.kind == "number"]
        candidates = [column for column in is_numeric if reasons[column] != _ROW_NUMBERS and not _is_a_label(column)]
        candidates = unread or candidates
    if len(candidates) == 1:
        return candidates[0]
    if candidates:
        shown = _listed([source.describe(column.index) for column in candidates])
        raise UsageError(
            f"{source.origin}: the values may be in {shown}; give the value column (--value-column), by name or by "
            "number from 1"
        )
    unexplained = [column for column, reason in reasons.items() if reason not in (_ROW_NUMBERS, _ANOTHER_TIME)]
    if len(unexplained) == 1 and unexplained[0].kind == "empty" and not has_bare_times:
        return unexplained[0]
    if unexplained and not has_bare_times and options.values != "packets":
        first = unexplained[0]
        raise UsageError(
            f"{source.origin}: no column holds values ({source.describe(first.index)} starts with "
            f"'{first.texts[0]:.40}'); give the value column (--value-column), or count the rows with --values packets"
        )
    return None


def _is_a_label(column: Profile) -> bool:
    is_a_time = column.names_a_time and column.is_sorted
    return is_a_time or bool(column.heading.words & {"id", "port", "station", "code", "protocol"})


def _must_be_watched(column: Profile, reason: str | None) -> bool:
    says_nothing = column.heading.words & (
        ASIDE | {"note", "notes", "comment", "comments", "remark", "remarks", "info"}
    )
    return reason in (_CONSTANT, _EMPTY) and not says_nothing


def _unit_column(others: list[Profile], values: Profile | None) -> Profile | None:
    """A column of words that is headed "unit", or that follows the values and holds a unit."""
    if values is None:
        return None
    words = [column for column in others if column.kind == "word"]
    named = [column for column in words if column.heading.words & _UNIT_HEADINGS]
    following = [column for column in words if column.index == values.index + 1]
    for column in following + named:
        if column in named or (not column.heading.name and is_known_unit(column.texts[0])):
            return column
    return None


def _end_columns(time: Parts, others: list[Profile]) -> Parts:
    """The columns that tell when each row's interval ends: those of its start, with the ones named "end" put in."""
    ends = [column for column in others if column.names_the_end]
    replaced = {
        part: column for part, start in time.items() for column in ends if column.kind == start.kind != "number"
    }
    finest = "clock" if "clock" in time else "date"
    return time | replaced if finest in replaced else {}
