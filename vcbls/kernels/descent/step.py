"""The method of multipliers around a projected L-BFGS, in each lane on its own.

A step evaluates one point in each lane. What follows from it is a state machine: a shorter step,
a new direction, or new multipliers. A lane ends by forgetting the objective, and moving only until
its violated rows are tight: their squares go to 0, so that this reaches the last digit.
"""

from __future__ import annotations

from collections.abc import Callable
from enum import IntEnum
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from vcbls.kernels.descent.tape import Hinges, Pass, Tape, backward, forward
from vcbls.xla.pin import pin

MEMORY = 6  # pairs of L-BFGS

_ROUNDS = 60  # of multipliers, at most
_SETTLED = 1e-11  # in the problem's scale: so small a violation, and so short a way in a round
_GAIN = 1e-3  # a round ends when the gradient has shrunk by this factor
_STIFFEST = 1e9
_SHARP = 1e18  # a hinge that is not rounded


class Phase(IntEnum):
    OPTIMISE = 0
    TIGHTEN = 1
    DONE = 2


class Problem(NamedTuple):
    """Minimise row 0, with each other row at most 0, or equal to it."""

    tape: Tape
    first_row: Array  # its place among the values. The rows follow each other.
    scale: Array  # [variables] a point is counted in these
    lo: Array  # [variables, lanes] of a point
    hi: Array  # [variables, lanes]
    row_scale: Array  # [rows] makes their gradients about 1 long; 0 for padding
    equality: Array  # [rows]
    sharpness: Array  # [nodes] the same as `row_scale`, for the sum of a hinge
    patience: Array  # [lanes] steps in a round


class Line(NamedTuple):
    """Where L-BFGS stands, and where it looks."""

    point: Array  # [variables, lanes]
    merit: Array  # [lanes]
    gradient: Array  # [variables, lanes]
    direction: Array  # [variables, lanes]
    length: Array  # [lanes] of the next step along it
    flatness: Array  # [lanes] the inverse of the curvature; 0 before the first step
    moves: Array  # [MEMORY, variables, lanes] a ring
    turns: Array  # [MEMORY, variables, lanes] how the gradient changed on each
    known: Array  # [lanes] how many of the latest pairs count


class Round(NamedTuple):
    """Between two changes of the multipliers."""

    phase: Array  # [lanes]
    number: Array  # [lanes]
    steps: Array  # [lanes] 0 if the merit has changed, and is yet to be evaluated
    multipliers: Array  # [rows, lanes]
    penalty: Array  # [lanes]
    origin: Array  # [variables, lanes] where it began
    slope: Array  # [lanes] there
    violation: Array  # [lanes] there
    estimate: Array  # [lanes] the last merit while optimising
    converged: Array  # [lanes] to a point at which no direction gains, as far as doubles tell


class State(NamedTuple):
    clock: Array  # steps so far
    line: Line
    round: Round
    last: Pass


def descend(problem: Problem, state: State, steps: Array, hurry: Array) -> State:
    """With `hurry`, the lanes stop optimising."""
    now = state.round
    late = hurry & (now.phase == Phase.OPTIMISE)
    now = now._replace(phase=now.phase + late, steps=jnp.where(late, 0, now.steps))
    end = state.clock + steps
    return lax.while_loop(
        lambda state: (state.clock < end) & (state.round.phase != Phase.DONE).any(),
        lambda state: _step(problem, state),
        state._replace(round=now),
    )


def _step(problem: Problem, state: State) -> State:
    line, now = state.line, state.round
    lo, hi = problem.lo, problem.hi
    fresh, active = now.steps == 0, now.phase != Phase.DONE
    trial = jnp.clip(line.point + line.length * line.direction, lo, hi)
    trial = pin(jnp.where(fresh | ~active, line.point, trial))
    last, merit, noise, multipliers = _merit(problem, now, trial, state.last)
    gradient = _gradient(problem, now, last, multipliers)

    move = trial - line.point
    promised, left = _dot(line.gradient, move), _dot(gradient, move)
    finite = jnp.isfinite(merit) & jnp.isfinite(_dot(gradient, gradient))
    # Near a minimum the merit drowns in rounding long before its slope does.
    level = (merit <= line.merit + noise) & (left <= -0.8 * promised)
    better = (promised < 0) & ((merit <= line.merit + 1e-4 * promised) | level)
    accepted = active & finite & (fresh | better)
    stalled = ~fresh & (_most(jnp.abs(move) - 4e-16 * jnp.abs(line.point)) <= 1e-18)

    # The parabola through what is known has its minimum here.
    shorter = jnp.nan_to_num(-promised / (2 * (merit - line.merit - promised)), nan=0.1)
    line = _advanced(problem, line, state.clock, accepted, fresh, trial, merit, gradient)._replace(
        length=jnp.where(accepted, 1, line.length * jnp.clip(shorter, 0.1, 0.5))
    )
    slope = _most(jnp.abs(_projected(line.point, line.gradient, lo, hi, 0)))
    now = now._replace(steps=now.steps + 1, slope=jnp.where(fresh, slope, now.slope))
    optimising = now.phase == Phase.OPTIMISE
    now = now._replace(estimate=jnp.where(optimising & accepted, merit, now.estimate))
    solved = stalled | (accepted & (slope <= jnp.where(optimising, _GAIN * now.slope, 0)))
    weary = accepted & (now.steps > problem.patience * jnp.where(optimising, 1, 8))
    now = _next_round(now, active & finite & (solved | weary), solved, slope, trial, multipliers)
    lost = ~finite & (fresh | stalled)
    now = now._replace(phase=jnp.where(lost, int(Phase.DONE), now.phase))
    # Tightening is another function, whose curvature has to be learnt anew.
    begins = (now.phase == Phase.TIGHTEN) & (now.steps <= 1)
    line = line._replace(
        known=jnp.where(begins, 0, line.known), flatness=jnp.where(begins, 1, line.flatness)
    )
    return State(state.clock + 1, line, now, last)


def _merit(
    problem: Problem, now: Round, point: Array, before: Pass
) -> tuple[Pass, Array, Array, Array]:
    """The augmented Lagrangian: its pass, value and rounding error; and new multipliers."""
    optimising = now.phase == Phase.OPTIMISE
    penalty, held = jnp.where(optimising, now.penalty, 1), jnp.where(optimising, now.multipliers, 0)
    hinges = Hinges(problem.sharpness, jnp.where(optimising, penalty, _SHARP), now.steps == 0)
    done = forward(problem.tape, hinges, point * problem.scale[:, None], before)
    scale, first = problem.row_scale[:, None], (problem.first_row, jnp.int32(0))
    rows = jnp.where(scale != 0, lax.dynamic_slice(done.values, first, held.shape) * scale, 0)
    pushed = held + penalty * rows
    binding = problem.equality[:, None] | ~(pushed <= 0)
    parts = jnp.where(binding, rows * (held + penalty * rows / 2), -held * held / (2 * penalty))
    is_objective = (jnp.arange(len(rows)) == 0)[:, None]
    parts = jnp.where(is_objective, jnp.where(optimising, rows, 0), parts)
    multipliers = jnp.where(binding & ~is_objective, pushed, 0)
    noise = 1e-14 * _folded(jnp.add, jnp.abs(parts) + jnp.abs(multipliers))
    return done, _folded(jnp.add, parts), noise, multipliers


def _gradient(problem: Problem, now: Round, done: Pass, multipliers: Array) -> Array:
    is_objective = (jnp.arange(len(multipliers)) == 0)[:, None]
    seeds = jnp.where(is_objective, now.phase == Phase.OPTIMISE, multipliers)
    weights = lax.dynamic_update_slice(
        pin(jnp.zeros_like(done.values)),
        seeds * problem.row_scale[:, None],
        (problem.first_row, jnp.int32(0)),
    )
    return pin(backward(problem.tape, done, weights) * problem.scale[:, None])


def _advanced(
    problem: Problem,
    line: Line,
    clock: Array,
    accepted: Array,
    fresh: Array,
    trial: Array,
    merit: Array,
    gradient: Array,
) -> Line:
    """Moves the lanes that accepted their trial, and gives them a new direction."""
    lo, hi = problem.lo, problem.hi
    stepped = accepted & ~fresh
    move = pin(jnp.where(stepped, trial - line.point, 0))
    turn = pin(jnp.where(stepped, gradient - line.gradient, 0))
    head = clock % MEMORY
    moves = lax.dynamic_update_index_in_dim(line.moves, move, head, 0)
    turns = lax.dynamic_update_index_in_dim(line.turns, turn, head, 0)
    point = pin(jnp.where(accepted, trial, line.point))
    gradient = pin(jnp.where(accepted, gradient, line.gradient))
    line = line._replace(moves=moves, turns=turns, known=line.known + 1)

    steepest = _most(jnp.abs(_projected(point, gradient, lo, hi, 0))) + 1e-300
    felt = jnp.where(move != 0, turn, 0)
    curved = _dot(move, felt) > 1e-12 * jnp.sqrt(_dot(move, move) * _dot(felt, felt))
    # Where the merit is straight, the steps grow until they meet a row or a bound.
    flatness = jnp.where(stepped, 4 * line.flatness, line.flatness)
    flatness = jnp.where(curved, _dot(move, felt) / _dot(felt, felt), flatness)
    reach = jnp.maximum(_most(jnp.abs(point)), 1)
    flatness = jnp.minimum(jnp.where(flatness > 0, flatness, 0.02 / steepest), reach / steepest)

    near = jnp.minimum(flatness * jnp.abs(gradient), 1e-4)
    held = (gradient != 0) & (_projected(point, gradient, lo, hi, near) == 0)
    free = pin(jnp.where(held | (lo == hi), 0.0, 1.0))
    newton = _inverse_hessian_times(gradient, free, line, head, flatness)
    direction = pin(-jnp.where(free != 0, newton, flatness * gradient * (lo < hi)))
    direction /= jnp.maximum(_most(jnp.abs(direction)) / reach, 1)
    return line._replace(
        point=point,
        merit=jnp.where(accepted, merit, line.merit),
        gradient=gradient,
        direction=jnp.where(accepted, direction, line.direction),
        flatness=flatness,
    )


def _inverse_hessian_times(
    gradient: Array, free: Array, line: Line, head: Array, flatness: Array
) -> Array:
    """The two loops of L-BFGS, on the variables that no bound holds."""
    rings = line.moves, line.turns

    def pair(age: Array) -> tuple[Array, Array]:
        place = (head + MEMORY - age) % MEMORY
        move, turn = (lax.dynamic_index_in_dim(a, place, keepdims=False) for a in rings)
        return free * move, free * turn

    def back(age: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        (move, turn), (q, saved) = pair(age), carry
        bend = _dot(move, turn)
        usable = (age < line.known) & (bend * flatness > 1e-10 * _dot(move, move))
        inverse = jnp.where(usable, 1 / bend, 0)
        share = inverse * _dot(move, q)
        saved = lax.dynamic_update_index_in_dim(saved, jnp.stack([inverse, share]), age, 0)
        return q - share * turn, saved

    def forth(turn_number: Array, q: Array) -> Array:
        age = MEMORY - 1 - turn_number
        move, turn = pair(age)
        inverse, share = lax.dynamic_index_in_dim(saved, age, keepdims=False)
        return q + (share - inverse * _dot(turn, q)) * move

    start = free * gradient, jnp.zeros((MEMORY, 2, len(flatness)))
    q, saved = lax.fori_loop(jnp.int32(0), jnp.int32(MEMORY), back, start)
    result: Array = lax.fori_loop(jnp.int32(0), jnp.int32(MEMORY), forth, flatness * q)
    return result


def _next_round(
    now: Round, ends: Array, solved: Array, slope: Array, point: Array, multipliers: Array
) -> Round:
    # The change of a multiplier tells both a violated row, and a slack one that still pushes.
    violation = _most(jnp.abs(multipliers - now.multipliers)) / now.penalty
    way = _most(jnp.abs(point - now.origin)) / jnp.maximum(_most(jnp.abs(point)), 1e-3)
    optimising = ends & (now.phase == Phase.OPTIMISE)
    converged = solved & (violation <= _SETTLED) & (way <= 100 * _SETTLED) & (now.number > 0)
    slow = (violation > 0.25 * now.violation) & (violation > _SETTLED)
    # A stiff penalty slows the descent, so it grows only if the rows lag behind the gradient.
    lagging = slow & (solved | (violation * now.penalty > 10 * slope))
    leading = ~solved & (violation * now.penalty < slope)
    factor = jnp.where(lagging, jnp.where(solved, 4, 2), jnp.where(leading, 0.7, 1))
    leaves = ends & (~optimising | converged | (now.number >= _ROUNDS))
    return Round(
        phase=now.phase + leaves,
        number=now.number + ends,
        steps=jnp.where(ends, 0, now.steps),
        multipliers=jnp.where(optimising, multipliers, now.multipliers),
        penalty=jnp.where(optimising, jnp.clip(now.penalty * factor, 0.1, _STIFFEST), now.penalty),
        origin=jnp.where(ends, point, now.origin),
        slope=now.slope,
        violation=jnp.where(optimising, violation, now.violation),
        estimate=now.estimate,
        converged=jnp.where(optimising, converged, now.converged),
    )


def _projected(point: Array, gradient: Array, lo: Array, hi: Array, near: Array | int) -> Array:
    """The gradient, but 0 where it pushes against a bound."""
    held = jnp.where(gradient > 0, point - lo, hi - point) <= near
    return jnp.where(held, 0, gradient)


def _dot(a: Array, b: Array) -> Array:
    return _folded(jnp.add, a * b)


def _most(a: Array) -> Array:
    return _folded(jnp.maximum, a)


def _folded(combine: Callable[[Array, Array], Array], a: Array) -> Array:
    """Along the first axis, whose length is a power of 2. XLA's reductions are not vectorised."""
    while len(a) > 1:
        parts = jnp.split(a, min(len(a), 8))
        a = pin(reduce(combine, parts))
    return a[0]
