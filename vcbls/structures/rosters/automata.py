"""One layered automaton for each row: the product of its short rules, with equal states merged.

Each rule is a small machine that keeps its state in a *register* from its first day to its last.
All rows are unrolled together, a day at a time.
"""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from vcbls.graph.graph import Ints
from vcbls.model.domain import Domain
from vcbls.structures.rosters import limits
from vcbls.structures.rosters.rules import Regular
from vcbls.structures.rosters.sums import NOTHING, Source, Table

_DEAD = -1
_MOST_REGISTERS = 256


class Automata(NamedTuple):
    """Nodes are numbered by row, then by day. A row has one first node and one last."""

    layer_start: Ints  # [rows, days + 2] the first node of each day, and the end of the row's
    arc_of: Ints  # [nodes, options] or -1
    arc_start: Ints  # [nodes + 1]
    option: Ints  # [arcs]
    target: Ints  # [arcs]
    yields: Ints  # [arcs, 1 + counters] the cost, and what each counter gains


class TooManyStates(Exception):
    """The short rules of a row remember too much together."""


class Machines:
    """The rules of all rows. Register 0 holds the day's option."""

    def __init__(self, row: Sequence[int], day: Sequence[int], shape: tuple[int, int]) -> None:
        """`row` and `day` are those of each cell; `shape` has the numbers of rows and days."""
        self._row, self._day, self.shape = row, day, shape
        self._pool: list[Ints] = [np.arange(limits.WIDEST_SUM)]  # starts with the idle step
        self._pooled = limits.WIDEST_SUM
        # For a day and a round: row, register, the register read, the table's place, its width.
        self._steps: dict[tuple[int, int], list[tuple[int, int, int, int, int]]] = defaultdict(list)
        self._yields: dict[int, list[tuple[int, int, int, Table]]] = defaultdict(list)
        self._spans: list[tuple[int, int, int]] = []  # of each machine: first day, last day, row
        self._ends: dict[Source, tuple[int, int, int]] = {}  # its machine, last day and round
        self._adder, self._reader = functools.cache(self._add), functools.cache(self._read)

    def add_sum(self, source: Source, allowed: Table | None, read: bool) -> None:
        """Its inner sums have been added. If it is `read`, its register ends up holding it."""
        inputs = sorted([(*self._end(inner), table) for inner, table in source.terms], key=_when)
        tables = self._adder(tuple([each[3] for each in inputs]), allowed, read)
        self._ends[source] = self._chain(self._row[next(iter(source.cells))], inputs, tables)

    def add_regular(self, regular: Regular) -> None:
        """Its letters follow the days."""
        _, _, symbols, targets, first, final = regular.constraint.args
        letters: list[tuple[Source, Table, list[int]]] = []  # each with the constants after it
        opening: list[int] = []
        for source, table in regular.letters:
            if source is NOTHING:
                (letters[-1][2] if letters else opening).append(table[0])
            else:
                letters.append((source, table, []))
        tables = [
            self._reader(
                targets,
                symbols,
                (first, *opening) if k == 0 else None,
                (table, tuple(after)),
                final if k == len(letters) - 1 else None,
            )
            for k, (_, table, after) in enumerate(letters)
        ]
        inputs = [(*self._end(source), table) for source, table, _ in letters]
        self._chain(self._row[next(iter(letters[0][0].cells))], inputs, tables)

    def add_yield(self, source: Source, channel: int, table: Table) -> None:
        """A sum that is read adds to the cost, which is channel 0, or to a counter."""
        machine, day, _ = self._ends[source]
        self._yields[day].append((self._spans[machine][2], machine, channel, table))

    def unroll(self, allowed: Ints, yields: Ints) -> Automata:
        """`allowed` is [rows, days, options], and `yields` has a last axis for the channels."""
        rows, days, options = allowed.shape
        register = self._registers()
        width = int(register.max()) + 1
        spans = np.array(self._spans, np.int64).reshape(-1, 3)
        kept = np.ones((days, rows, width), np.int32)
        kept[:, :, 0] = kept[spans[:, 1], spans[:, 2], register[:-1]] = 0
        pool = np.concatenate(self._pool).astype(np.int32)
        salts = _salts(width + 1)
        row: Ints = np.arange(rows)
        states: Any = np.zeros((rows, width), np.int32)  # [states, registers]
        layers: list[tuple[Ints, ...]] = []
        rounds, entries = defaultdict(list), 0
        for day, turn in sorted(self._steps):
            rounds[day].append(np.array(self._steps[day, turn]).T)
        for day in range(days):
            origin, option = np.nonzero(allowed[row, day])
            owner, now = row[origin], states[origin]
            now[:, 0] = option
            for own, machine, read, start, stride in rounds[day]:
                plan = np.zeros((3, rows, width), np.int32)
                plan[2] = 1
                plan[:, own, register[machine]] = start, register[read], stride
                places = plan[0][owner] + now * plan[2][owner]
                if (read < 0).all():
                    moved = np.zeros((rows, width), np.int32)
                    moved[own, register[machine]] = 1
                    places += moved[owner] * now[:, :1]
                else:
                    inputs = np.take_along_axis(now, plan[1][owner], 1)
                    places += inputs * (plan[0][owner] > 0)
                now = pool[places]
                alive = now.min(1) >= 0
                origin, owner, now = origin[alive], owner[alive], now[alive]
            option = now[:, 0].copy()
            gains = yields[owner, day, option]
            ends = np.searchsorted(owner, np.arange(rows + 1))
            for own, machine, channel, table in self._yields.get(day, ()):
                part = slice(ends[own], ends[own + 1])
                gains[part, channel] += np.array(table)[now[part, register[machine]]]
            now *= kept[day][owner]
            first, target = _classes(owner, now @ salts[1:], rows)
            layers.append((row, origin, option, target, gains))
            row, states = owner[first], now[first]
            entries += gains.size
            if len(row) > limits.MOST_STATES * rows or entries > 4 * limits.MOST_ENTRIES:
                raise TooManyStates
        if len(row) < rows:
            raise limits.NoRoster  # some row has no solution
        return _merged(layers, rows, options)

    def _end(self, source: Source) -> tuple[int, int, int]:
        return self._ends[source] if source.terms else (-1, self._day[source.number], -1)

    def _chain(
        self, row: int, inputs: Sequence[tuple[int, int, int, Table]], tables: Sequence[int]
    ) -> tuple[int, int, int]:
        machine, today, turn = len(self._spans), -1, -1
        for (read, day, ready, table), start in zip(inputs, tables, strict=True):
            turn = (turn if day == today and turn > ready else ready) + 1
            today = day
            self._steps[day, turn].append((row, machine, read, start, len(table)))
        self._spans.append((inputs[0][1], today, row))
        return machine, today, turn

    def _registers(self) -> Ints:
        """[machines + 1] the last is that of the option."""
        register = [0] * (len(self._spans) + 1)
        busy: list[list[int]] = [[] for _ in range(self.shape[0])]  # until which day
        for machine in sorted(range(len(self._spans)), key=self._spans.__getitem__):
            first, last, row = self._spans[machine]
            until = busy[row]
            if not until or min(until) >= first:
                until.append(-1)
                if len(until) > _MOST_REGISTERS:
                    raise TooManyStates
            free = until.index(min(until))
            until[free], register[machine] = last, free + 1
        return np.array(register)

    def _keep(self, table: Ints) -> int:
        self._pool.append(table.ravel())
        self._pooled += table.size
        if self._pooled > limits.MOST_ENTRIES:
            raise TooManyStates
        return self._pooled - table.size

    def _add(self, terms: tuple[Table, ...], allowed: Table | None, read: bool) -> list[int]:
        """The steps that add up some terms. Partial sums with the same future are one state."""
        reach = sum(map(max, terms))
        state = np.arange(reach + 1) * read
        if allowed is not None:
            state = np.where(allowed, state, _DEAD)
        steps = []
        for table in reversed(terms):
            reach -= max(table)
            futures: dict[Table, int] = {}
            rows = map(tuple, state[np.arange(reach + 1)[:, None] + table].tolist())
            state = np.array(
                [futures.setdefault(r, len(futures)) if max(r) >= 0 else _DEAD for r in rows]
            )
            if not futures:
                raise limits.NoRoster
            steps.append(self._keep(np.array(list(futures))))
        return steps[::-1]

    def _read(
        self,
        targets: Table,
        symbols: int,
        opening: Table | None,
        letters: tuple[Table, Table],
        final: Domain | None,
    ) -> int:
        """A step of `regular`: a letter for each input, then constants. State 0 is its failure."""
        moves = np.pad(np.reshape(targets, (-1, symbols)), ((1, 0), (1, 1)))

        def after(state: Ints, letter: Table | int) -> Ints:
            return moves[state, np.clip(letter, 0, symbols + 1)]  # type: ignore[no-any-return]

        state = np.arange(len(moves))
        if opening is not None:
            state = functools.reduce(after, opening[1:], np.array(opening[:1]))
        state = functools.reduce(after, letters[1], after(state[:, None], letters[0]))
        alive = state > 0 if final is None else np.isin(state, [q for q in final if q > 0])
        return self._keep(np.where(alive, state, _DEAD))


def _when(step: tuple[int, int, int, Table]) -> tuple[int, int]:
    return step[1], step[2]


def _salts(size: int) -> Ints:
    return np.random.default_rng(0).integers(1 << 62, size=size) * 2 + 1


def _classes(row: Ints, hashes: Ints, rows: int) -> tuple[Ints, Ints]:
    """The first of each class of equal row and hash, sorted by row, and the class of each."""
    bits = rows.bit_length()
    keys = (row << (63 - bits)) | ((hashes >> (bits + 1)) & ((1 << (63 - bits)) - 1))
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return first, inverse


def _merged(layers: list[tuple[Ints, ...]], rows: int, options: int) -> Automata:
    """Drops the states that lead nowhere, and merges those with the same future."""
    days, channels = len(layers), layers[0][4].shape[1]
    salts = _salts(channels + 2)
    merged, sizes = np.arange(rows), np.ones((rows, days + 1), np.int64)
    arcs = []
    for day in reversed(range(days)):
        row, origin, option, target, gains = layers.pop()
        live = merged[target] >= 0
        origin, option, target, gains = (
            origin[live],
            option[live],
            merged[target[live]],
            gains[live],
        )
        mixed = gains @ salts[2:] + (target + 1) * salts[0] + option * salts[1]
        mixed = (mixed ^ (mixed >> 29)) * salts[0]
        nodes, starts = np.unique(origin, return_index=True)
        if len(np.unique(row[nodes])) < rows:
            raise limits.NoRoster
        hashes = np.add.reduceat(mixed ^ (mixed >> 32), starts)
        first, inverse = _classes(row[nodes], hashes, rows)
        merged, chosen = np.full(len(row), -1), np.zeros(len(row), bool)
        merged[nodes], chosen[nodes[first]] = inverse, True
        sizes[:, day] = np.bincount(row[nodes[first]], minlength=rows)
        own = chosen[origin]
        arcs.append((row[origin[own]], merged[origin[own]], option[own], target[own], gains[own]))
    largest = max(sizes.sum() * options, sum(each[-1].size for each in arcs))
    if largest > limits.MOST_ENTRIES or sizes.sum(1).max() > limits.MOST_NODES:
        raise TooManyStates
    ends = sizes.cumsum().reshape(sizes.shape)
    shift = ends - sizes.cumsum(0)  # from a node's number within its day to its number
    parts = [
        (origin + shift[row, day], option, target + shift[row, day + 1], gains)
        for day, (row, origin, option, target, gains) in enumerate(reversed(arcs))
    ]
    origin, option, target, gains = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(origin, kind="stable")
    arc_of = np.full((ends[-1, -1], options), -1, np.int32)
    arc_of[origin[order], option[order]] = np.arange(len(order))
    arc_start = np.r_[0, np.bincount(origin, minlength=len(arc_of)).cumsum()]
    layer_start = np.c_[ends - sizes, ends[:, -1]]
    return Automata(layer_start, arc_of, arc_start, option[order], target[order], gains[order])
