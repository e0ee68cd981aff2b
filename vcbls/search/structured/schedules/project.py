"""Laying out a scheduling problem for the search on a priority list."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence, Sized
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from vcbls.graph.graph import Ints
from vcbls.kernels.schedules.tables import (
    FAR,
    SEGMENT,
    Arcs,
    Cells,
    Charges,
    Options,
    Project,
    Tasks,
    Traits,
    Uses,
)
from vcbls.model.domain import Domain
from vcbls.search.structured.rest import lay_out_rest, padded, size_class
from vcbls.structures.schedules.network import bound_together, in_order
from vcbls.structures.schedules.problem import Problem, Resource, least_lag
from vcbls.structures.schedules.scheduling import Scheduling
from vcbls.structures.schedules.wishes import wishes

_MOSTLY_ONE = 1.2  # uses for each option
_RETRIES = 32
_MEMBERS, _CROWD = 32, 300  # with more tasks there is time for only one point
_WORD = 62  # bits of a pool
_Use = tuple[int, int, int, int, int]  # as in `Uses`


def column(values: ArrayLike, fill: int = 0) -> Ints:
    return padded(values, size_class(np.size(values) + 1, 1, 64), np.int64, fill)


def _columns(rows: Sequence[Sequence[int]], width: int) -> list[Ints]:
    return [column(values) for values in np.array(rows, np.int64).reshape(-1, width).T]


def _begins(lists: Sequence[Sized], start: int = 0) -> Ints:
    return start + np.cumsum([0, *map(len, lists)])


class Layout:
    def __init__(self, scheduling: Scheduling, gaps: bool = False) -> None:
        """With `gaps`, a task may take a gap on any machine that has no set-up times."""
        problem = self.problem = scheduling.problem
        self.room = size_class(problem.tasks + 1, 2, 32)
        self.option_room = max(size_class(len(problem.lo) + 1, 1, 64), self.room)
        across = np.full(problem.tasks, -1)
        if problem.sheet is not None:
            across[problem.sheet.along], across[problem.sheet.across] = problem.sheet.across, -2
        self.listed = across != -2
        early, late = wishes(problem, scheduling.watched)
        charged = {part.task for charge in problem.charges for part in charge.parts}
        sideways = not charged.isdisjoint(np.flatnonzero(~self.listed).tolist())
        pushing, holding = (
            bool((early > problem.lo).any()),
            bool(scheduling.watched.any() or sideways),
        )
        lines, pooled = _lines_and_pools(problem, gaps)
        self._lines = _Lines(lines)
        self._pools = _Pools(pooled, len(problem.lo) * bool(pooled and problem.calendars))
        mirrored = bool(pushing or pooled)
        retries = 0 if _orderly(problem, mirrored) else _RETRIES
        self._arcs = _ArcTables(problem, self.room)
        uses = self._pools.uses
        most = np.array(
            [2 * len(uses[k]) + len(self._lines.of(k, 0)) for k in range(len(problem.lo))]
        )
        most = np.maximum.reduceat(most, problem.first[:-1])
        records = int(most.sum() + retries * problem.tasks * most.max()) + self._pools.records
        self.traits = Traits(
            lines=bool(lines),
            setups=any(retries or line.setup is not None for line in lines),
            one_line=bool(lines) and self._lines.single,
            one_arc=bool(np.diff(self._arcs.begins).max() <= 1),
            pools=bool(pooled),
            calendars=bool(problem.calendars),
            boxes=problem.sheet is not None,
            choices=any(len(problem.modes(task)) > 1 for task in range(problem.tasks)),
            modal_lags=self._arcs.modal,
            retries=retries,
            pushing=pushing,
            holding=holding,
            mirrored=mirrored,
            members=_MEMBERS
            if _is_plain_project(problem) and not (retries or pushing or holding)
            else 1,
            segments=size_class(records + 1, 1, 64),
        )
        self.project = self._project(scheduling, across, early, late)
        self.cells = Cells.of(self.project, self.traits)
        self.project.empty[:] = self._pools.empty(self.cells.heap)

    def _project(self, scheduling: Scheduling, across: Ints, early: Ints, late: Ints) -> Project:
        problem, room = self.problem, self.room
        modes = [problem.modes(task) for task in range(problem.tasks)]
        modes = [
            m[np.argsort(problem.span[problem.first[t] + m], kind="stable")]
            for t, m in enumerate(modes)
        ]
        sibling = np.arange(room)
        for tasks in problem.sharing.values():
            sibling[tasks] = np.roll(tasks, 1)
        rank, ends = (
            np.argsort(in_order(problem, [0] * problem.tasks)),
            np.tile(np.arange(room), (2, 1)),
        )
        for group in bound_together(problem):
            ends[:, group] = [[max(group, key=rank.item)], [min(group, key=rank.item)]]
        options, uses, breaks = self._options(early, late)
        slots = [(task, -FAR) for task in range(problem.tasks)]
        entries = _begins([values for _, values in scheduling.columns])
        slots += [(t, entries[k] - problem.first[t]) for k, (t, _) in enumerate(scheduling.columns)]
        values = np.concatenate([[0][:0], *(values for _, values in scheduling.columns)])
        rest = bool(scheduling.remainder)
        spent = np.array([row for row, _ in problem.budgets]).reshape(-1, len(problem.lo))
        budgets = size_class(len(spent), 1, 2) if len(spent) else 0
        return Project(
            np.int64(self.listed.sum()),
            np.int64(problem.tasks),
            Tasks(
                self._arcs.begins,
                padded(problem.first, room, np.int64),
                padded(_begins(modes), room + 1, np.int64),
                sibling,
                padded(across, room, np.int64, -1),
                ends.ravel(),
                padded(scheduling.watched, room, np.int64),
            ),
            options,
            self._arcs.columns,
            uses,
            _charges(problem),
            lags=column(self._arcs.lags),
            modes=column(np.concatenate(modes)),
            setups=column(self._lines.setups),
            longest_setup=self._lines.longest,
            guards=padded(self._pools.guards, size_class(len(self._pools.guards), 1, 4), np.int64),
            empty=np.zeros((2, SEGMENT * self._pools.records), np.int64),
            breaks=breaks,
            spent=padded(spent, (budgets, self.option_room), np.int64),
            limits=padded([limit for _, limit in problem.budgets], budgets, np.int64),
            export_task=column([task for task, _ in slots] * rest),
            export_entry=column([entry for _, entry in slots] * rest, -FAR),
            export_values=column(values if rest else []),
            rest=lay_out_rest(scheduling.remainder) if rest else None,
        )

    def _options(self, early: Ints, late: Ints) -> tuple[Options, Uses, Ints]:
        problem, room = self.problem, self.option_room

        def one(values: ArrayLike, fill: int = 0) -> Ints:
            return padded(values, room, np.int64, fill)

        def two(forwards: ArrayLike, mirror: ArrayLike) -> Ints:
            return np.r_[one(forwards), one(mirror)]

        rows: list[_Use] = []
        begins = []
        for holders in (self._lines, self._pools):
            lists = [holders.of(option, side) for side in (0, 1) for option in range(room)]
            begins.append(_begins(lists, len(rows)))
            rows += [use for uses in lists for use in uses]
        breaks: list[tuple[int, int]] = []
        places: dict[Domain, int] = {}
        closed = np.zeros((2, 2 * room), np.int64)
        for option, calendar in problem.calendars.items():
            size = len(calendar.intervals)
            if calendar not in places:
                places[calendar] = len(breaks)
                breaks += calendar.intervals + calendar.mapped(-1, 0).intervals
            closed[:, option] = places[calendar], places[calendar] + size
            closed[:, room + option] = closed[:, option] + size
        none = len(self._lines.longest) - 1
        line = [uses[0][0] if (uses := self._lines.uses[k]) else none for k in range(room)]
        sides = problem.sheet[2:] if problem.sheet else ([], [])
        options = Options(
            two(problem.lo, -problem.hi),
            two(problem.hi, -problem.lo),
            two([], problem.span),
            two(early, -late),
            *begins,
            *closed,
            *(one(values) for values in (problem.span, line, ~problem.barred, *sides)),  # type: ignore[arg-type]
        )  # type: ignore[call-arg]
        return options, Uses(*_columns(rows, 5)), np.array(_columns(breaks, 2))


def _lines_and_pools(problem: Problem, gaps: bool) -> tuple[list[Resource], list[Resource]]:
    """On a line, a list is the order itself, and a move changes no more than it means to.

    A task that needs several resources at once would waste gaps there, so those are pooled.
    """
    held = [use.option for resource in problem.resources for use in resource.uses]
    simple = len(held) <= _MOSTLY_ONE * len(set(held)) and all(r.unary for r in problem.resources)
    simple = simple and not gaps
    lines = [r for r in problem.resources if simple or r.setup is not None]
    return lines, [r for r in problem.resources if not simple and r.setup is None]


def _is_plain_project(problem: Problem) -> bool:
    """Crossing pays on a makespan, which leaves a single list on a plateau, and not elsewhere."""
    fixed = (~problem.barred).sum() == problem.tasks and problem.sheet is None
    shared = not all(resource.unary for resource in problem.resources)
    return bool(fixed and shared and len(problem.charges) == 1 and problem.tasks < _CROWD)


def _orderly(problem: Problem, mirrored: bool) -> bool:
    """Whether the tasks, by their starts or by their ends, are in the order of all arcs."""
    rank = np.argsort(in_order(problem, [0] * problem.tasks))
    for tail, head, lag in problem.arcs:
        if rank[tail] > rank[head] or lag.min() < 0:
            return False
        if mirrored:
            ends = (
                lag
                + problem.span[problem.options(head)]
                - problem.span[problem.options(tail), None]
            )
            if ends[np.ix_(problem.modes(tail), problem.modes(head))].min() < 0:
                return False
    return True


class _ArcTables:
    def __init__(self, problem: Problem, room: int) -> None:
        self.modal = any(arc.lag.size > 1 for arc in problem.arcs)
        self.lags: list[int] = []
        into: list[list[tuple[int, ...]]] = [[] for _ in range(2 * room)]
        first = problem.first.tolist()
        for arc in problem.arcs:
            tail, head, lag = arc
            across, down = lag.shape[1] * (lag.shape[0] > 1), int(lag.shape[1] > 1)
            entry = len(self.lags) - first[tail] * across - first[head] * down
            if self.modal:
                self.lags += lag.ravel().tolist()
            else:
                entry = int(lag[0, 0])
            leads = int(least_lag(arc) >= 0)
            into[head].append((tail, entry, across, down, leads))
            into[room + tail].append((head, entry, down, across, leads))
        self.begins = _begins(into)
        self.columns = Arcs(*_columns([arc for arcs in into for arc in arcs], 5))


class _Lines:
    """A line without set-up times reads the first entry of the table, which is 0."""

    def __init__(self, lines: list[Resource]) -> None:
        self.uses: dict[int, list[_Use]] = defaultdict(list)
        self.longest = np.zeros(size_class(len(lines) + 1, 1, 32), np.int64)
        self._mirror: dict[int, int] = defaultdict(int)  # from a line's table to its transpose
        tables, size = [np.zeros(1, np.int64)], 1
        for number, line in enumerate(lines):
            timed, count = line.setup is not None, len(line.uses)
            for k, (option, offset, length, _) in enumerate(line.uses):
                self.uses[option].append(
                    (number, offset, length, k * timed, (size + k * count) * timed)
                )
            if line.setup is not None:
                self.longest[number], self._mirror[number] = line.setup.max(), count**2
                tables += line.setup.ravel(), line.setup.T.ravel()
                size += 2 * count**2
        self.setups = np.concatenate(tables)
        self.single = bool(lines) and all(len(uses) == 1 for uses in self.uses.values())

    def of(self, option: int, side: int) -> list[_Use]:
        """If none has several uses, all have one: on the last line, it ends before time begins."""
        uses = self.uses[option]
        if self.single and not uses:
            return [(len(self.longest) - 1, 0, -2 * FAR, 0, 0)]
        return (
            [(h, -o - d, d, k, row + self._mirror[h]) for h, o, d, k, row in uses] if side else uses
        )


class _Pools:
    """Resources share a word, each with a field that has one bit more than its capacity."""

    def __init__(self, resources: list[Resource], least_one: int) -> None:
        """So many options get a use of nothing, if they have no other."""
        self.guards: list[int] = []
        self._full: list[int] = []
        self._reserved: list[list[tuple[int, int, int]]] = []
        held: dict[tuple[int, int], list[tuple[int, int, int]]] = defaultdict(list)
        used = _WORD
        for resource in resources:
            capacity = 1 if resource.unary else resource.capacity
            bits = capacity.bit_length() + 1
            if used + bits > _WORD:
                used = 0
                self.guards.append(0)
                self._full.append(0)
                self._reserved.append([])
            self.guards[-1] |= 1 << (used + bits - 1)
            self._full[-1] |= (capacity | 1 << (bits - 1)) << used
            self._reserved[-1] += [(a, b, need << used) for a, b, need in resource.reserved]
            for option, offset, length, need in resource.uses:
                piece = offset, offset + length, min(need, capacity) << used
                held[option, len(self.guards) - 1].append(piece)
            used += bits
        self.uses: dict[int, list[_Use]] = defaultdict(list)
        for (option, pool), pieces in held.items():
            self.uses[option] += [
                (pool, a, b - a, need, 0)
                for a, b, need in _steps(pieces)
                if need and self._fits(pool, need)
            ]
        for option in range(least_one):
            self.uses[option] = self.uses[option] or [(0, 0, 0, 0, 0)]
        self._loads = [_steps([(-FAR, FAR, 0), *reserved]) for reserved in self._reserved]
        self.records = size_class(sum(map(len, self._loads)), 1, 4)

    def _fits(self, pool: int, need: int) -> bool:
        """A need that never fits would be waited for without end."""
        return (self._full[pool] - need) & self.guards[pool] == self.guards[pool]

    def of(self, option: int, side: int) -> list[_Use]:
        uses = self.uses[option]
        return [(h, -o - d, d, need, 0) for h, o, d, need, _ in uses] if side else uses

    def empty(self, heap: int) -> Ints:
        """[2, records x segment] for a heap at that address."""
        records = np.zeros((2, self.records, SEGMENT), np.int64)
        for side in (0, 1):
            spare = len(self.guards)
            for pool, steps in enumerate(self._loads):
                steps = [(-b, -a, need) for a, b, need in steps[::-1]] if side else steps
                places = [pool, *range(spare, spare + len(steps) - 1)]
                spare += len(steps) - 1
                links = [heap + SEGMENT * place for place in (places[0], *places, places[-1])]
                for k, (begin, end, need) in enumerate(steps):
                    free = self._full[pool] - need
                    records[side, places[k]] = begin, end, free, links[k + 2], links[k], -1
        return records.reshape(2, -1)


def _steps(pieces: list[tuple[int, int, int]]) -> list[tuple[int, int, int]]:
    """The sum of needs that each last from one time to another, as steps that do not overlap."""
    change: dict[int, int] = defaultdict(int)
    for begin, end, need in pieces:
        change[begin] += need
        change[end] -= need
    steps, load = [], 0
    for begin, end in pairwise(sorted(change)):
        load += change[begin]
        steps.append((begin, end, load))
    return steps


def _charges(problem: Problem) -> Charges:
    charges = problem.charges
    parts = [part for charge in charges for part in charge.parts]
    tasks = np.array([part.task for part in parts], np.int64)
    entries = _begins([part.slope for part in parts])[:-1] - problem.first[tasks]
    return Charges(
        np.int64(len(charges)),
        padded(
            _begins([charge.parts for charge in charges]),
            len(column(range(len(charges)))),
            np.int64,
        ),
        *_columns([(c.weight, c.floor, c.fee) for c in charges], 3),
        column(tasks),
        column(entries),
        *(column(np.concatenate([[0][:0], *(part[k] for part in parts)])) for k in (1, 2)),
    )  # type: ignore[call-arg]
