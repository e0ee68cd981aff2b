"""Start values: within the domains, and satisfying every group."""

from __future__ import annotations

from collections.abc import Mapping
from random import Random
from types import MappingProxyType
from typing import Literal, TypeAlias

import numpy as np

from vcbls.graph import witnesses
from vcbls.graph.graph import Graph, Group, Ints, Keeps

Style: TypeAlias = Literal["random", "low", "high"]


def start(
    graph: Graph,
    rng: np.random.Generator,
    prefer: Mapping[int, int] = MappingProxyType({}),
    style: Style = "random",
) -> Ints:
    """[inputs] values that keep as much of `prefer` as they can: all of it, if it is valid.

    The other inputs are random, nearest to zero ("low") or largest ("high"), as far as their
    groups allow. A "low" subcircuit visits few vertices.
    """
    domains = graph.domains
    python_rng = Random(int(rng.integers(1 << 62)))
    lo, hi = graph.floor[: graph.inputs], graph.ceiling[: graph.inputs]
    if style == "random":
        values = rng.integers(lo, hi, endpoint=True)
    else:
        values = np.clip(0, lo, hi) if style == "low" else hi.copy()
    for k, domain in enumerate(domains):
        if domain.has_holes and style != "high":
            values[k] = domain.nearest(0) if style == "low" else witnesses.draw(domain, python_rng)
    wanted = {k: int(value) for k, value in prefer.items() if value in domains[k]}
    values[list(wanted)] = list(wanted.values())
    for group in graph.groups:
        if group.keeps != Keeps.NOTHING:
            values[list(group.inputs)] = _satisfy(graph, group, wanted, style, python_rng)
    return values


def _satisfy(
    graph: Graph, group: Group, wanted: dict[int, int], style: Style, rng: Random
) -> list[int]:
    domains = [graph.domains[k] for k in group.inputs]
    wishes = [wanted.get(k) for k in group.inputs]
    if group.keeps == Keeps.CARDINALITY:
        values = witnesses.cardinality(domains, group.counts, group.most, wishes, rng)
    elif group.keeps == Keeps.SUM:
        values = witnesses.unit_sum(domains, group.signs, group.total, wishes, rng)
    else:
        loops = group.keeps == Keeps.SUBCIRCUIT
        if loops and not any(wish is not None for wish in wishes):
            share = {"low": 1.0, "high": 0.0, "random": rng.random()}[style]
            vertices = range(group.first, group.first + len(domains))
            wishes = [vertex if rng.random() < share else None for vertex in vertices]
        values = witnesses.circuit(domains, group.first, loops, wishes, rng)
    return list(group.witness) if values is None else values
