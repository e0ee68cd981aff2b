"""Resolves names, checks types and assembles the `Model`, one item at a time."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod
from typing import Any

from vcbls.constraints.soft.expansion import Request, expand
from vcbls.flatzinc.annotations import annotate
from vcbls.flatzinc.goals import goals_in
from vcbls.flatzinc.signatures import GRADED, describe, has_type, signature_of
from vcbls.flatzinc.syntax import Call, Expression, Fault, Text, Type, shorten
from vcbls.model.domain import UNBOUNDED, Domain
from vcbls.model.model import INTRODUCED, Constraint, Goal, Kind, Model, Output, Sense, Term, Var
from vcbls.model.reals import ALL_REALS, Reals

_VIEWS = ("vcbls_view_int", "vcbls_view_bool", "vcbls_view_set", "vcbls_view_float")


class Builder:
    """Each method takes one item, and leaves the model as it was if it raises `Fault`."""

    def __init__(self) -> None:
        self.model = Model([], [])
        # A name stands for a Var, a number, a Domain or Reals, or a tuple of those.
        self.symbols: dict[str, Any] = {"false": 0, "true": 1}
        self.solved = False
        self._soft: list[Request] = []

    def resolve(self, expression: Expression) -> Any:
        if type(expression) is list:
            return tuple([self.resolve(element) for element in expression])
        if type(expression) is not str:
            return expression
        if expression not in self.symbols:
            raise Fault(f"undefined identifier {shorten(expression)}", expression)
        return self.symbols[expression]

    def declare(
        self,
        name: str,
        type_: Type,
        length: int | None,
        annotations: Sequence[Expression],
        value: Any,
        line: int,
    ) -> None:
        """Declares a scalar, or an array of `length`. Its `value` is resolved, or None."""
        kind = type_.kind
        if name in self.symbols:
            raise Fault(f"{shorten(name)} is declared twice", name)
        if kind == "float set":
            if type_.variable:
                raise Fault(f"{shorten(name)} is a variable set of floats: FlatZinc has none", name)
            self.symbols[name] = ALL_REALS  # no constraint takes one
            return
        if value is None:
            if length is not None or not type_.variable:
                raise Fault(f"{shorten(name)} needs a value", name)
            if kind == "set" and not type_.domain.bounded:
                raise Fault(f"the set variable {shorten(name)} needs a finite domain", name)
            variables, introduced = self.model.variables, "var_is_introduced" in annotations
            value = Var(len(variables), name, kind, type_.domain, introduced, "", type_.reals)
            variables.append(value)
        else:
            self._check_value(name, type_, length, value)
            if length is not None:
                self._declare_array(name, kind, annotations, value)
            if kind != "bool" and type_.domain != UNBOUNDED:
                for term in (value,) if length is None else value:
                    self._restrict(term, type_.domain, line)
            elif type_.reals != ALL_REALS:
                for term in (value,) if length is None else value:
                    self._restrict_float(term, type_.reals, line)
        self.symbols[name] = value
        if length is None and "output_var" in annotations:
            self.model.outputs.append(Output(name, kind, (value,), None))

    def constrain(
        self, name: str, args: list[Expression], annotations: Sequence[Expression], line: int
    ) -> None:
        if name in _VIEWS:
            match self.resolve(args):
                case (int(number), tuple(terms)):
                    self.model.views[number] = terms
                    return
        signature = signature_of(name, len(args))
        values = self.resolve(args)
        for k, (value, type_) in enumerate(zip(values, signature.types, strict=True)):
            if not has_type(value, type_):
                raise Fault(f"argument {k + 1} of {name} must be of type {describe(type_)}", name)
        if signature.rule and not signature.rule.holds(values):
            raise Fault(f"{name}: {signature.rule.demand}", name)
        if name == GRADED:
            self._soft.append(Request(values[0], values[1], line))
            return
        constraint = Constraint(signature.name, values, line=line)
        self.annotate(constraint, annotations)
        self.model.constraints.append(constraint)

    def annotate(self, constraint: Constraint, annotations: Sequence[Expression]) -> None:
        for annotation in annotations:
            match annotation:
                case Call("defines_var", [str(name)]):
                    defined = self.symbols.get(name)
                    constraint.defines = defined if type(defined) is Var else None
                case Call("mzn_constraint_name" | "mzn_expression_name", [Text(label)]):
                    constraint.label = label
                case "vcbls_redundant":
                    constraint.redundant = True

    def solve(self, sense: Sense, objective: Expression, annotations: list[Expression]) -> None:
        model = self.model
        term = self.resolve(objective)
        if not has_type(term, "var int") and not has_type(term, "var float"):
            raise Fault("the objective must be an integer or a float", sense)
        goals = [Goal(way, self._as_term(x)) for way, x in goals_in(annotations, self.resolve)]
        term = self._as_term(term)
        if goals:
            # The solve item's own objective comes first, so that "optimal" stays true of it.
            model.goals = (*([Goal(sense, term)] if sense != "satisfy" else []), *goals)
            sense, term = model.goals[0]
        model.sense, model.objective = sense, term
        annotate(model, annotations, self.symbols)
        for output in model.outputs:
            if not output.name.startswith(INTRODUCED):
                output.label_entries()
        if self._soft:
            expand(model, self._soft)
        self.solved = True

    def _as_term(self, objective: Term | float) -> Term:
        """A constant float becomes a variable, so that only variables can make a cost a float."""
        if isinstance(objective, Var | int):
            return objective
        variables, fixed = self.model.variables, Reals(((objective, objective),))
        name = f"{INTRODUCED}constant_{len(variables)}"
        variables.append(Var(len(variables), name, "float", UNBOUNDED, True, "", fixed))
        return variables[-1]

    @staticmethod
    def _check_value(name: str, type_: Type, length: int | None, value: Any) -> None:
        wanted = ("var " if type_.variable else "") + type_.kind + ("" if length is None else "[]")
        if not has_type(value, wanted):
            raise Fault(f"the value of {shorten(name)} must be of type {describe(wanted)}", name)
        if length is not None and len(value) != length:
            raise Fault(f"{shorten(name)} has {len(value)} elements, not {length}", name)

    def _declare_array(
        self, name: str, kind: Kind, annotations: Sequence[Expression], terms: tuple[Any, ...]
    ) -> None:
        for annotation in annotations:
            if type(annotation) is Call and annotation.name == "output_array":
                index_sets = _index_sets(annotation, len(terms))
                self.model.outputs.append(Output(name, kind, terms, index_sets))
                break
        else:
            # FlatZinc has lost the index sets of an array that is no output.
            if not name.startswith(INTRODUCED):
                for place, term in enumerate(terms, 1):
                    if type(term) is Var and not term.label and term.name.startswith(INTRODUCED):
                        term.label = f"array1d({name})[{place}]"
        if variables := tuple([term for term in terms if type(term) is Var]):
            self.model.arrays.append(variables)

    def _restrict(self, term: Var | int | Domain, domain: Domain, line: int) -> None:
        """An alias is a second name for its value, to which the alias's domain applies too."""
        if isinstance(term, Var):
            term.domain &= domain
        elif isinstance(term, Domain):
            if term - domain:
                self.model.constraints.append(Constraint("set_subset", (term, domain), line=line))
        elif term not in domain:
            self.model.constraints.append(Constraint("set_in", (term, domain), line=line))

    def _restrict_float(self, term: Var | float, reals: Reals, line: int) -> None:
        if isinstance(term, Var):
            term.reals &= reals
        elif term not in reals:
            self.model.constraints.append(Constraint("float_ne", (term, term), line=line))


def _index_sets(annotation: Call, length: int) -> tuple[tuple[int, int], ...]:
    match annotation.args:
        case [[_, *_] as sets] if all(type(s) is Domain and not s.has_holes for s in sets):
            if prod(s.size for s in sets) == length:
                return tuple((s.lo, s.hi) for s in sets)
    raise Fault(f"output_array needs ranges that span {length} elements", annotation.name)
