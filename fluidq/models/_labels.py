"""Labels on vectors and matrices, by which all the keys that share an axis are put into one order."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from fluidq import _limits
from fluidq._errors import ModelError
from fluidq.models._arrays import Given, Labels, checked_array, given

# What pandas, R, MATLAB and spreadsheets write where nobody named the rows or columns.
_AUTOMATIC = re.compile(r"(?:v|x|var|column|col|unnamed:)?[ _]?(\d+)", re.IGNORECASE)
_SHOWN = 6


class Along(NamedTuple):
    """The `labels` that the key `place` has along an axis, and that key's `values`."""

    place: str
    labels: Labels | None
    values: Any = None


class Key(NamedTuple):
    """A vector or a matrix as it was given, under the name `place`."""

    place: str
    given: Given

    @property
    def is_vector(self) -> bool:
        """Whether it has one row or one column."""
        shape = getattr(self.given.values, "shape", (1,))
        return len(shape) < 2 or 1 in shape

    @property
    def rows(self) -> Along:
        """The labels of the rows."""
        return Along(self.place, self.given.rows, self.given.values)

    @property
    def columns(self) -> Along:
        """The labels of the columns."""
        return Along(self.place, self.given.columns, self.given.values)

    def axes(self) -> tuple[Along, ...]:
        """Return the labels of a vector's entries, or of a square matrix's rows and columns."""
        shape: tuple[int, ...] = getattr(self.given.values, "shape", ())
        if self.is_vector:
            if all(length == 1 for length in shape):  # a label on one number is a heading
                return (self.rows._replace(labels=None),)
            return (self.rows if shape[0] > 1 else self.columns,)
        rows, columns = self.rows, self.columns
        # Where only one side of a square matrix is named, the other is in the same order.
        if _are_names(columns.labels) and not _are_names(rows.labels) and not _match(rows.labels, columns.labels):
            return columns, columns
        if _are_names(rows.labels) and not _are_names(columns.labels) and not _match(rows.labels, columns.labels):
            return rows, rows
        return rows, columns

    def arranged(self, axes: Sequence[Along], orders: Sequence[Along]) -> Any:
        """Return the values with each of its `axes` put into the order that goes with it."""
        values = self.given.values
        for number, (along, order) in enumerate(zip(axes, orders, strict=True)):
            places = _places(along, order)
            if places is not None:
                values = np.ravel(values)[places] if len(axes) == 1 else np.take(values, places, axis=number)
        return values


def read_key(place: str, value: Any) -> Key:
    """Return a key's value with its labels."""
    try:
        return Key(place, given(value))
    except ModelError as error:
        raise type(error)(f"{place}: {error}") from None


def names_as_axis(place: str, names: Iterable[Any]) -> Along:
    """Return the order that a list of names sets."""
    return Along(place, tuple(str(name).strip() for name in names))


def order_of(axes: Sequence[Along], advice: str = "give them all one order") -> Along:
    """Return the order for keys that share an axis: that of the first, or else of the first that has names."""
    first = axes[0]
    named = [along for along in axes if _are_names(along.labels)]
    if not named:
        return first._replace(labels=None)
    order = named[0]
    assert order.labels is not None
    if order is not first and all(label.isdecimal() for label in order.labels):
        counted = tuple(sorted(order.labels, key=int))
        if not _are_names(counted):  # they are the positions of the first key, shuffled
            return order._replace(labels=counted)
    rivals = [along for along in named if along.place != order.place and _is_shuffled(along, order)]
    bare = [along for along in axes if rivals and _goes_by_position(along, order)]
    if bare:
        raise ModelError(
            f"{bare[0].place}: has no labels, and could follow the order of '{order.place}' ({_listed(order.labels)}) "
            f"or that of '{rivals[0].place}' ({_listed(rivals[0].labels or ())}); label it, or {advice}"
        )
    return order


def aligned(keys: dict[str, Any], names: Sequence[str], order: Along | None = None) -> dict[str, Any]:
    """Return the keys with the vectors and square matrices `names` in one order, and without their labels."""
    found = [read_key(name, keys[name]) for name in names if name in keys]
    if not found:
        return keys
    order = order or order_of([along for key in found for along in key.axes()])
    return keys | {key.place: in_order(key, order) for key in found}


def in_order(key: Key, order: Along) -> Any:
    """Return a vector or a square matrix in that order."""
    axes = key.axes()
    return key.arranged(axes, [order] * len(axes))


def _goes_by_position(along: Along, order: Along) -> bool:
    """Whether a key has no labels to go by, although the order of its entries matters."""
    return not (_are_names(along.labels) or _match(along.labels, order.labels) or _is_uniform(along.values))


def _is_uniform(values: Any) -> bool:
    if getattr(values, "ndim", 1) > 1:
        return False
    try:
        return bool(np.ptp(checked_array(values, _limits.SAMPLES)) == 0)
    except ModelError:  # the key's own check will say what is wrong with it
        return True


def _are_names(labels: Labels | None) -> bool:
    """Whether labels say more than the positions do."""
    if labels is None or not any(labels):
        return False
    found = [_AUTOMATIC.fullmatch(label) for label in labels]
    numbers = [int(each[1]) if each else -1 for each in found]
    return numbers not in (list(range(len(labels))), list(range(1, len(labels) + 1)))


def _folded(labels: Labels) -> list[str]:
    return [" ".join(label.casefold().split()) for label in labels]


def _match(labels: Labels | None, others: Labels | None) -> bool:
    return labels is not None and others is not None and sorted(_folded(labels)) == sorted(_folded(others))


def _is_shuffled(along: Along, order: Along) -> bool:
    return _match(along.labels, order.labels) and _folded(along.labels or ()) != _folded(order.labels or ())


def _places(along: Along, order: Along) -> list[int] | None:
    """Where each label of the order stands in a key, or None if the key goes by position."""
    labels, wanted = along.labels, order.labels
    if labels is None or wanted is None or not (_are_names(labels) or _match(labels, wanted)):
        return None
    repeated = [label for label, count in Counter(labels).items() if count > 1]
    if repeated:
        raise ModelError(f"{along.place}: the label '{repeated[0]:.40}' stands more than once; give each its own")
    if sorted(labels) != sorted(wanted):
        if not _match(labels, wanted) or len(set(_folded(labels))) < len(labels):
            raise _mismatch(along.place, labels, order.place, wanted)
        labels, wanted = tuple(_folded(labels)), tuple(_folded(wanted))
    position = {label: index for index, label in enumerate(labels)}
    return [position[label] for label in wanted]


def _mismatch(place: str, labels: Labels, other: str, wanted: Labels) -> ModelError:
    extra = sorted(set(labels) - set(wanted))
    missing = sorted(set(wanted) - set(labels))
    faults = [f"{verb} {_listed(names)}" for verb, names in (("have", extra), ("lack", missing)) if names]
    subject = "the labels of its columns do not match those of its rows"
    if other != place:
        subject = f"its labels do not match those of '{other}'"
    return ModelError(f"{place}: {subject}: they {' and '.join(faults) or 'differ in number'}; use the same labels")


def _listed(labels: Sequence[str]) -> str:
    shown = ", ".join(f"'{label:.40}'" for label in labels[:_SHOWN])
    return f"{shown}, ..." if len(labels) > _SHOWN else shown
