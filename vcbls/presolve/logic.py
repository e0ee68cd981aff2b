"""Clauses, conjunctions, parity, and membership of a constant set."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from vcbls.model.domain import Domain
from vcbls.presolve.linear import EQ, emit_fixed, linear
from vcbls.propagation.store import Call, Cell, Propagator, Store, Unsatisfiable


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
