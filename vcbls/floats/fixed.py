"""Fixed-point arithmetic: forms become integer variables of a model, each with a unit."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from vcbls.constraints.defining import Arithmetic
from vcbls.floats.forms import Atom, Form, Grain, Lookup, common, product, sure
from vcbls.floats.functions import Interval
from vcbls.model.domain import INF, Domain
from vcbls.model.model import Model, Term, Var
from vcbls.model.terms import domain_of

WIDEST = 58
"""Bits of any sum or product."""
EXACT = 50
"""Bits that are spent to avoid rounding."""
RESULT = 36
"""Bits of a result that has been rounded anyway, so that there is room for its coefficients."""

_LEAST = 1e-290  # of a unit


class Unit(NamedTuple):
    size: float
    grain: Grain = None  # the same, if nothing is lost by counting in it
    aligned: bool = False  # it is the step of a grid, below which nothing is known


class Fixed(NamedTuple):
    """A float that is `term` units."""

    term: Term
    unit: Unit
    error: float
    gridded: bool

    def form(self) -> Form:
        size, grain, _ = self.unit
        if isinstance(self.term, Var):
            return Form({self.term: size}, 0.0, grain, size, self.error, self.gridded)
        return Form({}, size * self.term, grain, size * abs(self.term), self.error, self.gridded)


class FixedPoint:
    def __init__(self, model: Model, bits: int, radius: float) -> None:
        self.arithmetic = Arithmetic(model)
        self.bits = bits  # of a sum that has to be rounded
        self._radius = int(radius)  # of an integer without bounds
        self._originals = len(model.variables)
        self._elements: dict[tuple[Lookup, float, bool], Var] = {}
        self._spans: dict[Lookup, Interval] = {}

    def span(self, atom: Atom | int) -> Interval:
        if isinstance(atom, Lookup):
            if atom not in self._spans:
                values = atom.reachable()
                ends = (values.min(), values.max()) if values.size else (0, 0)
                self._spans[atom] = float(ends[0]), float(ends[1])
            return self._spans[atom]
        lo, hi = domain_of(atom).lo, domain_of(atom).hi
        lo = lo if lo > -INF else min(hi, 0) - self._radius
        return lo, hi if hi < INF else max(lo, 0) + self._radius

    def largest(self, atom: Atom | int) -> float:
        return max(map(abs, self.span(atom)))

    def magnitude(self, form: Form) -> float:
        terms = (abs(c) * self.largest(atom) for atom, c in form.terms.items())
        return abs(form.constant) + sum(terms)

    def unit(self, forms: Sequence[Form], exact_bits: int = EXACT) -> Unit:
        """One in which to count them all."""
        magnitude = max(map(self.magnitude, forms))
        if not math.isfinite(magnitude):
            raise OverflowError
        grain = sure(common({form.grain for form in forms}), max(form.size for form in forms))
        step = self._step(forms)
        gridded = any(form.gridded for form in forms)
        if step and magnitude < step * 2**EXACT:
            if gridded:
                return Unit(step, None, True)
            plain = not any(f.constant or Lookup in map(type, f.terms) for f in forms)
            if plain and grain is None:
                return Unit(step)
        if grain is not None and magnitude <= grain * 2**exact_bits:
            return Unit(float(grain or 1), grain or Fraction(1))
        if not magnitude:
            return Unit(1.0)
        # The error of a coefficient grows with its variable.
        reach = max(sum(self.largest(x) for x in f.terms if isinstance(x, Var)) for f in forms)
        wanted = magnitude / max(2**self.bits, reach * 2 ** (self.bits - 10))
        return Unit(10.0 ** math.ceil(math.log10(max(wanted, magnitude / 2**WIDEST, _LEAST))))

    def counted(
        self, form: Form, unit: Unit, upwards: bool = False
    ) -> tuple[list[tuple[int, Term]], float]:
        """Its terms in a unit, and their error. `upwards` asks that their sum be no less."""
        terms: list[tuple[int, Term]] = []
        error = form.error
        upwards = upwards and unit.grain is None
        for atom, c in form.terms.items():
            scale = c / unit.size
            if isinstance(atom, Lookup):
                terms.append(self._looked_up(atom, scale, upwards))
                error += unit.size / 2 * (unit.grain is None)
                continue
            whole = round(scale)
            if unit.grain is None and abs(whole - scale) > 1e-13 * abs(scale):
                whole = math.ceil(scale) if upwards and atom.domain.lo >= 0 else whole
                error += abs(whole - scale) * unit.size * self.largest(atom)
            terms.append((whole, atom))
        return terms, error

    def fixed(self, form: Form, unit: Unit | None = None) -> Fixed:
        unit = unit or self.unit([form])
        terms, error = self.counted(form, unit)
        constant = round(form.constant / unit.size)
        if unit.grain is None:
            error += abs(constant * unit.size - form.constant)
        return Fixed(self.arithmetic.linear(terms, constant), unit, error, form.gridded)

    def shrunk(self, value: Fixed, bits: float) -> Fixed:
        """In a coarser unit, if it has more bits."""
        excess = self.largest(value.term) / 2**bits
        if excess <= 1:
            return value
        divisor = 10 ** math.ceil(math.log10(excess))
        term, size = self.arithmetic.quotient(value.term, divisor), value.unit.size * divisor
        return Fixed(term, Unit(size), value.error + size, value.gridded)

    def times(self, a: Fixed, b: Fixed) -> Fixed:
        square = a is b
        narrow, wide = sorted((a, b), key=lambda value: self.largest(value.term))
        room = WIDEST - math.log2(max(self.largest(narrow.term), 1))
        wide = self.shrunk(wide, max(room, WIDEST / 2))
        narrow = wide if square else self.shrunk(narrow, WIDEST / 2)
        sizes = [self.largest(value.term) * value.unit.size for value in (narrow, wide)]
        error = narrow.error * sizes[1] + wide.error * sizes[0]
        unit = Unit(
            max(narrow.unit.size * wide.unit.size, _LEAST),
            product(narrow.unit.grain, wide.unit.grain),
        )
        term = self.arithmetic.times(narrow.term, wide.term)
        return Fixed(term, unit, error, a.gridded or b.gridded)

    def divided(self, a: Fixed, b: Fixed, limits: Interval) -> Fixed:
        """Near a divisor of 0 the quotient is cut off, to leave digits for its usual values."""
        a, b = self.shrunk(a, WIDEST / 2), self.shrunk(b, WIDEST / 2)
        dividend, divisor = (max(self.largest(value.term), 1) for value in (a, b))
        plain = a.unit.size / b.unit.size
        most = min(max(map(abs, limits)) / plain, dividend / divisor * 2 ** (self.bits / 2))
        room = min(2**RESULT / max(most, 1e-18), 2**WIDEST / dividend)
        scale = 10 ** max(math.floor(math.log10(room)), 0)
        term = self.arithmetic.quotient(self.arithmetic.times(a.term, scale), b.term)
        self.restrict(term, -(2 ** (RESULT + 4)), 2 ** (RESULT + 4))
        size, usual = plain / scale, divisor * b.unit.size
        error = size + (a.error + b.error * dividend / divisor * plain) / usual
        return Fixed(term, Unit(size), error, a.gridded or b.gridded)

    def confined(self, value: Fixed, limits: Interval) -> Fixed:
        """A rounded result that keeps only the digits that its limits have a use for."""
        if value.unit.grain is not None and not value.gridded:
            return self.shrunk(value, EXACT)
        margin = value.error + value.unit.size + 1e-9 * max(map(abs, limits))
        lo, hi = (limits[0] - margin) / value.unit.size, (limits[1] + margin) / value.unit.size
        self.restrict(value.term, math.floor(max(lo, -INF)), math.ceil(min(hi, INF)))
        return self.shrunk(value, RESULT)

    def restrict(self, term: Term, lo: int, hi: int) -> None:
        self.restrict_to(term, Domain.range(max(lo, -INF), min(hi, INF)))

    def restrict_to(self, term: Term, values: Domain) -> None:
        if not domain_of(term) - values:
            return
        if isinstance(term, Var) and term.index >= self._originals and term.domain & values:
            term.domain &= values
        else:
            self.arithmetic.post("set_in", (term, values), None)

    def _looked_up(self, lookup: Lookup, scale: float, upwards: bool) -> tuple[int, Term]:
        # The table keeps its sign, as a modeller's would.
        sign = 1 if scale > 0 or upwards else -1
        key = lookup, sign * scale, upwards
        if key not in self._elements:
            entries = lookup.table.rounded(sign * scale, upwards)
            index = self.arithmetic.linear([(1, lookup.source)], 1 - lookup.first)
            lo, hi = sorted(sign * scale * end for end in self.span(lookup))
            self._elements[key] = self.arithmetic.element(
                index, entries, math.floor(lo - 1e-13 * abs(lo)), math.ceil(hi + 1e-13 * abs(hi))
            )
        return sign, self._elements[key]

    @staticmethod
    def _step(forms: Sequence[Form]) -> float:
        """The least coefficient of a variable, if the others are multiples of it; or else 0."""
        sizes = {abs(c) for form in forms for x, c in form.terms.items() if isinstance(x, Var)}
        least = min(sizes, default=0.0)
        ratios = [size / least for size in sizes]
        whole = all(r < 2**30 and abs(r - round(r)) < 1e-13 * r for r in ratios)
        return least if whole else 0.0
