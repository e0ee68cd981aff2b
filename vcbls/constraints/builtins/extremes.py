"""The maximum and the minimum of several terms."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial

from vcbls.constraints.builtins.element import one_of
from vcbls.constraints.builtins.linear import emit_equal
from vcbls.constraints.context import Context, Meaning
from vcbls.constraints.predicate import Predicate, not_empty, result_at
from vcbls.constraints.roles import Definition
from vcbls.model.domain import Domain
from vcbls.model.model import Term, Var
from vcbls.model.terms import domain_of, is_binary
from vcbls.propagation.space import Space
from vcbls.propagation.store import Call, Cell, Propagator, Store, Unsatisfiable

# Propagation


class Extreme(Propagator):
    """`result` is the greatest of the cells, or the least."""

    __slots__ = ("cells", "greatest", "result")

    def __init__(self, result: Cell, cells: Sequence[Cell], greatest: bool) -> None:
        super().__init__(costly=len(cells) > 8)
        self.result = result
        self.cells = tuple(dict.fromkeys(cells))
        self.greatest = greatest

    def watch(self) -> bool:
        self.watch_bounds((self.result, *self.cells))
        return True

    def _candidates(self) -> list[Cell]:
        """The cells that can reach the result; the others cannot pass it either."""
        if self.greatest:
            cells = [cell for cell in self.cells if cell.hi >= self.result.lo]
        else:
            cells = [cell for cell in self.cells if cell.lo <= self.result.hi]
        if not cells:
            raise Unsatisfiable
        return cells

    def propagate(self, store: Store) -> bool:
        result, cells = self.result, self._candidates()
        store.work += 8 + 2 * len(self.cells)
        pick = max if self.greatest else min
        store.within(result, pick([c.lo for c in cells]), pick([c.hi for c in cells]))
        if len(cells) == 1:
            store.within(cells[0], result.lo, result.hi)
        elif self.greatest:
            for cell in cells:
                if cell.hi > result.hi:
                    store.at_most(cell, result.hi)
        else:
            for cell in cells:
                if cell.lo < result.lo:
                    store.at_least(cell, result.lo)
        return False

    def emit(self) -> Iterable[Call]:
        cells = self._candidates()
        if self.greatest:
            best = max(cells, key=lambda cell: (cell.lo, cell.hi))
            cells = [cell for cell in cells if cell is best or cell.hi > best.lo]
        else:
            best = min(cells, key=lambda cell: (cell.hi, cell.lo))
            cells = [cell for cell in cells if cell is best or cell.lo < best.hi]
        if len(cells) == 1:
            return emit_equal(self.result, best)
        name = "array_int_maximum" if self.greatest else "array_int_minimum"
        return ((name, (self.result.term, tuple(cell.term for cell in cells))),)


def _extreme(greatest: bool, space: Space, result: Term, xs: Sequence[Term]) -> Propagator:
    return Extreme(space.cell[result], space.cells(xs), greatest)


# Classification


def _image(pick: Callable[[Iterable[int]], int], definition: Definition, var: Var) -> Domain:
    xs = definition.constraint.args[1]
    domains = [domain_of(term) for term in xs]
    hull = Domain.range(pick(d.lo for d in domains), pick(d.hi for d in domains))
    return hull & one_of(xs, var)


# Lowering


def _lower_maximum(cx: Context, m: Term, xs: tuple[Term, ...]) -> Meaning:
    if is_binary(m) and all(map(is_binary, xs)):
        return Meaning(results=[(m, cx.logic.any_of(map(cx.formula, xs)))])
    return Meaning(results=[(m, cx.nodes.maximum(map(cx.value, xs)))])


def _lower_minimum(cx: Context, m: Term, xs: tuple[Term, ...]) -> Meaning:
    if is_binary(m) and all(map(is_binary, xs)):
        return Meaning(results=[(m, cx.logic.all_of(map(cx.formula, xs)))])
    return Meaning(results=[(m, cx.nodes.minimum(map(cx.value, xs)))])


_BINARY = "var int, var int, var int"

PREDICATES = (
    Predicate(
        "array_int_maximum",
        "var int, var int[]",
        partial(_extreme, True),
        _lower_maximum,
        rule=not_empty(1),
        functions=result_at(0),
        image=partial(_image, max),
    ),
    Predicate(
        "array_int_minimum",
        "var int, var int[]",
        partial(_extreme, False),
        _lower_minimum,
        rule=not_empty(1),
        functions=result_at(0),
        image=partial(_image, min),
    ),
    Predicate("int_max", _BINARY, lambda space, x, y, z: _extreme(True, space, z, (x, y))),
    Predicate("int_min", _BINARY, lambda space, x, y, z: _extreme(False, space, z, (x, y))),
)
