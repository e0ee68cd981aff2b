"""What the search on a priority list reads, and where it keeps its state.

Time can be *mirrored*: with every start negated and every arc reversed, starting early is starting
late. Columns marked [2 x] hold the problem and then its mirror image. Integers have 64 bits.
"""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from vcbls.kernels.arena.machine import RESULTS
from vcbls.kernels.arrays import Data, far
from vcbls.kernels.remainder import Rest

FAR = far(np.int64)
Carry: TypeAlias = Any
"""The tuple of scalars and arrays that a loop hands from turn to turn."""
SEGMENT = 6
"""Words in a record of a pool's load: begin, end, free bits, next, an earlier one, and a task."""


class Traits(NamedTuple):
    """What a kernel is compiled for, beyond the shapes of its tables."""

    lines: bool  # machines on which a task goes behind all that came before it
    setups: bool  # a line keeps a record of each task, for set-up times or to take it back
    one_line: bool  # every option has exactly one use of a line
    one_arc: bool  # no task has more than one arc on a side
    pools: bool  # resources on which it takes the first gap that is large enough
    calendars: bool
    boxes: bool
    choices: bool
    modal_lags: bool
    retries: int  # placings that may be undone, for each task, where a list cannot ensure every arc
    pushing: bool  # some charge falls with a later start
    holding: bool  # some start is searched, since the rest reads it or it lies across a sheet
    mirrored: bool  # schedules are justified
    members: int  # points that are annealed side by side, and crossed
    segments: int  # records that a schedule may need

    @property
    def cyclic(self) -> bool:
        return self.retries > 0

    @property
    def resumes(self) -> bool:
        """Whether a change to the list leaves all earlier tasks where they were."""
        return not (self.cyclic or self.pushing or self.boxes or self.members > 1)


class Tasks(NamedTuple):
    arcs: Data  # [2 x tasks + 1] where the arcs into it begin
    first: Data  # [tasks] option
    modes: Data  # [tasks + 1] where its usable modes begin
    sibling: Data  # [tasks] the next in the ring of those with the same choice
    across: Data  # [tasks] the task that is the other coordinate of its box; -2 for that; or -1
    ends: Data  # [2 x tasks] the last, and then the first, of those that maximal lags bind to it
    watched: Data  # [tasks] whether the rest reads its start


class Options(NamedTuple):
    lo: Data  # [2 x options]
    hi: Data  # [2 x options]
    lead: Data  # [2 x options] how long before its start it begins to use resources
    wish: Data  # [2 x options] starting earlier than this may cost more
    lines: Data  # [2 x options + 1] where its uses of lines begin
    pools: Data  # [2 x options + 1]
    closed: Data  # [2 x options] where its calendar's breaks begin
    closed_end: Data  # [2 x options]
    span: Data  # [options]
    line: Data  # [options] one that it uses, or the last, which is none
    usable: Data  # [options]
    length: Data  # [options] of its box
    breadth: Data  # [options]


class Arcs(NamedTuple):
    """All [2 x arcs]. A lag by modes is `lags[lag + tail's option * across + head's * down]`."""

    tail: Data
    lag: Data
    across: Data
    down: Data
    leads: Data  # whether the tail comes first in a list


class Uses(NamedTuple):
    """All [2 x uses]."""

    holder: Data  # a line, or a pool
    offset: Data
    length: Data
    need: Data  # of a pool, in its fields of bits. Of a line, the use's place in its set-up times
    row: Data  # where the set-up times that follow it begin


class Charges(NamedTuple):
    count: Data  # []
    parts: Data  # [charges + 1] where its parts begin
    weight: Data  # [charges]
    floor: Data  # [charges]
    fee: Data  # [charges]
    task: Data  # [parts]
    entry: Data  # [parts] plus the task's option: where its slope and constant are
    slope: Data  # [entries]
    const: Data  # [entries]


class Project(NamedTuple):
    listed: Data  # [] tasks in a list
    count: Data  # [] all tasks
    tasks: Tasks
    options: Options
    arcs: Arcs
    uses: Uses
    charges: Charges
    lags: Data  # [entries]
    modes: Data  # [entries] the shortest first
    setups: Data  # [entries]
    longest_setup: Data  # [lines]
    guards: Data  # [pools] the top bit of each field, which a need that is too large clears
    empty: Data  # [2, records x segment] the pools before any task; a pool's first has its number
    breaks: Data  # [2, entries] the first and the last of each run of forbidden starts
    spent: Data  # [budgets, options]
    limits: Data  # [budgets]
    export_task: Data  # [slots]
    export_entry: Data  # [slots] plus the task's option: where its value is. -FAR for a start
    export_values: Data  # [entries]
    rest: Rest | None


POINT = 6
"""Arrays in a point."""


class Cells(NamedTuple):
    """Where each array lies in the arena. The first ones are the point that is being tried."""

    order: int  # [tasks] the list
    option: int
    start: int
    cause: int  # twice the task that it waits for, plus 1 if for a resource; or -1
    hold: int  # the start that a watched task keeps to. The last is the width that boxes keep to
    blame: int  # its share in the cost
    floor: int  # the least start in the next pass
    key: int  # by which the list is sorted
    mark: int
    spare: int
    attempts: int
    box_end: int
    box_low: int
    box_high: int
    current: int  # [members, point, tasks]
    best: int  # [point, tasks]
    free: int  # [lines] from when
    last: int  # [lines] the task there or, with set-up times, its record
    line_mark: int  # [lines]
    cursor: int  # [pools] the record that was last read
    heap: int  # [segments, segment]
    size: int

    @staticmethod
    def of(project: Project, traits: Traits) -> Cells:
        tasks, lines = len(project.tasks.first), len(project.longest_setup)
        sizes = [tasks] * 14 + [traits.members * POINT * tasks, POINT * tasks] + [lines] * 3
        sizes += [len(project.guards), SEGMENT * traits.segments]
        return Cells(*np.cumsum([RESULTS, *sizes]).tolist())
