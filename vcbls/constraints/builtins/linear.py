"""Linear equations, disequations and inequalities, and the comparisons that are cases of them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial
from math import gcd, prod
from random import Random

from vcbls.constraints.context import Context, Meaning
from vcbls.constraints.predicate import Claim, Predicate, same_length
from vcbls.constraints.roles import Definition, Implicit
from vcbls.graph import witnesses
from vcbls.graph.building.logic import at_most, exactly, negation
from vcbls.graph.building.nodes import Expr, weighted
from vcbls.graph.graph import Op
from vcbls.model.domain import INF, UNBOUNDED, Domain
from vcbls.model.model import Constraint, Term, Var
from vcbls.model.terms import Terms, domain_of, is_binary, is_negation
from vcbls.propagation.space import Space
from vcbls.propagation.store import SMALL, Call, Cell, Propagator, Store, Unsatisfiable

Coefs = tuple[int, ...]
Vars = tuple[Var, ...]

EQ, NE, LE = "int_lin_eq", "int_lin_ne", "int_lin_le"
_REIFIED = {relation: relation + "_reif" for relation in (EQ, NE, LE)}
_UNITS = {(1, -1), (-1, 1), (1, 1), (-1, -1)}
_LONG = 12  # terms from which a sum waits for the cheap propagators
_LISTED = 4096  # the most combinations of a sum's terms that are listed to find its holes

# Propagation


def linear(
    relation: str, coefs: Sequence[int], cells: Sequence[Cell], bound: int, flag: Cell | None = None
) -> Linear:
    """`flag <-> sum(coefs * cells) RELATION bound`, without constants, repeats or a factor."""
    if flag is not None and flag.lo == flag.hi:
        if not flag.lo and relation == LE:
            coefs, bound = [-coef for coef in coefs], -bound - 1
        elif not flag.lo:
            relation = NE if relation == EQ else EQ
        flag = None
    if len(cells) == 2 and coefs in ((1, -1), (-1, 1)):
        x, y = cells
        if x is not y and x.lo != x.hi and y.lo != y.hi:
            return Linear(relation, tuple(coefs), (x, y), bound, flag)
    terms: dict[Cell, int] = {}
    for coef, cell in zip(coefs, cells, strict=True):
        if cell.lo == cell.hi:
            bound -= coef * cell.lo
        else:
            terms[cell] = terms.get(cell, 0) + coef
    if 0 in terms.values():
        terms = {cell: coef for cell, coef in terms.items() if coef}
    factor = gcd(*terms.values())
    if factor > 1:
        if relation != LE and bound % factor:
            return Linear(relation, (), (), 1, flag)
        terms = {cell: coef // factor for cell, coef in terms.items()}
        bound //= factor
    kind = _ValueTest if len(terms) == 1 and relation != LE and flag is not None else Linear
    return kind(relation, tuple(terms.values()), tuple(terms), bound, flag)


def emit_equal(x: Cell, y: Cell) -> Iterable[Call]:
    return linear(EQ, (1, -1), (x, y), 0).emit()


def emit_fixed(cell: Cell, value: int) -> Iterable[Call]:
    return linear(EQ, (1,), (cell,), value).emit()


class Linear(Propagator):
    __slots__ = ("bound", "cells", "coefs", "flag", "relation")

    def __init__(
        self,
        relation: str,
        coefs: tuple[int, ...],
        cells: tuple[Cell, ...],
        bound: int,
        flag: Cell | None,
    ) -> None:
        # The base's fields are set here because large models are mostly made of these.
        self.costly = len(cells) >= _LONG
        self.queued = self.done = False
        self.state = None
        self.relation = relation
        self.coefs = coefs
        self.cells = cells
        self.bound = bound
        self.flag = flag

    def watch(self) -> bool:
        cells = self.cells
        if self.flag is None and self.relation == NE:
            for cell in cells:
                cell.on_fix.append(self)
            return len(cells) < 2
        if self.flag is not None:
            self.flag.on_fix.append(self)
        if self.relation != LE and len(cells) <= 2:
            self.watch_domains(cells)
        elif self.relation != LE or self.flag is not None:
            self.watch_bounds(cells)
        else:
            for coef, cell in zip(self.coefs, cells, strict=True):
                (cell.on_lo if coef > 0 else cell.on_hi).append(self)
        return True

    def propagate(self, store: Store) -> bool:
        flag, relation = self.flag, self.relation
        store.work += 2 + len(self.cells)
        if flag is not None and flag.lo != flag.hi:
            truth = self._truth()
            if truth is not None:
                store.fix(flag, int(truth))
            return truth is not None
        holds = flag is None or flag.lo == 1
        if relation != LE and holds == (relation == NE):
            return self._differ(store)
        least, most, widest = self._span()
        # How far the sum may rise above its least value, and fall below its greatest.
        rise, fall = self.bound - least, most - self.bound
        if relation == LE:
            if holds:
                if fall <= 0:
                    return True
                fall = widest
            else:
                if rise < 0:
                    return True
                rise, fall = widest, fall - 1
        if rise < 0 or fall < 0:
            raise Unsatisfiable
        if rise < widest or fall < widest:
            self._narrow(store, rise, fall)
        if relation != LE and len(self.cells) == 2:
            self._channel(store)
        return least == most

    def _span(self) -> tuple[int, int, int]:
        """The least and the greatest sum, and the range of the widest term."""
        least = total = widest = 0
        for coef, cell in zip(self.coefs, self.cells):  # noqa: B905 (a keyword doubles the cost)
            if coef > 0:
                least += coef * cell.lo
                width = coef * (cell.hi - cell.lo)
            else:
                least += coef * cell.hi
                width = coef * (cell.lo - cell.hi)
            if width:
                total += width
                if width > widest:
                    widest = width
        return least, least + total, widest

    def _narrow(self, store: Store, rise: int, fall: int) -> None:
        store.work += len(self.cells)
        for coef, cell in zip(self.coefs, self.cells):  # noqa: B905
            lo, hi = cell.lo, cell.hi
            if lo != hi:
                if coef > 0:
                    new_lo, new_hi = hi - fall // coef, lo + rise // coef
                else:
                    new_lo, new_hi = hi - rise // -coef, lo + fall // -coef
                if new_lo > lo:
                    store.at_least(cell, new_lo)
                if new_hi < hi:
                    store.at_most(cell, new_hi)

    def _channel(self, store: Store) -> None:
        """Carries holes across an equation of two variables."""
        (a, b), (x, y), bound = self.coefs, self.cells, self.bound
        if self.coefs in _UNITS:
            for sign, source, target, shift in ((-a * b, x, y, b), (-a * b, y, x, a)):
                if source.shape is not None and (domain := source.domain()).bounded:
                    offset, spans = shift * bound, domain.intervals
                    if sign > 0:
                        image = [(lo + offset, hi + offset) for lo, hi in spans]
                    else:
                        image = [(offset - hi, offset - lo) for lo, hi in reversed(spans)]
                    store.restrict(target, Domain(tuple(image)))
            return
        if x.size() > y.size():
            a, b, x, y = b, a, y, x
        if x.size() <= SMALL:
            store.work += 6 * x.size()
            rests = ((value, bound - a * value) for value in x.values())
            pairs = {value: rest // b for value, rest in rests if not rest % b and rest // b in y}
            store.restrict(x, Domain.of(pairs))
            store.restrict(y, Domain.of(pairs.values()))

    def _last_open(self) -> tuple[int, Cell | None, int] | None:
        """With at most one open term: its coefficient and cell, and the bound less the others."""
        last_coef, last, rest = 0, None, self.bound
        for coef, cell in zip(self.coefs, self.cells):  # noqa: B905
            if cell.lo == cell.hi:
                rest -= coef * cell.lo
            elif last is None:
                last_coef, last = coef, cell
            else:
                return None
        return last_coef, last, rest

    def _differ(self, store: Store) -> bool:
        found = self._last_open()
        if found is None:
            return False
        coef, cell, rest = found
        if cell is None:
            if not rest:
                raise Unsatisfiable
        elif not rest % coef:
            store.remove(cell, rest // coef)
        return True

    def _truth(self) -> bool | None:
        """Whether the relation holds, if the domains decide it."""
        least, most, widest = self._span()
        if self.relation == LE:
            return True if most <= self.bound else False if least > self.bound else None
        if not least <= self.bound <= most:
            return self.relation == NE
        if least == most:
            return self.relation == EQ
        if most - least == widest and (found := self._last_open()):
            coef, cell, rest = found
            if cell is not None and (rest % coef or rest // coef not in cell):
                return self.relation == NE
        return None

    def emit(self) -> Iterable[Call]:
        relation, coefs, cells, flag = self.relation, self.coefs, self.cells, self.flag
        stale = flag is not None and flag.lo == flag.hi
        terms = []
        for cell in cells:
            terms.append(cell.term)
            if cell.lo == cell.hi:
                stale = True
        if stale:
            return linear(relation, coefs, cells, self.bound, flag).emit()
        truth = self._truth()
        if flag is None:
            if truth is False:
                raise Unsatisfiable
            return () if truth else ((relation, (coefs, tuple(terms), self.bound)),)
        if truth is not None:
            return emit_fixed(flag, int(truth))
        if len(cells) == 1 and cells[0].lo == 0 and cells[0].hi == 1:
            # An undecided test of a 0/1 variable is that variable or its negation.
            at_zero = self.bound >= 0 if relation == LE else (self.bound == 0) == (relation == EQ)
            return linear(EQ, (1, 1 if at_zero else -1), (flag, cells[0]), int(at_zero)).emit()
        return ((_REIFIED[relation], (coefs, tuple(terms), self.bound, flag.term)),)


class _ValueTest(Linear):
    """`flag <-> x = c` or its negation: the commonest constraint, so it has a short path."""

    __slots__ = ()

    def propagate(self, store: Store) -> bool:
        cell, value, flag = self.cells[0], self.bound * self.coefs[0], self.flag
        assert flag is not None
        equal = 1 if self.relation == EQ else 0
        if flag.lo == flag.hi:
            (store.fix if flag.lo == equal else store.remove)(cell, value)
        elif value not in cell:
            store.fix(flag, 1 - equal)
        elif cell.lo == cell.hi:
            store.fix(flag, equal)
        else:
            return False
        return True


def _compare(relation: str, bound: int, space: Space, x: Term, y: Term, b: Term = 1) -> Propagator:
    cell = space.cell
    return linear(relation, (1, -1), (cell[x], cell[y]), bound, cell[b])


def _sum(
    relation: str, space: Space, coefs: Sequence[int], xs: Sequence[Term], bound: Term, b: Term = 1
) -> Propagator:
    if isinstance(bound, Var):
        coefs, xs, bound = (*coefs, -1), (*xs, bound), 0
    cell = space.cell
    return linear(relation, coefs, [cell[x] for x in xs], bound, cell[b])


# Classification


def _image(definition: Definition, var: Var) -> Domain:
    coefs, variables, total = definition.constraint.args
    own = coefs[variables.index(var)]
    others = [(-own * c, x.domain) for c, x in zip(coefs, variables, strict=True) if x is not var]
    if abs(own) != 1 or not all(domain.bounded for _, domain in others):
        return UNBOUNDED
    if var.domain.has_holes:
        if len(others) == 1 and abs(others[0][0]) == 1:
            return others[0][1].mapped(others[0][0], own * total)
        if len(others) <= 12 and prod(domain.size for _, domain in others) <= _LISTED:
            sums = {own * total}
            for coef, domain in others:
                sums = {partial + coef * value for value in domain for partial in sums}
            return Domain.of(sums)
    lo = hi = own * total
    for coef, domain in others:
        lo += coef * (domain.lo if coef > 0 else domain.hi)
        hi += coef * (domain.hi if coef > 0 else domain.lo)
    return Domain.range(lo, hi)


def _unit_sum(constraint: Constraint, variables: Terms) -> Implicit | None:
    signs, _, total = constraint.args
    domains = [domain_of(var) for var in variables]
    if any(abs(sign) != 1 for sign in signs) or any(domain.has_holes for domain in domains):
        return None
    witness = witnesses.unit_sum(domains, signs, total, [None] * len(signs), Random(0))
    if witness is None:
        return None
    return Implicit(constraint, "sum", variables, tuple(witness), signs=signs, total=total)


# Lowering


def _lower_eq(cx: Context, coefs: Coefs, xs: Vars, c: int) -> Meaning:
    if len(xs) == 2 and _is_unit_logic(coefs, xs) and c == sum(coefs) // 2:
        other = cx.formula(xs[1])
        return Meaning([cx.agreement(xs[0], negation(other) if sum(coefs) else other)])
    return Meaning([cx.logic.test(cx.sum(coefs, xs), exactly(c), ordered=False)])


def _lower_ne(cx: Context, coefs: Coefs, xs: Vars, c: int) -> Meaning:
    others = Domain(((-INF, c - 1), (c + 1, INF)))
    return Meaning([cx.logic.test(cx.sum(coefs, xs), others, ordered=False)])


def _lower_le(cx: Context, coefs: Coefs, xs: Vars, c: int) -> Meaning:
    if _is_unit_logic(coefs, xs) and c == coefs.count(1) - 1:
        signed = list(zip(coefs, xs, strict=True))
        sides = ([x for k, x in signed if k == sign] for sign in (-1, 1))
        return Meaning([cx.clause(*sides)])
    return Meaning([cx.logic.test(cx.sum(coefs, xs), at_most(c))])


def _is_unit_logic(coefs: Coefs, xs: Vars) -> bool:
    return all(map(is_binary, xs)) and all(abs(coef) == 1 for coef in coefs)


def isolate(cx: Context, var: Var, coefs: Coefs, xs: Vars, c: int) -> tuple[int, Expr]:
    """The coefficient of `var`, and c minus the other terms."""
    rest = [(-coef, cx.value(x)) for coef, x in zip(coefs, xs, strict=True) if x is not var]
    return coefs[xs.index(var)], weighted(rest, c)


def floor_divide(cx: Context, dividend: Expr, divisor: int) -> Expr:
    if divisor == 1:
        return dividend
    lo, hi = (end // divisor for end in cx.nodes.bounds(dividend))
    natural = dividend.shifted(-lo * divisor)  # DIVIDE truncates, which floors only from 0 up
    return cx.nodes.apply(Op.DIVIDE, natural, [Expr((), divisor)], 0, hi - lo).shifted(lo)


def _solve(cx: Context, definition: Definition) -> Meaning:
    (var,) = definition.outputs
    coefs, xs, c = definition.constraint.args
    if is_negation(coefs, xs, c):
        return Meaning(results=[(var, negation(cx.formula(definition.inputs[0])))])
    coef, rest = isolate(cx, var, coefs, xs, c)
    rest = rest if coef > 0 else rest.scaled(-1)
    if abs(coef) == 1:
        return Meaning(results=[(var, rest)])
    rest = cx.nodes.compact(rest)
    value = floor_divide(cx, rest, abs(coef))
    return Meaning([cx.logic.equal(value.scaled(abs(coef)), rest)], [(var, value)])


_INTS, _BOOLS, _SUM = "var int, var int", "var bool, var bool", "int[], var int[], int"
_PAIRED = same_length(0, 1)

PREDICATES = (
    Predicate(
        EQ,
        _SUM,
        partial(_sum, EQ),
        _lower_eq,
        solve=_solve,
        rule=_PAIRED,
        reifiable=True,
        image=_image,
        claim=Claim(hardness=1, scopes=(1,), group=_unit_sum),
    ),
    Predicate(NE, _SUM, partial(_sum, NE), _lower_ne, rule=_PAIRED, reifiable=True),
    Predicate(LE, _SUM, partial(_sum, LE), _lower_le, rule=_PAIRED, reifiable=True),
    Predicate("int_eq", _INTS, partial(_compare, EQ, 0), reifiable=True),
    Predicate("int_ne", _INTS, partial(_compare, NE, 0), reifiable=True),
    Predicate("int_le", _INTS, partial(_compare, LE, 0), reifiable=True),
    Predicate("int_lt", _INTS, partial(_compare, LE, -1), reifiable=True),
    Predicate("int_plus", f"{_INTS}, var int", lambda s, *xs: _sum(EQ, s, (1, 1, -1), xs, 0)),
    Predicate("bool_eq", _BOOLS, partial(_compare, EQ, 0), reifiable=True),
    Predicate("bool_le", _BOOLS, partial(_compare, LE, 0), reifiable=True),
    Predicate("bool_lt", _BOOLS, partial(_compare, LE, -1), reifiable=True),
    Predicate("bool_not", _BOOLS, lambda s, *xs: _sum(EQ, s, (1, 1), xs, 1)),
    Predicate("bool_xor", f"{_BOOLS}, var bool", partial(_compare, NE, 0)),
    Predicate("bool2int", "var bool, var int", partial(_compare, EQ, 0)),
    Predicate("bool_lin_eq", "int[], var bool[], var int", partial(_sum, EQ), rule=_PAIRED),
    Predicate("bool_lin_le", "int[], var bool[], int", partial(_sum, LE), rule=_PAIRED),
)
