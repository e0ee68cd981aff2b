"""Random graphs that use every operator, for testing whatever evaluates one."""

from dataclasses import dataclass, field

import numpy as np

from vcbls.graph.graph import NO_FOLD, Graph, Group, Keeps, Op
from vcbls.model.domain import Domain


@dataclass(eq=False)
class Node:
    op: Op
    floor: int
    ceiling: int
    level: int = 0
    bias: int = 0
    fold: int = NO_FOLD
    terms: dict = field(default_factory=dict)
    args: list = field(default_factory=list)  # (node, coefficient)
    table: list = field(default_factory=list)
    bins: list = field(default_factory=list)
    sign: int = 0


def random_inputs(rng, graph):
    """Values in the domains; the groups of a random graph keep nothing."""
    return [rng.choice(list(domain)) for domain in graph.domains]


def random_graph(rng, narrow=True):
    """A small graph. If it is not narrow, its values pass 32 bits."""
    domains = [_random_domain(rng) for _ in range(rng.randint(2, 8))]
    nodes = [Node(Op.LINEAR, domain.lo, domain.hi) for domain in domains]
    nodes += [Node(Op.LINEAR, value, value, 1, value) for value in (1, rng.randint(-2, 3))]
    kinds = [*Op, *rng.choices(list(Op), k=rng.randint(0, 12)), *[Op.LINEAR] * rng.randint(2, 12)]
    rng.shuffle(kinds)
    for op in [*kinds, Op.LINEAR]:
        readable = [node for node in nodes if not node.bins]
        if op in (Op.ITEM, Op.SPAN):
            nodes += _random_histogram(rng, op, readable)
        else:
            nodes.append(_random_node(rng, op, readable))
    objective = nodes[-1]
    if not narrow:
        readable = [node for node in nodes if not node.bins]
        for sign in (1, 0):
            objective = _random_node(rng, Op.LINEAR, readable)
            objective.terms = {node: c * (2**33 + 1) for node, c in objective.terms.items()}
            objective.floor, objective.ceiling, objective.sign = (sign - 1) * 2**50, 2**50, sign
            nodes.append(objective)
    objective.sign = 0
    return _pack(domains, sorted(nodes, key=lambda node: node.level), objective, narrow)


def _random_domain(rng):
    low = rng.randint(-3, 2)
    if rng.random() < 0.3:
        return Domain.of(rng.sample(range(low, low + 8), rng.randint(2, 4)))
    return rng.choice((Domain.range(0, 1), Domain.range(low, low + rng.randint(1, 6))))


def _random_node(rng, op, readable):
    node = Node(op, 0, 0, bias=rng.randint(-2, 3))
    count = rng.choice((1, 1, 2, 2, 3, 6) if op == Op.LINEAR else (0, 1, 1, 1, 2))
    for term in rng.sample(readable, min(count, len(readable))):
        node.terms[term] = rng.choice((1, 1, 1, -1, -1, 2, -3))
    arity = {Op.LINEAR: 0, Op.LOOKUP: 0, Op.SPAN: 2}.get(op, 1)
    if op in (Op.MAX, Op.ELEMENT, Op.CYCLE):
        arity = rng.randint(1, 8)
    if op == Op.POWER:
        # Small bases and exponents keep the raw result within 32 bits.
        small = [other for other in readable if other.floor >= -9 and other.ceiling <= 3]
        node.terms, node.args = {rng.choice(readable): 1}, [(rng.choice(small), 1)]
    else:
        signs = (1, -1) if op == Op.MAX else (1,)
        node.args = [(rng.choice(readable), rng.choice(signs)) for _ in range(arity)]
    if op == Op.LOOKUP:
        node.table = [rng.randint(-5, 9) for _ in range(rng.randint(1, 7))]
    node.level = 1 + max((x.level for x in [*node.terms, *(a for a, _ in node.args)]), default=0)
    _random_shape(rng, node)
    return node


def _random_shape(rng, node):
    node.floor, node.ceiling = rng.choice(((-40, 40), (0, 40), (0, 1), (-1, 0), (-9, 0), (-2, 3)))
    if rng.random() < 0.4:
        node.fold = rng.randint(-6, 2)
    if rng.random() < 0.6:
        node.sign = 1 if node.floor == 0 else -1 if node.ceiling == 0 else 0


def _random_histogram(rng, op, readable):
    items = [_random_node(rng, op, readable) for _ in range(rng.randint(1, 5))]
    bins = [_random_node(rng, Op.LINEAR, readable) for _ in range(rng.randint(1, 6))]
    for node in bins:
        if rng.random() < 0.7:
            node.terms = {}
    level = 1 + max(node.level for node in items + bins)
    for node in bins:
        node.level = level
    for item in items:
        item.bins, item.sign = bins, 0
        item.fold, item.floor, item.ceiling = NO_FOLD, -1000, 1000
    return items + bins


def _pack(domains, nodes, objective, narrow):
    place = {node: k for k, node in enumerate(nodes)}
    table, offset = [], []
    for node in nodes:
        offset.append(place[node.bins[0]] if node.bins else len(table) if node.table else 0)
        table += node.table

    def ints(values):
        return np.array(list(values), dtype=np.int64)

    return Graph(
        domains=tuple(domains),
        groups=(Group(Keeps.NOTHING, tuple(range(len(domains)))),),
        **{
            name: ints(getattr(node, name) for node in nodes)
            for name in ("op", "level", "bias", "fold", "floor", "ceiling", "sign")
        },
        term_start=ints([0, *(len(node.terms) for node in nodes)]).cumsum(),
        term_node=ints(place[term] for node in nodes for term in node.terms),
        term_coef=ints(coef for node in nodes for coef in node.terms.values()),
        arg_start=ints([0, *(len(node.args) for node in nodes)]).cumsum(),
        arg_node=ints(place[arg] for node in nodes for arg, _ in node.args),
        arg_coef=ints(coef for node in nodes for _, coef in node.args),
        offset=ints(offset),
        size=ints(len(node.bins or node.table) for node in nodes),
        table=ints(table),
        objective=place[objective],
        narrow=narrow,
    )
