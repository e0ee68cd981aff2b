"""Scoring and making moves, in the model's own names."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from vcbls.api.display import Displayed, Table
from vcbls.api.names import Names, index_at, label, shape_of
from vcbls.api.plots import Axis
from vcbls.api.trees import Moves, Scores, State
from vcbls.classify import Policy
from vcbls.engine.levels import lay_out
from vcbls.errors import VcblsError
from vcbls.flatzinc.syntax import shorten
from vcbls.graph.graph import Ints
from vcbls.kernels.wide import levels
from vcbls.kernels.wide.levels import Levels
from vcbls.lowering import lower
from vcbls.model.domain import Domain
from vcbls.model.model import Model, Output, Var
from vcbls.presolve import Unsatisfiable, simplify
from vcbls.search.relaxation import Relaxation
from vcbls.xla.settings import exact

MOST_MOVES = 1 << 25
"""The largest table of all swaps or all reassignments."""


class _View(NamedTuple):
    """Each of a name's entries is `coef * values[node] + const`."""

    node: Ints
    coef: Ints  # 0 for a fixed entry
    const: Ints
    input: Ints  # -1 for an entry that is fixed or defined


class Engine(Displayed):
    """A model as arrays, from `Model.compile`. `score` and `apply` are pure JAX functions.

    No constraint is implicit here, so a move that breaks a permutation pays for it in violation.
    """

    def __init__(self, model: Model, names: Names, keep: Iterable[str]) -> None:
        try:
            self._simplified = simplify(model)
        except Unsatisfiable:
            raise VcblsError("simplification proves that the model has no solution") from None
        self._names = names
        self._optimising = model.sense != "satisfy"
        self._sense = -1 if model.sense == "maximize" else 1
        images = [term for name in keep for term in self._images(names[name])]
        kept = [term for term in images if isinstance(term, Var)]
        # Lifts and cases bring inputs of their own, which no name could move.
        self._relaxation = Relaxation(self._simplified, Policy(lift=False, cases=False), kept)
        self._lowered = lower(
            self._simplified.model, self._relaxation.classification, everything=True
        )
        self._views = {n: self._view(output) for n, output in names.items() if output.plain}
        graph = self._lowered.graph
        reach = np.maximum(-graph.floor, graph.ceiling).astype(float)
        fits = all(
            (abs(view.coef) * (reach[view.node] + 1) + abs(view.const) < 2**31).all()
            for view in self._views.values()
        )
        self._levels = lay_out(replace(graph, narrow=graph.narrow and fits))
        self._states: Callable[[Ints], State] = partial(_evaluate, self._levels, engine=self)

    @property
    def dtype(self) -> np.dtype[Any]:
        """The widest integer type in states and scores: int32 if that is proved safe."""
        return self._levels.signs.dtype

    def start(self, seed: int | Iterable[int] = 0) -> State:
        """A random state that keeps what the solver's own starts keep, such as a permutation.

        Several seeds give a stack of states, for `jax.vmap`.
        """
        seeds = np.asarray(list(seed) if isinstance(seed, Iterator) else seed)
        if seeds.ndim > 1 or seeds.dtype.kind not in "iu" or not seeds.size:
            raise VcblsError("seed must be an integer, or a sequence of them")
        rngs = (np.random.default_rng(int(each) % (1 << 64)) for each in seeds.flat)
        inputs = np.array([self._relaxation.start(self._lowered, rng, {}) for rng in rngs])
        return self._states(inputs if seeds.ndim else inputs[0])

    def state(self, /, **values: Any) -> State:
        """The state with these values. Search variables that are left out get those of a start."""
        given = self._names.assignment(values)
        inputs = self._relaxation.start(self._lowered, np.random.default_rng(0), given)
        for number, value in self._lowered.encode(self._simplified.project(given)).items():
            inputs[number] = value
        state = self._states(inputs)
        for name in self._views.keys() & values:
            output, found = self._names[name], np.ravel(state[name]).tolist()
            for place, term in enumerate(output.terms):
                if isinstance(term, Var) and given.get(term, found[place]) != found[place]:
                    why = "simplification ruled that out"
                    if self._is_defined(name, place):
                        why = f"the other variables make it {found[place]}"
                    raise VcblsError(f"{label(output, place)} cannot be {given[term]}: {why}")
        return state

    def swaps(self, name: str) -> Moves:
        """[n, n] moves: each exchanges the values of two of the array's n entries."""
        inputs = self._movable(name).input.astype(np.int32)
        self._check_size(name, len(inputs) ** 2, "give some of them to `moves`")
        target = np.stack(np.meshgrid(inputs, inputs, indexing="ij"), -1)
        axes = (self._axis(name, "swap {}[i]"), self._axis(name, "with {}[j]"))
        possible = (target >= 0).all(-1)
        return self._moves(target, target[..., ::-1], np.zeros_like(target), possible, axes)

    def reassignments(self, name: str, values: Iterable[int] | None = None) -> Moves:
        """[n, values] moves: each gives one entry one value.

        By default the values are all those of the entries' declared domains, in rising order.
        """
        inputs, output = self._movable(name).input.astype(np.int32), self._names[name]
        if values is None:
            domains = {term.domain for term in output.terms if isinstance(term, Var)}
            values = Domain.merge(interval for domain in domains for interval in domain.intervals)
            self._check_size(name, len(inputs) * values.size, "name the `values` to try")
        row = np.asarray(_integers(np.array(list(values)), f"the values of {shorten(name)}"))
        target, value = (grid[..., None] for grid in np.meshgrid(inputs, row, indexing="ij"))
        axes = (self._axis(name, "set {}[i]"), Axis("to the value", tuple(row.tolist())))
        return self._moves(target, np.full_like(target, -1), value, target[..., 0] >= 0, axes)

    @exact
    def moves(self, /, **writes: tuple[ArrayLike, ArrayLike]) -> Moves:
        """Your own moves: `name=(places, values)`, both [..., writes], for one or more names.

        Places count from 0 in the flattened array. This may be called under `jit`.
        """
        parts = []
        for name, pair in writes.items():
            view = self._movable(name)
            if not isinstance(pair, tuple) or len(pair) != 2 or not len(view.input):
                raise VcblsError(f"a move of {shorten(name)} is a pair: its places and its values")
            pair_of = f"the places and values of {shorten(name)}"
            place, value = _broadcast([jnp.atleast_1d(_integers(x, pair_of)) for x in pair], 0)
            target = jnp.asarray(view.input, jnp.int32)[place]
            fixed_alike = value == jnp.asarray(view.const)[place]
            possible = (place >= 0) & (place < len(view.input)) & ((target >= 0) | fixed_alike)
            parts.append((target, value, possible))
        if not parts:
            raise VcblsError("moves need at least one name, as in moves(q=(places, values))")
        target, value, possible = (
            jnp.concatenate(_broadcast(column, 1), -1) for column in zip(*parts, strict=True)
        )
        return self._moves(target, jnp.full_like(target, -1), value, possible.all(-1))

    def score(self, state: State, moves: Moves) -> Scores:
        """The totals after each move, all in one batched call."""
        self._check(state, moves)
        return _score(self._levels, state, moves)

    def apply(self, state: State, move: Moves) -> State:
        """The state after one move. A move that is not valid changes nothing."""
        self._check(state, move)
        if move.shape:
            raise VcblsError(f"apply takes one move, such as scores.best(), not {move.shape}")
        return _apply(self._levels, state, move)

    def _check(self, state: State, moves: Moves) -> None:
        for given, kind in ((state, State), (moves, Moves)):
            if not isinstance(given, kind) or given._engine is not self:
                raise VcblsError(f"expected the {kind.__name__} of this engine")
        if state.violation.ndim:
            raise VcblsError("this is a stack of states: use jax.vmap")

    def _images(self, output: Output) -> list[Var | int]:
        """The entries in the simplified model."""
        if not output.plain:
            what = "a set" if output.kind == "set" else "optional"
            raise VcblsError(f"{shorten(output.name)} is {what}, which only solutions can hold")
        image = self._simplified.image
        return [image(x) if isinstance(x, Var) else x for x in output.terms]  # type: ignore[misc]

    def _view(self, output: Output) -> _View:
        lowered, rows = self._lowered, []
        for term in self._images(output):
            if isinstance(term, Var):
                expression = lowered.expression(term)
                assert expression is not None
                rows.append((*expression, lowered.input_of.get(term, -1)))
            else:
                rows.append((0, 0, term, -1))
        return _View(*np.array(rows, np.int64).reshape(-1, 4).T)

    def _view_of(self, name: str) -> _View:
        return self._views.get(name) or self._view(self._names[name])  # the latter raises

    def _is_defined(self, name: str, place: int) -> bool:
        view = self._views[name]
        return bool(view.input[place] < 0 and view.coef[place])

    def _movable(self, name: str) -> _View:
        view = self._view_of(name)
        for place in range(len(view.input)):
            if self._is_defined(name, place):
                raise VcblsError(
                    f"{label(self._names[name], place)} is computed from other variables; "
                    f"to move it, use compile(keep={shorten(repr(name))})"
                )
        return view

    def _check_size(self, name: str, moves: int, advice: str) -> None:
        if moves > MOST_MOVES:
            raise VcblsError(f"{shorten(name)} has {moves:,} such moves, too many: {advice}")

    def _axis(self, name: str, title: str) -> Axis:
        output = self._names[name]
        ticks = tuple(index_at(output, place) for place in range(len(output.terms)))
        return Axis(title.format(shorten(name)) if output.index_sets else shorten(name), ticks)

    @exact
    def _moves(
        self, target: Any, source: Any, value: Any, possible: Any, axes: tuple[Axis, ...] = ()
    ) -> Moves:
        narrowed = jnp.asarray(value).astype(self._levels.initial.dtype)
        possible = possible & (narrowed == value).all(-1)
        return Moves(jnp.asarray(target), jnp.asarray(source), narrowed, possible, self, axes)

    @exact
    def _read(self, values: Array, name: str) -> Array:
        view, output = self._view_of(name), self._names[name]
        coef, const = view.coef.astype(values.dtype), view.const.astype(values.dtype)
        entries = coef * values[..., view.node.astype(np.int32)] + const
        entries = entries.reshape(values.shape[:-1] + shape_of(output))
        return entries.astype(bool) if output.kind == "bool" else entries

    @cached_property
    def _input_labels(self) -> dict[int, str]:
        return {
            number: label(self._names[name], place)
            for name, view in reversed(self._views.items())
            for place, number in enumerate(view.input.tolist())
        }

    def _tables(self) -> list[Table]:
        graph = self._lowered.graph
        title = (
            f"Engine: {graph.inputs:,} search variables, {graph.nodes:,} nodes in "
            f"{graph.level.max() + 1:,} levels, {len(self._levels.rows):,} rows, {self.dtype}"
        )
        rows = []
        for name, view in self._views.items():
            moved, fixed = (view.input >= 0).sum(), (view.coef == 0).sum()
            rows.append((shorten(name), moved, len(view.input) - moved - fixed, fixed))
        return [Table(title, rows, ("name", "searched", "computed", "fixed"))]


@exact
def _integers(values: Any, what: str) -> Array:
    try:
        array = jnp.asarray(values)
    except (TypeError, ValueError, OverflowError):
        raise VcblsError(f"{what} must be arrays of 64-bit integers") from None
    if array.size and not jnp.can_cast(array.dtype, jnp.int64):
        raise VcblsError(f"{what} must be integers, not {array.dtype}")
    return array.astype(jnp.int64)


def _broadcast(arrays: Iterable[Array], kept: int) -> list[Array]:
    """Broadcasts all axes but the last `kept`."""
    shapes = [(array, array.shape[: array.ndim - kept]) for array in arrays]
    try:
        common = np.broadcast_shapes(*(shape for _, shape in shapes))
    except ValueError:
        found = " and ".join(str(array.shape) for array, _ in shapes)
        raise VcblsError(f"the shapes of these moves do not fit together: {found}") from None
    return [jnp.broadcast_to(a, common + a.shape[len(shape) :]) for a, shape in shapes]


@exact
@partial(jax.jit, static_argnames="engine")
def _evaluate(laid: Levels, inputs: Array, engine: Engine) -> State:
    """The state with these [inputs], or a stack of them from [states, inputs]."""
    values = levels.evaluate(laid, jnp.atleast_2d(inputs).T)
    violation, cost = levels.totals(laid, values)
    states = State(violation, engine._sense * cost, values.T, engine)
    return states if inputs.ndim == 2 else jax.tree.map(lambda array: array[0], states)


def _resolve(laid: Levels, state: State, moves: Moves) -> tuple[Array, Array, Array, Array]:
    """The inputs; [moves, writes] what each move sets, and to what; [moves] whether it is valid."""
    inputs, shape = state._values[: len(laid.low)], (moves._possible.size, moves._target.shape[-1])
    target, source = moves._target.reshape(shape), moves._source.reshape(shape)
    value = jnp.where(source < 0, moves._value.reshape(shape), state._values[source])
    if not len(inputs):
        return inputs, target, value, jnp.zeros(shape[0], bool)
    target, value = lax.sort((target, value), num_keys=1)
    writes = target >= 0
    clash = writes[:, 1:] & (target[:, 1:] == target[:, :-1]) & (value[:, 1:] != value[:, :-1])
    strays = writes & (levels.into_domain(laid, target, value) != value)
    changes = writes & (inputs[target] != value)
    valid = moves._possible.ravel() & changes.any(1) & ~strays.any(1) & ~clash.any(1)
    return inputs, jnp.where(valid[:, None], target, -1), value, valid


@exact
@jax.jit
def _score(laid: Levels, state: State, moves: Moves) -> Scores:
    inputs, target, value, valid = _resolve(laid, state, moves)
    violation, cost = levels.score(laid, inputs, target, value)
    columns = (violation, state._engine._sense * cost, valid)
    violation, objective, valid = (column.reshape(moves.shape) for column in columns)
    return Scores(violation, objective, valid, moves, (state.violation, state.objective))


@exact
@jax.jit
def _apply(laid: Levels, state: State, move: Moves) -> State:
    inputs, target, value, _ = _resolve(laid, state, move)
    return _evaluate(laid, levels.moved(inputs, target, value)[:, 0], state._engine)
