"""Which variables pass a value from node to node, and where the tour is cut into routes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from vcbls.graph.graph import Ints
from vcbls.structures.routes.problem import Bools
from vcbls.structures.routes.recognition.arcs import Facts


@dataclass
class Thread:
    """Variables that differences along arcs link. Arrays are [size], with -1 for no variable."""

    leave: Ints  # the variable that the arcs out of a node read
    arrive: Ints  # the variable that the arcs into it read
    entered: Bools  # whether any allowed arc into it says something of this thread
    linked: Bools  # and whether any carries a value over

    @property
    def own(self) -> Ints:
        return np.maximum(self.leave, self.arrive)

    def has(self, variables: int) -> Bools:
        """[variables] whether each belongs to it."""
        found = np.zeros(variables + 1, bool)
        found[self.leave] = found[self.arrive] = True
        return found[:-1]


def threads(facts: Facts, allowed: Bools, variables: int) -> list[Thread]:
    size = len(allowed)
    links = facts[(facts.a * facts.b == -1) & (facts.either < 0) & (facts.tail != facts.head)]
    if not len(links):
        return []
    linked = np.zeros(variables, bool)
    linked[links.x] = linked[links.y] = True
    names = np.flatnonzero(linked)
    x, y = (np.cumsum(linked) - 1)[[links.x, links.y]]
    # A variable belongs to the node that most of its arcs have in common.
    cells = [v * size + node for v in (x, y) for node in (links.tail, links.head)]
    votes = np.sum([np.bincount(cell, minlength=len(names) * size) for cell in cells], 0)
    x_tail, x_head, y_tail, y_head = (votes[cell] for cell in cells)
    straight = x_tail * y_head >= x_head * y_tail
    at_tail, at_head = np.where(straight, x, y), np.where(straight, y, x)

    component = np.arange(len(names))
    while (
        (least := np.minimum(component[x], component[y])) != np.maximum(component[x], component[y])
    ).any():
        np.minimum.at(component, x, least)
        np.minimum.at(component, y, least)
        component = component[component]
    found = []
    taken = (facts.a != 0) & (facts.tail != facts.head) & allowed[facts.tail, facts.head]
    bounds = facts[taken & (facts.b == 0)]
    counts = np.bincount(component)
    for number in np.flatnonzero(counts >= max(2, min(size // 8, counts.max() // 4))):
        own = np.flatnonzero(component[x] == number)
        tails, heads = links.tail[own], links.head[own]
        leave, arrive = np.full(size, -1), np.full(size, -1)
        # A rule that only happens to read an arc may name another node's variable.
        for side, ends, at in ((leave, tails, at_tail[own]), (arrive, heads, at_head[own])):
            cell = np.flatnonzero(np.bincount(at * size + ends))
            cell = cell[np.argsort(votes[cell], kind="stable")]
            side[cell % size] = names[cell // size]
        # A node that only fixed nodes can precede or follow has no link on that side.
        for side, other, node in ((leave, arrive, bounds.tail), (arrive, leave, bounds.head)):
            named = node[(other[node] == bounds.x) & (side[node] < 0)]
            side[named] = other[named]
        thread = Thread(leave, arrive, np.zeros(size, bool), np.zeros(size, bool))
        thread.linked[heads[allowed[tails, heads]]] = True
        thread.entered[facts.head[taken & thread.has(variables)[facts.x]]] = True
        found.append(thread)
    return found


def certain_arcs(allowed: Bools) -> list[tuple[int, int]]:
    tails = np.flatnonzero(allowed.sum(1) == 1)
    heads = np.flatnonzero(allowed.sum(0) == 1)
    arcs = {(int(t), int(allowed[t].argmax())) for t in tails}
    arcs |= {(int(allowed[:, h].argmax()), int(h)) for h in heads}
    return sorted(arc for arc in arcs if arc[0] != arc[1])


def depots(
    found: list[Thread], facts: Facts, allowed: Bools, cost: Ints, bounds: tuple[Ints, Ints]
) -> list[tuple[int, int]]:
    """Where the tour is cut: the end of one route, and the start of the next.

    Reading a depot as a customer that resets every quantity is just as exact, only slower.
    """
    lo, hi = bounds
    spoken = np.zeros(allowed.shape, bool)
    spoken[facts.tail[facts.a != 0], facts.head[facts.a != 0]] = True
    cuts = []
    for tail, head in certain_arcs(allowed) if found else ():
        # Between two customers, a certain arc says nothing if their windows already order them.
        pairs = [(thread.own[tail], thread.own[head]) for thread in found]
        ordered = all(x >= 0 and y >= 0 and (x == y or hi[x] <= lo[y]) for x, y in pairs)
        if not spoken[tail, head] and not ordered:
            cuts.append((tail, head))
    if cuts and not {tail for tail, _ in cuts} & {head for _, head in cuts}:
        return cuts
    needed = ~allowed.diagonal()
    # A depot of one node passes nothing on: it has no variable, or one for each side.
    apart = np.ones(len(allowed), bool)
    for thread in found:
        apart &= (thread.leave < 0) | (thread.leave != thread.arrive) | ~thread.linked
    if found and apart.any():
        nodes = np.flatnonzero(apart)
        entered = np.logical_or.reduce([thread.entered for thread in found])
        split = np.logical_or.reduce([thread.leave != thread.arrive for thread in found])
        rows = cost[nodes][:, ~apart]
        twins = (rows[:, None] == rows).all(2).sum(1) > 1 if len(nodes) < 300 else True
        sure = nodes[~entered[nodes] | split[nodes] | twins]
        return [(int(node), int(node)) for node in (sure if len(sure) else nodes[:1])]
    # Any node will do that every tour visits, or else the one that costs most to skip.
    node = int(needed.argmax() if needed.any() else cost.diagonal().argmax())
    return [(node, node)]
