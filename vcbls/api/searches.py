"""Ready-made searches, each a pair of pure functions, in the manner of BlackJAX."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from vcbls.api import bans
from vcbls.api.display import Displayed, Table
from vcbls.api.engine import MOST_MOVES, Engine
from vcbls.api.mistakes import check_callable, dice_of, is_traced
from vcbls.api.scoring.scorer import Form
from vcbls.api.source import NoState, Source
from vcbls.api.trees import Moves, State
from vcbls.errors import VcblsError
from vcbls.kernels.arrays import below, choose, count, noise, real, uniform
from vcbls.kernels.wide import choice, levels
from vcbls.model.model import Value
from vcbls.search.formulation import by_variable
from vcbls.xla.settings import exact

Neighbourhood: TypeAlias = Moves | Callable[[Array, State], Moves]
_MENDING_STEPS = 2000
_LONGEST_TENURE = 1 << 29  # steps are counted in 32 bits


class _Record(NamedTuple):
    """A state without its tables, which are too large to copy at every step."""

    violation: Array
    objective: Array
    inputs: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Walk(Displayed):
    """Where a search is, and what it remembers."""

    state: State
    steps: Array
    """[] how many it has made."""
    _best: _Record
    _memory: Any

    @property
    def best(self) -> State:
        """The state with the least violation so far, and then the best objective."""
        engine: Any = self.state._engine
        return engine._states(self._best.inputs)  # type: ignore[no-any-return]

    def _tables(self) -> list[Table]:
        rows = [("steps", self.steps)]
        for name in ("violation", "objective")[: 1 + self.state._engine._optimising]:
            rows += [(name, getattr(self.state, name)), (f"best {name}", getattr(self._best, name))]
        return [Table("Walk", rows)]


class Info(NamedTuple):
    """What a step did."""

    moved: Array
    violation: Array  # of the state after it
    objective: Array


class Algorithm(NamedTuple):
    init: Callable[[State], Walk]
    step: Callable[[Array, Walk], tuple[Walk, Info]]


def tabu_search(
    engine: Engine, moves: Neighbourhood | Sequence[Neighbourhood], *, tenure: ArrayLike = 10
) -> Algorithm:
    """Each step makes the best move that undoes no recent one, or that gives the best state yet.

    `moves` is a neighbourhood or a sequence of them: `Moves`, or a function of a key and a state
    that gives some. A ban lasts from `tenure` steps to twice as many.
    """
    sources = _neighbourhoods(engine, moves)
    _check_number("tenure", tenure, "iu")
    if not is_traced(tenure):
        tenure = min(int(np.asarray(tenure)), _LONGEST_TENURE)

    @exact
    def init(state: State) -> Walk:
        _check_state(engine, state)
        forms = [_drawn(engine, each, jax.random.key(0), state)._form for each in sources]
        return _first(state, bans.none(engine, forms))

    @exact
    def step(key: Array, walk: Walk) -> tuple[Walk, Info]:
        dice, state = dice_of(key), _state_of(engine, walk)
        batches = [_drawn(engine, each, key, state, k) for k, each in enumerate(sources)]
        slots = bans.slots([batch._form for batch in batches])
        if not isinstance(walk._memory, tuple) or len(walk._memory) != max(slots) + 1:
            raise VcblsError("this walk is another search's: begin with init(walk.state)")
        found, totals = [], []
        for k, (batch, slot) in enumerate(zip(batches, slots, strict=True)):
            scores = engine.score(state, batch)
            allowed = ~bans.barred(engine, walk._memory[slot], walk.steps, state, batch)
            index = scores._choose(allowed | _better(engine, scores, walk._best), dice=dice + k)
            at = jnp.unravel_index(jnp.maximum(index, 0), batch.shape)
            found.append(batch[at]._only_if(index >= 0))
            totals.append((index >= 0, scores.violation[at], engine._sense * scores.objective[at]))
        until = walk.steps + 1 + jnp.int32(tenure) + below(dice, 1, jnp.int32(tenure) + 1)

        def make(k: int) -> tuple[State, Any]:
            memory = list(walk._memory)
            memory[slots[k]] = bans.ban(engine, memory[slots[k]], until, state, found[k])
            return engine.apply(state, found[k]), tuple(memory)

        if len(found) == 1:
            return _advance(walk, *make(0), totals[0][0])
        possible, *columns = (jnp.stack(column) for column in zip(*totals, strict=True))
        winner = choice.best(possible, columns, noise(dice, 2))
        new, memory = lax.switch(winner, [partial(make, k) for k in range(len(found))])
        return _advance(walk, new, memory, winner >= 0)

    return Algorithm(init, step)


def annealing(
    engine: Engine,
    moves: Neighbourhood | Sequence[Neighbourhood],
    *,
    temperature: ArrayLike | Callable[[Array], ArrayLike],
    penalty: ArrayLike | None = None,
    proposals: int = 16,
) -> Algorithm:
    """Each step scores some random moves, and makes the first that passes Metropolis's test.

    `moves` is as for `tabu_search`, and a step draws from one of its neighbourhoods. `temperature`
    is a number, or a function of the number of steps made. A move loses what it costs in the
    objective, plus `penalty` times the violation that it adds. With no `penalty`, an optimisation
    accepts every move that lowers the violation, and none that raises it.
    """
    sources = _neighbourhoods(engine, moves)
    _check_number("temperature", 0 if callable(temperature) else temperature, "iuf")
    if callable(temperature):
        check_callable(temperature, "a temperature that is no number", "steps")
    _check_number("penalty", 0 if penalty is None else penalty, "iuf")
    if not isinstance(proposals, int | np.integer) or proposals < 1:
        raise VcblsError(f"proposals must be an integer of at least 1, not {proposals!r}")
    if proposals > MOST_MOVES:
        raise VcblsError(f"proposals must be at most {MOST_MOVES:,}, not {proposals:,}")

    def init(state: State) -> Walk:
        _check_state(engine, state)
        return _first(state, None)

    def step(key: Array, walk: Walk) -> tuple[Walk, Info]:
        dice, state = dice_of(key), _state_of(engine, walk)
        heat = temperature(walk.steps) if callable(temperature) else temperature
        _check_number("temperature", heat, "iuf")
        lanes = count(int(proposals))

        @exact
        def attempt(k: int) -> tuple[State, Array]:
            batch = _drawn(engine, sources[k], key, state, k)
            drawn = jnp.unravel_index(noise(dice, lanes + 1) % prod(batch.shape), batch.shape)
            scores = engine.score(state, batch[drawn])
            added = real(scores.violation - state.violation)
            loss = real(engine._sense * (scores.objective - state.objective))
            if penalty is None and engine._optimising:
                loss = jnp.where(added == 0, loss, added * np.float32(np.inf))
            else:
                loss += added * real(1 if penalty is None else penalty)
            passes = scores.valid & (loss <= -real(heat) * jnp.log(uniform(dice + 1, lanes)))
            first = jnp.where(passes, lanes, len(lanes) - 1).min()
            return engine.apply(state, scores.moves[first]._only_if(passes.any())), passes.any()

        attempts = [partial(attempt, k) for k in range(len(sources))]
        new, moved = exact(lax.switch)(below(dice, 0, len(sources)), attempts)
        return _advance(walk, new, walk._memory, moved)

    return Algorithm(init, step)


@exact
def least_violated(
    source: Source, near_misses: Sequence[Callable[[], list[Value]]], cut_short: bool
) -> State | None:
    """The best of a run's near misses. A run that has none, or that a proof `cut_short`, has hardly
    looked for one, so a short annealing does."""
    try:
        engine = Engine(source, ())
    except NoState:
        try:
            engine = Engine(Source(source.model, source.names, source.glossary, lenient=True), ())
        except VcblsError:
            return None
    states = [engine._state_near(by_variable(source.model, values())) for values in near_misses]
    state = min(states or [engine.start()], key=lambda state: int(state.violation))
    if (states and not cut_short) or not state._inputs.size:
        return state
    low, high = engine._levels.low, engine._levels.high

    def changes(key: Array, state: State) -> Moves:
        """Of any input, by a step of any order of magnitude."""
        dice, lanes = dice_of(key), count(16)[:, None]
        var = below(dice, lanes, len(low))
        stride = (real(high[var] - low[var] + 1) ** uniform(dice + 1, lanes)).astype(low.dtype)
        value = state._inputs[var] + jnp.where(noise(dice + 2, lanes) & 1, stride, -stride)
        value = levels.into_domain(engine._levels, var, value)
        return engine._moves(var, jnp.full_like(var, -1), value, True, Form())

    # Beside so heavy a penalty, the objective hardly counts.
    init, step = annealing(
        engine, changes, temperature=lambda steps: 1e15 * (1 - steps / _MENDING_STEPS), penalty=2e15
    )
    keys = jax.random.split(jax.random.key(0), _MENDING_STEPS)
    return lax.scan(lambda walk, key: step(key, walk), init(state), keys)[0].best


def _neighbourhoods(engine: Engine, moves: Any) -> list[Neighbourhood]:
    if not isinstance(engine, Engine):
        raise VcblsError(f"expected an engine from model.compile(), not a {type(engine).__name__}")
    sources = list(moves) if isinstance(moves, list | tuple) else [moves]
    if not sources:
        raise VcblsError("there are no moves to choose from")
    for each in filter(callable, sources):
        check_callable(each, "a neighbourhood that is no Moves", "key", "state")
    return [each if callable(each) else _checked(engine, each) for each in sources]


def _checked(engine: Engine, moves: Any) -> Moves:
    if not isinstance(moves, Moves) or moves._engine is not engine:
        raise VcblsError("a neighbourhood is Moves of this engine, or a function that gives them")
    if not prod(moves.shape):
        raise VcblsError("there are no moves to choose from")
    return moves if moves.shape else moves[None]


def _drawn(engine: Engine, source: Neighbourhood, key: Array, state: State, salt: int = 0) -> Moves:
    if isinstance(source, Moves):
        return source
    return _checked(engine, source(jax.random.fold_in(key, salt), state))


def _check_number(name: str, value: Any, kinds: str) -> None:
    plain = None if isinstance(value, list | tuple) else value
    array = value if is_traced(value) else np.asarray(plain)
    if array.ndim or array.dtype.kind not in kinds or not (is_traced(value) or array >= 0):
        wanted = "a number" if "f" in kinds else "an integer"
        raise VcblsError(f"{name} must be {wanted} of at least 0, not {value!r}")


def _check_state(engine: Engine, state: State) -> None:
    if not isinstance(state, State) or state._engine is not engine:
        raise VcblsError("expected the State of this engine")
    if state.violation.ndim:
        raise VcblsError("this is a stack of states: use jax.vmap")


def _state_of(engine: Engine, walk: Walk) -> State:
    if not isinstance(walk, Walk):
        raise VcblsError(f"step takes a key and a walk from init, not a {type(walk).__name__}")
    _check_state(engine, walk.state)
    return walk.state


def _first(state: State, memory: Any) -> Walk:
    record = _Record(state.violation, state.objective, state._inputs)
    return Walk(state, jnp.zeros((), np.int32), record, memory)


def _better(engine: Any, one: Any, other: _Record) -> Array:
    gains = engine._sense * one.objective < engine._sense * other.objective
    return (one.violation < other.violation) | ((one.violation == other.violation) & gains)  # type: ignore[no-any-return]


@exact
def _advance(walk: Walk, state: State, memory: Any, moved: Array) -> tuple[Walk, Info]:
    record = _Record(state.violation, state.objective, state._inputs)
    best = choose(_better(state._engine, state, walk._best), record, walk._best)
    return Walk(state, walk.steps + 1, best, memory), Info(moved, state.violation, state.objective)
