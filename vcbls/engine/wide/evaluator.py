"""Exact totals of a graph's states and moves, each part by the cheapest means. All is pure JAX.

Tables take what they can cover, and cones the rest. Where a move's cone is much of the graph, and
on a GPU, whole levels serve instead of cones.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from vcbls.engine.levels import lay_out
from vcbls.engine.wide import cones as cones_layout
from vcbls.engine.wide.tables import Cover, cover
from vcbls.graph.graph import Graph
from vcbls.kernels.wide import cones, levels, tables
from vcbls.kernels.wide.cones import Cones
from vcbls.kernels.wide.levels import Levels
from vcbls.kernels.wide.tables import MOST_WRITES, Tables, Tally, Write
from vcbls.xla.settings import exact

_VISIT = 8  # what a visit to a node costs, in cells of a whole level
_TINY = 48  # cells: nothing is gained that would pay for compiling more


class Point(NamedTuple):
    """A state of the graph."""

    inputs: Array  # [inputs]
    violation: Array  # []
    cost: Array  # [] the value to minimise
    tallies: tuple[Tally, ...]
    nodes: Array | None  # the state of the cones
    twin: tuple[Tally, ...] = ()


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Evaluator:
    levels: Levels
    tables: Tables | None
    cones: Cones | None
    # The longest move that tables and cones score. Longer ones are evaluated in full.
    most_writes: int = field(metadata={"static": True})
    twin: Tables | None = None  # of the cost among solutions, which all swaps keep: see `inverse`

    @property
    def means(self) -> str:
        """How short moves are scored, in words."""
        parts = [word for word, part in (("tables", self.tables), ("cones", self.cones)) if part]
        return "by " + " and ".join(parts) if self.most_writes else "in full"

    def begin(self, inputs: Array) -> Point:
        inputs = inputs.astype(self.levels.initial.dtype)
        values = levels.evaluate(self.levels, inputs[:, None])
        violation, cost = (x[0] for x in levels.totals(self.levels, values))
        tallies = tables.begin(self.tables, inputs) if self.tables else ()
        nodes = cones.begin(self.cones, values[:, 0], len(inputs)) if self.cones else None
        twin = tables.begin(self.twin, inputs) if self.twin else ()
        return Point(inputs, violation, cost, tallies, nodes, twin)

    def score(self, point: Point, var: Array, value: Array) -> tuple[Array, Array]:
        """[moves] totals, from [moves, writes]. A negative `var` is padding; none is repeated."""
        if not 0 < var.shape[1] <= self.most_writes or not len(var):
            return levels.score(self.levels, point.inputs, var, value)
        found = self.tables and self.look_up(point, _writes(self.tables, point, var.T, value.T))
        return self.joined(point, found, *self.rest(point, var, value), (len(var),))

    def look_up(
        self, point: Point, writes: list[Write], still: frozenset[tuple[int, int]] = frozenset()
    ) -> tuple[Array, Any]:
        """The tables' part of the totals."""
        assert self.tables is not None
        return tables.score(self.tables, point.tallies, point.inputs, writes, still)

    def rest(self, point: Point, var: Array, value: Array) -> tuple[Any, Any]:
        """[moves] the cones' part: the change of the violation, and the cost."""
        if self.cones is None or point.nodes is None:
            return 0, None
        return cones.score(self.cones, point.nodes, var, value)

    def joined(
        self, point: Point, found: Any, change: Any, cost: Any, shape: tuple[int, ...]
    ) -> tuple[Array, Array]:
        """The totals, from the tables' part, and the change and the cost that the rest gives."""
        violation = point.violation + change
        if found:
            whole = self.most_writes and not self.cones
            violation = found[0] if whole else violation + found[0] - self.look_up(point, [])[0]
            cost = cost if found[1] is None else found[1]
        violation, cost = violation.astype(point.violation.dtype), cost.astype(point.cost.dtype)
        return jnp.broadcast_to(violation, shape), jnp.broadcast_to(cost, shape)

    def commit(self, point: Point, var: Array, value: Array) -> Point:
        """After one move [writes]."""
        if not 0 < len(var) <= self.most_writes:
            return self.begin(levels.moved(point.inputs, var[None], value[None])[:, 0])
        inputs, tallies, nodes, found, change, cost = point.inputs, (), None, None, 0, None
        for target, new in zip(var, value, strict=True) if len(var) <= MOST_WRITES else ():
            inputs = jnp.where(jnp.arange(len(inputs), dtype=var.dtype) == target, new, inputs)
        if len(var) > MOST_WRITES:
            inputs = levels.moved(inputs, var[None], value[None])[:, 0]
        if self.tables:
            tallies = tables.commit(
                self.tables, point.tallies, _writes(self.tables, point, var, value)
            )  # type: ignore[assignment]
            found = tables.score(self.tables, tallies, inputs, [])
        if self.cones and point.nodes is not None:
            nodes, change = cones.commit(self.cones, point.nodes, var, value)  # type: ignore[assignment]
            cost = nodes[self.cones.objective, 1]
        twin = point.twin
        if self.twin:
            twin = tables.commit(self.twin, twin, _writes(self.twin, point, var, value))
        violation, cost = self.joined(point, found, change, cost, ())
        return Point(inputs, violation, cost, tallies, nodes, twin)


def _writes(own: Tables, point: Point, var: Array, value: Array) -> list[Write]:
    """From [writes, ...]."""
    active, var = var >= 0, jnp.maximum(var, 0).astype(np.int32)
    old = tables.place_of(own, point.inputs[var])
    return list(map(Write, var, old, jnp.where(active, tables.place_of(own, value), old), active))


@exact
def prepare(graph: Graph, scalar: bool, thrifty: bool = True) -> tuple[Evaluator, Cover | None]:
    """Puts the graph on JAX's default device, which runs `scalar` loops well or does not.

    Unless it is `thrifty`, it uses tables and cones even where they gain nothing.
    """
    laid = lay_out(graph)
    cells = len(laid.initial) + len(graph.term_node) / 2 + laid.longest_cycle
    if laid.saturates or not graph.inputs or (thrifty and cells < _TINY):
        return Evaluator(laid, None, None, 0), None
    edges, total = cones_layout.Edges(graph), laid.signs.dtype
    rows, goal = graph.sign != 0, np.arange(graph.nodes) == graph.objective
    needed = edges.needed_by(rows | goal)
    work = edges.cones(needed)[1]
    found = cover(graph, needed, total)
    if found is not None:
        left = edges.needed_by((rows & ~found.rows) | (goal & (found.tables.objective is None)))
        if not left.any():
            return Evaluator(laid, jax.device_put(found.tables), None, MOST_WRITES), found
        # Tables limit the length of a move, and cost an update, so they must take on enough.
        if edges.cones(left)[1] < work / 2 or _is_unary(found) or not thrifty:
            rows, needed = rows & ~found.rows, left
        else:
            found = None
    largest, work = edges.cones(needed)
    most = int(cells / (_VISIT * (work + 1))) if thrifty else graph.inputs
    most = scalar * (min(most, MOST_WRITES) if found else most)
    laid_cones = cones_layout.lay_out(edges, rows, needed, largest, total) if most else None
    return Evaluator(laid, found and jax.device_put(found.tables), laid_cones, most), found


@exact
def whole_tables(graph: Graph) -> Tables | None:
    """Tables of NumPy arrays, if they cover every row and the objective."""
    evaluator, found = prepare(graph, scalar=False, thrifty=False)
    return found.tables if found and evaluator.most_writes else None


def _is_unary(found: Cover) -> bool:
    """Whether the objective is a sum over single inputs, as the length of a tour is."""
    tables = found.tables
    goal = tables.objective
    plain = not tables.peaks and not any(each.layers for each in tables.sums)
    return plain and goal is not None and (goal.sum is not None or bool(goal.parts))
