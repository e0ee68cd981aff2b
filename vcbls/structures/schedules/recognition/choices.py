"""Gathering the discrete variables into the choices of tasks, and listing the modes of each."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from vcbls.graph.graph import Ints
from vcbls.model.model import Term, Var
from vcbls.model.terms import domain_of, variables_in
from vcbls.structures.reading.definitions import Definitions, looks_up
from vcbls.structures.reading.forms import Opaque
from vcbls.structures.reading.lanes import clipped
from vcbls.structures.reading.roots import Root
from vcbls.structures.schedules.recognition.allowance import Allowance
from vcbls.structures.schedules.recognition.expressions import Expressions
from vcbls.structures.schedules.recognition.tables import Table, by_mode
from vcbls.structures.schedules.recognition.variables import Roles

_WIDEST = 256  # variables in a support
_MOST_VALUES = 128
_MOST_MODES = 2048


class Choice(NamedTuple):
    variables: list[Var]
    values: Ints  # [modes, variables]


class Supports:
    """The given variables on which each variable depends. None stands for too many."""

    def __init__(self, definitions: Definitions, times: Iterable[Var]) -> None:
        self._definitions = definitions
        self.times = frozenset(times)
        self.timed = set(self.times)  # all that depend on a time
        self._of: dict[Var, frozenset[Var] | None] = {v: frozenset([v]) for v in definitions.given}
        for var, definition in definitions.of.items():
            inputs = [x for x in self.scope(definition) if x is not var]
            self._of[var] = self.of(inputs)
            if not self.timed.isdisjoint(inputs):
                self.timed.add(var)

    def of(self, terms: Sequence[Term | None]) -> frozenset[Var] | None:
        if len(terms) > _WIDEST:
            return None
        parts = [self._of[term] for term in terms if isinstance(term, Var)]
        if len(parts) == 1:
            return parts[0]
        if None in parts:
            return None
        found: frozenset[Var] = frozenset().union(*parts)  # type: ignore[arg-type]
        return found if len(found) <= _WIDEST else None

    def of_root(self, root: Root) -> frozenset[Var] | None:
        return self.of(self.scope(root))

    def scope(self, root: Root) -> list[Var]:
        """What it can read: of an array, only the entries that the index can name."""
        if isinstance(root, Var):
            return [root]
        if looks_up(root) and (places := domain_of(root.args[0])).size <= _WIDEST:
            index, entries, result = root.args
            named = (entries[k - 1] for k in places if 1 <= k <= len(entries))
            return list(variables_in([index, *named, result]))
        return self._definitions.scope(root)


class _Groups:
    """Tasks, and the variables that they own."""

    def __init__(self, times: Iterable[Var]) -> None:
        self.of = {var: [var] for var in times}

    def join(self, owner: Var, others: Iterable[Var]) -> None:
        group = self.of[owner]
        for var in others:
            if (other := self.of.get(var, [var])) is not group:
                group += other
                self.of.update(dict.fromkeys(other, group))

    def attach(self, supports: list[frozenset[Var]]) -> None:
        """A variable that a constraint ties to those of one group alone belongs to it."""
        for support in supports * 2:
            owned = [var for var in support if var in self.of]
            if 0 < len(owned) < len(support) and len({id(self.of[var]) for var in owned}) == 1:
                self.join(owned[0], support)


def find_choices(
    roles: Roles, supports: Supports, left: dict[Root, None], allowance: Allowance
) -> tuple[list[Choice], list[int]]:
    """The choices, and that of each task. Takes from `left` what holds in every mode."""
    groups, times = _Groups(roles.times), supports.times
    held = [(claim[:1], claim) for claims in roles.claims.values() for claim in claims]
    for start, claim in [*held, *((box[:1], box) for box in roles.boxes)]:
        owners, support = (supports.of(start) or frozenset()) & times, supports.of(claim)
        if len(owners) == 1 and support and len(support) > 1:
            groups.join(min(owners, key=_index), support - times)
    for x, y, *sides in roles.boxes:
        if x in times and y in times and supports.of(sides):
            groups.join(x, [y])
    found = {root: s for root in left if (s := supports.of_root(root))} if roles.discrete else {}
    untimed = {root: support for root, support in found.items() if times.isdisjoint(support)}
    groups.attach(list(untimed.values()))
    ends = [var for var, c in roles.definitions.of.items() if c.name == "int_lin_eq"]
    company = [*found.values(), *filter(None, (supports.of([var]) for var in ends))]
    _own_by_company(groups, [s for s in company if 0 < len(s & times) < 3 <= len(s) + 1], times)
    groups.attach(list(untimed.values()))
    local = defaultdict(list)
    for root, support in untimed.items():
        owners_ids = {id(groups.of.get(var)) for var in support}
        if len(owners_ids) == 1:
            local[owners_ids.pop()].append((root, support))
    numbers: dict[int, int] = {}
    choices: list[Choice] = []
    for group in map(groups.of.__getitem__, roles.times):
        if id(group) not in numbers:
            numbers[id(group)] = len(choices)
            variables = [var for var in group if var not in times]
            choices.append(
                _enumerate(roles.definitions, variables, local[id(group)], left, allowance)
            )
    return choices, [numbers[id(groups.of[var])] for var in roles.times]


def _index(var: Var) -> int:
    return var.index


def _own_by_company(groups: _Groups, supports: list[frozenset[Var]], times: frozenset[Var]) -> None:
    """A variable belongs to the task that it never appears without, or else the reverse."""
    tasks_with: dict[Var, frozenset[Var]] = {}
    variables_with: dict[Var, frozenset[Var]] = {}
    for support in supports:
        tasks, others = support & times, support - times
        for var in others:
            tasks_with[var] = tasks_with.get(var, tasks) & tasks
        for task in tasks if len(others) > 1 and len(tasks) > 1 else ():
            variables_with[task] = variables_with.get(task, others) & others
    shared = {var for var, tasks in tasks_with.items() if not tasks and var not in groups.of}
    for var, tasks in tasks_with.items():
        if len(tasks) == 1 and var not in groups.of:
            groups.join(min(tasks, key=_index), [var])
    for var, tasks in tasks_with.items():
        bare = [task for task in tasks if len(groups.of[task]) == 1]
        if bare and var not in groups.of and var.domain.size <= _MOST_VALUES:
            groups.join(min(bare, key=_index), [var])
    for task, others in variables_with.items():
        groups.join(task, others & shared)


def _enumerate(
    definitions: Definitions,
    variables: list[Var],
    roots: list[tuple[Root, frozenset[Var]]],
    left: dict[Root, None],
    allowance: Allowance,
) -> Choice:
    """Variable by variable, dropping what a constraint or the bounds of a sum rule out."""
    rows = np.zeros((1, 0), np.int64)
    variables = sorted(variables, key=lambda var: (var.domain.size, var.index))
    place = {var: k for k, var in enumerate(variables)}
    candidates = [_candidates(definitions, var) for var in variables]
    due = defaultdict(list)
    for root, support in roots:
        due[max(map(place.__getitem__, support))].append(root)
    sums = [
        s for root, support in roots if len(support) > 3 and (s := _sum(definitions, root, place))
    ]
    if sums:
        coefs, lo, hi = map(np.array, zip(*sums, strict=True))  # [sums, variables], and [sums]
        ends = np.array([coefs * [values[k] for values in candidates] for k in (0, -1)])
        least, most = (e.sum(1)[:, None] - e.cumsum(1) for e in (ends.min(0), ends.max(0)))
    for k, values in enumerate(candidates):
        allowance.spend(
            len(rows) * len(values) * ((k + 1) * (1 + len(sums)) + 8 * len(due[k])) // 200
        )
        rows = np.column_stack([rows.repeat(len(values), 0), np.tile(values, len(rows))])
        if sums:
            partial = rows @ coefs[:, : k + 1].T
            rows = rows[((partial + least[:, k] <= hi) & (partial + most[:, k] >= lo)).all(1)]
        if due[k] and len(rows):
            given = {var: Table((0,), rows[:, j]) for j, var in enumerate(variables[: k + 1])}
            expressions, kept = Expressions(definitions, given), np.ones(len(rows), bool)
            for root in due[k]:
                with suppress(Opaque):
                    for clause in expressions.clauses(root):
                        kept &= np.array(by_mode(clause.excused, 0, len(rows))) != 0
                    del left[root]
            rows = rows[kept]
        if not len(rows):
            raise Opaque
        if len(rows) > _MOST_MODES:
            rows = rows[np.sort(np.random.default_rng(k).permutation(len(rows))[:_MOST_MODES])]
    return Choice(variables, rows)


def _candidates(definitions: Definitions, var: Var) -> list[int]:
    """Its values. Of a wide domain: those that it is compared with, and a spread of the rest."""
    domain = var.domain
    if not domain.bounded:
        raise Opaque
    if domain.size <= _MOST_VALUES:
        return list(domain)
    tests = [c.args for c in definitions.readers[var] if c.name == "int_lin_eq_reif"]
    values = {total * coefs[0] for coefs, xs, total, _ in tests if len(xs) == 1}
    values |= {domain.nth(k * (domain.size - 1) // 15) for k in range(16)}
    for table in (c.args for c in definitions.readers[var] if c.name == "vcbls_table"):
        values.update(table[1][table[0].index(var) :: len(table[0])])
    return sorted(value for value in values if value in domain)


def _sum(
    definitions: Definitions, root: Root, place: dict[Var, int]
) -> tuple[list[int], int, int] | None:
    """The coefficients [variables] and the bounds of a root that is linear in the variables."""
    if isinstance(root, Var):
        terms, lo, hi = [(1, root)], root.domain.lo, root.domain.hi
    elif root.name in ("int_lin_le", "int_lin_eq"):
        terms, hi = list(zip(*root.args[:2], strict=True)), root.args[2]
        lo = hi if root.name == "int_lin_eq" else -(1 << 64)
    else:
        return None
    coefs = [0] * len(place)
    for coef, x in terms:
        weights, const = definitions.expand(x)
        lo, hi = lo - coef * const, hi - coef * const
        for var, weight in weights.items():
            if var not in place:
                return None
            coefs[place[var]] += coef * weight
    return coefs, clipped(lo), clipped(hi)
