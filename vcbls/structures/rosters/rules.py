"""Reading a model as rules and costs on sums over the cells."""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Container, Iterator, Sequence
from contextlib import suppress
from itertools import product
from operator import or_
from typing import Any, NamedTuple

from vcbls.model.domain import BOOLEAN, Domain
from vcbls.model.model import Constraint, Model, Term, Var
from vcbls.model.terms import domain_of, is_binary, variables_in
from vcbls.structures.reading.definitions import Definitions, compute, definable, result_of
from vcbls.structures.reading.lanes import Reader
from vcbls.structures.reading.roots import Root, costs_of, entailed
from vcbls.structures.rosters import limits
from vcbls.structures.rosters.auxiliaries import bound_auxiliaries
from vcbls.structures.rosters.cells import Cell, counted
from vcbls.structures.rosters.sums import (
    NOTHING,
    Form,
    Source,
    Sums,
    Table,
    Unreadable,
    added,
    constant,
    scaled,
    slope_of,
)

_WORK = 12  # terms that may be read, for each constraint and each variable of the model
_LEAST_WORK = 100_000
_MOST_LEFT = 0.3  # share of the constraints that may have no normal form
_ZERO, _ONE = Domain.range(0, 0), Domain.range(1, 1)


class Regular(NamedTuple):
    constraint: Constraint
    letters: list[Form]


class Rules:
    """What the model asks of each source, and the roots and costs that ask it."""

    def __init__(self, model: Model, cells: Sequence[Cell]) -> None:
        self.sums = Sums([len(cell.values[0]) for cell in cells])
        self.forms: dict[Var, Form | None] = {
            var: (source, table)
            for source, cell in zip(self.sums.cells, cells, strict=True)
            for var, table in zip(*cell, strict=True)
        }
        self.allowed: dict[Source, Table] = {}  # 1 or 0
        self.cost: dict[Source, Table] = {}
        self.regulars: list[Regular] = []
        self.roots: dict[Source, list[Root]] = defaultdict(list)
        self.priced: dict[Source, dict[Var, int]] = defaultdict(dict)
        self.left: list[Root] = []
        self.left_costs: dict[Var, int] = {}
        self.counts: dict[Var, tuple[Sequence[Term], Domain]] = {}  # of which, and what
        self._within, self._compared = functools.cache(_within), functools.cache(_compared)
        self._looked_up = functools.cache(_looked_up)
        self._most_work = _LEAST_WORK + _WORK * (len(model.constraints) + len(model.variables))
        self._patience = _MOST_LEFT * len(model.constraints)
        self.definitions = self._define(model)
        self.parts = self._parts_of_objective()
        self._read()

    def form(self, term: Term) -> Form:
        if not isinstance(term, Var):
            return constant(term)
        if term not in self.forms:
            self.forms[term] = None  # which ends a circle through a count
            try:
                self.forms[term] = self._defined(term)
            except Unreadable:
                self._lose_patience()
            if self.sums.work > self._most_work:
                raise limits.NoRoster
        if (form := self.forms[term]) is None:
            raise Unreadable
        return form

    def spell_out(self, var: Var) -> None:
        """Defines a count by tests and a sum, for a remainder that must compute it."""
        terms, values = self.counts.pop(var)
        tests = []
        for x in terms:
            if isinstance(x, Var):
                tests.append(test := self.definitions.new_variable(BOOLEAN, x))
                self.definitions.redefine(test, Constraint("set_in_reif", (x, values, test)))
        fixed = sum(x in values for x in terms if not isinstance(x, Var))
        equation = ((1,) * len(tests) + (-1,), (*tests, var), -fixed)
        self.definitions.redefine(var, Constraint("int_lin_eq", equation))

    def _define(self, model: Model) -> Definitions:
        defining = []
        for constraint in model.constraints:
            if not any(isinstance(x, Var) for x in counted(constraint)):
                continue
            with suppress(Unreadable):
                tallies, before = list(_tallies(constraint)), len(self.counts)
                for terms, values, result in tallies:
                    if isinstance(result, Var) and result not in self.forms:
                        self.counts.setdefault(result, (terms, values))
                if len(self.counts) == before + len(tallies):
                    defining.append(constraint)
        most_free, decided = len(self.sums.cells) / 4, {*self.forms, *self.counts}
        # Building the definitions takes long, so a plain count of the free variables comes first.
        reached = decided.union(*map(definable, model.constraints))
        if sum(x not in reached for x in model.variables) > most_free:
            raise limits.NoRoster
        definitions = Definitions(model, defining)
        definitions.give([*self.forms, *self.counts])
        bound_auxiliaries(definitions)
        if len(definitions.settle()) > most_free:
            raise limits.NoRoster
        return definitions

    def _parts_of_objective(self) -> set[Var]:
        """The objective, and the partial sums that it adds up."""
        goal, parts = self.definitions.model.objective, set()
        waiting = [goal] if isinstance(goal, Var) else []
        while waiting:
            definition = self.definitions.of.get(var := waiting.pop())
            if var not in parts and definition and definition.name == "int_lin_eq":
                parts.add(var)
                waiting += definition.args[1]
        return parts

    def _read(self) -> None:
        definitions = self.definitions
        reader = functools.cache(lambda: Reader(definitions))
        for var in [*definitions.of, *self.counts]:
            try:
                self._require(var, self.form(var), var.domain)
            except Unreadable:
                if var not in self.parts and not entailed(var, reader()):
                    self.left.append(var)
        merged = self._merge_pairs()
        for root in definitions.roots:
            if root in merged:
                continue
            try:
                if root.name == "vcbls_regular":
                    self.regulars.append(Regular(root, list(map(self.form, root.args[0]))))
                    continue
                for form, values in list(self._conditions(root)):
                    self._require(root, form, values)
            except Unreadable:
                self.left.append(root)
                self._lose_patience()
        weights, self.constant = costs_of(definitions)
        for var, weight in weights.items():
            try:
                source, table = self.form(var)
            except Unreadable:
                self.left_costs[var] = weight
                continue
            slope = slope_of(table) if source.terms else None
            if slope is not None and not any(inner.terms for inner, _ in source.terms):
                self.constant += weight * table[0]
                for inner, entries in source.terms:
                    self._charge(inner, scaled(entries, weight * slope))
            else:
                self._charge(source, scaled(table, weight))
                self.priced[source][var] = weight

    def _merge_pairs(self) -> set[Constraint]:
        """Many rules on the same two cells, such as forbidden successions, become one table."""
        pairs: dict[tuple[Source, Source], list[tuple[Constraint, int]]] = defaultdict(list)
        ruled_out, spelt = functools.cache(_ruled_out), functools.cache(_unless)
        for root in self.definitions.roots:
            if root.name not in ("int_lin_le", "bool_clause"):
                continue
            coefs, xs, bound = _inequality(root.args) if root.name == "bool_clause" else root.args
            if len(xs) == 2 and (a := self.forms.get(xs[0])) and (b := self.forms.get(xs[1])):
                if a[0].number > b[0].number:
                    a, b, coefs = b, a, coefs[::-1]
                if 0 <= a[0].number < b[0].number < len(self.sums.cells):
                    pairs[a[0], b[0]].append((root, ruled_out(a[1], b[1], coefs, bound)))
        merged: set[Constraint] = set()
        for (first, second), rules in pairs.items():
            if len(rules) > 2:
                digits = [(cell, tuple(range(cell.size))) for cell in (first, second)]
                source, codes = self.sums.linear(zip((second.size, 1), digits, strict=True))
                roots, masks = zip(*rules, strict=True)
                self._require(roots[0], (source, spelt(codes, functools.reduce(or_, masks))), _ONE)
                self.roots[source] += roots
                merged.update(roots)
        return merged

    def _lose_patience(self) -> None:
        self._patience -= 1
        if self._patience < 0:
            raise limits.NoRoster

    def _charge(self, source: Source, table: Table) -> None:
        if source is NOTHING:
            self.constant += table[0]
        else:
            self.cost[source] = added(self.cost[source], table) if source in self.cost else table

    def _require(self, root: Root, form: Form, values: Domain) -> None:
        source, allowed = form[0], self._within(form[1], values)
        if all(allowed):
            return
        if source in self.allowed:
            allowed = tuple(map(min, allowed, self.allowed[source]))
        if not any(allowed):
            raise limits.NoRoster
        self.allowed[source] = allowed
        self.roots[source].append(root)

    def _conditions(self, root: Constraint) -> Iterator[tuple[Form, Domain]]:
        """Forms, and the values that they must keep to."""
        name, args = root.name, root.args
        if name in ("int_lin_le", "int_lin_eq", "int_lin_ne", "bool_clause"):
            yield self._truth(name, args), _ONE
        elif name == "vcbls_table":
            rows = set(zip(*[iter(args[1])] * len(args[0]), strict=True))
            yield self.sums.joint(list(map(self.form, args[0])), lambda row: int(row in rows)), _ONE
        elif name.startswith("vcbls_") and not name.endswith("_reif"):
            for terms, values, result in _tallies(root):
                count = self._count(terms, values)
                if isinstance(result, Domain):
                    yield count, result
                else:
                    yield self.sums.linear([(1, count), (-1, self.form(result))]), _ZERO
        elif (given := result_of(root)) is not None:  # a function whose result is given
            fresh = Var(-1, "", "int", BOOLEAN)
            place = 0 if name in ("array_int_maximum", "array_int_minimum") else len(args) - 1
            function = Constraint(name, (*args[:place], fresh, *args[place + 1 :]))
            outcome = self._function(function, fresh)
            yield self.sums.linear([(1, outcome), (-1, self.form(given))]), _ZERO
        else:
            raise Unreadable

    def _defined(self, var: Var) -> Form:
        if var in self.counts:
            return self._count(*self.counts[var])
        if var not in self.definitions.of:
            raise Unreadable
        return self._function(self.definitions.of[var], var)

    def _function(self, definition: Constraint, var: Var) -> Form:
        name, args = definition.name, definition.args
        if name == "int_lin_eq":
            own = args[0][args[1].index(var)]
            pairs = zip(*args[:2], strict=True)
            terms = [(-own * coef, self.form(x)) for coef, x in pairs if x is not var]
            return self.sums.linear(terms, own * args[2])
        if name.startswith(("int_lin", "bool_clause")):
            return self._truth(name.removesuffix("_reif"), args)
        if name == "array_int_element":
            source, table = self.form(args[0])
            return source, self._looked_up(table, args[1])
        if name in ("array_bool_and", "array_int_minimum", "array_int_maximum"):
            xs = args[name != "array_bool_and"]
            if all(map(is_binary, xs)):
                needed = 1 if name == "array_int_maximum" else len(xs)
                return self._truth("int_lin_le", ((-1,) * len(xs), xs, -needed))
        inputs = [x for x in variables_in(args) if x is not var]
        if not inputs:
            raise Unreadable
        indices = [x.index for x in inputs]

        def outcome(values: Table) -> int:
            return compute(definition, var, dict(zip(indices, values, strict=True)))  # type: ignore[arg-type]

        if name == "int_pow" and isinstance(args[1], Var):  # its table might be huge
            raise Unreadable
        if name == "array_int_maximum" and len(inputs) == 1 and len(args[1]) > 1:
            source, table = self.form(inputs[0])
            floor = max((x for x in args[1] if not isinstance(x, Var)), default=min(table))
            return source, tuple([entry if entry > floor else floor for entry in table])
        return self.sums.joint(list(map(self.form, inputs)), outcome)

    def _truth(self, name: str, args: Sequence[Any]) -> Form:
        if name == "bool_clause":
            name, args = "int_lin_le", _inequality(args)
        if args[0] == (1,):
            source, table = self.form(args[1][0])
        else:
            source, table = self.sums.linear(zip(args[0], map(self.form, args[1]), strict=True))
        return source, self._compared(table, name, args[2])

    def _count(self, terms: Sequence[Term], values: Domain) -> Form:
        forms = map(self.form, terms)
        return self.sums.linear([(1, (s, self._within(table, values))) for s, table in forms])


def _tallies(constraint: Constraint) -> Iterator[tuple[Sequence[Term], Domain, Term | Domain]]:
    """The counts that a global states: among which terms, of which values, and the result."""
    args = constraint.args
    match constraint.name:
        case "vcbls_count" if not isinstance(args[1], Var):
            yield args[0], domain_of(args[1]), args[2]
        case "vcbls_among":
            yield args[1], args[2], args[0]
        case "vcbls_global_cardinality" if len(set(args[1])) == len(args[1]):
            for value, result in zip(args[1], args[2], strict=True):
                yield args[0], domain_of(value), result
        case "vcbls_global_cardinality_low_up":
            for value, lo, hi in zip(*args[1:], strict=True):
                yield args[0], domain_of(value), Domain.range(lo, hi)
        case "vcbls_all_different" | "vcbls_all_different_except":
            values = Domain.merge(span for x in args[0] for span in domain_of(x).intervals)
            if values.size > limits.MOST_OPTIONS:
                raise Unreadable
            for value in values - args[1] if len(args) > 1 else values:
                yield args[0], domain_of(value), BOOLEAN
        case _:
            raise Unreadable


def _inequality(clause: Sequence[Any]) -> tuple[Table, tuple[Term, ...], int]:
    positive, negative = clause[:2]
    return (-1,) * len(positive) + (1,) * len(negative), positive + negative, len(negative) - 1


def _ruled_out(first: Table, second: Table, coefs: Table, bound: int) -> int:
    """A bit for each pair of options that breaks an inequality."""
    pairs = enumerate(product(first, second))
    return sum(1 << k for k, (a, b) in pairs if coefs[0] * a + coefs[1] * b > bound)


def _unless(codes: Table, mask: int) -> Table:
    return tuple([1 - (mask >> code & 1) for code in codes])


def _within(table: Table, values: Container[int]) -> Table:
    return tuple([int(entry in values) for entry in table])


def _compared(table: Table, name: str, bound: int) -> Table:
    if name == "int_lin_le":
        return tuple([int(entry <= bound) for entry in table])
    return tuple([int((entry == bound) == (name == "int_lin_eq")) for entry in table])


def _looked_up(table: Table, array: Table) -> Table:
    """An index out of range is ruled out by its own domain."""
    return tuple([array[min(max(entry, 1), len(array)) - 1] for entry in table])
