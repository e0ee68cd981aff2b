"""table: the variables form one of the listed rows."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property, partial
from math import prod

import numpy as np

from vcbls.constraints.context import Context, Meaning
from vcbls.constraints.predicate import Claim, Function, Predicate, Rule
from vcbls.constraints.roles import Definition
from vcbls.graph.building.logic import FALSE, Formula, at_most
from vcbls.graph.building.nodes import TABLE_SPACE, Expr, total, weighted
from vcbls.graph.graph import Ints
from vcbls.model.domain import Domain
from vcbls.model.model import Term, Var
from vcbls.model.terms import Terms, domain_of, variables_in
from vcbls.propagation.native import Native
from vcbls.propagation.store import Store, Unsatisfiable

_SMALL_SPACE = 1 << 12  # a table is spread out if its tuples are this few, however few its rows
_SPACE_PER_ENTRY = 64

# Propagation


class Table(Native):
    """Simple tabular reduction. The state is the live rows, and the values in each column."""

    wakes_on = "domains"

    @cached_property
    def _rows(self) -> list[tuple[int, ...]]:
        cells, flat = self.args
        arity = len(cells)
        return list(dict.fromkeys(zip(*(flat[k::arity] for k in range(arity)), strict=True)))

    def filter(self, store: Store) -> bool:
        cells = self.args[0]
        rows, columns = self.state or (self._rows, None)
        if columns is None:
            columns = [set(column) for column in zip(*rows, strict=True)]
        before = len(rows)
        store.work += 6 * len(cells)
        for k, (cell, values) in enumerate(zip(cells, columns, strict=False)):
            if self.state is None or cell.size() < len(values):
                store.work += 2 * len(values)
                live = {value for value in values if value in cell}
                if len(live) < len(values):
                    store.work += len(rows) // 3
                    rows = [row for row in rows if row[k] in live]
        if not rows:
            raise Unsatisfiable
        if self.state is not None and len(rows) == before:
            return False
        store.work += len(rows) * len(cells) // 3
        columns = [set(column) for column in zip(*rows, strict=True)]
        store.keep(self, (rows, columns))
        for cell, values in zip(cells, columns, strict=True):
            if cell.size() > len(values) or len(self.cells) < len(cells):
                store.work += 3 * len(values)
                store.restrict(cell, Domain.of(values))
        return len(rows) == prod(len(values) for values in columns)


# Classification


def _live_rows(xs: tuple[Term, ...], flat: tuple[int, ...]) -> list[tuple[int, ...]]:
    """The distinct rows of a table that fit the domains and the repeats among `xs`."""
    rows = list(dict.fromkeys(zip(*[iter(flat)] * len(xs), strict=True)))
    for column, term in enumerate(xs):
        domain, twin = domain_of(term), xs.index(term)
        absent = {value for value in set(flat[column :: len(xs)]) if value not in domain}
        if absent or twin != column:
            rows = [row for row in rows if row[column] not in absent and row[column] == row[twin]]
    return rows


def _functions(xs: tuple[Term, ...], flat: tuple[int, ...]) -> list[Function]:
    """One column as the key to all the others, or else all but one as the key to that one.

    A key must have a row for at least half of its tuples. Otherwise most states have no row,
    and the table is more of a restriction than a function.
    """
    variables = variables_in(xs)
    count = len(flat) // len(xs)
    keys: list[tuple[Var, ...]] = [(var,) for var in variables]
    if len(variables) > 2:
        keys += [tuple(other for other in variables if other is not var) for var in variables[::-1]]
    found: list[Function] = []
    rows = None
    for key in keys if len(variables) > 1 else ():
        size = prod(var.domain.size for var in key)
        space = prod(var.domain.hi - var.domain.lo + 1 for var in key)
        if size > 2 * count or space > TABLE_SPACE:
            continue
        rows = _live_rows(xs, flat) if rows is None else rows
        if len(rows) <= size <= 2 * len(rows):
            columns = list(zip(*rows, strict=True))
            if len(set(zip(*(columns[xs.index(var)] for var in key), strict=True))) == len(rows):
                found.append((xs, key))
    return found


# Lowering


def _columns(xs: Terms, flat: tuple[int, ...]) -> dict[Var, Ints]:
    """[live rows] for each distinct variable."""
    rows = np.array(_live_rows(xs, flat), dtype=np.int64).reshape(-1, len(xs))
    return {var: rows[:, xs.index(var)] for var in variables_in(xs)}


def _spread(
    cx: Context, columns: dict[Var, Ints]
) -> tuple[Expr, tuple[int, ...], tuple[Ints, ...]]:
    """In an array of all tuples: the place of the variables', its shape, and the rows' places."""
    shape = tuple(var.domain.hi - var.domain.lo + 1 for var in columns)
    strides = [prod(shape[k + 1 :]) for k in range(len(shape))]
    offsets = [cx.value(var).shifted(-var.domain.lo) for var in columns]
    places = tuple(column - var.domain.lo for var, column in columns.items())
    return weighted(zip(strides, offsets, strict=True)), shape, places


def _listed(cx: Context, columns: dict[Var, Ints]) -> Formula:
    """The variables form one of the rows. The violation is how many of them must change."""
    count = len(next(iter(columns.values())))
    if not count:
        return FALSE
    space = prod(var.domain.hi - var.domain.lo + 1 for var in columns)
    if space > min(max(_SMALL_SPACE, _SPACE_PER_ENTRY * count * len(columns)), TABLE_SPACE):
        cx.nodes.reserve(count, count * len(columns))
        hits = [{v: cx.equals(var, v) for v in set(col.tolist())} for var, col in columns.items()]
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        matches = [total([hit[v] for hit, v in zip(hits, row, strict=True)]) for row in rows]
        return cx.logic.test(cx.nodes.maximum(matches).scaled(-1, len(columns)), at_most(0))
    index, shape, places = _spread(cx, columns)
    distance = np.full(shape, len(shape))
    distance[places] = 0
    for axis in range(len(shape)):
        distance = np.minimum(distance, distance.min(axis=axis, keepdims=True) + 1)
    for axis, var in enumerate(columns):
        if var.domain.has_holes:  # such tuples are charged elsewhere, if they can occur at all
            holes = Domain.range(var.domain.lo, var.domain.hi) - var.domain
            distance.swapaxes(0, axis)[np.fromiter(holes, dtype=np.int64) - var.domain.lo] = 0
    return cx.logic.test(cx.nodes.lookup(index, distance.ravel()), at_most(0))


def _lower(cx: Context, xs: Terms, flat: tuple[int, ...]) -> Meaning:
    columns = _columns(xs, flat)
    if not columns:
        return Meaning([] if _live_rows(xs, flat) else [FALSE])
    return Meaning([_listed(cx, columns)])


def _solve(cx: Context, definition: Definition) -> Meaning:
    columns = _columns(*definition.constraint.args)
    if definition.kind == "decoder":
        count = len(columns[definition.outputs[0]])
        cx.encoders[len(cx.nodes.domains)] = partial(_nearest_row, columns)
        row = cx.nodes.input(Domain.range(0, count - 1))
        return Meaning(results=[(var, cx.nodes.lookup(row, col)) for var, col in columns.items()])
    key = {var: columns.pop(var) for var in definition.inputs}
    index, shape, places = _spread(cx, key)
    results = []
    for var, column in columns.items():
        values = np.full(shape, column.max())
        values[places] = column
        results.append((var, cx.nodes.lookup(index, values.ravel())))
    return Meaning([_listed(cx, key)], results)


def _nearest_row(columns: dict[Var, Ints], values: Mapping[Var, int]) -> int | None:
    matches = [column == values[var] for var, column in columns.items() if var in values]
    return int(np.sum(matches, axis=0).argmax()) if matches else None


_WHOLE_ROWS = Rule(
    lambda args: bool(args[0]) and len(args[1]) % len(args[0]) == 0,
    "the table must be whole rows, as wide as its one or more variables",
)

PREDICATES = (
    Predicate(
        "vcbls_table",
        "var int[], int[]",
        Table,
        _lower,
        solve=_solve,
        rule=_WHOLE_ROWS,
        functions=_functions,
        image=lambda _, var: var.domain,
        claim=Claim(hardness=1, optional=True, decodable=lambda *args: bool(_live_rows(*args))),
    ),
)
