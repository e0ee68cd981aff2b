"""The automaton of a regular constraint, unrolled over its variables."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from vcbls.model.domain import Domain


def unroll(
    domains: Sequence[Domain],
    states: int,
    symbols: int,
    targets: Sequence[int],
    start: int,
    final: Domain,
) -> list[NDArray[np.int64]] | None:
    """For each position, [live states, symbols] the next live state, or -1; None if no word fits.

    A state is live if an accepted word within the domains passes through it. Each position
    numbers its live states from 0.
    """
    step = np.zeros((states + 1, symbols), dtype=np.int64)  # state 0 rejects for good
    step[1:] = np.reshape(targets, (states, symbols))
    masks = {d: np.array([s in d for s in range(1, symbols + 1)]) for d in set(domains)}
    reached = np.array([start])
    layers = []
    for domain in domains:
        moves = step[reached] * masks[domain]
        layers.append((reached, moves))
        reached = np.unique(moves)
    live = np.array([state for state in reached.tolist() if state and state in final], dtype=int)
    unrolled = []
    for reached, moves in reversed(layers):
        number = np.full(states + 1, -1)
        number[live] = np.arange(len(live))
        following = number[moves]
        alive = (following >= 0).any(axis=1)
        unrolled.append(following[alive])
        live = reached[alive]
    return unrolled[::-1] if len(live) else None
