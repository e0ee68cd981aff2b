"""What `vcbls_violation` means, in Python integers. It shares no code with the expansion."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, pairwise
from typing import Any, NamedTuple

from vcbls.check.builtins import Ints
from vcbls.model.domain import Domain
from vcbls.model.model import Constraint, Soft, Term, Var


class _Distance(NamedTuple):
    """How far a formula is from being true, and from being false. Exactly one is 0."""

    true: int
    false: int

    def __invert__(self) -> _Distance:
        return _Distance(self.false, self.true)


def _all(parts: Sequence[_Distance]) -> _Distance:
    return _Distance(sum(p.true for p in parts), min((p.false for p in parts), default=1))


def _any(parts: Sequence[_Distance]) -> _Distance:
    return ~_all([~part for part in parts])


def _same(p: _Distance, q: _Distance) -> _Distance:
    return _Distance(
        min(p.true + q.true, p.false + q.false), min(p.true + q.false, p.false + q.true)
    )


_CONNECTIVES: dict[str, Callable[..., _Distance]] = {
    "array_bool_and": _all,
    "array_bool_or": _any,
    "bool_and": lambda p, q: _all([p, q]),
    "bool_or": lambda p, q: _any([p, q]),
    "bool_clause_reif": lambda ps, qs: _any([*ps, *(~q for q in qs)]),
    "bool_le_reif": lambda p, q: _any([~p, q]),
    "bool_lt_reif": lambda p, q: _all([~p, q]),
    "bool_eq_reif": _same,
    "bool_xor": lambda p, q: ~_same(p, q),
    "bool_not": lambda p: ~p,
    "bool_eq": lambda p: p,
}


def _at_most(a: int, b: int) -> _Distance:
    return _Distance(max(a - b, 0), max(b - a + 1, 0))


def _equal(a: int, b: int) -> _Distance:
    return _Distance(abs(a - b), int(a == b))


def _dot(coefficients: Ints, xs: Ints) -> int:
    return sum(a * x for a, x in zip(coefficients, xs, strict=True))


_COMPARISONS: dict[str, Callable[..., _Distance]] = {
    "int_le_reif": _at_most,
    "int_lt_reif": lambda a, b: _at_most(a + 1, b),
    "int_eq_reif": _equal,
    "int_ne_reif": lambda a, b: ~_equal(a, b),
    "int_lin_le_reif": lambda cs, xs, c: _at_most(_dot(cs, xs), c),
    "int_lin_eq_reif": lambda cs, xs, c: _equal(_dot(cs, xs), c),
    "int_lin_ne_reif": lambda cs, xs, c: ~_equal(_dot(cs, xs), c),
}


def _outside(x: int, lo: int, hi: int) -> int:
    return max(lo - x, x - hi, 0)


def _repeats(xs: Ints, *_: object) -> int:
    return len(xs) - len(set(xs))


def _overlap(*axes: tuple[Ints, Ints]) -> int:
    total = 0
    for pair in combinations(range(len(axes[0][0])), 2):
        shared = 1
        for starts, sizes in axes:
            end = min(starts[k] + sizes[k] for k in pair)
            shared *= max(end - max(starts[k] for k in pair), 0)
        total += shared
    return total


def _overload(starts: Ints, durations: Ints, demands: Ints, capacity: int) -> int:
    tasks = [task for task in zip(starts, durations, demands, strict=True) if task[1] > 0]
    loads = (sum(r for s, d, r in tasks if s <= time < s + d) for time, _, _ in tasks)
    return sum(max(load - capacity, 0) for load in loads)


def _from_table(xs: Ints, rows: Ints) -> int:
    tuples = zip(*[iter(rows)] * len(xs), strict=True)
    return min((sum(x != v for x, v in zip(xs, row, strict=True)) for row in tuples), default=0)


def _from_language(xs: Ints, _: int, symbols: int, targets: Ints, start: int, final: Domain) -> int:
    changes = {start: 0}  # the fewest that lead to each state
    for x in xs:
        before, changes = changes, {}
        for state, count in before.items():
            for symbol in range(1, symbols + 1):
                if target := targets[(state - 1) * symbols + symbol - 1]:
                    changes[target] = min(count + (x != symbol), changes.get(target, len(xs)))
    return min((count for state, count in changes.items() if state in final), default=0)


def _unmatched(f: Ints, g: Ints, f_first: int, g_first: int) -> int:
    return len(set(enumerate(f, f_first)) ^ {(i, j) for j, i in enumerate(g, g_first)})


def _apart(xs: Ints, ys: Ints) -> int:
    return sum(abs(x - y) for x, y in zip(xs, ys, strict=True))


def _misloaded(load: Ints, bins: Ints, weights: Ints, first: int) -> int:
    items = list(zip(bins, weights, strict=True))
    return _apart(load, [sum(w for b, w in items if b == first + k) for k in range(len(load))])


# Each counts only while its constraint is violated, and then as at least 1.
_MEASURES: dict[str, Callable[..., int]] = {
    "set_in_reif": lambda x, s: min((_outside(x, *span) for span in s.intervals), default=0),
    "vcbls_all_different_reif": _repeats,
    "vcbls_all_different_except_reif": lambda xs, s: _repeats([x for x in xs if x not in s]),
    "vcbls_circuit_reif": _repeats,
    "vcbls_subcircuit_reif": _repeats,
    "vcbls_inverse_reif": _unmatched,
    "vcbls_global_cardinality_low_up_reif": lambda xs, cover, low, up: sum(
        _outside(xs.count(v), lo, hi) for v, lo, hi in zip(cover, low, up, strict=True)
    ),
    "vcbls_bin_packing_load_reif": _misloaded,
    "vcbls_cumulative_reif": _overload,
    "vcbls_disjunctive_reif": lambda s, d: _overlap((s, d)),
    "vcbls_disjunctive_strict_reif": lambda s, d: _overlap((s, d)),
    "vcbls_diffn_reif": lambda x, y, dx, dy: _overlap((x, dx), (y, dy)),
    "vcbls_diffn_nonstrict_reif": lambda x, y, dx, dy: _overlap((x, dx), (y, dy)),
    "vcbls_table_reif": _from_table,
    "vcbls_regular_reif": _from_language,
    "vcbls_increasing_reif": lambda xs: sum(max(x - y, 0) for x, y in pairwise(xs)),
    "vcbls_strictly_increasing_reif": lambda xs: sum(max(x - y + 1, 0) for x, y in pairwise(xs)),
    "vcbls_sort_reif": lambda xs, ys: _apart(sorted(xs), ys),
}


def miscounted(soft: Soft, values: Sequence[Any]) -> Iterator[Constraint]:
    """The calls whose values are wrong, in an assignment that satisfies the constraints."""
    distances: dict[Term, _Distance] = {}

    def value(arg: Any) -> Any:
        if type(arg) is tuple:
            return [*map(value, arg)]
        return values[arg.index] if type(arg) is Var else arg

    def distance(arg: Any) -> Any:
        if type(arg) is tuple:
            return [*map(distance, arg)]
        return distances.get(arg) or _Distance(1 - value(arg), value(arg))

    def measure(var: Var, definition: Constraint) -> _Distance:
        name, args = definition.name, soft.operands(var)
        if name in _CONNECTIVES:
            return _CONNECTIVES[name](*map(distance, args))
        if name in _COMPARISONS:
            return _COMPARISONS[name](*map(value, args))
        if value(var) or (name == "set_in_reif" and type(args[1]) is Var):
            return distance(var)
        return _Distance(max(_MEASURES[name](*map(value, args)), 1), 0)

    for var, definition in soft.definitions.items():
        distances[var] = measure(var, definition)
    for formula, violation in soft.violations:
        if distance(formula).true != value(violation):
            yield Constraint("vcbls_violation", (formula, violation))
