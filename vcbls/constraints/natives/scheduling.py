"""cumulative, disjunctive and diffn: tasks in time, and boxes in the plane."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import accumulate, combinations
from typing import NamedTuple

from vcbls.constraints.context import Context, Meaning
from vcbls.constraints.predicate import Named, Predicate, same_length
from vcbls.errors import VcblsError
from vcbls.graph.building.logic import FALSE, TRUE, Formula, at_least, at_most, exactly, negation
from vcbls.graph.building.nodes import Expr, total
from vcbls.model.domain import INF, Domain
from vcbls.model.model import Constraint, Term, Var
from vcbls.model.terms import Terms, domain_of
from vcbls.propagation.native import Native
from vcbls.propagation.store import Cell, Store, Unsatisfiable

SHORT_HORIZON = 400
"""Up to this many time points, a cumulative always has a row for each."""

# Propagation


def _time_table(store: Store, tasks: Sequence[tuple[Cell, int, int]], capacity: int) -> int:
    """Moves each (start, duration, demand) clear of the others' compulsory parts.

    Returns the peak of those parts.
    """
    store.work += 6 * len(tasks)
    windows = [(start.lo, start.hi) for start, _, _ in tasks]
    changes: defaultdict[int, int] = defaultdict(int)
    for (earliest, latest), (_, duration, demand) in zip(windows, tasks, strict=True):
        if latest < earliest + duration:
            changes[latest] += demand
            changes[earliest + duration] -= demand
    times = sorted(changes)
    heights = list(accumulate([changes[time] for time in times]))  # from each time to the next
    peak = max(heights, default=0)
    if peak > capacity:
        raise Unsatisfiable
    for (earliest, latest), (start, duration, demand) in zip(windows, tasks, strict=True):
        if earliest == latest or peak + demand <= capacity:
            continue
        room, own_end = capacity - demand, earliest + duration
        lo, hi = earliest, latest
        first = k = max(bisect_right(times, lo) - 1, 0)
        while k < len(times) - 1 and times[k] < lo + duration:
            if heights[k] > room and not latest <= times[k] < own_end:
                lo = times[k + 1]
            k += 1
        store.work += 10 + k - first
        first = k = min(bisect_left(times, hi + duration), len(times) - 1) - 1
        while k >= 0 and times[k + 1] > hi:
            if heights[k] > room and not latest <= times[k] < own_end:
                hi = times[k] - duration
            k -= 1
        store.work += first - k
        store.within(start, lo, hi)
    return peak


class Cumulative(Native):
    def filter(self, store: Store) -> bool:
        starts, durations, demands, capacity = self.args
        if any(cell.lo < 0 for cell in (*durations, *demands)):
            return False
        tasks = []
        for start, duration, demand in zip(starts, durations, demands, strict=True):
            if duration.lo:
                if demand.hi > capacity.hi:
                    store.at_most(demand, max(capacity.hi, 0))
                if demand.lo:
                    tasks.append((start, duration.lo, demand.lo))
        if tasks:
            peak = _time_table(store, tasks, capacity.hi)
            store.at_least(capacity, max(peak, *(demand for _, _, demand in tasks)))
        return bool(sum(demand.hi for demand in demands) <= capacity.lo)


class Disjunctive(Native):
    def filter(self, store: Store) -> bool:
        starts, durations = self.args
        pairs = zip(starts, durations, strict=True)
        _time_table(store, [(start, span.lo, 1) for start, span in pairs if span.lo > 0], 1)
        return False


class NoOverlap(Native):
    """Separates two boxes when only one way is left. The state is each box's bounds as seen."""

    def filter(self, store: Store) -> bool:
        boxes = list(zip(*self.args, strict=True))
        now = [(x.lo, x.hi, y.lo, y.hi, dx.lo, dy.lo) for x, y, dx, dy in boxes]
        seen = self.state or [None] * len(boxes)
        store.keep(self, now)
        store.work += 3 * len(boxes)
        solid = [i for i, bounds in enumerate(now) if bounds[4] > 0 and bounds[5] > 0]
        widest = max((now[i][4] for i in solid), default=0)
        tallest = max((now[i][5] for i in solid), default=0)
        for i in solid:
            x_lo, x_hi, y_lo, y_hi, width, height = now[i]
            # A box with this much play on both axes can pass on two sides of most others.
            if now[i] == seen[i] or (x_hi - x_lo >= 2 * widest and y_hi - y_lo >= 2 * tallest):
                continue
            store.work += 3 * len(solid)
            for j in solid:
                u_lo, u_hi, v_lo, v_hi, other_width, other_height = now[j]
                ways = (
                    x_lo + width <= u_hi,
                    u_lo + other_width <= x_hi,
                    y_lo + height <= v_hi,
                    v_lo + other_height <= y_hi,
                )
                if i != j and ways.count(True) < 2:
                    if True not in ways:
                        raise Unsatisfiable
                    axis, swapped = divmod(ways.index(True), 2)
                    before, after = (boxes[j], boxes[i]) if swapped else (boxes[i], boxes[j])
                    store.at_least(after[axis], before[axis].lo + before[axis + 2].lo)
                    store.at_most(before[axis], after[axis].hi - before[axis + 2].lo)
        return False


# Classification


def _projections(named: Named) -> Iterator[Constraint]:
    """Cumulatives that only project a diffn onto one axis, with every box within the capacity."""
    boxes = named["vcbls_diffn"] + named["vcbls_diffn_nonstrict"]
    if not boxes or not named["vcbls_cumulative"]:
        return
    sums = {c.defines: c.args for c in named["int_lin_eq"] if c.defines in c.args[1]}

    def expanded(terms: list[tuple[int, Term]]) -> tuple[frozenset[tuple[Var, int]], int]:
        coefs: dict[Var, int] = defaultdict(int)
        const = 0
        for coef, term in terms:
            if isinstance(term, int):
                const += coef * term
                continue
            coefs[term] += coef
            factors, xs, c = sums.get(term, ((), (), 0))
            if xs and abs(own := factors[xs.index(term)]) == 1:
                const += coef * own * c
                for factor, x in zip(factors, xs, strict=True):
                    coefs[x] -= coef * own * factor
        return frozenset(pair for pair in coefs.items() if pair[1]), const

    limits = {}
    for coefs, xs, c in (constraint.args for constraint in named["int_lin_le"]):
        form, const = expanded(list(zip(coefs, xs, strict=True)))
        limits[form] = c - const

    def fits(y: Term, height: Term, capacity: Term) -> bool:
        if domain_of(y).lo < 0 or domain_of(height).lo < 0:
            return False
        form, const = expanded([(1, y), (1, height), (-1, capacity)])
        largest = sum(max(coef * var.domain.lo, coef * var.domain.hi) for var, coef in form)
        by_domains = domain_of(y).hi + domain_of(height).hi <= domain_of(capacity).lo
        return by_domains or min(largest, limits.get(form, largest)) + const <= 0

    for cumulative in named["vcbls_cumulative"]:
        *tasks, capacity = cumulative.args
        wanted = list(zip(*tasks, strict=True))
        for x, y, dx, dy in (
            sides for c in boxes for sides in (c.args, [c.args[k] for k in (1, 0, 3, 2)])
        ):
            across = dict(zip(zip(x, dx, dy, strict=True), y, strict=True))
            if len(set(wanted)) == len(wanted) and all(
                task in across and fits(across[task], task[2], capacity) for task in wanted
            ):
                yield cumulative
                break


# Lowering


class _Extent(NamedTuple):
    """A task, or one side of a box. The bounds hold within the domains."""

    start: Expr
    length: Expr
    end: Expr
    earliest_start: int
    latest_start: int
    earliest_end: int
    latest_end: int


def _extent(cx: Context, start: Term, length: Term) -> _Extent:
    (lo, hi), (short, long) = cx.hull([start]), cx.hull([length])
    begin, size = cx.value(start), cx.value(length)
    return _Extent(begin, size, total((begin, size)), lo, hi, lo + short, hi + long)


def _precedes(cx: Context, a: _Extent, b: _Extent) -> Formula:
    if a.latest_end <= b.earliest_start:
        return TRUE
    return FALSE if a.earliest_end > b.latest_start else cx.logic.less_equal(a.end, b.start)


def _apart(cx: Context, a: _Extent, b: _Extent) -> list[Formula]:
    if a.latest_end <= b.earliest_start or b.latest_end <= a.earliest_start:
        return [TRUE]
    if a.length.terms or b.length.terms or a.length.const + b.length.const < 2:
        return [_precedes(cx, a, b), _precedes(cx, b, a)]
    delays = Domain(((-INF, -b.length.const), (a.length.const, INF)))
    return [cx.logic.test(b.start.minus(a.start), delays)]


def _separated(
    cx: Context, axes: list[tuple[Terms, Terms]], excuses: list[list[Formula]]
) -> list[Formula]:
    """For each pair, that one comes before the other along some axis, or has an excuse."""
    count = len(axes[0][0])
    cx.nodes.reserve(count * count // 2)
    boxes = [[_extent(cx, starts[k], sizes[k]) for starts, sizes in axes] for k in range(count)]
    pairs = []
    for i, j in combinations(range(count), 2):
        ways = excuses[i] + excuses[j]
        for a, b in zip(boxes[i], boxes[j], strict=True):
            ways += _apart(cx, a, b)
        pairs.append(ways[0] if len(ways) == 1 else cx.logic.any_of(ways))
    return pairs


def _empty(cx: Context, sizes: list[Terms], strict: bool) -> list[list[Formula]]:
    boxes = zip(*sizes, strict=True)
    return [
        [cx.within(side, exactly(0), False) for side in box if not strict and 0 in domain_of(side)]
        for box in boxes
    ]


def _lower_disjunctive(cx: Context, starts: Terms, durations: Terms, strict: bool) -> Meaning:
    natural = [cx.within(duration, at_least(0)) for duration in durations]
    return Meaning(natural + _separated(cx, [(starts, durations)], _empty(cx, [durations], strict)))


def _lower_diffn(cx: Context, x: Terms, y: Terms, dx: Terms, dy: Terms, strict: bool) -> Meaning:
    return Meaning(_separated(cx, [(x, dx), (y, dy)], _empty(cx, [dx, dy], strict)))


def _lower_cumulative(
    cx: Context, starts: Terms, durations: Terms, demands: Terms, capacity: Term
) -> Meaning:
    for demand in demands:
        if domain_of(demand).lo < 0:
            what = f"the variable {demand.name}" if isinstance(demand, Var) else demand
            raise VcblsError(f"a demand of a cumulative constraint may be negative: {what}")
    conditions = [cx.within(capacity, at_least(0))] if starts else []
    tasks = [
        (_extent(cx, start, duration), cx.value(demand))
        for start, duration, demand in zip(starts, durations, demands, strict=True)
        if domain_of(duration).hi > 0 and domain_of(demand).hi > 0
    ]
    if not tasks:
        return Meaning(conditions)
    first = min(task.earliest_start for task, _ in tasks)
    horizon = max(max(task.latest_end for task, _ in tasks) - first, 0)
    work = sum(task.latest_end - task.latest_start for task, _ in tasks)
    pairs = len(tasks) ** 2
    # Moving a task touches a bin per unit of its length, or else two nodes per other task.
    if horizon <= SHORT_HORIZON or (horizon <= pairs and work <= pairs):
        items = [(task.start, demand, task.length) for task, demand in tasks]
        loads = cx.nodes.histogram(items, first, horizon)
    elif _exclusive(demands, capacity):
        return Meaning(conditions + _one_at_a_time(cx, starts, durations, demands, capacity))
    else:
        cx.nodes.reserve(pairs)
        loads = [_load_at_start(cx, task, tasks) for task, _ in tasks]
    limit = cx.value(capacity)
    return Meaning(conditions + [cx.logic.less_equal(load, limit) for load in loads])


def _exclusive(demands: Terms, capacity: Term) -> bool:
    """Whether any two tasks that use the resource at all would overload it."""
    least = sorted(max(d.lo, 1) for d in map(domain_of, demands) if d.hi > 0)
    return len(least) > 1 and least[0] + least[1] > domain_of(capacity).hi


def _one_at_a_time(
    cx: Context, starts: Terms, durations: Terms, demands: Terms, capacity: Term
) -> list[Formula]:
    logic = cx.logic
    idle = [
        [cx.within(duration, at_most(0)), cx.within(demand, at_most(0))]
        for duration, demand in zip(durations, demands, strict=True)
    ]
    fits = [
        logic.any_of((ways[0], logic.less_equal(cx.value(demand), cx.value(capacity))))
        for ways, demand in zip(idle, demands, strict=True)
    ]
    return fits + _separated(cx, [(starts, durations)], idle)


def _load_at_start(cx: Context, task: _Extent, tasks: list[tuple[_Extent, Expr]]) -> Expr:
    logic = cx.logic
    parts = []
    for other, demand in tasks:
        if other.earliest_start <= task.latest_start and task.earliest_start < other.latest_end:
            delay = task.start.minus(other.start)
            if other.length.terms:
                over = logic.test(other.end.minus(task.start), at_most(0))
                running = logic.all_of((logic.test(delay, at_least(0)), negation(over)))
            else:
                running = logic.test(delay, Domain.range(0, other.length.const - 1))
            parts.append(cx.nodes.product(logic.truth(running), demand))
    return total(parts)


_TASKS, _BOXES = "var int[], var int[]", "var int[], var int[], var int[], var int[]"

PREDICATES = (
    Predicate(
        "vcbls_cumulative",
        "var int[], var int[], var int[], var int",
        Cumulative,
        _lower_cumulative,
        rule=same_length(0, 1, 2),
        capacity=3,
        redundant=_projections,
    ),
    *(
        Predicate(
            name,
            _TASKS,
            Disjunctive,
            partial(_lower_disjunctive, strict=strict),
            rule=same_length(0, 1),
        )
        for name, strict in (("vcbls_disjunctive", False), ("vcbls_disjunctive_strict", True))
    ),
    *(
        Predicate(
            name,
            _BOXES,
            NoOverlap,
            partial(_lower_diffn, strict=strict),
            rule=same_length(0, 1, 2, 3),
        )
        for name, strict in (("vcbls_diffn_nonstrict", False), ("vcbls_diffn", True))
    ),
)
