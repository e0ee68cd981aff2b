"""table and regular, both to domain consistency."""

from __future__ import annotations

from functools import cached_property
from math import prod

from vcbls.model.domain import Domain
from vcbls.propagation.native import Native
from vcbls.propagation.store import Store, Unsatisfiable


class Table(Native):
    """Simple tabular reduction. The state is the live rows, and the values in each column."""

    wakes_on = "domains"

    @cached_property
    def _rows(self) -> list[tuple[int, ...]]:
        cells, flat = self.args
        arity = len(cells)
        return list(dict.fromkeys(zip(*(flat[k::arity] for k in range(arity)), strict=True)))

    def filter(self, store: Store) -> bool:
        cells = self.args[0]
        rows, columns = self.state or (self._rows, None)
        if columns is None:
            columns = [set(column) for column in zip(*rows, strict=True)]
        before = len(rows)
        store.work += 6 * len(cells)
        for k, (cell, values) in enumerate(zip(cells, columns, strict=False)):
            if self.state is None or cell.size() < len(values):
                store.work += 2 * len(values)
                live = {value for value in values if value in cell}
                if len(live) < len(values):
                    store.work += len(rows) // 3
                    rows = [row for row in rows if row[k] in live]
        if not rows:
            raise Unsatisfiable
        if self.state is not None and len(rows) == before:
            return False
        store.work += len(rows) * len(cells) // 3
        columns = [set(column) for column in zip(*rows, strict=True)]
        store.keep(self, (rows, columns))
        for cell, values in zip(cells, columns, strict=True):
            if cell.size() > len(values) or len(self.cells) < len(cells):
                store.work += 3 * len(values)
                store.restrict(cell, Domain.of(values))
        return len(rows) == prod(len(values) for values in columns)


class _Steps(dict[int, int]):
    """Maps a set of states to its neighbours under one symbol. Sets are bit masks."""

    _MOST = 4096  # answers remembered

    def __init__(self, neighbours: list[int], store: Store) -> None:
        self.neighbours = neighbours  # [states + 1]
        self.store = store

    def __missing__(self, states: int) -> int:
        if len(self) > self._MOST:
            self.clear()
        self.store.work += 4 + states.bit_count()
        reached, rest = 0, states
        while rest:
            state = rest.bit_length() - 1
            reached |= self.neighbours[state]
            rest ^= 1 << state
        self[states] = reached
        return reached


class Regular(Native):
    """One pass forwards for the states that are reached, one back for those that accept.

    The state is the word without its fixed ends, and the sets of states that it must run between.
    """

    wakes_on = "domains"
    _steps: tuple[list[_Steps], list[_Steps]] | None = None
    _MOST_BITS = 1 << 28  # in the masks of the transitions, which grow as the states squared

    def _tabulate(self, store: Store) -> tuple[list[_Steps], list[_Steps]]:
        _, num_states, num_symbols, table, _, _ = self.args
        forward = [[0] * (num_states + 1) for _ in range(num_symbols)]
        backward = [[0] * (num_states + 1) for _ in range(num_symbols)]
        for place, target in enumerate(table):
            if 1 <= target <= num_states:
                state, symbol = divmod(place, num_symbols)
                forward[symbol][state + 1] = 1 << target
                backward[symbol][target] |= 2 << state
        store.work += 2 * len(table)
        return [_Steps(row, store) for row in forward], [_Steps(row, store) for row in backward]

    def filter(self, store: Store) -> bool:
        cells, num_states, num_symbols, _, start, accepting = self.args
        if self.state is None:
            for cell in cells:
                store.within(cell, 1, num_symbols)
            if num_states**2 * num_symbols > self._MOST_BITS or not 1 <= start <= num_states:
                return False
            spans = (accepting & Domain.range(1, num_states)).intervals
            store.keep(self, (cells, 1 << start, sum((2 << hi) - (1 << lo) for lo, hi in spans)))
        if self._steps is None:
            self._steps = self._tabulate(store)
        forward, backward = self._steps
        cells, initial, final = self.state
        begin, end = 0, len(cells)
        while begin < end and cells[begin].lo == cells[begin].hi:
            initial = forward[cells[begin].lo - 1][initial]
            begin += 1
        while begin < end and cells[end - 1].lo == cells[end - 1].hi:
            end -= 1
            final = backward[cells[end].lo - 1][final]
        if end - begin < len(cells):
            cells = cells[begin:end]
            store.keep(self, (cells, initial, final))
        layers = []
        states, steps = initial, 0
        for cell in cells:
            lo, hi = cell.lo, cell.hi
            symbols = (lo,) if lo == hi else (lo, hi) if lo + 1 == hi else cell.values()
            layers.append((cell, symbols, states))
            reached = 0
            for symbol in symbols:
                reached |= forward[symbol - 1][states]
            states = reached
            steps += 1 + len(symbols)
        store.work += 2 * steps
        states &= final
        if not states:
            raise Unsatisfiable
        for cell, symbols, reached in reversed(layers):
            useful = 0
            for symbol in symbols:
                if sources := backward[symbol - 1][states] & reached:
                    useful |= sources
                else:
                    store.remove(cell, symbol)
            states = useful
        return not cells
