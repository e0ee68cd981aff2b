"""Schedules as a structure: from a model to a problem, and between schedules and its values."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property

import numpy as np

from vcbls.graph.graph import Ints
from vcbls.model.model import Constraint, Model, Var
from vcbls.structures.reading.definitions import Definitions
from vcbls.structures.reading.forms import Opaque
from vcbls.structures.reading.remainder import Remainder
from vcbls.structures.schedules.network import in_order, leading
from vcbls.structures.schedules.problem import Schedule
from vcbls.structures.schedules.recognition.allowance import Overgrown
from vcbls.structures.schedules.recognition.machines import add_machines
from vcbls.structures.schedules.recognition.objective import read_objective
from vcbls.structures.schedules.recognition.survey import Survey
from vcbls.structures.schedules.recognition.tidying import (
    check_range,
    close_windows,
    drop_implied_arcs,
    drop_slack_arcs,
    drop_wasteful_modes,
)
from vcbls.structures.schedules.recognition.variables import find_roles
from vcbls.structures.schedules.serial import build, urgent_first
from vcbls.structures.structure import Obstacle


def recognise(model: Model, obstacles: list[Obstacle]) -> Scheduling | None:
    obstacles += [
        Obstacle("the capacity {} is a variable, so its resource is left to the graph", c.args[3])
        for c in model.constraints
        if c.name == "vcbls_cumulative" and isinstance(c.args[3], Var)
    ]
    if (roles := find_roles(model)) is None or not roles.times:
        return None
    try:
        survey = Survey(roles)
        costs = read_objective(survey)
        survey.read_sheet()
        survey.read_resources()
        survey.read_roots()
        problem = survey.problem
        drop_slack_arcs(problem, survey.conflicts)
        drop_implied_arcs(problem)
        add_machines(problem, survey.conflicts)
        check_range(problem)
        close_windows(problem, survey.closed)
    except (Opaque, Overgrown, OverflowError):
        return None
    for constraint, claims in roles.claims.items():
        if constraint in survey.left:
            sentence = "the lengths, needs or starts of a resource with {} do not follow from modes"
            obstacles += [Obstacle(sentence, c.start) for c in claims if isinstance(c.start, Var)][
                :1
            ]
    return Scheduling(survey, costs) if problem.resources or problem.sheet else None


def _stand_ins(definitions: Definitions, times: list[Var]) -> Iterator[tuple[int, Var, int]]:
    """Some tasks have a start only on each machine. Gives such a task, one of those variables,
    and the value that it has while the task is on another machine."""
    modelled = len(definitions.model.variables)
    added = {var: task for task, var in enumerate(times) if var.index >= modelled}
    for var, definition in definitions.of.items() if added else ():
        choice = definition.args[1] if len(definition.args) == 3 else None
        if var.index < modelled and definition.name == "int_times" and choice in added:
            yield added[choice], var, 0
        elif var.index < modelled and definition.name == "array_var_int_element":
            assert isinstance(choice, tuple)
            if len(choice) == 2 and isinstance(choice[0], int) and choice[1] in added:
                yield added[choice[1]], var, choice[0]


class Scheduling:
    """Its slots are the starts of the tasks, and then the variables of the choices."""

    kind = "Schedule"

    def __init__(self, survey: Survey, costs: dict[Var, int]) -> None:
        problem = self.problem = survey.problem
        self.times, self.choices = survey.roles.times, survey.choices
        self.decisions = problem.tasks
        # For each variable of a choice: a task that has the choice, and its value [modes].
        self.columns = [
            (problem.sharing[number][0], column)
            for number, choice in enumerate(self.choices)
            for column in choice.values.T
        ]
        slots = [*self.times, *(var for choice in self.choices for var in choice.variables)]
        self.remainder = Remainder(survey.definitions, slots, list(survey.left), costs)
        self.stand_ins = list(_stand_ins(survey.definitions, self.times))
        definitions, read = survey.definitions, [*costs]
        for root in survey.left:
            read += definitions.scope(root) if isinstance(root, Constraint) else [root]
        seen = {
            *read,
            *(x for v in definitions.order(read) for x in definitions.scope(definitions.of[v])),
        }
        self.watched = np.array([var in seen for var in self.times])
        """[tasks] whether the remainder reads its start."""
        for number, choice in enumerate(self.choices):
            if seen.isdisjoint(choice.variables):
                drop_wasteful_modes(problem, number)

    def exports(self, schedule: Schedule) -> list[int]:
        """[slots]"""
        mode = schedule.mode.tolist()
        return [*schedule.start.tolist(), *(int(values[mode[t]]) for t, values in self.columns)]

    def values(self, schedule: Schedule, inputs: Ints | None = None) -> list[int]:
        """The model's variables. `inputs` [inputs] has the free ones of the remainder's graph."""
        return self.remainder.complete(self.exports(schedule), inputs)

    @cached_property
    def first(self) -> Schedule:
        return build(self.problem, urgent_first(self.problem))

    def first_values(self) -> list[int] | None:
        if self.remainder.roots or not self.problem.allows(self.first):
            return None
        return self.values(self.first)

    def adopt(self, values: Mapping[Var, int], rng: np.random.Generator) -> Schedule:
        """An assignment's schedule, which may be wrong. If it is partial, one built after it."""
        problem = self.problem
        mode = np.full(problem.tasks, -1)
        for number, (variables, rows) in enumerate(self.choices):
            if known := [k for k, var in enumerate(variables) if var in values]:
                tasks = problem.sharing[number]
                modes = problem.modes(tasks[0])
                misses = rows[modes][:, known] != [values[variables[k]] for k in known]
                mode[tasks] = modes[misses.sum(1).argmin()]
            elif not variables:
                mode[problem.sharing[number]] = 0
        starts = [values.get(v, v.domain.lo if v.domain.size == 1 else None) for v in self.times]
        for task, var, idle in self.stand_ins:
            if var in values and (starts[task] is None or values[var] != idle):
                starts[task] = values[var]
        if None not in starts and mode.min() >= 0:
            option = problem.first[:-1] + mode
            return Schedule(np.clip(np.array(starts), problem.lo[option], problem.hi[option]), mode)
        if not any(var in values for var in (*self.times, *(x[1] for x in self.stand_ins))):
            return build(problem, urgent_first(problem, rng), mode)
        keys = [np.inf if start is None else start for start in starts]
        return build(problem, in_order(problem, keys), mode)

    def describe(self, name: Callable[[Var], str]) -> Iterator[tuple[str, str]]:
        problem = self.problem

        def some(variables: list[Var]) -> str:
            named = [var for var in variables if var.name]
            return ", ..., ".join(dict.fromkeys(map(name, named[:1] + named[-1:])))

        yield "starts", f"{problem.tasks:,}: {some(self.times)}"
        if chosen := [choice for choice in self.choices if len(choice.values) > 1]:
            modes = sum(len(choice.values) for choice in chosen)
            variables = some([var for choice in chosen for var in choice.variables])
            yield "choices", f"{len(chosen):,}, with {modes:,} modes: {variables}"
        machines = [resource for resource in problem.resources if resource.unary]
        precedences = len(leading(problem))
        counts = {
            "precedences": precedences,
            "maximal lags": len(problem.arcs) - precedences,
            "machines": len(machines),
            "machines with set-up times": sum(m.setup is not None for m in machines),
            "cumulative resources": len(problem.resources) - len(machines),
            "boxes": len(problem.sheet.along) if problem.sheet else 0,
            "tasks with calendars": len(set(problem.task_of[list(problem.calendars)].tolist())),
            "budgets": len(problem.budgets),
            "terms of the objective": len(problem.charges),
        }
        yield from ((what, f"{count:,}") for what, count in counts.items() if count)
        if any((part.slope < 0).any() for charge in problem.charges for part in charge.parts):
            yield "pushed", "some tasks gain from a later start"
