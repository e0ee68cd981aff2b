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


@given(st.sets(st.integers(-9, 9), min_size=1), st.sampled_from([1, -1]), st.integers(-12, 12))
def test_mapped_rank_and_nearest(values, sign, number):
    domain = Domain.of(values)
    assert domain.mapped(sign, number) == Domain.of(sign * x + number for x in values)
    assert domain.rank(number) == sum(x < number for x in values)
    assert domain.nearest(number) == min(values, key=lambda x: (abs(x - number), x))
