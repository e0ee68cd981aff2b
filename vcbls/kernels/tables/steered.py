"""The three searches, steered by what their structure leaves (`side`)."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vcbls.kernels.arrays import BARRED, Data, at, least, noise, real, take, uniform
from vcbls.kernels.arrays import count as numbers
from vcbls.kernels.tables import assignment, colouring, covering
from vcbls.kernels.tables.side import Side, Sided, follow
from vcbls.xla.pin import pin


class State(NamedTuple):
    own: Any  # the structure's; its best is a solution of the remainder too
    sided: Sided
    best_inputs: Data  # [inputs] the remainder's, at that solution
    solved: Data  # whether there has been one


def run(problem: Any, side: Side, state: State, steps: Array, step: Callable[..., State]) -> State:
    state = lax.fori_loop(np.int32(0), steps, lambda _, now: step(problem, side, now), state)
    return state


def assignment_step(problem: assignment.Problem, side: Side, state: State) -> State:
    """A swap's bias is that of its two placements, each as if the other were not made."""
    own, sided = state.own, state.sided
    size, cost = len(own.place), own.cost + sided.cost.astype(own.cost.dtype)
    better = pin((sided.violated == 0) & (~state.solved | (cost < own.best_cost)))
    best, best_cost = jnp.where(better, own.place, own.best), jnp.where(better, cost, own.best_cost)
    best_inputs = pin(jnp.where(better, sided.inputs, state.best_inputs))
    bias, mirrored = sided.bias[:, :size], sided.bias.shape[1] > size  # [places, facilities]
    if mirrored:
        bias = pin(bias + sided.bias[:, size:].T)
    bias = pin(bias.at[own.place].get(mode="promise_in_bounds"))
    change = pin(assignment.scores(problem, own))
    margin = real(best_cost - cost) - sided.penalty
    i, j = assignment.pick(problem, own, real(change) + bias + bias.T, margin)
    own = assignment.swap(problem, own, i, j, at(change, i, j))
    slots, places = jnp.stack([i, j]), jnp.stack([at(own.place, i), at(own.place, j)])
    if mirrored:
        slots, places = jnp.concatenate([slots, size + places]), jnp.concatenate([places, slots])
    sided = follow(side, sided, pin(slots), pin(places), own.time, True, True)
    return State(
        own._replace(best=best, best_cost=best_cost), sided, best_inputs, state.solved | better
    )


def colouring_step(problem: colouring.Problem, side: Side, state: State) -> State:
    sided, holds = state.sided, state.sided.violated == 0
    proper = colouring.is_proper(state.own) & holds
    best_inputs = pin(jnp.where(proper, sided.inputs, state.best_inputs))
    # Where only the remainder is violated, any vertex that it reads may have to move.
    restless = (side.input_of >= 0) & ~holds & (state.own.own.max() == 0)
    own, vertex = colouring.steered_step(problem, state.own, proper, sided.bias, restless)
    colour = pin(at(own.colour, vertex))
    sided = follow(side, sided, vertex[None], colour[None], own.time, True, True)
    return State(own, sided, best_inputs, own.solved)


def covering_step(problem: covering.Problem, side: Side, state: State) -> State:
    """One flip: it drops a column, covers a bare row, or mends the remainder."""
    (cover, weight, best, best_cost, time, dice), sided = state.own, state.sided
    cost, bare = cover.cost + sided.cost.astype(cover.cost.dtype), pin(cover.covers.min() == 0)
    complete = pin(~bare & (sided.violated == 0))
    better = pin(complete & (~state.solved | (cost < best_cost)))
    best, best_cost = jnp.where(better, cover.chosen, best), jnp.where(better, cost, best_cost)
    best_inputs, solved = (
        pin(jnp.where(better, sided.inputs, state.best_inputs)),
        state.solved | better,
    )
    drops = pin((complete | (solved & (cost >= best_cost))) & (cover.chosen.max() > 0))
    mends = pin(~drops & (~bare | ((sided.violated > 0) & (noise(dice + 1, time) & 1 == 0))))
    bias = pin(sided.bias[0] + sided.bias[1])  # [columns] of a flip

    def mend(_: Any) -> Array:
        loss = (
            bias + real(jnp.where(cover.chosen > 0, cover.score, -cover.score))
        ) * problem.thrift
        lots = uniform(noise(dice, 2 * time), numbers(len(bias)))
        loss = jnp.where(bias < 0, loss + lots * problem.thrift, BARRED / 4 * (1 + lots))
        return least(jnp.where((side.input_of >= 0) & (cover.flipped < time - 2), loss, BARRED))

    def cover_one(_: Any) -> Array:
        return covering.coverer(problem, cover, time, dice, lambda columns: take(bias, columns))

    score, weight = _when(
        ~drops,
        lambda c: covering.weigh(problem, cover._replace(score=c[0]), c[1]),
        (cover.score, weight),
    )
    cover = cover._replace(score=score)
    column = _when(drops, lambda _: covering.spare(problem, cover, time, bias), jnp.int32(0))
    column = pin(_when(~drops & ~mends, cover_one, _when(mends, mend, column)))
    cover = covering.flip(problem, cover, weight, column, time)
    sided = follow(
        side, sided, column[None], pin(at(cover.chosen, column))[None], time, ~drops, False
    )
    own = covering.State(cover, weight, best, best_cost, time + ~drops, dice)
    return State(own, sided, best_inputs, solved)


def _when(test: Array, then: Callable[[Any], Any], value: Any) -> Any:
    """A loop of no turn or one, which unlike `lax.cond` copies nothing."""
    return lax.fori_loop(np.int32(0), test.astype(np.int32), lambda _, now: then(now), value)
