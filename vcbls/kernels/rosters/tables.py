"""A roster as arrays, and the tables that follow its rows.

Padding has no effect: a padded total is always 0 and costs nothing, and padded days all take arc 0,
which has option 0 and yields nothing.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from vcbls.kernels.arrays import Data, at, put, take, total


class Totals(NamedTuple):
    """What the counters [rows, counters] or the covers [covers, days] cost.

    A *hinge* approximates that: nothing from `lo` to `hi`, and a straight line on either side.
    """

    start: Data  # of its entries in `Problem.cost`, `fault` and `bend`
    most: Data
    lo: Data
    hi: Data
    under: Data  # the slopes, as floats
    over: Data


class Problem(NamedTuple):
    rows: Data
    days: Data
    layer_start: Data  # [rows, days + 2] the first node of each day
    arc_start: Data  # [nodes + 1]
    arc_of: Data  # [nodes, options] 0 for none
    target: Data  # [arcs] a node
    option: Data  # [arcs]
    kind: Data  # [arcs] arcs of one kind add the same to the counters
    toll: Data  # [arcs] their costs
    least_toll: Data
    gains: Data  # [kinds, counters]
    feed: Data  # [rows, covers, options, days] what an option adds to a cover
    duty: Data  # [rows, days, options] equal for options that feed a day's covers alike
    option_for: Data  # [rows, days, duties] or -1
    counters: Totals
    covers: Totals
    cost: Data  # [entries] of each value of a total
    fault: Data  # [entries] its distance from a value that is allowed
    bend: Data  # [entries] what the hinge misses, as floats
    penalty: Data  # for a unit of a counter's fault
    export_from: Data  # [slots] a place among the options, the counters and the covers
    export_start: Data  # [slots] of its table
    export_table: Data  # [entries]


class Roster(NamedTuple):
    path: Data  # [rows, days] arcs
    toll: Data  # [rows] the cost of the arcs
    counter: Data  # [rows, counters]
    cover: Data  # [covers, days]


class Change(NamedTuple):
    """New paths for the first `size` of two rows."""

    size: Data
    rows: Data  # [2]
    paths: Data  # [2, days]
    guided: Data  # the change of the covers' prices, and of the noise


def fed(problem: Problem, row: Array, path: Array) -> Array:
    """[covers, days] what a path [days] of a row adds."""
    feed, option = at(problem.feed, row), take(problem.option, path)
    result = jnp.zeros(problem.covers.lo.shape, feed.dtype)
    for k in range(feed.shape[1]):
        result = jnp.where(option == k, feed[:, k], result)
    return result.astype(jnp.int32)


def with_row(problem: Problem, roster: Roster, row: Array, path: Array) -> Roster:
    cover = roster.cover + fed(problem, row, path) - fed(problem, row, at(roster.path, row))
    counter = take(problem.gains, take(problem.kind, path)).sum(0, dtype=jnp.int32)
    toll = total(take(problem.toll, path))
    return Roster(
        put(roster.path, row, path),
        put(roster.toll, row, toll),
        put(roster.counter, row, counter),
        cover,
    )


def charges(problem: Problem, totals: Totals, values: Array) -> tuple[Array, Array]:
    """The cost and the fault of all counters, or of all covers."""
    places = (totals.start + values).ravel()
    return total(take(problem.cost, places)), total(take(problem.fault, places))


def exports(problem: Problem, roster: Roster) -> Array:
    """[slots] the values that the remainder reads."""
    parts = (take(problem.option, roster.path), roster.counter, roster.cover)
    sources = take(jnp.concatenate([part.ravel() for part in parts]), problem.export_from)
    return take(problem.export_table, problem.export_start + sources)
