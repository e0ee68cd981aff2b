"""Reading the objective as charges on the tasks."""

from __future__ import annotations

import operator

import numpy as np

from vcbls.model.model import Var
from vcbls.structures.reading.forms import FAR, Opaque
from vcbls.structures.reading.roots import costs_of
from vcbls.structures.schedules.expressions import Extreme, Linear, Value, parts_of, scale
from vcbls.structures.schedules.problem import Charge, Part
from vcbls.structures.schedules.survey import Survey
from vcbls.structures.schedules.tables import Table, apply, plain

_MOST_LINES = 8


def read_objective(survey: Survey) -> dict[Var, int]:
    """Returns the terms that are not charges, with their weights."""
    problem, left = survey.problem, {}
    costs, problem.constant = costs_of(survey.definitions)
    for var, weight in costs.items():
        try:
            if survey.expressions.is_truth(var):
                problem.charges.append(_fee(survey, var, weight))
                problem.constant += min(weight, 0)
            else:
                value = scale(survey.expressions.value(var), 1 if weight > 0 else -1)
                problem.charges.append(_charge(survey, value, abs(weight)))
        except Opaque:
            try:
                problem.charges.append(_fitted(survey, var, weight))
            except Opaque:
                left[var] = weight
    problem.charges = _merged(problem.charges)
    return left


def _charge(survey: Survey, value: Value, weight: int) -> Charge:
    floor, parts = -FAR, []
    for slopes, const in parts_of(value):
        const = plain(const)
        if len(slopes) > 1:
            raise Opaque
        if slopes:
            ((task, slope),) = slopes.items()
        elif isinstance(const, Table):
            task, slope = survey.problem.sharing[const.axes[0]][0], 0
        else:
            floor = max(floor, const)
            continue
        parts.append(Part(task, *(np.array(survey.column(x, task)) for x in (slope, const))))
    return Charge(weight, floor, parts)


def _fee(survey: Survey, var: Var, weight: int) -> Charge:
    """It is spared if each of some forms is at most 0."""
    charge = Charge(abs(weight), 0, [], fee=True)
    for excused, forms in survey.expressions.truth(var, weight < 0):
        if len(forms) > 1:
            raise Opaque
        slopes, const = forms[0] if forms else Linear({}, 1)
        due = apply(operator.eq, excused, 0)
        found = _charge(survey, scale(Extreme([Linear(slopes, const)]), due), 1)
        charge = charge._replace(
            floor=max(charge.floor, found.floor), parts=charge.parts + found.parts
        )
    return charge


def _fitted(survey: Survey, var: Var, weight: int) -> Charge:
    """A convex function of one start, such as a tardiness by cases, as the maximum of its lines."""
    if (task := survey.lone_task(var)) is None:
        raise Opaque
    sweep = survey.at_every_start(task)
    values = sweep.grid(sweep.expressions.number(var)) * np.sign(weight)
    slopes = np.diff(values)
    bends = np.diff(slopes, prepend=-FAR)
    if not slopes.size or bends.min() < 0 or (bends > 0).sum(1).max() > _MOST_LINES:
        raise Opaque
    # [modes, lines] where each line begins. A mode with fewer lines has other tangents instead.
    begins = np.argsort(bends == 0, 1, kind="stable")[:, : (bends > 0).sum(1).max()]
    slope = np.take_along_axis(slopes, begins, 1)
    const = np.take_along_axis(values, begins, 1) - slope * (sweep.starts.start + begins)
    parts = [Part(task, a, b) for a, b in zip(slope.T, const.T, strict=True)]
    return Charge(abs(weight), int(values.min()), parts)


def _merged(charges: list[Charge]) -> list[Charge]:
    """Linear charges on one task, such as a start and the length of its mode, become one."""
    linear: dict[int, Part] = {}
    others = []
    for charge in charges:
        if charge.fee or charge.floor > -FAR or len(charge.parts) != 1:
            others.append(charge)
            continue
        task, slope, const = charge.parts[0]
        _, slopes, consts = linear.get(task, (task, 0, 0))
        linear[task] = Part(task, slopes + charge.weight * slope, consts + charge.weight * const)
    return others + [Charge(1, -FAR, [part]) for part in linear.values()]
