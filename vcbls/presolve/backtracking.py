"""Depth-first search on the host's propagators. It is slow, but needs neither JAX nor a kernel."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from heapq import heapify, heappop, heappush

from vcbls.model.domain import INF
from vcbls.model.model import Model, Phase, Var
from vcbls.presolve.network import Network
from vcbls.presolve.simplified import collector_paused
from vcbls.propagation.store import Cell, Mark, TooWide, Unsatisfiable

WORK_PER_SECOND = 4_000_000
"""About how fast `Backtracker.work` grows."""
STEP_WORK = 100_000  # with the next, the cap on the propagation of one choice
STEP_WORK_PER_CONSTRAINT = 50

_UPWARD = ("max", "reverse_split", "out_min")


class Backtracker:
    """Searches of one simplified model, one at a time."""

    @collector_paused()
    def __init__(self, model: Model) -> None:
        """Raises `Unsatisfiable` if propagation alone shows that."""
        network = Network(model)
        self.model, self._store = model, network.store
        self.target: int | None = None
        """The greatest cost of a solution."""
        self.complete = False
        """Whether the search that has ended left nothing out."""
        self._cell_of = {var: network.cell[var] for var in model.variables}
        self._goal = network.cell[model.objective] if model.sense != "satisfy" else None
        self._failures = dict.fromkeys(self._cell_of.values(), 1.0)
        self._step_work = STEP_WORK + STEP_WORK_PER_CONSTRAINT * len(model.constraints)
        self._sound = False
        with suppress(TooWide):
            self._sound = self._store.propagate(10 * self._step_work)
        self._root = self._store.mark()

    @property
    def work(self) -> int:
        return self._store.work

    def demand(self, target: int | None) -> None:
        """Lowers the target, even while a search is under way. It never rises again."""
        if self.target is None or (target is not None and target < self.target):
            self.target = target

    def first(
        self,
        phases: Sequence[Phase],
        work: int,
        given: Mapping[Var, int] | None = None,
        prefer: Mapping[Var, int] | None = None,
    ) -> list[int] | None:
        """The first solution of `search`, unless finding it takes more than `work`."""
        limit = self.work + work
        with collector_paused():
            for found in self.search(phases, given, prefer):
                if found is not None or self.work > limit:
                    return found
        return None

    def search(
        self,
        phases: Sequence[Phase],
        given: Mapping[Var, int] | None = None,
        prefer: Mapping[Var, int] | None = None,
    ) -> Iterator[list[int] | None]:
        """Gives each solution, as values [variables], and None at every other node.

        Variables keep the values that are `given`, and try those that they `prefer` first.
        """
        store, cell_of = self._store, self._cell_of
        store.undo(self._root)
        self.complete = self._sound
        preferred = {cell_of[var]: value for var, value in (prefer or {}).items()}
        alive = self._narrow([(cell_of[var], v, v) for var, v in (given or {}).items()])
        agenda = _Agenda(phases, cell_of, self._failures)
        choices: list[tuple[Mark, Cell, int, int]] = []  # and the range that the cell was held to
        refused, streak = None, 0  # the last cell whose choice failed, and how often in a row
        while alive or choices:
            mark = store.mark()
            if not alive:
                mark, cell, lo, hi = choices.pop()
                self._failures[cell] += 1
                refused, streak = cell, streak + 1 if cell is refused else 1
                reopened = [entry[0] for entry in store.trail[mark[0] :]]
                store.undo(mark)
                store.work += 4 * len(reopened)
                agenda.update(reopened)
                alive = self._narrow([], (cell, lo, hi))
            elif (open_ := agenda.first()) is not None:
                upward = (
                    self.model.sense == "maximize" if open_ is self._goal else agenda.upward(open_)
                )
                lo, hi = _range(open_, preferred.get(open_), upward, streak * (open_ is refused))
                choices.append((mark, open_, lo, hi))
                alive = self._narrow([(open_, lo, hi)])
            else:
                yield [cell.lo for cell in cell_of.values()]
                alive = False
            changed = store.trail[mark[0] :]
            store.work += 30 + 4 * len(changed)
            agenda.update(entry[0] for entry in changed)
            yield None

    def _narrow(
        self, ranges: list[tuple[Cell, int, int]], without: tuple[Cell, int, int] | None = None
    ) -> bool:
        """Holds cells to ranges, takes one out of a cell, and says whether propagation lives."""
        store, goal = self._store, self._goal
        try:
            for cell, lo, hi in ranges:
                store.within(cell, lo, hi)
            if without:
                cell, lo, hi = without
                if lo == hi:
                    store.remove(cell, lo)
                elif lo == cell.lo:
                    store.at_least(cell, hi + 1)
                else:
                    store.at_most(cell, lo - 1)
            if goal is not None and self.target is not None:
                if self.model.sense == "minimize":
                    store.at_most(goal, self.target)
                else:
                    store.at_least(goal, -self.target)
            # Bounds that creep on and on are nearly always on their way to a wipe-out.
            if store.propagate(store.work + self._step_work + 10 * len(ranges)):
                return True
            self.complete = False
        except Unsatisfiable:
            pass
        except TooWide:
            self.complete = False
        store.clear_queue()
        return False


def _range(cell: Cell, preferred: int | None, upward: bool, streak: int) -> tuple[int, int]:
    """What to try first. Values that fail come in stretches, so further tries grow wider."""
    if preferred is not None and preferred in cell and abs(preferred) < INF:
        return preferred, preferred
    if not (domain := cell.domain()).bounded:
        return domain.nearest(0), domain.nearest(0)
    reach = min((1 << min(max(streak - 2, 0), 64)) - 1, (cell.hi - cell.lo - 1) // 2)
    return (cell.hi - reach, cell.hi) if upward else (cell.lo, cell.lo + reach)


class _Agenda:
    """The open cells, best first. An entry whose key has gone stale is passed over."""

    def __init__(
        self, phases: Sequence[Phase], cell_of: Mapping[Var, Cell], failures: dict[Cell, float]
    ) -> None:
        self._phases = [*phases, Phase(tuple(cell_of), "dom_w_deg", "min")]
        self._places: dict[Cell, tuple[int, int]] = {}  # its phase, and its rank
        for number, phase in enumerate(self._phases):
            for var in phase.variables:
                self._places.setdefault(cell_of[var], (number, len(self._places)))
        self._cells, self._failures = list(self._places), failures
        self._keys = {cell: self._key(cell) for cell in self._cells if cell.lo != cell.hi}
        self._heap = list(self._keys.values())
        heapify(self._heap)

    def upward(self, cell: Cell) -> bool:
        return self._phases[self._places[cell][0]].value in _UPWARD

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

    def _key(self, cell: Cell) -> tuple[int, float, int]:
        number, rank = self._places[cell]
        urgency: float
        match self._phases[number].variable:
            case "input_order":
                urgency = 0
            case "first_fail" | "most_constrained":
                urgency = cell.size()
            case "anti_first_fail":
                urgency = -cell.size()
            case "smallest":
                urgency = cell.lo
            case "largest":
                urgency = -cell.hi
            case _:
                urgency = cell.size() / self._failures[cell]
        return number, urgency, rank
