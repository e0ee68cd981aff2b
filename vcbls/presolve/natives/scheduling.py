"""cumulative, disjunctive and diffn."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Sequence
from itertools import accumulate

from vcbls.propagation.native import Native
from vcbls.propagation.store import Cell, Store, Unsatisfiable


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
