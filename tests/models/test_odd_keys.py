"""Whatever is put into a key, a model comes out or a FluidqError does."""

import contextlib
import math

import numpy as np
import pandas as pd
from hypothesis import given, settings, strategies as st
from scipy import sparse, stats

import fluidq
from tests.helpers import KINDS, two_states

REACTING = two_states(
    buffer=3,
    start={"level": 1, "state": 0},
    horizon=2,
    regimes=[{"above": 1, "until": 0.5, "rates": [-2, 1]}, {"above": 2, "generator": [[0, 2], [1, 0]]}],
    full_generator=[[0, 1], [3, 0]],
    on_empty=[[0.5, 0.5], [0, 1]],
)
SERVED = KINDS["on_off"].replace(start={"level": 0.5}, horizon=1, regimes=[{"above": 0.5, "capacity": 3}])
ATOMS = [None, True, 0, 1, -1, 2, 0.5, 3, 1e-300, 10**400, math.inf, math.nan, 1j, "", "1/0", "1/3", "x", b"1", "\0"]
OBJECTS = [
    np.array([]),
    np.array(1.0),
    np.eye(2),
    np.eye(2, dtype=np.float16),
    np.zeros((2, 2)),
    np.ones((2, 2, 2)),
    np.array(["a", "b"]),
    np.ma.masked_all(2),
    np.matrix([[0, 1], [1, 0]]),
    pd.Series({"a": 1.0, "b": -1.0}),
    pd.Series([1, None], dtype="Int64"),
    pd.Series({"a": "x", "b": [1]}),
    pd.DataFrame(),
    pd.DataFrame(1.0, index=["a", "b"], columns=["b", "a", "c"]),
    pd.DataFrame(1.0, index=["b", "a"], columns=["a", "b"]),
    pd.Index([1, 2]),
    sparse.eye_array(2),
    sparse.coo_array(np.array([1.0, -1])),
    sparse.dok_array((3000, 2)),
    sparse.eye_array(3000, dtype=complex),
    stats.expon(scale=[1, 2]),
    stats.gamma(-1),
    stats.poisson(1),
    {"size": 2, "rows": [0, 5], "columns": [1], "values": "x"},
    range(2),
    {1, 2},
]
KEYS = ["level", "state", "above", "until", "rates", "input_rates", "capacity", "generator", "file", "dist", "step"]
VALUES = st.recursive(
    st.sampled_from(range(len(ATOMS + OBJECTS))).map((ATOMS + OBJECTS).__getitem__),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(KEYS), inner, max_size=3),
    max_leaves=5,
)


def paths(value, prefix=""):
    items = value.items() if isinstance(value, dict) else enumerate(value[:2]) if isinstance(value, list) else ()
    for key, item in items:
        yield f"{prefix}{key}"
        yield from paths(item, f"{prefix}{key}.")


@settings(max_examples=20 * settings.default.max_examples)
@given(st.sampled_from([REACTING, REACTING, SERVED, *KINDS.values()]), VALUES, st.data())
def test_only_a_fluidq_error_comes_out(model, value, data):
    path = data.draw(st.sampled_from(sorted({*paths(model.to_dict()), *type(model).model_fields})))
    with contextlib.suppress(fluidq.FluidqError):
        changed = model.replace({path: value})
        assert fluidq.load(changed.to_dict()) == changed
        assert all(isinstance(changed.why_not(name), str | None) for name in fluidq.measures.MEASURES)
