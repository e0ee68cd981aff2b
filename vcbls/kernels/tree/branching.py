"""Choosing the next variable, and how to split its domain."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vcbls.kernels.arena.machine import Machine, real
from vcbls.kernels.tree.records import (
    BUMP,
    NO_LOOKUP,
    Choice,
    Level,
    Phase,
    Register,
    Step,
    ValueRule,
    VariableRule,
)
from vcbls.kernels.tree.store import (
    State,
    bounds,
    charge,
    is_false,
    literal_of,
    lookup_of,
    low,
    tighten,
)

_MOST_SCANNED = 3000  # open variables that one choice compares


def random_bits(m: Machine) -> Array:
    """31 of them, from the high end of a linear congruential generator (Knuth's constants)."""
    m[Register.RANDOM] = state = m[Register.RANDOM] * 6364136223846793005 + 1442695040888963407
    return (state >> 33) & 0x7FFFFFFF


def first_open(m: Machine) -> tuple[Array, Phase]:
    """Moves the cursor past what is fixed. An agenda ends with a 0, which is the last phase's."""
    cursor = m[Register.CURSOR]

    def fixed(at: Array) -> Array:
        lo, hi = bounds(m, Choice(m, m[at]).variable)
        return (m[at] != 0) & (lo == hi)

    begin = low(m, cursor)
    at = m.loop(fixed, lambda at: at + 1, begin)
    phase = m.loop(
        lambda phase: Phase(m, phase).end <= at,
        lambda phase: phase + Phase.WORDS,
        low(m, cursor + 2),
    )
    tighten(m, cursor, at)
    tighten(m, cursor + 2, phase)
    charge(m, 3 * (at - begin))
    return at, Phase(m, phase)


def branch(m: Machine, first: Array, phase: Phase, level: Level) -> None:
    """Writes the next level. The agenda's entry at `first` is open."""
    choice = Choice(m, _best(m, first, phase))
    x, guide = choice.variable, choice.guide
    (lo, hi), lookup = bounds(m, x), lookup_of(m, x)
    luck, size = random_bits(m), _size(m, choice)
    rule = jnp.where(phase.value_rule < 0, choice.rule, phase.value_rule)
    rule = jnp.where((luck >> 10) & 1023 < m[Register.WILD], int(ValueRule.RANDOM), rule)
    inside = (lo <= guide) & (guide <= hi)
    guided = (luck & 1023 < m[Register.GUIDED]) & inside
    guided &= ~is_false(m, literal_of(m, lookup, jnp.where(inside, guide, lo))[0])

    rank = jnp.where(rule == ValueRule.MEDIAN, (size - 1) >> 1, lax.rem(random_bits(m), size))
    counting = ~guided & (rule >= ValueRule.MEDIAN) & (lookup != NO_LOOKUP)

    def going(state: tuple[Array, Array]) -> Array:
        value, left = state
        return counting & (value < hi) & ((left > 0) | is_false(m, m[lookup + value]))

    def skip(state: tuple[Array, Array]) -> tuple[Array, Array]:
        return state[0] + 1, state[1] - ~is_false(m, m[lookup + state[0]])

    counted = m.loop(going, skip, (lo, rank))[0]
    value = jnp.where(guided, guide, jnp.where(counting, counted, lo + rank))
    # Without a literal, a value inside the bounds takes two levels, and this is the first.
    literal, known = literal_of(m, lookup, value)
    exact = guided | (rule >= ValueRule.MEDIAN)
    middle = lo + ((hi - lo) >> 1)
    variable, bound = x ^ 1, 1 - lo
    for case, case_variable, case_bound in (
        (rule == ValueRule.MAX, x, hi),
        (rule == ValueRule.SPLIT, x ^ 1, 1 - middle),
        (rule == ValueRule.REVERSE_SPLIT, x, middle + 1),
        (rule == ValueRule.OUT_MIN, x, lo + 1),
        (rule == ValueRule.OUT_MAX, x ^ 1, 2 - hi),
        (exact, x ^ 1, 1 - value),
        (exact & (value == hi), x, hi),
        (exact & known, literal, 1),
    ):
        variable = jnp.where(case, case_variable, variable)
        bound = jnp.where(case, case_bound, bound)
    level.variable, level.value = variable, bound
    level.step, level.choice = int(Step.OPEN), choice.address
    level.ways = jnp.where(exact | (rule <= ValueRule.MAX), size, 2)
    choice.tries = choice.tries + 1


def _size(m: Machine, choice: Choice) -> Array:
    x, counter = m.record(choice.address, 2)
    lo, hi = bounds(m, x)
    return jnp.minimum(hi - lo, m[counter]) + 1


def _best(m: Machine, first: Array, phase: Phase) -> Array:
    """The open choice of least score. Those found fixed are moved before the cursor."""
    rule, failures = phase.variable_rule, m[Register.FAILURES]
    end = jnp.where(rule == VariableRule.IN_ORDER, first, phase.end)
    noise, salt = real(m[Register.NOISE]) * np.float32(2.0**-20), random_bits(m) | 1

    def score(choice: Choice) -> Array:
        (lo, hi), size = bounds(m, choice.variable), real(_size(m, choice))
        tries, failed, failed_at, activity = m.record(choice.address + Choice.tries, 4)
        rate = (real(failed) + 0.5) / real(tries + 1) + 1 / real(failures - failed_at + 1)
        found = size
        for case, value in (
            (VariableRule.ANTI_FIRST_FAIL, -size),
            (VariableRule.SMALLEST, real(lo)),
            (VariableRule.LARGEST, real(-hi)),
            (VariableRule.FAILURE_RATE, size / rate),
            (
                VariableRule.ACTIVITY,
                jnp.where(failed_at == jnp.maximum(failures, 1), -1, size / real(activity + BUMP)),
            ),
            (
                VariableRule.LAST_CONFLICT,
                jnp.where(failed_at > 0, -1 / real(failures - failed_at + 1), size),
            ),
        ):
            found = jnp.where(rule == case, value, found)
        return found + jnp.abs(found) * noise * real(((choice.address * salt) >> 17) & 1023)

    def entry(state: State) -> State:
        at, front, best, least, best_rank = state
        choice = Choice(m, m[at])
        lo, hi = bounds(m, choice.variable)
        found, rank = score(choice), choice.rank
        better = (lo < hi) & ((found < least) | ((found == least) & (rank < best_rank)))

        def retire() -> None:
            m[at] = m[front]
            m[front] = choice.address

        m.when(lo == hi, retire)
        return (
            at + 1,
            front + (lo == hi),
            jnp.where(better, choice.address, best),
            jnp.where(better, found, least),
            jnp.where(better, rank, best_rank),
        )

    def going(state: State) -> Array:
        return (state[0] < end) & (state[0] - state[1] < _MOST_SCANNED)

    at, front, best, *_ = m.loop(going, entry, (first, first, m[first], real(np.inf), m.word(0)))
    tighten(m, m[Register.CURSOR], front)
    charge(m, 6 * (at - first))
    return best
