"""Products, quotients, powers, extremes and elements."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeVar

from vcbls.classify import Definition
from vcbls.classify.classification import domain_of, is_binary
from vcbls.constraints.context import Context, Meaning
from vcbls.graph.building.logic import Formula, at_least, exactly, negation
from vcbls.graph.building.nodes import Expr
from vcbls.graph.evaluate import divide, power
from vcbls.graph.graph import NARROW_LIMIT, WIDE_LIMIT, Op
from vcbls.model.domain import Domain
from vcbls.model.model import Term

_TABULATED = 1 << 10  # a function of fewer values than this becomes a table
_LARGEST_POWER = WIDE_LIMIT >> 2

T = TypeVar("T")


def _magnitude(cx: Context, expr: Expr) -> int:
    return max(map(abs, cx.nodes.bounds(expr)))


def _tabulated(cx: Context, x: Term, function: Callable[[int], int]) -> Expr | None:
    lo, hi = cx.hull([x])
    if hi - lo >= _TABULATED:
        return None
    return cx.nodes.lookup(cx.value(x).shifted(-lo), [function(v) for v in range(lo, hi + 1)])


def _nonzero(cx: Context, term: Term) -> Formula:
    return negation(cx.within(term, exactly(0)))


def times(cx: Context, x: Term, y: Term, z: Term) -> Meaning:
    if is_binary(x) and is_binary(y) and is_binary(z):
        return Meaning(results=[(z, cx.logic.all_of((cx.formula(x), cx.formula(y))))])
    left, right = cx.value(x), cx.value(y)
    if _magnitude(cx, left) * _magnitude(cx, right) > NARROW_LIMIT:
        left, right = cx.clamped(x), cx.clamped(y)
    return Meaning(results=[(z, cx.nodes.product(left, right))])


def _quotient(cx: Context, x: Expr, y: Expr) -> Expr:
    lo, hi = cx.nodes.bounds(y)
    divisors = {lo, hi} | {d for d in (-1, 0, 1) if lo <= d <= hi}
    corners = [divide(a, b) for a in cx.nodes.bounds(x) for b in divisors]
    return cx.nodes.apply(Op.DIVIDE, x, [y], min(corners), max(corners))


def quotient(cx: Context, x: Term, y: Term, z: Term) -> Meaning:
    return Meaning([_nonzero(cx, y)], [(z, _quotient(cx, cx.value(x), cx.value(y)))])


def remainder(cx: Context, x: Term, y: Term, z: Term) -> Meaning:
    value = _tabulated(cx, x, lambda v: v - y * divide(v, y)) if isinstance(y, int) else None
    if value is None:
        dividend, divisor = cx.value(x), cx.value(y)
        whole = cx.nodes.product(_quotient(cx, dividend, divisor), divisor)
        lo, hi = cx.nodes.bounds(dividend)
        largest = max(_magnitude(cx, divisor) - 1, 0)
        value = cx.nodes.shaped(
            dividend.minus(whole), max(min(lo, 0), -largest), min(max(hi, 0), largest)
        )
    return Meaning([_nonzero(cx, y)], [(z, value)])


def _root(limit: int, exponent: int) -> int:
    """The largest base whose power is at most `limit`."""
    root = round(limit ** (1 / exponent)) if exponent > 1 else limit
    while root**exponent > limit:
        root -= 1
    return int(root)


def exponential(cx: Context, x: Term, y: Term, z: Term) -> Meaning:
    nodes, logic = cx.nodes, cx.logic
    conditions = [logic.any_of((_nonzero(cx, x), cx.within(y, at_least(0))))]
    base, exponent = cx.clamped(x), cx.clamped(y)
    widest, highest = max(_magnitude(cx, base), 1), max(nodes.bounds(exponent)[1], 0)
    wanted = max(-domain_of(z).lo, domain_of(z).hi, 1)
    limit = power(widest, min(highest, 64))
    if limit > max(min(wanted, _LARGEST_POWER), NARROW_LIMIT):
        # The base is cut back to what the exponent allows, and a row objects if that changes it.
        cx.exact &= wanted <= _LARGEST_POWER
        limit = min(wanted, _LARGEST_POWER)
        roots = [widest] + [min(_root(limit, k), widest) for k in range(1, 65)]
        reach = nodes.lookup(exponent, roots)
        conditions.append(logic.less_equal(nodes.shaped(base, fold=0), reach))
        base = nodes.maximum((nodes.minimum((base, reach)), reach.scaled(-1)))
    even = not exponent.terms and exponent.const % 2 == 0
    lo = 0 if even or nodes.bounds(base)[0] >= 0 else -limit
    return Meaning(conditions, [(z, nodes.apply(Op.POWER, base, [exponent], lo, limit))])


def absolute(cx: Context, x: Term, y: Term) -> Meaning:
    return Meaning(results=[(y, cx.nodes.shaped(cx.value(x), fold=0))])


def maximum(cx: Context, m: Term, xs: tuple[Term, ...]) -> Meaning:
    if is_binary(m) and all(map(is_binary, xs)):
        return Meaning(results=[(m, cx.logic.any_of(map(cx.formula, xs)))])
    return Meaning(results=[(m, cx.nodes.maximum(map(cx.value, xs)))])


def minimum(cx: Context, m: Term, xs: tuple[Term, ...]) -> Meaning:
    if is_binary(m) and all(map(is_binary, xs)):
        return Meaning(results=[(m, cx.logic.all_of(map(cx.formula, xs)))])
    return Meaning(results=[(m, cx.nodes.minimum(map(cx.value, xs)))])


def _selectable(domain: Domain, array: Sequence[T]) -> list[T]:
    """The entries from `domain.lo` on. One in a hole repeats the last, to keep the bounds tight."""
    entries: list[T] = []
    for lo, hi in domain.intervals:
        entries += entries[-1:] * (lo - domain.lo - len(entries))
        entries += array[lo - 1 : hi]
    return entries


def constant_element(cx: Context, index: Term, array: tuple[int, ...], y: Term) -> Meaning:
    domain = domain_of(index)
    value = cx.nodes.lookup(cx.value(index).shifted(-domain.lo), _selectable(domain, array))
    return Meaning(results=[(y, value)])


def solved_element(cx: Context, definition: Definition) -> Meaning:
    index, array, y = definition.constraint.args
    if definition.outputs[0] is y:
        return constant_element(cx, index, array, y)
    places = {array[place - 1]: place for place in index.domain}
    entries = Domain.of(places)
    table = [places.get(entry, index.domain.lo) for entry in range(entries.lo, entries.hi + 1)]
    value = cx.nodes.lookup(cx.value(y).shifted(-entries.lo), table)
    return Meaning([cx.within(y, entries, ordered=False)], [(index, value)])


def element(cx: Context, index: Term, array: tuple[Term, ...], y: Term) -> Meaning:
    domain = domain_of(index)
    entries = [cx.value(term) for term in _selectable(domain, array)]
    return Meaning(results=[(y, cx.nodes.element(cx.value(index).shifted(-domain.lo), entries))])
