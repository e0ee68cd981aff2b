"""What must hold of every graph and of its states, in plain Python."""

import itertools
import math
from collections import Counter
from dataclasses import fields

import numpy as np

from vcbls.check import MEANINGS, Checker
from vcbls.classify import Policy, classify
from vcbls.graph.evaluate import evaluate, violations
from vcbls.graph.graph import HOLES_SPAN, NARROW_LIMIT, WIDE_LIMIT, Keeps, Op
from vcbls.graph.starts import start
from vcbls.lowering import lower
from vcbls.model.model import Var


def random_policy(rng, model):
    switches = {f.name: rng.random() < 0.65 for f in fields(Policy) if f.name != "keep"}
    keep = [var for var in model.variables if rng.random() < 0.3] if rng.random() < 0.2 else []
    return Policy(**switches, keep=frozenset(keep))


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


def objective(model, values):
    return values[model.objective.index] if isinstance(model.objective, Var) else model.objective


def check_model(model, policy, known, rng, states=40):
    """Zero violation means a solution and the reverse; each of the `known` solutions has a
    state that is at least as good."""
    classification = classify(model, policy)
    everything = rng.random() < 0.2
    lowered = lower(model, classification, everything)
    graph, checker = lowered.graph, Checker(model)
    check_layout(graph)
    assert lowered.exact
    assert set(lowered.row_source) == set(graph.sign.nonzero()[0])
    assert policy.keep <= set(lowered.input_of)

    def visit(inputs):
        values, violation = check_state(graph, inputs)
        decoded = lowered.decode(inputs)
        assert (violation == 0) == checker.accepts(decoded)
        for var in model.variables:
            if everything or lowered.expression(var):
                node, coef, const = lowered.expression(var)
                assert coef * values[node] + const == decoded[var.index]
        if violation == 0:
            assert lowered.objective_of(values[graph.objective]) == objective(model, decoded)
        return decoded if violation == 0 else None

    generator = np.random.default_rng(rng.randrange(1000))
    if math.prod(domain.size for domain in graph.domains) <= states:
        for inputs in itertools.product(*graph.domains):
            if satisfies_groups(graph, inputs):
                visit(inputs)
    else:
        for k in range(states):
            inputs = start(graph, generator, style={0: "low", 1: "high"}.get(k, "random")).tolist()
            assert satisfies_groups(graph, inputs)
            visit(inputs)

    sense = -1 if model.sense == "maximize" else 1
    known = sorted(known, key=lambda values: sense * objective(model, values))
    tightened = any(definition.kind == "bound" for definition in classification.definitions)
    for solution in known[:1] + rng.sample(known, min(len(known), 4)):
        prefer = lowered.encode(dict(zip(model.variables, solution, strict=True)))
        found = visit(start(graph, generator, prefer).tolist())
        if not tightened:
            assert found == solution
        assert sense * objective(model, found) <= sense * objective(model, solution)
        assert graph.floor[graph.objective] <= sense * objective(model, solution)
    return classification, lowered
