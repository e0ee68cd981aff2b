"""Variables that several constraints define together: by their bounds, or case by case."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from functools import partial

from vcbls.constraints.builtins.linear import floor_divide, isolate
from vcbls.constraints.context import Context, Meaning
from vcbls.constraints.roles import Bound, Case, Definition
from vcbls.graph.building.logic import Formula, at_least, negation
from vcbls.graph.building.nodes import Expr, total, weighted
from vcbls.graph.graph import WIDE_LIMIT
from vcbls.model.domain import Domain
from vcbls.model.model import Constraint, Var
from vcbls.model.terms import is_binary


def _without(cx: Context, constraint: Constraint, var: Var) -> Formula:
    """The other literals of a clause."""
    sides = (tuple(x for x in side if x is not var) for side in constraint.args)
    return cx.clause(*sides)


def _room(cx: Context, var: Var, bound: Bound) -> tuple[int, Expr]:
    """(k, e), where the inequality is `k * direction * var <= e`."""
    coefs, xs, c, *flag = bound.constraint.args
    if bound.clause is not None and flag[0] in bound.clause.args[1]:
        coefs, c = tuple(-coef for coef in coefs), -c - 1
    coef, rest = isolate(cx, var, coefs, xs, c)
    return abs(coef), rest


def tightest(cx: Context, definition: Definition) -> Meaning:
    """A variable as far in its direction as its bounds allow, and a condition for each bound:
    that it leaves room for some value of the domain."""
    (var,), way, logic, nodes = definition.outputs, definition.direction, cx.logic, cx.nodes
    near, far = sorted((way * var.domain.lo, way * var.domain.hi))
    conditions, permits = [], []
    rooms: dict[int, list[Expr]] = defaultdict(list)  # by divisor, so that each divides once
    for bound in definition.bounds:
        if bound.constraint.name == "bool_clause":
            permits.append(_without(cx, bound.constraint, var))
            continue
        k, room = _room(cx, var, bound)
        escapes = [_without(cx, bound.clause, bound.constraint.args[-1])] if bound.clause else []
        conditions.append(logic.any_of([*escapes, logic.test(room, at_least(k * near))]))
        if is_binary(var):
            permits.append(logic.any_of([*escapes, logic.test(room, at_least(k * far))]))
            continue
        for escape in escapes:
            slack = max(k * far - nodes.bounds(room)[0], 0)
            room = weighted(((1, room), (slack, logic.truth(escape))))
        rooms[k].append(room)
    if is_binary(var):
        allowed = logic.all_of(permits)
        return Meaning(conditions, [(var, allowed if way > 0 else negation(allowed))])
    if definition.kind == "lift":
        rooms[1].append(cx.value(var).scaled(way))  # so far, its value is the input's
    elif far < WIDE_LIMIT:
        rooms[1].append(Expr((), far))
    plain = rooms.pop(1, [])
    divided = [floor_divide(cx, nodes.minimum(parts), k) for k, parts in rooms.items()]
    return Meaning(conditions, [(var, nodes.minimum(plain + divided).scaled(way))])


def by_cases(cx: Context, definition: Definition) -> Meaning:
    logic = cx.logic
    first = definition.cases[definition.outputs[0]]
    order = list(range(len(first)))
    if definition.kind == "choice":
        cx.encoders[len(cx.nodes.domains)] = partial(_chosen, definition.outputs[0], first)
        index = cx.nodes.input(Domain.range(0, len(first) - 1))
    else:
        # The case at place 0 needs no guard, so that place goes to the longest.
        order.sort(key=lambda k: -len(first[k].guard))
        marks = []
        for place, k in enumerate(order[1:], 1):
            guard = [
                cx.formula(x) if sign else negation(cx.formula(x)) for x, sign in first[k].guard
            ]
            marks.append(logic.truth(logic.all_of(guard)).scaled(place))
        index = total(marks) if definition.kind == "cases" else cx.nodes.maximum(marks)
    results = []
    for var in definition.outputs:
        cases = [definition.cases[var][k] for k in order]
        values = [weighted([(c, cx.value(x)) for x, c in case.terms], case.const) for case in cases]
        results.append((var, cx.nodes.element(index, values)))
    return Meaning(results=results)


def _chosen(var: Var, cases: list[Case], values: Mapping[Var, int]) -> int | None:
    """A case whose literal holds, or else one that gives the variable its value."""
    for k, case in enumerate(cases):
        if all(values.get(x) == sign for x, sign in case.guard):
            return k
    for k, case in enumerate(cases):
        if values.get(var) == case.const + sum(c * values.get(x, 0) for x, c in case.terms):
            return k
    return None
