"""Quadratic assignment: different values, at a cost of flows times distances and unary costs."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from math import gcd

import numpy as np

from vcbls.graph.graph import Ints
from vcbls.model.domain import Domain
from vcbls.model.model import Constraint, Model, Var
from vcbls.structures.reading.definitions import Definitions, result_of
from vcbls.structures.reading.forms import Opaque
from vcbls.structures.reading.lanes import Reader, member
from vcbls.structures.reading.remainder import Remainder
from vcbls.structures.reading.roots import costs_of, entailed
from vcbls.structures.tables import limits
from vcbls.structures.tables.pairs import Shapes

_LEAST_ALLOWED = 0.8  # share of the placements; with fewer, swaps seldom connect the solutions
_Term = tuple[int, bool, int]  # a shape, whether it is transposed, and a weight
_Group = tuple[tuple[int, int], list[_Term]]  # two facilities, and terms that read them


@dataclass
class Assignment:
    """Facilities and places are numbered from 0. Idle facilities take up the spare places."""

    sides: list[tuple[Var, ...]]  # the places of the facilities, and perhaps the inverse
    names: list[Ints]  # for each side, [size] the values of its variables
    flow: Ints  # [size, size], with a diagonal of 0
    distance: Ints  # likewise
    unary: Ints  # [facilities, places]
    allowed: np.ndarray  # [facilities, places]
    constant: int
    remainder: Remainder
    decisions: int
    kind: str = "Assignment"

    @property
    def reach(self) -> int:
        """No cost, less the constant, is further from 0."""
        flows, unary = (np.abs(each).astype(float) for each in (self.flow, self.unary))
        return int(flows.sum() * np.abs(self.distance).max() + unary.max(1).sum()) + 1

    def cost(self, place: Ints) -> int:
        pairs = (self.flow * self.distance[np.ix_(place, place)]).sum()
        return self.constant + int(pairs + self.unary[range(len(place)), place].sum())

    def misplaced(self, place: Ints) -> int:
        return int((~self.allowed[range(len(place)), place]).sum())

    def adopt(self, values: Mapping[Var, int], rng: np.random.Generator) -> Ints:
        """[size] the places that an assignment gives, and random ones for the rest."""
        free = {name: k for k, name in enumerate(self.names[0].tolist())}
        place = np.full(len(free), -1)
        place[: self.decisions] = [free.pop(values.get(x), -1) for x in self.sides[0]]
        place[place < 0] = rng.permutation(list(free.values()))
        return place

    def values(self, place: Ints) -> list[int]:
        views = zip(self.sides, self.names, (place, place.argsort()), strict=False)
        exports = [v for side, names, view in views for v in names[view[: len(side)]].tolist()]
        return self.remainder.complete(exports, None)

    def first_values(self) -> list[int] | None:
        place = np.arange(len(self.flow))
        return None if self.misplaced(place) else self.values(place)

    def describe(self, name: Callable[[Var], str]) -> Iterator[tuple[str, str]]:
        for heading, side in zip(("places", "their inverse"), self.sides, strict=False):
            yield heading, f"{name(side[0])}, ..., {name(side[-1])}"
        yield "flows", f"{np.count_nonzero(self.flow + self.flow.T) // 2:,} pairs"
        yield "score table", f"{self.decisions:,} facilities by {len(self.flow):,} places"


def recognise(model: Model) -> Assignment | None:
    if model.sense == "satisfy":
        return None
    stated = []
    for constraint in model.constraints:
        if constraint.name in ("vcbls_all_different", "vcbls_inverse"):
            stated.append(constraint)
        elif constraint.name == "array_var_int_element" or (
            constraint.name != "int_lin_eq" and result_of(constraint) is None
        ):
            return None
    if not stated or (found := _sides(stated)) is None:
        return None
    definitions = Definitions(model, stated)
    definitions.give(x for side in found[0] for x in side)
    if definitions.roots or not all(map(definitions.known, model.variables)):
        return None
    if any(x in definitions.of for side in found[0] for x in side):
        return None
    try:
        return _read(definitions, *found)
    except Opaque:
        return None


def _sides(stated: list[Constraint]) -> tuple[list[tuple[Var, ...]], list[Ints]] | None:
    main = max(stated, key=lambda constraint: constraint.name == "vcbls_inverse")
    sides = list(main.args[:2])
    every = [x for side in sides for x in side]
    if any(type(x) is not Var for x in every) or len(set(every)) < len(every):
        return None
    for other in stated:
        implied = other.name == "vcbls_all_different" and set(other.args[0]) in map(set, sides)
        if other is not main and not implied:
            return None
    size = len(sides[0])
    if len(sides) == 2:
        domains = [Domain.range(first, first + size - 1) for first in main.args[:1:-1]]
    else:
        domains = [Domain.merge(part for x in every for part in x.domain.intervals)]
    if not limits.FEWEST <= size <= domains[0].size or domains[0].size ** 2 > limits.MOST_CELLS:
        return None
    if len(sides[-1]) != size or any(max(-d.lo, d.hi) > 1 << 31 for d in domains):
        return None
    return sides, [np.array(list(domain), np.int64) for domain in domains]


def _read(definitions: Definitions, sides: list[tuple[Var, ...]], names: list[Ints]) -> Assignment:
    reader, size = Reader(definitions), len(names[0])
    supposed = {x: values for side, values in zip(sides, names, strict=True) for x in side}
    shapes = Shapes(reader, supposed)
    weights, constant = costs_of(definitions)
    if not weights.keys() <= shapes.uses.keys():
        raise Opaque
    if not all(entailed(var, reader) for var in shapes.wide):
        raise Opaque
    tops = [max(int(table.max()), -int(table.min())) for table in shapes.tables]
    if sum(abs(w) * tops[shapes.uses[x].shape] for x, w in weights.items()) > limits.LARGEST_COST:
        raise Opaque
    paired = {x for use in shapes.uses.values() if len(use.reads) == 2 for x in use.reads}
    if not paired <= set(sides[0]):
        sides, names = sides[::-1], names[::-1]
    if not paired <= set(sides[0]):
        raise Opaque
    where = {x: (s, k) for s, side in enumerate(sides) for k, x in enumerate(side)}

    def line(table: np.ndarray, x: Var) -> np.ndarray:
        """The row or column of a table [facilities, places] that a decision chooses from."""
        return np.asarray((table.T if where[x][0] else table)[where[x][1]])

    allowed, unary = np.ones((size, size), bool), np.zeros((size, size), np.int64)
    for x, values in supposed.items():
        line(allowed, x)[:] &= member(values, x.domain)
    binding = [(r, out) for s, r in shapes.uses.values() if (out := shapes.outside[s]) is not None]
    for reads, outside in sorted(binding, key=lambda each: len(each[0])):
        if len(reads) == 1:
            line(allowed, reads[0])[:] &= ~outside
            continue
        possible = np.outer(line(allowed, reads[0]), line(allowed, reads[1]))
        np.fill_diagonal(possible, False)
        if (outside & possible).any():
            raise Opaque
    groups: dict[tuple[int, int], list[_Term]] = defaultdict(list)
    for var, weight in weights.items():
        shape, reads = shapes.uses[var]
        if len(reads) == 1:
            line(unary, reads[0])[:] += weight * shapes.tables[shape]
        else:
            i, j = (where[x][1] for x in reads)
            groups[min(i, j), max(i, j)].append((shape, i > j, weight))
    if 2 * len(groups) < size or allowed.mean() < _LEAST_ALLOWED:
        raise Opaque
    try:
        singly = ((pair, [term]) for pair, terms in groups.items() for term in terms)
        flow, distance, offset = _factor(singly, shapes, size)
    except Opaque:  # a distance may be the sum of several terms
        flow, distance, offset = _factor(groups.items(), shapes, size)
    remainder = Remainder(definitions, [x for side in sides for x in side], [], {})
    found = Assignment(
        sides, names, flow, distance, unary, allowed, constant + offset, remainder, len(sides[0])
    )
    if found.reach * 4 * size > limits.LARGEST_COST:
        raise Opaque
    return found


def _factor(groups: Iterable[_Group], shapes: Shapes, size: int) -> tuple[Ints, Ints, int]:
    """Flows, distances and a constant, if each group is a multiple of one table or its mirror."""
    flow, distance = np.zeros((2, size, size), np.int64)
    apart, constant = ~np.eye(size, dtype=bool), 0
    known: dict[tuple[_Term, ...], tuple[int, bool, int]] = {}
    for (i, j), terms in groups:
        common = gcd(*(weight for _, _, weight in terms))
        key = tuple(sorted((shape, turned, weight // common) for shape, turned, weight in terms))
        if key not in known:
            table = np.sum(
                [w * (shapes.tables[s].T if t else shapes.tables[s]) for s, t, w in key], 0
            )
            offset = int(table[apart].min())
            table = (table - offset) * apart
            scale = int(np.gcd.reduce(table, None))
            table //= max(scale, 1)
            if not distance.any():
                distance = table
            top = int(distance.max())
            if not scale or (table == distance).all() or (distance == table.T).all():
                known[key] = scale, bool((table != distance).any()), offset
            else:
                table = (top - table) * apart
                if not ((table == distance).all() or (distance == table.T).all()):
                    raise Opaque
                known[key] = -scale, bool((table != distance).any()), offset + scale * top
        scale, turned, offset = known[key]
        flow[(j, i) if turned else (i, j)] += common * scale
        constant += common * offset
    return flow, distance, constant
