"""What recognition has found so far, and what is still to be accounted for."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from vcbls.graph.graph import Ints
from vcbls.model.model import Var
from vcbls.structures.reading.definitions import Definitions
from vcbls.structures.reading.forms import Laned
from vcbls.structures.reading.lanes import Lanes, Reader
from vcbls.structures.reading.roots import Root
from vcbls.structures.routes.problem import Problem, Quantity
from vcbls.structures.routes.recognition.tours import Anchor
from vcbls.structures.structure import Obstacle


@dataclass
class Survey:
    reader: Reader
    problem: Problem
    anchors: dict[Var, Anchor]
    left: dict[Root, None]  # the roots that the problem does not yet make true, in order
    costs: dict[Var, int] = field(default_factory=dict)  # the terms of the objective that it lacks
    free: set[Var] = field(default_factory=set)  # variables that follow from nothing
    agreed: set[Var] = field(default_factory=set)  # variables of several nodes, which ties equate
    obstacles: list[Obstacle] = field(default_factory=list)

    @property
    def definitions(self) -> Definitions:
        return self.reader.definitions

    @property
    def size(self) -> int:
        """How many nodes the model has."""
        return int(self.problem.site.max()) + 1

    def support(self, root: Root) -> frozenset[Var] | None:
        return self.definitions.support_of(root)

    def places(self) -> dict[Var, tuple[Quantity, int]]:
        """The quantity and the node of each carried variable."""
        return {
            var: (quantity, node)
            for quantity in self.problem.quantities
            for node, var in enumerate(quantity.variables)
            if var is not None
        }

    def suppose(self, anchor: Var, others: dict[Var, Laned] | None = None) -> Lanes:
        """Lanes [size] for each node that a successor or a predecessor may name."""
        values = self.anchors[anchor].first + np.arange(self.size)
        return self.reader.suppose({anchor: values, **(others or {})})

    def node_of(self, anchor: Var) -> int:
        """The node whose arc it chooses. A depot is a start to its successor, and else an end."""
        problem, (site, forward, _) = self.problem, self.anchors[anchor]
        nodes = np.flatnonzero(problem.site == site)
        return int(nodes[0 if forward else -1])

    def add_arcs(self, table: Ints, anchor: Var, values: Laned) -> None:
        """Adds values [size], one for each value of the anchor, to a table [nodes, nodes]."""
        lane = np.broadcast_to(values, self.size)[self.problem.site]
        if self.anchors[anchor].forward:
            table[self.node_of(anchor)] += lane
        else:
            table[:, self.node_of(anchor)] += lane
