"""Finding the starts of a model that keeps its tasks apart pair by pair."""

from __future__ import annotations

from collections import defaultdict
from functools import cached_property
from typing import NamedTuple

from vcbls.model.domain import BOOLEAN
from vcbls.model.model import Constraint, Var
from vcbls.model.terms import is_binary
from vcbls.structures.reading.definitions import Definitions, result_of


class Difference(NamedTuple):
    """An inequality in which only `head` gains from being larger."""

    head: Var
    others: tuple[Var, ...]


def _difference(coefs: tuple[int, ...], xs: tuple[Var, ...], sign: int) -> Difference | None:
    wide = [(coef * sign, x) for coef, x in zip(coefs, xs, strict=True) if not is_binary(x)]
    heads = [x for coef, x in wide if coef == -1]
    others = tuple(x for coef, x in wide if coef == 1)
    return Difference(heads[0], others) if len(heads) == 1 and 0 < len(others) < 4 else None


class Pairs:
    """Disjunctions of two differences: in one clause, or by a *switch* that picks the order."""

    def __init__(self, named: dict[str, list[Constraint]]) -> None:
        self.heads: list[Var] = []
        self._tests = {c.args[3]: c for c in named["int_lin_le_reif"] if 1 < len(c.args[1]) < 6}
        # What each value of a Boolean enforces: a literal, or an inequality with a big coefficient.
        self._enforced: dict[Var, list[tuple[int, Difference, tuple[Var, int] | Constraint]]]
        self._enforced = defaultdict(list)
        self._guards: set[Var] = set()
        self._named = named
        if self._tests:
            self._read_clauses(named)
            self._read_shared(named)
        for constraint in named["int_lin_le"]:
            coefs, xs, _ = constraint.args
            big = 2 < len(xs) < 8 and max(map(abs, coefs)) > 1
            if big and (difference := _difference(coefs, xs, 1)):
                for coef, x in zip(coefs, xs, strict=True):
                    if is_binary(x) and 2 * abs(coef) > difference.head.domain.size:
                        self._enforced[x].append((int(coef > 0), difference, constraint))
        self._switches = [
            var
            for var, found in self._enforced.items()
            if len(found) == 2 and found[0][0] != found[1][0] and var not in self._guards
            if self._opposed(found[0][1], found[1][1])
        ]
        single = {v for v, found in self._enforced.items() if len(found) == 1} - self._guards
        links = ("int_lin_eq", "int_lin_ne", "int_lin_le", "bool_clause") if single else ()
        for c in (c for name in links for c in named[name]):
            both = c.args[0] + c.args[1] if c.name == "bool_clause" else c.args[1]
            if len(both) == 2 and single.issuperset(both):
                self._switches += both
        self.heads += [way[1].head for var in self._switches for way in self._enforced[var]]

    @cached_property
    def _near(self) -> dict[Var, set[Var]]:
        """The variables with which each shares a short sum, as a start does with its end."""
        near = defaultdict(set)
        sums = ("int_lin_eq", "int_lin_le", "int_lin_eq_reif")
        for c in (c for name in sums for c in self._named[name]):
            wide = [x for x in c.args[1] if not is_binary(x)]
            for var in wide if len(wide) < 5 else ():
                near[var].update(wide)
        return near

    def _opposed(self, a: Difference, b: Difference) -> bool:
        """Whether each puts first the task that the other puts last."""
        return a.head is not b.head and all(
            one.head in other.others or not self._near[one.head].isdisjoint(other.others)
            for one, other in ((a, b), (b, a))
        )

    def _read_shared(self, named: dict[str, list[Constraint]]) -> None:
        """One Boolean that says both that a task comes first, and that the other does not."""
        for test in named["int_lin_le_reif"]:
            twin = self._tests.get(test.args[3], test)
            if twin is not test:
                a = _difference(test.args[0], test.args[1], 1)
                b = _difference(twin.args[0], twin.args[1], -1)
                if a and b and self._opposed(a, b):
                    self.heads += [a.head, b.head]

    def _read_clauses(self, named: dict[str, list[Constraint]]) -> None:
        tests = self._tests
        nested = {c.args[2]: c for c in named["bool_clause_reif"]}
        joined = {c.args[1]: c.args[0] for c in named["array_bool_and"]}
        clauses = [clause.args for clause in named["bool_clause"]]
        for coefs, xs, total in (c.args for c in (*named["int_lin_eq"], *named["int_lin_le"])):
            if len(xs) == 2 and coefs[0] == coefs[1] == total and xs[0] in tests and xs[1] in tests:
                clauses.append((xs, ()))  # a count of the two ways
        for coefs, xs, total in (c.args for c in named["int_lin_ne"]):
            if len(xs) == 2 and sum(coefs) == total == 0 and xs[0] in tests and xs[1] in tests:
                clauses.append((xs, ()))
        for positive, negative in clauses:
            literals = [(x, 1) for x in positive] + [(x, -1) for x in negative]
            for x, sign in literals:  # it grows
                if len(literals) > 16:
                    break
                if sign > 0 and x in nested:
                    yes, no = nested[x].args[:2]
                    literals += [(y, 1) for y in yes] + [(y, -1) for y in no]
                elif x in joined:
                    literals += [(y, sign) for y in joined[x]]
            found = [
                (difference, (x, sign))
                for x, sign in literals
                if x in tests and (difference := _difference(*tests[x].args[:2], sign))  # type: ignore[call-arg]
            ]
            if len(found) == 2 and self._opposed(found[0][0], found[1][0]):
                self.heads += [difference.head for difference, _ in found]
                self._guards.update(x for x, _ in literals)
            elif len(found) == 1:
                for x, sign in literals:
                    if x not in tests:
                        self._enforced[x].append((int(sign < 0), *found[0]))
                    elif x is not found[0][1][0]:
                        self._guards.add(x)

    def define_switches(self, definitions: Definitions, claimed: set[Var]) -> None:
        """A switch takes the value that enforces its first difference just if that holds."""
        for var in dict.fromkeys(self._switches):
            if var in claimed or any(result_of(c) is var for c in definitions.readers[var]):
                continue
            value, difference, source = self._enforced[var][0]
            if isinstance(source, Constraint):
                coefs, xs, total = source.args
                big = [k for k, c in enumerate(coefs) if 2 * abs(c) > difference.head.domain.size]
                total -= sum(max(coefs[k], 0) for k in big)
                kept = [k for k in range(len(xs)) if k not in big]
                source = definitions.new_variable(BOOLEAN), 1
                args = tuple(coefs[k] for k in kept), tuple(xs[k] for k in kept), total, source[0]
                definitions.add(Constraint("int_lin_le_reif", args))
            same = (source[1] > 0) == bool(value)
            args = ((source[0],), (), var) if same else ((), (source[0],), var)  # type: ignore[assignment]
            definitions.add(Constraint("bool_clause_reif", args))
