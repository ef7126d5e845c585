"""Which columns together tell a row's time: a date and a clock, or a year, a month and so on."""

from collections.abc import Iterator, Sequence

from fluidq._errors import UsageError
from fluidq.records.reading._calendar import DAY, HOUR, MINUTE, is_whole_within
from fluidq.records.reading._headings import TIME, time_unit_in
from fluidq.records.reading._number_times import are_dates
from fluidq.records.reading._profiles import Profile
from fluidq.records.reading._sources import Options, Source

Parts = dict[str, Profile]  # "date", "clock" and "half" (AM or PM), or the keys of _headings.PARTS

_FINER_PARTS = {"clock": HOUR, "minute": MINUTE, "second": 1.0, "fraction": 1e-3}  # each with its unit
_BY_POSITION = ("year", "month", "day", "clock", "minute", "second")
_ALSO_UNITS = {"mm", "min", "s"}  # of rain, or of time in use
_CLEARLY_FINER = 1.2  # a less likely time must tell this many times as many rows apart, to be preferred
_EARLIEST_YEAR = 1800  # in a column without a heading
_LARGEST_DAY = 99_991_231


def find_time_columns(source: Source, free: list[Profile], options: Options) -> Parts:
    """Return the columns of the time, or none if the options give the rows an interval."""
    if ways := list(_ways(free)):
        return _best(ways)
    numeric = [column for column in free if column.has_numbers]
    numeric.sort(key=lambda column: not column.is_frame_index)
    if column := _dated_by_its_looks(numeric) or next((each for each in numeric if each.names_a_time), None):
        return _with_finer_parts({"date": column}, free)
    if unread := [column for column in free if column.kind == "word" and column.names_a_time]:
        return {"date": unread[0]}  # its first row will be refused, by its line
    if column := _first_in_order(source, numeric, options):
        return {"date": column}
    if options.values not in (None, "packets") and (options.bin_width or options.time_unit):
        return {}
    raise UsageError(
        f"{source.origin}: no column holds times; give the time column (--time-column) and, if need be, its unit "
        "(--time-unit) or format (--date-format); or, for evenly spaced rows, what they hold (such as --values "
        "volumes) and the seconds that each lasts (--bin-width)"
    )


def given_time_columns(source: Source, given: list[Profile], free: list[Profile]) -> Parts:
    """Find the part that each given column holds. A single one gets the others that belong with it."""
    first = given[0]
    if len(given) > 1:
        complete = [way for way in _ways(given) if len(way) == len(given)]
        return complete[0] if complete else _in_the_given_order(source, given)
    if containing := [way for way in _ways(free) if first in way.values()]:
        return _best(containing)
    if first.kind == "clock":
        dates = [column for column in free if column.kind == "date" and not column.has_a_clock]
        return {"date": dates[0], "clock": first} if dates else {"clock": first}
    return {"date": first}


def end_columns(time: Parts, others: list[Profile]) -> Parts:
    """The columns that tell when each row's interval ends: those of its start, with the ones named "end" put in."""
    is_a_start = any(column.heading.words & {"start", "begin", "from", "von"} for column in time.values())
    named = (column for column in others if column.names_the_end)
    ends = {each.kind: each for each in named if each.kind != "number" or (is_a_start and each.names_a_time)}
    replaced = {part: ends[start.kind] for part, start in time.items() if start.kind in ends}
    finest = "clock" if "clock" in time else "date"
    return time | replaced if finest in replaced else {}


def _distinct_times(parts: Parts) -> int:
    return len(set(zip(*(column.texts for column in parts.values()), strict=True)))


def _best(ways: list[Parts]) -> Parts:
    counts = [_distinct_times(way) for way in ways]
    return next(way for way, count in zip(ways, counts, strict=True) if _CLEARLY_FINER * count > max(counts))


def _ways(columns: list[Profile]) -> Iterator[Parts]:
    """Yield each set of columns that the headings or the cells show to be a time, the likeliest first."""
    starts_first = sorted(columns, key=lambda column: column.names_the_end)
    for column in starts_first:
        if column.kind == "date":
            yield _with_finer_parts({"date": column}, columns)
    if fields := _named_fields(columns):
        yield _with_finer_parts(fields, columns)
    if fields := _unnamed_fields(columns):
        yield fields
    for column in starts_first:
        is_named = column.names_a_time and (column.is_sorted or column.is_constant)
        if column.has_numbers and (is_named or (are_dates(column.numbers) and not column.names_an_amount)):
            yield _with_finer_parts({"date": column}, columns)
    for column in starts_first:
        if column.kind == "clock":
            yield _with_finer_parts({"clock": column}, columns)
    hour = _named("clock", columns, taken={})
    if hour and _named("minute", columns, taken={"clock": hour}):
        yield _with_finer_parts({"clock": hour}, columns)


def _dated_by_its_looks(numeric: list[Profile]) -> Profile | None:
    """Times since 1970 that follow nothing but row numbers and constants. Further on they may be a counter."""
    first = next((column for column in numeric if not (column.counts_rows or column.is_constant)), None)
    is_dated = first is not None and first.looks_like_a_time and not first.names_an_amount
    return first if is_dated and not any(each.names_a_time for each in numeric if each is not first) else None


def _first_in_order(source: Source, numeric: list[Profile], options: Options) -> Profile | None:
    """The first column of numbers, if they are sorted. Under a heading, 1, 2, 3 ... are times only if given a unit."""
    is_alone = len(source.headings) == 1
    if is_alone and options.values not in (None, "packets"):
        return None
    has_one_other = len(numeric) + (options.value_column is not None) == 2
    for column in numeric:
        numbers_rows = column.counts_rows and (source.has_header or column.is_frame_index)
        if numbers_rows and not (options.time_unit and has_one_other):
            continue
        is_said_to_be = options.date_format or (is_alone and (options.values or options.packet_size))
        return column if (column.is_sorted or is_said_to_be) and not column.names_an_amount else None
    return None


def _with_finer_parts(coarse: Parts, columns: list[Profile]) -> Parts:
    """Add a time of day, and then each smaller part that is needed to tell the rows apart."""
    parts = dict(coarse)
    wanted = _parts_within(parts.get("date"))
    if "clock" in wanted and "clock" not in parts and (clock := _written_clock(parts, columns)):
        parts["clock"] = clock
    for part in wanted:
        column = None if part in parts else _named(part, columns, parts)
        numbers_left = [each for each in columns if each.kind == "number" and each not in parts.values()]
        if column is None or (numbers_left == [column] and column.heading.words <= _ALSO_UNITS):
            continue
        if _tells_more(parts, column) or (column.is_constant and part in ("clock", "minute")):
            parts[part] = column
    halves = [column for column in columns if {text.strip().lower() for text in column.texts} <= {"am", "pm"}]
    if halves and "clock" in parts:
        parts["half"] = halves[0]
    return parts


def _parts_within(date: Profile | None) -> list[str]:
    """The parts that are finer than what a column of dates, or of counted times, tells."""
    if date is None:
        unit = DAY
    elif date.counts_from_1970 or (date.kind == "date" and date.has_a_clock):
        unit = 1.0
    elif date.kind == "number" and not is_whole_within(date.numbers, 0, _LARGEST_DAY).all():
        unit = MINUTE
    else:
        unit = time_unit_in(date.heading.name) or DAY
    return [part for part, size in _FINER_PARTS.items() if size < unit]


def _tells_more(parts: Parts, column: Profile) -> bool:
    return _distinct_times(parts | {"another": column}) > _distinct_times(parts)


def _written_clock(parts: Parts, columns: list[Profile]) -> Profile | None:
    """The time of day that goes with a date. Beside one row a day, "time of the peak" is not it."""
    clocks = [column for column in columns if column.kind == "clock" and "duration" not in column.heading.words]
    clocks.sort(key=lambda column: (len(set(column.texts)) == 1, column.names_the_end))
    return next((clock for clock in clocks if clock.heading.words <= TIME or _tells_more(parts, clock)), None)


def _in_the_given_order(source: Source, columns: list[Profile]) -> Parts:
    first = columns[0]
    starts_with_a_date = first.kind == "date" or first.looks_like_a_time
    names: Sequence[str] = ("date", "clock", "minute", "second") if starts_with_a_date else _BY_POSITION
    parts = dict(zip(names, columns, strict=False))
    are_readable = all(column.kind == "number" or part in ("date", "clock") for part, column in parts.items())
    if len(parts) < len(columns) or not are_readable:
        raise UsageError(f"{source.origin}: give the time columns as a date and a clock, or as year, month, day, ...")
    return parts


def _named(part: str, columns: list[Profile], taken: Parts) -> Profile | None:
    free = (column for column in columns if column not in taken.values())
    return next((column for column in free if column.is_named(part) and column.could_be(part)), None)


def _named_fields(columns: list[Profile]) -> Parts:
    """A month with its year or its day or both; or a year and a day of it."""
    fields: Parts = {}
    for part in ("year", "month", "day"):
        if column := _named(part, columns, fields):
            fields[part] = column
    if "month" in fields:
        return fields if len(fields) > 1 else {}
    days = (column for column in columns if column.is_named("day") or column.is_named("day of the year"))
    day = next((column for column in days if column.could_be("day of the year")), None)
    return {"year": fields["year"], "day of the year": day} if day and "year" in fields else {}


def _unnamed_fields(columns: list[Profile]) -> Parts:
    """Without a header, a year, a month and so on show themselves by their ranges, and by telling the rows apart."""
    years = (column for column in columns if column.could_be("year") and column.numbers.min() >= _EARLIEST_YEAR)
    year = next(years, None)
    if year is None or any(column.heading.name for column in columns):
        return {}
    fields = {"year": year}
    for part, column in zip(_BY_POSITION[1:], columns[columns.index(year) + 1 :], strict=False):
        fits = column.could_be(part) or (part == "clock" and column.kind == "clock")
        if not fits or _distinct_times(fields) == len(year.texts):
            break
        fields[part] = column
    return fields if "month" in fields else {}
