"""Optional starts, which MiniZinc ties to others by implications, as functions of those others."""

from __future__ import annotations

from collections import Counter, defaultdict
from functools import cached_property
from typing import NamedTuple

from vcbls.model.domain import BOOLEAN, Domain
from vcbls.model.model import Constraint, Model, Term, Var
from vcbls.model.terms import is_binary, variables_in
from vcbls.structures.reading.definitions import Definitions, result_of
from vcbls.structures.reading.roots import span


class _Link(NamedTuple):
    """A clause: an equation holds if the guards all do."""

    equation: tuple[tuple[int, ...], tuple[Var, ...], int]
    guards: tuple[Var, ...]
    clause: Constraint


class Optionals:
    """Three kinds of variable take some value where their guards hold, and else an *idle* one:

    - the start of an option, which then is the start of its task;
    - the same, where exactly one option is present and the task has no start of its own;
    - a sum that is absent if one of its terms is, such as the end of an option.
    """

    def __init__(
        self, named: dict[str, list[Constraint]], starts: list[Var], needs: dict[Var, Term]
    ) -> None:
        """`needs` holds what each start needs of some resource."""
        self._idle: dict[Var, tuple[int, Var, Constraint | None]] = {}  # its value, unless a guard
        self._nonzero: dict[Var, Constraint] = {}  # where 0 is no value, and stands for absence
        self._needs = needs
        links = self._read(named)
        claimed = set(starts)
        same = (xs for coefs, xs, total in (link.equation for link in links) if not total)
        partners = Counter(x for xs in same if claimed.issuperset(xs) for x in xs)
        self._linked: dict[Var, _Link] = {}
        self.originals: dict[Var, Var] = {}
        for link in links:
            coefs, xs, total = link.equation
            last = max(xs, key=lambda var: var.index)
            plain = sorted(coefs) == [-1, 1] and total == 0
            if last not in claimed and last in self._idle and last.introduced and not plain:
                if abs(coefs[xs.index(last)]) == 1:
                    self._linked.setdefault(last, link)
                continue
            for var, original in (xs, xs[::-1]) if plain else ():
                lone = partners[var] < partners[original] or original not in claimed
                if var in claimed and lone and var not in self._linked:
                    self._linked[var], self.originals[var] = link, original
                    break
        self._ends = _guarded_ends(named, links, claimed | self._linked.keys())
        owners = {
            need: var
            for var, need in needs.items()
            if var in self._idle and var not in self._linked
        }
        self._teams = [
            {owners[x]: x for x in xs}
            for coefs, xs, total in (c.args for c in named["int_lin_eq"] if owners)
            if set(coefs) == {total} and all(x in owners and is_binary(x) for x in xs)
        ]

    def _read(self, named: dict[str, list[Constraint]]) -> list[_Link]:
        tests = {c.args[3]: c.args[:3] for c in named["int_lin_eq_reif"] if len(c.args[1]) < 4}
        for test in named["int_lin_ne_reif"]:
            if len(test.args[1]) == 1 and test.args[2] == 0:
                self._idle[test.args[1][0]] = 0, test.args[3], None
                self._nonzero[test.args[1][0]] = test
        links = []
        for clause in named["bool_clause"] if tests else ():
            yes, no = clause.args
            if len(yes) == 1 and no and yes[0] in tests and len(tests[yes[0]][1]) > 1:
                links.append(_Link(tests[yes[0]], no, clause))
            elif len(yes) == 2 and not no:
                for guard, flag in (yes, yes[::-1]):
                    if flag in tests and tests[flag][0] in ((1,), (-1,)):
                        (coef,), (x,), total = tests[flag]
                        self._idle[x] = coef * total, guard, clause
        return links

    @property
    def guards(self) -> dict[Var, tuple[Var, ...]]:
        teamed = {var: (guard,) for team in self._teams for var, guard in team.items()}
        return {var: link.guards for var, link in self._linked.items()} | teamed

    @property
    def ensured(self) -> list[Constraint]:
        """The clauses that the definitions make true."""
        idle = (self._idle.get(var) for var in self.guards)
        said = [
            entry[2]
            for entry, guards in zip(idle, self.guards.values(), strict=True)
            if entry and entry[2] and guards == entry[1:2]
        ]
        return [link.clause for link in self._linked.values()] + said + [*self._echoes.values()]

    @cached_property
    def _echoes(self) -> dict[Var, Constraint]:
        """The tests that a sum is present, which only repeat its guards."""
        sums = self._linked.keys() - self.originals.keys()
        return {var: test for var, test in self._nonzero.items() if var in sums}

    def presences(self, starts: list[Var]) -> list[Var]:
        """The tests that a start is present. They are chosen, although they look computed."""
        wanted = {*self._needs.values(), *(g for guards in self.guards.values() for g in guards)}
        tests = (self._nonzero.get(var) for var in dict.fromkeys([*starts, *self.originals]))
        return [test.args[3] for test in tests if test and test.args[3] in wanted]

    def define(self, definitions: Definitions) -> None:
        for var, ((coefs, xs, total), guards, _) in self._linked.items():
            if (value := self.originals.get(var)) is None:
                own = coefs[xs.index(var)]
                others = [(-own * c, x) for c, x in zip(coefs, xs, strict=True) if x is not var]
                value = definitions.new_variable(span(others, own * total), var)
                terms = tuple(value if x is var else x for x in xs)
                definitions.add(Constraint("int_lin_eq", (coefs, terms, total)))
            guard = guards[0]
            if len(guards) > 1:
                guard = definitions.new_variable(BOOLEAN)
                definitions.add(Constraint("array_bool_and", (guards, guard)))
            self._choose(definitions, var, guard, value)
            if test := self._echoes.get(var):
                definitions.add(Constraint("bool_clause_reif", ((guard,), (), test.args[3])))
                if 0 in value.domain:
                    definitions.add(test)
        for (end, start), lengths in self._ends.items():
            # The clauses stay as roots, so this only settles the end where no guard holds.
            args = ((-1, 1, *lengths.values()), (end, start, *lengths), 0)
            definitions.add(Constraint("int_lin_eq", args, end))
        for team in self._teams:
            if team.keys().isdisjoint(self.originals):
                hull = min(x.domain.lo for x in team), max(x.domain.hi for x in team)
                start = definitions.new_variable(Domain.range(*hull), next(iter(team)))
                for var, guard in team.items():
                    self.originals[var] = start
                    self._choose(definitions, var, guard, start)

    def _choose(self, definitions: Definitions, var: Var, guard: Var, value: Var) -> None:
        idle = self._idle[var][0] if var in self._idle else var.domain.nearest(0)
        if idle == 0:
            definitions.add(Constraint("int_times", (guard, value, var)))
            return
        index = definitions.new_variable(Domain.range(1, 2))
        definitions.add(Constraint("int_lin_eq", ((1, -1), (index, guard), 1)))
        definitions.add(Constraint("array_var_int_element", (index, (idle, value), var)))


def _guarded_ends(
    named: dict[str, list[Constraint]], links: list[_Link], taken: set[Var]
) -> dict[tuple[Var, Var], dict[Var, int]]:
    """For an end and its start, the length that each guard implies: `guard -> end = start + c`."""
    implied = [(link.equation, link.guards) for link in links]
    if joined := {c.args[1]: c.args[0] for c in named["array_bool_and"]}:
        tests = {c.args[3]: c.args[:3] for c in named["int_lin_eq_reif"]}
        for yes, no in (clause.args for clause in named["bool_clause"]):
            parts = joined.get(yes[0], ()) if len(yes) == 1 else ()
            implied += [(tests[part], no) for part in parts if part in tests]
    found: dict[tuple[Var, Var], dict[Var, int]] = defaultdict(dict)
    for (coefs, xs, total), guards in implied:
        if len(guards) == 1 and total and sorted(coefs) == [-1, 1]:
            end, start = xs if coefs[0] * total > 0 else xs[::-1]
            if end not in taken:
                found[end, start][guards[0]] = abs(total)
    starts = Counter(end for end, _ in found)
    return {pair: own for pair, own in found.items() if starts[pair[0]] == 1 and len(own) > 1}


class GuardedBounds:
    """Bounds on a cost that hold only for a chosen option, as in `chosen -> end <= makespan`.

    Each becomes a plain bound that is 0 otherwise, so that the cost can take its least value.
    """

    def __init__(self, model: Model, named: dict[str, list[Constraint]], starts: list[Var]) -> None:
        sums = (c.args[1] for c in named["int_lin_eq"] if model.objective in c.args[1])
        costs = {model.objective, *(var for xs in sums for var in xs)} - {*starts}
        costs -= {result_of(c) for c in model.constraints}
        tests = {
            test.args[3]: (test, var)
            for test in named["int_lin_le_reif"]
            for coef, var in zip(*test.args[:2], strict=True)
            if var in costs and coef == -1 and var.domain.lo >= 0 and not is_binary(var)
        }
        self._bounds = [
            (clause, *tests[flag])
            for clause in named["bool_clause"]
            if tests
            for flag in clause.args[0]
            if flag in tests and len(tests.keys() & clause.args[0]) == 1
        ]
        own = {c for clause, test, _ in self._bounds for c in (clause, test)}
        others = (c for c in model.constraints if c not in own) if own else ()
        shared = {var for c in others for var in variables_in(c.args)}
        self._bounds = [bound for bound in self._bounds if bound[1].args[3] not in shared]
        self._tests = list(dict.fromkeys(test for _, test, _ in self._bounds))
        self.ensured = [clause for clause, _, _ in self._bounds] + self._tests

    def define(self, definitions: Definitions) -> None:
        definitions.give(test.args[3] for test in self._tests)
        for clause, test, cost in self._bounds:
            coefs, xs, total, flag = test.args
            others = [(coef, x) for coef, x in zip(coefs, xs, strict=True) if x is not cost]
            reach = span(others, -total)
            excused, guard = (definitions.new_variable(BOOLEAN) for _ in range(2))
            value = definitions.new_variable(reach)
            bound = definitions.new_variable(Domain.range(min(reach.lo, 0), max(reach.hi, 0)))
            yes = tuple(x for x in clause.args[0] if x is not flag)
            for name, args in (
                ("bool_clause_reif", (yes, clause.args[1], excused)),
                ("int_lin_eq", ((1, 1), (excused, guard), 1)),
                ("int_lin_eq", (coefs, tuple(value if x is cost else x for x in xs), total)),
                ("int_times", (guard, value, bound)),
                ("int_lin_le", ((1, -1), (bound, cost), 0)),
            ):
                definitions.add(Constraint(name, args))

    def finish(self, definitions: Definitions) -> None:
        """The tests read the costs, so they can be defined only after those."""
        for test in self._tests:
            definitions.redefine(test.args[3], test)
