"""The dense plan in its wide layout: every node for every move, in plain JAX.

These functions are pure, so they run under a caller's `jit`, `vmap` and `scan`, on any device.
Moves lie along the last axis, as *lanes*. Every loop has a known length.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from vcbls.kernels.arithmetic import divide, power
from vcbls.kernels.wide.phases import Phase
from vcbls.xla.settings import exact

SATURATED = 1 << 62
"""A total violation of about this or more is given as this."""

# By default, only as many moves are scored at a time as fill this many cells.
_CPU_CELLS = 1 << 17  # they stay in the cache
_GPU_CELLS = 1 << 26
_FEWEST_LANES = 8  # they fill a vector register
_R = TypeVar("_R")
_ARITHMETIC: dict[Phase, Callable[[Array, Array], Array]] = {
    Phase.PRODUCT: lax.mul,
    Phase.DIVIDE: divide,
    Phase.POWER: partial(power, counted=True),
}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Levels:
    """A graph on the device. Its integers have 32 bits if the graph is narrow, and else 64."""

    initial: Array  # [cells]
    stages: list[dict[Phase, Array]]  # see `tiles.Stage`
    arguments: Array  # [args + 1]
    table: Array  # [entries + 1]
    rows: Array  # [rows]
    signs: Array  # [rows] of a type that also holds the total violation
    objective: Array  # [] a node
    low: Array  # [inputs]
    high: Array  # [inputs]
    holes: Array  # [inputs] where a domain with holes begins in `gaps`; 0 for any other
    gaps: Array  # [values + 1] how far it is from a value up to one in the domain
    nodes: int = field(metadata={"static": True})
    longest_cycle: int = field(metadata={"static": True})
    saturates: bool = field(metadata={"static": True})


@exact
@jax.jit
def evaluate(levels: Levels, inputs: Array) -> Array:
    """[inputs, lanes] values within the domains -> [nodes, lanes] the value of every node."""
    rest = levels.initial[len(inputs) :, None]
    rest = jnp.broadcast_to(rest, (len(rest), inputs.shape[1]))
    cells = jnp.concatenate([inputs.astype(rest.dtype), rest])

    def run_tile(cells: Array, tile: dict[Phase, Array]) -> tuple[Array, None]:
        for phase in sorted(tile):
            cells = _run_phase(levels, phase, cells, *tile[phase])
        return cells, None

    for stage in levels.stages:
        cells, _ = lax.scan(run_tile, cells, stage)
    return cells[: levels.nodes]


@exact
def violations(levels: Levels, values: Array) -> Array:
    """[nodes, lanes] -> [rows, lanes]"""
    return levels.signs[:, None] * _take(values, levels.rows)


@exact
def totals(levels: Levels, values: Array) -> tuple[Array, Array]:
    """[nodes, lanes] -> [lanes] the total violation, and [lanes] the value to minimise."""
    rows = violations(levels, values)
    total = rows.sum(0, dtype=rows.dtype)
    if levels.saturates:
        total = jnp.where(rows.sum(0, dtype=jnp.float32) < float(SATURATED), total, SATURATED)
    return total, _take(values, levels.objective)


@exact
@partial(jax.jit, static_argnames="cells")
def score(
    levels: Levels, inputs: Array, var: Array, value: Array, cells: int | None = None
) -> tuple[Array, Array]:
    """The `totals` [moves] after each move from `inputs` [inputs]. See `moved` for the moves."""
    return measure_moves(levels, inputs, var, value, partial(totals, levels), cells)


@exact
def measure_moves(
    levels: Levels,
    inputs: Array,
    var: Array,
    value: Array,
    measure: Callable[[Array], _R],
    cells: int | None = None,
) -> _R:
    """Like `score`, for any `measure` from [nodes, lanes] to a pytree of [lanes]."""
    moves, writes = var.shape
    cells = cells or (_CPU_CELLS if jax.default_backend() == "cpu" else _GPU_CELLS)
    batches = -(-moves // max(cells // len(levels.initial), _FEWEST_LANES))
    if batches <= 1:
        return measure(evaluate(levels, moved(inputs, var, value)))
    lanes = -(-moves // batches)

    def split(array: Array) -> Array:
        padded = jnp.pad(array, ((0, batches * lanes - moves), (0, 0)), mode="edge")
        return padded.reshape(batches, lanes, writes)

    measured = lax.map(
        lambda batch: measure(evaluate(levels, moved(inputs, *batch))), (split(var), split(value))
    )
    return jax.tree.map(lambda array: array.reshape(-1)[:moves], measured)  # type: ignore[no-any-return]


@exact
def moved(inputs: Array, var: Array, value: Array) -> Array:
    """[inputs, moves] after each move, which sets the inputs `var` to `value`, both
    [moves, writes]. A negative `var` is padding. A move gives an input at most one value."""
    copies = jnp.broadcast_to(inputs[:, None], (len(inputs), len(var)))
    if not copies.size:
        return copies
    lane = jnp.arange(len(var), dtype=var.dtype)[:, None]
    value = value.astype(inputs.dtype)
    return copies.at[var, lane].set(value, mode="drop", wrap_negative_indices=False)


@exact
def into_domain(levels: Levels, var: Array, value: Array) -> Array:
    """The least value of each input's domain that is at least `value`, or else its largest."""
    low, holes = _take(levels.low, var), _take(levels.holes, var)
    value = jnp.clip(value, low, _take(levels.high, var)).astype(low.dtype)
    if len(levels.gaps) == 1:
        return value
    return value + _take(levels.gaps, jnp.where(holes > 0, holes + value - low, 0))


def _take(array: Array, *index: Array) -> Array:
    return array.at[index].get(mode="clip", wrap_negative_indices=False)


def _run_phase(levels: Levels, phase: Phase, cells: Array, cell: Array, *columns: Array) -> Array:
    """Updates `cells` [cells, lanes] by one tile's entries. Each column is [width]."""
    own = _take(cells, cell)  # [width, lanes]
    lane = jnp.arange(cells.shape[1], dtype=cell.dtype)
    wide = [column[:, None] for column in columns]
    drop: dict[str, Any] = {"mode": "drop", "wrap_negative_indices": False}

    def read(column: int) -> Array:
        return _take(cells, columns[column])

    def argument(k: Array) -> Array:
        return _take(cells, _take(levels.arguments, wide[0] + k), lane)

    def add_at(into: Array, where: Array, place: Array, amount: Array) -> Array:
        return into.at[jnp.where(where, place, len(cells)), lane].add(amount, **drop)

    match phase:
        case Phase.LARGEST:
            return cells.at[cell].max(read(0) * wide[1], **drop)
        case Phase.TERM:
            return cells.at[cell].add(read(0) * wide[1], **drop)
        case Phase.ITEM:
            _, first, size = wide
            return add_at(cells, (own >= 0) & (own < size), first + own, read(0))
        case Phase.SPAN:
            _, _, first, size = wide
            begin, end, weight = jnp.maximum(own, 0), jnp.minimum(own + read(1), size), read(0)
            places, amounts = jnp.stack([begin, end]), jnp.stack([weight, -weight])
            return add_at(cells, begin < end, first + places, amounts)
        case Phase.PREFIX:
            # Each histogram's steps add up to 0, and one that a tile cuts goes on in the next.
            result = lax.associative_scan(lax.add, own) + _take(cells, cell[:1] - 1)
        case Phase.LOOKUP:
            result = _take(levels.table, wide[0] + jnp.clip(own, 0, wide[1] - 1))
        case Phase.ELEMENT:
            result = argument(jnp.clip(own, 0, wide[1] - 1))
        case Phase.CYCLE:
            result = _cycle_length(own, argument, wide[1], levels.longest_cycle)
        case Phase.CLAMP:
            fold, floor, ceiling = wide
            result = jnp.clip(jnp.maximum(own, fold - own), floor, ceiling)
        case _:
            result = _ARITHMETIC[phase](own, read(0))
    return cells.at[cell].set(result, **drop)


def _cycle_length(
    start: Array, successor: Callable[[Array], Array], vertices: Array, longest: int
) -> Array:
    def step(carry: tuple[Array, Array], steps: Array) -> tuple[tuple[Array, Array], None]:
        at, length = carry  # `at` is -1 in a lane that has finished
        inside = (at >= 0) & (at < vertices)
        at = jnp.where(inside, successor(at), -1)
        home = inside & (at == start)
        return (jnp.where(home, -1, at), jnp.where(home, steps, length)), None

    steps = jnp.arange(1, longest + 1, dtype=start.dtype)
    return lax.scan(step, (start, jnp.zeros_like(start)), steps)[0][1]
