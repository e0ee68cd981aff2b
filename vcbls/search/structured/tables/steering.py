"""Laying out what an assignment, a colouring or a covering leaves, for `kernels.tables.side`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from vcbls.engine.groups import lay_groups
from vcbls.engine.layout import Layout
from vcbls.engine.neighbourhood.table import ScoreTable, plan_values
from vcbls.errors import VcblsError
from vcbls.graph.graph import Ints, Op
from vcbls.graph.starts import start
from vcbls.kernels.arena.machine import LANES
from vcbls.kernels.arena.records import Node, Register
from vcbls.kernels.neighbourhood.records import Kind
from vcbls.kernels.tables.side import Side, Sided, Watched
from vcbls.model.domain import Domain
from vcbls.model.model import Var
from vcbls.search.structured.rest import padded, size_class
from vcbls.structures.reading.remainder import Remainder

_LIGHTEST_CAP, _HEAVIEST = 1 << 10, 1 << 20  # of the weights; with less room, words get 64 bits


class Steering:
    def __init__(
        self,
        remainder: Remainder,
        names: Sequence[Ints],
        columns: Ints,
        shape: tuple[int, int],
        rates: tuple[float, float],
    ) -> None:
        """Slot k of the remainder takes the values `names[k]`; later slots are fixed.

        The bias has this shape [values, slots], and `columns` [names] are the slots' places in it.
        """
        self._remainder, graph, sources = remainder, remainder.lowered.graph, remainder.sources
        decided = np.flatnonzero((sources >= 0) & (sources < len(names)))
        taken = {
            k: names[sources[k]].clip(graph.floor[k], graph.ceiling[k]) for k in decided.tolist()
        }
        domains = [
            Domain.of(taken[k].tolist()) if k in taken else each
            for k, each in enumerate(graph.domains)
        ]
        decided = np.array([k for k in taken if domains[k].size > 1], np.int64)
        free = np.array([k for k in np.flatnonzero(sources < 0) if domains[k].size > 1], np.int64)
        self._order = order = np.r_[decided, free]  # [inputs] those of the graph that can move
        plan = plan_values(
            replace(graph, domains=tuple(domains)), order.tolist(), set(taken), _LIGHTEST_CAP
        )
        if plan is None:
            raise VcblsError("the side constraints have no score table within the cap on memory")
        self._graph, self._taken = plan.graph, taken
        layout = Layout(plan.graph, start(plan.graph, np.random.default_rng(0)))
        lay_groups(layout)
        self._table = table = ScoreTable(layout, plan)
        self._image = layout.image()[: 1 << (layout.reserve(0) - 1).bit_length()].copy()
        table.install(self._image)
        self.dtype = dtype = layout.dtype

        one = plan.pages.one  # [pages, lanes]
        number = np.full(graph.inputs + 1, -1)
        number[order] = np.arange(len(order))
        numbers, inputs, pages = number[one], size_class(len(order), 1), size_class(len(one), 1, 4)
        ranks = [[domains[k].rank(value) for value in taken[k].tolist()] for k in decided.tolist()]
        input_of, slot = np.full(shape[1], -1, np.int32), columns[sources[decided]]
        input_of[slot] = np.arange(len(decided))
        lane = np.unique(numbers.ravel(), return_index=True)[1][-len(order) :]
        freed = np.where(numbers >= len(decided), numbers, -1)[: len(one) * bool(len(free))]
        self.side = Side(
            watched=Watched(
                padded(layout.address[order], inputs, dtype),
                padded(lane, inputs, np.int32),
                padded(slot, inputs, np.int32, -1),
            ),
            input_of=input_of,
            ranks=np.stack(
                [padded(row, shape[0], np.int32) for row in [*ranks, *[[]] * (inputs - len(ranks))]]
            ),
            first_input=padded(numbers[:, 0], pages, np.int32),
            last_input=padded(np.minimum(numbers.max(1) + 1, len(decided)), pages, np.int32),
            free=padded(freed, (pages if len(free) else 1, LANES), np.int32, -1),
            pages=np.array([table.pages[0], len(one)], np.int32),
            rows=padded(layout.address[layout.rows], size_class(len(layout.rows), 1), dtype),
            row_count=np.int32(len(layout.rows)),
            heaviest=dtype.type(
                min(_HEAVIEST, (2 ** (8 * dtype.itemsize - 1) - 1) // max(plan.reach, 1))
            ),
            rates=np.array(rates, np.float32),
            kinds=tuple(map(Kind, np.unique(plan.pages.kind).tolist())),
            ops=tuple(map(Op, np.unique(plan.graph.op).tolist())),
        )
        self._shape = shape

    def start(self, exports: Sequence[int], near: Mapping[Var, int], seed: int) -> Sided:
        """A state whose scores are yet to be read."""
        graph, sources, side = self._graph, self._remainder.sources, self.side
        inputs = self._remainder.inputs(np.random.default_rng(seed), near)
        inputs = np.where(sources < 0, inputs, np.asarray(exports)[sources])
        inputs = inputs.clip(graph.floor[: graph.inputs], graph.ceiling[: graph.inputs])
        words = self._image.copy()
        self._table.reset(words, inputs)
        words[Register.RANDOM] = seed
        rank = [
            graph.domains[k].rank(int(inputs[k])) if k in self._taken else 0
            for k in self._order.tolist()
        ]
        size = len(side.ranks)
        return Sided(
            words,
            np.full((len(side.first_input), LANES), np.inf, np.float32),
            np.zeros(self._shape, np.float32),
            padded(rank, size, np.int32),
            padded(inputs[self._order], size, self.dtype),
            words[Register.VIOLATED],
            np.float32(0),
            words[words[Register.OBJECTIVE] + Node.value],
        )

    def inputs(self, kept: Ints) -> Ints:
        """[inputs] of the remainder's graph, as far as they are free, from `Sided.inputs`."""
        inputs = self._graph.floor[: self._graph.inputs].copy()
        inputs[self._order] = kept[: len(self._order)]
        return inputs
