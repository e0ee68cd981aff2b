"""How many turns each loop gets. Any numbers give the same results; these give them soonest.

With too many, walkers idle. With too few, a walker that is left inside a loop costs a whole turn of
the enclosing one.
"""

from __future__ import annotations

from math import ceil

import numpy as np
from numpy.typing import NDArray

from vcbls.xla.lockstep.blocks import PIN, WRITE, Block, Loop, Program

_CHOICES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512)
_MOST_OUTER = 64  # turns of an outermost loop in one call
# Work is counted in operations on one number. None of these has been tuned on a GPU.
_CALL = 1 << 19
_ENTRIES = 32  # of an array, which cost as much as one
_TURN = 10


def turns_for(program: Program, tally: NDArray[np.int64] | None) -> tuple[int, ...]:
    """[loops] given a `rounds.tally`. A lone loop needs none."""
    estimate = _Estimate(
        program, np.full((len(program.blocks), 2), [0, 1]) if tally is None else tally
    )
    turns, outer = estimate.turns, [part for part in program.body if isinstance(part, Loop)]

    def work(loop: Loop, choice: int) -> float:
        turns[loop.number] = choice
        return sum(estimate.work(each) * estimate.needed(each)[1] for each in outer)

    for _ in range(3):
        for loop in reversed(program.loops):
            turns[loop.number] = min(_CHOICES, key=lambda choice: work(loop, choice))
    for loop in outer:
        most = _MOST_OUTER if tally is None else min(_MOST_OUTER, estimate.needed(loop)[1])
        turns[loop.number] = ceil(min(most, _CALL / estimate.work(loop)))
    return tuple(turns)


class _Estimate:
    def __init__(self, program: Program, tally: NDArray[np.int64]) -> None:
        self.turns, self._tally = [1] * len(program.loops), tally.tolist()
        self._work = [_work_of(program, block) for block in program.blocks]

    def work(self, loop: Loop) -> float:
        """Of one turn."""
        return _TURN + sum(
            self.turns[x.number] * self.work(x) if isinstance(x, Loop) else self._work[x.number]
            for x in loop.body
        )

    def needed(self, loop: Loop) -> tuple[float, float]:
        """The share of arrivals that enter it, and the turns that one of those needs on average."""
        passed, entered = self._tally[loop.first - 1]
        again = self._tally[loop.after - 1][1]
        stays = 0.0  # turns in which an inner loop holds the walker, for each that it completes
        for inner in loop.body:
            if isinstance(inner, Loop):
                share, mean = self.needed(inner)
                # As if the lengths were geometric.
                stays += share * (1 / (1 - (1 - 1 / mean) ** self.turns[inner.number]) - 1)
        return entered / max(passed + entered, 1), (1 + again / max(entered, 1)) * (1 + stays)


def _work_of(program: Program, block: Block) -> float:
    made = [x.inputs[1] if x.primitive.name == WRITE else x.outputs[0] for x in block.operations]
    pins = [x.outputs[0] for x in block.operations if x.primitive.name == PIN]
    values = {*made, *(x.value for x in block.stores if not x.in_place)}.difference(pins)
    return sum(1 + int(program.types[value].size) / _ENTRIES for value in values)
