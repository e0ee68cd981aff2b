"""Linear constraints, clauses and parity."""

from __future__ import annotations

from vcbls.classify import Definition
from vcbls.classify.classification import is_binary, is_negation, variables_in
from vcbls.constraints.context import Context, Meaning
from vcbls.graph.building.logic import Formula, at_most, exactly, negation
from vcbls.graph.building.nodes import Expr, total, weighted
from vcbls.graph.graph import Op
from vcbls.model.domain import INF, Domain
from vcbls.model.model import Term, Var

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


def literals(cx: Context, positive: Vars, negative: Vars) -> list[Formula]:
    return [cx.formula(x) for x in positive] + [negation(cx.formula(x)) for x in negative]


def clause(cx: Context, positive: Vars, negative: Vars) -> Meaning:
    return Meaning([cx.logic.any_of(literals(cx, positive, negative))])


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


def isolate(cx: Context, var: Var, coefs: Coefs, xs: Vars, c: int) -> tuple[int, Expr]:
    """The coefficient of `var`, and c minus the other terms."""
    rest = [(-coef, cx.value(x)) for coef, x in zip(coefs, xs, strict=True) if x is not var]
    return coefs[xs.index(var)], weighted(rest, c)


def floor_divide(cx: Context, dividend: Expr, divisor: int) -> Expr:
    if divisor == 1:
        return dividend
    lo, hi = (end // divisor for end in cx.nodes.bounds(dividend))
    natural = dividend.shifted(-lo * divisor)  # DIVIDE truncates, which floors only from 0 up
    return cx.nodes.apply(Op.DIVIDE, natural, [Expr((), divisor)], 0, hi - lo).shifted(lo)


def solved_linear(cx: Context, definition: Definition) -> Meaning:
    (var,) = definition.outputs
    coefs, xs, c = definition.constraint.args
    if is_negation(coefs, xs, c):
        return Meaning(results=[(var, negation(cx.formula(definition.inputs[0])))])
    coef, rest = isolate(cx, var, coefs, xs, c)
    rest = rest if coef > 0 else rest.scaled(-1)
    if abs(coef) == 1:
        return Meaning(results=[(var, rest)])
    rest = cx.nodes.compact(rest)
    value = floor_divide(cx, rest, abs(coef))
    return Meaning([cx.logic.equal(value.scaled(abs(coef)), rest)], [(var, value)])
