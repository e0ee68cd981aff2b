"""Choosing which counters a row's rebuilding follows exactly, and how widely."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from vcbls.kernels.rosters.rebuild import HEAVIEST, TRACKS, Corridor
from vcbls.search.structured.rosters.layout import Layout

_BITS = 6  # of a lane's number; one more where an arc can add several units to a counter
_ROOM = 3  # arcs by which a path must be able to stray; a narrower corridor freezes the row
_IDLE_NEED = 0.02


class Planner:
    """All arrays are [rows, counters]."""

    def __init__(self, layout: Layout) -> None:
        limits = layout.problem.counters
        self._heaviest = heaviest = np.ones(limits.lo.shape)
        for row, totals in enumerate(layout.roster.counters):
            for k, total in enumerate(totals):
                heaviest[row, k] = max(max(table) for _, table in total.source.terms)
        self._trackable = (limits.under + limits.over > 0) & (heaviest <= HEAVIEST)
        # A fee seldom steers a counter into a narrow range.
        bounded = (limits.under > 0) & (limits.over > 0)
        self._narrow = bounded & (limits.hi - limits.lo <= _ROOM * heaviest)
        self._bits = _BITS + bool((self._trackable & (heaviest > 1)).any())
        self.lanes = 1 << self._bits
        # A corridor that holds all values up to the upper bound is exact.
        self._enough = np.maximum(limits.hi + 1, 2 * heaviest)
        fewest = np.ceil(np.log2(np.minimum(_ROOM * heaviest, self._enough)))
        self._fewest = np.minimum(fewest, self._bits).astype(np.int32)

    def corridors(self, pressure: NDArray[np.float32], rng: np.random.Generator) -> Corridor:
        """The most pressed counters get the fewest bits that are of use, and share the rest."""
        need = (pressure + self._narrow + _IDLE_NEED) * rng.uniform(0.3, 1, pressure.shape)
        need *= self._trackable
        rows = np.arange(len(need))
        counter, bits = np.zeros((2, len(need), TRACKS), np.int32)
        waiting = need.copy()
        for track in range(TRACKS):
            waiting *= self._fewest <= self._bits - bits.sum(1, keepdims=True)
            counter[:, track] = chosen = waiting.argmax(1)
            bits[:, track] = self._fewest[rows, chosen] * (waiting[rows, chosen] > 0)
            waiting[rows, chosen] = 0
        weight = np.take_along_axis(need * self._heaviest, counter, 1) * (bits > 0)
        enough = np.take_along_axis(self._enough, counter, 1)
        for _ in range(self._bits):
            worth = weight / (1 << bits) * np.where(1 << bits < enough, 1, _IDLE_NEED)
            chosen = worth.argmax(1)
            bits[rows, chosen] += (worth[rows, chosen] > 0) & (bits.sum(1) < self._bits)
        return Corridor(counter, bits)
