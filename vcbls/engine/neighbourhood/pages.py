"""Giving each move of a graph's neighbourhoods a lane of a page."""

from __future__ import annotations

from collections.abc import Container, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from vcbls.engine.segments import Segment
from vcbls.graph.graph import Graph, Ints
from vcbls.kernels.arena.machine import LANES
from vcbls.kernels.moves.enumeration import MENU, WHOLE, Family
from vcbls.kernels.neighbourhood.records import Kind

# A page of pairs takes so many inputs on one side, which keeps its inputs, and so its cells, few.
_BAND = 4
_RUN = 64  # pages, after which a call of the kernel may return


class Pages(NamedTuple):
    """All are [pages, lanes] but the first three. The lanes are as in `Values` and `Pair`."""

    family: Ints  # [pages]
    kind: Ints  # [pages]
    run: Ints  # [pages] rises from each run of pages to the next
    one: Ints  # an input; -1 for padding
    other: Ints  # likewise
    low: Ints
    high: Ints
    sign: Ints


def _pivoted(segment: Segment, paired: int) -> bool:
    return segment.family == Family.BOOLEAN_SWAP and len(segment.inputs) > paired


def count_lanes(graph: Graph, laid: Sequence[Segment], paired: int) -> float:
    """How many moves need a lane in `paginate`; infinite if some of them cannot have one."""
    lanes = 0.0
    for family, inputs in laid:
        sizes = np.array([graph.domains[k].size for k in inputs], float)
        if family < Family.TRANSFER or _pivoted(Segment(family, inputs), paired):
            lanes += np.where(sizes > WHOLE, MENU, sizes - 1).sum()
        elif family == Family.TRANSFER:
            lanes += np.inf if sizes[-2] > WHOLE else (sizes - 1) @ np.arange(len(sizes))[::-1]
        else:
            lanes += len(inputs) ** 2 / (1 if family == Family.CIRCUIT else 2)
    return lanes


def paginate(
    graph: Graph, laid: Sequence[Segment], paired: int, whole: Container[int] = ()
) -> Pages:
    """The pages are in order of family. More than `paired` Booleans swap by pivots.

    The inputs in `whole` get no menu.
    """

    def order(segment: Segment) -> tuple[Family, bool]:
        return segment.family, _pivoted(segment, paired)

    signs = np.zeros(graph.inputs, np.int64)
    for group in graph.groups:
        signs[list(group.inputs[: len(group.signs)])] = group.signs
    parts: list[tuple[Ints, ...]] = []
    for (family, pivots), segments in groupby(sorted(laid, key=order), order):
        lists = [np.array(segment.inputs) for segment in segments]
        if pivots:
            pieces = [
                (Kind.PIVOTS, np.hstack([_values(graph, k, False) for k in each])) for each in lists
            ]
        elif family < Family.TRANSFER:
            kind = Kind.COUNTED if family == Family.RECOUNT else Kind.VALUES
            pieces = list(_by_value(graph, kind, np.concatenate(lists).tolist(), whole))
        else:
            kind = Kind.CIRCUIT if family == Family.CIRCUIT else Kind.PAIRS
            pieces = [(kind, np.hstack([_by_pair(graph, family, each, signs) for each in lists]))]
        for kind, lanes in pieces:
            count = -(-lanes.shape[1] // LANES)
            filled = np.zeros((5, count * LANES), np.int64)
            filled[:2], filled[:, : lanes.shape[1]] = -1, lanes
            labels = (
                np.full(count, label) for label in (family, kind, len(parts) if pivots else -1)
            )
            parts.append((*labels, *filled.reshape(5, -1, LANES)))
    pages = Pages(*map(np.concatenate, zip(*parts, strict=True)))
    begins = (np.diff(pages.run, prepend=-2) != 0) | (pages.run < 0) & (
        np.arange(len(pages.run)) % _RUN == 0
    )
    return pages._replace(run=begins.cumsum())


def _values(graph: Graph, k: int, drawn: bool) -> Ints:
    """[5, lanes] of an input."""
    domain = graph.domains[k]
    values = np.arange(MENU + 1) if drawn else np.fromiter(domain, np.int64)
    lanes = np.zeros((5, len(values) - 1), np.int64)
    lanes[0], lanes[1], lanes[2], lanes[3] = k, -1, values[:-1], values[1:]
    return lanes


def _by_value(
    graph: Graph, kind: Kind, inputs: list[int], whole: Container[int]
) -> Iterator[tuple[Kind, Ints]]:
    """[5, lanes] for some pages. An input that is split over pages has them to itself."""
    waiting: list[Ints] = []
    used = 0
    for k in inputs:
        drawn = graph.domains[k].size > WHOLE and k not in whole
        lanes = _values(graph, k, drawn)
        if waiting and used + lanes.shape[1] > LANES:
            yield kind, np.hstack(waiting)
            waiting, used = [], 0
        if drawn:
            yield Kind.MENU, lanes
        else:
            waiting.append(lanes)
            used += lanes.shape[1]
    if waiting:
        yield kind, np.hstack(waiting)


def _by_pair(graph: Graph, family: Family, inputs: Ints, signs: Ints) -> Ints:
    """[5, lanes]"""
    size = len(inputs)
    circuit = family == Family.CIRCUIT
    i, j = np.divmod(np.arange(size**2), size) if circuit else np.triu_indices(size, 1)
    order = np.lexsort((i, j, i // _BAND))
    one, other = inputs[i[order]], inputs[j[order]]
    if family == Family.SWAP:  # two inputs can swap only if they share two values
        lo, hi = (
            graph.floor[np.stack([one, other])].max(0),
            graph.ceiling[np.stack([one, other])].min(0),
        )
        one, other = one[lo < hi], other[lo < hi]
    if family != Family.TRANSFER:
        return np.stack([one, other, *np.zeros((3, len(one)), np.int64)])
    values = {k: np.fromiter(graph.domains[k], np.int64) for k in inputs[:-1].tolist()}
    low = [values[k][:-1] for k in one.tolist()]
    high = np.concatenate([values[k][1:] for k in one.tolist()])
    one, other = np.repeat([one, other], list(map(len, low)), 1)
    return np.stack([one, other, np.concatenate(low), high, signs[one] * signs[other]])
