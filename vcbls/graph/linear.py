"""Linear constraints, clauses, and the variables that sit at the bound of some of them."""

from __future__ import annotations

from vcbls.classify import Definition
from vcbls.classify.structure import Bound, is_binary, variables_in
from vcbls.flatzinc.domain import INF, Domain
from vcbls.flatzinc.model import Constraint, Term, Var
from vcbls.graph.context import Context, Meaning
from vcbls.graph.graph import WIDE_LIMIT, Op
from vcbls.graph.logic import Formula, at_most, exactly, negation
from vcbls.graph.nodes import Expr, total, weighted

Coefs = tuple[int, ...]
Vars = tuple[Var, ...]


def linear_eq(cx: Context, coefs: Coefs, xs: Vars, c: int) -> Meaning:
    if len(xs) == 2 and _is_unit_logic(coefs, xs) and c == sum(coefs) // 2:
        other = cx.formula(xs[1])
        return Meaning([cx.agreement(xs[0], negation(other) if sum(coefs) else other)])
    return Meaning([cx.logic.test(cx.sum(coefs, xs), exactly(c), ordered=False)])


def linear_ne(cx: Context, coefs: Coefs, xs: Vars, c: int) -> Meaning:
    others = Domain(((-INF, c - 1), (c + 1, INF)))
    return Meaning([cx.logic.test(cx.sum(coefs, xs), others, ordered=False)])


def linear_le(cx: Context, coefs: Coefs, xs: Vars, c: int) -> Meaning:
    if _is_unit_logic(coefs, xs) and c == coefs.count(1) - 1:
        signed = list(zip(coefs, xs, strict=True))
        return clause(cx, *(tuple(x for k, x in signed if k == sign) for sign in (-1, 1)))
    return Meaning([cx.logic.test(cx.sum(coefs, xs), at_most(c))])


def _is_unit_logic(coefs: Coefs, xs: Vars) -> bool:
    return all(map(is_binary, xs)) and all(abs(coef) == 1 for coef in coefs)


def member(cx: Context, x: Term, values: Domain) -> Meaning:
    return Meaning([cx.within(x, values, ordered=False)])


def _literals(cx: Context, positive: Vars, negative: Vars) -> list[Formula]:
    return [cx.formula(x) for x in positive] + [negation(cx.formula(x)) for x in negative]


def clause(cx: Context, positive: Vars, negative: Vars) -> Meaning:
    return Meaning([cx.logic.any_of(_literals(cx, positive, negative))])


def conjunction(cx: Context, xs: Vars, flag: Term) -> Meaning:
    return Meaning(results=[(flag, cx.logic.all_of(map(cx.formula, xs)))])


def _odd(cx: Context, xs: tuple[Term, ...]) -> Formula:
    count = cx.nodes.compact(total([cx.logic.truth(cx.formula(x)) for x in xs]))
    if len(variables_in(xs)) == 2:
        return cx.logic.test(count, Domain.of((1, 3)), ordered=False)
    parity = cx.nodes.lookup(count, [k % 2 for k in range(len(xs) + 1)])
    return cx.logic.test(parity, exactly(1))


def parity(cx: Context, xs: tuple[Term, ...]) -> Meaning:
    return Meaning([_odd(cx, xs)])


def solved_parity(cx: Context, definition: Definition) -> Meaning:
    (var,) = definition.outputs
    others = tuple(x for x in definition.constraint.args[0] if x is not var)
    return Meaning(results=[(var, negation(_odd(cx, others)))])


def _isolate(cx: Context, var: Var, coefs: Coefs, xs: Vars, c: int) -> tuple[int, Expr]:
    """The coefficient of `var`, and c minus the other terms."""
    rest = [(-coef, cx.value(x)) for coef, x in zip(coefs, xs, strict=True) if x is not var]
    return coefs[xs.index(var)], weighted(rest, c)


def _floor_divide(cx: Context, dividend: Expr, divisor: int) -> Expr:
    if divisor == 1:
        return dividend
    lo, hi = (end // divisor for end in cx.nodes.bounds(dividend))
    natural = dividend.shifted(-lo * divisor)  # DIVIDE truncates, which floors only from 0 up
    return cx.nodes.apply(Op.DIVIDE, natural, [Expr((), divisor)], 0, hi - lo).shifted(lo)


def solved_linear(cx: Context, definition: Definition) -> Meaning:
    (var,) = definition.outputs
    coefs, xs, c = definition.constraint.args
    if coefs in ((1, 1), (-1, -1)) and c == coefs[0] and all(map(is_binary, xs)):
        return Meaning(results=[(var, negation(cx.formula(definition.inputs[0])))])
    coef, rest = _isolate(cx, var, coefs, xs, c)
    rest = rest if coef > 0 else rest.scaled(-1)
    if abs(coef) == 1:
        return Meaning(results=[(var, rest)])
    rest = cx.nodes.compact(rest)
    value = _floor_divide(cx, rest, abs(coef))
    return Meaning([cx.logic.equal(value.scaled(abs(coef)), rest)], [(var, value)])


def _without(cx: Context, constraint: Constraint, var: Var) -> Formula:
    """The other literals of a clause."""
    sides = (tuple(x for x in side if x is not var) for side in constraint.args)
    return cx.logic.any_of(_literals(cx, *sides))


def _room(cx: Context, var: Var, bound: Bound) -> Expr:
    """The most that the inequality lets `direction * var` be."""
    coefs, xs, c, *flag = bound.constraint.args
    if bound.clause is not None and flag[0] in bound.clause.args[1]:
        coefs, c = tuple(-coef for coef in coefs), -c - 1
    coef, rest = _isolate(cx, var, coefs, xs, c)
    return _floor_divide(cx, rest, abs(coef))


def tightest(cx: Context, definition: Definition) -> Meaning:
    """A variable as far in its direction as its bounds allow, and a condition for each bound:
    that it leaves room for some value of the domain."""
    (var,), way, logic = definition.outputs, definition.direction, cx.logic
    near, far = sorted((way * var.domain.lo, way * var.domain.hi))
    conditions, rooms, permits = [], [], []
    for bound in definition.bounds:
        if bound.constraint.name == "bool_clause":
            permits.append(_without(cx, bound.constraint, var))
            continue
        room = _room(cx, var, bound)
        escapes = [_without(cx, bound.clause, bound.constraint.args[-1])] if bound.clause else []
        conditions.append(logic.any_of([*escapes, logic.less_equal(Expr((), near), room)]))
        if is_binary(var):
            permits.append(logic.any_of([*escapes, logic.less_equal(Expr((), far), room)]))
            continue
        for escape in escapes:
            lift = max(far - cx.nodes.bounds(room)[0], 0)
            room = weighted(((1, room), (lift, logic.truth(escape))))
        rooms.append(room)
    if is_binary(var):
        allowed = logic.all_of(permits)
        return Meaning(conditions, [(var, allowed if way > 0 else negation(allowed))])
    limit = [Expr((), far)] if far < WIDE_LIMIT else []
    return Meaning(conditions, [(var, cx.nodes.minimum(rooms + limit).scaled(way))])
