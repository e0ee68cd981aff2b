"""Tables and cones against the plain meaning of a graph."""

from random import Random

import jax
import numpy as np
import pytest

from tests.graph.random_graphs import random_graph, random_inputs
from tests.quick import unoptimised  # noqa: F401
from vcbls.classify import Policy, classify
from vcbls.engine.wide.evaluator import prepare
from vcbls.flatzinc import parse
from vcbls.graph.evaluate import evaluate, violations
from vcbls.lowering import lower
from vcbls.presolve import simplify
from vcbls.xla.settings import exact


def plain_totals(graph, inputs):
    values = evaluate(graph, inputs)[1]
    return sum(violations(graph, values).values()), values[graph.objective]


@jax.jit
@exact
def score_then_commit(evaluator, point, var, value):
    return evaluator.score(point, var, value), evaluator.commit(point, var[0], value[0])


def assert_a_walk_is_exact(graph, evaluator, rng, writes=3, steps=8):
    inputs = random_inputs(rng, graph)
    point = jax.jit(exact(type(evaluator).begin))(evaluator, np.array(inputs))
    for _ in range(steps):
        var = np.array([rng.sample(range(graph.inputs), writes) for _ in range(12)], np.int32)
        value = np.array([[rng.choice(list(graph.domains[k])) for k in ks] for ks in var], np.int32)
        var[1::3, 0] = -1
        scored, point = score_then_commit(evaluator, point, var, value)
        moved = [
            dict(zip(*move, strict=True)) for move in zip(var.tolist(), value.tolist(), strict=True)
        ]
        moved = [[move.get(k, old) for k, old in enumerate(inputs)] for move in moved]
        assert list(zip(*np.array(scored).tolist(), strict=True)) == [
            plain_totals(graph, x) for x in moved
        ]
        inputs = moved[0]
        assert (int(point.violation), int(point.cost)) == plain_totals(graph, inputs)


def pairwise_graph(rng, size=6):
    """Holes, many shapes of pairs, two histograms, a budget, and a largest value in the cost."""
    lines = [f"var {{1, 2, {3 + k % 2}, 5}}: x{k};" for k in range(size)]
    lines += ["var 1..5: top; var -9999..9999: cost;"]
    xs, costs, rules = ", ".join(f"x{k}" for k in range(size)), [], []
    for k in range(2 * size):
        a, b = rng.sample(range(size), 2)
        table = [rng.randint(-9, 9) for _ in range(25)]
        lines.append(f"var 1..25: i{k}; var -9..9: c{k};")
        rules.append(f"int_lin_eq([5, 1, -1], [x{a}, x{b}, i{k}], 5) :: defines_var(i{k})")
        rules.append(f"array_int_element(i{k}, {table}, c{k}) :: defines_var(c{k})")
        rules.append(f"int_lin_ne([1, {rng.choice((-1, 2))}], [x{a}, x{b}], {rng.randint(0, 2)})")
        costs.append(f"c{k}")
    weights = [rng.randint(1, 5) for _ in costs]
    rules += [
        "vcbls_all_different([x0, x1, x2, x3])",
        f"int_lin_le({[rng.randint(1, 4) for _ in range(size)]}, [{xs}], {7 * size})",
        f"array_int_maximum(top, [{xs}]) :: defines_var(top)",
        f"int_lin_eq({[*weights, 7, -1]}, [{', '.join(costs)}, top, cost], 0) :: defines_var(cost)",
    ]
    text = "\n".join([*lines, *(f"constraint {rule};" for rule in rules), "solve minimize cost;"])
    model = simplify(parse(text)).model
    return lower(model, classify(model, Policy(implicit=False))).graph


@pytest.mark.parametrize("narrow", [True, False])
def test_tables_and_cones_share_a_graph_of_every_operator(narrow):
    rng = Random(narrow)
    graph = random_graph(rng, narrow)
    evaluator, _ = prepare(graph, scalar=True, thrifty=False)
    assert evaluator.cones
    assert_a_walk_is_exact(graph, evaluator, rng, writes=2)


def test_tables_alone_cover_pairs_histograms_budgets_and_maxima():
    rng = Random(0)
    graph = pairwise_graph(rng)
    evaluator, _ = prepare(graph, scalar=True, thrifty=False)
    assert evaluator.means == "by tables" and evaluator.tables.peaks
    assert_a_walk_is_exact(graph, evaluator, rng)


def test_the_cones_of_a_sparse_graph_need_no_room_that_grows_with_it():
    size, rng = 3000, Random(0)
    text = "".join(f"var 1..3: x{k};" for k in range(size))
    text += "".join(
        f"constraint int_ne(x{k}, x{(7 * k + d) % size});" for k in range(size) for d in (1, 5)
    )
    model = simplify(parse(text + "solve satisfy;")).model
    graph = lower(model, classify(model, Policy())).graph
    evaluator, _ = prepare(graph, scalar=True)
    assert evaluator.means == "by cones" and evaluator.cones.largest < 10
    assert_a_walk_is_exact(graph, evaluator, rng, steps=2)
