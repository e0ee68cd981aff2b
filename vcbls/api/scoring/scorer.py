"""From the moves of an engine to their totals, and to the next state. All of it is traced."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from math import prod
from typing import Any, Literal, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vcbls.api.scoring.host import Follower, call_back
from vcbls.api.scoring.orders import Deriver, Order, in_full
from vcbls.api.scoring.views import View
from vcbls.engine.wide.evaluator import Evaluator, Point, prepare
from vcbls.engine.wide.inverse import among_permutations
from vcbls.engine.wide.tables import unmoved
from vcbls.graph.graph import Graph
from vcbls.kernels.arrays import Data, count, total
from vcbls.kernels.wide import levels, tables
from vcbls.kernels.wide.tables import Tables, Write
from vcbls.lowering import Lowered
from vcbls.model.model import Model
from vcbls.xla.settings import exact

Means: TypeAlias = Literal["auto", "full", "incremental"]
_SHORT = 8  # writes: among so few, comparing all pairs is quicker than sorting
_VECTOR = 8  # lanes
_CELLS = {"cpu": 1 << 17, "gpu": 1 << 24}  # for the moves that are made side by side


class Form(NamedTuple):
    """What is known of some moves while they are traced."""

    flips: bool = False  # each write negates its input
    order: Order | None = None  # the targets are two items of it
    kind: str = ""  # of the moves in that order
    # If they are still a whole table: the entries down its side, and the values across or None.
    grid: tuple[View | Order, tuple[int, ...] | None] | None = None
    derivers: tuple[Deriver, ...] = ()


class Batch(NamedTuple):
    """The arrays of `Moves`."""

    target: Array  # [..., writes] the input to set; -1 for none
    source: Array  # [..., writes] the input whose value it takes; -1 for `value`
    value: Array  # [..., writes]
    possible: Array  # [...]


class Scorer:
    def __init__(self, graph: Graph) -> None:
        self.graph, self._on_cpu = graph, jax.default_backend() == "cpu"
        self.evaluator, self.cover = prepare(graph, scalar=self._on_cpu)
        worst = sum(np.maximum(-graph.floor, graph.ceiling)[graph.sign != 0].tolist())
        costs = int(graph.floor[graph.objective]), int(graph.ceiling[graph.objective])
        self.bounds = (0, worst), costs  # of the violation and the cost

    def add_twin(self, model: Model, lowered: Lowered) -> None:
        """Adds the tables that hold only among permutations, where they are needed and exist."""
        own = self.evaluator
        if own.tables is None and (
            twin := among_permutations(model, lowered, own.levels.low.dtype)
        ):
            most = min(own.most_writes, tables.MOST_WRITES)
            self.evaluator = replace(own, twin=exact(jax.device_put)(twin), most_writes=most)

    @cached_property
    def follower(self) -> Follower:
        return Follower(self.graph)

    def score(
        self, evaluator: Evaluator, point: Point, moves: Batch, form: Form, means: Means
    ) -> tuple[Array, Array, Array]:
        """The violation, the cost and validity, in the shape of the moves."""
        shape = moves.possible.shape
        if not len(point.inputs) or not prod(shape):
            found = point.violation, point.cost, jnp.zeros(shape, bool)
        elif form.order or form.derivers:
            found = self._rewritten(evaluator, point, moves, form, means)
        elif means == "auto" and (tabled := self._tabled(evaluator, point, moves, form)):
            found = tabled
        elif means == "auto" and evaluator.twin and form.grid and form.grid[1] is None:
            swapped = partial(self._swapped, evaluator.twin, point, moves, form)
            listed = partial(self._listed, evaluator, point, moves, form, means)
            found = lax.cond(point.violation == 0, swapped, listed)
        else:
            found = self._listed(evaluator, point, moves, form, means)
        violation, cost, valid = found
        violation, cost = violation.astype(point.violation.dtype), cost.astype(point.cost.dtype)
        return (
            jnp.where(valid, violation, point.violation),
            jnp.where(valid, cost, point.cost),
            valid,
        )

    def apply(self, evaluator: Evaluator, point: Point, move: Batch, form: Form) -> Point:
        if not len(point.inputs):
            return point
        if not (form.order or form.derivers):
            var, value, _ = self.resolve(evaluator, point, move, form)
            return evaluator.commit(point, var[0], value[0])
        wanted, make = self._maker(evaluator, point, move, form)
        inputs, fits = make(count(1))
        return evaluator.begin(jnp.where(wanted & fits, inputs[:, 0], point.inputs))

    def resolve(
        self, evaluator: Evaluator, point: Point, moves: Batch, form: Form
    ) -> tuple[Array, Array, Array]:
        """[moves, writes] what each valid move sets, once, and to what; [moves] which are valid."""
        inputs, shape = point.inputs, (moves.possible.size, moves.target.shape[-1])
        target, source = moves.target.reshape(shape), moves.source.reshape(shape)
        value = jnp.where(source < 0, moves.value.reshape(shape), inputs[source])
        value = 1 - value if form.flips else value
        if shape[1] > _SHORT:
            target, value = lax.sort((target, value), num_keys=1)
        clash, repeated = jnp.zeros((2, *shape), bool)
        for gap in range(1, 2 if shape[1] > _SHORT else shape[1]):
            same = (target[:, gap:] == target[:, :-gap]) & (target[:, gap:] >= 0)
            clash |= jnp.pad(same & (value[:, gap:] != value[:, :-gap]), ((0, 0), (gap, 0)))
            repeated |= jnp.pad(same, ((0, 0), (gap, 0)))
        writes = (target >= 0) & ~repeated
        strays = writes & (levels.into_domain(evaluator.levels, target, value) != value)
        changes = writes & (inputs[target] != value)
        valid = moves.possible.ravel() & changes.any(1) & ~(strays | clash).any(1)
        return jnp.where(valid[:, None] & changes, target, -1), value, valid

    def table_writes(self, point: Point, form: Form) -> list[Write]:
        """Those of a whole table of swaps or reassignments, with values for places."""
        assert form.grid is not None
        view, values = form.grid
        assert isinstance(view, View)
        var = np.maximum(view.input, 0)
        old = point.inputs[var]
        down = var[:, None], old[:, None]
        if values is None:
            return [Write(*down, old[None]), Write(var[None], old[None], old[:, None])]
        return [Write(*down, np.array([values], np.int64).astype(old.dtype))]

    def items(self, moves: Batch, form: Form) -> tuple[Data, Data]:
        """The two of each move in an order."""
        if form.grid is None or form.order is None:
            return jnp.maximum(moves.target[..., 0], 0), jnp.maximum(moves.target[..., 1], 0)
        items = np.maximum(form.order.items, 0).astype(np.int32)
        return items[:, None], items[None]

    def _listed(
        self, evaluator: Evaluator, point: Point, moves: Batch, form: Form, means: Means
    ) -> tuple[Array, Array, Array]:
        var, value, valid = self.resolve(evaluator, point, moves, form)
        found = *self._totals(evaluator, point, var, value, means), valid
        return tuple(column.reshape(moves.possible.shape) for column in found)  # type: ignore[return-value]

    def _swapped(
        self, twin: Tables, point: Point, moves: Batch, form: Form
    ) -> tuple[Array, Array, Array]:
        writes = self.table_writes(point, form)
        placed = [Write(w.var, *(tables.place_of(twin, x) for x in w[1:3])) for w in writes]
        cost = tables.score(twin, point.twin, point.inputs, placed)[1]
        valid = moves.possible & (writes[0].old != writes[0].new)
        return jnp.full(valid.shape, point.violation), cost, valid

    def _totals(
        self, evaluator: Evaluator, point: Point, var: Array, value: Array, means: Means
    ) -> tuple[Array, Array]:
        if means == "auto":
            return evaluator.score(point, var, value)
        if means == "full" or evaluator.levels.saturates or not var.size:
            return levels.score(evaluator.levels, point.inputs, var, value)
        changes = call_back(self.follower.changes, (2, len(var)), point.inputs, var, value)
        return point.violation + changes[0], point.cost + changes[1]

    def _tabled(
        self, evaluator: Evaluator, point: Point, moves: Batch, form: Form
    ) -> tuple[Array, Array, Array] | None:
        """A whole table of swaps or reassignments, by passes over the score tables."""
        if form.grid is None or evaluator.tables is None or self.cover is None:
            return None
        (view, values), found = form.grid, evaluator.tables
        assert isinstance(view, View)
        own, writes = view.input[view.input >= 0], self.table_writes(point, form)
        if len(writes) > evaluator.most_writes or not len(own):
            return None
        domains = {self.graph.domains[k] for k in own.tolist()}
        valid = jnp.asarray(writes[0].old != writes[0].new)
        strays = len(domains) > 1 or not all(x in each for each in domains for x in values or ())
        if strays or len(own) < len(view):
            valid &= moves.possible
        if strays:
            for var, _, new, _ in writes:
                valid &= levels.into_domain(evaluator.levels, jnp.asarray(var), new) == new
        placed = [Write(w.var, *(tables.place_of(found, x) for x in w[1:3])) for w in writes]
        still = unmoved(self.cover.tables, own) if values is None else frozenset()
        part = evaluator.look_up(point, placed, still)
        change, cost = 0, None
        if evaluator.cones:
            rest = evaluator.rest(point, *self.resolve(evaluator, point, moves, form)[:2])
            change, cost = (column.reshape(valid.shape) for column in rest)
        return *evaluator.joined(point, part, change, cost, valid.shape), valid

    def _maker(
        self, evaluator: Evaluator, point: Point, moves: Batch, form: Form
    ) -> tuple[Array, Callable[[Array], tuple[Array, Array]]]:
        """Which moves may be valid; and for some, by flat index, the inputs and which ones are."""
        laid, order, shape = evaluator.levels, form.order, moves.possible.shape
        if order:
            now, (i, j) = order.read(laid, point.inputs), self.items(moves, form)
            wanted = moves.possible & order.sensible(now, form.kind, i, j)
            i, j = (jnp.broadcast_to(items, shape).ravel() for items in (i, j))
        else:
            var, value, wanted = self.resolve(evaluator, point, moves, form)

        def make(lanes: Array) -> tuple[Array, Array]:
            if order:
                inputs, fits = order.moved(laid, point.inputs, now, form.kind, i[lanes], j[lanes])
            else:
                inputs, fits = levels.moved(point.inputs, var[lanes], value[lanes]), True  # type: ignore[assignment]
            for deriver in form.derivers:
                inputs = deriver.derive(laid, inputs)
            return inputs, fits & (inputs != point.inputs[:, None]).any(0)

        return wanted.reshape(shape), make

    def _rewritten(
        self, evaluator: Evaluator, point: Point, moves: Batch, form: Form, means: Means
    ) -> tuple[Array, Array, Array]:
        """Moves that may change any input. Each that may be valid is made, and evaluated."""
        wanted, make = self._maker(evaluator, point, moves, form)
        judge = in_full(evaluator.levels)
        if form.order and not form.derivers and means == "auto":
            now, items = form.order.read(evaluator.levels, point.inputs), self.items(moves, form)
            if found := form.order.shortcut(evaluator, point, now, form.kind, *items, wanted):
                return *found, wanted
            judge = form.order.judge(evaluator.levels)
        size, budget = wanted.size, _CELLS["cpu" if self._on_cpu else "gpu"]
        width = min(max(budget // judge.cells & -_VECTOR, 8), size)
        place = lax.associative_scan(lax.add, wanted.ravel().astype(np.int32)) - 1
        listed = jnp.full(size + width, size, np.int32)
        listed = listed.at[jnp.where(wanted.ravel(), place, len(listed))].set(
            count(size), mode="drop"
        )

        def batch(carry: tuple[Array, Any]) -> tuple[Array, Any]:
            first, columns = carry
            lanes = lax.dynamic_slice(listed, [first], [width])
            inputs, fits = make(jnp.minimum(lanes, size - 1))
            if means == "incremental":
                var = jnp.broadcast_to(count(len(inputs)), inputs.T.shape)
                totals = self._totals(evaluator, point, var, inputs.T, means)
            else:
                totals = judge.totals(inputs)
            return first + width, tuple(
                column.at[lanes].set(new.astype(column.dtype), mode="drop")
                for column, new in zip(columns, (*totals, fits), strict=True)
            )

        blank = tuple(jnp.zeros(size, x.dtype) for x in (point.violation, point.cost, wanted))
        columns = lax.while_loop(
            lambda c: c[0] < total(wanted), batch, (jnp.zeros((), np.int32), blank)
        )[1]
        return tuple(column.reshape(wanted.shape) for column in columns)  # type: ignore[return-value]
