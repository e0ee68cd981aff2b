"""The searches on score tables. Each restart computes its tables afresh, on the host."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from vcbls.kernels.tables import assignment, colouring, covering
from vcbls.model.model import Var
from vcbls.search.structured.rest import padded, size_class
from vcbls.search.structured.searcher import Found, Searcher
from vcbls.structures.structure import Structure
from vcbls.structures.tables.assignment import Assignment
from vcbls.structures.tables.colouring import Colouring
from vcbls.structures.tables.covering import Covering
from vcbls.xla.kernel import Kernel, put

_TENURE = 8  # the longest, for each facility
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
    state: Any

    def _prepare(self, run: Callable[..., Any], problem: Any, moves: int, dtype: Any) -> None:
        """`moves` is how many the table holds."""
        self.kernel = Kernel(run, problem, self.state, np.int32(0), x64=dtype == np.int64)
        self.kernels: Sequence[Kernel] = [self.kernel]
        self.problem, self._moves = put(problem), moves
        self.step_seconds = 1e-6 + 1e-9 * moves

    def fork(self) -> Self:
        return copy.copy(self)

    def run(self, steps: int, cooled: float) -> int:
        self.state = self.kernel(self.problem, self.state, np.int32(steps))
        return steps * self._moves


class AssignmentSearch(_TableSearch):
    """A place that is not allowed costs more than any assignment without one."""

    def __init__(self, structure: Assignment) -> None:
        self.structure, flow, distance = structure, structure.flow, structure.distance
        size, misplacing = len(flow), 2 * structure.reach * ~structure.allowed
        self.unary = structure.unary + misplacing
        largest = 8 * structure.reach + 2 * int(misplacing.max(1).sum())
        self.dtype = np.int32 if largest < 1 << 31 else np.int64
        if (distance == distance.T).all():
            self.layers = [(flow + flow.T, distance)]
        elif (flow == flow.T).all():
            self.layers = [(flow, distance + distance.T)]
        else:
            self.layers = [(flow, distance), (flow.T, distance.T)]
        self.room = size_class(size, least=8)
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
        self.restart({}, 0)
        self._prepare(assignment.run, problem, int(movable.sum()), self.dtype)

    def restart(self, near: Mapping[Var, int], seed: int) -> None:
        structure = self.structure
        place = structure.adopt(near, np.random.default_rng(seed))
        apart = [distance[np.ix_(place, place)] for _, distance in self.layers]
        share = self.unary[:, place]
        for (flow, _), each in zip(self.layers, apart, strict=True):
            share = share + flow @ each.T
        misplacing = 2 * structure.reach * structure.misplaced(place)
        cost = self.dtype(structure.cost(place) - structure.constant + misplacing)
        place = padded(place, self.room, np.int32)
        until = np.zeros((self.room,) * 2, np.int32)
        tables = tuple(map(self._square, apart)), self._square(share), until
        self.state = assignment.State(
            place, *tables, cost, place, cost, np.int32(0), np.int32(seed)
        )

    def found(self) -> Found:
        structure = self.structure
        place = np.asarray(self.state.best)[: len(structure.flow)]
        cost = int(np.asarray(self.state.best_cost)) + structure.constant
        return Found(structure.misplaced(place), cost, lambda: structure.values(place))

    def _square(self, table: np.ndarray) -> np.ndarray:
        return padded(table, (self.room,) * 2, self.dtype)


class ColouringSearch(_TableSearch):
    def __init__(self, structure: Colouring) -> None:
        self.structure, goal, allowed = structure, structure.goal, structure.allowed
        self.shape = size_class(len(allowed), least=4), size_class(structure.decisions)
        self.ample_steps = min(200 * structure.decisions**2, _MOST_STEPS)
        fewest = max(allowed.argmax(0).max() + 1, (structure.names <= goal.floor).sum())
        problem = colouring.Problem(
            padded(structure.adjacent, (self.shape[1],) * 2, np.int8),
            np.int32(fewest if goal.weight else len(allowed)),
        )
        self.restart({}, 0)
        self._prepare(colouring.run, problem, allowed.size, np.int32)

    def restart(self, near: Mapping[Var, int], seed: int) -> None:
        structure = self.structure
        colour, width = structure.adopt(near), len(structure.names)
        counts = np.stack([structure.adjacent[colour == k].sum(0) for k in range(width)])
        own = padded(counts[colour, range(len(colour))], self.shape[1], np.int32)
        never = colouring.NEVER
        until = padded(np.where(structure.allowed, 0, never), self.shape, np.int32, never)
        colour = padded(colour, self.shape[1], np.int32)
        tables = padded(counts, self.shape, np.int32), own, until
        self.state = colouring.State(
            colour, *tables, np.int32(width), colour, np.False_, np.int32(0), np.int32(seed)
        )

    def found(self) -> Found:
        structure, state = self.structure, self.state
        colour = np.asarray(state.best)[: structure.decisions]
        clashes = 0 if np.asarray(state.solved) else max(int(np.asarray(state.own).sum()) // 2, 1)
        return Found(clashes, structure.cost(colour), lambda: structure.values(colour))


class CoveringSearch(_TableSearch):
    def __init__(self, structure: Covering) -> None:
        self.structure, entries = structure, len(structure.members)
        self.dtype = np.int32 if structure.price.sum() < 1 << 31 else np.int64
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
        self.restart({}, 0)
        self._prepare(covering.run, problem, structure.decisions, self.dtype)

    def restart(self, near: Mapping[Var, int], seed: int) -> None:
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
        self.state = covering.State(cover, weight, cover.chosen, cost, np.int32(0), np.int32(seed))

    def found(self) -> Found:
        structure = self.structure
        chosen = np.asarray(self.state.best)[: structure.decisions]
        cost = int(np.asarray(self.state.best_cost)) + structure.constant
        return Found(0, cost, lambda: structure.values(chosen))
