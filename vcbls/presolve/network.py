"""A model without sets as cells and propagators, with its aliases merged."""

from __future__ import annotations

from vcbls.constraints.builtins.linear import EQ
from vcbls.constraints.catalogue import PREDICATES
from vcbls.errors import VcblsError
from vcbls.model.model import Constraint, Model, Var
from vcbls.propagation.space import Space
from vcbls.propagation.store import Cell, Propagator, Unsatisfiable

_BUILDERS = {name: predicate.builder for name, predicate in PREDICATES.items()}
_EQUALITIES = frozenset(("int_eq", "bool_eq", "bool2int", EQ))


def aliased(constraint: Constraint) -> tuple[Var, Var] | None:
    """The two variables that a constraint says are equal, if that is all it says."""
    if constraint.name not in _EQUALITIES:
        return None
    pair = constraint.args
    if constraint.name == EQ:
        coefs, pair, bound = pair
        if bound or len(coefs) != 2 or not coefs[0] or coefs[0] != -coefs[1]:
            return None
    x, y = pair
    return (x, y) if type(x) is Var and type(y) is Var else None


class Network(Space):
    """The propagators start out queued; `store.propagate` runs them."""

    def __init__(self, model: Model) -> None:
        super().__init__()
        self.propagators: list[Propagator] = []
        for constraint in self._merge_aliases(model):
            build = _BUILDERS.get(constraint.name)
            if build is None:
                raise VcblsError(f"line {constraint.line}: unknown predicate {constraint.name}")
            propagator = build(self, *constraint.args)
            propagator.source = constraint
            self.propagators.append(propagator)
        # The queue is a stack, and definitions mostly come before their uses.
        self.store.wake([each for each in self.propagators if each.watch()][::-1])

    def _merge_aliases(self, model: Model) -> list[Constraint]:
        """Gives equal variables one cell, and returns the other constraints."""
        parent = list(range(len(model.variables)))

        def root(index: int) -> int:
            while parent[index] != index:
                parent[index] = parent[parent[index]]
                index = parent[index]
            return index

        rest = []
        for constraint in model.constraints:
            if constraint.name in _EQUALITIES and (pair := aliased(constraint)):
                a, b = root(pair[0].index), root(pair[1].index)
                parent[max(a, b)] = min(a, b)
            else:
                rest.append(constraint)
        for var in model.variables:
            if not var.domain:
                raise Unsatisfiable
            if parent[var.index] == var.index:
                self.cell[var] = Cell(var.domain, var.name)
            else:
                cell = self.cell[var] = self.cell[model.variables[parent[var.index]]]
                if var.domain.has_holes or var.domain.lo > cell.lo or var.domain.hi < cell.hi:
                    self.store.restrict(cell, var.domain)
        return rest

    def release(self) -> None:
        """Unlinks cells from propagators, so that both are freed without the cycle collector."""
        for cell in self.cell.values():
            cell.on_lo = cell.on_hi = cell.on_fix = cell.on_any = []
