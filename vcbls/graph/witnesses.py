"""Values within given domains that satisfy one implicit constraint.

Each function takes a *wish* for each variable, a value of its domain or None, and keeps the
wishes where it can: all of them if they satisfy the constraint. It returns None on failure.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from random import Random
from typing import TypeAlias

from vcbls.model.domain import Domain

Wishes: TypeAlias = Sequence[int | None]

_DRAWS = 8  # random tries at a value with room, before a search for one
_CIRCUIT_ATTEMPTS = 12


def draw(domain: Domain, rng: Random) -> int:
    """A value of a bounded domain, all equally likely."""
    return domain.nth(rng.randrange(domain.size))


class _Matching:
    """Variables matched to values that have a least and a most count, by augmenting paths.

    A library's matching would start afresh. This one starts from the wishes, and never lists a
    wide domain, since a search ends at the first value with room.
    """

    def __init__(
        self, domains: Sequence[Domain], counts: Sequence[tuple[int, int, int]], most: int
    ) -> None:
        self.domains = domains
        self.least = {value: least for value, least, _ in counts}
        self.most = defaultdict(lambda: most, {value: top for value, _, top in counts})
        self.holders: dict[int, dict[int, None]] = defaultdict(dict)
        self.values: dict[int, int] = {}

    def has_room(self, value: int) -> bool:
        return len(self.holders[value]) < self.most[value]

    def put(self, var: int, value: int) -> None:
        if var in self.values:
            del self.holders[self.values[var]][var]
        self.values[var] = value
        self.holders[value][var] = None

    def augment(self, start: int) -> bool:
        """Gives `start` a value, moving others along if it must."""
        wanted_by: dict[int, int] = {}
        queue = [start]
        for var in queue:
            for value in self.domains[var]:
                if value in wanted_by:
                    continue
                wanted_by[value] = var
                if self.has_room(value):
                    while (mover := wanted_by[value]) != start:
                        left = self.values[mover]
                        self.put(mover, value)
                        value = left
                    self.put(start, value)
                    return True
                queue += self.holders[value]
        return False

    def attract(self, short: int, order: Sequence[int]) -> bool:
        """Raises the count of `short` by one, at the cost of a value that can spare one."""
        leaving: dict[int, tuple[int, int]] = {}  # value -> a holder, and where it would go
        queue = [short]
        for target in queue:
            for var in order:
                value = self.values[var]
                if value == short or value in leaving or target not in self.domains[var]:
                    continue
                leaving[value] = (var, target)
                if len(self.holders[value]) > self.least.get(value, 0):
                    while value != short:
                        mover, value = leaving[value]
                        self.put(mover, value)
                    return True
                queue.append(value)
        return False


def cardinality(
    domains: Sequence[Domain],
    counts: Sequence[tuple[int, int, int]],
    most: int,
    wishes: Wishes,
    rng: Random,
) -> list[int] | None:
    """Each (value, least, most) of `counts` holds; other values occur at most `most` times."""
    if any(least > top or top < 0 for _, least, top in counts):
        return None
    matching = _Matching(domains, counts, most)
    order = rng.sample(range(len(domains)), len(domains))
    for var in order:
        if (wish := wishes[var]) is not None and matching.has_room(wish):
            matching.put(var, wish)
    order.sort(key=lambda var: (var in matching.values, domains[var].size))
    union = Domain.merge(interval for domain in set(domains) for interval in domain.intervals)
    # Where values are scarce, drawing from those with room left rarely misses.
    spare = list(filter(matching.has_room, union)) if union.size <= 4 * len(domains) else []
    needed = [v for v, least, _ in counts for _ in range(least - len(matching.holders[v]))]
    rng.shuffle(needed)
    for var in order:
        if var in matching.values:
            break
        if needed and needed[-1] in domains[var] and matching.has_room(needed[-1]):
            matching.put(var, needed.pop())
            continue
        for _ in range(_DRAWS):
            place = rng.randrange(len(spare)) if spare else None
            value = draw(domains[var], rng) if place is None else spare[place]
            if value in domains[var] and matching.has_room(value):
                matching.put(var, value)
            if place is not None and not matching.has_room(value):
                spare[place] = spare[-1]
                spare.pop()
            if var in matching.values:
                break
        else:
            if not matching.augment(var):
                return None
    for value, least, _ in counts:
        while len(matching.holders[value]) < least:
            if not matching.attract(value, order):
                return None
    return [matching.values[var] for var in range(len(domains))]


def unit_sum(
    domains: Sequence[Domain], signs: Sequence[int], total: int, wishes: Wishes, rng: Random
) -> list[int] | None:
    """The signed values add up to `total`. The domains have no holes."""
    values = [
        draw(d, rng) if wish is None else wish for d, wish in zip(domains, wishes, strict=True)
    ]
    missing = total - sum(sign * value for sign, value in zip(signs, values, strict=True))
    order = rng.sample(range(len(domains)), len(domains))
    for var in sorted(order, key=lambda var: wishes[var] is not None):
        value = min(max(values[var] + signs[var] * missing, domains[var].lo), domains[var].hi)
        missing -= signs[var] * (value - values[var])
        values[var] = value
    return None if missing else values


def circuit(
    domains: Sequence[Domain], first: int, loops: bool, wishes: Wishes, rng: Random
) -> list[int] | None:
    """Successors that form one cycle, through every vertex unless `loops` lets some stay out.

    It matches vertices to successors, and then patches the cycles together.
    """
    vertices = Domain.range(first, first + len(domains) - 1)
    arcs = [domain & vertices for domain in domains]
    if not loops:
        arcs = [d - Domain.range(v, v) if v in d else d for v, d in enumerate(arcs, first)]
    if not all(arcs):
        return None
    wishes = [w if w is not None and w in d else None for w, d in zip(wishes, arcs, strict=True)]
    for _ in range(_CIRCUIT_ATTEMPTS):
        successors = cardinality(arcs, (), 1, wishes, rng)
        if successors is None:
            return None
        if _patch(successors, arcs, first, wishes):
            return successors
        wishes = [wish if rng.random() < 0.6 else None for wish in wishes]
    return None


def _patch(successors: list[int], arcs: Sequence[Domain], first: int, wishes: Wishes) -> bool:
    """Joins cycles by exchanging two successors, or dissolves them into self-loops."""
    cycle_of: dict[int, int] = {}
    cycles: dict[int, list[int]] = defaultdict(list)
    for start in range(len(successors)):
        vertex = start
        while vertex not in cycle_of and successors[vertex] != vertex + first:
            cycle_of[vertex] = start
            cycles[start].append(vertex)
            vertex = successors[vertex] - first
    before = {successor: vertex for vertex, successor in enumerate(successors)}

    def granted(vertex: int) -> bool:
        return successors[vertex] == wishes[vertex]

    def join(name: int) -> bool:
        for i in sorted(cycles[name], key=granted):
            for j in sorted((before[value] for value in arcs[i]), key=granted):
                if cycle_of.get(j, name) != name and successors[i] in arcs[j]:
                    successors[i], successors[j] = successors[j], successors[i]
                    before[successors[i]], before[successors[j]] = i, j
                    cycles[cycle_of[j]] += cycles[name]
                    cycle_of.update(dict.fromkeys(cycles.pop(name), cycle_of[j]))
                    return True
        return False

    def dissolve(name: int) -> bool:
        if not all(vertex + first in arcs[vertex] for vertex in cycles[name]):
            return False
        for vertex in cycles.pop(name):
            successors[vertex], before[vertex + first] = vertex + first, vertex
            del cycle_of[vertex]
        return True

    while len(cycles) > 1:
        count = len(cycles)
        for name in sorted(cycles, key=lambda name: len(cycles[name])):
            if len(cycles) > 1 and not join(name):
                dissolve(name)
        if len(cycles) == count:
            return False
    return True
