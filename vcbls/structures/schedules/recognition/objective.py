"""Reading the objective as charges on the tasks."""

from __future__ import annotations

import operator
from collections import defaultdict
from contextlib import suppress

import numpy as np

from vcbls.model.domain import Domain
from vcbls.model.model import Constraint, Var
from vcbls.model.terms import domain_of
from vcbls.structures.reading.forms import FAR, Opaque
from vcbls.structures.reading.roots import costs_of
from vcbls.structures.schedules.problem import Charge, Part, Problem
from vcbls.structures.schedules.recognition.expressions import (
    Extreme,
    Linear,
    Value,
    parts_of,
    scale,
)
from vcbls.structures.schedules.recognition.survey import Survey
from vcbls.structures.schedules.recognition.tables import Table, apply, plain

_MOST_LINES = 8
_MOST_LEFT = 1000  # terms beyond one for each task; each candidate would have to add them all up


def read_objective(survey: Survey) -> dict[Var, int]:
    """Returns the terms that are not charges, with their weights. Raises `Opaque` at too many."""
    problem = survey.problem
    left: dict[Var, int] = {}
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
                left |= _in_part(survey, var, weight)
        if len(left) > _MOST_LEFT + problem.tasks:
            raise Opaque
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
    return Charge(weight, floor, _overlaid(survey.problem, parts))


def _overlaid(problem: Problem, parts: list[Part]) -> list[Part]:
    """The ends of a task's options, each 0 unless that option is chosen, become one part."""
    kept: dict[int, list[Part]] = defaultdict(list)
    for new in parts:
        if own := kept[new.task]:
            earliest = problem.lo[problem.first[new.task]]
            covers = [
                (a.slope >= 0) & (b.slope == 0) & (a.slope * earliest + a.const >= b.const)
                for a, b in ((own[-1], new), (new, own[-1]))
            ]
            if (covers[0] | covers[1]).all():
                old = own.pop()
                new = Part(new.task, *(np.where(covers[0], old[k], new[k]) for k in (1, 2)))
        own.append(new)
    return [part for own in kept.values() for part in own]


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


def _in_part(survey: Survey, var: Var, weight: int) -> dict[Var, int]:
    """The terms that are left of one that is no charge.

    A maximum may be one but for a few parts, such as the loads that bound a makespan. The others
    are charged, so that they guide the search, and what those few add is left.
    """
    definitions, known = survey.definitions, {}
    if weight > 0 and var in definitions.of and definitions.of[var].name == "array_int_maximum":
        for term in definitions.of[var].args[1]:
            with suppress(Opaque):
                known[term] = _charge(survey, survey.expressions.value(term), weight)
    if not (parts := [part for charge in known.values() for part in charge.parts]):
        return {var: weight}
    survey.problem.charges.append(Charge(weight, max(c.floor for c in known.values()), parts))
    domains = [domain_of(term) for term in known]
    peak = definitions.new_variable(
        Domain.range(max(d.lo for d in domains), max(d.hi for d in domains))
    )
    more = definitions.new_variable(Domain.range(0, var.domain.hi - peak.domain.lo))
    definitions.add(Constraint("array_int_maximum", (peak, tuple(known))))
    definitions.add(Constraint("int_lin_eq", ((1, -1, -1), (var, peak, more), 0)))
    definitions.give([])
    return {more: weight}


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
