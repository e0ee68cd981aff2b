"""A model of integers alone, in which each float is a count of some unit.

It steers every search of the integers. Its floats are never printed: `Order.complete` computes
them again. Only if nothing in it was rounded does a proof about it hold of the model.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from vcbls.errors import VcblsError
from vcbls.floats.curves import Curves, one_table
from vcbls.floats.fixed import EXACT, Fixed, FixedPoint, Unit
from vcbls.floats.forms import Form, Table
from vcbls.floats.functions import EVERYTHING, Interval, apply, image
from vcbls.floats.grids import grids
from vcbls.floats.order import Definition, Order, Solved
from vcbls.floats.ranges import Ranges, usual_size
from vcbls.floats.system import Function, Real, Source, stemming
from vcbls.model.domain import INF, UNBOUNDED, Domain
from vcbls.model.model import Model, Output, Term, Value, Var
from vcbls.model.reals import RELATIVE, tolerance
from vcbls.model.terms import domain_of

_SHORT, _DEEP = 3, 20  # a sum with more terms, or of more sums, is not copied into its readers
_OUTLIER = 1e4  # an entry that passes the limits of its element by this factor is moved in


class Precision(NamedTuple):
    bits: int = 28  # of a sum that has to be rounded; with so few, the kernels work in 32
    digits: int = 4  # of a free float
    leeway: int = 0  # 1 lets each row be off by its error; -1 has it hold with that to spare


class Surrogate:
    def __init__(
        self,
        model: Model,
        order: Order,
        precision: Precision,
        objective: Interval = EVERYTHING,
    ) -> None:
        """Units are chosen for the solutions whose objective lies in the interval."""
        system = order.system
        self.order, self.precision = order, precision
        self.exact = not order.free
        """Whether it has the same solutions as the model, in the same order of cost."""
        self.objective = Fixed(model.objective, Unit(1.0), 0.0, False)
        self._offset = 0.0  # of the objective
        self._system, self._ranges = system, Ranges.narrowed(order, objective)
        self._images = Ranges({})  # what is known of each float without a row
        self._uses = system.uses()
        self._forms: dict[Var, Form] = {var: Form.of(c) for var, c in system.known.items()}
        self._arrays: dict[object, Any] = {}  # by its id, what the elements on one array share
        self._source: Source | None = None
        radius = usual_size(order)
        self._grids = grids(order, self._ranges, radius, precision.digits)
        self.model = self._integers(model)
        self._point = FixedPoint(self.model, precision.bits, min(radius, 1e9))
        self._curves = Curves(self._point, sum(f.index is None for f in system.functions))
        try:
            with np.errstate(all="ignore"):
                self._restate(order)
        except (OverflowError, ValueError, ZeroDivisionError):
            line = getattr(self._source, "line", 0)
            raise VcblsError(
                f"{self._source} (FlatZinc line {line}) may pass the range of double precision; "
                "give its variables smaller domains"
            ) from None

    @property
    def curved(self) -> bool:
        """Whether it approximates a function, which is a larger error than any rounding."""
        return self._curves.used

    def values(self, solution: Sequence[Value]) -> list[Any]:
        """The integers and the free floats of an assignment to it, for `Order.complete`."""
        values: list[Any] = list(solution[: len(self._system.variables)])
        for var, step in self._grids.items():
            lo, hi = self._system.bounds[var]
            values[var.index] = min(max(float(values[var.index] * step), lo), hi)
        return values

    def start(self, known: Mapping[Var, Any]) -> dict[Var, Value]:
        """What it can take of an assignment to the model."""
        start = {var: value for var, value in known.items() if var.kind != "float"}
        for var in self._grids.keys() & known.keys():
            own = self.model.variables[var.index]
            start[own] = own.domain.nearest(round(known[var] / self._grids[var]))
        return start

    def objective_of(self, units: int) -> float:
        if (grain := self.objective.unit.grain) is None:
            return units
        return float(units * grain) + self._offset

    def _integers(self, model: Model) -> Model:
        """Each variable keeps its place. A float that is not free is there as a 0."""
        variables = list(self._system.variables)
        for var in self._system.bounds:
            values = Domain.range(0, 0)
            if step := self._grids.get(var):
                lo, hi = (end / float(step) for end in self._ranges[var])
                first, last = math.ceil(lo - 1e-6), math.floor(hi + 1e-6)
                values = Domain.range(min(first, last), max(first, last))
            own = variables[var.index] = Var(
                var.index, var.name, "int", values, var.introduced, var.label
            )
            if step:
                size = float(step)
                self._forms[var] = Form({own: size}, 0.0, step, size, size / 2, True)
                self._images[var] = self._system.bounds[var]
        # Solutions count as different if any integer that a shown float may follow from differs.
        outputs = [output for output in model.outputs if output.kind != "float"]
        if len(outputs) < len(model.outputs):
            read = {*self._uses, *self._grids, *(f.index for f in self._system.functions)}
            terms = tuple(variables[var.index] for var in self._system.variables if var in read)
            outputs.append(Output("", "int", terms, None))

        def own_of(array: Iterable[Var]) -> tuple[Var, ...]:
            kept = (var for var in array if var.kind != "float" or var in self._grids)
            return tuple(variables[var.index] for var in kept)

        return replace(
            model,
            variables=variables,
            constraints=list(self._system.others),
            outputs=outputs,
            arrays=list(filter(None, map(own_of, model.arrays))),
            warm_start={},
            views={},
        )

    def _restate(self, order: Order) -> None:
        goal = self._system.objective
        for each in order.definitions:
            self._stem_from(each.row.source if isinstance(each, Solved) else each.source)
            self._define(each, each.result is goal)
        for row in order.rows:
            self._stem_from(row.source)
            form = Form.sum((c, self._form(var)) for var, c in row.terms.items())
            self._relate(form, row.constant, row.relation, row.guard, row.size)
        if isinstance(goal, Var) and goal.kind == "float":
            form = self._forms[goal]
            self._offset, form = form.constant, replace(form, constant=0.0)
            unit = self._point.unit([form], self.precision.bits)
            self.objective = self._fixed(form, unit)
            self.model.objective = self.objective.term

    def _stem_from(self, source: Source) -> None:
        self._source, self._point.arithmetic.line = source, getattr(source, "line", 0)

    def _define(self, definition: Definition, is_objective: bool) -> None:
        var = definition.result
        if isinstance(definition, Solved):
            terms, scale = definition.row.terms, -1 / definition.row.terms[var]
            parts = [(scale * c, self._form(x)) for x, c in terms.items() if x is not var]
            form = Form.sum([*parts, (scale, Form.of(definition.row.constant))])
        else:
            form = self._function(definition)
        (lo, hi), (least, most) = self._system.bounds[var], self._images.image(definition)
        leeway = RELATIVE * max([abs(end) for end in (least, most) if math.isfinite(end)] or [0])
        ends = [(-1, lo)] * (lo > least + leeway) + [(1, hi)] * (hi < most - leeway)
        readers = self._uses[var] + bool(ends) * (self._uses[var] > 0)
        if form.depth > _DEEP or (len(form.terms) > _SHORT and readers > 1 and not is_objective):
            form = self._point.confined(self._fixed(form), self._ranges[var]).form()
        self._forms[var], self._images[var] = form, (max(lo, least), min(hi, most))
        for sign, end in ends:
            self._relate(Form.sum([(sign, form)]), -sign * end, "le")

    def _form(self, term: Real) -> Form:
        if not isinstance(term, Var):
            return Form.of(term)
        return self._forms[term] if term.kind == "float" else Form({term: 1.0}, 0, Fraction(1), 1)

    def _fixed(self, form: Form, unit: Unit | None = None) -> Fixed:
        return self._noted(self._point.fixed(form, unit))

    def _noted(self, value: Fixed) -> Fixed:
        self.exact &= value.unit.grain is not None
        return value

    def _function(self, function: Function) -> Form:
        name, limits = function.name, self._ranges[function.result]
        if function.index is not None:
            return self._element(function.index, function.args, limits)
        args = [self._form(arg) for arg in function.args]
        power = function.args[1] if name == "pow" else None
        polynomial = name in ("times", "min", "max", "abs") or power in (0, 1, 2, 3, 4)
        # Of a table that has to be rounded anyway, another table loses less than arithmetic.
        if not polynomial or (one_table(args) and any(arg.grain is None for arg in args)):
            self.exact = False
            if form := self._curves.tabulated(partial(apply, name), args, limits):
                return form
        if polynomial:
            return self._noted(self._polynomial(name, args, limits)).form()
        return self._curve(name, args, limits)

    def _polynomial(self, name: str, args: list[Form], limits: Interval) -> Fixed:
        point, arithmetic = self._point, self._point.arithmetic
        if name == "times":
            return point.confined(point.times(*map(self._fixed, args)), limits)
        if name == "pow":
            base, power = self._fixed(args[0]), int(args[1].constant)
            value = base if power else self._fixed(Form.of(1.0))
            for factors in range(2, power + 1):
                last = limits if factors == power else EVERYTHING
                value = point.confined(point.times(value, base), last)
            return value
        unit = point.unit(args)
        values = [self._fixed(arg, unit) for arg in args]
        terms = [value.term for value in values]
        if name == "abs":
            return values[0]._replace(term=arithmetic.distance(terms[0], 0))
        return _one_of(values, (arithmetic.most if name == "max" else arithmetic.least)(terms))

    def _curve(self, name: str, args: list[Form], limits: Interval) -> Form:
        point, curves = self._point, self._curves
        if len(args) == 1:
            return curves.approximated(partial(apply, name), args[0], limits)
        a, b = args
        if not b.terms:
            return curves.approximated(lambda x: apply(name, x, b.constant), a, limits)
        if name == "div":
            quotient = point.divided(point.fixed(a), point.fixed(b), limits)
            return point.confined(quotient, limits).form()
        if not a.terms:
            return curves.approximated(partial(apply, name, a.constant), b, limits)
        logarithm = curves.approximated(partial(apply, "ln"), a, EVERYTHING)
        exponent = point.times(point.fixed(logarithm), point.fixed(b))
        exponent = point.confined(exponent, image("ln", [(max(limits[0], 0), max(limits[1], 0))]))
        return curves.approximated(partial(apply, "exp"), exponent.form(), limits)

    def _element(self, index: Var, array: tuple[Real, ...], limits: Interval) -> Form:
        if id(array) not in self._arrays:
            if Var in map(type, array):
                forms = [self._form(entry) for entry in array]
                unit = self._point.unit(forms)
                values = [self._fixed(form, unit) for form in forms]
                domains = [domain_of(value.term) for value in values]
                ends = min(d.lo for d in domains), max(d.hi for d in domains)
                self._arrays[id(array)] = _one_of(values, 0), tuple(v.term for v in values), ends
            else:
                self._arrays[id(array)] = Table(np.array(array))
        shared = self._arrays[id(array)]
        if not isinstance(shared, Table):
            value, terms, ends = shared
            return value._replace(term=self._point.arithmetic.element(index, terms, *ends)).form()
        size, reach = max(-shared.lo, shared.hi), _OUTLIER * max(map(abs, limits))
        if size > reach > 0 and (shared.grain is None or size > shared.grain * 2**EXACT):
            if (id(array), reach) not in self._arrays:
                self._arrays[id(array), reach] = Table(shared.values.clip(-reach, reach))
            self.exact, shared = False, self._arrays[id(array), reach]
        form = self._curves.lookup(index, 1, shared)
        form.grain = shared.grain
        return Form.sum([(1.0, form)])

    def _relate(
        self, form: Form, constant: float, relation: str, guard: Var | None = None, size: float = 0
    ) -> None:
        """Demands that `form + constant` stands in the relation to 0, or defines the guard so."""
        point, leeway = self._point, self.precision.leeway
        size = max(size, abs(constant), abs(form.constant))
        constant, form = constant + form.constant, replace(form, constant=0.0)
        unit = point.unit([form])
        bare = guard is None and relation == "le"
        terms, error = point.counted(form, unit, upwards=bare and not leeway)
        if relation in ("eq", "ne"):
            band = 0.499 * unit.size if unit.aligned and leeway < 1 else error
        elif bare:
            band = leeway * error
        else:
            band = error if leeway or not form.gridded else 0.0
        # Sums that are this close to the constant count as equal to it, as they do for the checker.
        equal = RELATIVE * size if guard is None and relation in ("le", "eq") else tolerance(size)
        lo = math.ceil(_within_reach((-constant - band - equal) / unit.size))
        hi = math.floor(_within_reach((-constant + band + equal) / unit.size))
        if unit.grain is None:
            self.exact = False
        elif self.exact:
            miss = abs(math.remainder(constant, unit.size)) if terms else abs(constant)
            tie, clear = miss <= RELATIVE * size / 100, 4 * tolerance(size)
            self.exact = miss > clear or (tie and (unit.size > clear or not terms))
        allowed = {
            "le": Domain.range(-INF, hi),
            "lt": Domain.range(-INF, lo - 1),
            "eq": Domain.range(lo, hi),
            "ne": UNBOUNDED - Domain.range(lo, hi),
        }
        self._post(terms, allowed[relation], guard)

    def _post(self, terms: list[tuple[int, Term]], allowed: Domain, guard: Var | None) -> None:
        factors, variables = (tuple(each[k] for each in terms if each[0]) for k in (0, 1))
        missing = UNBOUNDED - allowed
        args: tuple[Any, ...]
        if allowed.size == 1:
            name, args = "int_lin_eq", (factors, variables, allowed.lo)
        elif missing.size == 1:
            name, args = "int_lin_ne", (factors, variables, missing.lo)
        elif allowed.lo == -INF and allowed.hi < INF:
            name, args = "int_lin_le", (factors, variables, allowed.hi)
        else:
            name, args = "set_in", (self._point.arithmetic.linear(terms), allowed)
        assert self._source is not None
        if guard is None:
            constraint = stemming(self._source, name, *args)
        else:
            constraint = stemming(self._source, f"{name}_reif", *args, guard)
            constraint.defines = guard if getattr(self._source, "defines", guard) is guard else None
        self.model.constraints.append(constraint)


def _one_of(values: Sequence[Fixed], term: Term) -> Fixed:
    """A variable that takes one of the values, which have the same unit."""
    error, gridded = max(value.error for value in values), any(value.gridded for value in values)
    return Fixed(term, values[0].unit, error, gridded)


def _within_reach(units: float) -> float:
    return min(max(units, -(2.0**60)), 2.0**60)
