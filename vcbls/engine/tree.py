"""A network laid out in an arena for the tree search."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from vcbls.encoding.kinds import HUGE, Kind
from vcbls.encoding.network import Network, TooLarge
from vcbls.graph.graph import Ints
from vcbls.kernels.tree.records import (
    ASLEEP,
    COSTLY,
    NO_LOOKUP,
    NO_MARK,
    VARIABLES,
    Propagator,
    Register,
    Signed,
)

ARENA_SIZES = (1 << 21, 1 << 23, 1 << 25)
"""In words. Each needs a kernel of its own."""
_ROW_WORDS = Propagator.first
_LONG_ROW = 24  # terms: a longer row waits until the short ones are quiet
_LEAST_TRAIL = 1 << 19


class TreeLayout:
    """Reserve what else is needed, and then ask for the `image`."""

    def __init__(self, network: Network) -> None:
        low = np.array([*network.low, 0, 0, 0, 0], np.int64)  # [signed variables], and two cursors
        low[-3::2] = -HUGE
        self._end = VARIABLES + Signed.WORDS * (len(low) + 1)
        self._parts: list[tuple[int, NDArray[Any]]] = []
        self.registers: dict[int, int] = {Register.CURSOR: len(low) - 4, Register.MARK: NO_MARK}
        items = self.add(np.array(network.items, np.int64))
        rows, row_edges = self._lay_rows(network, low)
        self.propagators, watches = self._lay_propagators(network, items)  # [propagators] addresses
        self._lay_variables(network, low, items, np.concatenate([row_edges, watches]))
        queued = np.concatenate([rows, self.propagators])
        ring = 1 << len(queued).bit_length()
        queue = self.add(queued, room=2 * ring)
        self.registers |= {
            Register.QUEUE: queue,
            Register.QUEUE_MASK: ring - 1,
            Register.BACK: len(queued),
            Register.SETTLING: 1,
        }

    def add(self, words: NDArray[Any], room: int = 0) -> int:
        """Gives their address."""
        self._parts.append((self._end, words.ravel()))
        self._end += max(words.size, room)
        return self._parts[-1][0]

    def reserve(self, words: int) -> int:
        return self.add(np.zeros(0, np.int64), words)

    def image(self) -> Ints:
        """[words] The trail takes what is left, and has an event for each source of arcs."""
        needed = self._end + self._burst + max(_LEAST_TRAIL, self._end // 3)
        size = next((size for size in ARENA_SIZES if size >= needed), None)
        if size is None:
            raise TooLarge("it has too many constraints")
        image = np.zeros(size, np.int64)
        for address, words in self._parts:
            image[address : address + words.size] = words
        top = self._end + 2 * len(self._sources)
        image[self._end : top : 2] = self._sources
        trail = {Register.TRAIL: self._end, Register.HEAD: self._end, Register.TOP: top}
        registers = self.registers | trail | {Register.TRAIL_END: size - self._burst}
        image[list(registers)] = list(registers.values())
        return image

    def _lay_rows(self, network: Network, low: Ints) -> tuple[Ints, Ints]:
        """Their addresses [rows], and their edges [edges, (variable, address, coefficient)]."""
        variables = np.array(network.row_variables, np.int64)
        coefs, ends = np.array(network.row_coefs, np.int64), np.array(network.row_ends, np.int64)
        lengths = np.diff(ends, prepend=0)
        begins, row = ends - lengths, np.repeat(np.arange(len(ends)), lengths)
        widths = coefs * (1 - low[variables ^ 1] - low[variables])
        order = np.lexsort((-widths, row))
        least = np.add.reduceat(coefs * low[variables], begins) if len(ends) else ends
        # Each row's terms follow it.
        starts = _ROW_WORDS * np.arange(len(ends)) + 3 * begins
        words = np.zeros(_ROW_WORDS * len(ends) + 3 * len(variables), np.int64)
        addresses = self._end + starts
        places = 3 * np.arange(len(variables)) + _ROW_WORDS * (row + 1)
        for k, column in enumerate((variables, coefs, widths)):
            words[places + k] = column[order]
        words[starts + Propagator.slack] = np.array(network.row_bounds, np.int64) - least
        words[starts + Propagator.trigger] = ASLEEP
        words[starts + Propagator.threshold] = widths[order][begins]
        # A long row of literals runs seldom, and then has much to say.
        costly = (lengths > _LONG_ROW) & (widths[order][begins] > 1)
        words[starts + Propagator.kind] = Kind.ROW + COSTLY * costly
        words[starts + Propagator.begin] = addresses + _ROW_WORDS
        words[starts + Propagator.end] = addresses + _ROW_WORDS + 3 * lengths
        self.add(words)
        self._burst = 2 * int(lengths.max(initial=0))
        relieved, literal, gain = np.array(network.reliefs, np.int64).reshape(-1, 3).T
        edges = [(variables, addresses[row], coefs), (literal, addresses[relieved], -gain)]
        return addresses, np.concatenate([np.stack(each, 1) for each in edges])

    def _lay_propagators(self, network: Network, items: int) -> tuple[Ints, Ints]:
        """The same for the other propagators."""
        records = [
            (
                *(p.slack, ASLEEP, p.threshold, p.kind + COSTLY * p.costly),
                *(items + p.begin, items + p.end),
                *(*p.operands, 0, 0, 0, 0)[:4],
            )
            for p in network.propagators
        ]
        addresses = self.add(np.array(records, np.int64)) + Propagator.WORDS * np.arange(
            len(records)
        )
        longest = max((p.end - p.begin for p in network.propagators), default=0)
        # Edge finding may raise each task once for each other.
        self._burst = max(self._burst, 4 * longest + 2 * min(longest, 128) ** 2)
        number, variable, coef = np.array(network.watches, np.int64).reshape(-1, 3).T
        return addresses, np.stack([variable, addresses[number], coef], 1)

    def _lay_variables(self, network: Network, low: Ints, items: int, edges: Ints) -> None:
        a, b = np.array(network.implications, np.int64).reshape(-1, 2).T
        one, zero = np.ones_like(a), np.zeros_like(a)
        implied = [np.stack([*pair, one, zero], 1) for pair in ((a, b), (b ^ 1, a ^ 1))]
        arcs = np.concatenate([*implied, np.array(network.arcs, np.int64).reshape(-1, 4)])
        num_arcs, num_edges = (
            np.bincount(each[:, 0], minlength=len(low)) for each in (arcs, edges)
        )
        starts = np.concatenate([[0], np.cumsum(3 * num_arcs + 2 * num_edges)])
        words = np.zeros(starts[-1], np.int64)
        for links, counts, firsts in (
            (arcs, num_arcs, starts[:-1]),
            (edges, num_edges, starts[:-1] + 3 * num_arcs),
        ):
            links, size = links[np.argsort(links[:, 0], kind="stable")], links.shape[1] - 1
            places = np.repeat(firsts - size * (np.cumsum(counts) - counts), counts)
            places += size * np.arange(len(links))
            for k in range(size):
                words[places + k] = links[:, k + 1]
        records = np.zeros((len(low) + 1, Signed.WORDS), np.int64)
        records[:-1, Signed.low] = low
        records[:, Signed.lookup] = NO_LOOKUP
        lookups = np.array(list(network.lookups.items()), np.int64).reshape(-1, 2)
        records[lookups[:, 0], Signed.lookup] = items + lookups[:, 1]
        records[:, Signed.arcs] = self.add(words) + starts
        records[:-1, Signed.edges] = records[:-1, Signed.arcs] + 3 * num_arcs
        self._parts.append((VARIABLES, records.ravel()))
        self._sources = np.flatnonzero(num_arcs)
        self._burst += 2 * int(num_arcs.max(initial=0)) + 4 * len(low) + 1024
