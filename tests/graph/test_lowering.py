"""The graph against the checker, on random small models of every predicate."""

import itertools
import math
import random

import numpy as np
import pytest

from tests.graph.oracles import check_layout, check_state, random_policy, satisfies_groups
from tests.random_models import PREDICATES, SET_PREDICATES, random_model, solutions
from vcbls.check import Checker
from vcbls.classify import Policy, classify
from vcbls.flatzinc.model import Var
from vcbls.graph import lower
from vcbls.graph.starts import start
from vcbls.presolve import Unsatisfiable, simplify

NAMES = [name for name in PREDICATES if name not in SET_PREDICATES]


def objective(model, values):
    return values[model.objective.index] if isinstance(model.objective, Var) else model.objective


def check_model(model, policy, rng, states=60):
    """Zero violation means a solution and the reverse; an optimal solution has a state."""
    structure = classify(model, policy)
    everything = rng.random() < 0.2
    lowered = lower(model, structure, everything)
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
    known = sorted(solutions(model), key=lambda values: sense * objective(model, values))
    tightened = any(definition.kind == "bound" for definition in structure.definitions)
    for solution in known[:1] + rng.sample(known, min(len(known), 6)):
        prefer = lowered.encode(dict(zip(model.variables, solution, strict=True)))
        found = visit(start(graph, generator, prefer).tolist())
        if not tightened:
            assert found == solution
        assert sense * objective(model, found) <= sense * objective(model, solution)
        assert graph.floor[graph.objective] <= sense * objective(model, solution)


def check_seed(seed, names):
    rng = random.Random(seed)
    try:
        model = simplify(random_model(rng, names)).model
    except Unsatisfiable:
        return 0
    for policy in (Policy(), random_policy(rng, model)):
        check_model(model, policy, rng)
    return 1


@pytest.mark.parametrize("name", NAMES)
def test_each_predicate(name):
    assert sum(check_seed(seed, [name]) for seed in range(10))


def test_mixed_predicates():
    assert sum(check_seed(seed, NAMES) for seed in range(200)) > 80
