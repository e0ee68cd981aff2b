"""A recognised roster. Its state is a *path* for each row: an arc of its automaton for each day."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vcbls.graph.graph import Ints
from vcbls.model.model import Var
from vcbls.structures.reading.remainder import Remainder
from vcbls.structures.rosters.automata import Automata
from vcbls.structures.rosters.cells import Cell
from vcbls.structures.rosters.sums import Form, Source, Table, value_of


class Total(NamedTuple):
    """A *counter*, which is a sum along a row, or a *cover*, which is one down a column."""

    source: Source
    allowed: Table  # 1 or 0 for each value
    cost: Table


@dataclass(eq=False)
class Roster:
    kind = "Roster"

    cells: Sequence[Cell]
    places: Ints  # [2, cells] row and day
    automata: Automata
    feed: Ints  # [rows, covers, options, days] what an option adds to a cover
    counters: list[list[Total]]  # of each row
    covers: list[list[Total]]  # of each day
    constant: int  # of the cost
    remainder: Remainder
    exports: list[Form]  # one for each slot of the remainder

    def __post_init__(self) -> None:
        self.decisions = len(self.cells)

    def adopt(self, values: Mapping[Var, int], rng: np.random.Generator) -> Ints:
        """[rows, days] paths that follow an assignment wherever their automata allow it."""
        automata, (rows, _, options, days) = self.automata, self.feed.shape
        liking = rng.random((rows, days, options))
        for cell, row, day in zip(self.cells, *self.places.tolist(), strict=True) if values else ():
            for var, table in zip(*cell, strict=True):
                if (value := values.get(var)) is not None:
                    liking[row, day, : len(table)] += [entry == value for entry in table]
        node, path = automata.layer_start[:, 0], np.zeros((rows, days), np.int64)
        for day in range(days):
            arcs = automata.arc_of[node]
            path[:, day] = arcs[range(rows), np.where(arcs < 0, -1, liking[:, day]).argmax(1)]
            node = automata.target[path[:, day]]
        return path

    def tally(self, path: Ints) -> tuple[Ints, Ints]:
        """[rows, 1 + counters] the cost and the counters of the paths, and [covers, days]."""
        chosen = self.automata.option[path][:, None, None, :]
        return self.automata.yields[path].sum(1), np.take_along_axis(self.feed, chosen, 2).sum(
            (0, 2)
        )

    def values(self, path: Ints, inputs: Ints | None) -> list[int]:
        """`inputs` has the free variables of the remainder."""
        options = self.automata.option[path[tuple(self.places)]].tolist()
        known: dict[Source, int] = {}
        return self.remainder.complete([value_of(f, options, known) for f in self.exports], inputs)

    def first_values(self) -> list[int] | None:
        """None: a path that was made without the kernel seldom keeps its counters."""
        return None

    def describe(self, name: Callable[[Var], str]) -> Iterator[tuple[str, str]]:
        rows, *_, days = self.feed.shape
        first = [self.cells[k] for k in np.lexsort(self.places[::-1]) if not self.places[0, k]]
        ends = f"{name(first[0].variables[0])}, ..., {name(first[-1].variables[-1])}"
        yield "rows", f"{rows:,} of {days:,} days, such as {ends}"
        states = int(np.diff(self.automata.layer_start).max())
        yield "automata", f"at most {states:,} states a day"
        yield "counters", f"{sum(map(len, self.counters)):,} along the rows"
        yield "covers", f"{sum(map(len, self.covers)):,} down the columns"
