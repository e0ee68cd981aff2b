"""Giving each rule of a roster its place: an automaton, a counter, a cover or the remainder."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np

from vcbls.graph.graph import Ints
from vcbls.model.model import Constraint, Model, Var
from vcbls.structures.reading.remainder import Remainder
from vcbls.structures.rosters import grid, limits
from vcbls.structures.rosters.automata import Automata, Machines, TooManyStates
from vcbls.structures.rosters.cells import Cell, cells_of
from vcbls.structures.rosters.roster import Roster, Total
from vcbls.structures.rosters.rules import Regular, Rules
from vcbls.structures.rosters.sums import NOTHING, Form, Source
from vcbls.structures.structure import Obstacle

_MEMORIES = (9, 6, 3)  # days over which a sum is part of the automaton; the first that fits
_MOST_LEFT = 0.5  # share of the model's constraints in the remainder


def recognise(model: Model, obstacles: list[Obstacle]) -> Roster | None:
    with suppress(limits.NoRoster, RecursionError):  # the latter from very long chains of counts
        cells = cells_of(model)
        rules = Rules(model, cells)
        scopes = {source.cells for source in (*rules.allowed, *rules.cost) if len(source.cells) > 1}
        sequences = [[cell for s, _ in r.letters for cell in s.cells] for r in rules.regulars]
        sequences = [sequence for sequence in sequences if len(set(sequence)) > 1]
        row, day = grid.place(cells, scopes.union(map(frozenset, sequences)), sequences)
        days = int(day.max()) + 1
        for memory in dict.fromkeys(min(memory, days // 2) for memory in _MEMORIES):
            with suppress(TooManyStates):
                roster = _Placing(rules, cells, row, day, memory).roster()
                if roster.remainder.size <= _MOST_LEFT * len(model.constraints):
                    return roster
                break
    return None


class _Placing:
    def __init__(
        self, rules: Rules, cells: Sequence[Cell], row: Ints, day: Ints, memory: int
    ) -> None:
        self.rules, self.cells, self.memory = rules, cells, memory
        self.row: list[int] = row.tolist()
        self.day: list[int] = day.tolist()
        self.shape = max(self.row) + 1, max(self.day) + 1
        self.options = max(source.size for source in rules.sums.cells)
        self.left, self.left_costs = list(rules.left), dict(rules.left_costs)
        self.short: dict[Source, bool] = {}  # and whether anything reads its value
        self.regulars: list[Regular] = []
        self.counters: list[list[Source]] = [[] for _ in range(self.shape[0])]
        self.covers: list[list[Source]] = [[] for _ in range(self.shape[1])]
        self.totals: set[Source] = set()
        self._reaches: dict[Source, tuple[int, int, bool]] = {}

    def roster(self) -> Roster:
        rules = self.rules
        for source in dict.fromkeys([*rules.allowed, *rules.cost]):
            if source.terms and not self._place(source):
                # A loose bound on a part of the objective only rules out poor solutions.
                loose = 2 * sum(rules.allowed.get(source, ())) > source.size
                ignored = (
                    rules.parts if loose else rules.parts & {rules.definitions.model.objective}
                )
                self.left += [root for root in rules.roots[source] if root not in ignored]
                self.left_costs |= rules.priced[source]
        for regular in rules.regulars:
            if self._follows_a_row(regular):
                self.regulars.append(regular)
                for source, _ in regular.letters:
                    self._keep_short(source, True)
            else:
                self.left.append(regular.constraint)
        needed = self._exports()
        if not self._typical():
            raise limits.NoRoster
        automata, feed = self._automata(), self._feed()
        exports = self._cut(needed)
        slots = [*exports, *(x for x in rules.definitions.given if x not in exports)]
        forms = {x: form for x in slots if (form := rules.forms.get(x)) is not None}
        remainder = Remainder(rules.definitions, list(forms), self.left, self.left_costs)
        return Roster(
            self.cells,
            np.array([self.row, self.day]),
            automata,
            feed,
            [list(map(self._total, sources)) for sources in self.counters],
            [list(map(self._total, sources)) for sources in self.covers],
            rules.constant,
            remainder,
            list(forms.values()),
        )

    def _typical(self) -> bool:
        """Whether the columns count cells, the rows are sequences, and little else binds them."""
        counted = {
            cell
            for sources in self.covers
            for source in sources
            if len(source.terms) > 2 and all(len(set(table)) == 2 for _, table in source.terms)
            for cell in source.cells
        }
        sequenced = len(self.short) + sum(len(regular.letters) for regular in self.regulars)
        return min(2 * len(counted), 4 * sequenced) >= len(self.cells) > 4 * len(self.left)

    def _reach(self, source: Source) -> tuple[int, int, bool]:
        """Its row, or -1 if a row cannot add it up; its last day; whether it is short."""
        if not source.terms:
            return self.row[source.number], self.day[source.number], True
        if source not in self._reaches:
            rows, days, short = zip(*[self._reach(s) for s, _ in source.terms], strict=True)
            row = rows[0] if all(short) and len(set(rows)) == 1 else -1
            self._reaches[source] = (
                row,
                max(days),
                row >= 0 and max(days) - min(days) <= self.memory,
            )
        return self._reaches[source]

    def _place(self, source: Source) -> bool:
        if self._reach(source)[2]:
            self._keep_short(source, source in self.rules.cost)
            return True
        return self._keep_total(source)

    def _keep_short(self, source: Source, read: bool) -> None:
        if source.terms:
            if source not in self.short:
                for inner, _ in source.terms:
                    self._keep_short(inner, True)
            self.short[source] = read or self.short.get(source, False)

    def _keep_total(self, source: Source) -> bool:
        if source in self.totals:
            return True
        row, day, _ = self._reach(source)
        if row >= 0 and len(self.counters[row]) < limits.MOST_COUNTERS:
            self.counters[row].append(source)
            for inner, _ in source.terms:
                self._keep_short(inner, True)
        elif all(
            not inner.terms and self.day[inner.number] == day and max(table) < limits.LARGEST_WEIGHT
            for inner, table in source.terms
        ):
            self.covers[day].append(source)
        else:
            return False
        self.totals.add(source)
        return True

    def _follows_a_row(self, regular: Regular) -> bool:
        reaches = [self._reach(source) for source, _ in regular.letters if source is not NOTHING]
        in_order = all(a[0] == b[0] and a[1] <= b[1] for a, b in pairwise(reaches))
        return bool(reaches) and in_order and all(short for *_, short in reaches)

    def _exports(self) -> dict[Var, bool]:
        """The variables that the remainder needs, and whether the kernel has each at hand."""
        rules, definitions = self.rules, self.rules.definitions
        waiting = list(self.left_costs)
        for root in self.left:
            waiting += definitions.scope(root) if isinstance(root, Constraint) else [root]
        needed: dict[Var, bool] = {}
        while waiting:
            if (var := waiting.pop()) in needed:
                continue
            source = form[0] if (form := rules.forms.get(var)) else None
            needed[var] = source is not None and (
                not source.terms or (not self._reach(source)[2] and self._keep_total(source))
            )
            if needed[var]:
                continue
            if var in rules.counts:
                waiting += [x for x in rules.counts[var][0] if isinstance(x, Var)]
            elif var in definitions.of:
                waiting += definitions.scope(definitions.of[var])
        return needed

    def _cut(self, needed: dict[Var, bool]) -> dict[Var, Form | None]:
        """Makes the remainder start from what the kernel has at hand."""
        rules = self.rules
        for var in list(rules.counts):
            if not needed.get(var, rules.forms[var] is not None):
                rules.spell_out(var)
        for var, at_hand in needed.items():
            if at_hand and var in rules.definitions.of:
                rules.definitions.undefine(var)
        return {var: rules.forms[var] for var, at_hand in needed.items() if at_hand}

    def _total(self, source: Source) -> Total:
        allowed, cost = self.rules.allowed.get(source), self.rules.cost.get(source)
        # A total that an automaton also adds up is charged there.
        if cost is None or self._reach(source)[2]:
            cost = (0,) * source.size
        return Total(source, allowed or (1,) * source.size, cost)

    def _array(self, *shape: int) -> Ints:
        if np.prod(shape, dtype=float) > limits.MOST_ENTRIES:
            raise limits.NoRoster
        return np.zeros(shape, np.int32)

    def _automata(self) -> Automata:
        rules, row, day = self.rules, self.row, self.day
        if sum(max(map(abs, table)) for table in rules.cost.values()) > limits.LARGEST_COST:
            raise limits.NoRoster
        allowed = self._array(*self.shape, self.options)
        yields = self._array(*allowed.shape, 1 + max(map(len, self.counters)))
        allowed[:, :, 0] = 1  # a day without a cell
        for cell, source in enumerate(rules.sums.cells):
            allowed[row[cell], day[cell], : source.size] = rules.allowed.get(source, 1)
            if source in rules.cost:
                yields[row[cell], day[cell], : source.size, 0] = rules.cost[source]
        machines = Machines(row, day, self.shape)
        for source in sorted(self.short, key=lambda source: source.number):
            machines.add_sum(source, rules.allowed.get(source), self.short[source])
            if source in rules.cost:
                machines.add_yield(source, 0, rules.cost[source])
        for regular in self.regulars:
            machines.add_regular(regular)
        for own, sources in enumerate(self.counters):
            for channel, source in enumerate(sources, 1):
                for inner, table in source.terms:
                    if inner.terms:
                        machines.add_yield(inner, channel, table)
                    else:
                        yields[own, day[inner.number], : inner.size, channel] = table
        return machines.unroll(allowed, yields)

    def _feed(self) -> Ints:
        rows, days = self.shape
        feed = self._array(rows, max(map(len, self.covers)), self.options, days)
        for day, sources in enumerate(self.covers):
            for number, source in enumerate(sources):
                for cell, table in source.terms:
                    feed[self.row[cell.number], number, : cell.size, day] = table
        return feed
