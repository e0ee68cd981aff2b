"""Lexicographic order, sorting, and the place of an extreme."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from vcbls.constraints.context import Context, Meaning
from vcbls.graph.building.logic import FALSE
from vcbls.graph.building.nodes import ZERO, Expr, weighted
from vcbls.model.model import Term

Terms = tuple[Term, ...]


def _lex(cx: Context, xs: Terms, ys: Terms, strict: bool) -> Meaning:
    """The first place where xs is less must come before the first where it is greater."""
    nodes = cx.nodes
    greater, less = [ZERO], [ZERO]
    for weight, x, y in zip(range(min(len(xs), len(ys)), 0, -1), xs, ys, strict=False):
        difference = cx.value(x).minus(cx.value(y))
        greater.append(nodes.shaped(difference.scaled(weight), 0, weight))
        less.append(nodes.shaped(difference.scaled(-weight), 0, weight))
    tie_fails = len(xs) >= len(ys) if strict else len(xs) > len(ys)
    return Meaning(
        [cx.logic.less_equal(nodes.maximum(greater).shifted(tie_fails), nodes.maximum(less))]
    )


lex_less = partial(_lex, strict=True)
lex_lesseq = partial(_lex, strict=False)


def _comparators(n: int) -> Iterator[tuple[int, int]]:
    """A sorting network for any length: Batcher's merge exchange."""
    top = 1 << max(n - 1, 1).bit_length() - 1
    bit = top
    while bit:
        span, remainder, distance = top, 0, bit
        while distance:
            yield from ((i, i + distance) for i in range(n - distance) if i & bit == remainder)
            span, remainder, distance = span // 2, bit, span - bit
        bit //= 2


def sort(cx: Context, xs: Terms, ys: Terms) -> Meaning:
    if len(xs) != len(ys):
        return Meaning([FALSE])
    cx.nodes.reserve(len(xs) * len(xs).bit_length() ** 2 // 2)
    values = [cx.value(x) for x in xs]
    for i, j in _comparators(len(values)):
        pair = values[i], values[j]
        values[i], values[j] = cx.nodes.minimum(pair), cx.nodes.maximum(pair)
    return Meaning(results=list(zip(ys, values, strict=True)))


def _arg_extreme(cx: Context, xs: Terms, place: Term, first: int, sign: int) -> Meaning:
    """Scaling by n leaves room to break ties by place; what was added then tells the place."""
    if not xs:
        return Meaning([FALSE])
    nodes, n = cx.nodes, len(xs)
    values: list[Expr] = [cx.value(x).scaled(sign) for x in xs]
    marked = nodes.maximum([value.scaled(n, -k) for k, value in enumerate(values)])
    offset = nodes.shaped(weighted(((n, nodes.maximum(values)), (-1, marked))), 0, n - 1)
    return Meaning(results=[(place, offset.shifted(first))])


arg_max = partial(_arg_extreme, sign=1)
arg_min = partial(_arg_extreme, sign=-1)
