"""Which floats are free, and in what order the others follow from them and from the integers."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

from vcbls.floats.functions import apply
from vcbls.floats.system import Function, Row, System, total
from vcbls.model.model import Var
from vcbls.model.reals import tolerance

_SMALLEST = 1e-300  # MiniZinc cannot read a denormal number


class Solved(NamedTuple):
    """An equation, solved for its `result`."""

    row: Row
    result: Var


Definition: TypeAlias = Solved | Function


class Order:
    """It adds variables and rows to the system, where functions depend on each other in a cycle."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.free: list[Var] = []
        self.definitions: list[Definition] = []
        self._function_of = {each.result: each for each in system.functions}
        self._open = {var for var in system.bounds if var not in system.known}
        # A *group* is an equation, or the functions that share their arguments.
        self._missing: dict[Any, int] = {}
        self._waiting: dict[Var, list[Any]] = defaultdict(list)
        self._sharing: dict[int, list[Function]] = defaultdict(list)
        self._ready: deque[Any] = deque()
        self._sort()
        solved = {each.row for each in self.definitions if isinstance(each, Solved)}
        self.rows = [row for row in system.rows if row not in solved]
        """Those that define nothing."""

    @cached_property
    def varying(self) -> set[Var]:
        """The free floats, and those that depend on them."""
        found = set(self.free)
        tainted: dict[int, bool] = {}  # by the id of the arguments
        for each in self.definitions:
            inputs = each.row.terms if isinstance(each, Solved) else each.args
            if id(inputs) not in tainted:
                tainted[id(inputs)] = not found.isdisjoint(inputs)
            if tainted[id(inputs)]:
                found.add(each.result)
        return found

    def complete(self, values: list[Any]) -> bool:
        """Computes the defined floats afresh, in place, and says whether all of them are defined.

        `values` has those of the integers and the free floats. Others that it has are ignored.
        """
        system, defined = self.system, True
        values += [0.0] * (len(system.variables) - len(values))
        for var, constant in system.known.items():
            if var.kind == "float":
                values[var.index] = constant
        for each in self.definitions:
            value, leeway = _value(each, values)
            if not math.isfinite(value):
                value, defined = 0.0, False
            lo, hi = system.bounds[each.result]
            nearest = min(max(value, lo), hi)
            # So rounding neither shows as a value outside a domain, nor makes a root undefined.
            if abs(nearest - value) <= leeway / 2:
                value = nearest
            values[each.result.index] = value if abs(value) > _SMALLEST else 0.0
        self.settle_guards(values)
        return defined

    def settle_guards(self, values: list[Any]) -> None:
        for guard, row in self.system.lenient.items():
            values[guard.index] = int(row.holds(values))

    def _sort(self) -> None:
        system = self.system
        for each in system.functions:
            if id(each.args) not in self._sharing:
                self._watch(id(each.args), each.args, 0)
            self._sharing[id(each.args)].append(each)
        for row in system.rows:
            if row.relation == "eq" and row.guard is None:
                self._watch(row, row.terms, 1)
        hinted = {system.objective, *(row.hint for row in system.rows)}

        def reluctance(var: Var) -> tuple[bool | int, ...]:
            unbounded = not all(map(math.isfinite, system.bounds[var]))
            return (
                var in self._function_of,
                var in hinted,
                var.kind == "float",
                unbounded,
                var.index,
            )

        self._follow()
        for var in sorted(self._open, key=reluctance):
            if var in self._open:
                self.free.append(var)
                self._close(var)
                self._follow()

    def _watch(self, group: Any, inputs: Any, spare: int) -> None:
        """It is ready once no more than `spare` of its inputs are open."""
        missing = self._open.intersection(inputs)
        self._missing[group] = len(missing) - spare
        for var in missing:
            self._waiting[var].append(group)
        if len(missing) == spare:
            self._ready.append(group)

    def _close(self, var: Var) -> None:
        self._open.remove(var)
        for group in self._waiting.pop(var, ()):
            self._missing[group] -= 1
            if not self._missing[group]:
                self._ready.append(group)

    def _follow(self) -> None:
        while self._ready:
            group = self._ready.popleft()
            if isinstance(group, Row):
                var = next((var for var in group.terms if var in self._open), None)
                if var is not None and var not in self._function_of and _may_define(group, var):
                    self.definitions.append(Solved(group, var))
                    self._close(var)
                continue
            for each in self._sharing[group]:
                if each.result in self._open:
                    self._close(each.result)
                else:
                    each.result = self.system.stand_in(each.result, each.source)
                self.definitions.append(each)


def _may_define(row: Row, var: Var) -> bool:
    """In a relaxation, an integer must come out whole when the free ones are."""
    if var.kind == "float":
        return True
    whole = all(x.kind != "float" for x in row.terms) and abs(row.terms[var]) == 1
    return whole and (row.hint is var or len(row.terms) <= 2)


def _value(definition: Definition, values: Sequence[Any]) -> tuple[float, float]:
    """And how far it may be off while its constraint holds."""
    if isinstance(definition, Solved):
        row, result = definition
        terms = [c * values[var.index] for var, c in row.terms.items() if var is not result]
        terms.append(row.constant)
        factor = row.terms[result]
        return -total(terms) / factor, tolerance(max(map(abs, terms))) / max(abs(factor), 1)
    args = definition.args
    if definition.index is not None:
        place = values[definition.index.index]
        args = (args[place - 1] if 1 <= place <= len(args) else math.nan,)
    numbers = [values[arg.index] if isinstance(arg, Var) else arg for arg in args]
    value = numbers[0] if definition.index else float(apply(definition.name, *numbers))
    return value, tolerance(abs(value))
