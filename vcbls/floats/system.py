"""The float constraints of a model in two forms: linear rows, and functions."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from vcbls.constraints.catalogue import FLOAT_PREDICATES
from vcbls.floats.functions import EVERYTHING, Interval, domain
from vcbls.model.domain import UNBOUNDED, Domain
from vcbls.model.model import INTRODUCED, Constraint, Kind, Model, Term, Var
from vcbls.model.reals import close, tolerance
from vcbls.model.terms import domain_of, variables_in

Real: TypeAlias = Var | float
Source: TypeAlias = Constraint | Var
"""The constraint that something stems from, or the variable whose domain it keeps."""


@dataclass(slots=True, eq=False)
class Row:
    """`terms + constant` stands in a relation to 0, or does so exactly if the `guard` is true."""

    terms: dict[Var, float]  # of integers and floats; no coefficient is 0
    constant: float
    relation: str  # eq, ne, le or lt
    source: Source
    guard: Var | None = None
    hint: Var | None = None  # the variable that it should define
    size: float = 0.0  # of the largest number that went into the constant

    def holds(self, values: Sequence[Any]) -> bool:
        terms = [self.constant, *(c * values[var.index] for var, c in self.terms.items())]
        value = total(terms)
        if abs(value) <= tolerance(max(map(abs, terms))):
            return self.relation in ("eq", "le")
        return self.relation == "ne" or (value < 0 and self.relation != "eq")


@dataclass(slots=True, eq=False)
class Function:
    name: str  # one of `functions`, or "element"
    args: tuple[Real, ...]
    result: Var  # of no other function
    source: Source
    index: Var | None = None  # of an element, counted from 1


class System:
    """An assignment has a value for each of its `variables`, which begin with the model's."""

    def __init__(self, variables: Sequence[Var], objective: Term) -> None:
        self.variables, self.objective = list(variables), objective
        self.bounds: dict[Var, Interval] = {}  # of the floats, as demanded
        self.known: dict[Var, float] = {}  # what has been replaced by its value
        self.rows: list[Row] = []
        self.functions: list[Function] = []
        self.others: list[Constraint] = []  # those on integers and sets
        self.lenient: dict[Var, Row] = {}
        """Guards that may as well be true, so that a false one asks nothing of its row."""
        self._results: set[Var] = set()
        # By id, an array that elements may share, and the same with what is known filled in.
        self._arrays: dict[int, tuple[Sequence[Real], tuple[Real, ...]]] = {}

    @staticmethod
    def of(model: Model) -> System:
        system = System(model.variables, model.objective)
        floats = [var for var in model.variables if var.kind == "float"]
        for var in floats:
            system.bounds[var] = var.reals.lo, var.reals.hi
            if var.reals.lo == var.reals.hi:
                system.known[var] = var.reals.lo
        for constraint in model.constraints:
            if constraint.name in FLOAT_PREDICATES:
                system._read(constraint)
            else:
                system.others.append(constraint)
        for var in floats:
            if len(var.reals.intervals) != 1:
                system._choose_interval(var)
        system._find_lenient()
        return system

    def given(self, known: Mapping[Var, float], values: Sequence[Any]) -> System:
        """What is left once the `known` variables, every index among them, have their values.

        A row whose guard is unknown is left out. A disequality keeps the side that `values` are on.
        """
        left = System(self.variables, self.objective)
        left.known = self.known | dict(known)
        left.bounds = dict(self.bounds)
        for row in self.rows:
            terms, constant, relation = row.terms, row.constant, row.relation
            if row.guard is not None and not known.get(row.guard):
                if row.guard not in known or row.guard in self.lenient:
                    continue
                terms, constant, relation = _negated(terms, constant, relation)
            if relation == "ne":
                if sum(c * values[var.index] for var, c in terms.items()) + constant > 0:
                    terms, constant, _ = _negated(terms, constant, "le")
                relation = "lt"
            left.add_row(terms.items(), constant, relation, row.source, hint=row.hint)
        for each in self.functions:
            if each.result in known:
                continue
            if each.index is not None:
                place = min(max(int(known[each.index]), 1), len(each.args))
                left._equate(each.args[place - 1], each.result, each.source)
            else:
                left.add_function(each.name, each.args, each.result, each.source)
        return left

    def uses(self) -> Counter[Var]:
        """How many rows and functions each variable is in, other than as a result."""
        counts = Counter(var for row in self.rows for var in row.terms)
        arrays = Counter(id(each.args) for each in self.functions)
        for args in {id(each.args): each.args for each in self.functions}.values():
            for arg in args:
                if isinstance(arg, Var):
                    counts[arg] += arrays[id(args)]
        return counts

    def fresh(self, kind: Kind = "float", values: Domain = UNBOUNDED) -> Var:
        index = len(self.variables)
        self.variables.append(var := Var(index, f"{INTRODUCED}float_{index}", kind, values, True))
        if kind == "float":
            self.bounds[var] = EVERYTHING
        return var

    def add_row(
        self,
        terms: Iterable[tuple[Real, float]],
        constant: float,
        relation: str,
        source: Source,
        guard: Term = 1,
        hint: Var | None = None,
    ) -> None:
        merged: dict[Var, float] = {}
        constants = [constant]
        for term, factor in terms:
            if isinstance(term, Var) and term not in self.known:
                merged[term] = merged.get(term, 0.0) + factor
            else:
                constants.append(factor * self._value(term))  # type: ignore[operator]
        merged = {var: factor for var, factor in merged.items() if factor}
        constant, size = total(constants), max(map(abs, constants))
        if isinstance(guard, Var):
            self.rows.append(Row(merged, constant, relation, source, guard, None, size))
            return
        if not guard:
            merged, constant, relation = _negated(merged, constant, relation)
        if relation == "le" and len(merged) == 1 and size <= max(100 * abs(constant), 1):
            [(var, factor)] = merged.items()
            end = -constant / factor
            bound = (-math.inf, end) if factor > 0 else (end, math.inf)
            if var.kind == "float" and self._narrow(var, bound):
                return
        self.rows.append(Row(merged, constant, relation, source, None, hint, size))

    def add_function(
        self, name: str, args: Sequence[Real], result: Real, source: Source, index: Term = 0
    ) -> None:
        if name == "element":
            if id(args) not in self._arrays:
                plain = set(map(type, args)) == {float}
                self._arrays[id(args)] = args, tuple(args if plain else map(self._value, args))
            args = self._arrays[id(args)][1]
            if not 1 <= domain_of(index).lo <= domain_of(index).hi <= len(args):
                self.others.append(stemming(source, "set_in", index, Domain.range(1, len(args))))
            if not isinstance(index, Var) or not args:
                if isinstance(index, int) and 1 <= index <= len(args):
                    self._equate(args[index - 1], result, source)
                return
        else:
            args = tuple(map(self._value, args))
        if name == "times" and isinstance(args[0], float):
            args = args[::-1]
        if name in ("times", "div") and isinstance(factor := args[1], float):
            if name == "times":
                self._equate(args[0], result, source, factor)
                return
            if factor and math.isfinite(1 / factor):
                self._equate(args[0], result, source, 1 / factor)
                return
        if name == "times" and args[0] is args[1]:
            name, args = "pow", (args[0], 2.0)
        if isinstance(args[0], Var):
            self._narrow(args[0], domain(name, args))
        if not isinstance(result, Var) or result in self.known or result in self._results:
            result = self.stand_in(result, source)
        self._results.add(result)
        place = index if isinstance(index, Var) else None
        self.functions.append(Function(name, tuple(args), result, source, place))

    def stand_in(self, result: Real, source: Source) -> Var:
        """A new variable that must equal a result which a function cannot define."""
        var = self.fresh()
        self.add_row([(var, 1.0), (result, -1.0)], 0.0, "eq", source)
        return var

    def _read(self, constraint: Constraint) -> None:
        name, args, guard = constraint.name, constraint.args, 1
        if name.endswith("_reif"):
            name, args, guard = name.removesuffix("_reif"), args[:-1], args[-1]
        last, hint = name.rpartition("_")[2], constraint.defines
        if name.startswith("float_lin_"):
            terms = zip(args[1], args[0], strict=True)
            self.add_row(terms, -args[2], last, constraint, guard, hint)
        elif last in ("eq", "ne", "le", "lt"):
            self.add_row(zip(args, (1.0, -1.0), strict=True), 0.0, last, constraint, guard, hint)
        elif name == "int2float":
            self._equate(args[0], args[1], constraint)
        elif last == "plus":
            terms = zip(args, (1.0, 1.0, -1.0), strict=True)
            self.add_row(terms, 0.0, "eq", constraint, hint=hint)
        elif last == "in":
            self.add_row([(args[0], -1.0)], args[1], "le", constraint)
            self.add_row([(args[0], 1.0)], -args[2], "le", constraint)
        elif last == "element":
            self.add_function(last, args[1], args[2], constraint, args[0])
        elif last in ("minimum", "maximum"):
            self.add_function(last[:3], args[1], args[0], constraint)
        else:
            self.add_function(last, args[:-1], args[-1], constraint)

    def _find_lenient(self) -> None:
        guards = Counter(row.guard for row in self.rows if row.guard is not None)
        if not guards:
            return
        read: set[object] = {self.objective, *self.uses(), *(f.index for f in self.functions)}
        for each in self.others:
            clause = each.name == "bool_clause" or (each.name, each.args[-1]) == (
                "array_bool_or",
                1,
            )
            read.update(variables_in(each.args[1:] if clause else each.args))
        for row in self.rows:
            if row.guard is not None and guards[row.guard] == 1 and row.guard not in read:
                self.lenient[row.guard] = row

    def _choose_interval(self, var: Var) -> None:
        """Which interval of its domain a variable is in becomes an integer decision."""
        intervals = var.reals.intervals
        choice = self.fresh("int", Domain.range(1, len(intervals)))
        if intervals and all(lo == hi for lo, hi in intervals):
            self.add_function("element", [lo for lo, _ in intervals], var, var, choice)
            return
        for number, ends in enumerate(intervals, 1):
            chosen = self.fresh("bool", Domain.range(0, 1))
            self.others.append(Constraint("int_eq_reif", (choice, number, chosen), chosen))
            for sign, end in zip((-1.0, 1.0), ends, strict=True):
                if math.isfinite(end):
                    within = self.fresh("bool", Domain.range(0, 1))
                    self.add_row([(var, sign)], -sign * end, "le", var, within)
                    self.others.append(Constraint("bool_clause", ((within,), (chosen,))))

    def _equate(self, term: Real, result: Real, source: Source, factor: float = 1.0) -> None:
        hint = result if isinstance(result, Var) else None
        self.add_row([(term, factor), (result, -1.0)], 0.0, "eq", source, hint=hint)

    def _value(self, term: Real) -> Real:
        return self.known.get(term, term) if isinstance(term, Var) else float(term)

    def _narrow(self, var: Var, bound: Interval) -> bool:
        """Refuses to leave no value."""
        lo, hi = self.bounds[var]
        lo, hi = max(lo, bound[0]), min(hi, bound[1])
        if lo > hi and not close(lo, hi):
            return False
        self.bounds[var] = min(lo, hi), hi
        return True


def total(terms: Sequence[float]) -> float:
    """Their sum, which is 0 if all that is left is rounding: 0.1 + 0.2 - 0.3 is no divisor."""
    try:
        value = math.fsum(terms)
    except (OverflowError, ValueError):
        return math.nan
    return 0.0 if abs(value) < 4e-16 * max(map(abs, terms), default=0.0) else value


def _negated(
    terms: dict[Var, float], constant: float, relation: str
) -> tuple[dict[Var, float], float, str]:
    if relation in ("eq", "ne"):
        return terms, constant, "ne" if relation == "eq" else "eq"
    return {var: -c for var, c in terms.items()}, -constant, "lt" if relation == "le" else "le"


def stemming(source: Source, name: str, *args: Any) -> Constraint:
    if isinstance(source, Var):
        return Constraint(name, args)
    return source.rewritten(name, args, None)
