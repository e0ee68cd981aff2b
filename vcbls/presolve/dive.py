"""Starts for the local search: fix a variable, propagate, and go on.

A dive is a heuristic. At a dead end it takes a few steps back, and if that does not help it gives
up a constraint instead of failing, and leaves it for the search to mend.
"""

from __future__ import annotations

import random
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from heapq import heapify, heappop, heappush
from typing import Literal, NamedTuple

from vcbls.model.domain import INF
from vcbls.model.model import Model, Var
from vcbls.presolve.network import Network
from vcbls.presolve.simplified import collector_paused
from vcbls.propagation.store import Cell, Mark, TooWide, Unsatisfiable

FIRST_DEAD_ENDS = 100  # wipe-outs that may be undone while the dive can still end at a solution
LATER_DEAD_ENDS = 3  # and for each value after one has been forced
STEP_WORK = 100_000  # with the next, the cap on the propagation of one choice
STEP_WORK_PER_CONSTRAINT = 50


class Strategy(NamedTuple):
    variable: Literal["in order", "first fail", "earliest"]
    value: Literal["least", "greatest", "random"]


STRATEGIES = (
    Strategy("first fail", "least"),
    Strategy("first fail", "greatest"),
    Strategy("first fail", "random"),
    Strategy("in order", "least"),
    Strategy("in order", "greatest"),
    Strategy("in order", "random"),
    Strategy("earliest", "least"),
)


def dive(
    model: Model,
    order: Sequence[Var],
    rng: random.Random,
    work: int,
    prefer: Mapping[Var, int] | None = None,
) -> dict[Var, int]:
    """One dive on a simplified model. See `Diver`, which shares the set-up between dives."""
    return Diver(model, order).dive(rng, work, prefer)


class Diver:
    """Dives on one simplified model. Later dives start with what failed in earlier ones."""

    @collector_paused()
    def __init__(self, model: Model, order: Sequence[Var]) -> None:
        """The variables of `order` are chosen before the others.

        Raises `Unsatisfiable` if the model makes variables equal that share no value.
        """
        network = Network(model)
        self.solved = False  # whether the last dive fixed every variable and broke nothing
        self._store = network.store
        self._cell_of = {var: network.cell[var] for var in model.variables}
        self._cells = list(dict.fromkeys(network.cells([*order, *model.variables])))
        self._rank = {cell: rank for rank, cell in enumerate(self._cells)}
        self._num_first = len(set(network.cells(order)))
        self._failures = dict.fromkeys(self._cells, 1.0)
        self._objective = network.cell[model.objective] if model.sense != "satisfy" else None
        self._best_is_least = model.sense == "minimize"
        self._step_work = STEP_WORK + STEP_WORK_PER_CONSTRAINT * len(model.constraints)
        settled = self._store.propagate(10 * self._step_work, lenient=True)
        self._sound = settled and self._store.culprit is None

    @collector_paused()
    def dive(
        self,
        rng: random.Random,
        work: int,
        prefer: Mapping[Var, int] | None = None,
        strategy: Strategy | None = None,
    ) -> dict[Var, int]:
        """Values within their domains, for the variables reached within `work`.

        A value in `prefer` is tried first. `rng` draws the strategy if none is given.
        """
        store = self._store
        root, limit = store.mark(), store.work + work
        preferred = {self._cell_of[var]: value for var, value in (prefer or {}).items()}
        try:
            clean = self._descend(strategy or rng.choice(STRATEGIES), rng, limit, preferred)
            values = {var: cell.lo for var, cell in self._cell_of.items() if cell.lo == cell.hi}
        finally:
            store.undo(root)
        self.solved = clean and self._sound
        return values

    def complete(
        self, given: Mapping[Var, int], rng: random.Random, work: int
    ) -> dict[Var, int] | None:
        """A solution with the given values, or None if one dive finds none."""
        store = self._store
        root = store.mark()
        try:
            with suppress(Unsatisfiable, TooWide):
                for var, value in given.items():
                    store.fix(self._cell_of[var], value)
                if store.propagate(store.work + work + 10 * len(given)):
                    found = self.dive(rng, work, strategy=STRATEGIES[0])
                    return found if self.solved else None
            store.propagate(0)  # empties the queue
            return None
        finally:
            store.undo(root)

    def _descend(
        self, strategy: Strategy, rng: random.Random, limit: int, preferred: dict[Cell, int]
    ) -> bool:
        store = self._store
        agenda = _Agenda(self._rank, self._num_first, self._failures, strategy, rng)
        choices: list[tuple[Mark, Cell, int]] = []  # since the last forced value
        allowance, clean = FIRST_DEAD_ENDS, True
        refused, streak = None, 0  # the last cell whose value failed, and how often in a row
        halfway = (store.work + limit) // 2  # the rest of the work is kept for reaching the end
        while (cell := agenda.first()) is not None:
            if store.work > limit:
                return False
            value = preferred.get(cell)
            if value is None or value not in cell or abs(value) >= INF:
                value = self._value(cell, strategy, rng, streak if cell is refused else 0)
            mark = store.mark()
            if self._holds(cell, value, True, limit):
                choices.append((mark, cell, value))
                allowance = max(allowance, LATER_DEAD_ENDS)
            else:
                refused, streak = cell, streak + 1 if cell is refused else 1
                allowance = (allowance if store.work < halfway else min(allowance, 1)) - 1
                while allowance < 0 or not self._holds(cell, value, False, limit):
                    if store.work > limit:
                        return False
                    if allowance <= 0 or not choices or not clean:
                        self._force(cell, value, limit)
                        choices.clear()
                        allowance, clean = LATER_DEAD_ENDS, False
                        break
                    allowance -= 1
                    mark, cell, value = choices.pop()
                    reopened = [entry[0] for entry in store.trail[mark[0] :]]
                    store.undo(mark)
                    store.work += 4 * len(reopened)
                    agenda.update(reopened)
            changed = store.trail[mark[0] :]
            store.work += 30 + 4 * len(changed)
            agenda.update(entry[0] for entry in changed)
        return clean

    def _holds(self, cell: Cell, value: int, take: bool, limit: int) -> bool:
        """Takes or removes a value and propagates; undoes both unless a fixpoint is reached."""
        store = self._store
        mark = store.mark()
        with suppress(Unsatisfiable, TooWide):
            (store.fix if take else store.remove)(cell, value)
            # Bounds that creep on and on are nearly always on their way to a wipe-out.
            if store.propagate(min(limit, store.work + self._step_work)):
                return True
        store.undo(mark)
        self._failures[cell] += 1
        return False

    def _force(self, cell: Cell, value: int, limit: int) -> None:
        store = self._store
        store.fix(cell, value)
        store.propagate(min(limit, store.work + self._step_work), lenient=True)

    def _value(self, cell: Cell, strategy: Strategy, rng: random.Random, streak: int) -> int:
        way = strategy.value
        if cell is self._objective:
            way = "least" if self._best_is_least else "greatest"
        domain = cell.domain()
        if not domain.bounded:
            ends = (end for span in domain.intervals for end in span)
            return 0 if 0 in cell else min(ends, key=abs)
        # Values that fail come in stretches, so each further try goes twice as far from the end.
        reach = domain.size if way == "random" else min(domain.size, 1 << max(streak - 1, 0))
        skip = rng.randrange(reach)
        if way == "greatest":
            skip = domain.size - 1 - skip
        return domain.nth(skip)


class _Agenda:
    """The open cells, best first. An entry whose key has gone stale is passed over."""

    def __init__(
        self,
        rank: dict[Cell, int],
        num_first: int,
        failures: dict[Cell, float],
        strategy: Strategy,
        rng: random.Random,
    ) -> None:
        self._rank = rank
        self._cells = list(rank)
        self._num_first = num_first
        self._failures = failures
        self._rule = strategy.variable
        # Ties are broken in order or, half the time, at random, so that dives differ.
        shuffled = self._rule != "in order" and rng.random() < 0.5
        self._ties = [rng.random() for _ in rank] if shuffled else [0.0] * len(rank)
        self._keys = {cell: self._key(cell) for cell in rank if cell.lo != cell.hi}
        self._heap = list(self._keys.values())
        heapify(self._heap)

    def _key(self, cell: Cell) -> tuple[bool, float, float, int]:
        rank = self._rank[cell]
        if self._rule == "first fail":
            urgency = cell.size() / self._failures[cell]
        else:
            urgency = cell.lo if self._rule == "earliest" else 0
        return rank >= self._num_first, urgency, self._ties[rank], rank

    def update(self, cells: Iterable[Cell]) -> None:
        for cell in dict.fromkeys(cells):
            if cell.lo != cell.hi and (key := self._key(cell)) != self._keys.get(cell):
                self._keys[cell] = key
                heappush(self._heap, key)

    def first(self) -> Cell | None:
        while self._heap:
            cell = self._cells[self._heap[0][-1]]
            if self._keys.get(cell) == self._heap[0]:
                if cell.lo != cell.hi:
                    return cell
                del self._keys[cell]
            heappop(self._heap)
        return None
