"""Laying a roster out for its kernel, in size classes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from vcbls.graph.graph import Ints
from vcbls.kernels.rosters.tables import Problem, Totals
from vcbls.search.structured.rest import padded, size_class
from vcbls.structures.rosters.roster import Roster, Total
from vcbls.structures.rosters.sums import Table

_HARD = 4  # a unit of a cover's fault, against the dearest change of a soft cost
_PENALTY = 64  # and a unit of a counter's, against that


class Layout:
    """Arc 0 and node 0 of the kernel are padding, so every number is one more than the roster's."""

    def __init__(self, roster: Roster) -> None:
        self.roster, automata = roster, roster.automata
        rows, covers, options, days = roster.feed.shape
        self.rows, self.days = size_class(rows, 2, 8), size_class(days, 3, 8)
        self.covers, self.options = size_class(covers, 3, 2), size_class(options, 3, 2)
        self.counters = size_class(automata.yields.shape[1] - 1, 2, 2)
        self.nodes = size_class(int(np.ptp(automata.layer_start, axis=1).max()), 1)
        self._measure_costs()
        self._entries: dict[tuple[Table, Table, float], tuple[float, ...]] = {}
        self._pool = [np.zeros((3, 1))]  # cost, fault and bend; the first entry is for padding
        self._pooled = 1
        day_totals = self._totals(roster.covers, (self.days, self.covers), _HARD * self.steep)
        self.bent = any(np.abs(part[2]).max() > 1e-6 for part in self._pool)
        penalty = _PENALTY * _HARD * self.steep
        row_totals = self._totals(roster.counters, (self.rows, self.counters), penalty)
        cost, fault, bend = np.concatenate(self._pool, axis=1)
        gains, kind = _distinct(automata.yields[:, 1:])
        nodes = size_class(len(automata.arc_of) + 2, 1)
        starts = automata.layer_start + 1
        duty, option_for = self._duties()
        export_from, export_start, export_table = self._exports()
        kinds = size_class(len(gains) + 1, 1)
        self.problem = Problem(
            rows=np.int32(rows),
            days=np.int32(days),
            layer_start=padded(starts, (self.rows, self.days + 2), np.int32),
            arc_start=padded(np.r_[1, automata.arc_start + 1], nodes, np.int32),
            arc_of=padded(_after_padding(automata.arc_of + 1), (nodes, self.options), np.int32),
            target=_column(_after_padding(automata.target + 1)),
            option=_column(_after_padding(automata.option)),
            kind=_column(_after_padding(kind + 1)),
            toll=_column(_after_padding(automata.yields[:, 0])),
            least_toll=np.int32(automata.yields[:, 0].min()),
            gains=padded(_after_padding(gains), (kinds, self.counters), np.int32),
            feed=padded(roster.feed, (self.rows, self.covers, self.options, self.days), np.int16),
            duty=duty,
            option_for=option_for,
            counters=row_totals,
            covers=Totals(*(np.ascontiguousarray(column.T) for column in day_totals)),
            cost=_column(cost, least=1024),
            fault=_column(fault, least=1024),
            bend=_column(bend, np.float32, least=1024),
            penalty=np.float32(penalty),
            export_from=export_from,
            export_start=export_start,
            export_table=export_table,
        )

    def _measure_costs(self) -> None:
        """`grain` is a small change of the cost, `coarse` a usual one, and `steep` the largest."""
        roster = self.roster

        def steps(totals: Sequence[Sequence[Total]]) -> Ints:
            tables = {total.cost for each in totals for total in each}
            found = np.abs(np.concatenate([[0], *map(np.diff, tables)]))
            return found[found > 0]

        tolls = np.diff(np.unique(roster.automata.yields[:, 0]))
        covers = steps(roster.covers)
        changes = np.r_[tolls, covers, steps(roster.counters)]
        self.grain = float(changes.min()) if len(changes) else 1.0
        self.steep = float(max(changes.max(initial=1), tolls.sum()))
        hard = any(not all(total.allowed) for each in roster.covers for total in each)
        self.coarse = self.steep if hard or not len(covers) else float(covers.max())

    def _totals(
        self, totals: Sequence[Sequence[Total]], shape: tuple[int, int], hard: float
    ) -> Totals:
        columns = np.zeros((6, *shape))
        for line, each in enumerate(totals):
            for number, (_, allowed, cost) in enumerate(each):
                if (key := (allowed, cost, hard)) not in self._entries:
                    self._entries[key] = self._hinge(np.array(allowed), np.array(cost), hard)
                columns[:, line, number] = self._entries[key]
        return Totals(*columns[:4].astype(np.int32), *columns[4:].astype(np.float32))

    def _hinge(self, allowed: Ints, cost: Ints, hard: float) -> tuple[float, ...]:
        values, good = np.arange(len(cost)), np.flatnonzero(allowed)
        above = np.minimum(np.searchsorted(good, values), len(good) - 1)
        fault = np.minimum(abs(good[above] - values), abs(good[np.maximum(above - 1, 0)] - values))
        full = cost + hard * fault
        lo, hi = np.flatnonzero(full == full.min())[[0, -1]]
        under = full[lo - 1] - full[lo] if lo else 0
        over = full[hi + 1] - full[hi] if hi + 1 < len(full) else 0
        hinge = under * np.maximum(lo - values, 0) + over * np.maximum(values - hi, 0)
        self._pool.append(np.array([cost, fault, full - full.min() - hinge]))
        self._pooled += len(cost)
        return self._pooled - len(cost), len(cost) - 1, lo, hi, under, over

    def _duties(self) -> tuple[Any, Any]:
        feed, automata = self.roster.feed, self.roster.automata
        rows, covers, options, days = feed.shape
        duty: Ints = np.zeros((rows, days, options), np.int64)
        for day in range(days):
            each = feed[..., day].transpose(0, 2, 1).reshape(-1, covers)
            duty[:, day] = _distinct(each)[1].reshape(rows, options)
        # With covers for pairs of rows there may be very many. The surplus share the last.
        duties = 2 * self.options
        duty = np.minimum(duty, duties - 1)
        starts = automata.layer_start[:, :-1].ravel()
        possible = np.maximum.reduceat(automata.arc_of, starts).reshape(rows, days + 1, -1)[:, :-1]
        row, when, option = np.nonzero((possible >= 0) & (duty < duties - 1))
        option_for = np.full((self.rows, self.days, duties), -1, np.int32)
        option_for[row, when, duty[row, when, option]] = option
        return padded(duty, (self.rows, self.days, self.options), np.int32), option_for

    def _exports(self) -> tuple[Any, Any, Any]:
        roster = self.roster
        if not roster.remainder:
            return (np.zeros(1, np.int32),) * 3
        place = dict(enumerate((roster.places[0] * self.days + roster.places[1]).tolist()))
        first = self.rows * self.days
        for row, totals in enumerate(roster.counters):
            place |= {
                t.source.number: first + row * self.counters + k for k, t in enumerate(totals)
            }
        first += self.rows * self.counters
        for day, totals in enumerate(roster.covers):
            place |= {t.source.number: first + k * self.days + day for k, t in enumerate(totals)}
        slots = roster.exports[: int(roster.remainder.sources.max()) + 1] or roster.exports[:1]
        tables = list(dict.fromkeys(table for _, table in slots))
        start = dict(zip(tables, np.cumsum([0, *map(len, tables)]).tolist(), strict=False))
        return (
            _column([place.get(source.number, 0) for source, _ in slots]),
            _column([start[table] for _, table in slots]),
            _column(np.concatenate(tables), roster_dtype(roster)),
        )


def roster_dtype(roster: Roster) -> Any:
    """That of the cost, which only a remainder can make wide."""
    return np.int64 if roster.remainder and not roster.remainder.lowered.graph.narrow else np.int32


def _after_padding(array: Ints) -> Ints:
    return np.concatenate([np.zeros_like(array[:1]), array])


def _column(values: Any, dtype: Any = np.int32, least: int = 16) -> Any:
    return padded(values, size_class(len(values), 1, least), dtype)


def _distinct(rows: Ints) -> tuple[Ints, Ints]:
    """The distinct rows, and which of them each is. `np.unique` along an axis is far slower."""
    number = np.zeros(len(rows), np.int64)
    first = np.zeros(1, np.int64)
    for column in rows.T:
        keys = number * (int(column.max()) + 1) + column
        _, first, number = np.unique(keys, return_index=True, return_inverse=True)
    return rows[first], number
