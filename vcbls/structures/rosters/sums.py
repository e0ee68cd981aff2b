"""The normal form of a roster's expressions: a table over a cell, or over a sum of such tables.

A clause, a count, a sliding window and a look-up by two cells all come to this form, and equal
sums are one object. So what follows never sees how a rule was spelt.
"""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import TypeAlias

from vcbls.structures.rosters import limits

Table: TypeAlias = tuple[int, ...]


@dataclass(eq=False, slots=True)
class Source:
    """A quantity in 0..size-1: the option of a cell, or the sum of its terms."""

    number: int  # cells come first, and terms before their sums
    size: int
    cells: frozenset[int]
    terms: tuple[Form, ...] = ()  # each table's least entry is 0


Form: TypeAlias = tuple[Source, Table]
"""The value `table[source]`."""

NOTHING = Source(-1, 1, frozenset())


class Unreadable(Exception):
    """An expression has no normal form of a bearable size."""


def constant(value: int) -> Form:
    return NOTHING, (value,)


def added(a: Table, b: Table) -> Table:
    return tuple(map(operator.add, a, b))


def scaled(table: Table, factor: int) -> Table:
    return tuple([factor * entry for entry in table])


def slope_of(table: Table) -> int | None:
    """None unless the table is a straight line."""
    slope = table[1] - table[0]
    return slope if all(entry == table[0] + slope * k for k, entry in enumerate(table)) else None


class Sums:
    """Makes forms. A roster repeats a few tables many times, so work on tables is cached."""

    def __init__(self, sizes: Sequence[int]) -> None:
        self.cells = [Source(k, size, frozenset((k,))) for k, size in enumerate(sizes)]
        self._sums: dict[tuple[Form, ...], Source] = {}
        self.work = 0  # terms read
        self._added, self._scaled = functools.cache(added), functools.cache(scaled)
        self._slope, self._profile = functools.cache(slope_of), functools.cache(_profile)
        self._reduced, self._line = functools.cache(_reduced), functools.cache(_line)

    def linear(self, terms: Iterable[tuple[int, Form]], const: int = 0) -> Form:
        tables: dict[Source, Table] = {}
        for coef, (source, table) in terms:
            if source is NOTHING:
                const += coef * table[0]
            else:
                self._add(tables, source, table, coef)
        if len(tables) > 1:
            for source in [source for source in tables if source.terms]:
                if (slope := self._slope(tables[source])) is not None:
                    const += tables.pop(source)[0]
                    for inner, table in source.terms:
                        self._add(tables, inner, table, slope)
        self.work += len(tables)
        varying, unit, reach, lean = [], 0, 0, 0
        for source, table in tables.items():
            least, span, divisor, tilt = self._profile(table)
            const += least
            if span:
                varying.append((source.number, source, table))
                unit, reach, lean = math.gcd(unit, divisor), reach + span, lean + tilt
        if not varying:
            return constant(const)
        if len(varying) == 1:
            _, source, table = varying[0]
            return source, self._added(table, (const - min(table),) * len(table))
        if (size := reach // unit + 1) > limits.WIDEST_SUM:
            raise Unreadable
        varying.sort()
        # Of a sum and its negative, the one with more small entries stands for both.
        first = varying[0][2]
        if (lean or next(first[0] - entry for entry in first if entry != first[0])) > 0:
            unit, const = -unit, const + reach
        key = tuple([(source, self._reduced(table, unit)) for _, source, table in varying])
        if (found := self._sums.get(key)) is None:
            cells = frozenset().union(*[source.cells for source, _ in key])
            found = self._sums[key] = Source(len(self.cells) + len(self._sums), size, cells, key)
        return found, self._line(const, unit, size)

    def joint(self, forms: Sequence[Form], function: Callable[[Table], int]) -> Form:
        """Any function of some forms, as a table over the combinations of their values."""
        places: dict[Source, list[int]] = {}
        for place, (source, _) in enumerate(forms):
            places.setdefault(source, []).append(place)
        if len(places) == 1:
            rows = zip(*(table for _, table in forms), strict=True)
            return forms[0][0], tuple(map(function, rows))
        digits, choices, size = [], [], 1
        for source, own in places.items():
            entries = list(zip(*(forms[place][1] for place in own), strict=True))
            rank = {entry: k for k, entry in enumerate(sorted(set(entries)))}
            digits.append((size, (source, tuple(rank[entry] for entry in entries))))
            choices.append(list(rank))
            if (size := size * len(rank)) > limits.WIDEST_SUM:
                raise Unreadable
        self.work += size
        results, values = [], [0] * len(forms)
        for combination in product(*reversed(choices)):
            for own, entry in zip(places.values(), reversed(combination), strict=True):
                for place, value in zip(own, entry, strict=True):
                    values[place] = value
            results.append(function(tuple(values)))
        source, codes = self.linear(digits)
        return source, tuple(results[code] for code in codes)

    def _add(self, tables: dict[Source, Table], source: Source, table: Table, coef: int) -> None:
        if coef != 1:
            table = self._scaled(table, coef)
        tables[source] = self._added(tables[source], table) if source in tables else table


def value_of(form: Form, options: Sequence[int], known: dict[Source, int]) -> int:
    """`options` has one for each cell. `known` keeps the sums that have been added up."""
    source, table = form
    if not source.terms:
        return table[0 if source is NOTHING else options[source.number]]
    if source not in known:
        known[source] = sum([value_of(term, options, known) for term in source.terms])
    return table[known[source]]


def _profile(table: Table) -> tuple[int, int, int, int]:
    """Its least entry, its range, the divisor of its steps, and its lean to the large entries."""
    least, most = min(table), max(table)
    divisor = math.gcd(*(entry - least for entry in table))
    return least, most - least, divisor, 2 * sum(table) - (least + most) * len(table)


def _reduced(table: Table, unit: int) -> Table:
    origin = min(table) if unit > 0 else max(table)
    return tuple([(entry - origin) // unit for entry in table])


def _line(start: int, step: int, size: int) -> Table:
    return tuple(range(start, start + step * size, step))
