from dataclasses import replace
from random import Random

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from tests.graph.random_graphs import Node, _pack, random_graph, random_inputs
from tests.quick import unoptimised  # noqa: F401
from vcbls.engine.levels import lay_out
from vcbls.graph.evaluate import evaluate, violations
from vcbls.graph.graph import Op
from vcbls.kernels.wide import levels as wide
from vcbls.model.domain import Domain


def plain_totals(graph, inputs):
    values = evaluate(graph, inputs)[1]
    return sum(violations(graph, values).values()), values[graph.objective]


def random_moves(rng, graph, count):
    """Moves of two writes, of which the second may be padding."""
    var = np.array([rng.sample(range(graph.inputs), 2) for _ in range(count)], np.int32)
    value = np.array([[rng.choice(list(graph.domains[k])) for k in ks] for ks in var], np.int32)
    var[::3, 1] = -1
    return var, value


def after(inputs, var, value):
    written = dict(zip(var.tolist(), value.tolist(), strict=True))
    return [written.get(k, old) for k, old in enumerate(inputs)]


@pytest.mark.parametrize("seed", range(6))
def test_every_node_has_its_plain_value(seed):
    rng = Random(seed)
    graph = random_graph(rng, narrow=seed % 3 > 0)
    states = [random_inputs(rng, graph) for _ in range(40)]
    values = wide.evaluate(lay_out(graph), np.array(states, np.int32).T)
    chex.assert_shape(values, (graph.nodes, 40))
    assert values.dtype == (np.int32 if graph.narrow else np.int64)
    assert np.asarray(values).T.tolist() == [evaluate(graph, state)[1] for state in states]


@pytest.mark.parametrize("narrow", [True, False])
def test_split_scores_are_exact_under_a_callers_transformations(narrow):
    rng = Random(10 + narrow)
    graph = random_graph(rng, narrow)
    levels = lay_out(graph)
    states = [random_inputs(rng, graph) for _ in range(2)]
    var, value = random_moves(rng, graph, 21)
    chex.clear_trace_counter()

    @jax.jit
    @chex.assert_max_traces(n=1)
    def score_all(states):
        return jax.vmap(lambda inputs: wide.score(levels, inputs, var, value, cells=1))(states)

    for ordered in (states, states[::-1]):
        scores = score_all(jnp.array(ordered))
        chex.assert_shape(scores, (2, 21))
        for inputs, found in zip(ordered, np.stack(scores, -1).tolist(), strict=True):
            moves = zip(var, value, strict=True)
            assert found == [list(plain_totals(graph, after(inputs, *move))) for move in moves]
    assert not jax.config.jax_enable_x64


@pytest.mark.parametrize(("bits", "total"), [(28, 40 << 28), (50, 40 << 50), (60, wide.SATURATED)])
def test_totals_do_not_wrap(bits, total):
    x = Node(Op.LINEAR, 0, 1)
    rows = [Node(Op.LINEAR, 0, 1 << bits, 1, terms={x: 1 << bits}, sign=1) for _ in range(40)]
    levels = lay_out(_pack([Domain.range(0, 1)], [x, *rows], x, narrow=bits < 29))
    violation, _ = wide.score(levels, np.array([0]), np.array([[0], [0]]), np.array([[1], [0]]))
    assert violation.tolist() == [total, 0]


def test_a_deep_graph_with_some_large_levels_has_few_stages_and_little_padding():
    rng = Random(0)
    chain = [Node(Op.LINEAR, 0, 3)]
    nodes = list(chain)
    for level in range(1, 20_001):
        terms = {chain[-1]: rng.choice((1, -1))}
        chain.append(Node(Op.LINEAR, -(10**5), 10**5, level, rng.randint(-2, 2), terms=terms))
        nodes += [chain[-1], *(replace(chain[-1], bias=k) for k in range(500 * (level % 999 == 0)))]
    graph = _pack([Domain.range(0, 3)], nodes, chain[-1], narrow=True)
    levels = lay_out(graph)
    assert len(levels.stages) <= 7
    assert sum(table.size for table in jax.tree.leaves(levels.stages)) < 40 * graph.nodes
    assert wide.evaluate(levels, np.array([[2]]))[:, 0].tolist() == evaluate(graph, [2])[1]


def test_powers_of_any_exponent_are_exact():
    base, exponent = Node(Op.LINEAR, -2, 2), Node(Op.LINEAR, -999, 999)
    power = Node(Op.POWER, -(2**60), 2**60, 1, terms={base: 1}, args=[(exponent, 1)])
    graph = _pack(
        [Domain.range(-2, 2), Domain.range(-999, 999)], [base, exponent, power], power, False
    )
    states = [[b, e] for b in (-1, 0, 1) for e in (-65, -2, 0, 63, 64, 65, 128)] + [
        [-2, 59],
        [2, 32],
    ]
    values = wide.evaluate(lay_out(graph), np.array(states, np.int32).T)
    assert np.asarray(values).T.tolist() == [evaluate(graph, state)[1] for state in states]


def test_values_are_rounded_up_into_their_domains():
    domains = [Domain.of([-3, 0, 1, 6]), Domain.range(2, 4), Domain.of([1, 5])]
    nodes = [Node(Op.LINEAR, domain.lo, domain.hi) for domain in domains]
    levels = lay_out(_pack(domains, nodes, nodes[0], narrow=True))
    rounded = wide.into_domain(levels, np.arange(3)[:, None], np.arange(-5, 9)[None])
    assert rounded.tolist() == [
        [min((x for x in domain if x >= value), default=domain.hi) for value in range(-5, 9)]
        for domain in domains
    ]
