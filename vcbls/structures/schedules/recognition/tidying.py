"""Bringing a problem that has been read to its simplest form."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

import numpy as np

from vcbls.model.domain import Domain
from vcbls.structures.reading.forms import FAR, Opaque
from vcbls.structures.schedules.network import distances
from vcbls.structures.schedules.problem import Problem
from vcbls.structures.schedules.recognition.machines import Conflict

_MOST_TASKS = 3000  # for a table of all distances
_MANY_MODES = 8
_NEARLY_ALL = 0.9  # of the horizon


def check_range(problem: Problem) -> None:
    """Raises `Opaque` if a time or a cost might come near the number that stands for no bound."""
    lags = sum(float(np.abs(arc.lag[arc.lag > -FAR]).max(initial=0)) for arc in problem.arcs)
    fixed = [
        abs(time) for r in problem.resources for reserved in r.reserved for time in reserved[:2]
    ]
    setups = sum(
        r.setup.max() * float(len(r.uses)) for r in problem.resources if r.setup is not None
    )
    offsets = sum(abs(use.offset) for resource in problem.resources for use in resource.uses)
    latest = max(np.abs(problem.lo).max(), np.abs(problem.hi).max(), *fixed)
    latest = float(latest) + np.abs(problem.span).sum(dtype=float) + lags + setups + offsets
    peaks = [
        (
            charge.weight,
            max(np.abs(p.slope).max() * latest + np.abs(p.const).max() for p in charge.parts),
        )
        for charge in problem.charges
        if charge.parts
    ]
    if latest > FAR // 64 or sum(weight * peak for weight, peak in peaks) > 1 << 62:
        raise Opaque


def drop_slack_arcs(problem: Problem, conflicts: list[Conflict]) -> None:
    """A big constant that switches an inequality off leaves a maximal lag of about the horizon.

    That binds only in the poorest schedules, which the checker would then refuse.
    """
    task = problem.task_of.tolist()
    apart = {(task[a], task[b]) for a, b, _, _ in conflicts}
    slack = -_NEARLY_ALL * (problem.hi.max() - problem.lo.min())
    problem.arcs = [
        arc
        for arc in problem.arcs
        if (min(arc[:2]), max(arc[:2])) not in apart or arc.lag.max() > slack
    ]


def drop_implied_arcs(problem: Problem) -> None:
    """Presolve makes odd arcs of the conflicts within a job, which its precedences ensure."""
    odd = [arc.lag.min() < 0 or arc.lag.shape[1] > 1 for arc in problem.arcs]
    if not any(odd) or problem.tasks > _MOST_TASKS:
        return
    firm = [arc for arc in problem.arcs if arc.lag.min() > 0]
    longest, leaving = distances(replace(problem, arcs=firm)), defaultdict(list)
    for arc in firm:
        leaving[arc.tail].append(arc)
    problem.arcs = [
        arc
        for arc, is_odd in zip(problem.arcs, odd, strict=True)
        if not is_odd
        or not any(
            step is not arc
            and (step.lag.min(1, keepdims=True) + longest[step.head, arc.head] >= arc.lag).all()
            for step in leaving[arc.tail]
        )
    ]


def close_windows(problem: Problem, closed: dict[int, list[tuple[int, int]]]) -> None:
    """Turns forbidden starts into windows and calendars, and bars the modes that have no room."""
    for resource in problem.resources:
        for option, offset, length, need in resource.uses:
            problem.barred[option] |= need > resource.capacity
            if resource.unary and resource.reserved:
                breaks = [
                    (a - offset - length + 1, b - offset - 1) for a, b, _ in resource.reserved
                ]
                closed.setdefault(option, []).extend(breaks)
        if resource.unary:
            resource.reserved = []
    for option, intervals in closed.items():
        window = Domain.range(int(problem.lo[option]), int(problem.hi[option]))
        if not (starts := window - Domain.merge(intervals)):
            problem.barred[option] = True
            continue
        problem.lo[option], problem.hi[option] = starts.lo, starts.hi
        if starts.has_holes:
            problem.calendars[option] = Domain.range(starts.lo, starts.hi) - starts
    for tasks in problem.sharing.values():
        barred = np.any([problem.barred[problem.options(task)] for task in tasks], 0)
        if barred.all():
            raise Opaque
        for task in tasks:
            problem.barred[problem.options(task)] = barred


def drop_wasteful_modes(problem: Problem, choice: int) -> None:
    """Bars a mode that only holds more resources than another, as a team with a spare member."""
    task, *others = problem.sharing[choice]
    own, modes = problem.options(task), problem.modes(task)
    if others or len(modes) < _MANY_MODES or problem.sheet or np.ptp(problem.span[own][modes]):
        return
    plain = [problem.lo[own], problem.hi[own], *(spent[own] for spent, _ in problem.budgets)]
    plain += [x for c in problem.charges for part in c.parts if part.task == task for x in part[1:]]
    lagged = any(arc[k] == task and arc.lag.shape[k] > 1 for arc in problem.arcs for k in (0, 1))
    dated = any(option in problem.calendars for option in range(own.start, own.stop))
    if lagged or dated or any(np.ptp(column[modes]) for column in plain):
        return
    bits: dict[tuple[int, ...], int] = {}
    held = [0] * (own.stop - own.start)
    for number, resource in enumerate(problem.resources):
        for option, *use in resource.uses:
            if own.start <= option < own.stop:
                key = (number, *use, option * (resource.setup is not None))
                held[option - own.start] |= 1 << bits.setdefault(key, len(bits))
    lean: list[int] = []
    for mode in sorted(modes.tolist(), key=lambda mode: held[mode].bit_count()):
        if any(other & held[mode] == other for other in lean):
            problem.barred[own.start + mode] = True
        else:
            lean.append(held[mode])
