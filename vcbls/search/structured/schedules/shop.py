"""Tabu search on a shop, restarted from blends of the best schedules that it has found."""

from __future__ import annotations

import copy
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from vcbls.graph.graph import Ints
from vcbls.kernels.arrays import far
from vcbls.kernels.schedules import tabu
from vcbls.kernels.schedules.shop import WINDOW, Cells, Setups, Shop, Side
from vcbls.model.model import Var
from vcbls.search.structured.rest import padded, size_class
from vcbls.search.structured.searcher import Found
from vcbls.structures.schedules.network import in_order
from vcbls.structures.schedules.problem import Problem, Schedule, lag_of
from vcbls.structures.schedules.scheduling import Scheduling
from vcbls.structures.schedules.shop import ShopForm
from vcbls.xla.kernel import Kernel, put

_TENURE, _STAY = 5, 8  # steps
_TRIED = 8
_THRIFT = 0.75
_PATIENCE = 20  # steps for each task
_ELITE = 10  # schedules, at first. Fewer are kept as the time runs out
_GATHERING = 0.2  # of the time, at most, goes to fresh starts
_NEAR = 0.1  # of a task's mean length: schedules whose starts differ by less count as one


class Elite(NamedTuple):
    start: Ints  # [tasks]
    end: Ints  # [tasks]
    machine: Ints  # [tasks]


class ShopSearch:
    state: tabu.State

    def __init__(self, scheduling: Scheduling, form: ShopForm) -> None:
        self.scheduling, self.form = scheduling, form
        tasks, machines = form.lengths.shape
        self.nodes = size_class(tasks + machines + 1, 2, 64)
        self.cells = Cells.of(self.nodes)
        longest = form.lengths.max(1).sum() + sum(form.gaps.values())
        longest += tasks * max(
            0 if r.setup is None else r.setup.max() for r in scheduling.problem.resources
        )
        self._longest = int(longest + form.release.max() + form.tail.max())
        wide = 2 * self._longest >= far(np.int32)
        self._dated, self._goal = bool(form.due.min() < self._longest), -1
        self.dtype = np.int64 if wide else np.int32
        flexible = (form.lengths > 0).sum(1) > 1
        self.step_seconds = 2e-6 + 1e-8 * tasks * (1 + flexible.any())
        self.ample_steps = 2 * tasks**3
        self._mean_length = form.lengths.min(1, where=form.lengths > 0, initial=longest).mean()
        self._setups = _lay_out_setups(scheduling.problem, form, self.nodes, self.dtype)
        shop = Shop(
            self.dtype(tasks),
            *self._sides(),
            padded(form.lengths, (self.nodes, size_class(machines + 1, 1)), self.dtype),
            padded(flexible, self.nodes, bool),
            self._setups,
        )
        self._rng = np.random.default_rng(0)
        self._begin(*self._of(scheduling.first))
        static = {"flexible": bool(flexible.any())}
        self.kernel = Kernel(
            tabu.run, shop, self.state, self._settings(0), static=static, x64=bool(wide)
        )
        self.kernels: Sequence[Kernel] = [self.kernel]
        self.shop = put(shop)

    def fork(self) -> Self:
        return copy.copy(self)

    def restart(self, near: Mapping[Var, int], seed: int) -> None:
        self._rng = np.random.default_rng(seed)
        self._elite: list[Elite] = []
        self._best: Elite | None = None
        self._found: Found | None = None
        self._aim(self._longest)
        self._begin(*self._of(self.scheduling.adopt(near, self._rng)))

    def run(self, steps: int, cooled: float) -> int:
        left = steps
        while left > 0:
            before = int(np.asarray(self.state.clock))
            self.state = self.kernel(self.shop, self.state, self._settings(left))
            clock, makespan, since = (int(np.asarray(x)) for x in self.state[1:4])
            left -= clock - before
            stale = clock - since > self._patience
            kept = self._kept()
            if self._best is None or self._merit(kept) < self._merit(self._best):
                exact = kept if self._setups is None else self._spaced(kept)
                if self._best is None or self._merit(exact) < self._merit(self._best):
                    self._best, self._found = exact, None
            if self._dated and makespan <= self._goal:
                self._aim(self._merit(kept)[1] - 1)
                lo, hi = map(self.dtype, (0, len(self.form.tasks) - 1))
                self.state = self.state._replace(best=self.dtype(2 * self._longest), lo=lo, hi=hi)
            elif stale:
                self._admit(kept, cooled)
                self._begin(*self._next_start(cooled))
        return steps * WINDOW

    def found(self) -> Found:
        assert self._best is not None
        if self._found is None:
            problem, schedule = self.scheduling.problem, self._schedule(self._best)
            late = schedule.start - problem.hi[problem.first[:-1] + schedule.mode]
            values = partial(self.scheduling.values, schedule)
            self._found = Found(float(late.clip(0).sum()), problem.cost(schedule), values)
        return self._found

    def _aim(self, goal: int) -> None:
        """A deadline acts as a tail, so long that a makespan within the goal meets it."""
        self._goal = goal if self._dated else -1
        self._tail = np.maximum(self.form.tail, self._goal - self.form.due)
        if self._dated:
            least = put(padded(self._tail, self.nodes, self.dtype))
            self.shop = self.shop._replace(late=self.shop.late._replace(least=least))

    def _merit(self, elite: Elite) -> tuple[int, int]:
        """How late it is, and its makespan."""
        return int((elite.end - self.form.due).max(initial=0)), int(
            (elite.end + self.form.tail).max()
        )

    @property
    def _patience(self) -> int:
        return _PATIENCE * len(self.form.tasks)

    def _settings(self, steps: int) -> tabu.Settings:
        grain = 256 / self._mean_length
        return tabu.Settings(
            np.int32(steps),
            np.int32(self._patience),
            self.dtype(self._goal),
            *map(np.int32, (_TENURE, _STAY, _TRIED)),
            *map(np.float32, (_THRIFT, grain)),
        )

    def _sides(self) -> tuple[Side, Side]:
        form, nodes = self.form, self.nodes
        arcs = np.array(list(form.gaps), np.int64).reshape(-1, 2)
        degree = max(np.bincount(ends, minlength=1).max() for ends in arcs.T) or 1
        sides = []
        for own, least in ((1, form.release), (0, form.tail)):
            neighbour = np.full((degree, nodes), nodes - 1, self.dtype)
            gaps, used = np.zeros_like(neighbour), np.zeros(nodes, np.int64)
            for arc, gap in form.gaps.items():
                cell = used[arc[own]], arc[own]
                neighbour[cell], gaps[cell] = arc[1 - own], gap
                used[arc[own]] += 1
            sides.append(Side(padded(least, nodes, self.dtype), tuple(neighbour), tuple(gaps)))
        return sides[0], sides[1]

    def _of(self, schedule: Schedule) -> tuple[Ints, Ints]:
        """[tasks] keys in the order of the arcs, even if the schedule is wrong, and machines."""
        form = self.form
        rank = np.argsort(in_order(self.scheduling.problem, schedule.start.tolist()))
        same = form.modes == schedule.mode[form.tasks, None]
        return rank[form.tasks], ((form.lengths > 0) * (1 + same)).argmax(1)

    def _begin(self, keys: np.ndarray, machine: Ints) -> None:
        c, nodes, (tasks, machines) = self.cells, self.nodes, self.form.lengths.shape
        arena = np.zeros(c.size, self.dtype)
        order, rings = np.argsort(keys, kind="stable"), np.arange(machines)
        # Nodes that are padding sit on a machine that can do nothing.
        owner = padded(np.r_[machine, rings], nodes, np.int64, machines)
        listed = np.r_[tasks + rings, order]
        listed = listed[np.argsort(owner[listed], kind="stable")]
        following = np.roll(listed, -1)
        following = np.where(following >= tasks, tasks + owner[listed], following)
        arena[c.machine : c.machine + nodes] = owner
        arena[c.length : c.length + tasks] = self.form.lengths[np.arange(tasks), machine]
        if self._setups is not None:
            arena[c.row : c.row + tasks] = self._setups.row[np.arange(tasks), machine]
            arena[c.column : c.column + tasks] = self._setups.column[np.arange(tasks), machine]
        arena[c.after + listed], arena[c.before + following] = following, listed
        arena[c.order : c.order + tasks], arena[c.rank + order] = order, np.arange(tasks)
        zero, dice = np.int32(0), np.int32(self._rng.integers(1 << 31))
        worst, lo, hi = map(self.dtype, (np.iinfo(self.dtype).max, 0, tasks - 1))
        self.state = tabu.State(arena, zero, worst, zero, dice, lo, hi)

    def _kept(self) -> Elite:
        arena, c, tasks = np.asarray(self.state.arena), self.cells, np.arange(len(self.form.tasks))
        machine = arena[c.best_machine + tasks].astype(np.int64)
        end = arena[c.best_end + tasks].astype(np.int64)
        length = self.form.lengths[tasks, machine]
        return Elite(end - length, end, machine)

    def _spaced(self, elite: Elite) -> Elite:
        """The kernel counts set-up times between neighbours only. Others may be longer still."""
        form, machines = self.form, self.scheduling.problem.resources
        start, end = elite.start.copy(), elite.end.copy()
        place = form.places[np.arange(len(start)), elite.machine]
        into = defaultdict(list)
        earlier: dict[int, list[int]] = defaultdict(list)
        for (i, j), gap in form.gaps.items():
            into[j].append((i, gap))
        for task in np.argsort(start, kind="stable").tolist():
            setup, others = machines[elite.machine[task]].setup, earlier[elite.machine[task]]
            free = end[others] + (0 if setup is None else setup[place[others], place[task]])
            least = max([free.max(initial=start[task]), *(end[i] + gap for i, gap in into[task])])
            start[task], end[task] = least, end[task] + least - start[task]
            others.append(task)
        return Elite(start, end, elite.machine)

    def _admit(self, new: Elite, cooled: float) -> None:
        """Of schedules that are nearly the same, only the best stays."""
        reach = _NEAR * self._mean_length * (1 + 4 * (1 - cooled))
        kept: list[Elite] = []
        for each in sorted([new, *self._elite], key=lambda elite: (elite.end + self._tail).max()):
            if all(np.abs(each.start - other.start).mean() > reach for other in kept):
                kept.append(each)
        self._elite = kept[: max(round(_ELITE * (1 - cooled)), 3)]

    def _next_start(self, cooled: float) -> tuple[np.ndarray, Ints]:
        """A weighted mean of two schedules' starts keeps every order on which they agree."""
        rng, elite = self._rng, self._elite
        if len(elite) < _ELITE * (1 - _GATHERING) and cooled < _GATHERING:
            return self._of(self.scheduling.adopt({}, rng))
        if len(elite) > 1:
            a, b = (elite[k] for k in rng.choice(len(elite), 2, replace=False))
            share = rng.uniform(0.3, 0.7)
        else:
            fresh = self.scheduling.adopt({}, rng)
            start = fresh.start[self.form.tasks]
            a, b = elite[0], Elite(start, start, self._of(fresh)[1])
            share = rng.uniform(0.7, 0.95)
        keys = share * a.start + (1 - share) * b.start
        return keys, np.where(rng.random(len(keys)) < share, a.machine, b.machine)

    def _schedule(self, elite: Elite) -> Schedule:
        form, problem = self.form, self.scheduling.problem
        mode = self.scheduling.first.mode.copy()
        mode[form.tasks] = form.modes[np.arange(len(form.tasks)), elite.machine]
        start = problem.lo[problem.first[:-1] + mode]
        start[form.tasks] = elite.start + form.origin
        rank = {task: k for k, task in enumerate(form.idle)}
        for arc in sorted((a for a in problem.arcs if a.head in rank), key=lambda a: rank[a.head]):
            start[arc.head] = max(start[arc.head], start[arc.tail] + lag_of(arc, mode))
        return Schedule(start, mode)


def _lay_out_setups(problem: Problem, form: ShopForm, nodes: int, dtype: Any) -> Setups | None:
    """Each machine's table has a column of zeros before it, and all share a first row of zeros."""
    tables = [resource.setup for resource in problem.resources]
    if all(table is None for table in tables):
        return None
    row, column = np.zeros((2, nodes, size_class(len(tables) + 1, 1)), dtype)
    times = [np.zeros(max(len(resource.uses) for resource in problem.resources) + 1, np.int64)]
    for machine, table in enumerate(tables):
        if table is not None:
            places = form.places[:, machine]
            row[: len(places), machine] = sum(map(len, times)) + places * (len(table) + 1)
            column[: len(places), machine] = places + 1
            times.append(np.pad(table, ((0, 0), (1, 0))).ravel())
    flat = np.concatenate(times)
    return Setups(padded(flat, size_class(len(flat), 1), dtype), row, column)
