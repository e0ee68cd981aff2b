"""A model with no implicit constraint, so that any move within the domains is scored honestly."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from vcbls.classify import Policy, classify
from vcbls.graph.graph import Ints
from vcbls.graph.starts import start
from vcbls.lowering import Lowered
from vcbls.model.model import Value, Var
from vcbls.model.terms import variables_in
from vcbls.presolve import Simplified
from vcbls.search.formulation import Formulation


class Relaxation:
    """It has the search variables of the usual formulation, and borrows that one's starts."""

    def __init__(self, simplified: Simplified, policy: Policy, keep: Iterable[Var] = ()) -> None:
        """The variables in `keep` are searched as well."""
        self.usual = Formulation(simplified, classify(simplified.model, policy))
        classification = self.usual.classification
        moved = variables_in(
            [*classification.independent, *(c.terms for c in classification.implicit)]
        )
        relaxed = replace(policy, implicit=False, keep=frozenset((*moved, *keep)))
        self.classification = classify(simplified.model, relaxed)

    def start(self, lowered: Lowered, rng: np.random.Generator, near: Mapping[Var, Value]) -> Ints:
        """[inputs] for a lowering of `classification`. They satisfy the implicit constraints."""
        usual = self.usual
        values = usual.lowered.decode(usual.start(rng, near).tolist())
        prefer = lowered.encode(dict(zip(usual.simplified.model.variables, values, strict=True)))
        return start(lowered.graph, rng, prefer)
