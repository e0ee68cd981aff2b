"""The special case that tabu search solves: machines, precedences, windows and a makespan."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from vcbls.graph.graph import Ints
from vcbls.structures.reading.forms import FAR
from vcbls.structures.schedules.network import in_order
from vcbls.structures.schedules.problem import Problem, Schedule

_MOST_NEIGHBOURS = 4  # on one side of a task
_MOST_NODES = 1 << 15


@dataclass
class ShopForm:
    """Its tasks are those of the problem that use a machine. Its time begins at `origin`."""

    tasks: Ints  # [tasks] the problem's number for each
    lengths: Ints  # [tasks, machines] 0 where the machine cannot do the task
    modes: Ints  # [tasks, machines]
    places: Ints  # [tasks, machines] among the machine's uses
    release: Ints  # [tasks]
    tail: Ints  # [tasks] what must follow its end
    due: Ints  # [tasks] its latest end, or FAR if that is only the horizon
    gaps: dict[tuple[int, int], int]  # from the end of one task to the start of another
    origin: int
    idle: list[int]  # the problem's other tasks, in order. They start as early as they can


def shop_form(problem: Problem, first: Schedule) -> ShopForm | None:
    """`first` is some schedule. Windows that end far beyond it are only the horizon."""
    plain = (
        not (problem.calendars or problem.budgets or problem.sheet) and len(problem.charges) == 1
    )
    if not plain or problem.charges[0].fee or problem.tasks + len(problem.resources) >= _MOST_NODES:
        return None
    if not all(r.unary for r in problem.resources):
        return None
    usable, task_of = ~problem.barred, problem.task_of
    held = [
        (machine, place, *use)
        for machine, resource in enumerate(problem.resources)
        for place, use in enumerate(resource.uses)
        if usable[use.option]
    ]
    machine, place, option, offset, length, _ = np.array(held, np.int64).reshape(-1, 6).T
    uses = np.bincount(option, minlength=len(usable))
    busy = np.maximum.reduceat(uses, problem.first[:-1]) > 0
    if offset.any() or (uses != busy[task_of])[usable].any() or busy.sum() < 2:
        return None
    if any(
        len(tasks) > 1 and len(problem.modes(tasks[0])) > 1 for tasks in problem.sharing.values()
    ):
        return None
    if any(len(problem.modes(task)) > 1 for task in np.flatnonzero(~busy).tolist()):
        return None
    if (times := _times(problem, busy)) is None:
        return None
    release, tail, gaps, idle = times
    tasks = np.flatnonzero(busy)
    number = np.cumsum(busy) - 1
    lengths, modes, places = np.zeros((3, len(tasks), len(problem.resources)), np.int64)
    for k in np.argsort(-length).tolist():  # of two modes on one machine, the shorter stays
        cell = number[task_of[option[k]]], machine[k]
        lengths[cell], modes[cell] = length[k], option[k] - problem.first[task_of[option[k]]]
        places[cell] = place[k]
    gaps = _reduced(
        {(int(number[i]), int(number[j])): gap for (i, j), gap in gaps.items()}, lengths
    )
    ends = np.array(list(gaps), np.int64).reshape(-1, 2).T
    if max(np.bincount(side, minlength=1).max() for side in ends) > _MOST_NEIGHBOURS:
        return None
    release, tail = release[tasks], tail[tasks]
    # The time that must follow each task, however the machines are ordered.
    rest, shortest = tail.copy(), lengths.min(1, where=lengths > 0, initial=FAR)
    rank = np.argsort(in_order(problem, [0] * problem.tasks))[tasks].tolist()
    for i, j in sorted(gaps, key=lambda arc: -rank[arc[0]]):
        rest[i] = max(rest[i], gaps[i, j] + shortest[j] + rest[j])
    if rest.min() < -FAR // 2:
        return None
    horizons = (problem.hi + problem.span)[option] + rest[number[task_of[option]]]
    chosen = problem.first[tasks] + first.mode[tasks]
    makespan = (first.start[tasks] + problem.span[chosen] + rest).max()
    origin, tail = int(release.min()), np.maximum(tail - rest.min(), 0)
    due = np.full(len(tasks), FAR)
    binds = horizons < min(2 * makespan - origin, horizons.max() - (makespan - origin) // 20)
    np.minimum.at(
        due, number[task_of[option[binds]]], _latest_ends(problem)[option[binds]] - origin
    )
    return ShopForm(tasks, lengths, modes, places, release - origin, tail, due, gaps, origin, idle)


def _latest_ends(problem: Problem) -> Ints:
    """[options] an end that keeps the task within its window in every mode."""
    ends = np.where(problem.barred, FAR, problem.hi + problem.span)
    return np.minimum.reduceat(ends, problem.first[:-1])[problem.task_of]


def _times(
    problem: Problem, busy: np.ndarray
) -> tuple[Ints, Ints, dict[tuple[int, int], int], list[int]] | None:
    """Release dates, tails and gaps that are the same in all modes, with idle tasks bridged."""
    usable = [problem.first[task] + problem.modes(task) for task in range(problem.tasks)]
    span = problem.span
    release = np.array([problem.lo[options].min() for options in usable])
    if any(np.ptp(problem.lo[options]) for options in usable):
        return None
    tail = np.full(problem.tasks, -FAR)
    for task, slope, const in problem.charges[0].parts:
        modes = usable[task] - problem.first[task]
        after = const[modes] - span[usable[task]]
        if (slope[modes] != 1).any() or np.ptp(after):
            return None
        tail[task] = max(tail[task], after[0])
    into: dict[int, dict[int, int]] = defaultdict(dict)
    order = in_order(problem, [0] * problem.tasks)
    rank = np.argsort(order)
    for i, j, lag in problem.arcs:
        if lag.shape[0] > 1:
            lag = lag[usable[i] - problem.first[i]]
        if lag.shape[1] > 1:
            lag = lag[:, usable[j] - problem.first[j]]
        by_modes = lag - span[usable[i], None]
        if by_modes.min() < 0 or np.ptp(by_modes) or rank[i] > rank[j]:
            return None
        into[j][i] = int(by_modes.min())
    idle = [task for task in order if not busy[task]]
    for j in order:
        for i in [i for i in into[j] if not busy[i]]:
            gap = into[j].pop(i)
            release[j] = max(release[j], release[i] + gap)
            for k, more in into[i].items():
                into[j][k] = max(into[j].get(k, 0), more + gap)
        for i, gap in into[j].items() if not busy[j] and tail[j] > -FAR else ():
            tail[i] = max(tail[i], gap + tail[j])
    gaps = {(i, j): gap for j in order if busy[j] for i, gap in into[j].items()}
    return release, tail, gaps, idle


def _reduced(gaps: dict[tuple[int, int], int], lengths: Ints) -> dict[tuple[int, int], int]:
    """Without the arcs that a path of two ensures."""
    shortest = lengths.min(1, where=lengths > 0, initial=FAR).tolist()
    heads = defaultdict(list)
    for i, j in gaps:
        heads[i].append(j)
    return {
        (i, j): gap
        for (i, j), gap in gaps.items()
        if not any(gaps[i, k] + shortest[k] + gaps.get((k, j), -FAR) >= gap for k in heads[i])
    }
