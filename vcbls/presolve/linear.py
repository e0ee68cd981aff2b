"""Linear equations, disequations and inequalities, plain and reified."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from math import gcd

from vcbls.model.domain import Domain
from vcbls.propagation.store import SMALL, Call, Cell, Propagator, Store, Unsatisfiable

EQ, NE, LE = "int_lin_eq", "int_lin_ne", "int_lin_le"
_REIFIED = {relation: relation + "_reif" for relation in (EQ, NE, LE)}
_UNITS = {(1, -1), (-1, 1), (1, 1), (-1, -1)}
_LONG = 12  # terms from which a sum waits for the cheap propagators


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
