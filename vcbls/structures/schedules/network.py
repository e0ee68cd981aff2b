"""Orders and distances in the network of arcs."""

from __future__ import annotations

import heapq
from collections.abc import Sequence

import numpy as np

from vcbls.graph.graph import Ints
from vcbls.structures.reading.forms import FAR
from vcbls.structures.schedules.problem import Arc, Problem, least_lag


def leading(problem: Problem) -> list[Arc]:
    """The arcs whose heads cannot start before their tails. The others are maximal lags."""
    return [arc for arc in problem.arcs if least_lag(arc) >= 0]


def in_order(problem: Problem, keys: Sequence[float]) -> list[int]:
    """The tasks by their keys, but each after those that lead to it, as far as cycles allow."""
    heads: list[list[int]] = [[] for _ in range(problem.tasks)]
    waits = [0] * problem.tasks
    for tail, head, _ in leading(problem):
        heads[tail].append(head)
        waits[head] += 1
    ready = sorted((keys[task], task) for task in range(problem.tasks) if not waits[task])
    order: list[int] = []
    while len(order) < problem.tasks:
        if not ready:
            ready = [min((keys[task], task) for task, count in enumerate(waits) if count > 0)]
            waits[ready[0][1]] = 0
        order.append(heapq.heappop(ready)[1])
        for head in heads[order[-1]]:
            waits[head] -= 1
            if not waits[head]:
                heapq.heappush(ready, (keys[head], head))
    return order


def bound_together(problem: Problem) -> list[list[int]]:
    """The groups of tasks that maximal lags join."""
    group: dict[int, list[int]] = {}
    for arc in problem.arcs:
        if least_lag(arc) < 0:
            one, other = (group.setdefault(task, [task]) for task in arc[:2])
            if one is not other:
                one += other
                group.update(dict.fromkeys(other, one))
    return [tasks for task, tasks in group.items() if tasks[0] == task]


def by_groups(problem: Problem, starts: Ints) -> list[float]:
    """Keys that keep each of those groups together, where its earliest task is."""
    keys = starts.astype(float)
    for group in bound_together(problem):
        keys[group] = starts[group].min() + group[0] / problem.tasks
    return keys.tolist()  # type: ignore[no-any-return]


def _backwards(problem: Problem) -> list[Arc]:
    """The leading arcs, each after those that leave its head."""
    rank = np.argsort(in_order(problem, [0] * problem.tasks)).tolist()
    return sorted(leading(problem), key=lambda arc: -rank[arc.tail])


def descendants(problem: Problem) -> list[int]:
    """For each task, a bit for each that it leads to."""
    later = [0] * problem.tasks
    for tail, head, _ in _backwards(problem):
        later[tail] |= later[head] | 1 << head
    return later


def distances(problem: Problem) -> Ints:
    """[tasks, tasks] the longest path that holds in all modes and has no cycle, or far below 0."""
    rank = np.argsort(in_order(problem, [0] * problem.tasks))
    found = np.where(np.eye(problem.tasks, dtype=bool), 0, -FAR)
    for tail, head, lag in _backwards(problem):
        if rank[tail] < rank[head]:
            np.maximum(found[tail], lag.min() + found[head], out=found[tail])
    return found


def tails(problem: Problem) -> Ints:
    """[tasks] the least time from its start until all that it leads to has ended."""
    found = np.minimum.reduceat(problem.span, problem.first[:-1])
    for arc in _backwards(problem):
        found[arc.tail] = max(found[arc.tail], least_lag(arc) + found[arc.head])
    return found
