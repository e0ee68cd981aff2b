"""The builtins of a simplified model. Each takes a network and its arguments, variables signed."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import product

from vcbls.encoding.kinds import FALSE, TRUE
from vcbls.encoding.network import TooLarge
from vcbls.encoding.relations import Between, Relations
from vcbls.encoding.values import SMALL
from vcbls.model.domain import Domain

Ints = Sequence[int]
_MOST_MAPPED = 3000  # values of an index that get clauses of their own


def _lin_le(net: Relations, coefs: Ints, xs: Ints, bound: int, result: int = TRUE) -> None:
    if result == TRUE:
        net.at_most(zip(coefs, xs, strict=True), bound)
    else:
        net.is_at_most(zip(coefs, xs, strict=True), bound, result)


def _lin_eq(net: Relations, coefs: Ints, xs: Ints, value: int, result: int = TRUE) -> None:
    if result == TRUE:
        net.require(Between(value, list(zip(coefs, xs, strict=True)), value))
    else:
        net.is_equal(zip(coefs, xs, strict=True), value, result)


def _lin_ne(net: Relations, coefs: Ints, xs: Ints, value: int, result: int = TRUE) -> None:
    if result == TRUE and len(xs) == 2 and net.roomy and max(map(net.size, xs)) <= 32:
        for first, literal in net.literals(xs[0]).items():
            second, remainder = divmod(value - coefs[0] * first, coefs[1])
            net.implies(literal, TRUE if remainder else net.literal(xs[1], second) ^ 1)
    else:
        net.is_equal(zip(coefs, xs, strict=True), value, result ^ 1)


def _clause(net: Relations, positive: Ints, negative: Ints, result: int = TRUE) -> None:
    net.any_of([*positive, *(x ^ 1 for x in negative)], result)


def _xor(net: Relations, xs: Ints) -> None:
    if len(xs) > 4:
        variables, coefs, even = net.normal(((1, x) for x in xs), 0)
        odd = [(1, x) for x, coef in zip(variables, coefs, strict=True) if coef % 2]
        net.unless_equal(odd, (FALSE, even, 1))
        return
    for values in product((0, 1), repeat=len(xs)):
        if sum(values) % 2 == 0:
            net.clause(x ^ value for x, value in zip(xs, values, strict=True))


def _absolute(net: Relations, x: int, y: int) -> None:
    if net.roomy and net.size(x) <= SMALL:
        net.mapping(x, y, ((value, abs(value)) for value in net.domain(x)))
    else:
        net.at_most([(-1, y)], 0)
        net.maximum([x, net.sum_of([(-1, x)])], y)


def _modulo(net: Relations, x: int, y: int, z: int) -> None:
    if net.fixed(y) and net.low[y] and net.roomy and net.size(x) <= SMALL:
        by = abs(net.low[y])
        net.mapping(x, z, ((v, v % by if v >= 0 else -(-v % by)) for v in net.domain(x)))
    else:
        net.divide(x, y, None, z)


def _power(net: Relations, base: int, exponent: int, result: int) -> None:
    if net.fixed(exponent) and 2 <= net.low[exponent] < 64 and net.size(base) > SMALL:
        partial = base
        for _ in range(net.low[exponent] - 2):
            partial = net.product(partial, base)
        net.product(partial, base, result)
        return
    if net.size(base) * net.size(exponent) > 100_000:
        raise TooLarge("it has a power of wide variables")
    for (a, is_a), (b, is_b) in product(net.literals(base).items(), net.literals(exponent).items()):
        if (a == 0 and b < 0) or (abs(a) > 1 and b > 64):
            follows = FALSE
        else:
            follows = net.literal(result, a ** abs(b) if b >= 0 or abs(a) == 1 else 0)
        net.clause([is_a ^ 1, is_b ^ 1, follows])


def _element(net: Relations, index: int, array: Ints, result: int) -> None:
    if net.roomy and net.size(index) <= _MOST_MAPPED:
        net.mapping(index, result, ((k, array[k - 1]) for k in net.domain(index)))
    else:
        net.element(index, [net.constant(value) for value in array], result)


def _member(net: Relations, x: int, allowed: Domain, result: int) -> None:
    net.within(x, allowed, result)


def tabulate_index(net: Relations, coefs: Ints, xs: Ints, value: int, place: int) -> None:
    """Takes an equation of three terms, in which `xs[place]` is an index into a matrix.

    Bounds say little about a row and a column, so each value of the index is tied to theirs.
    """
    (a, x), (b, y) = [(coefs[k], xs[k]) for k in range(3) if k != place]
    index, sign = xs[place], coefs[place]
    if not net.roomy or abs(sign) != 1 or net.size(x) * net.size(y) > _MOST_MAPPED:
        return
    pairs = list(product(net.domain(x), net.domain(y)))
    cells = {sign * (value - a * i - b * j): (i, j) for i, j in pairs}
    if len(cells) == len(pairs):
        net.restrict(index, Domain.of(cells))
        for axis, coordinate in enumerate((x, y)):
            net.mapping(index, coordinate, ((k, cell[axis]) for k, cell in cells.items()))


BUILTINS: dict[str, Callable[..., object]] = {
    "int_lin_le": _lin_le,
    "int_lin_le_reif": _lin_le,
    "int_lin_eq": _lin_eq,
    "int_lin_eq_reif": _lin_eq,
    "int_lin_ne": _lin_ne,
    "int_lin_ne_reif": _lin_ne,
    "bool_clause": _clause,
    "bool_clause_reif": _clause,
    "array_bool_and": Relations.all_of,
    "array_bool_xor": _xor,
    "set_in_reif": _member,
    "int_times": Relations.product,
    "int_div": lambda net, x, y, z: net.divide(x, y, z, None),
    "int_mod": _modulo,
    "int_pow": _power,
    "int_abs": _absolute,
    "array_int_maximum": lambda net, result, xs: net.maximum(xs, result),
    "array_int_minimum": lambda net, result, xs: net.minimum(xs, result),
    "array_int_element": _element,
    "array_var_int_element": Relations.element,
}
