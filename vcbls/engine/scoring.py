"""Scoring a given list of moves with the kernel that the searches use."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vcbls.engine.layout import Layout
from vcbls.engine.programs import kernel_for
from vcbls.errors import VcblsError
from vcbls.graph.graph import Graph, Ints
from vcbls.kernels.arena.machine import LANES
from vcbls.kernels.arena.records import (
    MAX_WRITES,
    SLOT,
    Node,
)
from vcbls.kernels.arena.tape import RESULT_ROWS, Tape, low_bits, score_tape
from vcbls.xla.arena import Arena

_TAPE = 1 << 19  # words for the batches of one call


class Moves(NamedTuple):
    """Every 32 consecutive moves make a batch. No move sets an input twice."""

    inputs: Ints  # [moves, writes] -1 is padding
    values: Ints  # [moves, writes]


class Scores(NamedTuple):
    """How each move changes the state; 0 for one that is not valid."""

    valid: NDArray[np.bool_]  # [moves] it changes something, and stays in the domains
    violation: Ints  # [moves] the sum of all rows
    estimate: NDArray[np.float32]  # [moves] the same as a search sees it
    objective: Ints  # [moves] the graph's objective node
    watched: Ints  # [moves, watched]


class Scorer:
    """A state of a graph, from which moves are scored and made."""

    def __init__(self, graph: Graph, inputs: Ints, dense: bool = False) -> None:
        layout = Layout(graph, inputs)
        self.graph, self.address = graph, layout.address  # [nodes]
        self._capacity = max(_TAPE, SLOT * MAX_WRITES + LANES * (RESULT_ROWS + 1 + graph.nodes))
        layout.registers[Tape.BEGIN] = layout.reserve(self._capacity)
        layout.registers[Tape.WATCHED] = layout.reserve(1 + graph.nodes)
        self.arena = Arena(layout.image())
        self._kernel = kernel_for(score_tape, self.arena, dense).load()

    @property
    def values(self) -> Ints:
        """[nodes] in the current state."""
        return self.arena.words[self.address + Node.value].astype(np.int64)

    def score(self, moves: Moves, watched: Sequence[int] = ()) -> Scores:
        """Exact scores, and the changes of any distinct `watched` nodes."""
        parts = [np.zeros((0, RESULT_ROWS + 1 + len(watched), LANES), np.int64)]
        for tape, results in self._tapes(moves, watched, exact=True):
            self.arena.run(self._kernel)
            rows = self.arena.words[tape].reshape(-1, results + parts[0].shape[1], LANES)
            parts.append(rows[:, results:].astype(np.int64))
        columns = np.hstack(list(np.concatenate(parts)) or [parts[0].sum(0)])
        columns = (columns * columns[0])[:, : len(moves.inputs)]
        valid, score, low, high, objective, *_ = columns
        bits = low_bits(self.arena.dtype)
        if ((high << bits) >> bits != high).any():
            raise VcblsError("a move changes the violation by more than 64 bits can hold")
        estimate = score.astype(np.int32).view(np.float32)
        changes = columns[RESULT_ROWS + 1 :].T
        return Scores(valid != 0, (high << bits) + low, estimate, objective, changes)

    def seconds(self, moves: Moves) -> float:
        """How long the kernel takes to score the moves as a search does, in floats."""
        total = 0.0
        for _ in self._tapes(moves, ()):
            began = time.perf_counter()
            self.arena.run(self._kernel)
            total += time.perf_counter() - began
        return total

    def commit(self, moves: Moves, move: int) -> None:
        """Makes one of the moves. If it is not valid, nothing changes."""
        chosen = Moves(moves.inputs[move, None], moves.values[move, None])
        for _ in self._tapes(chosen, (), commit=True):
            self.arena.run(self._kernel)

    def _tapes(
        self, moves: Moves, watched: Sequence[int], exact: bool = False, commit: bool = False
    ) -> Iterator[tuple[slice, int]]:
        """Sets up one call after another. Yields its words, and a batch's first row of results."""
        batches = self._batches(moves)
        if len(watched) > self.graph.nodes:
            raise VcblsError("a node is watched twice")
        nodes = self.address[[self.graph.objective, *watched]]
        used = batches.shape[1]
        stride = LANES * (used + RESULT_ROWS + len(nodes))
        for first in range(0, len(batches), self._capacity // stride):
            part, words = batches[first : first + self._capacity // stride], self.arena.words
            begin, listed = int(words[Tape.BEGIN]), int(words[Tape.WATCHED])
            tape = slice(begin, begin + stride * len(part))
            words[tape].reshape(len(part), -1, LANES)[:, :used] = part
            words[listed : listed + len(nodes)] = nodes
            words[[Tape.END, Tape.STRIDE, Tape.WRITES]] = tape.stop, stride, used // 2
            words[[Tape.WATCHED_END, Tape.EXACT, Tape.COMMIT]] = listed + len(nodes), exact, commit
            yield tape, used

    def _batches(self, moves: Moves) -> Ints:
        """[batches, 2 * writes, lanes] the nodes and the values of each write in turn."""
        inputs, values = (np.asarray(part, np.int64) for part in moves)
        if inputs.ndim != 2 or inputs.shape != values.shape or inputs.shape[1] > MAX_WRITES:
            raise VcblsError(f"moves are two arrays of one shape [moves, at most {MAX_WRITES}]")
        if ((inputs < -1) | (inputs >= self.graph.inputs)).any():
            raise VcblsError(f"a move names an input outside 0..{self.graph.inputs - 1}")
        ordered = np.sort(inputs, 1)
        if ((ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] >= 0)).any():
            raise VcblsError("a move sets an input twice")
        count, writes = inputs.shape
        batches = -(-count // LANES)
        padded = np.zeros((batches * LANES, writes, 2), np.int64)
        padded[:count, :, 0] = np.where(inputs < 0, 0, self.address[inputs])
        # A value far outside a domain must not wrap into it.
        padded[:count, :, 1] = values.clip(
            self.graph.floor[inputs] - 1, self.graph.ceiling[inputs] + 1
        )
        return padded.reshape(batches, LANES, 2 * writes).transpose(0, 2, 1)
