"""Sorting a model's constraints into windows, calendars, arcs, resources and budgets."""

from __future__ import annotations

import operator
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property, partial
from itertools import product
from typing import NamedTuple

import numpy as np

from vcbls.model.domain import Domain
from vcbls.model.model import Constraint, Term, Var
from vcbls.model.terms import domain_of
from vcbls.structures.reading.forms import FAR, Opaque
from vcbls.structures.reading.lanes import Reader
from vcbls.structures.reading.roots import Root, roots_of
from vcbls.structures.schedules.problem import Arc, Problem, Resource, Sheet, Use
from vcbls.structures.schedules.recognition.allowance import Allowance
from vcbls.structures.schedules.recognition.choices import Supports, find_choices
from vcbls.structures.schedules.recognition.expressions import (
    Clause,
    Expressions,
    Extreme,
    Linear,
    Value,
    parts_of,
)
from vcbls.structures.schedules.recognition.machines import Conflict, ensured, firm_uses
from vcbls.structures.schedules.recognition.tables import Number, Table, apply, by_mode, plain
from vcbls.structures.schedules.recognition.variables import Claim, Roles

LATEST = 1 << 36
"""Stands for a missing bound of a start."""
_TIME = -1  # the axis of a table over a task's starts
_MOST_MOMENTS = 50_000_000  # starts that may be tried one by one, over all calendars

Effect = Callable[[], object]
"""What a clause adds to the problem. It is put off until all of its constraint is understood."""


class Sweep(NamedTuple):
    """Expressions in which one task's start takes every value."""

    expressions: Expressions
    choice: int
    modes: int
    starts: range

    def grid(self, number: Number) -> np.ndarray:
        """[modes, starts]"""
        cells = number.along((self.choice, _TIME)) if isinstance(number, Table) else number
        return np.broadcast_to(cells, (self.modes, len(self.starts)))


class Survey:
    """Raises `Opaque` if the choices cannot be listed."""

    def __init__(self, roles: Roles) -> None:
        self.roles, self.definitions = roles, roles.definitions
        self.left = roots_of(Reader(self.definitions))
        self.left.pop(self.definitions.model.objective, None)  # type: ignore[arg-type]
        self.supports = Supports(self.definitions, roles.times)
        self._allowance = Allowance(self.definitions.model)
        self.choices, self.choice = find_choices(roles, self.supports, self.left, self._allowance)
        self.modes = [len(self.choices[choice].values) for choice in self.choice]
        self.first = np.cumsum([0, *self.modes]).tolist()
        self.task = {var: task for task, var in enumerate(roles.times)}
        self._chosen: dict[Var, Value] = {
            var: plain(Table((number,), column))
            for number, (variables, values) in enumerate(self.choices)
            for var, column in zip(variables, values.T, strict=True)
        }
        starts = {var: Extreme([Linear({task: 1}, 0)]) for var, task in self.task.items()}
        self.expressions = Expressions(self.definitions, self._chosen | starts, self.supports.timed)
        self._lo = [max(v.domain.lo, min(v.domain.hi, 0) - LATEST) for v in roles.times]
        self._hi = [min(v.domain.hi, max(v.domain.lo, 0) + LATEST) for v in roles.times]
        lo, hi = np.repeat(self._lo, self.modes), np.repeat(self._hi, self.modes)
        barred = np.zeros(len(lo), bool)
        self.problem = Problem(np.array(self.choice), np.array(self.first), lo, hi, barred)
        self.conflicts: list[Conflict] = []
        self.closed: dict[int, list[tuple[int, int]]] = defaultdict(list)  # starts of an option
        self.across: set[int] = set()  # tasks that are placed with their boxes
        self._lags: dict[tuple[int, int], np.ndarray] = {}
        self._moments = 0

    def column(self, number: Number, task: int) -> list[int]:
        """[modes] of the task."""
        return by_mode(number, self.choice[task], self.modes[task])

    def leave(self, constraint: Constraint) -> None:
        self.left[self.definitions.add(constraint)] = None

    def read_sheet(self) -> None:
        """The axis with more of the cost is the one along which boxes are pushed."""
        if self.roles.sheet is None:
            return
        boxes, problem = self.roles.boxes, self.problem
        corners = [box[0] for box in boxes], [box[1] for box in boxes]
        try:
            axes = [[self.task.get(var, -1) for var in axis] for axis in corners]
            if len({*axes[0], *axes[1], -1}) <= 2 * len(boxes):
                raise Opaque
            charged = {part.task for charge in problem.charges for part in charge.parts}
            k = int(len(charged.intersection(axes[1])) > len(charged.intersection(axes[0])))
            sides = np.zeros((2, len(problem.lo)), np.int64)
            for task, box in zip(axes[k], boxes, strict=True):
                for side, term in zip(sides, (box[2 + k], box[3 - k]), strict=True):
                    side[problem.options(task)] = self.column(self.expressions.number(term), task)
            if sides.min() < 0:
                raise Opaque
            problem.sheet = Sheet(np.array(axes[k]), np.array(axes[1 - k]), *sides)
            self.across = set(axes[1 - k])
        except Opaque:
            self.leave(self.roles.sheet)

    def read_resources(self) -> None:
        for constraint, claims in self.roles.claims.items():
            capacity = constraint.args[3] if constraint.name == "vcbls_cumulative" else 1
            rows: dict[int, Resource] = defaultdict(partial(_unused, capacity))
            try:
                for claim in claims:
                    self._read_claim(claim, rows, constraint.name.endswith("e_strict"))
                self.problem.resources += rows.values()
            except Opaque:
                self.leave(constraint)

    def _read_claim(self, claim: Claim, rows: dict[int, Resource], strict: bool) -> None:
        form, *more = parts_of(self.expressions.value(claim.start))
        sizes = [self._at_most(claim.length), self._at_most(claim.need)]
        sizes.append(0 if claim.row is None else self.expressions.number(claim.row))
        if more or len(form.slopes) > 1 or not self.across.isdisjoint(form.slopes):
            raise Opaque
        if not form.slopes:
            begin, length, need, row = (by_mode(x, _TIME, 1)[0] for x in (form.const, *sizes))
            rows[row].reserved.append((begin, begin + max(length, strict), need))
            return
        ((task, slope),) = form.slopes.items()
        columns = [self.column(x, task) for x in (slope, form.const, *sizes)]
        for option, (slope, offset, length, need, row) in enumerate(
            zip(*columns, strict=True), self.first[task]
        ):
            if need > 0 and (length > 0 or strict):
                if slope != 1:
                    raise Opaque
                rows[row].uses.append(Use(option, offset, max(length, 1), need))

    def _at_most(self, term: Term) -> Number:
        """A length or a need. If it is not a matter of modes, reserving the most is safe."""
        try:
            return self.expressions.number(term)
        except Opaque:
            if domain_of(term).hi > 4 * max(domain_of(term).lo, 1):
                raise
            return domain_of(term).hi

    def read_roots(self) -> None:
        for var, task in self.task.items():
            if var.domain.has_holes and task in self.across:
                self.left[var] = None
            elif var.domain.has_holes:
                holes = (Domain.range(var.domain.lo, var.domain.hi) - var.domain).intervals
                for option in range(*self.first[task : task + 2]):
                    self.closed[option] += holes
        tried: dict[int, list[Root]] = defaultdict(list)
        for root in list(self.left):
            if isinstance(root, Var) and root in self.task:
                continue
            try:
                for effect in self._effects(root):
                    effect()
                del self.left[root]
            except Opaque:
                if (lone := self.lone_task(root)) is not None:
                    tried[lone].append(root)
        for task, roots in tried.items():
            with suppress(Opaque):
                self._read_calendar(task, roots)
        self.problem.arcs = [Arc(*ends, _compact(lag)) for ends, lag in self._lags.items()]

    def _effects(self, root: Root) -> list[Effect]:
        if self.supports.timed.isdisjoint(self.supports.scope(root)):
            with suppress(Opaque):
                return [effect for c in self.expressions.clauses(root) for effect in self._read(c)]
            return self._budgets(root)
        return [effect for c in self.expressions.clauses(root) for effect in self._read(c)]

    def _read(self, clause: Clause) -> Iterator[Effect]:
        excused = plain(apply(operator.ne, clause.excused, 0))
        self._allowance.spend(1)
        if type(excused) is int and excused:
            return
        tasks = list(dict.fromkeys(task for form in clause.forms for task in form.slopes))
        if not tasks and isinstance(excused, Table):
            tasks = [self.problem.sharing[excused.axes[0]][0]]
        if len(tasks) == 1:
            yield from self._window(tasks[0], excused, clause.forms)
        elif len(tasks) == 2 and self.across.isdisjoint(tasks):
            yield from self._pair(min(tasks), max(tasks), excused, clause.forms)
        else:
            raise Opaque

    def _window(self, task: int, excused: Number, forms: tuple[Linear, ...]) -> Iterator[Effect]:
        lines = [(self.column(f.slopes[task], task), self.column(f.const, task)) for f in forms]
        self._allowance.spend(self.modes[task] // 8)
        for mode, excuse in enumerate(self.column(excused, task)):
            until, since = -FAR, FAR
            for slopes, consts in lines if not excuse else ():
                slope, const = slopes[mode], consts[mode]
                if slope > 0:
                    until = max(until, -const // slope)
                elif slope < 0:
                    since = min(since, -(const // slope))
                else:
                    excuse = excuse or const <= 0
            if (
                not excuse
                and until + 1 < since
                and until < self._hi[task]
                and since > self._lo[task]
            ):
                if task in self.across and until > -FAR and since < FAR:
                    raise Opaque
                yield partial(self.closed[self.first[task] + mode].append, (until + 1, since - 1))

    def _pair(self, i: int, j: int, excused: Number, forms: tuple[Linear, ...]) -> Iterator[Effect]:
        """In each pair of modes, the clause is an arc, a conflict, or nothing."""
        numbers = [excused]
        for slopes, const in forms:
            numbers += slopes.get(i, 0), slopes.get(j, 0), const
        shape, cells = self._cells(i, j, numbers)
        lo_i, hi_i, lo_j, hi_j = self._lo[i], self._hi[i], self._lo[j], self._hi[j]
        lags: dict[tuple[int, int], np.ndarray] = {}
        for (p, q), row in cells:
            ahead = behind = FAR  # the least distances from i to j, and from j to i
            for a, b, const in zip(row[1::3], row[2::3], row[3::3], strict=True):
                if const + max(a * lo_i, a * hi_i) + max(b * lo_j, b * hi_j) <= 0:
                    break
                if a == -b > 0:
                    ahead = min(ahead, -(-const // a))
                elif b == -a > 0:
                    behind = min(behind, -(-const // b))
                elif const + min(a * lo_i, a * hi_i) + min(b * lo_j, b * hi_j) <= 0:
                    raise Opaque
            else:
                if ahead == behind == FAR:
                    raise Opaque
                if FAR in (ahead, behind):
                    ends = (i, j) if behind == FAR else (j, i)
                    if ends not in lags:
                        lags[ends] = np.full(shape, -FAR)
                    lags[ends][p, q] = min(ahead, behind)
                elif ahead + behind > 1 and not (
                    shape == (1, 1) and self._kept(i, j, ahead, behind)
                ):
                    ps = [p] if shape[0] > 1 else range(self.modes[i])
                    qs = [q] if shape[1] > 1 else range(self.modes[j])
                    same = self.choice[i] == self.choice[j]
                    self._allowance.spend(len(ps) * (1 if same else len(qs)))
                    for m, n in zip(ps, ps, strict=True) if same else product(ps, qs):
                        conflict = Conflict(self.first[i] + m, self.first[j] + n, ahead, behind)
                        yield partial(self.conflicts.append, conflict)
        for ends, lag in lags.items():
            yield partial(self._add_arc, ends, lag if ends[0] == i else lag.T)

    def _kept(self, i: int, j: int, ahead: int, behind: int) -> bool:
        """Whether a resource keeps two tasks so far apart in all of their several modes."""
        several = self.modes[i] * self.modes[j] > 1
        return several and ensured(self.problem, ahead, behind, self._firm[i], self._firm[j])

    @cached_property
    def _firm(self) -> dict[int, dict[int, Use]]:
        return firm_uses(self.problem)

    def _cells(
        self, i: int, j: int, numbers: list[Number]
    ) -> tuple[tuple[int, ...], list[tuple[tuple[int, int], list[int]]]]:
        """The pairs of modes in which the first number is 0, and all of the numbers there."""
        if Table not in map(type, numbers):
            return (1, 1), [((0, 0), numbers)]  # type: ignore[list-item]
        axes = self.choice[i], self.choice[j]
        grids = [x.along(axes) if isinstance(x, Table) else x for x in numbers]
        shapes = [grid.shape for grid in grids if isinstance(grid, np.ndarray)]
        shape = max(s[0] for s in shapes), max(s[1] for s in shapes)
        stack = np.empty((len(numbers), *shape), np.int64)
        for layer, grid in zip(stack, grids, strict=True):
            layer[...] = grid
        ps, qs = np.nonzero(stack[0] == 0)
        self._allowance.spend(len(ps) + stack.size // 500)
        places = zip(ps.tolist(), qs.tolist(), strict=True)
        return shape, list(zip(places, stack[:, ps, qs].T.tolist(), strict=True))

    def _add_arc(self, ends: tuple[int, int], lag: np.ndarray) -> None:
        self._lags[ends] = np.maximum(self._lags[ends], lag) if ends in self._lags else lag

    def _budgets(self, root: Root) -> list[Effect]:
        """A sum of what the modes of many choices spend."""
        if isinstance(root, Var) and not root.domain.has_holes:
            terms, lo, hi = [(1, root)], root.domain.lo, root.domain.hi
        elif isinstance(root, Constraint) and root.name in ("int_lin_le", "int_lin_eq"):
            terms, hi = list(zip(*root.args[:2], strict=True)), root.args[2]
            lo = hi if root.name == "int_lin_eq" else -FAR
        else:
            raise Opaque
        spent, const = np.zeros(len(self.problem.lo), np.int64), 0
        for coef, term in terms:
            weights, shift = self.definitions.expand(term)
            const += coef * shift
            for var, weight in weights.items():
                if isinstance(number := self.expressions.number(var) * (coef * weight), Table):
                    task = self.problem.sharing[number.axes[0]][0]
                    spent[self.problem.options(task)] += self.column(number, task)
                else:
                    const += number
        sides = (spent, hi - const), (-spent, const - lo)
        return [
            partial(self.problem.budgets.append, side)
            for side in sides
            if int(np.maximum.reduceat(side[0], self.first[:-1]).sum()) > side[1]
        ]

    def lone_task(self, root: Root) -> int | None:
        """The task on whose start it depends, if there is just one."""
        times = (self.supports.of_root(root) or frozenset()) & self.supports.times
        return self.task[next(iter(times))] if len(times) == 1 else None

    def at_every_start(self, task: int) -> Sweep:
        """For what is no form, but concerns one task alone. This alone grows with the horizon."""
        starts = range(self._lo[task], self._hi[task] + 1)
        if task in self.across or self._moments + len(starts) * self.modes[task] > _MOST_MOMENTS:
            raise Opaque
        self._moments += len(starts) * self.modes[task]
        given = {x: self._chosen[x] for x in self.choices[self.choice[task]].variables}
        given[self.roles.times[task]] = Table((_TIME,), np.arange(starts.start, starts.stop))
        expressions = Expressions(self.definitions, given)
        return Sweep(expressions, self.choice[task], self.modes[task], starts)

    def _read_calendar(self, task: int, roots: list[Root]) -> None:
        """A rule about one task, such as a table of working days, becomes its calendar."""
        sweep = self.at_every_start(task)
        closed = np.zeros((sweep.modes, len(sweep.starts) + 2), bool)
        for root in roots:
            with suppress(Opaque):
                for clause in sweep.expressions.clauses(root):
                    closed[:, 1:-1] |= sweep.grid(clause.excused) == 0
                del self.left[root]
        for option, row in enumerate(closed, self.first[task]):
            edges = sweep.starts.start + np.flatnonzero(row[1:] != row[:-1])
            self.closed[option] += zip(edges[::2].tolist(), (edges[1::2] - 1).tolist(), strict=True)


def _compact(lag: np.ndarray) -> np.ndarray:
    """Without an axis along which it is the same."""
    if lag.shape[1] > 1 and (lag == lag[:, :1]).all():
        lag = lag[:, :1]
    return lag[:1] if len(lag) > 1 and (lag == lag[:1]).all() else lag


def _unused(capacity: int) -> Resource:
    return Resource(capacity, [])
