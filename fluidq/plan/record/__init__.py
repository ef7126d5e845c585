"""Sizing a store on its record: the answer, what the record cannot show, and the curves of the report.

_lever      the store at any value of one key, without building a model each time
_size       the search, and its warnings
_evidence   each year's own need, and the spell that decides the whole record's
_curves     reliability against size, and the trade between the store and its supply or demand
"""

from fluidq.plan.record._curves import Curve, History, history_of, reliability_of, trade_of
from fluidq.plan.record._lever import shown_as
from fluidq.plan.record._size import size_on_record

__all__ = ["Curve", "History", "history_of", "reliability_of", "shown_as", "size_on_record", "trade_of"]
