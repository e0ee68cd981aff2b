"""Tasks in time and boxes in the plane."""

from __future__ import annotations

from functools import partial
from itertools import combinations
from typing import NamedTuple

from vcbls.classify.classification import domain_of
from vcbls.constraints.context import Context, Meaning
from vcbls.errors import VcblsError
from vcbls.graph.building.logic import FALSE, TRUE, Formula, at_least, at_most, exactly, negation
from vcbls.graph.building.nodes import Expr, total
from vcbls.model.domain import INF, Domain
from vcbls.model.model import Term

Terms = tuple[Term, ...]

SHORT_HORIZON = 400
"""Up to this many time points, a cumulative always has a row for each."""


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


def _disjunctive(cx: Context, starts: Terms, durations: Terms, strict: bool) -> Meaning:
    natural = [cx.within(duration, at_least(0)) for duration in durations]
    return Meaning(natural + _separated(cx, [(starts, durations)], _empty(cx, [durations], strict)))


def _diffn(cx: Context, x: Terms, y: Terms, dx: Terms, dy: Terms, strict: bool) -> Meaning:
    return Meaning(_separated(cx, [(x, dx), (y, dy)], _empty(cx, [dx, dy], strict)))


disjunctive = partial(_disjunctive, strict=False)
disjunctive_strict = partial(_disjunctive, strict=True)
diffn = partial(_diffn, strict=True)
diffn_nonstrict = partial(_diffn, strict=False)


def cumulative(
    cx: Context, starts: Terms, durations: Terms, demands: Terms, capacity: Term
) -> Meaning:
    if any(domain_of(demand).lo < 0 for demand in demands):
        raise VcblsError("a demand of a cumulative constraint may be negative")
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
