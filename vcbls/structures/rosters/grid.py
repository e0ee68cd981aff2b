"""Rows and columns, from which cells the rules read together.

A row and a column meet in one cell, so two rules that share two cells lie along one *line*. The
lines along which many short rules overlap are the rows.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from itertools import groupby
from typing import TypeAlias

import numpy as np

from vcbls.graph.graph import Ints
from vcbls.structures.rosters import limits
from vcbls.structures.rosters.cells import Cell

Scope: TypeAlias = frozenset[int]

_SHORT = 8  # cells of a rule that counts as one on a sequence
_FEWEST_ROWS, _FEWEST_COLUMNS, _MOST_COLUMNS = 3, 5, 2000
_TRIES = 3


def place(
    cells: Sequence[Cell], scopes: Collection[Scope], sequences: Sequence[Sequence[int]]
) -> tuple[Ints, Ints]:
    """[cells] the row and the day of each. `sequences` are the cells that automata read."""
    ordered = sorted(scopes, key=len, reverse=True)
    longest = len(cells) // 2
    for _ in range(_TRIES):
        # A rule on several lines at once would hide them, so ever shorter ones are left out.
        kept = [scope for scope in ordered if len(scope) <= longest]
        if not kept:
            break
        columns = _columns(kept, sequences, len(cells), longest)
        covered = sum(map(len, columns))
        if _FEWEST_COLUMNS <= len(columns) <= _MOST_COLUMNS and 2 * covered >= len(cells):
            column = np.full(len(cells), -1)
            for number, members in enumerate(columns):
                column[list(members)] = number
            row = _rows(kept, column.tolist())
            if _FEWEST_ROWS <= row.max() + 1 <= 4 * max(map(len, columns)):
                return row, _days(cells, row, column, sequences)
        longest = len(kept[0]) * 2 // 3
    raise limits.NoRoster


def _columns(
    scopes: Sequence[Scope], sequences: Sequence[Sequence[int]], cells: int, longest: int
) -> list[Scope]:
    lines: dict[int, Scope] = {}
    through: list[list[int]] = [[] for _ in range(cells)]
    rules: Counter[int] = Counter()  # the short ones along each line
    for number, scope in enumerate(scopes):
        for line in through[next(iter(scope))]:
            if scope <= lines[line]:
                rules[line] += len(scope) <= _SHORT
                break
        else:
            if len(scope) < 3:
                continue
            met = Counter(line for cell in scope for line in through[cell])
            same = [line for line, shared in met.items() if shared > 1]
            union = scope.union(*(lines[line] for line in same))
            crossed = [[line for line in through[cell] if line not in same] for cell in union]
            others = [line for each in crossed for line in each]
            if len(union) > longest or len(set(others)) < len(others) or max(map(len, crossed)) > 1:
                continue
            for cell, each in zip(union, crossed, strict=True):
                through[cell] = [*each, number]
            lines[number] = union
            for line in same:
                del lines[line]
                rules[number] += rules.pop(line, 0) + 1
    for sequence in sequences:
        for line in through[sequence[0]]:
            rules[line] += len(sequence) * lines[line].issuperset(sequence)
    columns: list[Scope] = []
    side: dict[int, int] = {}
    for first in lines:
        if first in side:
            continue
        side[first], reached = 0, [first]
        for line in reached:
            for other in {other for cell in lines[line] for other in through[cell]} - side.keys():
                side[other] = 1 - side[line]
                reached.append(other)
        weight = [sum(rules[line] for line in reached if side[line] == k) for k in (0, 1)]
        if len(reached) > 1 or 2 * weight[0] < len(lines[first]):
            across = int(weight[1] < weight[0] and len(reached) > 1)
            columns += [lines[line] for line in reached if side[line] == across]
    return columns if sum(map(len, columns)) == len(frozenset().union(*columns)) else []


def _rows(scopes: Sequence[Scope], column: Sequence[int]) -> Ints:
    """Joins the cells of each rule, unless a row would then meet a column twice."""
    row = list(range(len(column)))
    members = {cell: [cell] for cell in row}
    days = {cell: 1 << own if own >= 0 else 0 for cell, own in enumerate(column)}
    for scope in scopes:
        parts = {row[cell] for cell in scope}
        if len(parts) == 1:
            continue
        met = sum(days[part] for part in parts)
        if met.bit_count() < sum(days[part].bit_count() for part in parts):
            continue
        largest = max(parts, key=lambda part: len(members[part]))
        days[largest] = met
        for part in parts - {largest}:
            for cell in members[part]:
                row[cell] = largest
            members[largest] += members.pop(part)
    # Leave can cut a row into pieces that share no rule. Any that fit together may be one row.
    packed: list[int] = []
    number = np.zeros(len(column), np.int64)
    for part in sorted(members, key=lambda part: min(members[part])):
        free = (k for k, taken in enumerate(packed) if days[part] and not taken & days[part])
        if (k := next(free, len(packed))) == len(packed):
            packed.append(0)
        packed[k] |= days[part]
        number[members[part]] = k
    return number


def _days(
    cells: Sequence[Cell], row: Ints, column: Ints, sequences: Sequence[Sequence[int]]
) -> Ints:
    """Orders the columns as automata read them, or else as their variables were declared."""
    size = column.max() + 1
    before = np.zeros((size, size))

    def vote(run: Sequence[int], weight: float) -> None:
        before[np.ix_(run, run)] += weight * np.tri(len(run), k=-1).T

    declared: dict[int, list[int]] = defaultdict(list)
    for _, cell in sorted((x.index, k) for k, each in enumerate(cells) for x in each.variables):
        declared[int(row[cell])].append(cell)
    runs: Counter[tuple[int, ...]] = Counter()
    for members in declared.values():
        run: dict[int, None] = {}
        # A cube whose days vary fastest goes through them once for each shift.
        for own, _ in groupby(own for own in column[members].tolist() if own >= 0):
            if own in run:
                runs[tuple(run)] += 1
                run = {}
            run[own] = None
        runs[tuple(run)] += 1
    for sequence in sequences:
        runs[tuple(dict.fromkeys(own for own in column[sequence].tolist() if own >= 0))] += 100
    for each, weight in runs.items():
        if each:
            vote(each, weight)
    rank = np.argsort(np.argsort(np.sign(before - before.T).sum(0), kind="stable"))
    # A cell that no column holds gets a day of its own, after that of the cell before it.
    keys = [(-1, 0)] * len(cells)
    for members in declared.values():
        key = (-1, 0)
        for cell in dict.fromkeys(members):
            key = (int(rank[column[cell]]), 0) if column[cell] >= 0 else (key[0], key[1] + 1)
            keys[cell] = key
    if len(set(zip(row.tolist(), keys, strict=True))) < len(cells):
        raise limits.NoRoster
    day = {key: number for number, key in enumerate(sorted(set(keys)))}
    return np.array([day[key] for key in keys])
