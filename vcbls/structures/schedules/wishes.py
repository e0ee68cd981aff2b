"""How far a task can move either way before its own charges may rise."""

from __future__ import annotations

import numpy as np

from vcbls.graph.graph import Ints
from vcbls.structures.reading.forms import FAR
from vcbls.structures.schedules.problem import Problem


def wishes(problem: Problem, watched: np.ndarray) -> tuple[Ints, Ints]:
    """[options] a start may fall to the first, and rise to the second, at no cost.

    A makespan sets no limit: no pass moves a task beyond the end of the schedule. What the rest
    makes of a `watched` [tasks] start is not known, so nothing delays it without need.
    """
    early = np.full(len(problem.lo), -FAR)
    late = np.where(watched[problem.task_of], -FAR, FAR)
    for charge in problem.charges:
        own: dict[int, list[tuple[Ints, Ints]]] = {}
        for task, slope, const in charge.parts:
            own.setdefault(task, []).append((slope, const))
        makespan = len(own) > 1 and len(problem.charges) == 1
        for task, lines in own.items():
            options = problem.options(task)
            floor = 0 * lines[0][0], np.full(len(lines[0][0]), charge.floor)
            for slope, const in lines:
                # Where it meets the lines that are less steep.
                rises, falls = np.full(len(slope), -FAR), np.full(len(slope), FAR)
                for other_slope, other in [floor, *lines]:
                    steeper = slope - other_slope
                    meets = (other - const) // np.where(steeper, steeper, 1)
                    rises = np.where(steeper > 0, np.maximum(rises, meets), rises)
                    falls = np.where(steeper < 0, np.minimum(falls, meets), falls)
                early[options] = np.maximum(early[options], np.where(slope < 0, falls, -FAR))
                if not makespan:
                    late[options] = np.minimum(late[options], np.where(slope > 0, rises, FAR))
    return early, late
