"""Intervals that floats stay in. They set scales and starts; no proof uses them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from math import inf
from typing import Any

from vcbls.floats.functions import Interval, apply, image
from vcbls.floats.order import Definition, Order, Solved
from vcbls.floats.system import Function, Real, Row
from vcbls.model.domain import INF
from vcbls.model.model import Var

_SWEEPS = 3
_INVERSES = {"exp": "ln", "ln": "exp", "sinh": "asinh", "asinh": "sinh"}


class Ranges(dict[Var, Interval]):
    """It starts with the floats' bounds, and knows the domains of the integers."""

    def __init__(self, bounds: Mapping[Var, Interval]) -> None:
        super().__init__(bounds)
        self._hulls: dict[int, Interval | None] = {}  # by the id of an array, if it is constant

    def __missing__(self, var: Var) -> Interval:
        lo, hi = var.domain.lo, var.domain.hi
        return -inf if lo <= -INF else float(lo), inf if hi >= INF else float(hi)

    @staticmethod
    def narrowed(order: Order, objective: Interval = (-inf, inf)) -> Ranges:
        """Those of the solutions whose objective lies in an interval."""
        system = order.system
        ranges = Ranges(system.bounds)
        if isinstance(goal := system.objective, Var) and goal.kind == "float":
            ranges.narrow(goal, objective)
        plain = [row for row in order.rows if row.guard is None and row.relation != "ne"]
        for _ in range(_SWEEPS):
            for each in order.definitions:
                ranges.narrow(each.result, ranges.image(each))
            for row in plain:
                ranges._narrow_terms(row)
            for each in reversed(order.definitions):
                if isinstance(each, Solved):
                    ranges._narrow_terms(each.row)
                else:
                    ranges._narrow_arguments(each)
        return ranges

    def image(self, definition: Definition) -> Interval:
        if isinstance(definition, Solved):
            row, result = definition
            scale = -1 / row.terms[result]
            terms = {var: scale * c for var, c in row.terms.items() if var is not result}
            return self.of_sum(terms, scale * row.constant)
        args = definition.args
        if definition.index is not None:
            if id(args) not in self._hulls:
                constants: Any = Var not in map(type, args) and args
                self._hulls[id(args)] = (min(constants), max(constants)) if constants else None
            if hull := self._hulls[id(args)]:
                return hull
        return image(definition.name, [self._of(arg) for arg in args])

    def of_sum(self, terms: Mapping[Var, float], constant: float) -> Interval:
        ends = [self._of_term(var, c) for var, c in terms.items()]
        return constant + sum(lo for lo, _ in ends), constant + sum(hi for _, hi in ends)

    def narrow(self, var: Var, to: Interval) -> None:
        """A contradiction, which rounding may have caused, is ignored. So is a NaN."""
        lo, hi = self[var]
        lo, hi = max(lo, to[0]), min(hi, to[1])
        if lo <= hi and lo < inf and hi > -inf:
            self[var] = lo, hi

    def guessed(self, var: Var, radius: float) -> Interval:
        """With an infinite end moved in."""
        lo, hi = self[var]
        if math.isinf(lo):
            lo = min(hi, 0.0) - max(radius, abs(hi) if hi < 0 else 0)
        return lo, hi if hi < inf else max(lo, 0.0) + max(radius, lo)

    def _of(self, term: Real) -> Interval:
        return self[term] if isinstance(term, Var) else (term, term)

    def _of_term(self, var: Var, factor: float) -> Interval:
        lo, hi = self[var]
        return (factor * lo, factor * hi) if factor > 0 else (factor * hi, factor * lo)

    def _narrow_terms(self, row: Row) -> None:
        for sign in (1, -1) if row.relation == "eq" else (1,):
            least = {var: self._of_term(var, sign * c)[0] for var, c in row.terms.items()}
            unbounded = [var for var, lo in least.items() if lo == -inf]
            if len(unbounded) > 1:
                continue
            room = -sign * row.constant - sum(lo for lo in least.values() if lo > -inf)
            for var in unbounded or least:
                if var.kind == "float":
                    factor = sign * row.terms[var]
                    end = (room + (0 if unbounded else least[var])) / factor
                    self.narrow(var, (-inf, end) if factor > 0 else (end, inf))

    def _narrow_arguments(self, function: Function) -> None:
        name, args, (lo, hi) = function.name, function.args, self[function.result]
        allowed = {"max": (-inf, hi), "min": (lo, inf), "abs": (-hi, hi), "sqrt": (0.0, hi * hi)}
        if name == "pow" and isinstance(power := args[1], float) and power > 0 and power % 2 == 0:
            root = float(apply("pow", max(hi, 0.0), 1 / power))
            allowed[name] = -root, root
        elif name in _INVERSES:
            allowed[name] = image(_INVERSES[name], [(lo, hi)])
        for arg in args if name in allowed else ():
            if isinstance(arg, Var):
                self.narrow(arg, allowed[name])


def usual_size(order: Order) -> float:
    """How large the model's numbers are, as a guess at that of a float without bounds."""
    system = order.system
    sizes = [abs(end) for bounds in system.bounds.values() for end in bounds]
    for row in system.rows:
        if row.terms:
            sizes.append(abs(row.constant) / min(map(abs, row.terms.values())))
    return 10 * max([1.0, *(size for size in sizes if size < 1e12)])
