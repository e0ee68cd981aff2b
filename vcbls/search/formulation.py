"""One way to read a model: simplified, classified under a policy, and lowered to a graph."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from vcbls.classify import Classification
from vcbls.graph.graph import Ints
from vcbls.graph.starts import Style, start
from vcbls.lowering import lower
from vcbls.model.model import Constraint, Model, Value, Var
from vcbls.model.terms import domain_of
from vcbls.presolve import Simplified


class Formulation:
    """Assignments go in and out as values of the original model, which all formulations share."""

    def __init__(self, simplified: Simplified, classification: Classification) -> None:
        self.simplified, self.classification = simplified, classification
        self.lowered = lower(simplified.model, classification)
        self.graph = self.lowered.graph

    @property
    def proved_bound(self) -> int | None:
        """No solution of the simplified model costs less."""
        return int(self.graph.floor[self.graph.objective]) if self.lowered.exact else None

    def values(self, inputs: Ints) -> list[Value]:
        return self.simplified.restore(self.lowered.decode(inputs.tolist()))

    def start(
        self,
        rng: np.random.Generator,
        near: Mapping[Var, Value] | None = None,
        style: Style = "random",
    ) -> Ints:
        """[inputs] a valid start that keeps what it can of an assignment to the original model."""
        known = self.simplified.project(dict(near or {}))
        prefer = self.lowered.encode(known) if known else {}
        return start(self.graph, rng, prefer, style)

    def sources(self, violations: Ints) -> list[tuple[Constraint | Var, int]]:
        """The violated constraints and domains, worst first, from the violations [rows]."""
        rows = np.flatnonzero(self.graph.sign)
        totals: dict[Constraint | Var, int] = {}
        for place in np.flatnonzero(violations).tolist():
            source = self.lowered.row_source[int(rows[place])]
            totals[source] = totals.get(source, 0) + int(violations[place])
        return sorted(totals.items(), key=lambda item: -item[1])


def by_variable(model: Model, values: Sequence[Value]) -> dict[Var, Value]:
    return dict(zip(model.variables, values, strict=True))


def demanding(model: Model, cost: int) -> Model:
    """The model, with only those solutions that cost at most `cost`."""
    args = (model.objective, cost) if model.sense == "minimize" else (-cost, model.objective)
    return replace(model, constraints=[*model.constraints, Constraint("int_le", args)])


def too_poor(model: Model, cost: int) -> bool:
    """Whether the objective's domain rules the cost out. A structure does not keep that bound."""
    reach = domain_of(model.objective)
    return model.sense != "satisfy" and cost > (
        reach.hi if model.sense == "minimize" else -reach.lo
    )
