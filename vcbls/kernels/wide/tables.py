"""Score tables: a move's totals from a few look-ups, and a neighbourhood's from a few passes.

They serve the sums whose terms each read one or two inputs or one bin of a histogram, and the
maxima of terms that read one input. All inputs share one axis of values, on which a value is known
by its *place*. Entries outside an input's domain mean nothing, and may have wrapped around.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vcbls.kernels.arrays import Data, at, count, take, total

MOST_WRITES = 4
"""In a move. The work, and the size of the program, grow with the square of their number."""


class Layer(NamedTuple):
    """The pair i, j adds `weight[i, j] * shapes[shape[i, j], x[i], x[j]]`.

    Over all layers, each pair is listed from both of its sides.
    """

    weight: Data  # [inputs, inputs]
    shape: Data | None  # [inputs, inputs]; None if there is only one
    shapes: Data  # [shapes, places, places]


class Histogram(NamedTuple):
    """A bin with a load adds `coef * clamp(max(r, fold - r), floor, ceiling)`, with r the load."""

    bin: Data  # [inputs or 1, places] the last one stands for none
    weight: Data  # [inputs]
    bins: tuple[Data, ...]  # each [bins + 1 or 1]: the load when empty, coef, fold, floor, ceiling


class Sum(NamedTuple):
    unary: Data  # [inputs, places]
    layers: tuple[Layer, ...]
    histograms: tuple[Histogram, ...]


class Tally(NamedTuple):
    """A sum in one state."""

    total: Data  # []
    table: Data | None  # [inputs, places] an input's terms at each place; None without layers
    loads: tuple[Data, ...]  # each [bins + 1]


class Formula(NamedTuple):
    """A node: `bias`, a sum or a peak by its number, and multiples of other nodes; then clamped."""

    bias: int
    sum: int | None
    peak: int | None
    parts: tuple[tuple[int, Formula], ...]
    clamp: tuple[int | None, int, int] | None  # fold, floor and ceiling


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Tables:
    sums: tuple[Sum, ...]
    peaks: tuple[Data, ...]  # each [inputs or 1, places] the heights of which it is the greatest
    first: int = field(metadata={"static": True})  # the value at place 0
    places: int = field(metadata={"static": True})
    violation: Formula = field(metadata={"static": True})
    objective: Formula | None = field(metadata={"static": True})  # None if they do not cover it
    total: np.dtype[Any] = field(metadata={"static": True})  # holds the total violation


class Write(NamedTuple):
    """Arrays that broadcast to the shape of the moves. NumPy's are read while tracing."""

    var: Data
    old: Data  # a place
    new: Data
    active: Data = True  # if not, `new` is `old`. No two active writes have one input


def place_of(tables: Tables, values: Data) -> Data:
    xp = np if isinstance(values, np.ndarray) else jnp
    return (xp.clip(values, tables.first, tables.first + tables.places - 1) - tables.first).astype(
        np.int32
    )


def begin(tables: Tables, inputs: Array) -> tuple[Tally, ...]:
    return tuple(_begin(each, place_of(tables, inputs)) for each in tables.sums)


def totals(tables: Tables, sums: Sequence[Array], peaks: Sequence[Array]) -> tuple[Array, Any]:
    """The violation, and the value to minimise or None."""
    violation = value_of(tables, tables.violation, sums, peaks)
    return violation, tables.objective and value_of(tables, tables.objective, sums, peaks)


def value_of(
    tables: Tables, formula: Formula, sums: Sequence[Data], peaks: Sequence[Data]
) -> Array:
    raw = jnp.asarray(formula.bias, tables.total)
    if formula.sum is not None:
        raw += sums[formula.sum]
    if formula.peak is not None:
        raw += peaks[formula.peak]
    for coef, part in formula.parts:
        raw += coef * value_of(tables, part, sums, peaks)
    return raw if formula.clamp is None else _clamp(raw, *formula.clamp)


def score(
    tables: Tables,
    tallies: Sequence[Tally],
    inputs: Array,
    writes: Sequence[Write],
    still: frozenset[tuple[int, int]] = frozenset(),
) -> tuple[Array, Any]:
    """The `totals` after the writes. They leave the histograms alone that are `still`.

    Those are named by the number of their sum and their own. A peak has -1 for the first.
    """
    sums = []
    for k, (each, tally) in enumerate(zip(tables.sums, tallies, strict=True)):
        loaded = enumerate(zip(each.histograms, tally.loads, strict=True))
        changes = [_load_change(*pair, writes) for h, pair in loaded if (k, h) not in still]
        sums.append(sum(changes, tally.total + _pair_change(each, tally, writes)))
    now = place_of(tables, inputs)
    peaks = [
        _peak(heights, now, () if (-1, k) in still else writes)
        for k, heights in enumerate(tables.peaks)
    ]
    return totals(tables, sums, peaks)


def commit(tables: Tables, tallies: Sequence[Tally], writes: Sequence[Write]) -> tuple[Tally, ...]:
    """After one move, whose writes are scalars."""
    result = []
    for each, tally in zip(tables.sums, tallies, strict=True):
        table: Any = tally.table
        loads = []
        for layer in each.layers:
            for var, old, new, _ in writes:
                table = _spread(layer, var, layer.shapes[:, new] - layer.shapes[:, old]) + table
        # By the way back, since to read the old table here would keep it from being overwritten.
        back = [write._replace(old=write.new, new=write.old) for write in writes]
        sum_ = tally.total - _pair_change(each, tally._replace(table=table), back)
        for histogram, load in zip(each.histograms, tally.loads, strict=True):
            sum_ += _load_change(histogram, load, writes)
            for bin_, amount in _shifts(histogram, writes):
                load += jnp.where(count(len(load)) == bin_, amount, 0)
            loads.append(load)
        result.append(Tally(sum_, table, tuple(loads)))
    return tuple(result)


def blamed(tables: Tables, tallies: Sequence[Tally], inputs: Array) -> Array:
    """[inputs] whether each may have a part in the violation."""
    number, now, every = tables.violation.sum, place_of(tables, inputs), count(len(inputs))
    if number is None or tables.violation.parts:
        return jnp.ones(len(inputs), bool)
    each, tally = tables.sums[number], tallies[number]
    found = pick(each.unary if tally.table is None else tally.table, every, now) > 0
    for histogram, loads in zip(each.histograms, tally.loads, strict=True):
        _, coef, *clamp = histogram.bins
        wrong = coef * _clamp(loads, *clamp) > 0
        # Any input might fill a bin that has too little.
        lacking = (coef * (_clamp(loads + 1, *clamp) - _clamp(loads, *clamp)) < 0).any()
        found |= (take(wrong, pick(histogram.bin, every, now)) | lacking) & (histogram.weight != 0)
    return found


def pick(table: Data, down: Data, across: Data) -> Array:
    """`table[down, across]`. A column of indices with a row of them needs no gather of pairs."""
    if len(table) == 1:
        return _along(table[0], across.ravel(), 0).reshape(across.shape)
    if down.ndim == across.ndim == 2 and down.shape != across.shape:
        if down.shape[1] == across.shape[0] == 1:
            return _along(_along(table, down.ravel(), 0), across.ravel(), 1)
        if down.shape[0] == across.shape[1] == 1:
            return _along(_along(table, down.ravel(), 0), across.ravel(), 1).T
    return take(table, *jnp.broadcast_arrays(down, across))


def _along(table: Array, index: Data, axis: int) -> Array:
    if isinstance(index, np.ndarray) and (np.diff(index) == 1).all():
        return lax.slice_in_dim(table, index[0], index[-1] + 1, axis=axis)
    return jnp.take(table, index, axis, mode="clip")


def _clamp(raw: Array, fold: Data, floor: Data, ceiling: Data) -> Array:
    return jnp.clip(raw if fold is None else jnp.maximum(raw, fold - raw), floor, ceiling)


def _spread(layer: Layer, var: Array, rows: Array) -> Array:
    """[inputs, places] what an input's pairs add to the others, given each shape's row."""
    own = rows if layer.shape is None else take(rows, at(layer.shape, var))
    return at(layer.weight, var)[:, None] * own


def _pair(layer: Layer, i: Data, j: Data, x: Data, y: Data) -> Array:
    """The shape of the pairs i, j at the places x, y."""
    if layer.shape is None:
        return pick(layer.shapes[0], x, y)
    return take(layer.shapes, *jnp.broadcast_arrays(pick(layer.shape, i, j), x, y))


def _begin(each: Sum, now: Array) -> Tally:
    inputs, table = count(len(now)), each.unary
    sum_ = total(take(table, inputs, now))
    for layer in each.layers:
        table = lax.scan(
            lambda table, var, layer=layer: (  # type: ignore[misc]
                table + _spread(layer, var, layer.shapes[:, now[var]]),
                None,
            ),
            table,
            inputs,
        )[0]
        pairs = _pair(layer, inputs[:, None], inputs[None], now[:, None], now[None])
        sum_ += total(jnp.where(inputs[:, None] < inputs, layer.weight * pairs, 0))
    loads = []
    for histogram in each.histograms:
        empty, coef, *clamp = histogram.bins
        loads.append(empty.at[pick(histogram.bin, inputs, now)].add(histogram.weight))
        sum_ += total(coef * _clamp(loads[-1], *clamp))
    return Tally(sum_, table if each.layers else None, tuple(loads))


def _pair_change(each: Sum, tally: Tally, writes: Sequence[Write]) -> Array:
    table = each.unary if tally.table is None else tally.table
    change = jnp.zeros((), table.dtype)
    for var, old, new, _ in writes:
        change += pick(table, var, new) - pick(table, var, old)
    # Each of two writes has been scored as if the other input stayed.
    for layer in each.layers:
        for (i, x, new_x, _), (j, y, new_y, _) in combinations(writes, 2):
            both = _pair(layer, i, j, new_x, new_y) + _pair(layer, i, j, x, y)
            alone = _pair(layer, i, j, new_x, y) + _pair(layer, i, j, x, new_y)
            change += pick(layer.weight, i, j) * (both - alone)
    return change


def _shifts(histogram: Histogram, writes: Sequence[Write]) -> list[tuple[Array, Array]]:
    """Bins, and what is added to their loads."""
    return [
        (pick(histogram.bin, var, place), sign * take(histogram.weight, jnp.asarray(var)))
        for var, old, new, _ in writes
        for place, sign in ((old, -1), (new, 1))
    ]


def _load_change(histogram: Histogram, loads: Array, writes: Sequence[Write]) -> Array:
    shifts, change = _shifts(histogram, writes), jnp.zeros((), loads.dtype)
    for k, (bin_, amount) in enumerate(shifts):
        earlier = (jnp.where(other == bin_, more, 0) for other, more in shifts[:k])
        load = sum(earlier, take(loads, bin_))
        coef, *clamp = (row[0] if len(row) == 1 else take(row, bin_) for row in histogram.bins[1:])
        change += coef * (_clamp(load + amount, *clamp) - _clamp(load, *clamp))
    return change


def _peak(heights: Array, now: Array, writes: Sequence[Write]) -> Array:
    inputs, lowest = count(len(now)), jnp.iinfo(heights.dtype).min
    left, leaders = pick(heights, inputs, now), []
    for _ in writes:
        leaders.append((left.max(), jnp.where(left == left.max(), inputs, 0).max()))
        left = jnp.where(inputs == leaders[-1][1], lowest, left)
    peak = left.max()
    for height, leader in leaders:
        stays = jnp.asarray(True)
        for write in writes:
            stays &= (write.var != leader) | ~jnp.asarray(write.active)
        peak = jnp.maximum(peak, jnp.where(stays, height, lowest))
    for var, _, new, active in writes:
        peak = jnp.maximum(peak, jnp.where(active, pick(heights, var, new), lowest))
    return peak
