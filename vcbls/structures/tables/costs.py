"""The objective as a sum, also where a variable only bounds that sum."""

from __future__ import annotations

from vcbls.model.model import Var
from vcbls.structures.reading.definitions import Definitions
from vcbls.structures.reading.roots import costs_of


def summed_costs(definitions: Definitions) -> tuple[dict[Var, int], int]:
    """As `costs_of`. The maximum of one variable and of less than its least value is that one."""
    weights, constant = costs_of(definitions)
    for var in list(weights):
        definition = definitions.of.get(var)
        if definition is None or definition.name != "array_int_maximum":
            continue
        parts = [x for x in definition.args[1] if isinstance(x, Var)]
        fixed = [x for x in definition.args[1] if not isinstance(x, Var)]
        if len(parts) == 1 and all(value <= parts[0].domain.lo for value in fixed):
            weight, (terms, shift) = weights.pop(var), definitions.expand(parts[0])
            constant += weight * shift
            for x, coef in terms.items():
                weights[x] = weights.get(x, 0) + weight * coef
    return {x: weight for x, weight in weights.items() if weight}, constant
