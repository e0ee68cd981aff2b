"""A state's violation by constraint, in the words of the model."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from vcbls.api.display import Displayed, Table
from vcbls.minizinc.glossary import Glossary
from vcbls.model.model import Constraint, Var


class Violation(NamedTuple):
    amount: int
    name: str  # as in `constraint :: "name"`, or empty
    description: str  # the predicate or the domain, its variables, and its line


class Violations(Displayed, list[Violation]):
    """Worst first."""

    def _tables(self) -> list[Table]:
        if not self:
            return [Table("No violations to list", [])]
        title = f"Violation {sum(each.amount for each in self)}, by constraint"
        return [Table(title, [(each.amount, each.description) for each in self])]


def described(amounts: Iterable[tuple[Constraint | Var, int]], glossary: Glossary) -> Violations:
    ranked = sorted(amounts, key=lambda pair: -pair[1])
    if ranked and glossary.quick:
        glossary.look_up()
    return Violations(
        Violation(amount, each.label * isinstance(each, Constraint), glossary.describe(each))
        for each, amount in ranked
    )
