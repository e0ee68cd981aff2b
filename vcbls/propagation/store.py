"""Domains that narrow and can be put back, and the queue that runs propagators to a fixpoint."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

from vcbls.errors import VcblsError
from vcbls.model.domain import INF, Domain
from vcbls.model.model import Constraint, Term

FAR = 1 << 256
"""A missing bound while propagating. It is so large that whatever is derived from it still lies
beyond INF, where bounds are ignored, so propagators need no case for unbounded variables."""

SMALL = 128
"""The most values of one domain that a propagator walks through by choice."""

Call: TypeAlias = tuple[str, tuple[Any, ...]]
"""The name and arguments of a constraint in normal form."""


class Unsatisfiable(Exception):
    """The model has no solution, or none that agrees with the choices on the trail."""


class TooWide(VcblsError):
    """Propagation pushed an unbounded variable out of the range that domains can express."""

    def __init__(self, cell: Cell) -> None:
        super().__init__(f"variable {cell.name} would need a value beyond 64 bits")


class Cell:
    """The current domain of a variable, or a constant. `lo` and `hi` are always members."""

    __slots__ = ("hi", "lo", "name", "on_any", "on_fix", "on_hi", "on_lo", "shape", "term")

    def __init__(self, domain: Domain, name: str) -> None:
        self.name = name
        self.lo = domain.lo if domain.lo > -INF else -FAR
        self.hi = domain.hi if domain.hi < INF else FAR
        self.shape = domain if len(domain.intervals) > 1 else None  # the holes; may pass lo..hi
        self.term: Term = domain.lo  # what stands for it in the simplified model
        self.on_lo: list[Propagator] = []
        self.on_hi: list[Propagator] = []
        self.on_fix: list[Propagator] = []
        self.on_any: list[Propagator] = []

    def __contains__(self, value: int) -> bool:
        return self.lo <= value <= self.hi and (
            self.shape is None or value in self.shape or not -INF < value < INF
        )

    def domain(self) -> Domain:
        lo, hi, shape = max(self.lo, -INF), min(self.hi, INF), self.shape
        if shape is None or lo == hi:
            return Domain(((lo, hi),))
        if lo == shape.lo and hi == shape.hi:
            return shape
        spans = shape.intervals
        first, last = bisect_right(spans, (lo, FAR)) - 1, bisect_right(spans, (hi, FAR)) - 1
        if first == last:
            return Domain(((lo, hi),))
        return Domain(((lo, spans[first][1]), *spans[first + 1 : last], (spans[last][0], hi)))

    def size(self) -> int:
        width = self.hi - self.lo + 1
        return width if self.shape is None or width <= 2 or width > INF else self.domain().size

    def values(self) -> Sequence[int]:
        """Every value; only for a domain known to be small."""
        if self.shape is None or self.hi - self.lo < 2:
            return range(self.lo, self.hi + 1)
        return [value for lo, hi in self.domain().intervals for value in range(lo, hi + 1)]


class Propagator:
    """One constraint over cells. A cell may appear in it more than once."""

    __slots__ = ("costly", "done", "queued", "source", "state")

    source: Constraint

    def __init__(self, costly: bool = False) -> None:
        self.costly = costly  # it waits until the cheap ones are quiet
        self.queued = False
        self.done = False  # entailed under the current choices
        self.state: Any = None  # changed only through `Store.keep`

    def watch(self) -> bool:
        """Subscribes to its cells. Returns whether it may have something to do already."""
        raise NotImplementedError

    def propagate(self, store: Store) -> bool:
        """Narrows its cells. Returns True only if all the values left satisfy it."""
        raise NotImplementedError

    def emit(self) -> Iterable[Call]:
        """Its normal form under the current domains, which need not be a fixpoint."""
        raise NotImplementedError

    def watch_bounds(self, cells: Iterable[Cell]) -> None:
        for cell in cells:
            if cell.lo != cell.hi:
                cell.on_lo.append(self)
                cell.on_hi.append(self)

    def watch_domains(self, cells: Iterable[Cell]) -> None:
        for cell in cells:
            if cell.lo != cell.hi:
                cell.on_any.append(self)

    def watch_fixing(self, cells: Iterable[Cell]) -> None:
        for cell in cells:
            if cell.lo != cell.hi:
                cell.on_fix.append(self)


Mark: TypeAlias = tuple[int, int]


class Store:
    """Narrows cells, never to nothing: a wipe-out raises `Unsatisfiable` and changes no cell."""

    def __init__(self) -> None:
        self.work = 0  # a deterministic clock; a unit is about one visit to a cell
        self.trail: list[tuple[Cell, int, int, Domain | None]] = []
        self._states: list[tuple[Propagator, Any]] = []
        self._cheap: list[Propagator] = []
        self._costly: list[Propagator] = []

    def at_least(self, cell: Cell, value: int) -> None:
        if value > cell.lo and value > -INF:
            if value > cell.hi:
                raise Unsatisfiable
            if value >= INF:
                raise TooWide(cell)
            if cell.shape is not None:
                spans = cell.shape.intervals
                after = bisect_right(spans, (value, FAR))
                if value > spans[after - 1][1]:
                    value = spans[after][0]
            self._change(cell, value, cell.hi, cell.shape)

    def at_most(self, cell: Cell, value: int) -> None:
        if value < cell.hi and value < INF:
            if value < cell.lo:
                raise Unsatisfiable
            if value <= -INF:
                raise TooWide(cell)
            if cell.shape is not None:
                spans = cell.shape.intervals
                value = min(value, spans[bisect_right(spans, (value, FAR)) - 1][1])
            self._change(cell, cell.lo, value, cell.shape)

    def within(self, cell: Cell, lo: int, hi: int) -> None:
        if lo > cell.lo:
            self.at_least(cell, lo)
        if hi < cell.hi:
            self.at_most(cell, hi)

    def fix(self, cell: Cell, value: int) -> None:
        if value not in cell:
            raise Unsatisfiable
        if cell.lo != cell.hi:
            if not -INF < value < INF:
                raise TooWide(cell)
            self._change(cell, value, value, None)

    def remove(self, cell: Cell, value: int) -> None:
        if value == cell.lo:
            self.at_least(cell, value + 1)
        elif value == cell.hi:
            self.at_most(cell, value - 1)
        elif cell.lo < value < cell.hi and -INF < value < INF:
            spans = (cell.shape or cell.domain()).intervals
            k = bisect_left(spans, (value, FAR)) - 1
            lo, hi = spans[k]
            if value <= hi:
                left = ((lo, value - 1),) if lo < value else ()
                right = ((value + 1, hi),) if value < hi else ()
                self.work += 4 + len(spans) // 16
                shape = Domain(spans[:k] + left + right + spans[k + 1 :])
                self._change(cell, cell.lo, cell.hi, shape)

    def restrict(self, cell: Cell, allowed: Domain) -> None:
        old = cell.domain()
        new = old & allowed
        self.work += 8 + 2 * (len(old.intervals) + len(allowed.intervals))
        if not new:
            raise Unsatisfiable
        if new.intervals != old.intervals:
            if new.lo >= INF or new.hi <= -INF:
                raise TooWide(cell)
            lo, hi = new.lo if new.lo > -INF else -FAR, new.hi if new.hi < INF else FAR
            self._change(cell, lo, hi, new if new.has_holes else None)

    def _change(self, cell: Cell, lo: int, hi: int, shape: Domain | None) -> None:
        self.trail.append((cell, cell.lo, cell.hi, cell.shape))
        self.work += 5
        if lo != cell.lo and cell.on_lo:
            self.wake(cell.on_lo)
        if hi != cell.hi and cell.on_hi:
            self.wake(cell.on_hi)
        if lo == hi and cell.on_fix:
            self.wake(cell.on_fix)
        if cell.on_any:
            self.wake(cell.on_any)
        cell.lo, cell.hi, cell.shape = lo, hi, shape

    def wake(self, propagators: list[Propagator]) -> None:
        self.work += len(propagators) >> 3
        for propagator in propagators:
            if not propagator.queued:
                propagator.queued = True
                (self._costly if propagator.costly else self._cheap).append(propagator)

    def keep(self, propagator: Propagator, state: Any) -> None:
        """Gives a propagator a new state, until the trail is undone."""
        self._states.append((propagator, propagator.state))
        propagator.state = state

    def propagate(self, limit: int) -> bool:
        """Runs towards a fixpoint until `work` passes `limit`; returns whether it got there."""
        batch: list[Propagator] = []  # cheap ones
        slow: list[Propagator] = []  # costly ones
        try:
            while True:
                # Each batch runs in the reverse order of its waking. The sweeps then alternate,
                # and a chain settles in a few of them whichever way its bounds travel.
                if batch:
                    propagator = batch.pop()
                elif self._cheap:
                    batch, self._cheap = self._cheap, batch
                    continue
                elif slow:
                    propagator = slow.pop()
                elif self._costly:
                    slow, self._costly = self._costly, slow
                    continue
                else:
                    return True
                if propagator.done:
                    continue
                propagator.queued = False
                if self.work > limit:
                    return False
                self.work += 4
                if propagator.propagate(self):
                    # Staying `queued` keeps it out of the queue.
                    propagator.done = propagator.queued = True
                    self._states.append((propagator, propagator.state))
        finally:
            self._cheap += batch + slow
            self.clear_queue()

    def clear_queue(self) -> None:
        for waiting in (self._cheap, self._costly):
            for propagator in waiting:
                propagator.queued = propagator.done
            waiting.clear()

    def mark(self) -> Mark:
        return len(self.trail), len(self._states)

    def undo(self, mark: Mark) -> None:
        trail, states = self.trail, self._states
        for cell, lo, hi, shape in reversed(trail[mark[0] :]):
            cell.lo, cell.hi, cell.shape = lo, hi, shape
        for propagator, state in reversed(states[mark[1] :]):
            propagator.state = state
            propagator.done = propagator.queued = False
        del trail[mark[0] :], states[mark[1] :]
