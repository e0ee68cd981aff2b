"""Graphs, states and moves for testing whatever scores moves."""

import random

import numpy as np

from tests.graph.random_graphs import random_graph, random_inputs
from tests.lowering.oracles import random_policy
from tests.random_models import PREDICATES, SET_PREDICATES, random_model
from vcbls.classify import classify
from vcbls.engine.scoring import Moves
from vcbls.graph.starts import start
from vcbls.lowering import lower
from vcbls.presolve import Unsatisfiable, simplify


def random_cases(count, narrow):
    """(rng, graph, inputs); each graph has every operator."""
    for seed in range(count):
        rng = random.Random(seed)
        graph = random_graph(rng, narrow)
        yield rng, graph, np.array(random_inputs(rng, graph))


def lowered_cases(count):
    """The same for that many random models."""
    names = [name for name in PREDICATES if name not in SET_PREDICATES]
    rng = random.Random(1)
    while count:
        try:
            model = simplify(random_model(rng, names)).model
        except Unsatisfiable:
            continue
        graph = lower(model, classify(model, random_policy(rng, model))).graph
        if graph.inputs and graph.sign.any():
            count -= 1
            yield rng, graph, start(graph, np.random.default_rng(count))


def random_moves(rng, graph, count, stray=0.0):
    """Moves of up to three inputs, with padding anywhere. A share `stray` ignores the domains."""
    moves = Moves(np.full((count, 3), -1), np.zeros((count, 3), np.int64))
    # A batch over few inputs leaves most of the graph unvisited.
    pool = rng.sample(range(graph.inputs), rng.choice((1, rng.randint(1, graph.inputs))))
    for inputs, values in zip(*moves, strict=True):
        chosen = rng.sample(pool, rng.randint(1, min(3, len(pool))))
        for write, k in zip(rng.sample(range(3), 3), chosen, strict=False):
            domain = graph.domains[k]
            anywhere = rng.randint(domain.lo - 1, domain.hi + 1)
            inputs[write] = k
            values[write] = anywhere if rng.random() < stray else rng.choice(list(domain))
    return moves


def moved(state, inputs, values):
    """The state, as a list, after one move."""
    after = [int(value) for value in state]
    for k, value in zip(inputs, values, strict=True):
        if k >= 0:
            after[k] = int(value)
    return after


def is_valid(graph, state, after):
    inside = all(value in domain for value, domain in zip(after, graph.domains, strict=True))
    return inside and after != list(state)
