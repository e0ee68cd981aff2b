"""A routing problem as tables, and its plain meaning.

The *nodes* are the customers, then the start of each route, then the end of each. A depot that
the model has only once is both a start and an end. Costs are minimised.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import IntEnum
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vcbls.graph.graph import Ints
from vcbls.model.model import Var
from vcbls.structures.reading.forms import FAR

Bools = NDArray[np.bool_]
Routes = list[list[int]]
"""The customers of each route, in order. Any other customer is skipped."""


@dataclass
class Clock:
    """A number that a route can only push up, such as a time, a load or a count of stops.

    On arrival it is `max(floor, what it was on leaving + step)`, which must be at most `hi`.
    On leaving it is at least `lo`.
    """

    step: Ints  # [nodes, nodes] -FAR where an arc carries nothing over
    floor: Ints  # [nodes]
    lo: Ints  # [nodes]
    hi: Ints  # [nodes]

    def along(self, path: list[int]) -> list[int]:
        """Its value at each node of a route, depots included."""
        values = [int(self.floor[path[0]])]
        for tail, head in pairwise(path):
            leaving = max(values[-1], int(self.lo[tail]))
            values.append(max(int(self.floor[head]), leaving + int(self.step[tail, head])))
        return values

    def latest(self, path: list[int]) -> list[int]:
        """The greatest value at each node that lets the rest of the route keep its bounds."""
        values = [int(self.hi[path[-1]])]
        for tail, head in zip(path[-2::-1], path[::-1], strict=False):
            values.append(min(int(self.hi[tail]), values[-1] - int(self.step[tail, head])))
        return values[::-1]


@dataclass
class Charges:
    """A clock's value x at a node costs `slope * x`, and past `due`, `fee + rate * excess`."""

    slope: Ints  # [nodes], as are all
    due: Ints
    rate: Ints
    fee: Ints

    @staticmethod
    def none(nodes: int) -> Charges:
        zeros = np.zeros(nodes, np.int64)
        return Charges(zeros.copy(), zeros + FAR, zeros.copy(), zeros.copy())


class Longest(NamedTuple):
    """The cost `weight * max(least, x + offset at any node)`."""

    weight: int
    least: int
    offset: Ints  # [nodes] -FAR where a node does not count


@dataclass
class Quantity:
    """Variables that a clock derives: each is `sign` times the clock's value at its node."""

    variables: list[Var | None]  # [nodes]
    sign: int
    clock: Clock
    idle: Ints  # [nodes] the clock's value at a skipped customer
    # Under equations no route may wait, so lower bounds bind too. The twin, the same clock
    # negated, keeps them.
    twin: Clock | None = None
    charges: Charges | None = None
    longest: Longest | None = None
    summed: bool = False  # the model states it as sums over a vehicle variable

    def along(self, path: list[int]) -> list[int]:
        values = self.clock.along(path)
        if self.twin is None:
            return values
        return [max(x, -y) for x, y in zip(values, self.twin.latest(path), strict=True)]


@dataclass
class Label:
    """Variables that are the same all along a route, such as the number of its vehicle."""

    variables: list[Var | None]  # [nodes]
    values: Ints  # [routes]
    idle: Ints  # [nodes] the value at a skipped customer


class Tie(IntEnum):
    """How one customer must lie to another."""

    TOGETHER = 0
    APART = 1
    BEFORE = 2  # and together
    AFTER = 3


@dataclass
class Problem:
    customers: int
    routes: int
    site: Ints  # [nodes] the model's own number for it, from 0; -1 for the two ends of a path
    allowed: Bools  # [nodes, nodes] a customer's arc to itself means that it is skipped
    cost: Ints  # [nodes, nodes]
    serves: Bools  # [customers, routes] whether the route may serve the customer
    serving: Ints  # [customers, routes] and at what cost
    quantities: list[Quantity] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)
    ties: list[tuple[int, int, Tie]] = field(default_factory=list)
    hint: Ints | None = None  # [nodes, nodes] a guess at costs that are left over
    constant: int = 0  # of the cost

    @property
    def nodes(self) -> int:
        return self.customers + 2 * self.routes

    @property
    def starts(self) -> slice:
        return slice(self.customers, self.customers + self.routes)

    @property
    def ends(self) -> slice:
        return slice(self.customers + self.routes, self.nodes)

    @property
    def optional(self) -> Bools:
        """[customers] whether each may be skipped."""
        return self.allowed.diagonal()[: self.customers]

    @property
    def clocks(self) -> list[Clock]:
        """Each quantity's, and then the twins."""
        twins = [quantity.twin for quantity in self.quantities if quantity.twin is not None]
        return [*(quantity.clock for quantity in self.quantities), *twins]

    @property
    def carriers(self) -> list[Quantity | Label]:
        """In the order of the rows of `derive`."""
        return [*self.quantities, *self.labels]

    def paths(self, routes: Routes) -> list[list[int]]:
        """The routes with their depots."""
        start, end = self.starts.start, self.ends.start
        return [[start + r, *route, end + r] for r, route in enumerate(routes)]

    def derive(self, routes: Routes) -> Ints:
        """[quantities + labels, nodes] the values of their variables."""
        rows = [quantity.idle.copy() for quantity in self.quantities]
        rows += [label.idle.copy() for label in self.labels]
        for r, path in enumerate(self.paths(routes)):
            for row, quantity in zip(rows, self.quantities, strict=False):
                row[path] = quantity.along(path)
            for row, label in zip(rows[len(self.quantities) :], self.labels, strict=True):
                row[path] = label.values[r]
        for row, quantity in zip(rows, self.quantities, strict=False):
            row *= quantity.sign
        return np.array(rows, np.int64).reshape(len(rows), self.nodes)
