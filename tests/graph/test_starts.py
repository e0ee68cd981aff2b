"""Starts satisfy their groups, and keep what they are given."""

import random

import numpy as np

from tests.graph.oracles import satisfies_groups
from tests.idioms import Sketch
from vcbls.classify import classify
from vcbls.graph.graph import Keeps
from vcbls.graph.starts import start
from vcbls.lowering import lower
from vcbls.model.domain import Domain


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
