"""increasing, strictly_increasing, lex_less, lex_lesseq, sort, arg_max and arg_min."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import accumulate, pairwise
from typing import NamedTuple

from vcbls.constraints.context import Context, Meaning
from vcbls.constraints.predicate import Claim, Predicate, not_empty, result_at, same_length
from vcbls.constraints.roles import Definition
from vcbls.graph.building.logic import FALSE
from vcbls.graph.building.nodes import TABLE_SPACE, ZERO, Expr, total, weighted
from vcbls.model.domain import Domain
from vcbls.model.model import Term, Var
from vcbls.model.terms import Terms, domain_of
from vcbls.propagation.native import Native
from vcbls.propagation.store import Store, Unsatisfiable

_STEPS = {"vcbls_increasing": 0, "vcbls_strictly_increasing": 1}
"""The least rise from each term to the next."""

# Propagation


class Increasing(Native):
    def filter(self, store: Store) -> bool:
        (xs,), step = self.args, _STEPS[self.name]
        if step and len(self.cells) < len(xs):
            raise Unsatisfiable  # the bounds of a repeated cell would creep for ever
        store.work += 3 * len(xs)
        pairs = list(pairwise(xs))
        for x, y in pairs:
            store.at_least(y, x.lo + step)
        for x, y in reversed(pairs):
            store.at_most(x, y.hi - step)
        return all(x is y or x.hi + step <= y.lo for x, y in pairs)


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


# Classification


class _Ladder(NamedTuple):
    """The variables of an increasing array, each at a *height* that never falls along it.

    The variable at place k has the value of rank `height + step * k` among `values`.
    """

    values: Domain
    heights: dict[Var, tuple[int, int]]  # the least and the greatest; neither falls along the array
    step: int

    @property
    def top(self) -> int:
        return self.values.size - 1 - self.step * (len(self.heights) - 1)


def _windows(spans: Sequence[tuple[int, int]], step: int) -> list[tuple[int, int]]:
    """What is left of each (least, greatest) if they rise by at least `step`."""
    lows = accumulate((lo for lo, _ in spans), lambda before, lo: max(lo, before + step))
    highs = accumulate((hi for _, hi in spans[::-1]), lambda after, hi: min(hi, after - step))
    return list(zip(lows, list(highs)[::-1], strict=True))


def _ladder(step: int, xs: Terms) -> _Ladder | None:
    """None unless the variables have the same holes, and much the same room."""
    windows = _windows([(d.lo, d.hi) for d in map(domain_of, xs)], step)
    narrowed = [domain_of(x) & Domain.range(*window) for x, window in zip(xs, windows, strict=True)]
    if not all(narrowed):
        return None
    # Within these domains the constants are in order, so only the variables are left.
    domains = {x: domain for x, domain in zip(xs, narrowed, strict=True) if isinstance(x, Var)}
    values = Domain.merge(span for domain in set(domains.values()) for span in domain.intervals)
    if values.has_holes and values.size * len(domains) > TABLE_SPACE:
        return None
    ranks = [(values.rank(domain.lo), values.rank(domain.hi)) for domain in domains.values()]
    if any(hi - lo >= d.size for (lo, hi), d in zip(ranks, domains.values(), strict=True)):
        return None
    heights = [(lo - step * k, hi - step * k) for k, (lo, hi) in enumerate(_windows(ranks, step))]
    ladder = _Ladder(values, dict(zip(domains, heights, strict=True)), step)
    # A variable rests while its height is out of its range, and such moves are wasted.
    roomy = all(2 * (hi - lo) >= ladder.top for lo, hi in heights)
    return ladder if ladder.top > 0 and roomy else None


def _has_ladder(step: int, xs: Terms) -> bool:
    return _ladder(step, xs) is not None


# Lowering


def _lower_increasing(step: int, cx: Context, xs: Terms) -> Meaning:
    pairs = pairwise(map(cx.value, xs))
    return Meaning([cx.logic.less_equal(x.shifted(step), y) for x, y in pairs])


def _solve_increasing(step: int, cx: Context, definition: Definition) -> Meaning:
    """The inputs are the gaps between the heights, from 0 to the top.

    They have a fixed sum, so a move hands part of one gap to another. That shifts the variables
    between the two, and keeps the order.
    """
    ladder = _ladder(step, definition.constraint.args[0])
    assert ladder is not None
    values, top = ladder.values, ladder.top
    ends = [None, *enumerate(ladder.heights), None]
    gaps = cx.shares(top, [partial(_gap, ladder, *pair) for pair in pairwise(ends)])
    table = list(values) if values.has_holes else None
    height, results = ZERO, []
    for k, (var, (lo, hi)) in enumerate(ladder.heights.items()):
        height = cx.nodes.shaped(total((height, gaps[k])), 0, top)
        rank = cx.nodes.shaped(height, lo, hi).shifted(step * k)
        results.append((var, cx.nodes.lookup(rank, table) if table else rank.shifted(values.lo)))
    return Meaning(results=results)


def _gap(
    ladder: _Ladder,
    below: tuple[int, Var] | None,
    above: tuple[int, Var] | None,
    known: Mapping[Var, int],
) -> int | None:
    """The rise between two (place, variable) pairs; None stands for an end of the ladder."""
    heights = [0, ladder.top]
    for side, end in enumerate((below, above)):
        if end is not None:
            place, var = end
            if var not in known:
                return None
            heights[side] = ladder.values.rank(known[var]) - ladder.step * place
    return heights[1] - heights[0]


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
    *(
        Predicate(
            name,
            "var int[]",
            Increasing,
            partial(_lower_increasing, step),
            solve=partial(_solve_increasing, step),
            claim=Claim(hardness=0, turn="late", decodable=partial(_has_ladder, step)),
        )
        for name, step in _STEPS.items()
    ),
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
