"""Annealing on a priority list: the search for every schedule that is not a plain shop."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from vcbls.kernels.schedules import anneal
from vcbls.kernels.schedules.moves import Mix
from vcbls.kernels.schedules.tables import FAR, POINT
from vcbls.model.model import Var
from vcbls.search.structured.rest import padded
from vcbls.search.structured.schedules.project import Layout
from vcbls.search.structured.searcher import Found
from vcbls.structures.schedules.network import by_groups, in_order
from vcbls.structures.schedules.problem import Schedule
from vcbls.structures.schedules.scheduling import Scheduling
from vcbls.xla.kernel import Kernel, put

# Set by short runs on job shops and projects of 100 to 500 tasks.
_HEAT = (0.7, 0.1), (0.25, 0.07)  # first and last, in typical losses: of one member, and of many
_CRITICAL = 0.97, 0.6  # on lines alone, and with pools
_MODE, _PUSH, _HOLD, _CROSS = 0.4, 0.2, 0.05, 0.5
_TRADE = 0.15, 0.6  # without budgets, and with them
_SPACING = 0.9  # at the start, in mean lengths for each task
_DISTANCE = 0.3  # of the list
_THRIFT = 3.0  # times what a longer task would cost, if all that run at once shared the delay
_LIGHTEST, _FALL = 0.1, 3e-4  # weights are in the cost of a unit of time
# Without maximal lags, and with them: a search must pass through schedules that miss those.
_FIRST_WEIGHT, _RISE, _JUSTIFY = (10, 2), (1e-3, 4e-4), (1.0, 0.1)
_WHOLE, _ATTEMPTS = (0.05, 0.6), (2, 1000)  # for a list by starts, and for one by groups


class ListSearch:
    state: anneal.State

    def __init__(self, scheduling: Scheduling, grouped: bool = False) -> None:
        """If `grouped`, tasks that maximal lags bind start out side by side in the list."""
        self.scheduling, self.grouped = scheduling, grouped
        self.layout = Layout(scheduling, gaps=grouped)
        problem, traits, project = scheduling.problem, self.layout.traits, self.layout.project
        self.step_seconds = 1e-6 + problem.tasks * (3e-7 if traits.mirrored else 3e-8)
        self.ample_steps = 10 * problem.tasks**3
        weights = [
            c.weight * max((abs(p.slope).max() for p in c.parts), default=0)
            for c in problem.charges
        ]
        self._unit = float(np.mean(weights) if weights else 0) or 1.0
        spans = problem.span[problem.first[:-1] + scheduling.first.mode]
        self._length = max(float(spans.mean()), 1.0)
        self._crowd = max(spans.sum() / max(np.ptp(scheduling.first.start) + self._length, 1), 1)
        self._begin(scheduling.first, {}, 0)
        arguments = project, self.state, self._settings(0, 0)
        self.kernel = Kernel(anneal.run, *arguments, static={"traits": traits}, x64=True)
        self.kernels: Sequence[Kernel] = [self.kernel]
        self.project = put(project)

    def fork(self) -> Self:
        return copy.copy(self)

    def restart(self, near: Mapping[Var, int], seed: int) -> None:
        self._begin(self.scheduling.adopt(near, np.random.default_rng(seed)), near, seed)

    def run(self, steps: int, cooled: float) -> int:
        self.state = self.kernel(self.project, self.state, self._settings(steps, cooled))
        return steps

    def found(self) -> Found:
        scheduling, state = self.scheduling, self.state

        def values() -> list[int]:
            remainder = scheduling.remainder
            free = np.asarray(state.best.inputs)[: len(remainder.sources)] if remainder else None
            return scheduling.values(self.schedule(state, self.layout.cells.best), free)

        cost = int(np.asarray(state.best.cost)) + scheduling.problem.constant
        return Found(float(np.asarray(state.best.excess).sum()), cost, values)

    def schedule(self, state: anneal.State, point: int) -> Schedule:
        """That of the point at an address."""
        problem, room = self.scheduling.problem, self.layout.room
        _, option, start = np.asarray(state.arena)[point : point + 3 * room].reshape(3, room)
        return Schedule(start[: problem.tasks], option[: problem.tasks] - problem.first[:-1])

    def _begin(self, schedule: Schedule, near: Mapping[Var, int], seed: int) -> None:
        scheduling, layout, rest = self.scheduling, self.layout, self.layout.project.rest
        problem, tasks = scheduling.problem, slice(scheduling.problem.tasks)
        arena = np.zeros(layout.cells.size, np.int64)
        rng, members = np.random.default_rng(seed), layout.traits.members
        points = arena[layout.cells.current : layout.cells.best].reshape(members, POINT, -1)
        keys = by_groups(problem, schedule.start) if self.grouped else schedule.start.tolist()
        for order, option, start, cause, hold, _ in points[::-1]:
            listed = [task for task in in_order(problem, keys) if layout.listed[task]]
            order[: len(listed)] = listed
            option[tasks], start[tasks] = problem.first[:-1] + schedule.mode, schedule.start
            cause[:], hold[:], hold[-1] = -1, -FAR, FAR
            if near:
                hold[tasks] = np.where(scheduling.watched | ~layout.listed, schedule.start, -FAR)
            keys = (schedule.start + rng.random(problem.tasks) * np.ptp(schedule.start)).tolist()
        inputs: Any = np.zeros(0, np.int32)
        if rest is not None:
            inputs = scheduling.remainder.inputs(rng, near)
            inputs = padded(inputs, len(rest.source), rest.bias.dtype)
        excess = np.zeros(
            1 + len(layout.project.limits) + (len(rest.rows) if rest else 0), np.float32
        )
        score = anneal.Score(np.int64(0), np.float32(0), excess, inputs)
        weights = excess + np.float32(_FIRST_WEIGHT[layout.traits.cyclic] * self._unit)
        scale = np.float32(self._unit * self._length / 4)
        scores = anneal.Score(*(np.stack([field] * members) for field in score))
        worst = score._replace(excess=excess + np.float32(np.inf))
        self.state = anneal.State(
            arena, scores, worst, weights, scale, np.int32(seed), np.int32(members)
        )

    def _settings(self, steps: int, cooled: float) -> anneal.Settings:
        traits, tasks = self.layout.traits, self.scheduling.problem.tasks
        hot, cold = _HEAT[traits.members > 1]
        mix = Mix(
            critical=_CRITICAL[traits.pools],
            mode=_MODE * traits.choices,
            trade=_TRADE[bool(self.scheduling.problem.budgets)],
            whole=_WHOLE[self.grouped],
            push=_PUSH if traits.pushing else _HOLD * traits.holding,
            distance=max(_DISTANCE * tasks, 4),
            stride=4 * self._length,
        )
        return anneal.Settings(
            steps=np.int32(steps),
            heat=np.float32(hot * (cold / hot) ** cooled),
            rise=np.float32(_RISE[traits.cyclic]),
            fall=np.float32(_FALL),
            lightest=np.float32(_LIGHTEST * self._unit),
            justify=np.float32(0 if self.grouped else _JUSTIFY[traits.cyclic]),
            cross=np.float32(_CROSS),
            spacing=np.float32(_SPACING * (1 - cooled) * self._length * tasks),
            attempts=np.int32(_ATTEMPTS[self.grouped]),
            sorts=np.bool_(not self.grouped),
            thrift=np.float32(_THRIFT * self._unit / self._crowd),
            mix=Mix(*map(np.float32, mix)),
        )
