"""Scoring and making moves, in the model's own names."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, TypeVar, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from vcbls.api.display import Displayed, Table
from vcbls.api.mistakes import BadIndex, broadcast, integers, is_key, is_traced, key_words, sequence
from vcbls.api.names import elements_of, label
from vcbls.api.plots import Axis
from vcbls.api.scoring.entries import Entries, implied_members, output_of, tangled_loads, terms_of
from vcbls.api.scoring.host import call_back
from vcbls.api.scoring.orders import Positions
from vcbls.api.scoring.scorer import Batch, Form, Means, Scorer
from vcbls.api.scoring.views import View
from vcbls.api.source import Source
from vcbls.api.trees import Moves, Scores, State
from vcbls.api.violations import Violations, described
from vcbls.classify import Policy
from vcbls.engine.wide.evaluator import Evaluator
from vcbls.errors import VcblsError
from vcbls.flatzinc.syntax import shorten
from vcbls.graph import evaluate
from vcbls.graph.graph import Ints
from vcbls.lowering import lower
from vcbls.model.domain import Domain
from vcbls.model.model import Constraint, Value, Var
from vcbls.search.relaxation import Relaxation
from vcbls.xla.settings import exact

MOST_MOVES = 1 << 25
"""The largest table of moves that an engine makes."""
_Tree = TypeVar("_Tree", State, Moves)


class Engine(Displayed):
    """A model as arrays, from `Model.compile`. `score` and `apply` are pure JAX functions.

    No constraint is implicit here, so a move that breaks a permutation pays for it in violation.
    """

    def __init__(self, source: Source, keep: Iterable[str]) -> None:
        self._source, self._names, self._simplified = source, source.names, source.simplified
        self._optimising = source.model.sense != "satisfy"
        self._sense = -1 if source.model.sense == "maximize" else 1
        kept = [term for name in keep for term in terms_of(source, name) if isinstance(term, Var)]
        # Lifts and cases bring inputs of their own, which no name could move.
        policy = Policy(lift=False, cases=False)
        self._relaxation = Relaxation(self._simplified, policy, kept)
        first = self._relaxation.classification
        if more := implied_members(source, first) + tangled_loads(source, first):
            self._relaxation = Relaxation(self._simplified, policy, kept + more)
        self._lowered = lower(
            self._simplified.model, self._relaxation.classification, everything=True
        )
        self._entries = Entries(source, self._lowered, self._relaxation.classification)
        graph = self._lowered.graph
        reach = np.maximum(-graph.floor, graph.ceiling).astype(float)
        fits = all(
            (abs(view.coef) * (reach[view.node] + 1) + abs(view.const) < 2**31).all()
            for _, view in self._entries.readable()
        )
        self._scorer = Scorer(replace(graph, narrow=graph.narrow and fits))
        self._scorer.add_twin(self._simplified.model, self._lowered)
        self._evaluator, self._entries.cover = self._scorer.evaluator, self._scorer.cover
        self._levels = self._evaluator.levels

    @property
    def dtype(self) -> np.dtype[Any]:
        """The widest integer type in states and scores: int32 if that is proved safe."""
        return self._levels.signs.dtype

    @exact
    def start(self, seed: int | Iterable[int] | Array = 0) -> State:
        """A random state that keeps what the solver's own starts keep, such as a permutation.

        The seed is an integer or a key of JAX. Several give a stack of states, for `jax.vmap`.
        """
        given: Any = list(seed) if isinstance(seed, Iterator) else seed
        if isinstance(given, list | tuple) and given and all(map(is_key, given)):
            given = jnp.stack([key_words(key)[-2:] for key in given])
        if is_key(given):
            words = key_words(given).astype(np.int64)
            given = words[..., -2] << 32 | words[..., -1]
        try:
            seeds = given if is_traced(given) else np.asarray(given)
        except (TypeError, ValueError):
            seeds = np.zeros(0)
        if seeds.ndim > 1 or seeds.dtype.kind not in "iu" or not seeds.size:
            raise VcblsError("seed must be an integer or a key, or a sequence of them")
        if is_traced(seeds):
            return self._states(
                call_back(self._starts, (*seeds.shape, len(self._levels.low)), seeds)
            )
        return self._states(self._starts(seeds))

    @exact
    def state(self, /, **values: Any) -> State:
        """The state with these values. Search variables that are left out get those of a start."""
        given = self._names.assignment(values)
        state = self._state_near(given)
        for name in values:
            if name in self._names and self._names[name].occurs is None:
                self._check_values(name, np.asarray(state[name]), given)
        return state

    def elements(self, name: str) -> np.ndarray:
        """What a set, or any set of an array, may hold. A state has a Boolean for each."""
        if (output := output_of(self._source, name)).kind != "set":
            raise VcblsError(f"{shorten(name)} is no set")
        return np.array(elements_of(output), np.int64)

    def swaps(self, name: str) -> Moves:
        """[n, n] moves: each exchanges the values of two of the array's n entries."""
        return self._swaps(name, self._numbers(name))

    def reassignments(self, name: str, values: Iterable[Any] | None = None) -> Moves:
        """[n, values] moves: each gives one entry one value.

        By default the values are all those of the entries' declared domains, in rising order.
        """
        view, output = self._numbers(name), self._names[name]
        if values is None:
            domains = {term.domain for term in output.terms if isinstance(term, Var)}
            values = Domain.merge(interval for domain in domains for interval in domain.intervals)
            self._check_size(name, len(view) * values.size, "name the `values` to try")
        values = sequence(values, f"the values of {shorten(name)}", MOST_MOVES // max(len(view), 1))
        numbers = np.array([self._names.number(name, each) for each in values])
        with jax.ensure_compile_time_eval():
            row = np.asarray(integers(numbers, f"the values of {shorten(name)}"))
        target, value = (x[..., None] for x in np.meshgrid(view.input, row, indexing="ij"))
        axes = (self._axis(name, "set {}", "i"), Axis("to the value", tuple(row.tolist())))
        form = Form(grid=(view, tuple(row.tolist())))
        return self._moves(target, np.full_like(target, -1), value, target[..., 0] >= 0, form, axes)

    def flips(self, name: str) -> Moves:
        """Moves in the shape of `state[name]`: each negates a Boolean or a membership."""
        target = self._entries.movable(name).input.reshape(*self._entries.shape(name), 1)
        if self._names[name].kind == "int":
            raise VcblsError(f"{shorten(name)} holds neither sets nor Booleans: use reassignments")
        return self._moves(target, target, 0 * target, target[..., 0] >= 0, Form(flips=True))

    def relocations(self, name: str) -> Moves:
        """[n, n] moves in the order that an array stands for. What follows from it is derived.

        On a circuit, node i comes to follow node j. In a schedule, task i goes just past task j.
        In any other array, the value at i goes to j, and those between close up.
        """
        return self._rearrangements(name, "relocations")

    def reversals(self, name: str) -> Moves:
        """[n, n] moves: each reverses the stretch from i to j of a circuit or another array."""
        return self._rearrangements(name, "reversals")

    def exchanges(self, name: str) -> Moves:
        """[n, n] moves: i and j change places on a circuit, in a schedule or in another array."""
        return self._rearrangements(name, "exchanges")

    @exact
    def moves(self, /, **writes: tuple[ArrayLike, ArrayLike]) -> Moves:
        """Your own moves: `name=(places, values)`, both [..., writes], for one or more names.

        Places count from 0 in the flattened `state[name]`. This may be called under `jit`.
        """
        parts = []
        for name, pair in writes.items():
            view = self._entries.movable(name)
            if not isinstance(pair, tuple) or len(pair) != 2 or not len(view):
                raise VcblsError(f"a move of {shorten(name)} is a pair: its places and its values")
            pair_of = f"the places and values of {shorten(name)}"
            place, value = broadcast([jnp.atleast_1d(integers(x, pair_of)) for x in pair], 0)
            inside = (place >= 0) & (place < len(view))
            if not is_traced(inside) and not inside.all():
                stray = place.ravel()[np.argmin(np.asarray(inside))]
                raise BadIndex(f"{shorten(name)} has the places 0 to {len(view) - 1}, not {stray}")
            target = jnp.asarray(view.input)[place]
            fixed_alike = value == jnp.asarray(view.const)[place]
            parts.append((target, value, inside & ((target >= 0) | fixed_alike)))
        if not parts:
            raise VcblsError("moves need at least one name, as in moves(q=(places, values))")
        target, value, possible = (
            jnp.concatenate(broadcast(column, 1), -1) for column in zip(*parts, strict=True)
        )
        return self._moves(target, jnp.full_like(target, -1), value, possible.all(-1), Form())

    @exact
    def derive(self, given: _Tree) -> _Tree:
        """The state with the loads and clocks of its routes, or the earliest starts of its order.

        Of moves, it gives those that derive these after their own writes.
        """
        if not isinstance(given, State | Moves) or given._engine is not self:
            raise VcblsError("expected a State or Moves of this engine")
        with jax.ensure_compile_time_eval():
            derivers = self._entries.derivers
        if isinstance(given, State):
            return _derive(self._evaluator, given, derivers) if derivers else given
        if given._form.order and not isinstance(given._form.order, Positions):
            return given
        return replace(given, _form=given._form._replace(derivers=derivers))

    def score(self, state: State, moves: Moves, evaluator: Means = "auto") -> Scores:
        """The totals after each move, all in one batched call. Every evaluator gives the same."""
        self._check(state, moves)
        if not isinstance(evaluator, str) or evaluator not in get_args(Means):
            choices = ", ".join(get_args(Means))
            raise VcblsError(f"evaluator must be one of {choices}, not {shorten(repr(evaluator))}")
        violation, objective, valid = _score(
            self._evaluator, state, moves._batch, form_of(moves), evaluator
        )
        scores = Scores(violation, objective, valid, moves, (state.violation, state.objective))
        return scores._within(self._scorer.bounds)

    def apply(self, state: State, move: Moves) -> State:
        """The state after one move. A move that is not valid changes nothing."""
        self._check(state, move)
        if move.shape:
            raise VcblsError(f"apply takes one move, such as scores.best(), not {move.shape}")
        return _apply(self._evaluator, state, move._batch, form_of(move))

    def _check(self, state: State, moves: Moves) -> None:
        for given, kind in ((state, State), (moves, Moves)):
            if not isinstance(given, kind) or given._engine is not self:
                raise VcblsError(f"expected the {kind.__name__} of this engine")
        if state.violation.ndim:
            raise VcblsError("this is a stack of states: use jax.vmap")

    def _starts(self, seeds: Ints) -> Ints:
        """[..., inputs]"""
        rngs = (np.random.default_rng(int(each) % (1 << 64)) for each in seeds.flat)
        inputs = np.array([self._relaxation.start(self._lowered, rng, {}) for rng in rngs])
        return inputs if seeds.ndim else inputs[0]

    def _states(self, inputs: ArrayLike) -> State:
        return _begin(self._evaluator, inputs, self)

    def _state_near(self, given: Mapping[Var, Value]) -> State:
        inputs = self._relaxation.start(self._lowered, np.random.default_rng(0), given)
        for number, value in self._lowered.encode(self._simplified.project(dict(given))).items():
            inputs[number] = value
        return self._states(inputs)

    def _check_values(self, name: str, array: np.ndarray, given: Mapping[Var, Value]) -> None:
        output, found = self._names[name], array.ravel().tolist()
        if output.kind == "set":
            elements, rows = self.elements(name), array.reshape(len(output.terms), -1)
            found = [Domain.of(elements[row].tolist()) for row in rows]
        for place, term in enumerate(output.terms):
            if isinstance(term, Var) and given.get(term, found[place]) != found[place]:
                why = "simplification ruled that out"
                if self._entries.view(name).defined.reshape(len(found), -1)[place].any():
                    why = f"the other variables make it {found[place]}"
                raise VcblsError(f"{label(output, place)} cannot be {given[term]}: {why}")

    def _numbers(self, name: str) -> View:
        if output_of(self._source, name).kind == "set":
            raise VcblsError(f"{shorten(name)} is a set: move it by flips, exchanges or moves")
        return self._entries.movable(name)

    def _swaps(self, name: str, view: View) -> Moves:
        target = self._pairs(name, view.input)
        axes = (self._axis(name, "swap {}", "i"), self._axis(name, "with {}", "j"))
        possible, form = (target >= 0).all(-1), Form(grid=(view, None))
        return self._moves(target, target[..., ::-1], 0 * target, possible, form, axes)

    @exact
    def _rearrangements(self, name: str, kind: str) -> Moves:
        with jax.ensure_compile_time_eval():
            order = self._entries.order(name)
        if isinstance(order, Positions) and kind == "exchanges" and not order.deriver:
            return self._swaps(name, order.view)
        if kind not in order.titles:
            raise VcblsError(f"{shorten(name)} is a schedule, which has no {kind}")
        target = self._pairs(name, order.items)
        axes = tuple(map(partial(self._axis, name), order.titles[kind], "ij"))
        form = Form(order=order, kind=kind, grid=(order, None))
        return self._moves(target, target, 0 * target, (target >= 0).all(-1), form, axes)

    def _pairs(self, name: str, items: np.ndarray) -> np.ndarray:
        self._check_size(name, len(items) ** 2, "give some of them to `moves`")
        return np.stack(np.meshgrid(items, items, indexing="ij"), -1).astype(np.int32)

    def _check_size(self, name: str, moves: int, advice: str) -> None:
        if moves > MOST_MOVES:
            raise VcblsError(f"{shorten(name)} has {moves:,} such moves, too many: {advice}")

    def _axis(self, name: str, title: str, index: str) -> Axis:
        words = title.format(f"{shorten(name)}[{index}]")
        return Axis(
            words if self._entries.shape(name) else shorten(name), self._entries.ticks(name)
        )

    @exact
    def _moves(
        self, target: Any, source: Any, value: Any, possible: Any, form: Form, axes: Any = ()
    ) -> Moves:
        xp = jnp if isinstance(value, Array) else np
        narrowed = xp.asarray(value).astype(self._levels.initial.dtype)
        possible = possible & (narrowed == value).all(-1)
        return Moves(
            Batch(*map(jnp.asarray, (target, source, narrowed, possible))), self, form, axes
        )

    @exact
    def _read(self, inputs: Array, name: str) -> Array:
        entries = _read(self._evaluator, inputs, self._entries.view(name))
        entries = entries.reshape(inputs.shape[:-1] + self._entries.shape(name))
        return entries if self._names[name].kind == "int" else entries.astype(bool)

    def _values(self, inputs: Ints) -> list[Value]:
        """Of the original model's variables."""
        return self._simplified.restore(self._lowered.decode(inputs.tolist()))

    def _violations(self, inputs: Ints) -> Violations:
        graph, amounts = self._lowered.graph, Counter[Constraint | Var]()
        values = evaluate.evaluate(graph, inputs.tolist())[1]
        for row, amount in evaluate.violations(graph, values).items():
            amounts[self._lowered.row_source[row]] += amount
        return described(amounts.items(), self._source.glossary)

    @cached_property
    def _input_labels(self) -> dict[int, str]:
        return {
            number: text
            for name, view in reversed(list(self._entries.readable()))
            for text, number in zip(self._entries.labels(name), view.input.tolist(), strict=True)
        }

    def _tables(self) -> list[Table]:
        graph = self._lowered.graph
        title = (
            f"Engine: {graph.inputs:,} search variables, {graph.nodes:,} nodes in "
            f"{graph.level.max() + 1:,} levels, {len(self._levels.rows):,} rows, {self.dtype}; "
            f"scores {self._evaluator.means}"
        )
        rows = [
            (shorten(name), (view.input >= 0).sum(), view.defined.sum(), (view.coef == 0).sum())
            for name, view in self._entries.readable()
        ]
        return [Table(title, rows, ("name", "searched", "computed", "fixed"))]


def form_of(moves: Moves) -> Form:
    """Under `vmap` or `jax.tree.map`, a part of a table of moves still bears the table's form."""
    whole = moves.shape == tuple(len(axis.ticks) for axis in moves._axes)
    return moves._form if whole else moves._form._replace(grid=None)


def _over_stack(function: Any, axes: int) -> Any:
    for _ in range(axes):
        function = jax.vmap(function)
    return function


@exact
@partial(jax.jit, static_argnames="engine")
def _begin(evaluator: Evaluator, inputs: Array, engine: Engine) -> State:
    """The state with these [inputs], or a stack of them from [..., inputs]."""
    return State._of(_over_stack(evaluator.begin, inputs.ndim - 1)(inputs), engine)


@partial(jax.jit, static_argnames="view")
def _read(evaluator: Evaluator, inputs: Array, view: View) -> Array:
    lanes = inputs.reshape(int(np.prod(inputs.shape[:-1])), inputs.shape[-1])
    return view.read(evaluator.levels, lanes.T).T


@partial(jax.jit, static_argnames="derivers")
def _derive(evaluator: Evaluator, state: State, derivers: Any) -> State:
    lanes = state._inputs.reshape(-1, state._inputs.shape[-1]).T
    for deriver in derivers:
        lanes = deriver.derive(evaluator.levels, lanes)
    return _begin(evaluator, lanes.T.reshape(state._inputs.shape), state._engine)  # type: ignore[arg-type]


@exact
@partial(jax.jit, static_argnames=("form", "means"))
def _score(
    evaluator: Evaluator, state: State, moves: Batch, form: Form, means: Means
) -> tuple[Array, Array, Array]:
    engine: Any = state._engine
    violation, cost, valid = engine._scorer.score(evaluator, state._point, moves, form, means)
    return violation, engine._sense * cost, valid


@exact
@partial(jax.jit, static_argnames="form")
def _apply(evaluator: Evaluator, state: State, move: Batch, form: Form) -> State:
    engine: Any = state._engine
    return State._of(engine._scorer.apply(evaluator, state._point, move, form), engine)
