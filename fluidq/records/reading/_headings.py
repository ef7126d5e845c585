"""The headings of a trace's columns, and what their words say. A word is only ever matched whole."""

import re
import unicodedata
from typing import NamedTuple

from fluidq._errors import ModelError
from fluidq._units import DAY, HOUR, MINUTE, YEAR
from fluidq.files import Table, kind_of


def vocabulary(text: str) -> frozenset[str]:
    """Return the words of a text."""
    return frozenset(text.split())


TIME = vocabulary(
    "time times timestamp timestamps stamp tstamp datetime date dates datum datestamp epoch unix unixtime utc gmt t ts "
    "dt ds clock elapsed when zeit uhrzeit zeitstempel zeitpunkt fecha hora heure horodate horodatage tijd tid "
    "start begin beginning from von end ending until to bis stop finish mjd jd yyyymmdd hhmm hhmmss"
)
START = vocabulary("start begin from von")
_ALSO_NOT_OF_TIME = vocabulary("t from to von bis start stop end")  # as in "fed to grid"
DATE = vocabulary("date dates datum datetime datestamp fecha day serial excel mjd jd datenum yyyymmdd")
BOOKKEEPING = vocabulary("created updated modified inserted imported exported received revision expires")
SINCE_THE_LAST = vocabulary("delta dt diff gap iat interarrival inter previous")
END = vocabulary("end ending ended until to bis stop finish ende fin")
PARTS = {
    "year": vocabulary("year yr yy yyyy y jahr annee ano anno jaar"),
    "month": vocabulary("month mo mon mm m monat mois mes mese maand"),
    "day": vocabulary("day dy dd da d tag jour dia giorno dag"),
    "day of the year": vocabulary("doy yday jday julian dayofyear"),
    "clock": vocabulary(
        "hour hours hr hh h he hhmm hrmn hhmmss time stunde uhrzeit zeit heure hora ora uur period interval slot sp"
    ),
    "minute": vocabulary("minute minutes min mi mn mm"),
    "second": vocabulary("second seconds sec ss s"),
    "fraction": vocabulary("ms msec millis millisecond milliseconds us usec microsecond microseconds ns nsec"),
}
TIME_UNITS = {
    1e-9: vocabulary("ns nsec nanos nanosecond nanoseconds"),
    1e-6: vocabulary("us \u03bcs usec usecs micros microsecond microseconds"),
    1e-3: vocabulary("ms msec msecs millis millisec millisecond milliseconds"),
    1.0: vocabulary("s sec secs second seconds sek sekunden"),
    MINUTE: vocabulary("min mins minute minutes minuten"),
    HOUR: vocabulary("h hr hrs hour hours std stunde stunden"),
    DAY: vocabulary("d day days tag tage doy"),
    7 * DAY: vocabulary("wk week weeks"),
    YEAR / 12: vocabulary("mo month months"),
    YEAR: vocabulary("yr year years jahr"),
}
ROW_NUMBER = vocabulary(
    "index idx id no nr num row record rec recno seq sequence sample step unnamed line n i number frame packet"
)
AMOUNT = vocabulary(
    "value values val volume vol amount count counter quantity qty total reading usage consumption traffic byte bytes "
    "bits octets size length len rate throughput flow rain rainfall precipitation energy power kwh wh rx tx packets"
)
_UNDER_A_NAME = vocabulary(
    "ts rn smp avg tot min max utc gmt local iso unit units text string double long float int datetime rfc "
    "yyyy yy mm dd hh ss yr mo dy hr mn s n d"
)
_LONGEST_TITLE = 200  # characters that are looked at
_LONGEST_UNIT = 6  # characters, as in "Mbit/s"
_HEADING_ROWS = 4  # a Campbell logger writes names, units and the kind of sample, under a row about itself


class Heading(NamedTuple):
    """A column's `name`, and what stands `below` it, such as a unit."""

    name: str
    below: str = ""

    @property
    def text(self) -> str:
        return f"{self.name} {self.below}".strip()

    @property
    def words(self) -> frozenset[str]:
        """The words of the name."""
        return frozenset(words_of(self.name))

    def says(self, words: frozenset[str]) -> bool:
        """Whether the name has one of the words."""
        return bool(self.words & words)


def words_of(text: str) -> list[str]:
    """Cut a text into lower-case words, also where camelCase joins them."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", text)
    return re.findall(r"[^\W\d_]+", plain_letters(spaced))


def plain_letters(text: str) -> str:
    """Return a text in lower case and without accents."""
    return unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text.lower())))


def time_unit_in(text: str) -> float | None:
    """The seconds in the unit of time that a heading names, if it names one."""
    words = words_of(re.sub(r"(?i)of[ _]?(the )?(day|year)", "", text))
    named = [seconds for seconds, spellings in TIME_UNITS.items() if spellings & set(words)]
    return named[0] if len(named) == 1 else None


def names_a_time(heading: str) -> bool:
    """Whether a heading has a word for a time, or is a unit of time."""
    words = set(words_of(heading))
    units = {word for word in words if time_unit_in(word)}
    return bool(words & TIME - _ALSO_NOT_OF_TIME) or (bool(words) and words <= TIME | units and len(units) <= 1)


def headings_of(table: Table, first_row: list[str]) -> list[Heading]:
    """Find the row of names among the rows above a table's body. What lies between says more about each column."""
    # The rows above a weather file's body are far too short to head its columns.
    above = [row for row in table.above[-_HEADING_ROWS:] if 2 * len(row) >= table.width or any(map(_heads_times, row))]
    if above and not table.is_spaced:
        above[-1] = _of_full_length(above[-1], first_row)
    rows = [_aligned(cells, first_row, table.is_spaced) for cells in above]
    rows = [cells for cells in rows if any(map(str.isalnum, "".join(cells)))]  # without rules of dashes
    # The first columns may lack a name, as an index does. A title fills the first alone.
    full = [index for index, cells in enumerate(rows) if cells[-1] or sum(map(bool, cells)) > 1]
    if not full:
        return [Heading("")] * table.width
    naming = [index for index in full if not _annotates(rows[index])] or full[:1]
    with_a_time = [index for index in naming if any(map(_heads_times, rows[index]))]
    chosen = (with_a_time or naming)[-1]
    if chosen - 1 in with_a_time and all(_heads_times(cell) or len(cell) <= _LONGEST_UNIT for cell in rows[chosen]):
        chosen -= 1  # the row holds units, as in "timestamp, m3"
    names, *under = rows[chosen:]
    if chosen and table.width > 2 and rows[chosen - 1][0].lower().strip(":") in ("unit", "units"):
        under = [rows[chosen - 1]]
    return [Heading(name, " ".join(below).strip()) for name, *below in zip(names, *under, strict=True)]


def titles_of(table: Table) -> list[str]:
    """The lines above a table that are too short to be its headings."""
    lines = [cells for cells in table.above if table.is_spaced or sum(map(bool, cells)) <= 2]
    return [(" " if table.is_spaced else "\t").join(cells)[:_LONGEST_TITLE] for cells in lines]


def _heads_times(cell: str) -> bool:
    words = set(words_of(cell))
    return len(words) <= 4 and bool(words & (TIME | PARTS["year"]) - {"from", "to"})


def _annotates(cells: list[str]) -> bool:
    """Whether a row holds units or formats: where the times have their name, it has a format, a unit or nothing."""
    names_times = set(words_of(" ".join(cells))) & (TIME - _UNDER_A_NAME)
    return cells[0].startswith(("[", "(")) or (set(words_of(cells[0])) <= _UNDER_A_NAME and not names_times)


def _of_full_length(names: list[str], first_row: list[str]) -> list[str]:
    """A header with too few cells lacks one for R's row names, or shows that numbers were cut at their commas."""
    unnamed = first_row[len(names) :]
    if len(names) < 2 or not any(map(_heads_times, names)) or "number" not in map(kind_of, unnamed):
        return names
    if len(unnamed) == 1 and first_row[0] == "1":
        return ["", *names]
    raise ModelError(
        f"its header has {len(names)} cells, and its rows have {len(first_row)}; if numbers or dates hold commas, put "
        "them in quotes, or save the table with semicolons; else give each column a name"
    )


def _aligned(cells: list[str], first_row: list[str], spaced: bool) -> list[str]:
    """Give a row above the body one cell for each column."""
    cells = [cells[0].strip().lstrip("#% "), *map(str.strip, cells[1:])]
    if spaced:
        cells = _regrouped(list(filter(None, cells)), first_row)
    return (cells + [""] * len(first_row))[: len(first_row)]


def _regrouped(words: list[str], first_row: list[str]) -> list[str]:
    """Between spaces, join the words that head one column: a name and its unit, or "Date Time"."""
    names, width = words[:1], len(first_row)
    for word in words[1:]:
        is_second_time = len(names) == 1 and _heads_times(word) and kind_of(first_row[0]) == "date"
        if len(words) > width and (word[0] in "([" or is_second_time):
            names[-1] += f" {word}"
        else:
            names.append(word)
    if len(names) == width - 1 > 1 and not _heads_times(names[0]):
        return ["", *names]
    if len(names) > width == 2 and _heads_times(names[0]):
        return [names[0], " ".join(names[1:])]
    return names if len(names) == width else []
