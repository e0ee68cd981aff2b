"""count, among, global_cardinality, nvalue and bin_packing_load: how often values occur."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from random import Random

from vcbls.constraints.context import Context, Meaning
from vcbls.constraints.predicate import Claim, Named, Predicate, result_at, same_length
from vcbls.constraints.roles import Derived, Implicit
from vcbls.graph import witnesses
from vcbls.graph.building.logic import at_most, negation
from vcbls.graph.building.nodes import ONE, ZERO, Expr, total, weighted
from vcbls.model.domain import Domain
from vcbls.model.model import Constraint, Term, Var
from vcbls.model.terms import Terms, variables_in
from vcbls.propagation.native import Native
from vcbls.propagation.store import Cell, Store, Unsatisfiable

_PAIRS = 4  # up to so many terms, comparing them in pairs costs less than a histogram

# Propagation


def _settle(
    store: Store, value: int, sure: int, maybe: Sequence[Cell], least: int, most: int
) -> None:
    """Keeps the occurrences of a value within least..most: `sure`, and some of `maybe`."""
    if sure > most or sure + len(maybe) < least:
        raise Unsatisfiable
    if sure == most:
        for cell in maybe:
            store.remove(cell, value)
    elif sure + len(maybe) == least:
        for cell in maybe:
            store.fix(cell, value)


def _tally(
    store: Store, cells: Sequence[Cell], values: Sequence[int]
) -> tuple[Counter[int], dict[int, list[Cell]]]:
    """For each of the sorted values: how many cells have it, and which open cells may."""
    sure = Counter([cell.lo for cell in cells if cell.lo == cell.hi])
    maybe: dict[int, list[Cell]] = {value: [] for value in values}
    store.work += len(cells) + 6 * len(values)
    for cell in cells:
        if cell.lo != cell.hi:
            for lo, hi in cell.domain().intervals:
                reached = values[bisect_left(values, lo) : bisect_right(values, hi)]
                store.work += 6 + len(reached) // 2
                for value in reached:
                    maybe[value].append(cell)
    return sure, maybe


class Count(Native):
    wakes_on = "domains"

    def filter(self, store: Store) -> bool:
        cells, target, total = self.args
        if target.lo != target.hi:
            store.within(total, 0, len(cells))
            return False
        value = target.lo
        store.work += 2 * len(cells)
        holders = [cell for cell in cells if value in cell]
        maybe = [cell for cell in holders if cell.lo != cell.hi]
        sure = len(holders) - len(maybe)
        store.within(total, sure, len(holders))
        _settle(store, value, sure, maybe, total.lo, total.hi)
        return not maybe


class Among(Native):
    wakes_on = "domains"

    def filter(self, store: Store) -> bool:
        total, cells, counted = self.args
        sure, maybe = 0, []
        for cell in cells:
            if cell.lo == cell.hi:
                sure += cell.lo in counted
                continue
            store.work += 15
            domain = cell.domain()
            inside = domain & counted
            if inside == domain:
                sure += 1
            elif inside:
                maybe.append(cell)
        store.within(total, sure, sure + len(maybe))
        if total.hi == sure:
            for cell in maybe:
                store.restrict(cell, cell.domain() - counted)
        elif total.lo == sure + len(maybe):
            for cell in maybe:
                store.restrict(cell, counted)
        return not maybe


class Cardinality(Native):
    wakes_on = "domains"

    def filter(self, store: Store) -> bool:
        cells, cover, counts = self.args
        sure, maybe = _tally(store, cells, sorted(set(cover)))
        for value, count in zip(cover, counts, strict=True):
            store.within(count, sure[value], sure[value] + len(maybe[value]))
            _settle(store, value, sure[value], maybe[value], count.lo, count.hi)
        return False


class CardinalityBounds(Native):
    wakes_on = "domains"

    def filter(self, store: Store) -> bool:
        cells, cover, lows, ups = self.args
        sure, maybe = _tally(store, cells, sorted(set(cover)))
        entailed = True
        for value, low, up in zip(cover, lows, ups, strict=True):
            _settle(store, value, sure[value], maybe[value], low, up)
            entailed = entailed and low <= sure[value] and sure[value] + len(maybe[value]) <= up
        return entailed


class NumValues(Native):
    def filter(self, store: Store) -> bool:
        total, cells = self.args
        used = {cell.lo for cell in cells if cell.lo == cell.hi}
        rest = [cell for cell in cells if cell.lo != cell.hi]
        store.work += 2 * len(cells)
        if cells:
            width = max(cell.hi for cell in cells) - min(cell.lo for cell in cells) + 1
            store.within(total, max(len(used), 1), min(len(used) + len(rest), width))
        if total.hi == len(used):
            allowed = Domain.of(used)
            for cell in rest:
                store.restrict(cell, allowed)
        return False


class BinLoads(Native):
    wakes_on = "domains"

    def filter(self, store: Store) -> bool:
        loads, bins, weights, first = self.args
        if min(weights, default=0) < 0:
            return False
        sure, possible = [0] * len(loads), [0] * len(loads)
        loose = []
        for cell, weight in zip(bins, weights, strict=True):
            store.within(cell, first, first + len(loads) - 1)
            places = cell.values()
            store.work += 4 + 2 * len(places)
            for place in places:
                possible[place - first] += weight
            if len(places) == 1:
                sure[places[0] - first] += weight
            else:
                loose.append((cell, weight, places))
        for load, least, most in zip(loads, sure, possible, strict=True):
            store.within(load, least, most)
        rise = sum(weights) - sum(load.lo for load in loads)
        fall = sum(load.hi for load in loads) - sum(weights)
        for load in loads:
            store.within(load, load.hi - fall, load.lo + rise)
        for cell, weight, places in loose:
            for place in places:
                load = loads[place - first]
                if sure[place - first] + weight > load.hi:
                    store.remove(cell, place)
                elif possible[place - first] - weight < load.lo:
                    store.fix(cell, place)
        return False


# Classification


def counted_group(
    constraint: Constraint,
    terms: tuple[Term, ...],
    bounds: Iterable[tuple[int, int, int]],
    most: int,
) -> Implicit | None:
    """Keeps each (value, least, most) of `bounds`; other values occur at most `most` times."""
    variables = variables_in(terms)
    domains = [var.domain for var in variables]
    limits: dict[int, tuple[int, int]] = {}
    for value, least, top in bounds:
        old = limits.get(value, (0, len(terms)))
        limits[value] = (max(least, old[0]), min(top, old[1]))
    for value, used in Counter(term for term in terms if not isinstance(term, Var)).items():
        least, top = limits.get(value, (0, most))
        limits[value] = (max(least - used, 0), top - used)
    union = Domain.merge(interval for domain in set(domains) for interval in domain.intervals)
    counts = tuple(
        (value, least, top)
        for value, (least, top) in sorted(limits.items())
        if value in union or not least <= 0 <= top
    )
    witness = witnesses.cardinality(domains, counts, most, [None] * len(domains), Random(0))
    if witness is None:
        return None
    return Implicit(constraint, "cardinality", variables, tuple(witness), counts=counts, most=most)


def _exact_group(constraint: Constraint, xs: Terms) -> Implicit | None:
    _, cover, counts = constraint.args
    if variables_in(counts) or sum(counts) > len(xs):
        return None
    return counted_group(constraint, xs, zip(cover, counts, counts, strict=True), len(xs))


def _bounded_group(constraint: Constraint, xs: Terms) -> Implicit | None:
    return counted_group(constraint, xs, zip(*constraint.args[1:], strict=True), len(xs))


def _fixed_counts(named: Named) -> Iterator[Derived]:
    """Fixed counts of several constants in one array."""
    counts = defaultdict(list)
    for constraint in named["vcbls_count"]:
        xs, value, n = constraint.args
        if isinstance(value, int) and isinstance(n, int):
            counts[xs].append(constraint)
    for xs, found in counts.items():
        if len(found) > 1:
            cover, fixed = (tuple(c.args[k] for c in found) for k in (1, 2))
            yield Derived.of(
                "vcbls_global_cardinality_low_up", (xs, cover, fixed, fixed), found[0], found
            )


# Lowering


def occurrences(cx: Context, xs: Terms) -> dict[int, Expr] | None:
    """The count of each possible value; None if there would be more bins than pairs."""
    if len(xs) <= _PAIRS:
        return None
    lo, hi = cx.hull(xs)
    if hi - lo > max(len(xs) ** 2, 16 * len(xs)):
        cx.nodes.reserve(len(xs) ** 2 // 2)
        return None
    bins = cx.nodes.histogram([(cx.value(x), ONE) for x in xs], lo, hi - lo + 1)
    return dict(enumerate(bins, lo))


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


def _lower_cardinality(cx: Context, xs: Terms, cover: tuple[int, ...], counts: Terms) -> Meaning:
    actual = loads(cx, xs, [1] * len(xs), cover)
    # The standard decomposition bounds the sum, which matters only if the cover repeats a value.
    repeats = len(set(cover)) < len(cover)
    conditions = [cx.logic.test(total(actual), at_most(len(xs)))] if repeats else []
    return Meaning(conditions, list(zip(counts, actual, strict=True)))


def _lower_cardinality_bounds(
    cx: Context, xs: Terms, cover: tuple[int, ...], low: tuple[int, ...], up: tuple[int, ...]
) -> Meaning:
    bounded = zip(loads(cx, xs, [1] * len(xs), cover), low, up, strict=True)
    return Meaning([cx.logic.test(count, Domain.range(lo, hi)) for count, lo, hi in bounded])


def _lower_count(cx: Context, xs: Terms, value: Term, n: Term) -> Meaning:
    """Counts of constants over one array are merged into a histogram later, if that pays."""
    if isinstance(value, int):
        hits = [cx.equals(x, value) for x in xs]
    else:
        hits = [cx.logic.truth(cx.logic.equal(cx.value(x), cx.value(value))) for x in xs]
    return Meaning(results=[(n, cx.nodes.compact(total(hits)))])


def _lower_among(cx: Context, n: Term, xs: Terms, values: Domain) -> Meaning:
    hits = [cx.logic.truth(cx.within(x, values)) for x in xs]
    return Meaning(results=[(n, cx.nodes.compact(total(hits)))])


def _lower_nvalue(cx: Context, n: Term, xs: Terms) -> Meaning:
    logic = cx.logic
    counts = occurrences(cx, xs)
    if counts is not None:
        firsts = [cx.nodes.shaped(count, 0, 1) for count in counts.values()]
    else:
        values = [cx.value(x) for x in xs]
        firsts = [
            logic.truth(negation(logic.any_of([logic.equal(x, y) for y in values[:k]])))
            for k, x in enumerate(values)
        ]
    return Meaning(results=[(n, cx.nodes.shaped(total(firsts), min(len(xs), 1), len(xs)))])


def _lower_bin_packing(
    cx: Context, load: Terms, bins: Terms, weights: tuple[int, ...], first: int
) -> Meaning:
    places = range(first, first + len(load))
    conditions = [cx.within(x, Domain.range(first, places.stop - 1)) for x in bins]
    return Meaning(conditions, list(zip(load, loads(cx, bins, weights, places), strict=True)))


PREDICATES = (
    Predicate(
        "vcbls_global_cardinality",
        "var int[], int[], var int[]",
        Cardinality,
        _lower_cardinality,
        rule=same_length(1, 2),
        functions=result_at(2),
        claim=Claim(hardness=2, group=_exact_group),
    ),
    Predicate(
        "vcbls_global_cardinality_low_up",
        "var int[], int[], int[], int[]",
        CardinalityBounds,
        _lower_cardinality_bounds,
        rule=same_length(1, 2, 3),
        claim=Claim(hardness=2, group=_bounded_group),
        recognise=_fixed_counts,
    ),
    Predicate(
        "vcbls_count", "var int[], var int, var int", Count, _lower_count, functions=result_at(2)
    ),
    Predicate(
        "vcbls_among", "var int, var int[], set", Among, _lower_among, functions=result_at(0)
    ),
    Predicate(
        "vcbls_nvalue", "var int, var int[]", NumValues, _lower_nvalue, functions=result_at(0)
    ),
    Predicate(
        "vcbls_bin_packing_load",
        "var int[], var int[], int[], int",
        BinLoads,
        _lower_bin_packing,
        rule=same_length(1, 2),
        functions=result_at(0),
    ),
)
