"""Failed literals and shaving: a value that propagation refutes is removed for good."""

from __future__ import annotations

from collections.abc import Sequence

from vcbls.presolve.store import Cell, Store, TooWide, Unsatisfiable

TRIAL_WORK = 100_000  # what probing may spend without removing a value
MOST_WORK = 1_500_000  # about 0.3 s
_MOST_VALUES = 8


def probe(store: Store, cells: Sequence[Cell]) -> int:
    """Tries both bounds of each small domain; returns how many values that removed."""
    start, removed = store.work, 0
    limit = start + TRIAL_WORK
    while True:
        before = removed
        implied: set[tuple[Cell, int]] = set()  # these follow from a probe that held, so they hold
        for cell in cells:
            if cell.lo == cell.hi or cell.size() > _MOST_VALUES:
                continue
            for value in (cell.hi, cell.lo):
                if store.work > limit:
                    return removed
                if (cell, value) not in implied and _refuted(store, cell, value, limit, implied):
                    removed += 1
                    limit = min(start + MOST_WORK, limit + TRIAL_WORK)
                    store.remove(cell, value)
                    store.propagate(limit + TRIAL_WORK)
                    break
        if removed == before:
            return removed


def _refuted(
    store: Store, cell: Cell, value: int, limit: int, implied: set[tuple[Cell, int]]
) -> bool:
    mark = store.mark()
    store.work += 25
    try:
        store.fix(cell, value)
        store.propagate(limit)
        changed = store.trail[mark[0] :]
        store.work += 2 * len(changed)
        implied.update((other, other.lo) for other, *_ in changed if other.lo == other.hi)
    except Unsatisfiable:
        return True
    except TooWide:
        pass  # no proof either way
    finally:
        store.undo(mark)
    return False
