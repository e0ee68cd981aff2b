"""Random graphs whose groups keep something, with holes, fixed entries and offsets."""

import random
from collections import Counter
from dataclasses import replace

import numpy as np

from tests.graph.oracles import satisfies_groups
from tests.graph.random_graphs import Node
from tests.graph.random_graphs import _pack as pack
from vcbls.graph.graph import Group, Keeps, Op
from vcbls.model.domain import Domain


def grouped_cases(count, keeps):
    """(rng, graph, inputs) with two groups of that kind, and independent inputs between them."""
    for seed in range(count):
        rng = random.Random(seed)
        domains, state, groups = [], [], []
        for kind, size in ((keeps, 1 + seed % 11), (Keeps.NOTHING, 2), (keeps, rng.randint(1, 4))):
            group, values, candidates = _random_group(rng, kind, size)
            inputs = tuple(range(len(state), len(state) + size))
            groups.append(replace(group, inputs=inputs, witness=tuple(values)))
            domains += [_around(rng, value, candidates) for value in values]
            state += values
        graph = graph_over(rng, domains, groups)
        assert satisfies_groups(graph, state)
        yield rng, graph, np.array(state)


def graph_over(rng, domains, groups, narrow=True):
    """Each input indexes a table of costs, and a few sums are rows."""
    inputs = [Node(Op.LINEAR, domain.lo, domain.hi) for domain in domains]
    costs = [
        Node(Op.LOOKUP, 0, 99, 1, 3, terms={node: 1}, table=rng.sample(range(99), 16))
        for node in inputs
    ]
    rows = [
        Node(Op.LINEAR, 0, 99, 1, rng.randint(-9, 0), terms=terms, sign=1)
        for chosen in (rng.choices(inputs, k=3) for _ in inputs)
        for terms in [{node: rng.choice((1, -1, 2)) for node in chosen}]
    ]
    objective = Node(Op.LINEAR, 0, 99 * len(costs), 2, terms=dict.fromkeys(costs, 1))
    graph = pack(domains, [*inputs, *costs, *rows, objective], objective, narrow)
    return replace(graph, groups=tuple(groups))


def _around(rng, value, candidates):
    share = rng.choice((0, 0.6, 0.6, 1, 1, 1, 1, 1))
    return Domain.of([value, *(other for other in candidates if rng.random() < share)])


def _random_group(rng, keeps, size):
    """A group without its inputs, values that satisfy it, and those that domains may hold."""
    first = rng.choice((-2, 0, 1, 5))
    if keeps >= Keeps.CIRCUIT:
        lengths = [size] if keeps == Keeps.CIRCUIT else [0, 2, 3, size - 1, size // 2, size]
        tour = rng.sample(range(size), min(rng.choice(lengths), size))
        if keeps == Keeps.CIRCUIT and size == 1:
            return Group(Keeps.NOTHING, ()), [first], []
        following = dict(zip(tour, tour[1:] + tour[:1], strict=True))
        values = [first + following.get(vertex, vertex) for vertex in range(size)]
        return Group(keeps, (), first), values, range(first, first + size)
    candidates = rng.choice((range(2), range(first, first + 5), range(first, first + 40)))
    values = rng.choices(candidates, k=size)
    if keeps == Keeps.SUM:
        signs = tuple(rng.choices(rng.choice(((1, -1), (1,), (-1,))), k=size))
        return Group(keeps, (), signs=signs, total=int(np.dot(signs, values))), values, candidates
    if keeps == Keeps.NOTHING:
        return Group(keeps, ()), values, candidates
    if rng.random() < 0.5:
        candidates = range(first, first + size + rng.choice((0, 3)))
        return Group(keeps, ()), rng.sample(candidates, size), candidates
    seen = Counter(values)
    counts = tuple(
        (value, max(seen[value] - rng.randint(0, 1), 0), seen[value] + rng.randint(0, 1))
        for value in candidates[:4]
    )
    return Group(keeps, (), counts=counts, most=max(seen.values())), values, candidates
