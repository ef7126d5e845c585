"""A column of a file, or a Series -> rows as they were measured: when each starts, how long it lasts, and its volume.

Start at `_record.py`. The folder `reading` finds a time and a value for each row. Then the rows are put in `_order`,
their `_spacing` and `_kinds` are found, and `_meters` and `_counters` make intervals of them.
"""

from fluidq.records._cycles import cycles_in
from fluidq.records._human import duration, finest_share, length_to_show
from fluidq.records._record import Doubt, Record, as_keywords, read_record
from fluidq.records.reading import Options

__all__ = [
    "Doubt",
    "Options",
    "Record",
    "as_keywords",
    "cycles_in",
    "duration",
    "finest_share",
    "length_to_show",
    "read_record",
]
