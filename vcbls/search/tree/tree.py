"""The host's side of the tree search: one arena, in which several paths take turns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vcbls.encoding.encoder import Encoding
from vcbls.encoding.kinds import HUGE, TRUE, UNKNOWN
from vcbls.engine.programs import SizeClass, kernel_for
from vcbls.engine.tree import ARENA_SIZES, TreeLayout
from vcbls.graph.graph import Ints
from vcbls.kernels.tree.records import (
    Choice,
    Level,
    Phase,
    Register,
    Signed,
    Step,
    VariableRule,
)
from vcbls.kernels.tree.search import search
from vcbls.kernels.tree.store import address
from vcbls.search.tree.choices import Choices, Stage
from vcbls.xla.arena import Arena
from vcbls.xla.kernel import Kernel

WORK_SECONDS = 3e-9
"""About how long a unit of the kernel's WORK takes."""
PATHS = 3
_NO_LIMIT = 1 << 60


def usual_kernels() -> list[Kernel]:
    return [tree_kernel(size) for size in ARENA_SIZES]


def tree_kernel(size: int) -> Kernel:
    return kernel_for(search, SizeClass(np.dtype(np.int64), size), lasting=size in ARENA_SIZES)


class Strategy(NamedTuple):
    agenda: str  # a key of `Choices.agendas`
    rule: VariableRule | None = None  # for the first stage of a free agenda
    guided: float = 0  # chance that a variable first gets its value in the guiding solution
    wild: float = 0  # and, if not, a random one
    noise: float = 0  # share by which a variable's score may be off

    def __str__(self) -> str:
        rule = "" if self.rule is None else f" by {self.rule.name.lower()}"
        return f"{self.agenda}{rule} guided={self.guided:g} wild={self.wild:g}"


@dataclass
class Path:
    """A depth-first search that is under way. Its decisions are made again when it resumes."""

    levels: int  # address
    strategy: Strategy
    planned: int = 0  # address
    target: int | None = None  # the greatest cost that it still looks for
    lossy: bool = False
    exhausted: bool = False


class Outcome(NamedTuple):
    seconds: float  # by the kernel's count of work
    nodes: int
    failures: int
    solved: bool  # if so, `Tree.values` are those of the last solution


class Tree:
    """A *cost* is as in `search.incumbent`. Raises `TooLarge`."""

    def __init__(self, encoding: Encoding, choices: Choices) -> None:
        self.encoding, self.choices = encoding, choices
        model, layout = encoding.model, TreeLayout(encoding.network)
        self._choices = self._lay_choices(layout)  # [choices] addresses
        self._agendas = {
            name: self._lay_agenda(layout, stages) for name, stages in choices.agendas().items()
        }
        self._room = Level.WORDS * (len(choices.signed) + len(encoding.network.low) // 16 + 4096)
        self.paths = [
            Path(layout.reserve(self._room + 2 * Level.WORDS), Strategy("decisions"))
            for _ in range(PATHS)
        ]
        self._optimising = model.sense != "satisfy"
        self._mirror = int(model.sense == "minimize")  # the goal is then one minus the objective
        goal = encoding.term(model.objective) ^ self._mirror if self._optimising else TRUE
        layout.registers |= {Register.GOAL: goal, Register.STRIDE: int(self._optimising)}
        self.arena = Arena(layout.image())
        self.kernel = tree_kernel(self.arena.size)
        self._current: Path | None = None
        self._agenda = (0, 0)  # what the cursors start from
        self.cost = 0
        """Of the last solution that was found."""
        self.usable = True
        self.refuted = False
        """Whether propagation alone has shown that there is no solution."""
        self._settled = False

    def __getitem__(self, register: int) -> int:
        return int(self.arena.words[register])

    @property
    def agendas(self) -> list[str]:
        return list(self._agendas)

    @property
    def values(self) -> Ints:
        """[choices] the guiding solution: the last that was found, or set."""
        return self.arena.words[self._choices + Choice.guide]

    def guide(self, values: Ints) -> None:
        """Takes values for the first choices."""
        self.arena.words[self._choices[: len(values)] + Choice.guide] = values

    def fade(self, factor: float) -> None:
        """Makes past failures count for less in the choices' activities."""
        activities = self._choices + Choice.activity
        self.arena.words[activities] = self.arena.words[activities] * factor

    def seed(self, seed: int) -> None:
        self.arena.words[Register.RANDOM] = seed

    def fixed(self) -> Ints:
        """[choices] their values where the search has stopped, or `UNKNOWN`."""
        signed, words = self.choices.signed, self.arena.words
        lo, hi = words[address(signed)], 1 - words[address(signed ^ 1)]
        return np.where(lo == hi, lo, UNKNOWN)

    def settle(self, seconds: float) -> bool:
        """Propagates at the root, and says whether that is done. No path may begin before."""
        if not self._settled:
            path = self.paths[0]
            if self._current is None:
                self._plan(path, np.zeros((0, 3), np.int64))
                self._point_to(path)
            self._current = path
            self.run(path, None, seconds)
            self.refuted = path.exhausted and not path.lossy
            self._settled = path.exhausted or not self[Register.SETTLING]
            self.usable = not path.exhausted
        return self._settled

    def begin(self, path: Path, strategy: Strategy, plan: Ints | None = None) -> None:
        """Starts a path again from the root. A plan is [levels, (signed variable, value, step)]."""
        path.strategy, path.target, path.lossy, path.exhausted = strategy, None, False, False
        self._plan(path, np.zeros((0, 3), np.int64) if plan is None else plan)
        if self._current is path:
            self._current = None

    def run(
        self,
        path: Path,
        target: int | None,
        seconds: float,
        failures: int = _NO_LIMIT,
        nodes: int = _NO_LIMIT,
        solutions: int = _NO_LIMIT,
    ) -> Outcome:
        """Looks for solutions of cost at most `target`, each better than the path's last."""
        if path.target is None or (target is not None and target < path.target):
            path.target = target
        if self._current is not path:
            self._switch_to(path)
        words, before = self.arena.words, self[Register.FAILURES]
        demand = -HUGE if path.target is None else self._mirror - path.target
        words[Register.DEMAND] = min(max(demand, -HUGE), HUGE)
        words[Register.WORK] = words[Register.NODES] = words[Register.SOLUTIONS] = 0
        words[Register.WORK_LIMIT] = max(int(seconds / WORK_SECONDS), 1)
        words[Register.FAILURE_LIMIT] = before + failures
        words[Register.NODE_LIMIT] = min(nodes, _NO_LIMIT)
        words[Register.SOLUTION_LIMIT] = solutions if self._optimising else 1
        self.arena.run(self.kernel)
        path.planned = max(self[Register.PLANNED], self[Register.DEPTH] + Level.WORDS)
        path.lossy, path.exhausted = bool(self[Register.LOSSY]), bool(self[Register.EXHAUSTED])
        if self[Register.SOLUTIONS] and self._optimising:
            self.cost = self._mirror + 1 - self[Register.DEMAND]
            path.target = self.cost - 1
        return Outcome(
            self[Register.WORK] * WORK_SECONDS,
            self[Register.NODES],
            self[Register.FAILURES] - before,
            bool(self[Register.SOLUTIONS]),
        )

    def covered(self, path: Path) -> float:
        """The share of its tree that a path has behind it, if each value led to as much."""
        levels = self.arena.words[path.levels : path.planned].reshape(-1, Level.WORDS)[2:200]
        first, closed = 1 / levels[:, Level.ways], levels[:, Level.step] == Step.CLOSED
        weights = np.cumprod(np.append(1, np.where(closed, 1 - first, first)))[:-1]
        return float((weights * first)[closed].sum())

    def _plan(self, path: Path, plan: Ints) -> None:
        """The first level brings in the objective's bound, and the last ends a run of `FIX`."""
        path.planned = path.levels + Level.WORDS * (len(plan) + 2)
        levels = self.arena.words[path.levels : path.planned].reshape(-1, Level.WORDS)
        levels[:] = (TRUE, 1, Step.CLOSED, self[Register.TRAIL], 0, 1)
        levels[1:-1, :3] = plan

    def _switch_to(self, path: Path) -> None:
        self._current = path
        words, strategy = self.arena.words, path.strategy
        words[Register.MARK] = words[Register.TRAIL]
        self._point_to(path)
        agenda = self._agendas[strategy.agenda]
        # Undoing the trail will take off what the cursors have risen since.
        cursors = address(self[Register.CURSOR] + np.array([0, 2])) + Signed.low
        words[cursors] += np.subtract(agenda, self._agenda)
        self._agenda = agenda
        if strategy.rule is not None:
            words[agenda[1] + Phase.variable_rule] = strategy.rule
        words[Register.GUIDED] = int(1024 * strategy.guided)
        words[Register.WILD] = int(1024 * strategy.wild)
        words[Register.NOISE] = int(1024 * strategy.noise)

    def _point_to(self, path: Path) -> None:
        words = self.arena.words
        words[Register.LEVELS] = words[Register.DEPTH] = path.levels
        words[Register.LEVELS_END] = path.levels + self._room
        words[Register.PLANNED] = path.planned
        words[Register.LOSSY], words[Register.EXHAUSTED] = path.lossy, path.exhausted

    def _lay_choices(self, layout: TreeLayout) -> Ints:
        choices, counters = self.choices, self.encoding.counters
        places = np.append(layout.propagators, layout.add(np.array([HUGE])))
        records = np.zeros((len(choices.signed), Choice.WORDS), np.int64)
        records[:, Choice.variable] = choices.signed
        records[:, Choice.counter] = places[
            [counters.get(x & ~1, -1) for x in choices.signed.tolist()]
        ]
        records[:, Choice.rank], records[:, Choice.rule] = choices.ranks, choices.rules
        records[:, Choice.guide] = UNKNOWN
        first = layout.add(records)
        layout.registers |= {Register.CHOICES: first, Register.CHOICES_END: first + records.size}
        addresses = first + Choice.WORDS * np.arange(len(records))
        network = self.encoding.network
        owners = np.full((len(network.low) // 2 + 2, 2), layout.reserve(Choice.WORDS))
        owners[choices.signed[::-1] >> 1, 0] = addresses[::-1]
        literals, integers = np.array(network.parents, np.int64).reshape(-1, 2).T >> 1
        owners[literals, 1] = owners[integers, 0]
        layout.registers[Register.OWNERS] = layout.add(owners)
        return addresses

    def _lay_agenda(self, layout: TreeLayout, stages: list[Stage]) -> tuple[int, int]:
        """The addresses of its entries, and of its phases."""
        entries = self._choices[np.concatenate([stage.choices for stage in stages])]
        first = layout.add(np.append(entries, 0))
        ends = first + np.cumsum([len(stage.choices) for stage in stages])
        phases = [(end, *stage[1:]) for end, stage in zip(ends, stages, strict=True)]
        return first, layout.add(np.array([*phases, (HUGE, 0, 0)], np.int64))
