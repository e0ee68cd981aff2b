"""The memory of tabu search: tables of the step up to which something may not come back.

For moves that set variables it is [inputs, values]: a variable may not return to a value. For moves
in an order it is [items, items], for the pairs that the order names.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vcbls.api.engine import Engine, form_of
from vcbls.api.scoring.scorer import Form
from vcbls.api.trees import Moves, State
from vcbls.kernels.arrays import Data, at, take
from vcbls.kernels.wide.tables import pick

_MOST_CELLS = 1 << 18  # beyond them, values that lie a multiple of the width apart share a ban
_NARROWEST = 16


def slots(forms: Sequence[Form]) -> list[int]:
    """Which table each neighbourhood uses."""
    orders = list(dict.fromkeys(form.order for form in forms))
    return [orders.index(form.order) for form in forms]


def none(engine: Engine, forms: Sequence[Form]) -> tuple[Array, ...]:
    graph = engine._lowered.graph
    span = int(graph.ceiling[: graph.inputs].max(initial=0)) - _least(engine) + 1
    shape = max(graph.inputs, 1), max(min(span, _MOST_CELLS // (graph.inputs + 1)), _NARROWEST)
    orders = dict.fromkeys(form.order for form in forms)
    return tuple(jnp.zeros((order.size,) * 2 if order else shape, np.int32) for order in orders)


def barred(engine: Engine, until: Array, now: Array, state: State, moves: Moves) -> Array:
    """In the shape of the moves. One that sets variables is barred if all of them would return."""
    scorer, form = engine._scorer, form_of(moves)
    if order := form.order:
        read = order.read(engine._levels, state._inputs)
        pairs = order.marks(read, form.kind, *scorer.items(moves._batch, form))[0]
        return reduce(jnp.logical_or, (real & (pick(until, a, b) > now) for a, b, real in pairs))
    if form.grid:
        writes = scorer.table_writes(state._point, form)
        returns = (pick(until, w.var, _column(engine, until, w.new)) > now for w in writes)
        return reduce(jnp.logical_and, returns)
    var, value, _ = scorer.resolve(engine._evaluator, state._point, moves._batch, form)
    banned = take(until, jnp.maximum(var, 0), _column(engine, until, value)) > now
    return (banned | (var < 0)).all(1).reshape(moves.shape)


def ban(engine: Engine, until: Array, step: Array, state: State, move: Moves) -> Array:
    """The table after one move from the state."""
    scorer, form = engine._scorer, form_of(move)
    if order := form.order:
        read = order.read(engine._levels, state._inputs)
        for a, b, real in order.marks(read, form.kind, *scorer.items(move._batch, form))[1]:
            for cell in ((a, b), (b, a)):
                until = _raised(until, *cell, jnp.where(real & move._batch.possible, step, 0))
        return until
    var = scorer.resolve(engine._evaluator, state._point, move._batch, form)[0][0]
    columns = _column(engine, until, state._inputs[var])
    if len(var) > 4:
        return until.at[var, columns].max(jnp.where(var >= 0, step, 0))
    for own, column in zip(var, columns, strict=True):
        until = _raised(until, jnp.maximum(own, 0), column, jnp.where(own >= 0, step, 0))
    return until


def _raised(until: Array, row: Array, column: Array, step: Array) -> Array:
    cell = [row.astype(np.int32), column.astype(np.int32)]
    return lax.dynamic_update_slice(until, jnp.maximum(at(until, *cell), step)[None, None], cell)


def _least(engine: Engine) -> int:
    graph = engine._lowered.graph
    return int(
        graph.floor[: graph.inputs].min(initial=np.iinfo(np.int64).max if graph.inputs else 0)
    )


def _column(engine: Engine, until: Array, value: Data) -> Data:
    return ((value - _least(engine)) % until.shape[1]).astype(np.int32)
