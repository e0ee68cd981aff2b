"""A pruned graph against the whole one, wherever the distances are kept."""

from itertools import product
from random import Random

import numpy as np

from tests.engine.wide.test_evaluator import plain_totals
from tests.graph.random_graphs import Node, _pack
from vcbls.engine.wide.pruning import UNKNOWN, Distances, pruned
from vcbls.graph.graph import Op
from vcbls.model.domain import Domain


def random_rows(rng):
    """Hinges and overlaps of three inputs' differences, and the lesser of two hinges."""
    inputs = [Node(Op.LINEAR, 0, 6) for _ in range(3)]

    def hinge(x, y, **more):
        coef, bias = rng.choice((-2, -1, 1, 2)), rng.randint(-5, 5)
        return Node(Op.LINEAR, -20, 0, 1, bias, terms={x: coef, y: -coef}, **more)

    nodes = []
    for _ in range(6):
        pair = rng.sample(inputs, 2)
        parts = [hinge(*pair), hinge(*rng.choice((pair, inputs[:2])))]
        either = Node(Op.MAX, -20, 0, 2, args=[(part, 1) for part in parts], sign=-1)
        nodes += [
            *parts,
            either,
            hinge(*pair, sign=-1),
            hinge(*pair, sign=-1, fold=rng.randint(-6, 0)),
        ]
    nodes.sort(key=lambda node: node.level)
    return _pack([Domain.range(0, 6)] * 3, inputs + nodes, rng.choice(nodes), narrow=True)


def test_the_totals_stay_and_some_rows_go():
    rng, dropped = Random(0), 0
    for _ in range(12):
        graph = random_rows(rng)
        least, apart = np.full((2, 3, 3), UNKNOWN)
        least[1, 0], apart[1, 2], apart[2, 1] = (rng.randint(-1, 3) for _ in range(3))
        rest = pruned(graph, Distances(np.arange(3), least, apart))
        dropped += np.count_nonzero(graph.sign) - np.count_nonzero(rest.sign)
        for x in map(list, product(range(7), repeat=3)):
            if x[1] - x[0] >= least[1, 0] and not -apart[2, 1] < x[1] - x[2] < apart[1, 2]:
                assert plain_totals(rest, x) == plain_totals(graph, x)
    assert dropped > 20
