"""The host's side of one walk: its arena, its settings, restarts, and what it has found."""

from __future__ import annotations

import numpy as np

from vcbls.engine.groups import kinds, lay_groups
from vcbls.engine.layout import SMALLEST_ARENA, Layout
from vcbls.engine.plan import is_dense
from vcbls.engine.programs import SizeClass, kernel_for
from vcbls.engine.state import MOST_STEPS, SearchState
from vcbls.graph.graph import Graph, Ints, Op
from vcbls.kernels.arena.records import MAX_WRITES, Node
from vcbls.kernels.moves.groups import Kind, Members
from vcbls.kernels.walk.step import (
    LONGEST_CHAIN,
    WHOLE,
    Repertoire,
    Setting,
    Tracked,
    Walk,
    WalkInput,
    walk,
)
from vcbls.search.portfolio.members import Member
from vcbls.search.protocol import Plan
from vcbls.xla.kernel import Kernel

WORK_SECONDS = 2e-8
"""About how long a unit of the engine's WORK takes. The search keeps time by it."""
_KINDS = len(Kind)
_LUXURIES = [Kind.SHIFT, Kind.COMPENSATE, Kind.SLIDE]
_PRIOR = np.array([4, 1, 0.2, 0.5, 1, 0.2, 1, 0.5])  # [kinds] odds before anything is known
_USUAL = (
    SizeClass(np.dtype(np.int32), SMALLEST_ARENA),
    SizeClass(np.dtype(np.int64), SMALLEST_ARENA),
    SizeClass(np.dtype(np.int32), 4 * SMALLEST_ARENA),
)


def usual_kernels() -> list[Kernel]:
    return [_kernel(size_class, False, WHOLE) for size_class in _USUAL]


def _kernel(size_class: SizeClass, dense: bool, repertoire: Repertoire) -> Kernel:
    usual = size_class in _USUAL and not dense and repertoire == WHOLE
    return kernel_for(walk, size_class, dense, repertoire, lasting=usual)


class Walker(SearchState):
    def __init__(self, graph: Graph, inputs: Ints, plan: Plan = "auto") -> None:
        layout = Layout(graph, inputs)
        self._groups = lay_groups(layout) + Members.WORDS * np.arange(len(graph.groups))[:, None]
        self._signs = graph.sign[layout.rows]
        log = layout.reserve(2 * max(graph.inputs, LONGEST_CHAIN * MAX_WRITES) + 2)
        unsaved = layout.reserve(graph.inputs + 1)
        layout.registers |= {Walk.LOG: log, Walk.UNSAVED: unsaved, Walk.TALLY: layout.reserve(64)}
        super().__init__(layout)
        self._use(is_dense(graph, plan), WHOLE)
        self.member = Member()
        self._allowed = np.zeros((len(graph.groups), _KINDS), bool)  # [groups, kinds]
        for allowed, group in zip(self._allowed, graph.groups, strict=True):
            allowed[kinds(graph, group)] = True
        self._work = np.zeros(self._allowed.shape)
        self._gains = np.zeros(self._allowed.shape)

    def make_sparse(self) -> None:
        self._use(False, self.repertoire)

    def make_lean(self) -> None:
        """Does with this graph's operators and the basic moves, which compile much sooner."""
        self._allowed[:, _LUXURIES] = False
        needed = {Kind.REASSIGN, *map(Kind, np.flatnonzero(self._allowed.any(0)).tolist())}
        ops = map(Op, np.unique(self.graph.op).tolist())
        self._use(self.dense, Repertoire(tuple(ops), tuple(sorted(needed))))

    def restart(self, member: Member, inputs: Ints, bound: int | None, seed: int) -> None:
        """Goes to an assignment [inputs], and forgets the weights and the best state."""
        words = self.arena.words
        self.member = member
        words[Walk.LOG_END] = self._head_for(inputs, seed, self[Walk.LOG])
        words[Walk.DEPTH] = -1
        words[self._inputs + WalkInput.saved] = inputs
        words[self._inputs + WalkInput.unsaved] = words[self._inputs + WalkInput.moved] = 0
        words[Walk.UNSAVED_END] = words[Walk.UNSAVED]
        words[Walk.CLOCK] = 1000
        words[Walk.FEWEST] = len(self._rows) + 1
        words[Walk.DONE] = 0
        words[Walk.ROOT] = self._objective
        words[Walk.BOUND] = self.graph.ceiling[self.graph.objective]
        self.tighten(bound)
        for setting in Setting:
            self.arena.set_real(setting, getattr(member, setting.name.lower()))
        self.arena.set_real(self._rows + Node.weight, self._signs)
        scale = self.arena.real(Tracked.GOAL_SCALE) or self._guess_scale()
        self.arena.set_real(Tracked.INCREMENT, 1)
        self.arena.set_real(Tracked.GOAL_SCALE, scale)
        self.arena.set_real(Tracked.GOAL_WEIGHT, 0.1 / scale)
        self.arena.set_real(Tracked.TEMPERATURE, 0.03 * scale)
        self._learn_odds()

    def tighten(self, bound: int | None) -> None:
        """From now on, only an objective node of at most `bound` makes a solution."""
        if bound is not None:
            self.arena.words[Walk.BOUND] = min(self[Walk.BOUND], self._representable(bound))

    def run(self, seconds: float, steps: int = MOST_STEPS, cooled: float = 0) -> bool:
        """Walks on, and says whether a better state was saved. `cooled` goes from 0 to 1."""
        words, member = self.arena.words, self.member
        words[[Walk.STEPS, Walk.MOVES, Walk.SAVES]] = 0
        words[Walk.WORK_LIMIT] = int(seconds / WORK_SECONDS)
        words[Walk.STEP_LIMIT] = min(steps, MOST_STEPS)
        if member.uphill:
            uphill = member.uphill * (member.uphill_end / member.uphill) ** cooled
            self.arena.set_real(Setting.UPHILL, uphill)
        self._call(self.kernel)
        self._learn_odds()
        return bool(self.arena.words[Walk.SAVES])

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
        return self.arena.words[self._inputs + WalkInput.saved].astype(np.int64)

    def _use(self, dense: bool, repertoire: Repertoire) -> None:
        self.dense, self.repertoire = dense, repertoire
        self.kernel = _kernel(SizeClass(self.arena.dtype, self.arena.size), dense, repertoire)

    def _guess_scale(self) -> float:
        graph = self.graph
        terms = slice(*graph.term_start[graph.objective : graph.objective + 2])
        return float(np.abs(graph.term_coef[terms]).mean()) if terms.stop > terms.start else 1.0

    def _learn_odds(self) -> None:
        """Gives each group's time to the kinds of move that have been gaining."""
        words, places = self.arena.words, self._groups + np.arange(_KINDS)
        self._work = 0.95 * self._work + words[places + Members.work]
        self._gains = 0.95 * self._gains + words[places + Members.gains]
        words[places + Members.work] = words[places + Members.gains] = 0
        total_work = self._work.sum(1, keepdims=True) + 1
        usual = (self._gains.sum(1, keepdims=True) + 1) / total_work
        relative = (self._gains + 3) / (self._work * usual + 3)
        odds = self._allowed * _PRIOR * np.clip(relative, 0.15, 6) ** 1.5
        cumulative = np.cumsum(odds, 1) / odds.sum(1, keepdims=True)
        self.arena.set_real(places + Members.odds, np.where(cumulative > 0.999999, 1, cumulative))
