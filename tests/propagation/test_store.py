"""Cells against plain sets."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vcbls.model.domain import Domain
from vcbls.propagation.store import Cell, Store, Unsatisfiable

values = st.integers(-6, 6)
sets = st.sets(values, min_size=1)
KEEPS = {
    "at_least": lambda x, bound: x >= bound,
    "at_most": lambda x, bound: x <= bound,
    "fix": lambda x, value: x == value,
    "remove": lambda x, value: x != value,
    "restrict": lambda x, allowed: x in allowed,
}
changes = st.one_of(
    st.tuples(st.sampled_from(["at_least", "at_most", "fix", "remove", "remove"]), values),
    st.tuples(st.just("restrict"), sets.map(Domain.of)),
)


@settings(derandomize=True, max_examples=200, deadline=None)
@given(sets, st.lists(changes, max_size=6))
def test_a_cell_narrows_like_a_set_and_is_put_back(left, steps):
    store, cell = Store(), Cell(Domain.of(left), "x")
    history = []
    for change, argument in steps:
        history.append((store.mark(), left))
        if kept := {x for x in left if KEEPS[change](x, argument)}:
            getattr(store, change)(cell, argument)
            left = kept
        else:
            with pytest.raises(Unsatisfiable):
                getattr(store, change)(cell, argument)
        assert (list(cell.values()), cell.size()) == (sorted(left), len(left))
    for mark, before in reversed(history):
        store.undo(mark)
        assert cell.domain() == Domain.of(before)
