"""Starts satisfy their groups, and keep what they are given."""

import itertools
import random

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.graph.idioms import Sketch
from tests.graph.oracles import keeps, satisfies_groups
from vcbls.classify import classify
from vcbls.graph import witnesses
from vcbls.graph.graph import Group, Keeps
from vcbls.graph.starts import start
from vcbls.lowering import lower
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


def graph_of(sketch):
    return lower(sketch.model, classify(sketch.model)).graph


def test_a_sparse_circuit_gets_a_start():
    rng, n, s = random.Random(1), 60, Sketch()
    xs = [s.var(Domain.of({(v + 1) % n, *rng.sample(range(n), 3)})) for v in range(n)]
    s.post("vcbls_circuit", tuple(xs), 0)
    graph = graph_of(s)
    assert graph.groups[0].keeps == Keeps.CIRCUIT
    starts = {tuple(start(graph, np.random.default_rng(seed))) for seed in range(5)}
    assert len(starts) > 1
    assert all(satisfies_groups(graph, list(values)) for values in starts)


def test_styles_and_preferences():
    s = Sketch()
    s.var(-3, 5), s.var(Domain.of((-7, 4, 9))), s.var(2, 4 * 10**12)
    graph, rng = graph_of(s), np.random.default_rng(0)
    assert start(graph, rng, style="low").tolist() == [0, 4, 2]
    assert start(graph, rng, {0: -1, 1: 5}, "high").tolist() == [-1, 9, 4 * 10**12]


def test_a_clash_costs_one_preference():
    s = Sketch()
    s.post("vcbls_all_different", s.vars(300, 1, 300))
    graph = graph_of(s)
    prefer = {k: max(k, 1) for k in range(300)}
    values = start(graph, np.random.default_rng(0), prefer).tolist()
    assert sorted(values) == list(range(1, 301))
    assert sum(values[k] != prefer[k] for k in prefer) == 1
