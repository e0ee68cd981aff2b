"""A scheduling problem in normal form, and the plain meaning of a schedule.

A *task* is a variable of time. It has a *choice*, which other tasks may share, and a choice takes
one of its *modes*. A task in one mode is an *option*; options are numbered task by task.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from vcbls.graph.graph import Ints
from vcbls.model.domain import Domain
from vcbls.structures.reading.forms import FAR


class Arc(NamedTuple):
    """`start[tail] + lag <= start[head]`."""

    tail: int
    head: int
    lag: Ints  # [the tail's modes or 1, the head's modes or 1]; -FAR where it does not apply


class Use(NamedTuple):
    """An option holds `need` of a resource for `length`, from `offset` after its start."""

    option: int
    offset: int
    length: int
    need: int


@dataclass
class Resource:
    capacity: int
    uses: list[Use]
    reserved: list[tuple[int, int, int]] = field(default_factory=list)  # begin, end and need
    setup: Ints | None = None  # [uses, uses] idle time from one to any later one

    @cached_property
    def unary(self) -> bool:
        """Whether it is a *machine*: no two uses fit together."""
        needs = sorted(use.need for use in self.uses)
        alone = all(need + needs[0] > self.capacity for _, _, need in self.reserved if needs)
        return alone and (len(needs) < 2 or needs[0] + needs[1] > self.capacity)


class Part(NamedTuple):
    """`slope * start + const`, each [modes] of the task."""

    task: int
    slope: Ints
    const: Ints


class Charge(NamedTuple):
    """A term of the cost: `weight * max(floor, parts)` or, as a fee, `weight` if that is over 0."""

    weight: int
    floor: int
    parts: list[Part]
    fee: bool = False


class Sheet(NamedTuple):
    """Boxes that must not overlap. Each has a task along the sheet, and one across it."""

    along: Ints  # [boxes]
    across: Ints  # [boxes]
    length: Ints  # [options] of the tasks along
    breadth: Ints  # [options] of the tasks along


class Schedule(NamedTuple):
    start: Ints  # [tasks]
    mode: Ints  # [tasks] equal for the tasks of one choice


@dataclass
class Problem:
    choice: Ints  # [tasks]
    first: Ints  # [tasks + 1] each task's first option
    lo: Ints  # [options] the earliest start
    hi: Ints  # [options] the latest
    barred: np.ndarray  # [options] bool: its mode is in no solution, or need not be
    calendars: dict[int, Domain] = field(default_factory=dict)  # an option's forbidden starts
    arcs: list[Arc] = field(default_factory=list)
    resources: list[Resource] = field(default_factory=list)
    sheet: Sheet | None = None
    budgets: list[tuple[Ints, int]] = field(default_factory=list)  # [options] spent, and a limit
    charges: list[Charge] = field(default_factory=list)
    constant: int = 0  # of the cost

    @property
    def tasks(self) -> int:
        return len(self.choice)

    @cached_property
    def task_of(self) -> Ints:
        """[options]"""
        return np.repeat(np.arange(self.tasks), np.diff(self.first))

    def options(self, task: int) -> slice:
        return slice(int(self.first[task]), int(self.first[task + 1]))

    def modes(self, task: int) -> Ints:
        """Those that are not barred."""
        return np.flatnonzero(~self.barred[self.options(task)])

    @cached_property
    def sharing(self) -> dict[int, list[int]]:
        """The tasks of each choice."""
        found = defaultdict(list)
        for task, choice in enumerate(self.choice.tolist()):
            found[choice].append(task)
        return dict(found)

    @cached_property
    def span(self) -> Ints:
        """[options] from the start until the last resource is free again."""
        span = np.zeros(len(self.lo), np.int64) if self.sheet is None else self.sheet.length.copy()
        for resource in self.resources:
            option, offset, length, _ = np.array(resource.uses, np.int64).reshape(-1, 4).T
            np.maximum.at(span, option, offset + length)
        return span

    def cost(self, schedule: Schedule) -> int:
        start, mode = schedule.start.tolist(), schedule.mode.tolist()
        total = self.constant
        for weight, floor, parts, fee in self.charges:
            values = (int(a[mode[t]]) * start[t] + int(b[mode[t]]) for t, a, b in parts)
            peak = max([floor, *values])
            total += weight * (peak > 0 if fee else peak)
        return total

    def allows(self, schedule: Schedule) -> bool:
        start, mode = schedule
        option = self.first[:-1] + mode
        chosen = dict(zip(option.tolist(), start.tolist(), strict=True))
        return (
            bool(((self.lo[option] <= start) & (start <= self.hi[option])).all())
            and not self.barred[option].any()
            and not any(chosen[k] in closed for k, closed in self.calendars.items() if k in chosen)
            and all(start[a.tail] + lag_of(a, mode) <= start[a.head] for a in self.arcs)
            and all(spent[option].sum() <= limit for spent, limit in self.budgets)
            and all(_suffices(resource, chosen) for resource in self.resources)
            and (self.sheet is None or _apart(self.sheet, start, option))
        )


def lag_of(arc: Arc, mode: Ints) -> int:
    rows, columns = arc.lag.shape
    return int(arc.lag[mode[arc.tail] if rows > 1 else 0, mode[arc.head] if columns > 1 else 0])


def least_lag(arc: Arc) -> int:
    """In the modes in which it applies."""
    return int(arc.lag.min(where=arc.lag > -FAR, initial=FAR))


def _suffices(resource: Resource, chosen: dict[int, int]) -> bool:
    active = [k for k, use in enumerate(resource.uses) if use.option in chosen]
    held = [
        (chosen[option] + offset, chosen[option] + offset + length, need)
        for option, offset, length, need in map(resource.uses.__getitem__, active)
    ]
    if resource.setup is not None and held:
        begin, end, _ = np.array(held).T
        before = end[:, None] + resource.setup[np.ix_(active, active)] <= begin
        if not (before | before.T | np.eye(len(held), dtype=bool)).all():
            return False
    changes = [c for a, b, need in held + resource.reserved for c in ((a, need), (b, -need))]
    return max(accumulate(need for _, need in sorted(changes)), default=0) <= resource.capacity


def _apart(sheet: Sheet, start: Ints, option: Ints) -> bool:
    x, y, own = start[sheet.along], start[sheet.across], option[sheet.along]
    clear = ((x + sheet.length[own])[:, None] <= x) | ((y + sheet.breadth[own])[:, None] <= y)
    return bool((clear | clear.T | np.eye(len(x), dtype=bool)).all())
