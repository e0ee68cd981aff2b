"""Graph colouring: variables that must differ, and perhaps as few colours as possible."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from vcbls.graph.graph import Ints
from vcbls.model.domain import Domain
from vcbls.model.model import Constraint, Model, Var
from vcbls.structures.reading.definitions import Definitions
from vcbls.structures.reading.lanes import Reader, member
from vcbls.structures.reading.remainder import Remainder
from vcbls.structures.reading.roots import costs_of, roots_of
from vcbls.structures.tables import limits

_OF_OBJECTIVES = {"array_int_maximum", "int_lin_le", "int_lin_eq", "vcbls_nvalue"}
_OF_OBJECTIVES |= {"int_lin_eq_reif", "bool_clause_reif"}


class Goal(NamedTuple):
    """The cost is `constant + weight * max(measure, floor)`."""

    counts: bool = False  # whether the measure is the number of colours, or the largest one
    weight: int = 0
    constant: int = 0
    floor: int = -limits.LARGEST_COST


def recognise(model: Model) -> Colouring | None:
    cliques, others = {}, []
    for constraint in model.constraints:
        if clique := _clique(constraint):
            cliques[constraint] = clique
        elif constraint.name in _OF_OBJECTIVES:
            others.append(constraint)
        else:
            return None
    coloured = {x for clique in cliques.values() for x in clique}
    if len(coloured) < limits.FEWEST or len(coloured) ** 2 > limits.MOST_ENTRIES:
        return None
    colours = Domain.merge(part for x in coloured for part in x.domain.intervals)
    if colours.size * len(coloured) > limits.MOST_ENTRIES or len(cliques) < len(coloured):
        return None
    if max(-colours.lo, colours.hi) > limits.LARGEST_COST:
        return None
    counters = [c for c in others if c.name == "vcbls_nvalue"]
    definitions = Definitions(model, [*cliques, *counters])
    definitions.give(x for x in model.variables if x in coloured)
    tallies = [c.args[0] for c in counters]
    if len(tallies) > 1 or any(map(definitions.known, tallies)):
        return None
    definitions.give(tallies)
    # A vertex with no edge shows only in the objective.
    coloured.update(x for x in model.variables if x.domain == colours and _alone(x, definitions))
    definitions.give(x for x in model.variables if x in coloured)
    if definitions.settle() or roots_of(Reader(definitions)):
        return None
    vertices = [x for x in model.variables if x in coloured]
    if len(vertices) * max(len(vertices), colours.size) > limits.MOST_ENTRIES:
        return None
    if (goal := _goal(definitions, coloured, counters, colours)) is None:
        return None
    alike = all(x.domain == colours for x in vertices)
    if not alike and (goal.counts or not goal.weight):
        return None  # the first colours may not be the best, or it is a puzzle for propagation
    place = {x: k for k, x in enumerate(vertices)}
    adjacent = np.zeros((len(vertices),) * 2, bool)
    edges = [(place[c[0]], place[c[1]]) for c in cliques.values() if len(c) == 2]
    adjacent[tuple(np.array(edges, np.int64).reshape(-1, 2).T)] = True
    for clique in cliques.values():
        if len(clique) > 2:
            adjacent[np.ix_(*[[place[x] for x in clique]] * 2)] = True
    np.fill_diagonal(adjacent, False)
    remainder = Remainder(definitions, [*vertices, *tallies], [], {})
    found = Colouring(vertices, colours, adjacent | adjacent.T, goal, remainder)
    return found if found.allowed.size <= limits.MOST_CELLS else None


def _clique(constraint: Constraint) -> tuple[Var, ...]:
    """The variables that it keeps apart, if that is all it does."""
    args = constraint.args
    if constraint.name == "int_lin_ne":
        return args[1] if len(args[0]) == 2 and sum(args[0]) == 0 == args[2] else ()
    if constraint.name == "vcbls_all_different" and all(type(x) is Var for x in args[0]):
        return args[0] if len(set(args[0])) == len(args[0]) else ()
    return ()


def _alone(var: Var, definitions: Definitions) -> bool:
    readers = definitions.readers[var]
    computed = any(c.defines is var or c.args[0] is var for c in readers)
    bounds_many = sum(c.name == "int_lin_le" for c in readers) > 1
    taken = definitions.known(var) or var is definitions.model.objective
    return not (taken or computed or bounds_many)


def _goal(
    definitions: Definitions, vertices: set[Var], counters: list[Constraint], colours: Domain
) -> Goal | None:
    weights, constant = costs_of(definitions)
    if not weights:
        return None if counters else Goal(constant=constant)
    (first, weight), *_ = weights.items()
    if weight < 0 or set(weights.values()) != {weight}:
        return None
    if counters:
        tally, counted = counters[0].args
        whole = list(weights) == [tally] and set(counted) == vertices
        return Goal(True, weight, constant) if whole else None
    if len(weights) > 1:
        used = {_colour_used(var, definitions, vertices) for var in weights}
        whole = len(weights) == colours.size and used == set(colours)
        return Goal(True, weight, constant) if whole else None
    largest = definitions.of.get(first)
    if largest is None or largest.name != "array_int_maximum":
        return None
    parts = [definitions.expand(term) for term in largest.args[1]]
    shifts = {shift for terms, shift in parts if terms}
    if len(shifts) != 1 or any(list(terms.values()) != [1] for terms, _ in parts if terms):
        return None
    shift = shifts.pop()
    floor = max((value - shift for terms, value in parts if not terms), default=colours.lo)
    read = {x for terms, _ in parts for x in terms}
    if not read <= vertices or any(x.domain.hi > floor for x in vertices - read):
        return None
    return Goal(False, weight, constant + weight * shift, floor)


def _colour_used(var: Var, definitions: Definitions, vertices: set[Var]) -> int | None:
    """The colour, if the variable says whether some vertex has it."""
    some = definitions.of.get(var)
    if some is not None and some.name == "bool_clause_reif" and not some.args[1]:
        flags = some.args[0]
    elif some is not None and some.name == "array_int_maximum":
        flags = [flag for flag in some.args[1] if flag != 0]
    else:
        return None
    seen, values = set(), set()
    for flag in flags:
        test = definitions.of.get(flag)
        if test is None or test.name != "int_lin_eq_reif" or test.args[0] not in ((1,), (-1,)):
            return None
        seen.add(test.args[1][0])
        values.add(test.args[0][0] * test.args[2])
    return values.pop() if seen == vertices and len(values) == 1 else None


class Colouring:
    """Colours are numbered from 0, in the order of their values."""

    kind = "Colouring"

    def __init__(
        self,
        vertices: list[Var],
        colours: Domain,
        adjacent: np.ndarray,
        goal: Goal,
        remainder: Remainder,
    ) -> None:
        self.variables, self.decisions, self.goal = vertices, len(vertices), goal
        self.adjacent, self.remainder = adjacent, remainder  # [vertices, vertices]
        self.names = np.array(list(colours), np.int64)  # [colours]
        # [colours, vertices]
        self.allowed = np.stack([member(self.names, x.domain) for x in vertices], 1)
        self._greedy = self._complete(np.full(self.decisions, -1))
        if goal.weight and not self.clashes(self._greedy):  # a better one needs no more colours
            width = self._greedy.max() + 1
            self.names, self.allowed = self.names[:width], self.allowed[:width]

    def clashes(self, colour: Ints) -> int:
        return int((self.adjacent & (colour[:, None] == colour)).sum()) // 2

    def cost(self, colour: Ints) -> int:
        goal = self.goal
        measure = len(set(colour.tolist())) if goal.counts else int(self.names[colour.max()])
        return goal.constant + goal.weight * max(measure, goal.floor)

    def adopt(self, values: Mapping[Var, int]) -> Ints:
        """[vertices] the colours that an assignment gives, where they are allowed."""
        if not values:
            return self._greedy
        known = self.names.tolist()
        if self.goal.counts:
            known = sorted({values[x] for x in self.variables if x in values})[: len(known)]
        number = {name: k for k, name in enumerate(known)}
        colour = np.array([number.get(values.get(x), -1) for x in self.variables])
        return self._complete(np.where(self.allowed[colour, range(len(colour))], colour, -1))

    def values(self, colour: Ints) -> list[int]:
        tallies = [len(set(colour.tolist()))] * (len(self.remainder.slots) - len(colour))
        return self.remainder.complete([*self.names[colour].tolist(), *tallies], None)

    def first_values(self) -> list[int] | None:
        return None if self.clashes(self._greedy) else self.values(self._greedy)

    def describe(self, name: Callable[[Var], str]) -> Iterator[tuple[str, str]]:
        yield "vertices", f"{name(self.variables[0])}, ..., {name(self.variables[-1])}"
        yield "edges", f"{self.adjacent.sum() // 2:,}"
        yield "score table", f"{self.decisions:,} vertices by {len(self.names):,} colours"

    def _complete(self, colour: Ints) -> Ints:
        """Colours the vertices at -1, the most saturated first (Brelaz, 1979)."""
        size = self.decisions
        near = np.where(self.allowed, 0, size)  # [colours, vertices] neighbours of each colour
        for vertex in np.flatnonzero(colour >= 0):
            near[colour[vertex]] += self.adjacent[vertex]
        urgency = size * (near > 0).sum(0) + self.adjacent.sum(0)
        for _ in range((colour < 0).sum()):
            vertex = np.where(colour < 0, urgency, -1).argmax()
            own = colour[vertex] = near[:, vertex].argmin()
            urgency += size * (self.adjacent[vertex] & (near[own] == 0))
            near[own] += self.adjacent[vertex]
        return colour
