"""How far each global constraint is from holding. A measure is 0 whenever its constraint holds."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from itertools import combinations, pairwise

from vcbls.constraints.defining import Arithmetic
from vcbls.model.domain import INF, Domain
from vcbls.model.model import Term, Var
from vcbls.model.terms import Terms

Constants = tuple[int, ...]


def _outside(a: Arithmetic, x: Term, lo: int, hi: int) -> Term:
    below = [a.minus(lo, x)] if lo > -INF else []
    above = [a.minus(x, hi)] if hi < INF else []
    return a.most([*below, *above, 0])


def _from_set(a: Arithmetic, x: Term, values: Domain | Var) -> Term:
    if isinstance(values, Var):
        return 0
    return a.least([_outside(a, x, lo, hi) for lo, hi in values.intervals])


def _repeats(a: Arithmetic, xs: Terms, *_: object) -> Term:
    return a.minus(len(xs), a.distinct(xs))


def _repeats_except(a: Arithmetic, xs: Terms, excepted: Domain) -> Term:
    if not excepted:
        return _repeats(a, xs)
    # All excepted values become one, which is added so that it always counts once.
    one = 0 if 0 in excepted else min((x for span in excepted.intervals for x in span), key=abs)
    flags = [a.within(x, excepted) for x in xs]
    if excepted.size > 1:
        pairs = zip(xs, flags, strict=True)
        xs = tuple(a.minus(x, a.times(flag, a.minus(x, one))) for x, flag in pairs)
    return a.minus(len(xs) + 1, a.total([*flags, a.distinct((*xs, one))]))


def _unmatched(a: Arithmetic, f: Terms, g: Terms, f_first: int, g_first: int) -> Term:
    matched = (
        a.least([a.equals(x, j), a.equals(y, i)])
        for i, x in enumerate(f, f_first)
        for j, y in enumerate(g, g_first)
    )
    return a.linear(((-2, both) for both in matched), len(f) + len(g))


def _miscounted(a: Arithmetic, xs: Terms, cover: Constants, low: Constants, up: Constants) -> Term:
    counts = (a.total([a.equals(x, value) for x in xs]) for value in cover)
    return a.total([_outside(a, *each) for each in zip(counts, low, up, strict=True)])


def _apart(a: Arithmetic, xs: Iterable[Term], ys: Iterable[Term]) -> Term:
    return a.total([a.distance(x, y) for x, y in zip(xs, ys, strict=True)])


def _misloaded(a: Arithmetic, load: Terms, bins: Terms, weights: Constants, first: int) -> Term:
    places = range(first, first + len(load))
    actual = (a.linear(zip(weights, [a.equals(x, k) for x in bins], strict=True)) for k in places)
    return _apart(a, load, actual)


def _overload(a: Arithmetic, starts: Terms, lengths: Terms, demands: Terms, limit: Term) -> Term:
    ends = [a.total(task) for task in zip(starts, lengths, strict=True)]
    overloads = []
    for time, length in zip(starts, lengths, strict=True):
        load = [
            a.times(demand, a.excess(a.at_most(start, time), a.at_most(end, time)))
            for start, end, demand in zip(starts, ends, demands, strict=True)
        ]
        overloads.append(a.times(a.at_most(1, length), a.excess(a.total(load), limit)))
    return a.total(overloads)


def _shared_lengths(a: Arithmetic, starts: Terms, sizes: Terms) -> list[Term]:
    spans = [(start, a.total([start, size])) for start, size in zip(starts, sizes, strict=True)]
    return [a.excess(a.least([e, f]), a.most([s, t])) for (s, e), (t, f) in combinations(spans, 2)]


def _overlap(a: Arithmetic, starts: Terms, sizes: Terms) -> Term:
    return a.total(_shared_lengths(a, starts, sizes))


def _shared_area(a: Arithmetic, x: Terms, y: Terms, dx: Terms, dy: Terms) -> Term:
    return a.total([*map(a.times, _shared_lengths(a, x, dx), _shared_lengths(a, y, dy))])


def _from_table(a: Arithmetic, xs: Terms, rows: Constants) -> Term:
    tuples = zip(*[iter(rows)] * len(xs), strict=True)
    return a.least([a.linear([(-1, b) for b in map(a.equals, xs, t)], len(xs)) for t in tuples])


def _from_language(
    a: Arithmetic, xs: Terms, _: int, symbols: int, targets: Constants, start: int, final: Domain
) -> Term:
    changes: dict[int, Term] = {start: 0}  # the fewest that lead to each state
    for x in xs:
        ways: dict[int, list[Term]] = {}
        for state, count in changes.items():
            row = targets[(state - 1) * symbols : state * symbols]
            for target in sorted(set(row) - {0}):
                leading = Domain.of(k for k, to in enumerate(row, 1) if to == target)
                ways.setdefault(target, []).append(a.minus(count, a.within(x, leading), 1))
        changes = {state: a.least(counts) for state, counts in ways.items()}
    return a.least([count for state, count in changes.items() if state in final])


def _descents(a: Arithmetic, xs: Terms, gap: int) -> Term:
    return a.total([a.excess(x, y, gap) for x, y in pairwise(xs)])


MEASURES: dict[str, Callable[..., Term]] = {
    "set_in_reif": _from_set,
    "vcbls_all_different_reif": _repeats,
    "vcbls_all_different_except_reif": _repeats_except,
    "vcbls_circuit_reif": _repeats,
    "vcbls_subcircuit_reif": _repeats,
    "vcbls_inverse_reif": _unmatched,
    "vcbls_global_cardinality_low_up_reif": _miscounted,
    "vcbls_bin_packing_load_reif": _misloaded,
    "vcbls_cumulative_reif": _overload,
    "vcbls_disjunctive_reif": _overlap,
    "vcbls_disjunctive_strict_reif": _overlap,
    "vcbls_diffn_reif": _shared_area,
    "vcbls_diffn_nonstrict_reif": _shared_area,
    "vcbls_table_reif": _from_table,
    "vcbls_regular_reif": _from_language,
    "vcbls_increasing_reif": lambda a, xs: _descents(a, xs, 0),
    "vcbls_strictly_increasing_reif": lambda a, xs: _descents(a, xs, 1),
    "vcbls_sort_reif": lambda a, xs, ys: _apart(a, a.ordered(xs), ys),
}
