"""Replaces each set variable by one Boolean for each element that it may hold."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, TypeAlias

from vcbls.errors import VcblsError
from vcbls.model.domain import BOOLEAN, Domain
from vcbls.model.model import Constraint, Kind, Model, Term, Value, Var

MAX_UNIVERSE = 100_000
"""The most elements that a set variable may range over."""

SetTerm: TypeAlias = Var | Domain
Members: TypeAlias = dict[Var, dict[int, Var]]
"""For each set variable, the Boolean of each element, in ascending order."""

_RELATIONS = ("set_in", "set_eq", "set_ne", "set_le", "set_lt", "set_subset", "set_superset")
_PREDICATES = frozenset(
    (
        *_RELATIONS,
        *(name + "_reif" for name in _RELATIONS),
        *("set_card", "set_union", "set_intersect", "set_diff", "set_symdiff"),
        *("array_set_element", "array_var_set_element"),
    )
)


def _on_sets(constraint: Constraint) -> bool:
    """Membership of a constant set is a constraint on an integer."""
    return constraint.name not in ("set_in", "set_in_reif") or isinstance(constraint.args[1], Var)


def expand_sets(model: Model) -> tuple[Model, Members]:
    """A model without sets. Other variables keep their places; a set's place holds a constant.

    Every new variable is a function of the old ones, so the solutions correspond one to one.
    """
    on_sets = {each for each in model.constraints if each.name in _PREDICATES and _on_sets(each)}
    if not on_sets and all(var.kind != "set" for var in model.variables):
        return model, {}
    expansion = _Expansion(model.variables)
    for constraint in model.constraints:
        if constraint in on_sets:
            expansion.translate(constraint)
        else:
            expansion.constraints.append(constraint)
    members = expansion.members

    def flatten(variables: Iterable[Var]) -> list[Var]:
        return [
            x for var in variables for x in (members[var].values() if var in members else [var])
        ]

    expanded = replace(
        model,
        variables=expansion.variables,
        constraints=expansion.constraints,
        outputs=[],
        arrays=[tuple(flatten(array)) for array in model.arrays]
        + [tuple(bits.values()) for bits in members.values()],
        **model.annotations_on(flatten),
        warm_start=dict(expand_assignment(model.warm_start, members)),
    )
    return expanded, members


def expand_assignment(assignment: dict[Var, Value], members: Members) -> dict[Var, int]:
    expanded = {}
    for var, value in assignment.items():
        if isinstance(value, Domain):
            expanded.update({bit: int(element in value) for element, bit in members[var].items()})
        else:
            expanded[var] = int(value)
    return expanded


class _Expansion:
    source: Constraint  # the one being translated

    def __init__(self, variables: list[Var]) -> None:
        self.variables = list(variables)
        self.constraints: list[Constraint] = []
        self.members: Members = {}
        for var in variables:
            if var.kind != "set":
                continue
            if not var.domain.bounded:
                raise VcblsError(f"set variable {var.name} needs a finite set of possible elements")
            if var.domain.size > MAX_UNIVERSE:
                raise VcblsError(
                    f"set variable {var.name} has {var.domain.size} possible elements;"
                    f" the limit is {MAX_UNIVERSE}"
                )
            self.variables[var.index] = Var(var.index, var.name, "int", Domain.range(0, 0), True)
            self.members[var] = {
                element: self._variable(f"{element} in {var}", introduced=var.introduced)
                for element in var.domain
            }

    def _variable(
        self, name: str, kind: Kind = "bool", domain: Domain = BOOLEAN, introduced: bool = True
    ) -> Var:
        self.variables.append(Var(len(self.variables), name, kind, domain, introduced))
        return self.variables[-1]

    def _post(self, name: str, *args: Any, defines: Term | None = None) -> None:
        hint = defines if isinstance(defines, Var) and defines.kind != "set" else None
        self.constraints.append(self.source.rewritten(name, args, hint))

    def _define(self, name: str, *args: Any) -> Var:
        """A new Boolean, which is the last argument of a new constraint."""
        result = self._variable(f"{self.source.name}#{len(self.variables)}")
        self._post(name, *args, result, defines=result)
        return result

    def _columns(self, *sets: SetTerm) -> list[tuple[Term, ...]]:
        """Whether each set holds an element, for one element of every stretch that is alike."""
        points: set[int] = set()
        for term in sets:
            if isinstance(term, Var):
                points.update(self.members[term], (hi + 1 for _, hi in term.domain.intervals))
            else:
                points.update(end for lo, hi in term.intervals for end in (lo, hi + 1))
        columns = (tuple(self._holds(term, point) for term in sets) for point in sorted(points))
        return [column for column in columns if any(column)]

    def _holds(self, term: SetTerm, element: int) -> Term:
        return self.members[term].get(element, 0) if isinstance(term, Var) else int(element in term)

    def translate(self, constraint: Constraint) -> None:
        self.source = constraint
        name, args = constraint.name.removesuffix("_reif"), constraint.args
        if name in _RELATIONS:
            self._relation(name, args[0], args[1], args[2] if len(args) > 2 else 1)
        elif name == "set_card":
            whole, size = args
            bits = tuple(self.members[whole].values()) if isinstance(whole, Var) else (whole.size,)
            coefs = (1,) * len(bits)
            self._post("int_lin_eq", (*coefs, -1), (*bits, size), 0, defines=constraint.defines)
        elif name.endswith("element"):
            index, array, result = args
            self._post("set_in", index, Domain.range(1, len(array)))
            for *entries, bit in self._columns(*array, result):
                self._post("array_var_bool_element", index, tuple(entries), bit, defines=bit)
        else:
            for a, b, bit in self._columns(*args):
                if name == "set_diff":
                    self._post("bool_lt_reif", b, a, bit, defines=bit)
                else:
                    gate = {"set_union": "bool_or", "set_intersect": "bool_and"}
                    self._post(gate.get(name, "bool_xor"), a, b, bit, defines=bit)

    def _relation(self, name: str, left: Any, right: Any, flag: Term) -> None:
        if name == "set_in":
            self._contains(right, left, flag)
        elif name in ("set_le", "set_lt"):
            self._post("bool_eq", self._precedes(left, right, name == "set_le"), flag)
        elif name == "set_ne":
            differ = [self._define("bool_xor", *pair) for pair in self._columns(left, right)]
            self._post("array_bool_or", tuple(differ), flag, defines=flag)
        else:
            test = "bool_eq_reif" if name == "set_eq" else "bool_le_reif"
            sets = (right, left) if name == "set_superset" else (left, right)
            agree = [self._define(test, *pair) for pair in self._columns(*sets)]
            self._post("array_bool_and", tuple(agree), flag, defines=flag)

    def _contains(self, whole: Var, x: Term, flag: Term) -> None:
        if not isinstance(x, Var):
            self._post("bool_eq", self._holds(whole, x), flag)
            return
        if flag == 1:
            self._post("set_in", x, whole.domain)
        hits = [
            self._define("bool_and", self._define("int_eq_reif", x, element), bit)
            for element, bit in self.members[whole].items()
            if element in x.domain
        ]
        self._post("array_bool_or", tuple(hits), flag, defines=flag)

    def _precedes(self, left: SetTerm, right: SetTerm, or_equal: bool) -> Term:
        """Compares the sorted lists of elements, from the greatest element down.

        At the least element that only one set holds, that set comes first unless the other ends.
        """
        result: Term = int(or_equal)
        left_ends: Term = 1
        right_goes_on: Term = 0
        for a, b in reversed(self._columns(left, right)):
            case = self._variable(f"set_order#{len(self.variables)}", "int", Domain.range(1, 4))
            self._post("int_lin_eq", (1, -2, -1), (case, a, b), 1, defines=case)
            outcomes = (result, left_ends, right_goes_on, result)
            result = self._define("array_var_bool_element", case, outcomes)
            left_ends = self._define("bool_lt_reif", a, left_ends)
            right_goes_on = self._define("bool_or", b, right_goes_on)
        return result
