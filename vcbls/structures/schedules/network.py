"""Orders and distances in the network of arcs."""

from __future__ import annotations

import heapq
from collections.abc import Sequence

import numpy as np

from vcbls.graph.graph import Ints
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


def tails(problem: Problem) -> Ints:
    """[tasks] the least time from its start until all that it leads to has ended."""
    found = np.minimum.reduceat(problem.span, problem.first[:-1])
    for arc in _backwards(problem):
        found[arc.tail] = max(found[arc.tail], least_lag(arc) + found[arc.head])
    return found
