"""What must hold of every graph and of its states, in plain Python."""

from collections import Counter

import numpy as np

from vcbls.check import MEANINGS
from vcbls.graph.evaluate import evaluate, violations
from vcbls.graph.graph import HOLES_SPAN, NARROW_LIMIT, WIDE_LIMIT, Keeps, Op


def satisfies_groups(graph, inputs):
    if not all(value in domain for value, domain in zip(inputs, graph.domains, strict=True)):
        return False
    return all(keeps(group, [inputs[k] for k in group.inputs]) for group in graph.groups)


def keeps(group, values):
    if group.keeps == Keeps.CARDINALITY:
        counts = Counter(values)
        listed = all(least <= counts.pop(value, 0) <= most for value, least, most in group.counts)
        return listed and all(count <= group.most for count in counts.values())
    if group.keeps == Keeps.SUM:
        return np.dot(group.signs, values) == group.total
    if group.keeps == Keeps.NOTHING:
        return True
    return MEANINGS["vcbls_" + group.keeps.name.lower()](values, group.first)


def check_layout(graph):
    level = graph.level
    assert sorted(k for group in graph.groups for k in group.inputs) == list(range(graph.inputs))
    assert all(not d.has_holes or d.hi - d.lo < HOLES_SPAN for d in graph.domains)
    assert (np.diff(level) >= 0).all()
    assert (level == 0).sum() == graph.inputs
    assert not graph.sign[: graph.inputs].any()
    assert graph.op[graph.objective] == Op.LINEAR
    assert (graph.term_coef != 0).all()
    assert (graph.floor <= graph.ceiling).all()
    assert (np.minimum(graph.sign * graph.floor, graph.sign * graph.ceiling) >= 0).all()
    for starts, read in ((graph.term_start, graph.term_node), (graph.arg_start, graph.arg_node)):
        assert (read >= 0).all()
        assert (np.repeat(level, np.diff(starts)) > level[read]).all()
    readers = np.repeat(np.arange(graph.nodes), np.diff(graph.term_start))
    assert len(set(zip(readers, graph.term_node, strict=True))) == len(readers)
    for item in np.flatnonzero(graph.op >= Op.ITEM):
        bins = slice(graph.offset[item], graph.offset[item] + graph.size[item])
        assert len(set(level[bins])) == 1
        assert level[bins][0] > level[item]
        assert (graph.op[bins] == Op.LINEAR).all()


def check_state(graph, inputs):
    """The values of all nodes, and the total violation."""
    sums, values = evaluate(graph, inputs)
    assert max(map(abs, sums + values)) <= (NARROW_LIMIT if graph.narrow else WIDE_LIMIT)
    return values, sum(violations(graph, values).values())
