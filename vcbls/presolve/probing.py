"""Failed literals and shaving: a value that propagation refutes is removed for good."""

from __future__ import annotations

from collections.abc import Sequence

from vcbls.propagation.store import Cell, Store, TooWide, Unsatisfiable

TRIAL_WORK = 100_000  # granted at the start and for each value removed, up to a ceiling
BASE_CEILING = 1_500_000  # about 0.3 s
# The ceiling rises by this times the share of the variables that probing has fixed. It goes on
# only where it is on its way to solving the model, and those models suit local search worst.
EARNED_WORK = 40_000_000
MOST_WORK = 15_000_000
_MOST_VALUES = 8


def probe(store: Store, cells: Sequence[Cell]) -> int:
    """Tries both bounds of each small domain; returns how many values that removed."""
    start, removed, fixed = store.work, 0, 0
    limit = start + TRIAL_WORK
    cells = [cell for cell in cells if cell.lo != cell.hi]
    while True:
        before = removed
        held: set[tuple[Cell, int]] = set()  # probes that held, and the values that they implied
        stack = list(cells[::-1])
        while stack:
            cell = stack.pop()
            if cell.lo == cell.hi or cell.size() > _MOST_VALUES:
                continue
            for value in (cell.hi, cell.lo):
                if store.work > limit:
                    return removed
                if (cell, value) in held:
                    continue
                refuted, implied = _try(store, cell, value, limit)
                if not refuted:
                    held.update(implied)
                    continue
                mark = len(store.trail)
                store.remove(cell, value)
                store.propagate(limit + TRIAL_WORK)
                removed += 1
                fixed += len({other for other, *_ in store.trail[mark:] if other.lo == other.hi})
                ceiling = min(MOST_WORK, BASE_CEILING + EARNED_WORK * fixed // len(cells))
                limit = min(start + ceiling, limit + TRIAL_WORK)
                # What was caught up in one refutation is the likeliest to give the next.
                held.difference_update(implied)
                stack.extend(other for other, _ in reversed(implied))
                break
        if removed == before:
            return removed


def _try(store: Store, cell: Cell, value: int, limit: int) -> tuple[bool, list[tuple[Cell, int]]]:
    """Whether a value is refuted, and the values that were fixed on the way."""
    mark, refuted = store.mark(), False
    try:
        store.fix(cell, value)
        store.propagate(limit)
    except Unsatisfiable:
        refuted = True
    except TooWide:
        pass  # no proof either way
    changed = store.trail[mark[0] :]
    store.work += 25 + 2 * len(changed)
    implied = [(other, other.lo) for other, *_ in changed if other.lo == other.hi]
    store.undo(mark)
    return refuted, implied
