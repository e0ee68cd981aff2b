"""Tables and automata, as lookups."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from math import prod

import numpy as np

from vcbls.classify import Definition
from vcbls.classify.automata import unroll
from vcbls.classify.classification import domain_of, variables_in
from vcbls.classify.offers import TABLE_SPACE, live_rows
from vcbls.constraints.context import Context, Meaning
from vcbls.graph.building.logic import FALSE, Formula, at_most, exactly
from vcbls.graph.building.nodes import ZERO, Expr, total, weighted
from vcbls.graph.graph import Ints
from vcbls.model.domain import Domain
from vcbls.model.model import Term, Var

Terms = tuple[Term, ...]

_SMALL_SPACE = 1 << 12  # a table is spread out if its tuples are this few, however few its rows
_SPACE_PER_ENTRY = 64


def _columns(xs: Terms, flat: tuple[int, ...]) -> dict[Var, Ints]:
    """[live rows] for each distinct variable."""
    rows = np.array(live_rows(xs, flat), dtype=np.int64).reshape(-1, len(xs))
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


def table(cx: Context, xs: Terms, flat: tuple[int, ...]) -> Meaning:
    columns = _columns(xs, flat)
    if not columns:
        return Meaning([] if live_rows(xs, flat) else [FALSE])
    return Meaning([_listed(cx, columns)])


def solved_table(cx: Context, definition: Definition) -> Meaning:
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


def _repairs(following: Ints) -> Ints:
    """[states, symbols] the symbol itself if it leads on, otherwise the nearest that does."""
    width = following.shape[1]
    symbols = np.arange(width)
    below = np.maximum.accumulate(np.where(following >= 0, symbols, -2 * width), axis=1)
    above = np.minimum.accumulate(np.where(following >= 0, symbols, 3 * width)[:, ::-1], axis=1)[
        :, ::-1
    ]
    return np.where(symbols - below <= above - symbols, below, above)


def _read(cx: Context, symbols: Sequence[Expr], layers: list[Ints]) -> list[tuple[Expr, Ints]]:
    """Runs the automaton, repairing each symbol that leads nowhere.

    Gives, for each position, the place of (state, symbol) in its table of repairs, and the table.
    """
    state = ZERO
    steps = []
    for symbol, following in zip(symbols, layers, strict=True):
        repairs = _repairs(following)
        index = weighted(((following.shape[1], state), (1, symbol)), -1)
        steps.append((index, repairs))
        state = cx.nodes.lookup(index, np.take_along_axis(following, repairs, axis=1).ravel())
    return steps


def regular(cx: Context, xs: Terms, states: int, symbols: int, *automaton: object) -> Meaning:
    layers = unroll([domain_of(x) for x in xs], states, symbols, *automaton)  # type: ignore[arg-type]
    if layers is None:
        return Meaning([FALSE])
    conditions = [cx.within(x, Domain.range(1, symbols)) for x in xs]
    for x, (index, repairs) in zip(xs, _read(cx, [cx.value(x) for x in xs], layers), strict=True):
        possible = [symbol in domain_of(x) for symbol in range(1, symbols + 1)]
        repaired = (repairs != np.arange(symbols)) & possible
        conditions.append(cx.logic.test(cx.nodes.lookup(index, repaired.ravel()), exactly(0)))
    return Meaning(conditions)


def solved_regular(cx: Context, definition: Definition) -> Meaning:
    """Each variable is what the automaton makes of a wish, which is an input."""
    xs, states, symbols, *automaton = definition.constraint.args
    layers = unroll([domain_of(x) for x in xs], states, symbols, *automaton)
    assert layers is not None
    wishes = []
    for x in xs:
        if isinstance(x, Var):
            cx.wishes[x] = len(cx.nodes.domains)
            wishes.append(cx.nodes.input(x.domain & Domain.range(1, symbols)))
        else:
            wishes.append(cx.value(x))
    steps = zip(xs, _read(cx, wishes, layers), strict=True)
    return Meaning(
        results=[
            (x, cx.nodes.lookup(index, repairs.ravel() + 1))
            for x, (index, repairs) in steps
            if isinstance(x, Var)
        ]
    )
