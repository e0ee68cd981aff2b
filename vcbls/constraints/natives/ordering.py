"""lex_less, lex_lesseq, sort, arg_max and arg_min."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from vcbls.constraints.context import Context, Meaning
from vcbls.constraints.predicate import Predicate, not_empty, result_at, same_length
from vcbls.graph.building.logic import FALSE
from vcbls.graph.building.nodes import ZERO, Expr, weighted
from vcbls.model.model import Term
from vcbls.model.terms import Terms
from vcbls.propagation.native import Native
from vcbls.propagation.store import Store, Unsatisfiable

# Propagation


class Lexicographic(Native):
    def filter(self, store: Store) -> bool:
        xs, ys = self.args
        strict = self.name == "vcbls_lex_less"
        tie_fails = len(xs) >= len(ys) if strict else len(xs) > len(ys)
        pairs = list(zip(xs, ys, strict=False))
        store.work += len(pairs)
        for k, (x, y) in enumerate(pairs):
            if x is y or x.lo == x.hi == y.lo == y.hi:
                continue
            # The first open pair must differ if the rest cannot be in order.
            later = (u.lo > v.hi for u, v in pairs[k + 1 :] if u.lo != v.hi)
            gap = int(next(later, tie_fails))
            store.at_most(x, y.hi - gap)
            store.at_least(y, x.lo + gap)
            return bool(x.hi < y.lo)
        if tie_fails:
            raise Unsatisfiable
        return True


class Sort(Native):
    def filter(self, store: Store) -> bool:
        xs, ys = self.args
        if xs and len(xs) == len(ys):
            store.work += 8 * len(xs)
            lows, highs = sorted(x.lo for x in xs), sorted(x.hi for x in xs)
            for y, lo, hi in zip(ys, lows, highs, strict=True):
                store.within(y, lo, hi)
            least, most = ys[0].lo, ys[-1].hi
            for x in xs:
                store.within(x, least, most)
        return False


class ArgExtreme(Native):
    def filter(self, store: Store) -> bool:
        xs, index, first = self.args
        store.within(index, first, first + len(xs) - 1)
        store.work += 4 * len(xs)
        greatest = self.name == "vcbls_arg_max"
        spans = [(x.lo, x.hi) if greatest else (-x.hi, -x.lo) for x in xs]
        # Ties go to the first place.
        best = max((lo, -place) for place, (lo, _) in enumerate(spans, first))
        for place, (_, hi) in enumerate(spans, first):
            if (hi, -place) < best:
                store.remove(index, place)
        return False


# Lowering


def _lower_lex(cx: Context, xs: Terms, ys: Terms, strict: bool) -> Meaning:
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


def _lower_sort(cx: Context, xs: Terms, ys: Terms) -> Meaning:
    if len(xs) != len(ys):
        return Meaning([FALSE])
    cx.nodes.reserve(len(xs) * len(xs).bit_length() ** 2 // 2)
    values = [cx.value(x) for x in xs]
    for i, j in _comparators(len(values)):
        pair = values[i], values[j]
        values[i], values[j] = cx.nodes.minimum(pair), cx.nodes.maximum(pair)
    return Meaning(results=list(zip(ys, values, strict=True)))


def _lower_arg_extreme(cx: Context, xs: Terms, place: Term, first: int, sign: int) -> Meaning:
    """Scaling by n leaves room to break ties by place; what was added then tells the place."""
    if not xs:
        return Meaning([FALSE])
    nodes, n = cx.nodes, len(xs)
    values: list[Expr] = [cx.value(x).scaled(sign) for x in xs]
    marked = nodes.maximum([value.scaled(n, -k) for k, value in enumerate(values)])
    offset = nodes.shaped(weighted(((n, nodes.maximum(values)), (-1, marked))), 0, n - 1)
    return Meaning(results=[(place, offset.shifted(first))])


_PAIR = "var int[], var int[]"

PREDICATES = (
    Predicate("vcbls_lex_less", _PAIR, Lexicographic, partial(_lower_lex, strict=True)),
    Predicate("vcbls_lex_lesseq", _PAIR, Lexicographic, partial(_lower_lex, strict=False)),
    Predicate(
        "vcbls_sort", _PAIR, Sort, _lower_sort, rule=same_length(0, 1), functions=result_at(1)
    ),
    *(
        Predicate(
            name,
            "var int[], var int, int",
            ArgExtreme,
            partial(_lower_arg_extreme, sign=sign),
            rule=not_empty(0),
            functions=result_at(1),
        )
        for name, sign in (("vcbls_arg_max", 1), ("vcbls_arg_min", -1))
    ),
)
