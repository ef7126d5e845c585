"""A file, or a table in memory -> a time and a value for each row.

The rule: every column, and the index, is accounted for, and a reading is accepted only if the data bear it out.
Otherwise the reader refuses, and names the option that settles the matter.

    _sources    a file, a DataFrame or an array, as columns with their _headings
    _roles      what each column is for, by its _profiles; _time_columns finds those of the time
    _times      the time, from one column or several: _stamps and _dates for text, _number_times for numbers
    _values     the values, and their _units
    _rows       where to start: it sets totals and remarks aside
"""

from fluidq.records.reading._calendar import DAY, HOUR, JITTER, UNITS, YEAR, Timeline, day_numbers
from fluidq.records.reading._rows import Rows, read_rows
from fluidq.records.reading._sources import Options

__all__ = ["DAY", "HOUR", "JITTER", "UNITS", "YEAR", "Options", "Rows", "Timeline", "day_numbers", "read_rows"]
