"""Constraints on how often values occur: histograms, or pairs where the values lie far apart."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

from vcbls.classify.classification import always_distinct, domain_of
from vcbls.constraints.context import Context, Meaning
from vcbls.graph.building.logic import Formula, at_most, negation
from vcbls.graph.building.nodes import ONE, ZERO, Expr, total, weighted
from vcbls.model.domain import Domain
from vcbls.model.model import Term

Terms = tuple[Term, ...]

_PAIRS = 4  # up to so many terms, comparing them in pairs costs less than a histogram
_NOTHING = Domain(())


def _counts(cx: Context, xs: Terms) -> dict[int, Expr] | None:
    """The count of each possible value; None if there would be more bins than pairs."""
    if len(xs) <= _PAIRS:
        return None
    lo, hi = cx.hull(xs)
    if hi - lo > max(len(xs) ** 2, 16 * len(xs)):
        cx.nodes.reserve(len(xs) ** 2 // 2)
        return None
    bins = cx.nodes.histogram([(cx.value(x), ONE) for x in xs], lo, hi - lo + 1)
    return dict(enumerate(bins, lo))


def distinct(cx: Context, xs: Terms, excepted: Domain = _NOTHING) -> list[Formula]:
    logic = cx.logic
    if always_distinct(xs, cx.classification.permutation_of):
        return []
    counts = _counts(cx, xs)
    if counts is not None:
        once = at_most(1)
        return [logic.test(count, once) for value, count in counts.items() if value not in excepted]
    return [
        logic.any_of(
            (negation(logic.equal(cx.value(x), cx.value(y))), cx.within(x, excepted, False))
        )
        for x, y in combinations(xs, 2)
        if domain_of(x) & domain_of(y)
    ]


def all_different(cx: Context, xs: Terms, excepted: Domain = _NOTHING) -> Meaning:
    return Meaning(distinct(cx, xs, excepted))


def loads(cx: Context, xs: Terms, weights: Sequence[int], values: Sequence[int]) -> list[Expr]:
    """For each of the values, the weight of the terms that take it."""
    if len(values) > 2 and xs:
        lo, hi = cx.hull(xs)
        lo, hi = max(lo, min(values)), min(hi, max(values))
        if 0 <= hi - lo <= 8 * len(values):
            items = [(cx.value(x), Expr((), w)) for x, w in zip(xs, weights, strict=True)]
            bins = cx.nodes.histogram(items, lo, hi - lo + 1)
            return [bins[value - lo] if lo <= value <= hi else ZERO for value in values]
    cx.nodes.reserve(len(xs) * len(values))
    return [
        cx.nodes.compact(weighted(zip(weights, [cx.equals(x, value) for x in xs], strict=True)))
        for value in values
    ]


def cardinality(cx: Context, xs: Terms, cover: tuple[int, ...], counts: Terms) -> Meaning:
    actual = loads(cx, xs, [1] * len(xs), cover)
    # The standard decomposition bounds the sum, which matters only if the cover repeats a value.
    repeats = len(set(cover)) < len(cover)
    conditions = [cx.logic.test(total(actual), at_most(len(xs)))] if repeats else []
    return Meaning(conditions, list(zip(counts, actual, strict=True)))


def cardinality_bounds(
    cx: Context, xs: Terms, cover: tuple[int, ...], low: tuple[int, ...], up: tuple[int, ...]
) -> Meaning:
    bounded = zip(loads(cx, xs, [1] * len(xs), cover), low, up, strict=True)
    return Meaning([cx.logic.test(count, Domain.range(lo, hi)) for count, lo, hi in bounded])


def count(cx: Context, xs: Terms, value: Term, n: Term) -> Meaning:
    """Counts of constants over one array are merged into a histogram later, if that pays."""
    if isinstance(value, int):
        hits = [cx.equals(x, value) for x in xs]
    else:
        hits = [cx.logic.truth(cx.logic.equal(cx.value(x), cx.value(value))) for x in xs]
    return Meaning(results=[(n, cx.nodes.compact(total(hits)))])


def among(cx: Context, n: Term, xs: Terms, values: Domain) -> Meaning:
    hits = [cx.logic.truth(cx.within(x, values)) for x in xs]
    return Meaning(results=[(n, cx.nodes.compact(total(hits)))])


def nvalue(cx: Context, n: Term, xs: Terms) -> Meaning:
    logic = cx.logic
    counts = _counts(cx, xs)
    if counts is not None:
        firsts = [cx.nodes.shaped(count, 0, 1) for count in counts.values()]
    else:
        values = [cx.value(x) for x in xs]
        firsts = [
            logic.truth(negation(logic.any_of([logic.equal(x, y) for y in values[:k]])))
            for k, x in enumerate(values)
        ]
    return Meaning(results=[(n, cx.nodes.shaped(total(firsts), min(len(xs), 1), len(xs)))])


def bin_packing(
    cx: Context, load: Terms, bins: Terms, weights: tuple[int, ...], first: int
) -> Meaning:
    places = range(first, first + len(load))
    conditions = [cx.within(x, Domain.range(first, places.stop - 1)) for x in bins]
    return Meaning(conditions, list(zip(load, loads(cx, bins, weights, places), strict=True)))
