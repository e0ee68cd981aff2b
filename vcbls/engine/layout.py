"""Laying a graph, its state and the scratch space of a batch out in an arena."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vcbls.errors import VcblsError
from vcbls.graph.evaluate import evaluate
from vcbls.graph.graph import NARROW_LIMIT, Graph, Ints, Op
from vcbls.kernels.arena.records import (
    NODES,
    RECORD,
    SLOT,
    Node,
    Register,
)

SMALLEST_ARENA = 1 << 23
"""Sizes go up from here by factors of four, so that few kernels serve all models."""


class Layout:
    """Builds the first content of an arena. Later stages `add` their own tables."""

    def __init__(self, graph: Graph, inputs: Ints) -> None:
        """`inputs` [inputs] is the assignment that the state starts from."""
        self.graph = graph
        self.dtype = np.dtype(np.int32 if graph.narrow else np.int64)
        # A group's inputs lie side by side, so that its moves need no table of members.
        order = [i for group in graph.groups for i in group.inputs]
        self.address: Ints = NODES + RECORD * np.arange(graph.nodes)  # [nodes]
        self.address[order] = self.address[: graph.inputs].copy()
        self.rows: Ints = np.flatnonzero(graph.sign)  # [rows]
        self.records: Ints = np.zeros((graph.nodes, RECORD), np.int64)  # in the graph's order
        self.registers: dict[int, int] = {}
        self._tables: list[tuple[int, NDArray[Any]]] = []
        self._end = NODES + RECORD * graph.nodes
        self.registers[Register.NODES_END] = self._end
        self._lay_nodes()
        self._lay_domains()
        self._lay_state(inputs)

    def reserve(self, words: int) -> int:
        """The address of that many zeros."""
        address, self._end = self._end, self._end + words
        return address

    def add(self, table: ArrayLike) -> int:
        words = np.asarray(table, np.int64).ravel()
        self._tables.append((self.reserve(words.size), words))
        return self._tables[-1][0]

    def image(self) -> NDArray[Any]:
        """[words] the arena."""
        slots = -(-self._end // SLOT) * SLOT
        size = SMALLEST_ARENA
        while size < slots + SLOT * (self.graph.nodes + 1):
            size *= 4 if size < 1 << 25 else 2
        if size > 1 << 30:
            raise VcblsError(f"the model is too large: its graph has {self.graph.nodes} nodes")
        image = np.zeros(size, self.dtype)
        records = image[NODES : self.registers[Register.NODES_END]].reshape(-1, RECORD)
        records[(self.address - NODES) // RECORD] = self.records
        for address, words in self._tables:
            image[address : address + words.size] = words
        for register, value in self.registers.items():
            image[register] = value
        image[Register.SLOTS] = slots
        return image

    def _lay_nodes(self) -> None:
        graph, records, address = self.graph, self.records, self.address
        terms, args = np.diff(graph.term_start), np.diff(graph.arg_start)
        nodes = np.arange(graph.nodes)
        reader = np.concatenate([np.repeat(nodes, terms), np.repeat(nodes, args)])  # [edges]
        source = np.concatenate([graph.term_node, graph.arg_node])

        by_reader = np.argsort(reader, kind="stable")
        sources = self.add(address[source[by_reader]])
        coefs = self.add(np.concatenate([graph.term_coef, graph.arg_coef])[by_reader])
        records[:, Node.terms] = sources + graph.term_start[:-1] + graph.arg_start[:-1]
        records[:, Node.args] = records[:, Node.terms] + terms
        records[:, Node.args_end] = records[:, Node.args] + args

        # A change of an argument only wakes its reader, so its edge has the coefficient 0.
        pushed = np.concatenate([graph.term_coef, np.zeros_like(graph.arg_coef)])
        # An ELEMENT need not wake unless it selects the argument. Its ends stand for more indices.
        owner = reader[len(graph.term_node) :]
        index = np.arange(len(owner)) - graph.arg_start[owner]
        inner = (graph.op[owner] == Op.ELEMENT) & (index > 0) & (index < args[owner] - 1)
        chosen = np.concatenate([np.zeros(len(graph.term_node), bool), inner])
        pushed[chosen] = index[inner]
        by_source = np.argsort(2 * source + chosen, kind="stable")
        edges = self.add(np.stack([address[reader], pushed], 1)[by_source])
        degree = np.bincount(source, minlength=graph.nodes)
        ends = records[:, Node.choosers_end] = edges + 2 * np.cumsum(degree)
        records[:, Node.edges_end] = ends - 2 * np.bincount(source[chosen], minlength=graph.nodes)
        records[:, Node.edges] = ends - 2 * degree

        last = int(graph.level.max()) + 1
        levels = self.reserve(last + 1)
        leaf = (degree == 0) & (graph.op == Op.LINEAR)
        records[:, Node.level] = levels + np.where(leaf, last, graph.level)
        records[:, Node.op] = graph.op
        records[:, Node.sign] = graph.sign
        records[:, Node.weight] = graph.sign.astype(np.float32).view(np.int32)
        records[:, Node.floor] = graph.floor
        records[:, Node.ceiling] = graph.ceiling
        least_fold = -2 * NARROW_LIMIT if graph.narrow else graph.fold.min()
        records[:, Node.fold] = np.maximum(graph.fold, least_fold)
        records[:, Node.size] = graph.size
        records[:, Node.offset] = self.add(graph.table) + graph.offset
        self._lay_histograms()
        self.registers |= {
            Register.BATCH: 1,
            Register.INPUTS: graph.inputs,
            Register.OBJECTIVE: int(address[graph.objective]),
            Register.COEFS: coefs - sources,
            Register.LEVELS: levels,
            Register.LEAVES: levels + last,
            Register.OWNERS: self.add(np.sort(address)),
            Register.ROWS: self.add(address[self.rows]),
            Register.ROWS_END: self._end,
        }

    def _lay_histograms(self) -> None:
        graph, records = self.graph, self.records
        items = np.flatnonzero((graph.op >= Op.ITEM) & (graph.size > 0))
        items = items[np.argsort(graph.offset[items], kind="stable")]
        records[items, Node.offset] = self.address[graph.offset[items]]
        table = self.add(self.address[items])
        _, begins, counts = np.unique(graph.offset[items], return_index=True, return_counts=True)
        for begin, count in zip(begins.tolist(), counts.tolist(), strict=True):
            first = graph.offset[items[begin]]
            bins = slice(first, first + graph.size[items[begin : begin + count]].max())
            records[bins, Node.items] = table + begin
            records[bins, Node.items_end] = table + begin + count

    def _lay_domains(self) -> None:
        known: dict[Any, tuple[int, ...]] = {}
        for domain in self.graph.domains:
            if domain in known:
                continue
            snap = values = 0
            if domain.has_holes:
                members = np.fromiter(domain, np.int64)
                span = np.arange(domain.lo, domain.hi + 1)
                middles = members[:-1] + np.diff(members) // 2
                snap, values = self.add(members[np.searchsorted(middles, span)]), self.add(members)
            known[domain] = (snap, values, domain.size, domain.lo, domain.hi)
        fields = [Node.snap, Node.offset, Node.size, Node.floor, Node.ceiling]
        described = np.array([known[domain] for domain in self.graph.domains], np.int64)
        self.records[: self.graph.inputs, fields] = described.reshape(-1, len(fields))

    def _lay_state(self, inputs: Ints) -> None:
        sums, values = evaluate(self.graph, inputs.tolist())
        self.records[:, Node.sum] = sums
        self.records[:, Node.value] = values
        violated = self.rows[self.records[self.rows, Node.value] != 0]
        listed = self.add(self.address[violated])
        self.reserve(len(self.rows) - len(violated) + 1)
        self.records[violated, Node.place] = listed + np.arange(len(violated))
        self.registers |= {Register.VIOLATED_ROWS: listed, Register.VIOLATED: len(violated)}
