"""Finding what score tables can cover of a graph, and laying them out for `kernels.wide.tables`.

A node is *local* if it depends on at most two inputs. A graph has thousands of those but few
*shapes*, which are their values as arrays over the places of those inputs.
"""

from __future__ import annotations

from collections import defaultdict
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vcbls.graph.graph import NARROW_LIMIT, NO_FOLD, Graph, Ints, Op
from vcbls.kernels.wide.tables import Formula, Histogram, Layer, Sum, Tables

_MOST_PLACES = 1 << 12
_MOST_CELLS = 1 << 22  # in one array
_MOST_UPDATED = 1 << 18  # cells of a table that each write passes over
_MOST_SHAPE_CELLS = 1 << 24  # in all shapes
_MOST_TERMS = 16  # of a local node
_MOST_PARTS = 6  # layers or histograms of a sum; and sums, peaks and other nodes of a formula


class _Beyond(Exception):
    """Tables do not serve this node."""


class _Local(NamedTuple):
    shape: int
    reads: tuple[int, ...]  # inputs, in the order of the shape's axes


class Cover(NamedTuple):
    tables: Tables  # of NumPy arrays
    rows: NDArray[np.bool_]  # [nodes] those that it covers


def cover(graph: Graph, needed: NDArray[np.bool_], total: np.dtype[Any]) -> Cover | None:
    """`needed` [nodes] holds the rows, the objective, and what they depend on."""
    low, high = graph.floor[: graph.inputs], graph.ceiling[: graph.inputs]
    small = high - low < _MOST_PLACES
    if not small.any():
        return None
    first, last = int(low[small].min()), int(high[small].max())
    if last - first >= _MOST_PLACES or (last - first + 1) * graph.inputs > _MOST_CELLS:
        return None
    return _Reader(graph, np.arange(first, last + 1), small, needed, total).cover()


def unmoved(tables: Tables, inputs: NDArray[np.integer]) -> frozenset[tuple[int, int]]:
    """The histograms and peaks to which it is the same which of these inputs has which value."""

    def alike(array: Any) -> bool:
        return len(array) == 1 or bool((array[inputs] == array[inputs[0]]).all())

    found = {(-1, k) for k, heights in enumerate(tables.peaks) if alike(heights)}
    for k, each in enumerate(tables.sums):
        found |= {(k, h) for h, x in enumerate(each.histograms) if alike(x.bin) and alike(x.weight)}
    return frozenset(found)


def terms_of(graph: Graph, node: int) -> list[tuple[int, int]]:
    """Nodes, with their coefficients."""
    own = slice(graph.term_start[node], graph.term_start[node + 1])
    return list(zip(graph.term_node[own].tolist(), graph.term_coef[own].tolist(), strict=True))


def arguments_of(graph: Graph, node: int) -> list[tuple[int, int]]:
    own = slice(graph.arg_start[node], graph.arg_start[node + 1])
    return list(zip(graph.arg_node[own].tolist(), graph.arg_coef[own].tolist(), strict=True))


def bins_of(graph: Graph) -> NDArray[np.bool_]:
    """[nodes] those to which items add."""
    items, found = graph.op >= Op.ITEM, np.zeros(graph.nodes, bool)
    for first, size in set(zip(graph.offset[items], graph.size[items], strict=True)):
        found[first : first + size] = True
    return found


class _Reader:
    def __init__(
        self, graph: Graph, values: Ints, small: Any, needed: Any, total: np.dtype[Any]
    ) -> None:
        self.graph, self.values, self.total = graph, values, total
        self.dtype = np.promote_types(total, np.int32 if graph.narrow else np.int64)
        self.fold = np.maximum(graph.fold, -2 * NARROW_LIMIT) if graph.narrow else graph.fold
        self.shapes: list[Ints] = [values]
        self.local = {k: _Local(0, (k,)) for k in np.flatnonzero(small).tolist()}
        self.sums: list[Sum] = []
        self.peaks: list[Ints] = []
        self._numbers: dict[Any, int] = {}  # of shapes: by how they are made, and by content
        self._formulas: dict[int, Formula] = {}
        self._histograms: dict[int, tuple[Ints, Ints] | None] = {}
        self._room = _MOST_SHAPE_CELLS
        self._pairs = graph.inputs**2 <= _MOST_CELLS and graph.inputs * len(values) <= _MOST_UPDATED
        self._items: dict[int, list[int]] = defaultdict(list)  # by their first bin
        for item in np.flatnonzero(graph.op >= Op.ITEM).tolist():
            self._items[int(graph.offset[item])].append(item)
        self._first_bin = np.full(graph.nodes, -1)
        for first, (item, *_) in self._items.items():
            self._first_bin[first : first + graph.size[item]] = first
        plain = needed & (self._first_bin < 0) & (graph.op < Op.POWER)
        plain &= np.diff(graph.term_start) + np.diff(graph.arg_start) <= _MOST_TERMS
        for node in np.flatnonzero(plain[graph.inputs :]).tolist():
            with suppress(_Beyond):
                self.local[graph.inputs + node] = self._read(graph.inputs + node, whole=True)

    def cover(self) -> Cover | None:
        graph, objective = self.graph, None
        with suppress(_Beyond):
            objective = self._attempt(graph.objective)
        rows = np.flatnonzero(graph.sign).tolist()
        simple = [row for row in rows if self._is_simple(row)]
        others = sorted(set(rows) - set(simple))
        parts, covered = [], np.zeros(graph.nodes, bool)
        for row in others if len(others) <= _MOST_PARTS else ():
            with suppress(_Beyond):
                parts.append((int(graph.sign[row]), self._attempt(row)))
                covered[row] = True
        violation = Formula(0, None, None, tuple(parts), None)
        for terms in (simple, [row for row in simple if row in self.local]):
            with suppress(_Beyond):
                bias, number = self._sum([(row, int(graph.sign[row])) for row in terms])
                violation, covered[terms] = violation._replace(bias=bias, sum=number), True
                break
        if not self.sums and not self.peaks:
            return None
        sums, peaks, first = tuple(self.sums), tuple(self.peaks), int(self.values[0])
        tables = Tables(sums, peaks, first, len(self.values), violation, objective, self.dtype)
        return Cover(tables, covered)

    def _clamp(self, node: int) -> tuple[int, int, int]:
        return int(self.fold[node]), int(self.graph.floor[node]), int(self.graph.ceiling[node])

    def _read(self, node: int, whole: bool) -> _Local:
        """The node's value or, unless `whole`, its sum."""
        graph, reads = self.graph, list[int]()

        def spell(edges: list[tuple[int, int]]) -> tuple[Any, ...]:
            spelt = []
            for source, coef in edges:
                if (known := self.local.get(source)) is None:
                    raise _Beyond
                reads.extend(x for x in known.reads if x not in reads)
                spelt.append((coef, known.shape, tuple(map(reads.index, known.reads))))
            return tuple(spelt)

        key: tuple[Any, ...] = (int(graph.bias[node]), spell(terms_of(self.graph, node)))
        if whole:
            table = int(graph.offset[node]), int(graph.size[node])
            key += (
                int(graph.op[node]),
                spell(arguments_of(self.graph, node)),
                table,
                self._clamp(node),
            )
        if len(reads) > 1 + self._pairs:
            raise _Beyond
        if key not in self._numbers:
            self._room -= len(self.values) ** len(reads)
            if self._room < 0:
                raise _Beyond
            shape = np.broadcast_to(self._evaluate(*key), (len(self.values),) * 2)
            self._numbers[key] = self._number(
                shape[(slice(None),) * len(reads) + (0, 0)[len(reads) :]]
            )
        return _Local(self._numbers[key], tuple(reads))

    def _number(self, shape: Ints) -> int:
        number = self._numbers.setdefault((shape.ndim, shape.tobytes()), len(self.shapes))
        if number == len(self.shapes):
            self.shapes.append(shape.copy())
        return number

    def _evaluate(self, bias: int, terms: Any, op: int | None = None, *rest: Any) -> Any:
        """[places or 1, places or 1]"""

        def spread(coef: int, number: int, axes: tuple[int, ...]) -> Any:
            shape = coef * self.shapes[number]
            return shape[:, None] if axes == (0,) else shape.T if axes == (1, 0) else shape

        raw = sum((spread(*term) for term in terms), np.int64(bias))
        if op is None:
            return raw
        edges, (offset, size), (fold, floor, ceiling) = rest
        raw, *args = np.broadcast_arrays(raw, *(spread(*edge) for edge in edges))
        match op:
            case Op.LOOKUP:
                raw = self.graph.table[offset + np.clip(raw, 0, size - 1)]
            case Op.MAX:
                raw = raw + np.max(args, 0)
            case Op.ELEMENT:
                raw = np.choose(raw, args, mode="clip")
            case Op.PRODUCT:
                raw = raw * args[0]
            case Op.DIVIDE:
                raw = np.sign(raw) * np.sign(args[0]) * (abs(raw) // np.maximum(abs(args[0]), 1))
        return np.clip(np.maximum(raw, fold - raw), floor, ceiling)

    def _is_simple(self, node: int) -> bool:
        """Whether it can be a term of a sum."""
        first = int(self._first_bin[node])
        if first >= 0 and first not in self._histograms:
            self._histograms[first] = None
            with suppress(_Beyond):
                self._histograms[first] = self._read_items(first)
        plain_bin = (
            first >= 0 and self._histograms[first] is not None and not terms_of(self.graph, node)
        )
        return plain_bin or node in self.local

    def _read_items(self, first: int) -> tuple[Ints, Ints]:
        """[inputs, places] bins, and [inputs] weights."""
        graph, items = self.graph, self._items[first]
        size = int(graph.size[items[0]])
        if len(self._histograms) > 4 * _MOST_PARTS:
            raise _Beyond
        bins, weights = np.full((graph.inputs, len(self.values)), size), np.zeros(graph.inputs, int)
        for item in items:
            shape, reads = self._read(item, whole=False)
            weight = arguments_of(self.graph, item)[0][0]
            constant = graph.floor[weight] == graph.ceiling[weight]
            if graph.op[item] != Op.ITEM or len(reads) != 1 or not constant or weights[reads[0]]:
                raise _Beyond
            own = self.shapes[shape]
            bins[reads[0]] = np.where((own >= 0) & (own < size), own, size)
            weights[reads[0]] = graph.floor[weight]
        return bins, weights

    def _attempt(self, node: int) -> Formula:
        """Leaves nothing behind if it fails."""
        before = list(self.sums), list(self.peaks), dict(self._formulas)
        try:
            return self._formula(node, 0)
        except _Beyond:
            self.sums, self.peaks, self._formulas = before
            raise

    def _formula(self, node: int, depth: int) -> Formula:
        if node in self._formulas:
            return self._formulas[node]
        graph, peak = self.graph, None
        if node in self.local:
            bias, number = self._sum([(node, 1)])
            return Formula(bias, number, None, (), None)
        opaque = graph.op[node] not in (Op.LINEAR, Op.MAX) or self._first_bin[node] >= 0
        if opaque or node < graph.inputs or max(depth, len(self._formulas)) > _MOST_PARTS:
            raise _Beyond
        if graph.op[node] == Op.MAX:
            heights = np.full((graph.inputs, len(self.values)), np.iinfo(self.dtype).min)
            for read, own in self._leaves(node):
                heights[read] = np.maximum(heights[read], own)
            peak = len(self.peaks)
            self.peaks.append(_shared(heights).astype(self.dtype))
        terms = terms_of(self.graph, node)
        parts = [(c, self._formula(x, depth + 1)) for x, c in terms if not self._is_simple(x)]
        bias, number = self._sum([term for term in terms if self._is_simple(term[0])])
        bias += int(graph.bias[node])
        fold, floor, ceiling = self._clamp(node)
        clamp = None if graph.fold[node] == NO_FOLD else fold, floor, ceiling
        self._formulas[node] = Formula(bias, number, peak, tuple(parts), clamp)
        return self._formulas[node]

    def _leaves(self, node: int, depth: int = 0) -> list[tuple[Any, Ints]]:
        """The inputs under a tree of maxima, and their heights. A clamp goes down to the leaves."""
        graph, found = self.graph, []
        for source, coef in arguments_of(self.graph, node):
            known, (fold, floor, ceiling) = self.local.get(source), self._clamp(source)
            if known is not None and len(known.reads) < 2:
                found.append(((*known.reads, slice(None))[0], coef * self.shapes[known.shape]))
            elif (
                graph.op[source] != Op.MAX or coef < 0 or terms_of(self.graph, source) or depth > 16
            ):
                raise _Beyond
            else:
                for read, own in self._leaves(source, depth + 1):
                    raw = own + graph.bias[source]
                    if (fold - raw > raw).any():
                        raise _Beyond
                    found.append((read, np.clip(raw, floor, ceiling)))
        return found

    def _sum(self, terms: list[tuple[int, int]]) -> tuple[int, int | None]:
        """Of simple nodes with their coefficients: a constant, and the number of a new `Sum`."""
        graph, constant = self.graph, 0
        unary = np.zeros((graph.inputs, len(self.values)), np.int64)
        pairs: list[tuple[int, ...]] = []
        coefs: dict[int, dict[int, int]] = defaultdict(dict)
        mirrors: dict[int, int] = {}
        for node, coef in terms:
            if node not in self.local:
                coefs[int(self._first_bin[node])][node] = coef
                continue
            shape, reads = self.local[node]
            if len(reads) == 2:
                if shape not in mirrors:
                    mirrors[shape] = self._number(self.shapes[shape].T)
                pairs += [(*reads, shape, coef), (*reads[::-1], mirrors[shape], coef)]
            elif reads:
                unary[reads[0]] += coef * self.shapes[shape]
            else:
                constant += coef * int(self.shapes[shape])
        if not (pairs or coefs or unary.any()):
            return constant, None
        if len(coefs) > _MOST_PARTS:
            raise _Beyond
        histograms = tuple(self._histogram(*each) for each in coefs.items())
        self.sums.append(Sum(unary.astype(self.dtype), self._layers(pairs), histograms))
        return constant, len(self.sums) - 1

    def _histogram(self, first: int, coefs: dict[int, int]) -> Histogram:
        graph, found = self.graph, self._histograms[first]
        assert found is not None
        own = range(first, first + graph.size[self._items[first][0]])
        empty = np.append(graph.bias[own], 0)
        coef = np.array([*(coefs.get(node, 0) for node in own), 0])
        clamp = (
            _shared(np.append(x[own], x[first])) for x in (self.fold, graph.floor, graph.ceiling)
        )
        bins = tuple(column.astype(self.dtype) for column in (empty, coef, *clamp))
        return Histogram(_shared(found[0]).astype(np.int32), found[1].astype(self.dtype), bins)

    def _layers(self, pairs: list[tuple[int, ...]]) -> tuple[Layer, ...]:
        """With few shapes each has a layer. Otherwise a pair's shapes go to one after another."""
        if not pairs:
            return ()
        size, (i, j, shape, coef) = self.graph.inputs, np.array(pairs).T
        used, shape = np.unique(shape, return_inverse=True)
        keys, where = np.unique((i * size + j) * len(used) + shape, return_inverse=True)
        weight = np.zeros(len(keys), np.int64)
        np.add.at(weight, where, coef)
        pair, shape = np.divmod(keys, len(used))
        rank = shape if len(used) <= 2 else np.arange(len(pair)) - np.searchsorted(pair, pair)
        if rank.max() >= _MOST_PARTS:
            raise _Beyond
        layers = []
        for k in range(rank.max() + 1):
            own, numbers = np.unique(shape[rank == k], return_inverse=True)
            weights, which = np.zeros(size**2, self.dtype), np.zeros(size**2, np.int32)
            weights[pair[rank == k]], which[pair[rank == k]] = weight[rank == k], numbers
            shapes = np.array([self.shapes[number] for number in used[own]]).astype(self.dtype)
            several = which.reshape(size, size) if len(own) > 1 else None
            layers.append(Layer(weights.reshape(size, size), several, shapes))
        return tuple(layers)


def _shared(array: Ints) -> Ints:
    """Its first entry alone, if all are the same."""
    return array[:1] if (array == array[0]).all() else array
