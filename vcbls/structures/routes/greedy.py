"""First routes, by driving to the nearest customer that fits. They need no compiled kernel."""

from __future__ import annotations

import numpy as np

from vcbls.structures.routes.problem import Problem, Routes


def nearest_first(problem: Problem) -> Routes | None:
    """Routes that keep the upper bounds of every clock, or None if a customer is left over."""
    size, clocks = problem.customers, problem.clocks
    waiting, routes = ~problem.optional, []
    for start, end in problem.paths([[] for _ in range(problem.routes)]):
        route: list[int] = []
        tail, times = start, [clock.lo[start] for clock in clocks]
        able = problem.serves[:, start - size] & problem.allowed[:size, end]
        while True:
            fits = waiting & able & problem.allowed[tail, :size]
            effort, leaving = problem.cost[tail, :size].astype(float), []
            for clock, time in zip(clocks, times, strict=True):
                arrival = time + clock.step[tail, :size]
                leaving.append(np.maximum(arrival, clock.lo[:size]))
                fits &= arrival <= clock.hi[:size]
                fits &= leaving[-1] + clock.step[:size, end] <= clock.hi[end]
                effort += np.maximum(clock.lo[:size] - np.maximum(arrival, time), 0)  # waiting
            if not fits.any():
                break
            tail = int(np.where(fits, effort, np.inf).argmin())
            route.append(tail)
            waiting[tail], times = False, [time[tail] for time in leaving]
        if not problem.allowed[tail, end] or any(
            time + clock.step[tail, end] > clock.hi[end]
            for clock, time in zip(clocks, times, strict=True)
        ):
            return None
        routes.append(route)
    return None if waiting.any() else routes
