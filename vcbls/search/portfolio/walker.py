"""The host's side of one walk: its arena, its settings, restarts, and what it has found."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from vcbls.engine.groups import kinds, lay_groups
from vcbls.engine.layout import SMALLEST_ARENA, Layout
from vcbls.engine.plan import is_dense
from vcbls.graph.graph import Graph, Ints, Op
from vcbls.kernels.arena.records import MAX_WRITES, NODES, RECORD, Node, Register
from vcbls.kernels.moves.groups import GROUP_RECORD, Field, Kind
from vcbls.kernels.walk.step import (
    LONGEST_CHAIN,
    WHOLE,
    Mark,
    Repertoire,
    Setting,
    Tracked,
    Walk,
    walk,
)
from vcbls.search.portfolio.members import Member
from vcbls.search.protocol import Plan
from vcbls.xla.native import Arena, is_cached, kernel_for, precompile

WORK_SECONDS = 2e-8
"""About how long a unit of the engine's WORK takes. The search keeps time by it."""
_KINDS = len(Kind)
_LUXURIES = [Kind.SHIFT, Kind.COMPENSATE, Kind.SLIDE]
_PRIOR = np.array([4, 1, 0.2, 0.5, 1, 0.2, 1, 0.5])  # [kinds] odds before anything is known


def compile_usual_kernels() -> None:
    """Fills the cache with the kernels that serve nearly every model."""
    usual = [(np.int32, SMALLEST_ARENA), (np.int64, SMALLEST_ARENA), (np.int32, 4 * SMALLEST_ARENA)]
    with ThreadPoolExecutor() as pool:
        list(
            pool.map(lambda kind: precompile(walk, np.dtype(kind[0]), kind[1], False, WHOLE), usual)
        )


class Walker:
    def __init__(self, graph: Graph, inputs: Ints, plan: Plan = "auto") -> None:
        layout = Layout(graph, inputs)
        self.graph, self.dense = graph, is_dense(graph, plan)
        self._groups = lay_groups(layout) + GROUP_RECORD * np.arange(len(graph.groups))[:, None]
        self._inputs = layout.address[: graph.inputs]  # [inputs]
        self._rows = layout.address[layout.rows]  # [rows]
        self._signs = graph.sign[layout.rows]
        self._objective = int(layout.address[graph.objective])
        log = layout.reserve(2 * max(graph.inputs, LONGEST_CHAIN * MAX_WRITES) + 2)
        unsaved = layout.reserve(graph.inputs + 1)
        layout.registers |= {Walk.LOG: log, Walk.UNSAVED: unsaved, Walk.TALLY: layout.reserve(64)}
        self.arena = Arena(layout.image())
        self.repertoire = WHOLE
        self.kernel: Any = None
        self.member = Member()
        self._allowed = np.zeros((len(graph.groups), _KINDS), bool)  # [groups, kinds]
        for allowed, group in zip(self._allowed, graph.groups, strict=True):
            allowed[kinds(graph, group)] = True
        self._work = np.zeros(self._allowed.shape)
        self._gains = np.zeros(self._allowed.shape)

    def cached(self) -> bool:
        return is_cached(walk, self.arena, self.dense, self.repertoire)

    def make_lean(self) -> None:
        """Does with this graph's operators and the basic moves, which compile much sooner."""
        self._allowed[:, _LUXURIES] = False
        needed = {Kind.REASSIGN, *map(Kind, np.flatnonzero(self._allowed.any(0)).tolist())}
        ops = map(Op, np.unique(self.graph.op).tolist())
        self.repertoire = Repertoire(tuple(ops), tuple(sorted(needed)))

    def compile(self) -> None:
        self.kernel = kernel_for(walk, self.arena, self.dense, self.repertoire)

    def restart(self, member: Member, inputs: Ints, bound: int | None, seed: int) -> None:
        """Goes to an assignment [inputs], and forgets the weights and the best state."""
        words = self.arena.words
        self.member = member
        changes = words[self._inputs + Node.VALUE] - inputs
        log = np.stack([self._inputs, changes], 1)[changes != 0].ravel()
        words[words[Walk.LOG] : words[Walk.LOG] + len(log)] = log
        words[Walk.LOG_END] = words[Walk.LOG] + len(log)
        words[Walk.DEPTH] = -1
        words[self._inputs + Mark.SAVED] = inputs
        words[self._inputs + Mark.UNSAVED] = words[self._inputs + Mark.MOVED] = 0
        words[Walk.UNSAVED_END] = words[Walk.UNSAVED]
        words[Walk.CLOCK] = 1000
        words[Walk.FEWEST] = len(self._rows) + 1
        words[Walk.DONE] = 0
        words[Walk.ROOT] = self._objective
        words[Walk.BOUND] = self.graph.ceiling[self.graph.objective]
        words[Register.RANDOM] = seed & 0x7FFFFFFF
        self.tighten(bound)
        for setting in Setting:
            self.arena.set_real(setting, getattr(member, setting.name.lower()))
        self.arena.set_real(self._rows + Node.WEIGHT, self._signs)
        scale = self.arena.real(Tracked.GOAL_SCALE) or self._guess_scale()
        self.arena.set_real(Tracked.INCREMENT, 1)
        self.arena.set_real(Tracked.GOAL_SCALE, scale)
        self.arena.set_real(Tracked.GOAL_WEIGHT, 0.1 / scale)
        self.arena.set_real(Tracked.TEMPERATURE, 0.03 * scale)
        self._learn_odds()

    def tighten(self, bound: int | None) -> None:
        """From now on, only an objective node of at most `bound` makes a solution."""
        words = self.arena.words
        if bound is not None:
            floor = self.graph.floor[self.graph.objective]
            words[Walk.BOUND] = min(int(words[Walk.BOUND]), max(bound, floor - 1))

    def run(self, seconds: float, steps: int = 1 << 30, cooled: float = 0) -> bool:
        """Walks on, and says whether a better state was saved. `cooled` goes from 0 to 1."""
        words, member = self.arena.words, self.member
        words[[Register.WORK, Walk.STEPS, Walk.MOVES, Walk.SAVES]] = 0
        words[Walk.WORK_LIMIT] = int(seconds / WORK_SECONDS)
        words[Walk.STEP_LIMIT] = min(steps, 1 << 30)
        if member.uphill:
            uphill = member.uphill * (member.uphill_end / member.uphill) ** cooled
            self.arena.set_real(Setting.UPHILL, uphill)
        if words[Register.BATCH] > 1 << 30:
            self._forget_batches()
        self.arena.run(self.kernel)
        self._learn_odds()
        return bool(self.arena.words[Walk.SAVES])

    def __getitem__(self, register: int) -> int:
        return int(self.arena.words[register])

    @property
    def violated(self) -> int:
        """How many rows the saved state violates."""
        return self[Walk.FEWEST]

    @property
    def cost(self) -> int:
        """Of the saved state, if that is a solution."""
        return self[Walk.SAVED_COST]

    @property
    def saved(self) -> Ints:
        """[inputs] the best solution, or before one the state with fewest violated rows."""
        return self.arena.words[self._inputs + Mark.SAVED].astype(np.int64)

    @property
    def current(self) -> Ints:
        return self.arena.words[self._inputs + Node.VALUE].astype(np.int64)

    def violations(self) -> Ints:
        """[rows] of the current state."""
        return np.abs(self.arena.words[self._rows + Node.VALUE]).astype(np.int64)

    def _guess_scale(self) -> float:
        graph = self.graph
        terms = slice(*graph.term_start[graph.objective : graph.objective + 2])
        return float(np.abs(graph.term_coef[terms]).mean()) if terms.stop > terms.start else 1.0

    def _learn_odds(self) -> None:
        """Gives each group's time to the kinds of move that have been gaining."""
        words, places = self.arena.words, self._groups + np.arange(_KINDS)
        self._work = 0.95 * self._work + words[places + Field.WORK]
        self._gains = 0.95 * self._gains + words[places + Field.GAINS]
        words[places + Field.WORK] = words[places + Field.GAINS] = 0
        total_work = self._work.sum(1, keepdims=True) + 1
        usual = (self._gains.sum(1, keepdims=True) + 1) / total_work
        relative = (self._gains + 3) / (self._work * usual + 3)
        odds = self._allowed * _PRIOR * np.clip(relative, 0.15, 6) ** 1.5
        cumulative = np.cumsum(odds, 1) / odds.sum(1, keepdims=True)
        self.arena.set_real(places + Field.ODDS, np.where(cumulative > 0.999999, 1, cumulative))

    def _forget_batches(self) -> None:
        """Numbers the batches anew, before a 32-bit stamp can come round again."""
        words = self.arena.words

        words[NODES + Node.STAMP : words[Register.NODES_END] : RECORD] = 0
        words[Register.BATCH] = 1
