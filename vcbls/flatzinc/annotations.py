"""The annotations of the solve item. They are hints, so one that makes no sense is no error."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from vcbls.flatzinc.syntax import Call, Expression
from vcbls.model.domain import Domain
from vcbls.model.model import Model, Phase, Relaxation, Var

_SEARCHES = ("int_search", "bool_search", "set_search")
# A set is searched as the Booleans of its elements, and `indomain` then means "put it in".
_OF_SETS = {"min": "max", "out_min": "min", "out_max": "min"}


def annotate(model: Model, annotations: list[Expression], symbols: Mapping[str, Any]) -> None:
    def array(expression: Expression) -> Sequence[Any]:
        if type(expression) is list:
            return [symbols.get(x) if type(x) is str else x for x in expression]
        value = symbols.get(expression) if type(expression) is str else None
        return value if type(value) is tuple else ()

    def suggest(variables: Expression, values: Expression) -> None:
        for var, value in zip(array(variables), array(values), strict=False):
            if type(var) is Var and _may_take(var, value):
                model.warm_start.setdefault(var, value)

    for name, args in ((call.name, call.args) for call in calls(annotations) if call.args):
        variables = tuple(x for x in array(args[0]) if type(x) is Var)
        if name in _SEARCHES:
            model.phases.append(_phase(name, variables, args[1:]))
        elif name == "warm_start" and len(args) == 2:
            suggest(*args)
        elif name == "relax_and_reconstruct" and len(args) > 1 and type(args[1]) is int:
            model.relaxations.append(Relaxation(variables, min(max(args[1], 0), 100) / 100))
            if len(args) == 3:
                suggest(args[0], args[2])
    model.decisions = list(dict.fromkeys(x for phase in model.phases for x in phase.variables))


def _phase(name: str, variables: tuple[Var, ...], rules: Sequence[Expression]) -> Phase:
    variable, value, *_ = *(rule if type(rule) is str else "" for rule in rules), "", ""
    value = value.replace("outdomain", "out").removeprefix("indomain").removeprefix("_") or "min"
    if name == "set_search":
        variable, value = "input_order", _OF_SETS.get(value, value)
    return Phase(variables, variable or "input_order", value)


def calls(expressions: list[Expression]) -> Iterator[Call]:
    """Every call among nested annotations, in the order written."""
    for expression in expressions:
        if type(expression) is Call:
            yield expression
            yield from calls(expression.args)
        elif type(expression) is list:
            yield from calls(expression)


def _may_take(var: Var, value: Any) -> bool:
    types = {"set": (Domain,), "float": (float, int)}.get(var.kind, (int,))
    return type(value) in types and var.admits(value)
