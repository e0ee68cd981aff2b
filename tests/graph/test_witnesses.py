"""A witness satisfies its constraint, and is the wishes themselves if those do."""

import itertools
import random

from hypothesis import given, settings
from hypothesis import strategies as st

from tests.graph.oracles import keeps
from vcbls.graph import witnesses
from vcbls.graph.graph import Group, Keeps
from vcbls.model.domain import Domain

quick = settings(derandomize=True, max_examples=120, deadline=None)

domain_lists = st.lists(
    st.sets(st.integers(0, 4), min_size=1).map(Domain.of), min_size=2, max_size=5
)


def check_finder(find, group, domains, seed, complete=True):
    rng = random.Random(seed)
    valid = [list(values) for values in itertools.product(*domains) if keeps(group, list(values))]
    found = find([rng.choice([None, *domain]) for domain in domains], rng)
    assert found in valid or (found is None and not (valid and complete))
    for values in rng.sample(valid, min(len(valid), 3)):
        assert find(values, rng) == values


@quick
@given(
    domain_lists,
    st.dictionaries(st.integers(0, 4), st.tuples(st.integers(0, 2), st.integers(0, 3))),
    st.integers(1, 3),
    st.integers(),
)
def test_cardinality(domains, bounds, most, seed):
    counts = tuple((value, *bounds[value]) for value in sorted(bounds))
    group = Group(Keeps.CARDINALITY, (), counts=counts, most=most)
    check_finder(lambda *a: witnesses.cardinality(domains, counts, most, *a), group, domains, seed)


@quick
@given(domain_lists, st.booleans(), st.integers(0, 1), st.integers())
def test_circuits(domains, loops, first, seed):
    group = Group(Keeps.SUBCIRCUIT if loops else Keeps.CIRCUIT, (), first)
    check_finder(
        lambda *a: witnesses.circuit(domains, first, loops, *a), group, domains, seed, False
    )


@quick
@given(domain_lists, st.integers(-4, 8), st.integers())
def test_unit_sum(domains, total, seed):
    hulls = [Domain.range(domain.lo, domain.hi) for domain in domains]
    signs = random.Random(seed).choices((1, -1), k=len(hulls))
    group = Group(Keeps.SUM, (), signs=signs, total=total)
    check_finder(lambda *a: witnesses.unit_sum(hulls, signs, total, *a), group, hulls, seed)
