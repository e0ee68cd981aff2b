"""A first schedule, task by task, for the time before a kernel is ready and to start it from."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from vcbls.graph.graph import Ints
from vcbls.structures.reading.forms import FAR
from vcbls.structures.schedules.network import in_order, tails
from vcbls.structures.schedules.problem import Arc, Problem, Resource, Schedule, Use, lag_of

_MODES_TRIED = 8  # the shortest
_THRIFT = 2  # how much more a mode's length counts than the wait for it


def urgent_first(problem: Problem, rng: np.random.Generator | None = None) -> list[int]:
    """By the latest start that deadlines and the longest path allow, with noise from `rng`."""
    tail = tails(problem)
    latest = np.minimum(
        np.maximum.reduceat(problem.hi, problem.first[:-1]), problem.hi.max() - tail
    )
    noise = 0 if rng is None else rng.random(problem.tasks) * problem.span.mean()
    return in_order(problem, (latest + noise).tolist())


def build(problem: Problem, order: Sequence[int], modes: Ints | None = None) -> Schedule:
    """Each task in turn starts as early as it can. Deadlines, maximal lags and budgets may fail.

    `modes` [tasks] holds -1 where the mode is to be chosen.
    """
    builder = _Builder(problem, np.full(problem.tasks, -1) if modes is None else modes.copy())
    for task in order:
        builder.place(task)
    return Schedule(builder.start, builder.mode)


class _Load:
    """A resource's load from each of some times until the next."""

    def __init__(self, resource: Resource) -> None:
        self.resource = resource
        self.times, self.loads = np.array([-FAR, FAR]), np.zeros(2, np.int64)
        self.ends: dict[int, int] = {}  # of the uses so far, on a machine with set-up times
        for reserved in resource.reserved:
            self.hold(*reserved)

    def earliest(self, k: int, use: Use, begin: int) -> int:
        if (setup := self.resource.setup) is not None:
            return max([begin, *(end + int(setup[j, k]) for j, end in self.ends.items())])
        at = int(self.times.searchsorted(begin, "right")) - 1
        full = at + np.flatnonzero(self.loads[at:-1] > self.resource.capacity - use.need)
        if not len(full) or self.times[full[0]] >= begin + use.length:
            return begin
        free = self.times[full + 1]
        return int(free[np.append(self.times[full[1:]] - free[:-1] >= use.length, True).argmax()])

    def hold(self, begin: int, end: int, need: int) -> None:
        places = []
        for time in (begin, end):
            at = int(self.times.searchsorted(time))
            if self.times[at] != time:
                self.times = np.concatenate([self.times[:at], [time], self.times[at:]])
                self.loads = np.concatenate([self.loads[:at], self.loads[at - 1 :]])
            places.append(at)
        self.loads[places[0] : places[1]] += need


class _Builder:
    def __init__(self, problem: Problem, mode: Ints) -> None:
        self.problem, self.mode = problem, mode
        self.start = problem.lo[problem.first[:-1]].copy()
        self.placed = np.zeros(problem.tasks, bool)
        self.into: dict[int, list[Arc]] = defaultdict(list)
        for arc in problem.arcs:
            self.into[arc.head].append(arc)
        self.uses: dict[int, list[tuple[_Load, int, Use]]] = defaultdict(list)
        for load in map(_Load, problem.resources):
            for k, use in enumerate(load.resource.uses):
                self.uses[use.option].append((load, k, use))
        sheet = problem.sheet
        self.across = (
            dict(zip(sheet.along.tolist(), sheet.across.tolist(), strict=True)) if sheet else {}
        )
        self.passive = set(self.across.values())
        self.boxes = np.zeros((0, 3), np.int64)  # the far end, and both sides
        # What a mode takes of all budgets, each as a share of what it leaves to choose.
        self.spending = np.zeros(len(problem.lo))
        for spent, limit in problem.budgets:
            least = np.minimum.reduceat(spent, problem.first[:-1])
            self.spending += (spent - least[problem.task_of]) / max(limit - least.sum(), 1)

    def place(self, task: int) -> None:
        if task in self.passive:
            self.mode[task] = max(self.mode[task], 0)
            return
        problem, first = self.problem, int(self.problem.first[task])
        modes = problem.modes(task) if self.mode[task] < 0 else self.mode[task : task + 1]
        modes = modes[np.argsort(problem.span[first + modes], kind="stable")]
        tried = []
        for mode in modes.tolist()[: _MODES_TRIED if np.ptp(problem.span[first + modes]) else 64]:
            self.mode[task], option = mode, first + mode
            start, side = self._earliest(task, option)
            end = start + _THRIFT * problem.span[option]
            tried.append(
                (start > problem.hi[option], self.spending[option], end, mode, start, side)
            )
        *_, mode, start, side = min(tried)
        self.mode[problem.sharing[problem.choice[task]]] = mode
        self.start[task], self.placed[task] = start, True
        for load, k, (_, offset, length, need) in self.uses[first + mode]:
            load.hold(start + offset, start + offset + length, need)
            load.ends[k] = start + offset + length
        if problem.sheet is not None and task in self.across:
            self.start[self.across[task]] = side
            length, breadth = (sizes[first + mode] for sizes in problem.sheet[2:])
            self.boxes = np.vstack([self.boxes, [start + length, side, side + breadth]])

    def _earliest(self, task: int, option: int) -> tuple[int, int]:
        """The start and, for a box, its place across the sheet."""
        problem, side = self.problem, 0
        start = int(problem.lo[option])
        for arc in self.into[task]:
            if self.placed[arc.tail]:
                start = max(start, int(self.start[arc.tail]) + lag_of(arc, self.mode))
        if problem.sheet is not None and task in self.across:
            other = self.across[task]
            own = problem.first[other] + self.mode[task] * (
                problem.choice[other] == problem.choice[task]
            )
            end, low, high = self.boxes.T
            sides = np.sort(np.append(high, problem.lo[own]).clip(problem.lo[own], problem.hi[own]))
            meets = (low < sides[:, None] + problem.sheet.breadth[option]) & (high > sides[:, None])
            starts = np.where(meets, end, start).max(1, initial=start)
            start, side = int(starts.min()), int(sides[starts.argmin()])
        closed, before = problem.calendars.get(option), None
        while start != before:
            before = start
            if closed is not None and start in closed:
                start = next(hi for _, hi in closed.intervals if hi >= start) + 1
            for load, k, use in self.uses[option]:
                start = load.earliest(k, use, start + use.offset) - use.offset
        return start, side
