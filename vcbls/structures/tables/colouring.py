"""Graph colouring: variables that must differ, and perhaps as few colours as possible."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property

import numpy as np

from vcbls.graph.graph import Ints
from vcbls.model.model import Var
from vcbls.structures.reading.definitions import compute
from vcbls.structures.reading.forms import Opaque
from vcbls.structures.tables import limits
from vcbls.structures.tables.network import Network


def recognise(network: Network) -> Colouring:
    """Raises `Opaque` if it is none."""
    if network.adjacent.sum() < 2 * len(network.decisions):
        raise Opaque
    found = Colouring(network)
    if found.allowed.size > limits.MOST_CELLS:
        raise Opaque
    return found


def _sign(sense: str) -> int:
    return -1 if sense == "maximize" else 1


class Colouring:
    """Colours are numbered from 0, in the order of their values."""

    kind = "Colouring"

    def __init__(self, network: Network) -> None:
        self._choices, self._definitions = network.choices, network.definitions
        self.variables, self.decisions = network.decisions, len(network.decisions)
        self.adjacent = network.adjacent  # [vertices, vertices]
        self.names = network.names  # [colours]
        self.allowed = network.allowed.T.copy()  # [colours, vertices]
        self.remainder = network.remainder(self.variables, {})
        model = self._definitions.model
        self.minimises = model.sense != "satisfy" and isinstance(model.objective, Var)
        """Whether a colouring costs less for each last colour that it gives up."""
        if not self.allowed.any(0).all():
            raise Opaque
        self._greedy = self._complete(np.full(self.decisions, -1))
        if self.minimises and not self._counts_colours():
            raise Opaque
        if self.minimises and not self.clashes(self._greedy):
            # A better one needs no more colours, unless it is for the side constraints.
            width = (self._greedy.max() + 1) * (2 if self.remainder else 1)
            self.names, self.allowed = self.names[:width], self.allowed[:width]
        elif self.allowed.mean() < limits.LEAST_ALLOWED:
            raise Opaque

    def clashes(self, colour: Ints) -> int:
        return int((self.adjacent & (colour[:, None] == colour)).sum()) // 2

    def cost(self, colour: Ints) -> int:
        """From the model's own definitions, so that it does not matter how they count."""
        definitions, model = self._definitions, self._definitions.model
        if model.sense == "satisfy":
            return 0
        if not isinstance(model.objective, Var):
            return _sign(model.sense) * int(model.objective)
        values = [0] * len(definitions.variables)
        for var, value in zip(self.variables, self.exports(colour), strict=True):
            values[var.index] = value
        for var in self._costing:
            values[var.index] = compute(definitions.of[var], var, values)
        return _sign(model.sense) * values[model.objective.index]

    def adopt(self, values: Mapping[Var, int], rng: np.random.Generator) -> Ints:
        """[vertices] the colours that an assignment gives, where they are allowed."""
        if not values:
            # A search would end at once on a proper colouring, with the same solution every time.
            solved = not self.minimises and not self.clashes(self._greedy)
            return self._shuffled(self._greedy.copy(), rng) if solved else self._greedy
        known, near = self.names.tolist(), self._choices.near(values)
        if self.minimises and self.allowed.all() and not self.remainder:  # so colours are alike
            known = sorted({value for value in near if value is not None})[: len(known)]
        number = {name: k for k, name in enumerate(known)}
        colour = np.array([number.get(value, -1) for value in near])
        return self._complete(np.where(self.allowed[colour, range(len(colour))], colour, -1))

    def exports(self, colour: Ints) -> list[int]:
        return list(self.names[colour].tolist())

    def values(self, colour: Ints, inputs: Ints | None = None) -> list[int]:
        return self.remainder.complete(self.exports(colour), inputs)

    def first_values(self) -> list[int] | None:
        return None if self.clashes(self._greedy) or self.remainder else self.values(self._greedy)

    def describe(self, name: Callable[[Var], str]) -> Iterator[tuple[str, str]]:
        yield "vertices", f"{name(self._choices.shown(0))}, ..., {name(self._choices.shown(-1))}"
        yield "edges", f"{self.adjacent.sum() // 2:,}"
        yield "score table", f"{self.decisions:,} vertices by {len(self.names):,} colours"

    @cached_property
    def _costing(self) -> list[Var]:
        """What the objective is computed from. Raises `Opaque` if the colours do not decide it."""
        definitions, goal = self._definitions, self._definitions.model.objective
        assert isinstance(goal, Var)
        order = definitions.order([goal])
        read = {x for var in order for x in definitions.scope(definitions.of[var])}
        if not read.union([goal]) <= {*order, *self.variables}:
            raise Opaque
        return order

    def _counts_colours(self) -> bool:
        """Tries whether one more colour costs more, and the same whichever vertices take it."""
        top = min(int(self._greedy.max()) + 1, len(self.names) - 1)
        base = np.where(self._greedy == top, self.allowed.argmax(0), self._greedy)
        # Some vertices of each colour stay, so that none goes out of use.
        spare = self.allowed[top] & self.adjacent.any(0) & (base < top)
        spare[np.unique(base, return_index=True)[1]] = False
        if not (places := np.flatnonzero(spare)).size:
            return False
        costs = set()
        for chosen in (places[:1], places[-1:], places[len(places) // 2 :][:1], places):
            costs.add(self.cost(np.where(np.isin(range(len(base)), chosen), top, base)))
        return len(costs) == 1 and costs.pop() > self.cost(base)

    def _shuffled(self, colour: Ints, rng: np.random.Generator) -> Ints:
        """Gives each vertex of a proper colouring any colour that its neighbours leave it."""
        for vertex in rng.permutation(self.decisions):
            free = self.allowed[:, vertex].copy()
            free[colour[self.adjacent[vertex]]] = False
            colour[vertex] = rng.choice(np.flatnonzero(free))
        return colour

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
