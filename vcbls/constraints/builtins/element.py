"""Look-ups in arrays of constants or variables. An index lies within 1..n from the start."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, TypeVar

from vcbls.constraints.builtins.linear import emit_equal, emit_fixed
from vcbls.constraints.context import Context, Meaning
from vcbls.constraints.predicate import Predicate
from vcbls.constraints.roles import Definition
from vcbls.graph.building.nodes import TABLE_SPACE
from vcbls.model.domain import Domain
from vcbls.model.model import Term, Var
from vcbls.model.terms import domain_of
from vcbls.propagation.space import Space
from vcbls.propagation.store import FAR, SMALL, Call, Cell, Propagator, Store, Unsatisfiable

T = TypeVar("T")

# Propagation


class Element(Propagator):
    """`result = table[index]`, for a table of constants."""

    __slots__ = ("index", "result", "table")

    def __init__(self, index: Cell, table: tuple[int, ...], result: Cell) -> None:
        super().__init__(costly=len(table) > 16)
        self.index, self.table, self.result = index, table, result

    def watch(self) -> bool:
        self.watch_domains((self.index, self.result))
        return True

    def _entries(self) -> set[int]:
        entries: set[int] = set()
        for lo, hi in self.index.domain().intervals:
            entries.update(self.table[lo - 1 : hi])
        return entries

    def propagate(self, store: Store) -> bool:
        index, table, result = self.index, self.table, self.result
        if index.lo == index.hi:
            store.fix(result, table[index.lo - 1])
            return True
        entries = self._entries()
        store.work += 20 + (index.hi - index.lo) // 3
        least, most = min(entries), max(entries)
        if result.shape is not None or least < result.lo or most > result.hi:
            store.work += 2 * len(entries)
            allowed = {entry for entry in entries if entry in result}
            if len(allowed) < len(entries):
                store.work += 3 * index.size()
                store.restrict(
                    index, Domain.of([k for k in index.values() if table[k - 1] in allowed])
                )
                entries, least, most = allowed, min(allowed), max(allowed)
        store.within(result, least, most)
        if len(entries) <= SMALL and len(entries) < result.size():
            store.restrict(result, Domain.of(entries))
        return len(entries) == 1

    def emit(self) -> Iterable[Call]:
        if self.index.lo == self.index.hi:
            return emit_fixed(self.result, self.table[self.index.lo - 1])
        return (("array_int_element", (self.index.term, self.table, self.result.term)),)


class VariableElement(Propagator):
    """`result = cells[index]`."""

    __slots__ = ("cells", "index", "result")

    def __init__(self, index: Cell, cells: Sequence[Cell], result: Cell) -> None:
        super().__init__(costly=len(cells) > 8)
        self.index, self.cells, self.result = index, cells, result

    def watch(self) -> bool:
        self.watch_domains((self.index, self.result))
        self.watch_bounds([self.cells[k - 1] for k in self.index.values()])
        return True

    def propagate(self, store: Store) -> bool:
        index, cells, result = self.index, self.cells, self.result
        if index.lo == index.hi:
            chosen = cells[index.lo - 1]
            for source, target in ((chosen, result), (result, chosen)):
                store.within(target, source.lo, source.hi)
                if source.shape is not None:
                    store.restrict(target, source.domain())
            return chosen.lo == chosen.hi == result.lo == result.hi
        places, lo, hi, holes = index.values(), result.lo, result.hi, result.shape is not None
        store.work += 8 + len(places)
        least, most, kept = FAR, -FAR, []
        for k in places:
            cell = cells[k - 1]
            if cell.hi < lo or cell.lo > hi:
                continue
            if lo == hi and cell.shape is not None and lo not in cell:
                continue
            if holes and cell.lo == cell.hi and cell.lo not in result:
                continue
            kept.append(k)
            if cell.lo < least:
                least = cell.lo
            if cell.hi > most:
                most = cell.hi
        if not kept:
            raise Unsatisfiable
        if len(kept) < len(places):
            store.work += 2 * len(kept)
            store.restrict(index, Domain.of(kept))
        store.within(result, least, most)
        return least == most

    def emit(self) -> Iterable[Call]:
        index, cells = self.index, self.cells
        if index.lo == index.hi:
            return emit_equal(cells[index.lo - 1], self.result)
        if all(cells[k - 1].lo == cells[k - 1].hi for k in index.values()):
            filler = cells[index.lo - 1].lo  # for the open cells, which the index cannot reach
            table = tuple(cell.lo if cell.lo == cell.hi else filler for cell in cells)
            return Element(index, table, self.result).emit()
        terms = tuple([cell.term for cell in cells])
        return (("array_var_int_element", (index.term, terms, self.result.term)),)


def _element(space: Space, index: Term, array: tuple[Any, ...], result: Term) -> Propagator:
    space.store.within(space.cell[index], 1, len(array))
    if Var in map(type, array):
        return VariableElement(space.cell[index], space.cells(array), space.cell[result])
    return Element(space.cell[index], array, space.cell[result])


# Classification


def _reachable(index: Term, array: tuple[T, ...]) -> tuple[T, ...]:
    """The entries that an element's index can select."""
    intervals = domain_of(index).intervals
    if len(intervals) == 1:
        return array[intervals[0][0] - 1 : intervals[0][1]]
    return tuple(term for lo, hi in intervals for term in array[lo - 1 : hi])


def is_invertible(index: Term, array: tuple[int, ...], result: Term) -> bool:
    """Whether the index follows from the entry, as it does if the constants are distinct."""
    entries = _reachable(index, array)
    distinct = len(set(entries)) == len(entries)
    return index is not result and distinct and max(array) - min(array) < TABLE_SPACE


def one_of(terms: tuple[Term, ...], var: Var) -> Domain:
    """The image of `var`, which equals some term. It has holes only if they matter to `var`."""
    domains = {term.domain for term in terms if isinstance(term, Var)}
    constants = [term for term in terms if not isinstance(term, Var)]
    intervals = [interval for domain in domains for interval in domain.intervals]
    if var.domain.has_holes:
        return Domain.merge(intervals + [(value, value) for value in constants])
    ends = constants + [end for interval in intervals for end in interval]
    return Domain.range(min(ends), max(ends))


def _constant_image(definition: Definition, var: Var) -> Domain:
    index, array, _ = definition.constraint.args
    if var is index:
        return var.domain
    values = set(_reachable(index, array))
    if var.domain.has_holes and all(value in var.domain for value in values):
        return var.domain
    return one_of(tuple(values), var)


def _variable_image(definition: Definition, var: Var) -> Domain:
    return one_of(_reachable(*definition.constraint.args[:2]), var)


# Lowering


def _selectable(domain: Domain, array: Sequence[T]) -> list[T]:
    """The entries from `domain.lo` on. One in a hole repeats the last, to keep the bounds tight."""
    entries: list[T] = []
    for lo, hi in domain.intervals:
        entries += entries[-1:] * (lo - domain.lo - len(entries))
        entries += array[lo - 1 : hi]
    return entries


def _lower_constant(cx: Context, index: Term, array: tuple[int, ...], y: Term) -> Meaning:
    domain = domain_of(index)
    value = cx.nodes.lookup(cx.value(index).shifted(-domain.lo), _selectable(domain, array))
    return Meaning(results=[(y, value)])


def _solve_constant(cx: Context, definition: Definition) -> Meaning:
    index, array, y = definition.constraint.args
    if definition.outputs[0] is y:
        return _lower_constant(cx, index, array, y)
    places = {array[place - 1]: place for place in index.domain}
    entries = Domain.of(places)
    table = [places.get(entry, index.domain.lo) for entry in range(entries.lo, entries.hi + 1)]
    value = cx.nodes.lookup(cx.value(y).shifted(-entries.lo), table)
    return Meaning([cx.within(y, entries, ordered=False)], [(index, value)])


def _lower_variable(cx: Context, index: Term, array: tuple[Term, ...], y: Term) -> Meaning:
    domain = domain_of(index)
    entries = [cx.value(term) for term in _selectable(domain, array)]
    return Meaning(results=[(y, cx.nodes.element(cx.value(index).shifted(-domain.lo), entries))])


PREDICATES = (
    Predicate(
        "array_int_element",
        "var int, int[], var int",
        _element,
        _lower_constant,
        solve=_solve_constant,
        functions=lambda index, _, result: [(result, (index,))],
        image=_constant_image,
    ),
    Predicate(
        "array_var_int_element",
        "var int, var int[], var int",
        _element,
        _lower_variable,
        functions=lambda index, array, result: [(result, (index, _reachable(index, array)))],
        image=_variable_image,
    ),
    Predicate("array_bool_element", "var int, bool[], var bool", _element),
    Predicate("array_var_bool_element", "var int, var bool[], var bool", _element),
)
