"""Laying a graph's score table out in an arena, and reading it on the host."""

from __future__ import annotations

from collections.abc import Container, Sequence
from dataclasses import replace
from operator import mul
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vcbls.engine.layout import Layout
from vcbls.engine.neighbourhood import cones
from vcbls.engine.neighbourhood.pages import Pages, count_lanes, paginate
from vcbls.engine.scoring import Moves
from vcbls.engine.segments import Segment
from vcbls.graph.evaluate import evaluate
from vcbls.graph.graph import Graph, Ints, Keeps, Op
from vcbls.kernels.arena.machine import LANES
from vcbls.kernels.arena.records import SLOT, Edge, Node, Register, Slot
from vcbls.kernels.moves.enumeration import Family
from vcbls.kernels.moves.groups import Input, Members
from vcbls.kernels.moves.listing import SWEEP_WRITES
from vcbls.kernels.neighbourhood.records import (
    LOW_BITS,
    MARKED,
    Kind,
    Link,
    Load,
    Page,
    Pair,
    Seat,
    Tabled,
    Total,
    Values,
    link_of,
    marks_of,
)

MOST_WORDS = 3 << 23
"""The cap on a table: 96 MiB in 32 bits. Above it, the sparse plan serves."""
_PAGE_WORDS = (
    Page.WORDS + LANES * (Pair.WORDS + Seat.WORDS) + 2 * MARKED
)  # at most, but for its cells
_CELL_WORDS = SLOT + Link.WORDS + 1 + Edge.WORDS

Words = NDArray[Any]


class Plan(NamedTuple):
    """A table that fits."""

    graph: Graph  # the given one, perhaps with more nodes and in 64 bits
    pages: Pages
    node: Ints  # [cells]
    page: Ints  # [cells]
    words: int
    reach: int  # no move changes the unweighted violation by more


class Scores(NamedTuple):
    """The valid moves of a table, in order. Where Booleans swap by pivots, it has their flips."""

    moves: Moves
    violation: Ints  # [moves] the change of the weighted sum of the rows
    objective: Ints  # [moves]


def plan_table(graph: Graph, laid: Sequence[Segment]) -> Plan | None:
    """The table of these neighbourhoods, or None if it would pass the cap."""
    swapped = [len(inputs) for family, inputs in laid if family == Family.BOOLEAN_SWAP]
    # Up to a page of Booleans swap faster with a lane for each pair, but pivots take less room.
    if (plan := _plan(graph, laid, LANES)) or min(swapped, default=LANES + 1) > LANES:
        return plan
    return _plan(graph, laid, 0)


def plan_values(
    graph: Graph, inputs: Sequence[int], whole: Container[int], heaviest: int
) -> Plan | None:
    """The table of these inputs' reassignments, in this order, under weights up to `heaviest`.

    Those in `whole` get no menu, however large their domains are.
    """
    if (
        not inputs
        or sum(graph.domains[k].size for k in inputs if k in whole) * _PAGE_WORDS
        > LANES * MOST_WORDS
    ):
        return None
    return _fitted(graph, paginate(graph, [Segment(Family.REASSIGN, inputs)], 0, whole), heaviest)


def _plan(graph: Graph, laid: Sequence[Segment], paired: int) -> Plan | None:
    if not 0 < count_lanes(graph, laid, paired) * _PAGE_WORDS <= LANES * MOST_WORDS:
        return None
    return _fitted(graph, paginate(graph, laid, paired), 1)


def _fitted(graph: Graph, pages: Pages, heaviest: int) -> Plan | None:
    graph = cones.with_narrow_maxima(graph)
    if not len(pages.kind):
        return None
    room = MOST_WORDS - len(pages.kind) * _PAGE_WORDS
    inputs, places = _touched(graph, pages, Family.CIRCUIT)
    found = cones.reached(graph, inputs, places // LANES, room // _CELL_WORDS)
    if found is None:
        return None
    node, page = found
    degree = np.bincount(np.r_[graph.term_node, graph.arg_node], minlength=graph.nodes)
    own = _CELL_WORDS + Edge.WORDS * degree + Load.WORDS * (graph.op >= Op.ITEM)
    lists = _argument_lists(graph, node, page)[1]
    room -= int(own[node].sum() + np.diff(graph.arg_start)[node[lists]].sum())
    spread = (graph.ceiling - graph.floor) * np.abs(graph.sign)
    reach = np.bincount(page, spread[node]).max()  # of the change of the violation
    if room < 0 or reach >= 2**62:
        return None
    graph = replace(graph, narrow=graph.narrow and bool(reach * heaviest < 2**31))
    return Plan(graph, pages, node, page, MOST_WORDS - room, int(reach))


def _touched(graph: Graph, pages: Pages, whole: Family) -> tuple[Ints, Ints]:
    """Pairs of an input and a place in [pages * lanes] whose move names it.

    A move of the family `whole` counts for all inputs of its group, once for each page.
    """
    named = np.stack([pages.one.ravel(), pages.other.ravel()])
    side, places = np.nonzero(named >= 0)
    inputs = named[side, places]
    members = np.concatenate([group.inputs for group in graph.groups])
    sizes = np.array([len(group.inputs) for group in graph.groups])
    group = np.repeat(np.arange(len(sizes)), sizes)[np.argsort(members)][inputs]
    wide = np.flatnonzero(pages.family[places // LANES] == whole)
    # Each input of a page with counts has lanes of its own to renew.
    key = (inputs if whole == Family.RECOUNT else group)[wide] * len(pages.kind)
    wide = wide[np.unique(key + places[wide] // LANES, return_index=True)[1]]
    others = members[cones.runs((sizes.cumsum() - sizes)[group[wide]], sizes[group[wide]])]
    return np.r_[inputs, others], np.r_[places, np.repeat(places[wide], sizes[group[wide]])]


def _argument_lists(graph: Graph, node: Ints, page: Ints) -> tuple[Ints, Ints, Ints]:
    """The cells that need a list of their arguments' cells; one for each list; [those] its number.

    Elements of one array share theirs.
    """
    numbers: dict[bytes, int] = {}
    array = np.full(graph.nodes, -1)
    for k in np.flatnonzero((graph.op >= Op.MAX) & (graph.op < Op.ITEM)).tolist():
        args = graph.arg_node[graph.arg_start[k] : graph.arg_start[k + 1]]
        array[k] = numbers.setdefault(args.tobytes(), len(numbers))
    cells = np.flatnonzero(array[node] >= 0)
    keys = page[cells] * len(numbers) + array[node[cells]]
    _, first, number = np.unique(keys, return_index=True, return_inverse=True)
    return cells, cells[first], number


class ScoreTable:
    """The addresses of a table. Its methods take the words of an arena that holds it."""

    def __init__(self, layout: Layout, plan: Plan) -> None:
        """Adds it to a layout of the plan's graph that has its groups."""
        self.graph, self._address, self._pages = plan.graph, layout.address, plan.pages
        self._rows = layout.rows
        self._leaf = cones.leaves(plan.graph)
        order = np.argsort(self._key(plan.node, plan.page))
        self._node, self._page = plan.node[order], plan.page[order]  # [cells]
        self._keys = self._key(self._node, self._page)
        parts = np.bincount(self._keys >> 32, minlength=2 * len(plan.pages.kind))  # [2 * pages]
        room = -(-parts // LANES) * MARKED
        first = _aligned(layout, int(room.sum())) + room.cumsum() - room
        self._cell = np.repeat(first, parts) + SLOT * cones.runs(0 * parts, parts)  # [cells]
        count = parts[1::2]  # [pages] leaves
        self._records = np.zeros((len(count), Page.WORDS), np.int64)
        self.pages = _aligned(layout, self._records.size) + Page.WORDS * np.arange(len(count) + 1)
        """[pages + 1] their addresses, and that of their end."""
        self._records[:, Page.kind] = plan.pages.kind
        self._records[:, [Page.cells, Page.leaves]] = first.reshape(-1, 2)
        self._records[:, Page.cells_end] = first[1::2] + SLOT * count
        self._records[:, Page.objective] = self._find(self.graph.objective, np.arange(len(count)))
        run = plan.pages.run
        self._records[:, Page.run] = self.pages[run.searchsorted(run)]
        self._records[:, Page.run_end] = self.pages[run.searchsorted(run, "right")]
        self._links = np.zeros((len(order), Link.WORDS), np.int64)
        self._links[:, Link.node] = layout.address[self._node]
        self._lay_lanes(layout)
        self._lay_edges(layout)
        self._lay_arguments(layout)
        layout.reserve(layout.reserve(0) // 14)  # for the links and the marks

    def install(self, words: Words) -> None:
        """Writes what the layout could not, since it depends on the size of the arena."""
        words[self.pages[0] : self.pages[-1]] = self._records.ravel()
        links = np.asarray(link_of(self._cell, len(words)))  # type: ignore[arg-type]
        words[links[:, None] + np.arange(Link.WORDS)] = self._links

    def reset(self, words: Words, inputs: Ints) -> None:
        """Sets the state to an assignment [inputs], and has the whole table computed again."""
        graph, address = self.graph, self._address
        sums, values = map(np.array, evaluate(graph, inputs.tolist()))
        words[address + Node.sum], words[address + Node.value] = sums, values
        words[Register.VIOLATED] = np.count_nonzero(values[self._rows])
        self._add_up(words)
        for group in graph.groups:
            if group.keeps >= Keeps.CIRCUIT:
                members = address[list(group.inputs)]
                successors = members[inputs[list(group.inputs)] - group.first]
                words[successors + Input.position] = members
                words[words[members[0] + Input.group] + Members.length] = sum(successors != members)
        words[self.pages[:-1] + Page.stale] = self._every_lane.astype(words.dtype)
        ones = _bits((self._pages.one >= 0) & (inputs[self._pages.one] == 1))
        words[self.pages[:-1] + Page.ones] = ones.astype(words.dtype)
        marks = np.asarray(marks_of(self._cell, len(words)))  # type: ignore[arg-type]
        np.bitwise_or.at(words, marks, (1 << self._cell // SLOT % LANES).astype(words.dtype))

    def scores(self, words: Words) -> Scores:
        """What the pages hold. Those that a sweep has passed since the last move are up to date."""
        records = words[self.pages[0] : self.pages[-1]].reshape(-1, Page.WORDS)
        page, lane = np.nonzero(records[:, Page.valid, None] >> np.arange(LANES) & 1)
        cells = np.flatnonzero(self._node < self.graph.inputs)
        gains = words[self._cell[cells, None] + np.arange(LANES)]
        cell, written = gains.nonzero()
        move = np.searchsorted(LANES * page + lane, LANES * self._page[cells[cell]] + written)
        order = np.argsort(move, kind="stable")
        move, node, gain = move[order], self._node[cells[cell[order]]], gains[cell, written][order]
        part = np.arange(len(move)) - np.searchsorted(move, move)
        inputs, values = np.full((2, len(page), SWEEP_WRITES), -1)
        inputs[move, part] = node
        values[move, part] = words[self._address[node] + Node.value] + gain
        violation = records[page, Page.violation + lane].astype(np.int64)
        objective = words[records[page, Page.objective] + Slot.of_value + lane].astype(np.int64)
        return Scores(Moves(inputs, values), violation, objective)

    def _add_up(self, words: Words) -> None:
        rows = self._address[self._rows]
        total = sum(
            map(mul, words[rows + Tabled.row_weight].tolist(), words[rows + Node.value].tolist())
        )
        words[[Total.HIGH, Total.LOW]] = divmod(total, 1 << LOW_BITS)

    def _key(self, node: Any, page: Any) -> Ints:
        return np.asarray(((2 * page + self._leaf[node]) << 32) + self._address[node])

    def _find(self, node: Any, page: Any) -> Ints:
        """The cells of nodes in pages; 0, where zeros lie, for those that have none."""
        keys = self._key(node, page)
        places = np.searchsorted(self._keys, keys).clip(max=len(self._keys) - 1)
        return np.where(self._keys[places] == keys, self._cell[places], 0)

    def _lay_lanes(self, layout: Layout) -> None:
        pages, records = self._pages, layout.records
        number, single = np.arange(len(pages.kind))[:, None], pages.kind <= Kind.MENU
        one, other = (
            np.where(side < 0, 0, self._address[side]) for side in (pages.one, pages.other)
        )
        cells = [self._find(side, number) for side in (pages.one, pages.other)]
        values = np.stack([one, cells[0], pages.low, pages.high], 1)[single]
        pairs = np.stack([one, other, *cells, pages.low, pages.high, pages.sign, cells[0]], 2)[
            ~single
        ]
        for chosen, held, size in (
            (single, values, Values.WORDS),
            (~single, pairs, LANES * Pair.WORDS),
        ):
            self._records[chosen, Page.lanes] = layout.add(held) + size * np.arange(len(held))
        begins = (one != 0) & (~single[:, None] | (np.diff(one, prepend=0) != 0))
        bits = begins << np.arange(LANES)
        self._every_lane = bits.sum(1)  # [pages]
        self._records[:, Page.valid] = self._records[:, Page.filled] = _bits(one != 0)
        inputs, places = _touched(self.graph, pages, Family.RECOUNT)
        seats, seat = np.unique(inputs * len(number) + places // LANES, return_inverse=True)
        lanes = np.zeros(len(seats), np.int64)
        np.bitwise_or.at(lanes, seat, bits.ravel()[places])
        owner, page = np.divmod(seats, len(number))
        table = layout.add(np.stack([self.pages[page], lanes], 1))
        ends = table + Seat.WORDS * np.searchsorted(owner, np.arange(self.graph.inputs + 1))
        records[: self.graph.inputs, Tabled.seats] = ends[:-1]
        records[: self.graph.inputs, Tabled.seats_end] = ends[1:]

    def _lay_edges(self, layout: Layout) -> None:
        """A cell's edges are those of its node's terms, of its arguments, and then of a row."""
        graph, records, nodes = self.graph, layout.records, np.arange(self.graph.nodes)
        source = np.r_[graph.term_node, graph.arg_node, self._rows]
        readers = [
            np.repeat(nodes, np.diff(start)) for start in (graph.term_start, graph.arg_start)
        ]
        reader = np.concatenate([*readers, np.full(len(self._rows), -1)])
        coef = np.r_[graph.term_coef, 0 * graph.arg_coef, graph.sign[self._rows]]
        degree = np.bincount(source, minlength=graph.nodes)
        count = degree[self._node]  # [cells]
        edge = np.argsort(source, kind="stable")[
            cones.runs((degree.cumsum() - degree)[self._node], count)
        ]
        page, reader, coef = np.repeat(self._page, count), reader[edge], coef[edge]
        target = np.where(reader < 0, self.pages[page] + Page.violation, self._find(reader, page))
        ends = layout.add(np.stack([target, coef], 1)) + Edge.WORDS * count.cumsum()
        self._links[:, Link.edges], self._links[:, Link.edges_end] = ends - Edge.WORDS * count, ends

        kept = np.flatnonzero(~cones.transparent(graph)[self._node])
        node, indexed = self._node[kept], np.isin(self._cell[kept], target[coef != 0])
        table = layout.add(self._cell[kept][np.lexsort((~indexed, node))])
        listed = np.bincount(node, minlength=graph.nodes)
        records[:, Tabled.cells_end] = table + listed.cumsum()
        begin = records[:, Tabled.cells] = records[:, Tabled.cells_end] - listed
        records[:, Tabled.indexed_end] = begin + np.bincount(node[indexed], minlength=graph.nodes)
        records[:, Tabled.row_weight] = graph.sign
        terms = np.bincount(graph.term_node, minlength=graph.nodes)
        records[:, Tabled.arg_edges] = records[:, Node.edges] + Edge.WORDS * terms

    def _lay_arguments(self, layout: Layout) -> None:
        graph, node, page = self.graph, self._node, self._page
        cells, lists, number = _argument_lists(graph, node, page)
        arity = np.diff(graph.arg_start)[node[lists]]
        args = graph.arg_node[cones.runs(graph.arg_start[node[lists]], arity)]
        table = layout.add(self._find(args, np.repeat(page[lists], arity)))
        self._links[cells, Link.args] = (table + arity.cumsum() - arity)[number]

        layout.records[(graph.op >= Op.ITEM) & (graph.size == 0), Node.op] = Op.LINEAR
        cells = np.flatnonzero(((graph.op >= Op.ITEM) & (graph.size > 0))[node])
        node, page = node[cells], page[cells]
        loads = np.zeros((len(cells), Load.WORDS), np.int64)
        loads[:, Load.weight_cell] = self._find(graph.arg_node[graph.arg_start[node]], page)
        loads[:, Load.length_cell] = self._find(graph.arg_node[graph.arg_start[node + 1] - 1], page)
        loads[:, Load.bins] = self._find(graph.offset[node], page)
        _aligned(layout, 0)
        self._links[cells, Link.args] = layout.add(loads) + Load.WORDS * np.arange(len(cells))


def _bits(mask: np.ndarray) -> Ints:
    """[pages] words with a bit for each lane, from [pages, lanes]."""
    return np.asarray((mask << np.arange(LANES)).sum(1))


def _aligned(layout: Layout, words: int) -> int:
    """Reserves words that share no word of marks with anything before them."""
    layout.reserve(-layout.reserve(0) % MARKED)
    return layout.reserve(words)
