"""A model without sets as cells and propagators, with its aliases merged."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from vcbls.errors import VcblsError
from vcbls.model.domain import Domain
from vcbls.model.model import Constraint, Model, Term, Var
from vcbls.presolve import arithmetic
from vcbls.presolve.element import Element, VariableElement
from vcbls.presolve.linear import EQ, LE, NE, linear
from vcbls.presolve.logic import Clause, Member, Parity
from vcbls.presolve.natives import NATIVES
from vcbls.propagation.store import Cell, Propagator, Store, Unsatisfiable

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


class _Cells(dict[Term, Cell]):
    """The cell of each term; those of constants are made when first asked for."""

    def __missing__(self, value: Term) -> Cell:
        assert not isinstance(value, Var), f"{value.name} is not a variable of this model"
        cell = self[value] = Cell(Domain.range(value, value), "")
        cell.lo = cell.hi = value  # a constant is never a missing bound
        return cell


class Network:
    """The propagators start out queued; `store.propagate` runs them."""

    def __init__(self, model: Model) -> None:
        self.store = Store()
        self.cell = _Cells()
        self.propagators: list[Propagator] = []
        self._arrays: dict[int, tuple[Sequence[Term], list[Cell]]] = {}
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

    def cells(self, terms: Sequence[Term]) -> list[Cell]:
        cell = self.cell
        if len(terms) < 16:
            return [cell[term] for term in terms]
        # Many constraints may name one long array. The entry holds it, so its id is not reused.
        if id(terms) not in self._arrays:
            self._arrays[id(terms)] = terms, [cell[term] for term in terms]
        return self._arrays[id(terms)][1]

    def release(self) -> None:
        """Unlinks cells from propagators, so that both are freed without the cycle collector."""
        for cell in self.cell.values():
            cell.on_lo = cell.on_hi = cell.on_fix = cell.on_any = []


def _compare(relation: str, bound: int, net: Network, x: Term, y: Term, b: Term = 1) -> Propagator:
    cell = net.cell
    return linear(relation, (1, -1), (cell[x], cell[y]), bound, cell[b])


def _sum(
    relation: str, net: Network, coefs: Sequence[int], xs: Sequence[Term], bound: Term, b: Term = 1
) -> Propagator:
    if isinstance(bound, Var):
        coefs, xs, bound = (*coefs, -1), (*xs, bound), 0
    cell = net.cell
    return linear(relation, coefs, [cell[x] for x in xs], bound, cell[b])


def _clause(net: Network, pos: Sequence[Term], neg: Sequence[Term], b: Term = 1) -> Propagator:
    return Clause(net.cells(pos), net.cells(neg), net.cell[b])


def _conjunction(net: Network, xs: Sequence[Term], b: Term = 1) -> Propagator:
    return Clause((), net.cells(xs), net.cell[b], sign=0)


def _member(net: Network, x: Term, allowed: Domain, b: Term = 1) -> Propagator:
    return Member(net.cell[x], allowed, net.cell[b])


def _function(kind: Callable[..., Propagator], net: Network, *terms: Term) -> Propagator:
    return kind(*net.cells(terms))


def _extreme(greatest: bool, net: Network, result: Term, xs: Sequence[Term]) -> Propagator:
    return arithmetic.Extreme(net.cell[result], net.cells(xs), greatest)


def _element(net: Network, index: Term, array: tuple[Any, ...], result: Term) -> Propagator:
    net.store.within(net.cell[index], 1, len(array))
    if Var in map(type, array):
        return VariableElement(net.cell[index], net.cells(array), net.cell[result])
    return Element(net.cell[index], array, net.cell[result])


def _native(name: str, net: Network, *args: Any) -> Propagator:
    kind, signature = NATIVES[name]
    converted = [
        net.cells(arg) if letter == "V" else net.cell[arg] if letter == "v" else arg
        for letter, arg in zip(signature, args, strict=False)
    ]
    return kind(name, signature, converted, net.cell[args[-1] if args[len(signature) :] else 1])


_REIFIABLE: dict[str, Callable[..., Propagator]] = {
    "int_eq": partial(_compare, EQ, 0),
    "int_ne": partial(_compare, NE, 0),
    "int_le": partial(_compare, LE, 0),
    "int_lt": partial(_compare, LE, -1),
    "bool_eq": partial(_compare, EQ, 0),
    "bool_le": partial(_compare, LE, 0),
    "bool_lt": partial(_compare, LE, -1),
    EQ: partial(_sum, EQ),
    NE: partial(_sum, NE),
    LE: partial(_sum, LE),
    "bool_clause": _clause,
    "set_in": _member,
    **{name: partial(_native, name) for name in NATIVES},
}

_BUILDERS: dict[str, Callable[..., Propagator]] = {
    **_REIFIABLE,
    **{name + "_reif": build for name, build in _REIFIABLE.items()},
    "bool2int": partial(_compare, EQ, 0),
    "bool_not": lambda net, x, y: _sum(EQ, net, (1, 1), (x, y), 1),
    "bool_xor": partial(_compare, NE, 0),
    "bool_lin_eq": partial(_sum, EQ),
    "bool_lin_le": partial(_sum, LE),
    "int_plus": lambda net, x, y, z: _sum(EQ, net, (1, 1, -1), (x, y, z), 0),
    "bool_and": lambda net, x, y, b=1: _conjunction(net, (x, y), b),
    "bool_or": lambda net, x, y, b=1: _clause(net, (x, y), (), b),
    "array_bool_and": _conjunction,
    "array_bool_or": lambda net, xs, b=1: _clause(net, xs, (), b),
    "array_bool_xor": lambda net, xs: Parity(net.cells(xs)),
    "int_times": partial(_function, arithmetic.Times),
    "int_div": partial(_function, arithmetic.Quotient),
    "int_mod": partial(_function, arithmetic.Remainder),
    "int_pow": partial(_function, arithmetic.Power),
    "int_pow_fixed": partial(_function, arithmetic.Power),
    "int_abs": partial(_function, arithmetic.Absolute),
    "int_max": lambda net, x, y, z: _extreme(True, net, z, (x, y)),
    "int_min": lambda net, x, y, z: _extreme(False, net, z, (x, y)),
    "array_int_maximum": partial(_extreme, True),
    "array_int_minimum": partial(_extreme, False),
    "array_int_element": _element,
    "array_bool_element": _element,
    "array_var_int_element": _element,
    "array_var_bool_element": _element,
}
