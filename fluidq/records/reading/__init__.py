"""A file, or a table in memory -> a time and a value for each row.

The rule: every column, and the index, is accounted for, and a reading is accepted only if the data bear it out.
Otherwise the reader refuses, and names the option that settles the matter.

    _sources    a file, a DataFrame or an array, as _columns with their _headings
    _roles      what each column is for; _time_columns finds those of the time
    _times      the _timeline, from one column or several: _stamps and _dates for text, _number_times for numbers
    _lengths    how long each row says that it lasts
    _values     the values, and their _units
    _rows       where to start: it sets totals and remarks aside
"""

from fluidq.records.reading._rows import Rows, read_rows
from fluidq.records.reading._sources import Options
from fluidq.records.reading._timeline import JITTER, UNITS, Timeline, day_numbers, may_be_steps

__all__ = ["JITTER", "UNITS", "Options", "Rows", "Timeline", "day_numbers", "may_be_steps", "read_rows"]
