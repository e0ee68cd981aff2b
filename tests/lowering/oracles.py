"""What must hold between a model and its graph."""

import itertools
import math
from dataclasses import fields

import numpy as np

from tests.graph.oracles import check_layout, check_state, satisfies_groups
from vcbls.check import Checker
from vcbls.classify import Policy, classify
from vcbls.graph.starts import start
from vcbls.lowering import lower
from vcbls.model.model import Var


def random_policy(rng, model):
    switches = {f.name: rng.random() < 0.65 for f in fields(Policy) if f.name != "keep"}
    keep = [var for var in model.variables if rng.random() < 0.3] if rng.random() < 0.2 else []
    return Policy(**switches, keep=frozenset(keep))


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
