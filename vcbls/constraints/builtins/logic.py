"""Clauses, conjunctions, parity, and membership of a constant set."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

from vcbls.constraints.builtins.linear import EQ, Vars, emit_fixed, linear
from vcbls.constraints.context import Context, Meaning
from vcbls.constraints.predicate import Named, Predicate, result_at
from vcbls.constraints.roles import Definition, Derived
from vcbls.graph.building.logic import Formula, exactly, negation
from vcbls.graph.building.nodes import total
from vcbls.model.domain import Domain
from vcbls.model.model import Term
from vcbls.model.terms import is_binary, variables_in
from vcbls.propagation.space import Space
from vcbls.propagation.store import Call, Cell, Propagator, Store, Unsatisfiable

# Propagation


class Clause(Propagator):
    """`flag = sign <-> any(pos) or not all(neg)`. With sign 0 and no `pos`: a conjunction."""

    __slots__ = ("flag", "neg", "pos", "sign")

    def __init__(self, pos: Sequence[Cell], neg: Sequence[Cell], flag: Cell, sign: int = 1) -> None:
        super().__init__()
        self.pos = tuple(dict.fromkeys(pos)) if len(pos) > 1 else pos
        self.neg = tuple(dict.fromkeys(neg)) if len(neg) > 1 else neg
        self.flag = flag
        self.sign = sign

    def watch(self) -> bool:
        if self.flag.lo == self.flag.hi == self.sign:
            for cell in self.pos:
                cell.on_hi.append(self)
            for cell in self.neg:
                cell.on_lo.append(self)
        else:
            self.watch_fixing((*self.pos, *self.neg, self.flag))
        return True

    def propagate(self, store: Store) -> bool:
        flag = self.flag
        store.work += (len(self.pos) + len(self.neg)) >> 1
        num_open, last, wanted = 0, flag, 0
        for cell in self.pos:
            if cell.hi:
                if cell.lo:
                    store.fix(flag, self.sign)
                    return True
                num_open, last, wanted = num_open + 1, cell, 1
        for cell in self.neg:
            if not cell.lo:
                if not cell.hi:
                    store.fix(flag, self.sign)
                    return True
                num_open, last, wanted = num_open + 1, cell, 0
        if not num_open:
            store.fix(flag, 1 - self.sign)
            return True
        if flag.lo != flag.hi:
            return False
        if flag.lo != self.sign:
            for cell in self.pos:
                store.fix(cell, 0)
            for cell in self.neg:
                store.fix(cell, 1)
            return True
        if num_open == 1:
            store.fix(last, wanted)
        return num_open == 1

    def emit(self) -> Iterable[Call]:
        flag, sign = self.flag, self.sign
        pos = [cell for cell in self.pos if cell.hi]
        neg = [cell for cell in self.neg if not cell.lo]
        yes, no = tuple([cell.term for cell in pos]), tuple([cell.term for cell in neg])
        if 1 in yes or 0 in no or (pos and neg and not set(pos).isdisjoint(neg)):
            return emit_fixed(flag, sign)
        if not pos and not neg:
            return emit_fixed(flag, 1 - sign)
        if len(pos) + len(neg) == 1:
            if bool(pos) == bool(sign):
                return linear(EQ, (1, -1), (flag, *pos, *neg), 0).emit()
            return linear(EQ, (1, 1), (flag, *pos, *neg), 1).emit()
        if flag.lo != flag.hi:
            if sign:
                return (("bool_clause_reif", (yes, no, flag.term)),)
            return (("array_bool_and", (no, flag.term)),)
        if flag.lo == sign:
            return (("bool_clause", (yes, no)),)
        return linear(EQ, [1] * len(pos) + [-1] * len(neg), pos + neg, -len(neg)).emit()


class Parity(Propagator):
    """An odd number of the cells are true."""

    __slots__ = ("cells",)

    def __init__(self, cells: Sequence[Cell]) -> None:
        super().__init__()
        self.cells = cells

    def watch(self) -> bool:
        self.watch_fixing(self.cells)
        return True

    def _rest(self) -> tuple[list[Cell], int]:
        """The open cells that do not cancel out, and the parity that they must have."""
        odd: dict[Cell, bool] = {}
        parity = 1
        for cell in self.cells:
            if cell.lo == cell.hi:
                parity ^= cell.lo
            else:
                odd[cell] = not odd.get(cell, False)
        return [cell for cell, counts in odd.items() if counts], parity

    def propagate(self, store: Store) -> bool:
        store.work += 2 * len(self.cells)
        cells, parity = self._rest()
        if len(cells) == 1:
            store.fix(cells[0], parity)
        elif not cells and parity:
            raise Unsatisfiable
        return len(cells) <= 1

    def emit(self) -> Iterable[Call]:
        cells, parity = self._rest()
        if len(cells) <= 2:
            return linear(EQ, (1, 1 if parity else -1)[: len(cells)], cells, parity).emit()
        terms = tuple(cell.term for cell in cells)
        return (("array_bool_xor", (terms if parity else (*terms, 1),)),)


class Member(Propagator):
    """`flag <-> cell in allowed`."""

    __slots__ = ("allowed", "cell", "flag")

    def __init__(self, cell: Cell, allowed: Domain, flag: Cell) -> None:
        super().__init__()
        self.cell = cell
        self.allowed = allowed
        self.flag = flag

    def watch(self) -> bool:
        self.watch_domains((self.cell, self.flag))
        return True

    def _truth(self) -> bool | None:
        domain = self.cell.domain()
        inside = domain & self.allowed
        return True if inside == domain else None if inside else False

    def propagate(self, store: Store) -> bool:
        cell, flag = self.cell, self.flag
        if flag.lo == flag.hi:
            store.restrict(cell, self.allowed if flag.lo else cell.domain() - self.allowed)
            return True
        store.work += 12 + len(self.allowed.intervals)
        truth = self._truth()
        if truth is not None:
            store.fix(flag, int(truth))
        return truth is not None

    def emit(self) -> Iterable[Call]:
        truth = self._truth()
        if truth is not None:
            return emit_fixed(self.flag, int(truth))
        if self.flag.lo == self.flag.hi:  # the work cap came before it could become a domain
            return (("vcbls_among", (self.flag.lo, (self.cell.term,), self.allowed)),)
        return (("set_in_reif", (self.cell.term, self.allowed, self.flag.term)),)


def _clause(space: Space, pos: Sequence[Term], neg: Sequence[Term], b: Term = 1) -> Propagator:
    return Clause(space.cells(pos), space.cells(neg), space.cell[b])


def _conjunction(space: Space, xs: Sequence[Term], b: Term = 1) -> Propagator:
    return Clause((), space.cells(xs), space.cell[b], sign=0)


def _member(space: Space, x: Term, allowed: Domain, b: Term = 1) -> Propagator:
    return Member(space.cell[x], allowed, space.cell[b])


# Classification


def _exactly_ones(named: Named) -> Iterator[Derived]:
    """At most one and at least one of the same Booleans."""
    limits = {
        frozenset(c.args[1]): c
        for c in named["int_lin_le"]
        if c.args[2] == 1 and set(c.args[0]) == {1} and all(map(is_binary, c.args[1]))
    }
    for clause in named["bool_clause"] if limits else ():
        if not clause.args[1] and (limit := limits.pop(frozenset(clause.args[0]), None)):
            yield Derived.of("int_lin_eq", limit.args, limit, [limit, clause])


# Lowering


def _lower_member(cx: Context, x: Term, values: Domain) -> Meaning:
    return Meaning([cx.within(x, values, ordered=False)])


def _lower_clause(cx: Context, positive: Vars, negative: Vars) -> Meaning:
    return Meaning([cx.clause(positive, negative)])


def _lower_conjunction(cx: Context, xs: Vars, flag: Term) -> Meaning:
    return Meaning(results=[(flag, cx.logic.all_of(map(cx.formula, xs)))])


def _odd(cx: Context, xs: tuple[Term, ...]) -> Formula:
    count = cx.nodes.compact(total([cx.logic.truth(cx.formula(x)) for x in xs]))
    if len(variables_in(xs)) == 2:
        return cx.logic.test(count, Domain.of((1, 3)), ordered=False)
    parity = cx.nodes.lookup(count, [k % 2 for k in range(len(xs) + 1)])
    return cx.logic.test(parity, exactly(1))


def _lower_parity(cx: Context, xs: tuple[Term, ...]) -> Meaning:
    return Meaning([_odd(cx, xs)])


def _solve_parity(cx: Context, definition: Definition) -> Meaning:
    (var,) = definition.outputs
    others = tuple(x for x in definition.constraint.args[0] if x is not var)
    return Meaning(results=[(var, negation(_odd(cx, others)))])


_GATE = "var bool, var bool, var bool"

PREDICATES = (
    Predicate(
        "bool_clause",
        "var bool[], var bool[]",
        _clause,
        _lower_clause,
        reifiable=True,
        recognise=_exactly_ones,
    ),
    Predicate(
        "array_bool_and",
        "var bool[], var bool",
        _conjunction,
        _lower_conjunction,
        functions=result_at(-1),
    ),
    Predicate(
        "array_bool_xor",
        "var bool[]",
        lambda space, xs: Parity(space.cells(xs)),
        _lower_parity,
        solve=_solve_parity,
    ),
    Predicate("array_bool_or", "var bool[], var bool", lambda s, xs, b=1: _clause(s, xs, (), b)),
    Predicate("bool_and", _GATE, lambda space, x, y, b=1: _conjunction(space, (x, y), b)),
    Predicate("bool_or", _GATE, lambda space, x, y, b=1: _clause(space, (x, y), (), b)),
    # Only a constant set reaches the propagator.
    Predicate("set_in", "var int, var set", _member, _lower_member, reifiable=True),
)
