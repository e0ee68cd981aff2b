"""Array look-ups. The network keeps an index within 1..n from the start."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from vcbls.model.domain import Domain
from vcbls.presolve.linear import emit_equal, emit_fixed
from vcbls.propagation.store import FAR, SMALL, Call, Cell, Propagator, Store, Unsatisfiable


class Element(Propagator):
    """`result = table[index]`, for a table of constants."""

    __slots__ = ("index", "result", "table")

    def __init__(self, index: Cell, table: tuple[int, ...], result: Cell) -> None:
        super().__init__(costly=len(table) > 16)
        self.index, self.table, self.result = index, table, result

    def watch(self) -> bool:
        self.watch_domains((self.index, self.result))
        return True

    def _entries(self) -> set[int]:
        entries: set[int] = set()
        for lo, hi in self.index.domain().intervals:
            entries.update(self.table[lo - 1 : hi])
        return entries

    def propagate(self, store: Store) -> bool:
        index, table, result = self.index, self.table, self.result
        if index.lo == index.hi:
            store.fix(result, table[index.lo - 1])
            return True
        entries = self._entries()
        store.work += 20 + (index.hi - index.lo) // 3
        least, most = min(entries), max(entries)
        if result.shape is not None or least < result.lo or most > result.hi:
            store.work += 2 * len(entries)
            allowed = {entry for entry in entries if entry in result}
            if len(allowed) < len(entries):
                store.work += 3 * index.size()
                store.restrict(
                    index, Domain.of([k for k in index.values() if table[k - 1] in allowed])
                )
                entries, least, most = allowed, min(allowed), max(allowed)
        store.within(result, least, most)
        if len(entries) <= SMALL and len(entries) < result.size():
            store.restrict(result, Domain.of(entries))
        return len(entries) == 1

    def emit(self) -> Iterable[Call]:
        if self.index.lo == self.index.hi:
            return emit_fixed(self.result, self.table[self.index.lo - 1])
        return (("array_int_element", (self.index.term, self.table, self.result.term)),)


class VariableElement(Propagator):
    """`result = cells[index]`."""

    __slots__ = ("cells", "index", "result")

    def __init__(self, index: Cell, cells: Sequence[Cell], result: Cell) -> None:
        super().__init__(costly=len(cells) > 8)
        self.index, self.cells, self.result = index, cells, result

    def watch(self) -> bool:
        self.watch_domains((self.index, self.result))
        self.watch_bounds([self.cells[k - 1] for k in self.index.values()])
        return True

    def propagate(self, store: Store) -> bool:
        index, cells, result = self.index, self.cells, self.result
        if index.lo == index.hi:
            chosen = cells[index.lo - 1]
            for source, target in ((chosen, result), (result, chosen)):
                store.within(target, source.lo, source.hi)
                if source.shape is not None:
                    store.restrict(target, source.domain())
            return chosen.lo == chosen.hi == result.lo == result.hi
        places, lo, hi, holes = index.values(), result.lo, result.hi, result.shape is not None
        store.work += 8 + len(places)
        least, most, kept = FAR, -FAR, []
        for k in places:
            cell = cells[k - 1]
            if cell.hi < lo or cell.lo > hi:
                continue
            if lo == hi and cell.shape is not None and lo not in cell:
                continue
            if holes and cell.lo == cell.hi and cell.lo not in result:
                continue
            kept.append(k)
            if cell.lo < least:
                least = cell.lo
            if cell.hi > most:
                most = cell.hi
        if not kept:
            raise Unsatisfiable
        if len(kept) < len(places):
            store.work += 2 * len(kept)
            store.restrict(index, Domain.of(kept))
        store.within(result, least, most)
        return least == most

    def emit(self) -> Iterable[Call]:
        index, cells = self.index, self.cells
        if index.lo == index.hi:
            return emit_equal(cells[index.lo - 1], self.result)
        if all(cells[k - 1].lo == cells[k - 1].hi for k in index.values()):
            filler = cells[index.lo - 1].lo  # for the open cells, which the index cannot reach
            table = tuple(cell.lo if cell.lo == cell.hi else filler for cell in cells)
            return Element(index, table, self.result).emit()
        terms = tuple([cell.term for cell in cells])
        return (("array_var_int_element", (index.term, terms, self.result.term)),)
