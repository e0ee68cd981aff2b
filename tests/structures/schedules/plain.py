"""Reading statements, and schedules by plain recomputation."""

import functools
import tempfile
from pathlib import Path

import numpy as np

from tests.structures.schedules.statements import statement
from vcbls.check import Checker
from vcbls.flatzinc import parse
from vcbls.minizinc import flatten
from vcbls.presolve import simplify
from vcbls.structures.schedules.network import in_order
from vcbls.structures.schedules.problem import Schedule, lag_of
from vcbls.structures.schedules.scheduling import recognise
from vcbls.structures.schedules.serial import build


class Case:
    def __init__(self, text):
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "schedule.mzn")).write_text(text)
            self.model = parse(flatten(path).flatzinc)
        self.simplified, self.obstacles = simplify(self.model), []
        self.scheduling = recognise(self.simplified.model, self.obstacles)
        self._checker = Checker(self.model)

    def accepts(self, values):
        return self._checker.accepts(self.simplified.restore(values))

    def cost(self, values):
        value = self.simplified.restore(values)[self.model.objective.index]
        return value if self.model.sense == "minimize" else -value


@functools.cache
def case(*parts, **options):
    return Case(statement(*parts, **options))


def random_schedules(problem, count, seed=0):
    """Built in random orders and modes, and each also with one start a little off."""
    rng = np.random.default_rng(seed)
    for _ in range(count):
        mode = np.zeros(problem.tasks, np.int64)
        for tasks in problem.sharing.values():
            mode[tasks] = rng.choice(problem.modes(tasks[0]))
        keys = rng.random(problem.tasks) + rng.integers(2) * np.arange(problem.tasks)
        schedule = build(
            problem, in_order(problem, keys.tolist()), mode if rng.integers(2) else None
        )
        yield schedule
        start = schedule.start.copy()
        start[rng.integers(problem.tasks)] += rng.choice([-3, -1, 1, 2])
        yield Schedule(start, schedule.mode)


def earliest_starts(problem, schedule):
    """The least starts that keep the arcs, the calendars, and the schedule's order on machines."""
    option = (problem.first[:-1] + schedule.mode).tolist()
    arcs = [(arc.tail, arc.head, lag_of(arc, schedule.mode)) for arc in problem.arcs]
    for machine in problem.resources:
        on = [
            (option.index(u.option), k, u) for k, u in enumerate(machine.uses) if u.option in option
        ]
        arcs += [
            (a, b, use.length + (0 if machine.setup is None else machine.setup[j, k]))
            for a, j, use in on
            for b, k, _ in on
            if schedule.start[a] < schedule.start[b]
        ]
    start, before = problem.lo[option].tolist(), None
    while start != before:
        before = list(start)
        for tail, head, lag in arcs:
            start[head] = max(start[head], start[tail] + lag)
        for task, own in enumerate(option):
            while start[task] in problem.calendars.get(own, ()):
                start[task] += 1
    return start
