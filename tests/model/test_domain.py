from hypothesis import given, settings
from hypothesis import strategies as st

from vcbls.model.domain import Domain

sets = st.sets(st.integers(-6, 6))


@settings(derandomize=True, deadline=None)
@given(sets, sets)
def test_domains_behave_as_sets(a, b):
    left, right = Domain.of(a), Domain.of(b)
    assert (list(left), left.size, bool(left)) == (sorted(a), len(a), bool(a))
    assert {value for value in range(-8, 9) if value in left} == a
    assert (left & right, left | right, left - right) == tuple(
        map(Domain.of, (a & b, a | b, a - b))
    )
