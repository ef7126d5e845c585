"""Which columns together tell a row's time: a date and a clock, or a year, a month and so on."""

from collections.abc import Iterator

from fluidq._errors import ModelError, UsageError
from fluidq._units import DAY, HOUR, MINUTE
from fluidq.records.reading._columns import Column
from fluidq.records.reading._headings import AMOUNT, BOOKKEEPING, END, START, TIME, time_unit_in
from fluidq.records.reading._sources import Options, Source
from fluidq.records.reading._timeline import is_whole_within

Parts = dict[str, Column]  # "date", "clock" and "half" (AM or PM), or the keys of _headings.PARTS

_FINER_PARTS = {"clock": HOUR, "minute": MINUTE, "second": 1.0, "fraction": 1e-3}  # each with its unit
_BY_POSITION = ("year", "month", "day", "clock", "minute", "second")
_ALSO_UNITS = {"mm", "min", "s"}  # of rain, or of time in use
_CLEARLY_FINER = 1.2  # a less likely time must tell this many times as many rows apart, to be preferred
_EARLIEST_YEAR = 1800  # in a column without a heading
_LARGEST_DAY = 99_991_231


def find_time_columns(source: Source, free: list[Column], options: Options) -> Parts:
    """Return the columns of the time, or none if the options give the rows an interval."""
    if len(source.columns) == 1:
        _require_one_cell(source.columns[0])
    if ways := list(_ways(free)):
        return _best(ways)
    numeric = sorted((column for column in free if column.has_numbers), key=lambda column: not column.is_frame_index)
    named = [column for column in numeric if column.names_a_time]
    # Times since 1970 need no heading if they follow only row numbers and constants. Further on they may be a counter.
    varying = [column for column in numeric if not (column.counts_rows or column.is_constant)]
    if dates := named or [each for each in varying[:1] if each.looks_like_a_time and not each.heading.says(AMOUNT)]:
        return _with_finer_parts({"date": dates[0]}, free)
    unread = next((column for column in free if column.kind == "word" and column.names_a_time), None)
    if column := unread or _first_in_order(source, numeric, options):
        return {"date": column}  # if it holds words, its first row will be refused, by its line
    if options.values not in (None, "packets") and (options.bin_width or options.time_unit):
        return {}
    raise UsageError(
        "no column holds times; give the time column (--time-column) and, if need be, its unit (--time-unit) or "
        "format (--date-format); or, for evenly spaced rows, what they hold (such as --values volumes) and the "
        "seconds that each lasts (--bin-width)"
    )


def _require_one_cell(column: Column) -> None:
    """A spreadsheet that took each line of a table for one cell saves it so, in quotes."""
    row = column.texts[0]
    marks = set(row) & set(",;\t")
    if column.kind != "number" and marks and (column.kind == "word" or marks & set(column.heading.name)):
        raise ModelError(f"each row is one cell, such as '{row:.40}'; split it into columns, or remove its quotes")


def given_time_columns(given: list[Column], free: list[Column]) -> Parts:
    """Find the part that each given column holds. A single one gets the others that belong with it."""
    first = given[0]
    if len(given) > 1:
        starts_with_a_date = first.kind == "date" or first.looks_like_a_time
        in_order = dict(zip(("date", *_BY_POSITION[3:]) if starts_with_a_date else _BY_POSITION, given, strict=False))
        readable = {part: each for part, each in in_order.items() if each.kind == "number" or part in ("date", "clock")}
        if complete := [way for way in (*_ways(given), readable) if len(way) == len(given)]:
            return complete[0]
        raise UsageError("give the time columns as a date and a clock, or as year, month, day, ...")
    if containing := [way for way in _ways(free) if first in way.values()]:
        return _best(containing)
    if first.kind == "clock":
        dates = [column for column in free if column.kind == "date" and not column.has_a_clock]
        return {"date": dates[0], "clock": first} if dates else {"clock": first}
    return {"date": first}


def end_columns(time: Parts, named: list[Column]) -> Parts:
    """The columns that tell when each row's interval ends: those of its start, with the `named` ones put in."""
    is_a_start = is_headed(time, START)
    ends = {each.kind: each for each in named if each.kind != "number" or (is_a_start and each.names_a_time)}
    replaced = {part: ends[start.kind] for part, start in time.items() if start.kind in ends}
    finest = "clock" if "clock" in time else "date"
    return time | replaced if finest in replaced else {}


def is_headed(parts: Parts, words: frozenset[str]) -> bool:
    """Whether any column of a time has one of the words in its heading."""
    return any(column.heading.says(words) for column in parts.values())


def distinct_rows(*columns: Column) -> int:
    """How many of the first rows these columns tell apart."""
    return len(set(zip(*(column.texts for column in columns), strict=True)))


def _best(ways: list[Parts]) -> Parts:
    """The likeliest way that tells the rows apart. Runs may start together, so an end never displaces a start."""
    if is_headed(ways[0], START):
        ways = [ways[0], *(way for way in ways[1:] if not is_headed(way, END))]
    counts = [distinct_rows(*way.values()) for way in ways]
    return next(way for way, count in zip(ways, counts, strict=True) if _CLEARLY_FINER * count > max(counts))


def _ways(columns: list[Column]) -> Iterator[Parts]:
    """Yield each set of columns that the headings or the cells show to be a time, the likeliest first."""
    starts_first = sorted(columns, key=lambda column: (column.heading.says(BOOKKEEPING), column.heading.says(END)))
    yield from (_with_finer_parts({"date": column}, columns) for column in starts_first if column.kind == "date")
    if fields := _named_fields(columns):
        yield _with_finer_parts(fields, columns)
    if fields := _unnamed_fields(columns):
        yield fields
    for column in starts_first:
        is_in_order = column.has_numbers and (column.is_sorted or column.is_constant or _has_an_end(column, columns))
        is_named = is_in_order and column.names_a_time
        if is_named or (column.has_compact_dates and not column.heading.says(AMOUNT)):
            yield _with_finer_parts({"date": column}, columns)
    yield from (_with_finer_parts({"clock": column}, columns) for column in starts_first if column.kind == "clock")
    if (hour := _named("clock", columns, {})) and _named("minute", columns, {"clock": hour}):
        yield _with_finer_parts({"clock": hour}, columns)


def _has_an_end(start: Column, columns: list[Column]) -> bool:
    """Whether a start is out of order only because the rows were written as they ended, as flows are."""
    ends = (each for each in columns if each.heading.says(END) and each.has_numbers and each.is_sorted)
    return start.heading.says(START) and any(start.numbers[0] <= end.numbers[0] for end in ends)


def _first_in_order(source: Source, numeric: list[Column], options: Options) -> Column | None:
    """The first column of numbers, if they are sorted. Under a heading, 1, 2, 3 ... are times only if given a unit."""
    is_alone = len(source.columns) == 1
    if is_alone and options.values not in (None, "packets"):
        return None
    may_count = options.time_unit and len(numeric) + (options.value_column is not None) == 2
    is_said_to_be = options.date_format or (is_alone and (options.values or options.packet_size))
    for column in numeric:
        if may_count or not (column.counts_rows and (source.has_header or column.is_frame_index)):
            return column if (column.is_sorted or is_said_to_be) and not column.heading.says(AMOUNT) else None
    return None


def _with_finer_parts(parts: Parts, columns: list[Column]) -> Parts:
    """Add a time of day, and then each smaller part that is needed to tell the rows apart."""

    def tells_more(column: Column) -> bool:
        return distinct_rows(*parts.values(), column) > distinct_rows(*parts.values())

    wanted = [part for part, size in _FINER_PARTS.items() if size < _resolution(parts.get("date"))]
    clocks = [column for column in columns if column.kind == "clock" and "duration" not in column.heading.words]
    for clock in sorted(clocks, key=lambda column: (distinct_rows(column) == 1, column.heading.says(END))):
        if "clock" in wanted and (clock.heading.words <= TIME or tells_more(clock)):  # unlike "time of the peak"
            parts.setdefault("clock", clock)
    for part in wanted:
        column = None if part in parts else _named(part, columns, parts)
        numbers_left = [each for each in columns if each.kind == "number" and each not in parts.values()]
        if column is None or (numbers_left == [column] and column.heading.words <= _ALSO_UNITS):
            continue
        if tells_more(column) or (column.is_constant and part in ("clock", "minute")):
            parts[part] = column
    halves = [column for column in columns if set(map(str.lower, column.texts)) <= {"am", "pm"}]
    return parts | {"half": halves[0]} if halves and "clock" in parts else parts


def _resolution(date: Column | None) -> float:
    """The seconds to which a column of dates, or of counted times, tells the time."""
    if date is None:
        return DAY
    if date.counts_from_1970 or (date.kind == "date" and date.has_a_clock):
        return 1.0
    if date.kind == "number" and not is_whole_within(date.numbers, 0, _LARGEST_DAY).all():
        return MINUTE
    return time_unit_in(date.heading.name) or DAY


def _named(part: str, columns: list[Column], taken: Parts) -> Column | None:
    free = (column for column in columns if column not in taken.values())
    return next((column for column in free if column.is_named(part) and column.could_be(part)), None)


def _named_fields(columns: list[Column]) -> Parts:
    """A month with its year or its day or both; or a year and a day of it."""
    fields = {part: column for part in ("year", "month", "day") if (column := _named(part, columns, {}))}
    if "month" in fields:
        return fields if len(fields) > 1 else {}
    days = (column for column in columns if column.is_named("day") or column.is_named("day of the year"))
    day = next((column for column in days if column.could_be("day of the year")), None)
    return {"year": fields["year"], "day of the year": day} if day and "year" in fields else {}


def _unnamed_fields(columns: list[Column]) -> Parts:
    """Without a header, a year, a month and so on show themselves by their ranges, and by telling the rows apart."""
    year = next((each for each in columns if each.could_be("year") and each.numbers.min() >= _EARLIEST_YEAR), None)
    if year is None or any(column.heading.name for column in columns):
        return {}
    fields = {"year": year}
    for part, column in zip(_BY_POSITION[1:], columns[columns.index(year) + 1 :], strict=False):
        fits = column.could_be(part) or (part == "clock" and column.kind == "clock")
        if not fits or distinct_rows(*fields.values()) == len(year.texts):
            break
        fields[part] = column
    return fields if "month" in fields else {}
