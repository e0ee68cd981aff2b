"""Cone sizes against a plain search, and the choice of plan."""

import numpy as np
import pytest

from tests.engine.cases import lowered_cases, random_cases
from tests.graph.random_graphs import Node
from tests.graph.random_graphs import _pack as pack
from vcbls.engine.plan import cone_sizes, is_dense
from vcbls.graph.graph import Op
from vcbls.model.domain import Domain


def cone(graph, source):
    reached = {source}
    for node in range(graph.nodes):
        terms = graph.term_node[slice(*graph.term_start[node : node + 2])]
        args = graph.arg_node[slice(*graph.arg_start[node : node + 2])]
        if reached.intersection([*terms, *args]):
            reached.add(node)
            if graph.op[node] >= Op.ITEM:
                reached.update(graph.offset[node] + np.arange(graph.size[node]))
    return reached


def test_cone_sizes_count_what_depends_on_each_input():
    for _, graph, _ in (*random_cases(40, True), *lowered_cases(10)):
        assert cone_sizes(graph).tolist() == [len(cone(graph, k)) for k in range(graph.inputs)]


def chains(count, length):
    """That many inputs, each at the head of its own chain."""
    nodes = [Node(Op.LINEAR, 0, 9) for _ in range(count)]
    for k in range(count * length):
        nodes.append(Node(Op.LINEAR, 0, 9, 1 + k // count, terms={nodes[k]: 1}))
    return pack([Domain.range(0, 9)] * count, nodes, nodes[-1], True)


@pytest.mark.parametrize(("count", "length", "dense"), [(1, 20_000, True), (200, 5, False)])
def test_dense_is_chosen_where_a_cone_is_the_whole_graph(count, length, dense):
    graph = chains(count, length)
    assert [is_dense(graph, plan) for plan in ("auto", "dense", "sparse")] == [dense, True, False]
    assert set(cone_sizes(graph)) == {length + 1}
