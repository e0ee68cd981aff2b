"""all_different, circuit, subcircuit and inverse."""

from __future__ import annotations

from collections.abc import Container, Sequence

from vcbls.model.domain import Domain
from vcbls.propagation.native import Native
from vcbls.propagation.store import Cell, Store, Unsatisfiable

_PIGEONHOLES = 64  # the most open cells, and values in each, for which values are counted


class AllDifferent(Native):
    """The state is the cells whose values have not yet been taken from the others."""

    wakes_on = "fixing"

    def filter(self, store: Store) -> bool:
        exempt = self.args[1] if len(self.args) > 1 else ()
        return len(self._eliminate(store, exempt)) <= 1

    def _eliminate(self, store: Store, exempt: Container[int] = ()) -> list[Cell]:
        pending = self.args[0] if self.state is None else self.state
        rest = [cell for cell in pending if cell.lo != cell.hi]
        taken = [cell.lo for cell in pending if cell.lo == cell.hi and cell.lo not in exempt]
        if not taken and self.state is not None:
            return rest
        store.keep(self, rest)
        if len(set(taken)) < len(taken):
            raise Unsatisfiable
        store.work += len(rest) * min(len(taken), 4)
        if len(taken) > 4:
            gone = Domain.of(taken)
            for cell in rest:
                store.restrict(cell, cell.domain() - gone)
        else:
            for value in taken:
                for cell in rest:
                    store.remove(cell, value)
        if not exempt and len(rest) <= _PIGEONHOLES:
            _count_values(store, rest)
        return rest


def _count_values(store: Store, cells: list[Cell]) -> None:
    """With no value to spare, a value that only one cell can take goes to that cell."""
    if not cells:
        return
    base = min(cell.lo for cell in cells)
    if max(cell.hi for cell in cells) - base > 4 * _PIGEONHOLES:
        return
    masks = []
    once = twice = 0
    for cell in cells:
        mask = 0
        for lo, hi in cell.domain().intervals:
            mask |= (2 << hi - base) - (1 << lo - base)
        masks.append(mask)
        twice |= once & mask
        once |= mask
    store.work += 10 * len(cells)
    if once.bit_count() < len(cells):
        raise Unsatisfiable
    if once.bit_count() == len(cells) and once != twice:
        for cell, mask in zip(cells, masks, strict=True):
            if only := mask & ~twice:
                store.fix(cell, base + only.bit_length() - 1)


class Circuit(AllDifferent):
    """circuit and subcircuit: a path of fixed successors must not close too early."""

    def filter(self, store: Store) -> bool:
        successors, first = self.args
        size, whole = len(successors), self.name == "vcbls_circuit"
        if self.state is None:
            for node, cell in enumerate(successors, first):
                store.within(cell, first, first + size - 1)
                if whole:
                    store.remove(cell, node)
        self._eliminate(store)
        store.work += 4 * size
        arcs = {
            node: cell.lo
            for node, cell in enumerate(successors, first)
            if cell.lo == cell.hi != node
        }
        entered = set(arcs.values())
        if len(entered) < len(arcs):
            raise Unsatisfiable
        needed = entered | {node for node, cell in enumerate(successors, first) if node not in cell}
        for start in [node for node in arcs if node not in entered]:
            end, length = start, 1
            while end in arcs:
                end, length = arcs.pop(end), length + 1
            if length < len(needed):
                store.remove(successors[end - first], start)
        if arcs:  # what no path took lies on cycles
            node = next(iter(arcs))
            cycle = set()
            while node not in cycle:
                cycle.add(node)
                node = arcs[node]
            for node, cell in enumerate(successors, first):
                if node not in cycle:
                    store.fix(cell, node)
        return False


class Inverse(Native):
    """The state is each cell's domain when its losses were last passed to the other side."""

    wakes_on = "domains"

    def filter(self, store: Store) -> bool:
        f, g, f_first, g_first = self.args
        if not f or not g:
            return False
        seen = self.state or (None, None)
        state = (
            _mirror(store, f, f_first, g, g_first, seen[0]),
            _mirror(store, g, g_first, f, f_first, seen[1]),
        )
        store.keep(self, state)
        return False


def _mirror(
    store: Store,
    cells: Sequence[Cell],
    first: int,
    others: Sequence[Cell],
    others_first: int,
    seen: list[tuple[int, int, Domain | None]] | None,
) -> list[tuple[int, int, Domain | None]]:
    last = others_first + len(others) - 1
    if seen is None:
        for cell in cells:
            store.within(cell, others_first, last)
    now = [(cell.lo, cell.hi, cell.shape) for cell in cells]
    store.work += 2 * len(cells)
    for place, (lo, hi, shape) in enumerate(now):
        old_lo, old_hi, old_shape = seen[place] if seen else (others_first, last, None)
        if seen and lo == old_lo and hi == old_hi and shape is old_shape:
            continue
        cell, old = cells[place], Domain.range(old_lo, old_hi)
        store.work += 40
        for value in (old & old_shape if old_shape else old) - cell.domain():
            store.work += 3
            store.remove(others[value - others_first], first + place)
        if lo == hi:
            store.fix(others[lo - others_first], first + place)
    return now
