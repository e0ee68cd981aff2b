"""The searches on score tables. Each restart computes its tables afresh, on the host."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from vcbls.graph.graph import Ints
from vcbls.kernels.tables import assignment, colouring, covering, steered
from vcbls.model.model import Var
from vcbls.search.structured.rest import padded, size_class
from vcbls.search.structured.searcher import Found, Searcher
from vcbls.search.structured.tables.pool import Pool
from vcbls.search.structured.tables.steering import Steering
from vcbls.structures.reading.remainder import Remainder
from vcbls.structures.structure import Structure
from vcbls.structures.tables.assignment import Assignment
from vcbls.structures.tables.colouring import Colouring
from vcbls.structures.tables.covering import Covering
from vcbls.xla.kernel import Kernel, put

_TENURE = 8  # the longest, for each facility
_VIOLATION = 0.05  # a unit of it begins at this share of what a swap usually changes
_LEG = 30  # steps, for each facility
_MOST_STEPS = 1 << 27  # of an ample episode; the kernels count time in 32 bits
_LONG_AGO = -8


def searcher_for(structure: Structure) -> Searcher:
    if isinstance(structure, Assignment):
        return AssignmentSearch(structure)
    if isinstance(structure, Colouring):
        return ColouringSearch(structure)
    assert isinstance(structure, Covering)
    return CoveringSearch(structure)


class _TableSearch:
    """With a remainder, the kernel is the `steered` one, and `state` holds the structure's own."""

    state: Any
    structure: Assignment | Colouring | Covering
    steering: Steering | None = None

    def _prepare(
        self, module: Any, steered_step: Any, problem: Any, moves: int, dtype: Any
    ) -> None:
        """`moves` is how many the table holds."""
        self.restart({}, 0)
        steering, self._moves = self.steering, moves
        x64 = np.int64 in (dtype, steering and steering.dtype)
        tables = (problem, steering.side) if steering else (problem,)
        run, static = (steered.run, {"step": steered_step}) if steering else (module.run, {})
        self.kernel = Kernel(run, *tables, self.state, np.int32(0), static=static, x64=x64)
        self.kernels: Sequence[Kernel] = [self.kernel]
        self._tables = put(tables)
        self.problem = self._tables[0]
        self.step_seconds = (1e-6 + 1e-9 * moves) * (3 if steering else 1)

    @property
    def own(self) -> Any:
        return self.state.own if self.steering else self.state

    def fork(self) -> Self:
        return copy.copy(self)

    def restart(self, near: Mapping[Var, int], seed: int) -> None:
        self.state, chosen = self._start(near, seed)
        if self.steering:
            sided = self.steering.start(self.structure.exports(chosen), near, seed)
            self.state = steered.State(self.state, sided, sided.inputs, np.False_)

    def run(self, steps: int, cooled: float) -> int:
        self.state = self.kernel(*self._tables, self.state, np.int32(steps))
        return steps * self._moves

    def _start(self, near: Mapping[Var, int], seed: int) -> tuple[Any, Ints]:
        """The kernel's state, and the structure's."""
        raise NotImplementedError

    def _found(self, violation: int, cost: int, best: Ints) -> Found:
        inputs, structure = None, self.structure
        if self.steering:
            inputs = self.steering.inputs(np.asarray(self.state.best_inputs))
            if not np.asarray(self.state.solved):
                violation += max(int(np.asarray(self.state.sided.violated)), 1)
        return Found(violation, cost, lambda: structure.values(best, inputs))


class AssignmentSearch(_TableSearch):
    """A place that is not allowed costs more than any assignment without one."""

    structure: Assignment

    def __init__(self, structure: Assignment) -> None:
        self.structure, flow, distance = structure, structure.flow, structure.distance
        size, misplacing = len(flow), 2 * structure.reach * ~structure.allowed
        self.unary = structure.unary + misplacing
        largest = (
            8 * structure.reach + _reach(structure.remainder) + 2 * int(misplacing.max(1).sum())
        )
        self.dtype = np.int32 if largest < 1 << 31 else np.int64
        if (distance == distance.T).all():
            self.layers = [(flow + flow.T, distance)]
        elif (flow == flow.T).all():
            self.layers = [(flow, distance + distance.T)]
        else:
            self.layers = [(flow, distance), (flow.T, distance.T)]
        self.room = size_class(size, least=8)
        self._leg = _LEG * size
        self.ample_steps = min(2000 * size**2, _MOST_STEPS)
        first = self.layers[0][0]
        movable = np.triu(np.ones((size, size), bool), 1)
        movable[structure.decisions :] = False
        problem = assignment.Problem(
            tuple(self._square(each) for each, _ in self.layers),
            self._square(first + first.T),
            padded(movable, (self.room,) * 2, bool),
            np.float32(_TENURE * structure.decisions),
        )
        if structure.remainder:
            sides = list(zip(structure.sides, structure.names, strict=True))
            names = [names for side, names in sides for _ in side]
            columns = np.concatenate(
                [k * self.room + np.arange(len(side)) for k, (side, _) in enumerate(sides)]
            )
            rates = _VIOLATION * float(np.sqrt(size) * first.std() * distance.std()) + 1, 1
            self.steering = Steering(
                structure.remainder, names, columns, (self.room, len(sides) * self.room), rates
            )
        self._prepare(assignment, steered.assignment_step, problem, int(movable.sum()), self.dtype)

    def _start(self, near: Mapping[Var, int], seed: int) -> tuple[Any, Ints]:
        place = self.structure.adopt(near, np.random.default_rng(seed))
        self._pool, self._left = Pool(self.structure.decisions, seed), self._leg
        return self._at(place, seed), place

    def run(self, steps: int, cooled: float) -> int:
        """Without a remainder the search goes in legs, each from a cross of the best ends."""
        if self.steering:
            return super().run(steps, cooled)
        moves = 0
        while steps:
            part = min(steps, self._left)
            moves, steps, self._left = (
                moves + super().run(part, cooled),
                steps - part,
                self._left - part,
            )
            if not self._left:
                self._pool.add(*self._ended())
                self.state, self._left = self._at(*self._pool.offspring()), self._leg
        return moves

    def _ended(self) -> tuple[int, Ints]:
        own = self.own
        return int(np.asarray(own.best_cost)), np.array(own.best)[: len(self.structure.flow)]

    def _at(self, place: Ints, seed: int) -> assignment.State:
        structure = self.structure
        apart = [distance[np.ix_(place, place)] for _, distance in self.layers]
        share = self.unary[:, place]
        for (flow, _), each in zip(self.layers, apart, strict=True):
            share = share + flow @ each.T
        misplacing = 2 * structure.reach * structure.misplaced(place)
        cost = self.dtype(structure.cost(place) - structure.constant + misplacing)
        wide = padded(place, self.room, np.int32)
        until = np.zeros((self.room,) * 2, np.int32)
        tables = tuple(map(self._square, apart)), self._square(share), until
        return assignment.State(wide, *tables, cost, wide, cost, np.int32(0), np.int32(seed))

    def found(self) -> Found:
        structure = self.structure
        cost, place = min([self._ended(), *self._pool.members], key=lambda member: member[0])
        return self._found(structure.misplaced(place), cost + structure.constant, place)

    def _square(self, table: np.ndarray) -> np.ndarray:
        return padded(table, (self.room,) * 2, self.dtype)


class ColouringSearch(_TableSearch):
    structure: Colouring

    def __init__(self, structure: Colouring) -> None:
        self.structure, allowed = structure, structure.allowed
        self.shape = size_class(len(allowed), least=4), size_class(structure.decisions)
        self.ample_steps = min(200 * structure.decisions**2, _MOST_STEPS)
        fewest = allowed.argmax(0).max() + 1
        problem = colouring.Problem(
            padded(structure.adjacent, (self.shape[1],) * 2, np.int8),
            np.int32(fewest if structure.minimises else len(allowed)),
        )
        if structure.remainder:
            vertices = np.arange(structure.decisions)
            self.steering = Steering(
                structure.remainder, [structure.names] * len(vertices), vertices, self.shape, (1, 1)
            )
        self._costed: tuple[bytes, int] = b"", 0
        self._prepare(colouring, steered.colouring_step, problem, allowed.size, np.int32)

    def _start(self, near: Mapping[Var, int], seed: int) -> tuple[Any, Ints]:
        structure = self.structure
        colour, width = structure.adopt(near, np.random.default_rng(seed)), len(structure.names)
        counts = np.stack([structure.adjacent[colour == k].sum(0) for k in range(width)])
        own = padded(counts[colour, range(len(colour))], self.shape[1], np.int32)
        never = colouring.NEVER
        until = padded(np.where(structure.allowed, 0, never), self.shape, np.int32, never)
        wide, tables = (
            padded(colour, self.shape[1], np.int32),
            (padded(counts, self.shape, np.int32), own, until),
        )
        clock = np.int32(0), np.int32(seed)
        return colouring.State(wide, *tables, np.int32(width), wide, np.False_, *clock), colour

    def found(self) -> Found:
        structure, state = self.structure, self.own
        colour = np.asarray(state.best)[: structure.decisions]
        clashes = 0 if np.asarray(state.solved) else max(int(np.asarray(state.own).sum()) // 2, 1)
        if self._costed[0] != colour.tobytes():
            self._costed = colour.tobytes(), structure.cost(colour)
        return self._found(clashes, self._costed[1], colour)


class CoveringSearch(_TableSearch):
    structure: Covering

    def __init__(self, structure: Covering) -> None:
        self.structure, entries = structure, len(structure.members)
        self.dtype = (
            np.int32 if structure.price.sum() + _reach(structure.remainder) < 1 << 31 else np.int64
        )
        self.columns, self.rows = size_class(structure.decisions), size_class(structure.rows)
        self.ample_steps = min(4000 * structure.decisions, _MOST_STEPS)
        window, room = (
            size_class(int(np.diff(structure.row_start).max()), 1),
            size_class(entries, 1),
        )
        problem = covering.Problem(
            padded(structure.price, self.columns, self.dtype),
            padded(1 / structure.price, self.columns, np.float32),
            padded(structure.row_start, self.rows + 1, np.int32, entries),
            padded(structure.members, room + window, np.int32),
            padded(structure.column_start, self.columns + 1, np.int32, entries),
            padded(structure.covered, room, np.int32),
            np.arange(window, dtype=np.int32),
            np.int32((1 << 30) // np.diff(structure.column_start).max()),
        )
        if structure.remainder:
            columns = np.arange(structure.decisions)
            names = list(structure.idle[columns, None] ^ np.arange(2))
            self.steering = Steering(
                structure.remainder,
                names,
                columns,
                (2, self.columns),
                (1, 1 / structure.price.mean()),
            )
        self._prepare(covering, steered.covering_step, problem, structure.decisions, self.dtype)

    def _start(self, near: Mapping[Var, int], seed: int) -> tuple[Any, Ints]:
        structure = self.structure
        chosen, members, starts = structure.adopt(near), structure.members, structure.row_start[:-1]
        covers = np.add.reduceat(chosen[members], starts)
        owner = np.bitwise_xor.reduceat(chosen[members] * members, starts)
        score = np.bincount(owner[covers == 1], minlength=self.columns).astype(np.int32)
        cost = self.dtype(structure.price @ chosen)
        # Random ages break the first ties, so that episodes differ.
        flipped = _LONG_AGO - np.random.default_rng(seed).permutation(self.columns)
        cover = covering.Cover(
            padded(chosen, self.columns, np.int32),
            score,
            flipped.astype(np.int32),
            padded(covers, self.rows, np.int32, 1),
            padded(owner, self.rows, np.int32),
            cost,
        )
        weight = np.ones(self.rows, np.int32)
        return covering.State(
            cover, weight, cover.chosen, cost, np.int32(0), np.int32(seed)
        ), chosen

    def found(self) -> Found:
        cost = int(np.asarray(self.own.best_cost)) + self.structure.constant
        return self._found(0, cost, np.asarray(self.own.best)[: self.structure.decisions])


def _reach(remainder: Remainder) -> int:
    """No cost of the remainder is further from 0."""
    if not remainder.costs:
        return 0
    graph = remainder.lowered.graph
    return max(-int(graph.floor[graph.objective]), int(graph.ceiling[graph.objective]))
