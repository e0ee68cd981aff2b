"""The best ends of the legs of an assignment's search, and new starts that cross them.

One long tabu search stays in the valley that it first finds. Good assignments agree in many
places, so a start that keeps what two of them share does better (Merz and Freisleben, 2000).
"""

from __future__ import annotations

import numpy as np

from vcbls.graph.graph import Ints

_MEMBERS = 8
_NEAR = 0.15  # share of the facilities: two assignments that differ in fewer compete for a place
_SHAKEN = 0.1  # share of the facilities that a start moves at random


class Pool:
    def __init__(self, decisions: int, seed: int) -> None:
        self.members: list[tuple[int, Ints]] = []  # a cost, and [size] places
        self._decisions, self._rng = decisions, np.random.default_rng(seed)
        self._legs = 0

    def add(self, cost: int, place: Ints) -> None:
        self._legs += 1
        kept: list[tuple[int, Ints]] = []
        for member in sorted([*self.members, (cost, place)], key=lambda member: member[0]):
            distances = ((member[1] != other)[: self._decisions].mean() for _, other in kept)
            if all(distance > _NEAR for distance in distances):
                kept.append(member)
        self.members = kept[:_MEMBERS]

    def offspring(self) -> tuple[Ints, int]:
        """[size] places to start from, and a seed."""
        rng, size = self._rng, len(self.members[0][1])
        place = np.full(size, -1)
        if len(self.members) > 1 and self._legs >= _MEMBERS:
            one, other = (self.members[k][1] for k in rng.choice(len(self.members), 2, False))
            first = (one == other) | (rng.random(size) < 0.5)
            place = np.where(first, one, np.where(np.isin(other, one[first]), -1, other))
            place[rng.random(size) < _SHAKEN] = -1
        place[place < 0] = rng.permutation(np.setdiff1d(np.arange(size), place))
        return place, int(rng.integers(1 << 31))
